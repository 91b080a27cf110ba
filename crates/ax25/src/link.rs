//! From the audio of one modem to checked frames, each reported once.

use crate::demod::{Coherent, DETECTORS, Demodulator, FLUSH_STEPS, QUORUM, STEP, SURE_EYE, Symbol};
use crate::hdlc::Deframer;
use crate::retimer::Retimer;
use crate::scrambler::Scrambler;
use crate::{Check, Frame, Modem};
use skyrelay_dsp::{Complex32, RangeError, Resampler};

/// The least squared mean of a frame's margins over their variance. Noise gives about 1.7.
const PLAUSIBLE_EYE: f64 = 2.2;
const CLEAR_EYE: f64 = 4.0;
/// A frame waits this many steps for the other detectors.
const VOTING_STEPS: u64 = 2;
/// Two addresses and a control byte.
const MIN_FRAME_BYTES: usize = 15;
const CHUNK_LEN: usize = 4096;
/// The deframers take up to this many symbols at once, which is more than a step holds.
const WORD_LEN: usize = 32;

/// A frame with a right FCS.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Heard {
    /// The index of the input sample at which the first byte begins.
    pub sample_index: u64,
    /// The index of the input sample at which the closing flag ends.
    pub end_sample_index: u64,
    /// The nominal rate of the modem that heard it.
    pub baud: f64,
    /// The carrier's distance from the centre of the IQ input. Unknown for audio.
    pub offset_hz: Option<f64>,
    /// The carrier over the noise in 12.5 kHz, up to 30 dB. Unknown for audio.
    pub snr_db: Option<f32>,
    /// The frame without its FCS.
    pub bytes: Vec<u8>,
}

/// Sums over a branch's symbols. The difference of two describes the symbols between.
#[derive(Clone, Copy, Default)]
struct Tally {
    time: f64,
    count: f64,
    margins: f64,
    squares: f64,
}

impl Tally {
    fn eye_since(&self, start: &Self) -> f64 {
        let count = self.count - start.count;
        let signal = ((self.margins - start.margins) / count).powi(2);
        signal / ((self.squares - start.squares) / count - signal).max(1e-6)
    }
}

#[derive(Clone, Default)]
struct Lane {
    scrambler: Scrambler,
    deframer: Deframer,
    at_flag: Tally,
    /// Its decisions in this step, the oldest in the lowest bit.
    word: u32,
}

#[derive(Clone, Default)]
struct Branch {
    tally: Tally,
    /// The tally after each symbol of this step.
    tallies: [Tally; WORD_LEN],
    count: usize,
    lanes: Vec<Lane>,
    /// As of the last symbol.
    votes: [u8; DETECTORS],
    max_votes: u8,
}

struct Candidate {
    bytes: Vec<u8>,
    /// In nominal symbols.
    start: f64,
    end: f64,
    votes: u8,
}

impl Branch {
    /// Has a lane for each of the first `detectors`.
    fn new(detectors: usize, max_votes: u8) -> Self {
        Self { lanes: vec![Lane::default(); detectors], max_votes, ..Self::default() }
    }

    #[inline]
    fn push(&mut self, symbol: Symbol) {
        let Some(slot) = self.tallies.get_mut(self.count) else { return };
        let (tally, margin) = (&mut self.tally, f64::from(symbol.margin));
        tally.time = symbol.time + 0.5;
        tally.count += 1.0;
        tally.margins += margin;
        tally.squares += margin * margin;
        *slot = *tally;
        for (lane, level) in self.lanes.iter_mut().zip(symbol.levels) {
            lane.word |= u32::from(level) << self.count;
        }
        (self.count, self.votes) = (self.count + 1, symbol.votes);
    }

