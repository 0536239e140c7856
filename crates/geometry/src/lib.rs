//! Builds cut-and-project schemes: windows, hops, Fourier modules, point groups and finite graphs.
//!
//! Vectors have three components, of which those that a space lacks are zero. An internal space of fewer than two
//! dimensions is thickened to a plane, by intervals of length one along which nothing moves.
//!
//! "Yang et al." is D. Yang, H. Chen, D. Zhou and X. Li, *Momentum-Resolved Electronic Structure for Quasicrystals:
//! Full-Band Spectra and Chern Number*.

pub mod approximant;
pub mod atlas;
mod cube;
pub mod cuts;
pub mod definition;
pub mod fourier;
pub mod graph;
mod hops;
mod isometries;
pub mod kinds;
pub mod lattice;
pub mod layers;
mod modulation;
pub mod module;
pub mod moire;
pub mod padding;
pub mod partition;
pub mod patch;
pub mod plane;
pub mod point_group;
mod profile;
pub mod region;
mod rounding;
pub mod scheme;
pub mod site;
mod structure;
mod sublattice;
mod symmetry;
mod tiles;
mod tiling;
pub mod wannier;
pub mod weight;
mod window;
pub mod zone;

pub use approximant::{Approximant, Periods, Sample};
pub use atlas::{Atlas, Cell, Locator, Overlap};
pub use graph::Graph;
pub use hops::Hop;
pub use kinds::{Geometry, GeometryKeys};
pub use layers::Layer;
pub use module::Cutoff;
pub use moire::{Lattice, ListedHop, Stack, Transform};
pub use partition::{Partition, Seeds};
pub use point_group::Operation;
pub use profile::Profile;
pub use region::{HalfSpace, Region};
pub use scheme::{Scheme, Wave};
pub use site::Site;
pub use structure::{Structure, StructureSpec};
pub use symmetry::Symmetry;
pub use tiling::Tiling;
pub use weight::{Sampler, Weight};
pub use window::Piece;
pub use zone::Zone;

pub type Vector = glam::DVec3;
pub type Matrix = glam::DMat3;

/// A lattice has at most this rank, which counts its physical axes, its internal ones and its rows of layers.
pub const MAX_RANK: usize = 8;

/// An index is a vector of the lattice or of its dual, padded with zeros.
pub type Index = [i32; MAX_RANK];

/// Distances below this are round-off.
pub const TOLERANCE: f64 = 1e-10;

/// Lengths that agree to this fraction are one length, so that 0.618 finds 1/τ and rounded vectors keep their hops.
pub const LENGTH_TOLERANCE: f64 = 1e-3;

/// What differs by less than this fraction may have been meant to agree, as 0.87 and √3/2 do.
pub const NEARLY: f64 = 5e-3;

pub fn direction(angle: f64) -> Vector {
    Vector::new(angle.cos(), angle.sin(), 0.0)
}

/// Returns the outer product a bᵀ.
pub fn outer(a: Vector, b: Vector) -> Matrix {
    Matrix::from_cols(a * b.x, a * b.y, a * b.z)
}

/// Returns the angle from the x axis in [0, 2π), with round-off below the axis counted as zero.
pub fn angle(a: Vector) -> f64 {
    let angle = a.y.atan2(a.x);
    if angle < -1e-9 { angle + std::f64::consts::TAU } else { angle }
}

/// Returns `a + times·b`.
pub fn offset(a: Index, b: Index, times: i32) -> Index {
    std::array::from_fn(|j| a[j] + times * b[j])
}

pub fn negate(a: Index) -> Index {
    a.map(|x| -x)
}

pub fn unit(axis: usize) -> Index {
    std::array::from_fn(|j| i32::from(j == axis))
}

pub fn index_dot(a: Index, b: Index) -> i32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
