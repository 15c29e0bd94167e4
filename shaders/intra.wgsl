// The look-ahead's cost of intra prediction, with the picture as its own target. Twin: reference/intra.rs.

@group(0) @binding(3) var<storage, read_write> costs: array<u32>;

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
fn intra(@builtin(global_invocation_id) id: vec3<u32>) {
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

    var predictions: array<Tile, 4>;
    for (var y: i32 = 0; y < 8; y++) {
        let right: vec4<i32> = a + b * RAMP + c * (y - 3) + 16;
        predictions[0][y] = Row(u32(dc) * 0x01010101u);
        predictions[1][y] = Row(u32(select(upper, lower, y >= 4)[y & 3]) * 0x01010101u);
        predictions[2][y] = above;
        predictions[3][y] = Row(pack((right - 4 * b) >> vec4<u32>(5u)), pack(right >> vec4<u32>(5u)));
    }
    let samples: Tile = current_tile(8 * block);
    var best: u32 = 0xffffffffu;
    for (var mode: i32 = 0; mode < 4; mode++) {
        best = min(best, satd(samples, predictions[mode]));
    }
    costs[block.y * matching.blocks.x + block.x] = best;
}
