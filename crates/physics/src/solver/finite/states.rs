//! Selects the eigenstates of a finite graph that lie nearest to an energy, and finds their weights on the sites.

use super::Spectrum;
use super::filter::{Ritz, Search, first_block};
use crate::cost;
use crate::discretisation::basis::sites::MAX_DIAGONALISED;
use crate::measure::SAME_LEVEL;
use crate::model::finite::Matrix;
use crate::operator::Bounds;
use crate::solver::eigen::{Eigen, overlaps, product};
use crate::solver::lanczos::with_margin;
use faer::{Mat, MatRef, c64};
use ndarray::Array2;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::Vector;
use serde::Serialize;
use std::ops::Range;

/// With `near` alone, this many states are listed, and the rest of the last level.
const USUAL_COUNT: usize = 20;
/// A search of a matrix that is too large to diagonalise gives up after this many nominal seconds.
const MOST_SECONDS: f64 = 3600.0;
/// Diagonalising is quicker than any search up to this many rows, and where the block would be this share of them.
const FEW_ROWS: usize = 1000;
const LARGEST_SHARE: usize = 6;
/// The members of a level are those with a definite position along this direction, which no symmetry keeps.
const ACROSS: Vector = Vector::new(1.0, 0.381_966, 0.141_421);
/// A diagonalisation leaves this share of the half width as round-off, times the root of the rows.
const ROUND_OFF: f64 = 2e-15;

/// Says which states are wanted. They are all, if both are `None`.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Wanted {
    pub near: Option<f64>,
    pub count: Option<usize>,
}

/// Holds states in ascending order.
pub struct States {
    pub energies: Vec<f64>,
    /// This bounds the distance of each energy from a level.
    pub errors: Vec<f64>,
    /// Each state's level has this many members, unless it has more than were found.
    pub degeneracies: Vec<Option<usize>>,
    /// The next level that is known lies this far away.
    pub separations: Vec<f64>,
    /// There is a row for each state, which sums to one over the sites.
    pub weights: Array2<f64>,
}

impl Wanted {
    /// Counts the states of a matrix with this many rows, but for the rest of a level.
    pub fn count(self, rows: usize) -> usize {
        self.count.unwrap_or(if self.near.is_some() { USUAL_COUNT } else { rows }).min(rows)
    }

    pub fn is_diagonalised(self, rows: usize) -> bool {
        rows <= FEW_ROWS || LARGEST_SHARE * first_block(self.count(rows)) > rows
    }

    /// Estimates the seconds that finding them takes. A search is quick in a gap, and slower where levels lie close.
    pub fn seconds(self, rows: usize) -> f64 {
        match self.is_diagonalised(rows) {
            true => cost::seconds_to_diagonalise(rows as f64, true),
            false => cost::SECONDS_PER_FILTERED_AMPLITUDE * (rows * first_block(self.count(rows))) as f64,
        }
    }

    /// Estimates the bytes that finding them takes.
    pub fn memory(self, rows: usize) -> f64 {
        let columns = if self.is_diagonalised(rows) { rows } else { first_block(self.count(rows)) };
        cost::MEMORY_PER_AMPLITUDE * rows as f64 * columns as f64
    }
}

impl States {
    /// `positions` are those of the sites.
    pub fn find(matrix: &Matrix, positions: &[Vector], wanted: Wanted) -> Result<Self> {
        let (rows, near, count) = (matrix.rows(), wanted.near.unwrap_or(0.0), wanted.count(matrix.rows()));
        let takes_whole_levels = wanted.count.is_none();
        let of_dense = cost::seconds_to_diagonalise(rows as f64, matrix.is_complex());
        let most_seconds = if rows <= MAX_DIAGONALISED { of_dense } else { MOST_SECONDS };
        let search = Search { matrix, near, count, takes_whole_levels, most_seconds };
        let found = if wanted.is_diagonalised(rows) { None } else { search.run()? };
        let (ritz, bounds) = match found {
            Some(found) => found,
            None if rows > MAX_DIAGONALISED => {
                return Err(Error::at(
                    "near",
                    format!("the levels near {near} lie too close together to be told apart within an hour"),
                )
                .hint("take a smaller sample, or a `dos` or `trace` with by = \"site\" for their summed weight"));
            }
            None => {
                let Spectrum { energies, vectors } = Spectrum::of(matrix)?;
                let bounds = Bounds::between(energies[0], energies[rows - 1]);
                (Ritz { energies, residuals: vec![0.0; rows], vectors, is_complete: true }, bounds)
            }
        };
        Ok(Self::chosen(matrix, positions, &ritz, with_margin(bounds, 0.0), (near, count, takes_whole_levels)))
    }

