//! A day of the simulated sky through the whole station, as fast as it will go.

use std::io::Write;
use std::process::Command;

use jiff::{SignedDuration, Timestamp};
use num_complex::Complex32;
use skyrelay_actor::Clock;
use skyrelay_recording::SampleFormat;
use skyrelay_sandbox::{PASS_PERIOD_S, SATELLITE_CENTRE_HZ, Services, Sky};

use crate::running::{Running, disk_mb};
use crate::{is_wanted, setting};

/// Each one's job, rate and centre.
const RECEIVERS: [(&str, f64, f64); 4] = [
    ("sonde", 48e3, 402.31e6),
    ("aprs", 48e3, 144.81e6),
    ("wspr", 12e3, 14.1e6),
    ("satellite", 60e3, SATELLITE_CENTRE_HZ + 30e3),
];

fn receivers() -> impl Iterator<Item = (&'static str, f64, f64)> {
    RECEIVERS.into_iter().filter(|(job, ..)| is_wanted(job))
}

/// The limits on the disk are low, so that they are met within hours.
fn config(sandbox: &Services, start: Timestamp) -> String {
    let receivers = receivers().map(|(job, rate_hz, centre_hz)| {
        format!(
            "{{ name = '{job}', jobs = ['{job}'], source = 'file:{job}.cs16', sample_rate = {rate_hz}, frequency = {centre_hz}, start_time = '{start}' }}"
        )
    });
    format!(
        "station = {{ callsign = 'Q0GW', latitude = 46.0, longitude = 16.3, altitude = 120 }}
        receiver = [{}]
        sondehub = {{ enabled = true, url = '{}', interval = 1 }}
        aprsis = {{ enabled = true, url = '{}', passcode = 25989 }}
        wsprnet = {{ enabled = true, url = '{}' }}
        leosatdata = {{ enabled = true, url = '{}', api_key = 'sandbox-key' }}
        satellites = {{ orbits = '{}', disk_budget = '5 MB' }}
        dashboard = {{ listen = '127.0.0.1:0', history_limit = '5 MB' }}",
        Vec::from_iter(receivers).join(", "),
        sandbox.sondehub.url(),
        sandbox.aprsis.url("tcp"),
        sandbox.wsprnet.url(),
        sandbox.leosatdata.url(),
        sandbox.leosatdata.orbits_url(),
    )
}

pub fn day() {
    let (runtime, folder) = (tokio::runtime::Runtime::new().unwrap(), tempfile::tempdir().unwrap());
    let sandbox = runtime.block_on(Services::start()).unwrap();
    let hours = setting("SKYRELAY_HOURS", 24.0) as i64;
    let now_s = Timestamp::now().as_second();
    let start = Timestamp::from_second(now_s - now_s % PASS_PERIOD_S).unwrap();
    // SondeHub takes what is a day old, and nothing from the future.
    let clock =
        runtime.block_on(async { Clock::starting_at(start + SignedDuration::from_hours(hours)) });
    sandbox.sondehub.behave(|behaviour| behaviour.clock = clock);
    std::fs::write(folder.path().join("station.toml"), config(&sandbox, start)).unwrap();
    let pipes =
        Vec::from_iter(receivers().map(|(job, ..)| folder.path().join(format!("{job}.cs16"))));
    assert!(Command::new("mkfifo").args(&pipes).status().unwrap().success());
    let mut station = Running::start("run", folder.path());
    let mut skies = Vec::from_iter(
        receivers().map(|(_, rate_hz, centre_hz)| Sky::new(rate_hz, centre_hz, start)),
    );
    let mut pipes = Vec::from_iter(
        pipes.iter().map(|path| std::fs::File::options().write(true).open(path).unwrap()),
    );

    println!("| Hour | Memory | Open files | Threads | Disk |\n|---|---|---|---|---|");
    let (mut samples, mut bytes) = (Vec::new(), Vec::new());
    for second in 1..=hours * 3600 {
        for ((sky, pipe), (_, rate_hz, _)) in skies.iter_mut().zip(&mut pipes).zip(receivers()) {
            samples.resize(rate_hz as usize, Complex32::ZERO);
            sky.render(&mut samples);
            bytes.clear();
            SampleFormat::Cs16.encode(&samples, &mut bytes);
            pipe.write_all(&bytes).unwrap();
        }
        if second % (2 * 3600) == 0 {
            let (memory_mb, disk_mb) =
                (station.megabytes("RssAnon"), disk_mb(&folder.path().join("data")));
            let [files, threads] = ["fd", "task"].map(|kind| station.count(kind));
            println!(
                "| {} | {memory_mb:.1} MB | {files} | {threads} | {disk_mb:.0} MB |",
                second / 3600
            );
        }
    }
    drop(pipes);
    assert!(station.0.wait().unwrap().success());
    let log = std::fs::read_to_string(folder.path().join("log")).unwrap();
    let totals = log.lines().filter_map(|line| line.split_once("queue closed "));
    totals.for_each(|(_, counts)| println!("{counts}"));
}
