//! The WGSL entry points, and the structures that they share with the host.

use bytemuck::{Pod, Zeroable};

use super::constants::declarations;
use crate::kernels::reference::propose::effort::Effort;
use crate::kernels::tuning::replacement_shader;
use crate::kernels::warp::SourceGeometry;
use crate::kernels::{Match, Partitions, ProposeTask};
use crate::picture::Mv;

/// A shader entry point, and the source files that it needs.
#[derive(Clone, Copy)]
pub struct Shader {
    pub entry: &'static str,
    /// The name and the text of each file.
    files: &'static [(&'static str, &'static str)],
}

impl Shader {
    /// The text of the shader's files, each followed by the constants that it shares with Rust.
    pub fn source(&self) -> String {
        let text_of = |name: &str, text: &str| replacement_shader(name).unwrap_or_else(|| text.into());
        self.files.iter().map(|&(name, text)| text_of(name, text) + &declarations(name)).collect()
    }
}

/// Defines a constant for each entry point, from `samples.wgsl` and the files listed.
macro_rules! shaders {
    ($($name:ident = $entry:literal in $($file:literal),+;)*) => {
        $(pub const $name: Shader = Shader { entry: $entry, files: &[shaders!("samples"), $(shaders!($file)),+] };)*
        const ALL: &[Shader] = &[$($name),*];
    };
    ($file:literal) => {
        (concat!($file, ".wgsl"), include_str!(concat!("../../../shaders/", $file, ".wgsl")))
    };
}

shaders! {
    COPY = "copy" in "copy";
    HALVE = "halve" in "pyramid";
    SCAN = "scan" in "matching", "estimate";
    SCATTER = "scatter" in "scatter";
    DESCEND = "descend" in "matching", "estimate";
    SPREAD = "spread" in "matching", "estimate";
    FINISH = "finish" in "matching", "estimate";
    PAIR = "pair" in "pair";
    INTRA = "intra" in "matching", "intra";
    SEARCH_WALK = "search_walk" in "matching", "search_job", "search_walk";
    SEARCH_ZONE = "search_zone" in "matching", "search_job", "search_wide", "search_zone";
    SEARCH_FULL = "search_full" in "matching", "search_job", "search_wide", "search_full";
    INTERPOLATE = "interpolate" in "six_taps", "interpolate";
    PROPOSE = "propose" in "propose/task", "propose/neighbours", "propose/evaluator", "propose/cost",
        "propose/partition", "propose/rounds", "propose/macroblock", "propose/proposal";
    ALIGN = "align" in "matching", "six_taps", "blend";
    GATHER = "gather" in "matching", "six_taps", "blend";
    DEPTH_MEANS = "depth_means" in "bytes", "depth_means";
    CLEAR_Z_BUFFER = "clear_z_buffer" in "bytes", "synthesis";
    PROJECT = "project" in "bytes", "synthesis";
    RENDER = "render" in "bytes", "synthesis";
    RETOUCH = "retouch" in "bytes", "synthesis";
    REMAP = "remap" in "bytes", "remap";
    CENSUS = "census" in "bytes", "stereo", "semi_global";
    FOLLOW_PATHS = "follow_paths" in "bytes", "stereo", "semi_global";
    CHOOSE = "choose" in "bytes", "stereo", "semi_global";
    REMOVE_SPECKLES = "remove_speckles" in "bytes", "stereo", "semi_global";
    FILL_ROWS = "fill_rows" in "bytes", "stereo", "semi_global";
    WEIGHTED_MEDIAN = "weighted_median" in "bytes", "stereo", "semi_global";
    LINEARISE = "linearise" in "bytes", "stereo", "constrain";
    MEASURE = "measure" in "bytes", "stereo", "constrain";
    DUAL_STEP = "dual_step" in "bytes", "stereo", "constrain";
    PRIMAL_STEP = "primal_step" in "bytes", "stereo", "constrain";
}

/// Each entry point and its source, for other compilers to check.
pub fn shader_sources() -> impl Iterator<Item = (&'static str, String)> {
    ALL.iter().map(|shader| (shader.entry, shader.source()))
}

/// Defines structures whose twins of the same name are in WGSL, and a list of their layouts for the test.
macro_rules! structures {
    ($($name:ident { $($field:ident: $type:ty),* })*) => {
        $(
            #[derive(Clone, Copy, Pod, Zeroable)]
            #[repr(C)]
            pub struct $name { $(pub $field: $type),* }
        )*
        #[cfg(test)]
        const LAYOUTS: &[tests::Layout] = &[$(layout!($name: $($field),*)),*];
    };
}

#[cfg(test)]
macro_rules! layout {
    ($name:ident: $($field:ident),*) => {
        (stringify!($name), size_of::<$name>(), &[$(std::mem::offset_of!($name, $field)),*])
    };
}

