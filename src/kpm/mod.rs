//! The kernel polynomial method for H̄(k) = (H(k) − b)/a, eight k-points at a time.

pub mod average;
pub mod bounds;
pub mod chebyshev;
pub mod correlation;
pub mod marker;
pub mod moments;
mod operator;
pub mod resolution;
mod vector_kernel;

#[cfg(test)]
pub mod plain;
#[cfg(test)]
mod tests;

pub use bounds::Bounds;
pub use operator::{Operator, Probe, Problem};
pub use vector_kernel::MAX_ORBITALS;

/// k-points that share one pass over M_z. It is the same on every processor, as are the shards.
pub const LANES: usize = 8;

/// One real number per k-point, filling a cache line.
#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    fn from_fn(lane: impl FnMut(usize) -> f64) -> Self {
        Self(std::array::from_fn(lane))
    }
}

/// x ← `own`·x + `factor`·y, with factors that differ by lane.
fn mix(x: &mut [Lanes], own: Lanes, y: &[Lanes], factor: Lanes) {
    for (x, y) in x.iter_mut().zip(y) {
        *x = Lanes::from_fn(|l| own.0[l] * x.0[l] + factor.0[l] * y.0[l]);
    }
}

fn splat(value: f64) -> Lanes {
    Lanes([value; LANES])
}

/// Re⟨x|y⟩ in each lane.
fn inner(x: &[Lanes], y: &[Lanes]) -> Lanes {
    x.iter().zip(y).fold(splat(0.0), |sum, (x, y)| Lanes::from_fn(|l| sum.0[l] + x.0[l] * y.0[l]))
}

/// x ← i·x. A vector holds a real and then an imaginary part for each function and orbital.
fn times_i(x: &mut [Lanes]) {
    for pair in x.chunks_exact_mut(2) {
        (pair[0], pair[1]) = (Lanes(pair[1].0.map(|im| -im)), pair[0]);
    }
}
