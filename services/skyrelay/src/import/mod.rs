//! `import`: our config from auto_rx's station.cfg.

mod draft;
mod ini;
mod rules;
mod value;

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;

use self::draft::Draft;
use crate::files::{ensure_apart, read_text};

const MAX_FILE_BYTES: u64 = 1 << 20;
/// The config may hold passwords.
const OWNER_ONLY: u32 = 0o600;

#[derive(Args)]
pub struct ImportArgs {
    /// auto_rx's station.cfg
    file: PathBuf,
    /// The config to write, or - to print it without its secrets
    #[arg(long, short, value_name = "FILE", default_value = "station.toml")]
    output: PathBuf,
    /// Replace that file if it exists
    #[arg(long)]
    force: bool,
}

pub fn run(args: &ImportArgs) -> Result<()> {
    let draft = convert(&args.file).with_context(|| args.file.display().to_string())?;
    if args.output == Path::new("-") {
        std::io::stdout().write_all(draft.toml_without_secrets().as_bytes())?;
        return Ok(std::io::stderr().write_all(draft.report().as_bytes())?);
    }
    let output = args.output.display();
    ensure_apart(&args.file, Some(&args.output), "--output")?;
    match write(args, &draft.toml()) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{output} exists; choose another --output, or give --force to replace it")
        }
        written => written.with_context(|| format!("cannot write {output}"))?,
    }
    let next = format!("Wrote {output}. Stop auto_rx, then run: skyrelay run --config {output}");
    Ok(writeln!(std::io::stdout(), "{}{next}", draft.report())?)
}

fn convert(file: &Path) -> Result<Draft> {
    let text = read_text(file, MAX_FILE_BYTES, "a station.cfg")?;
    let mut draft = Draft::new(ini::parse(&text)?);
    rules::apply(&mut draft);
    draft.finish()?;
    Ok(draft)
}

fn write(args: &ImportArgs, toml: &str) -> std::io::Result<()> {
    let mut options = File::options();
    options.write(true).create(true).truncate(true).create_new(!args.force).mode(OWNER_ONLY);
    let mut file = options.open(&args.output)?;
    // Anything else, such as /dev/stdout, may be shown.
    if !file.metadata()?.is_file() {
        return Err(std::io::Error::other("it is not a file; give - to print the config"));
    }
    file.set_permissions(PermissionsExt::from_mode(OWNER_ONLY))?;
    file.write_all(toml.as_bytes())
}
