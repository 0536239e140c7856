//! This module plans the tasks of whole studies. A sweep of any length is one task, whose key covers all its points.

use super::Planner;
use super::frames::{notes, of_tiling};
use super::task::{Earlier, Family, Output, SystemTasks, Task, Work, not_computed};
use crate::config::{Interacting, Setup, Study, Sweep};
use crate::graph::step::Forecast;
use crate::stages::observable::{self, Gathered};
use crate::stages::{self, functions, outlines, sectors};
use qcpipe_base::digest::{digest, fields, spelled};
use qcpipe_base::{Fields, Result, Table};
use qcpipe_geometry::padding;
use qcpipe_physics::accuracy::Moment;
use qcpipe_physics::cost;
use qcpipe_physics::discretisation::By;
use qcpipe_physics::observables::layout::View;
use qcpipe_physics::observables::{Derived, Extent, Part};
use qcpipe_physics::system::Sector;
use std::collections::BTreeSet;
use std::rc::Rc;

/// A picture by cell shows at most this many sweep points.
const MOST_OUTLINED: usize = 4;

pub struct Goal<'a> {
    pub study: &'a Study,
    pub result: Rc<Task>,
    /// This task makes the table that joins the study's sweep points to their moments.
    pub sectors: Option<Rc<Task>>,
    /// These tasks outline the cells at the first few sweep points, if the result is split by cell. For a result on a
    /// finite structure they give its sites, each followed by its states if it lists any.
    pub outlines: Vec<Rc<Task>>,
    /// Its picture draws about this many shapes one by one.
    pub shapes: f64,
    sizes: Read<Extent>,
}

/// Holds inputs that are resolved, with the little that a task reads of them. That is left out where they are not computed.
struct Read<T> {
    steps: Earlier,
    values: Vec<T>,
}

impl<T> Default for Read<T> {
    fn default() -> Self {
        Self { steps: Earlier::new(), values: Vec::new() }
    }
}

/// Gives the number of a resolved task's step, and its output.
pub type Resolution<'r> = &'r dyn Fn(&Task) -> (usize, Output);

/// A draft gathers what a study's tasks must know of its sweep, one point at a time, and keeps no point's own tasks.
pub struct Draft<'a> {
    study: &'a Study,
    sweep: &'a Sweep,
    parameters: Gathered,
    notes: Gathered,
    inputs: Earlier,
    /// These are the setups that the evaluation starts from. A scan asks for its other values itself.
    setups: Vec<Setup>,
    forecast: Forecast,
    shapes: f64,
    sizes: Read<Extent>,
    /// These three hold the rows of the stage `sectors`: their number at each point, their sectors and their sets.
    rows: Vec<usize>,
    sectors: Vec<Sector>,
    sets: Read<[String; 2]>,
}

impl<'a> Draft<'a> {
    pub fn new(study: &'a Study, sweep: &'a Sweep, inputs: Earlier) -> Self {
        let (parameters, setups, forecast, shapes, sizes, rows, sectors, sets) = Default::default();
        Self {
            study,
            sweep,
            parameters,
            notes: named(study),
            inputs,
            setups,
            forecast,
            shapes,
            sizes,
            rows,
            sectors,
            sets,
        }
    }

    /// Adds a system of a sweep point, whose inputs are resolved. A point has several if it is a scan.
    pub fn add(&mut self, point: usize, system: &SystemTasks, resolution: Resolution<'_>) {
        for input in system.inputs(None) {
            self.inputs.entry(input.name()).or_default().push(resolution(&input).0);
        }
        for digest in system.rough_operators() {
            self.parameters.add(point, "operators", &format!("#{digest}"));
        }
        for sector in system.sectors() {
            // The # keeps it from being shown as a reason.
            self.parameters.add(point, "sectors", &format!("{} #", spelled(sector)));
            // Neither enters the moments that a marker or a split by orbital starts from.
            if system.setup.kind().needs().by == Some(By::Orbital) || !sector.positions.is_empty() {
                let orbitals = (&sector.members, padding::written_vectors(&sector.positions));
                self.parameters.add(point, "orbitals", &format!("{} #", spelled(&orbitals)));
            }
        }
        if self.setups.len() == point {
            self.add_point(&self.sweep.setups[point], system);
            self.add_sizes(system, resolution);
            self.add_sectors(system, resolution);
        }
    }

