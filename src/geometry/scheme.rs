//! The two projections of a lattice, and its dual 2π Q^{−T} with Q = (P∥; P⊥; layers).

use super::lattice::enumerate;
use super::{Index, MAX_RANK, Vector, index_dot, negate, offset};
use crate::dense::padded;
use crate::error::{Error, Result};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use std::f64::consts::{PI, TAU};

#[derive(Debug, Clone)]
pub struct Scheme {
    pub dimension: usize,
    pub internal_dimension: usize,
    /// The layer of n is `layers`·n.
    pub layers: Option<Index>,
    /// The shortest lattice vector that both projections send to zero: (1, 1, 1, 1, 1) for Penrose.
    pub redundant: Option<Index>,
    /// |det Q|.
    pub volume: f64,
    rows: Vec<Vec<f64>>,
    dual: Vec<Vec<f64>>,
}

/// A vector of the Fourier module: G·r + G⊥·y + g_ℓ ℓ is a multiple of 2π at every site.
#[derive(Debug, Clone, Copy)]
pub struct Wave {
    pub index: Index,
    pub physical: Vector,
    pub internal: Vector,
    pub layer_phase: f64,
}

fn project<T: Copy + Into<f64>>(rows: &[Vec<f64>], n: &[T]) -> Vector {
    let along = |axis: usize| rows.get(axis).map_or(0.0, |row| row.iter().zip(n).map(|(a, &n)| a * n.into()).sum());
    Vector::new(along(0), along(1), along(2))
}

impl Scheme {
    pub fn new(parallel: &[Vec<f64>], internal: &[Vec<f64>], layers: Option<&[i32]>) -> Result<Self> {
        let rows = square_rows(parallel, internal, layers)?;
        let rank = rows.len();
        let matrix = Mat::from_fn(rank, rank, |i, j| rows[i][j]);
        let volume = matrix.determinant().abs();
        let lengths: f64 = rows.iter().map(|row| row.iter().map(|x| x * x).sum::<f64>().sqrt()).product();
        if volume.is_nan() || volume <= 1e-6 * lengths {
            return Err(Error::at("geometry.parallel", "the projection is singular: its rows are linearly dependent")
                .hint("the rows of `parallel`, `internal` and `layers` together must form an invertible matrix"));
        }
        let inverse = matrix.partial_piv_lu().inverse();
        let dual = (0..rank).map(|i| (0..rank).map(|j| TAU * inverse[(j, i)]).collect()).collect();
        let redundant = layers.and_then(|_| {
            let multiple =
                |period: i32| (0..rank).map(|j| f64::from(period) * inverse[(j, rank - 1)]).collect::<Vec<_>>();
            let whole = (1..=64).map(multiple).find(|u| u.iter().all(|x| (x - x.round()).abs() < 1e-9))?;
            Some(padded(&whole.iter().map(|x| x.round() as i32).collect::<Vec<_>>()))
        });
        let (dimension, internal_dimension) = (parallel.len(), internal.len());
        Ok(Self { dimension, internal_dimension, layers: layers.map(padded), redundant, volume, rows, dual })
    }

    pub fn rank(&self) -> usize {
        self.rows.len()
    }

    pub fn physical(&self, n: Index) -> Vector {
        project(&self.rows[..self.dimension], &n)
    }

    pub fn internal<T: Copy + Into<f64>>(&self, n: &[T]) -> Vector {
        project(&self.rows[self.dimension..][..self.internal_dimension], n)
    }

    /// θ = P∥ᵀk, so that k·z = θ·n.
    pub fn torus_point(&self, k: Vector) -> Vec<f64> {
        (0..self.rank()).map(|j| (0..self.dimension).map(|i| self.rows[i][j] * k[i]).sum()).collect()
    }

    pub fn layer(&self, n: Index) -> i32 {
        self.layers.map_or(0, |layers| index_dot(layers, n))
    }

    /// Layers that differ by this hold the same points.
    pub fn period(&self) -> Option<i32> {
        self.redundant.map(|u| self.layer(u))
    }

    pub fn same_layer(&self, a: i32, b: i32) -> bool {
        self.period().map_or(a == b, |period| (a - b) % period == 0)
    }

    /// The shortest of the lattice vectors that stand for the same displacement.
    pub fn shortest(&self, n: Index) -> Index {
        let Some(u) = self.redundant else { return n };
        offset(n, u, -(f64::from(index_dot(n, u)) / f64::from(index_dot(u, u))).round() as i32)
    }

    /// Whether two lattice vectors are the same displacement.
    pub fn same_step(&self, a: Index, b: Index) -> bool {
        self.shortest(offset(a, b, -1)) == [0; MAX_RANK]
    }

