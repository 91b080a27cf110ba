//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use skyrelay_config::{Config, Faults, parse_frequency_hz, parse_listen_address, parse_sync_word};
use skyrelay_decoder::Mode;
use skyrelay_recording::{Input, SampleFormat};

use crate::operator::{check, init, queue, record, tail};
use crate::remote::JsonArgs;

/// A radio ground station: decodes what an SDR dongle hears and uploads it.
#[derive(Parser)]
#[command(name = "skyrelay", version, after_help = "No dongle? Try `skyrelay demo`.")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// How logs are written to standard error. SKYRELAY_LOG sets their level, such as `debug`
    #[arg(
        long,
        global = true,
        env = "SKYRELAY_LOG_FORMAT",
        default_value = "text",
        ignore_case = true
    )]
    pub log_format: LogFormat,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a station on a simulated sky, with no hardware, network or config
    Demo(DemoArgs),
    /// Write a config from a few questions, or from flags
    Init(init::InitArgs),
    /// Check the config, the dongles, the clock, the disk and the bus
    Check(check::CheckArgs),
    /// Run the whole station in one process
    Run(RunArgs),
    /// Run one service, connected to the others through NATS
    Service(ServiceArgs),
    /// Run stand-ins for the four upload services, to try a station against
    Sandbox(crate::sandbox::SandboxArgs),
    /// Exit 0 if one process, or a NATS server, is working: a container's health check
    Health(crate::health::HealthArgs),
    /// Show how each service of the running station is doing
    Status(JsonArgs),
    /// Print what the running station hears
    Tail(tail::TailArgs),
    /// List, retry or purge what waits for upload
    #[command(subcommand)]
    Queue(queue::QueueCommand),
    /// List the dongles
    Devices {
        /// Print JSON Lines
        #[arg(long)]
        json: bool,
    },
    /// Record a receiver's IQ as SigMF, whether or not the station runs
    Record(record::RecordArgs),
    /// Decode a recording
    Decode(DecodeArgs),
    /// List the coming satellite passes, and why any is left out
    Passes(PassesArgs),
    /// Print the JSON that SondeHub would get from a recording, and send nothing
    SondehubSample(SampleArgs),
    /// Turn sonde logs, ours or auto_rx's, into KML, GPX or SondeHub's JSON
    Export(crate::export::ExportArgs),
    /// Write a config from auto_rx's station.cfg, and list what it cannot hold
    Import(crate::import::ImportArgs),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Man,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Args)]
pub struct DemoArgs {
    /// Where the dashboard listens [default: 127.0.0.1:5000, or any port that is free]
    #[arg(long, value_name = "ADDR", value_parser = parse_listen_address)]
    pub listen: Option<SocketAddr>,
    /// Stop after this long
    #[arg(long, value_name = "N")]
    pub seconds: Option<u32>,
}

#[derive(Args)]
pub struct ConfigArg {
    /// The TOML config. Without one, the first dongle is used and nothing is uploaded
    #[arg(long, value_name = "FILE", env = "SKYRELAY_CONFIG")]
    config: Option<PathBuf>,
    /// The config to use for as long as the file of --config does not exist
    #[arg(long, value_name = "FILE", env = "SKYRELAY_FALLBACK_CONFIG")]
    fallback_config: Option<PathBuf>,
}

impl ConfigArg {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.config.iter().chain(&self.fallback_config)
    }

    pub fn load(&self) -> Result<Config, Faults> {
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let is_missing = |path: &PathBuf| matches!(path.try_exists(), Ok(false));
        let fallback = self
            .fallback_config
            .as_deref()
            .filter(|_| self.config.as_ref().is_some_and(is_missing));
        Config::load(
            fallback.or(self.config.as_deref()),
            std::env::vars_os().map(|(name, value)| (text(name), text(value))),
        )
    }

    pub fn is_given(&self) -> bool {
        self.config.is_some()
    }
}

#[derive(Args)]
pub struct DataDirArg {
    /// Where queues and observations are kept [default: ~/.local/state/skyrelay]
    #[arg(long, value_name = "DIR", env = "SKYRELAY_DATA_DIR")]
    data_dir: Option<PathBuf>,
}

impl DataDirArg {
    pub fn path(&self) -> anyhow::Result<PathBuf> {
        let variable =
            |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let state_home =
            variable("XDG_STATE_HOME").or_else(|| Some(std::env::home_dir()?.join(".local/state")));
        let default =
            variable("STATE_DIRECTORY").or(state_home.map(|folder| folder.join("skyrelay")));
        self.data_dir.clone().or(default).context("there is no home directory; give --data-dir")
    }
}

#[derive(Args)]
pub struct PassesArgs {
    #[command(flatten)]
    pub config: ConfigArg,
    #[command(flatten)]
    pub data_dir: DataDirArg,
    /// How far to look ahead
    #[arg(long, value_name = "N", default_value_t = 24, value_parser = clap::value_parser!(u16).range(1..=168))]
    pub hours: u16,
    /// List the catalogue entries that are not listened for instead, each with its reason
    #[arg(long)]
    pub skipped: bool,
    /// Print JSON Lines instead of a table
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub config: ConfigArg,
    #[command(flatten)]
    pub data_dir: DataDirArg,
    /// The NATS server, such as nats://127.0.0.1:4222
    #[arg(long, value_name = "URL", env = "SKYRELAY_NATS", hide_env_values = true)]
    pub nats: Option<String>,
}

