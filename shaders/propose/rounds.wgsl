// Rounds of trials. Twin: reference/propose/rounds.rs.
//
// Up to 32 lanes suggest a trial each. Those that are new are gathered, the teams price their blocks, eight at a time,
// and then all compete at once.

// An undivided trial.
struct Whole {
    // The price of its modes and vectors lies above the indices.
    sides: Sides,
    // Those of its quadrants, two to a word.
    upper: u32,
    lower: u32,
}

struct Walk {
    margins: vec2<u32>,
    least_cost: u32,
}

const MOST_WHOLES: u32 = 48u;
const MOST_WHOLES_A_ROUND: u32 = 16u;
// The lanes that suggest trials for one of four races.
const LANES_A_RACE: u32 = 8u;

var<workgroup> wholes: array<Whole, MOST_WHOLES>;
var<private> whole_count: u32;
// The trials of a round. Each one's race lies above its indices.
var<workgroup> trials: array<Sides, 32>;
var<workgroup> seen: array<atomic<u32>, 64>;
// What the visit before left: the best undivided offers, or each partition's.
var<workgroup> recalled: array<Sides, 4>;

fn race_of_lane() -> u32 {
    return select(lane / LANES_A_RACE % 4u, 0u, stage == WHOLE);
}

// Distortion and residual of the `covered` quadrants.
fn cost_within(whole: Whole, covered: u32) -> u32 {
    let costs: vec4<u32> =
        vec4<u32>(whole.upper & 0xffffu, whole.upper >> 16u, whole.lower & 0xffffu, whole.lower >> 16u);
    return dot(costs, (vec4<u32>(covered) >> vec4<u32>(0u, 1u, 2u, 3u)) & vec4<u32>(1u));
}

// The nearest vector to that of `list` that is allowed.
fn allowed(sides: Sides, list: u32) -> u32 {
    let limit: vec2<i32> = bands[layer].vector_limit;
    let span: vec2<i32> = bands[layer].entries[entry_of(sides, list)].span - 4 * origin.y;
    let least: vec2<i32> = vec2<i32>(-limit.x, max(span.x, -limit.y));
    let greatest: vec2<i32> = vec2<i32>(limit.x - 1, min(span.y, limit.y - 1));
    return select(0u, pack_pair(min(max(unpack_pair(mv_in(sides, list)), least), greatest)), uses(sides, list));
}

fn hash(sides: Sides) -> u32 {
    let mixed: u32 = (sides.first * 0x9e3779b1u) ^ (sides.second * 0x85ebca6bu) ^ sides.indices;
    return ((mixed ^ (mixed >> 15u)) * 0xc2b2ae35u) >> 21u;
}

fn is_seen(bit: u32) -> bool {
    return ((atomicLoad(&seen[bit / 32u]) >> (bit % 32u)) & 1u) != 0u;
}

// Whether an earlier lane of the same race has left `sides` in `trials`.
fn is_repeated(sides: Sides) -> bool {
    var found: bool = false;
    for (var other: u32 = LANES_A_RACE * race_of_lane(); other < lane; other++) {
        found |= same(sides, trials[other]);
    }
    return found;
}

// Makes `trials` of the lanes' suggestions, in their order, and returns the count.
fn gather(suggestion: Sides, may_repeat: bool) -> u32 {
    let race: u32 = race_of_lane();
    var sides: Sides = suggestion;
    var bit: u32 = 0u;
    var is_new: bool = is_prediction(suggestion);
    if is_new {
        sides = Sides(allowed(suggestion, 0u), allowed(suggestion, 1u), suggestion.indices);
        bit = hash(sides) ^ (197u * (stage + race));
        is_new = !is_seen(hash(sides)) && !is_seen(bit);
    }
    if may_repeat {
        if lane < 32u {
            trials[lane] = sides;
        }
        workgroupBarrier();
        is_new = is_new && !is_repeated(sides);
    }
    let ballot: u32 = sum_of_lanes(u32(is_new) << (lane % 32u));
    let room: u32 = select(32u, min(MOST_WHOLES_A_ROUND, MOST_WHOLES - whole_count), stage == WHOLE);
    let order: u32 = countOneBits(ballot & ((1u << (lane % 32u)) - 1u));
    if is_new && order < room {
        trials[order] = Sides(sides.first, sides.second, sides.indices | (race << 16u));
        atomicOr(&seen[bit / 32u], 1u << (bit % 32u));
    }
    if lane < 12u {
        atomicAnd(&keys[lane], ~63u);
    }
    return agree(min(countOneBits(ballot), room));
}

