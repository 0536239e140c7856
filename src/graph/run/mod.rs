//! This module resolves the tasks of a plan in order: it finds each in the cache by its key, or else computes it.

mod choice;
mod evaluation;
mod history;
mod mean_field;
mod moments;
pub mod pieces;
mod result;
mod scan;
pub mod shards;
mod storage;
mod supplied;
mod sweep;
mod trial;

pub use choice::Chosen;
pub use history::files;
use qcpipe_physics::bands::Bands;
use qcpipe_physics::mean_field::Solution;
use qcpipe_physics::measure::Levels;
use qcpipe_physics::solver::finite::Spectrum;
use qcpipe_physics::solver::groups::Groups;
use std::sync::atomic::{AtomicBool, Ordering};
pub use trial::Trials;

use super::events::{Activity, Event, Listener, Notice};
use super::plan::Planner;
use super::plan::task::{Output, Task, TaskId, Work, upstream};
use super::reason::{Fault, Reason};
use super::step::{Forecast, Status, Step};
use crate::stages::{AUXILIARY, bounds, mesh, numerics};
use history::History;
use qcpipe_base::latest::Latest;
use qcpipe_base::{Result, Table};
use qcpipe_physics::discretisation::{Built, Class, Image};
use qcpipe_physics::operator::Operator;
use qcpipe_physics::reading::Memory;
use qcpipe_physics::solver::Checkpoints;
use qcpipe_store::key::joint_hash;
use qcpipe_store::{ContentHash, Entry, EntryName, Invocation, Key, Lookup, Owner, Recipe, Store};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

/// Once a run has this many steps, small entries are packed.
const MANY_STEPS: usize = 400;
/// This many steps keep their whole recipes, by which a rerun says what has changed.
const EXPLAINED_STEPS: usize = 2000;
/// A run lets go of its outputs once they have grown by this many bytes.
const HELD_BYTES: usize = 128 << 20;

/// The reach says what a runner does with a task that the cache lacks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// The runner computes the task only if it is quick, and stores nothing.
    Preview,
    /// The runner computes the task, but leaves moments and the pieces of a large basis to other processes.
    UpToMoments,
    Everything,
}

/// A cluster is a function that computes shards in other processes, and returns when they are in the cache.
pub type Cluster<'a> = &'a dyn Fn(Vec<shards::Missing>) -> Result<()>;

pub struct Runner<'a> {
    store: &'a Store,
    /// Plans the tasks that become known only as the run goes on.
    pub planner: &'a mut Planner,
    reach: Reach,
    /// Computes the large sets of moments that become known only as the run goes on.
    pub cluster: Option<Cluster<'a>>,
    /// A stage of a basis is left to other processes if it takes this many seconds on one core.
    pub task_seconds: f64,
    has_lost_a_piece: AtomicBool,
    /// The runner warns once `written`, the bytes of moments that it has set out to write, exceeds this number.
    pub announced: f64,
    written: f64,
    /// Names the entries in which wider bounds will be stored if the bounds in use prove too tight.
    watched: Vec<EntryName>,
    listener: Listener<'a>,
    history: History,
    /// If this is set, a preview tries out the searches for numerics, to forecast them.
    pub trials: Option<Trials>,
    /// Holds the steps in the order in which they were resolved.
    steps: Vec<Step>,
    /// The results rest on these steps.
    needed: BTreeSet<usize>,
    /// Holds the outputs of those steps whose tasks the planner has not forgotten. They may grow by `room` bytes.
    outputs: BTreeMap<usize, Output>,
    room: usize,
    /// These two maps give indices into `steps`. Tasks that turn out to have the same key share one.
    by_task: HashMap<TaskId, usize>,
    by_key: HashMap<Key, usize>,
    /// These hold what was decoded last, since neighbouring sweep points mostly read the same.
    bases: Latest<Built, 2>,
    images: Latest<Vec<Image>, 4>,
    classes: Latest<Vec<Class>, 6>,
    levels: Latest<Levels, 8>,
    bands: Latest<Bands, 16>,
    spectra: Latest<Spectrum, 1>,
    mean_fields: Latest<Solution, 4>,
    groups: Rc<Latest<Groups, 4>>,
    memory: Rc<Memory>,
    /// Keeps paused recurrences for a higher order to resume. It is set only if some numerics of μ_n are left out.
    checkpoints: Option<Checkpoints>,
}

/// A trail gathers the steps that some tasks rest on.
#[derive(Default)]
struct Trail {
    seen: HashSet<TaskId>,
    steps: BTreeSet<usize>,
}

