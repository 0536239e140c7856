//! This module divides the missing shards of a run into tasks for other processes.

use super::run::pieces;
use super::run::shards::{self, Inputs, Missing, Sharded};
use crate::config::Settings;
use crate::stages::pieces::Stored;
use crate::stages::{basis, classes, mesh};
use qcpipe_base::{Error, Result};
use qcpipe_store::{Entry, EntryName, Lookup, Store, atomic};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const DEFAULT_MAX_TASKS: usize = 256;
const DEFAULT_TASK_SECONDS: f64 = 60.0;
const DEFAULT_FILE_WAIT: f64 = 60.0;
const PLAN: &str = "plan.json";

/// Returns the least work for one task.
pub fn task_seconds(settings: &Settings) -> f64 {
    settings.task_seconds.filter(|own| own.is_finite()).unwrap_or(DEFAULT_TASK_SECONDS)
}

/// A division holds the limits that decide how many shards each task gets.
pub struct Division {
    most_tasks: usize,
    processors: usize,
    least_seconds: f64,
}

impl Division {
    /// Reads the limits from the settings. The scheduler takes at most `limit` tasks, and gives each `processors`.
    pub fn new(settings: &Settings, limit: usize, processors: usize) -> Self {
        Self {
            most_tasks: settings.max_tasks.unwrap_or(DEFAULT_MAX_TASKS).min(limit).max(1),
            processors: processors.max(1),
            least_seconds: task_seconds(settings),
        }
    }

    /// Returns how many consecutive shards each task gets, given the seconds that each shard takes on one core. Every
    /// task but the last gets a multiple of its number of processors.
    fn lengths(&self, seconds: &[f64]) -> Vec<usize> {
        let least = self.least_seconds * self.processors as f64;
        let (mut lengths, mut first, mut own, mut left) = (Vec::new(), 0, 0.0, seconds.iter().sum::<f64>());
        for (end, shard) in (1..).zip(seconds) {
            (own, left) = (own + shard, (left - shard).max(0.0));
            let (others, rounds_left) = (self.most_tasks - lengths.len() - 1, (seconds.len() - end) / self.processors);
            let may_end =
                end.is_multiple_of(self.processors) && others > 0 && rounds_left > 0 && own.min(left) >= least;
            let has_its_share = own * others as f64 >= left || rounds_left <= others;
            if (may_end && has_its_share) || end == seconds.len() {
                lengths.push(end - first);
                (first, own) = (end, 0.0);
            }
        }
        lengths
    }
}

#[derive(Serialize, Deserialize)]
pub struct Assignment {
    pub written_by: String,
    pub jobs: Vec<Sharded>,
    /// Lists the (job, shard) pairs of each task.
    pub tasks: Vec<Vec<(usize, usize)>>,
    /// A file from another host may take this many seconds to appear.
    pub file_wait: f64,
}

impl Assignment {
    pub fn new(missing: Vec<Missing>, settings: &Settings, division: Division) -> Self {
        let mut all =
            missing.iter().enumerate().flat_map(|(job, (_, shards))| shards.iter().map(move |&shard| (job, shard)));
        let seconds: Vec<f64> = all.clone().map(|(job, shard)| missing[job].0.seconds_of(shard)).collect();
        let tasks = division.lengths(&seconds).into_iter().map(|length| all.by_ref().take(length).collect()).collect();
        Self {
            written_by: env!("CARGO_PKG_VERSION").into(),
            jobs: missing.into_iter().map(|(job, _)| job).collect(),
            tasks,
            file_wait: settings.file_wait.filter(|wait| wait.is_finite()).unwrap_or(DEFAULT_FILE_WAIT),
        }
    }

    /// Writes the assignment into a new folder of the cache, and returns the file's path.
    pub fn write(&self, store: &Store) -> Result<PathBuf> {
        let folder = absolute(&store.job_folder()?)?;
        let text =
            serde_json::to_vec(self).map_err(|cause| Error::failure(format!("cannot encode the plan: {cause}")))?;
        atomic::write_together(&folder, &[(PLAN.into(), text)]).map(|()| folder.join(PLAN))
    }

    pub fn read(path: &Path) -> Result<Self> {
        let unusable = |cause: &dyn std::fmt::Display| {
            Error::input(format!("{} is not a plan from `qcpipe shards`: {cause}", path.display()))
        };
        let bytes = std::fs::read(path).map_err(|cause| unusable(&cause))?;
        let plan: serde_json::Value = serde_json::from_slice(&bytes).map_err(|cause| unusable(&cause))?;
        if let Some(version) = plan["written_by"].as_str().filter(|&version| version != env!("CARGO_PKG_VERSION")) {
            let error = Error::input(format!("the plan was written by qcpipe {version}"));
            return Err(error.hint("run the worker with that version"));
        }
        serde_json::from_value(plan).map_err(|cause| unusable(&cause))
    }

