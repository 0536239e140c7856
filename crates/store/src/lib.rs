//! The cache consists of self-checking Parquet files, named by their keys and written atomically. It has no locks.
//!
//! ```text
//! STAGE/KEY.parquet                  an entry
//! STAGE/KEY/ORDER/SHARD.parquet      a shard of moments
//! packs/DIGEST.parquet               many small entries of a large sweep
//! usage/DIGEST.log                   what one pipeline of one project used, and when
//! tmp/                               files on their way in
//! ```

mod access;
pub mod atomic;
mod codec;
mod entry;
pub mod inventory;
pub mod key;
pub mod maintenance;
mod names;
mod packs;
mod rewrite;
mod salvage;
pub mod stamps;
pub mod usage;

pub use entry::Entry;
pub use key::Recipe;
pub use names::{ContentHash, EntryName, Key};
pub use usage::{Invocation, Owner, Usage};

use access::{Access, blocked};
use entry::Opened;
use packs::Packs;
use qcpipe_base::{Error, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

const SCRATCH: &str = "tmp";

pub enum Lookup {
    Found(Box<Entry>),
    Absent,
    /// The file is corrupt, and the text says how.
    Damaged(String),
}

pub struct Store {
    root: PathBuf,
    packs: Mutex<Packs>,
}

impl Store {
    /// Opens the cache at `root`. Nothing is created on disk until something is stored.
    pub fn new(root: &Path) -> Self {
        Self { root: root.into(), packs: Mutex::default() }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn path(&self, name: &EntryName) -> PathBuf {
        self.root.join(format!("{name}{}", ending(name.stage())))
    }

    /// Returns whether the file is known to be missing, and not merely out of reach.
    fn lacks(&self, name: &EntryName) -> bool {
        self.path(name).try_exists().is_ok_and(|exists| !exists)
    }

    /// Creates a folder for a job. Only its own user writes to it, so its permissions are left to the umask.
    pub fn job_folder(&self) -> Result<PathBuf> {
        let scratch = self.root.join(SCRATCH);
        let folder = scratch.join(atomic::unique_name());
        let created = Access::of(&self.root).create(&scratch).and_then(|()| std::fs::create_dir(&folder));
        created.map_err(|cause| blocked("create", &folder, &scratch, &cause)).map(|()| folder)
    }

    fn packs(&self) -> MutexGuard<'_, Packs> {
        self.packs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Looks an entry up, in its own file or else in a pack, and checks every byte of it.
    pub fn get(&self, name: &EntryName) -> Result<Lookup> {
        match self.read(name)? {
            Lookup::Absent => self.packs().get(self, name),
            found => Ok(found),
        }
    }

    fn read(&self, name: &EntryName) -> Result<Lookup> {
        use ErrorKind::{NotFound, StaleNetworkFileHandle};
        match std::fs::read(self.path(name)) {
            Ok(bytes) => self.open(name, bytes.into()),
            Err(cause) if matches!(cause.kind(), NotFound | StaleNetworkFileHandle) => Ok(Lookup::Absent),
            Err(cause) => Err(blocked("read", &self.path(name), &self.path(name), &cause)),
        }
    }

    fn open(&self, name: &EntryName, bytes: bytes::Bytes) -> Result<Lookup> {
        match Entry::open(bytes) {
            Opened::Sound(entry) if entry.record.name == *name => Ok(Lookup::Found(entry)),
            Opened::Sound(_) => Ok(Lookup::Damaged("it holds another entry".into())),
            Opened::Damaged(cause) => Ok(Lookup::Damaged(cause.into())),
            Opened::Newer(format) => {
                let (path, own) = (self.path(name), entry::FORMAT);
                let message = format!("{} has format {format}, newer than this qcpipe's {own}", path.display());
                Err(Error::failure(message).hint("upgrade qcpipe, or name another cache with --cache"))
            }
        }
    }

    pub fn put(&self, entry: &Entry) -> Result<()> {
        // A file that is already there is damaged, and must be replaced where it lies.
        let may_pack = !self.path(&entry.record.name).exists();
        if may_pack && self.packs().offer(self, entry)? { Ok(()) } else { self.write(entry) }
    }

    /// Stores the entry as a file of its own.
    pub fn write(&self, entry: &Entry) -> Result<()> {
        let name = &entry.record.name;
        // A stage's folder can be a link to another disk.
        let (scratch, beside) = (self.root.join(SCRATCH), self.root.join(name.stage()));
        atomic::write(&self.path(name), &entry.bytes, [&scratch, &beside], &Access::of(&self.root))
    }

    /// Makes small entries share files, called packs, from now on.
    pub fn start_packing(&self) {
        self.packs().enabled = true;
    }

    pub fn flush(&self) -> Result<()> {
        self.packs().flush(self)
    }

    /// Makes the next lookup scan again for packs, which other processes may have written.
    pub fn refresh(&self) {
        self.packs().scanned = false;
    }

    /// Returns the file that holds an entry: its own, or a pack.
    pub fn holder(&self, name: &EntryName) -> EntryName {
        let pack = if self.path(name).exists() { None } else { self.packs().holder(self, name) };
        pack.unwrap_or_else(|| name.clone())
    }

    /// Returns the names one level below a folder of entries, both on disk and in packs.
    pub fn children(&self, folder: &EntryName) -> BTreeSet<String> {
        let mut names = self.packs().children(self, folder);
        names.extend(listing(&self.root.join(folder.as_str())).into_iter().flatten().map(|(name, _)| name));
        names
    }

    /// Returns the damaged packs that were met since the last call, each with what is wrong. Their sound entries serve.
    pub fn damaged_packs(&self) -> BTreeMap<EntryName, String> {
        std::mem::take(&mut self.packs().damaged)
    }

    /// Returns an error for each pack that could not be opened since the last call. Such a pack may be intact.
    pub fn unreadable_packs(&self) -> Vec<Error> {
        std::mem::take(&mut self.packs().unreadable)
    }
}

/// Returns the file extension. Usage logs are Parquet, but change every run and hold no data: no glob should find them.
fn ending(folder: &str) -> &'static str {
    if folder == usage::FOLDER { ".log" } else { ".parquet" }
}

/// Lists what a folder holds, sorted by name. Links are not followed.
fn listing(folder: &Path) -> Result<Vec<(String, std::fs::Metadata)>> {
    let (mut items, failed) = (Vec::new(), |cause| blocked("list", folder, folder, &cause));
    let listed = match std::fs::read_dir(folder) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(items),
        listed => listed.map_err(failed)?,
    };
    for item in listed.flatten() {
        match item.metadata() {
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => return Err(failed(cause)),
            metadata => items.extend(item.file_name().into_string().ok().zip(metadata.ok())),
        }
    }
    items.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(items)
}

fn entries_in(store: &Store, folder: &str) -> Vec<EntryName> {
    let stem = |(file, _): (String, _)| {
        let digest = file.strip_suffix(ending(folder)).filter(|stem| qcpipe_base::digest::is_digest(stem))?;
        Some(EntryName(format!("{folder}/{digest}")))
    };
    listing(&store.root.join(folder)).into_iter().flatten().filter_map(stem).collect()
}
