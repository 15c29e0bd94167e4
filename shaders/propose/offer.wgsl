// The entry point, and what a visit leaves for the next and for the host. Twins: reference/propose/mod.rs and visit.rs.

const RECALLED: u32 = 4u;
const WHOLE_MARGIN: u32 = 280u;
const DIVISION_MARGIN: u32 = 100u;
const WELL_PREDICTED: u32 = 200u;
const TRANSFORM_MARGINS: vec2<u32> = vec2<u32>(30u, 10u);
const INTRA_PRICE: u32 = 290u;
const INTRA_MARGIN: u32 = 285u;

// The hints.
const LARGE: u32 = 1u;
const SMALL: u32 = 2u;
const INTRA: u32 = 4u;

fn is_allowed(way: u32) -> bool {
    return (brief.flags & (FIRST_MODE << (way - 1u))) != 0u;
}

fn best_way() -> u32 {
    var best: u32 = 4u * ways[UNDIVIDED].total;
    for (var way: u32 = 1u; way <= IN_QUADRANTS; way++) {
        best = min(best, select(best, 4u * ways[way].total + way, is_allowed(way)));
    }
    return best & 3u;
}

// How many undivided trials are better than this lane's, whose total is `total`.
fn rank_of(total: u32) -> u32 {
    let key: u32 = (total << 6u) | lane;
    lines[lane] = key;
    workgroupBarrier();
    var rank: u32 = 0u;
    for (var other: u32 = 0u; other < whole_count; other++) {
        rank += u32(lines[other] < key);
    }
    return rank;
}

// Prices Cb and Cr for `count` of `trials`. One that names a way above its indices stands for that way's motion.
fn price_chroma(count: u32) {
    let sensitivity: u32 = brief.sensitivity * bands[layer].chroma_sensitivity / 16u;
    for (var first: u32 = 0u; first < 2u * count; first += 8u) {
        let block: u32 = first + lane / 8u;
        let trial: Sides = trials[min(block / 2u, count - 1u)];
        var prediction: Row;
        for (var half: u32 = 0u; half < 2u; half++) {
            var sides: Sides = trial;
            if trial.indices >> 16u != UNDIVIDED {
                sides = ways[trial.indices >> 16u].motion[lane % 8u / 4u * 2u + half];
            }
            prediction = Row(prediction.y, predict_chroma(sides, block % 2u, half));
        }
        price_block(block, block < 2u * count, source_chroma(block % 2u), prediction, sensitivity, false);
    }
}

// Writes the offers that come close to the `best` total, and returns their favours. Each undivided trial has a lane,
// and so has each partition.
fn make_offers(best: u32) -> u32 {
    let whole: Whole = wholes[min(lane, whole_count - 1u)];
    var sides: Sides = sides_of(whole.sides);
    var cost: u32 = cost_within(whole, 15u);
    let total: u32 = cost + (whole.sides.indices >> 16u);
    let rank: u32 = rank_of(total);
    var is_offered: bool = lane < whole_count && rank < select(RECALLED, WHOLES, is_last_sweep());
    is_offered &= rank == 0u || total <= best + WHOLE_MARGIN;
    // The undivided offers are counted in the lowest four bits. Then comes a bit for each way, and a byte up
    // the favours.
    var vote: u32 = select(0u, 1u | (favour(sides) << (8u + 2u * rank)), is_offered);
    let part: u32 = lane + 1u - MOST_WHOLES;
    let is_part: bool = lane >= MOST_WHOLES && part <= 8u;
    let way: u32 = select(UNDIVIDED, way_of(part), is_part);
    if is_part {
        sides = ways[way].motion[firstTrailingBit(quadrants_of(part))];
        cost = ways[way].cost;
        is_offered = is_last_sweep() && part + 1u == 2u * way && is_allowed(way);
        is_offered &= ways[way].total <= best + DIVISION_MARGIN;
        vote = select(0u, 16u << way, is_offered);
    }
    let ballot: u32 = sum_of_lanes(vote);
    if is_last_sweep() {
        let order: u32 = select(rank, (ballot & 15u) + countOneBits((ballot >> 4u) & ((1u << way) - 1u)), is_part);
        if is_offered {
            trials[order] = Sides(sides.first, sides.second, sides.indices | (way << 16u));
        }
        workgroupBarrier();
        price_chroma((ballot & 15u) + countOneBits(ballot & 0xf0u));
        if is_offered {
            cost += take_cost(2u * order, false) + take_cost(2u * order + 1u, false);
            priced += 2u;
        }
    }
    // All lanes have recalled what is now overwritten.
    storageBarrier();
    if is_part {
        proposals[own_place()].parts[part - 1u] = offer(sides, cost, is_offered);
    } else if is_offered {
        proposals[own_place()].wholes[rank] = offer(sides, cost, true);
    }
    if lane >= (ballot & 15u) && lane < WHOLES {
        proposals[own_place()].wholes[lane] = NO_OFFER;
    }
    return ballot >> 8u;
}

