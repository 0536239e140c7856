//! This module lists the files in a cache and checks that they are intact.

use super::key::{Recipe, content_hash};
use super::usage::{self, Owner, Usage, milliseconds};
use super::{Entry, EntryName, Lookup, Store, ending, listing, packs};
use qcpipe_base::digest::is_digest;
use qcpipe_base::{Error, Result};
use rayon::prelude::*;
use std::collections::BTreeSet;

#[derive(Debug, Clone)]
pub struct Item {
    pub name: EntryName,
    pub bytes: u64,
    /// Gives the time of the file's last use, in milliseconds since 1970.
    pub used: i64,
    pub owners: BTreeSet<Owner>,
    /// This is true if the file is reached through a symbolic link, and so may lie in another cache.
    pub is_linked: bool,
}

#[derive(Default)]
pub struct Inventory {
    /// Lists every file that is named like an entry, the least recently used first.
    pub items: Vec<Item>,
    /// Holds an error for each folder, link or file that could not be read.
    pub unread: Vec<Error>,
}

/// Returns whether a path below the root, or the start of one, has the form of an entry's name.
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
    pub fn inventory(&self) -> Inventory {
        let mut found = Inventory::default();
        self.walk(&mut Vec::new(), false, &mut found);
        for usage in Usage::read_all(self) {
            for item in &mut found.items {
                if let Some(&used) = usage.files.get(&item.name) {
                    item.used = item.used.max(used);
                    item.owners.insert(usage.owner.clone());
                }
            }
        }
        // Among files that were used together the large ones go first, since they free the most.
        found.items.sort_by_key(|item| (item.used, std::cmp::Reverse(item.bytes)));
        found
    }

    fn walk(&self, parts: &mut Vec<String>, is_linked: bool, found: &mut Inventory) {
        let folder = self.root.join(parts.join("/"));
        let listed = listing(&folder).unwrap_or_else(|error| {
            found.unread.extend(Some(error).filter(|_| *parts != [usage::FOLDER] && *parts != [super::SCRATCH]));
            Vec::new()
        });
        for (name, own) in listed {
            let stem = name.strip_suffix(ending(parts.first().map_or("", String::as_str)));
            parts.push(stem.unwrap_or(&name).into());
            let (path, is_linked) = (folder.join(&name), is_linked || own.is_symlink());
            match if own.is_symlink() { path.metadata() } else { Ok(own) } {
                _ if !fits(parts) => {}
                Err(cause) => {
                    found.unread.push(Error::io("follow the link", &path, &cause).hint("mend the link, or remove it"));
                }
                Ok(metadata) if metadata.is_dir() && stem.is_none() => self.walk(parts, is_linked, found),
                Ok(metadata) if metadata.is_file() && stem.is_some() && parts.len().is_multiple_of(2) => {
                    let (name, used) = (EntryName(parts.join("/")), metadata.modified().map_or(0, milliseconds));
                    found.items.push(Item { name, bytes: metadata.len(), used, owners: BTreeSet::new(), is_linked });
                }
                Ok(_) => {}
            }
            parts.pop();
        }
    }

    /// Checks the bytes and the values of every file. Returns each fault with its file.
    pub fn verify(&self, inventory: &mut Inventory) -> Vec<(EntryName, String)> {
        let is_whole = |entry: &Entry| entry.table().is_ok_and(|table| content_hash(&table) == entry.record.content);
        let check = |item: &Item| {
            Ok(match self.read(&item.name)? {
                Lookup::Damaged(cause) => Some(cause),
                Lookup::Found(entry) if !is_whole(&entry) => Some("its values differ from their hash".into()),
                Lookup::Found(_) | Lookup::Absent => None,
            })
        };
        let (checked, mut faults) = (inventory.items.par_iter().map(check).collect::<Vec<Result<_>>>(), Vec::new());
        for (item, outcome) in inventory.items.iter().zip(checked) {
            match outcome {
                Ok(fault) => faults.extend(fault.map(|fault| (item.name.clone(), fault))),
                Err(_) if item.name.stage() == usage::FOLDER => {}
                Err(error) => inventory.unread.push(error),
            }
        }
        let expected: BTreeSet<EntryName> =
            Usage::read_all(self).into_iter().flat_map(|usage| usage.files.into_keys()).collect();
        faults.extend(expected.into_iter().filter(|name| self.lacks(name)).map(|name| (name, "it is missing".into())));
        faults
    }

    /// Returns the recipes of the sound entries in a file.
    pub fn recipes(&self, file: &EntryName) -> Result<Vec<Recipe>> {
        if file.stage() == packs::FOLDER {
            return Ok(packs::unpack(self, file)?.into_iter().map(|entry| entry.record.recipe).collect());
        }
        Ok(if let Lookup::Found(entry) = self.read(file)? { vec![entry.record.recipe] } else { Vec::new() })
    }
}
