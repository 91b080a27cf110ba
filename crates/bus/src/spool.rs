//! Durable messages that NATS has not taken, on disk: one file each.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use skyrelay_messages::Message;

const EXTENSION: &str = "spooled";
const FORMAT: u32 = 1;

#[derive(Clone, Message)]
pub(crate) struct Spooled {
    #[prost(uint32, tag = "1")]
    format: u32,
    #[prost(string, tag = "2")]
    pub subject: String,
    #[prost(string, tag = "3")]
    pub id: String,
    #[prost(bytes = "bytes", tag = "4")]
    pub payload: Bytes,
    #[prost(string, optional, tag = "5")]
    pub trace_parent: Option<String>,
}

impl Spooled {
    pub fn new(subject: &str, id: &str, payload: Bytes) -> Self {
        Self { format: FORMAT, subject: subject.into(), id: id.into(), payload, trace_parent: None }
    }

    /// Returns the file, which is whole or not there, even after a power cut.
    pub async fn write(&self, folder: &Path) -> io::Result<PathBuf> {
        let mut hasher = DefaultHasher::new();
        self.id.hash(&mut hasher);
        let (folder, bytes) = (folder.to_owned(), self.encode_to_vec());
        let write = move || {
            std::fs::create_dir_all(&folder)?;
            let part = folder.join(format!("{:016x}.part", hasher.finish()));
            let (mut file, path) = (std::fs::File::create(&part)?, part.with_extension(EXTENSION));
            io::Write::write_all(&mut file, &bytes).and_then(|()| file.sync_data())?;
            std::fs::rename(part, &path).map(|()| path)
        };
        tokio::task::spawn_blocking(write).await?
    }

    /// `None`, with a warning, for a file that cannot be used. It is left as it is.
    pub async fn read(path: &Path) -> Option<Self> {
        let bytes = tokio::fs::read(path).await.ok()?;
        let message = Self::decode(&*bytes).ok().filter(|it| it.format == FORMAT);
        if message.is_none() {
            tracing::warn!("{} is damaged, or from a newer skyrelay", path.display());
        }
        message
    }
}

/// The files in the folder, the oldest first.
pub(crate) fn list(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut paths: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|it| it == EXTENSION)).collect();
    paths.sort_by_cached_key(|path| path.metadata().and_then(|it| it.modified()).ok());
    paths
}