/// Holds a task's recipe after the content hashes of its inputs have been added.
struct Bound {
    recipe: Recipe,
    /// Names the inputs that have no content yet. While there are any, the recipe's key is provisional.
    awaited: Vec<String>,
}

struct Resolved {
    status: Status,
    reason: Reason,
    forecast: Forecast,
    entries: Vec<EntryName>,
    content: Option<ContentHash>,
    output: Output,
}

fn decoded<T, const MOST: usize>(
    latest: &Latest<T, MOST>,
    entry: &Entry,
    decode: impl FnOnce(&Table) -> Result<T>,
) -> Result<Arc<T>> {
    latest.named(&entry.record.content.to_string(), || decode(&entry.table()?))
}

impl<'a> Runner<'a> {
    pub fn new(store: &'a Store, planner: &'a mut Planner, owner: Owner, reach: Reach, listener: Listener<'a>) -> Self {
        let (history, (steps, needed, outputs, by_task, by_key, bases, images, classes, memory)) =
            (History::read(store, owner), Default::default());
        Self {
            store,
            planner,
            reach,
            cluster: None,
            task_seconds: f64::INFINITY,
            has_lost_a_piece: false.into(),
            announced: qcpipe_physics::cost::ANNOUNCED_BYTES,
            written: 0.0,
            watched: Vec::new(),
            listener,
            history,
            trials: None,
            steps,
            needed,
            outputs,
            room: HELD_BYTES,
            by_task,
            by_key,
            bases,
            images,
            classes,
            levels: Latest::default(),
            bands: Latest::default(),
            spectra: Latest::default(),
            mean_fields: Latest::default(),
            groups: Rc::default(),
            memory,
            checkpoints: None,
        }
    }

    /// Resolves a task, after all the tasks that it depends on, and returns its output.
    pub fn resolve(&mut self, task: &Rc<Task>) -> Result<&Output> {
        self.resolve_all(std::slice::from_ref(task))?;
        Ok(self.output(task))
    }

    fn resolve_all(&mut self, tasks: &[Rc<Task>]) -> Result<()> {
        let mut open = upstream(tasks, |id| self.by_task.contains_key(&id));
        if open.iter().any(|task| task.former.is_some()) {
            for task in &open {
                task.former.iter().try_for_each(|former| self.adopt_former(task, former))?;
            }
            open = upstream(tasks, |id| self.by_task.contains_key(&id));
        }
        for task in open {
            let bound = self.bind(&task);
            let place = match self.by_key.get(&bound.recipe.key()) {
                Some(&place) if self.outputs.contains_key(&place) => place,
                Some(_) | None => self.resolve_new(&task, bound)?,
            };
            self.by_task.insert(task.id, place);
        }
        Ok(())
    }

    /// Returns the number of a task's step. It panics if the task is not resolved yet.
    fn place(&self, task: &Task) -> usize {
        self.by_task[&task.id]
    }

    pub fn step(&self, task: &Task) -> &Step {
        &self.steps[self.place(task)]
    }

    pub fn output(&self, task: &Task) -> &Output {
        &self.outputs[&self.place(task)]
    }

    /// Adds to a trail the steps of these tasks and of all that they depend on, as far as those are resolved.
    fn follow(&self, tasks: &[Rc<Task>], trail: &mut Trail) {
        for task in upstream(tasks, |id| trail.seen.contains(&id)) {
            trail.seen.insert(task.id);
            trail.steps.extend(self.by_task.get(&task.id));
        }
    }

    /// Lets go of the tasks that nothing holds any more, and of their outputs, once there are many. One that is needed
    /// again is planned again, and found in the cache.
    fn tidy(&mut self) {
        if !self.planner.is_full() && self.room > 0 {
            return;
        }
        let kept = self.planner.forget();
        self.by_task.retain(|id, _| kept.contains(id));
        let held: HashSet<usize> = self.by_task.values().copied().collect();
        let is_awaited = |output: &Output| self.reach == Reach::UpToMoments && output.missing().is_some();
        for (place, _) in self.outputs.extract_if(.., |place, output| !held.contains(place) && !is_awaited(output)) {
            if place >= EXPLAINED_STEPS {
                self.steps[place].forget_recipe();
            }
        }
        self.room = HELD_BYTES + self.outputs.values().map(Output::bytes).sum::<usize>();
    }

