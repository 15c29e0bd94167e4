//! Opens the videos of a rig, and works out which views each gives.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::filter::Filter;
use super::input::Input;
use super::{Pairing, ReaderSettings, audio_sync};
use crate::container::Codec;
use crate::error::Error;
use crate::file::{is_pipe, split_track};
use crate::geometry::{Calibration, Camera};
use crate::h264::syntax::ViewId;
use crate::picture::Size;
use crate::rig::{Poses, Rig, RigView};
use crate::source::{Packing, SourceInfo, SourceOptions, probe};

/// This many videos are opened at once, because one program may feed several named pipes in any order.
const OPENED_TOGETHER: usize = 16;
/// A track with one of these words in its name is not a view.
const OTHER_CONTENT: [&str; 7] = ["depth", "ir", "infrared", "disparity", "alpha", "mask", "confidence"];

/// What the reader knows of one input beside its frames.
pub struct InputViews {
    /// The input's entry in the rig.
    pub entry: RigView,
    /// The numbers of the views that the input gives.
    pub views: Range<usize>,
    pub filter: Filter,
    /// The size of each of those views.
    pub sizes: Vec<Size>,
    /// The camera of each of those views.
    pub calibrations: Vec<Option<Calibration>>,
    /// The poses of a camera that moves. Its calibration is then relative to them.
    pub poses: Option<Poses>,
    /// Whether the rig's camera and depth maps are for the pictures as they are displayed, and not as they are stored.
    pub is_calibrated_upright: bool,
}

/// Opens an input for each video of `rig`, and for each further track of a file that is a view like its first.
pub fn open_inputs(
    rig: &Rig,
    settings: &ReaderSettings,
    options: &SourceOptions,
) -> Result<(Vec<Input>, Vec<InputViews>), Error> {
    if !(1..=ViewId::COUNT).contains(&rig.views.len()) {
        let refusal = format!("has {} views, but must have 1 to {}", rig.views.len(), ViewId::COUNT);
        return Err(Error::unsupported(refusal).in_file("the rig"));
    }
    if rig.views.iter().filter(|view| view.video == Path::new("-")).count() > 1 {
        let refusal = "names standard input for more than one view; use named pipes, or `packed=`";
        return Err(Error::unsupported(refusal).in_file("the rig"));
    }
    let mut opened = Vec::new();
    for entries in rig.views.chunks(OPENED_TOGETHER) {
        std::thread::scope(|scope| {
            let start =
                |entry| std::thread::Builder::new().spawn_scoped(scope, move || open_tracks(entry, settings, options));
            let threads = entries.iter().map(start).collect::<Result<Vec<_>, _>>()?;
            threads.into_iter().try_for_each(|thread| {
                thread
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                    .map(|tracks| opened.extend(tracks))
            })
        })?;
    }
    if !settings.offsets.is_empty() {
        if ![rig.views.len(), opened.len()].contains(&settings.offsets.len())
            || settings.offsets.len() != opened.len() && rig.views.len() > 1
        {
            return Err(Error::usage(format!("`offsets=` needs {} numbers, one for each video", opened.len())));
        }
        opened.iter_mut().zip(settings.offsets.iter().cycle()).for_each(|((_, entry), &offset)| entry.offset = offset);
    }
    if settings.sync == Some(Pairing::Audio) {
        let offsets = audio_sync::offsets(&mut Vec::from_iter(opened.iter_mut().map(|(input, _)| input)))?;
        tracing::info!("the audio matches with the offsets {offsets:?}");
        opened.iter_mut().zip(offsets).for_each(|((_, entry), offset)| entry.offset = offset);
    }
    let (count, mut inputs, mut described) = (opened.len(), Vec::new(), Vec::<InputViews>::new());
    if settings.swap_eyes {
        opened.reverse();
    }
    for (mut input, entry) in opened {
        input.skip_start(entry.offset)?;
        let first_view = described.last().map_or(0, |last| last.views.end);
        let views = describe(input.info(), entry, first_view, count > 1, rig, settings, options);
        described.push(views.map_err(|error| error.in_file(input.name()))?);
        inputs.push(input);
    }
    match described.last().map_or(0, |last| last.views.end) {
        views if settings.swap_eyes && views != 2 && count > 1 => {
            Err(Error::usage(format!("`swap_eyes=true` needs two views, not {views}")))
        }
        views if settings.swap_eyes && views != 2 => {
            let advice = "pass `packed=sbs` if both eyes are side by side";
            Err(Error::mismatch(format!("does not hold two views, which `swap_eyes=true` needs; {advice}"))
                .in_file(inputs[0].name()))
        }
        _ => Ok((inputs, described)),
    }
}

