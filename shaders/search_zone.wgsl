// The test zone search: stars around the leaders, and a coarse raster if the first of them leads far.
//
// A round sifts each star with one lane for each point, and queues the points that are in bounds and new. So the steps
// that try the queue are full, but for the last.

const STAR_ROUNDS: u32 = 8u;
// The spacing of the raster in samples, and how far the first star must lead for the raster to be run.
const RASTER: i32 = 5;
// The points of a star whose radius is the search limit.
const LARGEST_STAR: u32 = 68u;

// The places of the round's points, in no order. A place counts through the stars of all partitions.
var<workgroup> queue: array<u32, PARTITIONS * LARGEST_STAR>;
var<workgroup> queued: atomic<u32>;
// For each slot, the first and then the last lane with a point that belongs there. NOTHING between siftings.
var<workgroup> claims: array<atomic<u32>, SLOTS>;

fn star_point(place: u32) -> Mv {
    return unpack_mv(leader_of(place / LARGEST_STAR)) + star(place % LARGEST_STAR);
}

// Remembers the points of all lanes as if one after the other, and returns whether `mv` was new.
// The points all differ. So only the first in a slot can find itself there, and the last is the one that stays.
fn sift(mv: Mv, has_point: bool) -> bool {
    let slot: u32 = slot_of(mv);
    if has_point {
        atomicMin(&claims[slot], member);
    }
    workgroupBarrier();
    let is_known: bool = atomicLoad(&claims[slot]) == member && slots[slot] == pack_mv(mv);
    workgroupBarrier();
    if has_point {
        atomicMax(&claims[slot], member);
    }
    workgroupBarrier();
    if atomicLoad(&claims[slot]) == member {
        slots[slot] = pack_mv(mv);
        atomicStore(&claims[slot], NOTHING);
    }
    workgroupBarrier();
    return has_point && !is_known;
}

// Queues the first `points` of the star around the leader of `part`.
fn queue_star(part: u32, points: u32) {
    let origin: Mv = unpack_mv(leader_of(part));
    for (var first: u32 = 0u; first < points; first += LANES) {
        let index: u32 = first + member;
        let mv: Mv = origin + star(index);
        if sift(mv, index < points && contains(bounds_around(origin), mv)) {
            queue[atomicAdd(&queued, 1u)] = LARGEST_STAR * part + index;
            tried++;
        }
    }
}

// Tries the stars around the leaders of `origins`. Returns the wanted partitions that moved.
fn try_stars(origins: u32, points: u32) -> u32 {
    if member == 0u {
        atomicStore(&queued, 0u);
    }
    var left: u32 = origins;
    while left != 0u {
        let part: u32 = firstTrailingBit(left);
        queue_star(part, points);
        left &= ~vote(leader.mv == leader_of(part));
    }
    let length: u32 = broadcast(atomicLoad(&queued));
    var bids: vec3<u32> = vec3<u32>(NOTHING);
    for (var first: u32 = 0u; first < length; first += POINTS_IN_STEP) {
        let index: u32 = first + member / 4u;
        let place: u32 = queue[min(index, length - 1u)];
        bids = min(bids, try_step(star_point(place), place, index < length));
    }
    cast_bids(bids, member & 3u);
    let best: Elected = elect();
    let moved: u32 = vote(best.cost != NOTHING && challenge(best.cost, pack_mv(star_point(best.place))));
    publish();
    workgroupBarrier();
    return moved;
}

fn raster_point(index: u32, across: u32) -> Mv {
    return window.low + 4 * RASTER * Mv(vec2<u32>(index % across, index / across));
}

// Tries the raster, with an election whenever the places run out. Returns the wanted partitions that moved.
fn try_raster() -> u32 {
    let count: vec2<u32> = window_positions(RASTER);
    let points: u32 = count.x * count.y;
    var moved: bool = false;
    for (var base: u32 = 0u; base < points; base += PLACES) {
        let length: u32 = min(points - base, PLACES);
        var bids: vec3<u32> = vec3<u32>(NOTHING);
        for (var first: u32 = 0u; first < length; first += POINTS_IN_STEP) {
            let place: u32 = first + member / 4u;
            bids = min(bids, try_step(raster_point(base + place, count.x), place, place < length));
        }
        cast_bids(bids, member & 3u);
        let best: Elected = elect();
        moved |= challenge(best.cost, pack_mv(raster_point(base + best.place, count.x)));
    }
    tried += select(0u, points, member == 0u);
    publish();
    return vote(moved);
}

fn test_zone() {
    for (var slot: u32 = member; slot < SLOTS; slot += LANES) {
        atomicStore(&claims[slot], NOTHING);
    }
    let points: u32 = broadcast(4u + 8u * firstLeadingBit(max(max(reach().x, reach().y), 1u)));
    let best_start: Mv = unpack_mv(leader.mv);
    var moved: u32 = broadcast(wanted);
    // Round 0 is the first star, and the others refine.
    for (var round: u32 = 0u; round <= STAR_ROUNDS && moved != 0u; round++) {
        moved = try_stars(moved, points);
        let distance: Mv = abs(unpack_mv(leader.mv) - best_start);
        if round == 0u && (vote(distance.x + distance.y > 4 * RASTER) & moved) != 0u {
            moved |= try_raster();
        }
    }
}

@compute @workgroup_size(LANES)
fn search_zone(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let searching: Searching = begin(group.x, lane);
    if try_starts() {
        test_zone();
    }
    conclude(searching);
}
