//! A stand-in for WSPRnet. It shares no code with the uploader.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use skyrelay_http::{Method, Request, Response, StatusCode, respond};
use tokio::task::JoinSet;

use crate::stand_in::{ANY_LOCAL_PORT, header, keep, lock, serve_http, text};

const MAX_SPOTS_READ: usize = 1000;
const MAX_DUPLICATES: usize = 100;
/// A long upload is counted in several sentences.
const SPOTS_PER_SENTENCE: usize = 200;
/// The columns of a line in a batch, named as the route for single spots names them.
const COLUMNS: [&str; 11] =
    ["date", "time", "sync", "sig", "dt", "tqrg", "tcall", "tgrid", "dbm", "drift", "mode"];

/// A spot or heartbeat, by the names of its parameters. `route` is `GET`, `POST` or `batch`.
pub type Fields = BTreeMap<String, String>;

/// What goes wrong with one request.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Mishap {
    /// It stores the spots, and then waits this long before it answers.
    Stall(Duration),
    /// It stores the spots, and answers with a page that does not count them.
    NoCount,
}

#[derive(Default)]
struct State {
    is_down: bool,
    mishaps: VecDeque<Mishap>,
    spots: VecDeque<Fields>,
    /// The reporter, sender, slot and band of each of `spots`.
    keys: HashSet<String>,
    heartbeats: VecDeque<Fields>,
    requests: usize,
}

/// The stand-in. It stops when dropped.
pub struct Wsprnet {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
    _tasks: JoinSet<()>,
}

impl Wsprnet {
    /// Starts listening on a free loopback port.
    pub async fn start() -> std::io::Result<Self> {
        Self::start_at(ANY_LOCAL_PORT).await
    }

    pub(crate) async fn start_at(address: SocketAddr) -> std::io::Result<Self> {
        let (state, mut tasks) = (Arc::<Mutex<State>>::default(), JoinSet::new());
        let shared = state.clone();
        let handler = move |request| {
            let (response, delay) = lock(&shared).answer(&request);
            async move {
                tokio::time::sleep(delay).await;
                response
            }
        };
        Ok(Self { address: serve_http(address, &mut tasks, handler).await?, state, _tasks: tasks })
    }

    /// The value for `url` under `[wsprnet]`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// While down it stores nothing and answers 503.
    pub fn set_down(&self, is_down: bool) {
        lock(&self.state).is_down = is_down;
    }

    /// Makes the next requests with spots go wrong, one way each; `None` lets one pass.
    pub fn plan(&self, mishaps: impl IntoIterator<Item = Option<Mishap>>) {
        lock(&self.state).mishaps = mishaps
            .into_iter()
            .map(|mishap| mishap.unwrap_or(Mishap::Stall(Duration::ZERO)))
            .collect();
    }

    /// The latest spots stored.
    pub fn spots(&self) -> Vec<Fields> {
        lock(&self.state).spots.iter().cloned().collect()
    }

    /// The latest heartbeats.
    pub fn heartbeats(&self) -> Vec<Fields> {
        lock(&self.state).heartbeats.iter().cloned().collect()
    }

    /// How many requests have come.
    pub fn requests(&self) -> usize {
        lock(&self.state).requests
    }
}

impl State {
    fn answer(&mut self, request: &Request) -> (Response, Duration) {
        self.requests += 1;
        let at_once = |status, body| (text(status, body), Duration::ZERO);
        let spots = match (request.uri().path().trim_end_matches('/'), read_form(request)) {
            _ if self.is_down => {
                return at_once(StatusCode::SERVICE_UNAVAILABLE, "Service Unavailable");
            }
            ("/post", form)
                if form.get("function").is_some_and(|function| function == "wsprstat") =>
            {
                keep(&mut self.heartbeats, form);
                return at_once(StatusCode::OK, "");
            }
            ("/post", form) => vec![form],
            ("/meptspots.php", _) => read_batch(request),
            _ => return at_once(StatusCode::NOT_FOUND, "Not Found"),
        };
        let counts = self.add(spots);
        let page = |counts: &str| {
            respond(
                StatusCode::OK,
                "text/html",
                format!(
                    "<html>\n<body>\n  <h1>Processing Log Upload</h1><pre>\n{counts}</body>\n</html>\n"
                ),
            )
        };
        match self.mishaps.pop_front() {
            None => (page(&counts), Duration::ZERO),
            Some(Mishap::Stall(delay)) => (page(&counts), delay),
            Some(Mishap::NoCount) => (page(""), Duration::ZERO),
        }
    }

