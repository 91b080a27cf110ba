//! `decode`: a recording in, frames out.

use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;
use skyrelay_actor::{Clock, unix_ns};
use skyrelay_decoder::{Decoder, Mode, Options, Picture, Stream};
use skyrelay_messages::{LoraSettings, Telemetry, json};
use skyrelay_recording::{Content, Hints, Input, Progress, Recording};

use crate::cli::{DecodeArgs, RecordingArgs};
use crate::files::ensure_apart;
use crate::table::Table;

/// Short, so that frames from a live pipe come out promptly.
const CHUNK_S: f64 = 0.05;
const MAX_CHUNK_SAMPLES: usize = 1 << 15;
/// A file that is done sooner shows no progress bar.
const BAR_AFTER: Duration = Duration::from_millis(500);

pub fn run(args: &DecodeArgs) -> Result<()> {
    ensure_apart(&args.recording.file, args.image.as_deref(), "--image")?;
    let mut table = Table::default();
    let mut options = Options::default();
    (options.baud, options.sync_word) = (args.baud, args.sync_word);
    options.lora =
        args.lora.spreading_factor.zip(args.lora.bandwidth).map(|(factor, bandwidth_hz)| {
            LoraSettings {
                spreading_factor: factor.into(),
                bandwidth_hz,
                coding_rate: args.lora.coding_rate.into(),
                crc: true,
                ldro: None,
                payload_bytes: args.lora.payload_bytes.map(u32::from),
            }
        });
    let mut picture = None;
    let frames = each_frame(&args.recording, args.mode, options, &mut picture, |message| {
        let lines = match args.json {
            true => format!("{}\n", json::record(message)),
            false => table.lines(message),
        };
        std::io::stdout().write_all(lines.as_bytes())
    });
    match picture {
        Some(picture) => save(args, &picture)?,
        None if args.image.is_some() && frames.is_ok() => tracing::warn!("no picture was found"),
        None => {}
    }
    tracing::info!(frames = frames?, "finished {}", args.recording.file.display());
    Ok(())
}

/// APT has no frames, so its picture is always saved, and is its one record.
fn save(args: &DecodeArgs, picture: &Picture) -> Result<()> {
    let is_apt = args.mode.name() == "apt";
    let stem =
        args.recording.file.file_stem().filter(|stem| *stem != "-").unwrap_or("input".as_ref());
    let default = is_apt.then(|| PathBuf::from(format!("{}-apt.jpg", stem.display())));
    let Some(path) = args.image.clone().or(default) else {
        tracing::info!("the frames hold a picture; --image FILE saves it");
        return Ok(());
    };
    std::fs::write(&path, &picture.jpeg).with_context(|| {
        format!("cannot write {}; choose another place with --image", path.display())
    })?;
    let [a, b] = picture.channels.each_ref().map(Option::as_deref);
    match (is_apt, args.json) {
        (false, _) => tracing::info!("saved {}", path.display()),
        (true, true) => {
            let path = path.to_string_lossy();
            let fields = [("image", Some(&*path)), ("channel_a", a), ("channel_b", b)];
            let record = json::known(fields.map(|(key, text)| (key, text.map(Value::from))));
            writeln!(std::io::stdout(), "{}", Value::from(record))?
        }
        (true, false) => {
            let [a, b] = [a, b].map(|channel| channel.unwrap_or("unknown"));
            writeln!(
                std::io::stdout(),
                "{}: channel {a} on the left, {b} on the right",
                path.display()
            )?
        }
    }
    Ok(())
}

/// Decodes the whole recording, and returns the number of frames.
pub fn each_frame(
    args: &RecordingArgs,
    mode: Mode,
    mut options: Options,
    picture: &mut Option<Picture>,
    mut take: impl FnMut(&Telemetry) -> std::io::Result<()>,
) -> Result<u64> {
    let mut hints = Hints::default();
    (hints.input, hints.format) = (args.input, args.format);
    (hints.rate_hz, hints.frequency_hz) = (args.rate, args.frequency);
    hints.channel = args.channel.map(|channel| usize::from(channel) - 1);
    let mut recording = Recording::open(&args.file, &hints)?;

    let info = recording.info().clone();
    let input =
        if info.content == Content::Iq { Input::Iq } else { info.input.unwrap_or(mode.audio()) };
    let start_unix_ns =
        info.start.map_or(mode.assumed_start_unix_ns(Clock::default().now_unix_ns()), unix_ns);
    options.offset_hz = args.offset;
    let stream = Stream::recording(info.rate_hz, info.frequency_hz, start_unix_ns);
    let mut decoder = Decoder::for_mode(mode, input, stream, &options)
        .with_context(|| args.file.display().to_string())?;

    let mut bar = Bar { started: Instant::now(), shown: None };
    let mut count = 0;
    let mut emit = |frames: Vec<Telemetry>, bar: &Bar| {
        count += frames.len() as u64;
        frames.iter().try_for_each(|frame| bar.hidden_while(|| take(frame)))
    };
    let chunk_samples = ((info.rate_hz * CHUNK_S) as usize).clamp(1, MAX_CHUNK_SAMPLES);
    let (mut bytes, mut iq, mut audio) = (Vec::new(), Vec::new(), Vec::new());
    let ending = loop {
        bytes.clear();
        iq.clear();
        audio.clear();
        let read = match input {
            Input::Iq => recording.read_iq(&mut bytes, chunk_samples),
            _ => recording.read_audio(&mut audio, chunk_samples),
        };
        for warning in recording.take_warnings() {
            bar.hidden_while(|| tracing::warn!("{warning}"));
        }
        match read {
            Ok(1..) if input == Input::Iq => {
                info.format.decode(&bytes, &mut iq);
                emit(decoder.push_iq(&iq), &bar)?;
            }
            Ok(1..) => emit(decoder.push_audio(&audio), &bar)?,
            ended => break ended,
        }
        bar.update(recording.progress());
    };
    // What came before any damage is still worth having.
    let last_frames;
    (last_frames, *picture) = decoder.finish_with_picture();
    emit(last_frames, &bar)?;
    ending?;
    Ok(count)
}

/// Drawn only on a terminal.
struct Bar {
    started: Instant,
    shown: Option<ProgressBar>,
}

impl Bar {
    fn update(&mut self, progress: Progress) {
        if self.shown.is_none() && self.started.elapsed() > BAR_AFTER {
            let (bar, template) = match progress.total_bytes {
                Some(total_bytes) => {
                    (ProgressBar::new(total_bytes), "{wide_bar} {percent:>3}%  {eta} left")
                }
                None => (ProgressBar::new_spinner(), "{spinner} {bytes} read"),
            };
            let style = ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            self.shown = Some(bar.with_style(style).with_finish(ProgressFinish::AndClear));
        }
        if let Some(bar) = &self.shown {
            bar.set_position(progress.read_bytes);
        }
    }

    fn hidden_while<T>(&self, print: impl FnOnce() -> T) -> T {
        match &self.shown {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }
}
