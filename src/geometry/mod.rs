//! Cut-and-project schemes: windows, hops, Fourier modules, point groups and real-space patches.
//!
//! A space of dimension below two is padded: a missing physical axis is zero, and a missing internal
//! axis is an interval of length one along which nothing moves. Polygons then serve every dimension.

pub mod cuts;
pub mod definition;
pub mod fourier;
mod hops;
pub mod kinds;
pub mod lattice;
mod modulation;
pub mod module;
pub mod partition;
pub mod patch;
pub mod point_group;
pub mod polygon;
pub mod rounding;
pub mod scheme;
pub mod site;
mod symmetry;
mod tiling;
pub mod weight;
mod window;
pub mod zone;

#[cfg(test)]
pub mod tests;

pub use hops::Hop;
pub use symmetry::Symmetry;
pub use tiling::Tiling;
pub use window::Piece;

pub type Vector = [f64; 2];

/// Two physical axes, two internal ones and a layer.
pub const MAX_RANK: usize = 5;

/// A vector of the lattice or of its dual, padded with zeros.
pub type Index = [i32; MAX_RANK];

/// Distances below this are round-off.
pub const TOLERANCE: f64 = 1e-10;

/// Lengths that agree to this fraction are one length, so that 0.618 finds 1/τ and rounded vectors keep their hops.
pub const LENGTH_TOLERANCE: f64 = 1e-3;

/// What differs by less than this fraction may have been meant to agree, as 0.87 and √3/2 do.
pub const NEARLY: f64 = 5e-3;

pub fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

pub fn cross(a: Vector, b: Vector) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

pub fn add(a: Vector, b: Vector) -> Vector {
    [a[0] + b[0], a[1] + b[1]]
}

pub fn sub(a: Vector, b: Vector) -> Vector {
    [a[0] - b[0], a[1] - b[1]]
}

pub fn scale(a: Vector, factor: f64) -> Vector {
    [a[0] * factor, a[1] * factor]
}

pub fn norm(a: Vector) -> f64 {
    dot(a, a).sqrt()
}

pub fn direction(angle: f64) -> Vector {
    [angle.cos(), angle.sin()]
}

/// A 2×2 matrix, given by its rows, times a vector.
pub fn transform(matrix: [Vector; 2], a: Vector) -> Vector {
    [dot(matrix[0], a), dot(matrix[1], a)]
}

/// The angle from the x axis in [0, 2π), with round-off below the axis counted as zero.
pub fn angle(a: Vector) -> f64 {
    let angle = a[1].atan2(a[0]);
    if angle < -1e-9 { angle + std::f64::consts::TAU } else { angle }
}

/// `a + times·b`.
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
