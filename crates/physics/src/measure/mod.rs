//! A measure says how a sector's weight is spread over the energy E, or over pairs (E, E′) for two currents.
//!
//! An observable integrates a kernel against one. It does not know whether moments or eigenvalues are behind it.

pub mod chebyshev;
mod clusters;
pub mod integrated_dos;
mod levels;
mod moments;
mod nodes;
pub mod resolution;

pub use clusters::Clusters;
pub use integrated_dos::{Gap, IntegratedDos};
pub use levels::{ANY_ORDER, LevelMeasure, LevelPairs, Levels, SAME_LEVEL, Selection};
pub use moments::{ChebyshevMeasure, ChebyshevPairs, SplitMoments};
use ndarray::ArrayView2;
pub use nodes::{Lagrange, Nodes};
use qcpipe_base::Result;
use std::borrow::Cow;
use std::sync::Arc;

use crate::operator::Bounds;
use ndarray::{Array1, Array2};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::sync::{Mutex, PoisonError};

/// A measure over one energy, in states per site.
pub trait Measure: Send + Sync {
    fn bounds(&self) -> Bounds;

    /// Returns its resolution: it integrates all polynomials below this degree exactly.
    fn order(&self) -> usize;

    /// Returns energies and weights that integrate any kernel which it resolves, and which is smooth over `width`.
    fn nodes(&self, width: f64) -> Cow<'_, Nodes>;

    fn integrate(&self, kernel: &Integrand<'_>) -> Result<f64>;

    /// Integrates the kernel's absolute value, in a way that cannot come out negative.
    fn integrate_magnitude(&self, kernel: &Integrand<'_>) -> Result<f64>;

    /// Returns the density and its integral at one energy, as sharp as they can be while the density is positive.
    fn sharpest(&self, energy: f64) -> [f64; 2];

    /// Returns the integrated DOS at all energies, as sharp as `sharpest` gives it.
    fn idos(&self) -> &IntegratedDos;

    fn memos(&self) -> &Memos;

    fn gaps(&self, tolerance: f64, min_width: f64) -> Vec<Gap> {
        self.memos().gaps.get([tolerance, min_width, 0.0], || self.idos().gaps(tolerance, min_width))
    }
}

/// A measure over two energies, for each of some combinations of two currents.
pub trait PairMeasure: Send + Sync {
    fn bounds(&self) -> Bounds;

    /// Returns its resolution in each energy, as for a `Measure`.
    fn order(&self) -> usize;

    /// Counts the pairs of energies in all its blocks.
    fn count(&self) -> usize;

    /// Hands over the sum of the combinations times these `factors`, in blocks over all pairs of some ascending energies.
    /// The weights are smoothed to its resolution if `is_smoothed`, so that a sharp kernel does not ring.
    fn each_block(&self, factors: &[f64], is_smoothed: bool, visit: &mut dyn FnMut(&[f64], ArrayView2<'_, f64>));

    /// Integrates the kernel, and returns a value for each combination of currents.
    fn integrate(&self, kernel: &PairIntegrand<'_>) -> Result<Array1<f64>>;

    /// Returns the whole weight of the first combination, and the largest that a bounded polynomial picks from any.
    fn sizes(&self) -> [f64; 2];

    fn memo(&self) -> &Memo<f64>;
}

/// Gives a kernel's value for each of a list of arguments.
pub type Values<'a, T> = Box<dyn Fn(&[T]) -> Result<Vec<f64>> + Sync + 'a>;

/// Holds a user's kernel in both forms: as a series for moments, and as a function for levels.
pub struct Integrand<'a, Series = Expansion, Argument = f64> {
    pub expansion: Arc<Series>,
    pub at: Values<'a, Argument>,
    /// The centre of a measure's bounds lies at this energy, since its sector may be shifted.
    pub centre: f64,
}

pub type PairIntegrand<'a> = Integrand<'a, PairExpansion, [f64; 2]>;

/// Holds the largest absolute value of a kernel that was seen, and at which energies. One energy is listed twice.
#[derive(Clone, Copy, Default)]
pub struct Peak {
    pub height: f64,
    pub energies: [f64; 2],
}

impl Peak {
    pub fn highest(samples: impl IntoIterator<Item = ([f64; 2], f64)>) -> Self {
        let peaks = samples
            .into_iter()
            .filter(|(_, value)| value.is_finite())
            .map(|(energies, value)| Self { height: value.abs(), energies });
        peaks.max_by(|a, b| a.height.total_cmp(&b.height)).unwrap_or_default()
    }
}

/// Holds the Chebyshev series of a kernel of one energy.
pub struct Expansion {
    /// This order is needed to resolve the kernel.
    pub needed: f64,
    pub series: Array1<f64>,
    /// This is the series of the kernel's absolute value.
    pub magnitude: Array1<f64>,
    pub peak: Peak,
}

/// Holds the Chebyshev series of a kernel of two energies.
pub struct PairExpansion {
    /// This order is needed to resolve the kernel.
    pub needed: f64,
    /// These are the Chebyshev coefficients c_pq.
    pub series: Array2<f64>,
    /// This is true if the kernel has features between the nodes, and could not be integrated either.
    pub is_aliased: bool,
    pub peak: Peak,
}

const MOST_REMEMBERED: usize = 1 << 16;

/// Keeps what the points of a sweep ask of one measure again and again.
#[derive(Default)]
pub struct Memos {
    gaps: Memo<Vec<Gap>>,
    pub(crate) densities: Memo<f64>,
}

/// Keeps results by the bits of their arguments.
#[derive(Default)]
pub struct Memo<T>(Mutex<FxHashMap<[u64; 3], T>>);

impl<T: Clone> Memo<T> {
    pub fn get(&self, arguments: [f64; 3], compute: impl FnOnce() -> T) -> T {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        known.entry(arguments.map(f64::to_bits)).or_insert_with(compute).clone()
    }
}

impl Memo<f64> {
    /// Gives a result for each of `xs` beside the same two arguments. The new ones are computed in parallel.
    pub fn each(&self, [a, b]: [f64; 2], xs: &[f64], compute: impl Fn(f64) -> f64 + Sync) -> Vec<f64> {
        let key = |x: f64| [a, b, x].map(f64::to_bits);
        let mut known = std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner));
        if known.len() > MOST_REMEMBERED {
            known.clear();
        }
        let mut values: Vec<f64> = xs.iter().map(|&x| known.get(&key(x)).copied().unwrap_or(f64::NAN)).collect();
        let new: Vec<usize> = (0..xs.len()).filter(|&place| values[place].is_nan()).collect();
        let computed: Vec<f64> = new.par_iter().with_min_len(64).map(|&place| compute(xs[place])).collect();
        for (place, value) in new.into_iter().zip(computed) {
            values[place] = value;
            known.insert(key(xs[place]), value);
        }
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = known;
        values
    }
}
