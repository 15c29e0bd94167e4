//! Decoding a stream for a command that wants to look at its pictures.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use polyview::{Decoder, DecoderSettings, Picture};

use crate::failure::Outcome;

/// Shows `look` every picture of the file `stream` with its view's number, in display order.
pub fn each_picture(stream: &Path, mut look: impl FnMut(usize, &Picture) -> Outcome) -> Outcome {
    let (mut file, mut buffer) = (File::open(stream)?, vec![0; 1 << 18]);
    let mut decoder = Decoder::new(DecoderSettings::default());
    loop {
        let count = file.read(&mut buffer)?;
        match count {
            0 => decoder.finish(),
            _ => decoder.push(&buffer[..count]),
        }
        while let Some(frame) = decoder.pull()? {
            let mut views = frame.views.iter().enumerate();
            views.try_for_each(|(view, picture)| picture.as_ref().map_or(Ok(()), |picture| look(view, picture)))?;
        }
        if count == 0 {
            return Ok(());
        }
    }
}
