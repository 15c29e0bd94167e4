//! Decoded depth, as synthesis, concealment and output take it.

use std::sync::Arc;

use super::store::StoredPicture;
use crate::picture::Plane;

/// The depth maps of one instant, for the views that have any.
pub type DepthMaps = Vec<Option<DepthMap>>;

#[derive(Clone)]
pub struct DepthMap {
    pub plane: Arc<Plane>,
    /// As decoded: concealment borrows its motion.
    pub picture: Arc<StoredPicture>,
    /// Whether its stream has alternate frames.
    pub is_alternate: bool,
}
