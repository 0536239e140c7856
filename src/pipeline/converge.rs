//! Refines one numerical choice at a time, and measures how far that moves a result.

use super::plan::Planner;
use super::study::{Body, Setup, Study, Sweep};
use crate::basis::BasisSpec;
use crate::basis::cells::Cells;
use crate::basis::channels::ChannelKeys;
use crate::basis::kp::Kp;
use crate::basis::patch::Patch;
use crate::error::Result;
use crate::geometry::{Tiling, norm, zone};
use crate::mesh::{MeshChoice, MeshSpec, Pbz, Polygon, Torus};
use crate::observables::compare::differences;
use crate::observables::layout::{Layout, Matching, Role};
use crate::stages::settings::Moments;
use crate::table::Table;
use std::collections::{BTreeSet, HashMap};

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Knob {
    Basis,
    Mesh,
    /// The size of the zone, as opposed to how finely it is divided.
    Zone,
    Order,
}

pub const KNOBS: [Knob; 4] = [Knob::Basis, Knob::Mesh, Knob::Zone, Knob::Order];

/// Half as much again.
fn more(value: usize) -> usize {
    value + value.div_ceil(2).max(1)
}

fn finer_basis(basis: BasisSpec) -> Option<BasisSpec> {
    Some(match basis {
        BasisSpec::Cells(Cells { depth }) => BasisSpec::Cells(Cells { depth: depth + (depth / 3).max(2) }),
        BasisSpec::Channels(keys) => BasisSpec::Channels(ChannelKeys {
            l1_radius: keys.l1_radius.map(|radius| radius + 1),
            r_parallel: keys.r_parallel.map(|radius| radius + 1.0),
            r_internal: keys.r_internal.map(|radius| (1.25 * radius).ceil()),
            ..keys
        }),
        BasisSpec::Patch(patch) => BasisSpec::Patch(Patch { sites: 2 * patch.sites, ..patch }),
        BasisSpec::Kp(_) => return None,
    })
}

/// For the bases that stand in for the mesh.
fn more_samples(basis: BasisSpec) -> Option<BasisSpec> {
    match basis {
        BasisSpec::Kp(Kp { rings }) => Some(BasisSpec::Kp(Kp { rings: more(rings) })),
        BasisSpec::Patch(patch) => Some(BasisSpec::Patch(Patch { vectors: 2 * patch.vectors, ..patch })),
        BasisSpec::Cells(_) | BasisSpec::Channels(_) => None,
    }
}

fn finer_mesh(mesh: &MeshSpec) -> Option<MeshSpec> {
    Some(match *mesh {
        MeshSpec::Torus(Torus { divisions }) => {
            MeshSpec::Torus(Torus { divisions: divisions + (divisions / 3).max(1) })
        }
        MeshSpec::Pbz(pbz) => MeshSpec::Pbz(Pbz { divisions: more(pbz.divisions), ..pbz }),
        MeshSpec::Polygon(polygon) => MeshSpec::Polygon(Polygon { divisions: more(polygon.divisions), ..polygon }),
        MeshSpec::Path(_) | MeshSpec::Grid(_) | MeshSpec::Points(_) => return None,
        MeshSpec::Disc { .. } | MeshSpec::Random { .. } => return None,
    })
}

/// The spacing of the points stays as it was.
fn larger_zone(tiling: &Tiling, mesh: &MeshSpec) -> Result<Option<MeshSpec>> {
    Ok(match *mesh {
        MeshSpec::Polygon(Polygon { sides, radius, divisions }) => {
            Some(MeshSpec::Polygon(Polygon { sides, radius: 1.5 * radius, divisions: more(divisions) }))
        }
        MeshSpec::Pbz(Pbz { epsilon, divisions }) => next_zone(tiling, epsilon)?.map(|(epsilon, growth)| {
            MeshSpec::Pbz(Pbz { epsilon, divisions: (divisions as f64 * growth).round() as usize })
        }),
        MeshSpec::Torus(_) | MeshSpec::Path(_) | MeshSpec::Grid(_) | MeshSpec::Points(_) => None,
        MeshSpec::Disc { .. } | MeshSpec::Random { .. } => None,
    })
}

/// The first halving of ε that selects a larger zone, and how much larger that is.
fn next_zone(tiling: &Tiling, epsilon: f64) -> Result<Option<(f64, f64)>> {
    let reach = |epsilon| {
        zone::strong_waves(tiling, epsilon)
            .map(|waves| waves.iter().map(|wave| norm(wave.physical)).fold(f64::MAX, f64::min))
    };
    let own = reach(epsilon)?;
    for smaller in (1..=4).map(|halvings| epsilon / f64::from(1 << halvings)).filter(|&smaller| smaller >= 1e-6) {
        let growth = reach(smaller)? / own;
        if growth > 1.001 {
            return Ok(Some((smaller, growth)));
        }
    }
    Ok(None)
}

