//! One format for the views of all inputs.

use super::input::Input;
use crate::error::Error;
use crate::picture::{ColourDescription, LightLevels, Size, VideoFormat};
use crate::warning::Warnings;

/// What the settings and the rig say in place of the videos' own tags.
#[derive(Clone, Copy)]
pub struct Overrides {
    pub colour: Option<ColourDescription>,
    pub full_range: bool,
    pub light: LightLevels,
}

impl Overrides {
    pub fn apply(self, format: VideoFormat) -> VideoFormat {
        let (colour, light) = (self.colour.or(format.colour), self.light.or(format.light));
        VideoFormat { colour, light, full_range: self.full_range || format.full_range, ..format }
    }
}

/// The format that `inputs` share, whose views have these `formats`. Its size is the smallest that holds each.
pub fn common_format(inputs: &[Input], formats: &[VideoFormat], warnings: &Warnings) -> Result<VideoFormat, Error> {
    let properties = Vec::from_iter(formats.iter().map(describe));
    for property in 0..properties[0].len() {
        let mut known =
            inputs.iter().zip(&properties).filter_map(|(input, own)| Some((input, own[property].as_ref()?)));
        let Some((first, wanted)) = known.next() else { continue };
        if let Some((input, own)) = known.find(|&(_, own)| own != wanted) {
            let message = format!("has {own}, but {} has {wanted}; all views must agree", first.name().display());
            return Err(Error::mismatch(message).in_file(input.name()));
        }
    }
    let format = VideoFormat {
        size: formats.iter().map(|format| format.size).fold(formats[0].size, Size::covering),
        colour: formats.iter().find_map(|format| format.colour),
        light: formats.iter().map(|format| format.light).fold(formats[0].light, LightLevels::or),
        ..formats[0]
    };
    warn_of_conversions(inputs, &format, warnings);
    Ok(format)
}

/// The properties in which views must agree, in words; `None` for one that is not known.
fn describe(format: &VideoFormat) -> [Option<String>; 3] {
    let matrix = |colour: ColourDescription| match colour.matrix {
        1 => Some("the colour matrix of BT.709".into()),
        ColourDescription::UNSPECIFIED => None,
        5 | 6 => Some("the colour matrix of BT.601".into()),
        other => Some(format!("colour matrix {other}")),
    };
    [
        // What has no tag is not HDR.
        Some(format.hdr_curve().map_or("standard dynamic range (SDR)".into(), |curve| format!("HDR ({curve})"))),
        Some(format!("{}-range samples", if format.full_range { "full" } else { "limited" })),
        format.colour.and_then(matrix),
    ]
}

/// Warns of each kind of conversion once, however many views need it.
fn warn_of_conversions(inputs: &[Input], format: &VideoFormat, warnings: &Warnings) {
    let mut said = Vec::new();
    for info in inputs.iter().map(Input::info) {
        let Some(conversion) = info.conversion.as_ref().filter(|own| !said.contains(own)) else { continue };
        let loss = format.hdr_curve().filter(|_| info.bits > 8).map_or(String::new(), |curve| {
            format!("; it stays HDR ({curve}), but in 8 bits gradients may band, and dynamic metadata such as Dolby Vision is lost")
        });
        warnings.about(&info.name, format!("{conversion}{loss}"));
        said.push(conversion);
    }
}
