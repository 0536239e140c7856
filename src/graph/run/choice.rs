//! This module chooses the numerics that a pipeline leaves out. μ_n come first, as kernels of μ_pq can depend on them.

use super::Runner;
use super::evaluation::Evaluation;
use super::scan::judge;
use crate::config::{Body, Pipeline, Study};
use crate::graph::plan::task::{Group, Task};
use crate::graph::plan::{choices::Place, limits};
use crate::stages::levels;
use crate::stages::{moments, numerics};
use qcpipe_base::{Error, Result, Table};
use qcpipe_physics::accuracy::{Diagnostics, Moment};
use qcpipe_physics::numerics::Route;
use qcpipe_physics::numerics::{Numerics, search::Search};
use qcpipe_physics::observables::{Needs, Truncation};
use qcpipe_physics::reading::Scannable;
use qcpipe_physics::solver::Checkpoints;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// Paused recurrences may hold at most this many bytes, and at most `CHECKPOINT_SHARE` of the available memory.
const CHECKPOINT_BYTES: f64 = 4e8;
const CHECKPOINT_SHARE: f64 = 0.04;

/// Holds the studies with their chosen numerics pinned.
pub struct Chosen {
    pub studies: Vec<Study>,
    /// Lists, by study, the choices that this runner could not make. Their sets stay on the lowest level.
    pub awaited: BTreeMap<String, Vec<Rc<Task>>>,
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
        if studies.iter().flat_map(Study::setups).any(|setup| setup.left_open(Moment::Single).is_some()) {
            let bytes = CHECKPOINT_BYTES.min(CHECKPOINT_SHARE * crate::memory::available()?);
            self.checkpoints = Some(Checkpoints::new(bytes as usize));
        }
        let in_selected = |place: &Place| is_selected(&studies[place.0]);
        let mut pairs = self.planner.sharing_groups(&studies, Moment::Pair)?;
        pairs.retain(|places| places.iter().any(in_selected));
        let behind_pairs: BTreeSet<&Place> = pairs.iter().flatten().collect();
        let mut singles = self.planner.sharing_groups(&studies, Moment::Single)?;
        singles.retain(|places| places.iter().any(|place| in_selected(place) || behind_pairs.contains(place)));

        let mut awaited: BTreeMap<Place, Vec<Rc<Task>>> = BTreeMap::new();
        let singles = singles.iter().map(|places| (Moment::Single, places));
        for (moment, places) in singles.chain(pairs.iter().map(|places| (Moment::Pair, places))) {
            let member =
                |&(study, point): &Place| (studies[study].name.clone(), studies[study].setups()[point].clone());
            let earlier: Vec<_> = places.iter().filter_map(|place| awaited.get(place)).flatten().cloned().collect();
            let task = self.planner.choice(places.iter().map(member).collect(), moment, &earlier)?;
            let output = self.resolve(&task).map_err(|error| blame(pipeline, &studies[places[0].0], error))?;
            let chosen = output.entry().ok().map(|entry| numerics::decode(&entry.table()?)).transpose()?;
            for &(study, point) in places {
                match (&chosen, &mut studies[study].body) {
                    (Some(chosen), Body::Direct(sweep)) => {
                        sweep.setups[point] = sweep.setups[point].choosing(moment, chosen)
                    }
                    (None, _) | (_, Body::Derived(_)) => awaited.entry((study, point)).or_default().push(task.clone()),
                }
            }
        }
        let mut by_study: BTreeMap<String, Vec<Rc<Task>>> = BTreeMap::new();
        for ((study, _), tasks) in awaited {
            by_study.entry(studies[study].name.clone()).or_default().extend(tasks);
        }
        studies.retain(is_selected);
        Ok(Chosen { studies, awaited: by_study })
    }

    /// Searches for a group's numerics. Returns `None` if a level needs moments that this runner does not compute.
    pub(super) fn search(&mut self, task: &Task, Group { members, moment }: &Group) -> Result<Option<Table>> {
        let (moment, first) = (*moment, &members[0].1);
        let Some(mut written) = first.left_open(moment) else { return Ok(None) };
        written.local = members.iter().any(|(_, setup)| setup.kind().needs().local);
        written.request.by = members.iter().filter_map(|(_, setup)| setup.kind().needs().split()).max();
        let system = self.planner.system(first)?;
        let budget = members.iter().map(|(_, setup)| setup.accuracy.value.budget).fold(0.0, f64::max);
        let takes_levels = |needs: Needs| needs.takes_levels() && !needs.gaps && needs.truncation == Truncation::Cuts;
        let may_diagonalise =
            written.open.precision && members.iter().all(|(_, setup)| takes_levels(setup.kind().needs()));
        let (search, evaluation) = (Search::new(&system.workload, budget, may_diagonalise), Evaluation::new(self));
        let chosen = search.search(&written, members.len(), |level, member| {
            let (name, setup) = &members[member];
            let assess = |system: &dyn Scannable, diagnostics: &mut Diagnostics| {
                setup.observable.value.assess(moment, system, diagnostics)
            };
            judge(&evaluation, setup, level, &assess).map_err(|error| error.in_observable(name))
        })?;
        let stage = |own: &Numerics| {
            if own.route == Route::Levels {
                levels::stage(own.request)
            } else {
                moments::stage(own.split_by(None).request)
            }
        };
        let encode = |own: Numerics| numerics::encode(stage(&own), &own.values());
        Ok(chosen.map(|chosen| evaluation.with_uses(encode(chosen), task)))
    }
}

/// Points an error at the text of the observable that it names, or else at that of `study`.
fn blame(pipeline: &Pipeline, study: &Study, error: Error) -> Error {
    let named = error.observable.as_ref().and_then(|name| pipeline.studies.iter().find(|own| own.name == **name));
    pipeline.blame(named.unwrap_or(study), error)
}
