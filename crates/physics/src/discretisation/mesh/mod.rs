//! A mesh is a set of momenta with weights, which symmetry may reduce.

pub mod disc;
mod grid;
mod path;
mod placement;
mod points;
pub mod polygon;
pub mod polyhedron;
mod reduce;
pub mod torus;
pub mod twists;

use super::basis::approximant::Starts;
pub use polygon::{Pbz, Polygon};
pub use torus::{Torus, free_axes};

use super::mesh::placement::moved;
use grid::Grid;
use ndarray::Array2;
use path::Path;
use points::Points;
use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::key;
use qcpipe_geometry::{Structure, Symmetry, Vector, Zone};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const MAX_DIVISIONS: u32 = 1_000_000;
pub const MAX_POINTS: f64 = 5e6;
/// This gives a polyhedron about as many points as the default gives a polygon.
const DIVISIONS_OF_A_POLYHEDRON: usize = 6;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct MeshChoice {
    #[serde(flatten)]
    pub spec: MeshSpec,
    /// With true, the points and sectors that symmetry fixes are derived from others. With false, all are computed.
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
    /// The start vectors of an approximant's samples. Its points are the twists of one sample, before their random shift.
    #[serde(skip_deserializing)]
    #[schemars(skip)]
    Samples {
        vectors: usize,
        starts: Starts,
    },
}

/// The arrangement says how the points of a mesh lie, for a picture of them.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub enum Arrangement {
    Path,
    Grid,
    Scattered,
}

/// Moments are computed at each such point. Its weight includes those of its images.
#[derive(Debug, Clone)]
pub struct Point {
    /// The momentum is empty on the torus, whose points are limits of ever larger k.
    pub k: Vec<f64>,
    /// The hop with lattice vector n has the phase e^{−iθ·n}.
    pub theta: Vec<f64>,
    pub weight: f64,
}

/// An image is a point of the whole mesh. Its μ_n equal the source's, and its μ^ij is K μ Kᵀ, conjugated if so marked.
#[derive(Debug, Clone)]
pub struct Image {
    pub k: Vec<f64>,
    pub weight: f64,
    pub source: usize,
    /// This is the matrix K, which takes the source's momentum to the image's.
    pub matrix: Array2<f64>,
    pub conjugate: bool,
}

pub struct Mesh {
    pub dimension: usize,
    pub points: Vec<Point>,
    pub images: Vec<Image>,
    /// This is the distance from Γ to the farthest corner, if the mesh fills a zone or a polygon.
    pub radius: Option<f64>,
}

impl MeshChoice {
    /// Returns it with the defaults of three dimensions, where a zone has far more points for each division.
    pub fn in_space(self, has_divisions: bool) -> Self {
        match self.spec {
            MeshSpec::Pbz(own) if !has_divisions => {
                Self { spec: MeshSpec::Pbz(Pbz { divisions: DIVISIONS_OF_A_POLYHEDRON, ..own }), ..self }
            }
            _ => self,
        }
    }
}

