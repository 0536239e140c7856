//! The tasks of one sweep point: geometry, structure factors, basis, mesh, bounds, moments and their average.

use super::Planner;
use super::task::{Frame, Output, Sector, Set, System, Task, Work};
use crate::basis::BasisSpec;
use crate::cost;
use crate::error::{Error, Result};
use crate::geometry::point_group::point_group;
use crate::geometry::{Symmetry, Tiling};
use crate::kpm::Problem;
use crate::mesh::{Mesh, MeshSpec};
use crate::model::symmetry::{has_conjugate_moments, symmetries};
use crate::model::{Hamiltonian, sectors};
use crate::observables::SectorView;
use crate::pipeline::read;
use crate::pipeline::step::Forecast;
use crate::pipeline::study::Setup;
use crate::stages::moments::Request;
use crate::stages::structure_factors::Selection;
use crate::stages::{average, basis, bounds, geometry, marker, mesh, structure_factors};
use crate::store::key::{Fields, Recipe, digest};
use crate::table::Table;
use std::rc::Rc;

/// The setups that an observable is known to need: its own, or those of its scan.
pub fn scanned(setup: &Setup) -> Result<Vec<Setup>> {
    let Some((key, values)) = setup.kind().scan() else { return Ok(vec![setup.clone()]) };
    let setups = values.into_iter().map(|value| read::varied(setup, key, value)).collect::<Result<_>>();
    setups
        .map_err(|cause| Error::at("parameter", format!("it cannot be varied: {cause}")).or_hint(cause.hint.as_deref()))
}

fn tiling_note(setup: &Setup) -> Fields {
    Fields::from([("geometry.tiling".into(), setup.geometry.value.tiling.into())])
}

/// The user's names for all that enters the moments.
pub fn notes(setup: &Setup) -> Fields {
    let mut notes = setup.geometry.fields.clone();
    notes.retain(|key, _| key == "geometry.phason" || key == "geometry.shift");
    for fields in [&tiling_note(setup), &setup.model.fields, &setup.basis.fields, &setup.mesh.fields] {
        notes.extend(fields.clone());
    }
    notes.retain(|key, _| !setup.model.value.shifting_keys().contains(&key.as_str()));
    notes
}

/// A stage that depends on the tiling alone.
fn of_tiling(setup: &Setup, recipe: Recipe, compute: impl Fn(&[Output]) -> Result<Table> + 'static) -> Task {
    Task::table(recipe.noting(&tiling_note(setup)), setup.geometry.value.tiling, compute)
}

/// A stage that applies the frame's operator.
fn of_frame(frame: &Frame, recipe: Recipe, work: Work) -> Task {
    Task::new(recipe, &frame.geometry.label, work).after([&frame.geometry, &frame.basis, &frame.mesh])
}

impl Planner {
    pub fn system(&mut self, setup: &Setup) -> Result<System> {
        let tiling = self.tiling(setup)?;
        let (own, recipe) = (tiling.clone(), geometry::recipe(&setup.geometry.value.definition));
        let geometry =
            self.add(Task { is_quick: true, ..of_tiling(setup, recipe, move |_| Ok(geometry::compute(&own))) });
        let mut system = System { setup: setup.clone(), tiling, geometry, sectors: Vec::new() };
        if !setup.kind().needs().any_moments() {
            return Ok(system);
        }
        for sectors::Sector { hamiltonian, shift } in sectors::split(&setup.model.value.build(&system.tiling)?) {
            let partner = system.sectors.iter().find(|earlier| {
                has_conjugate_moments(&earlier.frame.problem.hamiltonian, &earlier.frame.symmetries, &hamiltonian)
            });
            let view = SectorView { orbitals: hamiltonian.orbitals(), shift, conjugate: partner.is_some() };
            let (frame, bounds) = match partner {
                Some(partner) => (partner.frame.clone(), partner.bounds.clone()),
                None => self.frame(&system, hamiltonian),
            };
            let shard_points = setup.moments.value.shard_points;
            let sets = setup.requests().into_iter().map(|own| self.set(&frame, &bounds, own, shard_points)).collect();
            system.sectors.push(Sector { view, frame, bounds, sets });
        }
        Ok(system)
    }

    /// With the task of its bounds.
    fn frame(&mut self, system: &System, hamiltonian: Hamiltonian) -> (Rc<Frame>, Rc<Task>) {
        let (System { setup, tiling, .. }, spec) = (system, system.setup.mesh_in_use());
        let entries: Vec<f64> =
            hamiltonian.blocks().flat_map(|block| block.values()).flat_map(|z| [z.re, z.im]).collect();
        let operator = digest(bytemuck::cast_slice(&entries));
        let ids = [&setup.geometry.id, &setup.basis.id, &setup.mesh.id, &setup.moments.id, &operator];
        let name = format!("{ids:?} {} {}", spec.kind(), spec.count(tiling));
        if let Some(known) = self.frames.get(&name) {
            return known.clone();
        }
        let symmetries = self.symmetries(system, &hamiltonian);
        let basis = self.basis(system);
        let [mesh, images] = self.meshes(system, &spec, &symmetries);
        let problem = Problem::new(tiling, hamiltonian, matches!(setup.basis.value, BasisSpec::Kp(_)));
        let stochastic = matches!(spec, MeshSpec::Random { .. });
        let recipe = Recipe::default().with("operator", &operator).with("quadratic", &problem.quadratic);
        let recipe = recipe.with("stochastic", &stochastic).noting(&notes(setup));
        let (estimate, geometry) = (self.estimate(setup, tiling), system.geometry.clone());
        let frame = Rc::new(Frame { recipe, problem, symmetries, estimate, stochastic, geometry, basis, mesh, images });

        let choice = setup.moments.value.choice();
        let work =
            Work::OnOperator(frame.clone(), Box::new(move |h, points, _| Ok(bounds::compute(choice, h, points))));
        let bounds = self.add(of_frame(&frame, bounds::recipe(&frame.recipe, choice), work));
        self.frames.insert(name, (frame.clone(), bounds.clone()));
        (frame, bounds)
    }

