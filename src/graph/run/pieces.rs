//! This module resolves the stages of a basis that are in pieces: it finds the stored ones, and computes the rest.

use super::{Bound, Reach, Resolved, Runner, decoded, shards::Sharded};
use crate::graph::events::Activity;
use crate::graph::plan::task::{Frame, Output, Task, upstream};
use crate::graph::reason::Reason;
use crate::graph::step::{Forecast, Status};
use crate::stages::basis;
use crate::stages::pieces::{Job, Reader, Source, Stored};
use crate::{memory, threads};
use qcpipe_base::{Error, Result};
use qcpipe_geometry::Tiling;
use qcpipe_physics::discretisation::Built;
use qcpipe_store::key::joint_hash;
use qcpipe_store::{ContentHash, Entry, Lookup, Store, stamps};
use rayon::prelude::*;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

/// A stage of fewer seconds on one core is never left to other processes.
const LEAST_SHARED_SECONDS: f64 = 2.0;

/// Returns how many pieces are computed at once. Each takes one thread.
fn at_once(job: &Job) -> Result<usize> {
    Ok(((memory::available()? / job.memory()) as usize).clamp(1, rayon::current_num_threads()))
}

/// Computes and stores these pieces, the costliest first, and hands each to `done`.
pub fn compute(
    store: &Store,
    job: &Job,
    which: &[usize],
    read: Reader<'_>,
    done: &(dyn Fn(usize) + Sync),
) -> Result<()> {
    let tiling = Tiling::new(&job.source.definition)?;
    let (basis, mut which) = (job.source.on(&tiling), which.to_vec());
    which.sort_by(|&a, &b| job.costs[b].seconds.total_cmp(&job.costs[a].seconds));
    let one = |&piece: &usize| {
        let table = job.compute(&basis, piece, read)?;
        store.write(&Entry::new(job.name(piece), job.recipe.clone(), &table)?).map(|()| done(piece))
    };
    threads::on_threads(at_once(job)?, || which.iter().par_bridge().try_for_each(one))
}

/// Reads a piece. One that has gone bad since it was looked up is removed, and `is_lost` asks for a new start.
fn read(store: &Store, piece: &Stored, is_lost: &AtomicBool) -> Result<Entry> {
    match store.get(&piece.name)? {
        Lookup::Found(entry) if piece.is(&entry) => return Ok(*entry),
        Lookup::Damaged(_) => store.discard([piece.name.clone()])?,
        Lookup::Found(_) | Lookup::Absent => {}
    }
    is_lost.store(true, Ordering::Relaxed);
    Err(Error::failure(format!("{} was lost during this run", store.path(&piece.name).display())).hint("run again"))
}