structures! {
    Plane { origin: i32, stride: i32, size: [i32; 2] }
    Transfer { picture: u32, source: u32, destination: u32, words: u32 }
    HalveParameters { large: Plane, small: Plane, is_full_size: u32, padding: u32 }
    Matching { current: Plane, other: Plane, brightness: [i32; 2], blocks: [i32; 2] }
    LayerSearch { matching: Matching, range: [i32; 2], refinements: u32, first_tile: i32, layer: i32, first_row: i32 }
    Seed { place: u32, mv: Mv }
    Tiles { block: [u8; 64], prediction: [u8; 64] }
    PairParameters { first_tiles: [u32; 2], first_cost: u32, macroblocks: u32 }
    SearchParameters { matching: Matching, is_diamond: u32, lambda: u32, sub_sample: u32, padding: u32 }
    InterpolateParameters { full_sample: Plane, plane_bytes: i32, padding: i32 }
    Entry {
        luma: i32, plane_bytes: i32, chroma: [i32; 2], span: [i32; 2], bit: u32, first_seed: i32,
        weights: [[i16; 2]; 3], is_inter_view: u32
    }
    Band {
        luma: Plane, cb: Plane, strides: [i32; 2], min_mv: [i32; 2], max_mv: [i32; 2], list_lengths: [u32; 2],
        first_row: i32, rows: i32, first: i32, chroma_bytes: i32, chroma_cost_scale: u32, weight_shift: u32,
        efforts: [Effort; 2], entries: [[Entry; ProposeTask::LONGEST_LIST]; 2]
    }
    Counts { blocks: u32, inter_view_blocks: u32 }
    BlendParameters { matching: Matching, is_first: u32, is_last: u32, padding: [u32; 2] }
    Aligned { mv: u32, weight: u32, total: u32 }
    MeanParameters { size: [i32; 2], blocks: [i32; 2] }
    SynthesisParameters {
        sources: [SourceGeometry; 2], size: [i32; 2], half_size: [i32; 2],
        count: i32, layer: i32, edge_threshold: i32, padding: i32
    }
    WarpParameters { size: [i32; 2], nodes: [i32; 2], is_bicubic: u32, unused: u32 }
    JobResult { winners: [Match; Partitions::COUNT], compared: u32 }
}

#[cfg(test)]
mod tests {
    use naga::valid::{Capabilities, ValidationFlags, Validator};

    use super::*;
    use crate::kernels::reference::Stereo;
    use crate::kernels::reference::propose::effort::Refinement;
    use crate::kernels::warp::{Linear, Warp};
    use crate::kernels::{MbParameters, Proposal, SearchJob};

    /// A structure's name, size and field offsets.
    pub type Layout = (&'static str, usize, &'static [usize]);

    fn parse(shader: &Shader) -> naga::Module {
        naga::front::wgsl::parse_str(&shader.source())
            .unwrap_or_else(|e| panic!("{}", e.emit_to_string(&shader.source())))
    }

    #[test]
    fn every_shader_is_valid_without_optional_capabilities() {
        for shader in ALL {
            let module = parse(shader);
            if let Err(error) = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module) {
                panic!("{}", error.emit_to_string(&shader.source()));
            }
            assert!(module.entry_points.iter().any(|entry| entry.name == shader.entry), "{}", shader.entry);
        }
    }

    #[test]
    fn structures_have_the_same_layout_in_rust_and_wgsl() {
        let modules: Vec<_> = ALL.iter().map(parse).collect();
        let shared: [Layout; _] = [
            layout!(Linear: whole, fraction),
            layout!(Warp: x, y, w),
            layout!(SourceGeometry: forward, backward, farthest, step, weight, tolerance, along, padding),
            layout!(Stereo: size, small, halvings, lowest, count, brightness, nearer, pass_index, padding),
            layout!(MbParameters: cost_scale, references),
            layout!(Proposal: candidates_16x16, partitions, neighbour_matches),
            layout!(Refinement: rounds, min_cost, margins),
            layout!(
                Effort: early_exit, no_refinement, no_partitions, halves_margin, refine_16x16, refine_halves,
                refine_new_8x8, refine_known_8x8
            ),
            layout!(Match: mv, distortion),
            layout!(SearchJob: mb_x, reference, centre, range, seeds, early_exit_sad),
        ];
        for &(name, size, offsets) in LAYOUTS.iter().chain(&shared) {
            let mut types = modules.iter().flat_map(|module| module.types.iter());
            let twin = types.find(|(_, twin)| twin.name.as_deref() == Some(name)).expect(name).1;
            let naga::TypeInner::Struct { members, span } = &twin.inner else { panic!("{name} is no structure") };
            assert_eq!(*span as usize, size, "{name}");
            assert_eq!(members.iter().map(|member| member.offset as usize).collect::<Vec<_>>(), offsets, "{name}");
        }
    }
}
