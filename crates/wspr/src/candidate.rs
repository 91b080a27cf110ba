//! Tries to read a message from one candidate, and decides whether to believe it.

use crate::code::sync_bit;
use crate::demodulator::{Demodulator, STEP_LEN, Tones};
use crate::fading::{Measured, Reception, information_bits, tone_noise};
use crate::gain::Change;
use crate::list::ListDecoder;
use crate::message::Content;
use crate::search::Spectrogram;
use crate::subtract::Signal;
use crate::track::{Best, CarrierSpectrum, Track};
use crate::{Message, SYMBOLS};
use skyrelay_dsp::Complex32;

/// Under 2⁴⁸ messages are valid, with type 2 discounted, so a word unrelated to the signal gets this
/// far at most once in 2¹⁸ tries.
const MIN_SCORE_BITS: f32 = 66.0;
/// Type 2 makes up most of the valid words, and little of what is sent.
const COMPOUND_DISCOUNT_BITS: f32 = 3.0;
/// Words close to the true one are not random, so the runner-up must be far behind too.
const MIN_LEAD_BITS: f32 = 12.0;
/// From this score, a slightly different start may be enough.
const NEAR_MISS_BITS: f32 = 56.0;
/// A reception that promises less is not worth a list.
const MIN_INFORMATION_BITS: f32 = 48.0;
/// More than chance adds to the summed amplitudes of the symbols, in units of noise.
const MIN_RETIMING_GAIN: f32 = 15.0;
/// Noise seldom reaches 15, and what can be decoded has three times as much.
const MIN_EVIDENCE: f32 = 22.0;
const MAX_CLIMBS: usize = 4;

/// How quickly a path may change.
struct Model {
    /// Which of [`Demodulator::acquire`]'s tracks it starts from.
    track: usize,
    change: Change,
    /// The error of frequency that begins to matter.
    step_hz: f64,
}

const MODELS: [Model; 11] = [
    Model { track: 0, change: Change::random(1.0), step_hz: 0.001 },
    Model { track: 1, change: Change::random(0.995), step_hz: 0.006 },
    Model { track: 1, change: Change::random(0.97), step_hz: 0.02 },
    Model { track: 2, change: Change::swinging(0.93, 0.31, 0.55, 0.14), step_hz: 0.04 },
    Model { track: 2, change: Change::swinging(0.72, 0.57, 0.2, 0.28), step_hz: 0.06 },
    Model { track: 2, change: Change::swinging(0.3, 0.6, -0.2, 0.42), step_hz: 0.12 },
    Model { track: 3, change: Change::swinging(0.0, 0.35, -0.5, 0.55), step_hz: 0.12 },
    Model { track: 2, change: Change::random(0.8), step_hz: 0.06 },
    Model {
        track: 2,
        change: Change { phase_variance: Some(0.7), ..Change::random(0.7) },
        step_hz: 0.06,
    },
    Model {
        track: 2,
        change: Change { spacing_error: -0.09, ..Change::random(0.97) },
        step_hz: 0.03,
    },
    Model {
        track: 2,
        change: Change { spacing_error: 0.09, ..Change::random(0.97) },
        step_hz: 0.03,
    },
];

/// One way to read a candidate.
#[derive(Clone, Copy)]
struct Attempt {
    track: Track,
    change: Change,
    is_uneven: bool,
}

struct Reader {
    demodulator: Demodulator,
    bursts: [f32; SYMBOLS],
    floor: f32,
    /// The attempt that came nearest, and its score.
    near_miss: (f32, Option<Attempt>),
    /// The most information that any attempt promised.
    promise_bits: f32,
}

