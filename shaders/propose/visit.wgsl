// The searches of one visit: undivided, then in quadrants, then in halves. Twin: reference/propose/visit.rs.
//
// Drivers inline every call, so all rounds are played by one loop, and differ only in what the lanes suggest.

// One way of predicting all of a macroblock.
struct Way {
    motion: array<Sides, 4>,
    cost: u32,
    total: u32,
}

const QUIET: u32 = 120u;
const CALM: u32 = 300u;
const SIMPLE: u32 = 780u;
const HALVES_MARGINS: vec2<u32> = vec2<u32>(553u, 300u);

// The rounds of a stage, in order. Each of the walks has three coarse steps or two fine ones.
const RECALL: u32 = 0u;
const OPENING: u32 = 1u;
const COARSE_WALK: u32 = 2u;
const FINE_WALK: u32 = 5u;
const PAIRING: u32 = 7u;
const WALK_OF_BOTH: u32 = 8u;
const ROUNDS: u32 = 10u;

// The places in `ways` of the undivided macroblock and of 8x8. Between them lie 16x8 and 8x16.
const UNDIVIDED: u32 = 0u;
const IN_QUADRANTS: u32 = 3u;

var<workgroup> ways: array<Way, 4>;

// The place of the macroblock in `field` and `proposals`.
fn own_place() -> i32 {
    return bands[layer].first + number;
}

fn way_of(part: u32) -> u32 {
    return min((part + 1u) / 2u, IN_QUADRANTS);
}

fn recall(place: u32) -> Sides {
    if is_first_sweep() {
        if stage == WHOLE && place == 0u {
            return first_guess(number);
        }
        return NO_SIDES;
    }
    if stage == WHOLE {
        return sides_of(proposals[own_place()].wholes[place]);
    }
    return sides_of(proposals[own_place()].parts[stage - 1u + place]);
}

// Whether the races start from vectors that no visit has walked yet.
fn is_fresh() -> bool {
    return select(stage == QUADRANTS && !is_prediction(recalled[0]), is_first_sweep(), stage == WHOLE);
}

fn start_races() {
    if lane < 12u {
        leaders[lane] = Leader(NO_SIDES, 0u);
        atomicStore(&keys[lane], IMPOSSIBLE << 6u);
    }
    if lane < 4u {
        let sides: Sides = recall(lane);
        recalled[lane] = sides;
        if stage == QUADRANTS {
            cells[cell_of(lane)] = ways[UNDIVIDED].motion[lane];
            if is_prediction(sides) {
                cells[cell_of(lane)] = sides;
            }
        }
    }
    workgroupBarrier();
    // The halves go on with the quadrants' winners in `cells`.
    prepare_races();
}

// Lets the undivided trials compete in the partitions' races, 16 at a time.
fn enter_wholes() {
    let count: u32 = agree(whole_count);
    let race: u32 = lane / 16u;
    for (var first: u32 = 0u; first < count; first += 16u) {
        let index: u32 = first + lane % 16u;
        let whole: Whole = wholes[min(index, count - 1u)];
        let cost: u32 = cost_within(whole, quadrants_of(stage + race));
        enter(index < count, index + 1u, race, sides_of(whole.sides), cost, cost + price(race, sides_of(whole.sides)));
    }
}

// For the whole macroblock: its neighbours' motion, and then each reference's seed and predictor.
fn suggest_whole() -> Sides {
    if lane < 3u {
        return around(WHOLE, lane);
    }
    if lane < 5u {
        return cells[LATER + lane - 3u];
    }
    let lengths: vec2<u32> = bands[layer].lengths;
    let rank: u32 = (lane - 5u) / 2u;
    let list: u32 = u32(rank >= lengths.x);
    let ref_idx: u32 = rank - list * lengths.x;
    let entry: u32 = LONGEST_LIST * list + ref_idx % LONGEST_LIST;
    let is_seed: bool = lane % 2u == 1u;
    if lane >= 31u || ref_idx >= lengths[list] || (brief.flags & bands[layer].entries[entry].bit) == 0u {
        return NO_SIDES;
    }
    if is_seed && !is_first_sweep() {
        return NO_SIDES;
    }
    let seed: u32 = seeds[bands[layer].entries[entry].first_seed + number];
    return with_side(NO_SIDES, list, ref_idx, select(predictors[entry], seed, is_seed));
}

