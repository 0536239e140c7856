//! This module solves a system again, with other numerics for a search or with another value of its model for a scan.

use super::evaluation::Evaluation;
use super::storage::Cached;
use crate::config::{self, Setup};
use crate::graph::Output;
use qcpipe_base::{Error, Result};
use qcpipe_physics::accuracy::{Assessment, Diagnostics, Moment};
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::numerics::search::{self, Search};
use qcpipe_physics::observables::Truncation;
use qcpipe_physics::reading::{Assess, Scannable, Storage};

/// Says how well one level of numerics serves a setup, or returns `None` if its moments are left to others.
pub fn judge(
    evaluation: &Evaluation<'_, '_>,
    setup: &Setup,
    level: &Numerics,
    assess: Assess<'_>,
) -> Result<Option<Assessment>> {
    let moment = level.moment();
    let needs = setup.kind().needs();
    // Split moments are stored as sums in any case, so a level's are the final ones.
    let is_auxiliary = level.is_auxiliary && needs.split().is_none();
    let pinned =
        setup.checked().pinning(Numerics { local: needs.local, is_auxiliary, ..level.split_by(needs.split()) });
    let system = Cached::plan(evaluation, &pinned)?;
    let needed = system.tasks.inputs(Some(moment).filter(|&moment| moment == Moment::Single));
    let outputs = needed.iter().map(|task| evaluation.ask(task)).collect::<Result<Vec<_>>>()?;
    if !outputs.iter().all(Output::is_computed) {
        return Ok(None);
    }
    let mut diagnostics = Diagnostics::default();
    assess(&system, &mut diagnostics)?;
    let mut assessment = diagnostics.assessment(moment);
    if setup.kind().needs().truncation == Truncation::Defines {
        assessment.needed_order = search::usual_order(moment);
    }
    Ok(Some(assessment))
}

impl Scannable for Cached<'_, '_, '_> {
    fn varied(&self, key: &str, value: f64) -> Result<Box<dyn Scannable + '_>> {
        Ok(Box::new(Self::plan(self.evaluation, &config::varied(&self.tasks.setup, key, value)?)?))
    }

    fn distance(&self, key: &str, values: [f64; 2]) -> Result<f64> {
        let [from, to] = values.map(|value| config::varied(&self.tasks.setup, key, value));
        from?.model.value.distance(&to?.model.value, &self.tasks.structure)
    }

    fn chooses(&self) -> bool {
        self.tasks.setup.scans_freely()
    }

    fn with_chosen<'s>(self: Box<Self>, moment: Moment, assess: Assess<'_>) -> Result<Box<dyn Scannable + 's>>
    where
        Self: 's,
    {
        let (setup, evaluation) = (&self.tasks.setup, self.evaluation);
        let Some(written) = setup.left_open(moment) else { return Ok(self) };
        let budget = search::SCAN_SHARE * setup.accuracy.value.budget;
        let search = Search::new(&self.solved(moment)?.system.workload, budget, false);
        let written = Numerics { is_auxiliary: true, ..written };
        let chosen = search.search(&written, 1, |level, _| judge(evaluation, setup, level, assess))?;
        let chosen = chosen.ok_or_else(|| Error::failure("a scan needs moments that have not been computed"))?;
        evaluation.settled.borrow_mut().push(chosen.clone());
        Ok(Box::new(Self::plan(evaluation, &setup.pinning(chosen))?))
    }
}