/// Opens the video of `entry`. Unless it names a track or has a camera, the file's tracks that are like it follow it.
fn open_tracks(
    entry: &RigView,
    settings: &ReaderSettings,
    options: &SourceOptions,
) -> Result<Vec<(Input, RigView)>, Error> {
    let open = |path: &Path| Input::new(probe(path, options)?, is_pipe(path));
    let (first, path) = (open(&entry.video)?, &entry.video);
    let (info, mut tracks, mut left_out) = (first.info().clone(), vec![(first, entry.clone())], Vec::new());
    let all = &info.track.tracks;
    let is_whole = settings.packed.is_none_or(|packing| packing == Packing::Whole) && options.dependent.is_none();
    let takes_more =
        entry.camera.is_none() && is_whole && !is_pipe(path) && info.sizes.len() == 1 && info.stereo.is_none();
    let has_depth_track = entry.depth.as_ref().is_some_and(|depth| split_track(&depth.video).0 == path);
    // The tracks of depth images come last.
    let has_images_inside = info.depth_images_file.as_deref() == Some(split_track(path).0);
    let image_tracks = info.has_depth_images.iter().filter(|&&has_images| has_images && has_images_inside).count();
    for track in (0..all.names.len().saturating_sub(image_tracks))
        .filter(|&track| track != all.chosen && split_track(path).1.is_none())
    {
        let mut words = all.names[track].split(|letter: char| !letter.is_alphabetic());
        let is_view = !words.any(|word| OTHER_CONTENT.contains(&&*word.to_lowercase()));
        let name = PathBuf::from(format!("{}#{track}", path.display()));
        match (takes_more && is_view).then(|| open(&name).ok()).flatten().filter(|other| is_alike(other.info(), &info))
        {
            Some(other) => tracks.push((other, RigView { video: name, ..entry.clone() })),
            None if has_depth_track
                || all.is_depth(track) && (info.depth_file.is_some() || info.missing_depth.is_some()) => {}
            None => left_out.push(format!("#{track}")),
        }
    }
    if let Some(example) = left_out.first() {
        let (name, left_out) = (path.display(), left_out.join(", "));
        let message = format!(
            "has the video tracks {all}, of which it leaves out {left_out}; a name like '{name}{example}' chooses one"
        );
        options.warnings.about(&info.name, message);
    }
    Ok(tracks)
}

/// Whether two tracks of a file are views of the same kind.
fn is_alike(a: &SourceInfo, b: &SourceInfo) -> bool {
    let has_same_rate =
        a.timing.rate.zip(b.timing.rate).is_none_or(|(a, b)| (a.per_second() / b.per_second() - 1.0).abs() < 0.01);
    (&a.track.codec, &a.sizes, &a.pixel_format) == (&b.track.codec, &b.sizes, &b.pixel_format) && has_same_rate
}

fn describe(
    info: &SourceInfo,
    entry: RigView,
    first_view: usize,
    has_company: bool,
    rig: &Rig,
    settings: &ReaderSettings,
    options: &SourceOptions,
) -> Result<InputViews, Error> {
    if let Some(size) = options
        .size
        .filter(|&size| first_view == 0 && ![info.stored_size, info.transform.size(info.stored_size)].contains(&size))
    {
        return Err(Error::mismatch(format!("is {}, but the rig or `size=` says {size}", info.stored_size)));
    }
    let is_one_camera = (has_company || entry.camera.is_some()) && info.track.codec != Codec::MvHevc;
    let filter = Filter::new(info, settings, is_one_camera, &options.warnings)?;
    let sizes = filter.sizes(info)?;
    let is_calibrated_upright =
        rig.describes_displayed_pictures || entry.camera.is_some_and(|camera| is_upright(&camera, info));
    let calibrations = match entry.camera {
        Some(_) if sizes.len() > 1 => {
            return Err(Error::mismatch("holds several views, but the rig gives it one camera"));
        }
        Some(camera) => {
            let known = Calibration::new(camera, entry.depth.as_ref().and_then(|depth| depth.range));
            vec![Some(match is_calibrated_upright {
                true => filter.scale_calibration(known, info, info.transform.size(info.stored_size)),
                false => filter.calibration(known, info, info.stored_size),
            })]
        }
        None if filter.stereo.is_some() => vec![None; 2],
        None => {
            let adapt = |(known, &size): (&Option<Calibration>, &Size)| {
                known.map(|known| filter.calibration(known, info, size))
            };
            info.calibrations.iter().zip(&info.sizes).map(adapt).collect()
        }
    };
    Ok(InputViews {
        poses: entry.poses.as_deref().map(Poses::load).transpose()?,
        entry,
        views: first_view..first_view + sizes.len(),
        filter,
        sizes,
        calibrations,
        is_calibrated_upright,
    })
}

/// Whether `camera` has plainly been calibrated on pictures that were already turned by a quarter: its principal point
/// is nearer to the centre of those than to the centre of the stored ones.
fn is_upright(camera: &Camera, info: &SourceInfo) -> bool {
    let [[_, _, x], [_, _, y], _] = camera.k();
    let distance = |size: Size| libm::hypot(x - size.width as f64 / 2.0, y - size.height as f64 / 2.0);
    info.transform.transposes && distance(info.transform.size(info.stored_size)) < distance(info.stored_size)
}
