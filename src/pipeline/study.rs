//! One observable over its sweep: a checked description of the system at every point.

use super::read::{self, kinds};
use crate::basis::BasisSpec;
use crate::error::{Error, Result};
use crate::geometry::kinds::Geometry;
use crate::mesh::MeshChoice;
use crate::model::ModelSpec;
use crate::observables::Observable;
use crate::stages::settings::Moments;
use crate::store::key::{Fields, Hasher, fields};
use crate::table::Table;
use serde::Serialize;
use std::rc::Rc;

pub const SECTIONS: [&str; 5] = ["geometry", "model", "basis", "mesh", "moments"];

/// One section at one sweep point.
pub struct Spec<T> {
    pub value: T,
    pub fields: Fields,
    /// The digest of the fields.
    pub id: String,
    raw: toml::Table,
}

impl<T: Serialize> Spec<T> {
    pub fn new(prefix: &str, value: T, raw: toml::Table) -> Rc<Self> {
        let fields = fields(prefix, &value);
        Rc::new(Self { id: Hasher::default().fields(&fields).finish(), fields, value, raw })
    }

    /// The same section with another value.
    pub fn changed(&self, prefix: &str, value: T) -> Rc<Self> {
        Self::new(prefix, value, self.raw.clone())
    }
}

#[derive(Clone)]
pub struct Setup {
    pub geometry: Rc<Spec<Geometry>>,
    pub model: Rc<Spec<ModelSpec>>,
    pub basis: Rc<Spec<BasisSpec>>,
    pub mesh: Rc<Spec<MeshChoice>>,
    pub moments: Rc<Spec<Moments>>,
    pub observable: Rc<Spec<Observable>>,
}

impl Setup {
    /// With one key of the model set.
    pub fn at(&self, key: &str, value: f64) -> Result<Self> {
        let mut raw = self.model.raw.clone();
        kinds::assign(&mut raw, "model", kinds::split(key).1, value.into(), &[])?;
        let model = ModelSpec::checked(read::value::section("model", &raw, "".as_ref())?)?;
        Ok(Self { model: Spec::new("model", model, raw), ..self.clone() })
    }

    /// The systems that the observable is known to need: this one, or the scan of `transitions`.
    pub fn systems(&self) -> Result<Vec<Self>> {
        let Observable::Transitions(transitions) = &self.observable.value else { return Ok(vec![self.clone()]) };
        let at = |&value: &f64| self.at(&transitions.parameter, value);
        let blame = |error: Error| Error {
            message: format!("it cannot be varied: {error}"),
            key: Some("parameter".into()),
            ..error
        };
        transitions.scan.iter().map(at).collect::<Result<_>>().map_err(blame)
    }
}

#[derive(Clone)]
pub struct Sweep {
    /// A column per swept key, and a row per point.
    pub columns: Table,
    pub setups: Vec<Setup>,
}

#[derive(Clone)]
pub struct Derived {
    pub of: Vec<String>,
    /// With it the result is the error of each source; without it, the sources stacked.
    pub reference: Option<String>,
    /// The column along which the errors are drawn.
    pub against: &'static str,
}

impl Derived {
    pub fn sources(&self) -> impl Iterator<Item = &String> {
        self.of.iter().chain(&self.reference)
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
    pub kind: &'static str,
    /// Other observables that its picture shows too.
    pub with: Vec<String>,
    pub body: Body,
    /// The sections that it carries in place of the pipeline's.
    pub replaced: Vec<&'static str>,
}

impl Study {
    /// Completes the key of an error from the physics, which knows no observable's name.
    pub fn qualify(&self, mut error: Error) -> Error {
        let section = error.key.as_deref().map(|key| key.split('.').next().unwrap_or_default());
        if section.is_some_and(|section| {
            section != "observables"
                && section != "sweep"
                && (!SECTIONS.contains(&section) || self.replaced.contains(&section))
        }) {
            error.key = error.key.map(|key| format!("observables.{}.{key}", self.name));
        }
        error
    }

    pub fn setups(&self) -> &[Setup] {
        if let Body::Direct(sweep) = &self.body { &sweep.setups } else { &[] }
    }
}
