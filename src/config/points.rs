//! Expands a sweep into the sections at each of its points.

use super::moments::Moments;
use super::section::Section;
use super::sweep::Axis;
use super::{Document, Interacting, Setup, Spec, Sweep, edit, interaction, modulations, path, rule, value};
use crate::memory;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::graph::SampleKeys;
use qcpipe_geometry::{Geometry, GeometryKeys};
use qcpipe_physics::accuracy::Accuracy;
use qcpipe_physics::cost;
use qcpipe_physics::discretisation::{BasisSpec, MeshChoice};
use qcpipe_physics::mean_field::{Interaction, Order};
use qcpipe_physics::model::ModelSpec;
use qcpipe_physics::observables::Observable;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use toml::{Table, Value};

const PARAMETERS: &str = "model.parameters";
const MAX_POINTS: usize = 100_000;

/// Reads each section once for each combination of the axes that touch it.
pub struct Reader<'a> {
    document: &'a Document,
    observable: Option<&'a Section<'a>>,
    axes: Vec<Axis>,
    points: usize,
}

type Specs<T> = Vec<Arc<Spec<T>>>;
type Systems =
    (Specs<Geometry>, Specs<ModelSpec>, Specs<BasisSpec>, Specs<MeshChoice>, Specs<Moments>, Specs<Accuracy>);

/// Returns a copy of the setup with one key of its model or its interaction set to `value`.
pub fn varied(setup: &Setup, key: &str, value: f64) -> Result<Setup> {
    if let ("interaction", short) = path::split(key) {
        let mut own = setup.interacting.clone().ok_or_else(|| Error::at(key, "the pipeline has no [interaction]"))?;
        let mut table = own.keys.table.clone();
        edit::assign(&mut table, "interaction", short, value.into(), &[])?;
        own.keys = Spec::new("interaction", value::section("interaction", &table, None)?, table);
        return Ok(Setup { interacting: Some(own), ..setup.clone() });
    }
    let mut table = setup.model.table.clone();
    if !table.contains_key("kind") {
        table.extend(edit::default_section("model", Some(setup.geometry.value.tiling)));
    }
    edit::assign(&mut table, "model", path::split(key).1, value.into(), &[])?;
    let model: ModelSpec = value::section("model", &table, None)?;
    let modulates = |name: &str| modulations::mention(&setup.geometry.table, name);
    if key.strip_prefix("model.parameters.").is_some_and(modulates) {
        return Err(Error::at(key, "it also sets geometry.modulations, and a scan keeps one structure")
            .hint("sweep it, with kind = \"chern\""));
    }
    let model = model
        .checked(&|name| value::mentions(&table, name) || modulates(name))
        .map_err(|error| error.inside("model"))?;
    Ok(Setup { model: Spec::new("model", model.with_file_of(&setup.model.value), table), ..setup.clone() })
}

/// Makes a section at each point from two others, once for each pair of them.
fn combined<A, B, T>(
    first: &Specs<A>,
    second: &Specs<B>,
    make: impl Fn(&Arc<Spec<A>>, &Arc<Spec<B>>) -> Result<Arc<Spec<T>>>,
) -> Result<Specs<T>> {
    let mut known = HashMap::new();
    let at_point = |(a, b)| match known.entry((Arc::as_ptr(a), Arc::as_ptr(b))) {
        Entry::Occupied(known) => Ok(Arc::clone(known.get())),
        Entry::Vacant(place) => Ok(Arc::clone(place.insert(make(a, b)?))),
    };
    first.iter().zip(second).map(at_point).collect()
}

impl<'a> Reader<'a> {
    pub fn new(document: &'a Document, observable: Option<&'a Section<'a>>, axes: Vec<Axis>) -> Result<Self> {
        let points: f64 = axes.iter().map(|axis| axis.values.len() as f64).product();
        if let Some(longest) = axes.iter().max_by_key(|axis| axis.values.len()).filter(|_| points > MAX_POINTS as f64) {
            let message = format!("the sweep has {points} points; the limit is {MAX_POINTS}");
            return Err(Error::at(format!("sweep.{}", longest.key), message));
        }
        Ok(Self { document, observable, axes, points: points as usize })
    }

    /// Returns the index of the value that an axis has at a sweep point. The last axis runs fastest.
    fn position(&self, axis: usize, point: usize) -> usize {
        let stride: usize = self.axes[axis + 1..].iter().map(|later| later.values.len()).product();
        point / stride % self.axes[axis].values.len()
    }

