//! This module evaluates an observable over its sweep, and gathers the result's metadata and warnings.

use super::evaluation::Evaluation;
use super::storage::Cached;
use super::{Runner, mean_field};
use crate::config::Setup;
use crate::graph::events::Activity;
use crate::graph::plan::task::SystemTasks;
use crate::stages::moments::PRECISION_KEY;
use crate::stages::observable;
use qcpipe_base::{Result, Table};
use qcpipe_physics::accuracy::{Diagnostics, Moment};
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::numerics::Route;
use qcpipe_physics::numerics::warning::Shortfall;
use qcpipe_physics::observables::layout::{Layout, stack};
use qcpipe_physics::observables::uncertainty;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

const MOMENTS: [Moment; 2] = [Moment::Single, Moment::Pair];

impl Runner<'_> {
    pub(super) fn evaluate(
        &mut self,
        name: &str,
        (sweep, layout): (&Table, &Layout),
        setups: &[Setup],
        upstream: &BTreeSet<usize>,
    ) -> Result<Table> {
        let activity = Activity::over_sweep(self.listener, &format!("observable {name}"), setups.len());
        let evaluation = Evaluation::new(self);
        let (mut results, mut rows, mut diagnostics) = (Table::default(), Vec::new(), Diagnostics::default());
        let (mut used, mut worst, mut unchecked_orders) = (Vec::new(), None::<Shortfall>, [0.0; 2]);
        let mut axes = Vec::new();
        for setup in setups {
            let (system, accuracy) = (&Rc::new(evaluation.runner.borrow_mut().point(setup)?), setup.accuracy.value);
            let table = measure(&evaluation, system, &mut diagnostics)?;
            if layout.view.needs_axes() {
                let (start, end) = (results.rows(), results.rows() + table.rows());
                axes.extend(system.structure.view_axes().iter().map(|axis| format!("{start}..{end} {}", axis.line())));
            }
            rows.push(table.rows());
            stack(&mut results, table)?;

            let settled = evaluation.settled.take();
            for (moment, assessment) in MOMENTS.into_iter().zip(diagnostics.close_point()) {
                let Some(family) = system.family(moment) else { continue };
                if !accuracy.check {
                    unchecked_orders[moment as usize] = assessment.needed_order.max(unchecked_orders[moment as usize]);
                } else if assessment.excess > worst.as_ref().map_or(1.0, |shortfall| shortfall.assessment.excess) {
                    // Where a scan chose for itself, its costliest choice is the one that met the budget.
                    let workload = family.workload.clone();
                    let own = settled.iter().filter(|numerics| numerics.moment() == moment);
                    let costliest = own.max_by(|a, b| workload.seconds(a).total_cmp(&workload.seconds(b)));
                    let numerics = costliest.unwrap_or(&family.numerics).clone();
                    worst = Some(Shortfall { assessment, numerics, workload, accuracy, is_reused: false });
                }
            }
            let planned = system.families.iter().map(|family| family.numerics.clone());
            used.extend(settled.into_iter().chain(planned.filter(|own| own.open.any() && !own.is_auxiliary)));
            activity.advance(1);
        }
        observable::refuse_non_finite(&results)?;
        let (setup, table) = (&setups[0], layout.label(observable::with_sweep(sweep, &rows, results))?);
        let mut table = table.with_meta("kind", <&str>::from(&setup.observable.value));
        if setup.kind().needs().any_moments() {
            table = table.with_meta("mesh", setup.discretisation().mesh.kind());
        }
        if let Some(by) = setup.kind().needs().by {
            table = table.with_meta("by", <&str>::from(by));
        }
        if let Some(remark) = diagnostics.remark() {
            table = table.with_meta("remark", layout.units.in_message(&remark));
        }
        if !axes.is_empty() {
            table = table.with_meta("axes", axes.join("\n"));
        }
        let of_fields = mean_field::described(&evaluation.outcomes.take());
        if !used.is_empty() || of_fields.is_some() {
            table = table.with_meta("chosen", Vec::from_iter(of_fields.into_iter().chain(chosen(&used))).join("\n"));
        }
        let orders =
            MOMENTS.into_iter().filter_map(|moment| diagnostics.about_order(moment, unchecked_orders[moment as usize]));
        let jackson_warning = uncertainty::jackson_warning(setup.kind(), used.iter(), "is all that the budget allows");
        let mut warnings: Vec<String> = worst.map(|shortfall| shortfall.text()).into_iter().chain(orders).collect();
        warnings.extend(jackson_warning.into_iter().chain(diagnostics.notes()));
        Ok(evaluation.with_uses(table, upstream).with_meta("warnings", layout.units.in_message(&warnings.join("\n"))))
    }
}

