//! Solves the matrix of a finite graph: by diagonalising it, by its moments, or for a few of its states.

mod dense;
mod filter;
mod moments;
mod states;

pub use dense::{Spectrum, levels};
pub use moments::Probed;
pub use states::{States, Wanted};