    /// Looks for frames that end in the symbols of this step.
    fn deframe(&mut self, modem: &Modem, candidates: &mut Vec<Candidate>) {
        let count @ 1.. = std::mem::take(&mut self.count) as u32 else { return };
        for (lane, votes) in self.lanes.iter_mut().zip(self.votes) {
            let mut word = std::mem::take(&mut lane.word);
            if modem.is_scrambled {
                word = lane.scrambler.descramble_word(word, count);
            }
            lane.deframer.push_word(word, count, |place, frame| {
                let tally = self.tallies[place as usize];
                if let Some(bytes) = frame
                    && let eye = tally.eye_since(&lane.at_flag)
                    && bytes.len() >= MIN_FRAME_BYTES
                    && is_credible(bytes, eye, modem.check)
                {
                    candidates.push(Candidate {
                        bytes: bytes.to_vec(),
                        start: lane.at_flag.time,
                        end: tally.time,
                        votes: if eye >= SURE_EYE.into() {
                            QUORUM
                        } else {
                            votes.min(self.max_votes)
                        },
                    });
                }
                lane.at_flag = tally;
            });
        }
    }
}

fn is_credible(bytes: &[u8], eye: f64, check: Check) -> bool {
    (check == Check::Signal && eye >= CLEAR_EYE)
        || (eye >= PLAUSIBLE_EYE && Frame::parse(bytes).is_ok())
}

/// Of the frames that end together, at most one was sent: the one with most of the votes, if they
/// make a quorum. A tie between different frames gives none.
fn elect(candidates: &mut Vec<Candidate>) -> Option<Candidate> {
    let all: u32 = candidates.iter().map(|it| u32::from(it.votes)).sum();
    let winner = candidates.iter().position(|one| {
        let backers = candidates.iter().filter(|it| it.bytes == one.bytes);
        let votes: u32 = backers.map(|it| u32::from(it.votes)).sum();
        votes >= QUORUM.into() && 2 * votes > all
    });
    let winner = winner.map(|index| candidates.swap_remove(index));
    candidates.clear();
    winner
}

/// The coherent detector, where the IQ behind the audio is at hand.
struct IqPath {
    resampler: Resampler<Complex32>,
    /// In step with the pending audio.
    pending: Vec<Complex32>,
    detector: Coherent,
    branch: Branch,
}

pub(crate) struct Link {
    modem: Modem,
    resampler: Retimer,
    pending: Vec<f32>,
    demodulator: Demodulator,
    branches: Vec<Branch>,
    iq: Option<Box<IqPath>>,
    voting_steps: u64,
    candidates: Vec<Candidate>,
    waited_steps: u64,
    steps: u64,
    input_per_symbol: f64,
    /// The input index that the demodulator's time zero stands for.
    origin: f64,
}

impl Link {
    /// The audio comes at `rate_hz`, and frames are placed in an input of `input_rate_hz`.
    pub fn new(modem: &Modem, rate_hz: f64, input_rate_hz: f64) -> Result<Self, RangeError> {
        modem.validate()?;
        let demodulator = Demodulator::new(modem);
        Ok(Self {
            modem: *modem,
            resampler: Retimer::new(
                modem,
                rate_hz,
                modem.baud * demodulator.samples_per_symbol() as f64,
            )?,
            pending: Vec::new(),
            branches: vec![Branch::new(DETECTORS, QUORUM); demodulator.branches()],
            iq: None,
            voting_steps: VOTING_STEPS,
            demodulator,
            candidates: Vec::new(),
            waited_steps: 0,
            steps: 0,
            input_per_symbol: input_rate_hz / modem.baud,
            origin: 0.0,
        })
    }

    /// Lets direct FSK be detected coherently too. Each stretch of audio must then follow its IQ.
    pub fn with_iq(mut self, rate_hz: f64) -> Result<Self, RangeError> {
        if self.modem.tones_hz.is_none() {
            let to_hz = self.modem.baud * Coherent::PER_SYMBOL as f64;
            // The same filter keeps the audio in step with the IQ.
            self.resampler = Retimer::Filtering(Resampler::new(rate_hz, to_hz)?);
            self.iq = Some(Box::new(IqPath {
                resampler: Resampler::new(rate_hz, to_hz)?,
                pending: Vec::new(),
                detector: Coherent::default(),
                branch: Branch::new(1, QUORUM),
            }));
            // A discriminator errs far more.
            self.branches.fill(Branch::new(DETECTORS, QUORUM - 1));
            self.voting_steps += Coherent::DELAY.div_ceil(STEP) as u64;
        }
        Ok(self)
    }

