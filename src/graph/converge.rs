//! This module refines one numerical setting at a time, and measures how far that moves a result.

use super::plan::Planner;
use crate::config::{Body, Setup, Study, Sweep};
use qcpipe_base::digest::fields;
use qcpipe_base::{Fields, Result, Table};
use qcpipe_physics::accuracy::Accuracy;
use qcpipe_physics::accuracy::nested::ancestors;
use qcpipe_physics::discretisation::{self, Discretisation, MeshSpec, Sizes, Step};
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::numerics::Route;
use qcpipe_physics::observables::compare::differences;
use qcpipe_physics::observables::layout::{Layout, Matching, Role, View};
use qcpipe_physics::observables::split::SHARE;
use std::collections::{BTreeSet, HashMap};

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Knob {
    Basis,
    Mesh,
    /// This is the size of the zone, as opposed to how finely it is divided.
    Zone,
    Order,
    /// The tolerance is refined only for a scan that chooses its numerics as it goes.
    Tolerance,
}

pub const KNOBS: [Knob; 5] = [Knob::Basis, Knob::Mesh, Knob::Zone, Knob::Order, Knob::Tolerance];
const TIGHTER: f64 = 0.4;

/// Returns the numerics with one setting refined, or `None` if that setting does not apply.
fn refine(
    setup: &Setup,
    sizes: &Sizes,
    now: &Numerics,
    knob: Knob,
    zones: &mut HashMap<String, Option<MeshSpec>>,
) -> Result<Option<Numerics>> {
    let Discretisation { basis, ref mesh } = now.discretisation;
    Ok(match knob {
        _ if now.route == Route::Bands => None,
        Knob::Order if now.route == Route::Levels => None,
        Knob::Basis => now.refine(discretisation::Knob::Basis, Step::Convergence, sizes),
        Knob::Order => Some(now.of_order(Step::half_again(now.request.order))),
        Knob::Tolerance => None,
        // A local result has no error from its mesh.
        Knob::Mesh | Knob::Zone if now.local => None,
        Knob::Mesh => now.refine(discretisation::Knob::Mesh, Step::Convergence, sizes),
        Knob::Zone => {
            let name = format!("{} {}", setup.geometry.id, setup.mesh_name(mesh));
            if !zones.contains_key(&name) {
                zones.insert(name.clone(), mesh.on_larger_zone(&sizes.structure)?);
            }
            zones[&name].clone().map(|mesh| now.on(Discretisation { basis, mesh }))
        }
    })
}

fn settings(numerics: &Numerics) -> Fields {
    let mut settings = fields("mesh", &numerics.discretisation.mesh);
    settings.extend(fields("basis", &numerics.discretisation.basis));
    settings.insert(numerics.request.order_key().into(), numerics.request.order.to_string());
    settings
}

/// Returns the study with one setting refined and a text that names the changes, or `None` if nothing changes.
pub fn refined(planner: &mut Planner, study: &Study, knob: Knob) -> Result<Option<(Study, String)>> {
    let Body::Direct(sweep) = &study.body else { return Ok(None) };
    let (mut setups, mut changes, mut zones) = (Vec::new(), BTreeSet::new(), HashMap::new());
    for setup in &sweep.setups {
        let (mut finer, accuracy) = (setup.clone(), setup.accuracy.value);
        if setup.scans_freely() && knob == Knob::Tolerance {
            let tolerance = TIGHTER * accuracy.tolerance;
            changes.insert(format!("tolerance {} → {tolerance:.1e}", accuracy.tolerance));
            finer.accuracy = setup.accuracy.changed("accuracy", Accuracy { tolerance, ..accuracy });
        }
        for now in planner.numerics(setup)?.iter().filter(|_| !setup.scans_freely()) {
            let Some(next) = refine(setup, &planner.first_system(setup)?.workload.sizes, now, knob, &mut zones)? else {
                continue;
            };
            let pairs = settings(now).into_iter().zip(settings(&next).into_values());
            // A marker has no μ_pq of its own.
            let is_used = !(setup.uses_marker() && now.request.components.is_some());
            for ((key, old), new) in pairs.filter(|((_, old), new)| is_used && old != new) {
                changes.insert(format!("{} {old} → {new}", key.rsplit('.').next().unwrap_or_default()));
            }
            finer = finer.pinning(next);
        }
        setups.push(finer);
    }
    let mut finer = study.clone();
    finer.body = Body::Direct(Sweep { keys: sweep.keys.clone(), setups });
    Ok((!changes.is_empty()).then(|| (finer, changes.into_iter().take(4).collect::<Vec<_>>().join(", "))))
}

