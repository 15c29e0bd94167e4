//! The presets, as differences from medium.

use super::settings::{EncoderSettings, Method, Preset, RateControl, Search, Tune, Tuning};
use super::taste::Taste;
use crate::kernels::Pattern;

/// A margin or a threshold that everything is within.
const ANY: f32 = 1e9;

/// How hard each stage tries. A margin is a factor on the best cost so far, beyond which a rival is dropped.
#[derive(Clone, Debug)]
pub struct Effort {
    /// Switches off the early exits that have no margin here.
    pub exhaustive: bool,
    /// Whether a kernel finds and prices the predictions, and the host only chooses among them.
    pub offload: bool,
    /// The methods that are on.
    pub methods: Vec<Method>,
    /// The parameters of those methods.
    pub tuning: Tuning,
    /// What counts as distortion.
    pub taste: Taste,
    /// Whether the second eye's QPs follow its error, to keep that near the first's.
    pub evens_eyes: bool,
    /// Whether the look-ahead makes up for views of very different brightness.
    pub matches_exposure: bool,

    /// Earlier key pictures that a key picture may predict from.
    pub key_references: usize,
    /// Pictures on each side that a B picture may predict from.
    pub b_references: usize,
    /// Halvings of the look-ahead's step below a whole sample.
    pub estimate_refinements: u8,

    /// Whether the search kernel runs even if no method steers it.
    pub searches: bool,
    /// How it moves.
    pub pattern: Pattern,
    /// How far it may stray from its centre, in samples.
    pub range: u16,
    /// Whether the kernel refines to quarter samples.
    pub kernel_sub_sample: bool,
    /// The margin on the look-ahead's best cost within which a reference is searched.
    pub search_margin: f32,
    /// The look-ahead's cost, in quantiser steps, below which its vector is taken as it is.
    pub quiet_cost: f32,
    /// The look-ahead's cost, in quantiser steps, below which a macroblock is not divided into partitions.
    pub whole_cost: f32,
    /// The margin on the look-ahead's inter cost within which its intra cost must lie for intra modes to be tried.
    pub intra_estimate_margin: f32,
    /// Whether 8x8 partitions may be divided further.
    pub sub_8x8: bool,

    /// The distortion, in bits, below which skip is taken without a look at its residual.
    pub certain_skip: f32,
    /// The distortion, in bits, above which skip's prediction gets a residual only if its SATD earns it.
    pub hopeless_skip: f32,
    /// The cost, in bits, below which skip is taken if its residual comes to nothing.
    pub likely_skip: f32,
    /// By how many 16ths of a bit such a skip's SAD may exceed the kernel's best and still be taken.
    pub skip_slack: u32,
    /// References of each list that are refined for a partition.
    pub refined_references: usize,
    /// The margin on the best SAD of a list within which a further reference is refined.
    pub reference_margin: f32,
    /// The margin on the best SAD of both lists within which a list is refined at all.
    pub list_margin: f32,
    /// Quarter-sample moves after the first guess.
    pub refinement_moves: u8,
    /// Rounds of refining one side of a bi-prediction: for the whole macroblock, and for its parts.
    pub bi_passes: (usize, usize),
    /// How many of the divisions 16x8, 8x16 and 8x8 are tried.
    pub divisions: usize,
    /// The margin on the SAD of 16x16 within which a division is tried.
    pub division_margin: f32,
    /// Inter predictions whose true cost is worked out.
    pub contestants: usize,
    /// The margin on the best SATD within which an inter prediction's true cost is worked out.
    pub contest_margin: f32,
    /// Whether the winner is also tried with the 4x4 transform, if it has levels with the 8x8 one.
    pub small_transform: bool,
    /// Whether it is tried with the 4x4 transform even if the 8x8 one leaves no levels.
    pub small_transform_always: bool,
    /// Whether the winner's vectors are refined by true cost.
    pub polish: bool,

    /// How intra modes are tried in I pictures.
    pub intra: IntraEffort,
    /// And in the others where the look-ahead does not expect them to win, if that differs.
    pub intra_beside_inter: Option<IntraEffort>,
}

