//! Measures the figures in `docs/performance.md`: `cargo bench --bench figures [-- FILTER [--exact]]`.
//!
//! Signals come from our own modulators, or from the independent generators in the folder that
//! `SKYRELAY_SIGNAL_TOOLS` names.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod aprs;
mod backlog;
#[allow(dead_code, reason = "only the tests use its fleets")]
#[path = "../station/band.rs"]
mod band;
#[path = "../station/browser.rs"]
mod browser;
mod curve;
mod dashboard;
#[path = "../station/downlink.rs"]
mod downlink;
mod false_frames;
mod impair;
mod link;
mod off_air;
mod rs41;
mod running;
mod satellite;
mod scale;
mod soak;
mod sondes;
mod wspr;

use std::io::{Read, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;
use wait4::Wait4;

/// What a finished program printed and used.
struct Run {
    out: String,
    processor_s: f64,
    peak_mb: f64,
}

impl Run {
    fn of(command: &mut Command) -> Self {
        Self::fed(command, |_| {})
    }

    /// `feed` writes the program's standard input.
    #[allow(clippy::zombie_processes, reason = "wait4 reaps it")]
    fn fed(command: &mut Command, feed: impl FnOnce(&mut dyn Write)) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        let (mut stdout, mut out) = (child.stdout.take().unwrap(), Vec::new());
        std::thread::scope(|scope| {
            scope.spawn(|| stdout.read_to_end(&mut out).unwrap());
            feed(&mut child.stdin.take().unwrap());
        });
        let ended = child.wait4().unwrap();
        assert!(ended.status.success(), "{command:?} failed");
        Self {
            out: String::from_utf8_lossy(&out).into_owned(),
            processor_s: (ended.rusage.utime + ended.rusage.stime).as_secs_f64(),
            peak_mb: ended.rusage.maxrss as f64 / 1e6,
        }
    }

    /// Of five runs, the one with the middle processor time.
    fn median(run: impl Fn() -> Self) -> Self {
        Self::middle((0..5).map(|_| run()).collect())
    }

    fn middle(mut runs: Vec<Self>) -> Self {
        runs.sort_by(|a, b| a.processor_s.total_cmp(&b.processor_s));
        runs.swap_remove(runs.len() / 2)
    }

    fn records(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

fn skyrelay(args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_skyrelay"));
    command.args(args.split_whitespace());
    command
}

fn is_installed(program: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .any(|folder| folder.join(program).exists())
}

fn signal_tool(name: &str, args: &str) -> Option<Command> {
    let mut command = Command::new("python3");
    command
        .arg(PathBuf::from(std::env::var_os("SKYRELAY_SIGNAL_TOOLS")?).join(name))
        .args(args.split_whitespace());
    Some(command)
}

/// The number in an environment variable, if it is set.
fn setting(name: &str, default: f64) -> f64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

/// Whether `SKYRELAY_MODES` names the mode, or how it begins.
fn is_wanted(mode: &str) -> bool {
    std::env::var("SKYRELAY_MODES")
        .map_or(true, |modes| modes.split(',').any(|it| mode.starts_with(it)))
}

/// Moves by `SKYRELAY_SEED`, so that tuning can use other signals than the figures do.
fn first_seed() -> u64 {
    setting("SKYRELAY_SEED", 101.0) as u64
}

fn main() {
    let filter = std::env::args().skip(1).find(|arg| !arg.starts_with('-')).unwrap_or_default();
    let usual: &[(&str, fn())] = &[
        ("rs41-band", rs41::band),
        ("rs41-sensitivity", rs41::sensitivity),
        ("sonde-fields", sondes::fields),
        ("sonde-sensitivity", sondes::sensitivity),
        ("sonde-threshold", sondes::threshold),
        ("sonde-search", sondes::search),
        ("sonde-impairments", sondes::impairments),
        ("sonde-off-air", sondes::recordings),
        ("aprs", aprs::rising_noise),
        ("aprs-impairments", aprs::impairments),
        ("wspr", wspr::sensitivity),
        ("wspr-impairments", wspr::impairments),
        ("satellite", satellite::passes),
        ("satellite-sensitivity", satellite::sensitivity),
        ("off-air", off_air::with_noise),
        ("dashboard", dashboard::load),
        ("receivers", scale::receivers),
    ];
    // These take many minutes, so they run only when the filter is their whole name.
    let long: &[(&str, fn())] = &[
        ("false-in-noise", false_frames::in_noise),
        ("false-at-threshold", false_frames::at_threshold),
        ("sonde-noise", sondes::noise),
        ("soak", soak::day),
        ("backlog", backlog::million),
    ];
    let usual = usual.iter().filter(|(name, _)| name.contains(&filter));
    let is_exact = std::env::args().any(|arg| arg == "--exact");
    let usual = usual.filter(|(name, _)| !is_exact || *name == filter);
    for (name, measure) in usual.chain(long.iter().filter(|(name, _)| *name == filter)) {
        println!("\n## {name}\n");
        measure();
    }
}