    fn chosen(
        matrix: &Matrix,
        positions: &[Vector],
        ritz: &Ritz,
        bounds: Bounds,
        (near, count, takes_whole_levels): (f64, usize, bool),
    ) -> Self {
        let (Ritz { energies, residuals, vectors, is_complete }, same) = (ritz, SAME_LEVEL * bounds.half_width);
        let floor = ROUND_OFF * (matrix.rows() as f64).sqrt() * (bounds.half_width + bounds.centre.abs());
        let mut known: Vec<usize> = (0..energies.len()).filter(|&state| residuals[state] <= same).collect();
        known.sort_by(|&a, &b| energies[a].total_cmp(&energies[b]));
        let mut levels: Vec<Range<usize>> = Vec::new();
        for level in known.chunk_by(|&a, &b| energies[b] - energies[a] <= same) {
            let first = levels.last().map_or(0, |own| own.end);
            levels.push(first..first + level.len());
        }
        // Of two levels that are equally near but for round-off, the lower comes first.
        let near = near.clamp(bounds.energy(-1.0), bounds.energy(1.0)) - same / 4.0;
        let away =
            |level: &Range<usize>| (energies[known[level.start]].midpoint(energies[known[level.end - 1]]) - near).abs();
        levels.sort_by(|a, b| away(a).total_cmp(&away(b)));
        let (mut taken, mut left) = (Vec::new(), count);
        for level in levels {
            let members = if takes_whole_levels && left > 0 { level.len() } else { level.len().min(left) };
            left = left.saturating_sub(members);
            taken.extend((members > 0).then_some((level, members)));
        }
        let farthest = away(&taken[taken.len() - 1].0);
        taken.sort_by_key(|(level, _)| level.start);

        let mut states = Self {
            energies: Vec::new(),
            errors: Vec::new(),
            degeneracies: Vec::new(),
            separations: Vec::new(),
            weights: Array2::zeros((0, matrix.sites)),
        };
        for (level, members) in taken {
            let own = &known[level.clone()];
            let [low, high] = [own[0], own[own.len() - 1]].map(|state| energies[state]);
            let outside =
                energies.iter().map(|energy| (low - energy).max(energy - high)).filter(|&distance| distance > same);
            let separation = outside.fold(2.0 * bounds.half_width, f64::min);
            let localised = localised(
                Mat::from_fn(vectors.nrows(), own.len(), |row, member| vectors[(row, own[member])]).as_ref(),
                positions,
            );
            for (&state, vector) in own.iter().zip(localised.col_iter()).take(members) {
                states.energies.push(energies[state]);
                states.errors.push(own.iter().map(|&own| residuals[own]).fold(floor, f64::max));
                states
                    .degeneracies
                    .push(Some(own.len()).filter(|_| *is_complete || away(&level) < farthest - 100.0 * same));
                states.separations.push(separation);
                let of_site = |site: usize| {
                    vector.subrows(site * matrix.orbitals, matrix.orbitals).iter().map(|own| own.norm_sqr()).sum()
                };
                let weights = ndarray::Array1::from_shape_fn(matrix.sites, of_site);
                states.weights.push_row(weights.view()).expect("each state has a weight on every site");
            }
        }
        states
    }
}

/// Any mixture of a level's members is a state. This takes those that diagonalise a position, so that no solver chooses.
fn localised(members: MatRef<'_, c64>, positions: &[Vector]) -> Mat<c64> {
    let (orbitals, mut eigen) = (members.nrows() / positions.len(), Eigen::new(members.ncols()));
    let moved = Mat::from_fn(members.nrows(), members.ncols(), |row, member| {
        members[(row, member)] * ACROSS.dot(positions[row / orbitals])
    });
    product(members, eigen.solve(&overlaps(members, moved.as_ref()), true).vectors.as_ref())
}
