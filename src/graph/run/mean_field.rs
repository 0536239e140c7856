//! This module runs the loop of a mean field, keeps its progress, and puts models into the fields that it finds.

use super::evaluation::Evaluation;
use super::storage::Cached;
use super::{Runner, decoded};
use crate::config::{Body, Pipeline, Setup, Study};
use crate::graph::events::{Activity, Event, Listener};
use crate::graph::plan::task::{Output, SystemTasks};
use crate::stages::mean_field;
use qcpipe_base::digest::spelled;
use qcpipe_base::{Result, Table};
use qcpipe_physics::accuracy::{Accuracy, Diagnostics};
use qcpipe_physics::mean_field::{Outcome, Problem, Progress, Solution, Watcher};
use qcpipe_physics::model::dressing::Dressing;
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::observables::uncertainty;
use qcpipe_store::{Entry, Lookup, Recipe, Store};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The progress is stored after each iteration that ends this long after it last was.
const KEPT_AFTER: Duration = Duration::from_millis(500);

struct Keeper<'a> {
    store: &'a Store,
    listener: Listener<'a>,
    recipe: Recipe,
    last: Instant,
}

impl Watcher for Keeper<'_> {
    fn iterated(&mut self, line: &str, progress: &Progress) -> Result<()> {
        (self.listener)(Event::Status(line));
        if self.last.elapsed() >= KEPT_AFTER {
            let table = mean_field::encode_progress(progress)?.with_units::<&str>([]);
            self.store.write(&Entry::new(self.recipe.name(), self.recipe.clone(), &table)?)?;
            self.last = Instant::now();
        }
        Ok(())
    }
}

impl Runner<'_> {
    /// Solves for a mean field, going on from where any earlier run was stopped.
    pub(super) fn iterate(&self, problem: &Problem<'_>, recipe: &Recipe) -> Result<Table> {
        let recipe = mean_field::progress_recipe(recipe);
        let kept = if let Lookup::Found(entry) = self.store.get(&recipe.name())? { entry.table().ok() } else { None };
        let progress = kept.as_ref().and_then(mean_field::decode_progress).unwrap_or_default();
        let mut keeper = Keeper { store: self.store, listener: self.listener, recipe, last: Instant::now() };
        problem.solve(progress, &mut keeper).map(|solution| mean_field::encode(&solution))
    }

    /// Removes the progress of a loop whose result is stored. If that fails, `gc` will remove it.
    pub(super) fn forget_progress(&self, recipe: &Recipe) {
        let name = mean_field::progress_recipe(recipe).name();
        if self.store.path(&name).exists() && self.store.flush().is_ok() {
            drop(self.store.remove(&[name].into()));
        }
    }

    pub(super) fn solution(&self, output: &Output) -> Result<Arc<Solution>> {
        decoded(&self.mean_fields, output.entry()?, mean_field::decode)
    }

    /// Returns a setup whose model is in its mean field. If this runner does not compute that, it stays as it is.
    fn settled(&mut self, setup: &Setup) -> Result<Setup> {
        let Some(task) = self.planner.mean_field(setup)? else { return Ok(setup.clone()) };
        let output = self.resolve(&task)?.clone();
        if !output.is_computed() {
            return Ok(setup.clone());
        }
        let solution = self.solution(&output)?;
        if !solution.has_converged() {
            return Err(solution.failure());
        }
        Ok(setup.in_mean_field(Dressing::of(solution, &output.entry()?.record.content.to_string())))
    }

    /// Puts the models of the selected studies into their fields, and those of the others that might share their moments.
    pub(super) fn settle(
        &mut self,
        pipeline: &Pipeline,
        studies: &mut [Study],
        is_selected: &dyn Fn(&Study) -> bool,
    ) -> Result<()> {
        let name = |own: &Setup| {
            let interacting = own.interacting.as_ref().filter(|_| own.model.value.mean_field.is_some())?;
            Some(spelled(&(&own.geometry.id, &own.model.id, &interacting.keys.id, interacting.controls)))
        };
        let wanted: HashSet<_> =
            studies.iter().filter(|own| is_selected(own)).flat_map(Study::setups).filter_map(name).collect();
        for study in studies.iter_mut().filter(|_| !wanted.is_empty()) {
            let (mut setups, label) = (study.setups().to_vec(), format!("{} {}", mean_field::NAME, study.name));
            let activity = Activity::over_sweep(self.listener, &label, setups.len());
            for setup in setups.iter_mut().filter(|own| name(own).is_some_and(|own| wanted.contains(&own))) {
                *setup = self.settled(setup).map_err(|error| pipeline.blame(study, error))?;
                activity.advance(1);
            }
            if let Body::Direct(sweep) = &mut study.body {
                sweep.setups = setups;
            }
        }
        Ok(())
    }
}

