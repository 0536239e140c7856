//! C = Σ_□ F_□/2π, where F_□ is the phase of the product of the links det⟨u(x)|u(x′)⟩ around a square of the zone.
//! The links are those of Fukui, Hatsugai and Suzuki, J. Phys. Soc. Jpn. 74, 1674 (2005).
//!
//! On any mesh the sum is a whole number but for round-off, so its distance from one says nothing. It is the right
//! number if no square holds a phase beyond π. A square is divided until that is certain: where H changes by less than
//! g/(2 + 2√r) beside a gap g, r bands turn by an angle whose sine is below 1/(1 + 2√r), by Davis and Kahan's theorem.

use super::Crystal;
use crate::solver::eigen::{Eigen, overlaps};
use faer::{Mat, c64};
use rustc_hash::FxHashMap;
use std::f64::consts::{PI, TAU};

/// The zone has this many steps along each axis, and the corners of all squares lie on them.
const SIDE: u64 = 1 << 40;
/// The squares may take as long as this many diagonalisations of two bands.
const WORK: f64 = 5e4;
/// Where there would be too many squares for a proof, a phase beyond this leaves the sum in doubt.
const SMALL_PHASE: f64 = PI / 4.0;

/// Holds the Chern number of some lowest bands, and its error.
#[derive(Debug, Clone, Copy)]
pub struct Flux {
    pub chern: f64,
    pub error: f64,
}

type Corner = [u64; 2];

/// A square is its first corner and its side.
type Square = (Corner, u64);

fn corners(([x, y], side): Square) -> [Corner; 4] {
    [[x, y], [x + side, y], [x + side, y + side], [x, y + side]]
}

impl Crystal {
    /// Returns the Chern number of the lowest `bands`, which must have a gap above them.
    pub fn chern(&self, bands: usize) -> Flux {
        let (mut eigen, turning) = (Eigen::new(self.bloch.size), bands.min(self.bloch.size - bands) as f64);
        let certain = 1.0 / (2.0 + 2.0 * turning.sqrt());
        let most = self.affordable(WORK).max(1024.0) as usize;

        let mut attempt =
            |loosened| Some((loosened == 0, self.squares(bands, certain * 4f64.powi(loosened), most, &mut eigen)?));
        let (is_proved, squares) = (0..).find_map(&mut attempt).unwrap_or_default();

        let mut states: FxHashMap<Corner, Mat<c64>> = FxHashMap::default();
        for corner in squares.iter().flat_map(|&square| corners(square)).map(|corner| corner.map(|x| x % SIDE)) {
            let solve = || eigen.solve(&self.at(corner), true).vectors.subcols(0, bands).to_owned();
            states.entry(corner).or_insert_with(solve);
        }
        let phase = |&square: &Square| {
            let [a, b, c, d] = corners(square);
            [(a, b), (b, c), (c, d), (d, a)].into_iter().map(|ends| link(&states, ends)).product::<c64>().arg()
        };
        let phases: Vec<f64> = squares.iter().map(phase).collect();
        let doubtful = phases.iter().filter(|phase| !is_proved && phase.abs() > SMALL_PHASE).count();
        let round_off = f64::EPSILON * (4 * bands * squares.len()) as f64;
        Flux { chern: self.handedness * phases.iter().sum::<f64>() / TAU, error: doubtful as f64 + round_off }
    }

    fn at(&self, corner: Corner) -> Mat<c64> {
        self.bloch.at(&corner.map(|x| TAU * x as f64 / SIDE as f64), None)
    }

    /// Divides the zone until H changes within each square by less than `change` times the gap at its centre. Returns
    /// `None` if that takes more than `most` squares.
    fn squares(&self, bands: usize, change: f64, most: usize, eigen: &mut Eigen) -> Option<Vec<Square>> {
        let slope = self.derivative_bound(1);
        let (mut open, mut done) = (vec![([0, 0], SIDE)], Vec::new());
        while let Some(([x, y], side)) = open.pop() {
            let levels = &eigen.solve(&self.at([x + side / 2, y + side / 2]), false).values;
            let is_large = slope * PI * side as f64 / SIDE as f64 > change * (levels[bands] - levels[bands - 1]);
            if side > SIDE / 16 || (is_large && side > 2) {
                open.extend(corners(([x, y], side / 2)).map(|corner| (corner, side / 2)));
            } else {
                done.push(([x, y], side));
            }
            if done.len() > most {
                return None;
            }
        }
        Some(done)
    }
}

/// Returns the link along a side. It passes through the corners of smaller neighbours, so that both share it.
fn link(states: &FxHashMap<Corner, Mat<c64>>, (from, to): (Corner, Corner)) -> c64 {
    let (middle, at) = ([0, 1].map(|axis| from[axis].midpoint(to[axis])), |corner: Corner| corner.map(|x| x % SIDE));
    if middle != from && middle != to && states.contains_key(&at(middle)) {
        return link(states, (from, middle)) * link(states, (middle, to));
    }
    let product = overlaps(states[&at(from)].as_ref(), states[&at(to)].as_ref());
    if product.nrows() == 1 { product[(0, 0)] } else { product.determinant() }
}
