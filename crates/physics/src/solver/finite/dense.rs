//! Diagonalises the matrix of a finite graph.

use crate::discretisation::{By, Class};
use crate::measure::Levels;
use crate::model::finite::Matrix;
use crate::operator::Bounds;
use crate::operator::finite::Problem;
use crate::solver::eigen::{Eigen, between_states, overlaps};
use crate::solver::levels::{MARGIN, pair_strengths, row_weights};
use crate::solver::{Request, lanczos};
use faer::{Mat, Side, c64};
use ndarray::{Array2, Array3, Array4, Axis};
use qcpipe_base::{Error, Result};
use rayon::prelude::*;

/// Holds ascending energies, with a column for each if the vectors were asked for.
pub struct Spectrum {
    pub energies: Vec<f64>,
    pub vectors: Mat<c64>,
}

impl Spectrum {
    /// Diagonalises each sector on its own.
    pub fn of(matrix: &Matrix) -> Result<Self> {
        let sectors = matrix.sectors();
        if sectors.len() == 1 {
            return Self::of_sector(matrix, true);
        }
        let solved = sectors
            .par_iter()
            .map(|members| Self::of_sector(&matrix.restricted(members), true))
            .collect::<Result<Vec<_>>>()?;
        let levels = solved
            .iter()
            .enumerate()
            .flat_map(|(sector, own)| (0..own.energies.len()).map(move |level| (sector, level)));
        let (mut levels, energy) =
            (levels.collect::<Vec<_>>(), |&(sector, level): &(usize, usize)| solved[sector].energies[level]);
        levels.sort_by(|a, b| energy(a).total_cmp(&energy(b)));
        let mut vectors = Mat::zeros(matrix.rows(), matrix.rows());
        for (column, &(sector, level)) in levels.iter().enumerate() {
            let members = &sectors[sector];
            for (row, &amplitude) in solved[sector].vectors.col(level).iter().enumerate() {
                vectors[(row / members.len() * matrix.orbitals + members[row % members.len()], column)] = amplitude;
            }
        }
        Ok(Self { energies: levels.iter().map(energy).collect(), vectors })
    }

    fn of_sector(matrix: &Matrix, with_vectors: bool) -> Result<Self> {
        let (size, failed) = (matrix.rows(), || Error::failure("the diagonalisation did not converge"));
        let places = || matrix.elements.iter().map(|own| ((own.row as usize, own.column as usize), own.value));
        if matrix.is_complex() {
            let (mut dense, mut eigen) = (Mat::zeros(size, size), Eigen::new(size));
            places().for_each(|(place, value)| dense[place] += value);
            eigen.solve(&dense, with_vectors);
            let Eigen { values: energies, vectors, .. } = eigen;
            return if energies[0].is_nan() { Err(failed()) } else { Ok(Self { energies, vectors }) };
        }
        // A real matrix takes a quarter of the operations.
        let mut dense = Mat::<f64>::zeros(size, size);
        places().for_each(|(place, value)| dense[place] += value.re);
        if !with_vectors {
            return Ok(Self {
                energies: dense.self_adjoint_eigenvalues(Side::Lower).map_err(|_| failed())?,
                vectors: Mat::new(),
            });
        }
        let eigen = dense.self_adjoint_eigen(Side::Lower).map_err(|_| failed())?;
        let vectors = Mat::from_fn(size, size, |row, column| eigen.U()[(row, column)].into());
        Ok(Self { energies: eigen.S().column_vector().iter().copied().collect(), vectors })
    }

    /// Returns the distance from the last of `count` filled levels to the next, if there are both.
    pub fn gap_above(&self, count: usize) -> Option<f64> {
        Some(self.energies.get(count)? - self.energies[count.checked_sub(1)?])
    }

    pub fn bounds(&self) -> Bounds {
        lanczos::with_margin(Bounds::between(self.energies[0], self.energies[self.energies.len() - 1]), MARGIN)
    }
}

/// Says which part of a split each row belongs to, and on how many sites each part lies.
pub(super) fn parts(matrix: &Matrix, by: By, classes: &[Class]) -> (Vec<usize>, Vec<f64>) {
    let (rows, size) = (0..matrix.rows(), matrix.orbitals);
    match by {
        By::Site => (rows.map(|row| row / size).collect(), vec![1.0; matrix.sites]),
        By::Layer | By::Coordination | By::Cell => {
            let mut of_sites = vec![0; matrix.sites];
            for (place, class) in classes.iter().enumerate() {
                class.vector.iter().for_each(|&(site, _)| of_sites[site as usize] = place);
            }
            (
                rows.map(|row| of_sites[row / size]).collect(),
                classes.iter().map(|own| own.vector.len() as f64).collect(),
            )
        }
        By::Sector | By::Sheet | By::Orbital => (rows.map(|row| row % size).collect(), vec![matrix.sites as f64; size]),
    }
}

/// Returns the levels of one sector as those of a mesh of one point, with their weights per site.
pub fn levels(whole: &Matrix, problem: &Problem, request: Request, classes: &[Class]) -> Result<Levels> {
    let (matrix, dimension, weighting) = (&problem.part_of(whole), problem.dimension, problem.weighting.as_ref());
    let unsplit = || weighting.map(|_| (vec![0; matrix.rows()], vec![matrix.sites as f64]));
    let parts = request.by.map(|by| parts(matrix, by, classes)).or_else(unsplit);
    let spectrum = Spectrum::of_sector(matrix, parts.is_some() || request.components.is_some())?;
    let (size, vectors, per_site) = (matrix.rows(), spectrum.vectors.as_ref(), 1.0 / matrix.sites as f64);
    let mut weights = Array3::from_elem((1, 1, size), per_site);
    if let Some((of_rows, sites)) = parts {
        weights = Array3::zeros((1, sites.len(), size));
        for level in 0..size {
            let shares = row_weights(vectors.subcols(level, 1), weighting);
            of_rows
                .iter()
                .enumerate()
                .for_each(|(row, &part)| weights[(0, part, level)] += shares(row, 0) / sites[part]);
        }
    }
    let mut strengths = Array4::zeros((1, 0, size, size));
    if let Some(components) = request.components {
        let current = |axis| overlaps(vectors, matrix.times(vectors, Some(axis)).as_ref());
        let currents: Vec<_> = (0..components.axes(dimension)).into_par_iter().map(current).collect();
        let between = weighting.map(|own| between_states(own, vectors));
        let own = pair_strengths(components, &currents, between.as_ref(), None);
        strengths = Array4::from_shape_fn((1, own.nrows(), size, size), |(_, output, n, m)| {
            (per_site * own[(output, n * size + m)]) as f32
        });
    }
    let energies: Array2<f64> = ndarray::Array1::from(spectrum.energies.clone()).insert_axis(Axis(0));
    Ok(Levels { bounds: spectrum.bounds(), shares: vec![1.0], energies, weights, strengths })
}
