//! μ_n(k) = Σ_α ⟨v α| T_n(H̄) |v α⟩, two per step: μ_2n = 2⟨n|n⟩ − μ_0 and μ_2n+1 = 2⟨n|n+1⟩ − μ_1.

use super::operator::Chain;
use super::{Bounds, LANES, Lanes, Operator, Probe};
use crate::error::Result;
use rayon::prelude::*;

/// μ_0 … μ_{order−1} for each probe.
pub fn moments(operator: &Operator<'_>, probes: &[Probe<'_>], bounds: Bounds, order: usize) -> Result<Vec<Vec<f64>>> {
    let batch = |probes: &[Probe<'_>]| {
        let orbitals = (0..operator.orbitals()).into_par_iter();
        let terms: Vec<_> =
            orbitals.map(|orbital| of_orbital(operator, probes, bounds, order, orbital)).collect::<Result<_>>()?;
        let sum = |lane: usize| (0..order).map(|n| terms.iter().map(|term| term[n].0[lane]).sum()).collect();
        Ok((0..probes.len()).map(sum).collect())
    };
    let batches: Vec<Vec<Vec<f64>>> = probes.par_chunks(LANES).map(batch).collect::<Result<_>>()?;
    Ok(batches.concat())
}

fn of_orbital(
    operator: &Operator<'_>,
    probes: &[Probe<'_>],
    bounds: Bounds,
    order: usize,
    orbital: usize,
) -> Result<Vec<Lanes>> {
    let doubled = operator.doubled(probes, bounds);
    let mut chain = Chain::new(operator, &doubled, operator.start(probes, orbital));
    let first = chain.advance();
    let mut moments = first.to_vec();
    while moments.len() < order {
        let dots = chain.advance();
        bounds.check(dots[0], first[0])?;
        moments.extend([0, 1].map(|parity| Lanes::from_fn(|l| 2.0 * dots[parity].0[l] - first[parity].0[l])));
    }
    bounds.check(super::inner(chain.vector(), chain.vector()), first[0])?;
    Ok(moments)
}
