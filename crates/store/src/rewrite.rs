//! This module rewrites files in place: those that some readers cannot open, and damaged packs. No key changes.

use super::inventory::Item;
use super::{Entry, EntryName, Lookup, Store, codec, packs, usage};
use qcpipe_base::{Error, Result};
use std::collections::BTreeSet;
use std::fs::File;

impl Store {
    /// Says whether every reader opens an entry's own file. It reads the footer alone.
    pub fn is_portable(&self, name: &EntryName) -> bool {
        File::open(self.path(name)).is_ok_and(|file| codec::is_portable(&file).unwrap_or(false))
    }

    /// Rewrites a file if some reader cannot open it or an entry in it, and says whether it did.
    pub fn rewrite(&self, Item { name, .. }: &Item) -> Result<bool> {
        let is_pack = name.stage() == packs::FOLDER;
        if name.stage() == usage::FOLDER || (!is_pack && self.is_portable(name)) {
            return Ok(false);
        }
        let entry = match self.read(name)? {
            Lookup::Found(entry) => *entry,
            Lookup::Absent => return Ok(false),
            Lookup::Damaged(cause) => {
                let error = Error::failure(format!("{} is damaged ({cause})", self.path(name).display()));
                return Err(error.hint("`qcpipe cache verify --remove` clears what is damaged"));
            }
        };
        let packed = if is_pack { packs::unpack(self, name)? } else { Vec::new() };
        if !is_pack {
            self.replace(&entry.portable()?)?;
        } else if packed.iter().all(Entry::is_portable) {
            return Ok(false);
        } else {
            let entries = packed.into_iter().map(Entry::portable).collect::<Result<Vec<_>>>()?;
            self.replace(&packs::pack(name.clone(), &entries)?)?;
        }
        Ok(true)
    }

    /// Writes an entry with the date of the file that it replaces, which `gc` takes for a use.
    fn replace(&self, entry: &Entry) -> Result<()> {
        let path = self.path(&entry.record.name);
        let date = path.metadata().and_then(|file| file.modified());
        self.write(entry)?;
        drop(date.and_then(|date| File::options().write(true).open(&path)?.set_modified(date)));
        Ok(())
    }

    /// Removes damaged files. A pack that still has sound entries is written again with those.
    pub fn discard(&self, damaged: impl IntoIterator<Item = EntryName>) -> Result<()> {
        let mut lost = BTreeSet::new();
        for name in damaged {
            let sound = if name.stage() == packs::FOLDER { packs::unpack(self, &name)? } else { Vec::new() };
            if sound.is_empty() {
                lost.insert(name);
            } else {
                self.replace(&packs::pack(name, &sound)?)?;
            }
        }
        self.remove(&lost)
    }
}
