//! The stages upstream of one sector's moments: geometry, structure factors, basis, mesh and bounds.

use super::memo::Memo;
use super::{Engine, Forecast, Node, Task};
use crate::basis::{Basis, BasisSpec, Estimate};
use crate::cost;
use crate::error::Result;
use crate::geometry::point_group::{Operation, point_group};
use crate::geometry::{Symmetry, Tiling};
use crate::kpm::{self, Operator, Problem};
use crate::mesh::{Image, MeshSpec, Point};
use crate::model::Hamiltonian;
use crate::model::symmetry::symmetries;
use crate::pipeline::study::Setup;
use crate::stages::structure_factors::Selection;
use crate::stages::{basis, bounds, geometry, mesh, structure_factors};
use crate::store::key::{Fields, Hasher, Recipe, digest};
use std::cell::{LazyCell, OnceCell};
use std::rc::Rc;
use std::sync::Arc;

/// A tiling, with what is derived from it on demand.
pub struct Shape {
    pub tiling: Tiling,
    group: OnceCell<Vec<Operation>>,
    estimates: Memo<Estimate>,
}

impl Shape {
    pub fn estimate(&self, setup: &Setup) -> Result<Estimate> {
        self.estimates.get(&setup.basis.id, || Ok(setup.basis.value.estimate(&self.tiling)))
    }
}

/// One sector's operator on a basis and a mesh.
pub struct Frame {
    /// The part that the keys of its bounds and moments share.
    pub recipe: Recipe,
    pub label: String,
    pub problem: Problem,
    pub estimate: Estimate,
    pub stochastic: bool,
    pub symmetries: Vec<Symmetry>,
    pub basis: Rc<Node>,
    pub mesh: Rc<Node>,
    pub images: Rc<Node>,
    pub bounds: Rc<Node>,
    upstream: Vec<String>,
}

impl Setup {
    fn tiling_note(&self) -> Fields {
        Fields::from([("geometry.tiling".into(), self.geometry.value.tiling.into())])
    }

    /// The user's names for all that enters the moments.
    pub fn notes(&self) -> Fields {
        let mut notes: Fields = [&self.model.fields, &self.basis.fields, &self.mesh.fields]
            .into_iter()
            .flatten()
            .map(|(k, v)| (k.clone(), v.clone()))
            .collect();
        notes.extend(self.tiling_note());
        notes.extend(
            self.geometry
                .fields
                .iter()
                .filter(|(key, _)| key.ends_with("phason") || key.ends_with("shift"))
                .map(|(k, v)| (k.clone(), v.clone())),
        );
        notes.retain(|key, _| !self.model.value.shifting_keys().contains(&key.as_str()));
        notes
    }
}

