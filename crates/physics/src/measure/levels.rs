//! The measures that eigenvalues stand for: ρ(E) = Σ_kn w_kn δ(E − E_kn), and likewise over pairs of levels.

use super::{Integrand, IntegratedDos, Measure, Memo, Memos, Nodes, PairIntegrand, PairMeasure};
use crate::operator::Bounds;
use ndarray::{Array1, Array2, Array3, Array4, ArrayView2, s};
use qcpipe_base::Result;
use qcpipe_base::dense::dot;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// Levels integrate a polynomial of any degree exactly, so no kernel asks for more than this order.
pub const ANY_ORDER: usize = 1 << 60;
/// Levels this close, as a share of the half width, count as one. At kT = 0 it stands for the temperature, so that
/// round-off does not decide whether a flat band at the Fermi level is filled.
pub const SAME_LEVEL: f64 = 1e-9;
/// A kernel is given about this many pairs of energies at once.
const PAIRS_AT_ONCE: usize = 1 << 14;

/// Holds the eigenvalues at the computed points of a mesh. The first axis of each array is the point.
pub struct Levels {
    pub bounds: Bounds,
    /// Each point stands for this share of the mesh.
    pub shares: Vec<f64>,
    pub energies: Array2<f64>,
    /// These go by row and level. There is a row for each orbital, or one for them all.
    pub weights: Array3<f64>,
    /// These go by combination of currents, and by the two levels. There are none without currents.
    pub strengths: Array4<f32>,
}

/// Selects the mean over the mesh, or one point of it.
#[derive(Clone)]
pub struct Selection {
    pub levels: Arc<Levels>,
    pub point: Option<usize>,
    /// This multiplies every weight and every strength.
    pub factor: f64,
}

impl Selection {
    fn points(&self) -> Range<usize> {
        self.point.map_or(0..self.levels.shares.len(), |point| point..point + 1)
    }

    fn share(&self, point: usize) -> f64 {
        self.factor * if self.point.is_some() { 1.0 } else { self.levels.shares[point] }
    }
}

pub struct LevelMeasure {
    selection: Selection,
    row: usize,
    /// This multiplies every weight, and the next is added to every energy.
    factor: f64,
    shift: f64,
    nodes: OnceLock<Nodes>,
    idos: OnceLock<IntegratedDos>,
    memos: Memos,
}

impl LevelMeasure {
    pub fn new(selection: Selection, row: usize, factor: f64, shift: f64) -> Self {
        let (nodes, idos, memos) = Default::default();
        Self { selection, row, factor, shift, nodes, idos, memos }
    }

    /// Lists the energy and the weight of each level.
    fn levels(&self) -> impl Iterator<Item = (f64, f64)> {
        let Levels { energies, weights, .. } = &*self.selection.levels;
        self.selection.points().flat_map(move |point| {
            let share = self.factor * self.selection.share(point);
            let level = move |n| (energies[(point, n)] + self.shift, share * weights[(point, self.row, n)]);
            (0..energies.ncols()).map(level)
        })
    }

    fn sum(&self, kernel: &Integrand<'_>, map: fn(f64) -> f64) -> Result<f64> {
        let (energies, weights): (Vec<f64>, Vec<f64>) = self.levels().unzip();
        let shift = kernel.centre - self.bounds().centre;
        let values = (kernel.at)(&energies.iter().map(|energy| energy + shift).collect::<Vec<_>>())?;
        Ok(values.into_iter().zip(weights).map(|(value, weight)| map(value) * weight).sum())
    }
}

impl Measure for LevelMeasure {
    fn bounds(&self) -> Bounds {
        self.selection.levels.bounds.shifted(self.shift)
    }

    fn order(&self) -> usize {
        ANY_ORDER
    }

