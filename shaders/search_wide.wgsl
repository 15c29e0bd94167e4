// The searches that try many points a round: `TestZone` and `Full`. A job has a whole workgroup.
//
// One lane fills a round's queue, and all lanes try it.

const TEAM: u32 = 64u;
const TEST_ZONE: u32 = 2u;
const STAR_ROUNDS: u32 = 8u;
const RASTER: i32 = 5;
// Words in a row of the window that 8x8 positions, RASTER apart, cover.
const WINDOW_WORDS: i32 = 14;

// Each partition's best of this round. From a queue, its cost has its place in the low 10 bits; a raster's is apart.
var<workgroup> rival: array<atomic<u32>, 9>;
var<workgroup> rival_place: array<atomic<u32>, 9>;
var<workgroup> queue: array<u32, 9 * 68>;
var<workgroup> queued: u32;
var<workgroup> sads: array<u32, 4 * LANES>;
var<workgroup> window_samples: array<u32, WINDOW_WORDS * (7 * RASTER + 16)>;
var<workgroup> flags: array<u32, 9>;
var<workgroup> verdict: u32;
var<workgroup> raster_size: vec2<i32>;

// The set of partitions whose lane says yes, in a form that may steer all lanes.
fn vote(yes: bool) -> u32 {
    if member < 9u {
        flags[member] = u32(yes) << member;
    }
    workgroupBarrier();
    if member == 0u {
        verdict = flags[0] | flags[1] | flags[2] | flags[3] | flags[4] | flags[5] | flags[6] | flags[7] | flags[8];
    }
    return workgroupUniformLoad(&verdict);
}

fn offer(mv: Mv) {
    if is_new(mv) {
        queue[queued] = pack_mv(mv);
        queued++;
    }
}

// Each partition's SAD from those of the quadrants.
fn partition_sads(q: vec4<u32>) -> array<u32, 9> {
    return array<u32, 9>(q.x + q.y + q.z + q.w, q.x + q.y, q.z + q.w, q.x + q.z, q.y + q.w, q.x, q.y, q.z, q.w);
}

// Returns the wanted partitions that moved.
fn try_queue() -> u32 {
    if member < 9u {
        atomicStore(&rival[member], NOTHING);
    }
    let length: u32 = workgroupUniformLoad(&queued);
    for (var first: u32 = 0u; first < length; first += LANES) {
        let count: u32 = min(length - first, LANES);
        for (var item: u32 = member; item < 4u * count; item += LANES) {
            let mv: Mv = unpack_mv(queue[first + item / 4u]);
            sads[item] = whole_sad(quadrants[item & 3u], quadrant_corner(item & 3u), mv);
        }
        workgroupBarrier();
        if member < count {
            let at: u32 = 4u * member;
            let sums: array<u32, 9> = partition_sads(vec4<u32>(sads[at], sads[at + 1u], sads[at + 2u], sads[at + 3u]));
            let own_price: u32 = price(unpack_mv(queue[first + member]));
            for (var part: u32 = 0u; part < 9u; part++) {
                atomicMin(&rival[part], ((sums[part] + own_price) << 10u) | (first + member));
            }
        }
        workgroupBarrier();
    }
    var moved: bool = false;
    if member < 9u && length > 0u {
        let key: u32 = atomicLoad(&rival[member]);
        moved = challenge(key >> 10u, queue[key & 1023u]);
    }
    publish();
    return vote(moved);
}

// Tries the first `points` of the star around the leaders of `origins`.
fn run_round(origins: u32, points: u32) -> u32 {
    if member == 0u {
        queued = 0u;
        var left: u32 = origins;
        while left != 0u {
            let origin: u32 = leader_of(firstTrailingBit(left));
            left &= ~led_by(origin);
            let bounds: Bounds = bounds_around(unpack_mv(origin));
            for (var index: u32 = 0u; index < points; index++) {
                let mv: Mv = unpack_mv(origin) + star(index);
                if contains(bounds, mv) {
                    offer(mv);
                }
            }
        }
    }
    return try_queue();
}

// The SADs of one row of two quadrants against the staged window, from its byte `at` on.
fn staged_sads(quadrant: u32, y: i32, at: i32) -> vec2<u32> {
    let index: i32 = at >> 2u;
    let w: vec4<u32> = vec4<u32>(
        window_samples[index], window_samples[index + 1], window_samples[index + 2], window_samples[index + 3]);
    let left: Row = Row(funnel(w.x, w.y, at), funnel(w.y, w.z, at));
    let right: Row = Row(funnel(w.z, w.w, at), funnel(w.w, window_samples[index + 4], at));
    return vec2<u32>(row_sad(quadrants[quadrant][y], left), row_sad(quadrants[quadrant + 1u][y], right));
}

