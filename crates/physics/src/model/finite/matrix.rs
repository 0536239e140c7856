//! Holds the whole Hamiltonian of a finite graph. A row is site × orbitals + orbital.

use crate::model::sectors::groups;
use faer::{Mat, MatRef, c64};
use qcpipe_geometry::Vector;
use rayon::prelude::*;

#[derive(Debug, Clone, Copy, Default)]
pub struct Element {
    pub row: u32,
    pub column: u32,
    pub value: c64,
    /// It leads from the row's orbital to the column's, across a periodic boundary if there is one.
    pub step: Vector,
}

#[derive(Debug, Clone)]
pub struct Matrix {
    pub sites: usize,
    pub orbitals: usize,
    /// They are in the order of their rows. In a small periodic cell several may lie in one place, and add up.
    pub elements: Vec<Element>,
    /// Each row begins at this element, and a last entry counts them all.
    starts: Vec<usize>,
}

impl Matrix {
    pub fn new(sites: usize, orbitals: usize, mut elements: Vec<Element>) -> Self {
        elements.par_sort_by_key(|own| (own.row, own.column));
        let mut starts = vec![0; sites * orbitals + 1];
        elements.iter().for_each(|own| starts[own.row as usize + 1] += 1);
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        Self { sites, orbitals, elements, starts }
    }

    pub fn rows(&self) -> usize {
        self.sites * self.orbitals
    }

    pub fn row(&self, row: usize) -> &[Element] {
        &self.elements[self.starts[row]..self.starts[row + 1]]
    }

    pub fn is_complex(&self) -> bool {
        self.elements.iter().any(|own| own.value.im != 0.0)
    }

    /// Lists the sets of orbitals that mix with no other.
    pub fn sectors(&self) -> Vec<Vec<usize>> {
        let (size, mut coupled) = (self.orbitals, vec![false; self.orbitals.pow(2)]);
        self.elements
            .iter()
            .for_each(|own| coupled[own.row as usize % size * size + own.column as usize % size] = true);
        groups(size, |i, j| coupled[i * size + j])
    }

    /// Returns the matrix of some orbitals alone.
    pub fn restricted(&self, members: &[usize]) -> Self {
        let places: Vec<_> = (0..self.orbitals).map(|orbital| members.iter().position(|&own| own == orbital)).collect();
        let moved = |row: u32| {
            Some((row as usize / self.orbitals * members.len() + places[row as usize % self.orbitals]?) as u32)
        };
        let element = |own: &Element| Some(Element { row: moved(own.row)?, column: moved(own.column)?, ..*own });
        Self::new(self.sites, members.len(), self.elements.iter().filter_map(element).collect())
    }

    /// Numbers the sites as a search spreads through them, so that neighbours lie near one another in memory, however a
    /// file lists them. It also returns the number that each had.
    pub fn renumbered(&self) -> (Self, Vec<usize>) {
        let (size, mut numbers, mut order) = (self.orbitals, vec![None; self.sites], Vec::new());
        let mut next = 0;
        for root in 0..self.sites {
            let mut meet = |site: usize, order: &mut Vec<usize>| {
                if numbers[site].is_none() {
                    numbers[site] = Some(order.len());
                    order.push(site);
                }
            };
            meet(root, &mut order);
            while let Some(&site) = order.get(next) {
                let elements = &self.elements[self.starts[site * size]..self.starts[(site + 1) * size]];
                elements.iter().for_each(|own| meet(own.column as usize / size, &mut order));
                next += 1;
            }
        }
        let moved = |row: u32| (numbers[row as usize / size].unwrap_or_default() * size + row as usize % size) as u32;
        let rows =
            order.iter().flat_map(|&site| &self.elements[self.starts[site * size]..self.starts[(site + 1) * size]]);
        let elements = rows.map(|own| Element { row: moved(own.row), column: moved(own.column), ..*own }).collect();
        (Self::new(self.sites, size, elements), order)
    }

    /// Returns an interval that is proved to hold the spectrum, by Gershgorin's discs.
    pub fn enclosure(&self) -> [f64; 2] {
        (0..self.rows()).fold([f64::MAX, f64::MIN], |[low, high], row| {
            let (own, others): (Vec<&Element>, Vec<_>) = self.row(row).iter().partition(|own| own.column == own.row);
            let (centre, radius) = (
                own.iter().map(|own| own.value.re).sum::<f64>(),
                others.iter().map(|own| own.value.norm()).sum::<f64>(),
            );
            [low.min(centre - radius), high.max(centre + radius)]
        })
    }

    /// Multiplies some vectors by H, or by the current i[H, r] along an axis.
    pub fn times(&self, vectors: MatRef<'_, c64>, axis: Option<usize>) -> Mat<c64> {
        let mut product = Mat::zeros(vectors.nrows(), vectors.ncols());
        let columns: Vec<_> = product.col_iter_mut().zip(vectors.col_iter()).collect();
        columns.into_par_iter().for_each(|(mut to, from)| {
            for own in &self.elements {
                let value = axis.map_or(own.value, |axis| c64::I * own.step[axis] * own.value);
                to[own.row as usize] += value * from[own.column as usize];
            }
        });
        product
    }
}