pub(crate) fn decode(
    samples: &[Complex32],
    spectrogram: &Spectrogram,
    spectrum: &mut CarrierSpectrum,
    candidate: Track,
) -> Option<Signal> {
    let (floor, bursts) = (spectrogram.noise, spectrogram.bursts(candidate.start));
    let mut demodulator = Demodulator::new(samples, candidate);
    let noise = tone_noise(&demodulator.tones(candidate), &bursts, floor);
    let weights = noise.map(|tones| tones.map(f32::recip));
    let tracks = demodulator.acquire(spectrum, &weights);
    let near_miss = (NEAR_MISS_BITS, None);
    let mut reader = Reader { demodulator, bursts, floor, near_miss, promise_bits: 0.0 };

    let evidence = |reader: &mut Reader, model: &Model, track: Track| {
        Reception::new(&reader.measure(track, model.change), &noise, floor, model.change).evidence()
    };
    let mut ranked =
        MODELS.each_ref().map(|model| (evidence(&mut reader, model, tracks[model.track]), model));
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    if ranked[0].0 < MIN_EVIDENCE {
        return None;
    }
    let attempt = |reader: &mut Reader, model: &Model, from: Track| {
        let track = climb(from, model.step_hz, |track| evidence(reader, model, track));
        Attempt { track, change: model.change, is_uneven: false }
    };
    let mut likeliest = candidate;
    for (rank, (_, model)) in ranked[..3].iter().enumerate() {
        let attempt = attempt(&mut reader, model, tracks[model.track]);
        let mut found = reader.read(attempt);
        if found.is_none() && rank == 0 {
            found = reader.read(Attempt { is_uneven: true, ..attempt });
            likeliest = attempt.track;
        }
        if found.is_some() {
            return found;
        } else if !reader.is_promising() {
            break;
        }
    }
    reader.read_at_other_times(candidate).or_else(|| {
        reader.demodulator.follow_wander(likeliest, &weights);
        let attempt = attempt(&mut reader, &MODELS[2], likeliest);
        reader
            .read(attempt)
            .or_else(|| reader.read(Attempt { change: Change::random(0.85), ..attempt }))
    })
}

impl Reader {
    fn measure(&mut self, track: Track, change: Change) -> Measured {
        let tilts = change.tilt.map(|_| self.demodulator.tilts(track));
        Measured { tones: self.demodulator.tones(track), tilts }
    }

    fn is_promising(&self) -> bool {
        self.promise_bits >= 0.85 * MIN_INFORMATION_BITS
    }

    /// Tries a wrong symbol rate, and starts around that of the nearest miss.
    fn read_at_other_times(&mut self, candidate: Track) -> Option<Signal> {
        if !self.is_promising() {
            return None;
        }
        let track = self.off_rate_track(candidate);
        self.read(Attempt { track, change: Change::random(0.3), is_uneven: true }).or_else(|| {
            let attempt = self.near_miss.1?;
            [-2.0, 2.0, -4.0, 4.0].into_iter().find_map(|steps| {
                let track = attempt.track.moved(steps * STEP_LEN as f64, 0.0, 0.0);
                self.read(Attempt { track, ..attempt })
            })
        })
    }

    /// The likeliest word, if it is beyond doubt and a valid message.
    fn read(&mut self, attempt: Attempt) -> Option<Signal> {
        let measured = self.measure(attempt.track, attempt.change);
        let noise = tone_noise(&measured.tones, &self.bursts, self.floor);
        let receive = if attempt.is_uneven { Reception::uneven } else { Reception::new };
        let reception = receive(&measured, &noise, self.floor, attempt.change);
        let log_odds = reception.log_odds();
        let promise_bits = information_bits(&log_odds);
        self.promise_bits = self.promise_bits.max(promise_bits);
        if promise_bits < MIN_INFORMATION_BITS {
            return None;
        }
        let mut list = ListDecoder::new(&log_odds);
        // A shallow list may hold only a neighbour of the true word, so it needs a higher score.
        for (max_flips, min_score) in [(2, 2.0 * MIN_SCORE_BITS), (4, MIN_SCORE_BITS)] {
            let score = |message: Message| (reception.score_bits(&message.symbols()), message);
            let mut scored: Vec<_> = list.nearest(max_flips).map(Message).map(score).collect();
            scored.sort_by(|a, b| b.0.total_cmp(&a.0));
            let [(best, message), (second, _), ..] = scored[..] else { continue };
            let discount = match message.unpack() {
                Some((Content::Compound { .. }, _)) => COMPOUND_DISCOUNT_BITS,
                Some(_) => 0.0,
                None => continue,
            };
            let score = best - discount - lopsided_bits(&message.symbols());
            if score >= min_score && best - second >= MIN_LEAD_BITS {
                let is_steady = attempt.change.correlation > 0.99;
                let track =
                    if is_steady { attempt.track } else { self.retimed(attempt.track, message) };
                return Some(Signal::new(
                    message,
                    track,
                    sync_quality(&self.demodulator.tones(track)),
                ));
            }
            if score > self.near_miss.0 {
                self.near_miss = (score, Some(attempt));
            }
        }
        None
    }