#[derive(Args)]
#[command(mut_arg("nats", |nats| nats.required(true)))]
pub struct ServiceArgs {
    /// The service to run
    pub name: Service,
    #[command(flatten)]
    pub station: RunArgs,
    /// If the config turns the service off, do nothing until stopped instead of failing
    #[arg(long)]
    pub idle_if_off: bool,
    #[command(flatten)]
    pub health: crate::health::SocketArg,
}

/// In the order in which one process starts them: a consumer before its producer.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Service {
    UploadSondehub,
    UploadRadiosondy,
    UploadAprsis,
    UploadWsprnet,
    UploadLeosatdata,
    Chase,
    Kiss,
    Json,
    Dashboard,
    Decoder,
    Planner,
    SdrCapture,
}

#[derive(Args)]
pub struct DecodeArgs {
    /// What to decode. `sonde` searches the whole input for every type of radiosonde
    #[arg(long, ignore_case = true, value_parser = mode())]
    pub mode: Mode,
    #[command(flatten)]
    pub recording: RecordingArgs,
    /// The symbol rate, for modes that have several
    #[arg(long, value_name = "N", value_parser = positive)]
    pub baud: Option<f64>,
    /// The sync word of AX100, such as 0x930B51DE, or LoRa's one byte with --spreading-factor
    /// [default: the usual one; any for LoRa]
    #[arg(long, value_name = "N", value_parser = parse_sync_word)]
    pub sync_word: Option<u32>,
    #[command(flatten)]
    pub lora: LoraArgs,
    /// Where the picture of lrpt or apt goes [default for apt: <recording>-apt.jpg, here]
    #[arg(long, value_name = "FILE")]
    pub image: Option<PathBuf>,
    /// Print JSON Lines instead of a table
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct LoraArgs {
    /// LoRa's spreading factor, 6 to 12 [default: 7 to 12 are all tried]
    #[arg(long, value_name = "N", requires = "bandwidth")]
    pub spreading_factor: Option<u8>,
    /// LoRa's bandwidth, such as 125k [default: 62.5k to 500k are all tried]
    #[arg(long, value_name = "HZ", value_parser = positive, requires = "spreading_factor")]
    pub bandwidth: Option<f64>,
    /// The length of every LoRa payload, if the header is implicit. It must have a CRC
    #[arg(long, value_name = "N", requires = "spreading_factor")]
    pub payload_bytes: Option<u8>,
    /// The n of LoRa's coding rate 4/n, if the header is implicit
    #[arg(long, value_name = "N", default_value_t = 5)]
    pub coding_rate: u8,
}

#[derive(Args)]
pub struct SampleArgs {
    #[command(flatten)]
    pub config: ConfigArg,
    #[command(flatten)]
    pub recording: RecordingArgs,
}

#[derive(Args)]
pub struct RecordingArgs {
    /// iq, fm-audio or ssb-audio [default: from the file]
    #[arg(long, value_name = "KIND")]
    pub input: Option<Input>,
    /// cu8, cs8, cs16 or cf32 [default: from the file]
    #[arg(long)]
    pub format: Option<SampleFormat>,
    /// Samples a second, such as 2400000 or 2.4M [default: from the file]
    #[arg(long, value_name = "N", value_parser = positive)]
    pub rate: Option<f64>,
    /// The centre of IQ or the dial of audio, such as 403000000 or 403MHz
    #[arg(long, value_name = "HZ", value_parser = radio_frequency)]
    pub frequency: Option<f64>,
    /// Where the signal is in IQ, to within 2 kHz [default: within 5 kHz of the centre]
    #[arg(long, value_name = "HZ", value_parser = parse_frequency_hz, allow_hyphen_values = true)]
    pub offset: Option<f64>,
    /// Which channel of stereo audio to read, from 1
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub channel: Option<u16>,
    /// The recording, or - for standard input
    pub file: PathBuf,
}

fn mode() -> impl TypedValueParser<Value = Mode> {
    PossibleValuesParser::new(Mode::all().into_iter().map(Mode::name))
        .try_map(|name| name.parse::<Mode>())
}

pub fn positive(text: &str) -> Result<f64, String> {
    parse_frequency_hz(text)
        .ok()
        .filter(|number| *number > 0.0)
        .ok_or("give a number above 0, such as 48000 or 48k".into())
}

pub fn radio_frequency(text: &str) -> Result<f64, String> {
    match parse_frequency_hz(text)? {
        hz if hz >= 1e4 => Ok(hz),
        _ => Err("that is under 10 kHz; give Hz, or add the unit: 403MHz".into()),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_definition_is_consistent() {
        super::Cli::command().debug_assert();
    }
}