    fn add_point(&mut self, setup: &Setup, system: &SystemTasks) {
        let (point, effort) = (self.setups.len(), setup.kind().effort(&system.structure));
        self.notes.add_all(point, &setup.model.fields);
        self.notes.add_all(point, &notes(setup));
        self.parameters.add_all(point, &own_fields(setup, &system.families));
        if let (Some(name), Some(own)) = (&setup.kind().needs().operator, &system.system) {
            let matrix = setup.model.value.operator(name, own.sectors.orbitals() as usize).ok();
            self.parameters.add(point, "operator", &format!("{name} #{}", digest(spelled(&matrix))));
        }
        if setup.kind().needs().spectrum {
            // The stage `hamiltonian` shows only the differences of the orbitals' positions.
            self.parameters.add(point, "model", &format!("#{}", digest(spelled(&setup.model.value.of_hamiltonian()))));
            let rows = system.structure.graph().map_or(0, |own| own.sites()) as f64
                * system.sectors().iter().map(|own| own.states).sum::<f64>();
            self.forecast.seconds += 2.0 * cost::seconds_to_diagonalise(rows, true);
            self.forecast.memory_bytes = self.forecast.memory_bytes.max(cost::MEMORY_PER_AMPLITUDE * rows * rows);
        }
        self.setups.push(system.setup.clone());
        let of_moments =
            |family: &Rc<Family>| family.workload.evaluating(&family.numerics, setup.kind().needs().row_count().1);
        self.forecast.seconds += cost::SECONDS_PER_SWEEP_POINT + effort.seconds;
        self.forecast.seconds += system.families.last().map_or(0.0, of_moments) * system.sectors().len() as f64;
        self.forecast.disk_bytes += cost::DISK_PER_ROW * (setup.kind().needs().row_count().1 as f64 + effort.shapes);
        self.forecast.memory_bytes = self.forecast.memory_bytes.max(effort.memory);
        self.shapes += effort.shapes;
    }

    fn add_sizes(&mut self, system: &SystemTasks, resolution: Resolution<'_>) {
        let Some(set) = system.families.first().and_then(|family| family.sets.first()) else { return };
        let outputs = [&set.frame.basis, &set.frame.mesh].map(|task| {
            let (step, output) = resolution(task);
            self.sizes.steps.entry(task.recipe.stage.clone()).or_default().push(step);
            output
        });
        let samples = set.frame.sampling.map_or(1, |own| own.samples()) as f64;
        self.sizes.values.extend(extent(&outputs).map(|own| Extent { points: samples * own.points, ..own }));
    }

    /// A scan has no rows in the stage `sectors`, and nor has an observable that reads no mesh.
    fn add_sectors(&mut self, system: &SystemTasks, resolution: Resolution<'_>) {
        let before = self.sectors.len();
        let is_own = |family: &&Rc<Family>| {
            let is_stored = !system.setup.uses_marker() || family.numerics.moment() == Moment::Single;
            is_stored && system.setup.kind().scan().is_none()
        };
        let families = system.families.iter().filter(is_own);
        for (set, sector) in families.flat_map(|family| family.sets.iter().zip(system.sectors())) {
            let (step, output) = resolution(&set.moments);
            self.sets.steps.entry(set.moments.name()).or_default().push(step);
            self.sets.values.extend(output.set_name());
            self.sectors.push(sector.clone());
        }
        self.rows.push(self.sectors.len() - before);
    }

    fn sectors_task(&mut self) -> Option<Task> {
        let (listed, Read { steps, values }) = (std::mem::take(&mut self.sectors), std::mem::take(&mut self.sets));
        if listed.is_empty() {
            return None;
        }
        let (columns, headings) = self.sweep.beside(&sectors::COLUMNS);
        let units = headings.into_iter().filter_map(|heading| Some((heading.name, heading.unit?)));
        let columns = observable::with_sweep(&columns, &self.rows, Table::default()).with_units(units);
        let name = self.study.name.clone();
        let recipe = sectors::recipe(&name, &columns, &listed).noting(&Fields::from([("name".into(), name.clone())]));
        let task =
            Task::table(recipe, &self.study.name, move |_| Ok(sectors::compute(&name, &columns, &listed, &values)));
        Some(Task { earlier: steps, ..task })
    }
}

