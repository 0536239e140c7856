//! `qcpipe cache`.

use super::gc::Gc;
use super::{print, progress};
use crate::cost::size;
use crate::error::{Error, Result};
use crate::report::summary::aligned;
use crate::store::Store;
use crate::store::inventory::{Inventory, Item};
use crate::store::usage::{Owner, milliseconds, resolved};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::{Duration, SystemTime};

#[derive(clap::Subcommand)]
pub enum Cache {
    /// Show each stage's size, when it was last used, and by which pipelines
    Ls {
        /// One line per file
        #[arg(long)]
        files: bool,
    },
    /// Check every file, and exit with 1 if any is damaged or missing
    Verify {
        /// Remove the damaged files and forget the missing ones
        #[arg(long)]
        remove: bool,
    },
    /// Remove entries within a scope
    Gc(Gc),
}

impl Cache {
    pub fn run(self, store: &Store) -> Result<()> {
        match self {
            Self::Ls { files } => {
                let Inventory { items, unread } = store.inventory();
                unread.iter().for_each(|error| progress::warn(&error.message));
                print(overview(&items, files))?;
                print([format!("{} in {}", total(&items), store.root().display())])
            }
            Self::Verify { remove } => verify(store, remove),
            Self::Gc(gc) => gc.run(store),
        }
    }
}

pub fn total(items: &[Item]) -> String {
    format!("{} files, {}", items.len(), size(items.iter().map(|item| item.bytes as f64).sum()))
}

pub fn overview(items: &[Item], each_file: bool) -> Vec<String> {
    let here = resolved(Path::new(""));
    let named = |Owner { pipeline, project }: &Owner| match project {
        Some(project) if *project != here => format!("{pipeline} ({})", project.display()),
        Some(_) | None => pipeline.clone(),
    };
    let mut groups: BTreeMap<&str, Vec<&Item>> = BTreeMap::new();
    for item in items {
        groups.entry(if each_file { item.name.as_str() } else { item.name.stage() }).or_default().push(item);
    }
    let head = [if each_file { "entry" } else { "stage" }, "files", "size", "last used", "by"];
    let mut rows = vec![head.map(String::from).to_vec()];
    for (name, items) in groups {
        let used = items.iter().map(|item| item.used).max().unwrap_or(0);
        let idle = Duration::from_secs((milliseconds(SystemTime::now()) - used).max(0) as u64 / 1000);
        let idle = humantime::format_duration(idle).to_string();
        let last_used = format!("{} ago", idle.split(' ').next().unwrap_or_default());
        let pipelines: BTreeSet<String> = items.iter().flat_map(|item| &item.owners).map(named).collect();
        let bytes = size(items.iter().map(|item| item.bytes as f64).sum());
        rows.push(vec![name.into(), items.len().to_string(), bytes, last_used, Vec::from_iter(pipelines).join(", ")]);
    }
    if items.is_empty() { Vec::new() } else { aligned(&rows) }
}

fn verify(store: &Store, remove: bool) -> Result<()> {
    let mut inventory = store.inventory();
    let faults = store.verify(&mut inventory);
    print(faults.iter().map(|(name, fault)| format!("damaged: {}: {fault}", store.path(name).display())))?;
    if remove {
        store.remove(&faults.iter().map(|(name, _)| name.clone()).collect())?;
    }
    if let Some((first, others)) = inventory.unread.split_first() {
        others.iter().for_each(|error| progress::warn(&error.message));
        return Err(first.clone());
    }
    if faults.is_empty() {
        let count = inventory.items.len();
        return print([format!("All {count} files in {} are sound.", store.root().display())]);
    }
    let error = Error::failure(format!("{} damaged or missing files in {}", faults.len(), store.root().display()));
    if !remove {
        return Err(error
            .hint("`qcpipe make` recomputes those that it needs, and `qcpipe cache verify --remove` clears the rest"));
    }
    Err(error.hint("they are removed now, and `qcpipe make` recomputes those that it needs"))
}
