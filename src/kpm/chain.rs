//! Operators applied to the vectors of a batch: once, or step by step as T_n(H̄).

use super::Bounds;
use super::batch::Batch;
use super::precision::{Precision, Real};
use super::vector::{Shape, Vector};
use super::vector_kernel::{Dots, Pass, Stencil};
use crate::error::Result;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

/// From this size a product takes long enough to share its hops between threads.
const PARALLEL_SIZE: usize = 400;

/// An operator at the points of a batch.
#[derive(Clone, Copy)]
pub struct Action<'a, T> {
    pub stencil: &'a Stencil<T>,
    pub phases: &'a Vector<T>,
}

/// Prepares vectors for any number of operators.
pub struct Spreader<'a, T> {
    batch: &'a Batch<'a>,
    /// x and every M_z x as the kernel reads them, and the latter as the GEMM leaves them.
    products: Vector<T>,
    shifted: Vec<T>,
    dots: Dots,
}

pub struct Spread<'a, T> {
    batch: &'a Batch<'a>,
    sources: &'a Vector<T>,
    dots: &'a mut Dots,
}

impl<'a, T: Real> Spreader<'a, T> {
    pub fn new(batch: &'a Batch<'a>) -> Self {
        let copies = if batch.operator.is_dense() { 1 + 2 * batch.operator.active.len() } else { 0 };
        let products = Vector::zeros(Shape { length: copies * batch.shape.length, ..batch.shape });
        Self { batch, products, shifted: Vec::new(), dots: Dots::zeros(batch.shape.lanes()) }
    }

    /// For a dense basis it forms each M_z x: one real GEMM serves all k-points and orbitals.
    pub fn spread<'x>(&'x mut self, x: &'x Vector<T>) -> Spread<'x, T> {
        let Self { batch, products, shifted, dots } = self;
        let operator = batch.operator;
        if !operator.is_dense() {
            return Spread { batch, sources: x, dots };
        }
        let (size, Shape { slabs, length, width }) = (operator.basis.wave.len(), x.shape);
        let (per_slab, per_function) = (length * width, length * width / size);
        // A column for each function, with all its slabs.
        let blocks =
            (0..size).flat_map(|function| x.slabs().map(move |slab| &slab[function * per_function..][..per_function]));
        let columns = blocks.collect::<Vec<_>>().concat();
        let columns = MatRef::from_column_major_slice(&columns, slabs * per_function, size);
        let both_ways = |(&hop, targets): (&usize, &mut [T])| {
            let shifts = operator.dense_shift::<T>(hop).into_iter().flat_map(|shift| [shift.transpose(), shift]);
            for (transposed, target) in shifts.zip(targets.chunks_exact_mut(slabs * per_slab)) {
                let target = MatMut::from_column_major_slice_mut(target, columns.nrows(), size);
                matmul(target, Accum::Replace, columns, transposed, T::of(1.0), Par::Seq);
            }
        };
        let together = if size >= PARALLEL_SIZE { 1 } else { usize::MAX };
        shifted.resize(2 * operator.active.len() * slabs * per_slab, T::of(0.0));
        let by_hop = operator.active.par_iter().zip(shifted.par_chunks_exact_mut(2 * slabs * per_slab));
        by_hop.with_min_len(together).for_each(both_ways);
        for (slab, (sources, x)) in products.slabs_mut().zip(x.slabs()).enumerate() {
            let own = x.chunks_exact(per_function).chain(shifted.chunks_exact(per_function).skip(slab).step_by(slabs));
            sources.chunks_exact_mut(per_function).zip(own).for_each(|(source, own)| source.copy_from_slice(own));
        }
        Spread { batch, sources: products, dots }
    }
}

impl<T: Real> Spread<'_, T> {
    /// y ← keep·y + A x.
    pub fn apply(&mut self, Action { stencil, phases }: Action<'_, T>, keep: f64, y: &mut Vector<T>) -> &Dots {
        self.batch.instructions.run(Pass { stencil, phases, sources: self.sources, y, keep, dots: self.dots });
        self.dots
    }
}

/// Where a chain stands.
pub struct State<T> {
    current: Vector<T>,
    previous: Vector<T>,
    /// What ⟨n|n⟩ cannot exceed while the spectrum is inside its bounds. Empty before the first step.
    limits: Vec<f64>,
}

impl<T: Real> State<T> {
    pub fn at(start: Vector<T>) -> Self {
        Self { previous: Vector::zeros(start.shape), current: start, limits: Vec::new() }
    }
}

/// The vectors T_n(H̄) x, one after another, updated in place. One that grows is an error.
pub struct Chain<'a, T> {
    spreader: Spreader<'a, T>,
    doubled: Action<'a, T>,
    bounds: Bounds,
    pub state: State<T>,
}

impl<'a, T: Real> Chain<'a, T> {
    pub fn new(batch: &'a Batch<'a>, doubled: Action<'a, T>, bounds: Bounds, start: Vector<T>) -> Self {
        Self::resumed(batch, doubled, bounds, State::at(start))
    }

    pub fn resumed(batch: &'a Batch<'a>, doubled: Action<'a, T>, bounds: Bounds, state: State<T>) -> Self {
        Self { spreader: Spreader::new(batch), doubled, bounds, state }
    }

    pub fn vector(&self) -> &Vector<T> {
        &self.state.current
    }

    /// Steps from n to n + 1, and returns ⟨n|n⟩ and ⟨n|n+1⟩.
    pub fn advance(&mut self) -> Result<&Dots> {
        self.advance_with(&mut |_| ())
    }

    /// The same, after `before` has applied its own operators to vector n.
    pub fn advance_with(&mut self, before: &mut dyn FnMut(&mut Spread<'_, T>)) -> Result<&Dots> {
        let mut spread = self.spreader.spread(&self.state.current);
        before(&mut spread);
        spread.apply(self.doubled, -1.0, &mut self.state.previous);
        std::mem::swap(&mut self.state.current, &mut self.state.previous);
        if self.state.limits.is_empty() {
            let dots = &mut self.spreader.dots;
            self.state.current.scale(|_| 0.5);
            dots.overlaps.iter_mut().for_each(|twice| *twice /= 2.0);
            // Room for round-off, and for squares that underflow.
            let (share, least) = if T::PRECISION == Precision::Single { (1e-2, 1e-30) } else { (1e-7, 0.0) };
            self.state.limits = dots.norms.iter().map(|first| first * (1.0 + share) + least).collect();
        }
        self.check(&self.spreader.dots.norms).map(|()| &self.spreader.dots)
    }

    /// Of the vector that the last step made.
    pub fn check_last(&self) -> Result<()> {
        self.check(&self.state.current.inner(&self.state.current))
    }

    fn check(&self, norms: &[f64]) -> Result<()> {
        let holds = norms.iter().zip(&self.state.limits).fold(true, |holds, (norm, limit)| holds & (norm <= limit));
        if holds { Ok(()) } else { Err(self.bounds.violated()) }
    }
}
