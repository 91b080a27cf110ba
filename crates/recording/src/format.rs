//! The four layouts in which IQ samples travel.

use std::fmt;
use std::str::FromStr;

use multiversion::multiversion;
use num_complex::Complex32;

use crate::UnknownName;

/// Floats beyond this are damage. It leaves room for floats saved at 24-bit integer scale.
pub(crate) const LARGEST_FLOAT: f32 = 16_777_216.0;
/// Floats below this would turn subnormal in a filter, which is very slow on some processors.
pub(crate) const SMALLEST_FLOAT: f32 = 1e-20;

/// How one complex sample is stored: I then Q, little-endian, with full scale at 1.0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SampleFormat {
    /// Unsigned 8 bits with zero at 127.5, as an RTL-SDR gives.
    Cu8,
    /// Signed 8 bits.
    Cs8,
    /// Signed 16 bits.
    Cs16,
    /// 32-bit floats.
    Cf32,
}

impl SampleFormat {
    /// Every format, narrowest first.
    pub const ALL: [Self; 4] = [Self::Cu8, Self::Cs8, Self::Cs16, Self::Cf32];

    /// The size of one complex sample.
    pub const fn bytes_per_sample(self) -> usize {
        match self {
            Self::Cu8 | Self::Cs8 => 2,
            Self::Cs16 => 4,
            Self::Cf32 => 8,
        }
    }

    /// Appends the whole samples in `bytes` to `samples`.
    ///
    /// A float that is NaN, infinite or larger than 2²⁴ becomes zero.
    pub fn decode(self, bytes: &[u8], samples: &mut Vec<Complex32>) {
        let start = samples.len();
        let count = bytes.len() / self.bytes_per_sample();
        samples.resize(start + count, Complex32::ZERO);
        decode_into(self, bytes, &mut samples[start..]);
    }

    /// Appends `samples` to `bytes`. The integer formats round, and clip at full scale.
    pub fn encode(self, samples: &[Complex32], bytes: &mut Vec<u8>) {
        let start = bytes.len();
        bytes.resize(start + samples.len() * self.bytes_per_sample(), 0);
        encode_into(self, samples, &mut bytes[start..]);
    }

    const fn name(self) -> &'static str {
        match self {
            Self::Cu8 => "cu8",
            Self::Cs8 => "cs8",
            Self::Cs16 => "cs16",
            Self::Cf32 => "cf32",
        }
    }
}

impl fmt::Display for SampleFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for SampleFormat {
    type Err = UnknownName;

    fn from_str(text: &str) -> Result<Self, UnknownName> {
        Self::ALL
            .into_iter()
            .find(|format| text.trim().eq_ignore_ascii_case(format.name()))
            .ok_or_else(|| UnknownName { given: text.into(), choices: "cu8, cs8, cs16, cf32" })
    }
}

/// The value itself, or zero if it would upset the arithmetic that follows.
#[inline(always)]
pub(crate) fn harmless(value: f32) -> f32 {
    let usable = (SMALLEST_FLOAT..=LARGEST_FLOAT).contains(&value.abs());
    if usable { value } else { 0.0 }
}

#[multiversion(targets("x86_64+avx2"))]
fn decode_into(format: SampleFormat, bytes: &[u8], out: &mut [Complex32]) {
    match format {
        SampleFormat::Cu8 => unpack(bytes, out, |[b]| (f32::from(b) - 127.5) / 128.0),
        SampleFormat::Cs8 => unpack(bytes, out, |[b]| f32::from(b.cast_signed()) / 128.0),
        SampleFormat::Cs16 => unpack(bytes, out, |b| f32::from(i16::from_le_bytes(b)) / 32768.0),
        SampleFormat::Cf32 => unpack(bytes, out, |b| harmless(f32::from_le_bytes(b))),
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn encode_into(format: SampleFormat, samples: &[Complex32], out: &mut [u8]) {
    match format {
        SampleFormat::Cu8 => {
            pack(samples, out, |x| [(quantise(x * 128.0 - 0.5, 128.0) + 128) as u8])
        }
        SampleFormat::Cs8 => pack(samples, out, |x| [quantise(x * 128.0, 128.0) as u8]),
        SampleFormat::Cs16 => {
            pack(samples, out, |x| (quantise(x * 32768.0, 32768.0) as i16).to_le_bytes())
        }
        SampleFormat::Cf32 => pack(samples, out, f32::to_le_bytes),
    }
}

/// The nearest integer in `-limit..limit`. Unlike `round() as i32`, this vectorises.
#[inline(always)]
fn quantise(value: f32, limit: f32) -> i32 {
    // Adding 1.5 × 2²³ leaves the rounded value in the low bits of the mantissa.
    const SHIFT: f32 = 12_582_912.0;
    let value = if value.is_nan() { 0.0 } else { value };
    let shifted = value.clamp(-limit, limit - 1.0) + SHIFT;
    shifted.to_bits().cast_signed() - SHIFT.to_bits().cast_signed()
}

#[inline(always)]
fn unpack<const N: usize>(bytes: &[u8], out: &mut [Complex32], part: impl Fn([u8; N]) -> f32) {
    let pairs = bytes.as_chunks::<N>().0.as_chunks::<2>().0;
    for (sample, &[i, q]) in out.iter_mut().zip(pairs) {
        *sample = Complex32::new(part(i), part(q));
    }
}

#[inline(always)]
fn pack<const N: usize>(samples: &[Complex32], out: &mut [u8], part: impl Fn(f32) -> [u8; N]) {
    let pairs = out.as_chunks_mut::<N>().0.as_chunks_mut::<2>().0;
    for (pair, sample) in pairs.iter_mut().zip(samples) {
        *pair = [part(sample.re), part(sample.im)];
    }
}
