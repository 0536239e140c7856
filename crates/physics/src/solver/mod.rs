//! A solver turns an operator into a measure.
//!
//! `levels` diagonalises it. The rest is the kernel polynomial method for H̄(k) = (H(k) − b)/a, with k-points side by side in the SIMD lanes.
//! The method is that of Weiße et al., Rev. Mod. Phys. 78, 275 (2006).

pub mod average;
mod batches;
mod chain;
mod chebyshev;
pub mod checkpoints;
mod components;
pub mod correlation;
pub mod eigen;
pub mod finite;
pub mod groups;
pub mod lanczos;
pub mod levels;
pub mod marker;
pub mod moments;
mod panel;
pub mod projection;
mod request;
pub mod samples;
mod split;

pub use chebyshev::Chebyshev;
pub use checkpoints::{CheckpointKey, Checkpoints};
pub use components::Components;
pub use panel::{PANEL_BUDGET, Workspace};
pub use request::{Cost, ORDER_KEYS, Request};
