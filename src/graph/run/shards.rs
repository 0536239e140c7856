//! This module finds and computes shards of moments, in this process or as one task of a cluster job.

use crate::graph::{Output, Step};
use crate::stages::moments::probes;
use crate::stages::pieces;
use crate::stages::{Job, bounds, samples, split, sums};
use crate::{memory, threads};
use ndarray::Array3;
use qcpipe_base::Error;
use qcpipe_base::Result;
use qcpipe_base::Table;
use qcpipe_physics::cost::size;
use qcpipe_physics::discretisation::mesh::Point;
use qcpipe_physics::discretisation::{Built, Class, Image};
use qcpipe_physics::operator::Bounds;
use qcpipe_physics::operator::{Operator, VIOLATED};
use qcpipe_physics::solver::finite::Probed;
use qcpipe_physics::solver::moments::Moments;
use qcpipe_physics::solver::{self, samples::Samples};
use qcpipe_physics::solver::{Checkpoints, PANEL_BUDGET, Workspace, lanczos};
use qcpipe_store::Recipe;
use qcpipe_store::{Entry, Lookup, Store};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// This is work that is stored in shards, of which any process can compute any.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub enum Sharded {
    Moments(Box<Job>),
    Basis(Box<pieces::Job>),
}

/// Pairs a job with those of its shards that the cache lacks.
pub type Missing = (Sharded, Vec<usize>);

impl Sharded {
    /// Says whether this is the work of a step. Steps that differ only in their vectors share their first shards.
    pub fn is_of(&self, step: &Step) -> bool {
        match self {
            Self::Moments(job) => step.entries.last() == Some(&job.shard_name(job.shards() - 1)),
            Self::Basis(job) => step.key == job.recipe.key(),
        }
    }

    /// Estimates the seconds that a shard takes on one core.
    pub fn seconds_of(&self, shard: usize) -> f64 {
        match self {
            Self::Moments(job) => job.seconds_of(shard),
            Self::Basis(job) => job.costs[shard].seconds,
        }
    }

    /// Returns the bytes that it takes on one thread.
    pub fn memory(&self) -> f64 {
        match self {
            Self::Moments(job) => job.memory(1),
            Self::Basis(job) => job.memory(),
        }
    }

    /// Refuses it if one thread would need more than `bytes`. The error names the limit's `source`.
    pub fn check_within(&self, bytes: f64, source: &str) -> Result<()> {
        match self {
            Self::Moments(job) => job.threads_within(bytes, 1, source).map(drop),
            Self::Basis(job) if job.memory() > bytes => {
                let (needed, limit) = (size(job.memory()), size(bytes));
                let message =
                    format!("a piece of this basis would need about {needed} of memory, and {source} {limit}");
                Err(Error::at(job.source.keys.size_key(), message))
            }
            Self::Basis(_) => Ok(()),
        }
    }

    pub fn is_stored(&self, store: &Store, shard: usize) -> Result<bool> {
        let found = match self {
            Self::Moments(job) => find(store, job, shard)?,
            Self::Basis(job) => store.get(&job.name(shard))?,
        };
        Ok(matches!(found, Lookup::Found(_)))
    }

    /// Returns the recipe under which a worker stores wider bounds, if those in use may prove too tight.
    pub fn wider(&self) -> Option<&Recipe> {
        match self {
            Self::Moments(job) => job.wider.as_ref(),
            Self::Basis(_) => None,
        }
    }
}

impl Output {
    pub(super) fn missing(&self) -> Option<Missing> {
        match self {
            _ if self.is_computed() => None,
            Self::Shards(job, shards) => Some((Sharded::Moments(job.as_ref().clone().into()), shards.clone())),
            Self::Pieces(job, stored) => {
                let pieces = (0..stored.len()).filter(|&piece| stored[piece].is_none());
                Some((Sharded::Basis(job.as_ref().clone().into()), pieces.collect()))
            }
            Self::Entry(_) | Self::NotComputed => None,
        }
    }
}

pub struct Inputs<'a> {
    pub basis: &'a Built,
    pub points: &'a [Point],
    /// The images and the classes are empty unless the job names them.
    pub images: &'a [Image],
    pub classes: &'a [Class],
    /// Keeps paused recurrences, if a higher order may be asked for later.
    pub checkpoints: Option<&'a Checkpoints>,
}

/// Looks a shard up in the cache. One that holds other points than the job expects counts as damaged.
pub fn find(store: &Store, job: &Job, shard: usize) -> Result<Lookup> {
    Ok(match store.get(&job.shard_name(shard))? {
        Lookup::Found(entry) if !job.is_summed && job.points_in(&entry)? != job.points_of(shard) => {
            Lookup::Damaged("it holds other points than the rest of its set leaves to it".into())
        }
        found => found,
    })
}

