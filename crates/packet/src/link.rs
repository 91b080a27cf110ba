//! What a satellite sends.

use crate::Error;
use skyrelay_dsp::RangeError;

pub(crate) const MAX_BAUDS: usize = 8;
/// Assumed to be the most that an FSK sender uses, unless the link says more.
const USUAL_MAX_DEVIATION_HZ: f64 = 5000.0;
/// The deviation of the FM carrier under AFSK tones.
pub(crate) const AFSK_SWING_HZ: f64 = 3000.0;
const BELL_202_HZ: [f64; 2] = [1200.0, 2200.0];
const MAX_BELL_BAUD: f64 = 1500.0;

/// The names that [`Link::from_mode`] knows.
pub const MODES: [&str; 12] = [
    "fsk-ax25",
    "fsk-g3ruh",
    "fsk-ax100",
    "fsk-ax100rs",
    "afsk-ax25",
    "afsk-g3ruh",
    "afsk-ax100",
    "afsk-ax100rs",
    "bpsk-ax25",
    "bpsk-g3ruh",
    "bpsk-ax100",
    "bpsk-ax100rs",
];

/// In the order of [`MODES`].
pub(crate) const FRAMINGS: [Framing; 4] =
    [Framing::Ax25, Framing::Ax25G3ruh, Framing::Ax100Golay, Framing::Ax100ReedSolomon];

/// How bits move the carrier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Modulation {
    /// Two frequencies, with or without shaping: FSK, GFSK, MSK and GMSK.
    Fsk,
    /// Two audio tones on an FM carrier.
    Afsk,
    /// Two phases.
    Bpsk,
}

/// How frames are marked and checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// HDLC with NRZI.
    Ax25,
    /// The same through the G3RUH scrambler.
    Ax25G3ruh,
    /// A sync word, a Golay-coded length and a randomised Reed-Solomon word.
    Ax100Golay,
    /// A sync word, a length byte and a Reed-Solomon word, all through the G3RUH scrambler.
    Ax100ReedSolomon,
}

/// A satellite's downlink. The decoder works out whatever is left unset.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// How bits move the carrier.
    pub modulation: Modulation,
    /// How frames are marked and checked.
    pub framing: Framing,
    /// Further framings to listen for. They share one demodulator, which is most of the work.
    pub other_framings: Vec<Framing>,
    /// Up to eight, all decoded at once; if empty, the common ones. A [`crate::Burst`] uses the first.
    pub bauds: Vec<f64>,
    /// For FSK, the peak deviation. For AFSK, the distance of each tone from `af_carrier_hz`.
    pub deviation_hz: Option<f64>,
    /// For AFSK, the frequency midway between the tones.
    pub af_carrier_hz: Option<f64>,
    /// For BPSK, whether a one is sent as a change of phase. The decoder tries both regardless.
    pub is_differential: bool,
    /// For BPSK in IQ, how far the carrier is above the nominal frequency.
    pub bpsk_centre_hz: f64,
    /// For the AX100 framings.
    pub sync_word: u32,
}

impl Link {
    /// A link of which nothing else is known.
    pub fn new(modulation: Modulation, framing: Framing) -> Self {
        Self {
            modulation,
            framing,
            other_framings: Vec::new(),
            bauds: Vec::new(),
            deviation_hz: None,
            af_carrier_hz: None,
            is_differential: false,
            bpsk_centre_hz: 0.0,
            sync_word: 0x930B_51DE,
        }
    }

    /// The link with one of the names in [`MODES`], in either case.
    pub fn from_mode(name: &str) -> Option<Self> {
        use Modulation::*;
        let index = MODES.iter().position(|mode| mode.eq_ignore_ascii_case(name))?;
        Some(Self::new([Fsk, Afsk, Bpsk][index / 4], FRAMINGS[index % 4]))
    }

    /// Sets the one baud rate.
    #[must_use]
    pub fn with_baud(mut self, baud: f64) -> Self {
        self.bauds = vec![baud];
        self
    }

    /// Fails if a value is out of range.
    pub fn validate(&self) -> Result<(), Error> {
        if self.bauds.len() > MAX_BAUDS {
            return Err(Error::Bauds(self.bauds.len()));
        }
        for &baud in &self.bauds {
            RangeError::check("the baud rate", baud, 100.0, 200e3)?;
        }
        RangeError::check("the deviation", self.deviation_hz.unwrap_or(0.0), -100e3, 100e3)?;
        RangeError::check("the AFSK carrier", self.af_carrier_hz.unwrap_or(0.0), 0.0, 200e3)?;
        Ok(RangeError::check("the BPSK centre", self.bpsk_centre_hz, -100e3, 100e3)?)
    }

