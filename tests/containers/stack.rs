//! One copy of the compose project, under a name and on ports of its own.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use serde_json::Value;
use skyrelay_bus::Bus;
use skyrelay_http::{Client, Request, Timeouts};
use skyrelay_messages::{CommandReply, RetryCommand, subject};
use tempfile::TempDir;
use tokio::sync::{Mutex, MutexGuard};
use tokio::time::{Instant, sleep};

use crate::images;

pub const DESTINATIONS: [&str; 4] = ["sondehub", "aprsis", "wsprnet", "leosatdata"];
const FILES: [&str; 6] = [
    "docker-compose.yml",
    ".dockerignore",
    "deploy/Dockerfile",
    "deploy/compose.login.yml",
    "deploy/nats.conf",
    "deploy/config/demo.toml",
];
/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(180);

/// Whether the images are made. One stack at a time is enough for a small machine.
static TURN: Mutex<bool> = Mutex::const_new(false);

/// What it wrote to both streams, as an error if it failed.
async fn output(command: Command) -> Result<String, String> {
    let output =
        tokio::process::Command::from(command).output().await.map_err(|it| it.to_string())?;
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    if output.status.success() { Ok(text) } else { Err(text) }
}

pub async fn docker(args: &[&str]) -> Result<String, String> {
    let mut command = Command::new("docker");
    command.args(args);
    output(command).await
}

pub async fn until(what: &str, mut is_so: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !is_so().await {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        sleep(Duration::from_secs(1)).await;
    }
}

/// Null if there is no answer.
pub async fn http(method: &str, port: u16, path: &str) -> Value {
    let mut request = Request::default();
    *request.method_mut() = method.parse().unwrap();
    *request.uri_mut() = format!("http://127.0.0.1:{port}{path}").parse().unwrap();
    let patience = Duration::from_secs(10);
    let answer = Client::new(Timeouts { connect: patience, answer: patience }).send(request).await;
    answer.ok().and_then(|it| serde_json::from_slice(it.body()).ok()).unwrap_or_default()
}

#[derive(Clone, Debug, PartialEq)]
pub struct Container {
    pub id: String,
    pub service: String,
}

impl Container {
    pub async fn inspect(&self) -> Value {
        serde_json::from_str::<Value>(&docker(&["inspect", &self.id]).await.unwrap()).unwrap()[0]
            .take()
    }
}

pub struct Stack {
    pub name: String,
    pub sandbox_port: u16,
    dashboard_port: u16,
    nats_port: u16,
    folder: TempDir,
    compose: &'static [&'static str],
    password: Option<String>,
    _turn: MutexGuard<'static, bool>,
}

