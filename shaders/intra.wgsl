// The look-ahead's cost of intra prediction, with the picture as its own target. Twin: reference/intra.rs.
// Each layer of a dispatch is one picture.

@group(0) @binding(0) var<storage, read> pictures: array<Matching>;
@group(0) @binding(3) var<storage, read_write> costs: array<u32>;

const HORIZONTAL: u32 = 1u;
const VERTICAL: u32 = 2u;
const PLANE: u32 = 3u;
var<private> matching: Matching;

const RAMP: vec4<i32> = vec4<i32>(1, 2, 3, 4);

fn four_down(at: i32) -> vec4<i32> {
    let stride: i32 = matching.other.stride;
    let words: vec4<u32> = vec4<u32>(
        other_row(at).x, other_row(at + stride).x, other_row(at + 2 * stride).x, other_row(at + 3 * stride).x);
    return vec4<i32>(words & vec4<u32>(255u));
}

// As for chroma in 8.3.4.4, from the corner sample and the two halves of an edge.
fn slope(corner: i32, first: vec4<i32>, second: vec4<i32>) -> i32 {
    return (34 * dot(RAMP, second - vec4<i32>(first.zyx, corner)) + 32) >> 6u;
}

@compute @workgroup_size(8, 8)
fn intra(@builtin(global_invocation_id) id: vec3<u32>, @builtin(workgroup_id) group: vec3<u32>) {
    matching = pictures[group.z];
    let block: vec2<i32> = vec2<i32>(id.xy);
    if any(block >= matching.blocks) {
        return;
    }
    let at: i32 = address(matching.other, 8 * block);
    let stride: i32 = matching.other.stride;
    let corner: i32 = unpack(other_row(at - stride - 1).x).x;
    let above: Row = other_row(at - stride);
    let upper: vec4<i32> = four_down(at - 1);
    let lower: vec4<i32> = four_down(at + 4 * stride - 1);

    let dc: i32 = (dot(unpack(above.x) + unpack(above.y) + upper + lower, vec4<i32>(1)) + 8) >> 4u;
    let a: i32 = 16 * (unpack(above.y).w + lower.w);
    let b: i32 = slope(corner, unpack(above.x), unpack(above.y));
    let c: i32 = slope(corner, upper, lower);
    let left: Row = Row(pack(upper), pack(lower));

    let samples: Tile = current_tile(8 * block);
    var best: u32 = 0xffffffffu;
    // One prediction at a time, since four would fill the registers.
    for (var mode: u32 = 0u; mode < 4u; mode++) {
        var prediction: Tile;
        for (var y: i32 = 0; y < 8; y++) {
            let right: vec4<i32> = a + b * RAMP + c * (y - 3) + 16;
            let plane: Row = Row(pack((right - 4 * b) >> vec4<u32>(5u)), pack(right >> vec4<u32>(5u)));
            let level: u32 = select(u32(dc), (left[y >> 2u] >> (8u * u32(y & 3))) & 255u, mode == HORIZONTAL);
            prediction[y] = select(select(Row(level * 0x01010101u), above, mode == VERTICAL), plane, mode == PLANE);
        }
        best = min(best, satd(samples, prediction));
    }
    let row: i32 = i32(group.z) * matching.blocks.y + block.y;
    costs[row * matching.blocks.x + block.x] = best;
}
