//! H(k) = Σ_z e^{−ik·z} t_z ⊗ M_z on a tiling. Only the phases differ from one k to the next.
//! This is the H(k) of Sec. 3.1 and Appendix B of Yang et al., written for any orthonormal basis.

mod block_products;
mod graph;
mod lanes;
mod operator;
mod problem;
mod products;
pub mod stencil;
mod vector_kernel;

pub use operator::Operator;
pub use problem::Problem;
pub use products::Products;
pub use vector_kernel::{Pass, Stencil};
