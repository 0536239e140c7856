//! Truncated canonical orthogonalisation: the modes of S with eigenvalue σ > τ, as X with XᵀSX = 1.
//!
//! A large S is never formed. Pivoted Cholesky gives S = LLᵀ with about N_τ columns, and LᵀL has the
//! same eigenvalues. The truncated orthogonalisation is that of Appendix D.1 of Yang et al.

use super::{add_product, product};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, MatRef, Par, Side};
use qcpipe_base::{Error, Result};
use rayon::prelude::*;

/// Up to this size the full eigenproblem is solved, which takes about a second at most.
const DIRECT_LIMIT: usize = 1500;
/// This many pivots are tried at once.
const BLOCK: usize = 256;
/// A pivot must reach this fraction of the largest, which bounds the growth of round-off.
const PIVOT_FRACTION: f64 = 0.1;
/// S has a unit diagonal, so a smaller pivot is round-off.
const NOISE: f64 = 4e-15;

pub type Overlap<'a> = &'a (dyn Fn(usize, usize) -> f64 + Sync);

pub struct Orthogonal {
    /// The modes are combinations of these channels.
    pub channels: Vec<usize>,
    /// This is the matrix X, with a row per channel and a column per mode.
    pub coefficients: Mat<f64>,
    /// This is the smallest eigenvalue σ that is retained.
    pub weakest: f64,
}

pub fn canonical(size: usize, overlap: Overlap<'_>, tau: f64) -> Result<Orthogonal> {
    if size <= DIRECT_LIMIT { direct(size, overlap, tau) } else { rank_revealing(size, overlap, tau) }
}

pub fn direct(size: usize, overlap: Overlap<'_>, tau: f64) -> Result<Orthogonal> {
    let (coefficients, weakest) = inverse_root(Mat::from_fn(size, size, overlap).as_ref(), tau)?;
    Ok(Orthogonal { channels: (0..size).collect(), coefficients, weakest })
}

pub fn no_modes() -> Error {
    Error::at("basis.tau", "no mode of the overlap matrix lies above it").hint("lower it")
}

/// Returns U_τ Σ_τ^{−1/2}, and the smallest retained eigenvalue.
pub(super) fn inverse_root(matrix: MatRef<'_, f64>, tau: f64) -> Result<(Mat<f64>, f64)> {
    let (vectors, values) = modes_above(matrix, tau)?;
    let scaled = Mat::from_fn(vectors.nrows(), values.len(), |i, j| vectors[(i, j)] / values[j].sqrt());
    Ok((scaled, values[values.len() - 1]))
}

/// Returns the eigenvectors and eigenvalues above `tau`, the largest first.
fn modes_above(matrix: MatRef<'_, f64>, tau: f64) -> Result<(Mat<f64>, Vec<f64>)> {
    let eigen = matrix.self_adjoint_eigen(Side::Lower);
    let eigen = eigen.map_err(|cause| Error::failure(format!("the overlap matrix did not diagonalise: {cause:?}")))?;
    let values: Vec<f64> = eigen.S().column_vector().iter().rev().copied().take_while(|&value| value > tau).collect();
    if values.is_empty() {
        return Err(no_modes());
    }
    Ok((eigen.U().reverse_cols().subcols(0, values.len()).to_owned(), values))
}

/// Finds the same modes as `direct` without forming S, but for the directions that S holds below round-off.
pub fn rank_revealing(size: usize, overlap: Overlap<'_>, tau: f64) -> Result<Orthogonal> {
    let (channels, transposed) = pivoted_cholesky(size, overlap);
    let rank = channels.len();
    let (mut coefficients, values) = modes_above(product(transposed.as_ref(), transposed.transpose()).as_ref(), tau)?;
    let triangle = Mat::from_fn(rank, rank, |i, j| transposed[(i, channels[j])]);
    solve_upper_triangular_in_place(triangle.as_ref(), coefficients.as_mut(), Par::Seq);
    Ok(Orthogonal { channels, coefficients, weakest: values[values.len() - 1] })
}

