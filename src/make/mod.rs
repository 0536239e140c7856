//! This module carries out a whole run for the library and the command line: it plans, resolves, draws and publishes.

pub mod apply;
pub mod needs;
mod pictures;
mod provider;
pub mod publish;

use crate::config::{Pipeline, Settings, Study};
use crate::graph::assignment;
use crate::graph::plan::limits;
use crate::graph::run::Trials;
use crate::graph::run::shards::Missing;
use crate::graph::slurm::Slurm;
use crate::graph::{Cluster, Event, Goal, Listener, Notice, Planner, Reach, Runner, Status, Step, Task};
use crate::stages::numerics;
use qcpipe_base::Result;
use qcpipe_physics::cost::{self, ANNOUNCED_BYTES};
use qcpipe_store::{Entry, Invocation, Key, Store};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// Returns the cache in the given folder, or else in `$QCPIPE_CACHE`, or else in `./cache`.
pub fn store(folder: Option<&Path>) -> Store {
    let from_environment = std::env::var_os("QCPIPE_CACHE").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    Store::new(folder.or(from_environment.as_deref()).unwrap_or(Path::new("cache")))
}

/// A plan holds the selected observables of a pipeline, after `limits::check` has accepted them.
pub struct Plan<'a> {
    pipeline: &'a Pipeline,
    store: &'a Store,
    listener: Listener<'a>,
    planner: Planner,
    studies: Vec<&'a Study>,
    demand: limits::Demand,
    /// The run may write this many bytes without a further warning.
    announced: f64,
    /// A stage of a basis that takes this many seconds is left to other processes.
    task_seconds: f64,
    /// The invocation is recorded in the usage log once everything is made.
    invocation: Option<Invocation>,
    /// This is true if a preview is to forecast the searches for numerics too.
    tries_searches: bool,
}

/// An outcome holds what a run or a preview gave for one observable.
pub struct Outcome {
    pub name: String,
    pub key: Key,
    /// The table and the picture are `None` if they are only planned. So is a picture that was not asked for.
    pub table: Option<Entry>,
    pub picture: Option<Entry>,
}

pub struct Made {
    pub steps: Vec<Step>,
    pub outcomes: Vec<Outcome>,
}

impl Made {
    pub fn count(&self, status: Status) -> usize {
        self.steps.iter().filter(|step| step.status == status).count()
    }

    /// Counts the sets whose numerics have yet to be chosen. A preview shows them on their lowest level.
    pub fn unchosen(&self) -> usize {
        self.steps.iter().filter(|step| step.stage == numerics::NAME && step.status == Status::Planned).count()
    }
}

impl<'a> Plan<'a> {
    /// Selects the named observables, or all if none is named, and checks them against the limits.
    pub fn new(
        pipeline: &'a Pipeline,
        observables: &[String],
        store: &'a Store,
        listener: Listener<'a>,
    ) -> Result<Self> {
        let (studies, mut planner) = (pipeline.select(observables)?, Planner::default());
        let demand = limits::check(&mut planner, pipeline, &studies, listener)?;
        Ok(Self {
            pipeline,
            store,
            listener,
            planner,
            studies,
            demand,
            announced: ANNOUNCED_BYTES,
            task_seconds: f64::INFINITY,
            invocation: None,
            tries_searches: false,
        })
    }

    /// Lists every stage of a run with pictures, and which are cached. It computes only quick ones, and stores none.
    pub fn preview(&mut self) -> Result<Made> {
        self.resolve(Reach::Preview, None, true)
    }

    /// Previews a run with its searches for numerics. The memory of each step is all that the process then holds.
    pub fn forecast(mut self, is_local: bool) -> Result<Made> {
        self.tries_searches = true;
        let mut made = self.preview()?;
        if is_local {
            self.check_memory(&made)?;
        }
        let own = cost::MEMORY_OF_PROGRAM + self.demand.sweep_bytes + self.demand.result_bytes;
        made.steps.iter_mut().flat_map(|step| &mut step.estimate).for_each(|step| step.memory_bytes += own);
        Ok(made)
    }

    /// Returns an error if moments that remain to be computed do not fit into this host's memory.
    fn check_memory(&self, preview: &Made) -> Result<()> {
        let available = crate::memory::available()?;
        let is_short = preview.steps.iter().filter_map(|step| step.estimate).any(|own| own.memory_bytes > available);
        self.demand.shortage.clone().filter(|_| is_short).map_or(Ok(()), Err)
    }

    /// Refuses what cannot fit and announces large writes, before anything is computed. It looks at the cache only if a
    /// run on an empty cache would be short of memory or write much.
    pub fn preflight(&mut self, is_local: bool) -> Result<()> {
        if !(is_local && self.demand.shortage.is_some()) && self.demand.disk_bytes < ANNOUNCED_BYTES / 2.0 {
            return Ok(());
        }
        let listener = std::mem::replace(&mut self.listener, &|_| ());
        let preview = self.preview();
        self.listener = listener;
        let preview = preview?;
        if is_local {
            self.check_memory(&preview)?;
        }
        let bytes = preview.steps.iter().filter_map(|step| step.estimate).map(|own| own.disk_bytes).sum();
        if bytes > ANNOUNCED_BYTES {
            listener(Event::WillWrite { bytes, cache: self.store.root() });
            self.announced = 2.0 * bytes;
        }
        Ok(())
    }

