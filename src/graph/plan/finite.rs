//! This module plans the stages of a finite structure: its sites, its Hamiltonian, and its levels or states.

use super::Planner;
use super::frames::{SectorPlan, notes, of_tiling};
use super::task::{Frame, Output, Set, Task, Work};
use crate::config::Setup;
use crate::graph::step::Forecast;
use crate::stages::{classes, finite, levels, states};
use qcpipe_base::{Error, Result, Unit};
use qcpipe_geometry::Graph;
use qcpipe_physics::cost;
use qcpipe_physics::discretisation::By;
use qcpipe_physics::numerics::{Numerics, Workload};
use qcpipe_physics::operator::Problem;
use qcpipe_physics::solver::finite::{States, Wanted};
use qcpipe_physics::solver::{self, Request};
use std::rc::Rc;
use std::sync::Arc;

impl Planner {
    pub(super) fn sites(&mut self, setup: &Setup, graph: Arc<Graph>) -> Rc<Task> {
        let (recipe, length) =
            (finite::sites_recipe(&setup.geometry.value.structure), setup.geometry.value.unit(Unit::Length));
        self.add(Task { is_quick: true, ..of_tiling(setup, recipe, move |_| Ok(finite::sites(&graph, length))) })
    }

    pub(super) fn hamiltonian(&mut self, setup: &Setup, workload: &Workload, sites: &Rc<Task>) -> Result<Rc<Task>> {
        let (graph, model) = (workload.structure().finite("sample")?.clone(), setup.model.clone());
        let (recipe, length) = (
            finite::hamiltonian_recipe(&setup.geometry.value.structure, &model.value),
            setup.geometry.value.unit(Unit::Length),
        );
        let elements = graph.sites() as f64 * workload.entries_per_site;
        let forecast = Forecast {
            seconds: cost::STAGE_SECONDS + cost::SECONDS_PER_GRAPH_ELEMENT * elements,
            memory_bytes: cost::MEMORY_PER_GRAPH_ELEMENT * elements,
            disk_bytes: cost::STAGE_DISK + cost::DISK_PER_ELEMENT * elements,
        };
        let task = of_tiling(setup, recipe, move |_| finite::hamiltonian(&graph, &model.value, length));
        Ok(self.add(Task { forecast, ..task.after([sites]) }))
    }

    /// Plans the states of a matrix with this many rows.
    pub(super) fn states(
        &mut self,
        setup: &Setup,
        graph: Arc<Graph>,
        inputs: [&Rc<Task>; 2],
        (wanted, rows): (Wanted, usize),
    ) -> Rc<Task> {
        let forecast = Forecast {
            seconds: cost::STAGE_SECONDS + wanted.seconds(rows),
            memory_bytes: wanted.memory(rows),
            disk_bytes: cost::STAGE_DISK + 8.0 * (wanted.count(rows) * graph.sites()) as f64,
        };
        let compute = move |inputs: &[Output]| {
            States::find(&finite::decode(&inputs[1].table()?)?, &graph.positions, wanted).map(states::encode)
        };
        let task = of_tiling(setup, states::recipe(wanted).noting(&notes(setup)), compute);
        self.add(Task { forecast, ..task.after(inputs) })
    }

    /// Plans the levels of one sector, which take the place of its moments.
    pub(super) fn finite_levels(&mut self, sector: &SectorPlan<'_>, frame: Rc<Frame>, numerics: &Numerics) -> Set {
        let by = if numerics.discretisation.is_by_site() { Some(By::Site) } else { numerics.request.by };
        let (request, problem) = (Request { by, ..numerics.request }, frame.problem.clone());
        let compute = move |inputs: &[Output]| {
            let Problem::Finite(own) = &problem else { return Err(Error::failure("this system is not finite")) };
            let matrix = finite::decode(&inputs[1].table()?)?;
            let classes = inputs.get(3).map(|own| classes::decode(&own.table()?)).transpose()?.unwrap_or_default();
            let found = solver::finite::levels(&matrix, own, request, &classes)?;
            Ok(levels::encode(qcpipe_base::Table::default().index("point", [0]), found, request))
        };
        let task =
            frame.task(levels::recipe(request, &frame.recipe), Work::Table(Box::new(compute))).after(&frame.classes);
        let cost = sector.workload.per_point(&numerics.split_by(by));
        let forecast =
            Forecast { seconds: cost.seconds(), memory_bytes: cost.memory + cost.held, disk_bytes: cost.bytes };
        let task = self.add(Task { forecast, ..task });
        Set { frame, bounds: task.clone(), request, moments: task.clone(), average: task }
    }
}
