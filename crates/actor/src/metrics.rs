//! OpenTelemetry metrics.

use std::time::Duration;

pub use opentelemetry::KeyValue;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::metrics::data::{AggregatedMetrics, MetricData, ResourceMetrics};
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;
use opentelemetry_sdk::metrics::{MeterProviderBuilder, SdkMeterProvider, Temporality};

/// A count that only goes up.
pub type Counter = opentelemetry::metrics::Counter<u64>;

/// A value of which the latest counts.
pub type Gauge = opentelemetry::metrics::Gauge<f64>;
/// Counts values by the range that they fall in.
pub type Histogram = opentelemetry::metrics::Histogram<f64>;

fn meter() -> opentelemetry::metrics::Meter {
    opentelemetry::global::meter("skyrelay")
}

/// The counter of that name. It counts only if [`Metrics::install`] was called first.
pub fn counter(name: &'static str, description: &'static str) -> Counter {
    meter().u64_counter(name).with_description(description).build()
}

/// Likewise a gauge.
pub fn gauge(name: &'static str, description: &'static str) -> Gauge {
    meter().f64_gauge(name).with_description(description).build()
}

/// Likewise a histogram, whose ranges end at `bounds`.
pub fn histogram(name: &'static str, description: &'static str, bounds: Vec<f64>) -> Histogram {
    meter().f64_histogram(name).with_description(description).with_boundaries(bounds).build()
}

/// Collects the counters. Every minute, and when dropped, it logs them at debug level under the
/// target `metrics`.
pub struct Metrics(SdkMeterProvider);

impl Metrics {
    /// Makes this the collector for the whole process.
    pub fn install() -> Self {
        Self::install_with(SdkMeterProvider::builder())
    }

    /// The same, with the readers that `builder` already has.
    pub fn install_with(builder: MeterProviderBuilder) -> Self {
        let provider = builder.with_periodic_exporter(LogExporter).build();
        opentelemetry::global::set_meter_provider(provider.clone());
        Self(provider)
    }
}

impl Drop for Metrics {
    fn drop(&mut self) {
        if let Err(error) = self.0.shutdown() {
            tracing::debug!(%error, "the last counters were not written");
        }
    }
}

struct LogExporter;

impl PushMetricExporter for LogExporter {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        for metric in metrics.scope_metrics().flat_map(|scope| scope.metrics()) {
            let AggregatedMetrics::U64(MetricData::Sum(sum)) = metric.data() else { continue };
            for point in sum.data_points() {
                let mut labels: Vec<_> =
                    point.attributes().map(|a| format!("{}={}", a.key, a.value)).collect();
                labels.sort();
                let (counter, labels, value) = (metric.name(), labels.join(","), point.value());
                tracing::debug!(target: "metrics", counter, labels, value);
            }
        }
        Ok(())
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _timeout: Duration) -> OTelSdkResult {
        Ok(())
    }

    fn temporality(&self) -> Temporality {
        Temporality::Cumulative
    }
}