impl Stack {
    /// Skips the test if something is missing.
    pub async fn prepare() -> Option<Self> {
        let compose: &[&str] = match docker(&["compose", "version"]).await {
            Ok(_) => &["docker", "compose"],
            Err(_) => &["docker-compose"],
        };
        let has_docker = docker(&["info"]).await.is_ok() && images::on_path(compose[0]).is_some();
        let Some(nats_server) = images::on_path("nats-server").filter(|_| has_docker) else {
            skyrelay_testkit::skip("the containers need a running Docker, Compose and nats-server");
            return None;
        };
        let mut turn = TURN.lock().await;
        if !*turn {
            images::make(&nats_server).await;
            *turn = true;
        }
        let folder = TempDir::new().unwrap();
        fs::create_dir_all(folder.path().join("deploy/config")).unwrap();
        for file in FILES {
            let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(file);
            fs::copy(source, folder.path().join(file)).unwrap();
        }
        let [sandbox_port, dashboard_port, nats_port] = [(); 3]
            .map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap())
            .map(|listener| listener.local_addr().unwrap().port());
        let name = format!("skyrelaytest{:08x}", fastrand::u32(..));
        Some(Self {
            name,
            sandbox_port,
            dashboard_port,
            nats_port,
            folder,
            compose,
            password: None,
            _turn: turn,
        })
    }

    pub fn require_login(&mut self) {
        let password = format!("p{:x}", fastrand::u64(..));
        let secrets = format!("STATION_PASSWORD={password}\nREADER_PASSWORD=r{password}\n");
        fs::write(self.folder.path().join(".env"), secrets).unwrap();
        self.password = Some(password);
    }

    /// Writes the station's own config, given the demo's.
    pub fn configure(&self, change: impl FnOnce(String) -> String) {
        let folder = self.folder.path().join("deploy/config");
        let demo = fs::read_to_string(folder.join("demo.toml")).unwrap();
        fs::write(folder.join("station.toml"), change(demo)).unwrap();
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(self.compose[0]);
        command.args(&self.compose[1..]).args(["-p", &self.name, "-f", FILES[0]]);
        if self.password.is_some() {
            command.args(["-f", "deploy/compose.login.yml"]);
        }
        let ports = [
            ("SANDBOX_PORT", self.sandbox_port),
            ("DASHBOARD_PORT", self.dashboard_port),
            ("NATS_PORT", self.nats_port),
        ];
        command.envs(ports.map(|(name, port)| (name, port.to_string()))).envs(images::ARGUMENTS);
        command.env("SKYRELAY_LOG", "frames=debug").env_remove("PYTHONPATH");
        command.args(args).current_dir(&self.folder);
        command
    }

    pub async fn compose(&self, args: &[&str]) {
        output(self.command(args)).await.unwrap_or_else(|text| panic!("compose {args:?}: {text}"));
    }

    /// The compose file as Compose reads it when no base image is named. Nothing is built.
    pub async fn plain_config(&self) -> String {
        let mut command = self.command(&["config"]);
        for (name, _) in images::ARGUMENTS {
            command.env_remove(name);
        }
        output(command).await.unwrap()
    }

    pub async fn up(&self, flags: &[&str]) {
        self.compose(&[&["up", "--detach"], flags].concat()).await;
    }

    async fn list(&self, format: &str) -> String {
        let filter = format!("label=com.docker.compose.project={}", self.name);
        docker(&["ps", "--all", "--filter", &filter, "--format", format]).await.unwrap()
    }

    /// In the order of their services' names.
    pub async fn containers(&self) -> Vec<Container> {
        let listing = self.list(r#"{{.Label "com.docker.compose.service"}} {{.Names}}"#).await;
        let mut pairs = Vec::from_iter(listing.lines().filter_map(|line| line.split_once(' ')));
        pairs.sort_unstable();
        pairs
            .iter()
            .map(|&(service, id)| Container { id: id.into(), service: service.into() })
            .collect()
    }

    pub async fn container(&self, service: &str) -> Container {
        self.containers().await.into_iter().find(|it| it.service == service).unwrap()
    }

    pub async fn becomes_healthy(&self) {
        until("all are healthy", async || {
            self.list("{{.Status}}").await.lines().all(|status| status.ends_with("(healthy)"))
        })
        .await;
    }

    /// The uploaders' counts, from the dashboard.
    pub async fn uploads(&self) -> Value {
        http("GET", self.dashboard_port, "/api/v1/uploads").await
    }

    /// The stand-ins' counts.
    pub async fn arrived(&self) -> Value {
        http("GET", self.sandbox_port, "/").await
    }

    pub async fn delivers_everywhere(&self) {
        until("all four services have a delivery", async || {
            let (uploads, arrived) = (self.uploads().await, self.arrived().await);
            let counts = DESTINATIONS.map(|name| [&uploads[name]["delivered"], &arrived[name]]);
            counts.as_flattened().iter().all(|count| count.as_u64() > Some(0))
        })
        .await;
    }

    pub fn nats_address(&self) -> String {
        format!("127.0.0.1:{}", self.nats_port)
    }

    pub fn login(&self) -> (String, String) {
        ("station".into(), self.password.clone().unwrap())
    }

    /// Spares the test the waits after an outage, which grow to minutes.
    pub async fn retry_uploads(&self) {
        let url = format!("nats://station:{}@{}", self.login().1, self.nats_address());
        let bus = Bus::nats(&url, "skyrelay").await.unwrap();
        for name in DESTINATIONS {
            let (subject, patience) = (subject::retry(name), Duration::from_secs(1));
            let _ = bus.request::<CommandReply>(&subject, &RetryCommand {}, patience).await;
        }
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for args in [&["logs", "--no-color", "--tail", "60"][..], &["ps"]] {
                let output = self.command(args).output().unwrap();
                eprintln!("{}", String::from_utf8_lossy(&output.stdout));
            }
        }
        let _ = self.command(&["down", "--volumes", "--rmi", "local", "--timeout", "0"]).output();
    }
}