impl MeshSpec {
    pub fn kind(&self) -> &'static str {
        self.into()
    }

    /// Returns the threshold of the pseudo-Brillouin zone that the mesh is built on, if it needs one.
    pub fn zone_threshold(&self, structure: &Structure) -> Option<f64> {
        structure.tiling().ok()?;
        match *self {
            Self::Pbz(Pbz { epsilon, .. }) | Self::Path(Path { epsilon, .. }) => Some(epsilon),
            Self::Grid(Grid { epsilon, .. }) => epsilon,
            Self::Torus(_)
            | Self::Polygon(_)
            | Self::Points(_)
            | Self::Disc { .. }
            | Self::Random { .. }
            | Self::Samples { .. } => None,
        }
    }

    /// Says whether the mean over the mesh approximates the mean over all k.
    pub fn is_quadrature(&self) -> bool {
        match self {
            Self::Pbz(_)
            | Self::Torus(_)
            | Self::Polygon(_)
            | Self::Disc { .. }
            | Self::Random { .. }
            | Self::Samples { .. } => true,
            Self::Path(_) | Self::Grid(_) | Self::Points(_) => false,
        }
    }

    /// Says whether it is a zone that covers the torus exactly, as a crystal's does.
    pub fn is_whole_zone(&self, structure: &Structure) -> bool {
        structure.scheme().internal_dimension == 0 && matches!(self, Self::Pbz(_))
    }

    /// Estimates the points that are left after reduction. Those on a mirror have fewer images than the rest.
    pub fn reduced_count(&self, structure: &Structure, symmetries: usize) -> f64 {
        let count = self.count(structure);
        match self {
            Self::Random { .. }
            | Self::Samples { .. }
            | Self::Points(_)
            | Self::Path(_)
            | Self::Torus(Torus { copy: Some(_), .. }) => count,
            Self::Pbz(_) | Self::Torus(_) | Self::Polygon(_) | Self::Grid(_) | Self::Disc { .. } => {
                (count / symmetries as f64 + count.sqrt() / 2.0).min(count)
            }
        }
    }

    pub fn arrangement(&self) -> Arrangement {
        match self {
            Self::Path(_) => Arrangement::Path,
            Self::Grid(_) => Arrangement::Grid,
            Self::Pbz(_) | Self::Torus(_) | Self::Polygon(_) | Self::Points(_) => Arrangement::Scattered,
            Self::Disc { .. } | Self::Random { .. } | Self::Samples { .. } => Arrangement::Scattered,
        }
    }

    /// Estimates the number of points before reduction by symmetry.
    pub fn count(&self, structure: &Structure) -> f64 {
        let dimension = structure.dimension() as i32;
        let fan = |sides: usize, m: usize| if dimension == 1 { 2.0 * m as f64 } else { sides as f64 * (m * (m + 1)) as f64 } + 1.0;
        match *self {
            Self::Pbz(Pbz { divisions, .. }) if dimension == 3 => {
                // The tetrahedra of a hexagonal prism, a decagonal one and a triacontahedron.
                [72.0, 120.0, 120.0, 240.0][structure.scheme().internal_dimension] * (divisions as f64 + 0.5).powi(3)
                    / 6.0
            }
            Self::Pbz(Pbz { divisions, .. }) => fan(10, divisions),
            Self::Polygon(Polygon { sides, divisions, .. }) => fan(sides, divisions),
            Self::Torus(torus) => torus.count(structure.scheme()),
            Self::Path(Path { divisions, .. }) => divisions as f64 * if dimension == 3 { 4.5 } else { 3.0 },
            Self::Grid(Grid { divisions, .. }) => (divisions as f64 + 1.0).powi(dimension.min(2)),
            Self::Points(Points { ref k, .. }) => k.len() as f64,
            Self::Disc { rings } => disc::count(structure.dimension(), rings) as f64,
            Self::Random { vectors } => vectors as f64,
            Self::Samples { vectors, starts } => starts.samples(vectors) as f64,
        }
    }

    /// Refuses what has no meaning on this tiling.
    pub fn check(&self, structure: &Structure) -> Result<()> {
        let dimension = structure.dimension();
        match self {
            Self::Points(Points { k, .. }) if k.iter().any(|k| (dimension..3).any(|axis| k[axis] != 0.0)) => {
                let (axes, components) =
                    [("one dimension", "one component"), ("two dimensions", "two components")][dimension - 1];
                Err(Error::at("mesh.k", format!("this tiling has {axes}, so each k has {components}")))
            }
            Self::Polygon(_) if dimension == 3 => Err(Error::at("mesh.kind", "a polygon cannot fill three dimensions")
                .hint("take `torus` or `pbz` for a bulk result, and `grid` for a plane cut")),
            Self::Pbz(_) | Self::Polygon(_) if matches!(structure, Structure::Moire(_)) => Err(Error::at(
                "mesh.kind",
                "each of the moiré layers has a Brillouin zone of its own, so no one zone serves",
            )
            .hint("take `torus`, which covers each exactly, or `grid` for a map")),
            Self::Grid(grid) => grid.check(dimension).and(grid.placement.check(structure)),
            Self::Path(Path { placement, .. }) | Self::Points(Points { placement, .. }) => placement.check(structure),
            Self::Torus(torus) => torus.check(structure.scheme()),
            Self::Pbz(_) | Self::Polygon(_) | Self::Disc { .. } | Self::Random { .. } | Self::Samples { .. } => Ok(()),
        }
    }

    /// Builds the mesh. `zone` is that of `zone_threshold`, and `symmetries` starts with the identity.
    pub fn build(&self, structure: &Structure, zone: &Zone, symmetries: &[Symmetry]) -> Result<Mesh> {
        let dimension = structure.dimension();
        let evenly = |points: Vec<Vector>| points.iter().map(|&k| (k, 1.0 / points.len() as f64)).collect();
        let unreduced = |points| reduce::momenta(structure.scheme(), evenly(points), &symmetries[..1]);
        self.check(structure)?;
        let (weighted, radius) = match *self {
            Self::Torus(torus) => return Ok(torus::build(structure.scheme(), torus, symmetries)),
            Self::Pbz(own) if dimension == 3 => (polyhedron::tetrahedra(zone, own.divisions), Some(zone.radius())),
            Self::Pbz(own) => (polygon::triangulate(&zone.corners, own.divisions), Some(zone.radius())),
            Self::Polygon(Polygon { sides, radius, divisions }) => {
                let corners = polygon::regular(if dimension == 1 { 2 } else { sides }, radius);
                (polygon::triangulate(&corners, divisions), Some(radius))
            }
            Self::Path(Path { divisions, placement, .. }) => {
                let placed = placement.on(structure, zone);
                let points = path::points(&placed.zone, divisions);
                (evenly(points.into_iter().map(|k| moved(k, placed.origin)).collect()), None)
            }
            Self::Grid(grid) => (evenly(grid.points(dimension, &grid.placement.on(structure, zone))), None),
            Self::Points(Points { ref k, placement }) => {
                let placed = placement.on(structure, zone);
                return Ok(unreduced(k.iter().map(|&k| moved(k * placed.unit, placed.centre)).collect()));
            }
            Self::Disc { rings } => (disc::points(structure.tiling()?, rings), None),
            Self::Samples { .. } => return Ok(twists::build(dimension)),
            Self::Random { vectors } => return Ok(unreduced(vec![Vector::ZERO; vectors])),
        };
        Ok(Mesh { radius, ..reduce::momenta(structure.scheme(), weighted, symmetries) })
    }
}
