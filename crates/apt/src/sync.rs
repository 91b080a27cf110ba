//! Cuts the envelope into lines.
//!
//! The sync pulses of a few lines together start a line clock. Each later pulse corrects it, and it runs on
//! alone through a fade. Time is counted in envelope samples since the start of the input.

use crate::{Frame, PIXEL_RATE_HZ, SYNC_PIXELS, SYNCS, WIDTH};
use multiversion::multiversion;

const PER_PIXEL: usize = 4;
pub const ENVELOPE_RATE_HZ: f64 = PER_PIXEL as f64 * PIXEL_RATE_HZ;
const LINE: usize = PER_PIXEL * WIDTH;
const SYNC_SPAN: usize = PER_PIXEL * SYNC_PIXELS;
/// The places whose correlations are worked out together.
const BATCH: usize = 64;
/// The lines whose pulses start the clock, and the mean correlation that they need. It is more
/// than six standard deviations of noise.
const CHAIN: usize = 8;
const MIN_CHAIN_MATCH: f32 = 0.3;
/// How much better a rival timing must fit a line to replace the clock.
const MIN_LEAD: f32 = 0.2;
const MAX_CLOCK_ERROR: f64 = 0.015;
/// How far from its place a pulse is sought. The pulses of sync A repeat after four pixels.
const REACH: i32 = 10;
/// The mean correlation of both syncs at which a line counts as synchronised.
const MIN_LINE_MATCH: f32 = 0.4;
const TIME_GAIN: f64 = 0.4;
const PERIOD_GAIN: f64 = 0.03;
/// The clock stops after two minutes without a pulse.
const MAX_MISSES: u32 = 240;

struct Clock {
    next: f64,
    period: f64,
    misses: u32,
}

pub struct Synchroniser {
    /// Is copied to the lines.
    pub offset_hz: Option<f64>,
    input_per_sample: f64,
    /// Each sync pattern less its mean, with an energy of one.
    patterns: [[f32; SYNC_PIXELS]; 2],
    envelope: Vec<f32>,
    /// The correlations with sync A and B from each place of `envelope` on.
    matches: Vec<[f32; 2]>,
    /// The time of the first of `envelope`, and the time up to which pulses have been sought.
    first: f64,
    searched: f64,
    /// The timing that best fits the latest lines: one line's start, and the period.
    rival: Option<(f64, f64)>,
    clock: Option<Clock>,
}

impl Synchroniser {
    pub fn new(input_rate_hz: f64) -> Self {
        let pattern = |sync: &[u8; SYNC_PIXELS]| {
            let share = sync.iter().filter(|&&bit| bit == b'1').count() as f32 / SYNC_PIXELS as f32;
            let norm = (SYNC_PIXELS as f32 * share * (1.0 - share)).sqrt();
            sync.map(|bit| (f32::from(bit - b'0') - share) / norm)
        };
        Self {
            offset_hz: None,
            input_per_sample: input_rate_hz / ENVELOPE_RATE_HZ,
            patterns: SYNCS.map(pattern),
            envelope: Vec::new(),
            matches: Vec::new(),
            first: 0.0,
            searched: 0.0,
            rival: None,
            clock: None,
        }
    }

    fn end(&self) -> f64 {
        self.first + self.envelope.len() as f64
    }

    pub fn push(&mut self, envelope: impl Iterator<Item = f32>, frames: &mut Vec<Frame>) {
        self.envelope.extend(envelope);
        while let Some(span) = self.envelope[self.matches.len()..].first_chunk() {
            self.matches.extend(correlate(span, &self.patterns));
        }
        while self.end() > self.searched + (LINE + SYNC_SPAN + BATCH) as f64 {
            self.search_line();
            // Lines are held back, so that a chain of pulses can still place its own first line.
            self.cut_lines(self.searched - ((CHAIN - 1) * LINE) as f64, frames);
            let old = (self.searched - self.first - ((CHAIN + 1) * LINE) as f64).max(0.0);
            self.envelope.drain(..old as usize);
            self.matches.drain(..old as usize);
            self.first += old;
        }
    }

    pub fn finish(mut self, frames: &mut Vec<Frame>) {
        let rest = &self.envelope[self.matches.len()..];
        let padded = std::array::from_fn(|i| rest.get(i).copied().unwrap_or(0.0));
        let count = rest.len().saturating_sub(SYNC_SPAN - 1);
        self.matches.extend(correlate(&padded, &self.patterns).into_iter().take(count));
        let period = self.clock.as_ref().map_or(0.0, |clock| clock.period);
        self.cut_lines(self.end() - period + SYNC_SPAN as f64, frames);
    }

    /// The correlation with sync A or B, whose first pixel is centred on `time`.
    fn correlation(&self, half: usize, time: f64) -> f32 {
        // A pulse just before the input is taken for one at its start.
        let place = time - self.first;
        let found = self.matches.get((place + 0.5) as u32 as usize);
        found.filter(|_| place > -f64::from(REACH)).map_or(0.0, |both| both[half])
    }

