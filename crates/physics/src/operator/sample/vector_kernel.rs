//! This inner loop computes y ← keep·y + A x for a sparse A, and ⟨x|x⟩ and Re⟨x|y⟩ on the way.
//!
//! A row holds the real parts of 16 vectors and then their imaginary parts, so an entry is read once for them all.
//! The few entries that cross the boundary differ from lane to lane, and go first in a loop of their own.

use crate::discretisation::basis::approximant::VECTORS_PER_SAMPLE as LANES;
use crate::operator::Instructions;
use crate::operator::precision::Real;
use crate::operator::vector::{Dots, ROWS_PER_SUM, Vector, add_in_double};
use pulp::{Simd, WithSimd};
use qcpipe_geometry::Vector as Step;
use rayon::prelude::*;

/// From this many rows on, the threads share one sample and do not each take their own.
const SHARED_ROWS: usize = 1 << 18;

pub fn is_shared(rows: usize) -> bool {
    rows >= SHARED_ROWS
}

type Row<T> = [[T; LANES]; 2];

/// Holds consecutive rows of A, without the entries that cross the boundary.
pub struct Rows<T> {
    /// Each row has this many entries beside its diagonal one, which has this value.
    pub heads: Vec<(u32, T)>,
    pub columns: Vec<u32>,
    /// A complex A has two numbers for each entry.
    pub values: Vec<T>,
}

impl<T> Default for Rows<T> {
    fn default() -> Self {
        Self { heads: Vec::new(), columns: Vec::new(), values: Vec::new() }
    }
}

pub struct SeamEntry<T> {
    pub row: u32,
    pub column: u32,
    /// This is its place in `windings`.
    pub winding: u32,
    pub value: [T; 2],
}

pub struct Stencil<T> {
    pub parts: Vec<Rows<T>>,
    pub rows_per_part: usize,
    pub is_complex: bool,
    pub seam: Vec<SeamEntry<T>>,
    pub windings: Vec<Step>,
}

pub struct Pass<'a, T> {
    pub stencil: &'a Stencil<T>,
    /// Holds each lane's factor for each winding.
    pub phases: &'a Vector<T>,
    pub x: &'a Vector<T>,
    pub y: &'a mut Vector<T>,
    /// This is 1, 0 or −1.
    pub keep: f64,
    pub dots: &'a mut Dots,
}

fn rows_of<T: Real>(vector: &Vector<T>) -> &[Row<T>] {
    vector.values().as_chunks().0.as_chunks().0
}

impl<T: Real> Pass<'_, T> {
    pub fn run(self, instructions: Instructions) {
        let Self { stencil, phases, x, y, keep, dots } = self;
        if keep == 0.0 {
            y.values_mut().fill(T::of(0.0));
        }
        let (x, y, keep) = (rows_of(x), y.values_mut().as_chunks_mut().0.as_chunks_mut().0, T::of(keep.signum()));
        instructions.run(Seam { entries: &stencil.seam, phases: rows_of(phases), x, y, keep });
        let part = |(number, y): (usize, &mut [Row<T>])| {
            let (rows, first) = (&stencil.parts[number], number * stencil.rows_per_part);
            instructions.run(Interior { rows, is_complex: stencil.is_complex, x, first, y, keep })
        };
        let sums: Vec<_> = match is_shared(x.len()) {
            true => y.par_chunks_mut(stencil.rows_per_part).enumerate().map(part).collect(),
            false => y.chunks_mut(stencil.rows_per_part).enumerate().map(part).collect(),
        };
        for (kind, totals) in [&mut dots.norms, &mut dots.overlaps].into_iter().enumerate() {
            totals
                .iter_mut()
                .enumerate()
                .for_each(|(lane, total)| *total = sums.iter().map(|own| own[kind][lane]).sum());
        }
    }
}

/// Holds 16 lanes. Only the first `count` registers are in use, and the compiler drops the rest.
type Registers<T, S> = [<T as Real>::Register<S>; LANES];

#[inline(always)]
fn count<T: Real, S: Simd>() -> usize {
    LANES * size_of::<T>() / size_of::<T::Register<S>>()
}

#[inline(always)]
fn loaded<T: Real, S: Simd>(lanes: &[T; LANES], place: usize) -> T::Register<S> {
    let size = size_of::<T::Register<S>>();
    bytemuck::pod_read_unaligned(&bytemuck::bytes_of(lanes)[place * size..][..size])
}

#[inline(always)]
fn store<T: Real, S: Simd>(lanes: &mut [T; LANES], place: usize, register: T::Register<S>) {
    let size = size_of::<T::Register<S>>();
    bytemuck::bytes_of_mut(lanes)[place * size..][..size].copy_from_slice(bytemuck::bytes_of(&register));
}

/// Returns sum + a·b for complex numbers.
#[inline(always)]
fn plus_product<T: Real, S: Simd>(simd: S, [sum, a, b]: [[T::Register<S>; 2]; 3]) -> [T::Register<S>; 2] {
    let re = T::minus(simd, T::plus(simd, sum[0], a[0], b[0]), a[1], b[1]);
    [re, T::plus(simd, T::plus(simd, sum[1], a[0], b[1]), a[1], b[0])]
}

