//! One observable over its sweep: a checked description of the system at every point.

use super::read::geometry::Geometry;
use super::read::numerics::{MeshChoice, Moments};
use super::read::section::Section;
use super::read::sweep::{self, Axis};
use super::read::{self, Document, kinds};
use crate::basis::BasisSpec;
use crate::error::{Error, Result, suggest};
use crate::model::ModelSpec;
use crate::observables::{Observable, compare};
use crate::store::key::{Fields, Hasher, fields};
use crate::table::Table;
use serde::Serialize;
use std::collections::HashMap;
use std::rc::Rc;
use toml::Value;

const MAX_POINTS: usize = 100_000;
const MAX_OBSERVABLES: usize = 1000;
const SECTIONS: [&str; 5] = ["geometry", "model", "basis", "mesh", "moments"];

/// One section at one sweep point.
pub struct Spec<T> {
    pub value: T,
    pub fields: Fields,
    /// The digest of the fields.
    pub id: String,
    raw: toml::Table,
}

impl<T: Serialize> Spec<T> {
    fn new(prefix: &str, value: T, raw: toml::Table) -> Rc<Self> {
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
        let model = read::model::read(&Section::new("model", &raw))?;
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
    replaced: Vec<&'static str>,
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

pub fn read_all(document: &Document) -> Result<Vec<Study>> {
    let root = document.root();
    let axes = sweep::axes(&root)?;
    let observables = root.table("observables")?.filter(|section| !section.table.is_empty());
    let names: Vec<&String> = observables.iter().flat_map(|section| section.table.keys()).collect();
    if names.len() > MAX_OBSERVABLES {
        return Err(Error::at("observables", format!("there are more than the limit of {MAX_OBSERVABLES}")));
    }
    axes.iter().try_for_each(|axis| check_axis(axis, &names))?;
    // The pipeline's own sections are checked even where every observable replaces them.
    let shared: Vec<Axis> = axes.iter().filter(|axis| !axis.key.starts_with("observables.")).cloned().collect();
    Reader::new(document, None, shared)?.systems()?;
    let observables = observables.ok_or_else(|| {
        Error::at("observables", "the pipeline has none").hint("add one, such as [observables.dos] with kind = \"dos\"")
    })?;
    let read = |name: &&String| {
        check_name(name, &names)?;
        study(document, &observables.required(name, observables.table(name)?)?, name, &axes, &names)
    };
    let mut studies: Vec<Study> = names.iter().map(read).collect::<Result<_>>()?;
    studies.iter().try_for_each(|study| check_references(study, &studies).map_err(|error| study.qualify(error)))?;
    studies.sort_by_key(|study| matches!(study.body, Body::Derived(_)));
    Ok(studies)
}

/// A name becomes a file name and a table name in SQL.
fn check_name(name: &str, all: &[&String]) -> Result<()> {
    let error = |message: &str| Err(Error::at(format!("observables.{name}"), message));
    if name.len() > 100
        || !name.starts_with(|c: char| c.is_alphanumeric() || c == '_')
        || !name.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-')
    {
        return error(
            "an observable's name becomes a file name, so it may hold only letters, digits, _ and -, up to 100",
        );
    }
    if all.iter().filter(|other| other.to_lowercase() == name.to_lowercase()).count() > 1 {
        return error(
            "two observables have this name but for its letter case, and would share one file on some systems",
        );
    }
    Ok(())
}

fn check_axis(axis: &Axis, observables: &[&String]) -> Result<()> {
    let error = |message: &str| Error::at(&axis.key, message);
    match axis.key.split('.').collect::<Vec<_>>()[..] {
        [section, _, ..] if SECTIONS.contains(&section) => Ok(()),
        ["observables", _, "kind" | "with" | "sweep" | "of" | "reference" | "against" | "local", ..] => {
            Err(error("this key shapes the result's table, so it cannot be swept")
                .hint("add a second observable instead"))
        }
        ["observables", name, _, ..] if observables.iter().any(|own| *own == name) => Ok(()),
        ["observables", name, _, ..] => Err(error("no observable has this name").hint(suggest(name, observables))),
        _ => Err(error("unknown key in the sweep").hint(format!(
            "write it in full, like \"model.zeeman\"; for its section, {}",
            suggest(axis.key.split('.').next().unwrap_or_default(), &[&SECTIONS[..], &["observables"]].concat())
        ))),
    }
}

fn study(document: &Document, section: &Section<'_>, name: &str, shared: &[Axis], names: &[&String]) -> Result<Study> {
    let (kind, with) = (read::observable::kind(section)?, section.names("with")?);
    let replaced: Vec<&str> = kinds::REPLACEABLE.into_iter().filter(|own| section.get(own).is_some()).collect();
    let own_prefix = format!("{}.", section.name);
    if let "compare" | "error" = kind {
        section.allow(&["kind", "of", "reference", "against", "with"])?;
        if let Some(axis) = shared.iter().find(|axis| axis.key.starts_with(&own_prefix)) {
            return Err(Error::at(&axis.key, format!("a `{kind}` has nothing to sweep")));
        }
        let reference = (kind == "error")
            .then(|| section.required("reference", section.text("reference")?.map(String::from)))
            .transpose()?;
        let of = section.required("of", Some(section.names("of")?).filter(|of| !of.is_empty()))?;
        let against = section.choice("against", &["value", "radius", "basis_size", "points"])?;
        return Ok(Study {
            name: name.into(),
            kind,
            with,
            body: Body::Derived(Derived { of, reference, against }),
            replaced,
        });
    }
    let own = sweep::axes(section)?;
    own.iter().try_for_each(|axis| check_axis(axis, names))?;
    let is_own = |axis: &Axis| axis.key.starts_with(&own_prefix);
    if let Some(axis) = own.iter().find(|axis| axis.key.starts_with("observables.") && !is_own(axis)) {
        return Err(Error::at(&axis.key, "an observable's own sweep cannot vary another observable"));
    }
    let applies = |axis: &&Axis| {
        let section = kinds::split(&axis.key).0;
        (is_own(axis) || (SECTIONS.contains(&section) && !replaced.contains(&section)))
            && own.iter().all(|other| other.key != axis.key)
    };
    let axes = shared.iter().filter(applies).chain(&own).cloned().collect();
    let body = Body::Direct(Reader::new(document, Some(section), axes)?.sweep()?);
    Ok(Study { name: name.into(), kind, with, body, replaced })
}

fn check_references(study: &Study, all: &[Study]) -> Result<()> {
    let find = |key: &str, name: &String| {
        let names: Vec<&str> = all.iter().map(|other| other.name.as_str()).collect();
        all.iter()
            .find(|other| other.name == *name)
            .ok_or_else(|| Error::at(key, format!("there is no observable `{name}`")).hint(suggest(name, &names)))
    };
    study.with.iter().try_for_each(|name| find("with", name).map(drop))?;
    let Body::Derived(derived) = &study.body else { return Ok(()) };
    derived.reference.iter().try_for_each(|name| find("reference", name).map(drop))?;
    let kinds: Vec<&str> = derived.sources().map(|name| Ok(find("of", name)?.kind)).collect::<Result<_>>()?;
    if kinds.iter().any(|kind| *kind != kinds[0] || compare::roles(kind).is_none()) {
        return Err(Error::at("of", format!("these kinds cannot be compared: {}", kinds.join(", ")))
            .hint("all must be of one kind: dos, spectral, trace, correlation, optical, hall, electrons or chemical_potential"));
    }
    Ok(())
}

/// Reads each section once for each combination of the axes that touch it.
struct Reader<'a> {
    document: &'a Document,
    observable: Option<&'a Section<'a>>,
    axes: Vec<Axis>,
    points: usize,
}

type Specs<T> = Vec<Rc<Spec<T>>>;
type Systems = (Specs<Geometry>, Specs<ModelSpec>, Specs<BasisSpec>, Specs<MeshChoice>, Specs<Moments>);

impl<'a> Reader<'a> {
    fn new(document: &'a Document, observable: Option<&'a Section<'a>>, axes: Vec<Axis>) -> Result<Self> {
        let points: f64 = axes.iter().map(|axis| axis.values.len() as f64).product();
        if let Some(longest) = axes.iter().max_by_key(|axis| axis.values.len()).filter(|_| points > MAX_POINTS as f64) {
            return Err(Error::at(
                format!("sweep.{}", longest.key),
                format!("the sweep has {points} points; the limit is {MAX_POINTS}"),
            ));
        }
        Ok(Self { document, observable, axes, points: points as usize })
    }

