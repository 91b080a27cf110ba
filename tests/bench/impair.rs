//! What real radios and real paths do to a signal. The same seed gives the same samples.

use std::f64::consts::TAU;
use std::path::Path;

use skyrelay_dsp::{Complex32, Noise, Resampler, phasor};

/// The scattered paths that make up fading.
const PATHS: usize = 16;

/// One fault of the sender, the path or the receiver. The signal's amplitude is taken to be one.
#[derive(Clone, Copy, Debug)]
pub enum Impairment {
    /// The carrier starts in its place, and sweeps to and fro up to `limit_hz` on either side.
    Drift { hz_per_s: f64, limit_hz: f64 },
    /// The phase takes a random walk, which gives a carrier this width at half its power.
    PhaseNoise { linewidth_hz: f64 },
    /// Flat fading with a mean power of one. With no power in the direct path it is Rayleigh's.
    Fading { doppler_hz: f64, direct_share: f64 },
    /// Another sender, whose frequency wanders like speech or data, about `swing_hz` either way.
    Neighbour { offset_hz: f64, stronger_db: f64, swing_hz: f64 },
    /// The receiver takes samples this much faster than it says.
    Clock { ppm: f64 },
}

impl Impairment {
    /// An FM sender 30 dB stronger, 20 kHz away.
    pub const NEIGHBOUR: Self =
        Self::Neighbour { offset_hz: 20e3, stronger_db: 30.0, swing_hz: 2400.0 };

    pub fn apply(self, samples: &mut Vec<Complex32>, rate_hz: f64, seed: u64) {
        let mut rng = fastrand::Rng::with_seed(seed ^ 0x1A9A_1200);
        let mut turns = 0.0;
        match self {
            Self::Drift { hz_per_s, limit_hz } => {
                for (n, sample) in samples.iter_mut().enumerate() {
                    let swept = hz_per_s * n as f64 / rate_hz / limit_hz;
                    turns += (((swept + 3.0) % 4.0 - 2.0).abs() - 1.0) * limit_hz / rate_hz;
                    *sample *= phasor(turns);
                }
            }
            Self::PhaseNoise { linewidth_hz } => {
                let mut steps = vec![0.0; samples.len()];
                let step_turns = (linewidth_hz / rate_hz / TAU).sqrt();
                Noise::new(rng.u64(..)).add_to_real(&mut steps, step_turns as f32);
                for (sample, step) in samples.iter_mut().zip(steps) {
                    turns += f64::from(step);
                    *sample *= phasor(turns);
                }
            }
            Self::Fading { doppler_hz, direct_share } => {
                let paths: [_; PATHS] =
                    std::array::from_fn(|_| (doppler_hz * (TAU * rng.f64()).cos(), rng.f64()));
                let gain_at = |n: usize| {
                    let path = |&(hz, start): &(f64, f64)| phasor(start + hz * n as f64 / rate_hz);
                    let scattered: Complex32 = paths.iter().map(path).sum();
                    scattered * ((1.0 - direct_share) / PATHS as f64).sqrt() as f32
                        + direct_share.sqrt() as f32
                };
                // Over so short a stretch the gain is a straight line.
                let len = (rate_hz / doppler_hz / 100.0).clamp(1.0, 4096.0) as usize;
                for (index, stretch) in samples.chunks_mut(len).enumerate() {
                    let (from, to) = (gain_at(index * len), gain_at((index + 1) * len));
                    for (n, sample) in stretch.iter_mut().enumerate() {
                        *sample *= from + (to - from) * (n as f32 / len as f32);
                    }
                }
            }
            Self::Neighbour { offset_hz, stronger_db, swing_hz } => {
                let amplitude = 10f32.powf(stronger_db as f32 / 20.0);
                let len = (rate_hz / swing_hz / 2.0).clamp(1.0, rate_hz) as usize;
                let mut to = 0.0;
                for symbol in samples.chunks_mut(len) {
                    let from = std::mem::replace(&mut to, if rng.bool() { 1.0 } else { -1.0 });
                    for (n, sample) in symbol.iter_mut().enumerate() {
                        let along = n as f64 / len as f64;
                        let level = from + (to - from) * along * along * (3.0 - 2.0 * along);
                        turns += (offset_hz + swing_hz * level) / rate_hz;
                        *sample += phasor(turns) * amplitude;
                    }
                }
            }
            Self::Clock { ppm } => {
                let mut resampler = Resampler::new(rate_hz, rate_hz * (1.0 + ppm / 1e6)).unwrap();
                resampler.push(&std::mem::take(samples), samples);
                resampler.flush(samples);
            }
        }
    }
}

