//! Packs hold the small entries of a large sweep, byte for byte, so that it leaves few files.

use super::{Entry, EntryName, Lookup, Recipe, Store, entries_in, salvage};
use bytes::Bytes;
use qcpipe_base::digest::digest;
use qcpipe_base::{Column, Error, Result, Table};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

pub const FOLDER: &str = "packs";
const SMALL_ENTRY: usize = 256 << 10;
/// A pack is written once it is this large or this old, which bounds what a killed run loses.
const FULL: usize = 4 << 20;
const PATIENCE: Duration = Duration::from_secs(20);
const RECENT: usize = 6;

#[derive(Default)]
pub struct Packs {
    pub enabled: bool,
    pub scanned: bool,
    pub damaged: BTreeMap<EntryName, String>,
    pub unreadable: Vec<Error>,
    known: BTreeSet<EntryName>,
    /// Maps each entry to its pack.
    index: BTreeMap<EntryName, EntryName>,
    /// Keeps the packs that were read last, since a sweep reads entries in the order that it wrote them.
    recent: Vec<(EntryName, Files)>,
    waiting: BTreeMap<EntryName, Entry>,
    waiting_bytes: usize,
    waiting_since: Option<Instant>,
}

type Files = BTreeMap<EntryName, Bytes>;

/// Holds a pack as it was found.
enum Contents {
    Whole(Box<Entry>),
    /// These entries of a damaged pack are sound.
    Remains(Vec<Entry>),
}

impl Contents {
    fn names(&self) -> Vec<EntryName> {
        match self {
            Self::Whole(pack) => pack.head().meta_lines("entries").into_iter().map(EntryName::recorded).collect(),
            Self::Remains(entries) => entries.iter().map(|entry| entry.record.name.clone()).collect(),
        }
    }

    fn files(self) -> Result<Files> {
        let names = self.names().into_iter();
        Ok(match self {
            Self::Whole(pack) => names.zip(pack.table()?.bytes("file")?.iter().cloned().map(Bytes::from)).collect(),
            Self::Remains(entries) => names.zip(entries.into_iter().map(|entry| entry.bytes)).collect(),
        })
    }
}

/// Reads a pack, and says what is wrong with it if it is damaged. One that is absent has no remains.
fn read(store: &Store, pack: &EntryName) -> Result<(Contents, Option<String>)> {
    Ok(match store.read(pack)? {
        Lookup::Found(entry) => (Contents::Whole(entry), None),
        Lookup::Absent => (Contents::Remains(Vec::new()), None),
        Lookup::Damaged(cause) => {
            let bytes = std::fs::read(store.path(pack)).unwrap_or_default();
            (Contents::Remains(salvage::sound_entries(&bytes)), Some(cause))
        }
    })
}

/// Returns the sound entries of a pack, even if the pack is damaged.
pub fn unpack(store: &Store, pack: &EntryName) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for (name, bytes) in read(store, pack)?.0.files()? {
        if let Lookup::Found(entry) = store.open(&name, bytes)? {
            entries.push(*entry);
        }
    }
    Ok(entries)
}

fn listing(entries: &[Entry]) -> String {
    entries.iter().map(|entry| entry.record.name.as_str()).collect::<Vec<_>>().join("\n")
}

/// Makes a pack. One that replaces another keeps its `name`, by which the usage logs know it.
pub fn pack(name: EntryName, entries: &[Entry]) -> Result<Entry> {
    let files = Column::Bytes(entries.iter().map(|entry| entry.bytes.to_vec()).collect());
    let table = Table::default().text("name", entries.iter().map(|entry| entry.record.name.as_str()));
    Entry::new(name, Recipe::new(FOLDER, 1), &table.with("file", files).with_meta("entries", listing(entries)))
}

impl Packs {
    fn scan(&mut self, store: &Store) -> Result<()> {
        if self.scanned {
            return Ok(());
        }
        for pack in entries_in(store, FOLDER) {
            if !self.known.contains(&pack) {
                let contents = self.load(store, &pack)?;
                self.index.extend(contents.names().into_iter().map(|name| (name, pack.clone())));
            }
        }
        self.scanned = true;
        Ok(())
    }

    fn load(&mut self, store: &Store, pack: &EntryName) -> Result<Contents> {
        self.known.insert(pack.clone());
        match read(store, pack) {
            Ok((contents, fault)) => {
                self.damaged.extend(fault.map(|cause| (pack.clone(), cause)));
                Ok(contents)
            }
            // Every run reads all packs, so another user's private one must not stop it.
            Err(error) if std::fs::File::open(store.path(pack)).is_err() => {
                self.unreadable.push(error);
                Ok(Contents::Remains(Vec::new()))
            }
            Err(error) => Err(error),
        }
    }

    pub fn get(&mut self, store: &Store, name: &EntryName) -> Result<Lookup> {
        if let Some(entry) = self.waiting.get(name) {
            return Ok(Lookup::Found(Box::new(entry.clone())));
        }
        self.scan(store)?;
        let Some(pack) = self.index.get(name).cloned() else { return Ok(Lookup::Absent) };
        let files = match self.recent.iter().position(|(own, _)| *own == pack) {
            Some(place) => self.recent.remove(place).1,
            None => self.load(store, &pack)?.files()?,
        };
        let bytes = files.get(name).cloned();
        self.recent.insert(0, (pack, files));
        self.recent.truncate(RECENT);
        let Some(bytes) = bytes else {
            self.index.remove(name);
            return Ok(Lookup::Absent);
        };
        store.open(name, bytes)
    }

    pub fn holder(&mut self, store: &Store, name: &EntryName) -> Option<EntryName> {
        self.scan(store).ok()?;
        self.index.get(name).cloned()
    }

    pub fn children(&mut self, store: &Store, folder: &EntryName) -> BTreeSet<String> {
        // A pack that cannot be read shows its error when an entry is looked up.
        drop(self.scan(store));
        let prefix = folder.child("");
        let below =
            self.index.range(prefix.clone()..).map_while(|(name, _)| name.as_str().strip_prefix(prefix.as_str()));
        below.filter_map(|rest| rest.split('/').next()).map(String::from).collect()
    }

    /// Queues an entry for the next pack, if packing is on and the entry is small. Returns whether it was queued.
    pub fn offer(&mut self, store: &Store, entry: &Entry) -> Result<bool> {
        if !self.enabled || entry.bytes.len() > SMALL_ENTRY {
            return Ok(false);
        }
        self.waiting.insert(entry.record.name.clone(), entry.clone());
        self.waiting_bytes += entry.bytes.len();
        if self.waiting_bytes > FULL || self.waiting_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
            self.flush(store)?;
        }
        Ok(true)
    }

    pub fn flush(&mut self, store: &Store) -> Result<()> {
        let entries: Vec<Entry> = std::mem::take(&mut self.waiting).into_values().collect();
        (self.waiting_bytes, self.waiting_since) = (0, None);
        if entries.len() <= 8 {
            return entries.iter().try_for_each(|entry| store.write(entry));
        }
        let name = EntryName(format!("{FOLDER}/{}", digest(listing(&entries))));
        store.write(&pack(name.clone(), &entries)?)?;
        self.recent.retain(|(own, _)| *own != name);
        self.index.extend(entries.into_iter().map(|entry| (entry.record.name, name.clone())));
        self.known.insert(name);
        Ok(())
    }
}
