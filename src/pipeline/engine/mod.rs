//! Resolves stages on demand: from the cache where their key is there, and by computing otherwise.

mod explain;
mod frame;
mod memo;
mod moment_set;
pub mod shards;
pub mod system;

pub use frame::Shape;

use super::progress::{self, Bar};
use crate::basis::Basis;
use crate::cost;
use crate::error::{Error, Result};
use crate::mesh::Image;
use crate::observables::spectrum::{Pairs, Spectrum};
use crate::stages::moments::Job;
use crate::store::key::Recipe;
use crate::store::usage::Usage;
use crate::store::{Entry, Lookup, Store};
use crate::table::Table;
use memo::Memo;
use serde::Serialize;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

/// Marks the stand-in for the content of a stage that has not run.
const PLANNED: &str = "planned ";
/// With more stages than this in one run, small entries are packed.
const MANY_STEPS: usize = 400;
/// Lines that one stage may print.
const LINES_PER_STAGE: usize = 40;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Run,
    /// Computes only what is quick, and stores nothing.
    Plan,
    /// Runs what lies upstream of the moments, and lists their missing shards.
    Prepare,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Computed,
    Cached,
    Planned,
}

#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Forecast {
    pub seconds: f64,
    pub memory_bytes: f64,
    pub disk_bytes: f64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Step {
    pub stage: String,
    pub status: Status,
    pub reason: String,
    pub seconds: f64,
    pub key: String,
    pub label: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimate: Option<Forecast>,
    /// The entries that hold it.
    #[serde(skip)]
    pub entries: Vec<String>,
    /// Its content hash, and those that it was made from.
    #[serde(skip)]
    pub content: String,
    #[serde(skip)]
    pub inputs: Vec<String>,
    #[serde(skip)]
    recipe: Recipe,
}

/// A stage to resolve.
pub struct Task {
    pub recipe: Recipe,
    pub label: String,
    pub inputs: Vec<String>,
    pub forecast: Forecast,
    /// Whether even a plan computes it, to learn what lies downstream.
    pub quick: bool,
}

impl Task {
    pub fn new(recipe: Recipe, label: &str) -> Self {
        let forecast = Forecast { seconds: cost::STAGE_SECONDS, memory_bytes: 0.0, disk_bytes: cost::STAGE_DISK };
        Self { inputs: recipe.inputs.values().cloned().collect(), recipe, label: label.into(), forecast, quick: false }
    }

    fn waits(&self) -> bool {
        self.inputs.iter().any(|input| input.starts_with(PLANNED))
    }
}

pub struct Node {
    pub key: String,
    /// What downstream keys are made of.
    pub content: String,
    pub entry: Option<Entry>,
}

impl Node {
    pub fn entry(&self) -> Result<&Entry> {
        self.entry.as_ref().ok_or_else(|| {
            Error::failure("a stage that this needs has not been computed").hint("run `qcpipe make` first")
        })
    }

    pub fn table(&self) -> Result<Table> {
        self.entry()?.table()
    }
}

pub struct Engine<'a> {
    pub store: &'a Store,
    pipeline: String,
    mode: Cell<Mode>,
    history: Vec<Usage>,
    steps: RefCell<Vec<Step>>,
    places: RefCell<HashMap<String, usize>>,
    lines: RefCell<HashMap<String, usize>>,
    /// The keys asked for since `take_touched`.
    touched: RefCell<BTreeSet<String>>,
    /// Under `Prepare`, the shards that are missing.
    pending: RefCell<Vec<(Job, Vec<usize>)>>,
    /// Why the moments that others computed for this run were missing.
    delegated: RefCell<HashMap<String, String>>,
    nodes: Memo<Rc<Node>>,
    shapes: Memo<Rc<Shape>>,
    frames: Memo<Rc<frame::Frame>>,
    sets: Memo<Rc<moment_set::MomentSet>>,
    bases: Memo<Arc<Basis>>,
    images: Memo<Arc<Vec<Image>>>,
    spectra: Memo<Arc<Spectrum>>,
    pairs: Memo<Arc<Pairs>>,
}

impl<'a> Engine<'a> {
    pub fn new(store: &'a Store, pipeline: &str, mode: Mode) -> Result<Self> {
        let mut history = Usage::read_all(store)?;
        history
            .sort_by_key(|usage| (usage.pipeline != pipeline, std::cmp::Reverse(usage.files.values().max().copied())));
        Ok(Self {
            store,
            pipeline: pipeline.into(),
            mode: mode.into(),
            history,
            steps: RefCell::default(),
            places: RefCell::default(),
            lines: RefCell::default(),
            touched: RefCell::default(),
            pending: RefCell::default(),
            delegated: RefCell::default(),
            nodes: Memo::all(),
            shapes: Memo::all(),
            frames: Memo::all(),
            sets: Memo::all(),
            bases: Memo::latest(2),
            images: Memo::latest(4),
            spectra: Memo::latest(300),
            pairs: Memo::latest(8),
        })
    }

    pub fn mode(&self) -> Mode {
        self.mode.get()
    }

