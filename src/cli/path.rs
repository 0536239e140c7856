//! `qcpipe path` prints the files that hold a stage or an observable.

use super::{Target, preview, print, progress};
use crate::config::Pipeline;
use crate::graph::Step;
use crate::make::Made;
use crate::stages;
use qcpipe_base::error::suggest;
use qcpipe_base::{Error, Result};
use qcpipe_store::{Entry, EntryName, Invocation, Lookup, Store, Usage};
use std::path::PathBuf;

/// A pipeline as it was made.
#[derive(clap::Args)]
pub struct Stored {
    #[command(flatten)]
    target: Target,
    /// Read what the last `make` of this pipeline made, with its --set
    #[arg(long)]
    last: bool,
}

impl Stored {
    /// Returns the pipeline and, with `--last`, the observables that the last `make` was limited to.
    pub fn load(&self, store: &Store) -> Result<(Pipeline, Vec<String>)> {
        let mut found = self.target.find()?;
        if !self.last {
            return Ok((found.read()?, Vec::new()));
        }
        let owner = found.source.owner();
        let last = Usage::read_all(store).into_iter().filter(|usage| usage.owner == owner).find_map(|usage| usage.last);
        let Invocation { text, settings, observables } = last.ok_or_else(|| {
            let cache = store.root().display();
            Error::failure(format!("{cache} records no finished make of {} from this project", owner.pipeline))
                .hint("run `qcpipe make` first, with the same --cache")
        })?;
        let flags: String = settings.iter().map(|setting| format!(" --set {setting}")).collect();
        progress::say(&format!("as made by: make {}{flags}", [&[owner.pipeline], &observables[..]].concat().join(" ")));
        if found.source.text != text {
            progress::warn(&format!("{} has been edited since", found.source.origin));
        }
        (found.source.text, found.settings) = (text, [settings, found.settings].concat());
        Ok((found.read()?, observables))
    }
}

#[derive(clap::Args)]
pub struct PathOf {
    #[command(flatten)]
    target: Stored,
    /// A stage such as mesh or moments, or the name of an observable
    stage: String,
    /// Only the files behind this observable
    #[arg(long, value_name = "NAME")]
    observable: Vec<String>,
}

/// Adds the observables among `names` to those `chosen`. An empty choice stays empty, since it means all of them.
pub fn widened<'a>(
    mut chosen: Vec<String>,
    pipeline: &Pipeline,
    names: impl IntoIterator<Item = &'a String>,
) -> Vec<String> {
    let is_observable = |name: &&String| pipeline.studies.iter().any(|study| study.name.eq_ignore_ascii_case(name));
    if !chosen.is_empty() {
        chosen.extend(names.into_iter().filter(is_observable).cloned());
    }
    chosen
}

/// Returns the steps of the observable with this name, or else those of the stage with this name.
pub fn steps_named<'a>(made: &'a Made, pipeline: &Pipeline, name: &str) -> Result<Vec<&'a Step>> {
    let outcome = made.outcomes.iter().find(|outcome| outcome.name.eq_ignore_ascii_case(name));
    let stage = name.to_lowercase().replace('-', "_");
    if outcome.is_none() && !stages::NAMES.contains(&stage.trim_start_matches(stages::AUXILIARY)) {
        let known: Vec<&str> = made.outcomes.iter().map(|outcome| outcome.name.as_str()).chain(stages::NAMES).collect();
        return Err(Error::input(format!("{} has no observable or stage `{name}`", pipeline.name()))
            .hint(suggest(name, &known)));
    }
    // Until the numerics are chosen, the steps of a stage are not those behind the results.
    if outcome.is_none() && stage != stages::geometry::NAME && made.unchosen() > 0 {
        return Err(not_computed(pipeline, name));
    }
    Ok(made.steps.iter().filter(|step| outcome.map_or(step.stage == stage, |own| step.key == own.key)).collect())
}