// A partition has two to the power of this many blocks.
fn blocks_shift(first_part: u32) -> u32 {
    return 2u - (first_part + 3u) / 4u;
}

// Prices `count` trials, whose partitions are those from `first_part` on.
fn price_trials(count: u32, first_part: u32) {
    let shift: u32 = blocks_shift(first_part);
    for (var first: u32 = 0u; first < count << shift; first += 8u) {
        let block: u32 = first + lane / 8u;
        let trial: Sides = trials[min(block >> shift, count - 1u)];
        let covered: u32 = quadrants_of(first_part + (trial.indices >> 16u));
        let quadrant: u32 = select(firstTrailingBit(covered), firstLeadingBit(covered), block % 2u == 1u);
        let start: vec2<i32> = row_start(select(quadrant, block % 4u, first_part == WHOLE));
        let is_busy: bool = block < count << shift;
        price_block(block, is_busy, source_row(start), predict_luma(trial, start), brief.sensitivity, false);
    }
}

fn is_across(sides: Sides, list: u32) -> bool {
    return uses(sides, list) && bands[layer].entries[entry_of(sides, list)].is_across != 0u;
}

// Lets the `count` priced trials compete, one on each lane.
fn enter_trials(count: u32) {
    let trial: Sides = trials[lane % 32u];
    let sides: Sides = sides_of(trial);
    let race: u32 = trial.indices >> 16u;
    var cost: u32 = 0u;
    var modes: u32 = 0u;
    if lane < count {
        let blocks: u32 = 1u << blocks_shift(stage);
        var costs: vec4<u32>;
        for (var block: u32 = 0u; block < 4u; block++) {
            if block < blocks {
                let taken: u32 = take_cost(blocks * lane + block, false);
                costs = select(costs, vec4(taken), vec4(0u, 1u, 2u, 3u) == vec4(block));
            }
        }
        cost = costs.x + costs.y + costs.z + costs.w;
        modes = price(race, sides);
        priced += blocks + select(0u, blocks << 16u, is_across(sides, 0u) || is_across(sides, 1u));
        if stage == WHOLE {
            let noted: Sides = Sides(sides.first, sides.second, sides.indices | (modes << 16u));
            wholes[whole_count + lane] = Whole(noted, costs.x | (costs.y << 16u), costs.z | (costs.w << 16u));
        }
    }
    whole_count += select(0u, count, stage == WHOLE);
    enter(lane < count, lane + 1u, race, sides, cost, cost + modes);
}

// A point of the diamond round a leader's vector: on four lanes for each class with one side, or else for each side of
// the class with `both`.
fn suggest_step(walk: Walk, both: bool, length: i32, is_repeat: bool) -> Sides {
    let race: u32 = race_of_lane();
    let place: u32 = 3u * race + select(lane / 4u % 2u, BOTH, both);
    let leader: Leader = leaders[place];
    let is_close: bool = 16u * total_of(place) <= total_of(winner(race)) * walk.margins[u32(both)];
    if !is_close || leader.cost < walk.least_cost || (is_repeat && (atomicLoad(&keys[place]) & 63u) == 0u) {
        return NO_SIDES;
    }
    var is_settled: bool = same(leader.sides, recalled[race]);
    if stage == WHOLE {
        is_settled |= same(leader.sides, recalled[1]) || same(leader.sides, recalled[2]);
        is_settled |= same(leader.sides, recalled[3]);
    }
    if is_settled && !is_first_sweep() {
        return NO_SIDES;
    }
    let list: u32 = select(u32(!uses(leader.sides, 0u)), lane / 4u % 2u, both);
    let distance: i32 = select(-length, length, lane % 2u == 1u);
    let stride: vec2<i32> = select(vec2<i32>(distance, 0), vec2<i32>(0, distance), lane % 4u >= 2u);
    let mv: u32 = pack_pair(unpack_pair(mv_in(leader.sides, list)) + stride);
    return with_side(leader.sides, list, index_in(leader.sides, list), mv);
}

// The two leaders with one side, as a pair.
fn suggest_pair() -> Sides {
    let first: Sides = leaders[3u * race_of_lane()].sides;
    let second: Sides = leaders[3u * race_of_lane() + 1u].sides;
    if lane % LANES_A_RACE != 0u || !uses(first, 0u) || !uses(second, 1u) {
        return NO_SIDES;
    }
    return with_side(first, 1u, index_in(second, 1u), second.second);
}
