//! This module serves the moments of one system from the cache, and resolves each task that an observable asks for.

use super::decoded;
use super::evaluation::Evaluation;
use crate::config::Setup;
use crate::graph::plan::task::{Family, Set, SystemTasks, not_computed};
use crate::stages::moments::{decode_moments, decode_pairs};
use crate::stages::samples;
use crate::stages::{average, bounds, classes, marker, split};
use crate::stages::{bands, finite, levels, states, variance};
use ndarray::Array1;
use ndarray::ArrayD;
use qcpipe_base::{Error, Result};
use qcpipe_physics::accuracy::{Accuracy, Moment};
use qcpipe_physics::bands::{Bands, Flux};
use qcpipe_physics::discretisation::Missed;
use qcpipe_physics::discretisation::Sampling;
use qcpipe_physics::discretisation::{Class, Image};
use qcpipe_physics::mean_field::Solution;
use qcpipe_physics::measure::Levels;
use qcpipe_physics::model::ModelSpec;
use qcpipe_physics::model::finite::Matrix;
use qcpipe_physics::operator::Bounds;
use qcpipe_physics::reading::{Named, Sample, SetId, Solved, Storage};
use qcpipe_physics::solver::finite::{Spectrum, States};
use qcpipe_physics::solver::groups::Groups;
use qcpipe_store::Entry;
use std::ops::ControlFlow;
use std::rc::Rc;
use std::sync::Arc;

pub struct Cached<'e, 'r, 'a> {
    pub evaluation: &'e Evaluation<'r, 'a>,
    pub tasks: Rc<SystemTasks>,
}

impl<'e, 'r, 'a> Cached<'e, 'r, 'a> {
    pub fn plan(evaluation: &'e Evaluation<'r, 'a>, setup: &Setup) -> Result<Self> {
        Ok(Self { evaluation, tasks: evaluation.runner.borrow_mut().planner.tasks_of(setup)?.into() })
    }

    fn family(&self, moment: Moment) -> Result<&Family> {
        self.tasks.family(moment).ok_or_else(unasked)
    }

    fn set(&self, SetId { moment, run, sector }: SetId) -> Result<&Set> {
        self.family(moment)?.sets(run).get(sector).ok_or_else(unasked)
    }

    /// Returns the group of samples that a comparison run stands for, if it is one.
    fn group(&self, set: SetId) -> Result<Option<usize>> {
        let comparisons = &self.family(set.moment)?.comparisons;
        Ok(set.run.and_then(|run| comparisons[run].group))
    }

    fn name_of(&self, Set { average, request, frame, .. }: &Set) -> Result<String> {
        self.evaluation.ask(average)?;
        let content = self.evaluation.runner.borrow().step(average).content.clone().ok_or_else(not_computed)?;
        Ok(format!("{content} {} {}", request.order, frame.sampling.map_or(0, Sampling::samples)))
    }

    fn groups(&self, set: &Set, sampling: Sampling) -> Result<Arc<Groups>> {
        let (output, known) = (self.evaluation.ask(&set.moments)?, self.evaluation.runner.borrow().groups.clone());
        known.named(&self.name_of(set)?, || {
            let mut runner = self.evaluation.runner.borrow_mut();
            let shards = runner.read(&set.frame, output.job()?, set.request.order, samples::decode);
            samples::groups(sampling.starts, sampling.samples(), shards)
        })
    }
}

fn unasked() -> Error {
    Error::failure("an observable asks for moments that its `needs` leave out")
}

impl Sample for Cached<'_, '_, '_> {
    fn model(&self) -> &ModelSpec {
        &self.tasks.setup.model.value
    }

    fn states(&self) -> Result<Arc<States>> {
        Ok(states::decode(&self.evaluation.ask(self.tasks.states.as_ref().ok_or_else(unasked)?)?.table()?)?.into())
    }

    fn spectrum(&self) -> Result<(Arc<Matrix>, Arc<Spectrum>)> {
        let entry = self.evaluation.ask(self.tasks.hamiltonian.as_ref().ok_or_else(unasked)?)?.entry()?.clone();
        let matrix = finite::decode(&entry.table()?)?;
        let spectrum = self
            .evaluation
            .runner
            .borrow()
            .spectra
            .named(&entry.record.content.to_string(), || Spectrum::of(&matrix))?;
        Ok((matrix.into(), spectrum))
    }
}

