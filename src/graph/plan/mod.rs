//! This module turns studies into a graph of tasks. It computes no stage, and knows nothing of the cache.

mod bases;
pub mod choices;
mod crystals;
pub mod families;
mod finite;
mod frames;
pub mod limits;
pub mod mean_field;
pub mod results;
mod samples;
mod sets;
pub mod task;

use crate::config::Setup;
use qcpipe_base::Result;
use qcpipe_geometry::Structure;
use qcpipe_physics::system::{System, SystemBuilder, Wishes};
use qcpipe_store::Key;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use task::{Family, Task, TaskId};

/// A task is identified by the key of its parameters and by its named inputs.
type Identity = (Key, Vec<(String, TaskId)>);

/// A planner holds about this many of each before it forgets them, so that a long sweep needs no more than a short one.
const MOST_STRUCTURES: usize = 64;
const MOST_SYSTEMS: usize = 1024;
const MOST_TASKS: usize = 2000;
/// A finite structure counts as one more for each time that it has this many bonds.
const BONDS_PER_STRUCTURE: usize = 100_000;

fn weight(structure: &Structure) -> usize {
    1 + structure.graph().map_or(0, |graph| graph.bonds.len() / BONDS_PER_STRUCTURE)
}

/// A planner plans each thing once, however many nearby sweep points share it. It finds systems by the ids of their
/// sections.
#[derive(Default)]
pub struct Planner {
    tasks: HashMap<Identity, Rc<Task>>,
    builders: HashMap<String, Rc<SystemBuilder>>,
    systems: HashMap<([String; 4], Wishes), Rc<System>>,
    families: HashMap<String, Rc<Family>>,
    mean_fields: HashMap<Key, Rc<Task>>,
    /// Counts all the tasks that were ever planned.
    planned: usize,
    /// This many tasks outlived the last `forget`, and this many structures were built since.
    kept: usize,
    built: usize,
}

impl Planner {
    /// Gives a task its id and returns it. If an identical task is already planned, it returns that one.
    pub fn add(&mut self, task: Task) -> Rc<Task> {
        let id = TaskId(self.planned);
        self.planned += 1;
        let mut inputs: Vec<_> = task.inputs.iter().map(|(name, input)| (name.clone(), input.id)).collect();
        // The numbers of steps hold within one run, so such a task is like no other.
        inputs.extend(task.earlier.keys().map(|name| (name.clone(), id)));
        self.tasks.entry((task.recipe.key(), inputs)).or_insert_with(|| Rc::new(Task { id, ..task })).clone()
    }

    pub fn is_full(&self) -> bool {
        self.built > MOST_STRUCTURES || self.tasks.len() > 2 * self.kept + MOST_TASKS
    }

    /// Drops every task that nothing else holds, and returns the ids of the others.
    pub fn forget(&mut self) -> HashSet<TaskId> {
        self.families.clear();
        self.mean_fields.clear();
        let all: Vec<_> = self.tasks.drain().map(|(identity, task)| (identity, Rc::downgrade(&task))).collect();
        self.tasks.extend(all.into_iter().filter_map(|(identity, task)| Some((identity, task.upgrade()?))));
        (self.kept, self.built) = (self.tasks.len(), 0);
        self.tasks.values().map(|task| task.id).collect()
    }

    fn builder(&mut self, setup: &Setup) -> Result<Rc<SystemBuilder>> {
        let geometry = &setup.geometry;
        if !self.builders.contains_key(&geometry.id) {
            if self.builders.values().map(|own| weight(&own.structure)).sum::<usize>() >= MOST_STRUCTURES {
                self.builders.clear();
                self.systems.clear();
            }
            let structure = geometry.value.structure.build()?;
            self.built += weight(&structure);
            self.builders.insert(geometry.id.clone(), SystemBuilder::new(structure).into());
        }
        Ok(self.builders[&geometry.id].clone())
    }

    pub fn structure(&mut self, setup: &Setup) -> Result<Structure> {
        Ok(self.builder(setup)?.structure.clone())
    }

    pub fn system(&mut self, setup: &Setup) -> Result<Rc<System>> {
        let ids = [&setup.geometry.id, &setup.model.id, &setup.basis.id, &setup.mesh.id].map(String::clone);
        let wishes = setup.needs().wishes(setup.mesh.value.symmetry);
        let key = (ids, wishes.clone());
        if !self.systems.contains_key(&key) {
            if self.systems.len() == MOST_SYSTEMS {
                self.systems.clear();
            }
            let system = self.builder(setup)?.build(&setup.model.value, &setup.basis.value, &wishes)?;
            self.systems.insert(
                key.clone(),
                System { name: format!("{} {}", setup.geometry.id, system.name), ..system }.into(),
            );
        }
        Ok(self.systems[&key].clone())
    }
}
