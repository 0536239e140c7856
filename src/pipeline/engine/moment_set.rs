//! Resolves one set of moments: finds its shards, takes a higher order if that is there, computes the rest.

use super::frame::{Frame, points_of};
use super::{Engine, Forecast, Mode, PLANNED, Status, Task, shards};
use crate::error::Result;
use crate::pipeline::progress::{self, Bar};
use crate::stages::moments::{self, Job, Request};
use crate::store::key::{Hasher, Recipe};
use crate::store::{Entry, Lookup};
use crate::table::Table;
use rayon::prelude::*;
use std::rc::Rc;
use std::time::Instant;

pub struct MomentSet {
    pub content: String,
    pub name: String,
    request: Request,
    /// As stored, perhaps at a higher order than requested. Absent while only planned.
    stored: Option<Job>,
}

/// A shard's content hash, or what was found in its place.
type Found = std::result::Result<String, Lookup>;

impl Engine<'_> {
    pub(super) fn moment_set(
        &self,
        frame: &Frame,
        request: Request,
        shard_points: Option<usize>,
    ) -> Result<Rc<MomentSet>> {
        let family = request.family(&frame.recipe, &frame.bounds.content, shard_points);
        let task = Task::new(family.clone().with(request.order_key(), &request.order), &frame.label);
        let key = task.recipe.key();
        self.touch(&key);
        self.sets.get(&key, || self.resolve(frame, request, &family, shard_points, task).map(Rc::new))
    }

    fn resolve(
        &self,
        frame: &Frame,
        request: Request,
        family: &Recipe,
        shard_points: Option<usize>,
        mut task: Task,
    ) -> Result<MomentSet> {
        let (started, key, size, points) = (Instant::now(), task.recipe.key(), frame.size()?, frame.points()?);
        let cost =
            |request: Request| request.cost(&size, frame.problem.hamiltonian.orbitals(), frame.problem.dimension());
        let forecast = |share: f64| {
            let (cost, threads) = (cost(request), rayon::current_num_threads() as f64);
            let points = share * points as f64;
            Forecast {
                seconds: cost.seconds() * points / threads,
                memory_bytes: cost.memory * threads,
                disk_bytes: cost.bytes * points,
            }
        };
        let set = |content: String, stored| MomentSet { content, name: moments::set_name(family), request, stored };
        let planned = format!("{PLANNED}{key}");
        if task.waits() {
            let reason = self.explain(&task);
            self.log(Task { forecast: forecast(1.0), ..task }, Status::Planned, reason, started, Vec::new(), &planned);
            return Ok(set(planned, None));
        }
        let job_at = |order: usize| -> Result<Job> {
            let request = Request { order, ..request };
            Ok(Job {
                family: family.clone(),
                request,
                problem: frame.problem.clone(),
                bounds: frame.kpm_bounds()?,
                stochastic: frame.stochastic,
                basis: frame.basis.entry()?.record.name.clone(),
                mesh: frame.mesh.entry()?.record.name.clone(),
                points,
                shard_points: shard_points.unwrap_or_else(|| cost(request).shard_points()),
            })
        };
        let mut job = job_at(request.order)?;
        let mut found = self.survey(&job)?;
        let faults: Vec<String> = found
            .iter()
            .enumerate()
            .filter_map(|(shard, found)| self.fault(&job.shard_name(shard), found.as_ref().err()?))
            .collect();
        let mut reason = "its inputs are unchanged".to_owned();
        if faults.is_empty() && found.iter().any(Found::is_err) {
            let mut orders: Vec<usize> =
                self.store.children(&family.name()).iter().filter_map(|name| name.parse().ok()).collect();
            orders.sort_unstable();
            for higher in orders.into_iter().filter(|&order| order > request.order).map(job_at) {
                let (higher, survey) = higher.and_then(|job| self.survey(&job).map(|survey| (job, survey)))?;
                if survey.iter().all(Found::is_ok) {
                    reason = format!("the stored order {} serves", higher.request.order);
                    (job, found) = (higher, survey);
                    break;
                }
            }
        }
        let missing: Vec<usize> = (0..job.shards()).filter(|&shard| found[shard].is_err()).collect();
        let names = (0..job.shards()).map(|shard| job.shard_name(shard)).collect();
        task.forecast = forecast(missing.len() as f64 / job.shards() as f64);
        let mut status = Status::Cached;
        if !missing.is_empty() {
            reason = match faults.into_iter().next() {
                Some(fault) => format!("{fault}: {} of {} shards", missing.len(), job.shards()),
                None if missing.len() < job.shards() => {
                    format!("resumed with {} of {} shards done", job.shards() - missing.len(), job.shards())
                }
                None => self.explain(&task),
            };
            if self.mode() != Mode::Run {
                self.delegated.borrow_mut().insert(key, reason.clone());
                self.pending.borrow_mut().extend((self.mode() == Mode::Prepare).then_some((job, missing)));
                self.log(task, Status::Planned, reason, started, names, &planned);
                return Ok(set(planned, None));
            }
            let bar =
                Bar::new(format!("{} {}", request.stage(), frame.label), Some(missing.len()), task.forecast.seconds);
            let contents = self.compute_shards(frame, &job, &missing, |entry| {
                bar.advance(1);
                entry.record.content
            })?;
            missing.iter().zip(contents).for_each(|(&shard, content)| found[shard] = Ok(content));
            status = Status::Computed;
        } else if let Some(why) = self.delegated.borrow_mut().remove(&key) {
            (status, reason) = (Status::Computed, format!("{why} (on the cluster)"));
        }
        let content = found.iter().flatten().fold(&mut Hasher::default(), Hasher::field).finish();
        self.log(task, status, reason, started, names, &content);
        Ok(set(content, Some(job)))
    }

    fn survey(&self, job: &Job) -> Result<Vec<Found>> {
        let store = self.store;
        let look = |shard| match store.get(&job.shard_name(shard))? {
            Lookup::Found(entry) => Ok(Ok(entry.record.content)),
            other => Ok(Err(other)),
        };
        (0..job.shards()).into_par_iter().map(look).collect()
    }

    fn compute_shards<T: Send>(
        &self,
        frame: &Frame,
        job: &Job,
        which: &[usize],
        keep: impl Fn(Entry) -> T + Sync,
    ) -> Result<Vec<T>> {
        shards::compute(self.store, job, &*self.basis_of(&frame.basis)?, &points_of(&frame.mesh)?, which, keep)
    }

    /// The moments of every point in order, a few shards at a time, so that memory does not grow with the mesh.
    pub(super) fn read_points<'s, T: Send + 's>(
        &'s self,
        frame: &'s Frame,
        set: &'s MomentSet,
        decode: fn(&Table, usize) -> Result<T>,
    ) -> impl Iterator<Item = Result<T>> + 's {
        let (together, request) = (rayon::current_num_threads(), set.request);
        let groups = set.stored.iter().flat_map(move |job| {
            (0..job.shards()).step_by(together).map(move |first| (job, first..job.shards().min(first + together)))
        });
        groups.flat_map(move |(job, shards)| {
            let entries: Vec<_> = shards.map(|shard| self.read_shard(frame, job, shard)).collect();
            entries.into_par_iter().map(|entry| decode(&entry?.table()?, request.order)).collect::<Vec<_>>()
        })
    }

    /// A `gc` beside this run may have taken the shard since it was found.
    fn read_shard(&self, frame: &Frame, job: &Job, shard: usize) -> Result<Entry> {
        if let Lookup::Found(entry) = self.store.get(&job.shard_name(shard))? {
            return Ok(*entry);
        }
        progress::warn(&format!(
            "{} was lost during this run, and is recomputed",
            self.store.path(&job.shard_name(shard)).display()
        ));
        Ok(self.compute_shards(frame, job, &[shard], |entry| entry)?.remove(0))
    }
}
