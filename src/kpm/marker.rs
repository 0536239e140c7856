//! The real-space Chern marker, Im⟨v| P X Q Y P |v⟩, with P a Chebyshev series and Q = 1 − P.

use super::operator::Chain;
use super::vector_kernel::Coefficients;
use super::{Bounds, Lanes, Operator, Probe, inner, mix, splat, times_i};
use crate::error::Result;
use ndarray::{Array1, Ix1};

/// One value per probe, summed over orbitals. `projector` holds the coefficients of P.
pub fn marker(operator: &Operator<'_>, probes: &[Probe<'_>], bounds: Bounds, projector: &[f64]) -> Result<Array1<f64>> {
    operator.trace(probes, Ix1(probes.len()), |lanes, start| {
        let doubled = operator.doubled(lanes, bounds);
        let project = |vector| series(operator, &doubled, bounds, projector, vector);
        let occupied = project(start)?;
        let [mut left, mut right] = [0, 1].map(|axis| times_position(operator, axis, &occupied));
        let projected = project(right.clone())?;
        mix(&mut right, splat(1.0), &projected, splat(-1.0));
        times_i(&mut left);
        Ok(inner(&left, &right).0[..lanes.len()].to_vec().into())
    })
}

fn series(
    operator: &Operator<'_>,
    doubled: &Coefficients,
    bounds: Bounds,
    coefficients: &[f64],
    start: Vec<Lanes>,
) -> Result<Vec<Lanes>> {
    let (first_norm, mut sum) = (inner(&start, &start), vec![Lanes::default(); start.len()]);
    let mut chain = Chain::new(operator, doubled, start);
    for &coefficient in coefficients {
        mix(&mut sum, splat(1.0), chain.vector(), splat(coefficient));
        bounds.check(chain.advance()[0], first_norm)?;
    }
    Ok(sum)
}

fn times_position(operator: &Operator<'_>, axis: usize, vector: &[Lanes]) -> Vec<Lanes> {
    let sites = vector.chunks_exact(2 * operator.orbitals()).zip(operator.basis.positions.row(axis));
    sites.flat_map(|(site, &position)| site.iter().map(move |x| Lanes(x.0.map(|x| x * position)))).collect()
}
