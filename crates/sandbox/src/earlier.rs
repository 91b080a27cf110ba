//! Recordings of the recent sky, since a WSPR slot and a pass take minutes to hear live.

use std::io;
use std::path::Path;

use jiff::Timestamp;
use skyrelay_recording::{Capture, SampleFormat, sigmf_metadata};

use crate::{PASS_PERIOD_S, SATELLITE_CENTRE_HZ, Sky};

const HF_CENTRE_HZ: f64 = 14_100_000.0;
const HF_RATE_HZ: f64 = 12_000.0;
const SLOT_S: i64 = 120;
const SATELLITE_RATE_HZ: f64 = 120_000.0;
const PASS_PLAYED_S: i64 = 40;

/// Writes the last WSPR slot before `now` and the top of the last pass into `folder`, as the SigMF
/// recordings `last-slot` and `last-pass`.
pub fn record_earlier(folder: &Path, now: Timestamp) -> io::Result<()> {
    let last_start_s = |period_s: i64| (now.as_second().div_euclid(period_s) - 1) * period_s;
    let pass_start_s = last_start_s(PASS_PERIOD_S) + (PASS_PERIOD_S - PASS_PLAYED_S) / 2;
    let recordings = [
        ("last-slot", HF_RATE_HZ, HF_CENTRE_HZ, last_start_s(SLOT_S), SLOT_S),
        ("last-pass", SATELLITE_RATE_HZ, SATELLITE_CENTRE_HZ, pass_start_s, PASS_PLAYED_S),
    ];
    for (name, rate_hz, centre_hz, start_s, seconds) in recordings {
        let start = Timestamp::from_second(start_s).map_err(io::Error::other)?;
        let samples = Sky::new(rate_hz, centre_hz, start).record(seconds as f64, folder)?;
        let capture = Capture { first_sample: 0, frequency_hz: centre_hz, start };
        let metadata = sigmf_metadata(SampleFormat::Cs16, rate_hz, "the simulated sky", &[capture]);
        std::fs::rename(samples, folder.join(format!("{name}.sigmf-data")))?;
        std::fs::write(folder.join(format!("{name}.sigmf-meta")), metadata)?;
    }
    Ok(())
}
