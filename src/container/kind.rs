//! The kinds of container, and how to recognise them.

use std::path::Path;

use super::{matroska, mp4, mpeg};
use crate::error::Error;
use crate::file::{Bytes, has_extension, is_pipe, refuse_url};
use crate::words::named;

named! {
    /// A kind of file that holds H.264.
    Container {
        /// An Annex B stream.
        Raw = "raw",
        /// Matroska.
        Matroska = "mkv",
        /// MP4.
        Mp4 = "mp4",
        /// An MPEG transport stream. It can only be read.
        Transport = "ts",
    }
}

/// Formats that have no demuxer here: where each has its signature, that signature, and the format's name.
const FOREIGN: [(usize, &[u8], &str); 14] = [
    (8, b"AVI ", "AVI"),
    (8, b"WAVE", "WAV"),
    (0, b"FLV", "FLV"),
    (0, b"OggS", "Ogg"),
    (0, b"DKIF", "IVF"),
    (0, b"nut/", "NUT"),
    (0, b"\x30\x26\xb2\x75", "ASF (WMV)"),
    (0, b"\x06\x0e\x2b\x34", "MXF"),
    (0, &mpeg::PACK_START, "an MPEG program stream"),
    (0, b"\0\0\x01\xb3", "MPEG-1 or MPEG-2 video"),
    (0, b"YUV4MPEG2", "Y4M"),
    (0, b"\x89PNG", "a PNG image"),
    (0, b"\xff\xd8\xff", "a JPEG image"),
    (4, b"ftypavi", "an AVIF image"),
];
/// The major brands of HEIF images, which are built of the same boxes as MP4.
const HEIF_BRANDS: [&[u8]; 4] = [b"heic", b"heix", b"heis", b"mif1"];
/// The extensions of raw streams.
const RAW_EXTENSIONS: [&str; 4] = ["264", "h264", "avc", "mvc"];

impl Container {
    /// The kind that the extension of `path` asks for. A pipe or a name without an extension gets a raw stream, and an
    /// unknown extension is an error.
    pub fn of_name(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        refuse_url(path)?;
        match () {
            () if has_extension(path, &["mkv", "mk3d"]) => Ok(Self::Matroska),
            () if has_extension(path, &["mp4", "m4v", "mov"]) => Ok(Self::Mp4),
            () if has_extension(path, &RAW_EXTENSIONS) || path.extension().is_none() || is_pipe(path) => Ok(Self::Raw),
            () => {
                let why = "polyview writes Matroska (.mkv), MP4 (.mp4) or a raw stream (.264)";
                Err(Error::usage(why).with_note("`container=` writes one of them under any name").in_file(path))
            }
        }
    }

    /// The kind of file that `bytes` start like. `name` helps with a transport stream whose start is damaged.
    pub(crate) fn detect(name: &Path, bytes: &mut Bytes) -> Result<Option<Self>, Error> {
        let start = bytes.peek(12)?;
        if start.get(4..8) == Some(b"ftyp") && HEIF_BRANDS.contains(&&start[8..]) {
            return Err(Error::unsupported(
                "is a HEIF (HEIC) image, which is not supported; convert it to PNG or JPEG",
            ));
        }
        let zeros = start.iter().take_while(|&&byte| byte == 0).count();
        Ok(match () {
            () if foreign_format(bytes)?.is_some() => None,
            () if start.starts_with(&matroska::MAGIC) => Some(Self::Matroska),
            () if mp4::is_start(&start) => Some(Self::Mp4),
            () if mpeg::starts_like_transport_stream(bytes)? => Some(Self::Transport),
            // The start codes of MPEG-2 would have forbidden_zero_bit set.
            () if zeros >= 2 && matches!(start[zeros..], [1, ..0x80, ..]) => Some(Self::Raw),
            () if has_extension(name, &["ts", "m2ts", "mts", "ssif"]) => Some(Self::Transport),
            () if has_extension(name, &RAW_EXTENSIONS) => Some(Self::Raw),
            () => None,
        })
    }

    /// What messages call this kind of file.
    pub(crate) fn noun(self) -> &'static str {
        ["a raw stream", "Matroska", "MP4", "a transport stream"][self as usize]
    }
}

/// The name of the format that `bytes` start like, if it is a known one that has no demuxer here.
pub(super) fn foreign_format(bytes: &mut Bytes) -> Result<Option<&'static str>, Error> {
    let start = bytes.peek(12)?;
    let matches = |at: usize, signature: &[u8]| start.get(at..).is_some_and(|rest| rest.starts_with(signature));
    Ok(FOREIGN.iter().find(|&&(at, signature, _)| matches(at, signature)).map(|format| format.2))
}
