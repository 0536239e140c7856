//! Computes shards of moments, in this process or as one task of a cluster job.

use crate::basis::Basis;
use crate::error::{Error, Result};
use crate::kpm::Operator;
use crate::kpm::bounds::VIOLATED;
use crate::kpm::correlation::{Correlation, PANEL_BUDGET, Workspace};
use crate::mesh::{Image, Point};
use crate::pipeline::read::Settings;
use crate::stages::moments::{Job, probes};
use crate::stages::{basis, bounds, mesh, sums};
use crate::store::{Entry, EntryName, Lookup, Store, atomic};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const DEFAULT_MAX_TASKS: usize = 256;
const DEFAULT_FILE_WAIT: f64 = 60.0;

/// A set of moments, and those of its shards that the cache lacks.
pub type Missing = (Job, Vec<usize>);

pub struct Inputs<'a> {
    pub basis: &'a Basis,
    pub points: &'a [Point],
    /// Empty unless the job names them.
    pub images: &'a [Image],
}

/// Stores each shard as soon as it is done, and returns what `keep` takes from it. If estimated bounds prove too
/// tight, it stores wider ones before it fails.
pub fn compute<T: Send>(
    store: &Store,
    job: &Job,
    Inputs { basis, points, images }: Inputs<'_>,
    shards: &[usize],
    keep: impl Fn(Entry) -> T + Sync,
) -> Result<Vec<T>> {
    let (operator, workspace) = (&Operator::new(&job.problem, basis), &Workspace::new(PANEL_BUDGET));
    let (maps, bounds, order) = (sums::maps(job.request, images), job.bounds, job.request.order);
    let one = |&shard: &usize| {
        let probes = probes(points, job.points_of(shard), job.stochastic);
        let table = match (job.is_summed, job.request.components) {
            (false, _) => job.compute(shard, operator, points, workspace)?,
            (true, None) => sums::of_moments(operator, &probes, bounds, order)?,
            (true, Some(components)) => {
                let correlation = Correlation { operator, bounds, order, components, workspace };
                sums::of_pairs(&correlation, &probes, &maps[job.points_of(shard)])?
            }
        };
        let table = if job.is_summed { table.clone().text("set", vec![job.set_name(); table.rows()]) } else { table };
        let entry = Entry::new(job.shard_name(shard), job.recipe(), &table)?;
        store.put(&entry)?;
        Ok(keep(entry))
    };
    let outcome: Result<Vec<T>> = shards.par_iter().with_max_len(1).map(one).collect();
    if let (Err(error), Some(recipe)) = (&outcome, &job.wider)
        && error.key.as_deref() == Some(VIOLATED)
    {
        store.write(&Entry::new(recipe.name(), recipe.clone(), &bounds::widen(bounds, operator, points))?)?;
    }
    outcome
}

/// The missing shards of a run, divided into tasks for other processes.
#[derive(Serialize, Deserialize)]
pub struct Assignment {
    pub written_by: String,
    pub jobs: Vec<Job>,
    /// Each task's (job, shard) pairs.
    pub tasks: Vec<Vec<(usize, usize)>>,
    /// Seconds for which a file may be late.
    pub file_wait: f64,
}

impl Assignment {
    /// `limit` is the most tasks that the scheduler takes.
    pub fn new(missing: Vec<Missing>, settings: &Settings, limit: usize) -> Self {
        let shards = missing.iter().map(|(_, shards)| shards.len()).sum();
        let count = settings.max_tasks.unwrap_or(DEFAULT_MAX_TASKS).min(limit).max(1).min(shards);
        let all =
            missing.iter().enumerate().flat_map(|(job, (_, shards))| shards.iter().map(move |&shard| (job, shard)));
        // Dealing them out in turn mixes cheap and costly jobs in every task.
        let mut tasks = vec![Vec::new(); count];
        for (turn, shard) in all.enumerate() {
            tasks[turn % count].push(shard);
        }
        Self {
            written_by: env!("CARGO_PKG_VERSION").into(),
            jobs: missing.into_iter().map(|(job, _)| job).collect(),
            tasks,
            file_wait: settings.file_wait.filter(|wait| wait.is_finite()).unwrap_or(DEFAULT_FILE_WAIT),
        }
    }

    /// Into a new folder of the cache.
    pub fn write(&self, store: &Store) -> Result<PathBuf> {
        let path = absolute(&store.scratch())?.join(atomic::unique_name()).join("plan.json");
        let text =
            serde_json::to_vec(self).map_err(|cause| Error::failure(format!("cannot encode the plan: {cause}")))?;
        atomic::write(&path, &text, &store.scratch(), true).map(|()| path)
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

    /// The task's shards that are not yet whole in the cache.
    pub fn missing(&self, store: &Store, task: usize) -> Result<Vec<(usize, usize)>> {
        store.refresh();
        let mut missing = Vec::new();
        for &(job, shard) in &self.tasks[task] {
            if !matches!(store.get(&self.jobs[job].shard_name(shard))?, Lookup::Found(_)) {
                missing.push((job, shard));
            }
        }
        Ok(missing)
    }

    /// Returns how many shards it had to compute.
    pub fn work(&self, store: &Store, task: usize) -> Result<usize> {
        if task >= self.tasks.len() {
            return Err(Error::input(format!(
                "there is no task {task}; the plan has {}, counted from 0",
                self.tasks.len()
            )));
        }
        let missing = self.missing(store, task)?;
        let by_job = || missing.chunk_by(|a, b| a.0 == b.0);
        if by_job().count() > 8 {
            store.start_packing();
        }
        for group in by_job() {
            let job = &self.jobs[group[0].0];
            let basis = basis::decode(&self.input(store, &job.basis)?.table()?)?;
            let points = mesh::decode_points(&self.input(store, &job.mesh)?.table()?)?;
            let decode = |name| mesh::decode_images(&self.input(store, name)?.table()?, job.problem.dimension());
            let images = job.images.as_ref().map(decode).transpose()?.unwrap_or_default();
            compute(
                store,
                job,
                Inputs { basis: &basis, points: &points, images: &images },
                &group.iter().map(|pair| pair.1).collect::<Vec<_>>(),
                drop,
            )?;
        }
        store.flush().map(|()| missing.len())
    }

    fn input(&self, store: &Store, name: &EntryName) -> Result<Entry> {
        let found = patiently(self.file_wait, || {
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

/// Tries for a while, since a network file system shows other hosts' files late.
pub fn patiently<T>(seconds: f64, mut attempt: impl FnMut() -> Result<Option<T>>) -> Result<Option<T>> {
    let started = Instant::now();
    loop {
        match attempt()? {
            None if started.elapsed().as_secs_f64() < seconds => std::thread::sleep(Duration::from_millis(250)),
            outcome => return Ok(outcome),
        }
    }
}
