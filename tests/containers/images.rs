//! Base images made of this machine's own programs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::stack::docker;

/// The build arguments that name them.
pub const ARGUMENTS: [(&str, &str); 3] = [
    ("BUILD_IMAGE", "skyrelay-test-build"),
    ("RUNTIME_IMAGE", "skyrelay-test-runtime"),
    ("NATS_IMAGE", "skyrelay-test-nats"),
];

pub fn on_path(program: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders).map(|folder| folder.join(program)).find(|path| path.exists())
}

fn copy(from: &Path, root: &Path, to: &str) -> PathBuf {
    let to = root.join(to.trim_start_matches('/'));
    fs::create_dir_all(to.parent().unwrap()).unwrap();
    fs::copy(from, &to).unwrap();
    to
}

fn copy_libraries(program: &Path, root: &Path) {
    let listing = Command::new("ldd").arg(program).output().unwrap().stdout;
    let listing = String::from_utf8(listing).unwrap();
    for library in listing.split_whitespace().filter(|word| word.starts_with('/')) {
        copy(Path::new(library), root, library);
    }
}

/// The build image brings the binary under test, so nothing is compiled again.
pub async fn make(nats_server: &Path) {
    let folder = tempfile::tempdir().unwrap();
    let [build, runtime, nats] = ARGUMENTS.map(|(_, image)| folder.path().join(image));
    let skyrelay = Path::new(env!("CARGO_BIN_EXE_skyrelay"));
    let installed = copy(skyrelay, &build, "out/bin/skyrelay");
    assert!(Command::new("strip").arg(installed).status().unwrap().success());
    for program in ["sh", "rm", "mkdir"] {
        let path = on_path(program).unwrap();
        copy(&path, &build, &format!("bin/{program}"));
        copy_libraries(&path, &build);
    }
    copy_libraries(skyrelay, &runtime);
    copy_libraries(nats_server, &runtime);
    copy(nats_server, &nats, "nats-server");

    for (_, image) in ARGUMENTS {
        let (root, archive) = (folder.path().join(image), folder.path().join("image.tar"));
        let packed =
            Command::new("tar").arg("-cf").arg(&archive).arg("-C").arg(root).arg(".").status();
        assert!(packed.unwrap().success());
        docker(&["import", archive.to_str().unwrap(), image]).await.unwrap();
    }
}
