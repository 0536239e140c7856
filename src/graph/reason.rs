//! This module explains why a stage runs, or why it does not.

use qcpipe_base::Fields;
use qcpipe_store::Recipe;
use std::collections::BTreeSet;
use std::fmt;

const LONGEST_SHOWN: usize = 44;
const MOST_SHOWN: usize = 3;

#[derive(Debug, Clone)]
pub enum Reason {
    Unchanged,
    HigherOrder(usize),
    New,
    Evicted,
    Follows { awaited: Vec<String> },
    Changed(Vec<Change>),
    Fault(Fault),
    FaultyShards { fault: Fault, missing: usize, shards: usize },
    Resumed { done: usize, shards: usize },
    OnCluster(Box<Reason>),
}

/// Says what is wrong with a file that an earlier run left.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Damaged(String),
    Missing,
}

/// Names one difference between two recipes; the most informative variants come first. An opaque value is too long or
/// cryptic to show, and a summary is a digest of the other values, which differs whenever they do.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    Version { old: u32, new: u32 },
    Value { name: String, old: String, new: String },
    Opaque(String),
    Input(String),
    Summary(String),
}

fn differences<'a>(old: &'a Fields, new: &'a Fields) -> impl Iterator<Item = (&'a str, &'a str, &'a str)> {
    let names: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
    let value = |fields: &'a Fields, name: &str| fields.get(name).map_or("unset", String::as_str);
    let all = names.into_iter().map(move |name| (name.as_str(), value(old, name), value(new, name)));
    all.filter(|(_, old, new)| old != new)
}

pub fn changes(old: &Recipe, new: &Recipe) -> BTreeSet<Change> {
    let mut changes: BTreeSet<_> =
        differences(&old.inputs, &new.inputs).map(|own| Change::Input(own.0.into())).collect();
    // Formulas are stored in postfix, which no user would recognise.
    let has_formula = |value: &str| value.split('"').skip(1).step_by(2).any(|text| text.contains(' '));
    let is_hidden = |value: &str| value.chars().count() > LONGEST_SHOWN || value.contains('#') || has_formula(value);
    for (name, old, new) in differences(&old.notes, &new.notes).chain(differences(&old.parameters, &new.parameters)) {
        let is_opaque = is_hidden(old) || is_hidden(new);
        let [old, new] = [old, new].map(|value| value.trim_matches('"'));
        changes.insert(match name {
            "sweep" | "operator" | "layout" => Change::Summary(name.into()),
            _ if name.starts_with("numerics.") => Change::Summary("numerics".into()),
            _ if is_opaque => Change::Opaque(name.into()),
            _ => Change::Value { name: name.into(), old: old.into(), new: new.into() },
        });
    }
    if old.version != new.version {
        changes.insert(Change::Version { old: old.version, new: new.version });
    }
    changes
}

impl Reason {
    /// Returns its text, unless that only says that the stage runs for the first time.
    pub fn of_rerun(&self) -> Option<String> {
        match self {
            Self::New => None,
            Self::OnCluster(reason) if matches!(**reason, Self::New) => Some("on the cluster".into()),
            _ => Some(self.to_string()),
        }
    }

    /// Makes a reason from the changes of the most informative kind.
    pub fn of(changes: BTreeSet<Change>, awaited: &[String]) -> Self {
        let kind = match changes.first() {
            None => return Self::Evicted,
            Some(Change::Input(_)) if !awaited.is_empty() => return Self::Follows { awaited: awaited.to_vec() },
            Some(first) => std::mem::discriminant(first),
        };
        Self::Changed(changes.into_iter().filter(|own| std::mem::discriminant(own) == kind).take(MOST_SHOWN).collect())
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unchanged => write!(f, "its inputs are unchanged"),
            Self::HigherOrder(order) => write!(f, "the stored order {order} serves"),
            Self::New => write!(f, "it has not been computed before"),
            Self::Evicted => write!(f, "it is no longer in the cache"),
            Self::Follows { awaited } => write!(f, "it follows {}", awaited.join(" and ")),
            Self::Changed(changes) => f.write_str(&Vec::from_iter(changes.iter().map(Change::to_string)).join(", ")),
            Self::Fault(fault) => write!(f, "its file {fault}"),
            Self::FaultyShards { fault, missing, shards } => {
                write!(f, "its file {fault}: {missing} of {shards} shards")
            }
            Self::Resumed { done, shards } => write!(f, "resumed with {done} of {shards} shards done"),
            Self::OnCluster(reason) => write!(f, "{reason} (on the cluster)"),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Damaged(cause) => write!(f, "is damaged ({cause})"),
            Self::Missing => write!(f, "is missing"),
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Version { old, new } => write!(f, "the stage's version {old} → {new}"),
            Self::Value { name, old, new } => write!(f, "{name} {old} → {new}"),
            Self::Opaque(name) | Self::Input(name) | Self::Summary(name) => write!(f, "{name} changed"),
        }
    }
}

impl serde::Serialize for Reason {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
