//! A small complex matrix over orbitals.

use faer::c64;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Block {
    pub size: usize,
    /// (re, im), row after row.
    entries: Vec<[f64; 2]>,
}

impl Block {
    pub fn new(size: usize, mut entry: impl FnMut(usize, usize) -> c64) -> Self {
        let values = (0..size * size).map(|i| entry(i / size, i % size));
        Self { size, entries: values.map(|z| [z.re + 0.0, z.im + 0.0]).collect() }
    }

    pub fn scalar(size: usize, value: f64) -> Self {
        Self::new(size, |i, j| if i == j { value.into() } else { c64::ZERO })
    }

    pub fn at(&self, row: usize, column: usize) -> c64 {
        let [re, im] = self.entries[row * self.size + column];
        c64::new(re, im)
    }

    pub fn values(&self) -> impl Iterator<Item = c64> {
        self.entries.iter().map(|&[re, im]| c64::new(re, im))
    }

    pub fn adjoint(&self) -> Self {
        Self::new(self.size, |i, j| self.at(j, i).conj())
    }

    pub fn conjugate(&self) -> Self {
        Self::new(self.size, |i, j| self.at(i, j).conj())
    }

    pub fn times(&self, other: &Self) -> Self {
        Self::new(self.size, |i, j| (0..self.size).map(|k| self.at(i, k) * other.at(k, j)).sum())
    }

    /// `own`·self + `factor`·other.
    pub fn mixed(&self, own: f64, other: &Self, factor: f64) -> Self {
        Self::new(self.size, |i, j| own * self.at(i, j) + factor * other.at(i, j))
    }

    /// The Frobenius norm.
    pub fn norm(&self) -> f64 {
        self.values().map(|z| z.norm_sqr()).sum::<f64>().sqrt()
    }

    pub fn distance(&self, other: &Self) -> f64 {
        self.values().zip(other.values()).map(|(a, b)| (a - b).norm_sqr()).sum::<f64>().sqrt()
    }
}