#[derive(Debug, Clone, serde::Serialize)]
pub struct Movement {
    /// This is the largest change of any value that both results have.
    pub change: Option<f64>,
    /// Counts the rows, such as gaps or transitions, that only one of the two results has.
    pub unmatched: usize,
    pub quantity: String,
}

impl Movement {
    /// Returns the size by which movements are ranked. It is infinite if there are unmatched rows and no matched ones.
    pub fn weight(&self) -> f64 {
        self.change.unwrap_or(if self.unmatched > 0 { f64::INFINITY } else { 0.0 })
    }
}

pub fn movement(layout: &Layout, before: &Table, after: &Table) -> Movement {
    let values = layout.named(Role::Value);
    let (changes, unmatched) = match layout.matching {
        Matching::ByPlace if layout.view == View::Cells => (within_cells(layout, before, after), 0),
        Matching::ByPlace => (differences(after, before, layout).into_iter().flatten().collect(), 0),
        Matching::InOrder => {
            let pairs = || (0..before.rows()).map(|row| (before.number(values[0], row), after.number(values[0], row)));
            let changes = pairs().filter_map(|(a, b)| Some((a? - b?).abs())).collect();
            (changes, pairs().filter(|(a, b)| a.is_some() != b.is_some()).count())
        }
        Matching::Nearest => {
            let distances = nearest(layout, before, after);
            let unmatched = before.rows() + after.rows() - 2 * distances.len();
            (distances, unmatched)
        }
    };
    Movement { change: changes.into_iter().reduce(f64::max), unmatched, quantity: values.join(", ") }
}

fn grouped(table: &Table, keys: &[&str]) -> HashMap<Vec<String>, Vec<usize>> {
    let named = |rows: Vec<usize>| (keys.iter().map(|key| table.label(key, rows[0])).collect(), rows);
    table.groups(keys, 0..table.rows()).into_iter().map(named).collect()
}

/// Returns each row's distance to the nearest row of `after` in the same place, for as many rows as both have there.
fn nearest(layout: &Layout, before: &Table, after: &Table) -> Vec<f64> {
    let (keys, values) = ([before.meta_lines("sweep"), layout.named(Role::Place)].concat(), layout.named(Role::Value));
    let distance = |a: usize, b: usize| {
        values.iter().filter_map(|v| Some((before.number(v, a)? - after.number(v, b)?).abs())).fold(0.0, f64::max)
    };
    let (partners, mut distances) = (grouped(after, &keys), Vec::new());
    for (place, own) in grouped(before, &keys) {
        let others = partners.get(&place).map_or(&[][..], Vec::as_slice);
        let mut nearest: Vec<f64> =
            own.iter().filter_map(|&a| others.iter().map(|&b| distance(a, b)).reduce(f64::min)).collect();
        nearest.sort_by(f64::total_cmp);
        distances.extend(nearest.into_iter().take(others.len()));
    }
    distances
}

/// Returns how far each cell's value lies from the mean over the finer cells into which it was divided.
fn within_cells(layout: &Layout, before: &Table, after: &Table) -> Vec<f64> {
    let (keys, values) =
        ([&before.meta_lines("sweep"), &layout.named(Role::Place)[1..]].concat(), layout.named(Role::Value));
    let at = |table: &Table, column: &str, row: usize| table.number(column, row).unwrap_or(f64::NAN);
    let (partners, mut changes) = (grouped(after, &keys), Vec::new());
    for (place, own) in grouped(before, &keys) {
        let Some(finer) = partners.get(&place) else { continue };
        let shares = finer.iter().map(|&row| at(after, SHARE, row));
        let within = ancestors(shares, own.iter().map(|&row| at(before, SHARE, row)));
        for column in &values {
            let mut sums = vec![0.0; own.len()];
            for (&row, &cell) in finer.iter().zip(&within) {
                sums[cell] += at(after, SHARE, row) * at(after, column, row);
            }
            let change = |(&row, sum): (&usize, f64)| (sum / at(before, SHARE, row) - at(before, column, row)).abs();
            changes.extend(own.iter().zip(sums).map(change));
        }
    }
    changes
}
