//! A `skyrelay` that runs in the background, and what it uses meanwhile.

use std::fs;
use std::path::Path;
use std::process::{Child, Stdio};

use crate::skyrelay;

/// It is killed when dropped.
pub struct Running(pub Child);

impl Running {
    /// Its config and its data are in `folder`.
    pub fn start(args: &str, folder: &Path) -> Self {
        let mut command = skyrelay(&format!("{args} --config station.toml --data-dir data"));
        let log = fs::File::options().create(true).append(true).open(folder.join("log")).unwrap();
        Self(command.current_dir(folder).stdout(Stdio::null()).stderr(log).spawn().unwrap())
    }

    /// `RssAnon` is its heap and stacks now, and `VmHWM` the most so far with its code too.
    pub fn megabytes(&self, kind: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(kind)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
    }

    /// `fd` counts its open files, and `task` its threads.
    pub fn count(&self, kind: &str) -> usize {
        fs::read_dir(format!("/proc/{}/{kind}", self.0.id())).unwrap().count()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The size of all the files under `folder`, some of which may be going.
pub fn disk_mb(folder: &Path) -> f64 {
    let size_mb = |entry: fs::DirEntry| match entry.metadata() {
        Ok(it) if it.is_dir() => disk_mb(&entry.path()),
        it => it.map_or(0.0, |it| it.len() as f64 / 1e6),
    };
    fs::read_dir(folder).into_iter().flatten().flatten().map(size_mb).sum()
}
