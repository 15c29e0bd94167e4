// What the standard would predict if the neighbours kept the motion that they have so far.
// Twin: reference/propose/guess.rs.

const UNAVAILABLE: Sides = Sides(0u, 0u, 0xfefeu);
// The places in `cells` of the macroblock to the right, and then of the one below.
const LATER: u32 = 12u;

// The quadrants in rows -1 to 1 and columns -1 to 2.
var<workgroup> cells: array<Sides, 14>;
// The motion of each quadrant in a skipped macroblock.
var<workgroup> skip: array<Sides, 4>;
// For each race, by entry.
var<workgroup> predictors: array<u32, 64>;

// The quadrants that `part` covers, one bit each.
fn quadrants_of(part: u32) -> u32 {
    return select((0x8421a5c3u >> (4u * (part - 1u))) & 15u, 15u, part == 0u);
}

fn cell_of(quadrant: u32) -> u32 {
    return 5u + 4u * (quadrant / 2u) + quadrant % 2u;
}

// The seed in the first reference of each list that is worth trying, for the band's macroblock `index`.
fn first_guess(index: i32) -> Sides {
    let worthwhile: u32 = briefs[bands[layer].first + index].flags;
    var sides: Sides = NO_SIDES;
    for (var list: u32 = 0u; list < 2u; list++) {
        for (var ref_idx: u32 = 0u; ref_idx < bands[layer].lengths[list]; ref_idx++) {
            let entry: u32 = LONGEST_LIST * list + ref_idx;
            if (worthwhile & bands[layer].entries[entry].bit) != 0u {
                sides = with_side(sides, list, ref_idx, seeds[bands[layer].entries[entry].first_seed + index]);
                break;
            }
        }
    }
    return sides;
}

// Fills a cell each, for the macroblock at `place` in a band of `size`.
fn load_cells(place: vec2<i32>, size: vec2<i32>) {
    if lane >= 14u {
        return;
    }
    let is_later: bool = lane >= LATER;
    let in_grid: vec2<i32> = vec2<i32>(i32(lane % 4u), i32(lane / 4u)) - 1;
    let cell: vec2<i32> = select(in_grid, select(vec2<i32>(0, 2), vec2<i32>(2, 0), lane == LATER), is_later);
    let at: vec2<i32> = place + (cell >> vec2<u32>(1u));
    let index: i32 = at.y * size.x + at.x;
    if any(vec2<u32>(at) >= vec2<u32>(size)) || (all(cell >= vec2<i32>(0)) && !is_later) {
        cells[lane] = UNAVAILABLE;
    } else if u32(at.x + 2 * at.y) % PHASES > turn {
        cells[lane] = first_guess(index);
    } else {
        cells[lane] = field[bands[layer].first + index][2 * (cell.y & 1) + (cell.x & 1)];
    }
}

// The partition A, B or C of `part`.
fn around(part: u32, which: u32) -> Sides {
    let covered: u32 = quadrants_of(part);
    let corner: u32 = cell_of(firstTrailingBit(covered));
    let top_right: u32 = corner - 3u + u32(part <= 2u);
    let c: u32 = select(top_right, corner - 5u, cells[top_right].indices == UNAVAILABLE.indices);
    return cells[select(corner - 1u - 3u * which, c, which == 2u)];
}

fn predict(part: u32, list: u32, ref_idx: u32) -> u32 {
    let a: Sides = around(part, 0u);
    let b: Sides = around(part, 1u);
    let c: Sides = around(part, 2u);
    let matches: u32 =
        u32(index_in(a, list) == ref_idx) + 2u * u32(index_in(b, list) == ref_idx) +
        4u * u32(index_in(c, list) == ref_idx);
    // Halves prefer B, A, A and C.
    let preferred: u32 = matches & (0x41120u >> (4u * min(part, 5u))) & 7u;
    let only: u32 = select(matches, preferred, preferred != 0u);
    if only == 2u {
        return mv_in(b, list);
    }
    if only == 4u {
        return mv_in(c, list);
    }
    if only == 1u || (b.indices == UNAVAILABLE.indices && c.indices == UNAVAILABLE.indices) {
        return mv_in(a, list);
    }
    let left: vec2<i32> = unpack_pair(mv_in(a, list));
    let top: vec2<i32> = unpack_pair(mv_in(b, list));
    return pack_pair(max(min(left, top), min(max(left, top), unpack_pair(mv_in(c, list)))));
}

// The motion of `quadrant` in a skipped macroblock, given the whole macroblock's predictors.
fn guess_skip(quadrant: u32) -> Sides {
    let a: Sides = around(0u, 0u);
    let b: Sides = around(0u, 1u);
    if !is_b() {
        let stopped: Sides = with_side(NO_SIDES, 0u, 0u, 0u);
        let stops: bool = same(a, stopped) || same(b, stopped) || same(a, UNAVAILABLE) || same(b, UNAVAILABLE);
        return with_side(NO_SIDES, 0u, 0u, select(predictors[0], 0u, stops));
    }
    let c: Sides = around(0u, 2u);
    let is_still: bool = ((brief.flags >> (24u + quadrant)) & 1u) != 0u;
    var sides: Sides = NO_SIDES;
    for (var list: u32 = 0u; list < 2u; list++) {
        let ref_idx: u32 = min(min(index_in(a, list), index_in(b, list)), index_in(c, list));
        if ref_idx < LONGEST_LIST {
            let mv: u32 = select(predictors[LONGEST_LIST * list + ref_idx], 0u, is_still && ref_idx == 0u);
            sides = with_side(sides, list, ref_idx, mv);
        }
    }
    sides.indices = select(sides.indices, 0u, sides.indices == NO_SIDES.indices);
    return sides;
}
