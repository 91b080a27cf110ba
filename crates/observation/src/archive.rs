//! The folder of all observations.
//!
//! An observation's folder has `recording.pb` while it is heard, and `observation.pb` once it has
//! ended. `unannounced` is there until the bus has stored it. Its recorder holds a lock on the folder,
//! since several decoders may share an archive.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use skyrelay_messages::{
    FRAMES_FILE, Message, Observation, Telemetry, json, subject, telemetry::Frame,
};

use crate::{Beacon, FORMAT, iq};

const BEGUN_FILE: &str = "recording.pb";
const ENDED_FILE: &str = "observation.pb";
const READABLE_FILE: &str = "observation.json";
const UNANNOUNCED_FILE: &str = "unannounced";
/// What a file takes on most disks, however small.
const BLOCK_BYTES: u64 = 4096;

/// Where observations are kept, and how much of them.
#[derive(Clone, Debug)]
pub struct Archive {
    /// Holds a folder for each observation.
    pub path: PathBuf,
    /// The most that they may take together.
    pub budget_bytes: u64,
    /// Whether their IQ is kept too.
    pub records_iq: bool,
}

/// An observation that has ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Kept {
    /// Its id, which names its folder.
    pub id: String,
    /// What it takes on disk.
    pub bytes: u64,
    /// The bus has stored it.
    pub is_announced: bool,
}

fn unless_missing<T: Default>(outcome: io::Result<T>) -> io::Result<T> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(T::default()),
        outcome => outcome,
    }
}

fn children(folder: &Path) -> io::Result<Vec<fs::DirEntry>> {
    unless_missing(fs::read_dir(folder).and_then(Iterator::collect))
}

impl Archive {
    pub(crate) fn folder(&self, id: &str) -> Folder {
        Folder { path: self.path.join(subject::token(id)), lock: None }
    }

    /// The ids of the folders that hold `file`, oldest first.
    fn with_file(&self, file: &str) -> io::Result<Vec<String>> {
        let names =
            children(&self.path)?.into_iter().filter_map(|it| it.file_name().into_string().ok());
        let mut ids: Vec<_> = names.filter(|id| self.folder(id).has(file)).collect();
        ids.sort();
        Ok(ids)
    }

    /// Ends the observations that a crash cut off, with the frames that they had. Those that are
    /// still being recorded, by any process, are left alone.
    pub fn recover(&self) -> io::Result<()> {
        for id in self.with_file(BEGUN_FILE)? {
            if let Err(error) = self.folder(&id).recover() {
                tracing::warn!(observation = id, "it was cut off, and is left as it is: {error}");
            }
        }
        Ok(())
    }

    /// The observations that have ended, oldest first.
    pub fn list(&self) -> io::Result<Vec<Kept>> {
        let kept = |id: String| {
            let folder = self.folder(&id);
            Ok(Kept { bytes: folder.bytes()?, is_announced: !folder.has(UNANNOUNCED_FILE), id })
        };
        self.with_file(ENDED_FILE)?.into_iter().map(kept).collect()
    }

    /// The message that announces an observation.
    pub fn read(&self, id: &str) -> io::Result<Telemetry> {
        self.folder(id).read(ENDED_FILE)
    }

    /// Notes that the bus has stored it.
    pub fn announced(&self, id: &str) -> io::Result<()> {
        self.folder(id).remove(UNANNOUNCED_FILE)
    }

    /// Deletes its IQ alone, and returns the bytes that remain.
    pub fn delete_iq(&self, id: &str) -> io::Result<u64> {
        let folder = self.folder(id);
        [iq::DATA_FILE, iq::META_FILE].iter().try_for_each(|file| folder.remove(file))?;
        folder.bytes()
    }

    /// Deletes all of it.
    pub fn delete(&self, id: &str) -> io::Result<()> {
        self.folder(id).delete()
    }
}

/// One observation's files.
pub(crate) struct Folder {
    pub path: PathBuf,
    lock: Option<File>,
}

