//! H on a finite graph, as a sparse matrix. It shares the vector kernel of an approximant's samples, without their twists.

mod colouring;
mod operator;

pub use colouring::colours;
pub use operator::{Operator, Probing, Problem};
