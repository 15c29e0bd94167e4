// Full-size block matching, one workgroup for each job. Twins: reference/search.rs and reference/sub_sample.rs.
//
// Lane 0 fills a round's queue, all lanes try it, and lanes 0 to 8 each keep one partition's leader.

struct Searching {
    pattern: u32,
    lambda: u32,
    sub_sample: u32,
    padding: u32,
}

// Pairs of 16-bit fields share a word, named after the first.
struct SearchJob {
    mb_x: u32,
    target_index: u32,
    centre: u32,
    reach: u32,
    seeds: array<u32, 5>,
    good_enough: u32,
}

struct Outcome {
    winners: array<Match, 9>,
    // In 8x8 blocks.
    compared: u32,
}

const SEEDED: u32 = 0u;
const DIAMOND: u32 = 1u;
const TEST_ZONE: u32 = 2u;

const LANES: u32 = 64u;
const OUTSIDE: i32 = 15;
const SEARCH_LIMIT: vec2<u32> = vec2<u32>(256u, 128u);
const SEEDED_ROUNDS: u32 = 6u;
const DIAMOND_ROUNDS: u32 = 64u;
const STAR_ROUNDS: u32 = 8u;
const RASTER: i32 = 5;
const NOTHING: u32 = 0xffffffffu;
const QUADRANTS: array<u32, 9> = array<u32, 9>(15u, 3u, 12u, 5u, 10u, 1u, 2u, 4u, 8u);
// Words in a row of the window that 8x8 positions, RASTER apart, cover.
const WINDOW_WORDS: i32 = 14;

@group(0) @binding(3) var<uniform> searching: Searching;
@group(0) @binding(4) var<storage, read> jobs: array<SearchJob>;
@group(0) @binding(5) var<storage, read_write> outcomes: array<Outcome>;

var<workgroup> quadrants: array<Tile, 4>;
var<workgroup> leader_cost: array<u32, 9>;
var<workgroup> leader_mv: array<u32, 9>;
// Each partition's best of this round: the cost and, in the low 10 bits, the place in the queue.
var<workgroup> rival: array<atomic<u32>, 9>;
var<workgroup> rival_place: array<atomic<u32>, 9>;
var<workgroup> queue: array<u32, 9 * 68>;
var<workgroup> queued: u32;
var<workgroup> seen: array<u32, 128>;
var<workgroup> sads: array<u32, 4 * LANES>;
var<workgroup> window_samples: array<u32, WINDOW_WORDS * (7 * RASTER + 16)>;
var<workgroup> flags: array<u32, 9>;
var<workgroup> verdict: u32;

var<private> lane: u32;
var<private> corner: vec2<i32>;
var<private> centre: Mv;
var<private> wanted: u32;
var<private> limits: Bounds;
var<private> window: Bounds;
var<private> tried: u32;

fn price(mv: Mv) -> u32 {
    let half_bits: vec2<u32> = firstLeadingBit(2u * vec2<u32>(abs(mv - centre)) + 1u);
    return searching.lambda * 2u * (half_bits.x + half_bits.y + 1u);
}

fn nearest(mv: Mv) -> Mv {
    return (confine(limits, mv) + 2) & Mv(-4);
}

fn is_in(members: u32, index: u32) -> bool {
    return ((members >> index) & 1u) != 0u;
}

fn quadrant_corner(quadrant: u32) -> vec2<i32> {
    return corner + 8 * vec2<i32>(vec2<u32>(quadrant & 1u, quadrant >> 1u));
}

// The four partitions that cover a quadrant.
fn covering(quadrant: u32) -> vec4<u32> {
    return vec4<u32>(0u, 1u + (quadrant >> 1u), 3u + (quadrant & 1u), 5u + quadrant);
}

fn star(index: u32) -> Mv {
    let radius: i32 = 4i << ((index + 4u) / 8u);
    let point: u32 = select((index + 4u) % 8u, index, index < 4u);
    return RING[point] * select(radius / 2, radius, point < 4u);
}

// The set of partitions whose lane says yes, in a form that may steer all lanes.
fn vote(yes: bool) -> u32 {
    if lane < 9u {
        flags[lane] = u32(yes) << lane;
    }
    workgroupBarrier();
    if lane == 0u {
        verdict = flags[0] | flags[1] | flags[2] | flags[3] | flags[4] | flags[5] | flags[6] | flags[7] | flags[8];
    }
    return workgroupUniformLoad(&verdict);
}

// Makes `mv` the leader of this lane's partition if it is cheaper.
fn challenge(cost: u32, mv: u32) -> bool {
    let wins: bool = cost < leader_cost[lane];
    if wins {
        leader_cost[lane] = cost;
        leader_mv[lane] = mv;
    }
    return wins && is_in(wanted, lane);
}

