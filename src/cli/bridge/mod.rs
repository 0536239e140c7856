//! This module answers one request of the Python package, whose side is `python/qcpipe/_bridge.py`.
//!
//! Both come in one wheel, so the protocol is private and may change.

mod wire;

use super::path;
use crate::config::{Pipeline, Settings, Source, catalogue};
use crate::graph::{Event, Status};
use crate::make::apply::{Application, Quantity};
use crate::make::{Plan, publish};
use crate::threads::on_threads;
use crate::{Options, stages};
use qcpipe_base::{Error, ErrorKind, Result};
use qcpipe_store::{Entry, Recipe, Store};
use serde::Deserialize;
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

pub const FLAG: &str = "--for-python";
/// A pipeline that is given as a dict gets this name.
const UNNAMED: &str = "python";

#[derive(Deserialize)]
struct Request {
    cache: Option<PathBuf>,
    jobs: Option<usize>,
    pipeline: Reference,
    settings: Vec<String>,
    observables: Vec<String>,
    action: Action,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Reference {
    Name(String),
    File(PathBuf),
    /// Holds the dict as TOML text.
    Dict(String),
    Made(Source),
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Action {
    Make {
        out: Option<PathBuf>,
        on_slurm: bool,
    },
    Stage {
        name: String,
        of: Option<String>,
    },
    Apply {
        functions: usize,
        #[serde(flatten)]
        application: Application,
    },
}

/// Reads one request and answers it. An error is sent as a message like any other.
pub fn run() {
    let request = wire::receive::<Request>();
    let is_dict = matches!(request, Ok(Request { pipeline: Reference::Dict(_), .. }));
    match request.and_then(answer) {
        Ok(last) => wire::send("done", last, &[]),
        Err(error) => wire::fail(&error, is_dict),
    }
}

fn answer(Request { cache, jobs, pipeline, settings, observables, action }: Request) -> Result<Value> {
    let cache = std::path::absolute(crate::make::store(cache.as_deref()).root()).map_err(|_| {
        Error::failure("the current folder no longer exists").hint("change to another, or give an absolute `cache`")
    })?;
    let (store, jobs) = (&Store::new(&cache), jobs.unwrap_or(0));
    let source = match pipeline {
        Reference::Name(name) => catalogue::find(&name)?,
        Reference::File(path) => Source::from_file(&path)?,
        Reference::Dict(text) => Source::from_text(UNNAMED, &text),
        Reference::Made(source) => source,
    };
    let pipeline = crate::Pipeline { source, settings };
    match action {
        Action::Make { out, on_slurm } => {
            make(&pipeline, &Options { cache: Some(cache), out, jobs, observables }, on_slurm)
        }
        Action::Stage { name, of } => on_threads(jobs, || stage(&pipeline, observables, &name, of, store)),
        Action::Apply { functions, application } => {
            on_threads(jobs, || apply(&pipeline, &observables, functions, &application, store))
        }
    }
}

fn units(entry: &Entry) -> Value {
    entry.meta.get("units").and_then(|text| serde_json::from_str(text).ok()).unwrap_or_else(|| json!({}))
}

fn make(pipeline: &crate::Pipeline, options: &Options, on_slurm: bool) -> Result<Value> {
    let (read, made) = pipeline.make_with(options, on_slurm.then(Settings::default).as_ref(), true, &wire::tell)?;
    for outcome in &made.outcomes {
        let (Some(table), Some(picture)) = (&outcome.table, &outcome.picture) else { continue };
        let about = json!({ "name": outcome.name, "units": units(table), "numbers": publish::key_numbers(outcome) });
        wire::send("table", about, &[&table.bytes, &picture.table()?.bytes("png")?.concat()]);
    }
    let cache = options.cache.as_deref().map(|path| path.to_str().ok_or_else(|| not_unicode(path))).transpose()?;
    let (computed, cached) = (made.count(Status::Computed), made.count(Status::Cached));
    // The source that has been read holds its kernel tables, so the run outlives their files too.
    let source = serde_json::to_value(&read.document.source).map_err(|_| not_unicode(&pipeline.source.folder))?;
    let description = read.description;
    Ok(json!({ "source": source, "cache": cache, "description": description, "computed": computed, "cached": cached }))
}

fn not_unicode(path: &Path) -> Error {
    Error::input(format!("the path {} is not UTF-8", path.display())).hint("rename the folder")
}

/// Forwards an event to Python, unless it is a warning: those were already reported when the pipeline was made.
fn tell_progress(event: Event<'_>) {
    if !matches!(event, Event::Notice(_)) {
        wire::tell(event);
    }
}

fn stage(found: &crate::Pipeline, made: Vec<String>, name: &str, of: Option<String>, store: &Store) -> Result<Value> {
    let pipeline = found.read()?;
    if let Some(of) = &of {
        Pipeline::find_made(&pipeline.select(&made)?, of)?;
    }
    let made = Plan::new(&pipeline, &of.map_or(made, |of| vec![of]), store, &|_| ())?.preview()?;
    let is_lost = |error: &Error| error.kind == ErrorKind::Failure;
    let entries = path::entries(&made, &pipeline, name)
        .map_err(|error| if is_lost(&error) { Error::no_longer_stored() } else { error })?;
    let Some((_, first)) = entries.first() else {
        let used = stages::NAMES.into_iter().filter(|&own| made.steps.iter().any(|step| step.stage == own));
        return Err(Error::input(format!("this run does not use the stage `{name}`"))
            .hint(format!("it uses: {}", used.collect::<Vec<_>>().join(", "))));
    };
    let mut listed = Vec::new();
    for alike in entries.chunk_by(|(a, _), (b, _)| a.key == b.key) {
        let file = |&(_, name): &(_, _)| {
            path::file(store, name)?.into_os_string().into_string().map_err(|_| not_unicode(store.root()))
        };
        let step = alike[0].0;
        let mut labels = Vec::new();
        if stages::needs_labels(&step.stage) {
            labels.extend([json!(["tiling", step.label]), json!(["key", step.key])]);
        }
        // A lazy frame has no footer, and a correlation needs the density to become a conductivity.
        if [stages::geometry::NAME, stages::finite::SITES].contains(&step.stage.as_str()) {
            let density = path::fetch(store, alike[0].1)?.meta.get("density").and_then(|own| own.parse::<f64>().ok());
            labels.push(json!(["density", density]));
        }
        let size = (step.stage == stages::finite::HAMILTONIAN)
            .then(|| stages::finite::rows(&path::fetch(store, alike[0].1)?.head()));
        listed.push(json!({ "rows": size.transpose()?, "files": alike.iter().map(file).collect::<Result<Vec<_>>>()?, "labels": labels }));
    }
    path::about_old_files(store, &entries).inspect(|text| wire::warn(text));
    Ok(json!({ "entries": listed, "units": units(&path::fetch(store, first)?) }))
}

fn apply(found: &crate::Pipeline, made: &[String], count: usize, what: &Application, store: &Store) -> Result<Value> {
    let energies = if matches!(what.kind, Quantity::Trace { .. }) { 1 } else { 2 };
    let functions: Vec<_> = (0..count.max(1)).map(|number| wire::function(number, energies)).collect();
    let (table, warnings) = Plan::new(&found.read()?, made, store, &tell_progress)?.apply(what, &functions)?;
    warnings.iter().for_each(|text| wire::warn(text));
    let recipe = Recipe::new(stages::observable::NAME, stages::observable::VERSION);
    wire::send("table", json!({}), &[&Entry::new(recipe.name(), recipe, &table)?.bytes]);
    Ok(json!({}))
}