    /// The width of a channel that passes the signal when it is up to `uncertainty_hz` off.
    pub fn channel_bandwidth_hz(&self, uncertainty_hz: f64) -> f64 {
        let widths = self.tried_bauds().iter().flat_map(|&baud| self.filter_widths_hz(baud));
        // A channel's edges take about 2 kHz.
        widths.fold(0.0, f64::max) + 2.0 * (uncertainty_hz + self.centre_hz().abs()) + 2000.0
    }

    /// The sample rate for that channel.
    pub fn channel_rate_hz(&self, uncertainty_hz: f64) -> f64 {
        ((self.channel_bandwidth_hz(uncertainty_hz) + 2000.0) / 9600.0).ceil() * 9600.0
    }

    pub(crate) fn centre_hz(&self) -> f64 {
        if self.modulation == Modulation::Bpsk { self.bpsk_centre_hz } else { 0.0 }
    }

    pub(crate) fn tried_bauds(&self) -> &[f64] {
        match self.modulation {
            _ if !self.bauds.is_empty() => &self.bauds,
            Modulation::Afsk => &[1200.0, 2400.0, 4800.0],
            _ => &[1200.0, 2400.0, 4800.0, 9600.0, 19200.0],
        }
    }

    /// The AFSK tones to listen for, likeliest first.
    pub(crate) fn tones_hz(&self, baud: f64) -> Vec<[f64; 2]> {
        let is_usable = |pair: &[f64; 2]| {
            let is_in_range = pair.iter().all(|hz| (0.25..=12.0).contains(&(hz / baud)));
            is_in_range && (pair[0] - pair[1]).abs() >= 0.3 * baud
        };
        let given = self.af_carrier_hz.zip(self.deviation_hz);
        if let Some(pair) = given.map(|(mid, off)| [mid - off, mid + off]).filter(is_usable) {
            // Lists give Bell 202 with all sorts of deviations.
            let [low, high] = [pair[0].min(pair[1]), pair[0].max(pair[1])];
            let miss_hz = (low - BELL_202_HZ[0]).abs().max((high - BELL_202_HZ[1]).abs());
            return match miss_hz {
                _ if baud > MAX_BELL_BAUD || !is_usable(&BELL_202_HZ) => vec![pair],
                ..=150.0 => vec![BELL_202_HZ],
                _ => vec![pair, BELL_202_HZ],
            };
        }
        // Bell 202, then the kinds of fast FSK, whose tones are tied to the baud rate.
        let tied = [[1.0, 1.5], [0.5, 1.0], [1.0, 2.0]].map(|pair| pair.map(|it| it * baud));
        let mut pairs = vec![BELL_202_HZ];
        pairs.extend(tied);
        if baud > MAX_BELL_BAUD {
            pairs.swap(0, 2);
            pairs.swap_remove(3);
        }
        pairs.retain(is_usable);
        pairs
    }

    /// The receive filters to try, narrowest first.
    pub(crate) fn filter_widths_hz(&self, baud: f64) -> Vec<f64> {
        match self.modulation {
            Modulation::Bpsk => vec![1.5 * baud],
            Modulation::Afsk => {
                let top_hz = self.tones_hz(baud)[0].into_iter().fold(0.0, f64::max);
                vec![1.8 * (AFSK_SWING_HZ + top_hz)]
            }
            Modulation::Fsk => {
                // Listed deviations are often wrong, so one only ever adds wider filters.
                let deviation_hz = self.deviation_hz.unwrap_or(0.0).abs();
                let widest_hz = 2.0 * deviation_hz.max(USUAL_MAX_DEVIATION_HZ) + baud;
                let span = widest_hz / (1.2 * baud);
                if span < 1.1 {
                    return vec![1.2 * baud];
                }
                let span = span.max(1.5);
                let steps = (span.log2().ceil() as i32).min(5);
                (0..=steps)
                    .map(|i| 1.2 * baud * span.powf(f64::from(i) / f64::from(steps)))
                    .collect()
            }
        }
    }
}
