//! OpenTelemetry spans that follow one frame from service to service.
//!
//! A frame carries its trace as a W3C `traceparent`. Until [`install`] is called, nothing is done.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::SystemTime;

use opentelemetry::propagation::TextMapPropagator;
pub use opentelemetry::trace::SpanKind;
use opentelemetry::trace::{SpanBuilder, TraceContextExt};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracer;

/// The header that holds a trace's context.
pub const HEADER: &str = "traceparent";

static TRACER: OnceLock<SdkTracer> = OnceLock::new();

/// Gives the spans of this process to `tracer`. Only the first call counts.
pub fn install(tracer: SdkTracer) {
    let _ = TRACER.set(tracer);
}

/// Whether spans are recorded. If not, a caller can spare itself describing them.
pub fn is_on() -> bool {
    TRACER.get().is_some()
}

/// Whether `text` has the form of a `traceparent`, and so is safe in a header.
pub fn is_parent(text: &str) -> bool {
    text.split('-').map(str::len).eq([2, 32, 16, 2])
        && text.bytes().all(|byte| byte == b'-' || byte.is_ascii_hexdigit())
}

/// Records a span that ends now, under `parent` or else in a new trace. Returns its `traceparent`.
pub fn record(
    name: &'static str,
    kind: SpanKind,
    parent: Option<&str>,
    start: SystemTime,
    attributes: Vec<KeyValue>,
) -> Option<String> {
    let (tracer, propagator) = (TRACER.get()?, TraceContextPropagator::new());
    let mut headers: HashMap<String, String> =
        parent.iter().map(|parent| (HEADER.to_owned(), (*parent).to_owned())).collect();
    let parent = propagator.extract_with_context(&Context::new(), &headers);
    let span = SpanBuilder::from_name(name)
        .with_kind(kind)
        .with_start_time(start.min(SystemTime::now()))
        .with_attributes(attributes)
        .start_with_context(tracer, &parent);
    propagator.inject_context(&parent.with_span(span), &mut headers);
    headers.remove(HEADER)
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_well_formed_parent_may_go_into_a_header() {
        let good = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
        assert!(super::is_parent(good));
        for bad in ["", &good[1..], &good.replace("af", "\r\n"), &format!("{good}-00")] {
            assert!(!super::is_parent(bad), "{bad:?}");
        }
    }
}
