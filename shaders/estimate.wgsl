// The passes that track a picture in one target. Twin: `track` in reference/estimate.rs.
// Each layer of a dispatch is one such track.

struct Track {
    matching: Matching,
    // In samples of the coarsest level.
    reach: vec2<i32>,
    refinements: u32,
    // Where its tiles start, or -1 if no pair needs them.
    first_tile: i32,
    // Its place in the fields, which hold all tracks of a round.
    layer: i32,
    // The row of blocks at which this dispatch of the scan starts.
    first_row: i32,
}

// What the pair's cost is made from.
struct Tiles {
    block: Tile,
    prediction: Tile,
}

struct Found {
    mv: Mv,
    sad: u32,
}

const OUTSIDE: i32 = 6;
const STEPS: i32 = 4;
const FAR: i32 = 16;

@group(0) @binding(0) var<storage, read> tracks: array<Track>;
@group(0) @binding(3) var<storage, read_write> before: array<Match>;
@group(0) @binding(4) var<storage, read_write> field: array<Match>;
@group(0) @binding(5) var<storage, read_write> total_tried: array<atomic<u32>>;
@group(0) @binding(6) var<storage, read_write> tiles: array<Tiles>;

var<private> track: Track;
var<private> matching: Matching;
var<private> corner: vec2<i32>;
var<private> samples: Tile;
var<private> bounds: Bounds;
var<private> tried: u32;

fn load_track(group: vec3<u32>) {
    track = tracks[group.z];
    matching = track.matching;
}

fn load_block(block: vec2<i32>) {
    corner = 8 * block;
    samples = current_tile(corner);
    bounds = bounds_of_block(corner, 8, OUTSIDE);
}

fn store_block(block: vec2<i32>, found: Found) {
    field[(track.layer * matching.blocks.y + block.y) * matching.blocks.x + block.x] = Match(pack_mv(found.mv), found.sad);
    atomicAdd(&total_tried[track.layer], tried);
}

// The result of the pass before, which had `size` blocks, for `block` or the nearest that exists.
fn earlier(block: vec2<i32>, size: vec2<i32>) -> Found {
    let at: vec2<i32> = clamp(block, vec2<i32>(0), size - 1);
    let found: Match = before[(track.layer * size.y + at.y) * size.x + at.x];
    return Found(unpack_mv(found.mv), found.distortion);
}

fn cost(found: Found, predictor: Mv) -> u32 {
    let distance: Mv = min(abs(found.mv - predictor), Mv(FAR));
    return found.sad + u32(distance.x + distance.y);
}

fn best_of(vectors: array<Mv, 4>, predictor: Mv) -> Found {
    var best: Found;
    for (var index: i32 = 0; index < 4; index++) {
        let mv: Mv = confine(bounds, vectors[index]);
        let rival: Found = Found(mv, whole_sad(samples, corner, mv));
        if index == 0 || cost(rival, predictor) < cost(best, predictor) {
            best = rival;
        }
    }
    tried += 4u;
    return best;
}

fn walk(start: Found, predictor: Mv) -> Found {
    var best: Found = start;
    for (var steps: i32 = 0; steps < STEPS; steps++) {
        let centre: Mv = best.mv;
        for (var index: i32 = 0; index < 8; index++) {
            let mv: Mv = centre + 4 * RING[index];
            let rival: Found = Found(mv, whole_sad(samples, corner, mv));
            if cost(rival, predictor) < cost(best, predictor) {
                best = rival;
            }
        }
        tried += 8u;
        if all(best.mv == centre) || !contains(bounds, best.mv) {
            break;
        }
    }
    return best;
}

// The cost, the row and the column of the best position.
var<workgroup> least: atomic<u32>;

