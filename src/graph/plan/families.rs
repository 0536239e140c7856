//! This module plans the tasks of one sweep point: each sector's sets of μ_n and μ_pq, with their comparison runs.

use super::Planner;
use super::frames::{SectorPlan, of_tiling};
use super::task::{Family, Set, SystemTasks, Task};
use crate::config::{self, Setup};
use crate::stages::geometry;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::Structure;
use qcpipe_physics::accuracy::Moment;
use qcpipe_physics::numerics::Route;
use qcpipe_physics::numerics::{Numerics, comparisons};
use qcpipe_physics::solver::Request;
use qcpipe_physics::system::System;
use std::rc::Rc;

/// Returns the setups that an observable is known to need: one for each value of its scan, or else its own.
pub fn scanned(setup: &Setup) -> Result<Vec<Setup>> {
    let Some((key, values)) = setup.kind().scan() else { return Ok(vec![setup.clone()]) };
    values.into_iter().map(|value| varied(setup, key, value)).collect()
}

pub fn first_scanned(setup: &Setup) -> Result<Setup> {
    setup.kind().scan().map_or_else(|| Ok(setup.clone()), |(key, values)| varied(setup, key, values[0]))
}

fn varied(setup: &Setup, key: &str, value: f64) -> Result<Setup> {
    config::varied(setup, key, value)
        .map_err(|cause| Error::at("parameter", format!("it cannot be varied: {cause}")).or_hint(cause.hint.as_deref()))
}

impl Planner {
    /// Returns the numerics that a setup uses, which are none if its observable reads no moments.
    pub fn numerics(&mut self, setup: &Setup) -> Result<Vec<Numerics>> {
        if !setup.kind().needs().any_moments() {
            return Ok(Vec::new());
        }
        Ok(setup.numerics(&self.first_system(setup)?.workload))
    }

    /// Returns a setup's system, or for a scan the one at its first value.
    pub fn first_system(&mut self, setup: &Setup) -> Result<Rc<System>> {
        self.system(&first_scanned(setup)?)
    }

    pub(super) fn geometry(&mut self, setup: &Setup, structure: &Structure) -> Rc<Task> {
        match structure.graph() {
            Some(graph) => self.sites(setup, graph.clone()),
            None => {
                let (own, recipe) = (structure.clone(), geometry::recipe(&setup.geometry.value.structure));
                self.add(Task { is_quick: true, ..of_tiling(setup, recipe, move |_| geometry::compute(&own)) })
            }
        }
    }

    pub fn tasks_of(&mut self, setup: &Setup) -> Result<SystemTasks> {
        let (structure, needs) = (self.structure(setup)?, setup.kind().needs());
        let (geometry, mean_field) = (self.geometry(setup, &structure), self.mean_field(setup)?);
        let system = needs.reads_hamiltonian().then(|| self.system(setup)).transpose()?;
        let mut tasks = SystemTasks {
            setup: setup.clone(),
            structure,
            geometry,
            mean_field,
            system: system.clone(),
            families: Vec::new(),
            crystals: Vec::new(),
            hamiltonian: None,
            states: None,
        };
        let Some(system) = system else { return Ok(tasks) };
        if !needs.any_moments() {
            let (hamiltonian, graph) =
                (self.hamiltonian(setup, &system.workload, &tasks.geometry)?, tasks.structure.finite("kind")?);
            let rows = graph.sites() * system.sectors.orbitals() as usize;
            let states = needs
                .states
                .map(|(wanted, _)| self.states(setup, graph.clone(), [&tasks.geometry, &hamiltonian], (wanted, rows)));
            return Ok(SystemTasks { hamiltonian: Some(hamiltonian), states, ..tasks });
        }
        for numerics in setup.numerics(&system.workload) {
            tasks.families.push(self.family(&tasks, &system, numerics)?);
        }
        tasks.crystals = self.crystals(&tasks, &system)?;
        Ok(tasks)
    }

    fn family(&mut self, tasks: &SystemTasks, system: &System, numerics: Numerics) -> Result<Rc<Family>> {
        let (setup, workload) = (&tasks.setup, &system.workload);
        let is_marker = setup.uses_marker() && numerics.moment() == Moment::Pair;
        let name = format!("{} {} {} {is_marker}", system.name, setup.name_of(&numerics), setup.accuracy.value.check);
        if let Some(known) = self.families.get(&name) {
            return Ok(known.clone());
        }
        let mut sets_of = |numerics: &Numerics, baselines: Option<&[Set]>| {
            let mut sets: Vec<Set> = Vec::new();
            for (place, part) in system.parts.iter().enumerate() {
                let sector = SectorPlan { setup, workload, geometry: &tasks.geometry, part: &**part };
                sets.push(match part.partner(numerics) {
                    Some(partner) => sets[partner].clone(),
                    None => self.set(&sector, numerics, baselines.map(|sets| &sets[place]))?,
                });
            }
            Ok::<_, Error>(sets)
        };
        let own = match numerics.route {
            Route::Bands => Vec::new(),
            Route::Moments | Route::Levels if is_marker => tasks.families[0].sets.clone(),
            Route::Moments | Route::Levels => sets_of(&numerics, None)?,
        };
        // A level has the same comparison runs as the set that it turns out to be, however each is stored.
        let like = Numerics { is_auxiliary: numerics.is_auxiliary || numerics.open.any(), ..numerics.clone() };
        let (mut comparisons, mut compared) = (Vec::new(), Vec::<Vec<Set>>::new());
        if setup.accuracy.value.check && numerics.route != Route::Bands {
            // A marker reads only the bounds of its comparison runs.
            let least = Numerics { request: Request { components: None, ..numerics.request }, ..numerics.clone() };
            for run in comparisons::of(if is_marker { &least } else { &numerics }, workload, workload.seconds(&like)) {
                let baseline = run.comparison.baseline.map_or(&own, |earlier| &compared[earlier]);
                compared.push(if run.comparison.group.is_some() {
                    baseline.clone()
                } else {
                    sets_of(&run.numerics, Some(baseline))?
                });
                comparisons.push(run.comparison);
            }
        }

        let family = Rc::new(Family { numerics, workload: workload.clone(), sets: own, comparisons, compared });
        self.families.insert(name, family.clone());
        Ok(family)
    }
}