impl Storage for Cached<'_, '_, '_> {
    fn sample(&self) -> Option<&dyn Sample> {
        self.tasks.hamiltonian.as_ref().map(|_| self as _)
    }

    fn mean_field(&self) -> Result<Arc<Solution>> {
        let output = self.evaluation.ask(self.tasks.mean_field.as_ref().ok_or_else(unasked)?)?;
        self.evaluation.runner.borrow().solution(&output)
    }

    fn accuracy(&self) -> Accuracy {
        self.tasks.setup.accuracy.value
    }

    fn solved(&self, moment: Moment) -> Result<Solved<'_>> {
        let (Family { numerics, comparisons, .. }, setup) = (self.family(moment)?, &self.tasks.setup);
        let (system, memory) = (self.tasks.system.as_deref().ok_or_else(unasked)?, &*self.evaluation.memory);
        let (accuracy, observable) = (setup.accuracy.value, &setup.observable.id);
        Ok(Solved { system, numerics, accuracy, comparisons, observable, memory })
    }

    fn bounds(&self, set: SetId) -> Result<Bounds> {
        bounds::decode(&self.evaluation.ask(&self.set(set)?.bounds)?.entry()?.head())
    }

    fn rounding(&self, set: SetId) -> Result<f64> {
        Ok(self.set(set)?.frame.problem.rounding(self.bounds(set)?))
    }

    fn levels(&self, set: SetId) -> Result<Arc<Levels>> {
        let entry = self.evaluation.ask(&self.set(set)?.moments)?.entry()?.clone();
        decoded(&self.evaluation.runner.borrow().levels, &entry, levels::decode)
    }

    fn bands(&self, sector: usize) -> Result<Arc<Bands>> {
        let entry = self.evaluation.ask(&self.tasks.crystals.get(sector).ok_or_else(unasked)?.edges)?.entry()?.clone();
        decoded(&self.evaluation.runner.borrow().bands, &entry, bands::decode_edges)
    }

    fn flux(&self, sector: usize, count: usize) -> Result<Flux> {
        let task = self.evaluation.runner.borrow_mut().planner.band_chern(&self.tasks, sector, count);
        bands::decode_chern(&self.evaluation.ask(&task)?.table()?)
    }

    fn missed(&self, set: SetId) -> Result<Missed> {
        let frame = &self.set(set)?.frame;
        let Some(task) = &frame.variance else { return Ok(Missed::default()) };
        Ok(frame.problem.missed(&variance::decode(&self.evaluation.ask(task)?.table()?)?))
    }

    fn name(&self, set: SetId) -> Result<String> {
        let group = self.group(set)?.map(|group| format!(" {group}")).unwrap_or_default();
        Ok(self.name_of(self.set(set)?)? + &group)
    }

    fn mean(&self, set: SetId) -> Result<(Bounds, ArrayD<f64>)> {
        let Set { average, request, frame, .. } = self.set(set)?;
        let output = self.evaluation.ask(average)?;
        if let Some(sampling) = frame.sampling {
            let (groups, group) = (self.groups(self.set(set)?, sampling)?, self.group(set)?);
            // A finite structure holds each class in its exact share.
            let is_exact = sampling.is_finite && frame.problem.weighting().is_some();
            let mean = match request.by.is_some_and(|by| by.is_of_sites()) && !is_exact {
                true => groups.mean_by_class(group, frame.problem.orbitals(), frame.problem.weighting().is_some()),
                false => groups.mean(group, set.moment == Moment::Pair, request.by.is_some()),
            };
            return Ok((output.job()?.bounds, mean));
        }
        if request.by.is_some() {
            let shard = self.evaluation.runner.borrow_mut().read_shard(frame, output.job()?, 0)?;
            return split::decode(&shard, request.order).map(|own| (own.bounds, own.moments.into_dyn()));
        }
        match set.moment {
            Moment::Single => average::spectrum(&output.table()?).map(|own| (own.bounds, own.moments.into_dyn())),
            Moment::Pair => average::pairs(&output.table()?).map(|own| (own.bounds, own.moments.into_dyn())),
        }
    }

    fn each_shard(&self, set: SetId, visit: &mut dyn FnMut(ArrayD<f64>) -> ControlFlow<()>) -> Result<()> {
        let decode: fn(&Entry, usize) -> Result<ArrayD<f64>> = match set.moment {
            Moment::Single => |shard, order| Ok(decode_moments(shard, order)?.into_dyn()),
            Moment::Pair => |shard, order| Ok(decode_pairs(shard, order)?.into_dyn()),
        };
        let Set { moments, request, frame, .. } = self.set(set)?;
        let output = self.evaluation.ask(moments)?;
        for shard in self.evaluation.runner.borrow_mut().read(frame, output.job()?, request.order, decode) {
            if visit(shard?).is_break() {
                break;
            }
        }
        Ok(())
    }

    fn images(&self, set: SetId) -> Result<Arc<Vec<Image>>> {
        let frame = &self.set(set)?.frame;
        self.evaluation.ask(&frame.images)?;
        self.evaluation.runner.borrow().images(frame)
    }

    fn classes(&self, set: SetId) -> Result<Named<Vec<Class>>> {
        let entry = self.evaluation.ask(self.set(set)?.frame.classes.as_ref().ok_or_else(unasked)?)?.entry()?.clone();
        let classes = decoded(&self.evaluation.runner.borrow().classes, &entry, classes::decode)?;
        Ok((entry.record.content.to_string(), classes))
    }

    fn marker(&self, id: SetId, projector: &dyn Fn(Bounds) -> Vec<f64>) -> Result<Array1<f64>> {
        let (family, positions) = (self.family(id.moment)?, self.tasks.sectors()[id.sector].positions.clone());
        let (vectors, projector) = (family.workload.mesh_points(&family.numerics), projector(self.bounds(id)?));
        let task = self.evaluation.runner.borrow_mut().planner.marker(self.set(id)?, vectors, projector, positions);
        marker::decode(&self.evaluation.ask(&task)?.table()?)
    }
}
