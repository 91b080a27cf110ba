//! Recent spectra, at half the size.

use multiversion::multiversion;
use num_complex::Complex32;

/// A ring of spectra in bfloat16. Every bin keeps its own exponent, so a weak signal loses nothing
/// to a strong one: rounding stays about 55 dB below each bin.
pub(crate) struct History {
    blocks: Vec<Stored>,
    newest: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Stored {
    index: Option<u64>,
    bins: Vec<u32>,
    pub dc: Complex32,
}

impl History {
    pub fn new(blocks: usize) -> Self {
        Self { blocks: vec![Stored::default(); blocks], newest: 0 }
    }

    pub fn capacity(&self) -> u64 {
        self.blocks.len() as u64
    }

    pub fn store(&mut self, index: u64, spectrum: &[Complex32], dc: Complex32) {
        self.newest = (index % self.capacity()) as usize;
        let stored = &mut self.blocks[self.newest];
        (stored.index, stored.dc) = (Some(index), dc);
        stored.bins.resize(spectrum.len(), 0);
        pack(spectrum, &mut stored.bins);
    }

    /// The packed bins of the newest block. Empty before the first.
    pub fn newest(&self) -> &[u32] {
        &self.blocks[self.newest].bins
    }

    pub fn get(&self, index: u64) -> Option<&Stored> {
        Some(&self.blocks[(index % self.capacity()) as usize]).filter(|it| it.index == Some(index))
    }
}

impl Stored {
    pub fn unpack(&self, first: usize, bins: &mut [Complex32]) {
        for (bin, &packed) in bins.iter_mut().zip(&self.bins[first..]) {
            *bin = unpacked(packed);
        }
    }
}

#[inline(always)]
pub(crate) fn unpacked(bin: u32) -> Complex32 {
    Complex32::new(f32::from_bits(bin << 16), f32::from_bits(bin & 0xFFFF_0000))
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn pack(spectrum: &[Complex32], packed: &mut [u32]) {
    for (packed, bin) in packed.iter_mut().zip(spectrum) {
        let [re, im] = [bin.re, bin.im].map(|part| part.to_bits().wrapping_add(0x8000));
        *packed = (re >> 16) | (im & 0xFFFF_0000);
    }
}
