//! This module defines a study: one observable over its sweep, with a checked description of the system at each point.

use super::Interacting;
use super::moments::Moments;
use super::path::{SECTIONS, last};
use qcpipe_base::digest::{fields, spelled};
use qcpipe_base::{Column, Error, Fields, Hasher, Result, Table, Unit};
use qcpipe_geometry::Geometry;
use qcpipe_physics::accuracy::{Accuracy, Moment};
use qcpipe_physics::discretisation::{BasisSpec, Discretisation, MeshChoice, MeshSpec};
use qcpipe_physics::model::ModelSpec;
use qcpipe_physics::numerics::Workload;
use qcpipe_physics::numerics::{Chosen, Numerics, routes};
use qcpipe_physics::observables::layout::{Heading, Layout};
use qcpipe_physics::observables::{Derived, Given, Kind, Needs, Observable, uncertainty};
use qcpipe_physics::solver::Components;
use serde::Serialize;
use std::sync::Arc;

/// A spec holds one section of a pipeline at one sweep point.
pub struct Spec<T> {
    pub value: T,
    pub fields: Fields,
    /// The id is the digest of the fields.
    pub id: String,
    /// Holds the section as it was written, swept and set, without the defaults.
    pub table: toml::Table,
}

impl<T: Serialize> Spec<T> {
    pub fn new(prefix: &str, value: T, table: toml::Table) -> Arc<Self> {
        let fields = fields(prefix, &value);
        Arc::new(Self { id: Hasher::default().fields(&fields).finish(), fields, value, table })
    }

    /// Returns a copy of the section with another value.
    pub fn changed(&self, prefix: &str, value: T) -> Arc<Self> {
        Self::new(prefix, value, self.table.clone())
    }

    /// Returns a copy with another value, which also stands for a further section.
    pub fn joined(&self, value: T, prefix: &str, further: &impl Serialize, written: &toml::Table) -> Arc<Self> {
        let (mut own, mut table) = (self.fields.clone(), self.table.clone());
        own.extend(fields(prefix, further));
        table.extend(written.clone());
        Arc::new(Self { id: Hasher::default().fields(&own).finish(), fields: own, value, table })
    }

    fn has(&self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    /// Returns each field's dotted name and value, and whether the user gave it.
    pub fn settings(&self) -> Vec<(&str, &str, bool)> {
        let is_given = |name: &str| name.split('.').nth(1).is_some_and(|key| self.table.contains_key(key));
        self.fields.iter().map(|(name, value)| (name.as_str(), value.as_str(), is_given(name))).collect()
    }
}

#[derive(Clone)]
pub struct Setup {
    pub geometry: Arc<Spec<Geometry>>,
    pub model: Arc<Spec<ModelSpec>>,
    /// This is set if the pipeline has an interaction, and the observable reads the model.
    pub interacting: Option<Interacting>,
    pub basis: Arc<Spec<BasisSpec>>,
    pub mesh: Arc<Spec<MeshChoice>>,
    pub moments: Arc<Spec<Moments>>,
    pub accuracy: Arc<Spec<Accuracy>>,
    pub observable: Arc<Spec<Observable>>,
    /// These numerics have been chosen or refined, and take the place of those in the sections.
    pub pinned: Vec<Numerics>,
    /// This is true if it reads the whole tensor μ_pq that another observable stores, in place of components of its own.
    pub reads_tensor: bool,
}

impl Setup {
    pub fn kind(&self) -> &dyn Kind {
        self.observable.value.kind()
    }

    pub fn discretisation(&self) -> Discretisation {
        let (needs, mut basis) = (self.kind().needs(), self.basis.value);
        if self.geometry.value.structure.is_finite() {
            return needs.on_sites(basis);
        }
        if self.basis.table.is_empty() {
            basis = needs.basis(basis, &self.geometry.value.structure, &self.model.value);
        }
        needs.discretisation(basis, &self.mesh.value.spec)
    }

    pub fn uses_marker(&self) -> bool {
        self.kind().needs().marker && self.basis.value.has_positions() && !self.geometry.value.structure.is_finite()
    }

