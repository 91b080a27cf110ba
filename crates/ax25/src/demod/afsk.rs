//! Two audio tones.

use super::clock::{Clock, LOOKAHEAD, TICKS};
use super::sequence::{LANES, Observation, Trellis};
use super::{QUORUM, STEP, Symbol, TINY, Undecided};
use skyrelay_dsp::{Complex32, phasor};
use std::array::from_fn;
use std::f32::consts::TAU;

/// One branch each: the weights of the last input and the last output in a first-order filter.
/// They leave the audio flat, raise it by 6 dB an octave, and lower it by as much.
pub const TILTS: [[f32; 2]; 3] = [[0.0, 0.0], [-1.0, 0.0], [0.0, 1.0]];
/// For each sequence detector, how much of its phase reference outlives a symbol, and whether it
/// allows for the measured turns. A long memory hears most; a short one forgives most.
const MEMORIES: [(f32, bool); LANES] = [(0.88, false), (0.7, false), (0.78, true), (0.5, true)];
/// Corner frequencies, in cycles per symbol.
const TILT_CORNER: f32 = 0.25;
const DC_CORNER: f32 = 0.08;
/// The furthest that either tone's level may be from their geometric mean.
const MAX_BALANCE: f32 = 1.45;
const KEPT_SYMBOLS: usize = LOOKAHEAD + 2 * STEP;

type Pair = [Complex32; 2];

pub struct Afsk {
    pub samples_per_symbol: usize,
    /// In cycles per symbol.
    tones: [f64; 2],
    /// The two oscillators over one step, from a phase of zero.
    ramp: Vec<Pair>,
    /// The same, from their present phase.
    oscillators: Vec<Pair>,
    /// The tone filters' input for the last symbol of the previous step, and for this step.
    mixed: Vec<Pair>,
    steps: u64,
    branches: [Branch; TILTS.len()],
}

struct Branch {
    /// The last input, the last output of the DC filter, and that of the tilt filter.
    filter: [f32; 3],
    tail: Vec<Pair>,
    /// Each tone summed over one symbol, at every sample of the last [`KEPT_SYMBOLS`].
    sums: Vec<Pair>,
    clock: Clock,
    detector: Detector,
}

impl Afsk {
    pub fn new(tones: [f64; 2]) -> Self {
        // The resampler is flat to 0.4 of the rate.
        let least = (tones[0].max(tones[1]) + 0.5) / 0.4;
        let per_symbol = (least.ceil() as usize).next_multiple_of(TICKS);
        let ramp: Vec<Pair> = (0..STEP * per_symbol)
            .map(|n| tones.map(|tone| phasor(-tone * n as f64 / per_symbol as f64)))
            .collect();
        Self {
            samples_per_symbol: per_symbol,
            tones,
            oscillators: ramp.clone(),
            ramp,
            mixed: vec![Pair::default(); (STEP + 1) * per_symbol],
            steps: 0,
            branches: from_fn(|_| Branch {
                filter: [0.0; 3],
                tail: vec![Pair::default(); per_symbol],
                sums: vec![Pair::default(); KEPT_SYMBOLS * per_symbol],
                clock: Clock::new(),
                detector: Detector { balance: 1.0, ..Detector::default() },
            }),
        }
    }

    pub fn step(&mut self, samples: &[f32], mut on_symbol: impl FnMut(usize, Symbol)) {
        let per_symbol = self.samples_per_symbol;
        let start = self.tones.map(|tone| phasor(-tone * (self.steps * STEP as u64) as f64));
        for (now, ramp) in self.oscillators.iter_mut().zip(&self.ramp) {
            *now = [start[0] * ramp[0], start[1] * ramp[1]];
        }
        self.steps += 1;
        let kept_from = (self.steps * STEP as u64) as f64 - KEPT_SYMBOLS as f64;
        for (number, branch) in self.branches.iter_mut().enumerate() {
            branch.mix(samples, TILTS[number], &self.oscillators, &mut self.mixed);
            let timing = branch.sum(&self.mixed);
            for end in branch.clock.step(&timing) {
                let place = (end - kept_from) * per_symbol as f64;
                let Some([early, late, ..]) = branch.sums.get(place as usize..) else { continue };
                let blend = (place - (place as usize) as f64) as f32;
                let tones = from_fn(|i| early[i] + (late[i] - early[i]) * blend);
                // A sum stands for the time up to half a sample after its last one.
                let began = end - 1.0 + 0.5 / per_symbol as f64;
                let switch = phasor((self.tones[0] - self.tones[1]) * began);
                on_symbol(number, branch.detector.push(began + 0.5, tones, switch));
            }
        }
    }
}

