//! Decoding a stream for a command that wants to look at its pictures.

use std::path::Path;

use polyview::{Decoder, DecoderSettings, Picture};

use crate::failure::Outcome;
use crate::stream_input::{blame, read_pieces};

/// Shows `look` every picture of the file `stream`: instant by instant in display order, and view by view.
pub fn each_picture(stream: &Path, mut look: impl FnMut(&Picture) -> Outcome) -> Outcome {
    let mut show = |decoder: &mut Decoder| -> Outcome {
        while let Some(frame) = decoder.pull().map_err(|error| blame(stream, &error))? {
            frame.views.iter().flatten().try_for_each(&mut look)?;
        }
        Ok(())
    };
    let mut decoder = Decoder::new(DecoderSettings::default());
    read_pieces(stream, |bytes| {
        decoder.push(bytes);
        show(&mut decoder)
    })?;
    decoder.finish();
    show(&mut decoder)
}
