//! A scheme holds the two projections of a lattice, and its dual 2π Q^{−T} with Q = (P∥; P⊥; layers).
//! The projections and their duals follow Appendix A of Yang et al.

use crate::lattice::enumerate;
use crate::layers::{Layer, Layers, MAX_ROWS};
use crate::{Index, MAX_RANK, Vector};
use crate::{offset, unit};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use qcpipe_base::{Error, Result};
use std::f64::consts::{PI, TAU};

#[derive(Debug, Clone)]
pub struct Scheme {
    pub dimension: usize,
    pub internal_dimension: usize,
    pub layers: Layers,
    /// The unit cell of the lattice has this volume, |det Q|.
    pub volume: f64,
    rows: Vec<Vec<f64>>,
    dual: Vec<Vec<f64>>,
}

/// A wave is a vector of the Fourier module: G·r + G⊥·y + g_ℓ·ℓ is a multiple of 2π at every site.
#[derive(Debug, Clone, Copy)]
pub struct Wave {
    pub index: Index,
    pub physical: Vector,
    pub internal: Vector,
    layer_phases: glam::DVec4,
}

impl Wave {
    /// Returns the phase g_ℓ·ℓ of the wave on the layer ℓ.
    pub fn phase_on(&self, layer: Layer) -> f64 {
        self.layer_phases.dot(layer.as_dvec4())
    }
}

/// Returns the dot product of `n` with the row `axis`, or zero if there is no such row.
fn along<T: Copy + Into<f64>>(rows: &[Vec<f64>], axis: usize, n: &[T]) -> f64 {
    rows.get(axis).map_or(0.0, |row| row.iter().zip(n).map(|(a, &n)| a * n.into()).sum())
}

fn project<T: Copy + Into<f64>>(rows: &[Vec<f64>], n: &[T]) -> Vector {
    Vector::new(along(rows, 0, n), along(rows, 1, n), along(rows, 2, n))
}

impl Scheme {
    pub fn new(parallel: &[Vec<f64>], internal: &[Vec<f64>], layers: &[Vec<i32>]) -> Result<Self> {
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
        let layers = Layers::new(layers, inverse.subcols(rank - layers.len(), layers.len()))?;
        let (dimension, internal_dimension) = (parallel.len(), internal.len());
        Ok(Self { dimension, internal_dimension, layers, volume, rows, dual })
    }

    pub fn rank(&self) -> usize {
        self.rows.len()
    }

    pub fn physical(&self, n: Index) -> Vector {
        project(&self.rows[..self.dimension], &n)
    }

    pub fn internal<T: Copy + Into<f64>>(&self, n: &[T]) -> Vector {
        project(self.internal_rows(), n)
    }

    /// Returns the rows of the projection P∥ onto physical space.
    pub fn physical_rows(&self) -> &[Vec<f64>] {
        &self.rows[..self.dimension]
    }

    /// Returns the rows of the projection P⊥ onto internal space.
    pub fn internal_rows(&self) -> &[Vec<f64>] {
        &self.rows[self.dimension..][..self.internal_dimension]
    }

    /// Maps a momentum k to the point θ = P∥ᵀk of the torus, so that k·z = θ·n.
    pub fn torus_point(&self, k: Vector) -> Vec<f64> {
        (0..self.rank()).map(|j| (0..self.dimension).map(|i| self.rows[i][j] * k[i]).sum()).collect()
    }

    /// Returns a basis of the lattice vectors that stay within one layer.
    pub fn steps_within_layers(&self) -> impl Iterator<Item = Index> {
        let within = |axis| offset(unit(axis), self.layers.vector_on(self.layers.of(unit(axis))), -1);
        (0..self.rank()).map(within).filter(|n| *n != [0; MAX_RANK])
    }

    /// Returns the physical vectors of those steps. For a crystal, they span its lattice.
    pub fn translations(&self) -> Vec<Vector> {
        self.steps_within_layers().map(|n| self.physical(n)).collect()
    }

    pub fn wave(&self, index: Index) -> Wave {
        let (physical, rest) = self.dual.split_at(self.dimension);
        let (internal, layer) = rest.split_at(self.internal_dimension);
        let layer_phases = glam::DVec4::from_array(std::array::from_fn(|row| along(layer, row, &index)));
        Wave { index, physical: project(physical, &index), internal: project(internal, &index), layer_phases }
    }

    /// Returns the real vector that has no physical part, and lies at this place of internal space.
    pub fn lifted(&self, internal: Vector, layer: Layer) -> [f64; MAX_RANK] {
        let along = |wave: Wave| (wave.internal.dot(internal) + wave.phase_on(layer)) / TAU;
        std::array::from_fn(|axis| along(self.wave(unit(axis))))
    }