/// How hard intra decisions try.
#[derive(Clone, Copy, Debug)]
pub struct IntraEffort {
    /// The margin on the best inter SATD within which that of Intra 16x16 must lie for intra modes to be priced.
    pub margin: f32,
    /// The SATD, in 16ths of a bit, above which Intra 16x16 is not priced.
    pub roughest_16x16: Option<u32>,
    /// The margin on the best cost within which that of Intra 8x8 must lie for Intra 4x4 to be tried.
    pub margin_4x4: f32,
    /// Modes of a luma block, and of chroma, whose true cost is worked out.
    pub modes: (usize, usize),
    /// The margin on the best SATD within which a luma mode's true cost is worked out.
    pub mode_margin: f32,
}

impl Effort {
    /// The preset of `settings`, with their changes to it.
    pub fn new(settings: &EncoderSettings) -> Self {
        let mut effort = Self::of(settings.preset);
        effort.pattern = settings.search.map_or(effort.pattern, |search| match search {
            Search::Pyramid => Pattern::Seeded,
            Search::TestZone => Pattern::TestZone,
            Search::Diamond => Pattern::Diamond,
            Search::Full => Pattern::Full,
        });
        effort.range = settings.range.map_or(effort.range, |range| range as u16);
        let names_search = settings.search.is_some() || settings.range.is_some();
        effort.searches |= names_search;
        effort.methods.retain(|method| match method {
            // A search that is named is not replaced by a walk.
            Method::Homogeneity | Method::Pdv | Method::Smcc => !names_search,
            // Depth maps are sure to come only if they are coded.
            Method::Geometric => !names_search && settings.depth_qp.is_some(),
            _ => true,
        });
        effort.methods.extend(&settings.enable);
        if effort.uses(Method::Clcmvc) && !settings.disable.contains(&Method::Clcmvc) {
            effort.methods.extend([Method::Pdv, Method::Smcc, Method::Homogeneity]);
        }
        effort.methods.extend((settings.tune != Tune::Psnr).then_some(Method::EvenEyes));
        (effort.tuning, effort.taste) = (settings.tuning, Taste::of(settings.tune));
        let applies = |method: &Method| match method {
            Method::Propagation | Method::TemporalFilter => settings.propagates(),
            Method::EvenEyes => settings.views == 2 && settings.view_sizes.is_empty(),
            Method::Homogeneity => effort.searches && effort.pattern != Pattern::Seeded,
            // A synthesised view is made from all that a view may predict from.
            Method::Selective => {
                !settings.disable.contains(&Method::InterView) && !settings.enable.contains(&Method::Vsp)
            }
            _ => true,
        };
        effort.methods.retain(|method| applies(method) && !settings.disable.contains(method));
        // The black margins of a smaller view would pass for darkness.
        effort.matches_exposure = effort.uses(Method::Weights) && settings.view_sizes.is_empty();
        effort.evens_eyes = effort.uses(Method::EvenEyes);
        if matches!(settings.rate, RateControl::Qp(_)) {
            (effort.taste.masking, effort.evens_eyes) = (None, false);
        }
        effort
    }

    /// For a first pass: the same groups and QPs, with the quickest decisions.
    pub fn drafted(self) -> Self {
        let Self { mut methods, tuning, taste, evens_eyes, key_references, b_references, estimate_refinements, .. } =
            self;
        methods.retain(|method| {
            use Method::*;
            matches!(method, InterView | Propagation | Weights | SceneCut | EvenEyes | Selective)
        });
        Self {
            methods,
            tuning,
            taste: Taste { texture: 0.0, ..taste },
            evens_eyes,
            matches_exposure: self.matches_exposure,
            key_references,
            b_references,
            estimate_refinements,
            search_margin: 1.1,
            quiet_cost: ANY,
            whole_cost: ANY,
            intra_estimate_margin: 1.0,
            ..Self::of(Preset::Fast)
        }
    }

    /// For macroblocks that are known to be simple: with early exits, if it has none.
    pub fn eased(&self) -> Self {
        if self.exhaustive { Self { taste: self.taste, ..Self::of(Preset::Slow) } } else { self.clone() }
    }

    /// Whether `method` is on.
    pub fn uses(&self, method: Method) -> bool {
        self.methods.contains(&method)
    }

    /// Whether a method is on that goes by depth maps.
    pub fn is_guided_by_depth(&self) -> bool {
        self.uses(Method::Geometric) || self.uses(Method::Ivms)
    }

    /// Whether a method is on that plans a picture from how others were coded.
    pub fn learns_from_coded_pictures(&self) -> bool {
        [Method::Vsp, Method::Bayes, Method::NineNeighbours].into_iter().any(|method| self.uses(method))
    }

