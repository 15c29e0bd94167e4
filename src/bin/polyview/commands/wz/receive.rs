//! `wz decode` and `wz receive`: run the Wyner-Ziv decoder on a file or on live cameras.

use std::io::{Write, stderr, stdout};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use clap::Args;
use polyview::internal::command::views_exporter;
use polyview::wyner_ziv::{PlaneOrder, Receiver, ReceiverSettings, SideMethod, VIEWS, Weights};
use polyview::{Error, Exporter, OutputFile, Reader, ReaderSettings, Rig};

use super::{TimeoutOptions, require_distinct, write_json};
use crate::console::progress::Progress;
use crate::console::{counted, is_quiet};
use crate::failure::{Failure, Outcome};
use crate::options::{MachineOptions, explained};

/// Decode a file, using only the parity bits that are needed
#[derive(Args)]
pub struct Decode {
    /// A file written by `wz encode` or by --sent
    #[arg(value_name = "IN.pvwz")]
    input: PathBuf,
    #[command(flatten)]
    decoding: DecodingOptions,
}

/// Decode three live cameras, requesting parity bits over the feedback channel
#[derive(Args)]
pub struct Receive {
    /// The three cameras in any order, each as IP:PORT, or as a port of 127.0.0.1
    #[arg(value_name = "CAMERA", num_args = VIEWS, required = true, action = clap::ArgAction::Set, value_parser = address)]
    cameras: Vec<SocketAddr>,
    #[command(flatten)]
    connection: TimeoutOptions,
    #[command(flatten)]
    decoding: DecodingOptions,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let local = text.parse::<u16>().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    local.or_else(|_| text.parse()).map_err(|_| "expected a port like 7000, or an address like 127.0.0.1:7000".into())
}

#[derive(Args)]
struct DecodingOptions {
    /// The folder for view0.y4m, view1.y4m and view2.y4m
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Also write only the requested data, as a file that decodes on its own to the same frames
    #[arg(long, value_name = "SENT.pvwz")]
    sent: Option<PathBuf>,
    /// Also write statistics as JSON
    #[arg(long, value_name = "FILE.json")]
    stats: Option<PathBuf>,
    /// The cameras' videos or their rig, to measure PSNR against; decoding does not use them
    #[arg(long, value_name = "INPUT", num_args = 1..=VIEWS)]
    original: Vec<PathBuf>,
    /// How side information is generated [default: compete]
    #[arg(long, value_name = "METHOD", value_parser = explained!(SideMethod))]
    side_info: Option<SideMethod>,
    /// How compete weights its prediction paths [default: lmmse]
    #[arg(long, value_parser = explained!(Weights))]
    weights: Option<Weights>,
    /// The order of a band's bit planes [default: msb-first]
    #[arg(long, value_name = "ORDER", value_parser = explained!(PlaneOrder))]
    plane_order: Option<PlaneOrder>,
    #[command(flatten)]
    machine: MachineOptions,
}

impl Decode {
    pub fn run(self) -> Outcome {
        self.decoding.run(Receiver::open(&self.input, self.decoding.settings())?, vec![self.input.clone()])
    }
}

impl Receive {
    pub fn run(self) -> Outcome {
        let cameras = std::array::from_fn(|view| self.cameras[view]);
        self.decoding.run(Receiver::connect(cameras, self.connection.duration(), self.decoding.settings())?, Vec::new())
    }
}

impl DecodingOptions {
    fn settings(&self) -> ReceiverSettings {
        let mut settings = ReceiverSettings::default();
        settings.side_info = self.side_info;
        settings.weights = self.weights;
        settings.plane_order = self.plane_order;
        settings.machine = self.machine.machine();
        settings
    }

    fn run(&self, mut receiver: Receiver, mut inputs: Vec<PathBuf>) -> Outcome {
        require_distinct(self.sent.as_deref(), self.stats.as_deref())?;
        if !self.original.is_empty() {
            let original = Reader::open_rig(&Rig::from_inputs(&self.original)?, &ReaderSettings::default())?;
            inputs.extend_from_slice(original.files());
            receiver.measure_against(original)?;
        }
        let mut exporter = views_exporter(&self.output, &inputs)?;
        let create = |path: &Option<PathBuf>| path.as_ref().map(|path| OutputFile::create(path, &inputs));
        let (sent, stats_file) = (create(&self.sent).transpose()?, create(&self.stats).transpose()?);
        let uses_stdout = sent.iter().chain(&stats_file).any(OutputFile::is_standard_output);
        sent.map(|file| receiver.keep_sent(file)).transpose()?;

        let mut frames = 0;
        match copy(&mut receiver, &mut exporter, &mut frames) {
            Ok(()) => {}
            Err(error) if frames == 0 => return Err(error.into()),
            Err(error) => {
                let sent = receiver.keep_partial();
                let kept = exporter.keep_partial().map(|videos| videos.into_iter().chain(sent).collect());
                return Err(Failure::from(error).with_kept(&format!("the {}", counted(frames, "frame")), kept));
            }
        }
        // Both outputs are finished before either error is returned, so that one failure does not lose the other file.
        let (statistics, videos) = (receiver.finish(), exporter.finish());
        let statistics = videos.and(statistics)?;
        write_json(stats_file, &statistics)?;
        if !is_quiet() {
            _ = if uses_stdout { write!(stderr(), "{statistics}") } else { write!(stdout(), "{statistics}") };
        }
        Ok(())
    }
}

/// Exports all frames of `receiver`, and counts them in `frames`, so that the count is known after an error too.
fn copy(receiver: &mut Receiver, exporter: &mut Exporter, frames: &mut u64) -> Result<(), Error> {
    let bar = Progress::frames(None);
    while let Some(frame) = receiver.read()? {
        exporter.write(&frame)?;
        *frames += 1;
        bar.advance();
    }
    Ok(())
}