    /// Visits each lattice vector of one layer with |r| ≤ `radius` and |y − `centre`| ≤ `reach`.
    pub fn each_site(&self, radius: f64, centre: Vector, reach: f64, layer: Layer, visit: &mut dyn FnMut(Index)) {
        self.each_site_around((Vector::ZERO, radius), centre, reach, layer, visit);
    }

    /// Does the same for a physical ball about any point.
    pub fn each_site_around(
        &self,
        (middle, radius): (Vector, f64),
        centre: Vector,
        reach: f64,
        layer: Layer,
        visit: &mut dyn FnMut(Index),
    ) {
        let mut target = (middle / radius).to_array()[..self.dimension].to_vec();
        target.extend(centre.to_array()[..self.internal_dimension].iter().map(|c| c / reach));
        target.extend(layer.to_array().map(|entry| f64::from(entry) / 0.25));
        enumerate(&self.scaled(&self.rows, [radius, reach, 0.25]), &target, 2.0, &mut |n| {
            if self.physical(n).distance(middle) <= radius && (self.internal(&n) - centre).length() <= reach {
                visit(n);
            }
        });
    }

    /// Returns every wave with |G| ≤ `radius` and |G⊥| ≤ `reach`, once each, in the order of their indices.
    pub fn waves(&self, radius: f64, reach: f64) -> Vec<Wave> {
        self.indices(radius, reach).into_iter().map(|index| self.wave(index)).collect()
    }

    /// Returns the indices of the waves that `waves` returns.
    pub fn indices(&self, radius: f64, reach: f64) -> Vec<Index> {
        let (radius, reach) = (radius * (1.0 + 1e-12), reach * (1.0 + 1e-12));
        let mut indices = Vec::new();
        let bound = 2.0 + self.layers.rows.len() as f64;
        enumerate(&self.scaled(&self.dual, [radius, reach, PI]), &[0.0; MAX_RANK], bound, &mut |index| {
            let wave = self.wave(index);
            if wave.physical.length() <= radius && wave.internal.length() <= reach {
                indices.push(self.layers.reduced(index));
            }
        });
        indices.sort_unstable();
        indices.dedup();
        indices
    }

    /// Estimates from the volume how many waves `waves` would return.
    pub fn wave_count(&self, radius: f64, reach: f64) -> f64 {
        let rank = (self.dimension + self.internal_dimension) as i32;
        ball(self.dimension, radius) * ball(self.internal_dimension, reach) * self.volume / TAU.powi(rank)
    }

    fn scaled(&self, rows: &[Vec<f64>], lengths: [f64; 3]) -> Vec<Vec<f64>> {
        let space = |i| usize::from(i >= self.dimension) + usize::from(i >= self.dimension + self.internal_dimension);
        rows.iter().enumerate().map(|(i, row)| row.iter().map(|x| x / lengths[space(i)]).collect()).collect()
    }
}

/// Returns the volume of a ball in up to three dimensions.
pub fn ball(dimension: usize, radius: f64) -> f64 {
    [1.0, 2.0 * radius, PI * radius * radius, 4.0 / 3.0 * PI * radius.powi(3)][dimension]
}

pub fn ball_radius(dimension: usize, volume: f64) -> f64 {
    (volume / ball(dimension, 1.0)).powf(1.0 / dimension as f64)
}

fn square_rows(parallel: &[Vec<f64>], internal: &[Vec<f64>], layers: &[Vec<i32>]) -> Result<Vec<Vec<f64>>> {
    if !(1..=3).contains(&parallel.len()) {
        return Err(Error::at("geometry.parallel", "it needs one row per physical dimension, which is 1, 2 or 3"));
    }
    if internal.len() > 3 {
        return Err(Error::at("geometry.internal", "it needs one row per internal dimension, which is at most 3")
            .hint("give a discrete direction, such as Penrose's fifth, as `layers`"));
    }
    if layers.len() > MAX_ROWS {
        return Err(Error::at("geometry.layers", format!("it has more than the limit of {MAX_ROWS} rows")));
    }
    let layers: Vec<Vec<f64>> = layers.iter().map(|row| row.iter().map(|&x| x.into()).collect()).collect();
    let rank = parallel.len() + internal.len() + layers.len();
    if rank > MAX_RANK {
        let message = format!("with `internal` and `layers` there are {rank} rows; the limit is {MAX_RANK}");
        return Err(Error::at("geometry.parallel", message));
    }
    for (key, rows) in [("parallel", parallel), ("internal", internal), ("layers", &layers)] {
        if let Some(row) = rows.iter().find(|row| row.len() != rank) {
            let message = format!("a row has {} entries, but there are {rank} rows in all", row.len());
            return Err(Error::at(format!("geometry.{key}"), message)
                .hint("the rows of `parallel`, `internal` and `layers` together must form a square matrix"));
        }
    }
    Ok([parallel, internal, &layers].concat())
}
