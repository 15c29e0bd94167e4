//! What is known of an input once it is open.

use std::path::PathBuf;

use super::source::Source;
use crate::api::Error;
use crate::geometry::Calibration;
use crate::io::{Container, FrameRange};
use crate::picture::{Size, VideoFormat};

pub struct Outlook {
    pub format: VideoFormat,
    pub sizes: Vec<Size>,
    /// With a depth range only where there are depth maps.
    pub calibrations: Vec<Option<Calibration>>,
    pub grid: Option<(usize, usize)>,
    /// The file of each view.
    pub paths: Vec<PathBuf>,
    pub length_hint: Option<u64>,
    /// Why a stream that tells of depth has none.
    pub lack_of_depth: Option<Error>,
    /// The kind of file, if it is one stream that our decoder reads.
    pub container: Option<Container>,
}

impl Outlook {
    /// Looks at the next frame of `source`, from which `range` is to be read.
    pub fn of(source: &mut Source, range: FrameRange) -> Result<Self, Error> {
        Ok(match source {
            Source::Rig { videos, .. } => Self {
                format: videos.format(),
                sizes: videos.sizes().to_vec(),
                calibrations: videos.calibrations().to_vec(),
                grid: videos.grid().map(|grid| (grid.columns, grid.rows)),
                paths: (0..videos.views()).map(|view| videos.path_of(view).to_owned()).collect(),
                length_hint: videos.length_hint(),
                lack_of_depth: None,
                container: None,
            },
            Source::Stream { reel, .. } => {
                let (mut frame, sizes) = reel.outlook()?;
                let has_range = frame.calibrations.iter().flatten().any(|known| known.depth_range.is_some());
                let lack_of_depth = reel.require_depth().err().filter(|_| has_range).map(Error::from);
                if lack_of_depth.is_some() {
                    frame.calibrations.iter_mut().flatten().for_each(|known| known.depth_range = None);
                }
                Self {
                    format: frame.format,
                    paths: vec![reel.path().to_owned(); sizes.len()],
                    sizes,
                    calibrations: frame.calibrations,
                    grid: frame.grid,
                    length_hint: reel.length_in(range),
                    lack_of_depth,
                    container: reel.is_decoded_here().then_some(reel.facts().container),
                }
            }
        })
    }
}