impl Planner {
    /// Plans the goal of a draft that has all its points. `upstream` holds every step that its inputs rest on.
    pub fn direct<'a>(&mut self, mut draft: Draft<'a>, upstream: BTreeSet<usize>) -> Result<Goal<'a>> {
        let sectors = draft.sectors_task().map(|task| self.add(task));
        let Draft { study, sweep, parameters, notes, inputs, setups, forecast, mut shapes, sizes, .. } = draft;
        let (columns, _) = sweep.beside(&study.layout.own());
        let recipe = observable::recipe(&columns, &study.layout, parameters, notes);
        // A picture takes a value that a sweep lists twice for one point.
        let mut outlines = Vec::new();
        for alike in columns.groups(&columns.names(), 0..setups.len()).into_iter().take(MOST_OUTLINED) {
            if matches!(study.layout.view, View::Sites | View::States) {
                let system = self.tasks_of(&setups[alike[0]])?;
                outlines.extend(std::iter::once(system.geometry).chain(system.states));
            }
            let Some((task, cells)) = self.outlines(&setups[alike[0]])? else { continue };
            outlines.push(task);
            shapes += cells;
        }
        let work = Work::Evaluation { sweep: columns, layout: study.layout.clone(), setups, upstream };
        let result = self.add(Task { earlier: inputs, forecast, ..Task::new(recipe, &study.name, work) });
        Ok(Goal { study, result, sectors, outlines, shapes, sizes })
    }

    /// Plans the outlines of a setup that is split by cell, and counts the cells.
    fn outlines(&mut self, setup: &Setup) -> Result<Option<(Rc<Task>, f64)>> {
        if setup.kind().needs().by != Some(By::Cell) {
            return Ok(None);
        }
        let system = self.tasks_of(setup)?;
        if let Some(field) = system.mean_field.as_ref().filter(|_| system.system.is_none()) {
            return Ok(Some((self.outlines_of_field(setup, field)?, 0.0)));
        }
        let family = system.families.first().ok_or_else(not_computed)?;
        let (spec, frame) = (family.numerics.discretisation.basis, &family.sets[0].frame);
        let tiling = system.structure.tiling()?.clone();
        let (recipe, cells) = (outlines::recipe(&tiling), frame.estimate.size);
        let compute = move |inputs: &[Output]| {
            outlines::compute(&tiling, &functions::decode(&inputs[0].table()?, &spec, &tiling)?)
        };
        let mut task = of_tiling(setup, recipe, compute).after([&frame.functions, &frame.geometry]);
        task.forecast.seconds += cost::SECONDS_PER_OUTLINE * cells;
        Ok(Some((self.add(task), cells)))
    }

    /// Plans a result that is made of `earlier` ones. It also reads the sizes of their bases and meshes.
    pub fn derived<'a>(&mut self, study: &'a Study, derived: &Derived, earlier: &[Goal<'_>]) -> Goal<'a> {
        let (mut inputs, mut steps, mut parts) = (Vec::new(), Earlier::new(), Vec::new());
        for (_, name) in derived.parts() {
            for Goal { study, result, sizes, .. } in earlier.iter().filter(|goal| goal.study.name == *name) {
                inputs.push((name.clone(), result.clone()));
                sizes.steps.iter().for_each(|(stage, own)| steps.entry(stage.clone()).or_default().extend(own));
                parts.push((name.clone(), study.layout.clone(), sizes.values.clone()));
            }
        }
        let mut parameters = Gathered::default();
        parameters.add_all(0, &fields("observable", derived));
        let recipe = observable::recipe(&Table::default(), &study.layout, parameters, named(study));
        let (derived, layout) = (derived.clone(), study.layout.clone());
        let task = Task::table(recipe, &study.name, move |results| {
            let mut tables = Vec::new();
            for ((name, layout, extents), result) in parts.iter().zip(results) {
                tables.push(Part { name, layout, table: result.table()?, extents: extents.clone() });
            }
            layout.label(derived.evaluate(&tables)?)
        });
        let result = self.add(Task { inputs, earlier: steps, ..task });
        Goal { study, result, sectors: None, outlines: Vec::new(), shapes: 0.0, sizes: Read::default() }
    }
}

fn named(study: &Study) -> Gathered {
    let mut notes = Gathered::default();
    notes.add(0, "name", &study.name);
    notes
}

fn extent([basis, mesh]: &[Output; 2]) -> Result<Extent> {
    let (basis, mesh) = (basis.entry()?.head(), mesh.entry()?.head());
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
        let basis_and_mesh = spelled(&(
            numerics.discretisation.basis,
            numerics.divisions().or(numerics.sampling().map(|own| own.vectors)),
            numerics.open,
            numerics.route,
        ));
        own.insert(format!("numerics.{stage}"), format!("{basis_and_mesh} #{}", stages::numerics::VERSION));
    }
    if let Some(interacting) = &setup.interacting {
        own.extend(setup.accuracy.fields.clone());
        own.insert("sample.is_implied".into(), interacting.has_implied_sample.to_string());
    }
    if let Some((parameter, _)) = setup.kind().scan() {
        if let Some(Interacting { keys, controls, .. }) = &setup.interacting {
            own.extend(
                keys.fields.clone().into_iter().filter(|(key, _)| key != parameter).chain(fields("loop", controls)),
            );
            own.extend(setup.geometry.fields.clone());
        }
        // A bisection builds the model between the scanned values.
        own.extend(setup.model.fields.clone().into_iter().filter(|(key, _)| key != parameter));
    }
    own
}
