//! `qcpipe path`.

use super::{Target, plan, print};
use crate::error::{Error, Result, suggest};
use crate::pipeline::engine::{Engine, Status, Step};
use crate::pipeline::results::Outcome;
use crate::pipeline::{Pipeline, progress};
use crate::stages;
use crate::store::{Entry, Lookup, Store};

#[derive(clap::Args)]
pub struct PathOf {
    #[command(flatten)]
    target: Target,
    /// A stage such as mesh or moments, or the name of an observable
    stage: String,
    /// Only the files behind this observable
    #[arg(long, value_name = "NAME")]
    observable: Vec<String>,
}

/// The steps behind a name: an observable's, or else a stage's.
pub fn steps_named(
    engine: &Engine<'_>,
    pipeline: &Pipeline,
    outcomes: &[Outcome<'_>],
    name: &str,
) -> Result<Vec<Step>> {
    let outcome = outcomes.iter().find(|outcome| outcome.study.name.eq_ignore_ascii_case(name));
    let stage = name.to_lowercase().replace('-', "_");
    if outcome.is_none() && !stages::NAMES.contains(&stage.as_str()) {
        let known: Vec<&str> =
            outcomes.iter().map(|outcome| outcome.study.name.as_str()).chain(stages::NAMES).collect();
        return Err(Error::input(format!("{} has no observable or stage `{name}`", pipeline.name()))
            .hint(suggest(name, &known)));
    }
    Ok(engine
        .steps()
        .iter()
        .filter(|step| outcome.map_or(step.stage == stage, |outcome| step.key == outcome.node.key))
        .cloned()
        .collect())
}

pub fn not_computed(pipeline: &Pipeline, name: &str) -> Error {
    Error::failure(format!("`{name}` of {} is not in the cache", pipeline.name()))
        .hint("run `qcpipe make` on this pipeline first, with the same --set and --cache")
}

pub fn fetch(store: &Store, name: &str) -> Result<Entry> {
    match store.get(name)? {
        Lookup::Found(entry) => Ok(*entry),
        _ => Err(Error::failure(format!("{} has just left the cache", store.path(name).display()))
            .hint("run `qcpipe make` again")),
    }
}

impl PathOf {
    pub fn run(self, store: &Store) -> Result<()> {
        let pipeline = self.target.load()?;
        let (engine, outcomes) = plan(store, &pipeline, &self.observable)?;
        let steps = steps_named(&engine, &pipeline, &outcomes, &self.stage)?;
        let (cached, missing): (Vec<&Step>, Vec<&Step>) = steps.iter().partition(|step| step.status == Status::Cached);
        // Part of a stage would quietly give a script the wrong sum.
        if !missing.is_empty() {
            let error = not_computed(&pipeline, &self.stage);
            let partial =
                "only part of it is: run `qcpipe make` first, or name the observable that you made with --observable";
            return Err(if cached.is_empty() { error } else { error.hint(partial) });
        }
        let mut names: Vec<String> = cached.iter().flat_map(|step| step.entries.clone()).collect();
        names.extend(
            crate::pipeline::results::indirect_entries(&outcomes)
                .into_iter()
                .filter(|name| name.starts_with("marker/") && self.stage == "marker"),
        );
        let mut seen = std::collections::HashSet::new();
        names.retain(|name| seen.insert(name.clone()));
        if names.is_empty() {
            progress::warn(&format!("{} does not use the stage `{}`", pipeline.name(), self.stage));
        }
        let file = |name: &String| {
            let path = store.path(name);
            // An entry that shares a pack gets a file of its own, for other programs to open.
            if !path.exists() {
                store.write(&fetch(store, name)?)?;
            }
            Ok(std::path::absolute(&path).unwrap_or(path).display().to_string())
        };
        print(names.iter().map(file).collect::<Result<Vec<_>>>()?)
    }
}
