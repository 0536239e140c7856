//! This module plans a frame, which is one sector's operator on a basis and a mesh.

use super::Planner;
use super::task::{Frame, Output, Task};
use crate::config::Setup;
use crate::stages::structure_factors::{self, Selection};
use crate::stages::{AUXILIARY, mesh};
use qcpipe_base::digest::{fields, spelled};
use qcpipe_base::{Fields, Result, Table, Unit};
use qcpipe_physics::discretisation::MeshSpec;
use qcpipe_physics::discretisation::basis::approximant::{Starts, VECTORS_PER_SAMPLE};
use qcpipe_physics::discretisation::{Discretisation, Mesh};
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::numerics::Workload;
use qcpipe_physics::system::{Part, SectorOperator};
use qcpipe_store::Recipe;
use std::rc::Rc;

/// Holds what is needed to plan the tasks of one sector at one sweep point.
#[derive(Clone, Copy)]
pub struct SectorPlan<'a> {
    pub setup: &'a Setup,
    pub workload: &'a Workload,
    pub geometry: &'a Rc<Task>,
    pub part: &'a dyn Part,
}

fn tiling_note(setup: &Setup) -> Fields {
    Fields::from([("geometry.tiling".into(), setup.geometry.value.tiling.into())])
}

/// Returns the settings that enter the moments under the user's own names, to explain why a stage runs again.
pub fn notes(setup: &Setup) -> Fields {
    let mut notes = setup.geometry.fields.clone();
    let typed = ["phason", "shift", "modulations", "twist"].map(|key| format!("geometry.{key}"));
    notes.retain(|key, _| typed.contains(key) || key.starts_with("geometry.parameters.") || key.starts_with("sample."));
    for fields in [&tiling_note(setup), &setup.model.fields, &setup.basis.fields, &setup.mesh.fields] {
        notes.extend(fields.clone());
    }
    notes.extend(setup.interacting.iter().flat_map(|own| own.keys.fields.clone()));
    notes.retain(|key, _| !setup.model.value.shifting_keys().contains(&key.as_str()));
    for key in setup.written().iter().flat_map(Numerics::chosen).map(|(key, _)| key) {
        notes.entry(key.into()).and_modify(|value| *value = "left out".into());
    }
    notes
}

/// Creates a task that computes one table, and labels it with the name of the setup's tiling.
pub fn of_tiling(setup: &Setup, recipe: Recipe, compute: impl Fn(&[Output]) -> Result<Table> + 'static) -> Task {
    Task::table(recipe.noting(&tiling_note(setup)), setup.geometry.value.tiling, compute)
}

pub(super) fn named(recipe: Recipe, numerics: &Numerics) -> Recipe {
    if numerics.is_auxiliary { Recipe { stage: format!("{AUXILIARY}{}", recipe.stage), ..recipe } } else { recipe }
}

impl Planner {
    pub(super) fn frame(
        &mut self,
        sector: &SectorPlan<'_>,
        numerics: &Numerics,
        baseline: Option<&Frame>,
    ) -> Result<Frame> {
        let setup = sector.setup;
        let Discretisation { basis, mesh: spec } = &numerics.discretisation;
        let operator = sector.part.operator(numerics)?;
        let names = [spelled(basis), format!("{} {}", setup.mesh_name(spec), operator.symmetries.len())];
        let alike = baseline.filter(|frame| frame.names[0] == names[0]);
        let [functions, with_terms] = match alike {
            Some(frame) => [frame.functions.clone(), frame.basis.clone()],
            None => self.bases(sector, numerics, &operator)?,
        };
        let variance = self.variance(sector, numerics, &operator, &functions)?;
        let classes = match alike.and_then(|frame| frame.classes.clone()) {
            Some(classes) => Some(classes),
            None => self.classes(sector, numerics, &operator, &functions)?,
        };
        let [mesh, images] = match baseline.filter(|frame| frame.names[1] == names[1]) {
            Some(frame) => [frame.mesh.clone(), frame.images.clone()],
            None => self.meshes(sector, numerics, &operator),
        };
        let stochastic = numerics.discretisation.is_stochastic();
        let recipe = Recipe::default().with("operator", &operator.digest);
        let recipe = recipe.with("quadratic", &basis.is_quadratic()).with("stochastic", &stochastic);
        let mut recipe = recipe.noting(&notes(setup)).noting(&fields("basis", basis));
        recipe.notes.extend(numerics.divisions().map(|divisions| ("mesh.divisions".into(), divisions.to_string())));
        let (problem, estimate, geometry, basis) =
            (operator.problem, sector.workload.basis(numerics), sector.geometry.clone(), with_terms);
        Ok(Frame {
            recipe,
            names,
            problem,
            estimate,
            stochastic,
            sampling: numerics.sampling(),
            geometry,
            functions,
            basis,
            variance,
            classes,
            mesh,
            images,
        })
    }

    /// Plans two stages: the mesh points that are computed, and their images under the symmetries.
    fn meshes(&mut self, sector: &SectorPlan<'_>, numerics: &Numerics, operator: &SectorOperator) -> [Rc<Task>; 2] {
        let (SectorOperator { symmetries, layer, .. }, unit) = (operator, operator.problem.momentum_unit());
        // Every sample has the same twists.
        let of_samples = MeshSpec::Samples { vectors: VECTORS_PER_SAMPLE, starts: Starts::Phases };
        let spec = if matches!(numerics.discretisation.mesh, MeshSpec::Samples { .. }) {
            &of_samples
        } else {
            &numerics.discretisation.mesh
        };
        let threshold = spec.zone_threshold(&sector.workload.sizes.structure);
        let zone = threshold.map(|epsilon| self.structure_factors(sector, Selection::Strong { epsilon }));
        let mut plan = |stage, encode: fn(&Mesh, Unit) -> Table| {
            let recipe = named(mesh::recipe(stage, spec, symmetries).with("layer", layer), numerics);
            let (structure, spec, symmetries) =
                (sector.workload.sizes.structure.clone(), spec.clone(), symmetries.clone());
            let task = of_tiling(sector.setup, recipe, move |inputs| {
                let factors = inputs.get(1).map(Output::table).transpose()?;
                let zone = factors.map(|table| structure_factors::zone(structure.dimension(), &table));
                Ok(encode(&spec.build(&structure, &zone.unwrap_or_default(), &symmetries)?, unit))
            });
            self.add(Task { is_quick: true, ..task.after([sector.geometry]).after(&zone) })
        };
        [plan(mesh::NAME, mesh::encode_points), plan(mesh::IMAGES, mesh::encode_images)]
    }
}