impl Engine<'_> {
    pub fn shape(&self, setup: &Setup) -> Result<Rc<Shape>> {
        self.shapes.get(&setup.geometry.id, || {
            Ok(Rc::new(Shape {
                tiling: Tiling::new(&setup.geometry.value.definition)?,
                group: OnceCell::new(),
                estimates: Memo::all(),
            }))
        })
    }

    /// A stage that depends on the tiling, and is labelled by it.
    fn task(setup: &Setup, recipe: Recipe) -> Task {
        Task::new(recipe.noting(&setup.tiling_note()), setup.geometry.value.tiling)
    }

    pub fn geometry(&self, setup: &Setup) -> Result<Rc<Node>> {
        let task = Task { quick: true, ..Self::task(setup, geometry::recipe(&setup.geometry.value.definition)) };
        self.stage(task, || Ok(geometry::compute(&self.shape(setup)?.tiling)))
    }

    fn structure_factors(&self, setup: &Setup, geometry: &Node, selection: Selection) -> Result<Rc<Node>> {
        let quick = matches!(selection, Selection::Strong { .. });
        let mut task = Task { quick, ..Self::task(setup, structure_factors::recipe(&geometry.content, selection)) };
        if let Selection::Strong { epsilon } = selection {
            task.forecast.seconds += cost::ZONE_SEARCH_SECONDS / epsilon;
        }
        self.stage(task, || structure_factors::compute(&self.shape(setup)?.tiling, selection))
    }

    /// The moments of the computed points stand for those of their images under these.
    fn symmetries(&self, setup: &Setup, shape: &Shape, hamiltonian: &Hamiltonian) -> Vec<Symmetry> {
        let group = shape.group.get_or_init(|| point_group(&shape.tiling));
        let usable =
            group.iter().filter(|operation| setup.mesh.value.symmetry && setup.basis.value.respects(operation));
        symmetries(hamiltonian, &shape.tiling.scheme, &usable.collect::<Vec<_>>())
    }

    pub(super) fn frame(&self, setup: &Setup, hamiltonian: &Hamiltonian) -> Result<Rc<Frame>> {
        let (spec, shape) = (setup.mesh_in_use(), self.shape(setup)?);
        let entries: Vec<f64> =
            hamiltonian.blocks().flat_map(|block| block.values()).flat_map(|z| [z.re, z.im]).collect();
        let operator = digest(bytemuck::cast_slice(&entries));
        let mut name = Hasher::default();
        name.field(&setup.geometry.id)
            .field(&setup.basis.id)
            .field(&setup.mesh.id)
            .field(&setup.moments.id)
            .field(&operator);
        if matches!(spec, MeshSpec::Disc { .. } | MeshSpec::Random { .. }) {
            name.field(format!("{spec:?}"));
        }
        let frame = self
            .frames
            .get(&name.finish(), || self.new_frame(setup, &shape, &spec, hamiltonian, &operator).map(Rc::new))?;
        frame.upstream.iter().for_each(|key| self.touch(key));
        Ok(frame)
    }

    fn new_frame(
        &self,
        setup: &Setup,
        shape: &Shape,
        spec: &MeshSpec,
        hamiltonian: &Hamiltonian,
        operator: &str,
    ) -> Result<Frame> {
        let (tiling, geometry, estimate) = (&shape.tiling, self.geometry(setup)?, shape.estimate(setup)?);
        let content = |node: &Option<Rc<Node>>| node.as_ref().map(|node| node.content.clone());

        let factors = setup
            .basis
            .value
            .cutoff()
            .map(|cutoff| self.structure_factors(setup, &geometry, Selection::Differences(cutoff)))
            .transpose()?;
        let recipe = basis::recipe(&setup.basis.value, &geometry.content, content(&factors).as_deref());
        let forecast = Forecast {
            seconds: estimate.seconds,
            memory_bytes: estimate.memory,
            disk_bytes: cost::DISK_PER_ELEMENT * estimate.elements,
        };
        let table_of = |node: &Option<Rc<Node>>| node.as_ref().map_or(Ok(Default::default()), |node| node.table());
        let basis = self.stage(Task { forecast, ..Self::task(setup, recipe) }, || {
            basis::compute(&setup.basis.value, tiling, || table_of(&factors))
        })?;

        let zone = spec
            .epsilon()
            .map(|epsilon| self.structure_factors(setup, &geometry, Selection::Strong { epsilon }))
            .transpose()?;
        let symmetries = self.symmetries(setup, shape, hamiltonian);
        let built = LazyCell::new(|| {
            let corners =
                if zone.is_some() { structure_factors::zone_corners(tiling, &table_of(&zone)?)? } else { Vec::new() };
            spec.build(tiling, &corners, &symmetries)
        });
        let mesh_stage = |stage, encode: fn(&crate::mesh::Mesh) -> crate::table::Table| {
            let recipe = mesh::recipe(stage, spec, &symmetries, &geometry.content, content(&zone).as_deref());
            self.stage(Task { quick: true, ..Self::task(setup, recipe) }, || {
                built.as_ref().map(encode).map_err(Clone::clone)
            })
        };
        let (mesh, images) =
            (mesh_stage(mesh::NAME, mesh::encode_points)?, mesh_stage(mesh::IMAGES, mesh::encode_images)?);

        let problem = Problem::new(tiling, hamiltonian.clone(), matches!(setup.basis.value, BasisSpec::Kp { .. }));
        let stochastic = matches!(spec, MeshSpec::Random { .. });
        let recipe = Recipe::default()
            .with("operator", &operator)
            .with("quadratic", &problem.quadratic)
            .with("stochastic", &stochastic);
        let recipe = recipe
            .input(geometry::NAME, &geometry.content)
            .input(basis::NAME, &basis.content)
            .input(mesh::NAME, &mesh.content)
            .noting(&setup.notes());
        let choice = setup.moments.value.choice();
        let bounds = self.stage(Self::task(setup, bounds::recipe(&recipe, choice)), || {
            bounds::compute(choice, |margin| {
                let basis = self.basis_of(&basis)?;
                Ok(kpm::bounds::estimate(&Operator::new(&problem, &basis), &points_of(&mesh)?, margin))
            })
        })?;

        let nodes = [&geometry, &basis, &mesh, &images, &bounds].into_iter().chain(&factors).chain(&zone);
        let upstream = nodes.map(|node| node.key.clone()).collect();
        let label = setup.geometry.value.tiling.into();
        Ok(Frame { recipe, label, problem, estimate, stochastic, symmetries, basis, mesh, images, bounds, upstream })
    }

    pub(super) fn basis_of(&self, node: &Node) -> Result<Arc<Basis>> {
        self.bases.get(&node.content, || basis::decode(&node.table()?).map(Arc::new))
    }

    pub(super) fn images_of(&self, frame: &Frame) -> Result<Arc<Vec<Image>>> {
        self.images.get(&frame.images.content, || {
            mesh::decode_images(&frame.images.table()?, frame.problem.dimension()).map(Arc::new)
        })
    }
}

pub(super) fn points_of(mesh: &Node) -> Result<Vec<Point>> {
    mesh::decode_points(&mesh.table()?)
}

impl Frame {
    pub fn points(&self) -> Result<usize> {
        Ok(self.mesh.entry()?.head().meta_number("points")? as usize)
    }

    pub fn kpm_bounds(&self) -> Result<kpm::Bounds> {
        bounds::decode(&self.bounds.entry()?.head())
    }

    /// The basis's true size once it is built, and its estimate before.
    pub fn size(&self) -> Result<Estimate> {
        let Some(head) = self.basis.entry.as_ref().map(|entry| entry.head()) else { return Ok(self.estimate) };
        Ok(Estimate { size: head.meta_number("size")?, elements: head.meta_number("elements")?, ..self.estimate })
    }
}
