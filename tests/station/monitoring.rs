//! OTLP, as a collector decodes it, and the Prometheus endpoint.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::StreamExt;
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{KeyValue, any_value};
use opentelemetry_proto::tonic::metrics::v1::{Metric, metric::Data, number_data_point};
use opentelemetry_proto::tonic::trace::v1::Span;
use rustix::process::Signal;
use skyrelay_http::{Client, Request, StatusCode, Timeouts, respond};
use skyrelay_messages::{Message, Telemetry};
use skyrelay_testkit::NatsServer;
use tokio::net::TcpListener;

use crate::band::{Band, frames_in};
use crate::process::{Folder, PATIENCE, STATION, on_both_buses, run_station, sondehub, until};

const TOKEN: &str = "the-collectors-token";
const BAND: Band = Band { rate_hz: 48e3, sondes: 1, seconds: 4, ebn0_db: 20.0, seed: 5 };

#[derive(Default)]
struct Collected {
    /// Each with the name of its service.
    spans: Vec<(String, Span)>,
    metrics: Vec<Metric>,
}

fn text(attributes: &[KeyValue], key: &str) -> String {
    let value = attributes.iter().find(|it| it.key == key).and_then(|it| it.value.clone()?.value);
    match value {
        Some(any_value::Value::StringValue(text)) => text,
        _ => String::new(),
    }
}

impl Collected {
    fn take(&mut self, request: &Request) {
        assert_eq!(request.headers()["content-type"], "application/x-protobuf");
        assert_eq!(request.headers()["authorization"], format!("Bearer {TOKEN}"));
        let body = request.body().clone();
        if request.uri() == "/otel/v1/traces" {
            for batch in ExportTraceServiceRequest::decode(body).unwrap().resource_spans {
                let service = text(&batch.resource.unwrap().attributes, "service.name");
                let spans = batch.scope_spans.into_iter().flat_map(|scope| scope.spans);
                self.spans.extend(spans.map(|span| (service.clone(), span)));
            }
        } else if request.uri() == "/otel/v1/metrics" {
            let batches = ExportMetricsServiceRequest::decode(body).unwrap().resource_metrics;
            let scopes = batches.into_iter().flat_map(|batch| batch.scope_metrics);
            self.metrics.extend(scopes.flat_map(|scope| scope.metrics));
        }
    }

    fn latest(&self, name: &str) -> &Data {
        self.metrics.iter().rfind(|it| it.name == name).expect(name).data.as_ref().unwrap()
    }

    fn count(&self, name: &str, label: &str, value: &str) -> Option<number_data_point::Value> {
        let Data::Sum(sum) = self.latest(name) else { panic!("{name} is no counter") };
        sum.data_points.iter().find(|point| text(&point.attributes, label) == value)?.value
    }

    fn child(&self, parent: &Span, name: &str) -> &(String, Span) {
        let is_child = |(_, span): &&(String, Span)| {
            (&span.trace_id, &span.parent_span_id, &*span.name)
                == (&parent.trace_id, &parent.span_id, name)
        };
        self.spans.iter().find(is_child).expect(name)
    }
}

