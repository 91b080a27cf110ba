//! What is wrong with each output, for the log and the status.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use skyrelay_actor::Clock;
use skyrelay_bus::Bus;
use skyrelay_messages::{self as messages, Status, text::printable};

use crate::NAME;

const STATUS_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub(crate) struct Health(Arc<Mutex<BTreeMap<&'static str, String>>>);

impl Health {
    fn faults(&self) -> MutexGuard<'_, BTreeMap<&'static str, String>> {
        skyrelay_actor::lock(&self.0)
    }

    /// Logs only a change, since a fault can last for months.
    pub fn note(&self, output: &'static str, outcome: Result<(), String>) {
        match outcome.map_err(|fault| printable(&fault, 400)) {
            Ok(()) if self.faults().remove(output).is_some() => {
                tracing::info!(service = NAME, "{output} works again");
            }
            Err(fault) if self.faults().insert(output, fault.clone()).as_ref() != Some(&fault) => {
                tracing::warn!(service = NAME, "{output}: {fault}");
            }
            _ => {}
        }
    }

    pub async fn report(&self, bus: &Bus) -> Infallible {
        loop {
            let faults = Vec::from_iter(
                self.faults().iter().map(|(output, fault)| format!("{output}: {fault}")),
            );
            let (health, summary) = match faults.is_empty() {
                true => (messages::Health::Ok, "following sondes".to_owned()),
                false => (messages::Health::Failing, faults.join(". ")),
            };
            let status = Status {
                service: NAME.into(),
                instance: NAME.into(),
                time_unix_ns: Clock::default().now_unix_ns(),
                health: health.into(),
                summary,
                detail: None,
            };
            bus.report(&status).await;
            tokio::time::sleep(STATUS_INTERVAL).await;
        }
    }
}
