// The best predictions so far, and what their modes and vectors would cost. Twin: reference/propose/race.rs.
//
// The whole macroblock has one race. Its quadrants have four side by side, and so do its halves.

struct Leader {
    sides: Sides,
    // Distortion and residual.
    cost: u32,
}

const IMPOSSIBLE: u32 = 1u << 22u;
const BOTH: u32 = 2u;
const BOTH_PRICE: u32 = 30u;
const INDEX_PRICE: u32 = 17u;
const INDEX_STEP: u32 = 14u;
const ZERO_PART: u32 = 5u;
const OTHER_PART: u32 = 2u;
const DISFAVOUR: u32 = 42u;
// For the whole macroblock, a half and a quadrant.
const TYPE_PRICES: vec3<u32> = vec3<u32>(57u, 57u, 98u);
const FREE_PRICES: vec3<u32> = vec3<u32>(51u, 0u, 37u);

// The first partition of the whole macroblock, of the halves and of the quadrants.
const WHOLE: u32 = 0u;
const HALVES: u32 = 1u;
const QUADRANTS: u32 = 5u;

// Which of those are racing.
var<private> stage: u32;

// By race and then by class.
var<workgroup> leaders: array<Leader, 12>;
// Each leader's total. The six bits below it are 0 unless it took the lead in the last round.
var<workgroup> keys: array<atomic<u32>, 12>;

fn class_of(sides: Sides) -> u32 {
    return select(u32(index_in(sides, 0u) > 0u), u32(uses(sides, 1u)) << u32(uses(sides, 0u)), is_b());
}

fn favour(sides: Sides) -> u32 {
    return u32(same(sides, cells[LATER])) + u32(same(sides, cells[LATER + 1u]));
}

fn skip_price() -> u32 {
    return (2u - favour(skip[0])) * DISFAVOUR + FREE_PRICES.x;
}

fn predictor_of(race: u32, sides: Sides, list: u32) -> u32 {
    return predictors[2u * LONGEST_LIST * race + entry_of(sides, list)];
}

// Whether `sides` needs no vectors.
fn is_free(race: u32, sides: Sides) -> bool {
    if stage == WHOLE {
        return same(sides, skip[0]) && same(sides, skip[1]) && same(sides, skip[2]) && same(sides, skip[3]);
    }
    return stage == QUADRANTS && is_b() && same(sides, skip[race]);
}

fn price(race: u32, sides: Sides) -> u32 {
    let shape: u32 = (stage + 3u) / 4u;
    var sum: u32 = 0u;
    if stage == WHOLE {
        sum = (2u - favour(sides)) * DISFAVOUR;
    }
    if is_free(race, sides) {
        return sum + FREE_PRICES[shape];
    }
    sum += TYPE_PRICES[shape] + select(0u, BOTH_PRICE, class_of(sides) == BOTH);
    for (var list: u32 = 0u; list < 2u; list++) {
        if uses(sides, list) {
            let mvd: vec2<i32> = unpack_pair(mv_in(sides, list)) - unpack_pair(predictor_of(race, sides, list));
            let size: vec2<u32> = vec2<u32>(abs(mvd)) + 1u;
            let whole: vec2<u32> = firstLeadingBit(size);
            let other: vec2<u32> = 32u * whole + ((32u * size) >> whole) - 32u + OTHER_PART;
            let parts: vec2<u32> = select(other, vec2<u32>(ZERO_PART), mvd == vec2<i32>(0));
            let index: u32 = INDEX_PRICE + INDEX_STEP * index_in(sides, list);
            sum += parts.x + parts.y + select(0u, index, bands[layer].lengths[list] > 1u);
        }
    }
    return sum;
}

// Has the predictors taken from `cells`, one by each lane.
fn prepare_races() {
    let entry: u32 = lane % (2u * LONGEST_LIST);
    predictors[lane] = predict(stage + lane / (2u * LONGEST_LIST), entry / LONGEST_LIST, entry % LONGEST_LIST);
    workgroupBarrier();
}

// Lets `sides` compete in `race`, if this lane `takes_part`. Of equal totals the least `order` wins, which is from 1
// to 63.
fn enter(takes_part: bool, order: u32, race: u32, sides: Sides, cost: u32, total: u32) {
    let place: u32 = 3u * race + class_of(sides);
    let key: u32 = (total << 6u) | order;
    if takes_part {
        atomicMin(&keys[place], key);
    }
    workgroupBarrier();
    if takes_part && atomicLoad(&keys[place]) == key {
        leaders[place] = Leader(sides, cost);
    }
    workgroupBarrier();
}

fn total_of(place: u32) -> u32 {
    return atomicLoad(&keys[place]) >> 6u;
}

// The place of the best leader of `race`.
fn winner(race: u32) -> u32 {
    let first: u32 = 3u * race;
    let single: u32 = min(4u * total_of(first), 4u * total_of(first + 1u) + 1u);
    return first + (min(single, 4u * total_of(first + BOTH) + BOTH) & 3u);
}
