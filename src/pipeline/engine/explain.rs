//! Why a stage runs: how its recipe differs from the most similar one that an earlier run used.

use super::{Engine, PLANNED, Task};
use crate::store::key::{Fields, Recipe};
use std::collections::BTreeSet;
use std::fmt;

const LONGEST_SHOWN: usize = 44;
const MOST_SHOWN: usize = 3;

/// In the order of how much each tells a user.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Change<'a> {
    Version {
        old: u32,
        new: u32,
    },
    Value {
        name: &'a str,
        old: &'a str,
        new: &'a str,
    },
    /// A value too long to show.
    Opaque {
        name: &'a str,
    },
    Input {
        name: &'a str,
    },
    /// A digest of the rest, which differs whenever they do.
    Summary {
        name: &'a str,
    },
}

impl fmt::Display for Change<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Version { old, new } => write!(f, "the stage's version {old} → {new}"),
            Self::Value { name, old, new } => write!(f, "{name} {} → {}", old.trim_matches('"'), new.trim_matches('"')),
            Self::Opaque { name } | Self::Input { name } | Self::Summary { name } => write!(f, "{name} changed"),
        }
    }
}

fn differences<'a>(old: &'a Fields, new: &'a Fields) -> impl Iterator<Item = (&'a str, &'a str, &'a str)> {
    let names: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
    let value = |fields: &'a Fields, name: &str| fields.get(name).map_or("unset", String::as_str);
    names
        .into_iter()
        .map(move |name| (name.as_str(), value(old, name), value(new, name)))
        .filter(|(_, old, new)| old != new)
}

fn changes<'a>(old: &'a Recipe, new: &'a Recipe) -> Vec<Change<'a>> {
    let value = |(name, old, new): (&'a str, &'a str, &'a str)| match name {
        "sweep" | "operator" => Change::Summary { name },
        _ if [old, new].iter().any(|value| value.chars().count() > LONGEST_SHOWN || value.contains('#')) => {
            Change::Opaque { name }
        }
        _ => Change::Value { name, old, new },
    };
    let mut changes: Vec<Change<'_>> =
        differences(&old.notes, &new.notes).chain(differences(&old.parameters, &new.parameters)).map(value).collect();
    changes.extend(differences(&old.inputs, &new.inputs).map(|(name, ..)| Change::Input { name }));
    changes.extend((old.version != new.version).then_some(Change::Version { old: old.version, new: new.version }));
    changes.sort();
    changes.dedup();
    changes
}

impl Engine<'_> {
    pub(super) fn explain(&self, task: &Task) -> String {
        let recipe = &task.recipe;
        let is_comparable =
            |old: &&Recipe| old.stage == recipe.stage && old.notes.get("name") == recipe.notes.get("name");
        let usage = self.history.iter().find(|usage| usage.recipes.iter().any(|old| is_comparable(&old)));
        let earlier = usage.into_iter().flat_map(|usage| &usage.recipes).filter(is_comparable);
        // Another tiling is the least likely thing to have been edited; otherwise the latest run is.
        let is_other_tiling = |old: &Recipe| old.notes.get("geometry.tiling") != recipe.notes.get("geometry.tiling");
        let Some((_, nearest)) = earlier
            .map(|old| (is_other_tiling(old), changes(old, recipe)))
            .min_by_key(|(other, changes)| (*other, changes.len()))
        else {
            return "it has not been computed before".into();
        };
        let Some(first) = nearest.first() else { return "it is no longer in the cache".into() };
        if matches!(first, Change::Input { .. }) && task.waits() {
            let awaited: Vec<&str> = recipe
                .inputs
                .iter()
                .filter(|(_, input)| input.starts_with(PLANNED))
                .map(|(name, _)| name.as_str())
                .collect();
            return format!("it follows {}", awaited.join(" and "));
        }
        let alike = nearest.iter().filter(|change| std::mem::discriminant(*change) == std::mem::discriminant(first));
        alike.take(MOST_SHOWN).map(Change::to_string).collect::<Vec<_>>().join(", ")
    }
}
