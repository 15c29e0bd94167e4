//! Several views in one video, as 3D players and displays take them.

use polyview::{FrameRate, Picture, Plane, Size, VideoFormat};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Layout {
    /// Side by side
    Sbs,
    /// Side by side, each at half its width
    HalfSbs,
    /// Top and bottom
    Tab,
    /// One after the other, at a multiple of the frame rate
    Frames,
}

impl Layout {
    /// The frames that show the `views` of one instant, and their format.
    pub fn pack(self, mut views: Vec<Picture>, mut format: VideoFormat) -> (Vec<Picture>, VideoFormat) {
        if self == Self::Frames {
            let (rate, count) = (format.frame_rate, views.len() as u32);
            let faster =
                rate.numerator().checked_mul(count).and_then(|frames| FrameRate::new(frames, rate.denominator()));
            format.frame_rate = faster.unwrap_or(rate);
            return (views, format);
        }
        if self == Self::HalfSbs {
            views = views.iter().map(halved).collect();
        }
        if views.len() > 1 {
            views = vec![joined(&views, self == Self::Tab)];
        }
        format.size = views[0].size();
        (views, format)
    }
}

/// Joins the views in a column or a row. An odd side is made even by repeating its edge, so that chroma stays aligned.
fn joined(views: &[Picture], in_column: bool) -> Picture {
    let Size { width, height } = views[0].size();
    let planes = [0, 1, 2].map(|index| {
        let own = views[0].planes()[index].size();
        let mut samples = Vec::with_capacity(views.len() * (own.width + 1) * (own.height + 1));
        let size = if in_column {
            let rows = if index == 0 { height.next_multiple_of(2) } else { own.height };
            for plane in views.iter().map(|view| &view.planes()[index]) {
                (0..rows).for_each(|y| samples.extend_from_slice(plane.row(y.min(own.height - 1))));
            }
            Size::new(own.width, rows * views.len())
        } else {
            let columns = if index == 0 { width.next_multiple_of(2) } else { own.width };
            for row in (0..own.height).flat_map(|y| views.iter().map(move |view| view.planes()[index].row(y))) {
                samples.extend_from_slice(row);
                samples.extend((columns > own.width).then(|| row[own.width - 1]));
            }
            Size::new(columns * views.len(), own.height)
        };
        Plane::from_samples(size, samples).expect("as many samples as the size has")
    });
    Picture::from_planes(planes).expect("even sides keep chroma at half the size")
}

/// Halves the width with a [1 3 3 1] filter.
fn halved(view: &Picture) -> Picture {
    let planes = view.planes().each_ref().map(|plane| {
        let size = Size::new(plane.size().width.div_ceil(2), plane.size().height);
        let (mut samples, mut padded) = (Vec::with_capacity(size.area()), Vec::new());
        for row in (0..size.height).map(|y| plane.row(y)) {
            padded.clear();
            padded.push(row[0]);
            padded.extend_from_slice(row);
            padded.resize(2 * size.width + 2, row[row.len() - 1]);
            let pairs = padded.as_chunks::<2>().0;
            samples.extend(pairs.iter().zip(&pairs[1..]).map(|(&[a, b], &[c, d])| {
                ((u16::from(a) + 3 * (u16::from(b) + u16::from(c)) + u16::from(d) + 4) >> 3) as u8
            }));
        }
        Plane::from_samples(size, samples).expect("as many samples as the size has")
    });
    Picture::from_planes(planes).expect("halving and rounding up commute")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packed_luma(layout: Layout) -> (Vec<Vec<u8>>, VideoFormat) {
        let size = Size::new(3, 1);
        let views =
            [[0, 80, 160], [8, 8, 8]].map(|row| Picture::from_luma(Plane::from_samples(size, row.into()).unwrap()));
        let (frames, format) = layout.pack(views.into(), VideoFormat::new(size, FrameRate::default()));
        assert!(frames.iter().all(|frame| frame.size() == format.size));
        (frames.iter().map(|frame| frame.luma().samples().to_vec()).collect(), format)
    }

    #[test]
    fn odd_views_are_packed_in_every_layout() {
        assert_eq!(packed_luma(Layout::Sbs).0, [[0, 80, 160, 160, 8, 8, 8, 8]]);
        assert_eq!(packed_luma(Layout::HalfSbs).0, [[50, 150, 8, 8]]);
        assert_eq!(packed_luma(Layout::Tab).0, [[0, 80, 160, 0, 80, 160, 8, 8, 8, 8, 8, 8]]);
        let (frames, format) = packed_luma(Layout::Frames);
        assert_eq!((frames.len(), format.frame_rate.numerator()), (2, 50));
    }
}
