//! Improves clap's errors: names the equivalent of an x264 or ffmpeg option, and drops far-fetched suggestions.

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Command, Error};

/// Options of x264 and ffmpeg, separated by spaces, and what to use instead. `option=value` matches only that value.
#[rustfmt::skip]
const EQUIVALENTS: &[(&str, &str)] = &[
    ("--preset=ultrafast --preset=superfast --preset=veryfast --preset=faster", "use --preset fast, the fastest preset"),
    ("--preset=slower --preset=veryslow", "use --preset slow"),
    ("--preset=placebo", "use --preset slow, or --preset exhaustive to try every mode"),
    ("--tune=film --tune=animation --tune=stillimage", "use --tune visual, the default"),
    ("--tune=fastdecode --no-cabac -coder", "use --entropy cavlc to turn CABAC off"),
    ("--tune=zerolatency", "use --bframes 0 to avoid the latency of reordering; the look-ahead stays on"),
    ("--range=pc -color_range --fullrange", "use --full-range for full range; --range is the motion search range"),
    ("--range=tv --range=auto", "leave out --range, which is the motion search range; the input's own range is kept"),
    ("--keyint=infinite", "use --keyint 1000000, the longest interval"),
    ("--pass -pass -p -passlogfile --slow-firstpass", "use --two-pass with --bitrate; one command runs both passes"),
    ("-crf", "use --crf"),
    ("-qp", "use --qp"),
    ("-q", "use --qp for a constant QP, or --quiet to print errors only"),
    ("-preset", "use --preset"),
    ("-tune", "use --tune"),
    ("-level -level:v", "use --level"),
    ("-threads", "use --threads"),
    ("-shortest", "use --shortest"),
    ("-b:v -B", "use --bitrate, as in --bitrate 8M"),
    ("-b", "use --bframes for x264's -b, or --bitrate for ffmpeg's"),
    ("--vbv-maxrate -maxrate", "use --maxrate, together with --bufsize"),
    ("--vbv-bufsize -bufsize", "use --bufsize, together with --maxrate"),
    ("-g -I", "use --keyint for the keyframe interval"),
    ("-bf", "use --bframes"),
    ("--b-adapt --b-pyramid", "B-frames are always a pyramid, and adaptive unless --bframes or --gop is given"),
    ("--me -me_method", "use --search: diamond is like dia, tz like umh, and full like esa"),
    ("--merange -me_range", "use --range"),
    ("--ref -refs --subme --trellis --partitions", "--preset sets the references and the effort of mode decision"),
    ("--aq-mode --aq-strength --psy-rd --no-psy", "--tune sets adaptive quantisation and psy-RD; psnr turns both off"),
    ("--no-mbtree --disable=mbtree", "use --disable propagation to turn MB-tree off"),
    ("--scenecut --no-scenecut -sc_threshold", "use --disable scene-cut to turn scene-cut detection off"),
    ("--weightp --no-weightb", "use --disable weights to turn weighted prediction off"),
    ("--profile -profile:v", "the profile follows from --format: High, Stereo High or Multiview High"),
    ("-c -c:v -codec:v -vcodec", "the codec is always H.264; --format chooses between MVC and plain H.264"),
    ("-x264-params -x264opts", "give each setting as an option of its own, such as --keyint 48"),
    ("--frame-packing", "use --format sbs, half-sbs, tab, half-tab or avc"),
    ("--bluray-compat", "use --bluray"),
    ("--psnr --ssim", "the summary and --stats always give PSNR; `polyview compare` measures SSIM"),
    ("--dump-yuv", "use --recon"),
    ("-i --input", "give the inputs without an option, left view first"),
    ("-y", "leave it out; an existing output file is replaced without asking"),
    ("-ss", "use --seek, as in --seek 1:30.5 or --seek 90s"),
    ("-t -to -frames -frames:v -vframes", "use --frames with a number of frames"),
    ("-r -framerate", "use --fps to set the frame rate"),
    ("-s --input-res -video_size", "use --size for the size of raw YUV input, or --scale to resize"),
    ("-pix_fmt --input-csp --input-depth", "use --pixel-format for raw YUV input; the output is always yuv420p"),
    ("--colormatrix --colorprim --transfer -colorspace", "use --colour"),
    ("-f --muxer", "use --container, or give the output's name its usual extension"),
    ("-an", "use --no-audio"),
    ("-c:a -acodec", "audio is copied without being asked for; --no-audio leaves it out"),
    ("-vf --vf -filter:v --video-filter", "filter with ffmpeg, and pipe its `-f yuv4mpegpipe -` into the input -"),
    ("-loglevel --log-level --no-progress -nostats", "use --quiet to print errors only, or --verbose for more"),
];

