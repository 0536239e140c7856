//! H on one sample of an approximant, as a sparse matrix. Each of its 16 vectors has its own twist of the boundary.
//! The stochastic trace is that of Weiße et al., Rev. Mod. Phys. 78, 275 (2006).

mod chirality;
mod colouring;
mod ensemble;
mod links;
mod operator;
mod problem;
mod stencil;
mod vector_kernel;

pub use ensemble::Ensemble;
pub use operator::{Entry, Operator};
pub use problem::Problem;
pub use vector_kernel::{Pass, Stencil, is_shared};
