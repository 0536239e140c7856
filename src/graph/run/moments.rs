//! This module resolves a set of moments: it finds stored shards, even of a higher order, and computes the rest.

use super::{Bound, History, Reach, Resolved, Runner, decoded, shards};
use crate::graph::events::{Activity, Event, Notice};
use crate::graph::plan::task::{Frame, Output, Task};
use crate::graph::reason::Reason;
use crate::graph::step::{Forecast, Status};
use crate::stages::moments::{decode_moments, decode_pairs, family};
use crate::stages::{Job, average, bounds, classes, mesh, pieces, sums};
use qcpipe_base::{Result, Table};
use qcpipe_physics::cost::SECONDS_PER_MOMENT_BYTE;
use qcpipe_physics::discretisation::Image;
use qcpipe_physics::solver::{Cost, Request};
use qcpipe_store::key::joint_hash;
use qcpipe_store::{ContentHash, Entry, Lookup, Store, stamps};
use rayon::prelude::*;
use std::sync::Arc;

/// A set that turns up in mid-run gets a cluster job of its own if it takes more than this many seconds on one core.
const WORTH_A_JOB: f64 = 30.0;

/// A survey holds each shard's content hash, or else what the cache found in the shard's place.
type Survey = Vec<std::result::Result<ContentHash, Lookup>>;

fn stamp(store: &Store, job: &Job, shard: usize) -> Option<String> {
    stamps::stamp(store, &job.shard_name(shard), &format!("{:?}", job.points_of(shard)))
}

fn survey(store: &Store, history: &History, job: &Job) -> Result<Survey> {
    let look =
        |shard| history.verify(stamp(store, job, shard), &job.shard_name(shard), || shards::find(store, job, shard));
    (0..job.shards()).into_par_iter().map(look).collect()
}

fn forecast(cost: Cost, points: f64, shard_points: usize) -> Forecast {
    let threads = rayon::current_num_threads();
    let seconds = (cost.seconds() + SECONDS_PER_MOMENT_BYTE * cost.bytes) * points / threads as f64;
    Forecast { seconds, memory_bytes: cost.memory_on(threads, shard_points, points), disk_bytes: cost.bytes * points }
}