    pub fn load_iq(&mut self, samples: &[Complex32]) {
        if let Some(iq) = self.iq.as_deref_mut() {
            iq.resampler.push(samples, &mut iq.pending);
        }
    }

    /// After [`Self::finish`], says which input index the next sample stands for.
    pub fn resume_at(&mut self, index: f64) {
        self.origin = index - (self.steps * STEP as u64) as f64 * self.input_per_symbol;
    }

    pub fn push(&mut self, audio: &[f32], heard: &mut Vec<Heard>) {
        for chunk in audio.chunks(CHUNK_LEN) {
            self.resampler.push(chunk, &mut self.pending);
            self.run(heard);
        }
    }

    pub fn finish(&mut self, heard: &mut Vec<Heard>) {
        self.resampler.flush(&mut self.pending);
        let step_len = STEP * self.demodulator.samples_per_symbol();
        let steps =
            self.pending.len().div_ceil(step_len) + FLUSH_STEPS + self.voting_steps as usize;
        self.pending.resize(steps * step_len, 0.0);
        if let Some(iq) = self.iq.as_deref_mut() {
            iq.resampler.flush(&mut iq.pending);
            iq.pending.resize(self.pending.len(), Complex32::ZERO);
        }
        self.run(heard);
    }

    fn run(&mut self, heard: &mut Vec<Heard>) {
        let step_len = STEP * self.demodulator.samples_per_symbol();
        for samples in self.pending.chunks_exact(step_len) {
            if let Some(iq) = self.iq.as_deref_mut() {
                let loaded = iq.pending.drain(..step_len.min(iq.pending.len()));
                loaded.for_each(|sample| iq.detector.load(sample));
            }
            self.demodulator.step(samples, |branch, symbol| {
                self.branches[branch].push(symbol);
                if let Some(iq) = self.iq.as_deref_mut() {
                    iq.branch.push(iq.detector.push(symbol));
                }
            });
            for branch in self.branches.iter_mut().chain(self.iq.as_mut().map(|iq| &mut iq.branch))
            {
                branch.deframe(&self.modem, &mut self.candidates);
            }
            self.steps += 1;
            self.waited_steps = if self.candidates.is_empty() { 0 } else { self.waited_steps + 1 };
            if self.waited_steps > self.voting_steps {
                let index = |time: f64| (self.origin + time * self.input_per_symbol).round() as u64;
                heard.extend(elect(&mut self.candidates).map(|frame| Heard {
                    sample_index: index(frame.start),
                    end_sample_index: index(frame.end),
                    baud: self.modem.baud,
                    offset_hz: None,
                    snr_db: None,
                    bytes: frame.bytes,
                }));
            }
        }
        self.pending.drain(..self.pending.len() / step_len * step_len);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hdlc::encode;

    /// Whether a frame is reported that only these detectors of an AFSK branch got right.
    fn is_believed(detectors: &[usize], margins: [f32; 2]) -> bool {
        let frame = Frame::from_tnc2(b"Q0TST>APRS:hello").unwrap().to_bytes();
        let (modem, mut candidates) = (Modem::AFSK_1200, Vec::new());
        let mut branch = Branch::new(DETECTORS, QUORUM);
        for (i, level) in encode(&frame, 2, 1).into_iter().enumerate() {
            let levels = std::array::from_fn(|detector| level && detectors.contains(&detector));
            branch.push(Symbol {
                time: i as f64,
                margin: margins[i % 2],
                levels,
                votes: [QUORUM, 1, 1, 1, 1],
            });
            branch.deframe(&modem, &mut candidates);
        }
        elect(&mut candidates).is_some()
    }

    #[test]
    fn in_a_weak_signal_the_lesser_detectors_need_support() {
        let (weak, strong) = ([0.5, 1.5], [0.9, 1.1]);
        assert!(is_believed(&[0], weak));
        assert!(!is_believed(&[1, 3], weak));
        assert!(is_believed(&[1, 2, 3], weak));
        assert!(is_believed(&[4], strong));
    }
}
