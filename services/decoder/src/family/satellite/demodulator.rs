//! The four kinds of satellite signal, behind one interface.

use anyhow::{Context, Result, ensure};
use skyrelay_apt as apt;
use skyrelay_dsp::Complex32;
use skyrelay_lora as lora;
use skyrelay_lrpt as lrpt;
use skyrelay_messages::Transmitter;
use skyrelay_observation::Picture;
use skyrelay_packet as packet;
use skyrelay_recording::Input;

pub(crate) fn modes() -> impl Iterator<Item = &'static str> {
    packet::MODES.into_iter().chain(["lora", "lrpt", "apt"])
}

/// A frame, placed in the demodulator's own input.
pub(super) struct Heard {
    /// Where it began and ended; the end is zero if unknown.
    pub samples: [u64; 2],
    pub offset_hz: Option<f64>,
    pub snr_db: Option<f32>,
    pub level_db: Option<f32>,
    pub baud: Option<f64>,
    pub header: String,
    pub bytes: Vec<u8>,
}

/// What to listen for, and where.
pub(super) enum Tuning {
    Packet(packet::Settings),
    Lora(lora::Settings),
    Lrpt(lrpt::Settings),
    Apt(apt::Settings),
}

fn lora_parameters(transmitter: &Transmitter) -> Option<lora::Parameters> {
    let (settings, byte) = (transmitter.lora?, |value: u32| value.min(255) as u8);
    let mut parameters =
        lora::Parameters::new(byte(settings.spreading_factor), settings.bandwidth_hz);
    (parameters.coding_rate, parameters.crc) = (byte(settings.coding_rate), settings.crc);
    (parameters.sync_word, parameters.ldro) = (transmitter.sync_word.map(byte), settings.ldro);
    parameters.implicit_length = settings.payload_bytes.map(byte);
    Some(parameters)
}

impl Tuning {
    pub fn new(transmitter: &Transmitter, offset_hz: f64, uncertainty_hz: f64) -> Result<Self> {
        macro_rules! placed {
            ($settings:ty) => {{
                let mut settings = <$settings>::default();
                (settings.offset_hz, settings.uncertainty_hz) = (offset_hz, uncertainty_hz);
                settings
            }};
        }
        Ok(match transmitter.mode.as_str() {
            "lora" => {
                if let Some(word) = transmitter.sync_word {
                    ensure!(
                        word <= 0xFF,
                        "a LoRa sync word is one byte; write an SX126x's 0x1424 as 0x12"
                    );
                    if transmitter.lora.is_none() {
                        tracing::warn!("without --spreading-factor, any sync word is taken");
                    }
                }
                let mut settings = placed!(lora::Settings);
                settings.parameters = lora_parameters(transmitter);
                Self::Lora(settings)
            }
            "lrpt" => Self::Lrpt(placed!(lrpt::Settings)),
            "apt" => Self::Apt(placed!(apt::Settings)),
            mode => {
                let mut link = packet::Link::from_mode(mode).context("its mode is not known")?;
                link.bauds.clone_from(&transmitter.bauds);
                (link.deviation_hz, link.af_carrier_hz) =
                    (transmitter.deviation_hz, transmitter.af_carrier_hz);
                (link.is_differential, link.bpsk_centre_hz) =
                    (transmitter.differential, transmitter.bpsk_centre_hz);
                link.sync_word = transmitter.sync_word.unwrap_or(link.sync_word);
                link.validate()?;
                Self::Packet(packet::Settings::new(link).at(offset_hz, uncertainty_hz))
            }
        })
    }

    /// The width and the sample rate of a channel for it.
    pub fn channel_hz(&self) -> (f64, f64) {
        match self {
            Self::Packet(packet::Settings { link, uncertainty_hz, .. }) => {
                (link.channel_bandwidth_hz(*uncertainty_hz), link.channel_rate_hz(*uncertainty_hz))
            }
            Self::Lora(it) => (it.channel_bandwidth_hz(), it.channel_rate_hz()),
            Self::Lrpt(it) => (it.channel_bandwidth_hz(), it.channel_rate_hz()),
            Self::Apt(it) => (it.channel_bandwidth_hz(), it.channel_rate_hz()),
        }
    }

    pub fn for_iq(self, rate_hz: f64) -> Result<Demodulator> {
        Ok(Demodulator::new(match self {
            Self::Packet(it) => Stage::Packet(packet::Decoder::new(rate_hz, &it)?, it.link.framing),
            Self::Lora(it) => Stage::Lora(lora::Decoder::new(rate_hz, it)?),
            Self::Lrpt(it) => Stage::Lrpt(lrpt::Decoder::new(rate_hz, it)?),
            Self::Apt(it) => Stage::Apt(apt::Decoder::new(rate_hz, it)?),
        }))
    }

    /// `None` if this kind of audio cannot hold the signal. Unless `is_placed`, its pitch is unknown.
    pub fn for_audio(
        self,
        input: Input,
        rate_hz: f64,
        is_placed: bool,
    ) -> Result<Option<Demodulator>> {
        Ok(Some(Demodulator::new(match (self, input) {
            (Self::Packet(mut it), _) => {
                it.offset_hz = it.offset_hz.filter(|_| is_placed);
                let audio =
                    if input == Input::FmAudio { packet::Audio::Fm } else { packet::Audio::Ssb };
                Stage::PacketAudio(packet::AudioDecoder::new(rate_hz, audio, &it)?, it.link.framing)
            }
            (Self::Apt(_), Input::FmAudio) => Stage::AptAudio(apt::AudioDecoder::new(rate_hz)?),
            _ => return Ok(None),
        })))
    }
}

