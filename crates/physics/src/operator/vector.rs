//! Stores one vector for each lane of a batch, in the layout that the vector kernel reads.

use super::precision::Real;
use crate::model::Block;
use faer::c64;
use std::marker::PhantomData;

/// Loops take this many values at a time, so that the compiler vectorises them. It is a multiple of every width.
const RUN: usize = 16;
/// The dot products of this many rows are summed in the vector's own precision, and those sums in double.
pub const ROWS_PER_SUM: usize = 32;

/// Describes the layout: values run by slab, then by element, then by lane. A slab is a group of lanes that fills one
/// register. Elements are real and imaginary parts in turn.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Shape {
    pub slabs: usize,
    pub length: usize,
    pub width: usize,
}

impl Shape {
    pub fn lanes(self) -> usize {
        self.slabs * self.width
    }

    /// Returns, for each slab, the factors of its lanes repeated to fill `RUN` values.
    fn patterns<T: Real>(self, factor: impl Fn(usize) -> f64) -> impl Iterator<Item = [T; RUN]> {
        (0..self.slabs).map(move |slab| std::array::from_fn(|i| T::of(factor(slab * self.width + i % self.width))))
    }
}

/// Holds ⟨x|x⟩ and Re⟨x|y⟩ for each lane.
pub struct Dots {
    pub norms: Vec<f64>,
    pub overlaps: Vec<f64>,
}

impl Dots {
    pub fn zeros(lanes: usize) -> Self {
        Self { norms: vec![0.0; lanes], overlaps: vec![0.0; lanes] }
    }
}

#[inline(always)]
pub fn add_in_double<T: Real>(totals: &mut [f64], terms: &[T]) {
    totals.iter_mut().zip(terms).for_each(|(total, &term)| *total += term.into());
}

#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u64; 8]);

#[derive(Clone)]
pub struct Vector<T> {
    pub shape: Shape,
    lines: Vec<CacheLine>,
    number: PhantomData<T>,
}

impl<T: Real> Vector<T> {
    pub fn zeros(shape: Shape) -> Self {
        let bytes = shape.lanes() * shape.length * size_of::<T>();
        Self { shape, lines: vec![CacheLine::default(); bytes.div_ceil(size_of::<CacheLine>())], number: PhantomData }
    }

    pub fn values(&self) -> &[T] {
        &bytemuck::cast_slice(&self.lines)[..self.shape.lanes() * self.shape.length]
    }

    pub fn values_mut(&mut self) -> &mut [T] {
        &mut bytemuck::cast_slice_mut(&mut self.lines)[..self.shape.lanes() * self.shape.length]
    }

    pub fn slabs(&self) -> impl Iterator<Item = &[T]> {
        self.values().chunks_exact(self.shape.length * self.shape.width)
    }

    pub fn slabs_mut(&mut self) -> impl Iterator<Item = &mut [T]> {
        let Shape { length, width, .. } = self.shape;
        self.values_mut().chunks_exact_mut(length * width)
    }

    /// Sets complex numbers of one lane, each at the index that comes with it.
    pub fn set(&mut self, lane: usize, numbers: impl IntoIterator<Item = (usize, c64)>) {
        let Shape { length, width, .. } = self.shape;
        let values = &mut self.values_mut()[lane / width * length * width + lane % width..];
        for (place, number) in numbers {
            (values[2 * place * width], values[(2 * place + 1) * width]) = (T::of(number.re), T::of(number.im));
        }
    }

    /// Returns one complex number of a lane.
    pub fn get(&self, lane: usize, place: usize) -> c64 {
        let Shape { length, width, .. } = self.shape;
        let values = &self.values()[lane / width * length * width + lane % width..];
        c64::new(values[2 * place * width].into(), values[(2 * place + 1) * width].into())
    }

