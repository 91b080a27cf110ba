//! The `skyrelay` command.

mod cli;
mod console;
mod decode;
mod demo;
mod export;
mod files;
mod health;
mod heap;
mod import;
mod json_copy;
mod logging;
mod operator;
mod passes;
mod remote;
mod sample;
mod sandbox;
mod signals;
mod station;
mod table;

use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;

use crate::cli::{Cli, Command};

/// Signal processing has threads of its own; these only move messages.
const ASYNC_THREADS: usize = 2;

fn main() -> ExitCode {
    let cli = Cli::parse();
    logging::install(cli.log_format);
    let outcome = match cli.command {
        Command::Decode(args) => decode::run(&args),
        Command::SondehubSample(args) => sample::run(&args),
        Command::Export(args) => export::run(&args),
        Command::Import(args) => import::run(&args),
        Command::Init(args) => operator::init::run(args),
        Command::Devices { json } => operator::devices::run(json),
        Command::Completions { shell } => operator::manual::completions(shell),
        Command::Man => operator::manual::man(),
        Command::Check(args) => on_runtime(operator::check::run(args)),
        Command::Status(args) => on_runtime(operator::status::run(args)),
        Command::Tail(args) => on_runtime(operator::tail::run(args)),
        Command::Queue(command) => on_runtime(operator::queue::run(command)),
        Command::Record(args) => on_runtime(operator::record::run(args)),
        Command::Passes(args) => on_runtime(passes::run(args)),
        Command::Health(args) => on_runtime(health::run(args)),
        Command::Sandbox(args) => on_runtime(sandbox::run(args)),
        Command::Demo(args) => on_runtime(demo::run(args)),
        Command::Run(args) => on_runtime(station::run(args)),
        Command::Service(args) => on_runtime(station::run_service(args)),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever read our output, such as `head`, has seen enough.
        Err(error) if error.downcast_ref().is_some_and(is_broken_pipe) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn is_broken_pipe(error: &std::io::Error) -> bool {
    error.kind() == std::io::ErrorKind::BrokenPipe
}

fn on_runtime(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    heap::share_among_threads();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(ASYNC_THREADS)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(work);
    // A name look-up cannot be cancelled, and must not hold up the exit.
    runtime.shutdown_timeout(Duration::from_secs(1));
    outcome
}
