//! The decoders against the modulator.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

use fastrand::Rng;
use skyrelay_dsp::{Complex32, Noise};
use skyrelay_packet::*;

const RATE_HZ: f64 = 48_000.0;

fn link(mode: &str, baud: f64) -> Link {
    Link::from_mode(mode).unwrap().with_baud(baud)
}

/// Two addresses, and then random bytes.
fn payload(rng: &mut Rng, len: usize) -> Vec<u8> {
    let addresses = b"CQ    0N0CALL7".map(|letter| letter << 1);
    addresses.into_iter().chain(std::iter::repeat_with(|| rng.u8(..))).take(len).collect()
}

/// One transmission between two gaps, and the sample at which its frame begins.
fn send(
    link: &Link,
    frame: &[u8],
    rate_hz: f64,
    [offset_hz, slope]: [f64; 2],
) -> (Vec<Complex32>, u64) {
    let mut burst = Burst::new(link, frame, 32, rate_hz).unwrap();
    burst.retune(offset_hz, slope);
    let gap = burst.lead_samples() as usize + 7;
    let mut samples = vec![Complex32::ZERO; burst.remaining_samples() as usize + gap + gap / 9];
    burst.add_to(&mut samples[gap..]);
    (samples, gap as u64 + burst.lead_samples())
}

fn add_noise(samples: &mut [Complex32], per_symbol: f64, eb_n0_db: f64, seed: u64) {
    Noise::new(seed).add_to(samples, (per_symbol / 10f64.powf(eb_n0_db / 10.0)).sqrt() as f32);
}

fn decode(samples: &[Complex32], rate_hz: f64, settings: &Settings, chunk: usize) -> Vec<Frame> {
    let (mut decoder, mut frames) = (Decoder::new(rate_hz, settings).unwrap(), Vec::new());
    samples.chunks(chunk).for_each(|part| decoder.push(part, &mut frames));
    decoder.finish(&mut frames);
    frames
}

fn listen(audio: &[f32], kind: Audio, link: &Link, chunk: usize) -> Vec<Frame> {
    let mut decoder = AudioDecoder::new(RATE_HZ, kind, &Settings::new(link.clone())).unwrap();
    let mut frames = Vec::new();
    audio.chunks(chunk).for_each(|part| decoder.push(part, &mut frames));
    decoder.finish(&mut frames);
    frames
}

fn bytes(frames: &[Frame]) -> Vec<&[u8]> {
    frames.iter().map(|frame| &frame.bytes[..]).collect()
}

/// Sends one frame up to 4 kHz off, with Doppler and a clock error, and checks all that is reported.
fn round_trip(sent: &Link, expected: &Link, rate_hz: f64, rng: &mut Rng) {
    let (len, baud) = (rng.usize(16..120), sent.bauds[0]);
    let frame = payload(rng, len);
    let [error_hz, slope, clock] = [4000.0, 100.0, 3e-4].map(|most| most * (2.0 * rng.f64() - 1.0));
    let (mut samples, start) =
        send(sent, &frame, rate_hz * (1.0 + clock), [5000.0 + error_hz, slope]);
    add_noise(&mut samples, rate_hz / baud, 22.0, rng.u64(..));
    let frames =
        decode(&samples, rate_hz, &Settings::new(expected.clone()).at(5000.0, 5000.0), 5000);
    let case = format!("{sent:?} at {rate_hz}");
    assert_eq!(bytes(&frames), [frame], "{case}");
    assert_eq!(frames[0].baud, baud, "{case}");
    assert!(frames[0].sample_index.abs_diff(start) as f64 <= 2.0 * rate_hz / baud, "{case}");
    let miss_hz = frames[0].offset_hz.unwrap() - 5000.0 - error_hz - sent.bpsk_centre_hz;
    let allowed_hz = 600.0 + baud / 10.0 + sent.deviation_hz.unwrap_or(0.0).abs() / 4.0;
    assert!(miss_hz.abs() < allowed_hz, "{miss_hz} Hz off: {case}");
}

