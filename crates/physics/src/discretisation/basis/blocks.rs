//! Holds the matrices M_z of a basis whose functions transform as irreps of the point group.
//!
//! The functions run by irrep, then by its component, and then by mode. One block serves a whole class of hops.

use ndarray::Array2;

/// A span says where the functions of one irrep lie in the basis.
#[derive(Debug, Clone, Copy)]
pub struct Span {
    pub first: usize,
    pub dimension: usize,
    pub modes: usize,
}

/// An image adds p qᵀ ⊗ R to the matrix of a directed hop, where R is its block's matrix and p and q are `directions`.
pub struct Image {
    /// This is twice the number of the hop, and one more for its reverse.
    pub directed: usize,
    pub directions: [Vec<f64>; 2],
}

/// A block lies between the modes of two irreps. If those differ, its transpose also serves the reverse hops.
pub struct Block {
    pub irreps: [usize; 2],
    pub matrix: Array2<f64>,
    pub images: Vec<Image>,
}

pub struct Blocks {
    /// There are this many matrices M_z and M_j.
    pub hops: usize,
    pub spans: Vec<Span>,
    pub blocks: Vec<Block>,
}

impl Span {
    /// Lays out irreps that have these dimensions and numbers of modes.
    pub fn all(irreps: impl IntoIterator<Item = (usize, usize)>) -> Vec<Self> {
        let span = |next: &mut usize, (dimension, modes)| {
            Some(Self { first: std::mem::replace(next, *next + dimension * modes), dimension, modes })
        };
        irreps.into_iter().scan(0, span).collect()
    }

    pub fn end(&self) -> usize {
        self.first + self.dimension * self.modes
    }
}
