//! Runs an installed x264 or x265 as one of the encoders in a comparison, as simulcast or with the views interleaved.

use std::path::{Path, PathBuf};
use std::process::Command;

use polyview::internal::io::{Temporary, VideoFiles};
use polyview::{Psnr, Reader};

use super::metric::StreamLayout;
use super::stopwatch::{self, Times};
use super::{EncoderUnderTest, Point, Quality, Scorer};
use crate::failure::{Failure, Outcome};
use crate::instruments::each_picture;
use crate::options::InputOptions;

/// x264 or x265 with the options of one setting.
pub struct Peer {
    program: String,
    options: Vec<String>,
    /// The Y4M inputs, one for each run of the program. They are written before the timing starts.
    videos: Vec<PathBuf>,
    layout: StreamLayout,
    _folder: Temporary,
}

impl Peer {
    /// Encodes each view in a run of its own (simulcast), or only the `view` that is measured.
    pub fn each_view_alone(
        program: &str,
        options: &[String],
        input: &InputOptions,
        view: Option<usize>,
    ) -> Outcome<Self> {
        Self::new(program, options.to_vec(), input, |index| {
            view.map_or(Some(index), |view| (view == index).then_some(0))
        })
    }

    /// Encodes the views as alternate frames in one run, at one view's frame rate so that a CRF keeps its meaning. x264
    /// gets three references for each view, or all 16 at its slowest presets. Scene-cut detection is off, because it
    /// would take each change of view for a cut.
    pub fn interleaved(options: &[String], input: &InputOptions, view: Option<usize>) -> Outcome<Self> {
        if view.is_some() {
            return Err(Failure::usage("x264-interleaved cannot report the size of one view; leave out --view"));
        }
        let slowest = options.iter().any(|word| word.ends_with("veryslow") || word.ends_with("placebo"));
        let references = if slowest { 16 } else { (3 * input.open()?.views()).min(16) };
        let own = ["--ref".into(), references.to_string(), "--no-scenecut".into()];
        Ok(Self {
            layout: StreamLayout::Interleaved,
            ..Self::new("x264", [&own, options].concat(), input, |_| Some(0))?
        })
    }

    /// Writes the Y4M inputs. `video_of` maps a view to the index of its video, or to `None` to leave it out.
    fn new(
        program: &str,
        options: Vec<String>,
        input: &InputOptions,
        video_of: impl Fn(usize) -> Option<usize>,
    ) -> Outcome<Self> {
        stopwatch::run(program, Command::new(program).arg("--version"))?;
        let (folder, mut views) = (Temporary::folder()?, input.open()?);
        let places: Vec<Option<usize>> = (0..views.views()).map(video_of).collect();
        let format = views.format();
        let mut files = VideoFiles::create(folder.path(), "video", &[])?;
        while let Some(frame) = views.read()? {
            for (picture, place) in frame.views.iter().flatten().zip(&places) {
                place.map(|video| files.write(video, &format, picture)).transpose()?;
            }
        }
        let count = places.iter().flatten().max().map_or(0, |last| last + 1);
        let videos = (0..count).map(|video| folder.path().join(files.name(video))).collect();
        files.commit()?;
        Ok(Self { program: program.into(), options, videos, layout: StreamLayout::OnePerView, _folder: folder })
    }
}

impl EncoderUnderTest for Peer {
    fn encode(&self, quality: Quality, scorer: &Scorer) -> Outcome<Point> {
        let streams = Vec::from_iter(self.videos.iter().map(|video| video.with_extension(&self.program[1..])));
        let mut psnrs = Vec::new();
        let (mut bytes, mut times) = (0, Times::ZERO);
        for (video, stream) in self.videos.iter().zip(&streams) {
            let mut command = Command::new(&self.program);
            command.args(["--log-level", "error", "--no-progress"]).args(&self.options);
            times = times
                + stopwatch::run(&self.program, command.args(quality.arguments()).arg("-o").arg(stream).arg(video))?;
            bytes += stream.metadata()?.len();
            psnrs.extend(score(stream, video)?);
        }
        let psnr = psnrs.iter().sum::<f64>() / psnrs.len() as f64;
        let scores = scorer.score(&streams, self.layout)?;
        Ok(Point { quality: quality.value, bytes, psnr, scores, times, effort: None })
    }
}

/// Decodes `stream`, and returns the PSNR of each picture against `video`, in dB.
fn score(stream: &Path, video: &Path) -> Outcome<Vec<f64>> {
    let differs = || Failure::new("a stream differs from its input in size or length, so it cannot be scored");
    let mut source = Reader::open(video)?;
    let mut psnrs = Vec::new();
    each_picture(stream, |decoded| {
        let psnr = source.read()?.and_then(|original| Psnr::between(original.views[0].as_ref()?, decoded));
        psnrs.push(psnr.ok_or_else(differs)?.weighted());
        Ok(())
    })?;
    if source.read()?.is_some() { Err(differs()) } else { Ok(psnrs) }
}