#[test]
fn every_mode_decodes_from_iq_at_every_baud_rate_under_offset_and_drift() {
    let mut rng = Rng::with_seed(1);
    for mode in MODES {
        let bauds: &[f64] = match mode.starts_with("afsk") {
            true => &[1135.0, 1143.0, 1200.0, 2400.0, 4800.0],
            false => &[1200.0, 2400.0, 4800.0, 9600.0, 19_200.0, 38_400.0],
        };
        for &baud in bauds {
            let link = link(mode, baud);
            let rates_hz = [link.channel_rate_hz(10e3), 240_000.0, 151_111.0];
            round_trip(&link, &link, rates_hz[rng.usize(..3)], &mut rng);
        }
    }
}

#[test]
fn the_catalogue_parameters_are_followed() {
    let mut rng = Rng::with_seed(2);
    let mut check = |mode, baud, set: &dyn Fn(&mut Link)| {
        let mut link = link(mode, baud);
        set(&mut link);
        round_trip(&link, &link, 96_000.0, &mut rng);
    };
    for (baud, hz) in
        [(1200.0, 2000.0), (1200.0, 5000.0), (4800.0, 5000.0), (9600.0, 2400.0), (2400.0, 12e3)]
    {
        check("fsk-ax100", baud, &|link| link.deviation_hz = Some(hz));
    }
    for (baud, middle_hz, hz) in
        [(1135.0, 1700.0, 600.0), (1200.0, 1700.0, 1200.0), (4800.0, 3600.0, -1200.0)]
    {
        check("afsk-ax25", baud, &|link| {
            (link.af_carrier_hz, link.deviation_hz) = (Some(middle_hz), Some(hz))
        });
    }
    for mode in ["bpsk-ax25", "bpsk-g3ruh", "bpsk-ax100", "bpsk-ax100rs"] {
        check(mode, 1200.0, &|link| {
            (link.is_differential, link.bpsk_centre_hz) = (true, -12_000.0)
        });
    }
    check("fsk-ax100", 9600.0, &|link| link.sync_word = 0x1ACF_FC1D);
}

#[test]
fn what_is_unlisted_or_listed_wrongly_is_worked_out() {
    let mut rng = Rng::with_seed(3);
    for (mode, baud) in [("fsk-g3ruh", 2400.0), ("afsk-ax25", 1200.0), ("bpsk-ax100", 9600.0)] {
        round_trip(&link(mode, baud), &Link::from_mode(mode).unwrap(), 240_000.0, &mut rng);
    }
    let mut listed = link("fsk-ax100", 1200.0);
    listed.deviation_hz = Some(5000.0);
    round_trip(&link("fsk-ax100", 1200.0), &listed, RATE_HZ, &mut rng);
    // Bell 202, as the catalogue lists it.
    for deviation_hz in [600.0, 1200.0] {
        let mut listed = link("afsk-ax25", 1200.0);
        (listed.af_carrier_hz, listed.deviation_hz) = (Some(1700.0), Some(deviation_hz));
        round_trip(&link("afsk-ax25", 1200.0), &listed, RATE_HZ, &mut rng);
    }
}

#[test]
fn every_mode_decodes_from_audio_of_either_polarity() {
    let mut rng = Rng::with_seed(4);
    for mode in MODES {
        let link = link(mode, if mode.starts_with("afsk") { 1200.0 } else { 4800.0 });
        let frame = payload(&mut rng, 60);
        let mut check = |mut audio: Vec<f32>, kind| {
            Noise::new(rng.u64(..)).add_to_real(&mut audio, 0.04);
            for gain in [1e-3, -100.0] {
                let scaled: Vec<_> = audio.iter().map(|it| it * gain).collect();
                assert_eq!(bytes(&listen(&scaled, kind, &link, 999)), [&frame], "{mode} {kind:?}");
            }
        };
        if link.modulation != Modulation::Bpsk {
            let (samples, _) = send(&link, &frame, RATE_HZ, [700.0, -50.0]);
            check(samples.windows(2).map(|it| (it[1] * it[0].conj()).arg()).collect(), Audio::Fm);
        }
        if link.modulation != Modulation::Afsk {
            let (samples, _) = send(&link, &frame, RATE_HZ, [11_000.0, -50.0]);
            check(samples.iter().map(|it| it.re).collect(), Audio::Ssb);
        }
    }
}

