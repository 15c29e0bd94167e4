// Rows of the macroblock and of its predictions: each lane has the row `lane % 8` of an 8x8 block.
// Twins: reference/propose/samples.rs and h264/inter/interpolated.rs.

// A block this far beyond an edge lies wholly in repeated samples.
const FARTHEST: i32 = 20;
const EVEN_BYTES: u32 = 0x00ff00ffu;

// Where this lane's row of `quadrant` starts in the picture.
fn row_start(quadrant: u32) -> vec2<i32> {
    return origin + vec2<i32>(vec2<u32>(8u * (quadrant % 2u), 8u * (quadrant / 2u) + lane % 8u));
}

// `at.x` is a multiple of 4.
fn source_row(at: vec2<i32>) -> Row {
    let word: i32 = address(bands[layer].luma, at) >> 2u;
    return Row(atlas[word], atlas[word + 1]);
}

fn atlas_row(at: i32) -> Row {
    let middle: u32 = atlas[(at >> 2u) + 1];
    return Row(funnel(atlas[at >> 2u], middle, at), funnel(middle, atlas[(at >> 2u) + 2], at));
}

// How far from a whole sample the one lies that is `halves` of a sample to its right and below it.
fn half_sample_offset(entry: u32, halves: vec2<i32>) -> i32 {
    let plane: i32 = (halves.x & 1) + 2 * (halves.y & 1);
    let within: i32 = (halves.x >> 1u) + (halves.y >> 1u) * bands[layer].strides.x;
    return plane * bands[layer].entries[entry].plane_bytes + within;
}

fn fetch_luma(entry: u32, mv: vec2<i32>, start: vec2<i32>) -> Row {
    let at: vec2<i32> = clamp(start + (mv >> vec2<u32>(2u)), vec2<i32>(-FARTHEST), bands[layer].luma.size + 3);
    let whole: i32 = bands[layer].entries[entry].luma + at.y * bands[layer].strides.x + at.x;
    // Diagonal positions lie between a horizontal and a vertical half sample.
    let quarters: vec2<i32> = mv & vec2<i32>(3);
    let is_diagonal: bool = (mv.x & mv.y & 1) != 0;
    let first: vec2<i32> = select(quarters >> vec2<u32>(1u), vec2<i32>(1, quarters.y - 1), is_diagonal);
    let second: vec2<i32> = quarters - first;
    let at_first: Row = atlas_row(whole + half_sample_offset(entry, first));
    return mean_up(at_first, atlas_row(whole + half_sample_offset(entry, second)));
}

// Four samples of Cb or Cr (8-270). Even and odd ones are weighed apart, two in a word.
fn fetch_chroma(entry: u32, mv: vec2<i32>, plane: u32, start: vec2<i32>) -> u32 {
    let at: vec2<i32> = clamp(start + (mv >> vec2<u32>(3u)), vec2<i32>(-FARTHEST / 2), bands[layer].cb.size);
    let eighths: vec2<u32> = vec2<u32>(mv & vec2<i32>(7));
    var sums: vec2<u32> = vec2<u32>(0x00200020u);
    for (var y: i32 = 0; y < 2; y++) {
        let first: i32 = bands[layer].entries[entry].chroma[plane] + (at.y + y) * bands[layer].strides.y + at.x;
        let high: u32 = atlas[(first >> 2u) + 1];
        let four: u32 = funnel(atlas[first >> 2u], high, first);
        let next: u32 = (four >> 8u) | ((high >> (8u * u32(first & 3))) << 24u);
        let left: vec2<u32> = vec2<u32>(four, next) & vec2<u32>(EVEN_BYTES);
        let right: vec2<u32> = vec2<u32>(next, next >> 8u) & vec2<u32>(EVEN_BYTES);
        sums += select(eighths.y, 8u - eighths.y, y == 0) * ((8u - eighths.x) * left + eighths.x * right);
    }
    let samples: vec2<u32> = (sums >> vec2<u32>(6u)) & vec2<u32>(EVEN_BYTES);
    return samples.x | (samples.y << 8u);
}

// Bi-prediction from two entries (8-273, 8-276). With the same one twice, it is prediction from that alone.
fn mix_sides(entries: vec2<u32>, plane: u32, first: u32, second: u32) -> u32 {
    let shift: u32 = bands[layer].weight_shift;
    if shift == 0u {
        return mean_up(Row(first), Row(second)).x;
    }
    let a: vec2<i32> = unpack_pair(bands[layer].entries[entries.x].weights[plane]);
    let b: vec2<i32> = unpack_pair(bands[layer].entries[entries.y].weights[plane]);
    let sum: vec4<i32> = a.x * unpack(first) + b.x * unpack(second) + (1 << (shift - 1u));
    return pack((sum >> vec4<u32>(shift)) + ((a.y + b.y + 1) >> 1u));
}

// The lists of the first and of the last side that is used.
fn lists_of(sides: Sides) -> vec2<u32> {
    return vec2<u32>(u32(!uses(sides, 0u)), u32(uses(sides, 1u)));
}

fn predict_luma(sides: Sides, start: vec2<i32>) -> Row {
    let lists: vec2<u32> = lists_of(sides);
    let entries: vec2<u32> = vec2<u32>(entry_of(sides, lists.x), entry_of(sides, lists.y));
    let first: Row = fetch_luma(entries.x, unpack_pair(mv_in(sides, lists.x)), start);
    var second: Row = first;
    if lists.x != lists.y {
        second = fetch_luma(entries.y, unpack_pair(sides.second), start);
    }
    return Row(mix_sides(entries, 0u, first.x, second.x), mix_sides(entries, 0u, first.y, second.y));
}

// The left or the right half of this lane's row of Cb or Cr.
fn predict_chroma(sides: Sides, plane: u32, half: u32) -> u32 {
    let start: vec2<i32> = origin / 2 + vec2<i32>(vec2<u32>(4u * half, lane % 8u));
    let lists: vec2<u32> = lists_of(sides);
    let entries: vec2<u32> = vec2<u32>(entry_of(sides, lists.x), entry_of(sides, lists.y));
    let first: u32 = fetch_chroma(entries.x, unpack_pair(mv_in(sides, lists.x)), plane, start);
    var second: u32 = first;
    if lists.x != lists.y {
        second = fetch_chroma(entries.y, unpack_pair(sides.second), plane, start);
    }
    return mix_sides(entries, 1u + plane, first, second);
}

fn source_chroma(plane: u32) -> Row {
    let at: i32 = address(bands[layer].cb, origin / 2 + vec2<i32>(0, i32(lane % 8u)));
    let word: i32 = (at + i32(plane) * bands[layer].chroma_bytes) >> 2u;
    return Row(chroma[word], chroma[word + 1]);
}

// Vertical, horizontal or DC prediction of the row at `start`, from the source's samples round its block.
fn predict_intra(mode: u32, start: vec2<i32>) -> Row {
    let corner: vec2<i32> = vec2<i32>(start.x, start.y & ~7);
    let top: Row = source_row(corner - vec2<i32>(0, 1));
    if mode == 0u {
        return top;
    }
    var value: u32 = source_row(start - vec2<i32>(4, 0)).x >> 24u;
    if mode == 2u {
        value = dot4U8Packed(top.x, 0x01010101u) + dot4U8Packed(top.y, 0x01010101u) + 8u;
        for (var y: i32 = 0; y < 8; y++) {
            value += source_row(corner + vec2<i32>(-4, y)).x >> 24u;
        }
        value /= 16u;
    }
    return Row(0x01010101u * value);
}
