//! This module plans the tasks of whole studies. A sweep of any length is one task, whose key covers all its points.

use super::Planner;
use super::families::scanned;
use super::frames::{notes, of_tiling};
use super::task::Family;
use super::task::{Output, SystemTasks, Task, Work};
use crate::config::{Body, Pipeline, Setup, Study, Sweep};
use crate::stages::observable::{self, Gathered};
use crate::stages::{self, outlines, sectors};
use qcpipe_base::digest::{fields, spelled};
use qcpipe_base::{Fields, Result, Table};
use qcpipe_geometry::padding;
use qcpipe_physics::accuracy::Moment;
use qcpipe_physics::cost;
use qcpipe_physics::discretisation::By;
use qcpipe_physics::observables::{Derived, Extent, Part};
use std::collections::BTreeMap;
use std::rc::Rc;

/// A picture by cell shows at most this many sweep points.
const MOST_OUTLINED: usize = 4;

pub struct Goal<'a> {
    pub study: &'a Study,
    pub result: Rc<Task>,
    /// This task makes the table that joins the study's sweep points to their moments.
    pub sectors: Option<Rc<Task>>,
    /// These tasks outline the cells at the first few sweep points, if the result is split by cell.
    pub outlines: Vec<Rc<Task>>,
}

impl Planner {
    /// Plans a goal for each study. A derived study must follow its parts. `awaiting` lists pending choices by study.
    pub fn goals<'a>(
        &mut self,
        pipeline: &Pipeline,
        studies: &'a [Study],
        awaiting: &BTreeMap<String, Vec<Rc<Task>>>,
    ) -> Result<Vec<Goal<'a>>> {
        let mut goals = Vec::new();
        for study in studies {
            let awaited = awaiting.get(&study.name).map_or(&[][..], Vec::as_slice);
            let blame = |error| pipeline.blame(study, error);
            goals.push(match &study.body {
                Body::Direct(sweep) => self.direct(study, sweep, awaited).map_err(blame)?,
                Body::Derived(derived) => self.derived(study, derived, &goals),
            });
        }
        Ok(goals)
    }

    fn direct<'a>(&mut self, study: &'a Study, sweep: &Sweep, awaited: &[Rc<Task>]) -> Result<Goal<'a>> {
        let (mut parameters, mut gathered_notes) = (Gathered::default(), named(study));
        let (mut systems, mut inputs) = (Vec::new(), awaited.to_vec());
        for (point, setup) in sweep.setups.iter().enumerate() {
            gathered_notes.add_all(point, &setup.model.fields);
            gathered_notes.add_all(point, &notes(setup));
            for setup in scanned(setup)? {
                let system = self.tasks_of(&setup)?;
                inputs.extend(system.inputs(None));
                system
                    .rough_operators()
                    .iter()
                    .for_each(|digest| parameters.add(point, "operators", &format!("#{digest}")));
                for sector in system.sectors() {
                    // The # keeps it from being shown as a reason.
                    parameters.add(point, "sectors", &format!("{} #", spelled(sector)));
                    // Neither enters the moments that a marker or a split by orbital starts from.
                    if setup.kind().needs().by == Some(By::Orbital) || !sector.positions.is_empty() {
                        let orbitals = (&sector.members, padding::written_vectors(&sector.positions));
                        parameters.add(point, "orbitals", &format!("{} #", spelled(&orbitals)));
                    }
                }
                // A scan starts from its first system, and asks for the others again.
                if systems.len() == point {
                    parameters.add_all(point, &own_fields(&sweep.setups[point], &system.families));
                    systems.push(Rc::new(system));
                }
            }
        }
        let (columns, _) = sweep.beside(&study.layout.own());
        let recipe = observable::recipe(&columns, &study.layout, parameters, gathered_notes);
        let sectors = sectors_task(study, sweep, &systems);
        // A picture takes a value that a sweep lists twice for one point.
        let points = columns.groups(&columns.names(), 0..systems.len()).into_iter().take(MOST_OUTLINED);
        let outlines =
            points.filter_map(|alike| self.outlines(&systems[alike[0]]).transpose()).collect::<Result<_>>()?;
        let work = Work::Evaluation { sweep: columns, layout: study.layout.clone(), systems };
        let mut task = Task::new(recipe, &study.name, work).after(&inputs);
        for setup in &sweep.setups {
            task.forecast.seconds += cost::SECONDS_PER_SWEEP_POINT;
            task.forecast.disk_bytes += cost::DISK_PER_ROW * setup.kind().needs().row_count().1 as f64;
        }
        Ok(Goal { study, result: self.add(task), sectors: sectors.map(|task| self.add(task)), outlines })
    }

    fn outlines(&mut self, system: &SystemTasks) -> Result<Option<Rc<Task>>> {
        let by_cell = system.families.first().filter(|family| family.numerics.request.by == Some(By::Cell));
        let Some(family) = by_cell else { return Ok(None) };
        let (spec, frame) = (family.numerics.discretisation.basis, &family.sets[0].frame);
        let tiling = system.structure.tiling()?.clone();
        let recipe = outlines::recipe(&tiling);
        let compute = move |inputs: &[Output]| outlines::compute(&spec, &tiling, &inputs[0].table()?);
        Ok(Some(self.add(of_tiling(&system.setup, recipe, compute).after([&frame.functions, &frame.geometry]))))
    }

    fn derived<'a>(&mut self, study: &'a Study, derived: &Derived, earlier: &[Goal<'_>]) -> Goal<'a> {
        let (mut inputs, mut parts) = (Vec::new(), Vec::new());
        for (_, name) in derived.parts() {
            for Goal { study, result, .. } in earlier.iter().filter(|goal| goal.study.name == *name) {
                let Work::Evaluation { systems, .. } = &result.work else { continue };
                // Each result is followed by the basis and the mesh of each of its points, for their sizes.
                let first = inputs.len();
                inputs.push((name.clone(), result.clone()));
                for family in systems.iter().flat_map(|system| system.families.first()) {
                    let frame = &family.sets[0].frame;
                    inputs.extend([&frame.basis, &frame.mesh].map(|task| (task.recipe.stage.clone(), task.clone())));
                }
                parts.push((name.clone(), study.layout.clone(), first..inputs.len()));
            }
        }
        let mut parameters = Gathered::default();
        parameters.add_all(0, &fields("observable", derived));
        let recipe = observable::recipe(&Table::default(), &study.layout, parameters, named(study));
        let (derived, layout) = (derived.clone(), study.layout.clone());
        let task = Task::table(recipe, &study.name, move |outputs| {
            let mut tables = Vec::new();
            for (name, layout, range) in &parts {
                let extents = outputs[range.start + 1..range.end].chunks(2).map(extent).collect::<Result<_>>()?;
                tables.push(Part { name, layout, table: outputs[range.start].table()?, extents });
            }
            layout.label(derived.evaluate(&tables)?)
        });
        Goal { study, result: self.add(Task { inputs, ..task }), sectors: None, outlines: Vec::new() }
    }
}

