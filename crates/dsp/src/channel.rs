//! One narrow slice of a receiver's band.

use crate::channeliser::{OVERLAP, transform_len};
use crate::filter::{TRANSITION, low_pass};
use crate::{Channeliser, RangeError, Resampler, phasor};
use multiversion::multiversion;
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use std::sync::Arc;

/// A tuned, filtered and resampled view of a [`Channeliser`], with a gain of one.
///
/// The filter's edges are about 1.8 kHz wide and reach 70 dB; a narrower mode needs a filter of its
/// own, or a low output rate. Output rates that are multiples of 400 Hz are cheapest.
pub struct Channel {
    fft: Arc<dyn Fft<f32>>,
    /// In FFT order.
    response: Vec<Complex32>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
    resampler: Option<Resampler<Complex32>>,
    input_per_output: f64,
    offset_hz: f64,
    slope_hz_per_s: f64,
    phase_turns: f64,
    removes_dc: bool,
    next_block: u64,
    /// The block at which the present unbroken run began, and the samples put out since.
    run_block: u64,
    run_len: u64,
}

impl Channel {
    /// Opens a channel `offset_hz` from the centre, beginning with the next block.
    ///
    /// `bandwidth_hz` is the full width between the half-amplitude points, and `rate_hz` is the
    /// exact output rate. Use the channel only with this channeliser.
    pub fn new(
        channeliser: &Channeliser,
        offset_hz: f64,
        bandwidth_hz: f64,
        rate_hz: f64,
    ) -> Result<Self, RangeError> {
        let (input_hz, bin_hz) = (channeliser.rate_hz(), channeliser.bin_hz());
        RangeError::check("the channel's offset", offset_hz, -input_hz / 2.0, input_hz / 2.0)?;
        RangeError::check("the channel's sample rate", rate_hz, 100.0, 2e6)?;
        RangeError::check("the channel's bandwidth", bandwidth_hz, 1.0, rate_hz)?;
        let edge_hz = TRANSITION * bin_hz * OVERLAP as f64;
        let bandwidth_hz = bandwidth_hz.clamp(edge_hz, input_hz);
        let len = transform_len(rate_hz.max(bandwidth_hz + edge_hz) / bin_hz);
        let inner_hz = len as f64 * bin_hz;

        let mut planner = FftPlanner::new();
        let span = (len / OVERLAP) as f64;
        let mut response: Vec<Complex32> = (0..len)
            .map(|i| (low_pass(i as f64 - span / 2.0, bandwidth_hz / inner_hz, span) as f32).into())
            .collect();
        planner.plan_fft_forward(len).process(&mut response);
        let gain = response[0].re * channeliser.spectrum.len() as f32;
        response.iter_mut().for_each(|bin| *bin /= gain);

        let fft = planner.plan_fft_inverse(len);
        let is_exact = (inner_hz / rate_hz - 1.0).abs() < 1e-14;
        Ok(Self {
            response,
            bins: vec![Complex32::ZERO; len],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            resampler: (!is_exact).then(|| Resampler::new(inner_hz, rate_hz)).transpose()?,
            input_per_output: input_hz / rate_hz,
            offset_hz,
            slope_hz_per_s: 0.0,
            phase_turns: 0.0,
            removes_dc: false,
            next_block: channeliser.blocks,
            run_block: channeliser.blocks,
            run_len: 0,
        })
    }

    /// Makes a new channel begin up to `seconds` in the past, as far as the history reaches.
    #[must_use]
    pub fn with_history(mut self, channeliser: &Channeliser, seconds: f64) -> Self {
        let blocks = (seconds * channeliser.rate_hz() / channeliser.block_len() as f64).ceil();
        self.restart(channeliser.blocks.saturating_sub(blocks as u64));
        self
    }

    /// Subtracts the receiver's DC spike. The notch is under 1 Hz wide, so it spares a signal there.
    #[must_use]
    pub fn without_dc(mut self) -> Self {
        self.removes_dc = true;
        self
    }

    /// The frequency, relative to the receiver's centre, at which the next block will begin.
    pub fn offset_hz(&self) -> f64 {
        self.offset_hz
    }

    /// The number of input samples from one output sample to the next.
    pub fn input_per_output(&self) -> f64 {
        self.input_per_output
    }

    /// From the next block, tunes to `offset_hz` and moves on by `slope_hz_per_s`, with no jump of
    /// phase. Values that are not finite are ignored.
    pub fn retune(&mut self, offset_hz: f64, slope_hz_per_s: f64) {
        if offset_hz.is_finite() && slope_hz_per_s.is_finite() {
            (self.offset_hz, self.slope_hz_per_s) = (offset_hz, slope_hz_per_s);
        }
    }

