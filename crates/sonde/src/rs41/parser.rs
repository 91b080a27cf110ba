//! Reads telemetry out of intact blocks.

use super::calibration::{AIR_THERMOMETER, Calibration, Counts, HYGROMETER_THERMOMETER};
use super::frame::{Block, id};
use crate::bits::field;
use crate::clock::{GPS_EPOCH_MS, WEEK_MS, plausible};
use crate::geodesy::{Place, Vector, standard_pressure_hpa};
use crate::{AltitudeReference, Memory, Telemetry, TimeReference};
use jiff::{civil::DateTime, tz::Offset};
use std::ops::Range;

/// Places in the status block.
pub(super) const SERIAL: usize = 2;
pub(super) const BATTERY: usize = 10;
pub(super) const PIECE_NUMBER: usize = 23;
/// Places in the position blocks, after the position and velocity that both begin with.
const AFTER_MOTION: usize = 18;
/// The satellite block has half a byte here for each receiver channel: zero if unused.
pub(super) const CHANNEL_STATES: Range<usize> = 25..41;
/// The place in the sensor block of the pressure sensor's temperature.
pub(super) const BAROMETER_TEMP: usize = 38;

/// With fewer satellites a sonde repeats its last position, or guesses its altitude.
const MIN_SATS: u8 = 4;

/// Returns `None` without a status block that holds a serial. Only a frame that `is_whole` adds to
/// the calibration, since an error there would last for the rest of the flight.
pub(super) fn parse(blocks: &[Block], memory: &Memory, is_whole: bool) -> Option<Telemetry> {
    let data = |id| blocks.iter().find(|block| block.id == id).map(|block| block.data);
    let status = data(id::STATUS)?;
    let mut telemetry = Telemetry {
        manufacturer: "Vaisala",
        sonde_type: "RS41",
        serial: name(&field::<8>(status, SERIAL)?)?,
        frame: Some(u16::from_le_bytes(field(status, 0)?).into()),
        batt_v: status.get(BATTERY).map(|&tenths| f64::from(tenths) / 10.0),
        ..Telemetry::default()
    };
    if data(id::ENCRYPTED).is_some() {
        return Some(Telemetry { encrypted: true, subtype: Some("RS41-SGM".into()), ..telemetry });
    }

    let (fix, time) = if let Some(fix) = data(id::GNSS_FIX) {
        telemetry.sats = data(id::GNSS_SATELLITES).and_then(channels_in_use);
        (Some(fix), utc_ms(fix).zip(Some(TimeReference::Utc)))
    } else {
        let fix = data(id::GPS_POSITION);
        telemetry.sats = fix.and_then(|fix| fix.get(AFTER_MOTION).copied());
        (fix, data(id::GPS_TIME).and_then(gps_ms).zip(Some(TimeReference::Gps)))
    };
    (telemetry.datetime_ms, telemetry.time_reference) =
        time.filter(|(ms, _)| plausible(*ms).is_some()).unzip();
    if let Some(fix) = fix.filter(|_| telemetry.sats.is_none_or(|sats| sats >= MIN_SATS)) {
        read_motion(fix, &mut telemetry);
    }
    telemetry.xdata = xdata(blocks);

    memory.with(&telemetry.serial.clone(), |calibration: &mut Calibration| {
        if is_whole && let Some([number, piece @ ..]) = field::<17>(status, PIECE_NUMBER) {
            calibration.add(number.into(), piece);
        }
        calibration.describe(&mut telemetry);
        if let Some(sensors) = data(id::SENSORS).or(data(id::SHORT_SENSORS)) {
            read_sensors(sensors, calibration, &mut telemetry);
        }
    });
    Some(telemetry)
}

/// A serial or model name, padded with zeros or spaces. Nothing else can pass for one.
pub(super) fn name(bytes: &[u8]) -> Option<String> {
    let text = bytes.split(|&byte| byte == 0).next()?.trim_ascii();
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    (!text.is_empty() && text.iter().all(is_plain))
        .then(|| text.iter().copied().map(char::from).collect())
}

fn gps_ms(time: &[u8]) -> Option<i64> {
    let week = i64::from(u16::from_le_bytes(field(time, 0)?));
    let of_week_ms = i64::from(u32::from_le_bytes(field(time, 2)?));
    (of_week_ms < WEEK_MS).then_some(GPS_EPOCH_MS + week * WEEK_MS + of_week_ms)
}