/// Adds a tip to the `error` that `command` gave for `arguments`, and removes suggestions that are not close.
pub fn add_hints(mut error: Error, mut command: Command, arguments: &[String]) -> Error {
    command.build();
    let subcommand = arguments.iter().fold(&command, |command, word| command.find_subcommand(word).unwrap_or(command));
    let text = |kind| error.get(kind).map(ContextValue::to_string).unwrap_or_default();
    let (argument, value) = (text(ContextKind::InvalidArg), text(ContextKind::InvalidValue));
    let (typed, key) = match error.kind() {
        ErrorKind::UnknownArgument => {
            let option = whole_option(&argument, arguments);
            (option.clone(), option)
        }
        ErrorKind::InvalidValue | ErrorKind::ValueValidation => {
            let key = format!("{}={value}", argument.split(' ').next().unwrap_or_default());
            (value, key)
        }
        ErrorKind::InvalidSubcommand => (text(ContextKind::InvalidSubcommand), String::new()),
        _ => return error,
    };
    let tip = equivalent(&key).filter(|tip| applies_to(tip, subcommand));
    for kind in [ContextKind::SuggestedArg, ContextKind::SuggestedValue, ContextKind::SuggestedSubcommand] {
        let suggestions = match error.remove(kind) {
            Some(ContextValue::String(one)) => vec![one],
            Some(ContextValue::Strings(several)) => several,
            _ => continue,
        };
        if let Some(close) = suggestions.into_iter().rfind(|known| tip.is_none() && is_close(&typed, known)) {
            error.insert(kind, ContextValue::String(close));
        } else {
            // clap's usage line includes the suggestion.
            error.remove(ContextKind::Usage);
        }
    }
    // clap suggests passing any unknown option as a file name, which is seldom what was meant.
    if error.get(ContextKind::Suggested).is_some_and(|own| own.to_string().contains("as a value")) {
        error.remove(ContextKind::Suggested);
    }
    if let Some(tip) = tip {
        if error.kind() == ErrorKind::UnknownArgument {
            error.insert(ContextKind::InvalidArg, ContextValue::String(typed));
        }
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
    error
}

fn equivalent(option: &str) -> Option<&'static str> {
    EQUIVALENTS.iter().find(|(spellings, _)| spellings.split(' ').any(|own| own == option)).map(|&(_, tip)| tip)
}

/// clap reads ffmpeg's `-crf` as `-c -r -f`, and reports one letter. Returns the argument that `reported` came from.
fn whole_option(reported: &str, arguments: &[String]) -> String {
    let is_source = |word: &&String| {
        let after_verbose = word.strip_prefix('-').map(|letters| letters.trim_start_matches('v'));
        let letter = reported.strip_prefix('-').filter(|letter| letter.len() == 1);
        after_verbose.zip(letter).is_some_and(|(letters, letter)| letters.starts_with(letter))
    };
    arguments.iter().find(is_source).map_or(reported, String::as_str).to_owned()
}

/// Whether `command` has the first option that `tip` recommends, if it recommends any.
fn applies_to(tip: &str, command: &Command) -> bool {
    let option = tip.split([' ', ',', ';', ':']).find_map(|word| word.strip_prefix("--"));
    option.is_none_or(|option| command.get_arguments().any(|own| own.get_long() == Some(option)))
}

/// Whether `typed` is an abbreviation of `known`, or differs from it in about one letter in four at most.
fn is_close(typed: &str, known: &str) -> bool {
    let [typed, known] = [typed, known].map(|word| word.trim_start_matches('-').to_lowercase());
    let is_abbreviation = typed.len() >= 3 && known.starts_with(&typed);
    is_abbreviation || strsim::damerau_levenshtein(&typed, &known) <= (known.len() / 4).max(1)
}