    /// Replaces `output` with the samples not yet read, and returns the input sample index that the
    /// first of them stands for. The filter's delay is allowed for, so it starts slightly negative.
    ///
    /// The samples of one call are evenly spaced. After a long gap in the input, or when the
    /// channel was left unread for longer than the history, the index jumps.
    pub fn read(&mut self, channeliser: &Channeliser, output: &mut Vec<Complex32>) -> f64 {
        output.clear();
        let block_len = channeliser.block_len() as f64;
        let block_s = block_len / channeliser.rate_hz();
        let mut first = channeliser.blocks;
        while first > self.next_block && channeliser.history.get(first - 1).is_some() {
            first -= 1;
        }
        if first > self.next_block {
            self.run_oscillator((first - self.next_block) as f64 * block_s);
            self.restart(first);
        }
        for block in first..channeliser.blocks {
            self.extract(channeliser, block, output);
            self.run_oscillator(block_s);
        }
        self.next_block = channeliser.blocks;
        let delay = (channeliser.spectrum.len() / OVERLAP) as f64 / 2.0;
        let start = self.run_block as f64 * block_len - delay;
        let index = start + self.run_len as f64 * self.input_per_output;
        self.run_len += output.len() as u64;
        index
    }

    fn restart(&mut self, block: u64) {
        (self.next_block, self.run_block, self.run_len) = (block, block, 0);
        if let Some(resampler) = &mut self.resampler {
            resampler.reset();
        }
    }

    fn run_oscillator(&mut self, seconds: f64) {
        let change_hz = self.slope_hz_per_s * seconds;
        self.phase_turns =
            (self.phase_turns + (self.offset_hz + change_hz / 2.0) * seconds).fract();
        self.offset_hz += change_hz;
    }

    fn extract(&mut self, channeliser: &Channeliser, block: u64, output: &mut Vec<Complex32>) {
        let Some(stored) = channeliser.history.get(block) else {
            return;
        };
        let (len, all) = (self.bins.len(), channeliser.spectrum.len());
        let shift = (self.offset_hz / channeliser.bin_hz()).round();
        let mut source = (shift - (len / 2) as f64).rem_euclid(all as f64) as usize % all;
        let is_newest = block == channeliser.blocks - 1;
        let (upper, lower) = self.bins.split_at_mut(len / 2);
        for mut rest in [lower, upper] {
            while !rest.is_empty() {
                let (run, later) = rest.split_at_mut(rest.len().min(all - source));
                if is_newest {
                    run.copy_from_slice(&channeliser.spectrum[source..][..run.len()]);
                } else {
                    stored.unpack(source, run);
                }
                if source == 0 && self.removes_dc {
                    run[0] -= stored.dc;
                }
                source = (source + run.len()) % all;
                rest = later;
            }
        }
        weigh(&mut self.bins, &self.response);
        self.fft.process_with_scratch(&mut self.bins, &mut self.scratch);

        // The shift by whole bins starts afresh in each block, half an overlap before the first
        // sample kept. Undo that, and mix down by the part of a bin that remains.
        let sample_s = 1.0 / (len as f64 * channeliser.bin_hz());
        let chirp_turns = self.slope_hz_per_s * sample_s * sample_s;
        let rest_hz = self.offset_hz - shift * channeliser.bin_hz();
        let kept = &mut self.bins[len / OVERLAP..];
        let start_turns = shift / (2 * OVERLAP) as f64 - self.phase_turns;
        mix(kept, start_turns, -rest_hz * sample_s, -chirp_turns);
        match &mut self.resampler {
            Some(resampler) => resampler.push(kept, output),
            None => output.extend_from_slice(kept),
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn weigh(bins: &mut [Complex32], response: &[Complex32]) {
    for (bin, gain) in bins.iter_mut().zip(response) {
        *bin *= gain;
    }
}

/// Turns sample `n` by `start + step * n + chirp * n² / 2` turns.
#[multiversion(targets("x86_64+avx2+fma"))]
fn mix(samples: &mut [Complex32], start: f64, step: f64, chirp: f64) {
    // Phase and frequency are set for each run. Within one, a chirp is too slight to matter.
    const RUN: usize = 32;
    /// Runs over which a steady phase is carried on, before rounding errors add up.
    const CARRIED: usize = 16;
    let mut ramp = [Complex32::ONE; RUN];
    let (mut first, mut per_run) = (Complex32::ONE, Complex32::ONE);
    for (number, run) in samples.chunks_mut(RUN).enumerate() {
        let n = (number * RUN) as f64;
        if number == 0 || chirp != 0.0 {
            // Each round doubles the ramp.
            per_run = phasor(step + chirp * (n + RUN as f64 / 2.0));
            for done in [1, 2, 4, 8, 16] {
                for i in 0..done {
                    ramp[done + i] = ramp[i] * per_run;
                }
                per_run *= per_run;
            }
        }
        if number % CARRIED == 0 || chirp != 0.0 {
            first = phasor(start + n * (step + chirp * n / 2.0));
        }
        for (sample, turn) in run.iter_mut().zip(&ramp) {
            *sample *= first * turn;
        }
        first *= per_run;
    }
}