impl Runner<'_> {
    /// Returns the cost of one point. It uses the basis's true size once that is built, and an estimate before.
    fn cost(&self, frame: &Frame, request: Request) -> Result<Cost> {
        let mut size = frame.estimate;
        if let (Ok(basis), None) = (self.output(&frame.basis).entry(), frame.sampling) {
            (size.size, size.elements) = (basis.head().meta_number("size")?, basis.head().meta_number("elements")?);
            size.blocks = size.blocks.filter(|_| pieces::is_in_blocks(&basis.head()));
        }
        Ok(request.cost(&size, frame.problem.orbitals(), frame.problem.dimension()))
    }

    pub(super) fn moments(
        &mut self,
        frame: &Frame,
        bounds: &Task,
        request: Request,
        (shard_points, is_summed): (Option<usize>, bool),
        bound: &Bound,
    ) -> Result<Resolved> {
        let (mut points, mut cost) =
            (self.entry_of(&frame.mesh)?.head().meta_number("points")?, self.cost(frame, request)?);
        match frame.sampling {
            // Only whole shards are stored, so that more vectors can use them all.
            Some(sampling) => points = sampling.samples().next_multiple_of(shard_points.unwrap_or(1)) as f64,
            None if is_summed => cost.bytes /= points.min(shard_points.unwrap_or(1) as f64),
            None => {}
        }
        let held = if is_summed { 0 } else { shard_points.unwrap_or(cost.shard_points()) };
        if !bound.awaited.is_empty() {
            let (status, reason) = (Status::Planned, self.history.explain(&bound.recipe, &bound.awaited));
            let (forecast, output) = (forecast(cost, points, held), Output::NotComputed);
            return Ok(Resolved { status, reason, forecast, entries: Vec::new(), content: None, output });
        }
        let wider = bounds::next_recipe(&self.step(bounds).recipe).filter(|_| bounds.may_widen);
        self.watched.extend(wider.as_ref().map(|recipe| recipe.name()));
        let name_of = |task: &Task| self.entry_of(task).map(|entry| entry.record.name.clone());
        let has_images = is_summed && request.components.is_some() && frame.sampling.is_none();
        let images = has_images.then(|| name_of(&frame.images)).transpose()?;
        let classes = frame.classes.as_deref().map(name_of).transpose()?;
        let job_at = |request: Request| -> Result<Job> {
            let cost = self.cost(frame, request)?;
            let job = Job {
                family: family(request, bound.recipe.clone()),
                request,
                problem: frame.problem.clone(),
                bounds: bounds::decode(&self.entry_of(bounds)?.head())?,
                stochastic: frame.stochastic,
                basis: name_of(&frame.basis)?,
                mesh: name_of(&frame.mesh)?,
                points: points as usize,
                shard_points: shard_points.unwrap_or(cost.shard_points()),
                cost,
                is_summed,
                images: images.clone(),
                classes: classes.clone(),
                wider: wider.clone(),
            };
            let first = stamp(self.store, &job, 0).and_then(|stamp| self.history.verified(&job.shard_name(0), &stamp));
            if first.is_some() { Ok(job) } else { shards::as_stored(self.store, job) }
        };
        let (job, mut found, reason) = self.find(job_at, request, bound)?;
        let mut missing: Vec<usize> = (0..job.shards()).filter(|&shard| found[shard].is_err()).collect();
        let forecast = forecast(cost, points * missing.len() as f64 / job.shards() as f64, held);
        if !missing.is_empty() && self.reach != Reach::Preview {
            self.before_writing(forecast.disk_bytes);
        }
        let mut status = if missing.is_empty() { Status::Cached } else { Status::Planned };
        if !missing.is_empty() && self.reach == Reach::Everything {
            let is_large = cost.seconds() * points > WORTH_A_JOB || job.memory(1) > crate::memory::available()?;
            if let Some(cluster) = self.cluster.filter(|_| is_large) {
                cluster(vec![(shards::Sharded::Moments(job.clone().into()), missing.clone())])?;
                found = survey(self.store, &self.history, &job)?;
                missing.retain(|&shard| found[shard].is_err());
            }
            let label = format!("{} {}", job.family.stage, frame.geometry.label);
            let activity = Activity::start(self.listener, &label, Some(missing.len()), forecast.seconds);
            let store = self.store;
            let written = self.compute_shards(frame, &job, &missing, |shard, entry| {
                activity.advance(1);
                (stamp(store, &job, shard), entry.record.content)
            })?;
            for (shard, (stamp, content)) in missing.drain(..).zip(written) {
                self.history.record_verified(job.shard_name(shard), stamp, &content);
                found[shard] = Ok(content);
            }
            status = Status::Computed;
        }
        let entries = (0..job.shards()).map(|shard| job.shard_name(shard)).collect();
        let content = missing.is_empty().then(|| joint_hash(found.iter().flatten()));
        Ok(Resolved { status, reason, forecast, entries, content, output: Output::Shards(job.into(), missing) })
    }

    /// Counts bytes about to be written, and warns as the total grows, since searches and bisections are not foreseen.
    pub(super) fn before_writing(&mut self, bytes: f64) {
        // A run that is killed must already be known to `gc`.
        if self.written == 0.0 {
            self.history.record(self.store, self.steps.iter(), None);
        }
        self.written += bytes;
        if self.written > self.announced {
            (self.listener)(Event::WillWrite { bytes: self.written, cache: self.store.root() });
            self.announced = 2.0 * self.written;
        }
    }

    /// Looks up the set that is asked for. If it is unfinished, a complete one of higher order is taken. One of
    /// another precision never is, since its round-off would make the result depend on the cache.
    fn find(
        &self,
        job_at: impl Fn(Request) -> Result<Job>,
        request: Request,
        bound: &Bound,
    ) -> Result<(Job, Survey, Reason)> {
        let job = job_at(request)?;
        let found = survey(self.store, &self.history, &job)?;
        let unfound = || found.iter().enumerate().filter_map(|(shard, own)| Some((shard, own.as_ref().err()?)));
        let faults: Vec<_> = unfound().filter_map(|(shard, own)| self.fault(&job.shard_name(shard), own)).collect();
        let (shards, missing) = (job.shards(), unfound().count());
        if missing == 0 {
            return Ok((job, found, Reason::Unchanged));
        }
        if let Some(fault) = faults.into_iter().next() {
            return Ok((job, found, Reason::FaultyShards { fault, missing, shards }));
        }
        let stored = self.store.children(&job.family.name());
        let mut higher: Vec<usize> =
            stored.iter().filter_map(|name| name.parse().ok()).filter(|&order| order > request.order).collect();
        higher.sort_unstable();
        for order in higher {
            let other = job_at(Request { order, ..request })?;
            let found = survey(self.store, &self.history, &other)?;
            if found.iter().all(|shard| shard.is_ok()) {
                return Ok((other, found, Reason::HigherOrder(order)));
            }
        }
        let resumed = Reason::Resumed { done: shards - missing, shards };
        Ok((job, found, if missing < shards { resumed } else { self.history.explain(&bound.recipe, &[]) }))
    }

    fn compute_shards<T: Send>(
        &mut self,
        frame: &Frame,
        job: &Job,
        which: &[usize],
        keep: impl Fn(usize, Entry) -> T + Sync,
    ) -> Result<Vec<T>> {
        if which.is_empty() {
            return Ok(Vec::new());
        }
        let basis = self.basis(frame)?;
        let points = mesh::decode_points(&self.output(&frame.mesh).table()?)?;
        let images = job.images.as_ref().map(|_| self.images(frame)).transpose()?.unwrap_or_default();
        let decode = |task: &Task| decoded(&self.classes, &*self.entry_of(task)?, classes::decode);
        let classes = frame.classes.as_deref().map(decode).transpose()?.unwrap_or_default();
        let checkpoints = self.checkpoints.as_ref();
        let inputs = shards::Inputs { basis: &basis, points: &points, images: &images, classes: &classes, checkpoints };
        shards::compute(self.store, job, inputs, which, keep)
    }

    pub(super) fn average(&mut self, frame: &Frame, moments: &Task, request: Request) -> Result<Table> {
        let (job, order) = (self.output(moments).job()?.clone(), request.order);
        if job.is_summed {
            let blocks = self.read(frame, &job, order, |entry, _| entry.table());
            return sums::total(request, frame.problem.dimension(), job.bounds, blocks);
        }
        let images = self.images(frame)?;
        let Some(components) = request.components else {
            return average::of_moments(order, job.bounds, &images, self.read(frame, &job, order, decode_moments));
        };
        average::of_pairs(components, order, job.bounds, &images, self.read(frame, &job, order, decode_pairs))
    }

    pub(super) fn images(&self, frame: &Frame) -> Result<Arc<Vec<Image>>> {
        let decode = |table: &Table| mesh::decode_images(table, frame.problem.dimension());
        decoded(&self.images, &*self.entry_of(&frame.images)?, decode)
    }

    /// Yields every shard in order. It decodes a few at a time, so that memory does not grow with the mesh.
    pub(super) fn read<T: Send>(
        &mut self,
        frame: &Frame,
        job: &Job,
        order: usize,
        decode: fn(&Entry, usize) -> Result<T>,
    ) -> impl Iterator<Item = Result<T>> {
        let together = rayon::current_num_threads();
        (0..job.shards()).step_by(together).flat_map(move |first| {
            let shards = first..job.shards().min(first + together);
            let entries: Vec<_> = shards.map(|shard| self.read_shard(frame, job, shard)).collect();
            entries.into_par_iter().map(|entry| decode(&entry?, order)).collect::<Vec<_>>()
        })
    }

    /// Reads a shard, and recomputes it if a concurrent `gc` has removed it or it is damaged despite its stamp.
    pub(super) fn read_shard(&mut self, frame: &Frame, job: &Job, shard: usize) -> Result<Entry> {
        if let Lookup::Found(entry) = shards::find(self.store, job, shard)? {
            return Ok(*entry);
        }
        (self.listener)(Event::Notice(Notice::LostShard { path: self.store.path(&job.shard_name(shard)) }));
        Ok(self.compute_shards(frame, job, &[shard], |_, entry| entry)?.remove(0))
    }
}
