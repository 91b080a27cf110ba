//! The running search for a header.

use super::{HEADER_BITS, Header, Lock, SPS};
use multiversion::multiversion;
use skyrelay_dsp::Complex32;

/// The search advances by this many samples at a time.
pub(crate) const STRIDE: usize = SPAN;
const SPAN: usize = HEADER_BITS * SPS;
const LEN: usize = SPAN + STRIDE;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Match {
    /// The index of the feature at the middle of the header's last bit.
    pub end: u64,
    pub correlation: Complex32,
    share: f32,
}

/// Correlates one feature per sample with the header. Their mean and scale do not matter.
pub(crate) struct Correlator {
    /// The header less its mean, scaled to unit energy.
    template: Header,
    threshold: f32,
    /// A match must be the best within this many samples.
    radius: u64,
    re: [f32; LEN],
    im: [f32; LEN],
    taken: u64,
    best: Option<Match>,
}

impl Correlator {
    pub fn new(header: &Header, threshold: f32, radius_symbols: usize) -> Self {
        let mean = header.iter().sum::<f32>() / HEADER_BITS as f32;
        let norm = (HEADER_BITS as f32 * (1.0 - mean * mean)).sqrt();
        let template = header.map(|symbol| (symbol - mean) / norm);
        let radius = (radius_symbols * SPS) as u64;
        Self { template, threshold, radius, re: [0.0; LEN], im: [0.0; LEN], taken: 0, best: None }
    }

    /// Forgets what it has seen, and goes on this many features later.
    pub fn skip(&mut self, features: u64) {
        (self.re, self.im, self.best) = ([0.0; LEN], [0.0; LEN], None);
        self.taken += features;
    }

    /// Takes the samples for `STRIDE` features, and appends the matches that they settle.
    pub fn advance<L: Lock>(&mut self, samples: &[L::Sample], matches: &mut Vec<Match>) {
        self.re.copy_within(STRIDE.., 0);
        self.im.copy_within(STRIDE.., 0);
        features::<L>(samples, &mut self.re[SPAN..], &mut self.im[SPAN..]);
        let (re, im) = (correlate(&self.re, &self.template), correlate(&self.im, &self.template));
        let spreads = spreads(&self.re, &self.im);
        let has_match = has_match(&re, &im, &spreads, self.threshold);
        for i in (0..STRIDE).take_while(|_| has_match) {
            let correlation = Complex32::new(re[i], im[i]);
            let explained = correlation.norm_sqr();
            if explained > self.threshold * spreads[i] {
                let found = Match {
                    end: self.taken + i as u64,
                    correlation,
                    share: explained / spreads[i],
                };
                matches.extend(self.best.take_if(|best| found.end > best.end + self.radius));
                if self.best.is_none_or(|best| found.share > best.share) {
                    self.best = Some(found);
                }
            }
        }
        self.taken += STRIDE as u64;
        matches.extend(self.best.take_if(|best| self.taken > best.end + self.radius));
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn features<L: Lock>(samples: &[L::Sample], re: &mut [f32], im: &mut [f32]) {
    for ((re, im), window) in re.iter_mut().zip(im).zip(samples.windows(5)) {
        let feature = L::feature(&[window[0], window[1], window[2], window[3], window[4]]);
        (*re, *im) = (feature.re, feature.im);
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn correlate(features: &[f32; LEN], template: &Header) -> [f32; STRIDE] {
    const LANES: usize = 64;
    let mut output = [0.0; STRIDE];
    for (group, output) in output.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let mut sums = [0.0; LANES];
        for (bit, weight) in template.iter().enumerate() {
            let window = &features[group * LANES + (bit + 1) * SPS..][..LANES];
            for i in 0..LANES {
                sums[i] += weight * window[i];
            }
        }
        *output = sums;
    }
    output
}

/// A quick look, as nearly every stride has none.
#[multiversion(targets("x86_64+avx2+fma"))]
fn has_match(re: &[f32], im: &[f32], spreads: &[f32], threshold: f32) -> bool {
    let mut count = 0;
    for ((re, im), spread) in re.iter().zip(im).zip(spreads) {
        count += u32::from(re * re + im * im > threshold * spread);
    }
    count > 0
}

/// The energy about their mean of the features under each position of the template.
#[multiversion(targets("x86_64+avx2+fma"))]
fn spreads(re: &[f32; LEN], im: &[f32; LEN]) -> [f32; STRIDE] {
    // Each window is an end of the old features plus a start of the new. Summing these apart spares
    // a running sum's subtraction, whose rounding would linger after a strong burst.
    let (re, im) = (re.as_chunks::<SPS>().0, im.as_chunks::<SPS>().0);
    let mut ends = [[[0.0; SPS]; 3]; HEADER_BITS];
    for bit in (1..HEADER_BITS).rev() {
        ends[bit - 1] = including(ends[bit], &re[bit], &im[bit]);
    }
    let mut output = [0.0; STRIDE];
    let mut start = [[0.0; SPS]; 3];
    for (bit, output) in output.as_chunks_mut::<SPS>().0.iter_mut().enumerate() {
        start = including(start, &re[HEADER_BITS + bit], &im[HEADER_BITS + bit]);
        for (lane, output) in output.iter_mut().enumerate() {
            let sum = |part: usize| ends[bit][part][lane] + start[part][lane];
            let of_mean = (sum(0) * sum(0) + sum(1) * sum(1)) / HEADER_BITS as f32;
            // The margin keeps rounding errors in a constant input from looking like a signal.
            *output = sum(2) * (1.0 + 1e-5) - of_mean;
        }
    }
    output
}

/// Adds one symbol's features to sums of real parts, imaginary parts and energies.
#[inline(always)]
fn including(mut sums: [[f32; SPS]; 3], re: &[f32; SPS], im: &[f32; SPS]) -> [[f32; SPS]; 3] {
    for lane in 0..SPS {
        sums[0][lane] += re[lane];
        sums[1][lane] += im[lane];
        sums[2][lane] += re[lane] * re[lane] + im[lane] * im[lane];
    }
    sums
}
