//! `record`: a receiver's IQ into a SigMF recording.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use jiff::Timestamp;
use skyrelay_actor::{Clock, Stop};
use skyrelay_bus::Bus;
use skyrelay_messages::{IqChunk, subject};
use skyrelay_recording::{Capture, SampleFormat, sigmf_metadata};
use tokio::time::timeout;

use crate::cli::{RunArgs, positive, radio_frequency};
use crate::remote::{Feed, Remote};
use crate::signals::Signals;

const PATIENCE: Duration = Duration::from_secs(15);
const MAX_CAPTURES: usize = 10_000;

#[derive(Args)]
pub struct RecordArgs {
    /// Where to write; .sigmf-data and .sigmf-meta are added
    name: PathBuf,
    /// Which receiver [default: the first]
    #[arg(long, value_name = "NAME")]
    receiver: Option<String>,
    /// Its centre, such as 403MHz, if the station is not running [default: from the config]
    #[arg(long, value_name = "HZ", value_parser = radio_frequency)]
    frequency: Option<f64>,
    /// How long to record; Ctrl-C ends it sooner. At 2.4 MS/s a minute takes 288 MB
    #[arg(long, value_name = "N", default_value = "60", value_parser = positive)]
    seconds: f64,
    #[command(flatten)]
    station: RunArgs,
}

struct Progress {
    format: SampleFormat,
    rate_hz: f64,
    samples: u64,
    captures: Vec<Capture>,
}

/// The receiver that the user names, or else the first.
fn chosen<'a, T>(
    args: &RecordArgs,
    all: impl Iterator<Item = &'a T> + Clone,
    name: fn(&T) -> &String,
) -> Result<&'a T> {
    let is_wanted =
        |it: &&T| args.receiver.as_ref().is_none_or(|wanted| wanted.eq_ignore_ascii_case(name(it)));
    let names = || Vec::from_iter(all.clone().map(|it| name(it).as_str())).join(", ");
    all.clone()
        .find(is_wanted)
        .with_context(|| format!("there is no such receiver among [{}]", names()))
}

pub async fn run(args: RecordArgs) -> Result<()> {
    let _metrics = skyrelay_actor::metrics::Metrics::install();
    let config = args.station.config.load()?;
    let (mut signals, stop, bus) = (Signals::listen()?, Stop::new(), Bus::in_process());
    let (remote, receiver_name, own_receiver) = match Remote::find(&args.station, &config).await? {
        Some(remote) => {
            ensure!(
                args.frequency.is_none(),
                "the station is running and tunes this receiver; stop it, or leave out --frequency"
            );
            let statuses = super::status::gather(&remote).await?.into_values();
            let names = statuses
                .filter(|it| it.service == skyrelay_sdr_capture::NAME)
                .map(|it| it.instance);
            let name = chosen(&args, Vec::from_iter(names).iter(), |name| name)?.clone();
            (remote, name, None)
        }
        None => {
            let mut receiver = chosen(&args, config.receivers.iter(), |it| &it.name)?.clone();
            receiver.frequency_hz = args.frequency.or(receiver.frequency_hz);
            ensure!(
                !receiver.is_file(),
                "`{}` is a recording already; choose another with --receiver",
                receiver.name
            );
            ensure!(receiver.frequency_hz.is_some(), "say where to listen with --frequency");
            (Remote::Bus(bus.clone()), receiver.name.clone(), Some(receiver))
        }
    };
    let mut feed = remote.listen(&subject::iq(&receiver_name)).await?;

    let name = args.name.to_string_lossy();
    let stem = [".sigmf-data", ".sigmf-meta", ".sigmf"]
        .iter()
        .find_map(|end| name.strip_suffix(end))
        .unwrap_or(&name);
    let [data_path, meta_path] =
        ["data", "meta"].map(|part| PathBuf::from(format!("{stem}.sigmf-{part}")));
    let create = |path: &Path| {
        File::create_new(path)
            .with_context(|| format!("cannot create {}; choose another name", path.display()))
    };
    let mut data = create(&data_path)?;
    let capture = own_receiver
        .map(|it| tokio::spawn(skyrelay_sdr_capture::run(it, bus, Clock::default(), stop.clone())));
    let mut progress =
        Progress { format: SampleFormat::Cu8, rate_hz: 0.0, samples: 0, captures: Vec::new() };
    let outcome = tokio::select! {
        outcome = copy(&mut feed, &mut data, args.seconds, &mut progress) => outcome,
        () = signals.next() => Ok(()),
    };
    stop.cancel();
    if let Some(capture) = capture {
        let _ = capture.await;
    }
    if progress.samples == 0 {
        return std::fs::remove_file(data_path).map_err(Into::into).and(outcome);
    }
    // What came before any trouble is still a recording.
    create(&meta_path)?.write_all(
        sigmf_metadata(progress.format, progress.rate_hz, &receiver_name, &progress.captures)
            .as_bytes(),
    )?;
    tracing::info!(
        breaks = progress.captures.len() - 1,
        "wrote {:.1} s to {}",
        progress.samples as f64 / progress.rate_hz,
        meta_path.display()
    );
    outcome
}

/// A retune or lost samples begin a new capture.
async fn copy(
    feed: &mut Feed,
    data: &mut File,
    seconds: f64,
    progress: &mut Progress,
) -> Result<()> {
    let mut expected = None;
    loop {
        let silent = |_| anyhow!("no samples are coming; `skyrelay check` may say why");
        let chunk: IqChunk = timeout(PATIENCE, feed.next()).await.map_err(silent)??;
        let format = skyrelay_decoder::sample_format(&chunk)?;
        let is_same = (format, chunk.sample_rate_hz) == (progress.format, progress.rate_hz);
        ensure!(is_same || progress.samples == 0, "the receiver's sample rate changed");
        progress.format = format;
        if expected != Some((chunk.stream_id, chunk.first_sample)) {
            ensure!(
                progress.captures.len() < MAX_CAPTURES,
                "the samples broke off {MAX_CAPTURES} times"
            );
            let start = Timestamp::from_nanosecond(chunk.time_unix_ns.into())?;
            progress.captures.push(Capture {
                first_sample: progress.samples,
                frequency_hz: chunk.centre_frequency_hz(),
                start,
            });
        }
        let wanted = ((seconds * chunk.sample_rate_hz) as u64).saturating_sub(progress.samples);
        let count = wanted.min((chunk.samples.len() / format.bytes_per_sample()) as u64);
        data.write_all(&chunk.samples[..count as usize * format.bytes_per_sample()])
            .context("cannot write the recording; free some disk space")?;
        (progress.rate_hz, progress.samples) = (chunk.sample_rate_hz, progress.samples + count);
        expected = Some((chunk.stream_id, chunk.first_sample.saturating_add(count)));
        if count == wanted {
            return Ok(());
        }
    }
}