    /// Returns the numerics as the sections give them, for μ_n and then μ_pq as far as the observable needs those.
    pub fn written(&self) -> Vec<Numerics> {
        let moments = self.moments.value;
        let orders = [("order", moments.order), ("correlation_order", moments.correlation_order)];
        let discretisation = self.discretisation();
        let (has_depth, has_divisions) = match discretisation.sampling() {
            Some(own) if own.is_finite => (true, own.vectors > 0),
            Some(_) => (self.basis.has("sites"), self.basis.has("vectors")),
            None => {
                (self.basis.value.depth().is_some_and(|(key, _)| self.basis.has(last(key))), self.mesh.has("divisions"))
            }
        };
        let given = Given {
            leaves_route_out: self.basis.table.is_empty() && self.mesh.table.is_empty() && self.kind().scan().is_none(),
            has_depth,
            has_divisions,
            has_bounds: moments.bounds.is_some(),
            orders: orders.map(|(key, order)| self.moments.has(key).then_some(order)),
            precision: moments.precision,
        };
        self.needs().numerics(&self.geometry.value.structure, &self.model.value, discretisation, &given)
    }

    /// Returns its kind's needs, with the whole tensor in place of their components if it reads that.
    pub fn needs(&self) -> Needs {
        let own = self.kind().needs();
        Needs { components: own.components.map(|own| if self.reads_tensor { Components::Tensor } else { own }), ..own }
    }

    /// Returns the numerics in use. Whatever is neither written nor pinned is on its lowest level.
    pub fn numerics(&self, workload: &Workload) -> Vec<Numerics> {
        let in_use = |written: Numerics| {
            let pinned = self.pinned.iter().find(|pinned| pinned.moment() == written.moment());
            // A scan that chooses as it goes has no one set of moments to show.
            let is_auxiliary = self.scans_freely();
            let first = || routes::first(&workload.serving(written.clone()), workload, self.accuracy.value.budget);
            let mut numerics = pinned.cloned().unwrap_or_else(|| Numerics { is_auxiliary, ..first() });
            // The choice may have fallen on a route that lacks the symmetries of a stand-in.
            numerics.request.components = written.request.components;
            workload.serving(numerics)
        };
        self.written().into_iter().map(in_use).collect()
    }

    pub fn pinning(&self, numerics: Numerics) -> Self {
        let mut setup = self.clone();
        setup.pinned.retain(|pinned| pinned.moment() != numerics.moment());
        setup.pinned.push(numerics);
        setup
    }

    pub fn choosing(&self, moment: Moment, chosen: &Chosen) -> Self {
        self.left_open(moment).map_or_else(|| self.clone(), |written| self.pinning(written.with(chosen)))
    }

    /// Returns the written numerics of one kind of moments, or `None` if they leave nothing to be chosen.
    pub fn left_open(&self, moment: Moment) -> Option<Numerics> {
        self.written().into_iter().find(|numerics| numerics.moment() == moment && numerics.open.any())
    }

    /// Returns a text that identifies a mesh. A list of momenta, which is long and never refined, goes by its id.
    pub fn mesh_name(&self, mesh: &MeshSpec) -> String {
        if matches!(mesh, MeshSpec::Points(_)) { self.mesh.id.clone() } else { spelled(mesh) }
    }

    /// Returns a name that is equal for all setups of one model whose moments with these numerics are the same.
    pub fn name_of(&self, numerics: &Numerics) -> String {
        let Numerics { discretisation: Discretisation { basis, mesh }, request, route, local, open, is_auxiliary } =
            numerics;
        let (moments, symmetry) = (self.moments.value, self.mesh.value.symmetry);
        let rest = (route, local, open, is_auxiliary, moments.choice(), moments.shard_points, symmetry);
        spelled(&(basis, self.mesh_name(mesh), request, rest))
    }

    /// Says whether the setup is a scan in which each value chooses its own numerics.
    pub fn scans_freely(&self) -> bool {
        let leaves_out = |numerics: &Numerics| numerics.open.any();
        self.written().iter().any(leaves_out) && self.kind().scan().is_some()
    }

