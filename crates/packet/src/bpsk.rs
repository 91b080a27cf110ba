//! BPSK without loops: clock, frequency and phase are measured afresh in every window.

use crate::framer::{Bit, Found, Framer};
use crate::tuner::{Filter, HOP, MARGIN, Measurement, Transform, Tuner, WINDOW};
use crate::{Link, TINY};
use skyrelay_ax25::parts::{QUORUM, angle};
use skyrelay_dsp::{Complex32, phasor};
use std::array::from_fn;
use std::f64::consts::TAU;

const TICKS: usize = 4;
/// The symbols read on either side of those that are kept.
const GUARD: usize = 48;
const READ: usize = HOP + 2 * GUARD;
/// The symbols summed for each point of the clock search.
const GROUP: usize = 8;
/// The clock errors that are tried, and the step between them.
const RATES: usize = 21;
const RATE_STEP: f64 = 0.001;
/// The phase is averaged twice over this many symbols on either side. A long reach hears most, and
/// a short one follows an unsteady carrier.
const REACHES: [usize; 3] = [20, 8, 3];
/// The symbols on which two windows are compared, to carry the sign from one to the next.
const SEAM: usize = 12;
const TAPS: usize = 7;

type Symbols<T> = [T; READ];

/// One detector's decisions, taken both as they are and as changes.
#[derive(Clone)]
struct Lane {
    seam: [f32; SEAM],
    last: f32,
    framers: [Framer; 2],
}

pub struct Receiver {
    filter: Filter,
    squares: Transform,
    taper: Symbols<f32>,
    /// For each clock error, the weight and turn of each group, and the fading power found there.
    rates: [([Complex32; WINDOW / GROUP], f32); RATES],
    /// The last window's clock line, turned to the middle of this one.
    clock: Complex32,
    /// The time of the window's first sample, and of the next symbol within the window.
    origin: f64,
    next: f64,
    equaliser: [Complex32; TAPS],
    lanes: Vec<Lane>,
}

fn hann(index: usize, len: usize) -> f32 {
    0.5 - 0.5 * phasor((index as f64 + 0.5) / len as f64).re
}

fn clock_error(rate: usize) -> f64 {
    (rate as f64 - (RATES / 2) as f64) * RATE_STEP
}

impl Receiver {
    pub fn new(link: &Link) -> Self {
        let turn = |rate, group| {
            let time = (group * GROUP + GROUP / 2) as f64 - (WINDOW / 2) as f64;
            phasor(-clock_error(rate) * time) * hann(group, WINDOW / GROUP).sqrt()
        };
        let lane = Lane { seam: [0.0; SEAM], last: 0.0, framers: from_fn(|_| Framer::new(link)) };
        Self {
            filter: Filter::new(1.0, 0.6, TICKS),
            squares: Transform::new(2 * WINDOW, rustfft::FftDirection::Forward),
            taper: from_fn(|i| hann(i, READ).sqrt()),
            rates: from_fn(|rate| (from_fn(|group| turn(rate, group)), 0.0)),
            clock: Complex32::ZERO,
            origin: -(MARGIN as f64),
            next: MARGIN as f64,
            equaliser: [Complex32::ZERO; TAPS],
            lanes: vec![lane; REACHES.len() + 2],
        }
    }

