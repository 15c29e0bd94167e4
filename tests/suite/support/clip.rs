//! Seeded multi-view clips with motion, parallax, occlusion, flat areas and noise.

use std::path::{Path, PathBuf};

use polyview::internal::Scene;
use polyview::internal::io::VideoFiles;
use polyview::{Calibration, ExportSettings, Exporter, Frame, FrameRate, Picture, Plane, Reader, Size, VideoFormat};

use super::needs;

/// A clip in memory.
pub struct Clip {
    pub format: VideoFormat,
    /// The views of each frame.
    pub frames: Vec<Vec<Picture>>,
}

impl Clip {
    /// Textured rectangles that slide over a background, each at its own speed and disparity.
    pub fn new(seed: u64, size: Size, views: usize, frames: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let layers: Vec<Layer> = (0..5).map(|layer_index| Layer::new(&mut random, size, layer_index)).collect();
        let mut picture = |frame: usize, view: usize| {
            let planes = [(0, size, 1.0), (1, size.chroma(), 2.0), (2, size.chroma(), 2.0)];
            Picture::from_planes(planes.map(|(plane, size, scale)| {
                Plane::from_fn(size, |x, y| {
                    let at = [x as f32 * scale, y as f32 * scale];
                    let seen = layers.iter().rev().find_map(|layer| layer.sample(at, plane, frame, view));
                    (seen.expect("the background is endless") + 2.0 * view as f32 + 3.0 * random.f32()) as u8
                })
            }))
            .unwrap()
        };
        let frames = (0..frames).map(|frame| (0..views).map(|view| picture(frame, view)).collect()).collect();
        Self { format: VideoFormat::new(size, FrameRate::default()), frames }
    }

    /// Loads the first `frames` frames of one `set` of the test footage, if it is available.
    pub fn footage(set: &str, frames: u64) -> Option<Self> {
        let mut reader = Reader::open(needs::data(&format!("{set}/rig.toml"))?).unwrap();
        reader.ignore_depth();
        let format = reader.format();
        let frames = reader.take(frames as usize).map(|frame| frame.unwrap().views.into_iter().flatten().collect());
        Some(Self { format, frames: frames.collect() })
    }

    /// The frames of one view.
    pub fn view(&self, view: usize) -> Vec<Picture> {
        self.frames.iter().map(|views| views[view].clone()).collect()
    }

    /// Writes `cam0.y4m`, `cam1.y4m` and so on into `folder`, and returns their paths.
    pub fn write(&self, folder: &Path) -> Vec<PathBuf> {
        let mut files = VideoFiles::create(folder, "cam", &[]).unwrap();
        for (view, picture) in self.frames.iter().flat_map(|views| views.iter().enumerate()) {
            files.write(view, &self.format, picture).unwrap();
        }
        let paths = (0..self.frames[0].len()).map(|view| folder.join(files.name(view))).collect();
        files.commit().unwrap();
        paths
    }
}

struct Layer {
    centre: [f32; 2],
    half_size: [f32; 2],
    velocity: [f32; 2],
    disparity: f32,
    /// The spacing of the texture's random values, in pixels.
    grain: f32,
    contrast: f32,
    texture: [[u8; 32]; 32],
}

impl Layer {
    fn new(random: &mut fastrand::Rng, size: Size, layer_index: u8) -> Self {
        let sides = [size.width as f32, size.height as f32];
        let extent = if layer_index == 0 { f32::INFINITY } else { 0.3 };
        Self {
            centre: sides.map(|side| side * random.f32()),
            half_size: sides.map(|side| side * extent * (0.3 + 0.7 * random.f32())),
            velocity: [8.0, 4.0].map(|span| span * (random.f32() - 0.5)),
            disparity: 2.0 * (f32::from(layer_index) + random.f32()),
            grain: 2.0 + 7.0 * random.f32(),
            contrast: [0.6, 1.2, 0.02, 0.3, 0.9][usize::from(layer_index)],
            texture: std::array::from_fn(|_| std::array::from_fn(|_| random.u8(..))),
        }
    }

    fn sample(&self, at: [f32; 2], plane: usize, frame: usize, view: usize) -> Option<f32> {
        let parallax = [self.disparity * view as f32, 0.0];
        let own = [0, 1].map(|axis| at[axis] + parallax[axis] - self.centre[axis] - self.velocity[axis] * frame as f32);
        if own[0].abs() > self.half_size[0] || own[1].abs() > self.half_size[1] {
            return None;
        }
        let [u, v] = own.map(|distance| distance / self.grain + 4096.0 + 11.0 * plane as f32);
        let value = |i: usize, j: usize| f32::from(self.texture[(v as usize + j) % 32][(u as usize + i) % 32]);
        let row = |j| value(0, j) + (value(1, j) - value(0, j)) * u.fract();
        let contrast = if plane == 0 { self.contrast } else { self.contrast / 3.0 };
        Some(128.0 + contrast * (row(0) + (row(1) - row(0)) * v.fract() - 128.0))
    }
}

/// Writes a rig of the demo's scene into `folder`, with cameras and depth.
pub fn export_scene(folder: &Path, size: Size, views: usize, frames: usize) {
    let (scene, format) = (Scene::new(size, views), VideoFormat::new(size, FrameRate::default()));
    let calibration = |view| Some(Calibration::new(scene.camera(view), Some(scene.depth_range())));
    let mut exporter = Exporter::create(folder, &ExportSettings::default()).unwrap();
    for number in 0..frames {
        let rendered = (0..views).map(|view| scene.render_view(view, number));
        let (pictures, depths) = rendered.map(|view| (view.picture, Some(view.depth))).unzip();
        let mut frame = Frame::new(format, pictures);
        frame.depths = depths;
        frame.calibrations = (0..views).map(calibration).collect();
        exporter.write(&frame).unwrap();
    }
    exporter.finish().unwrap();
}
