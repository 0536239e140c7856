//! Diagonalises Hermitian matrices, one after another in the same memory.

use crate::model::Block;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{Col, Mat, Par, c64};

pub struct Eigen {
    /// The eigenvalues ascend.
    pub values: Vec<f64>,
    /// Each column is an eigenvector, if they were asked for.
    pub vectors: Mat<c64>,
    diagonal: Col<c64>,
    scratch: MemBuffer,
}

impl Eigen {
    pub fn new(size: usize) -> Self {
        let scratch = self_adjoint_evd_scratch::<c64>(size, ComputeEigenvectors::Yes, Par::Seq, Default::default());
        let (values, vectors) = (vec![0.0; size], Mat::identity(size, size));
        Self { values, vectors, diagonal: Col::zeros(size), scratch: MemBuffer::new(scratch) }
    }

    /// Finds the eigenvalues, and the eigenvectors if `with_vectors`. A failure leaves NaN, which no result accepts.
    pub fn solve(&mut self, matrix: &Mat<c64>, with_vectors: bool) -> &Self {
        match self.values.len() {
            1 => self.values[0] = matrix[(0, 0)].re,
            2 => self.solve_two(matrix),
            _ => {
                let (diagonal, stack) = (self.diagonal.as_diagonal_mut(), MemStack::new(&mut self.scratch));
                let vectors = with_vectors.then(|| self.vectors.as_mut());
                let outcome = self_adjoint_evd(matrix.as_ref(), diagonal, vectors, Par::Seq, stack, Default::default());
                for (value, found) in self.values.iter_mut().zip(self.diagonal.iter()) {
                    *value = if outcome.is_ok() { found.re } else { f64::NAN };
                }
            }
        }
        self
    }

    /// Solves two bands in closed form, which is many times faster than the general way.
    fn solve_two(&mut self, matrix: &Mat<c64>) {
        let (first, second, coupling) = (matrix[(0, 0)].re, matrix[(1, 1)].re, matrix[(1, 0)]);
        let (mean, half) = ((first + second) / 2.0, (first - second) / 2.0);
        let radius = (half * half + coupling.norm_sqr()).sqrt();
        self.values.copy_from_slice(&[mean - radius, mean + radius]);
        // Of the two forms of the upper vector, this takes the one in which nothing cancels.
        let large = c64::from(if radius > 0.0 { 1.0 + half.abs() / radius } else { 1.0 });
        let small = if radius > 0.0 { coupling / radius } else { c64::ZERO };
        let upper = if half >= 0.0 { [large, small] } else { [small.conj(), large] };
        let [a, b] = upper.map(|entry| entry / (large.norm_sqr() + small.norm_sqr()).sqrt());
        (self.vectors[(0, 0)], self.vectors[(1, 0)]) = (-b.conj(), a.conj());
        (self.vectors[(0, 1)], self.vectors[(1, 1)]) = (a, b);
    }
}

/// Returns A†B.
pub fn overlaps(a: faer::MatRef<'_, c64>, b: faer::MatRef<'_, c64>) -> Mat<c64> {
    let mut product = Mat::zeros(a.ncols(), b.ncols());
    faer::linalg::matmul::matmul(&mut product, faer::Accum::Replace, a.adjoint(), b, c64::ONE, Par::Seq);
    product
}

/// Returns ⟨n|O|m⟩ between these states, for an operator O over the orbitals of each site.
pub fn between_states(operator: &Block, states: faer::MatRef<'_, c64>) -> Mat<c64> {
    overlaps(states, operator.on_sites(states).as_ref())
}

/// Returns AB.
pub fn product(a: faer::MatRef<'_, c64>, b: faer::MatRef<'_, c64>) -> Mat<c64> {
    let mut product = Mat::zeros(a.nrows(), b.ncols());
    faer::linalg::matmul::matmul(&mut product, faer::Accum::Replace, a, b, c64::ONE, Par::Seq);
    product
}

/// Returns U†AU for a Hermitian A.
pub fn projected(matrix: &Mat<c64>, onto: faer::MatRef<'_, c64>) -> Mat<c64> {
    overlaps(onto, overlaps(matrix.as_ref(), onto).as_ref())
}