// For a partition: what it had, what has won in its quadrants, its neighbours' motion, and its winner on the
// predictors.
fn suggest_part() -> Sides {
    let race: u32 = race_of_lane();
    let covered: u32 = quadrants_of(stage + race);
    switch lane % LANES_A_RACE {
        case 0u: {
            return recalled[race];
        }
        case 1u, 2u: {
            let quadrant: u32 = select(firstTrailingBit(covered), firstLeadingBit(covered), lane % 2u == 0u);
            return ways[IN_QUADRANTS].motion[quadrant];
        }
        case 3u, 4u: {
            return around(stage + race, lane % LANES_A_RACE - 3u);
        }
        case 5u: {
            let sides: Sides = leaders[winner(race)].sides;
            return Sides(predictor_of(race, sides, 0u), predictor_of(race, sides, 1u), sides.indices);
        }
        default: {
            return NO_SIDES;
        }
    }
}

fn walk_of_stage() -> Walk {
    if stage == WHOLE {
        return Walk(vec2<u32>(select(32u, 41u, is_fresh()), 19u), 192u);
    }
    let fresh: vec2<u32> = vec2<u32>(select(33u, 16u, is_hurried()), 20u);
    return Walk(select(vec2<u32>(16u), fresh, is_fresh()), select(92u, 250u, is_hurried()));
}

// This lane's trial for `round`.
fn suggest(round: u32) -> Sides {
    if lane >= select(32u, LANES_A_RACE, stage == WHOLE && round != OPENING) {
        return NO_SIDES;
    }
    switch round {
        case RECALL: {
            if lane < 4u {
                return skip[lane];
            }
            return recalled[lane - 4u];
        }
        case OPENING: {
            if stage == WHOLE {
                return suggest_whole();
            }
            return suggest_part();
        }
        case PAIRING: {
            return suggest_pair();
        }
        default: {
            let length: i32 = select(select(1, 2, round < FINE_WALK), 4, round == COARSE_WALK);
            return suggest_step(walk_of_stage(), round >= WALK_OF_BOTH, length, is_repeat(round));
        }
    }
}

// Whether `round` is the last of a walk, and so only for leaders that the one before has moved.
fn is_repeat(round: u32) -> bool {
    return round + 1u == FINE_WALK || round + 1u == PAIRING || round + 1u == ROUNDS;
}

// The rounds from `first` up to `end`, one bit each.
fn rounds_from(first: u32, end: u32) -> u32 {
    return (1u << end) - (1u << first);
}

fn rounds_of_stage() -> u32 {
    var end: u32 = select(PAIRING, ROUNDS, is_b());
    if stage == WHOLE && is_hurried() && !is_fresh() {
        end = COARSE_WALK;
    }
    let all: u32 = rounds_from(select(OPENING, RECALL, stage == WHOLE), end);
    return all & ~select(rounds_from(COARSE_WALK, FINE_WALK), 0u, is_fresh());
}

// Notes how skip's motion has fared, which the first round has tried.
fn weigh_skip() {
    let whole: Whole = wholes[lane / 4u];
    let is_own: bool = lane / 4u < whole_count && same(sides_of(whole.sides), skip[lane % 4u]);
    // The top byte counts the quadrants that were found.
    let sum: u32 = sum_of_lanes(select(0u, cost_within(whole, 1u << (lane % 4u)) + (1u << 24u), is_own));
    if lane == 0u {
        let cost: u32 = select(IMPOSSIBLE, sum & 0xffffffu, sum >> 24u == 4u);
        ways[UNDIVIDED] = Way(skip, cost, cost + skip_price());
    }
    workgroupBarrier();
}

