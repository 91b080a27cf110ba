//! Measures a candidate's four tones, and finds its exact start, frequency and drift.
//!
//! The tones are one symbol rate apart, so the phase at the start of a symbol does not depend on
//! the data. The two tones that the sync bit allows therefore add up to a plain carrier.

use crate::code::sync_bit;
use crate::oscillator::add_tone;
use crate::track::{Best, CarrierSpectrum, PerSymbol, Track, undrift};
use crate::{BASEBAND_RATE_HZ, SYMBOL_LEN, SYMBOLS, TONE_HZ, wander};
use skyrelay_dsp::{Complex32, phasor};

/// Baseband samples in one step of timing.
pub(crate) const STEP_LEN: usize = 8;
const SYMBOL_STEPS: usize = SYMBOL_LEN / STEP_LEN;
/// How far the start may move from the candidate's.
const MARGIN_STEPS: usize = 2 * SYMBOL_STEPS;
const STEPS: usize = SYMBOLS * SYMBOL_STEPS + 2 * MARGIN_STEPS;
/// The widths of a carrier whose phase wanders, and of one that fades quickly.
pub(crate) const WANDERING_HZ: f64 = 0.06;
pub(crate) const FADING_HZ: f64 = 0.4;

/// The sum over each symbol at each of the four tones.
pub(crate) type Tones = [[Complex32; 4]; SYMBOLS];

/// The few hertz around one candidate.
pub(crate) struct Demodulator {
    candidate: Track,
    /// One sample a step, with the candidate's second tone at zero.
    narrow: Vec<Complex32>,
    /// Running sums at each tone, for the frequency and drift last tuned to.
    sums: Vec<[Complex32; 4]>,
    tuned: Option<(f64, f64)>,
    /// How far the carrier is from its straight track in each symbol, in turns a symbol.
    bend: [f64; SYMBOLS],
    /// For each step of a symbol, what turns each tone to zero.
    turns: [[Complex32; 4]; SYMBOL_STEPS],
}

impl Demodulator {
    pub fn new(samples: &[Complex32], candidate: Track) -> Self {
        let mut mixed = vec![Complex32::ZERO; (STEPS + 1) * STEP_LEN];
        let step_turns = (TONE_HZ / 2.0 - candidate.offset_hz) / BASEBAND_RATE_HZ;
        add_tone(&mut mixed, 1.0, 0.0, step_turns);
        let first = candidate.start as isize - (MARGIN_STEPS * STEP_LEN + STEP_LEN) as isize;
        for (i, value) in mixed.iter_mut().enumerate() {
            *value *= samples.get(i.wrapping_add_signed(first)).unwrap_or(&Complex32::ZERO);
        }
        // A triangle, unlike a plain sum, keeps out signals a multiple of the new rate away.
        let weights: [f32; 2 * STEP_LEN] =
            std::array::from_fn(|i| 1.0 - (i as f32 / STEP_LEN as f32 - 1.0).abs());
        let weigh = |window: &[Complex32]| window.iter().zip(weights).map(|(x, w)| x * w).sum();
        let turn = |step: usize, tone: usize| (1.0 - tone as f64) * step as f64;
        Self {
            candidate,
            narrow: mixed.windows(2 * STEP_LEN).step_by(STEP_LEN).map(weigh).collect(),
            sums: vec![[Complex32::ZERO; 4]; STEPS + 1],
            tuned: None,
            bend: [0.0; SYMBOLS],
            turns: std::array::from_fn(|step| {
                std::array::from_fn(|tone| phasor(turn(step, tone) / SYMBOL_STEPS as f64))
            }),
        }
    }

    pub fn tones(&mut self, track: Track) -> Tones {
        self.measure(track, |before, _, after| after - before)
    }

    /// The sum over the second half of each symbol, less that over the first.
    pub fn tilts(&mut self, track: Track) -> Tones {
        self.measure(track, |before, middle, after| after + before - middle * 2.0)
    }

    /// `combine` gets a tone's running sum at the start, the middle and the end of a symbol.
    fn measure(
        &mut self,
        track: Track,
        combine: impl Fn(Complex32, Complex32, Complex32) -> Complex32,
    ) -> Tones {
        self.tune(track);
        std::array::from_fn(|symbol| {
            let from_middle = (symbol as f64 + 0.5) / SYMBOLS as f64 - 0.5;
            let moved = track.start - self.candidate.start + track.stretch * from_middle;
            let first = (MARGIN_STEPS as f64 + moved / STEP_LEN as f64 + 0.5) as usize;
            let step = first.min(2 * MARGIN_STEPS) + symbol * SYMBOL_STEPS;
            let [before, middle, after] =
                [0, SYMBOL_STEPS / 2, SYMBOL_STEPS].map(|steps| &self.sums[step + steps]);
            // Each tone's phase is taken at the start of the symbol.
            let turns = self.turns[step % SYMBOL_STEPS];
            std::array::from_fn(|tone| {
                combine(before[tone], middle[tone], after[tone]) * turns[tone].conj()
            })
        })
    }