    /// Which value an axis has at a point; the last axis runs fastest.
    fn position(&self, axis: usize, point: usize) -> usize {
        point / self.axes[axis + 1..].iter().map(|later| later.values.len()).product::<usize>()
            % self.axes[axis].values.len()
    }

    fn section<T: Serialize>(&self, name: &str, read: impl Fn(&Section<'_>) -> Result<T>) -> Result<Specs<T>> {
        let own = self
            .observable
            .filter(|_| kinds::REPLACEABLE.contains(&name))
            .map(|own| own.table(name))
            .transpose()?
            .flatten();
        let section =
            if name == "observable" { self.observable.cloned() } else { own.or(self.document.root().table(name)?) };
        let default: toml::Table = match name {
            "model" => toml::toml!(kind = "sp"),
            "basis" => toml::toml!(kind = "cells"),
            "mesh" => toml::toml!(kind = "torus"),
            _ => toml::Table::new(),
        };
        let section = section.unwrap_or(Section::new(name, &default));
        let inner = self.observable.map(|own| own.path(name));
        let touches = |axis: &usize| {
            [Some(name), Some(&section.name), inner.as_deref()].contains(&Some(kinds::split(&self.axes[*axis].key).0))
        };
        let mut touching: Vec<usize> = (0..self.axes.len()).filter(touches).collect();
        // The kind goes last, and drops whatever belongs to the other kinds in its sweep.
        touching.sort_by_key(|&axis| kinds::names_a_kind(&self.axes[axis].key));
        let mut known: HashMap<Vec<usize>, Rc<Spec<T>>> = HashMap::new();
        let at = |point: usize| {
            let positions: Vec<usize> = touching.iter().map(|&axis| self.position(axis, point)).collect();
            if !known.contains_key(&positions) {
                let mut raw = section.table.clone();
                for (Axis { key, values }, &position) in touching.iter().map(|&axis| &self.axes[axis]).zip(&positions) {
                    let rivals: &[Value] = if kinds::names_a_kind(key) { values } else { &[] };
                    kinds::assign(&mut raw, &section.name, kinds::split(key).1, values[position].clone(), rivals)?;
                }
                known.insert(positions.clone(), Spec::new(name, read(&Section::new(&section.name, &raw))?, raw));
            }
            Ok(known[&positions].clone())
        };
        (0..self.points).map(at).collect()
    }

    fn systems(&self) -> Result<Systems> {
        Ok((
            self.section("geometry", read::geometry::read)?,
            self.section("model", read::model::read)?,
            self.section("basis", read::numerics::basis)?,
            self.section("mesh", read::numerics::mesh)?,
            self.section("moments", read::numerics::moments)?,
        ))
    }

    fn observables(&self) -> Result<Specs<Observable>> {
        self.section("observable", |section| read::observable::read(section, self.document.source.folder()))
    }

    fn sweep(mut self) -> Result<Sweep> {
        // A key that the observable varies itself, or cannot depend on, would only repeat its rows.
        let first = Self {
            axes: self
                .axes
                .iter()
                .map(|axis| Axis { key: axis.key.clone(), values: axis.values[..1].to_vec() })
                .collect(),
            points: 1,
            ..self
        };
        match &first.observables()?[0].value {
            Observable::Transitions(transitions) => self.axes.retain(|axis| axis.key != transitions.parameter),
            Observable::Structure(_) => {
                self.axes.retain(|axis| axis.key.starts_with("geometry.") || axis.key.starts_with("observables."))
            }
            _ => {}
        }
        let reader = Self::new(self.document, self.observable, self.axes)?;
        let ((geometry, model, basis, mesh, moments), observable) = (reader.systems()?, reader.observables()?);
        let setup = |i: usize| Setup {
            geometry: geometry[i].clone(),
            model: model[i].clone(),
            basis: basis[i].clone(),
            mesh: mesh[i].clone(),
            moments: moments[i].clone(),
            observable: observable[i].clone(),
        };
        let column = |(number, axis): (usize, &Axis)| {
            (axis.key.clone(), axis.column().take((0..reader.points).map(|point| reader.position(number, point))))
        };
        let columns = Table { columns: reader.axes.iter().enumerate().map(column).collect(), ..Table::default() };
        Ok(Sweep { columns, setups: (0..reader.points).map(setup).collect() })
    }
}
