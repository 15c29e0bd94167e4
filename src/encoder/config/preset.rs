//! The speed presets, written as differences from medium.

use super::settings::{EncoderSettings, Method, Preset, RateControl, Search, Tune, Tuning};
use super::tune::TuneParameters;
use crate::kernels::Pattern;

/// A margin or threshold so large that nothing exceeds it.
const UNLIMITED: f32 = 1e9;

/// The analysis parameters that a preset and the settings resolve to.
///
/// A *margin* is a factor on the best cost so far; a candidate that costs more is dropped. Larger margins trade speed
/// for compression. Distortion "in bits" is squared error divided by λ.
#[derive(Clone, Debug)]
pub struct Effort {
    /// Whether to disable the early exits that no margin here controls.
    pub exhaustive: bool,
    /// Whether motion estimation and mode costs run in the propose kernel, so that the host only chooses among its
    /// candidates.
    pub offload: bool,
    /// The enabled methods.
    pub methods: Vec<Method>,
    /// The parameters of individual methods.
    pub tuning: Tuning,
    /// The adaptive quantisation, psy-RD and MB-tree parameters of the tune.
    pub tune_parameters: TuneParameters,
    /// Whether the second eye's QPs are adjusted to keep its error near the first eye's.
    pub balances_eyes: bool,
    /// Whether the look-ahead compensates for large differences in brightness between views.
    pub matches_exposure: bool,
    /// Whether a macroblock may take the QP that it had in the input.
    pub takes_hinted_qp: bool,
    /// The most by which a macroblock's QP may exceed its QP in the input for the input's motion to replace the search.
    pub trusted_hint_qp_rise: Option<f32>,

    /// The number of earlier anchors that an anchor may predict from.
    pub anchor_references: usize,
    /// The number of references that a B-frame may have in each temporal direction.
    pub b_references: usize,
    /// The number of sub-sample refinements in the look-ahead's motion estimation. Each halves the step.
    pub estimate_refinements: u8,

    /// Whether the search kernel runs even if no method steers it.
    pub searches: bool,
    /// The search kernel's pattern.
    pub pattern: Pattern,
    /// The motion search range, in luma samples from the search centre.
    pub range: u16,
    /// Whether the search kernel refines vectors to quarter samples.
    pub kernel_sub_sample: bool,
    /// Whether the search kernel refines vectors to quarter samples when the input has a cadence and no hints. Finding
    /// the earlier encoder's vector exactly saves most there.
    pub sub_sample_with_cadence: bool,
    /// The margin on the look-ahead's best cost within which a reference is searched.
    pub search_margin: f32,
    /// The look-ahead cost, in quantiser steps, below which the look-ahead's vector is used without a search.
    pub no_search_cost: f32,
    /// The look-ahead cost, in quantiser steps, below which only the 16x16 partition is tried.
    pub no_partition_cost: f32,
    /// The margin on the look-ahead's inter cost within which its intra cost must lie for intra modes to be tried.
    pub intra_estimate_margin: f32,
    /// Whether the sub-macroblock partitions 8x4, 4x8 and 4x4 are tried.
    pub sub_8x8: bool,

