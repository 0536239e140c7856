//! This module tracks what earlier runs used, to explain reruns and to skip repeated checks. No result depends on it.

use crate::graph::reason::{Change, Fault, Reason, changes};
use crate::graph::{Status, Step};
use qcpipe_base::Result;
use qcpipe_store::stamps::Checked;
use qcpipe_store::{ContentHash, EntryName, Invocation, Lookup, Owner, Recipe, Store, Usage};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

pub struct History {
    owner: Owner,
    usages: Vec<Usage>,
    /// Holds the files that this run has found intact.
    checked: Mutex<BTreeMap<EntryName, Checked>>,
}

impl History {
    pub fn read(store: &Store, owner: Owner) -> Self {
        Self { owner, usages: Usage::read_all(store), checked: Mutex::default() }
    }

    /// Returns the content hash of a file, if an earlier run found it intact with the same stamp.
    pub fn verified(&self, name: &EntryName, stamp: &str) -> Option<ContentHash> {
        let mut known = self.usages.iter().filter_map(|usage| usage.checked.get(name));
        known.find(|checked| checked.stamp == stamp).map(|checked| checked.content.clone())
    }

    pub fn record_verified(&self, name: EntryName, stamp: Option<String>, content: &ContentHash) {
        let Some(stamp) = stamp else { return };
        let checked = Checked { stamp, content: content.clone() };
        self.checked.lock().unwrap_or_else(PoisonError::into_inner).insert(name, checked);
    }

    /// Returns a file's content hash, or else what `find` finds in its place. The stamp must be taken first, so that it
    /// cannot cover a change after the check.
    pub fn verify(
        &self,
        stamp: Option<String>,
        name: &EntryName,
        find: impl FnOnce() -> Result<Lookup>,
    ) -> Result<std::result::Result<ContentHash, Lookup>> {
        if let Some(content) = stamp.as_ref().and_then(|stamp| self.verified(name, stamp)) {
            return Ok(Ok(content));
        }
        let content = match find()? {
            Lookup::Found(entry) => entry.record.content,
            other => return Ok(Err(other)),
        };
        self.record_verified(name.clone(), stamp, &content);
        Ok(Ok(content))
    }

    fn of(&self, owner: &Owner) -> Option<&Usage> {
        self.usages.iter().find(|usage| usage.owner == *owner)
    }

    /// Returns the fault of an entry, if any. An absent entry is a fault only if an earlier run left it.
    pub fn fault(&self, name: &EntryName, found: &Lookup) -> Option<Fault> {
        match found {
            Lookup::Damaged(cause) => Some(Fault::Damaged(cause.clone())),
            Lookup::Absent if self.usages.iter().any(|usage| usage.files.contains_key(name)) => Some(Fault::Missing),
            Lookup::Absent | Lookup::Found(_) => None,
        }
    }

    /// Explains how a recipe differs from the most similar one that an earlier run of this pipeline used.
    pub fn explain(&self, recipe: &Recipe, awaited: &[String]) -> Reason {
        let is_comparable =
            |old: &Recipe| old.stage == recipe.stage && old.notes.get("name") == recipe.notes.get("name");
        let usage = self.of(&self.owner).or_else(|| self.of(&Owner { project: None, ..self.owner.clone() }));
        let earlier = usage.into_iter().flat_map(|usage| &usage.recipes).filter(|old| is_comparable(old));
        // Another tiling is the least likely thing to have been edited; otherwise the latest run is.
        let is_other_tiling = |old: &Recipe| old.notes.get("geometry.tiling") != recipe.notes.get("geometry.tiling");
        let candidates = earlier.clone().map(|old| (is_other_tiling(old), changes(old, recipe)));
        let nearest = candidates.min_by_key(|(is_other, changes)| (*is_other, changes.len()));
        let Some((_, mut changes)) = nearest else { return Reason::New };
        // The log keeps only the first points of a long sweep, and a later point is no change to one of those.
        let is_cut_off = usage.is_some_and(|usage| usage.is_full(&recipe.stage));
        let is_swept = |name: &String| {
            let values: BTreeSet<_> =
                earlier.clone().map(|old| old.notes.get(name).or(old.parameters.get(name))).collect();
            values.len() > 2
        };
        let count = changes.len();
        changes.retain(
            |own| !matches!(own, Change::Value { name, .. } | Change::Opaque(name) if is_cut_off && is_swept(name)),
        );
        match changes.first() {
            None | Some(Change::Input(_) | Change::Summary(_)) if changes.len() < count => Reason::New,
            _ => Reason::of(changes, awaited),
        }
    }

    /// Adds these steps to the pipeline's log, which another run may have changed since this one began.
    pub fn record<'a>(&self, store: &Store, steps: impl Iterator<Item = &'a Step> + Clone, last: Option<&Invocation>) {
        let mut usage = Usage::of(store, self.owner.clone());
        let done = steps.clone().filter(|step| step.status != Status::Planned && step.has_recipe());
        usage.record(files(store, steps), done.map(|step| step.recipe.clone()));
        usage.checked.extend(self.checked.lock().unwrap_or_else(PoisonError::into_inner).clone());
        usage.last = last.cloned().or(usage.last);
        // A read-only cache still serves; it just cannot remember being used.
        drop(usage.write_existing(store));
    }
}

/// Returns the files that hold the outputs of these steps and the further entries that they use.
pub fn files<'a>(store: &Store, steps: impl IntoIterator<Item = &'a Step>) -> BTreeSet<EntryName> {
    steps.into_iter().flat_map(|step| step.entries.iter().chain(&step.uses)).map(|name| store.holder(name)).collect()
}
