//! The limit ε → 0: the mean over all k is the mean over θ ∈ (2π/m)ℤ^D, with θ·u ≡ 0 for each redundant u.

use super::reduce::orbits;
use super::{MAX_DIVISIONS, Mesh, Point};
use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::between;
use qcpipe_geometry::{Index, MAX_RANK, Scheme, Symmetry, index_dot, offset};
use qcpipe_geometry::{Vector, unit};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::f64::consts::TAU;

/// The limit of ever larger zones, or for moiré layers each sheet's own Brillouin zone. It has no momenta, so it serves bulk results only.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Torus {
    /// Points along each lattice axis. If left out, they are chosen to meet the tolerance.
    #[serde(default)]
    #[schemars(transform = between(1, MAX_DIVISIONS).or_chosen())]
    pub divisions: usize,
    /// How many times as many points lie along a quasicrystal's periodic axis, such as that of a stack. If left out, it is 1, or 4 in three dimensions with `divisions` left out too.
    #[schemars(transform = between(1, 1000))]
    pub period_factor: Option<usize>,
    /// A comparison run moves the whole mesh by the entry of `SHIFTS` with this number.
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    #[schemars(skip)]
    pub copy: Option<usize>,
}

/// A walk winds around a period in as many hops as it has divisions, and around another axis in about their square.
const USUAL_PERIOD_FACTOR: usize = 4;

/// The copies of a mesh are moved by these parts of a step. The error of a mesh is a Fourier series in its shift, and
/// each low harmonic of that differs by much from the unshifted mesh's in at least one of them.
pub const SHIFTS: [[f64; 3]; 3] = [[0.302, 0.866, 0.664], [0.886, 0.679, 0.023], [0.485, 0.292, 0.937]];

/// This is a little less than in theory, since cells let a walk stray from the window.
const WINDOW_EFFECT: f64 = 0.8;

impl Torus {
    /// Returns the period factor for divisions that are left out, given the physical dimension and the rows of P⊥.
    pub fn usual_factor((dimension, internal): (usize, &[Vec<f64>])) -> Option<usize> {
        (dimension == 3 && !periodic_axes(internal).is_empty()).then_some(USUAL_PERIOD_FACTOR)
    }

    pub fn check(&self, scheme: &Scheme) -> Result<()> {
        if self.period_factor.is_some_and(|factor| factor > 1) && periodic_axes(scheme.internal_rows()).is_empty() {
            let error = Error::at("mesh.period_factor", "this tiling has no periodic axis beside quasiperiodic ones");
            return Err(error.hint("leave it out; a periodic axis has a column of zeros in `internal`"));
        }
        Ok(())
    }

    /// Counts the points before reduction by symmetry.
    pub fn count(&self, scheme: &Scheme) -> f64 {
        let periodic = periodic_axes(scheme.internal_rows());
        let is_among = |u: &Index| (0..scheme.rank()).all(|axis| u[axis] == 0 || periodic.contains(&axis));
        let periods = periodic.len() - scheme.layers.redundant().filter(is_among).count();
        (self.divisions as f64).powi(free_axes(scheme) as i32)
            * (self.period_factor.unwrap_or(1) as f64).powi(periods as i32)
    }
}

/// Lists the lattice axes that make no step in internal space. The list is empty for a crystal, where none stands out.
fn periodic_axes(internal: &[Vec<f64>]) -> Vec<usize> {
    let rank = internal.first().map_or(0, Vec::len);
    (0..rank).filter(|&axis| internal.iter().all(|row| row.get(axis).is_some_and(|step| step.abs() < 1e-12))).collect()
}

pub fn free_axes(scheme: &Scheme) -> usize {
    scheme.rank() - scheme.layers.redundant().len()
}

pub fn build(scheme: &Scheme, torus: Torus, symmetries: &[Symmetry]) -> Mesh {
    let factor = torus.period_factor.unwrap_or(1);
    let m = (torus.divisions * factor) as i32;
    let grid = grid(scheme, m, factor);
    let (moved, symmetries) = match torus.copy {
        Some(copy) => (
            SHIFTS[copy]
                .iter()
                .enumerate()
                .map(|(axis, part)| scheme.wave(unit(axis)).physical * part / f64::from(m))
                .sum(),
            &symmetries[..1],
        ),
        None => (Vector::ZERO, symmetries),
    };
    let moved = scheme.torus_point(moved);
    let angles =
        |n: &Index| n.iter().zip(&moved).map(|(&step, moved)| TAU * f64::from(step) / f64::from(m) + moved).collect();
    let point = |n: &Index| Point { k: Vec::new(), theta: angles(n), weight: 1.0 / grid.len() as f64 };
    orbits(scheme.dimension, grid.iter().map(point).collect(), symmetries, |symmetry, place| {
        let along = |axis: &Index| (symmetry.sign() * index_dot(*axis, grid[place])).rem_euclid(m);
        grid.binary_search(&std::array::from_fn(|j| symmetry.lattice.get(j).map_or(0, along))).ok()
    })
}

/// Lists the integer points of the torus in ascending order, in steps of `factor` along all but the periodic axes. A
/// condition is applied at its last axis, so that the whole box is never visited.
fn grid(scheme: &Scheme, m: i32, factor: usize) -> Vec<Index> {
    let (conditions, mut grid) = (echelon_form(scheme.layers.redundant().collect()), vec![[0; MAX_RANK]]);
    for axis in 0..scheme.rank() {
        let condition = conditions.iter().find(|u| last_axis(u) == Some(axis));
        let stride = if periodic_axes(scheme.internal_rows()).contains(&axis) { 1 } else { factor };
        let along = |n: Index| {
            (0..m).step_by(stride).map(move |step| std::array::from_fn(|j| if j == axis { step } else { n[j] }))
        };
        grid =
            grid.into_iter().flat_map(along).filter(|&n| condition.is_none_or(|&u| index_dot(n, u) % m == 0)).collect();
    }
    grid
}

fn last_axis(u: &Index) -> Option<usize> {
    u.iter().rposition(|&entry| entry != 0)
}

/// Finds, by Euclid's algorithm, vectors that span the same lattice and of which no two end on the same axis.
fn echelon_form(mut vectors: Vec<Index>) -> Vec<Index> {
    loop {
        vectors.sort_by_key(|u| last_axis(u).map(|axis| (axis, u[axis].abs())));
        let clash =
            |i: usize| Some((i, last_axis(&vectors[i]).filter(|&axis| last_axis(&vectors[i - 1]) == Some(axis))?));
        let Some((i, axis)) = (1..vectors.len()).find_map(clash) else { return vectors };
        vectors[i] = offset(vectors[i], vectors[i - 1], -vectors[i][axis] / vectors[i - 1][axis]);
    }
}

/// Returns the power of the divisions with which the last exact n of μ_n grows. The μ_n are exact until a walk of n
/// hops can end on a lattice vector that the torus takes for zero. On a crystal the power is one. On a tiling it is
/// larger, since the vector must also fit into the window.
pub fn reach_power(scheme: &Scheme) -> f64 {
    1.0 + WINDOW_EFFECT * scheme.internal_dimension as f64 / scheme.dimension as f64
}
