//! Integrates M_z for modes at the noise floor of S, and M_j for any weight.
//!
//! The closed form loses a factor 1/σ of precision, which at σ = 10⁻¹⁴ is all of it. A mode's values lose
//! only 1/√σ, and a Gauss rule integrates their products to round-off. So the same modes are
//! orthonormalised again and shifted under that rule, which keeps ‖M_z‖ ≤ 1.

use super::orthogonalise::{Orthogonal, inverse_root};
use super::rule::{Node, Rule};
use super::{Waves, add_product, in_column_blocks, product, stacked};
use crate::discretisation::basis::Basis;
use faer::{Mat, c64};
use ndarray::Array3;
use qcpipe_base::Result;
use qcpipe_geometry::{Hop, Weight};

/// The values at this many nodes are held in memory at once.
const CHUNK: usize = 1536;
/// A mode whose true norm is this far below the one that S gave it is pure round-off.
const EMPTY_MODE: f64 = 1e-2;

/// Gives √weight times each function (rows) at each node (columns), after the hop if there is one.
pub type Values<'a> = &'a dyn Fn(&[Node], Option<&Hop>) -> Mat<f64>;

fn integral(size: usize, values: Values<'_>, nodes: &[Node], hop: Option<&Hop>, weights: &[f64]) -> Mat<f64> {
    let mut matrix = Mat::zeros(size, size);
    for (chunk, weights) in nodes.chunks(CHUNK).zip(weights.chunks(CHUNK)) {
        let mut here = values(chunk, None);
        let there = if hop.is_some() { values(chunk, hop) } else { here.clone() };
        for (column, weight) in weights.iter().enumerate() {
            here.col_as_slice_mut(column).iter_mut().for_each(|value| *value *= weight);
        }
        add_product(&mut matrix, here.as_ref(), there.transpose(), 1.0);
    }
    matrix
}

/// Returns M_j for each weight, in a basis of this many functions.
pub fn weighted(rule: &Rule<'_>, size: usize, values: Values<'_>, weights: &[Weight]) -> Result<Array3<f64>> {
    let matrix = |(weight, (nodes, factors)): (&Weight, (Vec<Node>, Vec<f64>))| {
        integral(size, values, &nodes, weight.hop_in(rule.tiling), &factors)
    };
    Ok(stacked(weights.len(), size, weights.iter().zip(rule.weighted(weights)?).map(matrix)))
}

impl Waves<'_> {
    pub fn by_quadrature(&self, modes: &Orthogonal) -> Result<(Basis, Orthogonal)> {
        let (count, rule) = (modes.coefficients.ncols(), self.rule());
        let (mut gram, mut constant) = (Mat::zeros(count, count), Mat::zeros(count, 1));
        for chunk in rule.nodes(&self.tiling.window, 0).chunks(CHUNK) {
            let values = self.values(modes, chunk, None);
            add_product(&mut gram, values.as_ref(), values.transpose(), 1.0);
            let roots = Mat::from_fn(chunk.len(), 1, |i, _| chunk[i].weight.sqrt());
            add_product(&mut constant, values.as_ref(), roots.as_ref(), 1.0);
        }
        let (correction, _) = inverse_root(gram.as_ref(), EMPTY_MODE)?;
        let coefficients = product(modes.coefficients.as_ref(), correction.as_ref());
        let modes = Orthogonal { channels: modes.channels.clone(), coefficients, weakest: modes.weakest };
        let shift = |place: usize| {
            let hop = &self.tiling.hops[place];
            let nodes = rule.nodes(&hop.window, 0);
            let values = |nodes: &[Node], hop: Option<&Hop>| self.values(&modes, nodes, hop);
            integral(modes.coefficients.ncols(), &values, &nodes, Some(hop), &vec![1.0; nodes.len()])
        };
        Ok((self.assemble(&product(correction.transpose(), constant.as_ref()), shift), modes))
    }

    /// Returns M_j for each weight.
    pub fn weighted(&self, modes: &Orthogonal, weights: &[Weight]) -> Result<Array3<f64>> {
        let values = |nodes: &[Node], hop: Option<&Hop>| self.values(modes, nodes, hop);
        weighted(&self.rule(), modes.coefficients.ncols(), &values, weights)
    }

    fn rule(&self) -> Rule<'_> {
        Rule::legendre(self.tiling, self.list.iter().map(|own| own.wave.internal).collect())
    }

    fn values(&self, modes: &Orthogonal, nodes: &[Node], hop: Option<&Hop>) -> Mat<f64> {
        let mut raw = Mat::zeros(modes.channels.len(), nodes.len());
        in_column_blocks(&mut raw, |first, mut block| {
            for (j, node) in nodes[first..][..block.ncols()].iter().map(|node| node.after(hop)).enumerate() {
                for (i, channel) in modes.channels.iter().map(|&a| &self.list[a]).enumerate() {
                    let phase = channel.wave.internal.dot(node.point) + channel.wave.phase_on(node.layer);
                    block[(i, j)] = 2.0 * node.weight.sqrt() * (channel.alpha * c64::cis(phase)).re;
                }
            }
        });
        product(modes.coefficients.transpose(), raw.as_ref())
    }
}
