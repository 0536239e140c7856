//! Σ_k w_k f(H(k)) |v 1⟩ on each basis function, which over the torus is the column ⟨r α|f(H)|r 1⟩ of every site r.

use super::batches::Batches;
use super::chain::Chain;
use crate::discretisation::mesh::Point;
use crate::operator::{Batch, Bounds, Operator, Precision, Probe, Real, Vector};
use faer::c64;
use ndarray::{Array1, Array2};
use qcpipe_base::Result;

/// Applies a function to an operator of two orbitals.
pub struct Projection<'a> {
    pub operator: &'a Operator<'a>,
    pub bounds: Bounds,
    pub precision: Precision,
    /// These are the Chebyshev coefficients of f.
    pub series: &'a Array1<f64>,
}

type Column = [Array1<c64>; 2];

impl Projection<'_> {
    /// Returns the part on each orbital, and the μ_n of the first, of which there are as many as coefficients.
    pub fn mean(&self, points: &[Point]) -> Result<(Column, Array1<f64>)> {
        match self.precision {
            Precision::Single => self.mean_in::<f32>(points),
            Precision::Double => self.mean_in::<f64>(points),
        }
    }

    fn mean_in<T: Real>(&self, points: &[Point]) -> Result<(Column, Array1<f64>)> {
        let (operator, doubled, order) =
            (self.operator.on_tiling()?, self.operator.doubled::<T>(self.bounds), self.series.len());
        let (functions, probes) =
            (&operator.graph.functions, Vec::from_iter(points.iter().map(|point| Probe { point, seed: None })));
        let of_batch = |batch: &Batch<'_>| {
            let doubled = &doubled.at(batch);
            let mut chain = Chain::new(doubled, self.bounds, self.operator.start(batch));
            let (mut sum, mut dots) = (Vector::<T>::zeros(batch.shape), Array2::zeros((batch.lanes.len(), order)));
            for (n, &coefficient) in self.series.iter().enumerate() {
                batch.instructions.run(
                    #[inline(always)]
                    || sum.add(|_| coefficient, chain.vector()),
                );
                let own = chain.advance()?;
                for (column, by_lane) in
                    [(2 * n, &own.norms), (2 * n + 1, &own.overlaps)].into_iter().filter(|own| own.0 < order)
                {
                    dots.column_mut(column).iter_mut().zip(by_lane).for_each(|(dot, own)| *dot = *own);
                }
            }
            Ok((sum, dots))
        };
        let (mut column, mut moments, mut gauge) =
            ([0, 1].map(|_| Array1::zeros(functions.len())), Array1::zeros(order), Vec::new());
        // The points are added one by one, so that the width of a register changes no bit.
        Batches::new(self.operator, &probes, 1, self.precision).each(&of_batch, |lanes, (sum, dots)| {
            for (lane, point) in lanes.iter().map(|own| &points[own.probe]).enumerate() {
                moments.scaled_add(point.weight, &dots.row(lane));
                operator.graph.gauge(operator.problem, &point.theta, &mut gauge);
                for (row, (&function, gauge)) in functions.iter().zip(&gauge).enumerate() {
                    for (orbital, part) in column.iter_mut().enumerate() {
                        part[function] +=
                            sum.get(lane, row * operator.stride() + orbital) * gauge.conj() * point.weight;
                    }
                }
            }
        })?;
        (2..order).for_each(|n| moments[n] = 2.0 * moments[n] - moments[n % 2]);
        Ok((column, moments))
    }
}