impl Branch {
    fn mix(&mut self, samples: &[f32], tilt: [f32; 2], oscillators: &[Pair], mixed: &mut [Pair]) {
        let per_symbol = self.tail.len();
        let pole = |corner: f32| (-TAU * corner / per_symbol as f32).exp();
        let (dc_pole, [forward, back]) = (pole(DC_CORNER), tilt.map(|it| it * pole(TILT_CORNER)));
        let [mut input, mut centred, mut tilted] = self.filter;
        mixed[..per_symbol].copy_from_slice(&self.tail);
        for ((mixed, &sample), pair) in mixed[per_symbol..].iter_mut().zip(samples).zip(oscillators)
        {
            let next = (sample - input + TINY) + dc_pole * centred;
            tilted = (next + forward * centred) + back * tilted;
            (input, centred) = (sample, next);
            *mixed = [pair[0] * tilted, pair[1] * tilted];
        }
        self.filter = [input, centred, tilted];
        self.tail.copy_from_slice(&mixed[STEP * per_symbol..]);
    }

    /// Runs the tone filters, and returns the timing signal.
    fn sum(&mut self, mixed: &[Pair]) -> [f32; STEP * TICKS] {
        let per_symbol = self.tail.len();
        self.sums.copy_within(STEP * per_symbol.., 0);
        let fresh = &mut self.sums[(KEPT_SYMBOLS - STEP) * per_symbol..];
        let mut running: Pair = from_fn(|i| mixed[..per_symbol].iter().map(|pair| pair[i]).sum());
        for ((sum, old), new) in fresh.iter_mut().zip(mixed).zip(&mixed[per_symbol..]) {
            running = from_fn(|i| running[i] + (new[i] - old[i]));
            *sum = running;
        }
        let stride = per_symbol / TICKS;
        from_fn(|tick| {
            let [mark, space] = fresh[tick * stride].map(magnitude);
            (mark - space).powi(2)
        })
    }
}

#[derive(Default)]
struct Detector {
    level: f32,
    /// The space tone's level over `level`, and `level` over the mark tone's.
    balance: f32,
    /// By earlier and later tone, the mean turn between two symbols beyond the nominal. It shows
    /// the errors of frequency, and that the radios' filters delay the tones unequally.
    drift: [Pair; 2],
    previous: Pair,
    /// Decisions made one symbol at a time, for senders whose phase jumps.
    path: u32,
    trellis: Trellis,
    undecided: Undecided,
}

impl Detector {
    /// `switch` turns a mark's phase into that of a space which continues it.
    fn push(&mut self, time: f64, tones: Pair, switch: Complex32) -> Symbol {
        let sizes = tones.map(magnitude);
        // The level jumps when it is far out, as at the start of a packet.
        let louder = sizes[0].max(sizes[1]);
        self.level = self.level.min(8.0 * louder).max(louder / 2.0).max(TINY);
        let scale = self.level.recip();
        let (tones, sizes) = (tones.map(|it| it * scale), sizes.map(|it| it * scale));
        let levels = [self.balance.recip(), self.balance];
        let [mark, space] = from_fn(|i| levels[i] * (sizes[i] - levels[i] / 2.0));
        let tone = usize::from(space > mark);

        let excess = sizes[tone] / levels[tone] - 1.0;
        self.level *= 1.0 + excess / 16.0;
        self.balance *= 1.0 + excess * [-1.0, 1.0][tone] / 64.0;
        self.balance = self.balance.clamp(MAX_BALANCE.recip(), MAX_BALANCE);
        let nominal = [[Complex32::ONE, switch], [switch.conj(), Complex32::ONE]];
        let earlier = self.path as usize & 1;
        let turn = tones[tone] * (self.previous[earlier] * nominal[earlier][tone]).conj();
        let drift = &mut self.drift[earlier][tone];
        *drift += (turn + TINY - *drift) / 24.0;
        (self.previous, self.path) = (tones, self.path << 1 | tone as u32);

        let unit = |value: Complex32| value / (magnitude(value) + TINY);
        let measured: [Pair; 2] =
            from_fn(|from| from_fn(|to| nominal[from][to] * unit(self.drift[from][to])));
        let mut carry = [[[Complex32::ZERO; LANES]; 2]; 2];
        for (lane, (memory, follows)) in MEMORIES.into_iter().enumerate() {
            let turns = if follows { &measured } else { &nominal };
            for (carry, turn) in carry.as_flattened_mut().iter_mut().zip(turns.as_flattened()) {
                carry[lane] = turn * memory;
            }
        }
        let [a, b, c, d] = self.trellis.push(&Observation { tones, levels, carry });
        let mut symbol =
            self.undecided.exchange(time, (space - mark).abs(), [a, b, c, d, self.path]);
        // Of the detectors that suit the sender, the one that assumes most errs least by far.
        symbol.votes = [1; _];
        symbol.votes[self.trellis.first_to_fit()] = QUORUM;
        symbol
    }
}

fn magnitude(value: Complex32) -> f32 {
    value.norm_sqr().sqrt()
}
