//! Σ_k w_k Re⟨u_c α| T_n(H̄) |v α⟩ for many vectors u_c at once. One chain serves them all, but gains one order a step.

use super::chain::Chain;
use super::moments::Moments;
use crate::operator::{Batch, Precision, Probe, Real, Vector};
use ndarray::{Array1, Array2};
use qcpipe_base::Result;

/// Lists a vector's entries, each with the index of its basis function.
type Sparse = Vec<(u32, f64)>;

impl Moments<'_> {
    /// Returns the moments by vector and n, summed over the probes with their weights and over the orbitals.
    pub fn sum_along(&self, vectors: &[Sparse], probes: &[Probe<'_>]) -> Result<Array2<f64>> {
        let size = self.operator.on_tiling()?.basis.wave.len();
        if vectors.iter().map(Vec::len).sum::<usize>() <= 4 * size {
            return match self.precision {
                Precision::Single => self.sum_along_in::<f32>(vectors, probes),
                Precision::Double => self.sum_along_in::<f64>(vectors, probes),
            };
        }
        // Vectors that overlap this much are applied once, after the sum.
        let by_function = self.sum_along(&(0..size as u32).map(|a| vec![(a, 1.0)]).collect::<Vec<_>>(), probes)?;
        let mut sums = Array2::zeros((vectors.len(), self.order));
        for (mut sum, vector) in sums.outer_iter_mut().zip(vectors) {
            vector.iter().for_each(|&(a, u)| sum.scaled_add(u, &by_function.row(a as usize)));
        }
        Ok(sums)
    }

    fn sum_along_in<T: Real>(&self, vectors: &[Sparse], probes: &[Probe<'_>]) -> Result<Array2<f64>> {
        let (operator, doubled) = (self.operator.on_tiling()?, self.operator.doubled::<T>(self.bounds));
        let functions = &operator.graph.functions;
        let of_batch = |batch: &Batch<'_>| {
            // It undoes the gauge and any random phases, picks each lane's orbital, and weights the points.
            let mut reader: Vector<T> = operator.start(batch, &Array1::ones(functions.len()), 0.0);
            reader.scale(|lane| batch.weight(lane));
            let reader = self.operator.weighted(&reader);
            let doubled = &doubled.at(batch);
            let mut chain = Chain::new(doubled, self.bounds, self.operator.start(batch));
            let (mut sums, mut amplitudes) = (Array2::zeros((self.order, vectors.len())), vec![0.0; functions.len()]);
            for mut sums in sums.outer_iter_mut() {
                batch.instructions.run(
                    #[inline(always)]
                    || read(&reader, chain.vector(), functions, &mut amplitudes),
                );
                for (sum, vector) in sums.iter_mut().zip(vectors) {
                    *sum = vector.iter().map(|&(a, u)| u * amplitudes[a as usize]).sum();
                }
                chain.advance()?;
            }
            Ok(sums)
        };
        let mut total = Array2::zeros((self.order, vectors.len()));
        self.batches(probes).few_at_once().each(&of_batch, |_, sums| total += &sums)?;
        Ok(total.reversed_axes())
    }
}

/// Fills `amplitudes` with Re⟨reader|x⟩ on each basis function, summed over the lanes.
#[inline(always)]
fn read<T: Real>(reader: &Vector<T>, x: &Vector<T>, functions: &[usize], amplitudes: &mut [f64]) {
    amplitudes.fill(0.0);
    for (reader, x) in reader.slabs().zip(x.slabs()) {
        let row = x.len() / functions.len();
        for ((reader, x), &function) in reader.chunks_exact(row).zip(x.chunks_exact(row)).zip(functions) {
            let ((runs, rest), (x_runs, x_rest), mut sums) = (reader.as_chunks::<4>(), x.as_chunks::<4>(), [0.0; 4]);
            for (a, b) in runs.iter().zip(x_runs) {
                (0..4).for_each(|i| sums[i] += (a[i] * b[i]).into());
            }
            let rest: f64 = rest.iter().zip(x_rest).map(|(&a, &b)| (a * b).into()).sum();
            amplitudes[function] += (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest;
        }
    }
}