#[test]
fn weak_signals_are_heard_and_none_is_misread() {
    let mut rng = Rng::with_seed(5);
    for (mode, baud, eb_n0_db) in [
        ("fsk-g3ruh", 9600.0, 10.0),
        ("fsk-ax100", 9600.0, 7.0),
        ("afsk-ax25", 1200.0, 14.0),
        ("bpsk-g3ruh", 9600.0, 8.5),
        ("bpsk-ax100", 9600.0, 5.0),
    ] {
        let link = link(mode, baud);
        let sent: Vec<_> = (0..20).map(|_| payload(&mut rng, 100)).collect();
        let mut samples: Vec<_> =
            sent.iter().flat_map(|it| send(&link, it, RATE_HZ, [900.0, 0.0]).0).collect();
        add_noise(&mut samples, RATE_HZ / baud, eb_n0_db, 1);
        let frames = decode(&samples, RATE_HZ, &Settings::new(link), 5000);
        assert!(frames.len() >= 16, "{mode}: {}", frames.len());
        assert!(frames.iter().all(|frame| sent.contains(&frame.bytes)));
    }
}

#[test]
fn neither_chunks_nor_earlier_wild_values_change_the_frames() {
    let mut rng = Rng::with_seed(6);
    for mode in MODES {
        let (link, frame) = (link(mode, 2400.0), payload(&mut rng, 30));
        let mut samples = send(&link, &frame, RATE_HZ, [-2000.0, 0.0]).0.repeat(2);
        add_noise(&mut samples, 20.0, 22.0, 1);
        let wild = [f32::NAN, f32::INFINITY, 9e5, 1e-40].map(Complex32::from).repeat(500);
        let samples = [wild, vec![Complex32::ZERO; 100_000], samples].concat();
        let settings = Settings::new(link);
        let [whole, cut] =
            [usize::MAX, 13].map(|chunk| decode(&samples, RATE_HZ, &settings, chunk));
        assert_eq!(bytes(&whole), [&frame, &frame], "{mode}");
        assert_eq!(whole, cut, "{mode}");
    }
}

#[test]
fn noise_silence_and_a_carrier_give_no_frame() {
    let mut samples = vec![Complex32::new(0.5, 0.1); 30_000];
    samples.resize(600_000, Complex32::ZERO);
    Noise::new(7).add_to(&mut samples[60_000..], 0.2);
    let audio: Vec<_> = samples.iter().map(|it| it.re).collect();
    for mode in MODES {
        let link = link(mode, if mode.starts_with("afsk") { 1200.0 } else { 9600.0 });
        assert_eq!(listen(&audio, Audio::Fm, &link, 5000), [], "{mode}");
        assert_eq!(decode(&samples, RATE_HZ, &Settings::new(link), 5000), [], "{mode}");
    }
}

#[test]
fn the_shortest_and_longest_frames_pass_and_others_are_refused() {
    let mut rng = Rng::with_seed(8);
    for (mode, max) in [("fsk-g3ruh", 1024), ("fsk-ax100", 223), ("fsk-ax100rs", 222)] {
        let link = link(mode, 9600.0);
        for len in [4, max] {
            let frame = payload(&mut rng, len);
            let (samples, _) = send(&link, &frame, RATE_HZ, [0.0; 2]);
            assert_eq!(
                bytes(&decode(&samples, RATE_HZ, &Settings::new(link.clone()), 5000)),
                [frame]
            );
        }
        for len in [0, 3, max + 1] {
            let error = Burst::new(&link, &vec![1; len], 8, RATE_HZ).unwrap_err();
            assert_eq!(error, Error::Length { len, min: 4, max });
        }
    }
}