/// Adds white noise that lies `snr_db` below a power of one in `bandwidth_hz`. With the bit rate as
/// the bandwidth, `snr_db` is Eb/N0.
pub fn add_noise(
    samples: &mut [Complex32],
    rate_hz: f64,
    snr_db: f64,
    bandwidth_hz: f64,
    seed: u64,
) {
    let power = rate_hz / bandwidth_hz / 10f64.powf(snr_db / 10.0);
    Noise::new(seed).add_to(samples, power.sqrt() as f32);
}

/// Little-endian 16-bit values, scaled so that the largest is at half of the range.
fn to_s16(values: impl Iterator<Item = f32> + Clone) -> Vec<u8> {
    let scale = 16384.0 / values.clone().map(f32::abs).fold(1e-9, f32::max);
    values.flat_map(|value| ((value * scale).round() as i16).to_le_bytes()).collect()
}

fn from_s16(bytes: &[u8]) -> Vec<f32> {
    bytes.as_chunks().0.iter().map(|&pair| f32::from(i16::from_le_bytes(pair)) / 32768.0).collect()
}

/// The level is chosen so that nothing clips.
pub fn write_cs16(path: &Path, samples: &[Complex32]) {
    std::fs::write(path, to_s16(samples.iter().flat_map(|it| [it.re, it.im]))).unwrap();
}

/// A WAV file of 16-bit samples.
#[derive(Clone)]
pub struct Wav {
    pub rate_hz: u32,
    pub channels: u16,
    /// Interleaved.
    pub values: Vec<f32>,
}

impl Wav {
    pub fn read(path: &Path) -> Self {
        let bytes = std::fs::read(path).unwrap();
        let number = |at: usize| u32::from_le_bytes(*bytes[at..].first_chunk().unwrap());
        let find = |name: &[u8; 4]| {
            let mut at = 12;
            while &bytes[at..at + 4] != name {
                at += 8 + (number(at + 4) as usize).next_multiple_of(2);
            }
            at + 8
        };
        let (format, data) = (find(b"fmt "), find(b"data"));
        assert_eq!(bytes[format + 14], 16, "{} is not 16-bit", path.display());
        let end = bytes.len().min(data + number(data - 4) as usize);
        Self {
            rate_hz: number(format + 4),
            channels: bytes[format + 2].into(),
            values: from_s16(&bytes[data..end]),
        }
    }

    /// The level is chosen so that nothing clips.
    pub fn write(&self, path: &Path) {
        let (data, channels) = (to_s16(self.values.iter().copied()), u32::from(self.channels));
        let words = [
            u32::from_le_bytes(*b"RIFF"),
            36 + data.len() as u32,
            u32::from_le_bytes(*b"WAVE"),
            u32::from_le_bytes(*b"fmt "),
            16,
            channels << 16 | 1,
            self.rate_hz,
            2 * channels * self.rate_hz,
            16 << 16 | (2 * channels),
            u32::from_le_bytes(*b"data"),
            data.len() as u32,
        ];
        std::fs::write(path, [words.map(u32::to_le_bytes).as_flattened(), &data].concat()).unwrap();
    }
}
