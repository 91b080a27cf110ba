//! Strong signals that a poor transmitter or the path has spoilt.

use super::models::{alone, placed};
use super::*;

#[test]
fn a_carrier_whose_phase_wanders_within_a_header_loses_no_frame() {
    const LINEWIDTH_HZ: f32 = 200.0;
    for model in [Model::Rs41, Model::M10, Model::Imet54] {
        let mut sky = alone(model, 16.0, |_| {});
        let (mut steps, mut turns) = (vec![0.0; sky.samples.len()], 0.0);
        let step_turns = (LINEWIDTH_HZ / sky.rate_hz as f32 / std::f32::consts::TAU).sqrt();
        Noise::new(1).add_to_real(&mut steps, step_turns);
        for (sample, step) in sky.samples.iter_mut().zip(steps) {
            turns += f64::from(step);
            *sample *= phasor(turns);
        }
        assert_eq!(placed(model, 1, &sky.listen()), 14, "{model:?}");
    }
}

#[test]
fn a_strong_signal_is_read_through_deep_fades() {
    for (model, wanted) in [(Model::M10, 14), (Model::M20, 14), (Model::Dfm06, 13)] {
        let mut sky = alone(model, 35.0, |_| {});
        // Two paths, which all but cancel ten times a second.
        for (i, sample) in sky.samples.iter_mut().enumerate() {
            *sample *= 0.5 + 0.45 * phasor(10.3 * i as f64 / sky.rate_hz);
        }
        let count = placed(model, 1, &sky.listen());
        assert!(count >= wanted, "{model:?}: {count}");
    }
}

#[test]
fn a_sonde_that_was_strong_is_still_read_when_it_turns_weak() {
    let mut sky = Sky::new(24_000.0, 6.0);
    for (frame, ebn0_db) in (0..).zip([20.0, 20.0, 6.5, 20.0, 9.0, 13.0]) {
        sky.send(&content("A", frame).to_frame(), 0.1 + f64::from(frame), 700.0, ebn0_db);
    }
    let heard = sky.listen();
    assert_eq!(names(&heard), "A0 A1 A2 A3 A4 A5");
    assert!(heard.iter().all(|it| !it.partial && (it.offset_hz.unwrap() - 700.0).abs() < 10.0));
}
