//! Builds moments that differ from the computed ones about as much as those differ from the infinite tiling's.
//!
//! A basis or a mesh leaves μ_n exact up to some n, and its error grows from there. If a comparison run is exact s
//! times as far, it has at s·n about the error that the main run has at n, whatever the kernel.
//!
//! Each array has the order along its last one or two axes.

use ndarray::{Array1, ArrayD, ArrayViewD, Dimension};

/// The weights are smoothed over this share of n, since a sharp edge in n rings through all energies.
const SMOOTHING: f64 = 0.1;
/// Where errors have stopped growing with n, the main run's are still below a comparison run's by this power of s.
const SATURATED_POWER: f64 = 0.25;
/// Single precision usually moves the levels by less than this share of the half width.
pub const ROUNDED_SHIFT: f64 = 2e-7;
/// Single precision adds less noise than this share of the largest moment.
pub const ROUNDED_NOISE: f64 = 1e-6;

/// An alteration puts other moments in place of a set's own, to see how far a result moves.
#[derive(Debug, Clone, Copy)]
pub enum Alteration {
    /// It takes those of the comparison run with this number.
    Run(usize),
    /// It takes the run's baseline, with an error of the size of its own.
    Blend {
        run: usize,
        phase: usize,
    },
    /// At each momentum it takes the run's moments or the set's `own`, times the weights of a blend.
    Weighted {
        run: usize,
        own: bool,
    },
    Extended,
    Shortened,
    /// It adds more round-off than single precision leaves, in one of several patterns.
    Rounded(u64),
    /// It adds what the part of the model that the cells average away would do, as weak disorder.
    Scattered,
    /// It moves the levels by what the cells miss of the mean of H, in one of several patterns.
    Displaced(u64),
}

impl Alteration {
    /// Returns the comparison run that it starts from.
    pub fn run(self) -> Option<usize> {
        match self {
            Self::Run(run) | Self::Blend { run, .. } => Some(run),
            Self::Weighted { run, own } => Some(run).filter(|_| !own),
            Self::Extended | Self::Shortened | Self::Rounded(_) | Self::Scattered | Self::Displaced(_) => None,
        }
    }

    pub fn order(self, unaltered: usize) -> usize {
        match self {
            Self::Extended => extended_order(unaltered),
            Self::Shortened => unaltered - unaltered / 4,
            Self::Run(_)
            | Self::Blend { .. }
            | Self::Weighted { .. }
            | Self::Rounded(_)
            | Self::Scattered
            | Self::Displaced(_) => unaltered,
        }
    }

    /// Makes the changes that need no comparison run. `size` is the multiple of the usual round-off, or what the cells miss.
    pub fn applied(self, moments: ArrayViewD<'_, f64>, size: f64) -> ArrayD<f64> {
        let order = order_of(&moments);
        // The last moments, mirrored, stand for those that were not computed: they have their size and their energies.
        let mirrored = |n| Some(if n < order { n } else { (2 * order - 2).saturating_sub(n) });
        match self {
            Self::Extended | Self::Shortened => rearranged(moments, self.order(order), mirrored),
            Self::Rounded(pattern) => displaced(moments, pattern, size * ROUNDED_SHIFT, ROUNDED_NOISE),
            Self::Displaced(pattern) => displaced(moments, pattern, size, 0.0),
            Self::Scattered => scattered(moments, size),
            Self::Run(_) | Self::Blend { .. } | Self::Weighted { .. } => moments.to_owned(),
        }
    }
}

/// Returns the orders in an array index: its n, or its p and q.
fn orders(place: &[usize]) -> &[usize] {
    &place[usize::from(place.len() > 1)..]
}

/// Resizes the moments to another order. `source` says which old n each new one takes, if any.
fn rearranged(moments: ArrayViewD<'_, f64>, order: usize, source: impl Fn(usize) -> Option<usize>) -> ArrayD<f64> {
    let first = usize::from(moments.ndim() > 1);
    (first..moments.ndim()).map(ndarray::Axis).fold(moments.to_owned(), |old, axis| {
        let mut shape = old.raw_dim();
        shape[axis.0] = order;
        let mut new = ArrayD::zeros(shape);
        for (n, from) in (0..order).filter_map(|n| Some((n, source(n)?))) {
            new.index_axis_mut(axis, n).assign(&old.index_axis(axis, from));
        }
        new
    })
}

fn order_of(moments: &ArrayViewD<'_, f64>) -> usize {
    moments.shape()[moments.ndim() - 1]
}

pub fn extended_order(order: usize) -> usize {
    order + order.div_ceil(2)
}