    pub fn run(&mut self, tuner: &Tuner, found: &mut Vec<Found>) -> Measurement {
        let (coarse, window, power) = self.filter.run(tuner);
        let (peak, period) = find_clock(window, &mut self.rates, &mut self.clock);
        let first = peak + ((self.next - peak) / period).round() * period;
        let count = (((MARGIN + HOP) as f64 - first) / period).ceil() as usize;
        let time = |index: usize| first + (index as f64 - GUARD as f64) * period;
        let mut symbols: Symbols<_> = from_fn(|i| interpolate(window, time(i) * TICKS as f64));

        let fine = find_carrier(&symbols, &self.taper, &mut self.squares);
        let (step, mut turn) = (phasor(-fine), Complex32::ONE);
        for symbol in &mut symbols {
            (*symbol, turn) = (*symbol * turn, turn * step);
        }
        let [steady, middling, quick] = REACHES.map(|reach| follow_phase(&symbols, reach));
        let equalised = equalise(&middling, &mut self.equaliser);
        let streams = [steady, middling, quick, equalised, compare_phases(&symbols)];
        let kept = GUARD..GUARD + count;
        for (lane, stream) in self.lanes.iter_mut().zip(&streams) {
            let agreement: f32 =
                lane.seam.iter().zip(&stream[GUARD..]).map(|(a, b)| a * b.re).sum();
            let size =
                stream[kept.clone()].iter().map(|it| it.re.abs()).sum::<f32>() / count as f32;
            let scale = (size + 1e-9).recip().copysign(agreement);
            for index in kept.clone() {
                lane.push(self.origin + time(index), stream[index].re * scale, found);
            }
            lane.seam = from_fn(|i| stream[kept.end + i].re * scale);
        }
        self.next = time(kept.end) - HOP as f64;
        self.origin += HOP as f64;

        // The signal is all in the real part, and the noise half in each.
        let mean = |part: fn(&Complex32) -> f32| {
            middling[kept.clone()].iter().map(|it| part(it).powi(2)).sum::<f32>() / count as f32
        };
        let (real, imaginary) = (mean(|it| it.re) * power, mean(|it| it.im) * power);
        Measurement {
            offset: coarse + fine / period,
            signal: real - imaginary,
            noise: 2.0 * imaginary,
        }
    }
}

impl Lane {
    #[inline]
    fn push(&mut self, time: f64, value: f32, found: &mut Vec<Found>) {
        let last = std::mem::replace(&mut self.last, value);
        let (level, margin) = (value > 0.0, value.abs());
        self.framers[0].push(Bit { time, level, margin, votes: QUORUM }, found);
        let (level, margin) = (level != (last > 0.0), margin.min(last.abs()));
        self.framers[1].push(Bit { time, level, margin, votes: QUORUM }, found);
    }
}

/// The time of one symbol near the middle of the window, and the period, from the line that the
/// symbols leave in the power.
fn find_clock(
    window: &[Complex32],
    rates: &mut [([Complex32; WINDOW / GROUP], f32); RATES],
    earlier: &mut Complex32,
) -> (f64, f64) {
    let mut groups = [Complex32::ZERO; WINDOW / GROUP];
    for (symbol, ticks) in window.as_chunks::<TICKS>().0.iter().enumerate() {
        let [a, b, c, d] = ticks.map(|it| it.norm_sqr());
        groups[symbol / GROUP] += Complex32::new(a - c, d - b);
    }
    let mut best = (0.0, 0.0, Complex32::ZERO);
    for (rate, (turns, power)) in rates.iter_mut().enumerate() {
        let line: Complex32 = groups.iter().zip(turns).map(|(group, turn)| group * *turn).sum();
        *power = *power * 0.7 + line.norm_sqr() + TINY;
        // Most senders have a crystal, so another rate must be stronger to be believed.
        let score = *power * if rate == RATES / 2 { 1.3 } else { 1.0 };
        if score > best.0 {
            best = (score, clock_error(rate), line);
        }
    }
    let (error, line) = (best.1, best.2 + *earlier);
    *earlier = line * phasor(error * HOP as f64) * 0.4 + TINY;
    ((WINDOW / 2) as f64 - f64::from(line.arg()) / TAU, (1.0 + error).recip())
}

/// The value at `place` on the cubic through the four nearest samples.
fn interpolate(samples: &[Complex32], place: f64) -> Complex32 {
    let whole = place as u16;
    let Some(&[a, b, c, d, ..]) = samples.get(usize::from(whole).wrapping_sub(1)..) else {
        return Complex32::ZERO;
    };
    let t = (place - f64::from(whole)) as f32;
    let bend =
        ((a + c - b * 2.0) * (2.0 - t) + (b + d - c * 2.0) * (1.0 + t)) * (t * (t - 1.0) / 6.0);
    b + (c - b) * t + bend
}

