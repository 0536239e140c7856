//! This module plans the stages of a crystal's bands, which need neither a basis nor a mesh.

use super::Planner;
use super::frames::{notes, of_tiling};
use super::task::{CrystalTasks, SystemTasks, Task};
use crate::stages::bands;
use qcpipe_base::Result;
use qcpipe_physics::bands::Crystal;
use qcpipe_physics::system::System;
use std::rc::Rc;

impl Planner {
    /// Plans the edges of each sector's bands, if the observable looks for the gaps of a crystal.
    pub(super) fn crystals(&mut self, tasks: &SystemTasks, system: &System) -> Result<Vec<CrystalTasks>> {
        let (setup, numerics) = (&tasks.setup, &tasks.families[0].numerics);
        if !(setup.kind().needs().gaps && numerics.discretisation.has_bands_on(&tasks.structure)) {
            return Ok(Vec::new());
        }
        let of_sector = |sector: usize| {
            // Sheets mix, so all have the bands of the first.
            let operator = Rc::new(system.parts[if system.sectors.mix { 0 } else { sector }].operator(numerics)?);
            let (structure, own) = (tasks.structure.clone(), operator.clone());
            let recipe = bands::recipe(bands::NAME, &operator.digest).noting(&notes(setup));
            let compute =
                move |_: &_| Ok(bands::edges(&Crystal::new(&structure, &own.problem, &own.weights)?, &own.digest));
            Ok(CrystalTasks { operator, edges: self.add(of_tiling(setup, recipe, compute).after([&tasks.geometry])) })
        };
        system.sectors.all().map(of_sector).collect()
    }

    /// Plans the Chern number of this many of a sector's lowest bands.
    pub fn band_chern(&mut self, tasks: &SystemTasks, sector: usize, count: usize) -> Rc<Task> {
        let (structure, own) = (tasks.structure.clone(), tasks.crystals[sector].operator.clone());
        let recipe = bands::recipe(bands::CHERN, &own.digest).with("bands", &count).noting(&notes(&tasks.setup));
        let compute = move |_: &_| Ok(bands::chern(&Crystal::new(&structure, &own.problem, &own.weights)?, count));
        self.add(of_tiling(&tasks.setup, recipe, compute).after([&tasks.geometry]))
    }
}
