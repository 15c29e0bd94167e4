//! The VBV, checked by an independent HRD simulation, and the accuracy of a bit rate on varied content.

use h264_reader::nal::sps::SeqParameterSet;
use h264_reader::nal::{Nal, RefNal};
use h264_reader::rbsp::BitRead;
use polyview::{Encoder, Entropy, FrameRate, RateControl, RateLimit, Size, StreamFormat};

use crate::support::clip::Clip;
use crate::support::coded::{Coded, settings_for};
use crate::support::montage::add_noise;
use crate::support::nal::{nal_type, units};
use crate::support::needs;

/// Ten seconds at `rate` frames a second: motion, a still, and after a cut motion under noise.
fn varied_clip(rate: usize) -> Clip {
    let size = Size::new(160, 96);
    let mut clip = Clip::new(1, size, 2, 4 * rate);
    clip.format.frame_rate = FrameRate::new(rate as u32, 1).unwrap();
    clip.frames.extend(vec![clip.frames[4 * rate - 1].clone(); 2 * rate]);
    let mut noisy = Clip::new(2, size, 2, 4 * rate).frames;
    let mut rng = fastrand::Rng::with_seed(1);
    for picture in noisy.iter_mut().flatten() {
        picture.samples_mut()[0].iter_mut().for_each(|sample| *sample = sample.saturating_add(rng.u8(0..12)));
    }
    clip.frames.extend(noisy);
    clip
}

#[test]
fn ten_seconds_come_within_3_percent_of_the_bit_rate() {
    for (rate, kilobits) in [(25, 60), (25, 400), (10, 150)] {
        let coded = Coded::new(&varied_clip(rate), |settings| settings.rate = RateControl::Bitrate(kilobits));
        let found = coded.stream().len() as f64 * 8.0 / 10_000.0;
        assert!((found / f64::from(kilobits) - 1.0).abs() < 0.03, "{found} for {kilobits} at {rate} frames a second");
    }
}

/// Simulates the coded picture buffer of Annex C from the stream's own HRD syntax, and returns the smallest margin, in
/// seconds, by which an access unit arrives before its removal time.
fn least_margin(coded: &Coded) -> f64 {
    let stream = coded.stream();
    let sps = SeqParameterSet::from_bits(units(&stream)[0].rbsp_bits()).unwrap();
    let vui = sps.vui_parameters.unwrap();
    let (hrd, timing) = (vui.nal_hrd_parameters.unwrap(), vui.timing_info.unwrap());
    let rate = f64::from(hrd.cpb_specs[0].bit_rate_value_minus1 + 1) * f64::from(64 << hrd.bit_rate_scale);
    let size = f64::from(hrd.cpb_specs[0].cpb_size_value_minus1 + 1) * f64::from(16 << hrd.cpb_size_scale);
    let limit = coded.settings.limit.unwrap();
    assert!(rate <= 1000.0 * f64::from(limit.kilobits_per_second) && size <= 1000.0 * f64::from(limit.buffer_kilobits));
    let tick = f64::from(timing.num_units_in_tick) / f64::from(timing.time_scale);

    let alternate = coded.settings.format == StreamFormat::Avc;
    let access_units = coded.packets.iter().flat_map(|packet| {
        let (first, second) =
            packet.data.split_at(if alternate { packet.pictures[0].bytes } else { packet.data.len() });
        [first, second].into_iter().filter(|unit| !unit.is_empty())
    });
    let mut arrived = 0.0f64;
    let mut period_start = None;
    let mut window = 0.0;
    let mut least = f64::INFINITY;
    for unit in access_units {
        let messages: Vec<RefNal<'_>> = units(unit).into_iter().filter(|nal| nal_type(nal) == 6).collect();
        // The first two fields of the SEI message of `payload_type`, after `skip` bits.
        let fields = |payload_type: u8, skip: u32, length: u8| {
            messages.iter().find_map(|nal| {
                let mut bits = nal.rbsp_bits();
                (bits.read_var::<u8>(8, "type").unwrap() == payload_type).then(|| {
                    bits.skip(8 + skip, "size").unwrap();
                    [0, 1].map(|_| f64::from(bits.read_var::<u32>(u32::from(length) + 1, "field").unwrap_or(0)))
                })
            })
        };
        let removal_delay = tick * fields(1, 0, hrd.cpb_removal_delay_length_minus1).unwrap()[0];
        let period = fields(0, 1, hrd.initial_cpb_removal_delay_length_minus1)
            .map(|delays| delays.map(|delay| delay / 90_000.0));
        let due = period_start.map_or_else(|| period.unwrap()[0], |start| start + removal_delay);
        if let Some([delay, offset]) = period {
            assert!(delay <= due - arrived + 1.0 / 90_000.0, "the signalled buffer fullness is too high");
            period_start = Some(due);
            window = delay + offset;
            assert!(window * rate <= size, "the buffer could overflow");
        }
        arrived = arrived.max(due - period.map_or(window, |[delay, _]| delay)) + 8.0 * unit.len() as f64 / rate;
        least = least.min(due - arrived);
    }
    least
}