    /// Returns the observable's own table of this name, or else the pipeline's.
    fn find(&self, name: &str) -> Result<Option<Section<'a>>> {
        match self.observable {
            Some(own) if name == "observable" => Ok(Some(own.clone())),
            Some(own) if path::REPLACEABLE.contains(&name) && own.table.contains_key(name) => own.child(name),
            Some(_) | None => self.document.root().child(name),
        }
    }

    /// Returns the pipeline's table if an observable's own inherits its keys, and otherwise an empty table.
    fn inherited(&self, name: &str) -> Result<Table> {
        let shared = self.document.root().child(name)?.filter(|_| name == path::INHERITED);
        Ok(shared.map(|section| section.table.clone()).unwrap_or_default())
    }

    /// Returns a section's table with swept values filled in. `positions` pairs each axis with the index of its value.
    fn swept(&self, section: &Section<'_>, positions: &[(usize, usize)]) -> Result<Table> {
        let (mut table, mut assigned) = (section.table.clone(), Vec::new());
        for &(axis, position) in positions {
            let Axis { key, values, .. } = &self.axes[axis];
            let (short, is_kind) = (path::split(key).1, path::names_a_kind(key));
            let rivals: &[Value] = if is_kind { values } else { &[] };
            let dropped = edit::assign(&mut table, &section.name, short, values[position].clone(), rivals)?;
            let is_overridden = |other: &str| other == short || (!is_kind && dropped.contains(&other));
            if let Some(other) = assigned.iter().copied().find(|&other| is_overridden(other)) {
                return Err(Error::at(key, format!("it overrides `{other}`, which is swept too")));
            }
            assigned.push(short);
        }
        Ok(table)
    }

    /// Refuses a sweep along these axes whose sections alone could not be held.
    fn check_memory(&self, axes: &[usize]) -> Result<()> {
        let sections: f64 = axes.iter().map(|&axis| self.axes[axis].values.len() as f64).product();
        let bytes = sections * cost::MEMORY_PER_SECTION;
        memory::check("sweep", "this sweep", bytes).map_err(|error| error.hint("make it in several parts"))
    }

    /// Reads a section at every point. `check` tests the keys together, given their table; `geometry` picks the
    /// default, and has the columns that formulas may use.
    fn section<K: DeserializeOwned, T: Serialize>(
        &self,
        name: &str,
        geometry: Option<&Geometry>,
        check: impl Fn(K, &Table) -> Result<T>,
    ) -> Result<Specs<T>> {
        let (tiling, columns) =
            (geometry.map(|own| own.tiling), geometry.map(|own| own.structure.variables()).unwrap_or_default());
        let default = edit::default_section(name, tiling);
        let written = self.find(name)?;
        let section = written.clone().unwrap_or(Section { name: name.into(), table: &default });
        let mut merged = self.inherited(name)?;
        merged.extend(section.table.clone());
        let is_implied = edit::implied_kind(name, tiling).is_some() && !merged.contains_key("kind");
        merged.extend(default.clone().into_iter().filter(|_| is_implied));
        let section = Section { table: &merged, ..section };
        let inner = self.observable.map(|own| path::join(&own.name, name));
        let spellings = [Some(name), Some(&section.name), inner.as_deref()];
        let mut touching: Vec<usize> = (0..self.axes.len()).collect();
        touching.retain(|&axis| spellings.contains(&Some(path::split(&self.axes[axis].key).0)));
        // The kind goes last, and drops whatever belongs to the other kinds in its sweep.
        touching.sort_by_key(|&axis| path::names_a_kind(&self.axes[axis].key));
        let sweeps_kind = touching.iter().any(|&axis| path::names_a_kind(&self.axes[axis].key));
        let driving = if name == "geometry" { self.driving_modulations()? } else { None };
        let with_driving = [&touching[..], driving.as_ref().map_or(&[], |own| &own.1)].concat();
        let read = |positions: &[(usize, usize)]| -> Result<_> {
            let (own, of_model) = positions.split_at(positions.partition_point(|(axis, _)| touching.contains(axis)));
            let mut table = self.swept(&section, own)?;
            let evaluate =
                |(model, _): &(Section<'_>, _)| modulations::evaluated(&table, &self.swept(model, of_model)?);
            let evaluated = driving.as_ref().map(evaluate).transpose()?;
            let keys = value::section_with(
                &section.name,
                evaluated.as_ref().unwrap_or(&table),
                Some(&self.document.source),
                &columns,
            )?;
            if (written.is_none() || is_implied) && !sweeps_kind {
                table.remove("kind");
            }
            Ok(Spec::new(name, check(keys, &table).map_err(|error| error.inside(&section.name))?, table))
        };
        // A value that the sweep overrides must still be a valid one.
        for &axis in &touching {
            let key = &self.axes[axis].key;
            if section.table.contains_key(path::split(key).1) && !path::names_a_kind(key) {
                read(
                    &with_driving.iter().filter(|&&other| other != axis).map(|&other| (other, 0)).collect::<Vec<_>>(),
                )?;
            }
        }
        self.check_memory(&with_driving)?;
        let (mut known, mut specs) = (HashMap::new(), Vec::new());
        for point in 0..self.points {
            let positions: Vec<_> = with_driving.iter().map(|&axis| (axis, self.position(axis, point))).collect();
            if !known.contains_key(&positions) {
                known.insert(positions.clone(), read(&positions)?);
            }
            specs.push(Arc::clone(&known[&positions]));
        }
        Ok(specs)
    }

    /// Lists the modulations as they are written, and as they are swept.
    fn modulations(&self) -> Result<Vec<&Value>> {
        let written = self.find("geometry")?.and_then(|own| own.table.get(modulations::KEY));
        let swept = self.axes.iter().filter(|axis| path::split(&axis.key) == ("geometry", modulations::KEY));
        Ok(written.into_iter().chain(swept.flat_map(|axis| &axis.values)).collect())
    }

    /// Returns the model's section and the axes of its parameters, if the modulations depend on those.
    fn driving_modulations(&self) -> Result<Option<(Section<'a>, Vec<usize>)>> {
        let is_driven = self.modulations()?.into_iter().any(modulations::have_variables);
        let axes = (0..self.axes.len()).filter(|&axis| self.axes[axis].key.starts_with(PARAMETERS));
        Ok(self.find("model")?.filter(|_| is_driven).map(|model| (model, axes.collect())))
    }

    /// Returns the full name of a section that has no default, if it is written or swept.
    fn optional(&self, name: &str) -> Result<Option<String>> {
        let is_swept = self.axes.iter().any(|axis| path::last(path::split(&axis.key).0) == name);
        Ok(self.find(name)?.map(|own| own.name).or(is_swept.then(|| name.into())))
    }

    pub fn interactions(&self) -> Result<Option<Specs<Interaction>>> {
        let read =
            |_| self.section("interaction", Some(&self.geometries()?[0].value), |keys: Interaction, _| keys.checked());
        self.optional("interaction")?.map(read).transpose()
    }

    /// Returns the geometries, each cut to its sample if there is one.
    fn geometries(&self) -> Result<Specs<Geometry>> {
        let whole = self.section("geometry", None, |keys: GeometryKeys, _| keys.checked(&self.document.source))?;
        whole.iter().try_for_each(|own| own.value.structure.check_beside(&whole[0].value.structure))?;
        let Some(name) = self.optional("sample")? else { return Ok(whole) };
        let keys = self.section("sample", None, |keys: SampleKeys, _| Ok(keys))?;
        combined(&whole, &keys, |whole, keys| {
            let cut =
                keys.value.clone().checked(whole.value.structure.axes().0).map_err(|error| error.inside(&name))?;
            let geometry = whole.value.with_structure(whole.value.structure.cut(cut.clone())?);
            Ok(whole.joined(geometry, "sample", &cut, &keys.table))
        })
    }

    /// Returns the models, each with the elements of its geometry's file if that has any.
    fn models(&self, geometries: &Specs<Geometry>) -> Result<Specs<ModelSpec>> {
        let modulations = self.modulations()?;
        let modulates = |name: &str| modulations.iter().any(|own| value::holds(own, name));
        let checked =
            |spec: ModelSpec, table: &Table| spec.checked(&|name| value::mentions(table, name) || modulates(name));
        let models = self.section("model", Some(&geometries[0].value), checked)?;
        if geometries.iter().all(|own| own.value.wannier.is_none()) {
            return Ok(models);
        }
        combined(geometries, &models, |geometry, model| match &geometry.value.wannier {
            Some((file, embedding)) => {
                Ok(model
                    .changed("model", model.value.of_file(self.document.source.elements(file)?, embedding.clone())?))
            }
            None => Ok(model.clone()),
        })
    }

    pub fn systems(&self) -> Result<Systems> {
        let geometry = self.geometries()?;
        let (tiling, structure) = (Some(&geometry[0].value), &geometry[0].value.structure);
        let basis =
            |spec: BasisSpec, table: &Table| spec.suited(structure, table.keys().map(String::as_str))?.checked();
        let mut meshes = self.section("mesh", tiling, |choice, _| Ok(choice))?;
        let solids: Vec<usize> =
            (0..self.points).filter(|&point| geometry[point].value.structure.axes().0 == 3).collect();
        if !solids.is_empty() {
            let in_space = |choice: MeshChoice, table: &Table| Ok(choice.in_space(table.contains_key("divisions")));
            let own = self.section("mesh", tiling, in_space)?;
            solids.into_iter().for_each(|point| meshes[point] = own[point].clone());
        }
        Ok((
            geometry.clone(),
            self.models(&geometry)?,
            self.section("basis", tiling, basis)?,
            meshes,
            self.section("moments", tiling, |keys: Moments, _| keys.checked())?,
            self.section("accuracy", tiling, |keys, _| Ok(keys))?,
        ))
    }

    fn observables(&self) -> Result<Specs<Observable>> {
        let mut orders: Vec<Order> = self.interactions()?.iter().flatten().map(|own| own.value.order).collect();
        orders.dedup();
        self.section("observable", None, |mut observable: Observable, table| {
            if !orders.is_empty() {
                observable = observable.interacting(&orders, &|key| table.contains_key(key))?;
            }
            observable.kind().check().map(|()| observable)
        })
    }

    /// Returns what decides the mean field at each point. An observable that reads a Hamiltonian leaves the loop to the
    /// pipeline's own numerics, so that all of them see the same fields.
    fn interacting(&self, is_own_loop: bool) -> Result<Vec<Option<Interacting>>> {
        let Some(keys) = self.interactions()? else { return Ok(vec![None; self.points]) };
        // An axis without a key touches no section, and still counts among the points.
        let mut axes = self.axes.clone();
        let is_foreign = |axis: &&mut Axis| {
            axis.is_own && !is_own_loop && ["basis", "mesh", "accuracy"].contains(&path::split(&axis.key).0)
        };
        axes.iter_mut().filter(is_foreign).for_each(|axis| axis.key.clear());
        let shared = Self::new(self.document, self.observable.filter(|_| is_own_loop), axes)?;
        let (_, _, basis, mesh, _, accuracy) = shared.systems()?;
        let at = |(point, keys): (usize, Arc<Spec<Interaction>>)| {
            let controls = interaction::controls(&basis[point], &mesh[point], accuracy[point].value);
            Some(Interacting { keys, controls, has_implied_sample: false })
        };
        Ok(keys.into_iter().enumerate().map(at).collect())
    }

    pub fn sweep(mut self) -> Result<Sweep> {
        // A key that the observable varies itself, or cannot depend on, would only repeat its rows.
        let firsts = self.axes.iter().map(|axis| Axis {
            values: axis.values[..1].to_vec(),
            key: axis.key.clone(),
            is_own: axis.is_own,
        });
        let first = Self::new(self.document, self.observable, firsts.collect())?.observables()?.remove(0);
        let (scan, has_model) = (first.value.kind().scan(), first.value.kind().needs().reads_model());
        self.axes.retain(|axis| scan.as_ref().is_none_or(|(key, _)| *key != axis.key));
        let has_moments = first.value.kind().needs().any_moments();
        let has_loop = first.value.kind().needs().mean_field.is_some();
        let is_driven = self.driving_modulations()?.is_some();
        self.axes.retain(|axis| match axis.key.split('.').next() {
            Some("geometry" | "sample" | "observables") => true,
            Some("interaction") => has_model,
            Some("basis" | "mesh" | "accuracy") => has_moments || has_loop,
            Some("model") => has_model || (is_driven && axis.key.starts_with(PARAMETERS)),
            _ => has_moments,
        });

        let reader = Self::new(self.document, self.observable, self.axes)?;
        let (geometry, model, basis, mesh, moments, accuracy) = reader.systems()?;
        let observable = reader.observables()?;
        let setup = |i: usize| Setup {
            geometry: geometry[i].clone(),
            model: model[i].clone(),
            interacting: None,
            basis: basis[i].clone(),
            mesh: mesh[i].clone(),
            moments: moments[i].clone(),
            accuracy: accuracy[i].clone(),
            observable: observable[i].clone(),
            pinned: Vec::new(),
            reads_tensor: false,
        };
        let mut keys = Vec::new();
        for (number, axis) in reader.axes.iter().enumerate() {
            let rule = rule::of_key(&axis.key, Some(&first.table))?;
            let column = axis.column(rule).take((0..reader.points).map(|point| reader.position(number, point)));
            keys.push((rule.heading(&axis.key), column));
        }
        let completed = |(point, interacting)| setup(point).completed(interacting);
        let setups = reader.interacting(has_loop)?.into_iter().enumerate().map(completed).collect::<Result<_>>();
        Ok(Sweep { keys, setups: setups.map_err(|error| error.inside(reader.observable.map_or("", |own| &own.name)))? })
    }
}
