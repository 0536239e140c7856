//! This module chooses the numerics that a pipeline leaves out. μ_n come first, as kernels of μ_pq can depend on them.

use super::evaluation::Evaluation;
use super::scan::judge;
use super::{Runner, Trail};
use crate::config::{Body, Pipeline, Study};
use crate::graph::events::Activity;
use crate::graph::plan::task::{Group, Task};
use crate::graph::plan::{choices::Place, limits};
use crate::stages::levels;
use crate::stages::{moments, numerics, samples};
use qcpipe_base::{Error, Result, Table};
use qcpipe_physics::accuracy::{Assessment, Diagnostics, Moment};
use qcpipe_physics::numerics::Route;
use qcpipe_physics::numerics::{Numerics, routes::Routes};
use qcpipe_physics::observables::{Needs, Truncation};
use qcpipe_physics::reading::Scannable;
use qcpipe_physics::solver::Checkpoints;
use std::collections::{BTreeMap, BTreeSet};

/// Paused recurrences may hold at most this many bytes, and at most `CHECKPOINT_SHARE` of the available memory.
const CHECKPOINT_BYTES: f64 = 4e8;
const CHECKPOINT_SHARE: f64 = 0.04;

/// Holds the studies with their chosen numerics pinned.
pub struct Chosen {
    pub studies: Vec<Study>,
    /// Lists, by study, the steps of the choices that this runner could not make. Their sets stay on the lowest level.
    pub awaited: BTreeMap<String, Vec<usize>>,
}

impl Runner<'_> {
    /// Chooses numerics for the `selected` studies. All that share a set count, so the selection alters no result.
    pub fn choose(&mut self, pipeline: &Pipeline, selected: &[&Study]) -> Result<Chosen> {
        let is_selected = |study: &Study| selected.iter().any(|own| own.name == study.name);
        let mut studies = Vec::new();
        for study in &pipeline.studies {
            let leaves_out = || study.setups().iter().any(|setup| setup.written().iter().any(|own| own.open.any()));
            let mut is_within_limits = || limits::check(self.planner, pipeline, &[study], &|_| ()).is_ok();
            if is_selected(study) || (leaves_out() && is_within_limits()) {
                studies.push(study.clone());
            }
        }
        self.settle(pipeline, &mut studies, &is_selected)?;
        if studies.iter().flat_map(Study::setups).any(|setup| setup.left_open(Moment::Single).is_some()) {
            self.checkpoints = Some(Checkpoints::new(checkpoint_bytes()? as usize));
        }
        let in_selected = |place: &Place| is_selected(&studies[place.0]);
        let mut pairs = self.planner.sharing_groups(&studies, Moment::Pair)?;
        pairs.retain(|places| places.iter().any(in_selected));
        let behind_pairs: BTreeSet<&Place> = pairs.iter().flatten().collect();
        let mut singles = self.planner.sharing_groups(&studies, Moment::Single)?;
        singles.retain(|places| places.iter().any(|place| in_selected(place) || behind_pairs.contains(place)));

        let mut awaited: BTreeMap<Place, Vec<usize>> = BTreeMap::new();
        let activity = Activity::counting(self.listener, numerics::NAME, singles.len() + pairs.len(), "sets");
        let singles = singles.iter().map(|places| (Moment::Single, places));
        for (moment, places) in singles.chain(pairs.iter().map(|places| (Moment::Pair, places))) {
            let member =
                |&(study, point): &Place| (studies[study].name.clone(), studies[study].setups()[point].clone());
            let earlier: Vec<_> = places.iter().filter_map(|place| awaited.get(place)).flatten().cloned().collect();
            let task = self.planner.choice(places.iter().map(member).collect(), moment, earlier)?;
            let output = self.resolve(&task).map_err(|error| blame(pipeline, &studies[places[0].0], error))?;
            let chosen = output.entry().ok().map(|entry| numerics::decode(&entry.table()?)).transpose()?;
            for &(study, point) in places {
                match (&chosen, &mut studies[study].body) {
                    (Some(chosen), Body::Direct(sweep)) => {
                        sweep.setups[point] = sweep.setups[point].choosing(moment, chosen)
                    }
                    (None, _) | (_, Body::Derived(_)) => {
                        awaited.entry((study, point)).or_default().push(self.place(&task))
                    }
                }
            }
            self.tidy();
            activity.advance(1);
        }
        let mut by_study: BTreeMap<String, Vec<usize>> = BTreeMap::new();
        for ((study, _), tasks) in awaited {
            by_study.entry(studies[study].name.clone()).or_default().extend(tasks);
        }
        studies.retain(is_selected);
        Ok(Chosen { studies, awaited: by_study })
    }

    /// Searches for a group's numerics. Returns `None` if a level needs moments that this runner does not compute.
    pub(super) fn search(&mut self, task: &Task, group: &Group) -> Result<Option<Table>> {
        let mut trail = Trail::default();
        self.follow(&task.inputs.iter().map(|(_, input)| input.clone()).collect::<Vec<_>>(), &mut trail);
        let evaluation = Evaluation::new(self);
        let Some((chosen, _)) = evaluation.search(group, group.budget())? else { return Ok(None) };
        let stage = match chosen.route {
            Route::Levels => levels::stage(chosen.request),
            Route::Moments if chosen.sampling().is_some() => samples::stage(chosen.request),
            Route::Moments | Route::Bands => moments::stage(chosen.split_by(None).request),
        };
        Ok(Some(
            evaluation
                .with_uses(numerics::encode(stage, chosen.discretisation.basis.into(), &chosen.values()), &trail.steps),
        ))
    }
}

impl Evaluation<'_, '_> {
    /// Returns the level at which a search ends within this budget, and how well it serves the member that it serves worst.
    pub(super) fn search(
        &self,
        Group { members, moment }: &Group,
        budget: f64,
    ) -> Result<Option<(Numerics, Assessment)>> {
        let (moment, first) = (*moment, &members[0].1);
        let Some(mut written) = first.left_open(moment) else { return Ok(None) };
        written.local = members.iter().any(|(_, setup)| setup.kind().needs().local);
        written.request.by = members.iter().filter_map(|(_, setup)| setup.kind().needs().split()).max();
        let system = self.runner.borrow_mut().planner.system(first)?;
        let written = system.workload.serving(written);
        let takes_levels = |needs: Needs| needs.takes_levels() && !needs.gaps && needs.truncation == Truncation::Cuts;
        let may_diagonalise =
            written.open.precision && members.iter().all(|(_, setup)| takes_levels(setup.kind().needs()));
        let routes = Routes { workload: &system.workload, budget, members: members.len(), may_diagonalise };
        routes.search(&written, &mut |level, member| {
            let (name, setup) = &members[member];
            let assess = |system: &dyn Scannable, diagnostics: &mut Diagnostics| {
                setup.observable.value.assess(moment, system, diagnostics)
            };
            judge(self, setup, level, &assess).map_err(|error| error.in_observable(name))
        })
    }
}

/// Points an error at the text of the observable that it names, or else at that of `study`.
fn blame(pipeline: &Pipeline, study: &Study, error: Error) -> Error {
    let named = error.observable.as_ref().and_then(|name| pipeline.studies.iter().find(|own| own.name == **name));
    pipeline.blame(named.unwrap_or(study), error)
}

pub(super) fn checkpoint_bytes() -> Result<f64> {
    Ok(CHECKPOINT_BYTES.min(CHECKPOINT_SHARE * crate::memory::available()?))
}
