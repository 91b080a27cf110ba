//! Tells the user and the counters how messages ended.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use skyrelay_actor::metrics::{self, Counter, KeyValue};
use skyrelay_messages::Undelivered;
use skyrelay_messages::text::printable;
use tokio::time::Instant;

use crate::Verdict;

/// A sonde on the ground can be withheld every second for hours.
const REPEAT_AFTER: Duration = Duration::from_secs(600);
const MAX_REMEMBERED: usize = 256;
const MAX_UNDELIVERED: usize = 20;
pub(crate) const MAX_REASON_CHARS: usize = 400;

pub(crate) struct Journal {
    service: &'static str,
    outcomes: Counter,
    last_logged: HashMap<String, Instant>,
    /// The newest first.
    pub undelivered: Vec<Undelivered>,
}

impl Journal {
    pub fn new(service: &'static str) -> Self {
        let outcomes = metrics::counter("skyrelay.upload.messages", "Messages by how they ended");
        Self { service, outcomes, last_logged: HashMap::new(), undelivered: Vec::new() }
    }

    /// Keeps the reason for the status, unless the message was delivered.
    pub fn note(&mut self, record: String, verdict: &Verdict, count: u64, time_unix_ns: i64) {
        let Some(reason) = verdict.reason() else { return };
        let (outcome, reason) = (verdict.name().to_owned(), printable(reason, MAX_REASON_CHARS));
        let same =
            self.undelivered.extract_if(.., |it| (&it.outcome, &it.reason) == (&outcome, &reason));
        let count = count + same.map(|it| it.count).sum::<u64>();
        self.undelivered.insert(0, Undelivered { outcome, reason, record, time_unix_ns, count });
        self.undelivered.truncate(MAX_UNDELIVERED);
    }

    pub fn record<'a>(&mut self, verdicts: impl IntoIterator<Item = &'a Verdict>) {
        let mut counts = BTreeMap::<&Verdict, u64>::new();
        for verdict in verdicts {
            *counts.entry(verdict).or_default() += 1;
        }
        let service = self.service;
        for (verdict, count) in counts {
            let outcome = verdict.name();
            self.outcomes.add(
                count,
                &[KeyValue::new("service", service), KeyValue::new("outcome", outcome)],
            );
            let shown = |reason| printable(reason, MAX_REASON_CHARS);
            match verdict {
                Verdict::Delivered => tracing::info!(service, count, "delivered"),
                Verdict::Refused(reason) => {
                    tracing::warn!(service, count, "refused: {}", shown(reason))
                }
                Verdict::Expired(reason) | Verdict::Withheld(reason) => {
                    let reason = shown(reason);
                    if self.is_news(&reason) {
                        tracing::warn!(service, count, "{outcome}: {reason}");
                    } else {
                        tracing::debug!(service, count, "{outcome}: {reason}");
                    }
                }
            }
        }
    }

    /// Whether `text` has not been logged lately. If so, it counts as logged now.
    pub fn is_news(&mut self, text: &str) -> bool {
        self.last_logged.retain(|_, at| at.elapsed() < REPEAT_AFTER);
        let is_news =
            self.last_logged.len() < MAX_REMEMBERED && !self.last_logged.contains_key(text);
        if is_news {
            self.last_logged.insert(text.to_owned(), Instant::now());
        }
        is_news
    }
}
