//! The frame's two interleaved Reed-Solomon codewords.

use super::frame::{self, HEADER, LENGTH_BYTE, PARITY};
use crate::bits::expected_errors;
use skyrelay_fec::ReedSolomon;
use std::sync::LazyLock;

const PARITY_LEN: usize = 24;
/// Fewer than this many erasures leave a chance below one in 100,000 of a wrong codeword.
const SAFE_ERASURES: usize = 10;
const MAX_ERASURES: usize = 20;

static CODE: LazyLock<Option<ReedSolomon>> =
    LazyLock::new(|| ReedSolomon::new(0x11D, 0, 1, PARITY_LEN).ok());

/// Where the bytes of codeword 0 or 1 lie in a frame, highest term first.
fn places(frame_len: usize, word: usize) -> Vec<usize> {
    let parity = PARITY.start + word * PARITY_LEN;
    (parity..parity + PARITY_LEN).chain((LENGTH_BYTE + word..frame_len).step_by(2)).rev().collect()
}

fn gather(frame: &[u8], places: &[usize]) -> Vec<u8> {
    places.iter().map(|&place| frame[place]).collect()
}

fn scatter(frame: &mut [u8], places: &[usize], word: &[u8]) {
    places.iter().zip(word).for_each(|(&place, &byte)| frame[place] = byte);
}

pub(super) fn add_parity(frame: &mut [u8]) {
    for places in [0, 1].map(|word| places(frame.len(), word)) {
        let mut word = gather(frame, &places);
        if CODE.as_ref().is_some_and(|code| code.encode(&mut word).is_ok()) {
            scatter(frame, &places, &word);
        }
    }
}

pub(super) enum Correction {
    /// The frame, and how many bytes were changed.
    Whole(Vec<u8>, usize),
    /// The frame with at most one codeword mended, and the places of that codeword's bytes.
    Failed(Vec<u8>, Vec<usize>),
}

/// Corrects a frame, erasing more and more of its most doubtful bytes until that works.
///
/// A result that needed erasures counts only if every block then passes its CRC. A wrong codeword
/// differs in at least 25 bytes, which spoils several blocks.
pub(super) fn correct(soft: &[f32]) -> Correction {
    let mut heard = frame::bytes_from(soft);
    heard[..HEADER.len()].copy_from_slice(&HEADER);
    let places = [0, 1].map(|word| places(heard.len(), word));
    let [first, second] = places.each_ref().map(|places| candidates(&heard, places, soft));

    let mut mended = heard.clone();
    for (erased_first, first) in &first {
        for (erased_second, second) in &second {
            scatter(&mut mended, &places[0], first);
            scatter(&mut mended, &places[1], second);
            if erased_first + erased_second == 0 || frame::is_intact(&mended) {
                let changed = mended.iter().zip(&heard).filter(|(a, b)| a != b).count();
                return Correction::Whole(mended, changed);
            }
        }
    }
    for (found, places) in [first, second].iter().zip(places) {
        if let Some((..SAFE_ERASURES, word)) = found.first() {
            scatter(&mut heard, &places, word);
            return Correction::Failed(heard, places);
        }
    }
    Correction::Failed(heard, Vec::new())
}

/// Corrects a frame from the signs of its bits alone. Every block must then pass its CRC.
pub(super) fn correct_plainly(signs: &[f32]) -> Option<(Vec<u8>, usize)> {
    let (mut bytes, mut changed) = (frame::bytes_from(signs), 0);
    bytes[..HEADER.len()].copy_from_slice(&HEADER);
    for places in [0, 1].map(|word| places(bytes.len(), word)) {
        let mut word = gather(&bytes, &places);
        changed += CODE.as_ref()?.decode(&mut word, &[]).ok()?;
        scatter(&mut bytes, &places, &word);
    }
    frame::is_intact(&bytes).then_some((bytes, changed))
}

/// The codewords that one half of the frame may be, each with the erasures that it took.
fn candidates(heard: &[u8], places: &[usize], soft: &[f32]) -> Vec<(usize, Vec<u8>)> {
    let Some(code) = &*CODE else {
        return Vec::new();
    };
    let received = gather(heard, places);
    let mut doubtful: Vec<usize> = Vec::new();
    let mut found = Vec::new();
    for erased in (0..=MAX_ERASURES).step_by(2) {
        if erased > 0 && doubtful.is_empty() {
            let doubts: Vec<f32> =
                places.iter().map(|place| expected_errors(&soft[8 * place..][..8])).collect();
            doubtful.extend(0..places.len());
            doubtful.sort_unstable_by(|&a, &b| doubts[b].total_cmp(&doubts[a]));
        }
        let mut word = received.clone();
        if code.decode(&mut word, &doubtful[..erased]).is_ok() {
            found.push((erased, word));
            if erased < SAFE_ERASURES {
                break;
            }
        }
    }
    found
}