#[test]
fn wild_settings_are_refused_or_run_without_a_panic() {
    let mut rng = Rng::with_seed(9);
    let mut samples = vec![Complex32::ZERO; 3000];
    Noise::new(1).add_to(&mut samples, 1.0);
    let mut accepted = 0;
    for case in 0..240 {
        let mut pick = |low: f64, high: f64| match rng.u8(..25) {
            0 => [f64::NAN, f64::INFINITY, -1e9, 0.0][rng.usize(..4)],
            _ => low * (high / low).powf(rng.f64()),
        };
        let mut link = link(MODES[case % 12], pick(300.0, 1e5));
        (link.deviation_hz, link.af_carrier_hz) = (Some(pick(10.0, 3e4)), Some(pick(300.0, 1e4)));
        let settings = Settings::new(link).at(pick(1.0, 3e4), pick(1.0, 5e4));
        let (rate_hz, mut frames) = (pick(2e3, 3e5), Vec::new());
        if let Ok(mut decoder) = Decoder::new(rate_hz, &settings) {
            decoder.push(&samples, &mut frames);
            decoder.finish(&mut frames);
            accepted += 1;
        }
        if let Ok(mut decoder) = AudioDecoder::new(rate_hz, Audio::Ssb, &settings) {
            decoder.finish(&mut frames);
        }
        assert_eq!(frames, []);
    }
    assert!((60..240).contains(&accepted), "{accepted}");
}

#[test]
fn a_header_is_short_printable_text_whatever_the_bytes() {
    let mut rng = Rng::with_seed(10);
    assert_eq!(Framing::Ax25.header(&payload(&mut rng, 16)).unwrap(), "N0CALL-7>CQ");
    let word: u32 = 2 << 30 | 5 << 25 | 17 << 20 | 40 << 14 | 9 << 8;
    assert_eq!(Framing::Ax100Golay.header(&word.to_be_bytes()).unwrap(), "CSP 5:9>17:40 prio 2");
    assert_eq!([Framing::Ax25, Framing::Ax100Golay].map(|it| it.header(&[0x82; 3])), [None, None]);
    for _ in 0..2000 {
        let bytes: Vec<_> = (0..rng.usize(..20)).map(|_| rng.u8(28..=124) << 1).collect();
        for text in
            [Framing::Ax25G3ruh, Framing::Ax100ReedSolomon].iter().flat_map(|it| it.header(&bytes))
        {
            let is_safe = |letter: char| letter.is_ascii_alphanumeric() || " >-:?".contains(letter);
            assert!(text.len() <= 32 && text.chars().all(is_safe), "{text}");
        }
    }
}

#[test]
fn several_framings_share_one_demodulator() {
    let links =
        ["fsk-ax25", "fsk-g3ruh", "fsk-ax100", "fsk-ax100rs"].map(|mode| link(mode, 9600.0));
    let (mut rng, mut samples, mut sent) = (Rng::with_seed(1), Vec::new(), Vec::new());
    for link in &links {
        let frame = payload(&mut rng, 60);
        samples.extend(send(link, &frame, RATE_HZ, [500.0, 0.0]).0);
        sent.push((link.framing, frame));
    }
    add_noise(&mut samples, RATE_HZ / 9600.0, 18.0, 1);
    let mut three = links[0].clone();
    three.other_framings = links[..3].iter().map(|link| link.framing).collect();
    let frames = decode(&samples, RATE_HZ, &Settings::new(three), 5000);
    assert_eq!(Vec::from_iter(frames.into_iter().map(|it| (it.framing, it.bytes))), sent[..3]);
}
