//! Sondes' clocks, in Unix milliseconds.

use jiff::{Timestamp, civil::DateTime, tz::Offset};

pub(crate) const GPS_EPOCH_MS: i64 = 315_964_800_000;
const HOUR_MS: i64 = 3_600_000;
pub(crate) const DAY_MS: i64 = 24 * HOUR_MS;
pub(crate) const WEEK_MS: i64 = 7 * DAY_MS;
/// How far GPS time has been ahead of UTC since 2017.
pub(crate) const LEAP_MS: i64 = 18_000;
/// 2010 to 2100. A receiver that has no time yet counts from 1980 or 1999, and one that missed a
/// wrap of the GPS week is 19.6 years behind.
const PLAUSIBLE_MS: std::ops::Range<i64> = 1_262_304_000_000..4_102_444_800_000;

pub(crate) fn plausible(unix_ms: i64) -> Option<i64> {
    PLAUSIBLE_MS.contains(&unix_ms).then_some(unix_ms)
}

/// The time since midnight, if there is such a time.
pub(crate) fn of_day_ms(hour: i64, minute: i64, ms: i64) -> Option<i64> {
    ((0..24).contains(&hour) && (0..60).contains(&minute) && (0..60_000).contains(&ms))
        .then(|| hour * HOUR_MS + minute * 60_000 + ms)
}

/// The start of a day, if there is such a day.
pub(crate) fn midnight_ms(year: i64, month: i64, day: i64) -> Option<i64> {
    let (year, month, day) = (year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?);
    let midnight = DateTime::new(year, month, day, 0, 0, 0, 0).ok()?;
    plausible(Offset::UTC.to_timestamp(midnight).ok()?.as_millisecond())
}

pub(crate) fn civil(unix_ms: i64) -> DateTime {
    Offset::UTC.to_datetime(Timestamp::from_millisecond(unix_ms).unwrap_or_default())
}

/// Whole seconds since the GPS epoch, which several types have for a frame number.
pub(crate) fn gps_seconds(unix_ms: i64) -> Option<u32> {
    ((unix_ms - GPS_EPOCH_MS + 500) / 1000).try_into().ok()
}

/// Gives a time of day the station's date, or the next or last if midnight lies between the two.
pub(crate) fn dated(of_day_ms: i64, station_ms: i64) -> i64 {
    let station_of_day_ms = station_ms.rem_euclid(DAY_MS);
    let days = match (of_day_ms / HOUR_MS, station_of_day_ms / HOUR_MS) {
        (23, 0) => -1,
        (0, 23) => 1,
        _ => 0,
    };
    (station_ms - station_of_day_ms).saturating_add(days * DAY_MS + of_day_ms)
}