/// Adds keep times the entries across the boundary to y, which the next loop multiplies by keep once more.
struct Seam<'a, T> {
    entries: &'a [SeamEntry<T>],
    phases: &'a [Row<T>],
    x: &'a [Row<T>],
    y: &'a mut [Row<T>],
    keep: T,
}

impl<T: Real> WithSimd for Seam<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let zero = T::splat(simd, T::of(0.0));
        for &SeamEntry { row, column, winding, value: [re, im] } in self.entries {
            let value = [T::splat(simd, self.keep * re), T::splat(simd, self.keep * im)];
            let (y, x, phase) = (&mut self.y[row as usize], &self.x[column as usize], &self.phases[winding as usize]);
            for place in 0..count::<T, S>() {
                let factor = plus_product::<T, S>(simd, [[zero; 2], value, both::<T, S>(phase, place)]);
                let [re, im] = plus_product::<T, S>(simd, [both::<T, S>(y, place), factor, both::<T, S>(x, place)]);
                store::<T, S>(&mut y[0], place, re);
                store::<T, S>(&mut y[1], place, im);
            }
        }
    }
}

#[inline(always)]
fn both<T: Real, S: Simd>(row: &Row<T>, place: usize) -> [T::Register<S>; 2] {
    [loaded::<T, S>(&row[0], place), loaded::<T, S>(&row[1], place)]
}

/// Applies some rows, the first of which has this number. It returns their parts of ⟨x|x⟩ and of Re⟨x|y⟩.
struct Interior<'a, T> {
    rows: &'a Rows<T>,
    is_complex: bool,
    x: &'a [Row<T>],
    first: usize,
    y: &'a mut [Row<T>],
    keep: T,
}

impl<T: Real> WithSimd for Interior<'_, T> {
    type Output = [[f64; LANES]; 2];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        if self.is_complex { self.apply::<S, 2>(simd) } else { self.apply::<S, 1>(simd) }
    }
}

impl<T: Real> Interior<'_, T> {
    /// An entry has `PARTS` numbers.
    #[inline(always)]
    fn apply<S: Simd, const PARTS: usize>(self, simd: S) -> [[f64; LANES]; 2] {
        let Self { rows, x, first, y, keep, .. } = self;
        let (zero, keep, count) = (T::splat(simd, T::of(0.0)), T::splat(simd, keep), count::<T, S>());
        let (mut columns, mut values, mut totals) =
            (&rows.columns[..], rows.values.as_chunks::<PARTS>().0, [[0.0; LANES]; 2]);
        let runs = rows.heads.chunks(ROWS_PER_SUM).zip(x[first..].chunks(ROWS_PER_SUM)).zip(y.chunks_mut(ROWS_PER_SUM));
        for ((heads, own), y) in runs {
            let mut dots: [Registers<T, S>; 2] = [[zero; LANES]; 2];
            for ((&(length, level), own), y) in heads.iter().zip(own).zip(y) {
                let (mut sums, level) = ([[zero; 2]; LANES], T::splat(simd, level));
                for (place, sum) in sums[..count].iter_mut().enumerate() {
                    let ([y_re, y_im], [re, im]) = (both::<T, S>(y, place), both::<T, S>(own, place));
                    *sum = [
                        T::plus(simd, T::product(simd, keep, y_re), level, re),
                        T::plus(simd, T::product(simd, keep, y_im), level, im),
                    ];
                }
                let (entries, numbers);
                ((entries, columns), (numbers, values)) =
                    (columns.split_at(length as usize), values.split_at(length as usize));
                for (&column, value) in entries.iter().zip(numbers) {
                    let (source, value) =
                        (&x[column as usize], [T::splat(simd, value[0]), T::splat(simd, value[PARTS - 1])]);
                    for (place, sum) in sums[..count].iter_mut().enumerate() {
                        let number = both::<T, S>(source, place);
                        *sum = match PARTS {
                            1 => {
                                [T::plus(simd, sum[0], value[0], number[0]), T::plus(simd, sum[1], value[0], number[1])]
                            }
                            _ => plus_product::<T, S>(simd, [*sum, value, number]),
                        };
                    }
                }
                for (place, sum) in sums[..count].iter().enumerate() {
                    let [re, im] = both::<T, S>(own, place);
                    dots[0][place] = T::plus(simd, T::plus(simd, dots[0][place], re, re), im, im);
                    dots[1][place] = T::plus(simd, T::plus(simd, dots[1][place], re, sum[0]), im, sum[1]);
                    store::<T, S>(&mut y[0], place, sum[0]);
                    store::<T, S>(&mut y[1], place, sum[1]);
                }
            }
            for (total, dots) in totals.iter_mut().zip(&dots) {
                let mut lanes = [T::of(0.0); LANES];
                for (place, &dot) in dots[..count].iter().enumerate() {
                    store::<T, S>(&mut lanes, place, dot);
                }
                add_in_double(total, &lanes);
            }
        }
        totals
    }
}
