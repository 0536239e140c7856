//! This module plans the stage `mean_field`, on which every Hamiltonian of an interacting model rests.

use super::Planner;
use super::frames::of_tiling;
use super::task::{Loop, Output, Task, Work};
use crate::config::Setup;
use crate::graph::step::Forecast;
use crate::stages::{mean_field, outlines};
use qcpipe_base::Result;
use qcpipe_physics::cost;
use std::rc::Rc;

impl Planner {
    /// Plans the mean field of a setup, if it has an interaction, and refuses one that cannot be solved.
    pub fn mean_field(&mut self, setup: &Setup) -> Result<Option<Rc<Task>>> {
        let Some(interacting) = setup.interacting.clone() else { return Ok(None) };
        let (structure, model) = (self.structure(setup)?, setup.model.value.in_mean_field(None));
        let recipe =
            mean_field::recipe(&setup.geometry.value.structure, &model, &interacting.keys.value, interacting.controls);
        if let Some(known) = self.mean_fields.get(&recipe.key()) {
            return Ok(Some(known.clone()));
        }
        let (geometry, own) = (self.geometry(setup, &structure), Loop { structure, model, interacting });
        let [seconds, memory_bytes] = own.problem().check()?;
        let forecast = Forecast { seconds: cost::STAGE_SECONDS + seconds, memory_bytes, disk_bytes: cost::STAGE_DISK };
        let (key, task) = (recipe.key(), Task::new(recipe, &geometry.label, Work::MeanField(own.into())));
        let task = self.add(Task { forecast, ..task.after([&geometry]) });
        self.mean_fields.insert(key, task.clone());
        Ok(Some(task))
    }

    /// Plans the outlines of the cells that a mean field lives on.
    pub(super) fn outlines_of_field(&mut self, setup: &Setup, field: &Rc<Task>) -> Result<Rc<Task>> {
        let tiling = self.structure(setup)?.tiling()?.clone();
        let recipe = outlines::recipe(&tiling);
        let compute = move |inputs: &[Output]| {
            outlines::compute(&tiling, &mean_field::decode(&inputs[0].table()?)?.functions(&tiling))
        };
        let task = of_tiling(setup, recipe, compute).after([field]).after(field.inputs.iter().map(|(_, input)| input));
        Ok(self.add(task))
    }
}
