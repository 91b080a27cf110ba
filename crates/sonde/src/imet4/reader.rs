//! Reads the packets of one second, one after another.

use super::packets::{self, GPS, KINDS, START};
use super::{BAUD, INDEX, RATE_HZ};
use crate::Heard;
use crate::bits::{CHARACTER_BITS, agreement, character_priors, characters, pack};
use crate::gfsk::{BurstReader, FLUTTERING, Format, HEADER_BITS, Header, KNOWN, Lock, ROUGH, SPS};
use crate::gfsk::{JUMPING, Timing, USUAL, follow, header_of, header_priors};
use crate::mend::mend;
use crate::types::Decoded;

/// The header is the idle tone, and the two bytes that begin a GPS packet.
const IDLE_BITS: usize = HEADER_BITS - 2 * CHARACTER_BITS;
/// As many as leave room for the next header within the second.
const MAX_BYTES: usize = 108;
/// Larger than the M10's, since a discriminator's clicks make wrong bits look clear.
const MARGIN: f32 = 17.0;

const FORMAT: Format = Format {
    baud: BAUD,
    indices: (INDEX - 0.03, INDEX + 0.03),
    // Another kind of packet differs in up to three.
    max_header_errors: 6,
    header_radius: 2 * CHARACTER_BITS,
    is_on_fm: true,
    manchester_from: None,
};

pub(super) struct Reader;

/// The soft bits of whole characters, eight to a byte with the highest first.
fn data_bits(soft: &[f32]) -> Vec<f32> {
    let characters = soft.as_chunks::<CHARACTER_BITS>().0;
    characters.iter().flat_map(|character| character[1..9].iter().rev().copied()).collect()
}

/// The first two bytes and the length of the packet that begins where `priors` end, if one does.
fn next_packet<L: Lock>(
    lock: &L,
    samples: &[L::Sample],
    priors: &[f32],
) -> Option<([u8; 2], usize)> {
    let unknown = [priors, &[0.0; 3 * CHARACTER_BITS]].concat();
    let soft = &lock.detect(samples, &unknown, ROUGH)[priors.len()..];
    let fit = |kind: u8| agreement(soft, characters(&[START, kind]));
    let kind = KINDS.into_iter().max_by(|&a, &b| fit(a).total_cmp(&fit(b)))?;
    let idle_fit = agreement(soft, std::iter::repeat_n(true, 2 * CHARACTER_BITS));
    let len = packets::len(kind, pack(&data_bits(soft))[2])?;
    (fit(kind) > idle_fit.max(0.0)).then_some(([START, kind], len))
}

impl BurstReader for Reader {
    const FORMAT: &'static Format = &FORMAT;
    const LEAD_BITS: usize = IDLE_BITS + MAX_BYTES * CHARACTER_BITS;

    fn header() -> Header {
        header_of(&Vec::from_iter([true; IDLE_BITS].into_iter().chain(characters(&[START, GPS]))))
    }

    fn expected_timing(&self, start: f64) -> Timing {
        Timing { start, clock_error: 0.0, clock_doubt: 2e-3 }
    }

    fn read<L: Lock>(
        &mut self,
        found: &L,
        samples: &[L::Sample],
        _: usize,
        index: u64,
    ) -> Option<Decoded> {
        let (mut lock, mut priors) = (found.clone(), header_priors(&Self::header(), IDLE_BITS));
        let (mut heard, mut sound) = (Heard::default(), Vec::new());
        while let Some((lead, len)) = next_packet(&lock, samples, &priors)
            && heard.bytes.len() + len <= MAX_BYTES
        {
            let start = priors.len();
            priors.extend(characters(&lead).map(|bit| if bit { KNOWN } else { -KNOWN }));
            priors.extend(character_priors(len - lead.len()));
            lock = follow(lock, samples, &priors, &[(start + priors.len()) / 2, priors.len()]);
            let soft = |coherence| data_bits(&lock.detect(samples, &priors, coherence)[start..]);
            let mended = [USUAL, FLUTTERING, JUMPING]
                .into_iter()
                .find_map(|coherence| mend(&soft(coherence), MARGIN, packets::syndrome));
            match mended {
                Some((packet, changed)) => {
                    heard.bytes.extend(&packet);
                    heard.corrected_bytes += changed;
                    sound.push(packet);
                }
                None => {
                    heard.bytes.extend(pack(&soft(USUAL)));
                    heard.partial = true;
                }
            }
        }
        heard.telemetry = packets::parse(&sound, heard.partial)?;
        let audio_index = index * (RATE_HZ / BAUD) as u64 / SPS as u64;
        let mut frame = FORMAT.measured(heard, &lock, audio_index);
        frame.heard.offset_hz = None;
        Some(frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bits::high_first;

    #[test]
    fn a_packet_is_refused_if_four_fairly_clear_bits_would_make_another() {
        let packet = &packets::build(&crate::Content::default())[..18];
        let bits = packet.iter().flat_map(|&byte| high_first(byte.into(), 8));
        let clear = Vec::from_iter(bits.map(|bit| if bit { 30.0 } else { -30.0 }));
        for (size, is_taken) in [(5.0, true), (4.0, false)] {
            let mut soft = clear.clone();
            // The terms of the CRC's polynomial.
            [0, 4, 11, 16].into_iter().for_each(|bit| soft[40 + bit] *= size / 30.0);
            assert_eq!(mend(&soft, MARGIN, packets::syndrome).is_some(), is_taken);
        }
    }
}
