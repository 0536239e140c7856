//! Estimates what a search for numerics will cost, from a level that does not meet the tolerance yet.

use super::search::Search;
use super::warning::{WITH_LOWER_LEVELS, enough_order, remedy};
use super::{Numerics, Route, Workload, comparisons};
use crate::accuracy::{Assessment, Cause, Moment};
use crate::cost;
use crate::discretisation::{Knob, Remedy};
use crate::operator::Precision;

pub struct Outlook {
    pub seconds: f64,
    pub memory: f64,
    /// Its paused recurrences would hold this many bytes, if all were kept.
    pub paused: f64,
    pub disk: f64,
}

/// Raises each open choice that is at fault to the value that a warning would name.
fn likely_end(level: &Numerics, assessment: &Assessment, workload: &Workload) -> Numerics {
    let raised = |own: Numerics, (cause, excess)| {
        let of_knob = |knob| match remedy(&own, knob, excess, assessment.needed_order, workload) {
            Remedy::Raise(_, _, finer) => own.on(finer),
            Remedy::Replace(_) => own.clone(),
        };
        match cause {
            Cause::Basis if own.open.depth => of_knob(Knob::Basis),
            Cause::Mesh if own.open.divisions => of_knob(Knob::Mesh),
            Cause::Order if own.open.order && assessment.needed_order.is_finite() => {
                own.of_order(enough_order(own.request.order, excess, assessment.needed_order))
            }
            Cause::Basis | Cause::Mesh | Cause::Order | Cause::Precision | Cause::Floor | Cause::Setting => own,
        }
    };
    let end = assessment.causes().into_iter().filter(|&(_, excess)| excess > 1.0).fold(level.clone(), raised);
    if end.open.precision { end.in_precision(Precision::Single) } else { end }
}

impl Outlook {
    pub fn new(level: &Numerics, assessment: &Assessment, workload: &Workload, budget: f64, threads: usize) -> Self {
        let end = likely_end(level, assessment, workload);
        let nominal = WITH_LOWER_LEVELS * Search::required_budget(workload, &end);
        let (cost, points, basis) = (workload.per_point(&end), workload.points(&end), workload.basis(&end));
        // The budget stops the search at about this share of the way.
        let share = (budget / nominal).min(1.0);
        let memory = basis.actual().memory
            + cost.memory_on(threads, 0, points)
            + cost::MEMORY_PER_MESH_POINT * workload.mesh_points(&end);
        let is_paused = end.route == Route::Moments && end.moment() == Moment::Single && end.sampling().is_none();
        let states = if is_paused { points * basis.size * (workload.orbitals as f64).powi(2) } else { 0.0 };
        Self {
            seconds: share * WITH_LOWER_LEVELS * comparisons::seconds_in_all(&end, workload)
                / cost.gain
                / threads as f64,
            memory: share.sqrt() * memory,
            paused: share * cost::MEMORY_PER_PAUSED_STATE * states,
            disk: share * workload.disk(&end),
        }
    }
}