impl Folder {
    /// Returns false if another holds it. A file system without locks does not stop us.
    fn claim(&mut self) -> io::Result<bool> {
        let folder = self.lock.insert(File::open(&self.path)?);
        Ok(!matches!(folder.try_lock(), Err(fs::TryLockError::WouldBlock)))
    }

    fn has(&self, file: &str) -> bool {
        self.path.join(file).exists()
    }

    fn remove(&self, file: &str) -> io::Result<()> {
        unless_missing(fs::remove_file(self.path.join(file)))
    }

    fn bytes(&self) -> io::Result<u64> {
        let sizes = children(&self.path)?.into_iter().filter_map(|file| file.metadata().ok());
        Ok(BLOCK_BYTES + sizes.map(|it| it.len().next_multiple_of(BLOCK_BYTES)).sum::<u64>())
    }

    fn read(&self, file: &str) -> io::Result<Telemetry> {
        let message =
            Telemetry::decode(&*fs::read(self.path.join(file))?).map_err(io::Error::other)?;
        match message.observation() {
            Some(observation) if observation.format <= FORMAT => Ok(message),
            _ => Err(io::Error::other("it is damaged, or from a newer skyrelay")),
        }
    }

    /// The file is whole or as it was, even after a power cut.
    pub fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let part = self.path.join("part");
        let mut file = File::create(&part)?;
        file.write_all(bytes)?;
        file.sync_data()?;
        fs::rename(part, self.path.join(name))
    }

    pub fn delete(&self) -> io::Result<()> {
        unless_missing(fs::remove_dir_all(&self.path))
    }

    /// It does not wait for the disk, since samples are coming in.
    pub fn begin(&mut self, message: &Telemetry) -> io::Result<()> {
        if self.has(BEGUN_FILE) {
            return Ok(());
        }
        fs::create_dir_all(&self.path)?;
        self.claim()?;
        fs::write(self.path.join(BEGUN_FILE), message.encode_to_vec())
    }

    pub fn end(
        &self,
        message: Telemetry,
        mut observation: Observation,
        seconds: f64,
    ) -> io::Result<()> {
        if let Some(pass) = &mut observation.pass {
            pass.end_unix_ns = pass.start_unix_ns.saturating_add((seconds * 1e9) as i64);
        }
        let message = Telemetry { frame: Some(Frame::Observation(observation.into())), ..message };
        self.write(READABLE_FILE, format!("{:#}\n", json::record(&message)).as_bytes())?;
        self.write(UNANNOUNCED_FILE, &[])?;
        self.write(ENDED_FILE, &message.encode_to_vec())?;
        self.remove(BEGUN_FILE)
    }

    fn recover(&mut self) -> io::Result<()> {
        if !self.claim()? {
            return Ok(());
        }
        if self.has(ENDED_FILE) {
            return self.remove(BEGUN_FILE);
        }
        let stream = unless_missing(fs::read(self.path.join(FRAMES_FILE)))?;
        // A power cut in the first seconds leaves nothing but empty files.
        if stream.is_empty() && fs::metadata(self.path.join(BEGUN_FILE))?.len() == 0 {
            return self.delete();
        }
        let message = self.read(BEGUN_FILE)?;
        let beacons = Beacon::read_all(&stream);
        let Some(last_sample) = beacons.iter().flat_map(|beacon| beacon.samples).max() else {
            return self.delete();
        };
        let whole_bytes = beacons.iter().map(Beacon::record_bytes).sum::<u64>() as usize;
        self.write(FRAMES_FILE, &stream[..whole_bytes])?;
        let observation = Observation {
            frames: beacons.len() as u64,
            frame_bytes: beacons.iter().map(|beacon| beacon.bytes.len() as u64).sum(),
            files: vec![FRAMES_FILE.to_owned()],
            ..message.observation().cloned().unwrap_or_default()
        };
        let seconds = last_sample as f64 / observation.sample_rate_hz + 1.0;
        self.end(message, observation, seconds)
    }
}
