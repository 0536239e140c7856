//! Finds the left singular vectors of a large matrix A of low rank, as combinations of a few of its columns.
//!
//! A holds the channels at the nodes of a rule, so AᵀA is their overlap S. Working on A resolves an eigenvalue of S
//! down to the square of round-off. Gaussian elimination with blocks of pivots gives A ≈ LUᵀ from as many rows and
//! columns as its rank, and the singular vectors follow from two Gram matrices of that size.
//! This is the adaptive cross approximation of Bebendorf, Numer. Math. 86, 565 (2000).

use super::super::orthogonalise::Orthogonal;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::matmul::{matmul, triangular};
use faer::linalg::svd::{self, ComputeSvdVectors};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatRef, Par};
use qcpipe_base::{Error, Result};

/// This many pivots are tried at once. The second number of them lie on random rows.
const BLOCK: usize = 96;
const RANDOM_ROWS: usize = 16;
/// A pivot must reach this fraction of the largest entry in its rows and columns, which bounds the growth of round-off.
const PIVOT_FRACTION: f64 = 0.02;
/// The residual of weak modes falls tenfold within a few hundredths of the rank, and round-off does not fall at all.
/// So one within this factor of the floor is round-off if it has not halved within the second share of the rank.
const NEAR_THE_FLOOR: f64 = 100.0;
const PATIENCE: f64 = 0.06;

/// Gives whole columns of A, or whole rows of it as columns.
pub type Sample<'a> = &'a dyn Fn(&[usize]) -> Mat<f64>;

/// A factor is L or U, to which columns are added.
pub struct Factor<'a> {
    length: usize,
    sample: Sample<'a>,
    entries: Vec<f64>,
    pivots: Vec<usize>,
}

impl<'a> Factor<'a> {
    pub fn new(length: usize, sample: Sample<'a>) -> Self {
        Self { length, sample, entries: Vec::new(), pivots: Vec::new() }
    }

    fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.entries, self.length, self.pivots.len())
    }

    /// Returns what the two factors leave of the vectors that cross the `other` at these places.
    fn residual(&self, other: &Self, places: &[usize]) -> Mat<f64> {
        let mut block = (self.sample)(places);
        matmul(&mut block, Accum::Add, self.matrix(), rows(other.matrix(), places).transpose(), -1.0, Par::Seq);
        self.pivots.iter().for_each(|&pivot| block.row_mut(pivot).fill(0.0));
        block
    }

    /// Fills the places up to a block with random ones that are no pivots yet.
    fn filled(&self, mut places: Vec<usize>, rng: &mut fastrand::Rng) -> Vec<usize> {
        let mut is_free = vec![true; self.length];
        self.pivots.iter().chain(&places).for_each(|&taken| is_free[taken] = false);
        let mut free: Vec<usize> = (0..self.length).filter(|&place| is_free[place]).collect();
        rng.shuffle(&mut free);
        places.extend(free.into_iter().take(BLOCK - places.len()));
        places
    }

    fn append(&mut self, block: &Mat<f64>, pivots: impl Iterator<Item = usize>) {
        (0..block.ncols()).for_each(|column| self.entries.extend(block.col_as_slice(column)));
        self.pivots.extend(pivots);
    }

    /// Returns the lower triangle C for which CCᵀ is the Gram matrix of its columns.
    fn root_of_gram(self) -> Result<Mat<f64>> {
        use triangular::BlockStructure::{Rectangular, TriangularLower};
        let (own, mut gram) = (self.matrix(), Mat::zeros(self.pivots.len(), self.pivots.len()));
        let (replace, all) = (Accum::Replace, Rectangular);
        triangular::matmul(&mut gram, TriangularLower, replace, own.transpose(), all, own, all, 1.0, Par::Seq);
        Ok(gram.llt(faer::Side::Lower).map_err(failed)?.L().to_owned())
    }
}

fn failed(cause: impl std::fmt::Debug) -> Error {
    Error::failure(format!("the overlap of the channels did not factorise: {cause:?}"))
}

fn rows(matrix: MatRef<'_, f64>, places: &[usize]) -> Mat<f64> {
    Mat::from_fn(places.len(), matrix.ncols(), |i, j| matrix[(places[i], j)])
}

fn columns(matrix: &Mat<f64>, places: &[usize]) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), places.len(), |i, j| matrix[(i, places[j])])
}

/// Returns the column that holds the largest entry, and that entry's size.
fn largest(block: &Mat<f64>) -> (usize, f64) {
    block.col_iter().map(|column| column.norm_max()).enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}

/// Returns up to `most` rows of a tall block that are far from dependent, that of the largest entry first.
fn leading_rows(block: &Mat<f64>, most: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..block.ncols()).collect();
    order.swap(0, largest(block).0);
    order.truncate(most.min(block.nrows()));
    columns(block, &order).partial_piv_lu().P().arrays().0[..order.len()].to_vec()
}

