//! Logs on standard error.

use std::io::IsTerminal;

use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::Writer;

use crate::cli::LogFormat;

/// These crates' debug lines show credentials, and our own code reports what matters of them.
const SILENCED: [&str; 2] = ["async_nats=off", "tungstenite=off"];

pub fn install(format: LogFormat) {
    let wanted = std::env::var("SKYRELAY_LOG").unwrap_or_default();
    let directives = wanted.split(',').filter(|directive| {
        !directive.contains("async_nats") && !directive.contains("tungstenite")
    });
    let directives = ["info", "symphonia=off", "opentelemetry=off"]
        .into_iter()
        .chain(directives)
        .chain(SILENCED);
    let builder = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::builder().parse_lossy(Vec::from_iter(directives).join(",")))
        .with_writer(std::io::stderr)
        // On a full disk the complaint about a lost line would itself panic.
        .log_internal_errors(false);
    let whole_seconds: fn(&mut Writer) -> std::fmt::Result =
        |line| write!(line, "{:.0}", jiff::Timestamp::now());
    match format {
        LogFormat::Json => builder.json().flatten_event(true).init(),
        LogFormat::Text => builder
            .with_ansi(std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
            .with_target(false)
            .with_timer(whole_seconds)
            .init(),
    }
}
