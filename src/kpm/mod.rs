//! The kernel polynomial method for H̄(k) = (H(k) − b)/a, with many k-points side by side in the vector lanes.

pub mod average;
mod batch;
pub mod bounds;
mod chain;
pub mod chebyshev;
mod components;
pub mod correlation;
mod graph;
pub mod instructions;
pub mod marker;
pub mod moments;
mod operator;
mod panel;
pub mod pauses;
mod precision;
mod problem;
pub mod resolution;
mod split;
mod stencil;
mod vector;
mod vector_kernel;

#[cfg(test)]
pub mod plain;
#[cfg(test)]
mod tests;

pub use bounds::Bounds;
pub use components::Components;
pub use operator::Operator;
pub use panel::{PANEL_BUDGET, Workspace};
pub use precision::Precision;
pub use problem::{Probe, Problem};

/// Shards hold multiples of this many k-points, which fill the lanes of most processors.
pub const LANES: usize = 8;

/// The most orbitals that one sector may have.
pub const MAX_ORBITALS: usize = 256;