    /// The best tracks for a steady, a wandering and a fading carrier, and for none at all.
    /// `weights` favours the quieter symbols and tones.
    pub fn acquire(
        &mut self,
        spectrum: &mut CarrierSpectrum,
        weights: &[[f32; 4]; SYMBOLS],
    ) -> [Track; 4] {
        let (mut wandering, mut fading) = (Best::new(self.candidate), Best::new(self.candidate));
        let fine = [0.0, -0.1, 0.1, -0.2, 0.2].map(|drift_hz| (drift_hz, undrift(drift_hz)));
        for half_hertz in -3..=3 {
            for eighths in -3..=3 {
                let samples = f64::from(eighths) * SYMBOL_LEN as f64 / 8.0;
                let track = self.candidate.moved(samples, 0.0, f64::from(half_hertz) / 2.0);
                let carrier = self.carrier(track, weights);
                for (drift_hz, undrift) in &fine {
                    spectrum.measure(&carrier, undrift);
                    let (power, offset_hz) = spectrum.peak(WANDERING_HZ);
                    wandering.offer(power, track.moved(0.0, offset_hz, *drift_hz));
                    if *drift_hz == 0.0 {
                        let (power, offset_hz) = spectrum.peak(FADING_HZ);
                        fading.offer(power, track.moved(0.0, offset_hz, 0.0));
                    }
                }
            }
        }
        let mut steady = Best::new(wandering.track);
        let finest = (-12..=12).map(|i| f64::from(i) * 0.0125);
        let finest: Vec<_> = finest.map(|drift_hz| (drift_hz, undrift(drift_hz))).collect();
        for steps in [-4.0, -2.0, 0.0, 2.0, 4.0] {
            let track = wandering.track.moved(steps * STEP_LEN as f64, 0.0, 0.0);
            let carrier = self.carrier(track, weights);
            for (drift_hz, undrift) in &finest {
                spectrum.measure(&carrier, undrift);
                let (power, offset_hz) = spectrum.peak(0.0);
                steady.offer(power, track.moved(0.0, offset_hz, *drift_hz));
            }
        }
        [steady.track, wandering.track, fading.track, self.candidate]
    }

    /// From now on, every track bends as the carrier does around this one.
    pub fn follow_wander(&mut self, track: Track, weights: &[[f32; 4]; SYMBOLS]) {
        self.bend = wander::follow(&self.carrier(track, weights));
        self.tuned = None;
    }

    fn carrier(&mut self, track: Track, weights: &[[f32; 4]; SYMBOLS]) -> PerSymbol {
        let tones = self.tones(track);
        std::array::from_fn(|symbol| {
            let weighted = |tone: usize| tones[symbol][tone] * weights[symbol][tone];
            weighted(sync_bit(symbol)) + weighted(sync_bit(symbol) + 2)
        })
    }

    fn tune(&mut self, track: Track) {
        let wanted = Some((track.offset_hz, track.drift_hz));
        if std::mem::replace(&mut self.tuned, wanted) == wanted {
            return;
        }
        let offset_turns = (track.offset_hz - self.candidate.offset_hz) / TONE_HZ;
        let slope_turns = track.drift_hz / TONE_HZ / SYMBOLS as f64;
        let (mut running, mut bent_turns) = ([Complex32::ZERO; 4], 0.0);
        let sums = self.sums[1..].chunks_exact_mut(SYMBOL_STEPS);
        for (i, (narrow, sums)) in self.narrow.chunks_exact(SYMBOL_STEPS).zip(sums).enumerate() {
            let symbols = i as f64 - (STEPS / SYMBOL_STEPS / 2) as f64;
            let bend = self.bend[i.saturating_sub(MARGIN_STEPS / SYMBOL_STEPS).min(SYMBOLS - 1)];
            let straight_turns = symbols * (offset_turns + slope_turns * symbols / 2.0);
            let mut mixer = phasor(-straight_turns - bent_turns);
            let step = phasor(
                -(offset_turns + bend + slope_turns * (symbols + 0.5)) / SYMBOL_STEPS as f64,
            );
            bent_turns += bend;
            for ((sample, sum), turns) in narrow.iter().zip(sums).zip(&self.turns) {
                let mixed = sample * mixer;
                mixer *= step;
                running.iter_mut().zip(turns).for_each(|(total, turn)| *total += mixed * turn);
                *sum = running;
            }
        }
    }
}
