//! Joins `[interaction]` to the other sections of a sweep point.

use super::{Setup, Spec};
use qcpipe_base::{Error, Result};
use qcpipe_geometry::StructureSpec;
use qcpipe_geometry::graph::Cut;
use qcpipe_physics::accuracy::Accuracy;
use qcpipe_physics::discretisation::{BasisSpec, MeshChoice, MeshSpec};
use qcpipe_physics::mean_field::{Controls, Goal, Interaction};
use qcpipe_physics::model::dressing::Dressing;
use qcpipe_physics::observables::Charge;
use std::sync::Arc;

/// A model that needs sites gets a periodic sample of about this many, unless the pipeline says otherwise.
const USUAL_SITES: usize = 400;

/// Holds what decides the mean field of a sweep point, beside its structure and its model.
#[derive(Clone)]
pub struct Interacting {
    pub keys: Arc<Spec<Interaction>>,
    pub controls: Controls,
    /// This is true if the pipeline has no `[sample]`, and one stands in for its infinite structure.
    pub has_implied_sample: bool,
}

/// Reads the numerics of the loop from the sections that it follows. Keys of other bases and meshes do not concern it.
pub fn controls(basis: &Spec<BasisSpec>, mesh: &Spec<MeshChoice>, accuracy: Accuracy) -> Controls {
    let depth = if let BasisSpec::Cells(own) = basis.value { Some(own.depth) } else { None };
    let torus = if let MeshSpec::Torus(own) = mesh.value.spec { Some(own) } else { None };
    Controls {
        goal: Goal::Fields,
        depth: depth.filter(|_| basis.table.contains_key("depth")),
        divisions: torus.map(|own| own.divisions).filter(|_| mesh.table.contains_key("divisions")),
        period_factor: torus.and_then(|own| own.period_factor),
        uses_symmetry: mesh.value.symmetry,
        accuracy: Accuracy { check: true, ..accuracy },
    }
}

/// Returns the periodic sample that a setup's mean field needs, if its structure is infinite.
fn implied_sample(setup: &Setup, interaction: &Interaction) -> Option<Cut> {
    let structure = &setup.geometry.value.structure;
    let basis = setup.kind().needs().basis(setup.basis.value, structure, &setup.model.value);
    let given = if let BasisSpec::Approximant(own) = setup.basis.value { Some(own.sites) } else { None };
    let is_needed = matches!(basis, BasisSpec::Approximant(_)) || interaction.needs_sites();
    let sites = given.filter(|_| setup.basis.table.contains_key("sites")).unwrap_or(USUAL_SITES);
    (is_needed && matches!(structure, StructureSpec::Tiling(_))).then_some(Cut::Periodic { sites })
}

impl Setup {
    /// Returns it with an interaction, if the pipeline has one, and with a structure that can hold its model.
    pub(super) fn completed(mut self, interacting: Option<Interacting>) -> Result<Self> {
        let needs = self.kind().needs();
        if !needs.reads_model() {
            return Ok(self);
        }
        if self.model.value.asks_for_sublattices()
            || interacting.as_ref().is_some_and(|own| own.keys.value.asks_for_sublattices(self.kind().scan().is_some()))
        {
            let halves = self.geometry.value.with_structure(self.geometry.value.structure.clone().with_sublattices());
            self.geometry = self.geometry.joined(halves, "geometry.sublattices", &true, &Default::default());
        }
        let Some(mut own) = interacting else {
            let lacking = || {
                Error::at("kind", "it reads a mean field, and the pipeline has no [interaction]")
                    .hint("add one, such as [interaction] with u = -3 and order = \"pairing\"")
            };
            return if needs.mean_field.is_some() { Err(lacking()) } else { Ok(self) };
        };
        if let Some(cut) = implied_sample(&self, &own.keys.value) {
            let sample = self.geometry.value.with_structure(self.geometry.value.structure.cut(cut.clone())?);
            (self.geometry, own.has_implied_sample) =
                (self.geometry.joined(sample, "sample", &cut, &Default::default()), true);
        }
        own.controls.goal = needs.mean_field.unwrap_or(Goal::Fields);
        if needs.reads_hamiltonian() {
            self = self.in_mean_field(Dressing::awaited(own.keys.value.order));
        }
        if needs.charge == Charge::Counted && self.model.value.has_holes() {
            return Err(Error::at(
                "kind",
                "it takes each state for one electron, and with pairing a state is part electron and part hole",
            )
            .hint("`order` gives the electrons and the Fermi level, and `optical` the conductivity"));
        }
        Ok(Self { interacting: Some(own), ..self })
    }

    pub fn in_mean_field(&self, dressing: Dressing) -> Self {
        Self { model: self.model.changed("model", self.model.value.in_mean_field(Some(dressing))), ..self.clone() }
    }
}
