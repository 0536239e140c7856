//! Computes each M_z x for a dense basis. One real matrix product (GEMM) serves all k-points and orbitals.

use super::Operator;
use super::block_products::BlockProducts;
use crate::discretisation::Shifts;
use crate::operator::Batch;
use crate::operator::{Real, Shape, Vector};
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

/// From this basis size on, a product takes long enough to share its hops between threads.
const PARALLEL_SIZE: usize = 400;

pub struct Products<'a, T> {
    operator: &'a Operator<'a>,
    /// `products` holds x and every M_z x as the kernel reads them; `shifted` holds the M_z x as the GEMM writes them.
    products: Vector<T>,
    shifted: Vec<T>,
    in_blocks: Option<BlockProducts<'a, T>>,
}

impl<'a, T: Real> Products<'a, T> {
    pub fn new(operator: &'a Operator<'a>, &Batch { shape, lanes, .. }: &Batch<'_>) -> Self {
        let products = Vector::zeros(Shape { length: (1 + 2 * operator.active.len()) * shape.length, ..shape });
        let is_parallel = operator.basis.wave.len() >= PARALLEL_SIZE;
        let in_blocks = match &operator.basis.shifts {
            Shifts::Blocks(blocks) => Some(BlockProducts::new(operator, blocks, lanes.len(), is_parallel)),
            Shifts::Dense(_) | Shifts::Sparse(_) => None,
        };
        Self { operator, products, shifted: Vec::new(), in_blocks }
    }

    pub fn of(&mut self, x: &Vector<T>) -> &Vector<T> {
        let Self { operator, products, shifted, in_blocks } = self;
        let (size, Shape { slabs, length, width }) = (operator.basis.wave.len(), x.shape);
        let (per_slab, per_function) = (length * width, length * width / size);
        if let Some(blocks) = in_blocks {
            products.slabs_mut().zip(x.slabs()).for_each(|(sources, x)| sources[..per_slab].copy_from_slice(x));
            blocks.write(x, size, products);
            return products;
        }
        // A column for each function, with all its slabs.
        let blocks =
            (0..size).flat_map(|function| x.slabs().map(move |slab| &slab[function * per_function..][..per_function]));
        let columns = blocks.collect::<Vec<_>>().concat();
        let columns = MatRef::from_column_major_slice(&columns, slabs * per_function, size);
        let both_ways = |(&hop, targets): (&usize, &mut [T])| {
            let shift = operator.matrix::<T>(hop);
            for (transposed, target) in
                [shift.transpose(), shift].into_iter().zip(targets.chunks_exact_mut(slabs * per_slab))
            {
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
        products
    }
}
