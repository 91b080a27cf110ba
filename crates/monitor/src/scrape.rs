//! The endpoint that Prometheus scrapes.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use opentelemetry_prometheus::PrometheusExporter;
use prometheus::{Registry, TEXT_FORMAT, TextEncoder};
use skyrelay_actor::Stop;
use skyrelay_http::{Method, Request, Response, StatusCode, respond};
use tokio::net::TcpListener;

pub(crate) fn reader() -> Result<(PrometheusExporter, Registry)> {
    let registry = Registry::new();
    let exporter = opentelemetry_prometheus::exporter().scope_info_enabled(false);
    Ok((exporter.with_registry(registry.clone()).build()?, registry))
}

pub(crate) async fn serve(address: SocketAddr, registry: Registry, stop: Stop) -> Result<()> {
    let listener = TcpListener::bind(address).await.with_context(|| {
        format!("cannot listen on {address}; give each process a port of its own as `prometheus` under [monitoring]")
    })?;
    tracing::info!("the metrics are at http://{}/metrics", listener.local_addr()?);
    let handler = move |request| std::future::ready(answer(&registry, &request));
    stop.run_until_cancelled(skyrelay_http::serve(&listener, 0, handler)).await;
    Ok(())
}

fn answer(registry: &Registry, request: &Request) -> Response {
    if (request.method(), request.uri().path()) != (&Method::GET, "/metrics") {
        return respond(StatusCode::NOT_FOUND, "text/plain", "try GET /metrics");
    }
    match TextEncoder::new().encode_to_string(&registry.gather()) {
        Ok(text) => respond(StatusCode::OK, TEXT_FORMAT, text),
        Err(error) => respond(StatusCode::INTERNAL_SERVER_ERROR, "text/plain", error.to_string()),
    }
}