    fn bind(&self, task: &Task) -> Bound {
        let mut by_name: BTreeMap<&str, Vec<&Step>> = BTreeMap::new();
        for (name, input) in &task.inputs {
            by_name.entry(name).or_default().push(self.step(input));
        }
        for (name, places) in &task.earlier {
            by_name.entry(name).or_default().extend(places.iter().map(|&place| &self.steps[place]));
        }
        let (mut recipe, mut awaited) = (task.recipe.clone(), Vec::new());
        for (name, steps) in by_name {
            let contents: Option<Vec<_>> = steps.iter().map(|step| step.content.as_ref()).collect();
            recipe = match contents.as_deref() {
                Some([only]) => recipe.input(name, only),
                Some(several) => recipe.input(name, &joint_hash(several.iter().copied())),
                None => {
                    awaited.push(name.into());
                    recipe.awaiting(name, steps.iter().map(|step| &step.key))
                }
            };
        }
        let widenings = (1..=bounds::MOST_WIDENINGS).filter(|_| task.may_widen);
        let wider = widenings.map(|times| bounds::widened_recipe(&recipe, times));
        let widest = wider.filter(|wider| self.store.path(&wider.name()).exists()).last();
        Bound { recipe: widest.unwrap_or(recipe), awaited }
    }

    /// Says whether a new runner would get further, since bounds in use were widened or a piece of a basis was lost.
    pub fn is_outdated(&self) -> bool {
        self.has_lost_a_piece.load(Ordering::Relaxed) || self.watched.iter().any(|name| self.store.path(name).exists())
    }

    /// Resolves a task whose output this run does not hold, and returns the number of its step.
    fn resolve_new(&mut self, task: &Task, bound: Bound) -> Result<usize> {
        let started = Instant::now();
        let Resolved { status, reason, forecast, entries, content, output } = match &task.work {
            Work::Table(compute) => self.entry(task, &bound, |runner| compute(&runner.inputs(task)).map(Some))?,
            Work::OnOperator(frame, compute) => self.entry(task, &bound, |runner| {
                let basis = runner.basis(frame)?;
                let points = mesh::decode_points(&runner.output(&frame.mesh).table()?)?;
                compute(&Operator::new(&frame.problem, &basis)?, &points, &runner.inputs(task)).map(Some)
            })?,
            Work::Pieces(source, tiling) => self.pieces(task, source, tiling, &bound)?,
            Work::OfPieces(compute) => {
                self.entry(task, &bound, |runner| compute(&runner.inputs(task), &runner.reader()).map(Some))?
            }
            Work::Moments { frame, bounds, request, shard_points, is_summed } => {
                self.moments(frame, bounds, *request, (*shard_points, *is_summed), &bound)?
            }
            Work::Average { frame, moments, request } => {
                self.entry(task, &bound, |runner| runner.average(frame, moments, *request).map(Some))?
            }
            Work::MeanField(own) => {
                let resolved =
                    self.entry(task, &bound, |runner| runner.iterate(&own.problem(), &bound.recipe).map(Some))?;
                if resolved.status == Status::Computed {
                    self.forget_progress(&bound.recipe);
                }
                resolved
            }
            Work::Choice(group) => {
                let resolved = self.entry(task, &bound, |runner| runner.search(task, group))?;
                let trials = self.trials.as_mut().filter(|_| resolved.status == Status::Planned);
                Resolved { forecast: trials.map_or(resolved.forecast, |trials| trials.forecast(group)), ..resolved }
            }
            Work::Evaluation { sweep, layout, setups, upstream } => self.entry(task, &bound, |runner| {
                runner.evaluate(&task.label, (sweep, layout), setups, upstream).map(Some)
            })?,
        };
        self.room = self.room.saturating_sub(output.bytes());
        if let Some(&place) = self.by_key.get(&bound.recipe.key()) {
            // It was forgotten, and its step still says what this run did about it.
            self.steps[place].recipe = bound.recipe;
            self.outputs.insert(place, output);
            return Ok(place);
        }
        let head = output.entry().map(|entry| entry.head()).unwrap_or_default();
        let mut inputs: BTreeSet<usize> = task.inputs.iter().map(|(_, input)| self.place(input)).collect();
        inputs.extend(task.earlier.values().flatten());
        let step = Step {
            stage: bound.recipe.stage.clone(),
            status,
            reason,
            seconds: started.elapsed().as_secs_f64(),
            key: bound.recipe.key(),
            label: task.label.clone(),
            estimate: (status == Status::Planned).then_some(forecast),
            entries,
            uses: head.meta_lines("uses").into_iter().map(EntryName::recorded).collect(),
            content,
            inputs: inputs.into_iter().collect(),
            recipe: bound.recipe,
            awaited: bound.awaited,
        };
        if status == Status::Computed {
            (self.listener)(Event::Computed(&step));
        }
        let place = self.steps.len();
        self.by_key.insert(step.key.clone(), place);
        self.outputs.insert(place, output);
        self.steps.push(step);
        if self.steps.len() == MANY_STEPS {
            self.store.start_packing();
        }
        Ok(place)
    }

