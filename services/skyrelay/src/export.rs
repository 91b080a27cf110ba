//! `export`: sonde logs as KML, GPX or SondeHub's JSON.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Args, ValueEnum};
use serde_json::Value;
use skyrelay_config::Config;
use skyrelay_messages::json::known;
use skyrelay_track::{Point, Track, log, read_log, sondehub_records};

use crate::cli::{ConfigArg, DataDirArg};
use crate::files::{ensure_apart, read_text};

/// A flight is about 1 MB and 8000 points.
const MAX_LOG_BYTES: u64 = 64 << 20;
const MAX_POINTS: usize = 1_000_000;

#[derive(Args)]
pub struct ExportArgs {
    /// What to write [default: from the name of --output, or else kml]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Where to write it [default: `-`, standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Only the sonde with this serial
    #[arg(long)]
    serial: Option<String>,
    #[command(flatten)]
    config: ConfigArg,
    #[command(flatten)]
    data_dir: DataDirArg,
    /// Logs, or folders of them [default: the station's own]
    logs: Vec<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Kml,
    Gpx,
    #[value(alias = "json")]
    Sondehub,
}

pub fn run(args: &ExportArgs) -> Result<()> {
    let by_name = || Format::from_str(args.output.as_ref()?.extension()?.to_str()?, true).ok();
    let format = args.format.or_else(by_name).unwrap_or(Format::Kml);
    let output = args.output.as_deref().filter(|path| *path != Path::new("-"));
    if let Some(path) = output {
        ensure!(
            !is_log(path),
            "{} would be taken for a log; choose another --output",
            path.display()
        );
    }
    args.config.files().try_for_each(|config| ensure_apart(config, output, "--output"))?;
    let tracks = tracks(args, output)?;
    let text = match format {
        Format::Kml => skyrelay_track::kml(&tracks),
        Format::Gpx => skyrelay_track::gpx(&tracks),
        Format::Sondehub => sondehub(&tracks, &args.config.load()?),
    };
    match output {
        Some(path) => {
            fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
        }
        None => Ok(std::io::stdout().write_all(text.as_bytes())?),
    }
}

fn is_log(path: &Path) -> bool {
    path.to_string_lossy().to_lowercase().ends_with(log::SUFFIX)
}

/// One sonde's logs become one track, in order of time and with no frame twice.
fn tracks(args: &ExportArgs, output: Option<&Path>) -> Result<Vec<Track>> {
    let places = match args.logs.is_empty() {
        true => vec![skyrelay_chase::log_folder(&args.data_dir.path()?)],
        false => args.logs.clone(),
    };
    let is_wanted = |track: &Track| {
        let serial = track.id.split_once('-').map_or("", |(_, serial)| serial);
        args.serial.as_ref().is_none_or(|wanted| {
            [serial, &track.id].iter().any(|name| name.eq_ignore_ascii_case(wanted))
        })
    };
    let mut flights = BTreeMap::<String, Vec<Point>>::new();
    let mut points = 0;
    for place in &places {
        ensure!(
            place.exists() || !args.logs.is_empty(),
            "there are no logs in {}; name some, or set `log = true` under [chase]",
            place.display()
        );
        for path in logs_in(place)? {
            ensure_apart(&path, output, "--output")?;
            // One empty log should not spoil a folder of years.
            let tracks = match read(&path).with_context(|| path.display().to_string()) {
                Err(error) if path != *place => {
                    tracing::warn!("left out {error:#}");
                    continue;
                }
                tracks => tracks?,
            };
            for track in tracks.into_iter().filter(is_wanted) {
                points += track.points.len();
                ensure!(
                    points <= MAX_POINTS,
                    "that is over {MAX_POINTS} frames; name fewer logs, or give --serial"
                );
                flights.entry(track.id).or_default().extend(track.points);
            }
        }
    }
    ensure!(
        points > 0,
        "no frames were found; check --serial, and that the logs end in {}",
        log::SUFFIX
    );
    let in_order = |(id, mut points): (String, Vec<Point>)| {
        points.sort_by_key(|point| (point.time, point.frame));
        points.dedup_by_key(|point| (point.time, point.frame));
        Track { id, points }
    };
    Ok(flights.into_iter().map(in_order).collect())
}

fn logs_in(place: &Path) -> Result<Vec<PathBuf>> {
    if !place.is_dir() {
        return Ok(vec![place.to_owned()]);
    }
    let entries =
        fs::read_dir(place).with_context(|| format!("cannot list {}", place.display()))?;
    let mut paths =
        Vec::from_iter(entries.flatten().map(|entry| entry.path()).filter(|path| is_log(path)));
    paths.sort();
    Ok(paths)
}

fn read(path: &Path) -> Result<Vec<Track>> {
    let reading =
        read_log(&read_text(path, MAX_LOG_BYTES, "a sonde log")?).map_err(|why| anyhow!(why))?;
    if let Some(problem) = reading.first_problem {
        tracing::warn!(
            "{}: {} line(s) left out, the first at {problem}",
            path.display(),
            reading.skipped
        );
    }
    Ok(reading.tracks)
}

/// An array with a record on each line. A log does not say when a frame was received, or where.
fn sondehub(tracks: &[Track], config: &Config) -> String {
    let uploader = known([
        ("software_name", Some("skyrelay".into())),
        ("software_version", Some(env!("CARGO_PKG_VERSION").into())),
        ("uploader_callsign", config.station.callsign.clone().map(Value::from)),
    ]);
    let records = tracks.iter().flat_map(sondehub_records);
    let lines = records
        .map(|record| Value::from_iter(uploader.clone().into_iter().chain(record)).to_string());
    format!("[\n{}\n]\n", Vec::from_iter(lines).join(",\n"))
}
