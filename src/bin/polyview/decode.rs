//! `polyview decode`

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use polyview::internal::io::{FileError, Grid, OutputFile, Rig, RigView, Y4mWriter};
use polyview::{DecodeError, Decoder, DecoderSettings, Frame, Picture, Size, VideoFormat};

use crate::failure::{Failure, Outcome};
use crate::layout::Layout;
use crate::stream_input::{blame, read_pieces, warn};

/// Decode an H.264 or MVC stream to Y4M
#[derive(clap::Args)]
pub struct Arguments {
    /// A raw stream (Annex B), or - for standard input
    input: PathBuf,
    /// A folder for view0.y4m, view1.y4m ... and rig.toml; or, for all views in one video, a .y4m file or - for
    /// standard output
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Put the views in one video, arranged like this [default for a file or -: sbs]
    #[arg(long)]
    layout: Option<Layout>,
    /// The views to give, numbered from 0, in the order in which a layout shows them [default: all]
    #[arg(long, value_name = "N,N", value_delimiter = ',')]
    views: Option<Vec<usize>>,
    /// Pictures to decode side by side [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
    /// The most memory to spend on pictures
    #[arg(long, value_name = "MIB", default_value_t = DecoderSettings::default().memory_limit >> 20)]
    memory_limit: usize,
}

pub fn run(arguments: Arguments) -> Outcome {
    keep_freed_memory();
    let mut settings = DecoderSettings::default();
    settings.threads = arguments.threads.map_or(0, usize::from);
    settings.memory_limit = arguments.memory_limit.saturating_mul(1 << 20);
    settings.views.clone_from(&arguments.views);
    let mut decoder = Decoder::new(settings);
    let mut videos = Videos::new(&arguments);
    let mut drain = |decoder: &mut Decoder| -> Outcome {
        while let Some(frame) = decoder.pull().map_err(|error| explain(&arguments.input, &error))? {
            videos.write(frame)?;
        }
        Ok(())
    };
    let outcome = read_pieces(&arguments.input, |piece| {
        decoder.push(piece);
        drain(&mut decoder)
    });
    decoder.finish();
    let outcome = outcome.and_then(|()| drain(&mut decoder));
    warn(&arguments.input, decoder.warnings());
    // A player that is closed early is no failure.
    if videos.reader_left { Ok(()) } else { outcome.and_then(|()| videos.commit()) }
}

/// glibc hands freed frames back to the kernel, and faulting them in again can take a quarter of the time. It stops
/// doing so once it has seen a larger block freed, of up to 32 MiB. The block is never touched, so it costs nothing.
fn keep_freed_memory() {
    std::hint::black_box(Vec::<u8>::with_capacity(31 << 20));
}

fn explain(input: &Path, error: &DecodeError) -> Failure {
    match error {
        DecodeError::Limit(what) if what.contains("memory") => {
            blame(input, &DecodeError::Limit(format!("{what}\n  pass a higher --memory-limit to allow it")))
        }
        _ => blame(input, error),
    }
}

/// A Y4M file being written.
struct Video {
    path: PathBuf,
    writer: Y4mWriter<OutputFile>,
    size: Size,
    /// 1 for the first file of its view, and one more after each change of size.
    part: usize,
}

/// All output. No file takes its name before the whole stream is decoded.
struct Videos<'a> {
    arguments: &'a Arguments,
    /// Whether `output` names the video itself rather than a folder.
    is_file: bool,
    layout: Option<Layout>,
    /// By view; a layout's is number 0.
    open: BTreeMap<usize, Video>,
    earlier_parts: Vec<Video>,
    grid: Option<Grid>,
    reader_left: bool,
}

impl<'a> Videos<'a> {
    fn new(arguments: &'a Arguments) -> Self {
        let output = &arguments.output;
        let is_file = output == Path::new("-")
            || output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("y4m"))
            || output.metadata().is_ok_and(|existing| !existing.is_dir() && !existing.is_file());
        let layout = arguments.layout.or(is_file.then_some(Layout::Sbs));
        Self {
            arguments,
            is_file,
            layout,
            open: BTreeMap::new(),
            earlier_parts: Vec::new(),
            grid: None,
            reader_left: false,
        }
    }

    fn write(&mut self, Frame { format, mut views, grid, .. }: Frame) -> Outcome {
        self.grid = grid.map(|(columns, rows)| Grid { columns, rows });
        let Some(layout) = self.layout else {
            let mut present = views.iter().enumerate().filter_map(|(view, picture)| Some((view, picture.as_ref()?)));
            return present.try_for_each(|(view, picture)| self.append(view, &format, picture));
        };
        if let Some(order) = &self.arguments.views {
            views = order.iter().map(|&view| views[view].clone()).collect();
        }
        let views = views.into_iter().map(|view| view.unwrap_or_else(|| Picture::new(format.size))).collect();
        let (frames, format) = layout.pack(views, format);
        frames.iter().try_for_each(|frame| self.append(0, &format, frame))
    }

    fn append(&mut self, view: usize, format: &VideoFormat, picture: &Picture) -> Outcome {
        let previous = self.open.get(&view).map(|video| (video.size, video.part));
        if previous.is_none_or(|(size, _)| size != format.size) {
            let video = self.create(view, previous.map_or(1, |(_, part)| part + 1), format)?;
            self.earlier_parts.extend(self.open.insert(view, video));
        }
        let Video { path, writer, .. } = self.open.get_mut(&view).expect("it was just opened");
        let written = writer.write(picture);
        self.reader_left = written.as_ref().is_err_and(|error| error.kind() == ErrorKind::BrokenPipe);
        Ok(written.map_err(|error| FileError::new(path, error))?)
    }

    fn create(&self, view: usize, part: usize, format: &VideoFormat) -> Outcome<Video> {
        let Arguments { input, output, .. } = self.arguments;
        let mut path = output.clone();
        if !self.is_file {
            std::fs::create_dir_all(output).map_err(|error| FileError::new(output, error))?;
            let layout = self.layout.and_then(|layout| layout.to_possible_value());
            path.push(layout.map_or_else(|| view_file(view), |layout| format!("{}.y4m", layout.get_name())));
        }
        if part > 1 {
            let change = format!("{}: the size changes to {}", input.display(), format.size);
            if path.extension().is_none() {
                return Err(Failure::new(format!("{change}, which one Y4M video cannot do; decode to a folder")));
            }
            path.set_extension(format!("part{part}.y4m"));
            eprintln!("warning: {change}; continuing in {}", path.display());
        }
        let file = OutputFile::create(&path, std::slice::from_ref(input))?;
        let writer = Y4mWriter::new(file, format).map_err(|error| FileError::new(&path, error))?;
        Ok(Video { path, writer, size: format.size, part })
    }

    fn commit(self) -> Outcome {
        let Arguments { input, output, .. } = self.arguments;
        if self.open.is_empty() {
            return Err(Failure::new(format!("{}: holds no whole picture of the views asked for", input.display())));
        }
        let views: Vec<_> =
            self.open.keys().map(|&view| RigView { video: view_file(view).into(), ..RigView::default() }).collect();
        for video in self.earlier_parts.into_iter().chain(self.open.into_values()) {
            video.writer.into_sink().commit()?;
        }
        if self.layout.is_none() {
            let rig =
                Rig { grid: self.grid.filter(|grid| grid.columns * grid.rows == views.len()), views, ..Rig::default() };
            OutputFile::save(&output.join("rig.toml"), std::slice::from_ref(input), rig.to_toml().as_bytes())?;
        }
        Ok(())
    }
}

fn view_file(view: usize) -> String {
    format!("view{view}.y4m")
}