/// Returns its config section too.
async fn collector() -> (Arc<Mutex<Collected>>, String) {
    let (collected, listener) =
        (Arc::<Mutex<Collected>>::default(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (address, shared) = (listener.local_addr().unwrap(), collected.clone());
    let handler = move |request| {
        shared.lock().unwrap().take(&request);
        std::future::ready(respond(StatusCode::OK, "application/x-protobuf", ""))
    };
    tokio::spawn(async move { skyrelay_http::serve(&listener, 1 << 24, handler).await });
    (collected, format!("[monitoring]\notlp = 'http://{address}/otel/'\ntoken = '{TOKEN}'\n"))
}

fn station(folder: &Folder, hub_url: &str, monitoring: &str) -> usize {
    let receiver =
        "[[receiver]]\nsource = 'file:band.cs16'\nsample_rate = 48000\nfrequency = 403e6";
    let sondehub = format!("[sondehub]\nenabled = true\nurl = '{hub_url}'\ninterval = 1");
    folder.write("station.toml", format!("{STATION}{receiver}\n{sondehub}\n{monitoring}"));
    BAND.write(&folder.path("band.cs16")).len()
}

async fn follow_each_frame(nats: Option<&NatsServer>) {
    let (folder, hub, (collected, section)) = (Folder::new(), sondehub().await, collector().await);
    let sent = station(&folder, &hub.url(), &section);
    run_station(&folder, nats, "upload-sondehub", || hub.received().len() == sent).await;

    let collected = collected.lock().unwrap();
    let names = if nats.is_some() { ["decoder", "upload-sondehub"] } else { ["skyrelay"; 2] };
    let mut traces = BTreeSet::new();
    for (decoder, decode) in collected.spans.iter().filter(|(_, span)| span.name == "decode") {
        let (uploader, receive) = collected.child(decode, "receive");
        let [upload, end] = ["upload", "end"].map(|name| &collected.child(receive, name).1);
        assert_eq!([decoder, uploader], names);
        assert_eq!(text(&decode.attributes, "skyrelay.mode"), "rs41");
        assert_eq!(text(&end.attributes, "skyrelay.outcome"), "delivered");
        assert!(decode.end_time_unix_nano <= upload.start_time_unix_nano);
        traces.insert(&decode.trace_id);
    }
    assert_eq!(traces.len(), sent);

    let all = Some(number_data_point::Value::AsInt(sent as i64));
    assert_eq!(collected.count("skyrelay.decoder.frames_by_mode", "mode", "rs41"), all);
    assert_eq!(collected.count("skyrelay.upload.messages", "outcome", "delivered"), all);
    let Data::Histogram(snr) = collected.latest("skyrelay.decoder.snr_db") else { panic!() };
    let snr = &snr.data_points[0];
    assert!(snr.count == sent as u64 && snr.min() > 10.0 && snr.max() < 30.0, "{snr:?}");
    for gauge in ["decoder.load", "queue.depth", "queue.age_seconds"] {
        assert!(matches!(collected.latest(&format!("skyrelay.{gauge}")), Data::Gauge(_)));
    }
}

on_both_buses! {
    each_frame_can_be_followed_from_decoder_to_upload: follow_each_frame;
}

#[tokio::test]
async fn the_trace_is_in_the_nats_header_and_a_third_partys_is_continued() {
    const THEIRS: &str = "00-11111111111111111111111111111111-2222222222222222-01";
    let (Some(nats), folder) = (NatsServer::start(), Folder::new()) else { return };
    let (hub, (collected, section)) = (sondehub().await, collector().await);
    let sent = station(&folder, &hub.url(), &section);
    let client = async_nats::connect(nats.url()).await.unwrap();
    let mut frames = client.subscribe("skyrelay.telemetry.>").await.unwrap();
    run_station(&folder, Some(&nats), "upload-sondehub", || hub.received().len() == sent).await;

    let message = frames.next().await.unwrap();
    let mut frame = Telemetry::decode(&*message.payload).unwrap();
    let header = message.headers.as_ref().unwrap().get("traceparent").unwrap().to_string();
    assert_eq!(Some(header), frame.trace_parent.take());

    frame.id = "theirs".into();
    let mut headers = async_nats::HeaderMap::new();
    headers.insert("traceparent", THEIRS);
    let payload = frame.encode_to_vec().into();
    client.publish_with_headers(message.subject, headers, payload).await.unwrap();
    let _uploader = folder
        .start(&format!("service upload-sondehub --config station.toml --nats {}", nats.url()));
    until("their trace has ended", || {
        let spans = &collected.lock().unwrap().spans;
        spans.iter().any(|(_, span)| span.name == "end" && span.trace_id == [0x11; 16])
    })
    .await;
}

#[tokio::test]
async fn a_collector_that_is_absent_or_mute_holds_nothing_up() {
    let mute = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let absent = TcpListener::bind("127.0.0.1:0").await.unwrap().local_addr().unwrap();
    for address in [absent, mute.local_addr().unwrap()] {
        let (folder, hub) = (Folder::new(), sondehub().await);
        let section = format!("[monitoring]\notlp = 'http://{address}'\ntoken = '{TOKEN}'");
        let sent = station(&folder, &hub.url(), &section);
        let log = folder.start("run --config station.toml").exits_with(0).await.log();
        assert_eq!(frames_in(&hub.received()).len(), sent);
        assert_eq!(log.matches("metrics and traces are dropped").count(), 1, "{log}");
        assert!(!log.contains(TOKEN) && !log.contains("Provider"), "{log}");
    }
}

#[tokio::test]
async fn prometheus_sees_a_backlog_grow_old() {
    const WORDS: &str = "the metrics are at ";
    let (folder, hub) = (Folder::new(), sondehub().await);
    hub.behave(|behaviour| behaviour.fail_with = Some(StatusCode::SERVICE_UNAVAILABLE));
    let sent = station(&folder, &hub.url(), "[monitoring]\nprometheus = '127.0.0.1:0'");
    let mut run = folder.start("run --config station.toml");
    run.logs(WORDS).await;
    let log = run.log();
    let url = log.split_once(WORDS).unwrap().1.split_whitespace().next().unwrap();
    let client = Client::new(Timeouts { connect: PATIENCE, answer: PATIENCE });
    let scrape = async |series: &str| {
        let mut request = Request::default();
        *request.uri_mut() = url.parse().unwrap();
        let body = client.send(request).await.unwrap().into_body();
        let page = String::from_utf8(body.to_vec()).unwrap();
        page.lines().find_map(|line| line.strip_prefix(series)?.trim().parse::<f64>().ok())
    };
    let has_aged = async {
        while scrape(r#"skyrelay_queue_age_seconds{service="sondehub"}"#).await < Some(1.0)
            || scrape(r#"skyrelay_queue_depth{service="sondehub"}"#).await != Some(sent as f64)
        {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::time::timeout(PATIENCE, has_aged).await.unwrap();
    assert_eq!(scrape(r#"skyrelay_decoder_frames_total{receiver="sdr"}"#).await, Some(sent as f64));
    run.stop(Signal::TERM).await;
}
