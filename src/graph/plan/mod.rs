//! This module turns studies into a graph of tasks. It computes no stage, and knows nothing of the cache.

mod bases;
pub mod choices;
mod crystals;
mod families;
mod frames;
pub mod limits;
mod results;
mod sets;
pub mod task;

pub use results::Goal;

use crate::config::Setup;
use qcpipe_base::Result;
use qcpipe_geometry::Structure;
use qcpipe_physics::system::{System, SystemBuilder};
use qcpipe_store::Key;
use std::collections::HashMap;
use std::rc::Rc;
use task::{Family, Task, TaskId};

/// A task is identified by the key of its parameters and by its named inputs.
type Identity = (Key, Vec<(String, TaskId)>);

/// A planner plans each thing once, however many sweep points share it. It finds systems by the ids of their sections.
#[derive(Default)]
pub struct Planner {
    tasks: HashMap<Identity, Rc<Task>>,
    builders: HashMap<String, Rc<SystemBuilder>>,
    systems: HashMap<[String; 4], Rc<System>>,
    families: HashMap<String, Rc<Family>>,
}

impl Planner {
    /// Gives a task its id and returns it. If an identical task is already planned, it returns that one.
    pub fn add(&mut self, task: Task) -> Rc<Task> {
        let inputs = task.inputs.iter().map(|(name, input)| (name.clone(), input.id)).collect();
        let id = TaskId(self.tasks.len());
        self.tasks.entry((task.recipe.key(), inputs)).or_insert_with(|| Rc::new(Task { id, ..task })).clone()
    }

    fn builder(&mut self, setup: &Setup) -> Result<Rc<SystemBuilder>> {
        let geometry = &setup.geometry;
        if !self.builders.contains_key(&geometry.id) {
            self.builders.insert(geometry.id.clone(), SystemBuilder::new(geometry.value.structure.build()?).into());
        }
        Ok(self.builders[&geometry.id].clone())
    }

    pub fn structure(&mut self, setup: &Setup) -> Result<Structure> {
        Ok(self.builder(setup)?.structure.clone())
    }

    pub fn system(&mut self, setup: &Setup) -> Result<Rc<System>> {
        let ids = [&setup.geometry.id, &setup.model.id, &setup.basis.id, &setup.mesh.id].map(String::clone);
        if !self.systems.contains_key(&ids) {
            let system =
                self.builder(setup)?.build(&setup.model.value, &setup.basis.value, setup.mesh.value.symmetry)?;
            self.systems.insert(ids.clone(), System { name: format!("{} {}", ids[0], system.name), ..system }.into());
        }
        Ok(self.systems[&ids].clone())
    }
}
