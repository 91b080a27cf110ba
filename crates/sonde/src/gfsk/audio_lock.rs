//! Reads a burst from FM-discriminator audio.
//!
//! An equaliser is trained on the header, then on the burst's own bits. It takes care of polarity,
//! level, DC offset, de-emphasis and AC coupling all at once.

use super::{Format, HEADER_BITS, Header, Lock, Quality, SPS, Timing, header_errors};
use crate::least_squares::LeastSquares;
use skyrelay_dsp::Complex32;

/// Taps half a symbol apart.
const TAPS: usize = 9;
/// The time constants, in symbols, of the running means that undo AC coupling.
const TAILS: [f32; 2] = [4.0, 16.0];
/// The taps, the running means and a constant.
const INPUTS: usize = TAPS + TAILS.len() + 1;
/// Samples from the first that the equaliser may look at to the middle of the first bit.
const LEAD: usize = TAPS + 1;

#[derive(Clone, Debug)]
pub(crate) struct AudioLock {
    format: &'static Format,
    timing: Timing,
    /// These bring the header to a mean of zero and a variance of one.
    offset: f32,
    gain: f32,
    weights: [f32; INPUTS],
    /// The mean square of the equaliser's error.
    error: f32,
}

impl AudioLock {
    fn grid(&self, samples: &[f32], bits: usize) -> Vec<f32> {
        let mut grid = self.timing.resample(samples, -(LEAD as f64), bits * SPS + 2 * LEAD);
        grid.iter_mut().for_each(|sample| *sample = (*sample - self.offset) * self.gain);
        grid
    }

    fn output(&self, inputs: &[f32; INPUTS]) -> f32 {
        inputs.iter().zip(&self.weights).map(|(input, weight)| input * weight).sum()
    }

    fn train(&mut self, grid: &[f32], bits: &[f32]) {
        // A little restraint keeps the weights from fitting the noise of a short header.
        let mut fit = LeastSquares::new([1.0; INPUTS]);
        for (inputs, bit) in inputs(grid, 0).zip(bits) {
            fit.observe(inputs, bit.signum());
        }
        if let Some(weights) = fit.solve() {
            self.weights = weights.map(|weight| weight as f32);
        }
        let errors =
            inputs(grid, 0).zip(bits).map(|(inputs, bit)| self.output(&inputs) - bit.signum());
        self.error =
            (errors.map(|error| error * error).sum::<f32>() / bits.len() as f32).clamp(1e-4, 0.99);
    }
}

/// The equaliser's inputs for each bit, taken `late` samples (-1 to 1) after its middle.
fn inputs(grid: &[f32], late: isize) -> impl Iterator<Item = [f32; INPUTS]> {
    let mut means = [0.0; TAILS.len()];
    grid[(2 + late) as usize..].windows(2 * TAPS - 1).step_by(SPS).map(move |window| {
        let mut inputs = [1.0; INPUTS];
        for tap in 0..TAPS {
            inputs[tap] = window[2 * tap];
        }
        for (mean, symbols) in means.iter_mut().zip(TAILS) {
            *mean += ((window[0] + window[2]) / 2.0 - *mean) / symbols;
        }
        inputs[TAPS..][..TAILS.len()].copy_from_slice(&means);
        inputs
    })
}

impl Lock for AudioLock {
    type Sample = f32;
    const THRESHOLD: f32 = 0.25;

    #[inline(always)]
    fn feature([_, a, b, c, _]: &[f32; 5]) -> Complex32 {
        (a + b + c).into()
    }

    fn acquire(
        samples: &[f32],
        timing: Timing,
        _: Complex32,
        header: &Header,
        format: &'static Format,
    ) -> Option<Self> {
        let heard = timing.resample(samples, 0.0, HEADER_BITS * SPS);
        let offset = heard.iter().sum::<f32>() / heard.len() as f32;
        let energy: f32 = heard.iter().map(|sample| (sample - offset).powi(2)).sum();
        let gain = Some((heard.len() as f32 / energy).sqrt()).filter(|gain| gain.is_finite())?;
        let mut lock = Self { format, timing, offset, gain, weights: [0.0; INPUTS], error: 1.0 };
        lock.train(&lock.grid(samples, HEADER_BITS), header);
        let bits = lock.detect(samples, &[0.0; HEADER_BITS], 0.0);
        (header_errors(header, &bits) <= format.max_header_errors / 2).then_some(lock)
    }

    fn timing(&self) -> Timing {
        self.timing
    }

    fn loosened(&self) -> Self {
        Self { timing: self.timing.loosened(), ..self.clone() }
    }

    fn detect(&self, samples: &[f32], priors: &[f32], _: f32) -> Vec<f32> {
        // A discriminator's clicks are large and wrong, so size beyond a clean bit proves nothing.
        let scale = 2.0 / self.error.max(0.1);
        let grid = self.grid(samples, priors.len());
        let soft = |(inputs, prior)| scale * self.output(&inputs).clamp(-1.0, 1.0) + prior;
        let mut bits: Vec<f32> = inputs(&grid, 0).zip(priors).map(soft).collect();
        if let Some(coded) = self.format.manchester_from.and_then(|from| bits.get_mut(from..)) {
            for [first, second] in coded.as_chunks_mut().0 {
                (*first, *second) = (*first - *second, *second - *first);
            }
        }
        bits
    }

    fn refine(&mut self, samples: &[f32], bits: &[f32]) {
        // The equaliser takes up a fixed delay, so measure the clock before training it again.
        let grid = self.grid(samples, bits.len());
        let error = f64::from(self.error.max(0.05));
        let mut fit =
            LeastSquares::new([0.2, self.timing.clock_doubt].map(|doubt| error / doubt.powi(2)));
        let around = inputs(&grid, -1).zip(inputs(&grid, 0)).zip(inputs(&grid, 1));
        for (time, (((early, now), late), bit)) in around.zip(bits).enumerate() {
            let slope = (self.output(&late) - self.output(&early)) * SPS as f32 / 2.0;
            fit.observe([slope, slope * time as f32], bit.signum() - self.output(&now));
        }
        if let Some([delay, clock]) = fit.solve() {
            self.timing.delay(delay, clock);
        }
        self.train(&self.grid(samples, bits.len()), bits);
    }

    fn quality(&self) -> Quality {
        let snr = (1.0 - self.error) / self.error;
        Quality { frequency: None, amplitude: self.gain.recip(), snr_db: 10.0 * snr.log10() }
    }
}