    fn of(preset: Preset) -> Self {
        let basic = [Method::InterView, Method::Propagation, Method::Weights, Method::SceneCut];
        let loops = [Method::Pdv, Method::Smcc];
        let medium = Self {
            exhaustive: false,
            offload: false,
            methods: [&basic[..], &[Method::TemporalFilter, Method::Selective]].concat(),
            tuning: Tuning::default(),
            taste: Taste::of(Tune::Psnr),
            evens_eyes: false,
            matches_exposure: false,
            key_references: 2,
            b_references: 1,
            estimate_refinements: 2,
            searches: true,
            pattern: Pattern::Seeded,
            range: 16,
            kernel_sub_sample: false,
            search_margin: 2.0,
            quiet_cost: 2.0,
            whole_cost: 4.0,
            intra_estimate_margin: 2.0,
            sub_8x8: false,
            certain_skip: 12.0,
            hopeless_skip: 150.0,
            likely_skip: 18.0,
            skip_slack: 64,
            refined_references: 2,
            reference_margin: 1.15,
            list_margin: 2.0,
            refinement_moves: 2,
            bi_passes: (2, 0),
            divisions: 2,
            division_margin: 1.05,
            contestants: 3,
            contest_margin: 1.15,
            small_transform: true,
            small_transform_always: false,
            polish: false,
            intra: IntraEffort { margin: 1.3, roughest_16x16: None, margin_4x4: 1.1, modes: (2, 2), mode_margin: 1.15 },
            intra_beside_inter: None,
        };
        match preset {
            Preset::Medium => medium,
            Preset::Fast => Self {
                methods: [&basic[..], &[Method::Selective]].concat(),
                key_references: 1,
                range: 8,
                search_margin: 1.4,
                quiet_cost: 4.0,
                whole_cost: 8.0,
                intra_estimate_margin: 1.2,
                likely_skip: 40.0,
                skip_slack: 160,
                estimate_refinements: 1,
                refined_references: 1,
                list_margin: 1.5,
                refinement_moves: 0,
                bi_passes: (0, 0),
                divisions: 1,
                division_margin: 0.92,
                contestants: 1,
                contest_margin: 1.05,
                small_transform: false,
                intra: IntraEffort { margin: 1.0, margin_4x4: 1.0, modes: (1, 1), ..medium.intra },
                ..medium
            },
            Preset::Slow => Self {
                methods: [&medium.methods[..], &loops, &[Method::Homogeneity, Method::Geometric]].concat(),
                key_references: 3,
                b_references: 2,
                pattern: Pattern::TestZone,
                range: 64,
                kernel_sub_sample: true,
                search_margin: 4.0,
                quiet_cost: 1.5,
                whole_cost: 2.0,
                intra_estimate_margin: 4.0,
                sub_8x8: true,
                certain_skip: 6.0,
                hopeless_skip: ANY,
                likely_skip: 15.0,
                skip_slack: 0,
                refined_references: 3,
                reference_margin: 1.3,
                list_margin: 3.0,
                bi_passes: (3, 2),
                divisions: 3,
                division_margin: 1.2,
                contestants: 5,
                contest_margin: 1.3,
                small_transform_always: true,
                polish: true,
                intra: IntraEffort { margin: 1.6, margin_4x4: 1.25, modes: (4, 4), mode_margin: 1.4, ..medium.intra },
                ..medium
            },
            Preset::Offload => {
                let intra = IntraEffort { roughest_16x16: Some(2500), margin_4x4: 1.04, ..medium.intra };
                let hurried =
                    IntraEffort { margin: 1.0, roughest_16x16: Some(1800), margin_4x4: 1.01, modes: (1, 1), ..intra };
                let methods = [&medium.methods[..], &loops].concat();
                Self { offload: true, methods, searches: false, intra, intra_beside_inter: Some(hurried), ..medium }
            }
            Preset::Exhaustive => Self {
                exhaustive: true,
                methods: [&basic[..], &[Method::TemporalFilter]].concat(),
                search_margin: ANY,
                quiet_cost: 0.0,
                whole_cost: 0.0,
                intra_estimate_margin: ANY,
                certain_skip: 0.0,
                refined_references: 8,
                reference_margin: ANY,
                list_margin: ANY,
                division_margin: ANY,
                contestants: 6,
                contest_margin: ANY,
                intra: IntraEffort { margin: ANY, modes: (9, 9), ..Self::of(Preset::Slow).intra },
                ..Self::of(Preset::Slow)
            },
        }
    }
}
