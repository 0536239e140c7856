//! Turns studies into a graph of tasks. It computes no stage, and knows nothing of the cache.

pub mod choices;
pub mod limits;
mod results;
mod sets;
mod system;
pub mod task;

pub use results::Goal;

use super::study::Setup;
use crate::error::Result;
use crate::geometry::point_group::Operation;
use crate::geometry::{Symmetry, Tiling};
use crate::numerics::Sizes;
use crate::store::Key;
use std::collections::HashMap;
use std::rc::Rc;
use system::Split;
use task::{Family, Task, TaskId};

/// The key of a task's parameters, and its inputs.
type Identity = (Key, Vec<(String, TaskId)>);

/// Plans each thing once, however many sweep points share it. The maps go by the ids of sections.
#[derive(Default)]
pub struct Planner {
    tasks: HashMap<Identity, Rc<Task>>,
    sizes: HashMap<String, Rc<Sizes>>,
    groups: HashMap<String, Rc<[Operation]>>,
    /// By geometry, operator and how many operations the basis keeps.
    symmetries: HashMap<(String, String, usize), Rc<[Symmetry]>>,
    splits: HashMap<[String; 4], Rc<Split>>,
    families: HashMap<String, Rc<Family>>,
}

impl Planner {
    /// Numbers a task, unless the same one is planned already.
    pub fn add(&mut self, task: Task) -> Rc<Task> {
        let inputs = task.inputs.iter().map(|(name, input)| (name.clone(), input.id)).collect();
        let id = TaskId(self.tasks.len());
        self.tasks.entry((task.recipe.key(), inputs)).or_insert_with(|| Rc::new(Task { id, ..task })).clone()
    }

    pub fn tiling(&mut self, setup: &Setup) -> Result<Rc<Tiling>> {
        Ok(self.sizes(setup)?.tiling.clone())
    }

    fn sizes(&mut self, setup: &Setup) -> Result<Rc<Sizes>> {
        let geometry = &setup.geometry;
        if !self.sizes.contains_key(&geometry.id) {
            self.sizes.insert(geometry.id.clone(), Rc::new(Sizes::new(Tiling::new(&geometry.value.definition)?)));
        }
        Ok(self.sizes[&geometry.id].clone())
    }
}