/// Says that a run lacks a stage, and how to get moments if it has none since it is diagonalised.
pub fn unused(made: &Made, pipeline: &Pipeline, name: &str) -> String {
    let has = |stage: &str| made.steps.iter().any(|step| step.stage == stage);
    let is_diagonalised = [stages::levels::NAME, stages::levels::PAIRS, stages::bands::NAME].into_iter().any(has);
    let advice =
        "; it is diagonalised, and has moments only with mesh.divisions and moments.order or moments.correlation_order";
    format!("{} does not use the stage `{name}`{}", pipeline.name(), if is_diagonalised { advice } else { "" })
}

pub fn not_computed(pipeline: &Pipeline, name: &str) -> Error {
    Error::failure(format!("`{name}` of {} is not in the cache", pipeline.name()))
        .hint("run `qcpipe make` on this pipeline first, with the same --cache; then repeat its --set, or pass --last")
}

pub fn fetch(store: &Store, name: &EntryName) -> Result<Entry> {
    match store.get(name)? {
        Lookup::Found(entry) => Ok(*entry),
        _ => Err(Error::failure(format!("{} has just left the cache", store.path(name).display()))
            .hint("run `qcpipe make` again")),
    }
}

/// Returns the cache entries of an observable or a stage, each once and with its step. The list may be empty.
pub fn entries<'a>(made: &'a Made, pipeline: &Pipeline, name: &str) -> Result<Vec<(&'a Step, &'a EntryName)>> {
    let steps = steps_named(made, pipeline, name)?;
    let (cached, missing): (Vec<&Step>, Vec<&Step>) = steps.iter().partition(|step| step.is_cached());
    // Part of a stage would quietly give a script the wrong sum.
    if !missing.is_empty() {
        let error = not_computed(pipeline, name);
        let partial =
            "only part of it is: run `qcpipe make` first, or name the observable that you made with --observable";
        return Err(if cached.is_empty() { error } else { error.hint(partial) });
    }
    let mut entries: Vec<_> =
        cached.into_iter().flat_map(|step| step.entries.iter().map(move |own| (step, own))).collect();
    // An evaluation asks for these stages as it goes.
    if [stages::marker::NAME, stages::bands::CHERN].iter().any(|stage| name.eq_ignore_ascii_case(stage)) {
        let used = made.steps.iter().flat_map(|step| step.uses.iter().map(move |own| (step, own)));
        entries.extend(used.filter(|(_, own)| name.eq_ignore_ascii_case(own.stage())));
    }
    let mut seen = std::collections::HashSet::new();
    entries.retain(|&(_, own)| seen.insert(own));
    Ok(entries)
}

/// Returns an entry's path. An entry inside a pack is first written to its own file, for other programs to open.
pub fn file(store: &Store, name: &EntryName) -> Result<PathBuf> {
    let path = store.path(name);
    if !path.exists() {
        store.write(&fetch(store, name)?.portable()?)?;
    }
    Ok(std::path::absolute(&path).unwrap_or(path))
}

/// Returns a warning if any of these files is from a version whose Parquet not every reader opens.
pub fn about_old_files(store: &Store, entries: &[(&Step, &EntryName)]) -> Option<String> {
    let count = entries.iter().filter(|(_, name)| !store.is_portable(name)).count();
    (count > 0).then(|| {
        format!(
            "{count} of these files are from a version before 0.8, and Polars before 1.43.2, fastparquet and Spark \
             cannot open those; `qcpipe cache rewrite --cache {}` converts them",
            store.root().display()
        )
    })
}

impl PathOf {
    pub fn run(self, store: &Store) -> Result<()> {
        let (pipeline, last) = self.target.load(store)?;
        let observables =
            if self.observable.is_empty() { widened(last, &pipeline, [&self.stage]) } else { self.observable.clone() };
        let made = preview(store, &pipeline, &observables)?;
        let entries = entries(&made, &pipeline, &self.stage)?;
        if entries.is_empty() {
            progress::warn(&unused(&made, &pipeline, &self.stage));
        }
        let files = entries.iter().map(|(_, name)| Ok(file(store, name)?.display().to_string()));
        let files = files.collect::<Result<Vec<_>>>()?;
        about_old_files(store, &entries).inspect(|text| progress::warn(text));
        print(files)
    }
}
