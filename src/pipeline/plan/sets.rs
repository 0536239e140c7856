//! The tasks of one set of moments: structure factors, basis, mesh, bounds, the moments and their average.

use super::Planner;
use super::task::{Frame, Output, Set, Task, Work};
use crate::basis::BasisSpec;
use crate::cost;
use crate::error::Result;
use crate::geometry::point_group::point_group;
use crate::geometry::{Symmetry, Tiling};
use crate::kpm::{Precision, Problem};
use crate::mesh::{Mesh, MeshSpec};
use crate::model::Hamiltonian;
use crate::model::symmetry::symmetries;
use crate::numerics::{Numerics, Sizes};
use crate::pipeline::step::Forecast;
use crate::pipeline::study::Setup;
use crate::stages::bounds::Choice;
use crate::stages::moments::Request;
use crate::stages::structure_factors::Selection;
use crate::stages::{TWIN, average, basis, bounds, marker, mesh, structure_factors, sums};
use crate::store::key::{Fields, Recipe, digest, fields};
use crate::table::Table;
use std::rc::Rc;

/// One sector's Hamiltonian, at one sweep point.
#[derive(Clone, Copy)]
pub struct Sector<'a> {
    pub setup: &'a Setup,
    pub sizes: &'a Sizes,
    pub geometry: &'a Rc<Task>,
    pub hamiltonian: &'a Hamiltonian,
}

pub fn operator_digest(hamiltonian: &Hamiltonian) -> String {
    let entries: Vec<f64> = hamiltonian.blocks().flat_map(|block| block.values()).flat_map(|z| [z.re, z.im]).collect();
    digest(bytemuck::cast_slice(&entries))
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
    for key in setup.written().iter().flat_map(Numerics::chosen).map(|(key, _)| key) {
        notes.entry(key.into()).and_modify(|value| *value = "left out".into());
    }
    notes
}

/// A stage that depends on the tiling alone.
pub fn of_tiling(setup: &Setup, recipe: Recipe, compute: impl Fn(&[Output]) -> Result<Table> + 'static) -> Task {
    Task::table(recipe.noting(&tiling_note(setup)), setup.geometry.value.tiling, compute)
}

/// A stage that applies the frame's operator.
fn of_frame(frame: &Frame, recipe: Recipe, work: Work) -> Task {
    Task::new(recipe, &frame.geometry.label, work).after([&frame.geometry, &frame.basis, &frame.mesh])
}

fn named(recipe: Recipe, numerics: &Numerics) -> Recipe {
    if numerics.is_twin { Recipe { stage: format!("{TWIN}{}", recipe.stage), ..recipe } } else { recipe }
}

impl Planner {
    /// A twin comes with the set that it is compared with, and shares what it can with that.
    pub(super) fn set(&mut self, sector: &Sector<'_>, numerics: &Numerics, baseline: Option<&Set>) -> Set {
        let frame = Rc::new(self.frame(sector, numerics, baseline.map(|set| &*set.frame)));
        let (bounds, request, is_summed) =
            (self.bounds(sector.setup, &frame, numerics, baseline), numerics.request, numerics.is_summed());
        let (shard_points, recipe) = if is_summed {
            let nominal = Request { order: sums::NOMINAL_ORDER, ..request };
            let cost = nominal.cost(&frame.estimate, sector.hamiltonian.orbitals(), frame.problem.dimension());
            let points = sums::block_points(cost.flops);
            (Some(points), sums::recipe(request, &frame.recipe, points))
        } else {
            let points = sector.setup.moments.value.shard_points.filter(|_| !numerics.is_twin);
            (points, named(request.recipe(&frame.recipe, points), numerics))
        };
        let work = Work::Moments { frame: frame.clone(), bounds: bounds.clone(), request, shard_points, is_summed };
        let images = [&frame.images].into_iter();
        let moments = of_frame(&frame, recipe, work).after([&bounds]);
        let moments = self.add(moments.after(images.clone().filter(|_| is_summed && request.components.is_some())));
        let work = Work::Average { frame: frame.clone(), moments: moments.clone(), request };
        let average =
            Task::new(named(average::recipe(request), numerics).noting(&frame.recipe.notes), &moments.label, work);
        let average = self.add(average.after([&moments]).after(images.filter(|_| !is_summed)));
        Set { frame, bounds, request, moments, average }
    }

    fn frame(&mut self, sector: &Sector<'_>, numerics: &Numerics, baseline: Option<&Frame>) -> Frame {
        let (Sector { setup, sizes, hamiltonian, .. }, spec) = (*sector, &numerics.mesh);
        let symmetries = self.symmetries(setup, &sizes.tiling, hamiltonian, &numerics.basis);
        let names = [format!("{:?}", numerics.basis), format!("{} {}", setup.mesh_name(spec), symmetries.len())];
        let basis = match baseline.filter(|frame| frame.names[0] == names[0]) {
            Some(frame) => frame.basis.clone(),
            None => self.basis(sector, numerics),
        };
        let [mesh, images] = match baseline.filter(|frame| frame.names[1] == names[1]) {
            Some(frame) => [frame.mesh.clone(), frame.images.clone()],
            None => self.meshes(sector, numerics, &symmetries),
        };
        let problem = Problem::new(&sizes.tiling, hamiltonian.clone(), matches!(numerics.basis, BasisSpec::Kp(_)));
        let stochastic = matches!(spec, MeshSpec::Random { .. });
        let recipe = Recipe::default().with("operator", &operator_digest(hamiltonian));
        let recipe = recipe.with("quadratic", &problem.quadratic).with("stochastic", &stochastic);
        let mut recipe = recipe.noting(&notes(setup)).noting(&fields("basis", &numerics.basis));
        recipe.notes.extend(numerics.divisions().map(|divisions| ("mesh.divisions".into(), divisions.to_string())));
        let (estimate, geometry) = (sizes.of(&numerics.basis), sector.geometry.clone());
        Frame { recipe, names, problem, estimate, stochastic, geometry, basis, mesh, images }
    }

