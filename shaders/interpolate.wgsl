// The half samples of references (8.4.2.2.1). Twin: `half_sample_row` in h264/inter/plain.rs.

// Rows of a reference's luma. The planes of half samples to the right, below and diagonal follow it, each as large.
struct Interpolating {
    // Its size is that of the area to interpolate, whose origin is a multiple of 4.
    whole: Plane,
    plane_bytes: i32,
    padding: i32,
}

@group(0) @binding(0) var<storage, read> layers: array<Interpolating>;
@group(0) @binding(1) var<storage, read_write> atlas: array<u32>;

const TAPS: array<i32, 6> = array<i32, 6>(1, -5, 20, 20, -5, 1);

// Twelve values in a row, of which the middle four are this lane's.
struct Span {
    left: vec4<i32>,
    own: vec4<i32>,
    right: vec4<i32>,
}

fn span_at(word: i32) -> Span {
    return Span(unpack(atlas[word - 1]), unpack(atlas[word]), unpack(atlas[word + 1]));
}

fn filter_across(span: Span) -> vec4<i32> {
    let outer: vec4<i32> = vec4<i32>(span.left.zw, span.own.xy) + vec4<i32>(span.own.w, span.right.xyz);
    let middle: vec4<i32> = vec4<i32>(span.left.w, span.own.xyz) + vec4<i32>(span.own.zw, span.right.xy);
    return outer - 5 * middle + 20 * (span.own + vec4<i32>(span.own.yzw, span.right.x));
}

@compute @workgroup_size(16, 4)
fn interpolate(@builtin(global_invocation_id) id: vec3<u32>) {
    let layer: Interpolating = layers[id.z];
    let at: vec2<i32> = vec2<i32>(id.xy) * vec2<i32>(4, 1);
    if any(at >= layer.whole.size) {
        return;
    }
    let word: i32 = address(layer.whole, at) >> 2u;
    var down: Span;
    for (var tap: i32 = 0; tap < 6; tap++) {
        let row: Span = span_at(word + (tap - 2) * (layer.whole.stride >> 2u));
        let weight: i32 = TAPS[tap];
        down = Span(down.left + weight * row.left, down.own + weight * row.own, down.right + weight * row.right);
    }
    let plane: i32 = layer.plane_bytes >> 2u;
    atlas[word + plane] = pack((filter_across(span_at(word)) + 16) >> vec4<u32>(5u));
    atlas[word + 2 * plane] = pack((down.own + 16) >> vec4<u32>(5u));
    atlas[word + 3 * plane] = pack((filter_across(down) + 512) >> vec4<u32>(10u));
}