    pub fn wave(&self, index: Index) -> Wave {
        let (physical, rest) = self.dual.split_at(self.dimension);
        let (internal, layer) = rest.split_at(self.internal_dimension);
        let layer_phase = project(layer, &index)[0];
        Wave { index, physical: project(physical, &index), internal: project(internal, &index), layer_phase }
    }

    /// One index for all that give the same wave. The map is linear, so it commutes with differences.
    pub fn reduced(&self, index: Index) -> Index {
        let Some(layers) = self.layers else { return index };
        let axis = layers.iter().rposition(|x| x.abs() == 1).unwrap_or_default();
        offset(index, if layers[axis] > 0 { layers } else { negate(layers) }, -index[axis])
    }

    /// Visits each lattice vector of one layer with |r| ≤ `radius` and |y − `centre`| ≤ `reach`.
    pub fn each_site(&self, radius: f64, centre: Vector, reach: f64, layer: i32, visit: &mut dyn FnMut(Index)) {
        let mut target = vec![0.0; self.dimension];
        target.extend(centre.to_array()[..self.internal_dimension].iter().map(|c| c / reach));
        target.push(f64::from(layer) / 0.25);
        enumerate(&self.scaled(&self.rows, [radius, reach, 0.25]), &target, 2.0, &mut |n| {
            if self.physical(n).length() <= radius && (self.internal(&n) - centre).length() <= reach {
                visit(n);
            }
        });
    }

    /// Every wave with |G| ≤ `radius` and |G⊥| ≤ `reach`, once each, in the order of their indices.
    pub fn waves(&self, radius: f64, reach: f64) -> Vec<Wave> {
        let (radius, reach) = (radius * (1.0 + 1e-12), reach * (1.0 + 1e-12));
        let mut indices = Vec::new();
        let bound = 2.0 + f64::from(self.layers.is_some());
        enumerate(&self.scaled(&self.dual, [radius, reach, PI]), &[0.0; MAX_RANK], bound, &mut |index| {
            let wave = self.wave(index);
            if wave.physical.length() <= radius && wave.internal.length() <= reach {
                indices.push(self.reduced(index));
            }
        });
        indices.sort_unstable();
        indices.dedup();
        indices.into_iter().map(|index| self.wave(index)).collect()
    }

    /// About how many waves `waves` would return, from the volume.
    pub fn wave_count(&self, radius: f64, reach: f64) -> f64 {
        let rank = (self.dimension + self.internal_dimension) as i32;
        ball(self.dimension, radius) * ball(self.internal_dimension, reach) * self.volume / TAU.powi(rank)
    }

    fn scaled(&self, rows: &[Vec<f64>], lengths: [f64; 3]) -> Vec<Vec<f64>> {
        let space = |i| usize::from(i >= self.dimension) + usize::from(i >= self.dimension + self.internal_dimension);
        rows.iter().enumerate().map(|(i, row)| row.iter().map(|x| x / lengths[space(i)]).collect()).collect()
    }
}

/// The volume of a ball in up to two dimensions.
pub fn ball(dimension: usize, radius: f64) -> f64 {
    [1.0, 2.0 * radius, PI * radius * radius][dimension]
}

/// The radius of the ball that has this volume.
pub fn ball_radius(dimension: usize, volume: f64) -> f64 {
    (volume / ball(dimension, 1.0)).powf(1.0 / dimension as f64)
}

fn square_rows(parallel: &[Vec<f64>], internal: &[Vec<f64>], layers: Option<&[i32]>) -> Result<Vec<Vec<f64>>> {
    if !(1..=2).contains(&parallel.len()) {
        return Err(Error::at("geometry.parallel", "it needs one row per physical dimension, which is 1 or 2"));
    }
    if internal.len() > 2 {
        return Err(Error::at("geometry.internal", "it needs one row per internal dimension, which is at most 2")
            .hint("give a discrete direction, such as Penrose's fifth, as `layers`"));
    }
    if layers.is_some_and(|layers| !layers.iter().any(|x| x.abs() == 1)) {
        return Err(Error::at("geometry.layers", "one of its entries must be 1 or -1"));
    }
    let layers: Vec<Vec<f64>> = layers.iter().map(|row| row.iter().map(|&x| x.into()).collect()).collect();
    let rank = parallel.len() + internal.len() + layers.len();
    for (key, rows) in [("parallel", parallel), ("internal", internal), ("layers", &layers)] {
        if let Some(row) = rows.iter().find(|row| row.len() != rank) {
            let message = format!("a row has {} entries, but there are {rank} rows in all", row.len());
            return Err(Error::at(format!("geometry.{key}"), message)
                .hint("the rows of `parallel`, `internal` and `layers` together must form a square matrix"));
        }
    }
    Ok([parallel, internal, &layers].concat())
}