    /// Those that the mesh may use.
    pub(super) fn symmetries(
        &mut self,
        setup: &Setup,
        tiling: &Tiling,
        hamiltonian: &Hamiltonian,
        basis: &BasisSpec,
    ) -> Rc<[Symmetry]> {
        let group = self.groups.entry(setup.geometry.id.clone()).or_insert_with(|| point_group(tiling).into());
        let usable: Vec<_> =
            group.iter().filter(|operation| setup.mesh.value.symmetry && basis.respects(operation)).collect();
        let name = (setup.geometry.id.clone(), operator_digest(hamiltonian), usable.len());
        self.symmetries.entry(name).or_insert_with(|| symmetries(hamiltonian, &tiling.scheme, &usable).into()).clone()
    }

    fn bounds(&mut self, setup: &Setup, frame: &Rc<Frame>, numerics: &Numerics, baseline: Option<&Set>) -> Rc<Task> {
        let choice = setup.moments.value.choice();
        let recipe = named(bounds::recipe(&frame.recipe, choice), numerics);
        let work = Work::OnOperator(
            frame.clone(),
            Box::new(move |operator, points, inputs| match inputs.get(3) {
                Some(baseline) => Ok(bounds::of_twin(bounds::decode(&baseline.entry()?.head())?, operator, points)),
                None => Ok(bounds::compute(choice, operator, points)),
            }),
        );
        let task = of_frame(frame, recipe, work).after(baseline.map(|set| &set.bounds));
        self.add(Task { may_widen: baseline.is_some() || matches!(choice, Choice::Margin(_)), ..task })
    }

    fn structure_factors(&mut self, sector: &Sector<'_>, selection: Selection) -> Rc<Task> {
        let (tiling, recipe) = (sector.sizes.tiling.clone(), structure_factors::recipe(selection));
        let mut task = of_tiling(sector.setup, recipe, move |_| structure_factors::compute(&tiling, selection));
        if let Selection::Strong { epsilon } = selection {
            task.is_quick = true;
            task.forecast.seconds += cost::ZONE_SEARCH_SECONDS / epsilon;
        }
        self.add(task.after([sector.geometry]))
    }

    fn basis(&mut self, sector: &Sector<'_>, numerics: &Numerics) -> Rc<Task> {
        let (spec, tiling, estimate) = (numerics.basis, sector.sizes.tiling.clone(), sector.sizes.of(&numerics.basis));
        let disk_bytes = cost::DISK_PER_ELEMENT * estimate.elements;
        let forecast = Forecast { seconds: estimate.seconds, memory_bytes: estimate.memory, disk_bytes };
        let factors = spec.cutoff().map(|cutoff| self.structure_factors(sector, Selection::Differences(cutoff)));
        let compute = move |inputs: &[Output]| basis::compute(&spec, &tiling, || inputs[0].table());
        let task = of_tiling(sector.setup, named(basis::recipe(&spec), numerics), compute);
        self.add(Task { forecast, ..task.after(&factors).after([sector.geometry]) })
    }

    /// The points that are computed, and the images of them.
    fn meshes(&mut self, sector: &Sector<'_>, numerics: &Numerics, symmetries: &Rc<[Symmetry]>) -> [Rc<Task>; 2] {
        let spec = &numerics.mesh;
        let zone = spec.epsilon().map(|epsilon| self.structure_factors(sector, Selection::Strong { epsilon }));
        let mut plan = |stage, encode: fn(&Mesh) -> Table| {
            let recipe = named(mesh::recipe(stage, spec, symmetries), numerics);
            let (tiling, spec, symmetries) = (sector.sizes.tiling.clone(), spec.clone(), symmetries.clone());
            let task = of_tiling(sector.setup, recipe, move |inputs| {
                let corners = zone_corners(&tiling, inputs.get(1))?;
                Ok(encode(&spec.build(&tiling, &corners, &symmetries)?))
            });
            self.add(Task { is_quick: true, ..task.after([sector.geometry]).after(&zone) })
        };
        [plan(mesh::NAME, mesh::encode_points), plan(mesh::IMAGES, mesh::encode_images)]
    }

    /// Of the patch of this set of μ_n, for the projector with these coefficients.
    pub fn marker(&mut self, set: &Set, vectors: f64, projector: Vec<f64>) -> Rc<Task> {
        let (frame, recipe) = (&set.frame, marker::recipe(&set.frame.recipe, &projector));
        let order = cost::MARKER_ORDERS_PER_TERM * projector.len();
        let like = Request { components: None, order, precision: Precision::Double };
        let seconds = vectors * like.cost(&frame.estimate, frame.problem.hamiltonian.orbitals(), 0).seconds();
        let work = Work::OnOperator(
            frame.clone(),
            Box::new(move |operator, points, inputs| {
                marker::compute(operator, points, bounds::decode(&inputs[inputs.len() - 1].table()?)?, &projector)
            }),
        );
        let task = of_frame(frame, recipe, work).after([&set.bounds]);
        self.add(Task { forecast: Forecast { seconds, ..task.forecast }, ..task })
    }
}

fn zone_corners(tiling: &Tiling, factors: Option<&Output>) -> Result<Vec<crate::geometry::Vector>> {
    factors.map_or(Ok(Vec::new()), |factors| structure_factors::zone_corners(tiling, &factors.table()?))
}