    /// Calls `work` with a new runner, and again if bounds were widened or a piece of a basis was lost.
    pub fn with_runner<T>(
        &mut self,
        reach: Reach,
        cluster: Option<Cluster<'_>>,
        work: impl Fn(&mut Runner<'_>, &[&Study]) -> Result<T>,
    ) -> Result<(T, Vec<Step>)> {
        loop {
            let owner = self.pipeline.document.source.owner();
            let mut runner = Runner::new(self.store, &mut self.planner, owner, reach, self.listener);
            (runner.cluster, runner.announced, runner.task_seconds) = (cluster, self.announced, self.task_seconds);
            // What was finished before a failure is kept, even if it still waits for its pack.
            match work(&mut runner, &self.studies).inspect_err(|_| drop(self.store.flush())) {
                Ok(outcome) => return Ok((outcome, runner.finish(self.invocation.as_ref())?)),
                Err(_) if runner.is_outdated() => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// Leaves a basis to other processes too, if it fills one of the tasks that these settings ask for.
    pub fn share_bases(&mut self, settings: &Settings) {
        self.task_seconds = assignment::task_seconds(settings);
    }

    /// Computes what lies upstream of the moments, and lists the shards of those that are missing. Where numerics are
    /// left out, those are the shards of the next level.
    pub fn prepare(&mut self) -> Result<(Vec<Missing>, Vec<Step>)> {
        let pipeline = self.pipeline;
        self.with_runner(Reach::UpToMoments, None, |runner, studies| {
            let chosen = runner.choose(pipeline, studies)?;
            runner.up_to_moments(pipeline, &chosen).map(|()| runner.missing())
        })
    }

    /// Makes the observables, and reports their warnings. With `cluster`, Slurm computes the missing moments.
    pub fn run(mut self, cluster: Option<&Settings>, with_pictures: bool, invocation: Invocation) -> Result<Made> {
        let (pipeline, listener) = (self.pipeline, self.listener);
        listener(Event::Begun { origin: &pipeline.document.source.origin, description: &pipeline.description });
        let settings = cluster.map(|settings| settings.clone().or(&pipeline.slurm));
        settings.iter().for_each(|settings| self.share_bases(settings));
        let slurm = settings.map(|settings| Slurm::new(self.store, settings, listener));
        let submit = slurm.transpose()?.map(|slurm| move |missing| slurm.run(missing));
        self.preflight(submit.is_none())?;
        let submit = submit.as_ref().map(|submit| submit as Cluster<'_>);
        let earlier = submit.map(|submit| self.delegate(submit)).transpose()?.unwrap_or_default();
        self.invocation = Some(invocation);
        let mut made = self.resolve(Reach::Everything, submit, with_pictures)?;
        for step in made.steps.iter_mut().filter(|step| step.is_cached()) {
            if let Some(earlier) = earlier.get(&step.key) {
                (step.status, step.reason, step.seconds) = (earlier.status, earlier.reason.clone(), earlier.seconds);
            }
        }
        for Outcome { name, table, picture, .. } in &made.outcomes {
            for text in table.iter().chain(picture).flat_map(publish::warnings) {
                listener(Event::Notice(Notice::Diagnostics { observable: name.clone(), text }));
            }
        }
        Ok(made)
    }

    /// Has the cluster compute the missing moments, and returns the steps computed so far, which the run will find in
    /// the cache. Each round is one job, with one level of every set whose numerics are still being chosen.
    fn delegate(&mut self, submit: Cluster<'_>) -> Result<HashMap<Key, Step>> {
        let mut done = HashMap::new();
        loop {
            let (missing, mut steps) = self.prepare()?;
            let is_submitted =
                |step: &&Step| step.status == Status::Planned && missing.iter().any(|(job, _)| job.is_of(step));
            let submitted: Vec<Key> = steps.iter().filter(is_submitted).map(|step| step.key.clone()).collect();
            let is_last = missing.is_empty();
            let wider: Vec<_> =
                missing.iter().filter_map(|(job, _)| Some(self.store.path(&job.wider()?.name()))).collect();
            match submit(missing) {
                Err(_) if wider.iter().any(|path| path.exists()) => continue,
                outcome => outcome?,
            }
            for step in steps.iter_mut().filter(|step| submitted.contains(&step.key)) {
                step.done_on_the_cluster();
                (self.listener)(Event::Computed(step));
            }
            let computed = steps.into_iter().filter(|step| step.status == Status::Computed);
            done.extend(computed.map(|step| (step.key.clone(), step)));
            if is_last {
                return Ok(done);
            }
        }
    }

    fn resolve(&mut self, reach: Reach, cluster: Option<Cluster<'_>>, with_pictures: bool) -> Result<Made> {
        let (pipeline, tries_searches) = (self.pipeline, self.tries_searches);
        let (outcomes, steps) = self.with_runner(reach, cluster, |runner, studies| {
            runner.trials = tries_searches.then(Trials::default);
            let chosen = runner.choose(pipeline, studies)?;
            let goals = runner.goals(pipeline, &chosen)?;
            let drawn = if with_pictures { &goals[..] } else { &[] };
            let pictures: Vec<_> = drawn.iter().map(|goal| runner.planner.add(pictures::task(goal, &goals))).collect();
            for task in goals.iter().flat_map(|goal| &goal.sectors).chain(&pictures) {
                runner.resolve(task)?;
            }
            let entry = |task: &Rc<Task>| runner.output(task).entry().ok().map(|entry| entry.as_ref().clone());
            let outcome = |(place, goal): (usize, &Goal<'_>)| Outcome {
                name: goal.study.name.clone(),
                key: runner.step(&goal.result).key.clone(),
                table: entry(&goal.result),
                picture: pictures.get(place).and_then(entry),
            };
            Ok(goals.iter().enumerate().map(outcome).collect())
        })?;
        Ok(Made { outcomes, steps })
    }
}
