//! M_z for modes at the noise floor of S.
//!
//! The closed form loses a factor 1/σ of precision, which at σ = 10⁻¹⁴ is all of it. A mode's values lose
//! only 1/√σ, and a Gauss rule integrates their products to round-off. So the same modes are
//! orthonormalised again and shifted under that rule, which keeps ‖M_z‖ ≤ 1.

use super::orthogonalise::{Orthogonal, inverse_root};
use super::{Channels, add_product, in_column_blocks, product};
use crate::basis::Basis;
use crate::error::Result;
use crate::geometry::{Hop, Piece, Vector, add, cross, dot, scale, sub};
use crate::legendre::gauss_legendre;
use faer::{Mat, c64};

/// Nodes whose values are held at once.
const CHUNK: usize = 1536;
/// A mode whose true norm is this far below the one that S gave it is pure round-off.
const EMPTY_MODE: f64 = 1e-2;

struct Node {
    layer: i32,
    point: Vector,
    weight: f64,
}

impl Channels<'_> {
    pub fn by_quadrature(&self, modes: &Orthogonal) -> Result<Basis> {
        let count = modes.coefficients.ncols();
        let (mut gram, mut constant) = (Mat::zeros(count, count), Mat::zeros(count, 1));
        for chunk in self.nodes(&self.tiling.window).chunks(CHUNK) {
            let values = self.values(&modes.channels, &modes.coefficients, chunk, None);
            add_product(&mut gram, values.as_ref(), values.transpose(), 1.0);
            add_product(
                &mut constant,
                values.as_ref(),
                Mat::from_fn(chunk.len(), 1, |i, _| chunk[i].weight.sqrt()).as_ref(),
                1.0,
            );
        }
        let (correction, _) = inverse_root(gram.as_ref(), EMPTY_MODE)?;
        let coefficients = product(modes.coefficients.as_ref(), correction.as_ref());
        let shift = |place: usize| {
            let hop = &self.tiling.hops[place];
            let mut matrix = Mat::zeros(correction.ncols(), correction.ncols());
            for chunk in self.nodes(&hop.window).chunks(CHUNK) {
                let [here, there] =
                    [None, Some(hop)].map(|hop| self.values(&modes.channels, &coefficients, chunk, hop));
                add_product(&mut matrix, here.as_ref(), there.transpose(), 1.0);
            }
            matrix
        };
        Ok(self.assemble(&product(correction.transpose(), constant.as_ref()), shift))
    }

    /// √weight times each mode (rows) at each node (columns), after the hop if there is one.
    fn values(&self, used: &[usize], coefficients: &Mat<f64>, nodes: &[Node], hop: Option<&Hop>) -> Mat<f64> {
        let (step, rise) = hop.map_or(([0.0; 2], 0), |hop| (hop.internal, hop.layer));
        let mut raw = Mat::zeros(used.len(), nodes.len());
        in_column_blocks(&mut raw, |first, mut block| {
            for (j, node) in nodes[first..][..block.ncols()].iter().enumerate() {
                for (i, channel) in used.iter().map(|&a| &self.list[a]).enumerate() {
                    let phase = dot(channel.wave.internal, add(node.point, step))
                        + channel.wave.layer_phase * f64::from(node.layer + rise);
                    block[(i, j)] = 2.0 * node.weight.sqrt() * (channel.alpha * c64::cis(phase)).re;
                }
            }
        });
        product(coefficients.transpose(), raw.as_ref())
    }

    /// A tensor Gauss rule on a fan of quadrilaterals, exact to round-off for a product of two channels.
    fn nodes(&self, pieces: &[Piece]) -> Vec<Node> {
        let rule = |sides: [Vector; 2]| {
            let turns =
                self.list.iter().flat_map(|c| sides.map(|side| dot(c.wave.internal, side).abs())).fold(0.0, f64::max);
            gauss_legendre((turns / 2.0 + 5.0 * turns.cbrt()) as usize + 4)
        };
        let mut nodes = Vec::new();
        for piece in pieces {
            let corners: Vec<Vector> = piece.polygon.corners().collect();
            for i in (1..corners.len() - 1).step_by(2) {
                let [a, b, c, d] = [0, i, i + 1, (i + 2).min(corners.len() - 1)].map(|k| corners[k]);
                let across = rule([sub(d, a), sub(c, b)]);
                for (s, first_weight) in rule([sub(b, a), sub(c, d)]) {
                    let (low, high) = (between(a, b, s), between(d, c, s));
                    nodes.extend(across.iter().map(|&(t, second_weight)| {
                        let jacobian = cross(between(sub(b, a), sub(c, d), t), sub(high, low));
                        let weight = first_weight * second_weight * jacobian / self.tiling.area;
                        Node { layer: piece.layer, point: between(low, high, t), weight }
                    }));
                }
            }
        }
        nodes
    }
}

fn between(a: Vector, b: Vector, fraction: f64) -> Vector {
    add(a, scale(sub(b, a), fraction))
}