    /// Returns the sentences that count what was added.
    fn add(&mut self, spots: Vec<Fields>) -> String {
        let (mut page, mut were_added, mut duplicates) = (String::new(), Vec::new(), 0);
        for spot in spots {
            if were_added.len() == MAX_SPOTS_READ || duplicates == MAX_DUPLICATES {
                page += "Upload limit of 1000 spots or 100 dupes reached.<br>";
                break;
            }
            let is_new = key(&spot).map(|key| self.keys.insert(key));
            duplicates += usize::from(is_new == Some(false));
            were_added.push(is_new == Some(true));
            if is_new == Some(true) {
                keep(&mut self.spots, spot);
            }
        }
        if self.keys.len() > 2 * self.spots.len() {
            self.keys = self.spots.iter().filter_map(key).collect();
        }
        let sentence = |part: &[bool]| {
            format!(
                "{} out of {} spot(s) added<br>\n",
                part.iter().filter(|added| **added).count(),
                part.len()
            )
        };
        page.extend(were_added.chunks(SPOTS_PER_SENTENCE).map(sentence));
        page
    }
}

/// What makes a spot a repeat; `None` if the spot is invalid.
fn key(spot: &Fields) -> Option<String> {
    let field = |name| spot.get(name).filter(|value| !value.is_empty());
    let (reporter, sender) = (field("rcall")?, field("tcall")?);
    let slot = jiff::civil::DateTime::strptime(
        "%y%m%d%H%M",
        format!("{}{}", field("date")?, field("time")?),
    )
    .ok()?;
    let megahertz: f64 = field("tqrg")?.parse().ok()?;
    let power_dbm: u8 = field("dbm")?.parse().ok()?;
    let is_valid = reporter != sender
        && sender != "..."
        && slot.minute() % 2 == 0
        && power_dbm <= 60
        && field("rgrid").is_some()
        && field("sig")?.parse::<i32>().is_ok();
    is_valid.then(|| format!("{reporter} {sender} {slot} {megahertz:.0}"))
}

fn read_form(request: &Request) -> Fields {
    let is_posted = request.method() == Method::POST
        && header(request, "content-type") == "application/x-www-form-urlencoded";
    let encoded = if is_posted {
        request.body()
    } else {
        request.uri().query().unwrap_or_default().as_bytes()
    };
    url::form_urlencoded::parse(encoded)
        .into_owned()
        .chain([("route".into(), request.method().to_string())])
        .collect()
}

fn read_batch(request: &Request) -> Vec<Fields> {
    let Some(boundary) =
        header(request, "content-type").strip_prefix("multipart/form-data; boundary=")
    else {
        return Vec::new();
    };
    let body = format!("\r\n{}", String::from_utf8_lossy(request.body()));
    let delimiter = format!("\r\n--{boundary}");
    let part = |disposition: &str| {
        let mut parts = body.split(&delimiter).filter_map(|part| part.split_once("\r\n\r\n"));
        parts.find(|(head, _)| head.contains(disposition)).map_or("", |(_, content)| content)
    };
    let shared = [
        ("route", "batch"),
        ("rcall", part("name=\"call\"")),
        ("rgrid", part("name=\"grid\"")),
        ("version", part("name=\"version\"")),
    ];
    let spot = |line: &str| {
        let mut values: Vec<_> =
            line.split_whitespace().map(|value| value.trim_matches(['<', '>'])).collect();
        // A message of type 2 has no locator.
        if values.len() == COLUMNS.len() - 1 {
            values.insert(7, "");
        }
        COLUMNS
            .into_iter()
            .zip(values)
            .chain(shared)
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect()
    };
    part("name=\"allmept\"; filename=").lines().map(spot).collect()
}