/// Evaluates the observable at one sweep point, and returns its table.
pub(super) fn measure(
    evaluation: &Evaluation<'_, '_>,
    system: &Rc<SystemTasks>,
    diagnostics: &mut Diagnostics,
) -> Result<Table> {
    let (kind, mesh) = (system.setup.kind(), system.setup.discretisation().mesh);
    if kind.needs().any_moments() && !kind.needs().local && !mesh.is_quadrature() {
        let mesh = mesh.kind();
        diagnostics
            .note(format!("this is the mean over a `{mesh}` mesh, not a bulk value; `torus` and `pbz` give those"));
    }
    let cached = Cached { evaluation, tasks: system.clone() };
    let table = system.setup.observable.value.evaluate(&system.structure, &cached, diagnostics)?;
    mean_field::judged(evaluation, system, table, diagnostics)
}

/// Describes the chosen numerics in a line for μ_n and one for μ_pq, with the range of each key over the sweep.
fn chosen(used: &[Numerics]) -> Vec<String> {
    let line = |(moment, symbol)| {
        let mut ranges: BTreeMap<&str, [usize; 2]> = BTreeMap::new();
        for (key, value) in used.iter().filter(|numerics| numerics.moment() == moment).flat_map(Numerics::chosen) {
            let [low, high] = ranges.entry(key).or_insert([value; 2]);
            (*low, *high) = (value.min(*low), value.max(*high));
        }
        let range = |(key, [low, high]): (&str, [usize; 2])| {
            if low == high { format!("{key} = {low}") } else { format!("{key} = {low} … {high}") }
        };
        // The route is named where it is not the usual one, or had a rival.
        let own = || used.iter().filter(|numerics| numerics.moment() == moment);
        let is_named = own().any(|numerics| numerics.open.basis || numerics.sampling().is_some());
        let kinds: BTreeSet<&str> = own().map(|numerics| numerics.discretisation.basis.into()).collect();
        let kinds = Vec::from_iter(kinds).join("\" … \"");
        let route = is_named.then(|| format!("basis.kind = \"{kinds}\""));
        let mut keys: Vec<String> = route.into_iter().chain(ranges.into_iter().map(range)).collect();
        let open = used.iter().filter(|numerics| numerics.moment() == moment && numerics.open.precision);
        let precisions: BTreeSet<_> = open.map(|numerics| numerics.request.precision).collect();
        let names: Vec<String> = precisions.iter().map(|precision| format!("\"{}\"", precision.name())).collect();
        keys.extend((!names.is_empty()).then(|| format!("{PRECISION_KEY} = {}", names.join(" … "))));
        let has_moments = used.iter().any(|numerics| numerics.moment() == moment && numerics.route == Route::Moments);
        let what = if has_moments { symbol } else { ["the levels", "the pairs of levels"][moment as usize] };
        (!keys.is_empty()).then(|| format!("chosen for {what}: {}", keys.join(", ")))
    };
    MOMENTS.into_iter().zip(["μ_n", "μ_pq"]).filter_map(line).collect()
}
