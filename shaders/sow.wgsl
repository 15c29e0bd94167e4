// Puts seeds where the scan would leave its vectors. Twin: `track` in reference/estimate.rs.

struct Seed {
    // Its place in the fields, which hold all tracks of a round.
    place: u32,
    mv: u32,
}

@group(0) @binding(0) var<storage, read> seeds: array<Seed>;
// Vectors and their distortions.
@group(0) @binding(1) var<storage, read_write> field: array<vec2<u32>>;

@compute @workgroup_size(256)
fn sow(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x < arrayLength(&seeds) {
        field[seeds[id.x].place] = vec2<u32>(seeds[id.x].mv, 0u);
    }
}