    pub fn steps(&self) -> std::cell::Ref<'_, Vec<Step>> {
        self.steps.borrow()
    }

    pub fn stage(&self, task: Task, compute: impl FnOnce() -> Result<Table>) -> Result<Rc<Node>> {
        let key = task.recipe.key();
        self.touch(&key);
        self.nodes.get(&key, || {
            let (started, name) = (Instant::now(), task.recipe.name());
            let found = if task.waits() { Lookup::Absent } else { self.store.get(&name)? };
            let (status, reason, entry) = if let Lookup::Found(entry) = found {
                (Status::Cached, "its inputs are unchanged".into(), Some(*entry))
            } else {
                let reason = self.fault(&name, &found).unwrap_or_else(|| self.explain(&task));
                let runs = self.mode() != Mode::Plan && !task.waits();
                let entry = if runs || (task.quick && !task.waits()) {
                    let _spinner =
                        Bar::new(format!("{} {}", task.recipe.stage, task.label), None, task.forecast.seconds);
                    Some(Entry::new(name.clone(), task.recipe.clone(), &compute()?.with_units::<&str>([]))?)
                } else {
                    None
                };
                entry.iter().filter(|_| runs).try_for_each(|entry| self.store.put(entry))?;
                (if runs { Status::Computed } else { Status::Planned }, reason, entry)
            };
            let content =
                entry.as_ref().map_or_else(|| format!("{PLANNED}{key}"), |entry| entry.record.content.clone());
            self.log(task, status, reason, started, vec![name], &content);
            Ok(Rc::new(Node { key: key.clone(), content, entry }))
        })
    }

    /// Reports an entry that is damaged, or that an earlier run left and is gone.
    fn fault(&self, name: &str, found: &Lookup) -> Option<String> {
        for (pack, cause) in self.store.damaged_packs() {
            progress::warn(&format!(
                "{} is damaged ({cause}); what it held is recomputed",
                self.store.path(&pack).display()
            ));
            if self.mode() != Mode::Plan {
                drop(self.store.remove(&BTreeSet::from([pack])));
            }
        }
        let fault = match found {
            Lookup::Damaged(cause) => format!("is damaged ({cause})"),
            Lookup::Absent if self.history.iter().any(|usage| usage.files.contains_key(name)) => "is missing".into(),
            _ => return None,
        };
        progress::warn(&format!("{} {fault}, and must be recomputed", self.store.path(name).display()));
        Some(format!("its file {fault}"))
    }

    fn log(&self, task: Task, status: Status, reason: String, started: Instant, entries: Vec<String>, content: &str) {
        let Task { recipe, label, inputs, forecast, .. } = task;
        let (stage, key, seconds) = (recipe.stage.clone(), recipe.key(), started.elapsed().as_secs_f64());
        if status == Status::Computed {
            let count = *self.lines.borrow_mut().entry(stage.clone()).and_modify(|count| *count += 1).or_insert(1);
            if count <= LINES_PER_STAGE || seconds > 2.0 {
                progress::say(&format!("{stage:<19} {:>8}  {label}: {reason}", progress::duration(seconds)));
            } else if count == LINES_PER_STAGE + 1 {
                progress::say(&format!("{stage:<19} and more; --json lists them all"));
            }
        }
        let mut steps = self.steps.borrow_mut();
        self.places.borrow_mut().insert(key.clone(), steps.len());
        let estimate = (status == Status::Planned).then_some(forecast);
        steps.push(Step {
            stage,
            status,
            reason,
            seconds,
            key,
            label,
            estimate,
            entries,
            content: content.into(),
            inputs,
            recipe,
        });
        if steps.len() == MANY_STEPS {
            self.store.start_packing();
        }
    }

    fn touch(&self, key: &str) {
        self.touched.borrow_mut().insert(key.into());
    }

    /// The entries of every stage asked for since the last call, whether or not it was resolved before.
    pub fn take_touched(&self) -> BTreeSet<String> {
        let (steps, places) = (self.steps.borrow(), self.places.borrow());
        self.touched
            .take()
            .iter()
            .filter_map(|key| places.get(key))
            .flat_map(|&place| steps[place].entries.clone())
            .collect()
    }

    /// Ends `Prepare`: returns the missing shards, and runs as usual from now on.
    pub fn delegate(&self) -> Result<Vec<(Job, Vec<usize>)>> {
        self.store.flush()?;
        self.mode.set(Mode::Run);
        self.nodes.retain(|node| node.entry.is_some());
        self.sets.retain(|set| !set.content.starts_with(PLANNED));
        let mut steps = self.steps.borrow_mut();
        steps.retain(|step| step.status != Status::Planned);
        self.places.replace(steps.iter().enumerate().map(|(place, step)| (step.key.clone(), place)).collect());
        Ok(self.pending.take())
    }

    /// The files that hold what was resolved, and `extra` entries.
    pub fn files(&self, extra: impl IntoIterator<Item = String>) -> BTreeSet<String> {
        let steps = self.steps.borrow();
        steps.iter().flat_map(|step| step.entries.clone()).chain(extra).map(|name| self.store.holder(&name)).collect()
    }

    /// Stores what is still waiting, and records the use of the cache.
    pub fn finish(&self, extra: impl IntoIterator<Item = String>) -> Result<()> {
        if self.mode() == Mode::Plan {
            return Ok(());
        }
        self.store.flush()?;
        let own = self.history.iter().find(|usage| usage.pipeline == self.pipeline).cloned();
        let mut usage = own.unwrap_or_else(|| Usage { pipeline: self.pipeline.clone(), ..Usage::default() });
        usage.record(self.files(extra), self.steps.borrow().iter().map(|step| step.recipe.clone()));
        // A read-only cache still serves; it just cannot remember being used.
        drop(usage.write_existing(self.store));
        Ok(())
    }
}
