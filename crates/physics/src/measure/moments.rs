//! The measures that Chebyshev moments stand for: μ_n = ∫ T_n(x) dρ and μ_pq = ∫∫ T_p(x) T_q(x′) dρ, with x = (E − b)/a.

use super::chebyshev::{jackson, jackson_pairs, node_count, node_energies, node_weights, pair_weights};
use super::integrated_dos::IntegratedDos;
use super::{Integrand, PairIntegrand};
use super::{Measure, Memo, Memos, Nodes, PairMeasure};
use crate::operator::Bounds;
use ndarray::ArrayView2;
use ndarray::{Array1, Array2, Array3};
use qcpipe_base::Result;
use qcpipe_base::dense::dot;
use std::borrow::Cow;
use std::f64::consts::PI;
use std::sync::OnceLock;

pub struct ChebyshevMeasure {
    pub bounds: Bounds,
    pub moments: Array1<f64>,
    /// No step of its integrated DOS is lower than this.
    floor: f64,
    nodes: OnceLock<Nodes>,
    damped: OnceLock<Array1<f64>>,
    idos: OnceLock<IntegratedDos>,
    memos: Memos,
}

/// Holds the mesh average of μ_n, with a row for each class of sites or for each orbital.
pub struct SplitMoments {
    pub bounds: Bounds,
    pub moments: Array2<f64>,
}

pub struct ChebyshevPairs {
    pub bounds: Bounds,
    /// The axes are the combination, p and q.
    pub moments: Array3<f64>,
    weights: OnceLock<(Vec<f64>, Array2<f64>)>,
    memo: Memo<f64>,
}

impl ChebyshevMeasure {
    pub fn new(bounds: Bounds, moments: Array1<f64>) -> Self {
        let (nodes, damped, idos, memos) = Default::default();
        Self { bounds, moments, floor: 0.0, nodes, damped, idos, memos }
    }

    /// Creates a measure whose density may be negative.
    pub fn signed(bounds: Bounds, moments: Array1<f64>) -> Self {
        Self { floor: f64::MIN, ..Self::new(bounds, moments) }
    }

    /// Returns the moments times Jackson's factors.
    fn damped(&self) -> &Array1<f64> {
        self.damped.get_or_init(|| &self.moments * jackson(self.moments.len()))
    }
}

impl SplitMoments {
    /// Returns one row's measure. On a finite mesh its density may dip below zero, which the other rows make up for.
    pub fn row(&self, row: usize) -> ChebyshevMeasure {
        ChebyshevMeasure::signed(self.bounds, self.moments.row(row).to_owned())
    }
}

impl Measure for ChebyshevMeasure {
    fn bounds(&self) -> Bounds {
        self.bounds
    }

    fn order(&self) -> usize {
        self.moments.len()
    }

    fn nodes(&self, _: f64) -> Cow<'_, Nodes> {
        let count = node_count(self.order());
        let nodes = || Nodes::new(node_energies(self.bounds, count), node_weights(self.moments.view(), count));
        Cow::Borrowed(self.nodes.get_or_init(nodes))
    }

    fn integrate(&self, kernel: &Integrand<'_>) -> Result<f64> {
        Ok(dot(&kernel.expansion.series, &self.moments))
    }

    fn integrate_magnitude(&self, kernel: &Integrand<'_>) -> Result<f64> {
        Ok(dot(&kernel.expansion.magnitude, self.damped()).max(0.0))
    }

    fn sharpest(&self, energy: f64) -> [f64; 2] {
        let (moments, bounds) = (self.damped(), self.bounds);
        let x = (energy - bounds.centre) / bounds.half_width;
        if x.abs() >= 1.0 {
            return [0.0, if x > 0.0 { moments[0] } else { 0.0 }];
        }
        let (angle, step) = (x.acos(), faer::c64::cis(x.acos()));
        let (mut turn, mut density, mut integral) = (step, moments[0], moments[0] * (PI - angle));
        for (n, mu) in moments.iter().enumerate().skip(1) {
            density += 2.0 * mu * turn.re;
            integral -= 2.0 * mu * turn.im / n as f64;
            turn *= step;
        }
        [density / (PI * bounds.half_width * step.im), integral / PI]
    }

    fn idos(&self) -> &IntegratedDos {
        self.idos.get_or_init(|| {
            let count = node_count(self.order().max(1024));
            let edge = |j: usize| self.bounds.energy(-(PI * j as f64 / count as f64).cos());
            let weights = node_weights(self.damped().view(), count).mapv(|weight| weight.max(self.floor));
            let Nodes { energies, below, .. } = Nodes::new((0..=count).map(edge).collect(), weights);
            IntegratedDos { energies, counts: below }
        })
    }

    fn memos(&self) -> &Memos {
        &self.memos
    }
}

impl ChebyshevPairs {
    pub fn new(bounds: Bounds, moments: Array3<f64>) -> Self {
        Self { bounds, moments, weights: OnceLock::new(), memo: Memo::default() }
    }
}

impl PairMeasure for ChebyshevPairs {
    fn bounds(&self) -> Bounds {
        self.bounds
    }

    fn order(&self) -> usize {
        self.moments.dim().1
    }

    fn count(&self) -> usize {
        node_count(self.order()).pow(2)
    }

    fn each_block(&self, factors: &[f64], is_smoothed: bool, visit: &mut dyn FnMut(&[f64], ArrayView2<'_, f64>)) {
        let (order, count) = (self.order(), node_count(self.order()));
        let weights = || {
            let mut sum = Array2::zeros((order, order));
            factors.iter().zip(self.moments.outer_iter()).for_each(|(&factor, own)| sum.scaled_add(factor, &own));
            pair_weights(if is_smoothed { jackson_pairs(sum.view()) } else { sum }.view(), count)
        };
        // A sweep asks for the same weights again and again.
        let first = (!is_smoothed).then(|| self.weights.get_or_init(|| (factors.into(), weights())));
        let own = first
            .filter(|(known, _)| known == factors)
            .map_or_else(|| Cow::Owned(weights()), |(_, own)| Cow::Borrowed(own));
        visit(&node_energies(self.bounds, count), own.view());
    }

    fn integrate(&self, kernel: &PairIntegrand<'_>) -> Result<Array1<f64>> {
        Ok(self.moments.outer_iter().map(|combination| dot(&kernel.expansion.series, combination)).collect())
    }

    fn sizes(&self) -> [f64; 2] {
        [self.moments[(0, 0, 0)], self.moments.fold(0.0, |most, value| value.abs().max(most))]
    }

    fn memo(&self) -> &Memo<f64> {
        &self.memo
    }
}
