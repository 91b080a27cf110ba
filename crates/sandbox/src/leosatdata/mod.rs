//! A stand-in for leosatdata, with the simulated sky's catalogue and orbits. It shares no code
//! with the uploader.

mod rules;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

pub use rules::Beacon;
use serde_json::{Value, json};
use skyrelay_actor::Clock;
use skyrelay_http::{Request, Response, StatusCode, respond};
use tokio::task::JoinSet;

use crate::sky::satellites::{self, PASS_PERIOD_S};
use crate::stand_in::{ANY_LOCAL_PORT, header, keep, lock, plain_body, serve_http, text};

/// The only key that it takes.
pub const API_KEY: &str = "sandbox-key";
/// Enough to last until a station next asks for the list.
const PASSES_LISTED: i64 = 140;
const MAX_OBSERVATIONS: usize = 200;

/// What it has of one observation.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Received {
    /// The JSON that was posted.
    pub metadata: Value,
    /// The frames, if the data was a beacon stream.
    pub beacons: Vec<Beacon>,
    /// The picture, if the data was one.
    pub jpeg: Option<Vec<u8>>,
    /// The spectrogram.
    pub png: Option<Vec<u8>>,
    id: i64,
}

/// What becomes of a request, which is not acted on.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Mishap {
    /// It is answered with this status and body.
    Answer(u16, &'static str),
    /// It is never answered.
    Hang,
}

#[derive(Default)]
struct State {
    clock: Clock,
    is_down: bool,
    /// Each for the next request whose path ends so.
    mishaps: Vec<(&'static str, Mishap)>,
    observations: VecDeque<Received>,
    requests: VecDeque<String>,
    last_id: i64,
}

/// The stand-in. It stops when dropped.
pub struct Leosatdata {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
    _tasks: JoinSet<()>,
}

impl Leosatdata {
    /// Starts listening on a free loopback port. The catalogue begins with the pass before `clock`'s time.
    pub async fn start(clock: Clock) -> std::io::Result<Self> {
        Self::start_at(ANY_LOCAL_PORT, clock).await
    }

    pub(crate) async fn start_at(address: SocketAddr, clock: Clock) -> std::io::Result<Self> {
        let (state, mut tasks) =
            (Arc::new(Mutex::new(State { clock, ..State::default() })), JoinSet::new());
        let shared = state.clone();
        let handler = move |request| {
            let response = lock(&shared).answer(&request);
            async move {
                match response {
                    Some(response) => response,
                    None => std::future::pending().await,
                }
            }
        };
        Ok(Self { address: serve_http(address, &mut tasks, handler).await?, state, _tasks: tasks })
    }

    /// The value for `url` under `[leosatdata]`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The value for `orbits` under `[satellites]`.
    pub fn orbits_url(&self) -> String {
        format!("{}/orbits.json", self.url())
    }

    /// While down it stores nothing and answers 503.
    pub fn set_down(&self, is_down: bool) {
        lock(&self.state).is_down = is_down;
    }

    /// Spoils the next request whose path ends with `path_end`, after those already named.
    pub fn suffer(&self, path_end: &'static str, mishap: Mishap) {
        lock(&self.state).mishaps.push((path_end, mishap));
    }

    /// The latest observations, in the order in which they were posted.
    pub fn observations(&self) -> Vec<Received> {
        lock(&self.state).observations.iter().cloned().collect()
    }

    /// The method, path and status of the latest requests. The status of one that hangs is 0.
    pub fn requests(&self) -> Vec<String> {
        lock(&self.state).requests.iter().cloned().collect()
    }
}

fn json_response(status: StatusCode, body: &Value) -> Response {
    respond(status, "application/json", body.to_string())
}

fn error(status: StatusCode, message: &str) -> Response {
    json_response(status, &json!({"status": "ERROR", "errorMessage": message}))
}

impl State {
    fn answer(&mut self, request: &Request) -> Option<Response> {
        let path = request.uri().path();
        let mishap = self.mishaps.iter().position(|(end, _)| path.ends_with(end));
        let response = match mishap.map(|at| self.mishaps.remove(at).1) {
            Some(Mishap::Answer(status, body)) => {
                Some(text(status.try_into().unwrap_or_default(), body))
            }
            Some(Mishap::Hang) => None,
            None if self.is_down => {
                Some(text(StatusCode::SERVICE_UNAVAILABLE, "Service Unavailable"))
            }
            None => Some(self.route(request)),
        };
        let status = response.as_ref().map_or(0, |response| response.status().as_u16());
        keep(&mut self.requests, format!("{} {path} {status}", request.method()));
        response
    }

