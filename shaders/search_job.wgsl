// What all full-size searches share: a job's start, its leaders, their refinement and its outcome.
// Twins: reference/search.rs and reference/sub_sample.rs.
//
// A team of TEAM lanes, as the including shader sets it, works on each job. Its first nine members each keep one
// partition's leader.

// One picture's search in one target, which all jobs of a workgroup belong to.
struct Searching {
    matching: Matching,
    // Tells the two patterns of `search_walk` apart.
    is_diamond: u32,
    lambda: u32,
    sub_sample: u32,
    padding: u32,
}

// Pairs of 16-bit fields share a word, named after the first.
struct SearchJob {
    mb_x: u32,
    // An index into `searches`.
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

struct Leader {
    cost: u32,
    mv: u32,
}

const LANES: u32 = 64u;
const TEAMS: u32 = LANES / TEAM;
const PARTITIONS: u32 = 9u;
// For each quadrant, the set of partitions that cover it: the whole, a half across, a half down, and itself.
const COVERING: vec4<u32> = vec4<u32>(0x02bu, 0x053u, 0x08du, 0x115u);
const OUTSIDE: i32 = 15;
const SEARCH_LIMIT: vec2<u32> = vec2<u32>(256u, 128u);
// The centre and the seeds.
const STARTS: u32 = 6u;
const SLOTS: u32 = 128u;
const NOTHING: u32 = 0xffffffffu;

@group(0) @binding(0) var<storage, read> searches: array<Searching>;
@group(0) @binding(3) var<storage, read> jobs: array<SearchJob>;
@group(0) @binding(4) var<storage, read_write> outcomes: array<Outcome>;

var<workgroup> quadrants: array<Tile, 4 * TEAMS>;
// The leaders' vectors, as last published.
var<workgroup> leaders: array<u32, PARTITIONS * TEAMS>;
// The positions that each team remembers and, once its search is over, the SADs of its refinement.
var<workgroup> slots: array<u32, SLOTS * TEAMS>;
var<workgroup> compared: array<atomic<u32>, TEAMS>;

var<private> matching: Matching;
var<private> lambda: u32;
var<private> job_index: u32;
var<private> team: u32;
var<private> member: u32;
var<private> corner: vec2<i32>;
var<private> centre: Mv;
var<private> wanted: u32;
var<private> limits: Bounds;
var<private> window: Bounds;
var<private> leader: Leader;
// This lane's share of the positions tried.
var<private> tried: u32;

fn price(mv: Mv) -> u32 {
    let half_bits: vec2<u32> = firstLeadingBit(2u * vec2<u32>(abs(mv - centre)) + 1u);
    return lambda * 2u * (half_bits.x + half_bits.y + 1u);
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

// Which quadrants make up a partition, as ones and zeros.
fn quadrants_of(part: u32) -> vec4<u32> {
    return vec4<u32>((COVERING & vec4<u32>(1u << part)) != vec4<u32>(0u));
}

// The points around an origin: four at a distance of 1, then eight each at 2, 4, 8 and so on.
fn star(index: u32) -> Mv {
    let radius: i32 = 4i << ((index + 4u) / 8u);
    let point: u32 = select((index + 4u) % 8u, index, index < 4u);
    return RING[point] * select(radius / 2, radius, point < 4u);
}

fn reach() -> vec2<u32> {
    let packed: u32 = jobs[job_index].reach;
    return min(vec2<u32>(packed & 0xffffu, packed >> 16u), SEARCH_LIMIT);
}

// How many quadrants the wanted partitions cover.
fn covered() -> u32 {
    return dot(vec4<u32>((COVERING & vec4<u32>(wanted)) != vec4<u32>(0u)), vec4<u32>(1u));
}

// Returns the workgroup's search. Unlike a private variable, that may steer its lanes past barriers.
fn begin(group: u32, lane: u32) -> Searching {
    let searching: Searching = searches[jobs[TEAMS * group].target_index & 0xffffu];
    matching = searching.matching;
    lambda = searching.lambda;
    // Spelling out the single team lets a compiler keep its job in scalar registers.
    team = select(lane / TEAM, 0u, TEAMS == 1u);
    member = lane % TEAM;
    job_index = TEAMS * group + team;
    wanted = (jobs[job_index].target_index >> 16u) & 0x1ffu;
    corner = 16 * unpack_mv(jobs[job_index].mb_x);
    centre = clamp(unpack_mv(jobs[job_index].centre), Mv(-4 * LONGEST), Mv(4 * LONGEST));
    limits = bounds_of_block(corner, 16, OUTSIDE);
    window = near(limits, nearest(centre), vec2<i32>(reach()));
    leader = Leader(NOTHING, 0u);
    for (var slot: u32 = member; slot < SLOTS; slot += TEAM) {
        slots[SLOTS * team + slot] = NOTHING;
    }
    for (var row: u32 = member; row < 32u; row += TEAM) {
        let at: vec2<i32> = quadrant_corner(row / 8u) + vec2<i32>(0, i32(row & 7u));
        quadrants[4u * team + row / 8u][row & 7u] = current_row(at);
    }
    if member == 0u {
        atomicStore(&compared[team], 0u);
    }
    workgroupBarrier();
    return searching;
}

// Indices past the last seed repeat it.
fn start(index: u32) -> Mv {
    if index == 0u {
        return nearest(centre);
    }
    return nearest(unpack_mv(jobs[job_index].seeds[min(index, STARTS - 1u) - 1u]));
}

fn slot_of(mv: Mv) -> u32 {
    return SLOTS * team + (u32((mv.x >> 2u) + 11 * (mv.y >> 2u)) & (SLOTS - 1u));
}

// Remembers the starts as if one after the other, and counts those that were new. A member has one each.
fn remember_starts() {
    let mv: Mv = start(member);
    var is_known: bool = false;
    var stays: bool = true;
    for (var index: u32 = 0u; index < STARTS; index++) {
        if slot_of(start(index)) == slot_of(mv) {
            is_known = select(is_known, all(start(index) == mv), index < member);
            stays = index <= member;
        }
    }
    if member < STARTS {
        tried += u32(!is_known);
        if stays {
            slots[slot_of(mv)] = pack_mv(mv);
        }
    }
}

// Where the points around `origin` may lie: a leader that starts outside the window may wander freely.
fn bounds_around(origin: Mv) -> Bounds {
    if contains(window, origin) {
        return window;
    }
    return limits;
}

// Makes `mv` the leader of this member's partition if it is cheaper. Returns whether a wanted partition moved.
fn challenge(cost: u32, mv: u32) -> bool {
    let wins: bool = cost < leader.cost;
    if wins {
        leader = Leader(cost, mv);
    }
    return wins && is_in(wanted, member);
}

fn publish() {
    if member < PARTITIONS {
        leaders[PARTITIONS * team + member] = leader.mv;
    }
}

fn leader_of(part: u32) -> u32 {
    return leaders[PARTITIONS * team + part];
}

// The set of partitions whose published leader is `mv`.
fn led_by(mv: u32) -> u32 {
    var parts: u32 = 0u;
    for (var part: u32 = 0u; part < PARTITIONS; part++) {
        parts |= u32(leader_of(part) == mv) << part;
    }
    return parts;
}

fn leader_sad() -> u32 {
    return leader.cost - price(unpack_mv(leader.mv));
}

// Only for member 0, which keeps the whole macroblock.
fn is_good_enough() -> bool {
    return covered() == 4u && leader_sad() < jobs[job_index].good_enough;
}

// Where `quadrant` has its SADs for the ring around the leader of `part`, the first wanted partition with that leader.
fn ring_slot(part: u32, quadrant: u32) -> u32 {
    return SLOTS * team + 32u * quadrant + 8u * countOneBits(COVERING[quadrant] & ((1u << part) - 1u));
}

// Tries the ring of radius `step` around each leader.
fn refine(step: i32) {
    let quadrant: u32 = member & 3u;
    var left: u32 = COVERING[quadrant] & wanted;
    while left != 0u {
        let part: u32 = firstTrailingBit(left);
        left &= ~led_by(leader_of(part));
        for (var point: u32 = member / 4u; point < 8u; point += TEAM / 4u) {
            let mv: Mv = unpack_mv(leader_of(part)) + step * RING[point];
            slots[ring_slot(part, quadrant) + point] =
                fine_sad(quadrants[4u * team + quadrant], quadrant_corner(quadrant), mv);
            atomicAdd(&compared[team], 1u);
        }
    }
    workgroupBarrier();
    if member < PARTITIONS && is_in(wanted, member) {
        let origin: Mv = unpack_mv(leader.mv);
        // A quadrant outside the partition counts for nothing, so any of its rings will do.
        let sharers: vec4<u32> = COVERING & vec4<u32>(wanted & led_by(leader.mv));
        let first: vec4<u32> = select(firstTrailingBit(sharers), vec4<u32>(0u), sharers == vec4<u32>(0u));
        let at: vec4<u32> = vec4<u32>(
            ring_slot(first.x, 0u), ring_slot(first.y, 1u), ring_slot(first.z, 2u), ring_slot(first.w, 3u));
        for (var point: u32 = 0u; point < 8u; point++) {
            let sads: vec4<u32> = vec4<u32>(
                slots[at.x + point], slots[at.y + point], slots[at.z + point], slots[at.w + point]);
            let mv: Mv = origin + step * RING[point];
            challenge(dot(sads, quadrants_of(member)) + price(mv), pack_mv(mv));
        }
    }
    workgroupBarrier();
    publish();
    workgroupBarrier();
}

// Refines the published leaders, and stores them.
fn conclude(searching: Searching) {
    // Counting first frees a register for the refinement, which needs the most.
    atomicAdd(&compared[team], tried * covered());
    for (var step: i32 = 2 * i32(searching.sub_sample); step > 0; step--) {
        refine(step);
    }
    workgroupBarrier();
    if member < PARTITIONS {
        var winner: Match = Match(0u, NOTHING);
        if is_in(wanted, member) {
            winner = Match(leader.mv, leader_sad());
        }
        outcomes[job_index].winners[member] = winner;
    }
    if member == 0u {
        outcomes[job_index].compared = atomicLoad(&compared[team]);
    }
}
