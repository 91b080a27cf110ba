//! Gathers the GPS blocks of one second, and reads them.

use super::FRAME_S;
use super::blocks::bits;
use crate::bits::hex;
use crate::geodesy::Place;
use crate::{AltitudeReference, Telemetry, TimeReference, clock};

/// The block with the date is the last of a fix.
pub(super) const LAST: usize = 8;
/// A block may come this much earlier than its number suggests. One of the fix before is 0.9 s early.
const SLACK_S: f64 = 0.5;

/// The blocks so far, each with the sample time of its frame.
#[derive(Default)]
pub(super) struct Gatherer {
    blocks: [Option<(u64, f64)>; LAST + 1],
}

pub(super) struct Fix {
    /// Counts the seconds since the sonde was switched on.
    pub counter: u8,
    pub telemetry: Telemetry,
    /// Seven bytes for each block that was heard: its data, then its number.
    pub bytes: Vec<u8>,
    pub is_partial: bool,
}

impl Gatherer {
    /// Takes a block, and returns the fix that it completes.
    pub fn add(&mut self, block: u64, at_s: f64) -> Option<Fix> {
        let number = (block & 0x0F) as usize;
        (number <= LAST).then_some(())?;
        if self.blocks[number..].iter().any(Option::is_some) {
            *self = Self::default();
        }
        self.blocks[number] = Some((block, at_s));
        (number == LAST).then_some(())?;
        let heard = std::mem::take(&mut self.blocks);
        read(std::array::from_fn(|number| {
            let max_age_s = (LAST - number) as f64 * FRAME_S / 2.0 + SLACK_S;
            heard[number].filter(|(_, heard_s)| at_s - heard_s < max_age_s).map(|(block, _)| block)
        }))
    }
}

fn data(block: u64) -> [u8; 6] {
    std::array::from_fn(|byte| bits(block, 8 * byte as u32, 8) as u8)
}

fn read(blocks: [Option<u64>; LAST + 1]) -> Option<Fix> {
    let (first, date) = (blocks[0]?, blocks[LAST]?);
    let long = |number: usize| blocks[number].map(|block| f64::from(bits(block, 0, 32) as i32));
    let short = |number: usize| blocks[number].map(|block| bits(block, 32, 16));
    // Layouts 3 and 4 have everything a block earlier, to make room for other data.
    let layout = bits(first, 16, 8);
    let (ms, lat_block, speed_block, reference) = match layout {
        3 | 4 => (Some(bits(first, 0, 16)), 1, 0, AltitudeReference::SeaLevel),
        _ => (short(1), 2, 2, AltitudeReference::Ellipsoid),
    };

    let mut telemetry = Telemetry { manufacturer: "Graw", ..Telemetry::default() };
    let time = || {
        let day_ms = clock::midnight_ms(bits(date, 0, 12), bits(date, 12, 4), bits(date, 16, 5))?;
        Some(day_ms + clock::of_day_ms(bits(date, 21, 5), bits(date, 26, 6), ms?)?)
    };
    telemetry.set_time(time(), TimeReference::Utc);
    telemetry.frame = time().and_then(clock::gps_seconds);
    // A DFM-06 gives no count, only a bit for each satellite in use.
    telemetry.sats = match bits(date, 32, 8) {
        0 if lat_block == 2 => blocks[1].map(|block| bits(block, 0, 32).count_ones() as u8),
        count => Some(count as u8),
    };
    let place = || {
        let [lat, lon, alt] = [0, 1, 2].map(|n| long(lat_block + n));
        Some(Place { lat_deg: lat? / 1e7, lon_deg: lon? / 1e7, alt_m: alt? / 100.0 })
    };
    if telemetry.sats >= Some(4)
        && place().is_some_and(|place| telemetry.set_place(place, reference))
    {
        telemetry.vel_h_m_s = short(speed_block).map(|speed| speed as f64 / 100.0);
        telemetry.heading_deg =
            short(speed_block + 1).map(|n| n as f64 / 100.0).filter(|&deg| deg <= 360.0);
        telemetry.vel_v_m_s = short(speed_block + 2).map(|climb| f64::from(climb as i16) / 100.0);
    }
    if layout == 4 {
        let parts: Option<Vec<_>> = blocks[3..LAST].iter().map(|block| block.map(data)).collect();
        telemetry.xdata =
            parts.filter(|parts| parts[0][4] != 0).map(|parts| hex(&parts.as_flattened()[4..]));
    }
    let numbered = |block: u64| data(block).into_iter().chain([block as u8 & 0x0F]);
    Some(Fix {
        counter: bits(first, 24, 8) as u8,
        telemetry,
        bytes: blocks.into_iter().flatten().flat_map(numbered).collect(),
        is_partial: blocks[..lat_block + 3].contains(&None),
    })
}

#[cfg(test)]
mod tests {
    use super::super::builder::gps_block;
    use super::*;
    use crate::Content;

    /// Sends two fixes, changing or losing blocks by their number in the two.
    fn last_fix(change: impl Fn(usize, u64) -> Option<u64>) -> Option<Fix> {
        let mut gatherer = Gatherer::default();
        let mut add = |n: usize| {
            gatherer
                .add(change(n, gps_block(&Content::default(), n % 9))?, (n / 2) as f64 * FRAME_S)
        };
        (0..18).map(&mut add).last()?
    }

    #[test]
    fn a_missing_block_is_not_made_up_from_the_fix_before() {
        let fix = last_fix(|n, block| (n != 12).then_some(block)).unwrap();
        assert!(fix.is_partial && fix.telemetry.datetime_ms.is_some());
        assert_eq!((fix.telemetry.lat_deg, fix.telemetry.lon_deg), (None, None));
        assert!(last_fix(|n, block| (!(3..12).contains(&n)).then_some(block)).is_none());
    }

    #[test]
    fn an_impossible_date_leaves_out_the_time_and_frame_number() {
        let month_15 = 0x0F << 36;
        let read = last_fix(|n, block| Some(if n == 17 { block | month_15 } else { block }))
            .unwrap()
            .telemetry;
        assert_eq!((read.datetime_ms, read.frame, read.lat_deg), (None, None, Some(52.0)));
    }
}
