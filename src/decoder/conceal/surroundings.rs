//! The pictures that a lost one can be made from.

use std::sync::Arc;

use super::Concealment;
use crate::decoder::store::StoredPicture;
use crate::decoder::synthesis::Synthesis;
use crate::decoder::views::{Place, Views};
use crate::geometry::{DepthRange, Transfer};
use crate::picture::Plane;

/// A picture that has been started.
#[derive(Clone)]
pub struct Known {
    pub picture: Arc<StoredPicture>,
    pub place: Place,
    pub is_lost: bool,
    /// Whether it was decoded ahead of its turn, from stand-ins for the pictures that it predicts from.
    pub is_draft: bool,
}

/// A picture of the same view, and how much earlier it is shown; negative for a later one.
pub struct Temporal {
    pub picture: Arc<StoredPicture>,
    pub span: i32,
}

/// A picture of the same instant.
pub struct Neighbour {
    pub view: usize,
    pub is_draft: bool,
    pub picture: Arc<StoredPicture>,
    /// Its view's pictures at the instants of [`Surroundings::temporal`], if it has them all.
    pub temporal: Vec<Arc<StoredPicture>>,
    /// From the lost view to this one.
    pub transfer: Option<Transfer>,
}

/// The lost picture's depth.
pub struct Depth {
    pub map: Arc<Plane>,
    pub range: DepthRange,
    /// As decoded, with its motion.
    pub picture: Arc<StoredPicture>,
    /// How many of that stream's units of time make one of ours.
    pub pace: i32,
}

pub struct Surroundings {
    pub method: Concealment,
    pub alpha: f32,
    /// Whether a rough picture will do.
    pub is_draft: bool,
    /// The span of one instant, in our streams.
    pub instant: u32,
    /// The nearest before and the nearest after, as far as there are any.
    pub temporal: Vec<Temporal>,
    /// The nearest on either side, nearer first.
    pub neighbours: Vec<Neighbour>,
    pub depth: Option<Depth>,
    pub synthesis: Option<Box<Synthesis>>,
}

impl Surroundings {
    /// Those of `place` among `known`, without depth.
    pub fn new(method: Concealment, alpha: f32, place: Place, views: &Views, known: &[Known]) -> Self {
        let own = known.iter().filter(|other| other.place.view == place.view);
        let instant = |other: &&Known| other.place.instant;
        let past = own.clone().filter(|other| instant(other) < place.instant).max_by_key(instant);
        let future = own.filter(|other| instant(other) > place.instant).min_by_key(instant);
        let nearest = || past.into_iter().chain(future);

        // A concealed neighbour has nothing to tell that this view's own frames do not.
        let is_of_use = |other: &&Known| instant(other) == place.instant && (!other.is_lost || past.is_none());
        let beside = known.iter().filter(is_of_use);
        let distance = |other: &&Known| other.place.view.abs_diff(place.view);
        let left = beside.clone().filter(|other| other.place.view < place.view).min_by_key(distance);
        let right = beside.filter(|other| other.place.view > place.view).min_by_key(distance);
        let mut sides: Vec<&Known> = left.into_iter().chain(right).collect();
        sides.sort_by_key(distance);

        let neighbour = |&Known { ref picture, place: Place { view, .. }, is_draft, .. }: &Known| {
            let at = |own: &Known| {
                let found = known.iter().find(|other| other.place.view == view && instant(other) == instant(&own));
                found.map(|other| Arc::clone(&other.picture))
            };
            let cameras = views.geometry.calibration(place.view).zip(views.geometry.calibration(view));
            Neighbour {
                view,
                is_draft,
                picture: Arc::clone(picture),
                temporal: nearest().map(at).collect::<Option<_>>().unwrap_or_default(),
                transfer: cameras.map(|(from, to)| Transfer::new(&from.camera, &to.camera)),
            }
        };
        let temporal = |other: &Known| Temporal {
            picture: Arc::clone(&other.picture),
            span: (place.instant - other.place.instant).clamp(-1024, 1024) as i32,
        };
        let (temporal, neighbours) = (nearest().map(temporal).collect(), sides.into_iter().map(neighbour).collect());
        Self {
            method,
            alpha,
            is_draft: false,
            instant: if views.alternate() { 1 } else { 2 },
            temporal,
            neighbours,
            depth: None,
            synthesis: None,
        }
    }
}
