//! One observable over its sweep: a checked description of the system at every point.

use crate::basis::BasisSpec;
use crate::error::Error;
use crate::geometry::kinds::Geometry;
use crate::mesh::{MeshChoice, MeshSpec};
use crate::model::ModelSpec;
use crate::observables::compare::Derived;
use crate::observables::layout::{Heading, Layout};
use crate::observables::{Kind, Observable};
use crate::stages::moments::Request;
use crate::stages::settings::Moments;
use crate::store::key::{Fields, Hasher, fields};
use crate::table::{Column, Table};
use serde::Serialize;
use std::sync::Arc;

/// One section at one sweep point.
pub struct Spec<T> {
    pub value: T,
    pub fields: Fields,
    /// The digest of the fields.
    pub id: String,
    /// As it was written, swept and set, without the defaults.
    pub table: toml::Table,
}

impl<T: Serialize> Spec<T> {
    pub fn new(prefix: &str, value: T, table: toml::Table) -> Arc<Self> {
        let fields = fields(prefix, &value);
        Arc::new(Self { id: Hasher::default().fields(&fields).finish(), fields, value, table })
    }

    /// The same section with another value.
    pub fn changed(&self, prefix: &str, value: T) -> Arc<Self> {
        Self::new(prefix, value, self.table.clone())
    }

    /// Each field's dotted name and value, and whether it was given or left out.
    pub fn settings(&self) -> Vec<(&str, &str, bool)> {
        let is_given = |name: &str| name.split('.').nth(1).is_some_and(|key| self.table.contains_key(key));
        self.fields.iter().map(|(name, value)| (name.as_str(), value.as_str(), is_given(name))).collect()
    }
}

#[derive(Clone)]
pub struct Setup {
    pub geometry: Arc<Spec<Geometry>>,
    pub model: Arc<Spec<ModelSpec>>,
    pub basis: Arc<Spec<BasisSpec>>,
    pub mesh: Arc<Spec<MeshChoice>>,
    pub moments: Arc<Spec<Moments>>,
    pub observable: Arc<Spec<Observable>>,
}

impl Setup {
    pub fn kind(&self) -> &dyn Kind {
        self.observable.value.kind()
    }

    /// The k·p model and the patch have their own way to a bulk result.
    pub fn mesh_in_use(&self) -> MeshSpec {
        match self.basis.value {
            _ if self.kind().needs().local => self.mesh.value.spec.clone(),
            BasisSpec::Kp(kp) => MeshSpec::Disc { rings: kp.rings },
            BasisSpec::Patch(patch) => MeshSpec::Random { vectors: patch.vectors },
            BasisSpec::Cells(_) | BasisSpec::Channels(_) => self.mesh.value.spec.clone(),
        }
    }

    pub fn uses_marker(&self) -> bool {
        self.kind().needs().marker && matches!(self.basis.value, BasisSpec::Patch(_))
    }

    /// The moments that the observable needs, μ_n first.
    pub fn requests(&self) -> Vec<Request> {
        let (needs, orders, mut requests) = (self.kind().needs(), self.moments.value, Vec::new());
        if needs.moments {
            requests.push(Request { components: None, order: orders.order });
        }
        if needs.components.is_some() && !self.uses_marker() {
            requests.push(Request { components: needs.components, order: orders.correlation_order });
        }
        requests
    }
}

#[derive(Clone)]
pub struct Sweep {
    /// Each swept key under its dotted name, with its value at every point.
    pub keys: Vec<(Heading, Column)>,
    pub setups: Vec<Setup>,
}

impl Sweep {
    /// Its columns, to stand beside others. Each is named by its key's last part, or by all of it if that is taken.
    pub fn beside(&self, taken: &[&str]) -> (Table, Vec<Heading>) {
        let short = |heading: &Heading| heading.name.rsplit('.').next().unwrap_or_default().to_owned();
        let (mut table, mut headings) = (Table::default(), Vec::new());
        for (heading, column) in &self.keys {
            let mut own = Heading { name: short(heading), ..heading.clone() };
            let alike = self.keys.iter().filter(|(other, _)| short(other) == own.name).count();
            if alike > 1 || taken.contains(&own.name.as_str()) {
                own = Heading {
                    unit: own.unit,
                    ..Heading::new(own.role, &heading.name.replace('.', "_"), &heading.name)
                };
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
    /// Other observables that its picture shows too.
    pub with: Vec<String>,
    pub body: Body,
    pub layout: Layout,
    /// The sections that it carries in place of the pipeline's.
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
        let is_shared = ["geometry", "model", "basis", "mesh", "moments", "observables", "sweep"].contains(&section);
        if is_shared && !self.replaced.contains(&section) {
            return error;
        }
        error.inside(&format!("observables.{}", self.name))
    }
}
