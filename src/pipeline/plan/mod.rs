//! Turns studies into a graph of tasks. It computes no stage, and knows nothing of the cache.

pub mod limits;
mod results;
mod system;
pub mod task;

pub use results::Goal;

use super::study::Setup;
use crate::basis::Estimate;
use crate::error::Result;
use crate::geometry::Tiling;
use crate::geometry::point_group::Operation;
use crate::stages::moments::Request;
use crate::store::Key;
use std::collections::HashMap;
use std::rc::Rc;
use task::{Frame, Set, Task, TaskId};

/// The key of a task's parameters, and its inputs.
type Identity = (Key, Vec<(String, TaskId)>);

/// Plans each thing once, however many sweep points share it. The maps go by the ids of sections.
#[derive(Default)]
pub struct Planner {
    tasks: HashMap<Identity, Rc<Task>>,
    tilings: HashMap<String, Rc<Tiling>>,
    groups: HashMap<String, Rc<[Operation]>>,
    estimates: HashMap<[String; 2], Estimate>,
    /// Each with the task of its bounds.
    frames: HashMap<String, (Rc<Frame>, Rc<Task>)>,
    sets: HashMap<(TaskId, Request, Option<usize>), Set>,
}

impl Planner {
    /// Numbers a task, unless the same one is planned already.
    pub fn add(&mut self, task: Task) -> Rc<Task> {
        let inputs = task.inputs.iter().map(|(name, input)| (name.clone(), input.id)).collect();
        let id = TaskId(self.tasks.len());
        self.tasks.entry((task.recipe.key(), inputs)).or_insert_with(|| Rc::new(Task { id, ..task })).clone()
    }

    pub fn tiling(&mut self, setup: &Setup) -> Result<Rc<Tiling>> {
        let geometry = &setup.geometry;
        if !self.tilings.contains_key(&geometry.id) {
            self.tilings.insert(geometry.id.clone(), Rc::new(Tiling::new(&geometry.value.definition)?));
        }
        Ok(self.tilings[&geometry.id].clone())
    }

    fn estimate(&mut self, setup: &Setup, tiling: &Tiling) -> Estimate {
        let ids = [setup.geometry.id.clone(), setup.basis.id.clone()];
        *self.estimates.entry(ids).or_insert_with(|| setup.basis.value.estimate(tiling))
    }
}