/// Returns the job with the shard size of its stored shards, since no key or name records an automatic size.
pub fn as_stored(store: &Store, job: Job) -> Result<Job> {
    let stored = if job.is_summed { Default::default() } else { store.children(&job.folder()) };
    for shard in stored.iter().filter_map(|name| name.trim_end_matches(".parquet").parse::<usize>().ok()) {
        let Lookup::Found(entry) = store.get(&job.shard_name(shard))? else { continue };
        let held = job.points_in(&entry)?;
        let other = Job { shard_points: held.start.checked_div(shard).unwrap_or(held.len()).max(1), ..job.clone() };
        if job.points_of(shard) == held {
            break;
        } else if other.points_of(shard) == held {
            return Ok(other);
        }
    }
    Ok(job)
}

/// Computes shards, stores each as soon as it is done, and returns what `keep` takes from each. If estimated bounds
/// prove too tight, it stores wider ones before it fails.
pub fn compute<T: Send>(
    store: &Store,
    job: &Job,
    Inputs { basis, points, images, classes, checkpoints }: Inputs<'_>,
    shards: &[usize],
    keep: impl Fn(usize, Entry) -> T + Sync,
) -> Result<Vec<T>> {
    let workspace = &Workspace::new(PANEL_BUDGET);
    let of_samples = |moments: &(dyn Fn(usize) -> Result<Array3<f64>> + Sync), keep| {
        // The threads share one large sample, so that its memory is taken once.
        let at_once = if job.cost.shared > 0.0 { usize::MAX } else { 1 };
        let table = |shard| {
            let all = job.points_of(shard).into_par_iter().with_min_len(at_once).map(moments);
            Ok(samples::encode(job.points_of(shard).start, &all.collect::<Result<Vec<_>>>()?, job.bounds))
        };
        store_each(store, job, (shards, at_once), &table, keep, &|| solver::samples::widened(job.bounds))
    };
    match basis {
        Built::Approximant(periods) => {
            let solver = &Samples::new(&job.problem, periods, points)?;
            return of_samples(&|number| solver.moments(number, job.request, job.bounds, classes, workspace), keep);
        }
        Built::Finite(matrix) => {
            let solver = &Probed::new(&job.problem, matrix)?;
            return of_samples(&|number| solver.moments(number, job.request, job.bounds, classes, workspace), keep);
        }
        Built::Window(_) | Built::Shells(_) => {}
    }
    let (operator, maps) = (&Operator::new(&job.problem, basis)?, sums::maps(job.request, images));
    let table = |shard| {
        let (range, solver) = (job.points_of(shard), job.solver(shard, workspace, checkpoints));
        let (probes, maps) = (probes(points, range.clone(), job.stochastic), maps.get(range).unwrap_or_default());
        match (job.is_summed, job.request.by) {
            (false, _) => job.compute(shard, operator, points, &solver),
            (true, Some(by)) => {
                split::compute(by, &Moments { resume_at: None, ..solver.moments(operator) }, classes, &probes)
            }
            (true, None) => sums::compute(&solver, operator, job.request.components, &probes, maps),
        }
    };
    store_each(store, job, (shards, 1), &table, keep, &|| lanczos::widened(job.bounds, operator, points))
}

/// Stores the `table` of each shard. A thread takes `at_once` of them in a row.
fn store_each<T: Send>(
    store: &Store,
    job: &Job,
    (shards, at_once): (&[usize], usize),
    table: &(dyn Fn(usize) -> Result<Table> + Sync),
    keep: impl Fn(usize, Entry) -> T + Sync,
    widened: &dyn Fn() -> Bounds,
) -> Result<Vec<T>> {
    let one = |&shard: &usize| {
        let table = table(shard)?;
        let table = if job.is_summed { table.clone().text("set", vec![job.set_name(); table.rows()]) } else { table };
        let entry = Entry::new(job.shard_name(shard), job.recipe(), &table)?;
        store.put(&entry)?;
        Ok(keep(shard, entry))
    };
    let all = || shards.par_iter().with_max_len(1).with_min_len(at_once).map(one).collect::<Result<Vec<T>>>();
    let threads = job.threads_within(memory::available()?, rayon::current_num_threads(), "this process may use")?;
    let outcome = if threads < rayon::current_num_threads() { threads::on_threads(threads, all) } else { all() };
    if let (Err(error), Some(recipe)) = (&outcome, &job.wider)
        && error.key.as_deref() == Some(VIOLATED)
    {
        let wider = bounds::encode(widened());
        store.write(&Entry::new(recipe.name(), recipe.clone(), &wider)?)?;
    }
    outcome
}
