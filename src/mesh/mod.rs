//! Sets of momenta with weights, and their reduction by symmetry.

mod disc;
mod grid;
mod path;
mod polygon;
mod reduce;
mod torus;

#[cfg(test)]
mod tests;

use crate::error::{Error, Result};
use crate::geometry::{Symmetry, Tiling, Vector, norm};
use ndarray::Array2;
use serde::Serialize;

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum MeshSpec {
    Pbz {
        epsilon: f64,
        divisions: usize,
    },
    Torus {
        divisions: usize,
    },
    Polygon {
        sides: usize,
        radius: f64,
        divisions: usize,
    },
    Path {
        epsilon: f64,
        divisions: usize,
    },
    /// A square of half width `extent`, or one that just holds the zone at `epsilon`.
    Grid {
        epsilon: Option<f64>,
        extent: Option<f64>,
        divisions: usize,
    },
    Points {
        k: Vec<Vector>,
    },
    /// The ball that holds one state per site and band, for the k·p model.
    Disc {
        rings: usize,
    },
    /// Random-phase vectors at k = 0, for a trace over a patch.
    Random {
        vectors: usize,
    },
}

/// A point at which moments are computed. Its weight includes those of its images.
#[derive(Debug, Clone)]
pub struct Point {
    /// Empty on the torus, whose points are limits of ever larger k.
    pub k: Vec<f64>,
    /// The hop with lattice vector n has the phase e^{−iθ·n}.
    pub theta: Vec<f64>,
    pub weight: f64,
}

/// A point of the whole mesh: μ_n equals the source's, and μ^ij is K μ Kᵀ, conjugated if so marked.
#[derive(Debug, Clone)]
pub struct Image {
    pub k: Vec<f64>,
    pub weight: f64,
    pub source: usize,
    /// K.
    pub matrix: Array2<f64>,
    pub conjugate: bool,
}

pub struct Mesh {
    pub points: Vec<Point>,
    pub images: Vec<Image>,
    /// The distance to the farthest corner, for a polygon.
    pub radius: Option<f64>,
}

impl MeshSpec {
    /// The threshold of the zone that the mesh is built on, if any.
    pub fn epsilon(&self) -> Option<f64> {
        match *self {
            Self::Pbz { epsilon, .. } | Self::Path { epsilon, .. } => Some(epsilon),
            Self::Grid { epsilon, .. } => epsilon,
            _ => None,
        }
    }

    /// Whether its mean approximates the mean over all k.
    pub fn is_quadrature(&self) -> bool {
        !matches!(self, Self::Path { .. } | Self::Grid { .. } | Self::Points { .. })
    }

    /// About how many points it has before reduction.
    pub fn count(&self, tiling: &Tiling) -> f64 {
        let dimension = tiling.scheme.dimension as i32;
        let fan = |sides: usize, m: usize| if dimension == 1 { 2.0 * m as f64 } else { sides as f64 * (m * (m + 1)) as f64 } + 1.0;
        match *self {
            Self::Pbz { divisions, .. } => fan(10, divisions),
            Self::Polygon { sides, divisions, .. } => fan(sides, divisions),
            Self::Torus { divisions } => (divisions as f64).powi(torus::free_axes(&tiling.scheme) as i32),
            Self::Path { divisions, .. } => 3.0 * divisions as f64,
            Self::Grid { divisions, .. } => (divisions as f64 + 1.0).powi(dimension),
            Self::Points { ref k } => k.len() as f64,
            Self::Disc { rings } => (rings * disc::SPOKES) as f64,
            Self::Random { vectors } => vectors as f64,
        }
    }

    /// `zone` holds the corners of the zone at `epsilon()`; `symmetries` starts with the identity.
    pub fn build(&self, tiling: &Tiling, zone: &[Vector], symmetries: &[Symmetry]) -> Result<Mesh> {
        let dimension = tiling.scheme.dimension;
        let evenly = |points: Vec<Vector>| points.iter().map(|&k| (k, 1.0 / points.len() as f64)).collect();
        let reach = |corners: &[Vector]| corners.iter().map(|&corner| norm(corner)).fold(0.0, f64::max);
        let (weighted, radius) = match *self {
            Self::Torus { divisions } => return Ok(torus::build(&tiling.scheme, divisions, symmetries)),
            Self::Pbz { divisions, .. } => (polygon::triangulate(zone, divisions), Some(reach(zone))),
            Self::Polygon { sides, radius, divisions } => {
                let corners = polygon::regular(if dimension == 1 { 2 } else { sides }, radius);
                (polygon::triangulate(&corners, divisions), Some(radius))
            }
            Self::Path { divisions, .. } => (evenly(path::points(zone, divisions)), None),
            Self::Grid { extent, divisions, .. } => {
                (evenly(grid::points(dimension, extent.unwrap_or(1.1 * reach(zone)), divisions)), None)
            }
            Self::Points { ref k } if dimension == 1 && k.iter().any(|k| k[1] != 0.0) => {
                return Err(Error::at("mesh.k", "this tiling has one dimension, so each k has one component"));
            }
            Self::Points { ref k } => return Ok(reduce::momenta(&tiling.scheme, evenly(k.clone()), &symmetries[..1])),
            Self::Disc { rings } => (disc::points(tiling, rings), None),
            Self::Random { vectors } => {
                return Ok(reduce::momenta(&tiling.scheme, evenly(vec![[0.0; 2]; vectors]), &symmetries[..1]));
            }
        };
        Ok(Mesh { radius, ..reduce::momenta(&tiling.scheme, weighted, symmetries) })
    }
}