    /// Returns a copy that estimates its uncertainty, whether or not the user wants to see one.
    pub fn checked(&self) -> Self {
        let accuracy = Accuracy { check: true, ..self.accuracy.value };
        let accuracy =
            if self.accuracy.value.check { self.accuracy.clone() } else { self.accuracy.changed("accuracy", accuracy) };
        Self { accuracy, ..self.clone() }
    }
}

#[derive(Clone)]
pub struct Sweep {
    /// Holds each swept key under its dotted name, with its value at every point.
    pub keys: Vec<(Heading, Column)>,
    pub setups: Vec<Setup>,
}

impl Sweep {
    /// Returns a kind's layout, with the axes and the units that the tilings of this sweep give it.
    pub fn layout(&self, kind: &dyn Kind) -> Result<Layout> {
        let axes = self.setups.iter().map(|setup| setup.geometry.value.structure.axes());
        let dimensions: Vec<_> = axes.map(|(physical, internal)| [physical, internal.len()]).collect();
        let units = self.setups[0].model.value.units.clone();
        if self.setups.iter().any(|setup| setup.model.value.units != units) {
            return Err(Error::at("model.units", "one table has one unit for each column, so it cannot be swept"));
        }
        let mut layout = Layout { units, ..uncertainty::layout(kind).in_dimensions(&dimensions)? };
        let differs = |pair: &&[Setup]| pair[0].observable.id != pair[1].observable.id;
        self.setups
            .windows(2)
            .filter(differs)
            .for_each(|pair| layout.share_titles(&uncertainty::layout(pair[1].kind())));
        Ok(layout)
    }

    /// Converts a unit that is declared in tile edges to that of its structures.
    pub fn unit(&self, unit: Unit) -> Unit {
        self.setups[0].geometry.value.unit(unit)
    }

    /// Returns the sweep's columns and headings. Each is named by its key's last part, or the whole key on a clash.
    pub fn beside(&self, taken: &[&str]) -> (Table, Vec<Heading>) {
        let short = |heading: &Heading| last(&heading.name).to_owned();
        let (mut table, mut headings) = (Table::default(), Vec::new());
        for (heading, column) in &self.keys {
            let mut own = Heading { name: short(heading), ..heading.clone() };
            let alike = self.keys.iter().filter(|(other, _)| short(other) == own.name).count();
            if alike > 1 || taken.contains(&own.name.as_str()) {
                let whole = Heading::new(own.role, &heading.name.replace('.', "_"), &heading.name);
                own = Heading { unit: own.unit, ..whole };
            } else if own.title == heading.name {
                own.title.clone_from(&own.name);
            }
            table = table.with(&own.name, column.clone());
            headings.push(own);
        }
        (table, headings)
    }
}

#[derive(Clone)]
pub enum Body {
    Direct(Sweep),
    Derived(Derived),
}

#[derive(Clone)]
pub struct Study {
    pub name: String,
    /// Names the other observables that the study's picture also shows.
    pub with: Vec<String>,
    pub body: Body,
    pub layout: Layout,
    /// Names the sections that the observable has of its own, in place of the pipeline's.
    pub replaced: Vec<&'static str>,
}

impl Study {
    pub fn kind(&self) -> &'static str {
        match &self.body {
            Body::Direct(sweep) => (&sweep.setups[0].observable.value).into(),
            Body::Derived(derived) => derived.into(),
        }
    }

    pub fn setups(&self) -> &[Setup] {
        match &self.body {
            Body::Direct(sweep) => &sweep.setups,
            Body::Derived(_) => &[],
        }
    }

    /// Completes the key of an error from the physics, which knows no observable's name.
    pub fn qualify(&self, error: Error) -> Error {
        let section = error.key.as_deref().and_then(|key| key.split('.').next()).unwrap_or_default();
        let is_shared = SECTIONS.contains(&section) || ["observables", "sweep"].contains(&section);
        if is_shared && !self.replaced.contains(&section) {
            return error;
        }
        error.inside(&format!("observables.{}", self.name))
    }
}
