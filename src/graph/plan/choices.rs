//! This module plans the choice of numerics that a pipeline leaves out, once for all observables that share a set.

use super::Planner;
use super::task::{Earlier, Group, Task, Work};
use crate::config::{Setup, Study};
use crate::stages::numerics;
use qcpipe_base::digest::spelled;
use qcpipe_base::{Hasher, Result};
use qcpipe_physics::accuracy::Moment;
use qcpipe_physics::numerics::{Numerics, finite};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

/// A place is the index of a study and the index of a point in its sweep.
pub type Place = (usize, usize);

impl Planner {
    /// Groups the sweep points that share a set of moments with numerics left out, in the order of the pipeline.
    pub fn sharing_groups(&mut self, studies: &[Study], moment: Moment) -> Result<Vec<Vec<Place>>> {
        let (mut groups, mut known): (Vec<Vec<Place>>, _) = (Vec::new(), HashMap::new());
        for (place, study) in studies.iter().enumerate() {
            for (point, setup) in study.setups().iter().enumerate().filter(|(_, setup)| !setup.scans_freely()) {
                let Some(written) = setup.left_open(moment) else { continue };
                // A finite structure that is small enough to diagonalise leaves nothing to choose.
                if !finite::routed(&written, &self.system(setup)?.workload).open.any() {
                    continue;
                }
                let system = self.system(setup)?;
                let written = system.workload.serving(Numerics { local: false, ..written.split_by(None) });
                let name = format!("{} {}", system.name, setup.name_of(&written));
                let group = *known.entry(name).or_insert(groups.len());
                groups.resize(groups.len().max(group + 1), Vec::new());
                groups[group].push((place, point));
            }
        }
        Ok(groups)
    }

    /// Plans a choice of numerics. Its inputs are the lowest level's moments, which identify the system,
    /// and the steps of the choices that are `awaited`.
    pub fn choice(&mut self, members: Vec<(String, Setup)>, moment: Moment, awaited: Vec<usize>) -> Result<Rc<Task>> {
        let (mut demands, mut inputs) = (Hasher::default(), Vec::new());
        for (_, setup) in &members {
            let system = self.system(setup)?;
            let mut level = setup.checked();
            for numerics in setup.numerics(&system.workload) {
                demands.field(setup.name_of(&numerics));
                if numerics.moment() == moment {
                    level = level.pinning(Numerics { is_auxiliary: true, ..numerics });
                }
            }
            let accuracy = [level.accuracy.value.tolerance, level.accuracy.value.budget];
            demands.field(&setup.observable.id).field(spelled(&(&*system.sectors, accuracy)));
            system.sectors.operator_size.iter().for_each(|size| _ = demands.field(size.to_le_bytes()));
            let tasks = self.tasks_of(&level)?;
            tasks.rough_operators().into_iter().for_each(|digest| _ = demands.field(digest));
            inputs.extend(tasks.inputs(Some(moment)));
        }
        let mut seen = HashSet::new();
        inputs.retain(|task| seen.insert(task.id));
        let first = &members[0].1;
        let mut notes = super::frames::notes(first);
        notes.extend(first.accuracy.fields.clone());
        let recipe = numerics::recipe(&demands.finish(), &notes);
        let label = first.geometry.value.tiling;
        let task = Task::new(recipe, label, Work::Choice(Group { members, moment }));
        Ok(self.add(Task { earlier: awaiting(awaited), ..task.after(&inputs) }))
    }
}

/// Returns the inputs of a task that waits for these steps to choose its numerics.
pub fn awaiting(choices: Vec<usize>) -> Earlier {
    Some(choices).filter(|own| !own.is_empty()).map(|own| (numerics::NAME.into(), own)).into_iter().collect()
}
