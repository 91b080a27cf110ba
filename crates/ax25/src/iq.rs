//! Packets on one frequency of a receiver's band.

use crate::carrier::{BLOCK_LEN, Carrier, Moments};
use crate::discriminator::Discriminator;
use crate::link::Link;
use crate::{Heard, Modem};
use skyrelay_dsp::{Channel, Channeliser, Complex32, RangeError, phasor};
use std::collections::VecDeque;
use std::f64::consts::TAU;

/// A block is tuned by this many blocks on either side, so it waits for as many.
const REACH: usize = 5;
/// The steadiness that opens the squelch: a carrier about 2 dB below the noise in the channel.
const SQUELCH: f64 = 0.15;
const HANG_BLOCKS: u32 = 12;
/// Enough for the longest frame at 1200 baud. Slower frames are measured by their end.
const REMEMBERED_BLOCKS: usize = 2048;
const MAX_MISTUNING_HZ: f64 = 50e3;

/// Decodes one frequency of a [`Channeliser`]. It tunes to each packet anew, and its demodulators
/// rest while there is no carrier.
pub struct IqReceiver {
    channel: Channel,
    rate_hz: f64,
    bandwidth_hz: f64,
    mistuning_hz: f64,
    modems: Vec<(Discriminator, Link)>,
    fresh: Vec<Complex32>,
    /// Samples not yet demodulated, and the input index of the first.
    waiting: Vec<Complex32>,
    waiting_index: f64,
    /// The last `ahead` of these belong to blocks in `waiting`.
    moments: VecDeque<Moments>,
    ahead: usize,
    hang: u32,
    phase_turns: f64,
}

impl IqReceiver {
    /// Listens `offset_hz` from the centre for packets that may each be up to `mistuning_hz` off.
    ///
    /// The channel is wider than the signal by twice the mistuning, and a stronger signal inside
    /// it hides a packet, so allow no more than is needed. Use only this channeliser afterwards.
    pub fn new(
        channeliser: &Channeliser,
        offset_hz: f64,
        mistuning_hz: f64,
        modems: &[Modem],
    ) -> Result<Self, RangeError> {
        RangeError::check("the mistuning", mistuning_hz, 0.0, MAX_MISTUNING_HZ)?;
        modems.iter().try_for_each(Modem::validate)?;
        let signal_hz = modems.iter().map(Modem::bandwidth_hz).fold(2000.0, f64::max);
        let wanted_hz = signal_hz + 2.0 * mistuning_hz + 1000.0;
        let rate_hz = ((wanted_hz + 2000.0).max(2.0 * signal_hz) / 9600.0).ceil() * 9600.0;
        let bandwidth_hz = wanted_hz.min(channeliser.rate_hz());
        let chain = |modem| {
            Ok((
                Discriminator::new(modem, rate_hz),
                Link::new(modem, rate_hz, channeliser.rate_hz())?.with_iq(rate_hz)?,
            ))
        };
        Ok(Self {
            channel: Channel::new(channeliser, offset_hz, bandwidth_hz, rate_hz)?.without_dc(),
            rate_hz,
            bandwidth_hz,
            mistuning_hz,
            modems: modems.iter().map(chain).collect::<Result<_, RangeError>>()?,
            fresh: Vec::new(),
            waiting: Vec::new(),
            waiting_index: 0.0,
            moments: VecDeque::new(),
            ahead: 0,
            hang: 0,
            phase_turns: 0.0,
        })
    }

    /// Reads the channeliser's new blocks, and appends the frames that they complete.
    pub fn process(&mut self, channeliser: &Channeliser, heard: &mut Vec<Heard>) {
        let index = self.channel.read(channeliser, &mut self.fresh);
        let spacing = self.channel.input_per_output();
        if (index - self.waiting_index - self.waiting.len() as f64 * spacing).abs() > spacing {
            self.finish(heard);
            self.waiting_index = index;
        }
        self.waiting.extend_from_slice(&self.fresh);
        self.run(REACH, heard);
    }