/// Adds to a result what its mean field leaves uncertain, and warns of what is amiss with that.
pub(super) fn judged(
    evaluation: &Evaluation<'_, '_>,
    system: &SystemTasks,
    table: Table,
    diagnostics: &mut Diagnostics,
) -> Result<Table> {
    let (setup, Some(task)) = (&system.setup, &system.mean_field) else { return Ok(table) };
    if let Some(graph) =
        system.structure.graph().filter(|_| setup.interacting.as_ref().is_some_and(|own| own.has_implied_sample))
    {
        diagnostics.note(format!(
            "this needs sites in real space, so its mean field was solved on one periodic sample of {} sites, whose size and disorder are no part of the uncertainty; give [sample] to choose it",
            graph.sites()
        ));
    }
    if setup.kind().scan().is_some() {
        return Ok(table);
    }
    let output = evaluation.ask(task)?;
    let solution = evaluation.runner.borrow().solution(&output)?;
    evaluation.outcomes.borrow_mut().push(solution.outcome.clone());
    if !solution.has_converged() {
        let (failure, keys) = (solution.failure(), &setup.interacting.as_ref().map(|own| &own.keys.value));
        let place = keys.map(|own| format!("at u = {} and kt = {} ", own.u, own.kt)).unwrap_or_default();
        diagnostics.note(format!(
            "{place}{}, so it has no values; {}",
            failure.message,
            failure.hint.unwrap_or_default()
        ));
    }
    solution.outcome.shortfall.iter().filter(|_| setup.accuracy.value.check).for_each(|text| diagnostics.note(text));
    let Some(dressing) = setup.model.value.mean_field.as_ref().filter(|_| setup.accuracy.value.check) else {
        return Ok(table);
    };

    let accuracy = setup.accuracy.changed("accuracy", Accuracy { check: false, ..setup.accuracy.value });
    let pinned = system.families.iter().map(|own| Numerics { is_auxiliary: true, ..own.numerics.clone() }).collect();
    let displaced = Cached::plan(evaluation, &Setup { accuracy, pinned, ..setup.in_mean_field(dressing.displaced()) })?;
    let displaced = setup.observable.value.evaluate(&system.structure, &displaced, &mut Diagnostics::default())?;
    Ok(uncertainty::widened(table, &uncertainty::layout(setup.kind()), &displaced, diagnostics))
}

/// Describes in a line how the mean fields of a sweep were reached.
pub(super) fn described(outcomes: &[Outcome]) -> Option<String> {
    let range = |key: &str, value: fn(&Outcome) -> Option<usize>| {
        let (low, high) = (outcomes.iter().filter_map(value).min()?, outcomes.iter().filter_map(value).max()?);
        Some(if low == high { format!("{key}{low}") } else { format!("{key}{low} … {high}") })
    };
    let residual = outcomes.iter().map(|own| own.residual).reduce(f64::max)?;
    let parts = [
        range("basis.depth = ", |own| own.depth),
        range("mesh.divisions = ", |own| own.divisions),
        range("iterations ", |own| Some(own.iterations)),
    ];
    Some(format!("the mean field: {}, residual {residual:.0e}", Vec::from_iter(parts.into_iter().flatten()).join(", ")))
}