    fn line_match(&self, start: f64, period: f64) -> f32 {
        (self.correlation(0, start) + self.correlation(1, start + period / 2.0)) / 2.0
    }

    /// Takes the likeliest sync A of the next line, and tries every period on the lines before it.
    fn search_line(&mut self) {
        let times = (0..LINE).map(|step| self.searched + step as f64);
        let (_, peak) = strongest(times.map(|time| (self.correlation(0, time), time)));
        self.searched += LINE as f64;
        let steps = (2.0 * MAX_CLOCK_ERROR * LINE as f64) as i32;
        let periods = (-steps..=steps).map(|step| LINE as f64 + f64::from(step) / 2.0);
        // In noise, the peak may be a pulse or two away from the first.
        let starts = (-2..=2).map(|pulses| peak + f64::from(pulses * 4 * PER_PIXEL as i32));
        let timings = starts.flat_map(|start| periods.clone().map(move |period| (start, period)));
        let fit = |(start, period): (f64, f64)| {
            let earlier =
                (1..CHAIN).map(|age| self.line_match(start - age as f64 * period, period));
            (earlier.sum::<f32>() / (CHAIN - 1) as f32, (start, period))
        };
        let (best, (start, period)) = strongest(timings.map(fit));
        if best < MIN_CHAIN_MATCH {
            return;
        }
        self.rival = Some((start, period));
        if self.clock.is_none() {
            let mut starts = (0..CHAIN).rev().map(|age| start - age as f64 * period);
            let first = starts.find(|&start| self.line_match(start, period) > MIN_LINE_MATCH);
            self.clock = first.map(|next| Clock { next, period, misses: 0 });
        }
    }

    /// Puts out the lines that begin before `limit`.
    fn cut_lines(&mut self, limit: f64, frames: &mut Vec<Frame>) {
        while let Some(mut clock) = self.clock.take_if(|clock| clock.next < limit) {
            let times = (-REACH..=REACH).map(|step| clock.next.round() + f64::from(step));
            let (mut best, mut time) =
                strongest(times.map(|time| (self.line_match(time, clock.period), time)));
            if let Some((start, period)) = self.rival {
                let next = start + ((clock.next - start) / period).round() * period;
                let matched = self.line_match(next, period);
                // Samples were dropped, or the clock has drifted off in a fade.
                if matched > MIN_LINE_MATCH.max(best + MIN_LEAD) {
                    (best, time, clock.next, clock.period) = (matched, next, next, period);
                }
            }
            let synchronised = best > MIN_LINE_MATCH;
            clock.misses = if synchronised { 0 } else { clock.misses + 1 };
            if synchronised {
                let spread = MAX_CLOCK_ERROR * LINE as f64;
                clock.period = (clock.period + PERIOD_GAIN * (time - clock.next))
                    .clamp(LINE as f64 - spread, LINE as f64 + spread);
                clock.next += TIME_GAIN * (time - clock.next);
            }
            let pixel =
                |column| self.level_at(clock.next + clock.period * column as f64 / WIDTH as f64);
            frames.push(Frame {
                sample_index: (clock.next * self.input_per_sample) as u64,
                offset_hz: self.offset_hz,
                synchronised,
                levels: (0..WIDTH).map(pixel).collect(),
            });
            clock.next += clock.period;
            self.clock = (clock.misses < MAX_MISSES).then_some(clock);
        }
    }

    fn level_at(&self, time: f64) -> f32 {
        let place = (time - self.first).max(0.0);
        match self.envelope.get(place as usize..) {
            Some([before, after, ..]) => before + (after - before) * place.fract() as f32,
            _ => 0.0,
        }
    }
}

/// The correlations with both patterns at the first [`BATCH`] places.
#[multiversion(targets("x86_64+avx2+fma"))]
fn correlate(
    span: &[f32; BATCH + SYNC_SPAN],
    patterns: &[[f32; SYNC_PIXELS]; 2],
) -> [[f32; 2]; BATCH] {
    let [mut a, mut b, mut sums, mut energies] = [[0.0; BATCH]; 4];
    for pixel in 0..SYNC_PIXELS {
        for i in 0..BATCH {
            let level = span[pixel * PER_PIXEL + i] - span[i];
            a[i] += level * patterns[0][pixel];
            b[i] += level * patterns[1][pixel];
            sums[i] += level;
            energies[i] += level * level;
        }
    }
    let mut both = [[0.0; 2]; BATCH];
    for i in 0..BATCH {
        let size = (energies[i] - sums[i] * sums[i] / SYNC_PIXELS as f32).max(1e-30).sqrt();
        both[i] = [a[i] / size, b[i] / size];
    }
    both
}

fn strongest<T: Default>(candidates: impl Iterator<Item = (f32, T)>) -> (f32, T) {
    candidates.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}
