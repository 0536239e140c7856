//! A file appears whole or not at all, because it is written under a temporary name, synced and then renamed.

use super::access::{Access, blocked};
use qcpipe_base::{Error, Result};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub const PREFIX: &str = ".qcpipe-";
const RETRIES: usize = 10;
/// A write waits this long for another user to set the permissions of a folder that they have just created.
const PAUSE: Duration = Duration::from_millis(20);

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

/// Returns a random name that no other process, on any host, will choose.
pub fn unique_name() -> String {
    use std::hash::BuildHasher;
    format!("{PREFIX}{:016x}", std::hash::RandomState::new().hash_one(std::process::id()))
}

/// Owns a temporary file, which is removed on drop unless it has been renamed.
struct Temporary(PathBuf);

impl Temporary {
    fn create<T>(folder: &Path, create: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<(Self, T)> {
        let (path, mut paths) = (folder.join(unique_name() + ".tmp"), unfinished());
        let created = create(&path)?;
        paths.push(path.clone());
        Ok((Self(path), created))
    }

    fn holding(bytes: &[u8], folder: &Path, access: &Access) -> io::Result<Self> {
        access.create(folder)?;
        let (temporary, mut file) = Self::create(folder, |path| File::create(path))?;
        access.grant(&temporary.0, false);
        file.write_all(bytes)?;
        // A network file system reports a full disk only here.
        synced(file.sync_all(), || plain_sync(&file)).map(|()| temporary)
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        drop(fs::remove_file(&self.0));
        unfinished().retain(|other| *other != self.0);
    }
}

/// Returns the outcome of a sync, or that of a `weaker` one if the file system lacks it. On macOS the first is
/// F_FULLFSYNC, which network file systems refuse. One that has no sync at all still works, since entries check themselves.
fn synced(outcome: io::Result<()>, weaker: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    outcome
        .or_else(|cause| if is_refusal(&cause) { weaker() } else { Err(cause) })
        .or_else(|cause| if is_refusal(&cause) { Ok(()) } else { Err(cause) })
}

#[cfg(unix)]
fn is_refusal(cause: &io::Error) -> bool {
    use rustix::io::Errno;
    let refusals = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOTTY, Errno::INVAL, Errno::NOSYS];
    Errno::from_io_error(cause).is_some_and(|number| refusals.contains(&number))
}

#[cfg(unix)]
fn plain_sync(file: &File) -> io::Result<()> {
    Ok(rustix::fs::fsync(file)?)
}

#[cfg(not(unix))]
fn is_refusal(cause: &io::Error) -> bool {
    cause.kind() == ErrorKind::Unsupported
}

#[cfg(not(unix))]
fn plain_sync(file: &File) -> io::Result<()> {
    file.sync_data()
}

/// Writes a file atomically, through the first `scratch` folder that is writable and on the file system of `path`.
pub fn write(path: &Path, bytes: &[u8], scratch: [&Path; 2], access: &Access) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    let through = |scratch: &Path| {
        let temporary = Temporary::holding(bytes, scratch, access)?;
        access.create(folder)?;
        fs::rename(&temporary.0, path)
    };
    let attempt = || through(scratch[0]).or_else(|_| through(scratch[1]));
    let mut outcome = attempt();
    for retry in 0..RETRIES {
        match outcome.as_ref().map_err(io::Error::kind) {
            // A `gc` beside this run may remove a folder between its creation and its use.
            Err(ErrorKind::NotFound | ErrorKind::AlreadyExists) => {}
            // In a sticky folder, another user's copy cannot be replaced.
            Err(ErrorKind::PermissionDenied) if fs::read(path).is_ok_and(|old| old == bytes) => return Ok(()),
            Err(ErrorKind::PermissionDenied) if retry == 0 => std::thread::sleep(PAUSE),
            Ok(()) | Err(_) => break,
        }
        outcome = attempt();
    }
    outcome.map_err(|cause| blocked("write", path, folder, &cause))
}

/// Replaces all these files of one folder, or after a failure none of them.
pub fn write_together(folder: &Path, files: &[(String, Vec<u8>)]) -> Result<()> {
    let mut staged = Vec::new();
    for (name, bytes) in files {
        let path = folder.join(name);
        if fs::read(&path).is_ok_and(|old| old == *bytes) {
            continue;
        }
        let new = Temporary::holding(bytes, folder, &Access::default());
        let new = new.map_err(|cause| blocked("write", &path, folder, &cause))?;
        let keep = |copy: &Path| fs::hard_link(&path, copy).or_else(|_| fs::copy(&path, copy).map(drop));
        let old = Temporary::create(folder, keep).ok().map(|(old, ())| old);
        staged.push((path, new, old));
    }
    let _no_interrupt = unfinished();
    for (done, (path, new, _)) in staged.iter().enumerate() {
        if let Err(cause) = fs::rename(&new.0, path) {
            for (path, _, old) in &staged[..done] {
                drop(old.as_ref().map_or_else(|| fs::remove_file(path), |old| fs::rename(&old.0, path)));
            }
            return Err(Error::io("write", path, &cause));
        }
    }
    // Not every file system can sync a folder.
    drop(File::open(folder).and_then(|folder| folder.sync_all()));
    Ok(())
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;
    use rustix::io::Errno;

    #[test]
    fn a_refused_sync_gives_way_to_a_weaker_one_but_a_failed_one_does_not() {
        let outcome = |first: Errno, second: Option<Errno>| {
            synced(Err(first.into()), || second.map_or(Ok(()), |own| Err(own.into()))).map_err(|cause| cause.kind())
        };
        assert_eq!(outcome(Errno::NOTSUP, None), Ok(()));
        assert_eq!(outcome(Errno::NOTTY, Some(Errno::INVAL)), Ok(()));
        assert_eq!(outcome(Errno::NOTSUP, Some(Errno::NOSPC)), Err(ErrorKind::StorageFull));
        assert_eq!(outcome(Errno::NOSPC, None), Err(ErrorKind::StorageFull));
    }
}