    fn nodes(&self, width: f64) -> Cow<'_, Nodes> {
        let count = self.selection.points().len() * self.selection.levels.energies.ncols();
        let range = [-1.0, 1.0].map(|end| self.bounds().energy(end));
        match Nodes::on_grid(range, width, count, |add| self.levels().for_each(|(energy, weight)| add(energy, weight)))
        {
            Some(nodes) => Cow::Owned(nodes),
            None => Cow::Borrowed(self.nodes.get_or_init(|| Nodes::sorted(self.levels().collect()))),
        }
    }

    fn integrate(&self, kernel: &Integrand<'_>) -> Result<f64> {
        self.sum(kernel, |value| value)
    }

    fn integrate_magnitude(&self, kernel: &Integrand<'_>) -> Result<f64> {
        self.sum(kernel, f64::abs)
    }

    fn sharpest(&self, energy: f64) -> [f64; 2] {
        [0.0, self.idos().count(energy)]
    }

    fn idos(&self) -> &IntegratedDos {
        self.idos.get_or_init(|| {
            let Nodes { energies, below, .. } = &*self.nodes(0.0);
            let (mut idos, width) =
                (IntegratedDos { energies: Vec::new(), counts: Vec::new() }, SAME_LEVEL * self.bounds().half_width);
            let mut first = 0;
            for alike in energies.chunk_by(|a, b| b - a < 3.0 * width) {
                idos.energies.extend([alike[0] - width, alike[alike.len() - 1] + width]);
                idos.counts.extend([below[first], below[first + alike.len()]]);
                first += alike.len();
            }
            idos
        })
    }

    fn memos(&self) -> &Memos {
        &self.memos
    }
}

pub struct LevelPairs(pub Selection, pub Memo<f64>);

impl PairMeasure for LevelPairs {
    fn bounds(&self) -> Bounds {
        self.0.levels.bounds
    }

    fn order(&self) -> usize {
        ANY_ORDER
    }

    fn count(&self) -> usize {
        self.0.points().len() * self.0.levels.energies.ncols().pow(2)
    }

    fn each_block(&self, factors: &[f64], _: bool, visit: &mut dyn FnMut(&[f64], ArrayView2<'_, f64>)) {
        let Levels { energies, strengths, .. } = &*self.0.levels;
        let mut weights = Array2::zeros((energies.ncols(), energies.ncols()));
        for point in self.0.points() {
            weights.fill(0.0);
            for (output, factor) in factors.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
                let (share, own) = (factor * self.0.share(point), strengths.slice(s![point, output, .., ..]));
                weights.zip_mut_with(&own, |weight, &strength| *weight += share * f64::from(strength));
            }
            visit(energies.row(point).as_slice().unwrap_or_default(), weights.view());
        }
    }

    fn integrate(&self, kernel: &PairIntegrand<'_>) -> Result<Array1<f64>> {
        let Levels { energies, strengths, bounds, .. } = &*self.0.levels;
        let (size, shift) = (energies.ncols(), kernel.centre - bounds.centre);
        let mut sums = Array1::zeros(strengths.dim().1);
        for points in self.0.points().collect::<Vec<_>>().chunks(PAIRS_AT_ONCE.div_ceil(size * size)) {
            let pair = |point: usize, place: usize| [place / size, place % size].map(|n| energies[(point, n)] + shift);
            let pairs = points.iter().flat_map(|&point| (0..size * size).map(move |place| pair(point, place)));
            for (&point, values) in points.iter().zip((kernel.at)(&pairs.collect::<Vec<_>>())?.chunks(size * size)) {
                for (sum, own) in sums.iter_mut().zip(strengths.slice(s![point, .., .., ..]).outer_iter()) {
                    *sum += self.0.share(point) * dot(values, &own.mapv(f64::from));
                }
            }
        }
        Ok(sums)
    }

    fn sizes(&self) -> [f64; 2] {
        let mut sizes = [0.0; 2];
        self.each_block(&[1.0], false, &mut |_, weights| {
            sizes = [sizes[0] + weights.sum(), sizes[1] + weights.iter().map(|weight| weight.abs()).sum::<f64>()];
        });
        sizes
    }

    fn memo(&self) -> &Memo<f64> {
        &self.1
    }
}
