//! A whole run, for the library and the command line alike: plan, resolve, draw and publish.

mod pictures;
pub mod publish;

use crate::error::{Error, Result};
use crate::pipeline::events::{Event, Listener, Notice};
use crate::pipeline::plan::task::{Task, Work, upstream};
use crate::pipeline::plan::{Goal, Planner, limits};
use crate::pipeline::read::Settings;
use crate::pipeline::run::shards::Missing;
use crate::pipeline::run::{Cluster, Reach, Runner};
use crate::pipeline::step::{Status, Step};
use crate::pipeline::study::Study;
use crate::pipeline::{Pipeline, slurm};
use crate::stages::numerics;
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

/// Some observables of a pipeline, known to fit.
pub struct Plan<'a> {
    pipeline: &'a Pipeline,
    store: &'a Store,
    listener: Listener<'a>,
    planner: Planner,
    studies: Vec<&'a Study>,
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

impl Made {
    /// The sets that have yet to choose their numerics. A preview shows them on their lowest rung.
    pub fn unchosen(&self) -> usize {
        self.steps.iter().filter(|step| step.stage == numerics::NAME && step.status == Status::Planned).count()
    }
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
        Ok(Self { pipeline, store, listener, planner, studies })
    }

    /// Every stage of a run with pictures, as far as the cache has it.
    pub fn preview(mut self) -> Result<Made> {
        self.resolve(Reach::Preview, None, true)
    }

    /// Lets `work` resolve what it wants, and name the results among that. It starts again if bounds were widened.
    pub fn with_runner<T>(
        &mut self,
        reach: Reach,
        cluster: Option<Cluster<'_>>,
        work: impl Fn(&mut Runner<'_>, &[&Study]) -> Result<(T, Vec<Rc<Task>>)>,
    ) -> Result<(T, Vec<Step>)> {
        loop {
            let mut runner = Runner::new(self.store, &mut self.planner, self.pipeline.name(), reach, self.listener)?;
            runner.cluster = cluster;
            // What was finished before a failure is kept, even if it still waits for its pack.
            match work(&mut runner, &self.studies).inspect_err(|_| drop(self.store.flush())) {
                Ok((outcome, results)) => return Ok((outcome, runner.finish(&results)?)),
                Err(_) if runner.is_outdated() => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// Computes what lies upstream of the moments, and lists the shards of those that are missing. Where numerics are
    /// left out, those are the shards of the next rung.
    pub fn prepare(&mut self) -> Result<(Vec<Missing>, Vec<Step>)> {
        let pipeline = self.pipeline;
        self.with_runner(Reach::UpToMoments, None, |runner, studies| {
            let chosen = runner.choose(pipeline, studies)?;
            let mut goals = runner.planner.goals(pipeline, &chosen.studies, &chosen.awaited)?;
            goals.retain(|goal| !chosen.awaited.contains_key(&goal.study.name));
            for goal in &goals {
                runner.check_kernels(&goal.result).map_err(|error| pipeline.blame(goal.study, error))?;
            }
            for goal in &goals {
                let tasks = upstream(std::slice::from_ref(&goal.result), |_| false);
                for task in tasks.iter().filter(|task| matches!(task.work, Work::Moments { .. })) {
                    runner.resolve(task).map_err(|error| pipeline.blame(goal.study, error))?;
                }
            }
            Ok((runner.missing(), goals.into_iter().map(|goal| goal.result).collect()))
        })
    }

    /// With `cluster`, the missing moments are computed by Slurm.
    pub fn run(mut self, cluster: Option<&Settings>, with_pictures: bool) -> Result<Made> {
        let (pipeline, listener) = (self.pipeline, self.listener);
        listener(Event::Begun { origin: &pipeline.document.source.origin, description: &pipeline.description });
        let (store, settings) = (self.store, cluster.map(|settings| settings.clone().or(&pipeline.slurm)));
        let submit = settings.as_ref().map(|settings| move |missing| slurm::run(store, settings, missing, listener));
        let submit = submit.as_ref().map(|submit| submit as Cluster<'_>);
        let earlier = submit.map(|submit| self.delegate(submit)).transpose()?.unwrap_or_default();
        let mut made = self.resolve(Reach::Everything, submit, with_pictures)?;
        for step in made.steps.iter_mut().filter(|step| step.is_cached()) {
            if let Some(earlier) = earlier.get(&step.key) {
                (step.status, step.reason, step.seconds) = (earlier.status, earlier.reason.clone(), earlier.seconds);
            }
        }
        for Outcome { name, table, picture, .. } in &made.outcomes {
            for text in table.iter().chain(picture).flat_map(publish::warnings) {
                listener(Event::Notice(Notice::Advice { observable: name.clone(), text }));
            }
        }
        Ok(made)
    }

    /// Returns the steps up to the moments, which the run that follows will find in the cache.
    /// Each round is one job, with a rung of every set that is still choosing.
    fn delegate(&mut self, submit: Cluster<'_>) -> Result<HashMap<Key, Step>> {
        let mut done = HashMap::new();
        loop {
            let (missing, mut steps) = self.prepare()?;
            let submitted: Vec<Key> = missing.iter().map(|(job, _)| job.recipe().key()).collect();
            let wider: Vec<_> =
                missing.iter().filter_map(|(job, _)| Some(self.store.path(&job.wider.as_ref()?.name()))).collect();
            match submit(missing) {
                Err(_) if wider.iter().any(|path| path.exists()) => continue,
                outcome => outcome?,
            }
            for step in steps.iter_mut().filter(|step| submitted.contains(&step.key)) {
                step.done_on_the_cluster();
                (self.listener)(Event::Computed(step));
            }
            done.extend(
                steps.into_iter().filter(|step| step.status == Status::Computed).map(|step| (step.key.clone(), step)),
            );
            if submitted.is_empty() {
                return Ok(done);
            }
        }
    }

    fn resolve(&mut self, reach: Reach, cluster: Option<Cluster<'_>>, with_pictures: bool) -> Result<Made> {
        let pipeline = self.pipeline;
        let (outcomes, steps) = self.with_runner(reach, cluster, |runner, studies| {
            let chosen = runner.choose(pipeline, studies)?;
            let goals = runner.planner.goals(pipeline, &chosen.studies, &chosen.awaited)?;
            let drawn = if with_pictures { &goals[..] } else { &[] };
            let pictures: Vec<_> = drawn.iter().map(|goal| runner.planner.add(pictures::task(goal, &goals))).collect();
            for goal in &goals {
                runner.check_kernels(&goal.result).map_err(|error| pipeline.blame(goal.study, error))?;
            }
            for goal in &goals {
                runner.resolve(&goal.result).map_err(|error| pipeline.blame(goal.study, error))?;
            }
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
            Ok((
                goals.iter().enumerate().map(outcome).collect(),
                goals.iter().map(|goal| goal.result.clone()).collect(),
            ))
        })?;
        Ok(Made { outcomes, steps })
    }
}
