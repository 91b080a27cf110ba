//! Radiosonde figures.

use std::path::Path;

use serde_json::Value;
use skyrelay_sandbox::sondehub::Sondehub;

use crate::band::{Band, Frames, frames_in};
use crate::curve::Curves;
use crate::sondes::decoders::{RS41_CHAIN, RS41_PEERS, installed, records_in};
use crate::{Run, first_seed, signal_tool, skyrelay};

const BAND_SONDES: usize = 20;
const BAND_SECONDS: u16 = 15;
const BAND_EBN0_DB: f64 = 16.0;

fn write(band: &Band, path: &Path) -> Frames {
    let Band { rate_hz, sondes, seconds, ebn0_db, seed } = band;
    let args = format!(
        "--rate {rate_hz} --sondes {sondes} --seconds {seconds} --ebn0 {ebn0_db} --seed {seed}"
    );
    match signal_tool("rs41_signal.py", &args) {
        Some(mut tool) => frames_in(&Run::of(tool.arg(path)).records()),
        None => band.write(path),
    }
}

/// The whole station, from a file to a SondeHub on loopback.
pub fn band() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    println!(
        "| Decoder | Sondes | Frames sent | Delivered | False | Share of a core | Memory |\n|---|---|---|---|---|---|---|"
    );
    for sondes in [BAND_SONDES, 0] {
        let (folder, hub) =
            (tempfile::tempdir().unwrap(), runtime.block_on(Sondehub::start()).unwrap());
        let band = Band {
            rate_hz: 2.4e6,
            sondes,
            seconds: BAND_SECONDS,
            ebn0_db: BAND_EBN0_DB,
            seed: first_seed(),
        };
        let sent = write(&band, &folder.path().join("band.cu8"));
        let config = format!(
            "station = {{ callsign = 'Q0GW', latitude = 46.0, longitude = 16.3 }}\n\
             receiver = [{{ source = 'file:band.cu8', sample_rate = 2400000, frequency = 403000000 }}]\n\
             sondehub = {{ enabled = true, url = '{}' }}",
            hub.url()
        );
        std::fs::write(folder.path().join("station.toml"), config).unwrap();
        let station =
            || Run::of(skyrelay("run --config station.toml --data-dir .").current_dir(&folder));
        station();
        let delivered = frames_in(&hub.received());
        let (real, median) = (delivered.intersection(&sent).count(), Run::median(station));
        let share_percent = 100.0 * median.processor_s / f64::from(band.seconds);
        println!(
            "| skyrelay | {sondes} | {} | {real} | {} | {share_percent:.1} % | {:.0} MB |",
            sent.len(),
            delivered.len() - real,
            median.peak_mb
        );
    }
    if !installed(&[RS41_CHAIN]).is_empty() {
        chain_on_channels();
    }
}

/// radiosonde_auto_rx's chain on as many sondes, each already found and cut out at 48 kS/s.
fn chain_on_channels() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("channel.cs16");
    let (mut total, mut real, mut wrong, mut processor_s) = (0, 0, 0, 0.0);
    for seed in (first_seed()..).take(BAND_SONDES) {
        let (seconds, ebn0_db) = (BAND_SECONDS, BAND_EBN0_DB);
        let sent = write(&Band { rate_hz: 48e3, sondes: 1, seconds, ebn0_db, seed }, &file);
        let run = Run::median(|| RS41_CHAIN.run(&file));
        let (placed, unsent) = score(&sent, &records_in(&run));
        (total, real, wrong) = (total + sent.len(), real + placed, wrong + unsent);
        processor_s += run.processor_s;
    }
    let (name, share_percent) = (RS41_CHAIN.name, 100.0 * processor_s / f64::from(BAND_SECONDS));
    println!("| {name} | {BAND_SONDES} | {total} | {real} | {wrong} | {share_percent:.1} % | |");
}

/// How many of the frames sent were read with a position, and how many records are of no such frame.
fn score(sent: &Frames, records: &[Value]) -> (usize, usize) {
    let name = |record: &Value| {
        // The peers call the serial `id`.
        let serial = record["serial"].as_str().or(record["id"].as_str()).unwrap();
        (serial.to_owned(), record["frame"].as_u64().unwrap())
    };
    let placed = Frames::from_iter(records.iter().filter(|it| it["lat"].is_number()).map(name));
    let unsent = records.iter().filter(|record| !sent.contains(&name(record)));
    (placed.intersection(sent).count(), unsent.count())
}

/// One sonde at 48 kS/s, as it gets weaker.
pub fn sensitivity() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("weak.cs16");
    let (mut curves, mut wrong) = (Curves::new("RS41", "Eb/N0, dB", "Positions, of 180"), 0);
    for ebn0_db in [11.0, 10.0, 9.0, 8.0, 7.5, 7.0, 6.5, 6.0, 5.5] {
        for seed in (first_seed()..).take(3) {
            let sent = write(&Band { rate_hz: 48e3, sondes: 1, seconds: 60, ebn0_db, seed }, &file);
            let ours = Run::of(skyrelay("decode --mode rs41 --rate 48000 --json").arg(&file));
            let (placed, unsent) = score(&sent, &ours.records());
            curves.add("skyrelay", ebn0_db, placed as f64);
            wrong += unsent;
            for peer in installed(RS41_PEERS) {
                curves.add(
                    peer.name,
                    ebn0_db,
                    score(&sent, &records_in(&peer.run(&file))).0 as f64,
                );
            }
        }
    }
    curves.publish("sonde-rs41");
    println!("False frames of ours: {wrong}.");
}
