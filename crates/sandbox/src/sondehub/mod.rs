//! A stand-in for SondeHub's API that applies its rules. It shares no code with the uploader.

mod batch;
mod record;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value, json};
use skyrelay_actor::Clock;
use skyrelay_http::{Method, Request, Response, StatusCode, respond};
use tokio::task::JoinSet;

use crate::stand_in::{ANY_LOCAL_PORT, lock, plain_body, serve_http, text};

/// Older requests are forgotten, so a demo can run for ever.
const MAX_KEPT_RECORDS: usize = 20_000;
const LOGGED: &str = "^v^ telm logged";
const BLOCKED_CALLSIGNS: [&str; 2] = ["CHANGEME", "CHANGEME_RDZTTGO"];

/// One request to the stand-in, and what came of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Exchange {
    /// The request's path.
    pub path: String,
    /// The request's headers.
    pub headers: skyrelay_http::header::HeaderMap,
    /// The records that were sent, or for `/listeners` the one station.
    pub records: Vec<Value>,
    /// Those that SondeHub would keep, after its checks and its thinning.
    pub stored: Vec<Value>,
    /// The status of the answer.
    pub status: u16,
}

/// How the stand-in behaves.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Behaviour {
    /// What it compares a frame's time with.
    pub clock: Clock,
    /// It stores nothing and answers with this status.
    pub fail_with: Option<StatusCode>,
    /// It waits this long between storing and answering.
    pub delay: Duration,
}

#[derive(Default)]
struct State {
    behaviour: Behaviour,
    exchanges: VecDeque<Exchange>,
    kept_records: usize,
}

/// The stand-in. It stops when dropped.
pub struct Sondehub {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
    _tasks: JoinSet<()>,
}

impl Sondehub {
    /// Starts listening on a free loopback port.
    pub async fn start() -> std::io::Result<Self> {
        Self::start_at(ANY_LOCAL_PORT).await
    }

    pub(crate) async fn start_at(address: SocketAddr) -> std::io::Result<Self> {
        let (state, mut tasks) = (Arc::<Mutex<State>>::default(), JoinSet::new());
        let shared = state.clone();
        let handler = move |request| {
            let mut state = lock(&shared);
            let (response, delay) = (state.answer(&request), state.behaviour.delay);
            async move {
                tokio::time::sleep(delay).await;
                response
            }
        };
        Ok(Self { address: serve_http(address, &mut tasks, handler).await?, state, _tasks: tasks })
    }

    /// The value for `url` under `[sondehub]`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Changes how it behaves from the next request on.
    pub fn behave(&self, change: impl FnOnce(&mut Behaviour)) {
        change(&mut lock(&self.state).behaviour);
    }

    /// The latest requests to `path`, oldest first.
    pub fn exchanges(&self, path: &str) -> Vec<Exchange> {
        lock(&self.state)
            .exchanges
            .iter()
            .filter(|exchange| exchange.path == path)
            .cloned()
            .collect()
    }

    /// The telemetry records of the latest requests that were answered 200 or 202.
    pub fn received(&self) -> Vec<Value> {
        let exchanges = self.exchanges("/sondes/telemetry").into_iter();
        exchanges
            .filter(|exchange| exchange.status < 300)
            .flat_map(|exchange| exchange.records)
            .collect()
    }
}

impl State {
    fn answer(&mut self, request: &Request) -> Response {
        let body = read_body(request);
        let records = match &body {
            Ok(Value::Array(records)) => records.clone(),
            other => other.iter().cloned().collect(),
        };
        let path = request.uri().path();
        let (response, stored) = match (self.behaviour.fail_with, request.method(), path) {
            (Some(status), ..) => (text(status, "Service Unavailable"), Vec::new()),
            (None, &Method::PUT, "/sondes/telemetry") => telemetry(body, self.behaviour.clock),
            (None, &Method::PUT, "/listeners") => listener(body),
            _ => (text(StatusCode::NOT_FOUND, "Not Found"), Vec::new()),
        };
        self.kept_records += records.len() + 1;
        let (headers, status) = (request.headers().clone(), response.status().as_u16());
        self.exchanges.push_back(Exchange {
            path: path.to_owned(),
            headers,
            records,
            stored,
            status,
        });
        while self.kept_records > MAX_KEPT_RECORDS
            && let Some(oldest) = self.exchanges.pop_front()
        {
            self.kept_records -= oldest.records.len() + 1;
        }
        response
    }
}

#[derive(PartialEq)]
enum Unreadable {
    Gzip,
    Json,
}

fn read_body(request: &Request) -> Result<Value, Unreadable> {
    let plain = plain_body(request).map_err(|_| Unreadable::Gzip)?;
    serde_json::from_slice(&plain).map_err(|_| Unreadable::Json)
}

fn telemetry(body: Result<Value, Unreadable>, clock: Clock) -> (Response, Vec<Value>) {
    let outcome = match body {
        Ok(Value::Array(records)) => batch::process(&records, clock.now()),
        Ok(_) => Err("Expecting list of payloads"),
        Err(Unreadable::Gzip) => Err("Could not decompress"),
        Err(Unreadable::Json) => Err("Not valid json"),
    };
    match outcome {
        Err(reason) => (text(StatusCode::BAD_REQUEST, reason), Vec::new()),
        Ok(outcome) if outcome.errors.is_empty() && outcome.warnings.is_empty() => {
            (text(StatusCode::OK, LOGGED), outcome.stored)
        }
        Ok(batch::Outcome { stored, errors, warnings }) => {
            let report = json!({"message": "some or all payloads could not be processed", "errors": errors, "warnings": warnings});
            (respond(StatusCode::ACCEPTED, "application/json", report.to_string()), stored)
        }
    }
}

fn listener(body: Result<Value, Unreadable>) -> (Response, Vec<Value>) {
    if body == Err(Unreadable::Json) {
        return (text(StatusCode::BAD_REQUEST, "JSON decode issue"), Vec::new());
    }
    let station = body.unwrap_or_default();
    match station["uploader_callsign"].as_str() {
        Some(callsign) if BLOCKED_CALLSIGNS.contains(&callsign) => (
            text(
                StatusCode::FORBIDDEN,
                "callsign blocked or invalid - please use a unique callsign!",
            ),
            Vec::new(),
        ),
        Some(_) if station.get("uploader_position").is_some() => {
            (text(StatusCode::OK, LOGGED), vec![station])
        }
        _ => (text(StatusCode::INTERNAL_SERVER_ERROR, "Internal Server Error"), Vec::new()),
    }
}
