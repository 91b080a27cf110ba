//! Real servers for the tests. Not part of the product.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// Says aloud that a test is skipped. With `CI=true` that is a failure.
pub fn skip(reason: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "cannot skip in CI: {reason}");
    // Written directly, since the test harness hides what `eprintln!` prints.
    let _ = writeln!(std::io::stderr(), "SKIPPED: {reason}");
}

/// A nats-server with JetStream on a free loopback port. It is killed when dropped.
pub struct NatsServer {
    child: Child,
    store: TempDir,
    port: u16,
    extra_args: Vec<String>,
}

impl NatsServer {
    /// Starts the `nats-server` on the `PATH`, or skips the test if there is none.
    pub fn start() -> Option<Self> {
        Self::start_with(&[])
    }

    /// The same, with more command-line arguments.
    pub fn start_with(extra_args: &[&str]) -> Option<Self> {
        let store = TempDir::new().unwrap();
        let extra_args: Vec<_> = extra_args.iter().map(|arg| arg.to_string()).collect();
        match launch(&store, "-1", &extra_args) {
            Ok((child, port)) => Some(Self { child, store, port, extra_args }),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                skip("no nats-server on the PATH; tests/run installs one");
                None
            }
            Err(error) => panic!("nats-server did not start: {error}"),
        }
    }

    /// Where it listens.
    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    /// Kills it, keeping its store.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Sends it a signal, such as `STOP` or `CONT`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Starts it again on the same port and store.
    pub fn restart(&mut self) {
        self.kill();
        self.child = launch(&self.store, &self.port.to_string(), &self.extra_args).unwrap().0;
    }
}

impl Drop for NatsServer {
    fn drop(&mut self) {
        self.kill();
    }
}

fn launch(store: &TempDir, port: &str, extra_args: &[String]) -> std::io::Result<(Child, u16)> {
    let ports_dir = TempDir::new()?;
    let mut child = Command::new("nats-server")
        .args(["--addr", "127.0.0.1", "--port", port, "--jetstream", "--store_dir"])
        .arg(store.path())
        .arg("--ports_file_dir")
        .arg(ports_dir.path())
        .args(extra_args)
        .stderr(Stdio::null())
        .spawn()?;
    let deadline = Instant::now() + Duration::from_secs(60);
    while Instant::now() < deadline && child.try_wait()?.is_none() {
        let mut files = std::fs::read_dir(&ports_dir)?.flatten();
        if let Some(port) = files.find_map(|file| listening_port(file.path())) {
            return Ok((child, port));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    child.kill()?;
    Err(std::io::Error::other(format!("it never listened, and ended with {}", child.wait()?)))
}

fn listening_port(ports_file: PathBuf) -> Option<u16> {
    let ports: serde_json::Value = serde_json::from_slice(&std::fs::read(ports_file).ok()?).ok()?;
    ports["nats"][0].as_str()?.rsplit(':').next()?.parse().ok()
}
