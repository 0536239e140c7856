//! Holds the part of a tiling's H(k) on a basis that depends on neither k nor the precision.

use super::Problem;
use super::graph::{Graph, Link};
use super::vector_kernel::MAX_HEIGHT;
use crate::discretisation::{Basis, Shifts};
use crate::model::Block;
use crate::operator::precision::{Precision, Real};
use faer::MatRef;
use ndarray::ArrayView2;
use std::sync::OnceLock;

pub struct Operator<'a> {
    pub problem: &'a Problem,
    pub basis: &'a Basis,
    /// These are the hops whose t_z is not zero.
    pub(super) active: Vec<usize>,
    pub graph: Graph,
    /// The orbitals go in groups of this many, the last filled up with idle ones.
    pub height: usize,
    matrices: Vec<Matrix<'a>>,
}

/// This is one dense matrix of the basis. It is copied to single precision when that is first asked for.
struct Matrix<'a> {
    shape: (usize, usize),
    doubles: &'a [f64],
    singles: OnceLock<Vec<f32>>,
}

/// Points to the real or the imaginary part of a block between two groups of orbitals.
#[derive(Clone, Copy)]
pub(super) struct Tile {
    pub row: usize,
    pub column: usize,
    pub imaginary: bool,
}

impl Tile {
    /// Returns the tiles of a block that are not zero.
    pub fn of(block: &Block, height: usize) -> impl Iterator<Item = Self> {
        let groups = block.size().div_ceil(height);
        let tile = move |i: usize| Self { row: i / 2 / groups, column: i / 2 % groups, imaginary: i % 2 == 1 };
        (0..2 * groups * groups).map(tile).filter(move |tile| tile.values(block, height).any(|value| value != 0.0))
    }

    /// Returns the tile's entries, column after column.
    pub fn values(self, block: &Block, height: usize) -> impl Iterator<Item = f64> {
        (0..height * height).map(move |place| {
            let (i, j) = (self.row * height + place % height, self.column * height + place / height);
            let value = if i.max(j) < block.size() { block.at(i, j) } else { 0.0.into() };
            if self.imaginary { value.im } else { value.re }
        })
    }
}

impl<'a> Operator<'a> {
    pub fn new(problem: &'a Problem, basis: &'a Basis) -> Self {
        let hops = &problem.hops;
        let active: Vec<usize> = (0..hops.len()).filter(|&hop| hops[hop].norm() > 0.0).collect();
        let graph = Graph::new(problem, basis, &active);
        let matrix = |own: ArrayView2<'a, f64>| Matrix {
            shape: own.dim(),
            doubles: own.to_slice().expect("the matrices are stored in order"),
            singles: OnceLock::new(),
        };
        let matrices = basis.shifts.matrices().into_iter().map(matrix).collect();
        let mut operator = Self { problem, basis, active, graph, height: 1, matrices };
        // Idle orbitals would widen the products of a dense basis.
        let heights = (1..=MAX_HEIGHT.min(operator.orbitals()))
            .filter(|&height| !operator.is_dense() || operator.orbitals().is_multiple_of(height));
        operator.height = heights.min_by_key(|&height| operator.instructions_at(height)).unwrap_or(1);
        operator
    }

    /// Estimates the machine instructions of one application. Small groups skip more zeros, and large ones load less.
    fn instructions_at(&self, height: usize) -> usize {
        let (problem, links) = (self.problem, self.graph.links());
        let tiles: Vec<usize> = problem.hops.iter().map(|block| Tile::of(block, height).count()).collect();
        let per_tile = |is_phased: bool| 3 * height * height + (2 + 4 * usize::from(is_phased)) * height + 10;
        let hop_of = |link: &Link| self.graph.strengths[link.strength as usize].0 / 2;
        let of_link = |link: &Link| tiles[hop_of(link)] * per_tile(link.winding != 0);
        let onsite = Tile::of(&problem.onsite.off_diagonal(), height).count() * per_tile(false);
        let per_function = onsite + self.orbitals().div_ceil(height) * (15 * height + 20);
        links.iter().map(of_link).sum::<usize>() + per_function * self.basis.wave.len()
    }

    pub fn orbitals(&self) -> usize {
        self.problem.onsite.size()
    }

    pub fn is_dense(&self) -> bool {
        !matches!(self.basis.shifts, Shifts::Sparse(_))
    }

    /// Returns how many complex numbers a vector holds for each basis function, the idle orbitals included.
    pub fn stride(&self) -> usize {
        self.orbitals().next_multiple_of(self.height)
    }

    /// Returns how many real numbers a vector holds per lane.
    pub fn length(&self) -> usize {
        2 * self.stride() * self.basis.wave.len()
    }

    /// Counts the operations of one application per lane, with a phase on every link and no zero skipped. It sizes the
    /// sample behind the bounds, which are in the keys of stored moments.
    pub fn plain_flops(&self) -> f64 {
        let (problem, n, size) = (self.problem, self.orbitals(), self.basis.wave.len());
        let is_complex = problem.hops.iter().flat_map(Block::values).any(|t| t.im != 0.0);
        let per_link = 2 + 6 * n + 4 * n * n * if is_complex { 2 } else { 1 };
        let onsite = problem.onsite.values().flat_map(|h| [h.re, h.im]).filter(|&h| h != 0.0).count();
        let products = if self.is_dense() { 8 * self.active.len() * size * size * n } else { 0 };
        (products + per_link * self.graph.links().len() + (10 * n + 4 * onsite) * size) as f64
    }

    /// Returns the matrix M_z of a hop if the basis is dense, or the matrix of a block if it is in blocks.
    pub(super) fn matrix<T: Real>(&self, number: usize) -> MatRef<'_, T> {
        let Matrix { shape: (rows, columns), doubles, ref singles } = self.matrices[number];
        let own: &[T] = match T::PRECISION {
            Precision::Double => bytemuck::cast_slice(doubles),
            Precision::Single => {
                bytemuck::cast_slice(singles.get_or_init(|| doubles.iter().map(|&x| x as f32).collect()))
            }
        };
        MatRef::from_row_major_slice(own, rows, columns)
    }
}
