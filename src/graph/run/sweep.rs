//! This module takes a study through its sweep one point at a time, and lets go of the points that lie behind.

use super::choice::Chosen;
use super::{Reach, Runner, Trail};
use crate::config::{Body, Pipeline, Setup, Study, Sweep};
use crate::graph::events::Activity;
use crate::graph::plan::choices::awaiting;
use crate::graph::plan::families::{first_scanned, scanned};
use crate::graph::plan::results::{Draft, Goal};
use crate::graph::plan::task::{SystemTasks, Work, upstream};
use crate::stages::bounds;
use qcpipe_base::Result;

/// Beyond the first sweep point, a kernel is checked in advance only if its moments take more than this many seconds.
const WORTH_CHECKING: f64 = 1.0;

impl<'r> Runner<'r> {
    /// Plans the tasks of a sweep point. What they share with the last point is kept, and the rest may be forgotten.
    pub(super) fn point(&mut self, setup: &Setup) -> Result<SystemTasks> {
        let system = self.planner.tasks_of(setup)?;
        self.tidy();
        Ok(system)
    }

    /// Resolves the result of each study. A derived study must follow its parts.
    pub fn goals<'a>(&mut self, pipeline: &Pipeline, chosen: &'a Chosen) -> Result<Vec<Goal<'a>>> {
        for study in &chosen.studies {
            self.check_kernels(study).map_err(|error| pipeline.blame(study, error))?;
        }
        let mut goals = Vec::new();
        for study in &chosen.studies {
            let (awaited, blame) = (chosen.awaited.get(&study.name), |error| pipeline.blame(study, error));
            let goal = match &study.body {
                Body::Direct(sweep) => {
                    self.direct(study, sweep, awaited.cloned().unwrap_or_default()).map_err(blame)?
                }
                Body::Derived(derived) => self.planner.derived(study, derived, &goals),
            };
            self.resolve(&goal.result).map_err(blame)?;
            goals.push(goal);
        }
        Ok(goals)
    }

    fn direct<'a>(&mut self, study: &'a Study, sweep: &'a Sweep, awaited: Vec<usize>) -> Result<Goal<'a>> {
        let (mut draft, mut trail) = (Draft::new(study, sweep, awaiting(awaited)), Trail::default());
        let activity = Activity::over_sweep(self.listener, &study.name, sweep.setups.len());
        for (point, setup) in sweep.setups.iter().enumerate() {
            for setup in scanned(setup)? {
                let system = self.point(&setup)?;
                let inputs = system.inputs(None);
                self.resolve_all(&inputs)?;
                self.follow(&inputs, &mut trail);
                draft.add(point, &system, &|task| (self.place(task), self.output(task).clone()));
            }
            activity.advance(1);
        }
        self.needed.extend(&trail.steps);
        self.planner.direct(draft, trail.steps)
    }

    /// Resolves the moments of the studies whose numerics are chosen, and nothing that lies downstream.
    pub fn up_to_moments(&mut self, pipeline: &Pipeline, chosen: &Chosen) -> Result<()> {
        let ready = || chosen.studies.iter().filter(|study| !chosen.awaited.contains_key(&study.name));
        ready().try_for_each(|study| self.check_kernels(study).map_err(|error| pipeline.blame(study, error)))?;
        ready().try_for_each(|study| self.moments_of(study).map_err(|error| pipeline.blame(study, error)))
    }

    fn moments_of(&mut self, study: &Study) -> Result<()> {
        let mut trail = Trail::default();
        for setup in study.setups() {
            for setup in scanned(setup)? {
                let inputs = self.point(&setup)?.inputs(None);
                let mut sets = upstream(&inputs, |id| trail.seen.contains(&id));
                sets.retain(|task| matches!(task.work, Work::Moments { .. }));
                self.resolve_all(&sets)?;
                self.follow(&inputs, &mut trail);
            }
        }
        self.needed.extend(trail.steps);
        Ok(())
    }

    /// Checks a study's kernels against the bounds, so that a bad one is refused before its moments are computed.
    fn check_kernels(&mut self, study: &Study) -> Result<()> {
        let setups = study.setups();
        let activity = Activity::over_sweep(self.listener, &format!("bounds {}", study.name), setups.len());
        // A preview has no bounds to check against. It takes the first point only to list its steps as a run does.
        let checked = if self.reach == Reach::Preview { 1 } else { setups.len() };
        for (point, setup) in setups.iter().enumerate().take(checked) {
            activity.advance(1);
            let Some(numerics) = self.planner.numerics(setup)?.into_iter().next() else { continue };
            if point > 0 && self.planner.first_system(setup)?.workload.seconds(&numerics) <= WORTH_CHECKING {
                continue;
            }
            let system = self.point(&first_scanned(setup)?)?;
            for (set, view) in system.families[0].sets.iter().zip(system.sectors()) {
                // The bounds await a basis that other processes have yet to build.
                if self.resolve(&set.bounds)?.is_computed() && self.reach != Reach::Preview {
                    let bounds = bounds::decode(&self.entry_of(&set.bounds)?.head())?;
                    setup.kind().check_within(bounds.shifted(view.shift))?;
                }
            }
        }
        Ok(())
    }
}
