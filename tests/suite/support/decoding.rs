//! Decoding through the library.

use polyview::{DecodeError, DecodeWarning, Decoder, DecoderSettings, Frame};

pub fn on_threads(threads: usize) -> DecoderSettings {
    let mut settings = DecoderSettings::default();
    settings.threads = Some(threads);
    settings
}

/// Pushes `stream` in pieces of `piece` bytes, and hands each frame to `receive`.
pub fn decode_with(
    mut decoder: Decoder,
    stream: &[u8],
    piece: usize,
    mut receive: impl FnMut(Frame),
) -> Result<Vec<DecodeWarning>, DecodeError> {
    for piece in stream.chunks(piece).map(Some).chain([None]) {
        match piece {
            Some(bytes) => decoder.push(bytes),
            None => decoder.finish(),
        }
        while let Some(frame) = decoder.pull()? {
            receive(frame);
        }
    }
    Ok(decoder.warnings().to_vec())
}
