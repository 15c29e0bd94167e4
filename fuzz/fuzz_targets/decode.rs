//! Any bytes must end in frames or an error, for the decoder and for `info`.

#![no_main]

use polyview::internal::Inspector;
use polyview::{Decoder, DecoderSettings};

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let mut settings = DecoderSettings::default();
    settings.threads = 1;
    // Small pictures reach the same code as large ones, and many more of them a second.
    settings.memory_limit = 8 << 20;
    settings.views = (stream.len() % 8 == 7).then(|| vec![1]);
    let mut decoder = Decoder::new(settings);
    decoder.push(stream);
    decoder.finish();
    while let Ok(Some(frame)) = decoder.pull() {
        assert!(frame.views.iter().flatten().all(|picture| picture.size() == frame.format.size));
    }

    let mut inspector = Inspector::default();
    let _ = inspector.push(stream).and_then(|()| inspector.finish());
});
