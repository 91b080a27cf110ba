//! The InterMet iMet-54 and iMet-50: 4800 baud GFSK, one frame a second.
//!
//! Each nibble becomes a word of a Hamming code. Eight words are sent as eight characters, of which
//! each has one bit of every word.

mod frame;

pub(crate) use frame::build as frame;

use crate::bits::{CHARACTER_BITS, Nibble, character_priors, characters, code_of};
use crate::gfsk::{AudioLock, BurstReader, FLUTTERING, Format, HEADER_BITS, Header, IqLock, Lock};
use crate::gfsk::{
    JUMPING, Receiver, SPS, STEADY, Timing, USUAL, follow, header_of, header_priors,
};
use crate::identity::Naming;
use crate::types::Decoded;
use crate::{Burst, Heard, SondeType};

const BAUD: f64 = 4800.0;
const SYNC: [u8; 5] = [0x24, 0x24, 0x24, 0x24, 0x42];
const CODE: [u8; 16] = code_of([0xE1, 0x99, 0x55, 0xD2]);
/// What real sondes have been measured to send.
pub(crate) const TRUE_BAUD: f64 = 4798.0;
/// The clock error of a new sonde, and its doubt.
const NEW_CLOCK: (f64, f64) = (2e-4, 4e-4);
const KNOWN_CLOCK_DOUBT: f64 = 2e-5;
/// With more wrong words than this to be expected, a CRC that passes is more likely luck.
const MAX_CHECKED_DOUBT: f32 = 4.0;
/// The most doubt in the values of a frame that has no CRC.
const MAX_UNCHECKED_DOUBT: f32 = 1e-6;

const FORMAT: Format = Format {
    baud: BAUD,
    indices: (0.55, 1.25),
    max_header_errors: 8,
    // The sync word repeats itself after one character.
    header_radius: 2 * CHARACTER_BITS + 2,
    is_on_fm: false,
    manchester_from: None,
};

pub(crate) static TYPE: SondeType = SondeType {
    mode: "imet54",
    names: ("Intermet Systems", "iMet-54"),
    rate_hz: BAUD * SPS as f64,
    bandwidth_hz: 10_400.0,
    is_narrow: false,
    naming: Naming::RepeatedUndated,
    new_iq: |_| Box::new(Receiver::<IqLock, _>::new(Reader { clock: NEW_CLOCK })),
    new_audio: |_| Box::new(Receiver::<AudioLock, _>::new(Reader { clock: NEW_CLOCK })),
};

fn preamble() -> Vec<u8> {
    [&[0x00, 0x55].repeat(10), &SYNC[..]].concat()
}

pub(crate) fn burst(frame: &[u8], rate_hz: f64, offset_hz: f64, amplitude: f32) -> Burst {
    let mut bytes = preamble();
    for group in frame.chunks(4) {
        let words =
            group.iter().flat_map(|byte| [byte >> 4, byte & 0x0F]).map(|n| CODE[usize::from(n)]);
        let character =
            |bit: u32| words.clone().rfold(0u8, |byte, word| byte << 1 | word >> bit & 1);
        bytes.extend((0..8).rev().map(character));
    }
    Burst::new(
        characters(&bytes).chain([true; 4]).collect(),
        TRUE_BAUD,
        rate_hz,
        offset_hz,
        amplitude,
    )
}

struct Reader {
    clock: (f64, f64),
}

/// The frame in a burst's soft bits and how many of its bytes were corrected, if it is sound.
fn decode(soft: &[f32]) -> Option<(Vec<u8>, usize)> {
    let groups = soft[HEADER_BITS..].as_chunks::<{ 8 * CHARACTER_BITS }>().0;
    let word =
        |group: &[f32], word| std::array::from_fn(|bit| group[bit * CHARACTER_BITS + 1 + word]);
    let nibbles: Vec<_> = groups
        .iter()
        .flat_map(|group| (0..8).map(|n| Nibble::read(word(group, n), &CODE)))
        .collect();
    let pairs = nibbles.as_chunks().0;
    let bytes: Vec<_> = pairs.iter().map(|[high, low]| high.value << 4 | low.value).collect();
    let is_corrected = |[high, low]: &&[Nibble; 2]| high.cost + low.cost > 0.0;
    let doubt: f32 = nibbles[..2 * frame::VALUES_LEN].iter().map(|nibble| nibble.doubt).sum();
    // Some sondes send a stream in which no CRC has a fixed place.
    let is_flawless = doubt < MAX_UNCHECKED_DOUBT
        && !pairs[..frame::VALUES_LEN].iter().any(|it| is_corrected(&it));
    let is_sound = is_flawless || (doubt < MAX_CHECKED_DOUBT && frame::passes_crc(&bytes));
    is_sound.then(|| (bytes, pairs.iter().filter(is_corrected).count()))
}

impl BurstReader for Reader {
    const FORMAT: &'static Format = &FORMAT;
    const LEAD_BITS: usize = HEADER_BITS + 2 * frame::LEN * CHARACTER_BITS;

    fn header() -> Header {
        header_of(&Vec::from_iter(characters(&preamble())))
    }

    fn expected_timing(&self, start: f64) -> Timing {
        Timing { start, clock_error: self.clock.0, clock_doubt: self.clock.1 }
    }

    fn read<L: Lock>(
        &mut self,
        found: &L,
        samples: &[L::Sample],
        bits: usize,
        index: u64,
    ) -> Option<Decoded> {
        let mut priors = header_priors(&Self::header(), HEADER_BITS);
        priors.extend(character_priors(2 * frame::LEN));
        let attempts: [(L, &[f32]); 2] = [
            (found.clone(), &[USUAL, STEADY, FLUTTERING, JUMPING]),
            (found.loosened(), &[USUAL, FLUTTERING]),
        ];
        let (lock, (bytes, corrected_bytes)) =
            attempts.into_iter().find_map(|(lock, coherences)| {
                let lock = follow(lock, samples, &priors, &[192, 480, 1100, bits]);
                let read = |coherence| decode(&lock.detect(samples, &priors, coherence));
                let frame = coherences.iter().copied().find_map(read)?;
                Some((lock, frame))
            })?;
        let telemetry = frame::parse(&bytes)?;
        self.clock = (lock.timing().clock_error, KNOWN_CLOCK_DOUBT);
        let heard = Heard { bytes, corrected_bytes, telemetry, ..Heard::default() };
        Some(FORMAT.measured(heard, &lock, index))
    }
}
