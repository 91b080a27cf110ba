use crate::{noise_slot, sender, slot_with, spots, text, texts};
use skyrelay_dsp::{Complex32, Noise, phasor};
use skyrelay_wspr::{BASEBAND_RATE_HZ as RATE_HZ, Message, Slot};
use std::f64::consts::TAU;

const MESSAGE: &str = "K1ABC FN42 37";

fn numbered(i: u8) -> String {
    format!("K{}A{} FN{} 23", i % 10, char::from(b'A' + i % 26), 10 + i)
}

#[test]
fn measurements_match_what_was_sent() {
    let sent = [
        (-140.0, -26.0, -4.5, 0.0),
        (-71.3, -10.0, 0.0, 3.6),
        (0.2, -28.0, 1.3, -2.2),
        (60.7, 15.0, -0.7, 0.4),
        (140.0, -22.0, 5.0, 0.0),
    ];
    let mut slot = noise_slot(2);
    for (i, (offset_hz, snr_db, dt_s, drift_hz)) in (0..).zip(sent) {
        let signal = sender(&numbered(i), RATE_HZ, offset_hz, snr_db).with_drift(drift_hz);
        signal.add_to(&mut slot.samples, -1.0 - dt_s);
    }
    let found = spots(&slot);
    assert_eq!(texts(&found), (0..5).map(numbered).collect::<Vec<_>>());
    for (spot, (offset_hz, snr_db, dt_s, drift_hz)) in found.iter().zip(sent) {
        assert!((spot.offset_hz - 1500.0 - offset_hz).abs() < 0.1, "{spot:?}");
        assert!((spot.snr_db - snr_db).abs() < 1.5, "{spot:?}");
        assert!((f64::from(spot.dt_s) - dt_s).abs() < 0.05, "{spot:?}");
        assert!((f64::from(spot.drift_hz) - drift_hz).abs() < 0.2, "{spot:?}");
        assert!((0.2..=1.0).contains(&spot.sync), "{spot:?}");
    }
}

/// Sends `count` signals at random starts, and returns how many were decoded. None may be false.
fn decoded_of(count: u8, place: impl Fn(u8, &mut fastrand::Rng) -> (f64, f32)) -> usize {
    let (mut slot, mut rng) = (noise_slot(3), fastrand::Rng::with_seed(3));
    for i in 0..count {
        let (offset_hz, snr_db) = place(i, &mut rng);
        let signal = sender(&numbered(i), RATE_HZ, offset_hz, snr_db).with_drift(rng.f64() - 0.5);
        signal.add_to(&mut slot.samples, -2.0 * rng.f64());
    }
    let found = spots(&slot);
    assert!(found.iter().all(|spot| (0..count).any(|i| numbered(i) == text(spot))), "{found:?}");
    found.len()
}

#[test]
fn most_signals_at_minus_32_db_decode() {
    assert!(decoded_of(20, |i, _| (13.1 * f64::from(i) - 125.0, -32.0)) >= 14);
}

#[test]
fn a_crowded_slot_is_taken_apart() {
    assert!(decoded_of(40, |_, rng| (200.0 * rng.f64() - 100.0, 25.0 * rng.f32() - 30.0)) >= 37);
}

#[test]
fn a_weak_signal_shows_under_one_35_db_stronger() {
    assert_eq!(decoded_of(2, |i, _| (f64::from(i), 10.0 - 35.0 * f32::from(i))), 2);
}

#[test]
fn signals_too_weak_to_read_give_no_spot() {
    assert_eq!(decoded_of(30, |i, _| (8.0 * f64::from(i) - 120.0, -37.0)), 0);
}

#[test]
fn noise_and_carriers_give_no_spot() {
    for seed in 10..20 {
        let (mut slot, mut rng) = (noise_slot(seed), fastrand::Rng::with_seed(seed));
        for _ in 0..seed - 10 {
            let (step, level) = (0.5 * rng.f64() - 0.25, rng.f32().powi(3) * 5.0);
            for (i, sample) in slot.samples.iter_mut().enumerate() {
                *sample += phasor(step * i as f64) * level;
            }
        }
        assert_eq!(spots(&slot), []);
    }
}

#[test]
fn a_sender_with_a_wrong_symbol_rate_or_broken_phase_decodes() {
    let mut slot = noise_slot(4);
    sender(MESSAGE, RATE_HZ * 0.992, -30.0, -15.0).add_to(&mut slot.samples, -1.0);
    let (jumpy, mut rng) =
        (sender(&numbered(0), RATE_HZ, 40.0, -25.0), fastrand::Rng::with_seed(4));
    for (i, symbol) in slot.samples[375..].chunks_mut(256).enumerate() {
        jumpy.add_to(symbol, (256 * i) as f64 / RATE_HZ);
        let jump = phasor(rng.f64());
        symbol.iter_mut().for_each(|sample| *sample *= jump);
    }
    assert_eq!(texts(&spots(&slot)), [MESSAGE.into(), numbered(0)]);
}