    /// The distortion, in bits, below which skip is chosen without coding its residual.
    pub early_skip_distortion: f32,
    /// The distortion, in bits, above which the skip prediction is tried with a residual only if its SATD is
    /// competitive.
    pub skip_residual_limit: f32,
    /// The RD cost, in bits, below which skip is chosen at once if its residual quantises to zero.
    pub early_skip_cost: f32,
    /// How far the SAD of a skip without residual may exceed the search kernel's best SAD and still end mode decision,
    /// in sixteenths of a bit.
    pub skip_slack: u32,
    /// The factor on the search kernel's best SAD in that comparison. It is below 1 where the kernel stops at full
    /// samples, since refinement and bi-prediction then gain much more.
    pub searched_sad_factor: f32,
    /// The number of references in each list whose vectors are refined for a partition.
    pub refined_references: usize,
    /// The margin on the best SAD of a list within which a further reference is refined.
    pub reference_margin: f32,
    /// The margin on the best SAD of both lists within which a list is refined at all.
    pub list_margin: f32,
    /// The most diamond iterations of quarter-sample refinement after the first estimate.
    pub refinement_moves: u8,
    /// The passes of bi-prediction refinement, each on one list: for 16x16, and for smaller partitions.
    pub bi_passes: (usize, usize),
    /// How many of the partition modes 16x8, 8x16 and 8x8 are tried.
    pub partition_modes: usize,
    /// The margin on the SAD of 16x16 within which another partition mode is tried.
    pub partition_margin: f32,
    /// The most inter candidates whose RD cost is computed.
    pub rd_candidates: usize,
    /// The margin on the best SATD within which an inter candidate's RD cost is computed.
    pub rd_margin: f32,
    /// Whether the best inter mode is also tried with the 4x4 transform if the 8x8 transform leaves coefficients.
    pub transform_4x4: bool,
    /// Whether the best inter mode is tried with the 4x4 transform even if the 8x8 transform leaves no coefficients.
    pub transform_4x4_always: bool,
    /// Whether the best mode's motion vectors are refined by RD cost.
    pub rd_refine: bool,

    /// The intra analysis parameters for I pictures, and for other pictures where `fast_intra` does not apply.
    pub intra: IntraEffort,
    /// Faster intra parameters for macroblocks of P and B pictures where the look-ahead does not expect intra to win.
    pub fast_intra: Option<IntraEffort>,
}

/// The parameters of intra mode decision. A margin is a factor on the best cost so far.
#[derive(Clone, Copy, Debug)]
pub struct IntraEffort {
    /// The margin on the best inter SATD within which the Intra 16x16 SATD must lie for intra RD costs to be computed.
    pub margin: f32,
    /// The SATD, in sixteenths of a bit, above which the RD cost of Intra 16x16 is not computed.
    pub max_satd_16x16: Option<u32>,
    /// The margin on the best RD cost within which the cost of Intra 8x8 must lie for Intra 4x4 to be tried.
    pub margin_4x4: f32,
    /// The number of prediction modes whose RD cost is computed: for a luma block, and for chroma.
    pub modes: (usize, usize),
    /// The margin on the best SATD within which a luma mode's RD cost is computed.
    pub mode_margin: f32,
}

