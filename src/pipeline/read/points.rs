//! Expands a sweep into the sections at each of its points.

use super::section::Section;
use super::sweep::Axis;
use super::value;
use super::{Document, kinds};
use crate::basis::BasisSpec;
use crate::error::{Error, Result};
use crate::geometry::kinds::{Geometry, GeometryKeys};
use crate::mesh::MeshChoice;
use crate::model::ModelSpec;
use crate::observables::Observable;
use crate::pipeline::read;
use crate::pipeline::study::{Setup, Spec, Sweep};
use crate::stages::settings::Moments;
use crate::table::Table;
use serde::Serialize;
use std::collections::HashMap;
use std::rc::Rc;
use toml::Value;

const MAX_POINTS: usize = 100_000;

/// Reads each section once for each combination of the axes that touch it.
pub struct Reader<'a> {
    document: &'a Document,
    observable: Option<&'a Section<'a>>,
    axes: Vec<Axis>,
    points: usize,
}

type Specs<T> = Vec<Rc<Spec<T>>>;
type Systems = (Specs<Geometry>, Specs<ModelSpec>, Specs<BasisSpec>, Specs<MeshChoice>, Specs<Moments>);

impl<'a> Reader<'a> {
    pub fn new(document: &'a Document, observable: Option<&'a Section<'a>>, axes: Vec<Axis>) -> Result<Self> {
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
        // `unswept` leaves one axis's key as the section has it.
        let spec = |positions: &[usize], unswept: Option<usize>| {
            let (mut raw, mut assigned) = (section.table.clone(), Vec::new());
            for (&axis, &position) in touching.iter().zip(positions).filter(|(axis, _)| Some(**axis) != unswept) {
                let Axis { key, values } = &self.axes[axis];
                let (short, is_kind) = (kinds::split(key).1, kinds::names_a_kind(key));
                let rivals: &[Value] = if is_kind { values } else { &[] };
                let dropped = kinds::assign(&mut raw, &section.name, short, values[position].clone(), rivals)?;
                if let Some(other) =
                    assigned.iter().find(|&&other| other == short || (!is_kind && dropped.contains(&other)))
                {
                    return Err(Error::at(key, format!("it overrides `{other}`, which is swept too")));
                }
                assigned.push(short);
            }
            Ok(Spec::new(name, read(&Section::new(&section.name, &raw))?, raw))
        };
        // A value that the sweep overrides must still be a valid one.
        for &axis in &touching {
            let key = &self.axes[axis].key;
            if section.get(kinds::split(key).1).is_some() && !kinds::names_a_kind(key) {
                spec(&vec![0; touching.len()], Some(axis))?;
            }
        }
        let mut known: HashMap<Vec<usize>, Rc<Spec<T>>> = HashMap::new();
        let at = |point: usize| {
            let positions: Vec<usize> = touching.iter().map(|&axis| self.position(axis, point)).collect();
            if !known.contains_key(&positions) {
                known.insert(positions.clone(), spec(&positions, None)?);
            }
            Ok(known[&positions].clone())
        };
        (0..self.points).map(at).collect()
    }

    pub fn systems(&self) -> Result<Systems> {
        let folder = self.document.source.folder();
        Ok((
            self.section("geometry", |own| {
                GeometryKeys::checked(value::section(&own.name, own.table, folder)?)
                    .map_err(|error: Error| error.inside(&own.name))
            })?,
            self.section("model", |own| {
                ModelSpec::checked(value::section(&own.name, own.table, folder)?)
                    .map_err(|error: Error| error.inside(&own.name))
            })?,
            self.section("basis", |own| {
                BasisSpec::checked(value::section(&own.name, own.table, folder)?)
                    .map_err(|error: Error| error.inside(&own.name))
            })?,
            self.section("mesh", |own| {
                Ok::<MeshChoice, _>(value::section(&own.name, own.table, folder)?)
                    .map_err(|error: Error| error.inside(&own.name))
            })?,
            self.section("moments", |own| {
                Moments::checked(value::section(&own.name, own.table, folder)?)
                    .map_err(|error: Error| error.inside(&own.name))
            })?,
        ))
    }

    fn observables(&self) -> Result<Specs<Observable>> {
        self.section("observable", |section| read::observable::read(section, self.document.source.folder()))
    }

    pub fn sweep(mut self) -> Result<Sweep> {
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
