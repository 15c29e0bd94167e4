//! One entry point to all file parsers, for the mutation test and the fuzzer.

use std::io::Cursor;
use std::path::Path;

use polyview::internal::io::{
    Bytes, CalibrationFiles, CameraSet, ImportSettings, JpegViews, Lens, Lookup, Select, SourceOptions, Stream,
    decode_text, probe_bytes,
};
use polyview::{Container, Rig, Warnings};

/// The separator between the files of a calibration that has several.
pub const NEXT_FILE: char = '\x0c';

/// Passes `bytes` to each parser, none of which may panic. Returns whether any of them accepted it.
pub fn parse_as_anything(bytes: &[u8]) -> bool {
    let text = decode_text(bytes).unwrap_or_default();
    jpeg(bytes)
        | binary_calibration(bytes)
        | y4m(bytes)
        | coded(bytes, Select::Views)
        | coded(bytes, Select::Depth)
        | rig(&text)
        | calibration(&text)
}

fn jpeg(bytes: &[u8]) -> bool {
    JpegViews::find(Path::new("photo.mpo"), bytes).is_ok_and(|views| views.stereo.is_some())
}

fn as_file(bytes: &[u8]) -> Bytes {
    Bytes::file(Cursor::new(bytes.to_vec()), bytes.len() as u64)
}

fn y4m(bytes: &[u8]) -> bool {
    let Ok(mut source) = probe_bytes(Path::new("video.y4m"), as_file(bytes), &SourceOptions::default()) else {
        return false;
    };
    let size = source.info().format.size;
    let frames = std::iter::from_fn(|| source.read().transpose());
    frames
        .map(|frame| frame.map(|frame| assert_eq!(frame.views[0].as_ref().unwrap().size(), size)))
        .all(|frame| frame.is_ok())
}

/// Parses any container. Other data is read as a raw stream, and does not count as accepted.
fn coded(bytes: &[u8], select: Select) -> bool {
    let Ok(mut stream) = Stream::new(Path::new("video"), as_file(bytes), select, &Warnings::default()) else {
        return false;
    };
    let is_sought = match stream.packet_time(5) {
        Ok(Lookup::Time(time)) => stream.seek(time).is_ok(),
        other => other.is_ok(),
    };
    let is_read = std::iter::from_fn(|| stream.read().transpose()).all(|packet| packet.is_ok());
    is_sought && is_read && stream.truncation().is_none() && stream.info().container != Some(Container::Raw)
}

fn rig(text: &str) -> bool {
    let Ok(rig) = Rig::parse(text, Path::new("")) else { return false };
    let again = Rig::parse(&rig.to_toml(), Path::new("")).expect("we read what we write");
    assert!(again.views().iter().map(|view| view.camera()).eq(rig.views().iter().map(|view| view.camera())));
    assert_eq!((again.grid(), again.to_toml()), (rig.grid(), rig.to_toml()));
    true
}

fn calibration(text: &str) -> bool {
    let mut files = CalibrationFiles::default();
    if text.split(NEXT_FILE).any(|text| files.add(Path::new("calibration"), text.to_owned()).is_err()) {
        return false;
    }
    import(&files)
}

fn binary_calibration(bytes: &[u8]) -> bool {
    let read = |name: &str| {
        let mut files = CalibrationFiles::default();
        files.add_binary(Path::new(name), bytes).is_ok() && (import(&files) || name.ends_with(".bin"))
    };
    ["cameras.bin", "images.bin", "poses_bounds.npy"].map(read).contains(&true)
}

fn import(files: &CalibrationFiles) -> bool {
    let import = |(lens, depths)| {
        let set = files.import(&ImportSettings { size: None, depths, lens: Some(lens) }).ok()?;
        let cameras = Vec::from_iter(set.cameras.iter().filter_map(|camera| camera.camera));
        CameraSet::arrangement(&cameras).inspect(|(order, _)| assert_eq!(order.len(), cameras.len()));
        set.find(&set.cameras[0].name).ok().map(|camera| camera.number())
    };
    [(Lens::Raw, None), (Lens::Rectified, Some([4.0, 40.0]))].map(import).iter().any(Option::is_some)
}
