//! `wz encode` and `wz serve`: the cameras.

use std::io::{Write, stdout};
use std::net::{IpAddr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use polyview::Picture;
use polyview::internal::io::OutputFile;
use polyview::internal::wyner_ziv::{Camera, Header, MAX_QP, Record, Structure, VIEWS, file_start, serve};
use serde::Serialize;

use super::{Patience, distinct};
use crate::console::progress;
use crate::failure::{Failure, Outcome};
use crate::options::{InputOptions, OpenInput};

/// Code three views, keeping all the parity that a decoder might ask for
#[derive(Args)]
pub struct Encode {
    /// The file to write
    #[arg(short, long, value_name = "ALL.pvwz")]
    output: PathBuf,
    /// Also write statistics as JSON
    #[arg(long, value_name = "FILE.json")]
    stats: Option<PathBuf>,
    #[command(flatten)]
    coding: Coding,
}

/// Be one camera: wait for a receiver, and answer its requests
#[derive(Args)]
pub struct Serve {
    /// The camera's place: 0 is left, 1 the centre and 2 right
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..VIEWS as i64))]
    view: u8,
    /// The port to listen on; 0 takes a free one. The address is printed
    #[arg(long, default_value_t = 0)]
    port: u16,
    /// The address to listen on. Whoever connects first gets the video, unencrypted
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    bind: IpAddr,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    coding: Coding,
}

#[derive(Args)]
struct Coding {
    /// The QP of key frames, to which the others are matched
    #[arg(long, value_name = "N", default_value_t = 28, value_parser = clap::value_parser!(u8).range(..=i64::from(MAX_QP)))]
    qp: u8,
    /// Key frames to Wyner-Ziv frames
    #[arg(long, default_value = "5:1")]
    structure: Structure,
    #[command(flatten)]
    input: InputOptions,
}

/// A camera for each input. It reads one instant ahead, since the last must be all key frames.
struct Shoot {
    header: Header,
    input: OpenInput,
    cameras: Vec<Camera>,
    ahead: Option<Vec<Picture>>,
}

impl Shoot {
    fn open(coding: &Coding, views: &[usize]) -> Outcome<Self> {
        let (header, mut input) = (Header { qp: coding.qp, structure: coding.structure }, coding.input.open()?);
        if input.views.views() != views.len() {
            let given = input.views.views();
            return Err(Failure::usage(format!("`wz encode` takes {VIEWS} views and `wz serve` one, not {given}")));
        }
        let cameras = views.iter().map(|&view| Camera::new(header, view, input.views.format())).collect();
        let ahead = input.views.next_instant()?.map(<[_]>::to_vec);
        Ok(Self { header, input, cameras, ahead })
    }

    fn next_instant(&mut self) -> Outcome<Option<Vec<(Record, Duration)>>> {
        let Some(pictures) = self.ahead.take() else { return Ok(None) };
        self.ahead = self.input.views.next_instant()?.map(<[_]>::to_vec);
        let coded =
            self.cameras.iter_mut().zip(&pictures).map(|(camera, picture)| camera.code(picture, self.ahead.is_none()));
        Ok(Some(coded.collect::<Result<_, _>>()?))
    }
}

/// Times are one thread's, in coding alone.
#[derive(Default, Serialize)]
struct Statistics {
    key_frames: u64,
    key_seconds: f64,
    wz_frames: u64,
    wz_seconds: f64,
}

impl Encode {
    pub fn run(self) -> Outcome {
        distinct(Some(&self.output), self.stats.as_deref())?;
        let mut shoot = Shoot::open(&self.coding, &[0, 1, 2])?;
        let mut file = OutputFile::create(&self.output, &shoot.input.files)?;
        let stats_file = self.stats.map(|path| OutputFile::create(&path, &shoot.input.files)).transpose()?;
        let (bar, mut statistics) = (progress::frames(shoot.input.views.length_hint()), Statistics::default());
        file.append(&file_start(shoot.header, None))?;
        while let Some(instant) = shoot.next_instant()? {
            for (record, time) in instant {
                let (frames, seconds) = match record {
                    Record::Key(_) => (&mut statistics.key_frames, &mut statistics.key_seconds),
                    _ => (&mut statistics.wz_frames, &mut statistics.wz_seconds),
                };
                *frames += 1;
                *seconds += time.as_secs_f64();
                file.append(&record.to_bytes())?;
            }
            bar.inc(1);
        }
        file.append(&Record::End.to_bytes())?;
        file.commit()?;
        super::write_json(stats_file, &statistics)
    }
}

impl Serve {
    pub fn run(self) -> Outcome {
        let mut shoot = Shoot::open(&self.coding, &[self.view.into()])?;
        let listener = TcpListener::bind((self.bind, self.port))
            .map_err(|error| Failure::new(format!("cannot listen on port {} of {}: {error}", self.port, self.bind)))?;
        writeln!(stdout(), "{}", listener.local_addr()?)?;
        let hello = (shoot.header, self.view);
        let next_frame = || Ok(shoot.next_instant()?.map_or(Record::End, |mut instant| instant.remove(0).0));
        serve(listener, hello, self.patience.duration(), next_frame, |error| {
            Failure::new(format!("the receiver: {error}"))
        })
    }
}
