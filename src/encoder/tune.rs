//! Overrides of constants from the environment, for tuning.

macro_rules! tune {
    ($name:literal, $default:expr) => {{
        static VALUE: std::sync::LazyLock<f32> =
            std::sync::LazyLock::new(|| $crate::encoder::tune::get($name).unwrap_or($default));
        *VALUE
    }};
}

pub fn get(name: &str) -> Option<f32> {
    std::env::var("TUNE")
        .ok()?
        .split(',')
        .filter_map(|pair| pair.split_once('='))
        .rfind(|pair| pair.0 == name)?
        .1
        .parse()
        .ok()
}

pub fn apply(effort: &mut super::preset::Effort) {
    macro_rules! numbers { ($($field:ident)*) => { $(if let Some(v) = get(stringify!($field)) { effort.$field = v as _; })* } }
    macro_rules! flags { ($($field:ident)*) => { $(if let Some(v) = get(stringify!($field)) { effort.$field = v != 0.0; })* } }
    numbers!(key_references b_references estimate_refinements range search_margin quiet_cost whole_cost intra_estimate_margin certain_skip hopeless_skip likely_skip skip_slack refined_references reference_margin list_margin refinement_moves divisions division_margin contestants contest_margin intra_margin intra_4x4_margin intra_modes intra_mode_margin);
    flags!(kernel_sub_sample sub_8x8 small_transform small_transform_always polish);
    if let Some(v) = get("bi0") {
        effort.bi_passes.0 = v as _;
    }
    if let Some(v) = get("bi1") {
        effort.bi_passes.1 = v as _;
    }
}
