//! An uploader's part of each frame's trace.

use std::time::SystemTime;

use skyrelay_actor::metrics::KeyValue;
use skyrelay_actor::trace::{self, SpanKind};
use skyrelay_messages::Telemetry;
use skyrelay_messages::text::printable;

use crate::journal::MAX_REASON_CHARS;
use crate::{Reply, Verdict};

/// The message was taken from the bus. Its later spans come under this one, even after a restart.
pub(crate) fn received(service: &'static str, message: &mut Telemetry, header: Option<&str>) {
    if trace::is_on() {
        let parent = header.or(message.trace_parent.as_deref());
        let attributes = names(service, message);
        message.trace_parent =
            trace::record("receive", SpanKind::Consumer, parent, SystemTime::now(), attributes);
    }
}

/// The message was in a request that began at `start`.
pub(crate) fn requested(
    service: &'static str,
    message: &Telemetry,
    start: SystemTime,
    reply: &Reply,
) {
    let (outcome, reason) = match reply {
        Reply::Settled(_) | Reply::Progressed(_) => ("settled", None),
        Reply::Rejected(reason) => ("rejected", Some(reason)),
        Reply::Failed(reason) | Reply::Paused(reason) | Reply::Uncertain(reason) => {
            ("failed", Some(reason))
        }
    };
    record("upload", SpanKind::Client, service, message, start, (outcome, reason));
}

/// The message has its verdict.
pub(crate) fn ended(service: &'static str, message: &Telemetry, verdict: &Verdict) {
    let outcome = (verdict.name(), verdict.reason());
    record("end", SpanKind::Internal, service, message, SystemTime::now(), outcome);
}

fn names(service: &'static str, message: &Telemetry) -> Vec<KeyValue> {
    vec![
        KeyValue::new("skyrelay.destination", service),
        KeyValue::new("messaging.message.id", message.id.clone()),
    ]
}

fn record(
    name: &'static str,
    kind: SpanKind,
    service: &'static str,
    message: &Telemetry,
    start: SystemTime,
    (outcome, reason): (&'static str, Option<&String>),
) {
    let Some(parent) = message.trace_parent.as_deref().filter(|_| trace::is_on()) else { return };
    let mut attributes = names(service, message);
    attributes.push(KeyValue::new("skyrelay.outcome", outcome));
    attributes
        .extend(reason.map(|it| KeyValue::new("skyrelay.reason", printable(it, MAX_REASON_CHARS))));
    trace::record(name, kind, Some(parent), start, attributes);
}
