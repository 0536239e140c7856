//! Listing, checking and shrinking a cache.

use super::entry::SEAL;
use super::key::{content_hash, is_digest};
use super::usage::{self, Usage, milliseconds};
use super::{EntryName, Lookup, Store, atomic, ending, listing};
use crate::error::{Error, Result};
use rayon::prelude::*;
use std::collections::BTreeSet;
use std::io::{ErrorKind, Read, Seek, SeekFrom};
use std::time::{Duration, SystemTime};

/// A temporary file this old has lost its writer. A job's folder may wait in a queue for much longer.
const STALE_FILE: Duration = Duration::from_secs(3600);
const STALE_JOB: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Debug, Clone)]
pub struct Item {
    pub name: EntryName,
    pub bytes: u64,
    /// Milliseconds since 1970.
    pub used: i64,
    pub pipelines: BTreeSet<String>,
}

/// What `gc` may remove: anything not kept, or with an age or a size only what those call for.
#[derive(Default)]
pub struct Scope {
    pub older_than: Option<Duration>,
    pub max_size: Option<u64>,
    pub keep: BTreeSet<EntryName>,
}

/// Whether a path below the root, or the start of one, has the form of an entry's name.
fn fits(parts: &[String]) -> bool {
    let fits = |(depth, part): (usize, &String)| match depth {
        0 => part.bytes().all(|c| c.is_ascii_lowercase() || c == b'_'),
        1 => is_digest(part),
        2 | 3 => part.bytes().all(|c| c.is_ascii_digit()),
        _ => false,
    };
    parts.iter().enumerate().all(fits)
}

impl Store {
    /// Every file that is named like an entry, the least recently used first.
    pub fn items(&self) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        self.walk(&mut Vec::new(), &mut items);
        for usage in Usage::read_all(self)? {
            for item in &mut items {
                if let Some(&used) = usage.files.get(&item.name) {
                    item.used = item.used.max(used);
                    item.pipelines.insert(usage.pipeline.clone());
                }
            }
        }
        // Of files used together the large ones go first, since they free the most.
        items.sort_by_key(|item| (item.used, std::cmp::Reverse(item.bytes)));
        Ok(items)
    }

    fn walk(&self, parts: &mut Vec<String>, items: &mut Vec<Item>) {
        for (name, metadata) in listing(&self.root.join(parts.join("/"))) {
            let stem =
                name.strip_suffix(ending(parts.first().map_or("", String::as_str))).filter(|_| metadata.is_file());
            parts.push(stem.unwrap_or(&name).into());
            if fits(parts) && metadata.is_dir() {
                self.walk(parts, items);
            } else if fits(parts) && stem.is_some() && parts.len().is_multiple_of(2) {
                let used = metadata.modified().map_or(0, milliseconds);
                items.push(Item {
                    name: EntryName(parts.join("/")),
                    bytes: metadata.len(),
                    used,
                    pipelines: BTreeSet::new(),
                });
            }
            parts.pop();
        }
    }

    /// Checks the bytes and the values of every file. Returns their number, and each fault with its file.
    pub fn verify(&self) -> Result<(usize, Vec<(EntryName, String)>)> {
        let check = |item: &Item| -> Result<Option<(EntryName, String)>> {
            let fault = match self.read(&item.name)? {
                Lookup::Damaged(cause) => Some(cause),
                Lookup::Found(entry)
                    if !entry.table().is_ok_and(|table| content_hash(&table) == entry.record.content) =>
                {
                    Some("its values differ from their hash".into())
                }
                _ => None,
            };
            Ok(fault.map(|fault| (item.name.clone(), fault)))
        };
        let items = self.items()?;
        let mut faults: Vec<_> =
            items.par_iter().map(check).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        let expected: BTreeSet<EntryName> =
            Usage::read_all(self)?.into_iter().flat_map(|usage| usage.files.into_keys()).collect();
        faults.extend(
            expected.into_iter().filter(|name| !self.path(name).exists()).map(|name| (name, "it is missing".into())),
        );
        Ok((items.len(), faults))
    }

    /// What `gc` would remove.
    pub fn garbage(&self, scope: &Scope) -> Result<Vec<Item>> {
        let mut items = self.items()?;
        let mut size: u64 = items.iter().map(|item| item.bytes).sum();
        let now = milliseconds(SystemTime::now());
        items.retain(|item| {
            let is_old = scope.older_than.map(|age| (now - item.used) as f64 >= age.as_secs_f64() * 1e3);
            let is_excess = scope.max_size.map(|most| size > most);
            let is_due = is_old == Some(true) || is_excess == Some(true) || is_old.or(is_excess).is_none();
            let goes =
                is_due && item.name.stage() != usage::FOLDER && !scope.keep.contains(&item.name) && self.is_own(item);
            size -= if goes { item.bytes } else { 0 };
            goes
        });
        Ok(items)
    }

    /// Whether qcpipe wrote the file: a run recorded it, or its footer bears the seal.
    fn is_own(&self, item: &Item) -> bool {
        let tail = || -> std::io::Result<Vec<u8>> {
            let (mut file, mut tail) = (std::fs::File::open(self.path(&item.name))?, Vec::new());
            file.seek(SeekFrom::Start(item.bytes.saturating_sub(4096)))?;
            file.read_to_end(&mut tail).map(|_| tail)
        };
        !item.pipelines.is_empty()
            || tail().is_ok_and(|tail| tail.windows(SEAL.len()).any(|window| window == SEAL.as_bytes()))
    }

    /// Removes files, the folders that this empties, and the memory of their use.
    pub fn remove(&self, names: &BTreeSet<EntryName>) -> Result<()> {
        // Before, so that an interruption leaves nothing "missing"; after, for runs that ended meanwhile.
        self.forget(names)?;
        for path in names.iter().map(|name| self.path(name)) {
            match std::fs::remove_file(&path) {
                Err(cause) if cause.kind() != ErrorKind::NotFound => return Err(Error::io("remove", &path, &cause)),
                _ => {}
            }
            let mut folders = path.ancestors().skip(1).take_while(|folder| *folder != self.root);
            drop(folders.try_for_each(std::fs::remove_dir));
        }
        self.forget(names)
    }

    fn forget(&self, names: &BTreeSet<EntryName>) -> Result<()> {
        for mut usage in Usage::read_all(self)? {
            if names.iter().filter_map(|name| usage.files.remove(name)).count() > 0 {
                usage.write(self)?;
            }
        }
        Ok(())
    }

    /// Removes what killed runs left in the scratch folder, and returns how many items that was.
    pub fn sweep_scratch(&self) -> usize {
        let remove = |(name, metadata): &(String, std::fs::Metadata)| {
            let (path, age) =
                (self.scratch().join(name), metadata.modified().ok().and_then(|time| time.elapsed().ok()));
            name.starts_with(atomic::PREFIX)
                && if metadata.is_dir() {
                    age > Some(STALE_JOB) && std::fs::remove_dir_all(path).is_ok()
                } else {
                    age > Some(STALE_FILE) && std::fs::remove_file(path).is_ok()
                }
        };
        listing(&self.scratch()).into_iter().filter(remove).count()
    }
}