fn offer(mv: Mv) {
    let slot: i32 = ((mv.x >> 2u) + 11 * (mv.y >> 2u)) & 127;
    if seen[slot] != pack_mv(mv) {
        seen[slot] = pack_mv(mv);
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
    if lane < 9u {
        atomicStore(&rival[lane], NOTHING);
    }
    let length: u32 = workgroupUniformLoad(&queued);
    tried += length;
    for (var first: u32 = 0u; first < length; first += LANES) {
        let count: u32 = min(length - first, LANES);
        for (var item: u32 = lane; item < 4u * count; item += LANES) {
            let mv: Mv = unpack_mv(queue[first + item / 4u]);
            sads[item] = whole_sad(quadrants[item & 3u], quadrant_corner(item & 3u), mv);
        }
        workgroupBarrier();
        if lane < count {
            let at: u32 = 4u * lane;
            let sums: array<u32, 9> = partition_sads(vec4<u32>(sads[at], sads[at + 1u], sads[at + 2u], sads[at + 3u]));
            let own_price: u32 = price(unpack_mv(queue[first + lane]));
            for (var part: u32 = 0u; part < 9u; part++) {
                atomicMin(&rival[part], ((sums[part] + own_price) << 10u) | (first + lane));
            }
        }
        workgroupBarrier();
    }
    var moved: bool = false;
    if lane < 9u && length > 0u {
        let key: u32 = atomicLoad(&rival[lane]);
        moved = challenge(key >> 10u, queue[key & 1023u]);
    }
    return vote(moved);
}

// Tries the points of the star from `first` up to `end` around the leaders of `origins`.
fn run_round(origins: u32, first: u32, end: u32) -> u32 {
    if lane == 0u {
        queued = 0u;
        var left: u32 = origins;
        while left != 0u {
            let packed: u32 = leader_mv[firstTrailingBit(left)];
            for (var part: u32 = 0u; part < 9u; part++) {
                left &= ~(u32(leader_mv[part] == packed) << part);
            }
            let origin: Mv = unpack_mv(packed);
            var bounds: Bounds = limits;
            if contains(window, origin) {
                bounds = window;
            }
            for (var index: u32 = first; index < end; index++) {
                if contains(bounds, origin + star(index)) {
                    offer(origin + star(index));
                }
            }
        }
    }
    return try_queue();
}

fn walk(origins: u32, first: u32, end: u32, rounds: u32) {
    var moved: u32 = origins;
    for (var done: u32 = 0u; done < rounds && moved != 0u; done++) {
        moved = run_round(moved, first, end);
    }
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
    let count: vec2<i32> = (window.high - window.low) / (4 * step) + 1;
    let own: vec2<i32> = vec2<i32>(i32(lane & 7u), i32(lane >> 3u));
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
            let start: i32 = match_address(corner, window.low + 4 * step * vec2<i32>(left, top));
            workgroupBarrier();
            for (var item: i32 = i32(lane); item < side * words; item += i32(LANES)) {
                let row: i32 = item / words;
                let word: i32 = item - row * words;
                // The last positions may be outside the window, and their rows past the plane's end.
                let index: u32 = u32(((start + row * matching.other.stride) >> 2u) + word);
                window_samples[row * WINDOW_WORDS + word] = other[min(index, arrayLength(&other) - 1u)];
            }
            workgroupBarrier();
            let position: vec2<i32> = vec2<i32>(left, top) + own;
            if all(position < count) {
                var q: vec4<u32> = vec4<u32>(0u);
                for (var y: i32 = 0; y < 8; y++) {
                    let at: i32 = 4 * WINDOW_WORDS * (step * own.y + y) + step * own.x + (start & 3);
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
    tried += u32(count.x * count.y);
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
    if lane < 9u {
        atomicStore(&rival[lane], NOTHING);
        atomicStore(&rival_place[lane], NOTHING);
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
    if lane < 9u {
        let mv: Mv = window.low + 4 * step * unpack_mv(atomicLoad(&rival_place[lane]));
        moved = challenge(atomicLoad(&rival[lane]), pack_mv(mv));
    }
    return vote(moved);
}

// Which of the partitions covering `quadrant` is the first wanted one with the same leader as `part`.
fn sharer(part: u32, quadrant: u32) -> u32 {
    var kind: u32 = 0u;
    for (; kind < 3u; kind++) {
        let candidate: u32 = covering(quadrant)[kind];
        if is_in(wanted, candidate) && leader_mv[candidate] == leader_mv[part] {
            break;
        }
    }
    return kind;
}

// Whether the ring of one of the 16 pairs of a quadrant and a partition covering it has to be computed.
fn is_needed(pair: u32) -> bool {
    let part: u32 = covering(pair / 4u)[pair & 3u];
    return is_in(wanted, part) && sharer(part, pair / 4u) == (pair & 3u);
}

// Tries the ring of radius `step` around each leader. Returns the 8x8 blocks compared.
fn refine(step: i32) -> u32 {
    for (var item: u32 = lane; item < 16u * 8u; item += LANES) {
        let quadrant: u32 = item / 32u;
        if is_needed(item / 8u) {
            let origin: Mv = unpack_mv(leader_mv[covering(quadrant)[(item / 8u) & 3u]]);
            sads[item] = fine_sad(quadrants[quadrant], quadrant_corner(quadrant), origin + step * RING[item & 7u]);
        }
    }
    workgroupBarrier();
    var key: u32 = NOTHING;
    var compared: u32 = 0u;
    let origin: Mv = unpack_mv(leader_mv[min(lane, 8u)]);
    if lane < 9u && is_in(wanted, lane) {
        for (var index: u32 = 0u; index < 8u; index++) {
            var cost: u32 = price(origin + step * RING[index]);
            for (var quadrant: u32 = 0u; quadrant < 4u; quadrant++) {
                if is_in(QUADRANTS[lane], quadrant) {
                    cost += sads[32u * quadrant + 8u * sharer(lane, quadrant) + index];
                }
            }
            key = min(key, (cost << 3u) | index);
        }
    }
    for (var pair: u32 = 0u; lane == 0u && pair < 16u; pair++) {
        compared += 8u * u32(is_needed(pair));
    }
    workgroupBarrier();
    if key != NOTHING {
        challenge(key >> 3u, pack_mv(origin + step * RING[key & 7u]));
    }
    workgroupBarrier();
    return compared;
}

fn leader_sad(part: u32) -> u32 {
    return leader_cost[part] - price(unpack_mv(leader_mv[part]));
}

fn run_pattern(partitions: u32, reach: vec2<u32>) {
    // The patterns share one call of each step, which keeps the compiled shader small.
    let pattern: u32 = searching.pattern;
    var moved: u32 = partitions;
    var points: vec2<u32> = vec2<u32>(0u, 4u);
    var rounds: u32 = SEEDED_ROUNDS;
    var step: i32 = 0;
    if pattern == DIAMOND {
        walk(moved, 4u, 12u, DIAMOND_ROUNDS);
        rounds = 1u;
    } else if pattern == TEST_ZONE {
        points.y = 4u + 8u * firstLeadingBit(max(max(reach.x, reach.y), 1u));
        rounds = STAR_ROUNDS;
        let start: Mv = unpack_mv(leader_mv[min(lane, 8u)]);
        moved = run_round(moved, points.x, points.y);
        let distance: Mv = abs(unpack_mv(leader_mv[min(lane, 8u)]) - start);
        if (vote(distance.x + distance.y > 4 * RASTER) & moved) != 0u {
            step = RASTER;
        }
    } else if pattern != SEEDED {
        rounds = 0u;
        step = 1;
    }
    if step != 0 {
        moved |= raster(step);
    }
    walk(moved, points.x, points.y, rounds);
}

@compute @workgroup_size(LANES)
fn search(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) index: u32) {
    let job: SearchJob = jobs[group.x];
    let reach: vec2<u32> = min(vec2<u32>(job.reach & 0xffffu, job.reach >> 16u), SEARCH_LIMIT);
    let partitions: u32 = (job.target_index >> 16u) & 0x1ffu;
    lane = index;
    wanted = partitions;
    corner = 16 * unpack_mv(job.mb_x);
    centre = clamp(unpack_mv(job.centre), Mv(-4 * LONGEST), Mv(4 * LONGEST));
    limits = bounds_of_block(corner, 16, OUTSIDE);
    window = near(limits, nearest(centre), vec2<i32>(reach));

    seen[lane] = NOTHING;
    seen[lane + LANES] = NOTHING;
    if lane < 32u {
        quadrants[lane / 8u][lane & 7u] = current_row(quadrant_corner(lane / 8u) + vec2<i32>(0, i32(lane & 7u)));
    }
    if lane < 9u {
        leader_cost[lane] = NOTHING;
    }
    workgroupBarrier();
    if lane == 0u {
        queued = 0u;
        offer(nearest(centre));
        for (var seed: u32 = 0u; seed < 5u; seed++) {
            offer(nearest(unpack_mv(job.seeds[seed])));
        }
    }
    try_queue();

    var covered: u32 = 0u;
    for (var part: u32 = 0u; part < 9u; part++) {
        covered |= select(0u, QUADRANTS[part], is_in(partitions, part));
    }
    if vote(covered == 15u && leader_sad(0u) < job.good_enough) == 0u {
        run_pattern(partitions, reach);
    }
    var compared: u32 = tried * countOneBits(covered);
    for (var step: i32 = 2 * i32(searching.sub_sample); step > 0; step--) {
        compared += refine(step);
    }
    if lane < 9u {
        var winner: Match = Match(0u, NOTHING);
        if is_in(partitions, lane) {
            winner = Match(leader_mv[lane], leader_sad(lane));
        }
        outcomes[group.x].winners[lane] = winner;
    }
    if lane == 0u {
        outcomes[group.x].compared = compared;
    }
}
