//! SondeHub as the outbox sees it.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Mutex;

use serde_json::Value;
use skyrelay_actor::Stop;
use skyrelay_bus::Bus;
use skyrelay_config::Config;
use skyrelay_messages::{SondeFrame, Telemetry, subject};
use skyrelay_outbox::{Destination, Policy, Queued, Reply, Verdict};
use skyrelay_whereabouts::Whereabouts;

use crate::api::{Api, TELEMETRY_PATH};
use crate::{record, reply, screen};

/// About 40 kB once gzipped; SondeHub fails on batches over about 190 kB.
const MAX_BATCH: usize = 500;
/// SondeHub refuses a batch's records of a DFM above this altitude unless there are this many.
const UNCHECKED_DFM_CEILING_M: f64 = 2500.0;
const MIN_DFM_RECORDS: usize = 11;
const MAX_CALIBRATED_SERIALS: usize = 256;

pub(crate) struct Sondehub {
    api: Api,
    config: Config,
    place: Whereabouts,
    bus: Bus,
    /// The latest serials whose calibration SondeHub has. It wants that once for each sonde.
    calibrated: Mutex<VecDeque<String>>,
}

impl Sondehub {
    pub fn new(api: Api, config: Config, place: Whereabouts, bus: Bus) -> Self {
        Self { api, config, place, bus, calibrated: Mutex::default() }
    }

    /// The config, with the station where it is now.
    fn here(&self) -> Config {
        let mut config = self.config.clone();
        config.station.location = self.place.now();
        config
    }

    fn calibrated(&self) -> std::sync::MutexGuard<'_, VecDeque<String>> {
        skyrelay_actor::lock(&self.calibrated)
    }

    /// The records for `frames`, which are in time order.
    fn encode(&self, frames: &[(&Telemetry, &SondeFrame)]) -> Vec<Value> {
        let (config, calibrated) = (self.here(), self.calibrated());
        let calibrations: HashMap<_, _> = frames
            .iter()
            .filter_map(|(_, sonde)| Some((sonde.serial(), sonde.calibration.as_ref()?)))
            .collect();
        let mut seen = HashSet::new();
        let encode = |(message, sonde): &(&Telemetry, &'_ SondeFrame)| {
            let mut record = record::telemetry(&config, message, sonde, false);
            // SondeHub drops every second record of a serial, but never the first.
            if seen.insert(sonde.serial().to_owned())
                && !calibrated.iter().any(|serial| serial == sonde.serial())
                && let Some(calibration) = calibrations.get(sonde.serial())
            {
                record::add_calibration(&mut record, calibration);
            }
            Value::Object(record)
        };
        frames.iter().map(encode).collect()
    }

    fn remember_calibrations(&self, records: &[Value], verdicts: &[Verdict]) {
        let mut calibrated = self.calibrated();
        for (record, verdict) in records.iter().zip(verdicts) {
            if *verdict == Verdict::Delivered && record.get(record::CALIBRATION_KEY).is_some() {
                calibrated.truncate(MAX_CALIBRATED_SERIALS - 1);
                calibrated.push_front(record["serial"].as_str().unwrap_or_default().to_owned());
            }
        }
    }
}

impl Destination for Sondehub {
    fn policy(&self) -> Policy {
        let mut policy = Policy::new("sondehub", subject::ALL_SONDES);
        policy.interval = self.config.sondehub.interval;
        policy.commit_interval = policy.commit_interval.min(policy.interval);
        policy.max_batch = MAX_BATCH;
        policy
    }

    fn screen(&self, message: &Telemetry) -> Result<(), String> {
        let sonde = screen::screen(&self.here(), message)?;
        self.config.sondehub.check_consent(&sonde.r#type)
    }

    fn defer(&self, batch: &mut Vec<Queued>) -> Vec<Queued> {
        // For each DFM: its records, and whether any is high.
        let mut flights = HashMap::<String, (usize, bool)>::new();
        let dfm = |queued: &Queued| {
            let sonde = queued.message.sonde().filter(|sonde| sonde.r#type.contains("DFM"))?;
            Some((sonde.serial().to_owned(), sonde.position?.altitude_m))
        };
        for (serial, altitude_m) in batch.iter().filter_map(dfm) {
            let (count, is_high) = flights.entry(serial).or_default();
            (*count, *is_high) = (*count + 1, *is_high || altitude_m > UNCHECKED_DFM_CEILING_M);
        }
        let must_wait = |queued: &mut Queued| {
            let flight = dfm(queued).and_then(|(serial, _)| flights.get(&serial));
            flight.is_some_and(|&(count, is_high)| is_high && count < MIN_DFM_RECORDS)
        };
        batch.extract_if(.., must_wait).collect()
    }

    fn identity(&self, message: &Telemetry) -> Option<String> {
        let sonde = message.sonde()?;
        Some(format!(
            "{} {} {} {}",
            sonde.r#type,
            sonde.serial(),
            sonde.frame(),
            sonde.time_unix_ms()
        ))
    }

    fn prepare(&self, batch: &mut Vec<Queued>) {
        batch.sort_by_key(|queued| queued.message.sonde().map(SondeFrame::time_unix_ms));
    }

    async fn background(&self, done: &Stop) -> anyhow::Result<()> {
        done.run_until_cancelled(self.place.follow(&self.bus)).await.transpose()?;
        Ok(())
    }

    async fn send(&self, batch: &[Queued]) -> Reply {
        let frames: Vec<_> = batch
            .iter()
            .filter_map(|queued| Some((&queued.message, queued.message.sonde()?)))
            .collect();
        let records = self.encode(&frames);
        let response = match self.api.put(TELEMETRY_PATH, &records.as_slice().into()).await {
            Ok(response) => response,
            Err(error) => return Reply::Failed(error.to_string()),
        };
        let reply = reply::classify(&response, &records, self.config.sondehub.dry_run);
        if let Reply::Settled(verdicts) = &reply {
            self.remember_calibrations(&records, verdicts);
        }
        reply
    }
}
