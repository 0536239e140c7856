//! Computes each M_z x for a basis in blocks. A block multiplies x once, however many hops it serves.

use super::Operator;
use crate::discretisation::basis::blocks::{Block, Blocks, Span};
use crate::operator::{Real, Shape, Vector};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rayon::prelude::*;
use std::ops::Range;

/// A thread takes this many modes at a time. The number is fixed, so no result depends on the thread count.
const MODES_AT_ONCE: usize = 192;

/// A target holds what makes the rows of one irrep.
struct Target<'a, T> {
    span: Span,
    /// Lists the irrep that each block reads, with its matrix, which has a column for each mode of the target.
    sources: Vec<(usize, MatRef<'a, T>)>,
    /// It has a row for each source and component, and a column for each active directed hop and component.
    mixing: Mat<T>,
}

pub struct BlockProducts<'a, T> {
    targets: Vec<Target<'a, T>>,
    /// Only these lanes are in use, and only those are multiplied.
    lanes: usize,
    is_parallel: bool,
    /// It holds x by irrep, mode, component, element and lane.
    gathered: Vec<T>,
}

impl<'a, T: Real> Target<'a, T> {
    fn new(operator: &'a Operator<'a>, blocks: &Blocks, irrep: usize) -> Self {
        let (span, mut sources, mut entries, mut rows) = (blocks.spans[irrep], Vec::new(), Vec::new(), 0);
        for (number, Block { irreps, images, .. }) in blocks.blocks.iter().enumerate() {
            let Some(side) = irreps.iter().position(|&own| own == irrep) else { continue };
            let known = entries.len();
            for image in images {
                let Ok(hop) = operator.active.binary_search(&(image.directed / 2)) else { continue };
                let first = (2 * hop + ((image.directed % 2) ^ side)) * span.dimension;
                for (i, own) in image.directions[side].iter().enumerate() {
                    let others = image.directions[1 - side].iter().enumerate();
                    entries.extend(others.map(|(j, other)| ((rows + j, first + i), own * other)));
                }
            }
            if entries.len() > known {
                let matrix = operator.matrix::<T>(number);
                sources.push((irreps[1 - side], if side == 0 { matrix.transpose() } else { matrix }));
                rows += blocks.spans[irreps[1 - side]].dimension;
            }
        }
        let mut mixing = Mat::zeros(rows, 2 * operator.active.len() * span.dimension);
        entries.into_iter().for_each(|(place, value)| mixing[place] = T::of(value));
        Self { span, sources, mixing }
    }
}

impl<'a, T: Real> BlockProducts<'a, T> {
    pub fn new(operator: &'a Operator<'a>, blocks: &Blocks, lanes: usize, is_parallel: bool) -> Self {
        let targets = (0..blocks.spans.len()).map(|irrep| Target::new(operator, blocks, irrep)).collect();
        Self { targets, lanes, is_parallel, gathered: Vec::new() }
    }

    /// Returns the products for some modes of a target, by mode, directed hop, component, element and lane.
    /// A function has `height` numbers.
    fn of_modes(&self, target: &Target<'_, T>, modes: Range<usize>, height: usize) -> Vec<T> {
        let (inner, outer) = target.mixing.shape();
        let (mut products, mut row) = (vec![T::of(0.0); height * inner * modes.len()], 0);
        for &(irrep, matrix) in &target.sources {
            let span = self.targets[irrep].span;
            let (x, rows) = (&self.gathered[span.first * height..span.end() * height], height * span.dimension);
            let all = MatMut::from_column_major_slice_mut(&mut products, height * inner, modes.len());
            let (x, matrix) = (MatRef::from_column_major_slice(x, rows, span.modes), matrix.get(.., modes.clone()));
            matmul(all.subrows_mut(row, rows), Accum::Replace, x, matrix, T::of(1.0), Par::Seq);
            row += rows;
        }
        let mut mixed = vec![T::of(0.0); height * outer * modes.len()];
        for mode in 0..modes.len() {
            let own =
                MatRef::from_column_major_slice(&products[height * inner * mode..][..height * inner], height, inner);
            let sums = MatMut::from_column_major_slice_mut(
                &mut mixed[height * outer * mode..][..height * outer],
                height,
                outer,
            );
            matmul(sums, Accum::Replace, own, &target.mixing, T::of(1.0), Par::Seq);
        }
        mixed
    }

    /// Writes every M_z x into `products`, after the place of x itself. The basis has `size` functions.
    pub fn write(&mut self, x: &Vector<T>, size: usize, products: &mut Vector<T>) {
        let (Shape { length, width, .. }, lanes) = (x.shape, self.lanes);
        let elements = length / size;
        // A function's numbers lie at these distances from its first, in a vector whose slabs have this length.
        let places = |length: usize| -> Vec<usize> {
            let of_element =
                |element| (0..lanes).map(move |lane| (lane / width * length + element) * width + lane % width);
            (0..elements).flat_map(of_element).collect()
        };
        let (read, written, per_function) = (places(length), places(products.shape.length), elements * width);
        self.gathered.clear();
        for &Target { span: Span { first, dimension, modes }, .. } in &self.targets {
            for function in (0..modes).flat_map(|mode| (0..dimension).map(move |i| first + i * modes + mode)) {
                let own = &x.values()[function * per_function..];
                self.gathered.extend(read.iter().map(|&place| own[place]));
            }
        }
        let mut parts = Vec::new();
        for target in &self.targets {
            let firsts = (0..target.span.modes).step_by(MODES_AT_ONCE);
            parts.extend(firsts.map(|first| (target, first..target.span.modes.min(first + MODES_AT_ONCE))));
        }
        let each = parts.par_iter().with_min_len(if self.is_parallel { 1 } else { usize::MAX });
        let mixed: Vec<_> = each.map(|(target, modes)| self.of_modes(target, modes.clone(), read.len())).collect();
        let values = products.values_mut();
        for ((Target { span, mixing, .. }, modes), mixed) in parts.into_iter().zip(&mixed) {
            for column in 0..mixing.ncols() {
                let (directed, component) = (column / span.dimension, column % span.dimension);
                let first = (1 + directed) * size + span.first + component * span.modes;
                for (mode, own) in
                    modes.clone().zip(mixed.chunks_exact(read.len()).skip(column).step_by(mixing.ncols()))
                {
                    let function = &mut values[(first + mode) * per_function..];
                    written.iter().zip(own).for_each(|(&place, &value)| function[place] = value);
                }
            }
        }
    }
}