// One workgroup for each block, whose invocations share out the positions.
@compute @workgroup_size(64)
fn scan(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if lane == 0u {
        atomicStore(&least, 0xffffffffu);
    }
    workgroupBarrier();
    load_track(group);
    let block: vec2<i32> = vec2<i32>(group.xy) + vec2<i32>(0, track.first_row);
    load_block(block);
    let window: Bounds = near(bounds, Mv(0), track.reach);
    let count: vec2<u32> = vec2<u32>((window.high - window.low) / 4 + 1);
    var key: u32 = 0xffffffffu;
    for (var index: u32 = lane; index < count.x * count.y; index += 64u) {
        let at: vec2<i32> = window.low / 4 + vec2<i32>(vec2<u32>(index % count.x, index / count.x));
        let priced: u32 = whole_sad(samples, corner, 4 * at) + u32(abs(at.x) + abs(at.y));
        key = min(key, (priced << 16u) | (u32(at.y + 128) << 8u) | u32(at.x + 128));
    }
    atomicMin(&least, key);
    workgroupBarrier();
    if lane == 0u {
        tried = count.x * count.y;
        store_block(block, Found(4 * (unpack(atomicLoad(&least)).xy - 128), 0u));
    }
}

// This pass and those below have one invocation for each block.
@compute @workgroup_size(8, 8)
fn descend(@builtin(global_invocation_id) id: vec3<u32>, @builtin(workgroup_id) group: vec3<u32>) {
    load_track(group);
    let block: vec2<i32> = vec2<i32>(id.xy);
    if any(block >= matching.blocks) {
        return;
    }
    load_block(block);
    let parents: vec2<i32> = (matching.blocks + 1) / 2;
    let outwards: vec2<i32> = 2 * (block & vec2<i32>(1)) - 1;
    let predictor: Mv = 2 * earlier(block / 2, parents).mv;
    let across: Mv = 2 * earlier(block / 2 + vec2<i32>(outwards.x, 0), parents).mv;
    let down: Mv = 2 * earlier(block / 2 + vec2<i32>(0, outwards.y), parents).mv;
    store_block(block, walk(best_of(array<Mv, 4>(predictor, across, down, Mv(0)), predictor), predictor));
}

@compute @workgroup_size(8, 8)
fn spread(@builtin(global_invocation_id) id: vec3<u32>, @builtin(workgroup_id) group: vec3<u32>) {
    load_track(group);
    let block: vec2<i32> = vec2<i32>(id.xy);
    if any(block >= matching.blocks) {
        return;
    }
    var own: Found = earlier(block, matching.blocks);
    let left: Mv = earlier(block - vec2<i32>(1, 0), matching.blocks).mv;
    let above: Mv = earlier(block - vec2<i32>(0, 1), matching.blocks).mv;
    let right: Mv = earlier(block + vec2<i32>(1, 0), matching.blocks).mv;
    let below: Mv = earlier(block + vec2<i32>(0, 1), matching.blocks).mv;
    if any(left != own.mv) || any(above != own.mv) || any(right != own.mv) || any(below != own.mv) {
        load_block(block);
        let predictor: Mv = clamp(right, min(left, above), max(left, above));
        let rival: Found = best_of(array<Mv, 4>(left, above, right, below), predictor);
        if cost(rival, predictor) < cost(own, predictor) {
            own = walk(rival, predictor);
        }
    }
    store_block(block, own);
}

@compute @workgroup_size(8, 8)
fn finish(@builtin(global_invocation_id) id: vec3<u32>, @builtin(workgroup_id) group: vec3<u32>) {
    load_track(group);
    let block: vec2<i32> = vec2<i32>(id.xy);
    if any(block >= matching.blocks) {
        return;
    }
    load_block(block);
    var best: Found = earlier(block, matching.blocks);
    for (var refinement: u32 = 0u; refinement < track.refinements; refinement++) {
        let centre: Mv = best.mv;
        for (var index: i32 = 0; index < 8; index++) {
            let mv: Mv = centre + (2i >> refinement) * RING[index];
            let sad: u32 = fine_sad(samples, corner, mv);
            if sad < best.sad {
                best = Found(mv, sad);
            }
        }
    }
    tried = 8u * track.refinements + 1u;
    let prediction: Tile = interpolate(corner, best.mv);
    if track.first_tile >= 0 {
        tiles[track.first_tile + block.y * matching.blocks.x + block.x] = Tiles(samples, prediction);
    }
    store_block(block, Found(2 * best.mv, satd(samples, prediction)));
}
