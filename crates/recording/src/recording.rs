//! An open recording.

use std::fmt;
use std::io::Read;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use crate::container::{self, Stream};
use crate::error::{Fault, SET_FORMAT, SET_RATE, label};
use crate::name::Name;
use crate::sniff::{self, Stereo};
use crate::source::{Meter, Warnings};
use crate::{Content, Error, Hints, Info, Input, Progress};

const RATES_HZ: RangeInclusive<f64> = 100.0..=100e6;
const FREQUENCIES_HZ: RangeInclusive<f64> = 0.0..=300e9;
const MAX_CHANNELS: usize = 64;
/// The most that one call takes from the file, however much is asked for.
const MAX_READ_BYTES: usize = 64 << 20;

/// A file or pipe of samples, read once from start to end.
pub struct Recording {
    path: PathBuf,
    info: Info,
    stream: Stream,
    channel: usize,
    meter: Meter,
    warnings: Warnings,
    scratch: Vec<u8>,
}

impl Recording {
    /// Opens a file, a named pipe or, for `-`, standard input, and checks that it holds samples.
    ///
    /// On a pipe this blocks until the first samples have come.
    pub fn open(path: impl AsRef<Path>, hints: &Hints) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::inspect(path, hints).map_err(|fault| Error::new(path, fault))
    }

    fn inspect(path: &Path, hints: &Hints) -> Result<Self, Fault> {
        let warnings = Warnings::default();
        let name = Name::parse(path);
        let (mut stream, meter) = container::open(path, &name, hints, &warnings)?;
        check_samples(&mut stream)?;

        let rate_hz = check_rate(hints.rate_hz.or(stream.claims.rate_hz).or(name.claims.rate_hz))?;
        if let Some(hz) = hints.frequency_hz.filter(|hz| !FREQUENCIES_HZ.contains(hz)) {
            return Err(Fault::new(
                format!("a frequency of {hz} Hz is not between 0 and 300 GHz"),
                "Correct `--frequency` (`frequency` in the config)",
            ));
        }
        let claimed_hz = [stream.claims.frequency_hz, name.claims.frequency_hz]
            .into_iter()
            .flatten()
            .find(|hz| *hz > 0.0 && FREQUENCIES_HZ.contains(hz));

        let content = decide_content(&mut stream, &name, hints, &warnings)?;
        let channel = hints.channel.unwrap_or(0);
        if channel >= stream.channels {
            return Err(Fault::new(
                format!(
                    "it has no channel {}, only {}",
                    channel.saturating_add(1),
                    stream.channels
                ),
                "Choose a channel that it has",
            ));
        }
        let info = Info {
            content,
            input: hints.input.or((content == Content::Iq).then_some(Input::Iq)),
            format: stream.encoding.iq_format(),
            rate_hz,
            frequency_hz: hints.frequency_hz.or(claimed_hz),
            start: stream.claims.start.or(name.claims.start),
        };
        let (path, scratch) = (path.into(), Vec::new());
        Ok(Self { path, info, stream, channel, meter, warnings, scratch })
    }

    /// What the recording is.
    pub fn info(&self) -> &Info {
        &self.info
    }

    /// How much of the file has been read.
    pub fn progress(&self) -> Progress {
        self.meter.progress()
    }

    /// The warnings since the last call, each naming the file. Ask after opening and at the end.
    pub fn take_warnings(&mut self) -> Vec<String> {
        let named = |text| format!("{}: {text}", label(&self.path));
        self.warnings.take().into_iter().map(named).collect()
    }

    /// Appends up to `max_samples` of IQ, in [`Info::format`], and returns how many; 0 is the end.
    ///
    /// It waits for them all, unless the file ends or they would take over 64 MiB.
    pub fn read_iq(&mut self, bytes: &mut Vec<u8>, max_samples: usize) -> Result<usize, Error> {
        if self.info.content != Content::Iq {
            let fix = "Give an IQ recording, or decode this one with `--input fm-audio` or `--input ssb-audio`";
            return Err(Error::new(&self.path, Fault::new("it is audio, not IQ", fix)));
        }
        let encoding = self.stream.encoding;
        if self.stream.channels == 2 && encoding == self.info.format.into() {
            return self.read_frames(bytes, max_samples);
        }
        self.convert_frames(max_samples, |frame| {
            encoding.push_iq_part(frame, bytes);
            encoding.push_iq_part(&frame[encoding.bytes()..], bytes);
        })
    }

    /// Like [`read_iq`](Self::read_iq), for one channel of audio with full scale at 1.0.
    pub fn read_audio(
        &mut self,
        samples: &mut Vec<f32>,
        max_samples: usize,
    ) -> Result<usize, Error> {
        if self.info.content != Content::Audio {
            let fault = Fault::new("it is IQ, not audio", "Decode it with `--input iq`");
            return Err(Error::new(&self.path, fault));
        }
        let encoding = self.stream.encoding;
        // The usual kind of audio gets a loop that vectorises.
        if self.stream.channels == 1 && encoding == crate::SampleFormat::Cs16.into() {
            let mut bytes = std::mem::take(&mut self.scratch);
            bytes.clear();
            let count = self.read_frames(&mut bytes, max_samples)?;
            let values = bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair));
            samples.extend(values.map(|value| f32::from(value) / 32768.0));
            self.scratch = bytes;
            return Ok(count);
        }
        let offset = self.channel * encoding.bytes();
        self.convert_frames(max_samples, |frame| samples.push(encoding.value(&frame[offset..])))
    }

    fn convert_frames(
        &mut self,
        max_frames: usize,
        each: impl FnMut(&[u8]),
    ) -> Result<usize, Error> {
        let mut frames = std::mem::take(&mut self.scratch);
        frames.clear();
        let count = self.read_frames(&mut frames, max_frames)?;
        frames.chunks_exact(self.stream.frame_bytes()).for_each(each);
        self.scratch = frames;
        Ok(count)
    }

    /// Appends whole frames (one value of every channel) as the file stores them.
    fn read_frames(&mut self, out: &mut Vec<u8>, max_frames: usize) -> Result<usize, Error> {
        let frame_bytes = self.stream.frame_bytes();
        let wanted = max_frames.min(MAX_READ_BYTES / frame_bytes) * frame_bytes;
        let start = out.len();
        out.reserve(wanted);
        let result = (&mut self.stream.samples).take(wanted as u64).read_to_end(out);
        let count = (out.len() - start) / frame_bytes;
        out.truncate(start + count * frame_bytes);
        if result.map_err(|error| Error::new(&self.path, error.into()))? % frame_bytes != 0 {
            self.warnings.cut_off();
        }
        Ok(count)
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording")
            .field("path", &self.path)
            .field("info", &self.info)
            .finish_non_exhaustive()
    }
}

