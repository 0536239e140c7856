//! Computes the true Chebyshev coefficients of a kernel with features narrower than the nodes' spacing.
//!
//! Each panel is integrated by Gauss's rule. Its points are shared out among the nearest nodes with Lagrange's
//! weights, which keeps the integral against every slow cosine, so that one transform gives all coefficients.

use super::panels::Panel;
use crate::measure::Lagrange;
use crate::measure::chebyshev::{coefficients, node_count};
use ndarray::{Array1, s};
use qcpipe_base::legendre::gauss_legendre;
use std::f64::consts::PI;
use std::sync::LazyLock;

/// The Gauss rule has this many points, and each point is shared among this many nodes.
const POINTS: usize = 16;

static RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss_legendre(POINTS));

/// Returns angles and weights that integrate a kernel times cos nθ, for any n below `order`.
pub fn points(panels: &[Panel], order: usize) -> impl Iterator<Item = (f64, f64)> {
    panels.iter().flat_map(move |panel| {
        let parts = (panel.width() * order.max(128) as f64 / POINTS as f64).ceil();
        let point =
            move |part, &(x, weight): &(f64, f64)| (panel.at((part + x) / parts), weight * panel.width() / parts);
        (0..parts as usize).flat_map(move |part| RULE.iter().map(move |own| point(part as f64, own)))
    })
}

/// Computes c_n for n below `order`, from the kernel's value at each of `points`.
pub fn series(panels: &[Panel], order: usize, values: impl Iterator<Item = f64>) -> Array1<f64> {
    let (count, lagrange) = (2 * node_count(order), Lagrange::<POINTS>::default());
    let (mut nodes, spacing) = (Array1::zeros(count), PI / count as f64);
    for ((angle, weight), value) in points(panels, order).zip(values) {
        let share = value * weight / spacing;
        if share == 0.0 {
            continue;
        }
        let place = angle / spacing - 0.5;
        let first = place.floor() - (POINTS / 2 - 1) as f64;
        for (node, factor) in (first as isize..).zip(lagrange.at(place - first)) {
            // A cosine is even about both ends.
            let node = node.max(-1 - node) as usize;
            nodes[node.min(2 * count - 1 - node)] += share * factor;
        }
    }
    coefficients(nodes.view()).slice_move(s![..order])
}
