//! Sends metrics and traces to an OpenTelemetry collector, and serves Prometheus.
//!
//! Exports have threads and bounded buffers of their own, so no service ever waits for a collector.

mod collector;
mod scrape;

use anyhow::Result;
use opentelemetry::KeyValue;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{MetricExporter, SpanExporter};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::{PeriodicReader, SdkMeterProvider};
use opentelemetry_sdk::trace::SdkTracerProvider;
use skyrelay_actor::metrics::Metrics;
use skyrelay_actor::{Stage, Supervisor, trace};
use skyrelay_config::Monitoring;

use crate::collector::Collector;

/// Collects the metrics and traces of the whole process. When dropped it sends the last of them.
pub struct Monitor {
    collector: Option<Collector>,
    traces: Option<SdkTracerProvider>,
    _metrics: Metrics,
}

impl Monitor {
    /// Call it before any service starts. `service` names this process to the collector.
    pub fn install(
        settings: &Monitoring,
        service: &str,
        supervisor: &mut Supervisor,
    ) -> Result<Self> {
        let resource = Resource::builder()
            .with_service_name(service.to_owned())
            .with_attributes([
                KeyValue::new("service.namespace", "skyrelay"),
                KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
                KeyValue::new("service.instance.id", format!("{:016x}", fastrand::u64(..))),
            ])
            .build();
        let mut metrics = SdkMeterProvider::builder().with_resource(resource.clone());
        if let Some(address) = settings.prometheus {
            let (reader, registry) = scrape::reader()?;
            metrics = metrics.with_reader(reader);
            supervisor.spawn(Stage::Show, "prometheus", move |stop| {
                scrape::serve(address, registry.clone(), stop)
            });
        }
        let (collector, mut traces) = (Collector::new(settings), None);
        if let Some(collector) = &collector {
            let exporter =
                collector.aim(MetricExporter::builder().with_http(), "metrics").build()?;
            let reader = PeriodicReader::builder(exporter).with_interval(settings.interval);
            metrics = metrics.with_reader(reader.build());
            if settings.traces {
                let exporter =
                    collector.aim(SpanExporter::builder().with_http(), "traces").build()?;
                let provider = SdkTracerProvider::builder()
                    .with_resource(resource)
                    .with_batch_exporter(exporter);
                trace::install(traces.insert(provider.build()).tracer("skyrelay"));
            }
        }
        Ok(Self { collector, traces, _metrics: Metrics::install_with(metrics) })
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        self.collector.iter().for_each(Collector::hurry);
        if let Some(Err(error)) = self.traces.as_ref().map(SdkTracerProvider::shutdown) {
            tracing::debug!(%error, "the last spans were not sent");
        }
    }
}