fn check_samples(stream: &mut Stream) -> Result<(), Fault> {
    if !(1..=MAX_CHANNELS).contains(&stream.channels) {
        return Err(Fault::damaged(format!(
            "its header gives {} channels, and 1 to {MAX_CHANNELS} can be read",
            stream.channels
        )));
    }
    let frame_bytes = stream.frame_bytes();
    let head = stream.samples.peek(sniff::HEAD_BYTES)?;
    if head.len() < frame_bytes {
        return Err(Fault::new("it holds no samples", "Copy or record it again"));
    }
    if stream.encoding.is_float() && sniff::floats_are_garbage(head, stream.encoding) {
        return Err(Fault::new(
            "its bytes are not floating-point samples",
            format!(
                "It is damaged or in another format; for a raw file, give the right {SET_FORMAT}"
            ),
        ));
    }
    Ok(())
}

fn check_rate(rate_hz: Option<f64>) -> Result<f64, Fault> {
    match rate_hz {
        Some(rate_hz) if RATES_HZ.contains(&rate_hz) => Ok(rate_hz),
        Some(rate_hz) => Err(Fault::new(
            format!("a sample rate of {rate_hz} Hz is not between 100 Hz and 100 MHz"),
            format!("Give the true rate, in samples a second, with {SET_RATE}"),
        )),
        None => Err(Fault::new("its sample rate is unknown", format!("Give it with {SET_RATE}"))),
    }
}

fn decide_content(
    stream: &mut Stream,
    name: &Name,
    hints: &Hints,
    warnings: &Warnings,
) -> Result<Content, Fault> {
    match (hints.input, stream.channels) {
        (Some(Input::Iq), 1) => {
            return Err(Fault::new(
                "it has one channel, so it is audio and not IQ",
                "Give an IQ recording, or decode this one with `--input fm-audio` or `--input ssb-audio`",
            ));
        }
        (Some(Input::Iq), channels) => {
            if channels == 2
                && stream.claims.content.is_none()
                && matches!(
                    sniff::judge_stereo(stream)?,
                    Stereo::Is(Content::Audio) | Stereo::OnlySecondChannel
                )
            {
                warnings.add("it is read as IQ, but looks like stereo audio");
            }
            return Ok(Content::Iq);
        }
        (Some(_), _) | (None, 1) => return Ok(Content::Audio),
        (None, _) => {}
    }
    let chose_channel = hints.channel.map(|_| Content::Audio);
    let declared = stream.claims.content.or(chose_channel).or(name.claims.content);
    if let Some(content) = declared.or(stream.likely_content) {
        return Ok(content);
    }
    if stream.channels > 2 {
        return Ok(Content::Audio);
    }
    match sniff::judge_stereo(stream)? {
        Stereo::Is(content) => Ok(content),
        Stereo::OnlySecondChannel => {
            warnings.add("the first channel, which is read, starts silent and the second does not");
            Ok(Content::Audio)
        }
        Stereo::Unclear => Err(Fault::new(
            "its two channels could be IQ or stereo audio",
            "Say which with `--input iq`, `--input fm-audio` or `--input ssb-audio`",
        )),
    }
}
