//! Turns a carrier that is centred in its channel into FM audio.

use crate::Modem;
use crate::carrier::BLOCK_LEN;
use multiversion::multiversion;
use skyrelay_dsp::Complex32;
use std::f32::consts::{FRAC_PI_2, PI};

/// The length of the filter, in periods of its bandwidth.
const SPAN: f64 = 8.0;
const MAX_TAPS: usize = 255;
/// A sample weaker than this share of the mean power counts for less. The clicks of a weak FM
/// signal come where its envelope dips.
const FADE: f32 = 0.4;

pub(crate) struct Discriminator {
    taps: Vec<f32>,
    /// The real and the imaginary parts of the filter's input.
    input: [Vec<f32>; 2],
    /// Its output, after the last sample of the block before.
    filtered: [[f32; BLOCK_LEN + 1]; 2],
}

impl Discriminator {
    pub fn new(modem: &Modem, rate_hz: f64) -> Self {
        // Carson's rule is generous, above all to direct FSK. These widths hear best, and still pass
        // a sender whose deviation is 60 % too high.
        let share = if modem.tones_hz.is_some() { 0.9 } else { 0.78 };
        let width = share * modem.bandwidth_hz() / rate_hz;
        let len = ((SPAN / width) as usize | 1).min(MAX_TAPS);
        let tap = |i: usize| {
            let time = i as f32 - (len / 2) as f32;
            let angle = PI * width as f32 * time;
            let window = (PI * time / (len + 1) as f32).cos().powi(2);
            width as f32 * window * if angle == 0.0 { 1.0 } else { angle.sin() / angle }
        };
        Self {
            taps: (0..len).map(tap).collect(),
            input: std::array::from_fn(|_| vec![0.0; len - 1 + BLOCK_LEN]),
            filtered: [[0.0; _]; 2],
        }
    }

    /// In samples.
    pub fn delay(&self) -> f64 {
        self.taps.len() as f64 / 2.0
    }

    /// Returns the frequency in radians a sample.
    pub fn run(&mut self, block: &[Complex32; BLOCK_LEN]) -> [f32; BLOCK_LEN] {
        let kept = self.taps.len() - 1;
        self.input.iter_mut().for_each(|part| part.copy_within(BLOCK_LEN.., 0));
        for (n, sample) in block.iter().enumerate() {
            (self.input[0][kept + n], self.input[1][kept + n]) = (sample.re, sample.im);
        }
        discriminate(&self.input, &self.taps, &mut self.filtered)
    }

    /// The samples from which the last block of audio measured the turns.
    pub fn filtered(&self) -> [Complex32; BLOCK_LEN] {
        std::array::from_fn(|n| Complex32::new(self.filtered[0][n], self.filtered[1][n]))
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn discriminate(
    input: &[Vec<f32>; 2],
    taps: &[f32],
    filtered: &mut [[f32; BLOCK_LEN + 1]; 2],
) -> [f32; BLOCK_LEN] {
    for (output, input) in filtered.iter_mut().zip(input) {
        output[0] = output[BLOCK_LEN];
        output[1..].fill(0.0);
        for (tap, window) in taps.iter().zip(input.windows(BLOCK_LEN)) {
            output[1..].iter_mut().zip(window).for_each(|(sum, value)| *sum += tap * value);
        }
    }
    let at = |n: usize| Complex32::new(filtered[0][n], filtered[1][n]);
    let power =
        (0..BLOCK_LEN).step_by(2).map(|n| at(n).norm_sqr()).sum::<f32>() / (BLOCK_LEN / 2) as f32;
    let scale = 1.0 / (FADE * power + 1e-30);
    let mut audio = [0.0; BLOCK_LEN];
    for (n, audio) in audio.iter_mut().enumerate() {
        let turn = at(n + 1) * at(n).conj() * scale;
        *audio = angle(turn) * turn.norm_sqr().sqrt().min(1.0);
    }
    audio
}

/// The argument to within 0.005 radians, in a form that vectorises.
#[inline(always)]
pub fn angle(value: Complex32) -> f32 {
    let (x, y) = (value.re.abs(), value.im.abs());
    let ratio = x.min(y) / (x.max(y) + 1e-30);
    let octant = ratio * (0.9724 - 0.1919 * ratio * ratio);
    let quadrant = if y > x { FRAC_PI_2 - octant } else { octant };
    (if value.re < 0.0 { PI - quadrant } else { quadrant }).copysign(value.im)
}
