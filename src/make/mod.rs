//! A whole run, for the library and the command line alike: plan, resolve, draw and publish.

mod pictures;
pub mod publish;

use crate::error::{Error, Result};
use crate::pipeline::events::{Event, Listener, Notice};
use crate::pipeline::plan::task::{Task, Work, upstream};
use crate::pipeline::plan::{Goal, Planner, limits};
use crate::pipeline::read::Settings;
use crate::pipeline::run::shards::Missing;
use crate::pipeline::run::{Reach, Runner};
use crate::pipeline::step::{Status, Step};
use crate::pipeline::{Pipeline, slurm};
use crate::store::{Entry, Key, Store};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// The folder that is given, or else `$QCPIPE_CACHE`, or else `./cache`.
pub fn store(folder: Option<&Path>) -> Store {
    let from_environment = std::env::var_os("QCPIPE_CACHE").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    Store::new(folder.or(from_environment.as_deref()).unwrap_or(Path::new("cache")))
}

/// Runs `work` on threads of its own, one for each core if `jobs` is zero.
pub fn on_threads<T: Send>(jobs: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let threads = rayon::ThreadPoolBuilder::new().num_threads(jobs).stack_size(16 << 20).build();
    let failed = |cause| Error::failure(format!("cannot start threads: {cause}")).hint("pass a smaller --jobs");
    threads.map_err(failed)?.install(work)
}

/// Some observables of a pipeline, planned and known to fit.
pub struct Plan<'a> {
    pipeline: &'a Pipeline,
    store: &'a Store,
    listener: Listener<'a>,
    planner: Planner,
    goals: Vec<Goal<'a>>,
}

/// One observable after a run or a preview.
pub struct Outcome {
    pub name: String,
    pub key: Key,
    /// Absent where they are only planned.
    pub table: Option<Entry>,
    pub picture: Option<Entry>,
}

pub struct Made {
    pub steps: Vec<Step>,
    pub outcomes: Vec<Outcome>,
}

impl<'a> Plan<'a> {
    /// Of all observables, if none is named.
    pub fn new(
        pipeline: &'a Pipeline,
        observables: &[String],
        store: &'a Store,
        listener: Listener<'a>,
    ) -> Result<Self> {
        let (studies, mut planner) = (pipeline.select(observables)?, Planner::default());
        limits::check(&mut planner, pipeline, &studies, listener)?;
        let goals = planner.goals(pipeline, &studies)?;
        Ok(Self { pipeline, store, listener, planner, goals })
    }

    /// Every stage of a run with pictures, as far as the cache has it.
    pub fn preview(mut self) -> Result<Made> {
        self.resolve(Reach::Preview, true)
    }

    /// Computes what lies upstream of the moments, and lists the shards of those that are missing.
    pub fn prepare(&mut self) -> Result<(Vec<Step>, Vec<Missing>)> {
        let (store, name) = (self.store, self.pipeline.name());
        let mut runner = Runner::new(store, &mut self.planner, name, Reach::UpToMoments, self.listener)?;
        for goal in &self.goals {
            let tasks = upstream(std::slice::from_ref(&goal.result), |_| false);
            for task in tasks.iter().filter(|task| matches!(task.work, Work::Moments { .. })) {
                runner.resolve(task).map_err(|error| self.pipeline.blame(goal.study, error))?;
            }
        }
        let missing = runner.missing();
        Ok((runner.finish()?, missing))
    }

    /// With `cluster`, the missing moments are computed by Slurm.
    pub fn run(mut self, cluster: Option<&Settings>, with_pictures: bool) -> Result<Made> {
        let (pipeline, listener) = (self.pipeline, self.listener);
        listener(Event::Begun { origin: &pipeline.document.source.origin, description: &pipeline.description });
        let earlier = cluster.map(|settings| self.delegate(settings)).transpose()?.unwrap_or_default();
        // What was finished before a failure is kept, even if it still waits for its pack.
        let mut made = self.resolve(Reach::Everything, with_pictures).inspect_err(|_| drop(self.store.flush()))?;
        for step in made.steps.iter_mut().filter(|step| step.is_cached()) {
            if let Some(earlier) = earlier.get(&step.key) {
                (step.status, step.reason, step.seconds) = (earlier.status, earlier.reason.clone(), earlier.seconds);
            }
        }
        for Outcome { name, table, .. } in &made.outcomes {
            for text in table.iter().flat_map(publish::warnings) {
                listener(Event::Notice(Notice::Advice { observable: name.clone(), text }));
            }
        }
        Ok(made)
    }

    /// Returns the steps up to the moments, which the run that follows will find in the cache.
    fn delegate(&mut self, settings: &Settings) -> Result<HashMap<Key, Step>> {
        let (mut steps, missing) = self.prepare().inspect_err(|_| drop(self.store.flush()))?;
        slurm::run(self.store, &settings.clone().or(&self.pipeline.slurm), missing, self.listener)?;
        for step in steps.iter_mut().filter(|step| step.status == Status::Planned) {
            step.done_on_the_cluster();
            (self.listener)(Event::Computed(step));
        }
        Ok(steps.into_iter().map(|step| (step.key.clone(), step)).collect())
    }

    fn resolve(&mut self, reach: Reach, with_pictures: bool) -> Result<Made> {
        let drawn = if with_pictures { &self.goals[..] } else { &[] };
        let pictures: Vec<_> = drawn.iter().map(|goal| self.planner.add(pictures::task(goal, &self.goals))).collect();
        let mut runner = Runner::new(self.store, &mut self.planner, self.pipeline.name(), reach, self.listener)?;
        for goal in &self.goals {
            runner.resolve(&goal.result).map_err(|error| self.pipeline.blame(goal.study, error))?;
        }
        for task in self.goals.iter().flat_map(|goal| &goal.sectors).chain(&pictures) {
            runner.resolve(task)?;
        }
        let entry = |task: &Rc<Task>| runner.output(task).entry().ok().map(|entry| entry.as_ref().clone());
        let outcome = |(place, goal): (usize, &Goal<'_>)| Outcome {
            name: goal.study.name.clone(),
            key: runner.step(&goal.result).key.clone(),
            table: entry(&goal.result),
            picture: pictures.get(place).and_then(entry),
        };
        let outcomes = self.goals.iter().enumerate().map(outcome).collect();
        Ok(Made { outcomes, steps: runner.finish()? })
    }
}