fn named(study: &Study) -> Gathered {
    let mut notes = Gathered::default();
    notes.add(0, "name", &study.name);
    notes
}

fn extent(basis_and_mesh: &[Output]) -> Result<Extent> {
    let (basis, mesh) = (basis_and_mesh[0].entry()?.head(), basis_and_mesh[1].entry()?.head());
    let (basis_size, points) = (basis.meta_number("size")?, mesh.meta_number("points")?);
    Ok(Extent { basis_size, points, radius: mesh.meta_number("radius").ok() })
}

/// Returns the settings that an evaluation reads in addition to its input tables.
fn own_fields(setup: &Setup, families: &[Rc<Family>]) -> Fields {
    let mut own = setup.observable.fields.clone();
    for Family { numerics, .. } in families.iter().map(Rc::as_ref) {
        own.insert(numerics.request.order_key().into(), numerics.request.order.to_string());
        let stage = stages::moments::stage(numerics.request);
        own.insert(format!("{stage}.precision"), numerics.request.precision.name().into());
        own.insert("mesh.kind".into(), numerics.discretisation.mesh.kind().into());
        own.extend(setup.accuracy.fields.clone());
        // Its warning names these. The # keeps them from being shown.
        let basis_and_mesh =
            spelled(&(numerics.discretisation.basis, numerics.divisions(), numerics.open, numerics.route));
        own.insert(format!("numerics.{stage}"), format!("{basis_and_mesh} #{}", stages::numerics::VERSION));
    }
    if let Some((parameter, _)) = setup.kind().scan() {
        // A bisection builds the model between the scanned values.
        own.extend(setup.model.fields.clone().into_iter().filter(|(key, _)| key != parameter));
    }
    own
}

/// Returns the task of the stage `sectors`. A scan has none, and nor has an observable that reads no mesh.
fn sectors_task(study: &Study, sweep: &Sweep, systems: &[Rc<SystemTasks>]) -> Option<Task> {
    if systems[0].system.is_none() || systems[0].setup.kind().scan().is_some() {
        return None;
    }
    let (mut rows, mut listed, mut sets) = (Vec::new(), Vec::new(), Vec::new());
    for system in systems {
        let before = sets.len();
        let is_own = |family: &&Rc<Family>| !system.setup.uses_marker() || family.numerics.moment() == Moment::Single;
        for (set, sector) in
            system.families.iter().filter(is_own).flat_map(|family| family.sets.iter().zip(system.sectors()))
        {
            listed.push(sector.clone());
            sets.push(&set.moments);
        }
        rows.push(sets.len() - before);
    }
    if sets.is_empty() {
        return None;
    }
    let (columns, headings) = sweep.beside(&sectors::COLUMNS);
    let units = headings.into_iter().filter_map(|heading| Some((heading.name, heading.unit?)));
    let columns = observable::with_sweep(&columns, &rows, Table::default()).with_units(units);
    let name = study.name.clone();
    let recipe = sectors::recipe(&name, &columns, &listed).noting(&Fields::from([("name".into(), name.clone())]));
    let task = Task::table(recipe, &study.name, move |sets| {
        Ok(sectors::compute(&name, &columns, &listed, &sets.iter().map(Output::set_name).collect::<Result<Vec<_>>>()?))
    });
    Some(task.after(sets))
}
