//! A stamp shows that a large file was checked today and has not changed since.
//!
//! A shard whose average is stored adds only its content hash to a key, and reading hundreds of megabytes for that
//! would be most of a cached run. What is decoded is always checked in full, so no value ever depends on a stamp.

use super::{ContentHash, EntryName, Store};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checked {
    pub stamp: String,
    pub content: ContentHash,
}

/// Returns a file's stamp, which changes with any write to it, with the day, and with what it is `expected` to hold. A
/// small file has no stamp, nor has one whose file system keeps coarse times.
#[cfg(unix)]
pub fn stamp(store: &Store, name: &EntryName, expected: &str) -> Option<String> {
    use qcpipe_base::digest::digest;
    use std::os::unix::fs::MetadataExt;
    use std::time::SystemTime;
    const LEAST_BYTES: u64 = 256 << 10;
    const SECONDS_PER_DAY: u64 = 86_400;
    let file = std::fs::metadata(store.path(name)).ok().filter(|file| file.len() >= LEAST_BYTES)?;
    let day = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).ok()?.as_secs() / SECONDS_PER_DAY;
    // A program can set a file's mtime but not its ctime, so the stamp uses the ctime.
    let changed = (file.ctime(), Some(file.ctime_nsec()).filter(|&nanoseconds| nanoseconds != 0)?);
    Some(digest(format!("{} {} {changed:?} {day} {expected}", file.ino(), file.len())))
}

#[cfg(not(unix))]
pub fn stamp(_: &Store, _: &EntryName, _: &str) -> Option<String> {
    None
}
