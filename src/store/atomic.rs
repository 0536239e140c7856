//! A file appears whole or not at all: write under a temporary name, sync, rename.

use crate::error::{Error, Result};
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub const PREFIX: &str = ".qcpipe-";
const RETRIES: usize = 10;

static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes the temporary files. No new one is started while the returned guard lives.
pub fn abandon() -> impl Sized {
    let paths = unfinished();
    paths.iter().for_each(|path| drop(fs::remove_file(path)));
    paths
}

/// A name that no other process, on any host, will choose.
pub fn unique_name() -> String {
    use std::hash::BuildHasher;
    format!("{PREFIX}{:016x}", std::hash::RandomState::new().hash_one(std::process::id()))
}

/// `scratch` must lie on the same file system as `path`.
pub fn write(path: &Path, bytes: &[u8], scratch: &Path, sync: bool) -> Result<()> {
    let temporary = scratch.join(unique_name() + ".tmp");
    let attempt = || {
        fs::create_dir_all(scratch)?;
        let mut file = {
            let mut paths = unfinished();
            paths.push(temporary.clone());
            File::create(&temporary)?
        };
        file.write_all(bytes)?;
        if sync {
            file.sync_all()?;
        }
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::rename(&temporary, path)
    };
    // A `gc` beside this run may remove a folder between its creation and its use.
    let is_race = |cause: &std::io::Error| matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::AlreadyExists);
    let (mut outcome, mut attempts) = (attempt(), 1);
    while outcome.as_ref().is_err_and(is_race) && attempts <= RETRIES {
        outcome = attempt();
        attempts += 1;
    }
    if outcome.is_err() {
        drop(fs::remove_file(&temporary));
    }
    unfinished().retain(|other| *other != temporary);
    outcome.map_err(|cause| Error::io("write", path, &cause))
}