/// Eliminates with complete pivoting until no pivot reaches `least`. Returns the rows and the columns of the pivots,
/// and leaves the two triangles in those.
fn eliminate(core: &mut Mat<f64>, least: f64) -> [Vec<usize>; 2] {
    let [mut rows, mut columns] = [core.nrows(), core.ncols()].map(|count| (0..count).collect::<Vec<_>>());
    let mut chosen = [Vec::new(), Vec::new()];
    loop {
        let entries = columns.iter().flat_map(|&j| rows.iter().map(move |&i| (i, j)));
        let best = entries.map(|at| (at, core[at].abs())).reduce(|a, b| if b.1 > a.1 { b } else { a });
        let Some(((row, column), _)) = best.filter(|&(_, size)| size >= least) else { return chosen };
        rows.retain(|&i| i != row);
        columns.retain(|&j| j != column);
        for &i in &rows {
            let factor = core[(i, column)] / core[(row, column)];
            core[(i, column)] = factor;
            columns.iter().for_each(|&j| core[(i, j)] -= factor * core[(row, j)]);
        }
        chosen[0].push(row);
        chosen[1].push(column);
    }
}

/// Adds pivots until random rows and columns, and the worst that cross them, leave no entry much above `floor`.
fn factorise(left: &mut Factor<'_>, right: &mut Factor<'_>, floor: f64) {
    let (mut rng, mut worst) = (fastrand::Rng::with_seed(1), Vec::new());
    let (mut lowest, mut halved_at) = (f64::INFINITY, 0);
    while left.pivots.len() < left.length.min(right.length) {
        let trial = left.residual(right, &right.filled(worst, &mut rng));
        let crossed_rows = left.filled(leading_rows(&trial, BLOCK - RANDOM_ROWS), &mut rng);
        let across = right.residual(left, &crossed_rows);
        let (residual, rank) = (largest(&across).1, left.pivots.len());
        if residual < lowest / 2.0 {
            (lowest, halved_at) = (residual, rank);
        }
        let is_stalled = (rank - halved_at) as f64 > BLOCK as f64 + PATIENCE * rank as f64;
        // The factor of two ensures that what fails this test passes as a pivot.
        if residual <= floor * if is_stalled { NEAR_THE_FLOOR } else { 2.0 } {
            return;
        }
        let crossed_columns = leading_rows(&across, BLOCK);
        let down = left.residual(right, &crossed_columns);
        let (highest, mut core) = (largest(&down), rows(down.as_ref(), &crossed_rows));
        let [i, j] = eliminate(&mut core, floor.max(PIVOT_FRACTION * highest.1));
        // A column that is larger on other rows leads the next search to those.
        worst = if j.contains(&highest.0) { Vec::new() } else { vec![crossed_columns[highest.0]] };
        let triangles = columns(&rows(core.as_ref(), &i), &j);
        let (mut lower, mut upper) = (columns(&down, &j), columns(&across, &i));
        solve_lower_triangular_in_place(triangles.transpose(), lower.as_mut().transpose_mut(), Par::Seq);
        solve_unit_lower_triangular_in_place(triangles.as_ref(), upper.as_mut().transpose_mut(), Par::Seq);
        left.append(&lower, i.iter().map(|&own| crossed_rows[own]));
        right.append(&upper, j.iter().map(|&own| crossed_columns[own]));
    }
}

/// Returns the modes whose squared singular value exceeds `tau`, the strongest first. `left` samples the columns of A
/// and `right` its rows. Entries of A are resolved down to `floor`.
pub fn modes(mut left: Factor<'_>, mut right: Factor<'_>, floor: f64, tau: f64) -> Result<Orthogonal> {
    factorise(&mut left, &mut right, floor);
    let (channels, rank) = (right.pivots.clone(), right.pivots.len());
    if rank == 0 {
        return Ok(Orthogonal { channels, coefficients: Mat::new(), weakest: tau });
    }
    let of_channels = rows(right.matrix(), &channels);
    let (of_left, of_right) = (left.root_of_gram()?, right.root_of_gram()?);
    let mut core = Mat::zeros(rank, rank);
    matmul(&mut core, Accum::Replace, of_left.transpose(), of_right, 1.0, Par::Seq);

    let (mut vectors, mut values) = (Mat::zeros(rank, rank), faer::diag::Diag::zeros(rank));
    let (with, without) = (ComputeSvdVectors::Full, ComputeSvdVectors::No);
    let mut scratch = MemBuffer::new(svd::svd_scratch::<f64>(rank, rank, with, without, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut scratch);
    svd::svd(core.as_ref(), values.as_mut(), Some(vectors.as_mut()), None, Par::Seq, stack, Default::default())
        .map_err(failed)?;
    let kept: Vec<f64> =
        values.column_vector().iter().map(|value| value * value).take_while(|&own| own > tau).collect();
    vectors.truncate(rank, kept.len());
    solve_upper_triangular_in_place(of_left.transpose(), vectors.as_mut(), Par::Seq);
    solve_upper_triangular_in_place(of_channels.transpose(), vectors.as_mut(), Par::Seq);
    Ok(Orthogonal { channels, coefficients: vectors, weakest: kept.last().copied().unwrap_or(tau) })
}
