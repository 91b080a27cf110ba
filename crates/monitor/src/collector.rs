//! The way to the collector: our own HTTP client, for its proxies, TLS and limits.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use opentelemetry_http::{HttpClient, HttpError};
use opentelemetry_otlp::{Protocol, RetryPolicy, WithExportConfig, WithHttpConfig};
use skyrelay_actor::Stop;
use skyrelay_config::{Monitoring, Secret, Url};
use skyrelay_http::header::{AUTHORIZATION, HeaderValue};
use skyrelay_http::{Client, Request, Response, Timeouts, describe};
use skyrelay_messages::text::printable;

const TIMEOUTS: Timeouts =
    Timeouts { connect: Duration::from_secs(5), answer: Duration::from_secs(10) };
/// How long a request may still take once the process is ending.
const LAST_CHANCE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Collector {
    url: Url,
    token: Option<Secret>,
    client: Client,
    ending: Stop,
    is_failing: Arc<AtomicBool>,
}

impl Collector {
    pub fn new(settings: &Monitoring) -> Option<Self> {
        Some(Self {
            url: settings.otlp.clone()?,
            token: settings.token.clone(),
            client: Client::new(TIMEOUTS),
            ending: Stop::new(),
            is_failing: Arc::default(),
        })
    }

    /// Points an exporter of `signal` here. Nothing is sent twice: the next export replaces metrics,
    /// and spans are not worth a backlog.
    pub fn aim<Builder: WithExportConfig + WithHttpConfig>(
        &self,
        builder: Builder,
        signal: &str,
    ) -> Builder {
        builder
            .with_protocol(Protocol::HttpBinary)
            .with_endpoint(format!("{}/v1/{signal}", self.url.as_str().trim_end_matches('/')))
            .with_retry_policy(RetryPolicy::disabled())
            .with_http_client(self.clone())
    }

    /// From now on a collector that does not answer cannot hold up the exit.
    pub fn hurry(&self) {
        self.ending.cancel();
    }

    async fn post(&self, mut request: Request) -> Result<Response, String> {
        if let Some(token) = &self.token {
            let bearer = HeaderValue::from_str(&format!("Bearer {}", token.expose()));
            request.headers_mut().extend(bearer.ok().map(|value| (AUTHORIZATION, value)));
        }
        let out_of_time = async {
            self.ending.cancelled().await;
            if !self.is_failing.load(Relaxed) {
                tokio::time::sleep(LAST_CHANCE).await;
            }
        };
        let response = tokio::select! {
            response = self.client.send(request) => response.map_err(|error| error.to_string())?,
            () = out_of_time => return Err("no answer before the exit".into()),
        };
        match response.status().is_success() {
            true => Ok(response),
            false => Err(printable(&Secret::hide(self.token.as_ref(), &describe(&response)), 400)),
        }
    }
}

#[async_trait::async_trait]
impl HttpClient for Collector {
    /// This runs on an exporter's thread, which has no runtime.
    async fn send_bytes(&self, request: Request) -> Result<Response, HttpError> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let outcome = runtime.block_on(self.post(request));
        runtime.shutdown_background();
        match (&outcome, self.is_failing.swap(outcome.is_err(), Relaxed)) {
            (Err(cause), false) => tracing::warn!(
                "metrics and traces are dropped: {cause}; check `otlp` under [monitoring]"
            ),
            (Ok(_), true) => tracing::info!("the collector answers again"),
            _ => {}
        }
        Ok(outcome?)
    }
}

impl std::fmt::Debug for Collector {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.url.fmt(f)
    }
}