/// The carrier in turns a symbol, from the line that squaring leaves at twice its frequency.
fn find_carrier(
    symbols: &Symbols<Complex32>,
    taper: &Symbols<f32>,
    squares: &mut Transform,
) -> f64 {
    squares.values.fill(Complex32::ZERO);
    for ((square, symbol), weight) in squares.values.iter_mut().zip(symbols).zip(taper) {
        *square = symbol * symbol * weight;
    }
    squares.run();
    // Summed over a few bins, since a drifting carrier smears the line.
    let powers: [f32; 2 * WINDOW] = from_fn(|bin| squares.values[bin].norm_sqr());
    let mut best = (0.0, 0);
    for bin in 0..powers.len() {
        let near = |step: usize| powers[(bin + powers.len() + step - 2) % powers.len()];
        let power = near(2) + 0.9 * (near(1) + near(3)) + 0.6 * (near(0) + near(4));
        if power > best.0 {
            best = (power, bin);
        }
    }
    let turns = best.1 as f64 / powers.len() as f64;
    (turns - turns.round()) / 2.0
}

/// The sums over `reach` values on either side.
fn smooth(values: &Symbols<Complex32>, reach: usize) -> Symbols<Complex32> {
    let mut sum: Complex32 = values[..reach].iter().sum();
    let at = |index: usize| values.get(index).copied().unwrap_or_default();
    from_fn(|i| {
        sum += at(i + reach) - at(i.wrapping_sub(reach + 1));
        sum
    })
}

/// Turns the symbols onto the real axis, by the mean of their neighbours' squares.
fn follow_phase(symbols: &Symbols<Complex32>, reach: usize) -> Symbols<Complex32> {
    let means = smooth(&smooth(&symbols.map(|it| it * it), reach), reach);
    let mut last = Complex32::ONE;
    from_fn(|i| {
        let half = angle(means[i]) / 2.0;
        let root = Complex32::cis(half);
        last = root * 1f32.copysign((root * last.conj()).re);
        symbols[i] * last.conj()
    })
}

/// Decides each symbol against the few before it, which survives jumps of phase and frequency.
fn compare_phases(symbols: &Symbols<Complex32>) -> Symbols<Complex32> {
    let mut reference = Complex32::ZERO;
    symbols.map(|symbol| {
        let turned = symbol * reference.conj() / (reference.norm_sqr().sqrt() + 1e-9);
        reference = reference * 0.4 + symbol * 1f32.copysign(turned.re);
        turned
    })
}

/// Undoes what the pulse shape and the radios' filters spread into neighbouring symbols. The taps
/// learn from the decisions, and leak towards doing nothing.
fn equalise(symbols: &Symbols<Complex32>, taps: &mut [Complex32; TAPS]) -> Symbols<Complex32> {
    let size = symbols.iter().map(|it| it.re.abs()).sum::<f32>() / READ as f32;
    let scale = (size + 1e-9).recip();
    let mut output = *symbols;
    for (output, near) in output[TAPS / 2..].iter_mut().zip(symbols.array_windows::<TAPS>()) {
        let near = near.map(|it| it * scale);
        let spread: f32 = near.iter().zip(&*taps).map(|(a, b)| a.re * b.re + a.im * b.im).sum();
        let value = near[TAPS / 2].re + spread;
        let energy: f32 = near.iter().map(|it| it.norm_sqr()).sum();
        let step = 0.04 * (1f32.copysign(value) - value) / energy.max(TAPS as f32);
        *taps = from_fn(|i| taps[i] * 0.999 + near[i] * step + Complex32::new(TINY, TINY));
        taps[TAPS / 2] = Complex32::ZERO;
        *output = value.into();
    }
    output
}