// Plays the rounds of the stage that starts with `first_part`.
fn race(first_part: u32) {
    var rounds: u32 = agree(rounds_of_stage());
    while rounds != 0u {
        let round: u32 = firstTrailingBit(rounds);
        rounds &= rounds - 1u;
        let count: u32 = gather(suggest(round), round <= OPENING);
        if count > 0u {
            price_trials(count, first_part);
            enter_trials(count);
        } else if is_repeat(round + 1u) {
            rounds &= rounds - 1u;
        }
        if first_part == WHOLE && round <= OPENING {
            if round == RECALL {
                weigh_skip();
            }
            if agree(min(total_of(winner(0u)), ways[UNDIVIDED].total)) < select(CALM, QUIET, round == RECALL) {
                break;
            }
        }
    }
}

// Lets the quadrants' winners be each other's neighbours, and prices the leaders anew.
fn reconsider_quadrants() {
    if lane < 4u {
        cells[cell_of(lane)] = leaders[winner(lane)].sides;
    }
    workgroupBarrier();
    prepare_races();
    if lane < 12u && total_of(lane) < IMPOSSIBLE {
        atomicStore(&keys[lane], (leaders[lane].cost + price(lane / 3u, leaders[lane].sides)) << 6u);
    }
    workgroupBarrier();
}

// Makes `ways` of the stage's winners, on a lane for each way and quadrant.
fn note_winners() {
    let way: u32 = way_of(stage) + lane / 4u;
    let quadrant: u32 = lane % 4u;
    if stage == WHOLE {
        let best: Leader = leaders[winner(0u)];
        if lane == 0u && total_of(winner(0u)) <= ways[UNDIVIDED].total {
            let motion: array<Sides, 4> = array<Sides, 4>(best.sides, best.sides, best.sides, best.sides);
            ways[UNDIVIDED] = Way(motion, best.cost, total_of(winner(0u)));
        }
    } else if way <= way_of(stage + 3u) {
        let first: u32 = 2u * (lane / 4u);
        let half: u32 = first + select(quadrant % 2u, quadrant / 2u, first == 0u);
        ways[way].motion[quadrant] = leaders[winner(select(half, quadrant, stage == QUADRANTS))].sides;
        if quadrant == 0u {
            var sums: vec2<u32> = vec2<u32>(0u, 2u * DISFAVOUR);
            for (var race: u32 = first; race < first + select(2u, 4u, stage == QUADRANTS); race++) {
                sums += vec2<u32>(leaders[winner(race)].cost, total_of(winner(race)));
            }
            ways[way].cost = sums.x;
            ways[way].total = sums.y;
        }
    }
    workgroupBarrier();
}

// Whether the stage after this one is worth its time.
fn goes_on() -> bool {
    if stage == WHOLE {
        return (is_last_sweep() || !is_hurried()) && (brief.flags & DIVISIONS) != 0u && ways[UNDIVIDED].total > SIMPLE;
    }
    let margin: u32 = select(HALVES_MARGINS.x, HALVES_MARGINS.y, is_hurried());
    return stage == QUADRANTS && ways[IN_QUADRANTS].total <= ways[UNDIVIDED].total + margin;
}

// Fills `ways`.
fn search() {
    if lane < 16u {
        ways[lane / 4u].motion[lane % 4u] = NO_SIDES;
    }
    if lane < 4u {
        ways[lane].total = IMPOSSIBLE;
    }
    var first_part: u32 = WHOLE;
    loop {
        stage = first_part;
        start_races();
        if first_part == WHOLE {
            if lane < 4u {
                skip[lane] = guess_skip(lane);
            }
        } else {
            enter_wholes();
        }
        race(first_part);
        if first_part == QUADRANTS {
            reconsider_quadrants();
        }
        note_winners();
        if agree(u32(goes_on())) == 0u {
            break;
        }
        first_part = select(HALVES, QUADRANTS, first_part == WHOLE);
    }
}
