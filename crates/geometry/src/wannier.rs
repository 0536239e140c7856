//! Turns the lattice of a Wannier90 model into a crystal with one site, which holds all the orbitals of a cell.

use crate::definition::Definition;
use crate::{Matrix, Vector};
use qcpipe_base::{Error, Result};

/// Hops below this share of the strongest only cross a vacuum, and make no dimension of their own.
const ACROSS_A_VACUUM: f64 = 1e-3;
/// `parallel` may leave out an axis whose hops are below this share.
const MAY_BE_LEFT_OUT: f64 = 0.05;

pub struct WannierLattice {
    /// The columns are the lattice vectors in ångströms, if a file gives them.
    pub vectors: Option<Matrix>,
    /// Lists each cell R that H reaches, with its largest element.
    pub cells: Vec<([i32; 3], f64)>,
}

/// Says how the three axes of the files lie in a crystal that may have fewer.
#[derive(Debug, Clone)]
pub struct Embedding {
    /// The crystal has these lattice axes of the files. A hop along any other is taken at zero momentum.
    pub axes: Vec<usize>,
    /// This takes a place in the files to one in the crystal. There is none if nothing gives a lattice.
    pub turn: Option<Matrix>,
    pub warnings: Vec<String>,
}

impl WannierLattice {
    /// Returns the strongest hop along an axis, as a share of the strongest of all.
    fn strength(&self, axis: usize) -> f64 {
        let strongest = |is_such: &dyn Fn([i32; 3]) -> bool| {
            self.cells.iter().filter(|own| is_such(own.0)).map(|own| own.1).fold(0.0, f64::max)
        };
        strongest(&|cell| cell[axis] != 0) / strongest(&|cell| cell != [0; 3]).max(f64::MIN_POSITIVE)
    }

    /// Chooses the axes to keep: as many as the user's lattice has, or else those that do not cross a vacuum.
    fn axes(&self, given: Option<usize>) -> Result<Vec<usize>> {
        let mut axes = vec![0, 1, 2];
        axes.sort_by(|&a, &b| self.strength(b).total_cmp(&self.strength(a)));
        let kept = given.unwrap_or((0..3).filter(|&axis| self.strength(axis) > ACROSS_A_VACUUM).count());
        if let Some(&axis) = axes.get(kept).filter(|&&axis| self.strength(axis) > MAY_BE_LEFT_OUT) {
            return Err(Error::at(
                "parallel",
                format!("it has {kept} row(s), but the model hops along R{} too", axis + 1),
            )
            .hint("give it a row and a column for each axis along which the model hops"));
        }
        axes.truncate(kept);
        axes.sort_unstable();
        Ok(axes)
    }

    /// Returns the crystal. `parallel` is the user's lattice, with a vector in each column.
    pub(crate) fn crystal(&self, parallel: Option<Vec<Vec<f64>>>) -> Result<(Definition, Embedding)> {
        if self.cells.iter().all(|&(cell, size)| cell == [0; 3] || size == 0.0) {
            return Err(Error::at("file", "its Hamiltonian joins no two cells, so it is no crystal")
                .hint("run Wannier90 on a mesh of more than one k-point"));
        }
        if parallel
            .as_ref()
            .is_some_and(|rows| !(1..=3).contains(&rows.len()) || rows.iter().any(|row| row.len() != rows.len()))
        {
            return Err(Error::at(
                "parallel",
                "it must be a square matrix of up to three rows, with a lattice vector in each column",
            ));
        }
        let (axes, mut warnings) = (self.axes(parallel.as_ref().map(Vec::len))?, Vec::new());
        for axis in (0..3).filter(|axis| !axes.contains(axis) && self.strength(*axis) > 0.0) {
            warnings.push(format!(
                "the hops along R{} are at most {:.0e} of the strongest, so they are taken to cross a vacuum, and the \
                 crystal has {} dimension(s); a geometry.parallel of three rows keeps all three",
                axis + 1,
                self.strength(axis),
                axes.len()
            ));
        }
        if parallel.is_none() && self.vectors.is_none() {
            warnings.push(
                "no file beside it gives the lattice, so that is taken to be of unit vectors; energies and the DOS do \
                 not depend on it, but momenta and their names, conductivities and the sign of a Chern number need geometry.parallel"
                    .into(),
            );
        }
        let vectors = self.vectors.unwrap_or(Matrix::IDENTITY);
        let turn = laid_flat(vectors, &axes);
        let flat = |row: usize| axes.iter().map(|&axis| (turn * vectors.col(axis))[row]).collect();
        let of_user = parallel.as_ref().map(|_| Matrix::IDENTITY);
        let parallel = parallel.unwrap_or_else(|| (0..axes.len()).map(flat).collect());
        // A place keeps its part of each lattice vector, whichever lattice is in use.
        let mut own = Matrix::IDENTITY;
        (0..axes.len()).for_each(|axis| {
            *own.col_mut(axis) = crate::padding::vector(&parallel.iter().map(|row| row[axis]).collect::<Vec<_>>())
        });
        let mut theirs = Matrix::IDENTITY;
        axes.iter().enumerate().for_each(|(place, &axis)| *theirs.col_mut(place) = turn * vectors.col(axis));
        let embedding =
            Embedding { turn: self.vectors.map(|_| own * theirs.inverse() * turn).or(of_user), axes, warnings };
        let mut hops: Vec<Vec<i32>> =
            self.cells.iter().filter(|own| own.1 > 0.0).map(|own| embedding.cell(own.0)).collect();
        hops.retain(|hop| *hop > vec![0; hop.len()]);
        hops.sort();
        hops.dedup();
        let edges: Vec<Vec<i32>> = (0..parallel.len()).map(|axis| crate::unit(axis)[..parallel.len()].into()).collect();
        Ok((Definition { parallel, hops, edges: Some(edges), ..Definition::default() }, embedding))
    }
}

/// Returns the rotation that brings these lattice vectors onto the first axes of space. It is none if they lie there.
fn laid_flat(vectors: Matrix, axes: &[usize]) -> Matrix {
    let is_flat =
        |&axis: &usize| (axes.len()..3).all(|row| vectors.col(axis)[row].abs() < 1e-6 * vectors.col(axis).length());
    if axes.iter().all(is_flat) {
        return Matrix::IDENTITY;
    }
    let x = vectors.col(axes[0]).normalize();
    let z = axes.get(1).map_or(x.any_orthonormal_vector(), |&axis| x.cross(vectors.col(axis)).normalize());
    Matrix::from_cols(x, z.cross(x), z).transpose()
}

impl Embedding {
    pub fn cell(&self, cell: [i32; 3]) -> Vec<i32> {
        self.axes.iter().map(|&axis| cell[axis]).collect()
    }

    /// Returns where a centre lies in the crystal, if the files have a lattice to measure it by.
    pub fn place(&self, centre: Vector) -> Option<Vector> {
        Some(crate::padding::vector(&(self.turn? * centre).to_array()[..self.axes.len()]))
    }
}