    /// The track of a sender whose symbol rate is wrong by up to about 1 %. Loud and faint symbols
    /// count alike here, or the loudest stretch alone would set the timing.
    fn off_rate_track(&mut self, candidate: Track) -> Track {
        let mut clarity = |track: Track| {
            let of_symbol = |(symbol, tones): (usize, &[Complex32; 4])| {
                let (powers, low) = (tones.map(|sum| sum.norm_sqr()), sync_bit(symbol));
                powers[low].max(powers[low + 2]) / (powers.iter().sum::<f32>() + 4.0 * self.floor)
            };
            // The factor makes it grow about as evidence does.
            6.0 * self.demodulator.tones(track).iter().enumerate().map(of_symbol).sum::<f32>()
        };
        let track = best_timing(candidate, &mut clarity);
        climb(track, 0.1, clarity)
    }

    /// A strong signal decodes at the wrong symbol rate, but must be subtracted at the right one.
    fn retimed(&mut self, track: Track, message: Message) -> Track {
        let (sent, scale) = (message.symbols(), self.floor.sqrt().recip());
        let mut amplitude = |track: Track| {
            let tones = self.demodulator.tones(track);
            let powers = tones.iter().zip(sent).map(|(all, one)| all[usize::from(one)].norm_sqr());
            scale * powers.map(f32::sqrt).sum::<f32>()
        };
        let other = best_timing(track, &mut amplitude);
        if amplitude(other) > amplitude(track) + MIN_RETIMING_GAIN { other } else { track }
    }
}

fn best_timing(around: Track, mut merit: impl FnMut(Track) -> f32) -> Track {
    let mut best = Best::new(around);
    for stretch in (-480..=480).step_by(80) {
        for samples in (-192..=192).step_by(32) {
            let track = around.moved(samples.into(), 0.0, 0.0).stretched(stretch.into());
            best.offer(merit(track), track);
        }
    }
    best.track
}

/// The score that a word could owe merely to having more of one bit than of the other, as a
/// neighbour on the upper or lower tones would make it.
fn lopsided_bits(tones: &[u8; SYMBOLS]) -> f32 {
    let ones = tones.iter().filter(|tone| **tone >= 2).count();
    let gain = |count: usize| count as f32 * (2.0 * count.max(1) as f32 / SYMBOLS as f32).log2();
    gain(ones) + gain(SYMBOLS - ones)
}

/// Moves each of a track's values in turn, for as long as the evidence grows.
fn climb(mut track: Track, step_hz: f64, mut evidence: impl FnMut(Track) -> f32) -> Track {
    let step = STEP_LEN as f64;
    type Move<'a> = &'a dyn Fn(Track, f64) -> Track;
    // Each move, and the evidence that it must gain. Few senders have a wrong symbol rate.
    let moves: [(Move, f32); 5] = [
        (&|track, sign| track.moved(sign * 2.0 * step, 0.0, 0.0), 0.0),
        (&|track, sign| track.moved(0.0, sign * step_hz, 0.0), 0.0),
        (&|track, sign| track.moved(0.0, 0.0, sign * 5.0 * step_hz), 0.0),
        (&|track, sign| track.stretched(sign * 6.0 * step), 3.0),
        (&|track, sign| track.moved(sign * step, 0.0, 0.0), 0.0),
    ];
    let mut best = evidence(track);
    for _ in 0..MAX_CLIMBS {
        let before = best;
        for (make, min_gain) in moves {
            for sign in [1.0, -1.0] {
                for _ in 0..4 {
                    let next = make(track, sign);
                    match evidence(next) {
                        better if better > best + min_gain => (best, track) = (better, next),
                        _ => break,
                    }
                }
            }
        }
        if best < before + 5.0 {
            break;
        }
    }
    track
}

fn sync_quality(tones: &Tones) -> f32 {
    let mut powers = [f32::MIN_POSITIVE; 2];
    for (symbol, tones) in tones.iter().enumerate() {
        for (tone, sum) in tones.iter().enumerate() {
            powers[(tone + sync_bit(symbol)) % 2] += sum.norm_sqr();
        }
    }
    let [allowed, barred] = powers;
    ((allowed - barred) / (allowed + barred)).max(0.0)
}