#[test]
fn the_vbv_never_underflows() {
    let clip = varied_clip(25);
    let cases = [
        (RateControl::Crf(15.0), 200, 200, StreamFormat::Mvc, Entropy::Cabac),
        (RateControl::Crf(10.0), 150, 12, StreamFormat::Mvc, Entropy::Cabac),
        (RateControl::Bitrate(120), 120, 60, StreamFormat::Avc, Entropy::Cavlc),
    ];
    for (rate, kilobits_per_second, buffer_kilobits, format, entropy) in cases {
        let limit = Some(RateLimit { kilobits_per_second, buffer_kilobits });
        let coded = Coded::new(&clip, |s| {
            s.rate = rate;
            s.limit = limit;
            s.format = format;
            s.entropy = entropy;
            s.keyint = 60;
        });
        assert!(least_margin(&coded) >= 0.0, "{limit:?}");
        let used = coded.stream().len() as f64 * 8.0 / 10_000.0 / f64::from(kilobits_per_second);
        assert!(used > 0.6, "{limit:?} uses only {used} of the rate");
        coded.assert_we_decode_it();
        if needs::tools(&["ffmpeg", "altc264"]) {
            coded.assert_peers_decode_it();
        }
    }
}

#[test]
fn one_macroblock_of_noise_cannot_underflow_a_small_vbv() {
    let mut clip = Clip::new(1, Size::new(160, 96), 2, 1);
    let mut random = fastrand::Rng::with_seed(2);
    clip.frames[0].iter_mut().for_each(|picture| add_noise(picture, 100, &mut random));
    clip.frames = vec![clip.frames[0].clone(); 50];
    for (kilobits_per_second, buffer_kilobits, entropy) in [(100, 30, Entropy::Cabac), (50, 10, Entropy::Cavlc)] {
        let limit = Some(RateLimit { kilobits_per_second, buffer_kilobits });
        assert!(
            least_margin(&Coded::new(&clip, |s| {
                s.limit = limit;
                s.entropy = entropy;
            })) >= 0.0,
            "{limit:?}"
        );
    }
}

#[test]
fn the_hrd_simulation_detects_an_underflow() {
    let limit = Some(RateLimit { kilobits_per_second: 100, buffer_kilobits: 50 });
    let mut coded = Coded::new(&Clip::new(1, Size::new(160, 96), 2, 9), |settings| settings.limit = limit);
    coded.packets[4].data.extend([0x55; 7000]);
    assert!(least_margin(&coded) < 0.0);
}

#[test]
fn an_underflow_gives_one_warning_but_none_in_a_first_pass() {
    let clip = Clip::new(1, Size::new(160, 96), 2, 9);
    let settings = settings_for(&clip, |settings| {
        settings.rate = RateControl::Bitrate(1);
        settings.limit = Some(RateLimit { kilobits_per_second: 1, buffer_kilobits: 1 });
    });
    let warnings_of = |encoder: &mut Encoder| {
        clip.frames.iter().for_each(|views| encoder.push(views).unwrap());
        encoder.finish();
        while encoder.pull().is_some() {}
        Vec::from_iter(encoder.warnings().take().iter().map(ToString::to_string))
    };
    let mut first = Encoder::first_pass(settings.clone()).unwrap();
    assert_eq!(warnings_of(&mut first), [""; 0]);
    let mut second = Encoder::second_pass(settings, &first.summary().unwrap()).unwrap();
    let expected = "VBV underflow even at the lowest quality; raise `maxrate=`, `bufsize=` or `level=`";
    assert_eq!(warnings_of(&mut second), [expected]);
}