impl Runner<'_> {
    pub(super) fn reader(&self) -> impl Fn(&Stored) -> Result<Entry> + Sync + '_ {
        let (store, is_lost) = (self.store, &self.has_lost_a_piece);
        move |piece| read(store, piece, is_lost)
    }

    /// Returns a frame's basis with all its matrices.
    pub(super) fn basis(&self, frame: &Frame) -> Result<Arc<Built>> {
        decoded(&self.bases, &*self.entry_of(&frame.basis)?, |table| {
            // Two of the largest might not fit side by side.
            if frame.estimate.is_only_in_blocks() {
                self.bases.keep(0);
            }
            basis::built(table, &self.reader())
        })
    }

    /// Lets a task stand for its former one, if the cache holds that and all that only it needs.
    pub(super) fn adopt_former(&mut self, task: &Task, former: &Rc<Task>) -> Result<()> {
        for own in upstream(std::slice::from_ref(former), |id| self.by_task.contains_key(&id)) {
            let is_shared = task.inputs.iter().any(|(_, input)| input.id == own.id);
            if !is_shared && !self.store.path(&self.store.holder(&self.bind(&own).recipe.name())).exists() {
                return Ok(());
            }
            self.resolve(&own)?;
        }
        self.by_task.insert(task.id, self.place(former));
        Ok(())
    }

    /// Returns each piece's content hash, or else what the cache has in its place.
    fn survey(&self, job: &Job) -> Result<Vec<std::result::Result<ContentHash, Lookup>>> {
        let (store, history) = (self.store, &self.history);
        let look = |piece| {
            let name = job.name(piece);
            history.verify(stamps::stamp(store, &name, ""), &name, || store.get(&name))
        };
        (0..job.costs.len()).map(look).collect()
    }

    pub(super) fn pieces(&mut self, task: &Task, source: &Source, tiling: &Tiling, bound: &Bound) -> Result<Resolved> {
        let modes = self.inputs(task).iter().find_map(|input| input.pieces().ok()).unwrap_or_default();
        let job = Job::new(bound.recipe.clone(), source.clone(), tiling, modes);
        let (count, is_ready) = (job.costs.len(), bound.awaited.is_empty());
        let mut found = if is_ready { self.survey(&job)? } else { (0..count).map(|_| Err(Lookup::Absent)).collect() };
        let missing: Vec<usize> = (0..count).filter(|&piece| found[piece].is_err()).collect();
        let fault = |&piece: &usize| self.fault(&job.name(piece), found[piece].as_ref().err()?);
        let reason = match missing.iter().filter_map(fault).collect::<Vec<_>>().into_iter().next() {
            Some(fault) => Reason::FaultyShards { fault, missing: missing.len(), shards: count },
            None if missing.is_empty() => Reason::Unchanged,
            None if missing.len() < count => Reason::Resumed { done: count - missing.len(), shards: count },
            None => self.history.explain(&bound.recipe, &bound.awaited),
        };
        let (costs, threads) = (missing.iter().map(|&piece| job.costs[piece]), at_once(&job)? as f64);
        let seconds: f64 = costs.clone().map(|own| own.seconds).sum();
        let forecast = Forecast {
            seconds: costs.clone().map(|own| own.seconds).fold(seconds / threads, f64::max),
            memory_bytes: job.memory() * threads.min(missing.len() as f64),
            disk_bytes: costs.map(|own| own.disk).sum(),
        };
        let is_shared = seconds >= self.task_seconds.max(LEAST_SHARED_SECONDS);
        let is_due = self.reach == Reach::Everything || (self.reach == Reach::UpToMoments && !is_shared);
        let mut status = if missing.is_empty() { Status::Cached } else { Status::Planned };
        if is_ready && is_due && !missing.is_empty() {
            self.before_writing(forecast.disk_bytes);
            if let Some(cluster) = self.cluster.filter(|_| is_shared) {
                cluster(vec![(Sharded::Basis(job.clone().into()), missing)])?;
            } else {
                let label = format!("{} {}", job.recipe.stage, task.label);
                let (activity, done) = (Activity::in_percent(self.listener, &label, forecast.seconds), Mutex::new(0.0));
                let advance = |piece: usize| {
                    let mut done = done.lock().unwrap_or_else(PoisonError::into_inner);
                    let before = *done as usize;
                    *done += 100.0 * job.costs[piece].seconds / seconds;
                    activity.advance(*done as usize - before);
                };
                compute(self.store, &job, &missing, &self.reader(), &advance)?;
            }
            (found, status) = (self.survey(&job)?, Status::Computed);
        }
        let content = found.iter().all(|own| own.is_ok()).then(|| joint_hash(found.iter().flatten()));
        let entries: Vec<_> = (0..count).filter(|_| is_ready).map(|piece| job.name(piece)).collect();
        let stored = entries.iter().zip(&found).map(|(name, own)| Some(Stored::new(name.clone(), own.as_ref().ok()?)));
        let output = if is_ready { Output::Pieces(job.into(), stored.collect()) } else { Output::NotComputed };
        Ok(Resolved { status, reason, forecast, entries, content, output })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{self, Document, Pipeline};
    use crate::graph::Planner;

    const PIPELINE: &str = "geometry.tiling = 'AB'
        basis = { kind = 'channels', r_parallel = 15, r_internal = 8, tau = 1e-4 }
        mesh = { kind = 'points', k = [[0.7, 0.2]] }
        moments.order = 16
        observables.spectrum.kind = 'spectral'";

    /// Resolves the basis, or the task that earlier releases had for it, and returns the stages and its content.
    fn resolved(store: &Store, is_former: bool) -> (Vec<String>, ContentHash) {
        let pipeline = Pipeline::new(Document::parse(config::Source::from_text("p", PIPELINE), &[]).unwrap()).unwrap();
        let mut planner = Planner::default();
        let basis = planner.tasks_of(&pipeline.studies[0].setups()[0]).unwrap().families[0].sets[0].frame.basis.clone();
        let task = if is_former { basis.former.as_ref().unwrap() } else { &basis };
        let mut runner = Runner::new(store, &mut planner, pipeline.document.source.owner(), Reach::Everything, &|_| ());
        let content = runner.resolve(task).unwrap().entry().unwrap().record.content.clone();
        (runner.steps.into_iter().map(|step| step.stage).collect(), content)
    }

    /// The keys of moments hold the content of their basis, so those of a dense one are served only along with it.
    #[test]
    fn a_stored_dense_basis_serves_in_place_of_blocks() {
        let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let [old, new] = folders.each_ref().map(|folder| Store::new(folder.path()));
        let dense = resolved(&old, true);
        assert_eq!(dense.0, ["geometry", "structure_factors", "basis"]);
        assert_eq!(resolved(&old, false), dense);
        assert_eq!(resolved(&new, false).0, ["geometry", "basis_modes", "basis_blocks", "basis"]);
    }
}