    /// Sets the first elements of one lane.
    pub fn set_reals(&mut self, lane: usize, reals: &[f64]) {
        let Shape { length, width, .. } = self.shape;
        let values = self.values_mut()[lane / width * length * width + lane % width..].iter_mut().step_by(width);
        values.zip(reals).for_each(|(value, &real)| *value = T::of(real));
    }

    /// Computes x ← factor·x, with a factor for each lane.
    pub fn scale(&mut self, factor: impl Fn(usize) -> f64) {
        for (factors, x) in self.shape.patterns::<T>(factor).zip(self.slabs_mut()) {
            let (runs, rest) = x.as_chunks_mut::<RUN>();
            let scale = |x: &mut [T]| x.iter_mut().zip(factors).for_each(|(x, factor)| *x *= factor);
            runs.iter_mut().for_each(|run| scale(run));
            scale(rest);
        }
    }

    /// Computes x ← x + factor·y, with a factor for each lane.
    pub fn add(&mut self, factor: impl Fn(usize) -> f64, y: &Self) {
        for ((factors, x), y) in self.shape.patterns::<T>(factor).zip(self.slabs_mut()).zip(y.slabs()) {
            let ((runs, rest), (y_runs, y_rest)) = (x.as_chunks_mut::<RUN>(), y.as_chunks::<RUN>());
            let add = |x: &mut [T], y: &[T]| (0..x.len()).for_each(|i| x[i] += factors[i] * y[i]);
            runs.iter_mut().zip(y_runs).for_each(|(x, y)| add(x, y));
            add(rest, y_rest);
        }
    }

    /// Returns Re⟨x|y⟩ for each lane.
    pub fn inner(&self, y: &Self) -> Vec<f64> {
        let (mut totals, width) = (Vec::with_capacity(self.shape.lanes()), self.shape.width);
        for (x, y) in self.slabs().zip(y.slabs()) {
            let (mut sums, (runs, rest), (y_runs, y_rest)) = ([0.0; RUN], x.as_chunks::<RUN>(), y.as_chunks::<RUN>());
            let mut add = |x: &[T], y: &[T]| (0..x.len()).for_each(|i| sums[i] += x[i].into() * y[i].into());
            runs.iter().zip(y_runs).for_each(|(x, y)| add(x, y));
            add(rest, y_rest);
            totals.extend((0..width).map(|lane| sums[lane..].iter().step_by(width).sum::<f64>()));
        }
        totals
    }

    /// Applies a matrix to the orbitals of each site, which takes `stride` complex numbers.
    pub fn mixed(&self, matrix: &Block, stride: usize) -> Self {
        let (mut mixed, width, size) = (Self::zeros(self.shape), self.shape.width, matrix.size());
        let entries = matrix.values().enumerate().filter(|(_, value)| *value != c64::ZERO);
        let entries: Vec<_> =
            entries.map(|(place, z)| (place / size, place % size, T::of(z.re), T::of(z.im))).collect();
        let site = 2 * width * stride;
        for (to, from) in mixed.values_mut().chunks_exact_mut(site).zip(self.values().chunks_exact(site)) {
            for &(row, column, a, b) in &entries {
                let (re, im) = to[2 * width * row..][..2 * width].split_at_mut(width);
                let (x, y) = from[2 * width * column..][..2 * width].split_at(width);
                for (((re, im), &x), &y) in re.iter_mut().zip(im).zip(x).zip(y) {
                    *re += a * x - b * y;
                    *im += a * y + b * x;
                }
            }
        }
        mixed
    }

    /// Computes x ← i^turns·x.
    pub fn turn(&mut self, turns: usize) {
        let (width, by) = (self.shape.width, c64::I.powu(turns as u32));
        let (cos, sin) = (T::of(by.re), T::of(by.im));
        for number in self.values_mut().chunks_exact_mut(2 * width) {
            let (re, im) = number.split_at_mut(width);
            re.iter_mut().zip(im).for_each(|(re, im)| (*re, *im) = (cos * *re - sin * *im, sin * *re + cos * *im));
        }
    }
}