fn utc_ms(fix: &[u8]) -> Option<i64> {
    let year = i16::from_le_bytes(field(fix, AFTER_MOTION)?);
    let [month, day, hour, minute, second, hundredths] =
        field(fix, AFTER_MOTION + 2)?.map(u8::cast_signed);
    // A leap second is given as the second before it, as Unix time has no other way.
    let second = if second == 60 { 59 } else { second };
    let time = DateTime::new(year, month, day, hour, minute, second, 0).ok()?;
    let fraction_ms = if (0..100).contains(&hundredths) { 10 * i64::from(hundredths) } else { 0 };
    Some(Offset::UTC.to_timestamp(time).ok()?.as_millisecond() + fraction_ms)
}

fn channels_in_use(satellites: &[u8]) -> Option<u8> {
    let states = satellites.get(CHANNEL_STATES)?;
    Some(states.iter().map(|pair| u8::from(pair & 0x0F != 0) + u8::from(pair >> 4 != 0)).sum())
}

/// Position and velocity come Earth-centred and Earth-fixed, in centimetres.
fn read_motion(fix: &[u8], telemetry: &mut Telemetry) {
    let Some(motion) = field::<AFTER_MOTION>(fix, 0) else {
        return;
    };
    let (position, velocity) = (motion.as_chunks().0, motion[12..].as_chunks().0);
    let place =
        Place::from_ecef([0, 1, 2].map(|i| f64::from(i32::from_le_bytes(position[i])) / 100.0));
    let velocity: Vector = [0, 1, 2].map(|i| f64::from(i16::from_le_bytes(velocity[i])) / 100.0);
    if telemetry.set_place(place, AltitudeReference::Ellipsoid) {
        let along = |axis: Vector| axis.iter().zip(velocity).map(|(a, b)| a * b).sum();
        telemetry.set_velocity(place.east_north_up().map(along));
    }
}

fn xdata(blocks: &[Block]) -> Option<String> {
    let text = |block: &Block| -> String {
        let printable = block.data.iter().skip(1).filter(|byte| (b' '..=b'~').contains(byte));
        printable.copied().map(char::from).collect()
    };
    let instruments: Vec<_> =
        blocks.iter().filter(|block| block.id == id::XDATA).map(text).collect();
    Some(instruments.join("#")).filter(|joined| !joined.is_empty())
}

/// The block holds, for air temperature, humidity, the humidity sensor's temperature and pressure,
/// three 24-bit counts: the sensor's, and those of a low and a high reference.
fn read_sensors(sensors: &[u8], calibration: &Calibration, telemetry: &mut Telemetry) {
    let share = |sensor: usize| {
        let [a, b, c, d, e, f, g, h, i] = field(sensors, 9 * sensor)?;
        let counts: Counts = [[a, b, c, 0], [d, e, f, 0], [g, h, i, 0]].map(u32::from_le_bytes);
        super::calibration::share(counts)
    };
    let within = |low: f64, high: f64| move |value: &f64| (low..=high).contains(value);
    let temp_c = |sensor, thermometer| {
        calibration.temp_c(thermometer, share(sensor)?).filter(within(-120.0, 120.0))
    };
    let pressure_hpa = || {
        let sensor_c = f64::from(i16::from_le_bytes(field(sensors, BAROMETER_TEMP)?)) / 100.0;
        calibration.pressure_hpa(share(3)?, sensor_c).filter(within(0.01, 1200.0))
    };
    telemetry.temp_c = temp_c(0, AIR_THERMOMETER);
    telemetry.pressure_hpa = pressure_hpa();
    telemetry.humidity_percent = telemetry.temp_c.and_then(|air_c| {
        let sensor_c = temp_c(2, HYGROMETER_THERMOMETER)?;
        let pressure_hpa = telemetry.pressure_hpa.or(telemetry.alt_m.map(standard_pressure_hpa))?;
        let percent = calibration.humidity_percent(share(1)?, sensor_c, air_c, pressure_hpa)?;
        // A working sensor overshoots a little. Far beyond that, it is broken.
        Some(percent).filter(within(-25.0, 150.0)).map(|percent| percent.clamp(0.0, 100.0))
    });
}