    /// Appends the frames that the end of the input still holds. Flush the channeliser first.
    pub fn finish(&mut self, heard: &mut Vec<Heard>) {
        self.waiting.resize(self.waiting.len().next_multiple_of(BLOCK_LEN), Complex32::ZERO);
        self.run(0, heard);
        if self.hang > 0 {
            self.close(heard);
        }
        self.moments.clear();
    }

    /// Demodulates all but the last `spare` whole blocks.
    fn run(&mut self, spare: usize, heard: &mut Vec<Heard>) {
        loop {
            let blocks = self.waiting.as_chunks::<BLOCK_LEN>().0;
            if let Some(block) = blocks.get(self.ahead).filter(|_| self.ahead <= REACH) {
                if self.moments.len() == REMEMBERED_BLOCKS {
                    self.moments.pop_front();
                }
                self.moments.push_back(Moments::of(block));
                self.ahead += 1;
            } else if self.ahead > spare {
                self.take_block(heard);
                self.waiting.drain(..BLOCK_LEN);
                self.waiting_index += BLOCK_LEN as f64 * self.channel.input_per_output();
                self.ahead -= 1;
            } else {
                return;
            }
        }
    }

    fn take_block(&mut self, heard: &mut Vec<Heard>) {
        let near = self.moments.iter().rev().take(self.ahead + REACH);
        let carrier = Carrier::over(near, self.bandwidth_hz, self.rate_hz);
        if carrier.steadiness > SQUELCH {
            if self.hang == 0 {
                for (discriminator, link) in &mut self.modems {
                    link.resume_at(
                        self.waiting_index
                            - discriminator.delay() * self.channel.input_per_output(),
                    );
                }
            }
            self.hang = HANG_BLOCKS;
        } else if self.hang > 1 {
            self.hang -= 1;
        } else {
            if self.hang == 1 {
                self.close(heard);
            }
            return;
        }

        let step_turns =
            carrier.offset_hz.clamp(-self.mistuning_hz, self.mistuning_hz) / self.rate_hz;
        let (mut oscillator, turn) = (phasor(-self.phase_turns), phasor(-step_turns));
        self.phase_turns = (self.phase_turns + step_turns * BLOCK_LEN as f64).fract();
        let centred = std::array::from_fn(|n| {
            oscillator *= turn;
            self.waiting[n] * oscillator
        });
        let known = heard.len();
        for (discriminator, link) in &mut self.modems {
            // With the tuning added back, its changes move the filter but leave the audio alone.
            let audio = discriminator.run(&centred).map(|it| it + (TAU * step_turns) as f32);
            link.load_iq(&discriminator.filtered());
            link.push(&audio, heard);
        }
        self.measure(&mut heard[known..]);
    }

    fn close(&mut self, heard: &mut Vec<Heard>) {
        let known = heard.len();
        self.modems.iter_mut().for_each(|(_, link)| link.finish(heard));
        self.measure(&mut heard[known..]);
        self.hang = 0;
    }

    /// Fills in the offset and SNR from the blocks that lie wholly within each frame.
    fn measure(&self, frames: &mut [Heard]) {
        let block_span = BLOCK_LEN as f64 * self.channel.input_per_output();
        let present = (self.moments.len() - self.ahead) as f64;
        let block_at = |index: u64| present + (index as f64 - self.waiting_index) / block_span;
        for frame in frames {
            let first = block_at(frame.sample_index).ceil() as usize;
            let count = (block_at(frame.end_sample_index) as usize).saturating_sub(first);
            let within = self.moments.iter().skip(first).take(count.max(1));
            let carrier = Carrier::over(within, self.bandwidth_hz, self.rate_hz);
            frame.offset_hz = Some(self.channel.offset_hz() + carrier.offset_hz);
            frame.snr_db = carrier.snr_db();
        }
    }
}
