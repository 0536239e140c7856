//! μ_n(k) = Σ_α ⟨v α| T_n(H̄) |v α⟩, two per step: μ_2n = 2⟨n|n⟩ − μ_0 and μ_2n+1 = 2⟨n|n+1⟩ − μ_1.

use super::operator::Chain;
use super::{Bounds, Lanes, Operator, Probe};
use crate::error::Result;
use ndarray::{Array2, Ix2};

/// By probe and n.
pub fn moments(operator: &Operator<'_>, probes: &[Probe<'_>], bounds: Bounds, order: usize) -> Result<Array2<f64>> {
    operator.trace(probes, Ix2(probes.len(), order), |lanes, start| {
        let doubled = operator.doubled(lanes, bounds);
        let mut chain = Chain::new(operator, &doubled, start);
        let first = chain.advance();
        let mut moments = first.to_vec();
        while moments.len() < order {
            let dots = chain.advance();
            bounds.check(dots[0], first[0])?;
            moments.extend([0, 1].map(|parity| Lanes::from_fn(|l| 2.0 * dots[parity].0[l] - first[parity].0[l])));
        }
        bounds.check(super::inner(chain.vector(), chain.vector()), first[0])?;
        Ok(Array2::from_shape_fn((lanes.len(), order), |(lane, n)| moments[n].0[lane]))
    })
}
