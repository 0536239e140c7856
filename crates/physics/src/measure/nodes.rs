//! Holds weights on ascending energies, over which a smooth kernel is summed.

use ndarray::Array1;

/// An even grid has this many nodes to a kernel's width, and a weight is shared among this many of them. That keeps
/// the integral of a Gaussian or a Lorentzian to 10⁻¹⁰ of its peak.
const NODES_PER_WIDTH: f64 = 32.0;
const SHARED_AMONG: usize = 8;

#[derive(Clone)]
pub struct Nodes {
    pub energies: Vec<f64>,
    pub weights: Array1<f64>,
    /// This is the sum of the weights before each node, and then that of all.
    pub(super) below: Vec<f64>,
}

/// Takes an energy and its weight.
pub type Add<'a> = &'a mut dyn FnMut(f64, f64);

impl Nodes {
    pub fn new(energies: Vec<f64>, weights: Array1<f64>) -> Self {
        let mut below = vec![0.0];
        for (j, weight) in weights.iter().enumerate() {
            below.push(below[j] + weight);
        }
        Self { energies, weights, below }
    }

    /// Sorts pairs of an energy and its weight.
    pub fn sorted(mut pairs: Vec<(f64, f64)>) -> Self {
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self::new(pairs.iter().map(|pair| pair.0).collect(), pairs.iter().map(|pair| pair.1).collect())
    }

    /// Gathers the weights that `list` adds within a range, for kernels of this width. There are at most `count`.
    pub fn gather([low, high]: [f64; 2], width: f64, count: usize, list: impl Fn(Add<'_>)) -> Self {
        Self::on_grid([low, high], width, count, &list).unwrap_or_else(|| {
            let mut pairs = Vec::new();
            list(&mut |energy, weight| pairs.extend((low..=high).contains(&energy).then_some((energy, weight))));
            Self::sorted(pairs)
        })
    }

    /// Shares the weights among the nodes of an even grid, unless that has more nodes than there are weights.
    pub(super) fn on_grid([low, high]: [f64; 2], width: f64, count: usize, list: impl Fn(Add<'_>)) -> Option<Self> {
        let spacing = width / NODES_PER_WIDTH;
        let steps = Some((high - low) / spacing).filter(|&steps| steps < count as f64)? as usize;
        let (mut weights, behind) = (vec![0.0; steps + SHARED_AMONG + 1], (SHARED_AMONG / 2 - 1) as f64);
        let lagrange = Lagrange::<SHARED_AMONG>::default();
        list(&mut |energy, weight| {
            if (low..=high).contains(&energy) {
                let place = (energy - low) / spacing;
                let (first, factors) = (place as usize, lagrange.at(place - (place as usize) as f64 + behind));
                weights[first..].iter_mut().zip(factors).for_each(|(sum, factor)| *sum += weight * factor);
            }
        });
        Some(Self::new((0..weights.len()).map(|node| low + (node as f64 - behind) * spacing).collect(), weights.into()))
    }

    /// Integrates a kernel that is `below` far under `centre`, and zero far over it.
    pub fn integrate_near(&self, centre: f64, reach: f64, below: f64, kernel: impl Fn(f64) -> f64) -> f64 {
        let [first, last] = [centre - reach, centre + reach].map(|edge| self.energies.partition_point(|&e| e < edge));
        below * self.below[first] + (first..last).map(|j| self.weights[j] * kernel(self.energies[j])).sum::<f64>()
    }
}

/// Interpolates between the nodes 0, 1, …, by Lagrange's polynomials. It holds the reciprocals of their denominators.
pub struct Lagrange<const NODES: usize>([f64; NODES]);

impl<const NODES: usize> Default for Lagrange<NODES> {
    fn default() -> Self {
        Self(std::array::from_fn(|j| (0..NODES).filter(|&k| k != j).map(|k| 1.0 / (j as f64 - k as f64)).product()))
    }
}

impl<const NODES: usize> Lagrange<NODES> {
    /// Returns the weight of each node in the value at `x`.
    pub fn at(&self, x: f64) -> [f64; NODES] {
        let (mut weights, mut before, mut after) = (self.0, 1.0, 1.0);
        for (j, mirrored) in (0..NODES).zip((0..NODES).rev()) {
            weights[j] *= before;
            weights[mirrored] *= after;
            before *= x - j as f64;
            after *= x - mirrored as f64;
        }
        weights
    }
}
