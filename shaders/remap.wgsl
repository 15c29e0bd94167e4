// The bilinear and bicubic warps. Twin: reference/remap.rs.

struct WarpParameters {
    size: vec2<i32>,
    nodes: vec2<i32>,
    is_bicubic: u32,
    unused: u32,
}

@group(0) @binding(0) var<uniform> parameters: WarpParameters;
@group(0) @binding(2) var<storage, read> mesh: array<vec2<i32>>;
@group(0) @binding(3) var<storage, read_write> warped: array<u32>;

fn mesh_edge(cell: vec2<i32>, down: i32) -> vec2<i32> {
    let node: i32 = raster(cell, parameters.nodes);
    return mesh[node] * (8 - down) + mesh[node + parameters.nodes.x] * down;
}

fn between_columns(at: vec2<i32>, part: i32) -> i32 {
    let right: i32 = byte_at(clamped(at + vec2<i32>(1, 0), parameters.size));
    return byte_at(clamped(at, parameters.size)) * (32 - part) + right * part;
}

// The four Catmull-Rom weights at `t` 32nds of a sample. They add up to 256.
fn cubic_weights(t: i32) -> vec4<i32> {
    let outer: vec3<i32> = vec3<i32>(-t * (32 - t) * (32 - t), t * (1024 + t * (128 - 3 * t)), -t * t * (32 - t));
    let rounded: vec3<i32> = (outer + 128) >> vec3<u32>(8u);
    return vec4<i32>(rounded.x, 256 - rounded.x - rounded.y - rounded.z, rounded.y, rounded.z);
}

fn cubic_row(at: vec2<i32>, weights: vec4<i32>) -> i32 {
    return weights.x * byte_at(clamped(at - vec2<i32>(1, 0), parameters.size))
        + weights.y * byte_at(clamped(at, parameters.size))
        + weights.z * byte_at(clamped(at + vec2<i32>(1, 0), parameters.size))
        + weights.w * byte_at(clamped(at + vec2<i32>(2, 0), parameters.size));
}

fn bicubic(corner: vec2<i32>, part: vec2<i32>) -> i32 {
    let across: vec4<i32> = cubic_weights(part.x);
    let down: vec4<i32> = cubic_weights(part.y);
    let sum: i32 = down.x * cubic_row(corner - vec2<i32>(0, 1), across)
        + down.y * cubic_row(corner, across)
        + down.z * cubic_row(corner + vec2<i32>(0, 1), across)
        + down.w * cubic_row(corner + vec2<i32>(0, 2), across);
    return clamp((sum + 32768) >> 16u, 0, 255);
}

fn warped_sample(at: vec2<i32>) -> i32 {
    let cell: vec2<i32> = at >> vec2<u32>(3u);
    let within: vec2<i32> = at & vec2<i32>(7);
    let fine: vec2<i32> =
        mesh_edge(cell, within.y) * (8 - within.x) + mesh_edge(cell + vec2<i32>(1, 0), within.y) * within.x;
    let position: vec2<i32> = clamp((fine + 256) >> vec2<u32>(9u), vec2<i32>(0), 32 * (parameters.size - 1));
    let corner: vec2<i32> = position >> vec2<u32>(5u);
    let part: vec2<i32> = position & vec2<i32>(31);
    if parameters.is_bicubic != 0u {
        return bicubic(corner, part);
    }
    let bottom: i32 = between_columns(corner + vec2<i32>(0, 1), part.x);
    return (between_columns(corner, part.x) * (32 - part.y) + bottom * part.y + 512) >> 10u;
}

// One invocation makes a word of four samples, so rows of the result are whole words.
@compute @workgroup_size(8, 8)
fn remap(@builtin(global_invocation_id) id: vec3<u32>) {
    let word: vec2<i32> = vec2<i32>(id.xy);
    let words: vec2<i32> = vec2<i32>((parameters.size.x + 3) >> 2u, parameters.size.y);
    if !is_inside(word, words) {
        return;
    }
    var samples: u32 = 0u;
    for (var index: i32 = 0; index < 4; index++) {
        samples |= u32(warped_sample(vec2<i32>(4 * word.x + index, word.y))) << u32(8 * index);
    }
    warped[raster(word, words)] = samples;
}
