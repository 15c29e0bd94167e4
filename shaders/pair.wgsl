// The cost of averaging two targets' matches. Twin: `complete` in reference/estimate.rs.
// Each layer of a dispatch is one pair.

// Where the tiles of each pair's two tracks start.
@group(0) @binding(0) var<storage, read> pairs: array<vec2<u32>>;
// For each macroblock, the block and then its prediction, as the tracking left them.
@group(0) @binding(1) var<storage, read_write> tiles: array<array<Tile, 2>>;
@group(0) @binding(2) var<storage, read_write> costs: array<u32>;

@compute @workgroup_size(64)
fn pair(@builtin(global_invocation_id) id: vec3<u32>) {
    let count: u32 = arrayLength(&costs) / arrayLength(&pairs);
    if id.x >= count {
        return;
    }
    let at: vec2<u32> = pairs[id.z] + id.x;
    var block: Tile;
    var prediction: Tile;
    for (var y: i32 = 0; y < 8; y++) {
        block[y] = mean_up(tiles[at.x][0][y], tiles[at.y][0][y]);
        prediction[y] = mean_up(tiles[at.x][1][y], tiles[at.y][1][y]);
    }
    costs[id.z * count + id.x] = satd(block, prediction);
}
