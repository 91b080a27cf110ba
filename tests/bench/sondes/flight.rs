//! One simulated sonde: its signal, and what a decoder must report of it.

use std::collections::BTreeSet;

use serde_json::Value;
use skyrelay_dsp::Complex32;
use skyrelay_sonde::{Content, Model};

use crate::band::START_UNIX_MS;

pub const RATE_HZ: f64 = 48e3;

#[derive(Clone, Copy)]
pub struct Flight {
    pub model: Model,
    pub seconds: u16,
    pub seed: u64,
    pub rate_hz: f64,
    pub offset_hz: f64,
    /// A factor on the usual deviation.
    pub deviation: f32,
}

impl Flight {
    pub fn new(model: Model, seconds: u16, seed: u64) -> Self {
        Self { model, seconds, seed, rate_hz: RATE_HZ, offset_hz: 0.0, deviation: 1.0 }
    }

    /// Place and velocity jitter, so that no frame's values can be guessed from the last.
    pub fn content(&self, second: i64) -> Content {
        let mut rng = fastrand::Rng::with_seed((self.seed << 32).wrapping_add_signed(second));
        let flown = second as f64;
        let mut content = Content::default();
        content.serial = self.model.serial(1);
        content.frame = (100 + second) as u16;
        content.datetime_ms = START_UNIX_MS + 1000 * second;
        content.lat_deg = 46.2 + 2e-4 * rng.f64();
        content.lon_deg = 16.1 + 1.3e-4 * (flown + rng.f64());
        content.alt_m = 5000.0 + 5.0 * flown + f64::from(rng.u8(..4));
        content.vel_h_m_s = 10.0 + 5.0 * rng.f64();
        content.vel_v_m_s = 3.0 + 4.0 * rng.f64();
        content.heading_deg = 70.0 + 20.0 * rng.f64();
        (content.temp_c, content.pressure_hpa) = (-17.5, Some(540.0));
        content
    }

    /// The signal alone, with an amplitude of one.
    pub fn samples(&self) -> Vec<Complex32> {
        let Self { model, rate_hz, offset_hz, .. } = *self;
        let seconds = f64::from(self.seconds);
        let delay_s = 0.05 + 0.25 * fastrand::Rng::with_seed(self.seed).f64();
        // The peers are set up for an RS41 that swings by 2.4 kHz.
        let deviation = self.deviation * if model == Model::Rs41 { 1.25 } else { 1.0 };
        let mut samples = vec![Complex32::ZERO; ((seconds + 0.5) * rate_hz) as usize];
        for number in 0..(seconds / model.period_s()) as i64 {
            let start = ((delay_s + number as f64 * model.period_s()) * rate_hz) as usize;
            model
                .transmit(number, |second| self.content(second), rate_hz, offset_hz, 1.0)
                .with_deviation_scaled(deviation)
                .add_to(&mut samples[start..]);
        }
        samples
    }

    /// The second in which a record has the time of day and the place of this sonde.
    pub fn placed_second(&self, record: &Value) -> Option<i64> {
        let second = second_of(record)?;
        let is_right = |key| self.was_sent(second, key, &record[key]) == Some(true);
        ["lat", "lon", "alt"].into_iter().all(is_right).then_some(second)
    }

    /// How many seconds have the right position, and how many records a wrong one.
    pub fn score(&self, records: &[Value]) -> (usize, usize) {
        let timed = records.iter().filter(|it| it["lat"].is_number() && it["datetime"].is_string());
        let seconds: Vec<_> = timed.map(|record| self.placed_second(record)).collect();
        let wrong = seconds.iter().filter(|second| second.is_none()).count();
        (BTreeSet::from_iter(seconds.iter().flatten()).len(), wrong)
    }

    /// Whether a value is the one sent, to the coarsest step of any type. `None` if it is no measurement.
    fn was_sent(&self, second: i64, key: &str, value: &Value) -> Option<bool> {
        let sent = self.content(second);
        let (sent, tolerance) = match key {
            "lat" => (sent.lat_deg, 2e-5),
            "lon" => (sent.lon_deg, 2e-5),
            "alt" => (sent.alt_m, 0.02),
            "vel_h" => (sent.vel_h_m_s, 0.02),
            "vel_v" => (sent.vel_v_m_s, 0.02),
            "heading" => (sent.heading_deg, 0.1),
            "sats" => (sent.sats.into(), 0.5),
            "temp" => (sent.temp_c, 0.11),
            "humidity" => (sent.humidity_percent, 0.11),
            "pressure" => (sent.pressure_hpa?, 0.02),
            "batt" => (sent.batt_v, 0.02),
            _ => return None,
        };
        Some(value.as_f64().is_some_and(|value| (value - sent).abs() < tolerance))
    }

    /// For each key of a record, whether its value was sent. `clear` is a whole record of a strong signal
    /// from this model, which gives what never changes and how frames are numbered.
    pub fn verdicts<'a>(&self, record: &'a Value, clear: &Value) -> Vec<(&'a str, bool)> {
        const OF_RECEPTION: [&str; 7] =
            ["snr", "frequency", "frequency_hz", "offset_hz", "sample", "hex", "partial"];
        let first_frame = clear["frame"].as_i64().unwrap() - second_of(clear).unwrap();
        let numbered = record["frame"].as_i64().map(|frame| frame - first_frame);
        // A DFM's fix may have lost its time. Its altitude then tells the second.
        let climbed = record["alt"].as_f64().map(|alt_m| ((alt_m - 4999.5) / 5.0) as i64);
        let second = second_of(record).or(numbered).or(climbed);
        let is_due = second.is_some_and(|second| (0..self.seconds.into()).contains(&second));
        let is_right = |key: &str, value: &Value| match key {
            "frame" => is_due && numbered == second,
            "datetime" => {
                let sent =
                    jiff::Timestamp::from_millisecond(START_UNIX_MS + 1000 * second.unwrap());
                is_due && value.as_str().unwrap().parse().ok() == sent.ok()
            }
            // An RS41's stands in until its calibration has come.
            "subtype" if *value == clear["type"] => true,
            _ => self.was_sent(second.unwrap_or(0), key, value).unwrap_or(clear[key] == *value),
        };
        let values = record.as_object().unwrap().iter().map(|(key, value)| (key.as_str(), value));
        values
            .filter(|(key, _)| !OF_RECEPTION.contains(key))
            .map(|(key, value)| (key, is_right(key, value)))
            .collect()
    }
}

/// Some peers give only the time of day.
fn second_of(record: &Value) -> Option<i64> {
    let of_day: jiff::civil::Time =
        record["datetime"].as_str()?.rsplit('T').next()?.trim_end_matches('Z').parse().ok()?;
    Some(of_day.duration_since(jiff::civil::time(12, 0, 0, 0)).as_secs())
}
