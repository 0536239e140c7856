//! Sets of momenta with weights, and their reduction by symmetry.

mod disc;
mod grid;
mod path;
mod points;
mod polygon;
mod reduce;
mod torus;

#[cfg(test)]
mod tests;

pub use polygon::{Pbz, Polygon};
pub use torus::{Torus, free_axes};

use crate::error::{Error, Result};
use crate::geometry::{Symmetry, Tiling, Vector};
use crate::keys::key;
use grid::Grid;
use ndarray::Array2;
use path::Path;
use points::Points;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const MAX_DIVISIONS: u32 = 1_000_000;
pub const MAX_POINTS: f64 = 5e6;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct MeshChoice {
    #[serde(flatten)]
    pub spec: MeshSpec,
    /// Whether the points and sectors that symmetry fixes are derived from others. With false, all are computed.
    #[schemars(transform = key().or(true))]
    pub symmetry: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema, strum_macros::IntoStaticStr)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum MeshSpec {
    Pbz(Pbz),
    Torus(Torus),
    Polygon(Polygon),
    Path(Path),
    Grid(Grid),
    Points(Points),
    /// The ball that holds one state per site and band, for the k·p model.
    #[serde(skip_deserializing)]
    Disc {
        rings: usize,
    },
    /// Random-phase vectors at k = 0, for a trace over a patch.
    #[serde(skip_deserializing)]
    Random {
        vectors: usize,
    },
}

/// How the points of a mesh lie, for a picture of them.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub enum Arrangement {
    Path,
    Grid,
    Scattered,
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
    pub fn kind(&self) -> &'static str {
        self.into()
    }

    /// The threshold of the zone that the mesh is built on, if any.
    pub fn epsilon(&self) -> Option<f64> {
        match *self {
            Self::Pbz(Pbz { epsilon, .. }) | Self::Path(Path { epsilon, .. }) => Some(epsilon),
            Self::Grid(Grid { epsilon, .. }) => epsilon,
            Self::Torus(_) | Self::Polygon(_) | Self::Points(_) | Self::Disc { .. } | Self::Random { .. } => None,
        }
    }

    /// Whether its mean approximates the mean over all k.
    pub fn is_quadrature(&self) -> bool {
        match self {
            Self::Pbz(_) | Self::Torus(_) | Self::Polygon(_) | Self::Disc { .. } | Self::Random { .. } => true,
            Self::Path(_) | Self::Grid(_) | Self::Points(_) => false,
        }
    }

    pub fn arrangement(&self) -> Arrangement {
        match self {
            Self::Path(_) => Arrangement::Path,
            Self::Grid(_) => Arrangement::Grid,
            Self::Pbz(_) | Self::Torus(_) | Self::Polygon(_) | Self::Points(_) => Arrangement::Scattered,
            Self::Disc { .. } | Self::Random { .. } => Arrangement::Scattered,
        }
    }

    /// About how many points it has before reduction.
    pub fn count(&self, tiling: &Tiling) -> f64 {
        let dimension = tiling.scheme.dimension as i32;
        let fan = |sides: usize, m: usize| if dimension == 1 { 2.0 * m as f64 } else { sides as f64 * (m * (m + 1)) as f64 } + 1.0;
        match *self {
            Self::Pbz(Pbz { divisions, .. }) => fan(10, divisions),
            Self::Polygon(Polygon { sides, divisions, .. }) => fan(sides, divisions),
            Self::Torus(Torus { divisions }) => (divisions as f64).powi(torus::free_axes(&tiling.scheme) as i32),
            Self::Path(Path { divisions, .. }) => 3.0 * divisions as f64,
            Self::Grid(Grid { divisions, .. }) => (divisions as f64 + 1.0).powi(dimension),
            Self::Points(Points { ref k }) => k.len() as f64,
            Self::Disc { rings } => (rings * disc::SPOKES) as f64,
            Self::Random { vectors } => vectors as f64,
        }
    }

    /// `zone` holds the corners of the zone at `epsilon()`; `symmetries` starts with the identity.
    pub fn build(&self, tiling: &Tiling, zone: &[Vector], symmetries: &[Symmetry]) -> Result<Mesh> {
        let dimension = tiling.scheme.dimension;
        let evenly = |points: Vec<Vector>| points.iter().map(|&k| (k, 1.0 / points.len() as f64)).collect();
        let reach = |corners: &[Vector]| corners.iter().map(|&corner| corner.length()).fold(0.0, f64::max);
        let (weighted, radius) = match *self {
            Self::Torus(Torus { divisions }) => return Ok(torus::build(&tiling.scheme, divisions, symmetries)),
            Self::Pbz(Pbz { divisions, .. }) => (polygon::triangulate(zone, divisions), Some(reach(zone))),
            Self::Polygon(Polygon { sides, radius, divisions }) => {
                let corners = polygon::regular(if dimension == 1 { 2 } else { sides }, radius);
                (polygon::triangulate(&corners, divisions), Some(radius))
            }
            Self::Path(Path { divisions, .. }) => (evenly(path::points(zone, divisions)), None),
            Self::Grid(Grid { extent, divisions, .. }) => {
                (evenly(grid::points(dimension, extent.unwrap_or(1.1 * reach(zone)), divisions)), None)
            }
            Self::Points(Points { ref k }) if dimension == 1 && k.iter().any(|k| k[1] != 0.0) => {
                return Err(Error::at("mesh.k", "this tiling has one dimension, so each k has one component"));
            }
            Self::Points(Points { ref k }) => {
                return Ok(reduce::momenta(&tiling.scheme, evenly(k.clone()), &symmetries[..1]));
            }
            Self::Disc { rings } => (disc::points(tiling, rings), None),
            Self::Random { vectors } => {
                return Ok(reduce::momenta(&tiling.scheme, evenly(vec![Vector::ZERO; vectors]), &symmetries[..1]));
            }
        };
        Ok(Mesh { radius, ..reduce::momenta(&tiling.scheme, weighted, symmetries) })
    }
}
