// The cost of averaging two targets' matches. Twin: `complete` in reference/estimate.rs.

// For each macroblock, the block and then its prediction, as the tracking left them.
@group(0) @binding(0) var<storage, read_write> first: array<array<Tile, 2>>;
@group(0) @binding(1) var<storage, read_write> second: array<array<Tile, 2>>;
@group(0) @binding(2) var<storage, read_write> costs: array<u32>;

@compute @workgroup_size(64)
fn pair(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= arrayLength(&costs) {
        return;
    }
    var block: Tile;
    var prediction: Tile;
    for (var y: i32 = 0; y < 8; y++) {
        block[y] = mean_up(first[id.x][0][y], second[id.x][0][y]);
        prediction[y] = mean_up(first[id.x][1][y], second[id.x][1][y]);
    }
    costs[id.x] = satd(block, prediction);
}
