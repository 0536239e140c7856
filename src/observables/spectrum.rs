//! Mesh-averaged moments of one sector, with what is derived from them once and shared by a whole sweep.

use super::Source;
use super::gaps::{Gap, Staircase};
use crate::error::Result;
use crate::kpm::Bounds;
use crate::kpm::chebyshev::{jackson, node_count, node_energies, node_weights, pair_weights};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// A measure on ascending energies that has the given moments.
pub struct Nodes {
    pub energies: Vec<f64>,
    pub weights: Vec<f64>,
    /// The sum of the weights before each node, and then of all.
    below: Vec<f64>,
}

impl Nodes {
    pub fn new(energies: Vec<f64>, weights: Vec<f64>) -> Self {
        let sums = weights.iter().scan(0.0, |sum, weight| Some(*sum + weight).inspect(|next| *sum = *next));
        Self { below: std::iter::once(0.0).chain(sums).collect(), energies, weights }
    }

    /// The integral of a kernel that is `below` far under `centre`, and zero far over it.
    pub fn integrate_near(&self, centre: f64, reach: f64, below: f64, kernel: impl Fn(f64) -> f64) -> f64 {
        let [first, last] = [centre - reach, centre + reach].map(|edge| self.energies.partition_point(|&e| e < edge));
        below * self.below[first] + (first..last).map(|j| self.weights[j] * kernel(self.energies[j])).sum::<f64>()
    }
}

/// Results by the bits of their arguments.
pub struct Memo<T>(Mutex<HashMap<[u64; 3], T>>);

impl<T: Clone> Memo<T> {
    fn new() -> Self {
        Self(Mutex::default())
    }

    pub fn get(&self, arguments: [f64; 3], compute: impl FnOnce() -> T) -> T {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        known.entry(arguments.map(f64::to_bits)).or_insert_with(compute).clone()
    }
}

pub struct Spectrum {
    pub bounds: Bounds,
    pub moments: Vec<f64>,
    nodes: OnceLock<Nodes>,
    staircase: OnceLock<Staircase>,
    gaps: Memo<Vec<Gap>>,
}

impl Spectrum {
    pub fn new(bounds: Bounds, moments: Vec<f64>) -> Self {
        Self { bounds, moments, nodes: OnceLock::new(), staircase: OnceLock::new(), gaps: Memo::new() }
    }

    pub fn nodes(&self) -> &Nodes {
        let count = node_count(self.moments.len());
        self.nodes.get_or_init(|| Nodes::new(node_energies(self.bounds, count), node_weights(&self.moments, count)))
    }

    /// The integrated DOS under Jackson's kernel, which never falls.
    pub fn staircase(&self) -> &Staircase {
        self.staircase.get_or_init(|| {
            let count = node_count(self.moments.len().max(1024));
            let damped: Vec<f64> = self.moments.iter().zip(jackson(self.moments.len())).map(|(mu, g)| mu * g).collect();
            let edge = |j: usize| self.bounds.energy(-(std::f64::consts::PI * j as f64 / count as f64).cos());
            let weights = node_weights(&damped, count).into_iter().map(|weight| weight.max(0.0)).collect();
            let Nodes { energies, below, .. } = Nodes::new((0..=count).map(edge).collect(), weights);
            Staircase { energies, counts: below }
        })
    }

    pub fn gaps(&self, tolerance: f64, min_width: f64) -> Vec<Gap> {
        self.gaps.get([tolerance, min_width, 0.0], || self.staircase().gaps(tolerance, min_width))
    }
}

/// Each sector's spectrum and shift.
pub fn spectra(source: &dyn Source) -> Result<Vec<(Arc<Spectrum>, f64)>> {
    source.sectors().iter().enumerate().map(|(sector, view)| Ok((source.spectrum(sector)?, view.shift))).collect()
}

pub struct Pairs {
    pub bounds: Bounds,
    pub order: usize,
    /// The stored combinations one after another, each with q running fastest.
    pub moments: Vec<f64>,
    weights: OnceLock<Vec<f64>>,
    pub(super) chern: Memo<f64>,
}

impl Pairs {
    pub fn new(bounds: Bounds, order: usize, moments: Vec<f64>) -> Self {
        Self { bounds, order, moments, weights: OnceLock::new(), chern: Memo::new() }
    }

    pub fn energies(&self) -> Vec<f64> {
        node_energies(self.bounds, node_count(self.order))
    }

    /// The weights of the first combination on pairs of nodes, row after row.
    pub fn weights(&self) -> &[f64] {
        self.weights
            .get_or_init(|| pair_weights(&self.moments[..self.order * self.order], self.order, node_count(self.order)))
    }
}
