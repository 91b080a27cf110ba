//! The link against a scripted server, on a simulated clock.

use std::io;
use std::sync::Arc;

use super::*;

const BANNER: &str = "# aprsc 2.1.21\r\n";
const VERIFIED: &str = "# logresp Q0GW-10 verified, server T2TEST\r\n";

/// What happened, with the second at which it did.
type Log = Arc<Mutex<Vec<(u64, String)>>>;

#[derive(Clone)]
struct Server {
    /// What it says on each connection, one piece a second; it is then silent. Empty is down.
    script: Arc<Mutex<Vec<&'static str>>>,
    log: Log,
    started: Instant,
}

struct Line(Server, Vec<&'static str>, Instant);

impl Server {
    fn note(&self, event: &str) {
        self.log.lock().unwrap().push((self.started.elapsed().as_secs(), event.to_owned()));
    }

    fn times_of(&self, event: &str) -> Vec<u64> {
        self.log
            .lock()
            .unwrap()
            .iter()
            .filter(|(_, noted)| noted.starts_with(event))
            .map(|(second, _)| *second)
            .collect()
    }
}

impl Dialler for Server {
    type Wire = Line;

    fn server(&self) -> &str {
        "the server"
    }

    async fn dial(&self, _: &Login) -> Result<Line, Failure> {
        self.note("dial");
        let script = self.script.lock().unwrap().clone();
        if script.is_empty() {
            Err(Failure::Passing("down".into()))
        } else {
            Ok(Line(self.clone(), script, Instant::now()))
        }
    }
}

impl Wire for Line {
    async fn read(&mut self) -> io::Result<Vec<u8>> {
        if self.1.is_empty() {
            return std::future::pending().await;
        }
        sleep_until(self.2 + Duration::from_secs(1)).await;
        self.2 = Instant::now();
        Ok(self.1.remove(0).into())
    }

    async fn write(&mut self, bytes: Vec<u8>) -> io::Result<()> {
        self.0.note(&String::from_utf8_lossy(&bytes));
        Ok(())
    }

    async fn keep_alive(&mut self) -> io::Result<()> {
        self.write(b"#".into()).await
    }

    fn has_arrived(&self) -> bool {
        self.0.times_of("into the void").is_empty()
    }

    fn has_banner(&self) -> bool {
        true
    }

    fn abort(self) {
        self.0.note("reset");
    }
}

fn start(script: &[&'static str]) -> (Server, Arc<Link<Server>>) {
    let config = skyrelay_config::Config::from_toml(
        "[aprsis]\nenabled = true\ncallsign = 'Q0GW-10'\npasscode = 25989",
    )
    .unwrap();
    let server = Server {
        script: Arc::new(Mutex::new(script.to_vec())),
        log: Log::default(),
        started: Instant::now(),
    };
    let link = Arc::new(Link::new(server.clone(), Login::new(&config.aprsis)));
    let kept = link.clone();
    tokio::spawn(async move { kept.keep_up().await });
    (server, link)
}

async fn send(link: &Link<Server>, line: &str) -> bool {
    let packet = Packet { line: line.into(), deadline: Instant::now() + Duration::from_secs(10) };
    link.send(&[packet]).await == Reply::Settled(vec![Verdict::Delivered])
}

#[tokio::test(start_paused = true)]
async fn it_waits_for_the_banner_and_the_verdict_then_keeps_alive_until_silence() {
    let (server, link) = start(&[BANNER, "# logresp Q0GW-10 veri", "fied, server T2TEST\r\n"]);
    assert!(send(&link, "packet").await);
    sleep(Duration::from_secs(65)).await;
    let login = format!("user Q0GW-10 pass 25989 vers skyrelay {}\r\n", env!("CARGO_PKG_VERSION"));
    let expected = [(0, "dial"), (1, &login), (3, "packet\r\n"), (33, "#"), (63, "reset")]
        .map(|(second, event)| (second, event.to_owned()));
    assert_eq!(server.log.lock().unwrap()[..5], expected);
    assert!(link.fault().unwrap().contains("silent"));
}

#[tokio::test(start_paused = true)]
async fn a_bad_login_is_reported_gates_nothing_and_is_retried_rarely() {
    for (answer, words) in [
        ("# logresp Q0GW-10 unverified, server T2TEST\r\n", "passcode"),
        ("# Login by user not allowed\r\n", "not allowed"),
    ] {
        let (server, link) = start(&[BANNER, answer]);
        assert!(!send(&link, "packet").await);
        sleep(Duration::from_secs(600)).await;
        assert!(link.fault().unwrap().contains(words));
        assert_eq!(
            (server.times_of("dial"), server.times_of("packet")),
            (vec![0, 302, 604], vec![])
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_server_gets_no_passcode() {
    let (server, link) = start(&["# Server full\r\n"]);
    sleep(Duration::from_secs(30)).await;
    assert!(link.fault().unwrap().contains("Server full") && server.times_of("user").is_empty());
    assert!(server.times_of("dial").len() >= 3);
}

#[tokio::test(start_paused = true)]
async fn nothing_heard_in_a_day_long_outage_is_sent_late() {
    let (server, link) = start(&[]);
    for _ in 0..1440 {
        assert!(!send(&link, "stale").await);
        sleep(Duration::from_secs(50)).await;
    }
    let dials = server.times_of("dial");
    assert!(
        dials[1] == 5
            && dials[10..].windows(2).all(|pair| (239..=301).contains(&(pair[1] - pair[0])))
    );

    *server.script.lock().unwrap() =
        [BANNER, VERIFIED].into_iter().chain(["# keepalive\r\n"; 1000]).collect();
    sleep(LONGEST_WAIT + LOGIN_TIMEOUT).await;
    assert!(send(&link, "fresh").await && link.fault().is_none());
    assert!(server.times_of("stale").is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_packet_that_is_written_into_a_dead_link_is_neither_delivered_nor_sent_again() {
    let (server, link) = start(&[BANNER, VERIFIED]);
    assert!(send(&link, "packet").await);
    assert!(!send(&link, "into the void").await);
    sleep(LONGEST_WAIT).await;
    assert_eq!(server.times_of("into the void").len(), 1);
}
