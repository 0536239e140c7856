//! Gives the tables of one sector's H for the vector kernel, and the vectors that its recurrences start from.

use crate::discretisation::basis::approximant::VECTORS_PER_SAMPLE;
use crate::model::finite::Matrix;
use crate::model::{Block, charge};
use crate::operator::sample::{Entry, Stencil};
use crate::operator::{Batch, Real, Vector};
use faer::c64;
use qcpipe_expr::draw::scrambled;
use qcpipe_geometry::Vector as Step;
use serde::{Deserialize, Serialize};
use std::f64::consts::TAU;

/// Says which part of a stored matrix is solved, and from which vectors.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Problem {
    pub dimension: usize,
    /// These are the orbitals of the sector.
    pub members: Vec<usize>,
    pub seed: u32,
    /// If the moments are wanted on each site, they are found with this many colours.
    pub colours: Option<usize>,
    /// This operator weights the moments.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weighting: Option<Block>,
    /// This is true if every second orbital carries the opposite current.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_holes: bool,
}

impl Problem {
    /// Returns its part of the whole matrix. The step of each element is that which its charge makes.
    pub fn part_of(&self, whole: &Matrix) -> Matrix {
        let mut part = whole.restricted(&self.members);
        part.elements.iter_mut().for_each(|own| own.step *= charge(self.has_holes, own.row as usize));
        part
    }
}

/// A probing gives each row a colour, and a random phase that its `key` decides.
#[derive(Clone, Copy, Default)]
pub struct Probing<'a> {
    pub colours: &'a [u32],
    pub key: u64,
}

pub struct Operator<'a> {
    pub matrix: &'a Matrix,
    pub probing: Probing<'a>,
}

impl Probing<'_> {
    pub fn phase(self, row: usize) -> c64 {
        c64::cis(TAU * f64::from(scrambled(self.key.wrapping_add(row as u64)) as u32) / 2f64.powi(32))
    }
}

impl Operator<'_> {
    /// Returns the tables of scale·H + level, with each entry times its step if there is an `axis`.
    pub fn stencil<T: Real>(&self, level: f64, axis: Option<usize>, scale: f64) -> Stencil<T> {
        let matrix = self.matrix;
        Stencil::new(
            (matrix.sites, matrix.orbitals),
            matrix.is_complex(),
            (level, axis, scale),
            |site, orbital, visit| {
                for own in matrix.row(site * matrix.orbitals + orbital) {
                    visit.add(Entry {
                        column: own.column as usize,
                        value: own.value,
                        step: own.step,
                        winding: Step::ZERO,
                    });
                }
            },
        )
    }

    /// Lists the rows that a batch starts from, each with its lane. A probe's number is its colour.
    pub fn rows_of(&self, batch: &Batch<'_>) -> impl Iterator<Item = (usize, usize)> {
        let (first, lanes) = (batch.lanes[0].probe, batch.lanes.len());
        let lane = move |(row, &colour): (usize, &u32)| {
            Some((row, (colour as usize).checked_sub(first).filter(|&lane| lane < lanes)?))
        };
        self.probing.colours.iter().enumerate().filter_map(lane)
    }

    /// Returns the start vectors, with `floor` in place of each zero. The mean of 16 of them gives a trace per site.
    pub fn start<T: Real>(&self, batch: &Batch<'_>, floor: f64) -> Vector<T> {
        let (mut vector, size) = (Vector::zeros(batch.shape), self.amplitude());
        vector.values_mut().fill(T::of(floor));
        self.rows_of(batch).for_each(|(row, lane)| vector.set(lane, [(row, size * self.probing.phase(row))]));
        vector
    }

    pub fn amplitude(&self) -> f64 {
        (VECTORS_PER_SAMPLE as f64 / self.matrix.sites as f64).sqrt()
    }
}
