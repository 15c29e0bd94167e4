//! Renders the view midway between the first two cameras of a rig or a stream that has depth.
//!
//! ```sh
//! cargo run --release -- demo -o demo
//! cargo run --release --example render_view -- demo/rig.toml middle.y4m
//! ```

use polyview::{ExportSettings, Exporter, Frame, Machine, Reader, Synthesiser, Viewpoint};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments = Vec::from_iter(std::env::args_os().skip(1));
    let [input, output] = &arguments[..] else { return Err("usage: render_view INPUT OUTPUT".into()) };

    let reader = Reader::open(input)?;
    let mut settings = ExportSettings::default();
    settings.inputs = reader.files().to_vec();
    let mut exporter = Exporter::for_one_view(output, &settings)?;
    let synthesiser = Synthesiser::new(Machine::default())?;
    for frame in reader {
        let frame = frame?;
        let middle = synthesiser.render(&frame, Viewpoint::At(0.5))?;
        exporter.write(&Frame::new(frame.format, vec![middle]))?;
    }
    Ok(exporter.finish()?)
}
