//! A block is a small complex matrix over orbitals.

use faer::{Mat, MatRef, c64};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Block(Array2<c64>);

impl Block {
    /// Builds a block from its entries. Zeros lose their sign, since the entries' bits enter the keys of the moments.
    pub fn new(size: usize, mut entry: impl FnMut(usize, usize) -> c64) -> Self {
        Self(Array2::from_shape_fn((size, size), |(i, j)| entry(i, j) + c64::ZERO))
    }

    pub fn scalar(size: usize, value: f64) -> Self {
        Self::new(size, |i, j| if i == j { value.into() } else { c64::ZERO })
    }

    pub fn size(&self) -> usize {
        self.0.nrows()
    }

    pub fn at(&self, row: usize, column: usize) -> c64 {
        self.0[(row, column)]
    }

    /// Lists the entries row after row.
    pub fn values(&self) -> impl Iterator<Item = c64> {
        self.0.iter().copied()
    }

    pub fn adjoint(&self) -> Self {
        Self::new(self.size(), |i, j| self.at(j, i).conj())
    }

    pub fn conjugate(&self) -> Self {
        Self::new(self.size(), |i, j| self.at(i, j).conj())
    }

    pub fn off_diagonal(&self) -> Self {
        Self::new(self.size(), |i, j| if i == j { c64::ZERO } else { self.at(i, j) })
    }

    pub fn times(&self, other: &Self) -> Self {
        Self::new(self.size(), |i, j| (0..self.size()).map(|k| self.at(i, k) * other.at(k, j)).sum())
    }

    /// Returns the part between some of the orbitals.
    pub fn restricted(&self, members: &[usize]) -> Self {
        Self::new(members.len(), |i, j| self.at(members[i], members[j]))
    }

    /// Applies it on every site of some vectors, whose rows go by site and then by orbital.
    pub fn on_sites(&self, vectors: MatRef<'_, c64>) -> Mat<c64> {
        let size = self.size();
        Mat::from_fn(vectors.nrows(), vectors.ncols(), |row, column| {
            (0..size).map(|j| self.at(row % size, j) * vectors[(row - row % size + j, column)]).sum()
        })
    }

    /// Returns `own`·self + `factor`·other.
    pub fn combined(&self, own: f64, other: &Self, factor: f64) -> Self {
        Self::new(self.size(), |i, j| own * self.at(i, j) + factor * other.at(i, j))
    }

    /// Returns the Frobenius norm.
    pub fn norm(&self) -> f64 {
        self.values().map(|z| z.norm_sqr()).sum::<f64>().sqrt()
    }

    pub fn distance(&self, other: &Self) -> f64 {
        self.values().zip(other.values()).map(|(a, b)| (a - b).norm_sqr()).sum::<f64>().sqrt()
    }
}
