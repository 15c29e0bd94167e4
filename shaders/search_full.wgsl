// The full search. Each sample is compared at up to 256 positions, so the window goes through workgroup memory, a
// patch at a time. There a lane tries whole positions, and needs nothing from the others until the patch's election.

// Positions across and down a patch: as many as there are places.
const PATCH_SIDE: u32 = 1u << (PLACE_BITS / 2u);
const PATCH_ROWS: u32 = PATCH_SIDE + 15u;
// A row starts up to 3 bytes into its first word. The count is odd, which spreads a column over the memory's banks.
const PATCH_WORDS: u32 = (3u + PATCH_ROWS + 3u) / 4u;

var<workgroup> staged: array<u32, PATCH_WORDS * PATCH_ROWS>;

// Fetches `rows` rows of the target, from the word that holds its byte `first`.
fn stage(first: i32, rows: u32) {
    for (var index: u32 = member; index < PATCH_WORDS * rows; index += LANES) {
        let row: i32 = first + i32(index / PATCH_WORDS) * matching.other.stride;
        staged[index] = other[(row >> 2u) + i32(index % PATCH_WORDS)];
    }
    workgroupBarrier();
}

// The SADs of row `y` of the quadrant `left` and of the one beside it, against the staged bytes from `at` on.
fn staged_sads(left: u32, y: u32, at: u32) -> vec2<u32> {
    let index: u32 = at / 4u;
    let middle: u32 = staged[index + 2u];
    let first: Row =
        Row(funnel(staged[index], staged[index + 1u], i32(at)), funnel(staged[index + 1u], middle, i32(at)));
    let second: Row =
        Row(funnel(middle, staged[index + 3u], i32(at)), funnel(staged[index + 3u], staged[index + 4u], i32(at)));
    return vec2<u32>(row_sad(quadrants[left][y], first), row_sad(quadrants[left + 1u][y], second));
}

fn patch_position(place: u32, across: u32) -> vec2<u32> {
    return vec2<u32>(place % across, place / across);
}

// The best of `size` positions from `origin` on, for this member's partition.
fn try_patch(origin: Mv, size: vec2<u32>) -> Leader {
    let first: i32 = match_address(corner, origin);
    stage(first, size.y + 15u);
    var whole_bid: u32 = NOTHING;
    var half_bids: vec4<u32> = vec4<u32>(NOTHING);
    var quadrant_bids: vec4<u32> = vec4<u32>(NOTHING);
    for (var place: u32 = member; place < size.x * size.y; place += LANES) {
        let position: vec2<u32> = patch_position(place, size.x);
        var sums: vec4<u32> = vec4<u32>(0u);
        for (var y: u32 = 0u; y < 8u; y++) {
            let at: u32 = 4u * PATCH_WORDS * (position.y + y) + position.x + u32(first & 3);
            sums += vec4<u32>(staged_sads(0u, y, at), staged_sads(2u, y, at + 8u * 4u * PATCH_WORDS));
        }
        let base: u32 = base_bid(origin + 4 * Mv(position), place);
        let raised: vec4<u32> = sums << vec4<u32>(PLACE_BITS);
        let halves: vec4<u32> = halves_of(raised);
        whole_bid = min(whole_bid, halves.x + halves.y + base);
        half_bids = min(half_bids, halves + base);
        quadrant_bids = min(quadrant_bids, raised + base);
    }
    for (var quadrant: u32 = 0u; quadrant < 4u; quadrant++) {
        cast_bids(vec3<u32>(whole_bid, half_bids[quadrant], quadrant_bids[quadrant]), quadrant);
    }
    let best: Elected = elect();
    return Leader(best.cost, pack_mv(origin + 4 * Mv(patch_position(best.place, size.x))));
}

fn try_window() {
    let count: vec2<u32> = window_positions(1);
    for (var top: u32 = 0u; top < count.y; top += PATCH_SIDE) {
        // Of equal costs in a row of patches, the one in the higher row is first in raster order.
        var best: Leader = Leader(NOTHING, 0u);
        for (var left: u32 = 0u; left < count.x; left += PATCH_SIDE) {
            let at: vec2<u32> = vec2<u32>(left, top);
            let rival: Leader = try_patch(window.low + 4 * Mv(at), min(count - at, vec2<u32>(PATCH_SIDE)));
            if rival.cost < best.cost || (rival.cost == best.cost && unpack_mv(rival.mv).y < unpack_mv(best.mv).y) {
                best = rival;
            }
        }
        challenge(best.cost, best.mv);
    }
    tried += select(0u, count.x * count.y, member == 0u);
    publish();
    workgroupBarrier();
}

@compute @workgroup_size(LANES)
fn search_full(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let searching: Searching = begin(group.x, lane);
    if try_starts() {
        try_window();
    }
    conclude(searching);
}
