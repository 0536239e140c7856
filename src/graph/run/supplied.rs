//! This module evaluates observables from outside the pipeline on moments that are already cached. It stores no result.

use super::Reach;
use super::Runner;
use super::evaluation::Evaluation;
use super::result::measure;
use super::scan::judge;
use crate::config::{Setup, Spec};
use crate::graph::events::Activity;
use crate::graph::plan::task::SystemTasks;
use crate::stages::observable;
use qcpipe_base::{Error, Result, Table};
use qcpipe_physics::accuracy::Diagnostics;
use qcpipe_physics::accuracy::altered::extended_order;
use qcpipe_physics::numerics::Route;
use qcpipe_physics::numerics::search::Search;
use qcpipe_physics::numerics::warning::Shortfall;
use qcpipe_physics::observables::{Observable, layout, uncertainty};
use std::rc::Rc;
use std::sync::Arc;

/// Holds the rows of all observables at the first setup, then at the second, and so on.
pub struct Evaluated {
    pub table: Table,
    /// Gives the number of rows of each observable at each setup.
    pub rows: Vec<usize>,
    pub warnings: Vec<String>,
}

impl Runner<'_> {
    /// Evaluates the `observables` at each setup. They form one curve, so all share the largest allowed error.
    pub fn evaluate_supplied(&mut self, setups: &[Setup], observables: Vec<Observable>) -> Result<Evaluated> {
        let moment = observables[0].kind().needs().moment();
        let spec = |(number, value)| {
            let id = format!("supplied {number}");
            Arc::new(Spec { value, id, fields: Default::default(), table: Default::default() })
        };
        let observables: Vec<_> = observables.into_iter().enumerate().map(spec).collect();
        let kind = observables[0].value.kind();
        let systems = setups.iter().map(|setup| self.stored(setup, &observables)).collect::<Result<Vec<_>>>()?;
        if let Some(by) = kind.needs().by {
            systems.iter().try_for_each(|system| by.check_on(&system.structure))?;
        }
        let provided = || systems.iter().map(|system| &system.families[0].numerics);
        let lowest = provided().filter(|own| own.route == Route::Moments).map(|own| own.request.order).min();
        let jackson_warning = uncertainty::jackson_warning(kind, provided(), "was not chosen for it");
        let activity = Activity::start(self.listener, "kernel", Some(systems.len() * observables.len()), 0.0);
        let (evaluation, mut diagnostics) = (Evaluation::new(self), Diagnostics::default());
        let (mut table, mut rows, mut worst, mut needed) = (Table::default(), Vec::new(), None::<Shortfall>, 0.0);
        for system in systems {
            let mut assessments = Vec::new();
            for observable in &observables {
                let setup = Setup { observable: observable.clone(), ..system.setup.clone() };
                let own = measure(&evaluation, &Rc::new(SystemTasks { setup, ..system.clone() }), &mut diagnostics)?;
                rows.push(own.rows());
                layout::stack(&mut table, own)?;
                assessments.push(diagnostics.close_point()[moment as usize].clone());
                activity.advance(1);
            }
            needed = assessments.iter().map(|assessment| assessment.needed_order).fold(needed, f64::max);
            let allowed = assessments.iter().map(|assessment| assessment.allowed).fold(0.0, f64::max);
            for assessment in assessments.into_iter().map(|assessment| assessment.allowing(allowed)) {
                if assessment.excess > worst.as_ref().map_or(1.0, |shortfall| shortfall.assessment.excess) {
                    let (family, accuracy) = (&system.families[0], system.setup.accuracy.value);
                    let (numerics, workload) = (family.numerics.clone(), family.workload.clone());
                    worst = Some(Shortfall { assessment, numerics, workload, accuracy, is_reused: true });
                }
            }
        }
        observable::refuse_non_finite(&table)?;
        // The most uncertain row need not be the one that asks for the highest order.
        worst.iter_mut().for_each(|shortfall| shortfall.assessment.needed_order = needed);
        // No order was chosen for this kernel, so one that falls short is told even where the tolerance is met.
        let order =
            diagnostics.about_order(moment, needed).filter(|_| !worst.as_ref().is_some_and(Shortfall::blames_order));
        let mut warnings: Vec<String> = worst.map(|shortfall| shortfall.text()).into_iter().chain(order).collect();
        // The estimate sees no term of the kernel's series beyond the extended order.
        let is_beyond =
            lowest.is_some_and(|order| needed > extended_order(order) as f64) && setups[0].accuracy.value.check;
        if let Some(last) = warnings.last_mut().filter(|_| is_beyond) {
            last.push_str(". As it is, the error may be well above the uncertainty");
        }
        warnings.extend(jackson_warning.into_iter().chain(diagnostics.notes()));
        Ok(Evaluated { table, rows, warnings })
    }

    /// Returns a setup's tasks with only the moments that the `observables` read. It fails unless those are in the cache.
    fn stored(&mut self, setup: &Setup, observables: &[Arc<Spec<Observable>>]) -> Result<SystemTasks> {
        let (needs, mut system) = (observables[0].value.kind().needs(), self.planner.tasks_of(setup)?);
        let is_served = match system.family(needs.moment()).map(|family| family.numerics.route) {
            Some(Route::Bands) => false,
            Some(Route::Levels) => needs.takes_levels(),
            Some(Route::Moments) | None => true,
        };
        if !is_served {
            system = self.solved_for(setup, observables)?;
        }
        system.families.retain(|family| family.numerics.moment() == needs.moment());
        for task in system.inputs(None) {
            if !self.resolve(&task)?.is_computed() {
                return Err(Error::no_longer_stored());
            }
        }
        Ok(system)
    }

    /// Solves a system for the `observables`, where its own needed no mesh or no moments. That is quick, and is stored.
    fn solved_for(&mut self, setup: &Setup, observables: &[Arc<Spec<Observable>>]) -> Result<SystemTasks> {
        let with =
            |member: usize| Setup { observable: observables[member].clone(), pinned: Vec::new(), ..setup.clone() };
        let (mut own, moment) = (with(0), with(0).kind().needs().moment());
        self.reach = Reach::Everything;
        if let Some(written) = own.left_open(moment) {
            let (system, evaluation) = (self.planner.system(setup)?, Evaluation::new(self));
            let search = Search::new(&system.workload, setup.accuracy.value.budget, false);
            let chosen = search.search(&written, observables.len(), |level, member| {
                judge(&evaluation, &with(member), level, &|system, diagnostics| {
                    observables[member].value.assess(moment, system, diagnostics)
                })
            })?;
            own = own.pinning(chosen.unwrap_or(written));
        }
        self.planner.tasks_of(&own)
    }
}