// Distortion and residual of the luma of `way` with the 4x4 transform.
fn small_cost(way: u32) -> u32 {
    let quadrant: u32 = lane / 8u % 4u;
    let start: vec2<i32> = row_start(quadrant);
    let prediction: Row = predict_luma(ways[way].motion[quadrant], start);
    price_block(quadrant, lane < 32u, source_row(start), prediction, brief.sensitivity, true);
    var cost: u32 = 0u;
    if lane < 4u {
        cost = take_cost(lane, true);
        priced += 1u;
    }
    return sum_of_lanes(cost);
}

// Those of luma if each quadrant has the best of three intra modes.
fn intra_cost() -> u32 {
    for (var first: u32 = 0u; first < 12u; first += 8u) {
        let block: u32 = first + lane / 8u;
        let start: vec2<i32> = row_start(block % 4u);
        price_block(block, block < 12u, source_row(start), predict_intra(block / 4u, start), brief.sensitivity, false);
    }
    var cost: u32 = 0u;
    if lane < 4u {
        cost = min(min(take_cost(lane, false), take_cost(lane + 4u, false)), take_cost(lane + 8u, false));
        priced += 3u;
    }
    return sum_of_lanes(cost);
}

fn hints(best: u32) -> u32 {
    var found: u32 = LARGE;
    let large: u32 = agree(ways[best].cost);
    if large > WELL_PREDICTED {
        let small: u32 = small_cost(best);
        found = select(0u, LARGE, large < small + TRANSFORM_MARGINS.x);
        found |= select(0u, SMALL, small < large + TRANSFORM_MARGINS.y);
    }
    if agree(u32((brief.flags & MAY_BE_INTRA) != 0u && ways[best].total > WELL_PREDICTED)) != 0u {
        found |= select(0u, INTRA, 256u * (intra_cost() + INTRA_PRICE) < INTRA_MARGIN * ways[best].total);
    }
    return found;
}

@compute @workgroup_size(64)
fn propose(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) index: u32) {
    let size: vec2<i32> = vec2<i32>(bands[id.z].luma.size.x / 16, bands[id.z].rows);
    let place: vec2<i32> = vec2<i32>(vec2<u32>(PHASES * id.x + (turn + 2u * id.y) % PHASES, id.y));
    if any(place >= size) || (bands[id.z].is_hurried != 0u && !is_first_sweep() && !is_last_sweep()) {
        return;
    }
    lane = index;
    layer = id.z;
    origin = 16 * (place + vec2<i32>(0, bands[layer].first_row));
    number = place.y * size.x + place.x;
    brief = briefs[own_place()];
    if lane == 0u {
        atomicStore(&votes, 0u);
    }
    atomicStore(&sums[lane], 0u);
    atomicStore(&seen[lane], 0u);
    load_cells(place, size);

    search();
    let best: u32 = best_way();
    let favours: u32 = make_offers(ways[best].total);
    var hinted: u32 = LARGE;
    if is_last_sweep() {
        hinted = hints(best);
    }
    let blocks: u32 = sum_of_lanes(priced);
    if lane < 4u {
        field[own_place()][lane] = ways[best].motion[lane];
    }
    if lane == 0u {
        proposals[own_place()].notes = favours | (hinted << 16u);
        atomicAdd(&counts[layer].priced, blocks & 0xffffu);
        atomicAdd(&counts[layer].across, blocks >> 16u);
    }
}