    fn route(&mut self, request: &Request) -> Response {
        let parts: Vec<_> = request.uri().path().split('/').skip(1).collect();
        match (request.method().as_str(), &parts[..]) {
            ("GET", ["orbits.json"]) => {
                self.list(request, |it, pass| Some(it.orbit(pass)?.to_omm().into()))
            }
            _ if header(request, "authorization") != API_KEY => {
                error(StatusCode::UNAUTHORIZED, "unknown key")
            }
            ("GET", ["api", "v1", "satellite"]) => {
                self.list(request, |it, pass| Some(it.entry(pass)))
            }
            ("GET", ["api", "v1", "satellite", "newlaunch2"]) => self.list(request, |_, _| None),
            ("POST", ["api", "v1", "observation"]) => self.create(request),
            ("PUT", ["api", "v1", "observation", id, part]) => match self.attach(request, id, part)
            {
                Ok(()) => json_response(StatusCode::OK, &json!({"status": "SUCCESS"})),
                Err(message) => error(StatusCode::OK, message),
            },
            _ => text(StatusCode::NOT_FOUND, "no such route"),
        }
    }

    /// The lists change with each pass.
    fn list(
        &self,
        request: &Request,
        entry: impl Fn(&satellites::Satellite, i64) -> Option<Value>,
    ) -> Response {
        let now = self.clock.now().as_second().div_euclid(PASS_PERIOD_S);
        let since = header(request, "if-modified-since").replace("UTC", "GMT");
        let since = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(since);
        if since.is_ok_and(|since| since.as_second() >= now * PASS_PERIOD_S) {
            return text(StatusCode::NOT_MODIFIED, "");
        }
        let all = (now - 1..now + PASSES_LISTED)
            .flat_map(|pass| satellites::ALL.iter().map(move |it| (it, pass)));
        json_response(
            StatusCode::OK,
            &all.filter_map(|(satellite, pass)| entry(satellite, pass)).collect(),
        )
    }

    fn create(&mut self, request: &Request) -> Response {
        let metadata: Value = serde_json::from_slice(request.body()).unwrap_or_default();
        let wrong_type =
            (header(request, "content-type") != "application/json").then_some("Content-Type");
        if let Some(field) = wrong_type.or(rules::faulty_field(&metadata)) {
            return error(StatusCode::BAD_REQUEST, &format!("{field} is missing or wrong"));
        }
        if self.observations.len() == MAX_OBSERVATIONS {
            self.observations.pop_front();
        }
        self.last_id += 1;
        self.observations.push_back(Received { metadata, id: self.last_id, ..Received::default() });
        json_response(StatusCode::OK, &json!({"status": "SUCCESS", "id": self.last_id}))
    }

    fn attach(&mut self, request: &Request, id: &str, part: &str) -> Result<(), &'static str> {
        let observation = self.observations.iter_mut().find(|it| id.parse() == Ok(it.id));
        let observation = observation.ok_or("no such observation")?;
        let body = plain_body(request).map_err(|_| "the gzip is damaged")?;
        match (part, header(request, "content-type")) {
            ("data", "application/octet-stream") => {
                observation.beacons = rules::beacons(&body).ok_or("not a beacon stream")?
            }
            ("data", "image/jpeg") if body.starts_with(b"\xff\xd8") => {
                observation.jpeg = Some(body)
            }
            ("spectogram", "image/png") if body.starts_with(b"\x89PNG") => {
                observation.png = Some(body)
            }
            _ => return Err("the content is not of its type"),
        }
        Ok(())
    }
}