    /// Returns the task's shards that are absent from the cache or damaged.
    pub fn missing(&self, store: &Store, task: usize) -> Result<Vec<(usize, usize)>> {
        store.refresh();
        let mut missing = Vec::new();
        for &(job, shard) in &self.tasks[task] {
            if !self.jobs[job].is_stored(store, shard)? {
                missing.push((job, shard));
            }
        }
        Ok(missing)
    }

    /// Computes the task's missing shards, and returns how many there were.
    pub fn work(&self, store: &Store, task: usize) -> Result<usize> {
        if task >= self.tasks.len() {
            let count = self.tasks.len();
            return Err(Error::input(format!("there is no task {task}; the plan has {count}, counted from 0")));
        }
        let missing = self.missing(store, task)?;
        let by_job: Vec<_> = missing.chunk_by(|a, b| a.0 == b.0).collect();
        if by_job.len() > 8 {
            store.start_packing();
        }
        // Sets of few shards run side by side, as far as memory allows, or they would leave processors idle.
        let threads = rayon::current_num_threads();
        let largest = by_job.iter().map(|group| self.jobs[group[0].0].memory()).fold(0.0, f64::max);
        // The pieces of a basis take threads of their own, each with its memory.
        let has_pieces = by_job.iter().any(|group| matches!(self.jobs[group[0].0], Sharded::Basis(_)));
        let together = if !has_pieces && largest * threads as f64 <= crate::memory::available()? { threads } else { 1 };
        let outcome = by_job
            .chunks(together)
            .try_for_each(|groups| groups.par_iter().try_for_each(|group| self.compute(store, group)));
        outcome.and(store.flush()).map(|()| missing.len())
    }

    /// Computes and stores a group of shards, which must all belong to one job.
    fn compute(&self, store: &Store, group: &[(usize, usize)]) -> Result<()> {
        let which: Vec<usize> = group.iter().map(|&(_, shard)| shard).collect();
        let read = |piece: &Stored| {
            let replaced = || {
                let error = Error::failure(format!("{} has changed since the plan", store.path(&piece.name).display()));
                error.hint("make a new plan")
            };
            Some(self.input(store, &piece.name)?).filter(|entry| piece.is(entry)).ok_or_else(replaced)
        };
        let job = match &self.jobs[group[0].0] {
            Sharded::Moments(job) => job,
            Sharded::Basis(job) => return pieces::compute(store, job, &which, &read, &|_| ()),
        };
        let basis = basis::built(&self.input(store, &job.basis)?.table()?, &read)?;
        let points = mesh::decode_points(&self.input(store, &job.mesh)?.table()?)?;
        let decode = |name| mesh::decode_images(&self.input(store, name)?.table()?, job.problem.dimension());
        let images = job.images.as_ref().map(decode).transpose()?.unwrap_or_default();
        let classes = job.classes.as_ref().map(|name| classes::decode(&self.input(store, name)?.table()?));
        let classes = classes.transpose()?.unwrap_or_default();
        let inputs = Inputs { basis: &basis, points: &points, images: &images, classes: &classes, checkpoints: None };
        shards::compute(store, job, inputs, &which, |_, _| ()).map(drop)
    }

    fn input(&self, store: &Store, name: &EntryName) -> Result<Entry> {
        let found = retrying(self.file_wait, || {
            store.refresh();
            Ok(if let Lookup::Found(entry) = store.get(name)? { Some(*entry) } else { None })
        })?;
        found.ok_or_else(|| {
            Error::failure(format!("{} is missing or damaged", store.path(name).display()))
                .hint("every node must see the same cache folder")
        })
    }
}

pub fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(|cause| Error::io("resolve", path, &cause))
}

/// Repeats `attempt` until it gives a value or `seconds` pass, since a network file system shows new files late.
pub fn retrying<T>(seconds: f64, mut attempt: impl FnMut() -> Result<Option<T>>) -> Result<Option<T>> {
    let started = Instant::now();
    loop {
        match attempt()? {
            None if started.elapsed().as_secs_f64() < seconds => std::thread::sleep(Duration::from_millis(250)),
            outcome => return Ok(outcome),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tasks_fill_their_processors_for_the_least_time_and_share_the_work_evenly() {
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..500 {
            let seconds: Vec<f64> = (0..rng.usize(1..2000)).map(|_| 0.5 + rng.f64()).collect();
            let (most_tasks, processors, least_seconds) =
                (rng.usize(1..40), rng.usize(1..10), [0.0, 60.0][rng.usize(..2)]);
            let lengths = Division { most_tasks, processors, least_seconds }.lengths(&seconds);
            assert!(lengths.len() <= most_tasks && lengths.iter().sum::<usize>() == seconds.len());
            if least_seconds == 0.0 {
                assert_eq!(lengths.len(), most_tasks.min(seconds.len() / processors).max(1));
            }
            let (mut shards, least) = (seconds.iter(), least_seconds * processors as f64);
            let fair = seconds.iter().sum::<f64>() / most_tasks as f64;
            for &length in &lengths {
                let own: f64 = shards.by_ref().take(length).sum();
                assert!(lengths.len() == 1 || (length >= processors && own >= least));
                assert!(own <= 2.0 * least.max(fair) + 3.0 * processors as f64);
            }
        }
    }
}
