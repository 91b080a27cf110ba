//! The commands with which an operator sets a station up and looks after it.

pub mod check;
pub mod devices;
pub mod init;
pub mod manual;
pub mod queue;
pub mod record;
pub mod status;
pub mod tail;

use std::io::Write;

/// Prints lines to standard output.
pub fn print(lines: impl IntoIterator<Item = impl std::fmt::Display>) -> anyhow::Result<()> {
    Ok(lines.into_iter().try_for_each(|line| writeln!(std::io::stdout(), "{line}"))?)
}

/// Asks on standard error. At the end of the input the answer is `None`.
fn ask(question: &str) -> std::io::Result<Option<String>> {
    write!(std::io::stderr(), "{question} ")?;
    let mut line = String::new();
    let count = std::io::stdin().read_line(&mut line)?;
    Ok((count > 0).then(|| line.trim().to_owned()))
}

fn is_yes(answer: &str) -> bool {
    ["y", "yes"].contains(&answer.to_lowercase().as_str())
}