/// `None` where the knob does not apply.
fn refine(
    planner: &mut Planner,
    setup: &Setup,
    knob: Knob,
    zones: &mut HashMap<String, Option<MeshSpec>>,
) -> Result<Option<Setup>> {
    let with_basis = |basis| Setup { basis: setup.basis.changed("basis", basis), ..setup.clone() };
    let with_mesh =
        |spec| Setup { mesh: setup.mesh.changed("mesh", MeshChoice { spec, ..setup.mesh.value }), ..setup.clone() };
    let (basis, mesh) = (setup.basis.value, setup.mesh_in_use());
    Ok(match knob {
        Knob::Basis => finer_basis(basis).map(with_basis),
        Knob::Order => {
            let Moments { order, correlation_order, .. } = setup.moments.value;
            let moments =
                Moments { order: more(order), correlation_order: more(correlation_order), ..setup.moments.value };
            Some(Setup { moments: setup.moments.changed("moments", moments), ..setup.clone() })
        }
        // A local result has no error from its mesh.
        Knob::Mesh | Knob::Zone if setup.kind().needs().local => None,
        Knob::Mesh => more_samples(basis).map(with_basis).or_else(|| finer_mesh(&mesh).map(with_mesh)),
        Knob::Zone => {
            let name = format!("{} {mesh:?}", setup.geometry.id);
            if !zones.contains_key(&name) {
                zones.insert(name.clone(), larger_zone(&*planner.tiling(setup)?, &mesh)?);
            }
            zones[&name].clone().map(with_mesh)
        }
    })
}

/// The study with one knob turned, and what that changed; `None` if the knob applies nowhere in it.
pub fn refined(planner: &mut Planner, study: &Study, knob: Knob) -> Result<Option<(Study, String)>> {
    let Body::Direct(sweep) = &study.body else { return Ok(None) };
    let (mut setups, mut changes, mut zones) = (Vec::new(), BTreeSet::new(), HashMap::new());
    for setup in sweep.setups.iter().filter(|setup| !setup.requests().is_empty()) {
        let finer = refine(planner, setup, knob, &mut zones)?.unwrap_or_else(|| setup.clone());
        let settings = |setup: &Setup| {
            let mut fields = crate::store::key::fields("mesh", &setup.mesh_in_use());
            fields.extend(setup.basis.fields.clone());
            fields
                .extend(setup.requests().iter().map(|request| (request.order_key().into(), request.order.to_string())));
            fields
        };
        let pairs =
            settings(setup).into_iter().zip(settings(&finer).into_values()).filter(|((_, old), new)| old != new);
        changes.extend(
            pairs.map(|((key, old), new)| format!("{} {old} → {new}", key.rsplit('.').next().unwrap_or_default())),
        );
        setups.push(finer);
    }
    let mut finer = study.clone();
    finer.body = Body::Direct(Sweep { keys: sweep.keys.clone(), setups });
    Ok((!changes.is_empty()).then(|| (finer, changes.into_iter().take(4).collect::<Vec<_>>().join(", "))))
}

#[derive(Debug, Clone, serde::Serialize)]
pub struct Movement {
    /// The largest change of any value that both results have.
    pub change: Option<f64>,
    /// Gaps or transitions that only one of them has.
    pub unmatched: usize,
    pub quantity: String,
}

impl Movement {
    /// Where nothing is left to compare, every row has appeared or vanished, which outweighs any change.
    pub fn weight(&self) -> f64 {
        self.change.unwrap_or(if self.unmatched > 0 { f64::INFINITY } else { 0.0 })
    }
}

pub fn movement(layout: &Layout, before: &Table, after: &Table) -> Movement {
    let values = layout.named(Role::Value);
    let (changes, unmatched) = match layout.matching {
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

/// How far rows lie from the nearest ones in the same place, for as many as both tables have there.
fn nearest(layout: &Layout, before: &Table, after: &Table) -> Vec<f64> {
    let (keys, values) = ([before.meta_lines("sweep"), layout.named(Role::Place)].concat(), layout.named(Role::Value));
    let grouped = |table: &Table| -> HashMap<Vec<String>, Vec<usize>> {
        table
            .groups(&keys, 0..table.rows())
            .into_iter()
            .map(|rows| (keys.iter().map(|key| table.label(key, rows[0])).collect(), rows))
            .collect()
    };
    let distance = |a: usize, b: usize| {
        values.iter().filter_map(|v| Some((before.number(v, a)? - after.number(v, b)?).abs())).fold(0.0, f64::max)
    };
    let (partners, mut distances) = (grouped(after), Vec::new());
    for (place, own) in grouped(before) {
        let others = partners.get(&place).map_or(&[][..], Vec::as_slice);
        let mut nearest: Vec<f64> =
            own.iter().filter_map(|&a| others.iter().map(|&b| distance(a, b)).reduce(f64::min)).collect();
        nearest.sort_by(f64::total_cmp);
        distances.extend(nearest.into_iter().take(others.len()));
    }
    distances
}