/// Adds this share of noise, and moves each level x by 3/2 + T_m(x)/2 times the shift. An odd m moves ±x by different
/// amounts, so that the changes of an even kernel do not cancel.
fn displaced(moments: ArrayViewD<'_, f64>, pattern: u64, shift: f64, noise: f64) -> ArrayD<f64> {
    let (mut rounded, mut rng) = (moments.to_owned(), fastrand::Rng::with_seed(pattern));
    let noise = noise * moments.fold(0.0, |largest, value| value.abs().max(largest));
    let shift = if pattern.is_multiple_of(2) { shift } else { -shift };
    let m = [order_of(&moments) / 8, 1, order_of(&moments) / 32][pattern as usize % 3] | 1;
    for row in rounded.rows_mut() {
        // Entry n is the moment of T_n′/n = U_n−1, and U_n = U_n−2 + 2T_n.
        let mut slopes = vec![0.0; row.len() + m + 1];
        for (n, &value) in row.iter().enumerate() {
            slopes[n + 1] = if n == 0 { value } else { slopes[n - 1] + 2.0 * value };
        }
        for (n, value) in row.into_iter().enumerate() {
            let below = if n < m { -slopes[m - n] } else { slopes[n - m] };
            let slope = n as f64 * (1.5 * slopes[n] + (slopes[n + m] + below) / 4.0);
            *value += shift * slope + if rng.bool() { noise } else { -noise };
        }
    }
    rounded
}

/// Adds disorder of this variance, in units of the half width, by Born's approximation with a semicircular DOS:
/// δμ_n = n σ² ∫ U_n−2 dρ. For Tr H² that is exact.
fn scattered(moments: ArrayViewD<'_, f64>, variance: f64) -> ArrayD<f64> {
    let mut scattered = moments.to_owned();
    for axis in (usize::from(moments.ndim() > 1)..moments.ndim()).map(ndarray::Axis) {
        for (old, mut new) in moments.lanes(axis).into_iter().zip(scattered.lanes_mut(axis)) {
            // These are the moments of U_n for the latest even and odd n, since U_n = U_n−2 + 2T_n.
            let mut latest = [-old[0], 0.0];
            for n in 2..old.len() {
                latest[n % 2] += 2.0 * old[n - 2];
                new[n] += n as f64 * variance * latest[n % 2];
            }
        }
    }
    scattered
}

/// The weights give, for each n or p + q, the share of a comparison run's error that the main run still has.
pub struct Weights(Array1<f64>);

impl Weights {
    /// Estimates the weights from differences between the moments of the two runs. No weight is below `residual`.
    pub fn new<'a>(
        differences: impl IntoIterator<Item = ArrayViewD<'a, f64>>,
        reach_ratio: f64,
        residual: f64,
    ) -> Self {
        let mut reached: Vec<f64> = Vec::new();
        for difference in differences {
            for (place, value) in difference.indexed_iter() {
                let n: usize = orders(place.slice()).iter().sum();
                reached.resize(reached.len().max(n + 1), 0.0);
                reached[n] = reached[n].max(value.abs());
            }
        }
        for n in 1..reached.len() {
            reached[n] = reached[n].max(reached[n - 1]);
        }
        let mut sums = vec![0.0];
        for (n, &comparisons) in reached.iter().enumerate() {
            let own = reached[(reach_ratio * n as f64).ceil() as usize];
            sums.push(sums[n] + if comparisons > 0.0 { own / comparisons } else { 0.0 });
        }
        let mean = |n: usize| {
            let reach = (SMOOTHING * n as f64) as usize;
            let (first, end) = (n - reach, reached.len().min(n + reach + 1));
            reach_ratio.powf(SATURATED_POWER) * (sums[end] - sums[first]) / (end - first) as f64
        };
        Self((0..reached.len()).map(|n| mean(n).max(residual)).collect())
    }

    pub fn times(&self, moments: ArrayViewD<'_, f64>) -> ArrayD<f64> {
        let mut weighted = moments.to_owned();
        for (place, value) in weighted.indexed_iter_mut() {
            *value *= self.0[orders(place.slice()).iter().sum::<usize>()];
        }
        weighted
    }
}

/// Adds to `own` an error as large as its own. It is the comparison run's, weighted and moved up by `phase` orders.
pub fn blend(
    own: ArrayViewD<'_, f64>,
    run: ArrayViewD<'_, f64>,
    reach_ratio: f64,
    residual: f64,
    phase: usize,
) -> ArrayD<f64> {
    let difference = &run - &own;
    let moved = rearranged(difference.view(), order_of(&own), |n| n.checked_sub(phase));
    Weights::new([difference.view()], reach_ratio, residual).times(moved.view()) + own
}
