//! What earlier runs used. No result depends on it: it only gives reasons.

use crate::error::Result;
use crate::pipeline::reason::{Fault, Reason, changes};
use crate::store::key::Recipe;
use crate::store::usage::Usage;
use crate::store::{EntryName, Lookup, Store};

pub struct History {
    pipeline: String,
    usages: Vec<Usage>,
}

impl History {
    pub fn read(store: &Store, pipeline: &str) -> Result<Self> {
        Ok(Self { pipeline: pipeline.into(), usages: Usage::read_all(store)? })
    }

    /// An entry that is absent is a fault only if an earlier run left it.
    pub fn fault(&self, name: &EntryName, found: &Lookup) -> Option<Fault> {
        match found {
            Lookup::Damaged(cause) => Some(Fault::Damaged(cause.clone())),
            Lookup::Absent if self.usages.iter().any(|usage| usage.files.contains_key(name)) => Some(Fault::Missing),
            Lookup::Absent | Lookup::Found(_) => None,
        }
    }

    /// How a recipe differs from the most similar one that an earlier run of this pipeline used.
    pub fn explain(&self, recipe: &Recipe, awaited: &[String]) -> Reason {
        let is_comparable =
            |old: &Recipe| old.stage == recipe.stage && old.notes.get("name") == recipe.notes.get("name");
        let usage = self.usages.iter().find(|usage| usage.pipeline == self.pipeline);
        let earlier = usage.into_iter().flat_map(|usage| &usage.recipes).filter(|old| is_comparable(old));
        // Another tiling is the least likely thing to have been edited; otherwise the latest run is.
        let is_other_tiling = |old: &Recipe| old.notes.get("geometry.tiling") != recipe.notes.get("geometry.tiling");
        let candidates = earlier.map(|old| (is_other_tiling(old), changes(old, recipe)));
        let nearest = candidates.min_by_key(|(is_other, changes)| (*is_other, changes.len()));
        nearest.map_or(Reason::New, |(_, changes)| Reason::of(changes, awaited))
    }

    /// This pipeline's record, to add a run to.
    pub fn own(&self) -> Usage {
        let known = self.usages.iter().find(|usage| usage.pipeline == self.pipeline).cloned();
        known.unwrap_or_else(|| Usage { pipeline: self.pipeline.clone(), ..Usage::default() })
    }
}