/// Factors S = LLᵀ, and returns the pivots and Lᵀ.
fn pivoted_cholesky(size: usize, overlap: Overlap<'_>) -> (Vec<usize>, Mat<f64>) {
    let mut residual: Vec<f64> = (0..size).map(|i| overlap(i, i)).collect();
    let (mut pivots, mut factor) = (Vec::new(), Mat::<f64>::zeros(size, 0));
    let mut rng = fastrand::Rng::with_seed(1);
    loop {
        let largest = residual.iter().copied().fold(0.0, f64::max);
        if largest <= NOISE {
            return (pivots, factor.transpose().to_owned());
        }
        // The largest pivots are near copies of one another; a random choice wastes fewer.
        let floor = NOISE.max(PIVOT_FRACTION * largest);
        let mut candidates: Vec<usize> = (0..size).filter(|&i| residual[i] >= floor).collect();
        rng.shuffle(&mut candidates);
        candidates.truncate(BLOCK);
        let rows_of = |list: &[usize]| Mat::from_fn(list.len(), factor.ncols(), |i, j| factor[(list[i], j)]);
        let mut schur = Mat::from_fn(candidates.len(), candidates.len(), |i, j| overlap(candidates[i], candidates[j]));
        let rows = rows_of(&candidates);
        add_product(&mut schur, rows.as_ref(), rows.transpose(), -1.0);
        for (i, &channel) in candidates.iter().enumerate() {
            residual[channel] = schur[(i, i)].min(residual[channel]);
        }
        let (chosen, triangle) = choose_pivots(schur, floor);
        let chosen: Vec<usize> = chosen.into_iter().map(|i| candidates[i]).collect();
        let columns: Vec<Vec<f64>> =
            (0..size).into_par_iter().map(|i| chosen.iter().map(|&p| overlap(p, i)).collect()).collect();
        let mut block = Mat::from_fn(chosen.len(), size, |j, i| columns[i][j]);
        add_product(&mut block, rows_of(&chosen).as_ref(), factor.transpose(), -1.0);
        solve_lower_triangular_in_place(triangle.as_ref(), block.as_mut(), Par::Seq);
        for (i, value) in residual.iter_mut().enumerate() {
            *value -= block.col(i).squared_norm_l2();
        }
        // Exact zeros and the pivots' own triangle keep L triangular where it is later inverted.
        pivots.iter().for_each(|&earlier| block.col_mut(earlier).fill(0.0));
        for (j, &pivot) in chosen.iter().enumerate() {
            block.col_mut(pivot).copy_from(triangle.row(j).transpose());
            residual[pivot] = 0.0;
        }
        let known = factor.ncols();
        factor.resize_with(size, known + chosen.len(), |i, j| block[(j - known, i)]);
        pivots.extend(chosen);
    }
}

/// Runs Cholesky with complete pivoting until no pivot reaches `floor`. Returns the pivots and their triangle.
fn choose_pivots(mut schur: Mat<f64>, floor: f64) -> (Vec<usize>, Mat<f64>) {
    let size = schur.nrows();
    let (mut chosen, mut columns) = (Vec::new(), Vec::<Vec<f64>>::new());
    while let Some(pivot) = (0..size)
        .filter(|i| !chosen.contains(i) && schur[(*i, *i)] >= floor)
        .max_by(|&a, &b| schur[(a, a)].total_cmp(&schur[(b, b)]))
    {
        let root = schur[(pivot, pivot)].sqrt();
        let column: Vec<f64> = schur.col_as_slice(pivot).iter().map(|x| x / root).collect();
        for (j, factor) in column.iter().enumerate() {
            schur.col_as_slice_mut(j).iter_mut().zip(&column).for_each(|(entry, x)| *entry -= factor * x);
        }
        chosen.push(pivot);
        columns.push(column);
    }
    let triangle = Mat::from_fn(chosen.len(), chosen.len(), |i, j| if j <= i { columns[j][chosen[i]] } else { 0.0 });
    (chosen, triangle)
}
