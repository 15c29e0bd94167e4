// One level of a pyramid from the one before, border included. Twin: `halve` in reference/primitives.rs.

struct Halving {
    large: Plane,
    small: Plane,
}

const REDUCED_BORDER: i32 = 16;

@group(0) @binding(0) var<uniform> halving: Halving;
@group(0) @binding(1) var<storage, read_write> picture: array<u32>;

fn mean_of_square(at: vec2<i32>) -> i32 {
    let corner: i32 = address(halving.large, 2 * clamp(at, vec2<i32>(0), halving.small.size - 1));
    let shift: u32 = 8u * u32(corner & 2);
    let sums: vec4<i32> =
        unpack(picture[corner >> 2u] >> shift) + unpack(picture[(corner + halving.large.stride) >> 2u] >> shift);
    return (sums.x + sums.y + 2) >> 2u;
}

// One invocation for each word.
@compute @workgroup_size(8, 8)
fn halve(@builtin(global_invocation_id) id: vec3<u32>) {
    let at: vec2<i32> = vec2<i32>(4, 1) * vec2<i32>(id.xy) - REDUCED_BORDER;
    if any(at >= halving.small.size + REDUCED_BORDER) {
        return;
    }
    picture[address(halving.small, at) >> 2u] = pack(vec4<i32>(
        mean_of_square(at),
        mean_of_square(at + vec2<i32>(1, 0)),
        mean_of_square(at + vec2<i32>(2, 0)),
        mean_of_square(at + vec2<i32>(3, 0)),
    ));
}