impl Effort {
    /// Resolves the preset of `settings` and applies their overrides.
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
            // These methods must not replace a search that the user chose with a local one.
            Method::Homogeneity | Method::Pdv | Method::Smcc => !names_search,
            // Depth maps are only guaranteed to be pushed if they are coded.
            Method::Geometric => !names_search && settings.depth_qp.is_some(),
            _ => true,
        });
        effort.methods.retain(|&method| method != Method::TemporalFilter || settings.tune != Tune::Grain);
        effort.methods.extend(&settings.enable);
        if effort.uses(Method::Clcmvc) && !settings.disable.contains(&Method::Clcmvc) {
            effort.methods.extend([Method::Pdv, Method::Smcc, Method::Homogeneity]);
        }
        effort.methods.extend((settings.tune != Tune::Psnr).then_some(Method::EvenEyes));
        effort.tuning = settings.tuning;
        effort.tune_parameters = TuneParameters::of(settings.tune);
        let applies = |method: &Method| match method {
            Method::Propagation | Method::TemporalFilter => settings.uses_mbtree(),
            Method::EvenEyes => settings.views == 2 && settings.view_sizes.is_empty(),
            Method::Cadence => settings.gop.is_none() && !settings.bluray,
            Method::Homogeneity => effort.searches && effort.pattern != Pattern::Seeded,
            // A synthesised view is made from all of a view's inter-view references, so none may be dropped.
            Method::Selective => {
                !settings.disable.contains(&Method::InterView) && !settings.enable.contains(&Method::Vsp)
            }
            _ => true,
        };
        effort.methods.retain(|method| applies(method) && !settings.disable.contains(method));
        // The black padding of a smaller view would be mistaken for a darker exposure.
        effort.matches_exposure = effort.uses(Method::Weights) && settings.view_sizes.is_empty();
        effort.balances_eyes = effort.uses(Method::EvenEyes);
        if matches!(settings.rate, RateControl::Qp(_)) {
            effort.tune_parameters.aq = None;
            effort.balances_eyes = false;
            effort.takes_hinted_qp = false;
        }
        effort
    }

    /// The parameters for a first pass: mini-GOPs and QPs stay the same, and mode decision is as fast as possible.
    pub fn for_first_pass(self) -> Self {
        let Self {
            mut methods,
            tuning,
            tune_parameters,
            balances_eyes,
            anchor_references,
            b_references,
            estimate_refinements,
            ..
        } = self;
        methods.retain(|method| {
            use Method::*;
            matches!(method, InterView | Propagation | Weights | SceneCut | Cadence | Hints | EvenEyes | Selective)
        });
        Self {
            methods,
            tuning,
            tune_parameters: tune_parameters.without_psy_rd(),
            balances_eyes,
            matches_exposure: self.matches_exposure,
            anchor_references,
            b_references,
            estimate_refinements,
            search_margin: 1.1,
            no_search_cost: UNLIMITED,
            no_partition_cost: UNLIMITED,
            intra_estimate_margin: 1.0,
            ..Self::of(Preset::Fast)
        }
    }

    /// The parameters for macroblocks that are known to be simple: `exhaustive` falls back to `slow`, which has early
    /// exits, and other presets are unchanged.
    pub fn with_early_exits(&self) -> Self {
        if self.exhaustive {
            Self { tune_parameters: self.tune_parameters, ..Self::of(Preset::Slow) }
        } else {
            self.clone()
        }
    }

    /// Whether `method` is on.
    pub fn uses(&self, method: Method) -> bool {
        self.methods.contains(&method)
    }

    /// Whether any enabled method uses depth maps to guide the search.
    pub fn is_guided_by_depth(&self) -> bool {
        self.uses(Method::Geometric) || self.uses(Method::Ivms)
    }

    /// Whether any enabled method plans a picture from the coding results of other pictures.
    pub fn learns_from_coded_pictures(&self) -> bool {
        [Method::Vsp, Method::Bayes, Method::NineNeighbours].into_iter().any(|method| self.uses(method))
    }

    fn of(preset: Preset) -> Self {
        let basic = [Method::InterView, Method::Propagation, Method::Weights, Method::SceneCut, Method::Cadence];
        let loop_methods = [Method::Pdv, Method::Smcc];
        let medium = Self {
            exhaustive: false,
            offload: false,
            methods: [&basic[..], &[Method::TemporalFilter, Method::Selective, Method::Hints]].concat(),
            tuning: Tuning::default(),
            tune_parameters: TuneParameters::of(Tune::Psnr),
            balances_eyes: false,
            matches_exposure: false,
            takes_hinted_qp: true,
            trusted_hint_qp_rise: Some(3.0),
            anchor_references: 2,
            b_references: 1,
            estimate_refinements: 2,
            searches: true,
            pattern: Pattern::Seeded,
            range: 16,
            kernel_sub_sample: false,
            sub_sample_with_cadence: true,
            search_margin: 3.0,
            no_search_cost: 2.0,
            no_partition_cost: 4.0,
            intra_estimate_margin: 2.0,
            sub_8x8: false,
            early_skip_distortion: 12.0,
            skip_residual_limit: 150.0,
            early_skip_cost: 18.0,
            skip_slack: 64,
            searched_sad_factor: 0.5,
            refined_references: 2,
            reference_margin: 1.15,
            list_margin: 4.0,
            refinement_moves: 2,
            bi_passes: (2, 0),
            partition_modes: 2,
            partition_margin: 1.05,
            rd_candidates: 3,
            rd_margin: 1.15,
            transform_4x4: true,
            transform_4x4_always: false,
            rd_refine: false,
            intra: IntraEffort { margin: 1.3, max_satd_16x16: None, margin_4x4: 1.1, modes: (2, 2), mode_margin: 1.15 },
            fast_intra: None,
        };
        match preset {
            Preset::Medium => medium,
            Preset::Fast => Self {
                methods: [&basic[..], &[Method::Selective, Method::Hints]].concat(),
                anchor_references: 1,
                range: 8,
                sub_sample_with_cadence: false,
                search_margin: 1.4,
                no_search_cost: 4.0,
                no_partition_cost: 8.0,
                intra_estimate_margin: 1.2,
                early_skip_cost: 40.0,
                skip_slack: 160,
                searched_sad_factor: 1.0,
                estimate_refinements: 1,
                refined_references: 1,
                list_margin: 1.5,
                refinement_moves: 0,
                bi_passes: (0, 0),
                partition_modes: 1,
                partition_margin: 0.92,
                rd_candidates: 1,
                rd_margin: 1.05,
                transform_4x4: false,
                intra: IntraEffort { margin: 1.0, margin_4x4: 1.0, modes: (1, 1), ..medium.intra },
                ..medium
            },
            Preset::Slow => Self {
                methods: [&medium.methods[..], &loop_methods, &[Method::Homogeneity, Method::Geometric]].concat(),
                trusted_hint_qp_rise: None,
                anchor_references: 3,
                b_references: 2,
                pattern: Pattern::TestZone,
                range: 64,
                kernel_sub_sample: true,
                search_margin: 4.0,
                no_search_cost: 1.5,
                no_partition_cost: 2.0,
                intra_estimate_margin: 4.0,
                sub_8x8: true,
                early_skip_distortion: 6.0,
                skip_residual_limit: UNLIMITED,
                early_skip_cost: 15.0,
                skip_slack: 0,
                searched_sad_factor: 1.0,
                refined_references: 3,
                reference_margin: 1.3,
                bi_passes: (3, 2),
                partition_modes: 3,
                partition_margin: 1.2,
                rd_candidates: 5,
                rd_margin: 1.3,
                transform_4x4_always: true,
                rd_refine: true,
                intra: IntraEffort { margin: 1.6, margin_4x4: 1.25, modes: (4, 4), mode_margin: 1.4, ..medium.intra },
                ..medium
            },
            Preset::Offload => {
                let intra = IntraEffort { max_satd_16x16: Some(2500), margin_4x4: 1.04, ..medium.intra };
                let fast_intra =
                    IntraEffort { margin: 1.0, max_satd_16x16: Some(1800), margin_4x4: 1.01, modes: (1, 1), ..intra };
                let methods = [&medium.methods[..], &loop_methods].concat();
                Self {
                    offload: true,
                    methods,
                    trusted_hint_qp_rise: None,
                    searches: false,
                    search_margin: 2.0,
                    intra,
                    fast_intra: Some(fast_intra),
                    ..medium
                }
            }
            Preset::Exhaustive => Self {
                exhaustive: true,
                methods: [&basic[..], &[Method::TemporalFilter]].concat(),
                search_margin: UNLIMITED,
                no_search_cost: 0.0,
                no_partition_cost: 0.0,
                intra_estimate_margin: UNLIMITED,
                early_skip_distortion: 0.0,
                refined_references: 8,
                reference_margin: UNLIMITED,
                list_margin: UNLIMITED,
                partition_margin: UNLIMITED,
                rd_candidates: 6,
                rd_margin: UNLIMITED,
                intra: IntraEffort { margin: UNLIMITED, modes: (9, 9), ..Self::of(Preset::Slow).intra },
                ..Self::of(Preset::Slow)
            },
        }
    }
}