    fn symmetries(&mut self, System { setup, tiling, .. }: &System, hamiltonian: &Hamiltonian) -> Vec<Symmetry> {
        let group = self.groups.entry(setup.geometry.id.clone()).or_insert_with(|| point_group(tiling).into());
        let usable =
            group.iter().filter(|operation| setup.mesh.value.symmetry && setup.basis.value.respects(operation));
        symmetries(hamiltonian, &tiling.scheme, &usable.collect::<Vec<_>>())
    }

    fn structure_factors(&mut self, system: &System, selection: Selection) -> Rc<Task> {
        let (tiling, recipe) = (system.tiling.clone(), structure_factors::recipe(selection));
        let mut task = of_tiling(&system.setup, recipe, move |_| structure_factors::compute(&tiling, selection));
        if let Selection::Strong { epsilon } = selection {
            task.is_quick = true;
            task.forecast.seconds += cost::ZONE_SEARCH_SECONDS / epsilon;
        }
        self.add(task.after([&system.geometry]))
    }

    fn basis(&mut self, system: &System) -> Rc<Task> {
        let (spec, tiling) = (system.setup.basis.value, system.tiling.clone());
        let estimate = self.estimate(&system.setup, &tiling);
        let disk_bytes = cost::DISK_PER_ELEMENT * estimate.elements;
        let forecast = Forecast { seconds: estimate.seconds, memory_bytes: estimate.memory, disk_bytes };
        let factors = spec.cutoff().map(|cutoff| self.structure_factors(system, Selection::Differences(cutoff)));
        let compute = move |inputs: &[Output]| basis::compute(&spec, &tiling, || inputs[0].table());
        let task = of_tiling(&system.setup, basis::recipe(&spec), compute).after(&factors).after([&system.geometry]);
        self.add(Task { forecast, ..task })
    }

    /// The points that are computed, and the images of them.
    fn meshes(&mut self, system: &System, spec: &MeshSpec, symmetries: &[Symmetry]) -> [Rc<Task>; 2] {
        let zone = spec.epsilon().map(|epsilon| self.structure_factors(system, Selection::Strong { epsilon }));
        let mut plan = |stage, encode: fn(&Mesh) -> Table| {
            let recipe = mesh::recipe(stage, spec, symmetries);
            let (tiling, spec, symmetries) = (system.tiling.clone(), spec.clone(), symmetries.to_vec());
            let task = of_tiling(&system.setup, recipe, move |inputs| {
                let corners = zone_corners(&tiling, inputs.get(1))?;
                Ok(encode(&spec.build(&tiling, &corners, &symmetries)?))
            });
            self.add(Task { is_quick: true, ..task.after([&system.geometry]).after(&zone) })
        };
        [plan(mesh::NAME, mesh::encode_points), plan(mesh::IMAGES, mesh::encode_images)]
    }

    fn set(&mut self, frame: &Rc<Frame>, bounds: &Rc<Task>, request: Request, shard_points: Option<usize>) -> Set {
        if let Some(known) = self.sets.get(&(bounds.id, request, shard_points)) {
            return known.clone();
        }
        let work = Work::Moments { frame: frame.clone(), bounds: bounds.clone(), request, shard_points };
        let moments = self.add(of_frame(frame, request.recipe(&frame.recipe, shard_points), work).after([bounds]));
        let work = Work::Average { frame: frame.clone(), moments: moments.clone(), request };
        let recipe = average::recipe(request).noting(&frame.recipe.notes);
        let average = self.add(Task::new(recipe, &moments.label, work).after([&moments, &frame.images]));
        let set = Set { request, moments, average };
        self.sets.insert((bounds.id, request, shard_points), set.clone());
        set
    }

    /// Of a patch, for the projector with these coefficients.
    pub fn marker(&mut self, system: &System, sector: &Sector, projector: Vec<f64>) -> Rc<Task> {
        let (frame, recipe) = (&sector.frame, marker::recipe(&sector.frame.recipe, &projector));
        let like = Request { components: None, order: cost::MARKER_ORDERS_PER_TERM * projector.len() };
        let vectors = system.setup.mesh_in_use().count(&system.tiling);
        let seconds = vectors * like.cost(&frame.estimate, sector.view.orbitals, 0).seconds();
        let work = Work::OnOperator(
            frame.clone(),
            Box::new(move |operator, points, inputs| {
                marker::compute(operator, points, bounds::decode(&inputs[inputs.len() - 1].table()?)?, &projector)
            }),
        );
        let task = of_frame(frame, recipe, work).after([&sector.bounds]);
        self.add(Task { forecast: Forecast { seconds, ..task.forecast }, ..task })
    }
}

fn zone_corners(tiling: &Tiling, factors: Option<&Output>) -> Result<Vec<crate::geometry::Vector>> {
    factors.map_or(Ok(Vec::new()), |factors| structure_factors::zone_corners(tiling, &factors.table()?))
}