// Tries the window at a spacing of `step` samples, 8x8 positions at a time from workgroup memory.
fn raster(step: i32) -> u32 {
    if member == 0u {
        raster_size = (window.high - window.low) / (4 * step) + 1;
        tried += u32(raster_size.x * raster_size.y);
    }
    let count: vec2<i32> = workgroupUniformLoad(&raster_size);
    let own: vec2<i32> = vec2<i32>(i32(member & 7u), i32(member >> 3u));
    let side: i32 = 7 * step + 16;
    let words: i32 = side / 4 + 2;
    // A lane meets its positions out of raster order, so their places break ties.
    var whole: vec2<u32> = vec2<u32>(NOTHING);
    var half_costs: vec4<u32> = vec4<u32>(NOTHING);
    var half_places: vec4<u32> = vec4<u32>(NOTHING);
    var quadrant_costs: vec4<u32> = vec4<u32>(NOTHING);
    var quadrant_places: vec4<u32> = vec4<u32>(NOTHING);
    for (var top: i32 = 0; top < count.y; top += 8) {
        for (var left: i32 = 0; left < count.x; left += 8) {
            let first: i32 = match_address(corner, window.low + 4 * step * vec2<i32>(left, top));
            workgroupBarrier();
            for (var item: i32 = i32(member); item < side * words; item += i32(LANES)) {
                let row: i32 = item / words;
                let word: i32 = item - row * words;
                // The last positions may be outside the window, and their rows past the plane's end.
                let index: u32 = u32(((first + row * matching.other.stride) >> 2u) + word);
                window_samples[row * WINDOW_WORDS + word] = other[min(index, arrayLength(&other) - 1u)];
            }
            workgroupBarrier();
            let position: vec2<i32> = vec2<i32>(left, top) + own;
            if all(position < count) {
                var q: vec4<u32> = vec4<u32>(0u);
                for (var y: i32 = 0; y < 8; y++) {
                    let at: i32 = 4 * WINDOW_WORDS * (step * own.y + y) + step * own.x + (first & 3);
                    q += vec4<u32>(staged_sads(0u, y, at), staged_sads(2u, y, at + 32 * WINDOW_WORDS));
                }
                let own_price: u32 = price(window.low + 4 * step * position);
                let place: vec4<u32> = vec4<u32>(pack_mv(position));
                let halves: vec4<u32> = q.xzxy + q.ywzw + own_price;
                let cost: u32 = halves.x + q.z + q.w;
                let whole_wins: bool = cost < whole.x || (cost == whole.x && place.x < whole.y);
                whole = select(whole, vec2<u32>(cost, place.x), whole_wins);
                half_places = better_place(halves, place, half_costs, half_places);
                half_costs = min(half_costs, halves);
                quadrant_places = better_place(q + own_price, place, quadrant_costs, quadrant_places);
                quadrant_costs = min(quadrant_costs, q + own_price);
            }
        }
    }
    let costs: array<u32, 9> = nine(whole.x, half_costs, quadrant_costs);
    return elect(costs, nine(whole.y, half_places, quadrant_places), step);
}

fn better_place(costs: vec4<u32>, places: vec4<u32>, old_costs: vec4<u32>, old_places: vec4<u32>) -> vec4<u32> {
    return select(select(old_places, min(places, old_places), costs == old_costs), places, costs < old_costs);
}

fn nine(whole: u32, halves: vec4<u32>, q: vec4<u32>) -> array<u32, 9> {
    return array<u32, 9>(whole, halves.x, halves.y, halves.z, halves.w, q.x, q.y, q.z, q.w);
}

// Puts the best of all lanes' positions in a raster up against the leaders.
fn elect(costs: array<u32, 9>, places: array<u32, 9>, step: i32) -> u32 {
    if member < 9u {
        atomicStore(&rival[member], NOTHING);
        atomicStore(&rival_place[member], NOTHING);
    }
    workgroupBarrier();
    for (var part: u32 = 0u; part < 9u; part++) {
        atomicMin(&rival[part], costs[part]);
    }
    workgroupBarrier();
    for (var part: u32 = 0u; part < 9u; part++) {
        if costs[part] == atomicLoad(&rival[part]) {
            atomicMin(&rival_place[part], places[part]);
        }
    }
    workgroupBarrier();
    var moved: bool = false;
    if member < 9u {
        let mv: Mv = window.low + 4 * step * unpack_mv(atomicLoad(&rival_place[member]));
        moved = challenge(atomicLoad(&rival[member]), pack_mv(mv));
    }
    publish();
    return vote(moved);
}

fn run_pattern() {
    // The patterns share one call of the raster, which keeps the compiled shader small.
    let points: u32 = 4u + 8u * firstLeadingBit(max(max(reach().x, reach().y), 1u));
    var moved: u32 = 0u;
    var rounds: u32 = 0u;
    var step: i32 = 1;
    if searching.pattern == TEST_ZONE {
        let before: Mv = unpack_mv(leader.mv);
        moved = run_round(wanted, points);
        rounds = STAR_ROUNDS;
        let distance: Mv = abs(unpack_mv(leader.mv) - before);
        step = select(0, RASTER, (vote(distance.x + distance.y > 4 * RASTER) & moved) != 0u);
    }
    if step != 0 {
        moved |= raster(step);
    }
    for (var done: u32 = 0u; done < rounds && moved != 0u; done++) {
        moved = run_round(moved, points);
    }
}

@compute @workgroup_size(LANES)
fn search_wide(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    begin(group.x, lane);
    if member == 0u {
        queued = 0u;
        for (var seed: u32 = 0u; seed < STARTS; seed++) {
            offer(start(seed));
        }
    }
    try_queue();
    if vote(member == 0u && is_good_enough()) == 0u {
        run_pattern();
    }
    conclude();
}
