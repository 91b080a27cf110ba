//! Files that the user names on the command line.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use skyrelay_config::decode_text;

/// Fails if writing to `output`, which `flag` names, would destroy `input`, under any of its names.
pub fn ensure_apart(input: &Path, output: Option<&Path>, flag: &str) -> Result<()> {
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    ensure!(
        output.and_then(identity).is_none_or(|output| identity(input) != Some(output)),
        "that would overwrite {}, which is being read; choose another {flag}",
        input.display()
    );
    Ok(())
}

/// The text of a file, however an editor saved it. `what` says what it should be.
pub fn read_text(path: &Path, max_bytes: u64, what: &str) -> Result<String> {
    let mut bytes = Vec::new();
    let file = File::open(path).and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes));
    file.context("cannot read it")?;
    ensure!(bytes.len() as u64 <= max_bytes, "over {} MiB, so not {what}", max_bytes >> 20);
    ensure!(
        !bytes.starts_with(b"PK") && !bytes.starts_with(b"\x1f\x8b"),
        "it is an archive or a workbook; unpack it, or save it as plain text"
    );
    Ok(decode_text(&bytes))
}
