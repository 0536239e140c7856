//! `qcpipe cache` lists, verifies, rewrites and shrinks the cache.

use super::gc::Gc;
use super::overview::{overview, total};
use super::{print, progress};
use crate::graph::events::Activity;
use qcpipe_base::{Error, Result};
use qcpipe_store::Store;
use qcpipe_store::inventory::Inventory;
use rayon::prelude::*;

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
        /// Remove what is damaged, and forget the missing files
        #[arg(long)]
        remove: bool,
    },
    /// Rewrite the files of earlier versions, so that every Parquet reader opens them
    Rewrite,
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
            Self::Rewrite => rewrite(store),
            Self::Gc(gc) => gc.run(store),
        }
    }
}

fn verify(store: &Store, remove: bool) -> Result<()> {
    let mut inventory = store.inventory();
    let faults = store.verify(&mut inventory);
    print(faults.iter().map(|(name, fault)| format!("damaged: {}: {fault}", store.path(name).display())))?;
    if remove {
        store.discard(faults.iter().map(|(name, _)| name.clone()))?;
    }
    first_of(&inventory.unread)?;
    if faults.is_empty() {
        let count = inventory.items.len();
        return print([format!("All {count} files in {} are sound.", store.root().display())]);
    }
    let error = Error::failure(format!("{} damaged or missing files in {}", faults.len(), store.root().display()));
    if !remove {
        return Err(error
            .hint("`qcpipe make` recomputes those that it needs, and `qcpipe cache verify --remove` clears the rest"));
    }
    Err(error.hint("what was damaged is removed now, and `qcpipe make` recomputes those that it needs"))
}

/// Rewrites what it can. A file that it cannot read or write does not stop the others.
fn rewrite(store: &Store) -> Result<()> {
    let Inventory { items, mut unread } = store.inventory();
    let activity = Activity::counting(&progress::show, "rewriting", items.len(), "files");
    let outcomes: Vec<_> = items.par_iter().map(|item| store.rewrite(item)).inspect(|_| activity.advance(1)).collect();
    drop(activity);
    let count = outcomes.iter().filter(|outcome| matches!(outcome, Ok(true))).count();
    print([format!("Rewrote {count} of the {} files in {}.", items.len(), store.root().display())])?;
    unread.extend(outcomes.into_iter().filter_map(Result::err));
    first_of(&unread)
}

/// Returns the first error, and shows the others as warnings.
fn first_of(errors: &[Error]) -> Result<()> {
    errors.iter().skip(1).for_each(|error| progress::warn(&error.message));
    errors.first().cloned().map_or(Ok(()), Err)
}