#[test]
fn static_crashes_do_not_hide_a_weak_signal() {
    let (mut slot, mut crashes) = (noise_slot(5), Noise::new(6));
    sender(MESSAGE, RATE_HZ, 10.0, -28.0).add_to(&mut slot.samples, -1.0);
    slot.samples.chunks_mut(2000).for_each(|part| crashes.add_to(&mut part[..100], 30.0));
    assert_eq!(texts(&spots(&slot)), [MESSAGE]);
}

#[test]
fn a_message_heard_twice_is_reported_at_its_stronger_frequency() {
    let mut slot = slot_with(&[MESSAGE]);
    sender(MESSAGE, RATE_HZ, 10.0, -5.0).add_to(&mut slot.samples, -1.0);
    assert_eq!(
        spots(&slot).iter().map(|spot| spot.offset_hz.round()).collect::<Vec<_>>(),
        [1510.0]
    );
}

#[test]
fn level_and_bad_samples_do_not_matter() {
    for gain in [1e-20, 1e4] {
        let mut slot = slot_with(&[MESSAGE]);
        slot.samples.iter_mut().for_each(|sample| *sample *= gain);
        slot.samples[5000..5100].fill(Complex32::new(f32::NAN, f32::INFINITY));
        assert_eq!(texts(&spots(&slot)), [MESSAGE]);
    }
    let mut noiseless = vec![Complex32::ZERO; 50_000];
    sender(MESSAGE, RATE_HZ, 0.0, 0.0).add_to(&mut noiseless, -1.0);
    assert_eq!(texts(&spots(&Slot { start_unix_s: 0, samples: noiseless })), [MESSAGE]);
    for samples in [vec![], vec![Complex32::ONE; 300], vec![Complex32::ONE; 42_750]] {
        assert_eq!(spots(&Slot { start_unix_s: 0, samples }), []);
    }
}

/// How many of 12 signals decode whose frequency, in hertz, is `frequency` of the time and the tone.
fn decoded_with(snr_db: f32, frequency: impl Fn(f64, f64) -> f64) -> usize {
    let (mut slot, amplitude) =
        (noise_slot(7), (10f32.powf(snr_db / 10.0) * 2500.0 / 375.0).sqrt());
    for i in 0..12 {
        let (tones, mut turns) = (numbered(i).parse::<Message>().unwrap().symbols(), 0.0);
        for (n, sample) in slot.samples[375..][..256 * tones.len()].iter_mut().enumerate() {
            let tone_hz = (f64::from(tones[n / 256]) - 1.5) * RATE_HZ / 256.0;
            turns +=
                (17.1 * f64::from(i) - 95.0 + frequency(n as f64 / RATE_HZ, tone_hz)) / RATE_HZ;
            *sample += phasor(turns) * amplitude;
        }
    }
    let found = spots(&slot);
    assert!(found.iter().all(|spot| (0..12).any(|i| numbered(i) == text(spot))), "{found:?}");
    found.len()
}

#[test]
fn a_weak_signal_whose_frequency_wanders_decodes() {
    let count = decoded_with(-29.5, |time_s, tone_hz| tone_hz + 0.35 * (time_s / 12.0).sin());
    assert!(count >= 9, "{count}");
}

#[test]
fn a_weak_signal_with_wrongly_spaced_tones_decodes() {
    let counts = [0.9, 1.1].map(|spacing| decoded_with(-31.0, |_, tone_hz| tone_hz * spacing));
    assert!(counts[0] + counts[1] >= 17, "{counts:?}");
}

#[test]
fn a_weak_signal_that_fades_within_a_symbol_decodes() {
    let (mut rng, mut count) = (fastrand::Rng::with_seed(8), 0);
    for seed in [8, 9] {
        let mut slot = noise_slot(seed);
        for i in 0..12 {
            let mut signal = vec![Complex32::ZERO; slot.samples.len()];
            sender(&numbered(i), RATE_HZ, 17.1 * f64::from(i) - 95.0, -27.0)
                .add_to(&mut signal, -1.0);
            for _ in 0..16 {
                let (doppler_hz, start) = (0.7 * (TAU * rng.f64()).cos(), rng.f64());
                for (n, (sample, sent)) in slot.samples.iter_mut().zip(&signal).enumerate() {
                    *sample += sent * phasor(start + doppler_hz * n as f64 / RATE_HZ) / 4.0;
                }
            }
        }
        let found = spots(&slot);
        assert!(found.iter().all(|spot| (0..12).any(|i| numbered(i) == text(spot))), "{found:?}");
        count += found.len();
    }
    assert!(count >= 18, "{count}");
}
