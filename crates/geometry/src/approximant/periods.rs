//! Chooses the periods of an approximant: the least strain, in a cell of about the wanted size that is not thin.

use super::reduction::{Reduced, Step};
use super::with_columns;
use crate::{Index, Matrix, Tiling, Vector};

/// Cells are formed from this many of the shortest steps, at weights that grow by this factor up to the limit.
const CANDIDATES: usize = 28;
const GROWTH: f64 = 3.0;
const HEAVIEST: f64 = 1e16;
/// A strain below this is round-off.
const NO_STRAIN: f64 = 1e-15;
/// A cell that misses its size by a third must have half the strain, which this factor of the squared logarithm gives.
const PRICE_OF_SIZE: f64 = 8.0;

#[derive(Debug, Clone, Default)]
pub struct Periods {
    /// There is one for each physical dimension.
    pub vectors: Vec<Index>,
    /// Its columns are the periods in physical space, and then unit vectors.
    pub axes: Matrix,
    /// The cell holds this many sites on average.
    pub sites: f64,
    /// The shear moves a site in internal space by up to this share of its distance. An approximant errs in proportion.
    pub strain: f64,
}

impl Periods {
    pub fn new(tiling: &Tiling, sites: f64) -> Self {
        let (mut lattice, mut best) = (Reduced::new(tiling), (f64::INFINITY, Self::default()));
        while lattice.weight < HEAVIEST {
            lattice.reduce();
            let mut has_room = false;
            each_choice(&lattice.shortest(CANDIDATES), tiling.scheme.dimension, &mut Vec::new(), &mut |steps| {
                let axes = with_columns(Matrix::IDENTITY, steps.iter().map(|step| step.physical));
                let (volume, lengths) = (axes.determinant().abs(), steps.iter().map(|step| step.physical.length()));
                let fits = volume * tiling.density() <= 2.0 * sites;
                if volume > 1e-3 * lengths.product::<f64>() && (fits || lattice.weight == 1.0) {
                    has_room |= fits;
                    best = Self::improved(std::mem::take(&mut best), steps, axes, sites, tiling.density());
                }
            });
            if !has_room || best.1.strain < NO_STRAIN {
                break;
            }
            lattice.weight *= GROWTH;
        }
        best.1
    }

    /// Repeats a cell until it holds about so many sites, and returns it with its price if that is below the best.
    fn improved(best: (f64, Self), steps: &[Step], axes: Matrix, sites: f64, density: f64) -> (f64, Self) {
        let (duals, dimension) = (axes.inverse().transpose(), steps.len());
        let misfit = |hidden: usize| (0..dimension).map(|axis| duals.col(axis) * steps[axis].hidden[hidden]).sum();
        let strain = (0..4).map(misfit).map(Vector::length_squared).sum::<f64>().sqrt();
        // Symmetric cells tie, and round-off must not decide between them.
        let to_beat = best.0 - 1e-6 - strain.max(NO_STRAIN).ln();
        if to_beat <= 0.0 {
            return best;
        }
        // These are the distances between opposite faces, and how often the cell is repeated across each.
        let mut sides: Vec<(usize, f64, f64)> =
            (0..dimension).map(|axis| (axis, duals.col(axis).length_recip(), 1.0)).collect();
        sides.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut held = axes.determinant().abs() * density;
        for place in 0..dimension {
            let room = sites / held * sides[place..].iter().map(|side| side.1).product::<f64>();
            sides[place].2 = (room.powf(1.0 / (dimension - place) as f64) / sides[place].1).round().max(1.0);
            held *= sides[place].2;
        }
        let thinnest = sides.iter().map(|side| side.1 * side.2).fold(f64::MAX, f64::min);
        let thinness = (held / density).powf(1.0 / dimension as f64) / thinnest;
        let price = PRICE_OF_SIZE * (held / sites).ln().powi(2) + 2.0 * thinness.ln();
        if price >= to_beat {
            return best;
        }
        sides.sort_by_key(|side| side.0);
        let vectors = sides.iter().map(|&(axis, _, times)| steps[axis].index.map(|n| n * times as i32)).collect();
        let axes = with_columns(axes, sides.iter().map(|&(axis, _, times)| axes.col(axis) * times));
        (price + strain.max(NO_STRAIN).ln(), Self { vectors, axes, sites: held, strain })
    }
}

/// Visits each way to add to the `chosen` steps until they are `count`.
fn each_choice(steps: &[Step], count: usize, chosen: &mut Vec<Step>, visit: &mut dyn FnMut(&[Step])) {
    if chosen.len() == count {
        return visit(chosen);
    }
    for (place, &step) in steps.iter().enumerate() {
        chosen.push(step);
        each_choice(&steps[place + 1..], count, chosen, visit);
        chosen.pop();
    }
}
