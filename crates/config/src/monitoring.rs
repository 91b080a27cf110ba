//! `[monitoring]`.

use std::net::SocketAddr;
use std::time::Duration;

use url::Url;

use crate::document::Value;
use crate::section::Section;
use crate::upload::Secret;
use crate::value::{self, duration, parse_listen_address, switch};

/// Where metrics and traces go. By default, nowhere.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Monitoring {
    /// A collector's OTLP/HTTP address, without `/v1/…`. It holds no credentials.
    pub otlp: Option<Url>,
    /// Sent to the collector as a bearer token. It is fit for a header.
    pub token: Option<Secret>,
    /// The time between exports of the metrics.
    pub interval: Duration,
    /// The collector gets a trace of each frame too.
    pub traces: bool,
    /// Where Prometheus can scrape `/metrics`.
    pub prometheus: Option<SocketAddr>,
}

impl Monitoring {
    pub(crate) fn read(mut section: Section) -> Self {
        Self {
            otlp: section.get("otlp", collector),
            token: section.get("token", crate::dashboard::token),
            interval: section
                .get("interval", duration(1.0..=3600.0, "1 s to 1 h"))
                .unwrap_or(Duration::from_secs(60)),
            traces: section.get("traces", switch).unwrap_or(true),
            prometheus: section
                .get("prometheus", |address| parse_listen_address(&value::text(address)?)),
        }
    }
}

/// No message repeats the value, which may hold a password.
fn collector(value: &Value) -> Result<Url, String> {
    const GRPC_PORT: u16 = 4317;
    let url = value::text(value)?.parse::<Url>().ok();
    let url = url
        .filter(|url| ["http", "https"].contains(&url.scheme()))
        .ok_or("not a usable address; write it like \"http://localhost:4318\"")?;
    if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
        Err("give the address alone, and a secret as `token`".into())
    } else if url.port() == Some(GRPC_PORT) {
        Err("port 4317 is for gRPC; give the collector's HTTP port, which is usually 4318".into())
    } else if ["/v1/metrics", "/v1/traces"].iter().any(|end| url.path().ends_with(end)) {
        Err("leave out the /v1/… at the end, which is added for each kind of data".into())
    } else {
        Ok(url)
    }
}