    /// Resolves a task that is stored as one entry. `compute` gives `None` if it finds that it has to wait.
    fn entry(
        &mut self,
        task: &Task,
        bound: &Bound,
        compute: impl FnOnce(&mut Self) -> Result<Option<Table>>,
    ) -> Result<Resolved> {
        let (name, is_ready) = (bound.recipe.name(), bound.awaited.is_empty());
        let resolved = |status, reason, entry: Option<Entry>| Resolved {
            status,
            reason,
            forecast: task.forecast,
            entries: vec![name.clone()],
            content: entry.as_ref().map(|entry| entry.record.content.clone()),
            output: entry.map_or(Output::NotComputed, |entry| Output::Entry(entry.into())),
        };
        let found = if is_ready { self.store.get(&name)? } else { Lookup::Absent };
        if let Lookup::Found(entry) = found {
            return Ok(resolved(Status::Cached, Reason::Unchanged, Some(*entry)));
        }
        let explained = || self.history.explain(&bound.recipe, &bound.awaited);
        let reason = self.fault(&name, &found).map_or_else(explained, Reason::Fault);
        if !is_ready || (self.reach == Reach::Preview && !task.is_quick) {
            return Ok(resolved(Status::Planned, reason, None));
        }
        let label = format!("{} {}", task.recipe.stage, task.label);
        let _activity = Activity::start(self.listener, &label, None, task.forecast.seconds);
        let Some(table) = compute(self)? else { return Ok(resolved(Status::Planned, reason, None)) };
        // Every stored table lists its units, even if it has none.
        let entry = Entry::new(name.clone(), bound.recipe.clone(), &table.with_units::<&str>([]))?;
        if self.reach == Reach::Preview {
            return Ok(resolved(Status::Planned, reason, Some(entry)));
        }
        self.store.put(&entry)?;
        Ok(resolved(Status::Computed, reason, Some(entry)))
    }

    fn inputs(&self, task: &Task) -> Vec<Output> {
        task.inputs.iter().map(|(_, input)| self.output(input).clone()).collect()
    }

    fn entry_of(&self, task: &Task) -> Result<Rc<Entry>> {
        self.output(task).entry().cloned()
    }

    /// Reports the packs that are damaged or cannot be read, and clears the damage.
    fn mend_packs(&self) {
        for (pack, cause) in self.store.damaged_packs() {
            (self.listener)(Event::Notice(Notice::DamagedPack { path: self.store.path(&pack), cause }));
            if self.reach != Reach::Preview {
                drop(self.store.discard([pack]));
            }
        }
        for error in self.store.unreadable_packs() {
            (self.listener)(Event::Notice(Notice::Unreadable(error.message)));
        }
    }

    /// Reports an entry that is damaged, or that an earlier run left and is gone.
    fn fault(&self, name: &EntryName, found: &Lookup) -> Option<Fault> {
        self.mend_packs();
        let fault = self.history.fault(name, found)?;
        (self.listener)(Event::Notice(Notice::Fault { path: self.store.path(name), fault: fault.clone() }));
        Some(fault)
    }

    /// Returns the jobs that this runner left incomplete, each with its missing shards.
    pub fn missing(&self) -> Vec<shards::Missing> {
        self.outputs.values().filter_map(Output::missing).collect()
    }

    /// Flushes the store, records the use of the cache unless this is a preview, and returns the steps. A search level
    /// that no result rests on is listed with the prefix of a comparison run.
    pub fn finish(self, made: Option<&Invocation>) -> Result<Vec<Step>> {
        self.store.flush()?;
        self.mend_packs();
        let (mut steps, needed) = (self.steps, self.needed);
        let choices = steps.iter().filter(|step| step.stage == numerics::NAME);
        let levels: BTreeSet<EntryName> = choices.flat_map(|step| step.uses.iter().cloned()).collect();
        for (place, step) in steps.iter_mut().enumerate() {
            let is_level = step.entries.first().is_some_and(|name| levels.contains(name)) && !needed.contains(&place);
            if is_level && !crate::stages::is_auxiliary(&step.stage) {
                step.stage.insert_str(0, AUXILIARY);
            }
        }
        if self.reach != Reach::Preview {
            self.history.record(self.store, steps.iter(), made);
        }
        Ok(steps)
    }
}