#[expect(clippy::large_enum_variant, reason = "there is one for each satellite")]
enum Stage {
    Packet(packet::Decoder, packet::Framing),
    PacketAudio(packet::AudioDecoder, packet::Framing),
    Lora(lora::Decoder),
    Lrpt(lrpt::Decoder),
    Apt(apt::Decoder),
    AptAudio(apt::AudioDecoder),
    Finished,
}

/// The parts of a picture so far.
#[derive(Default)]
pub(super) struct Canvas {
    lrpt: lrpt::Picture,
    apt: apt::Picture,
}

impl Canvas {
    pub fn render(&self) -> Option<Picture> {
        let render = || -> Result<Option<Picture>> {
            if let Some(image) = self.apt.render()? {
                let channels = [image.channel_a, image.channel_b].map(|it| Some(it?.to_string()));
                return Ok(Some(Picture { jpeg: image.jpeg, channels }));
            }
            Ok(self.lrpt.jpeg()?.map(|jpeg| Picture { jpeg, ..Picture::default() }))
        };
        render().inspect_err(|error| tracing::warn!("{error}")).ok()?
    }

    fn vcdus(&mut self, frames: Vec<lrpt::Frame>) -> Vec<Heard> {
        frames.iter().for_each(|frame| self.lrpt.push(&frame.bytes));
        let heard = |frame: lrpt::Frame| Heard {
            samples: [frame.sample_index, 0],
            offset_hz: Some(frame.offset_hz),
            snr_db: Some(frame.snr_db),
            level_db: None,
            baud: Some(frame.link.baud()),
            header: format!("{:?}", frame.modulation).to_uppercase(),
            bytes: frame.bytes.to_vec(),
        };
        frames.into_iter().map(heard).collect()
    }

    /// Lines are no frames: they only make the picture.
    fn lines(&mut self, lines: Vec<apt::Frame>) -> Vec<Heard> {
        lines.iter().for_each(|line| self.apt.push(line));
        Vec::new()
    }
}

fn packets(frames: Vec<packet::Frame>, framing: packet::Framing) -> Vec<Heard> {
    let heard = |frame: packet::Frame| Heard {
        samples: [frame.sample_index, frame.end_sample_index],
        offset_hz: frame.offset_hz,
        snr_db: frame.snr_db,
        level_db: None,
        baud: Some(frame.baud),
        header: framing.header(&frame.bytes).unwrap_or_default(),
        bytes: frame.bytes,
    };
    frames.into_iter().map(heard).collect()
}

fn payloads(frames: Vec<lora::Frame>) -> Vec<Heard> {
    let heard = |lora::Frame {
                     parameters: sent,
                     sample_index,
                     offset_hz,
                     snr_db,
                     level_dbfs,
                     bytes,
                     ..
                 }| Heard {
        samples: [sample_index, 0],
        offset_hz: Some(offset_hz),
        snr_db: Some(snr_db),
        level_db: Some(level_dbfs),
        baud: None,
        header: format!(
            "SF{} {} kHz 4/{}",
            sent.spreading_factor,
            sent.bandwidth_hz / 1e3,
            sent.coding_rate
        ),
        bytes,
    };
    frames.into_iter().map(heard).collect()
}

fn gathered<T>(fill: impl FnOnce(&mut Vec<T>)) -> Vec<T> {
    let mut items = Vec::new();
    fill(&mut items);
    items
}

pub(super) struct Demodulator {
    stage: Stage,
    pub canvas: Canvas,
}

impl Demodulator {
    fn new(stage: Stage) -> Self {
        Self { stage, canvas: Canvas::default() }
    }

    pub fn push_iq(&mut self, samples: &[Complex32]) -> Vec<Heard> {
        match &mut self.stage {
            Stage::Packet(it, framing) => packets(gathered(|out| it.push(samples, out)), *framing),
            Stage::Lora(it) => payloads(gathered(|out| it.push(samples, out))),
            Stage::Lrpt(it) => self.canvas.vcdus(gathered(|out| it.push(samples, out))),
            Stage::Apt(it) => self.canvas.lines(gathered(|out| it.push(samples, out))),
            _ => Vec::new(),
        }
    }

    pub fn push_audio(&mut self, samples: &[f32]) -> Vec<Heard> {
        match &mut self.stage {
            Stage::PacketAudio(it, framing) => {
                packets(gathered(|out| it.push(samples, out)), *framing)
            }
            Stage::AptAudio(it) => self.canvas.lines(gathered(|out| it.push_audio(samples, out))),
            _ => Vec::new(),
        }
    }

    pub fn finish(&mut self) -> Vec<Heard> {
        match std::mem::replace(&mut self.stage, Stage::Finished) {
            Stage::Packet(mut it, framing) => packets(gathered(|out| it.finish(out)), framing),
            Stage::PacketAudio(mut it, framing) => packets(gathered(|out| it.finish(out)), framing),
            Stage::Lora(it) => payloads(gathered(|out| it.finish(out))),
            Stage::Lrpt(it) => self.canvas.vcdus(gathered(|out| it.finish(out))),
            Stage::Apt(it) => self.canvas.lines(gathered(|out| it.finish(out))),
            Stage::AptAudio(it) => self.canvas.lines(gathered(|out| it.finish(out))),
            Stage::Finished => Vec::new(),
        }
    }
}
