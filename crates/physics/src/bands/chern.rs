//! C = Σ_□ F_□/2π, where F_□ is the phase of the product of the links det⟨u(x)|u(x′)⟩ around a square of the zone.
//! The links are those of Fukui, Hatsugai and Suzuki, J. Phys. Soc. Jpn. 74, 1674 (2005).
//!
//! On any mesh the sum is a whole number but for round-off, so its distance from one says nothing. It is the right
//! number if no square holds a phase beyond π. A square is divided until that is certain: where H changes by less than
//! g/(2 + 2√r) beside a gap g, r bands turn by an angle whose sine is below 1/(1 + 2√r), by Davis and Kahan's theorem.

use super::Crystal;
use crate::solver::eigen::{Eigen, overlaps};
use faer::{Mat, c64};
use qcpipe_geometry::Vector;
use rustc_hash::FxHashMap;
use std::f64::consts::{PI, TAU};

/// The zone has this many steps along each axis, and the corners of all squares lie on them.
const SIDE: u64 = 1 << 40;
/// It is divided into at least this many squares along each axis.
const FEWEST: u64 = 16;
/// The squares may take as long as this many diagonalisations of two bands.
const WORK: f64 = 5e4;
/// Where there would be too many squares for a proof, a phase beyond this leaves the sum in doubt. So does a square
/// within which H bends by more than its gap, since whole turns can pass between its corners. Such squares are
/// halved while there is room.
const SMALL_PHASE: f64 = PI / 4.0;

/// Holds the Chern number of some lowest bands, and its error.
#[derive(Debug, Clone, Copy)]
pub struct Flux {
    pub chern: f64,
    pub error: f64,
}

type Corner = [u64; 2];

/// A square is its first corner and its sides. It is oblong where H changes faster along one axis.
type Square = (Corner, [u64; 2]);

fn corners(([x, y], [width, height]): Square) -> [Corner; 4] {
    [[x, y], [x + width, y], [x + width, y + height], [x, y + height]]
}

fn half_sides((_, sides): Square) -> Vector {
    Vector::new(sides[0] as f64, sides[1] as f64, 0.0) * PI / SIDE as f64
}

/// Halves a square along the axis on which H changes most, unless it is as small as a square can be.
fn halves(square @ (corner, mut sides): Square, slopes: Vector) -> Option<[Square; 2]> {
    let (changes, mut next) = (slopes * half_sides(square), corner);
    let axis = usize::from(changes.y > changes.x);
    sides[axis] /= 2;
    next[axis] += sides[axis];
    (sides[axis] > 1).then_some([(corner, sides), (next, sides)])
}

impl Crystal {
    /// Returns the Chern number of the lowest `bands`, which must have a gap above them.
    pub fn chern(&self, bands: usize) -> Flux {
        let (mut eigen, turning) = (Eigen::new(self.bloch.size), bands.min(self.bloch.size - bands) as f64);
        let certain = 1.0 / (2.0 + 2.0 * turning.sqrt());
        let most = self.affordable(WORK).max(1024.0) as usize;

        let mut attempt =
            |loosened| Some((loosened == 0, self.squares(bands, certain * 4f64.powi(loosened), most, &mut eigen)?));
        let (is_proved, mut squares) = (0..).find_map(&mut attempt).unwrap_or_default();

        let (slopes, curvatures, mut states) =
            (self.derivative_bounds(1), self.derivative_bounds(2), FxHashMap::default());
        loop {
            for corner in squares.iter().flat_map(|&(square, _)| corners(square)).map(|corner| corner.map(|x| x % SIDE))
            {
                let solve = || eigen.solve(&self.at(corner), true).vectors.subcols(0, bands).to_owned();
                states.entry(corner).or_insert_with(solve);
            }
            let (mut flux, mut settled, mut doubtful) = (0.0, Vec::new(), Vec::new());
            for &(square, gap) in &squares {
                let (phase, bending) = (phase(&states, square), curvatures.dot(half_sides(square).powf(2.0)) / 2.0);
                let is_settled = is_proved || (phase.abs() <= SMALL_PHASE && bending <= gap);
                flux += phase;
                if is_settled { &mut settled } else { &mut doubtful }.push((square, gap));
            }
            let halved = |&(square, gap): &(Square, f64)| Some(halves(square, slopes)?.map(|half| (half, gap)));
            let finer = doubtful.iter().map(halved).collect::<Option<Vec<_>>>();
            match finer.filter(|finer| !finer.is_empty() && squares.len() + finer.len() <= 2 * most) {
                Some(finer) => squares = [settled, finer.concat()].concat(),
                None => {
                    let round_off = f64::EPSILON * (4 * bands * squares.len()) as f64;
                    return Flux { chern: self.handedness * flux / TAU, error: doubtful.len() as f64 + round_off };
                }
            }
        }
    }

    fn at(&self, corner: Corner) -> Mat<c64> {
        self.bloch.at(&corner.map(|x| TAU * x as f64 / SIDE as f64), None)
    }

    /// Divides the zone until H changes within each square by less than `change` times the gap at its centre. Returns
    /// the squares with those gaps, or `None` if it takes more than `most`.
    fn squares(&self, bands: usize, change: f64, most: usize, eigen: &mut Eigen) -> Option<Vec<(Square, f64)>> {
        let slopes = self.derivative_bounds(1);
        let first =
            |number: u64| ([number % FEWEST, number / FEWEST].map(|step| step * (SIDE / FEWEST)), [SIDE / FEWEST; 2]);
        let (mut open, mut done): (Vec<Square>, _) = ((0..FEWEST * FEWEST).map(first).collect(), Vec::new());
        while let Some(square @ (corner, sides)) = open.pop() {
            let levels = &eigen.solve(&self.at([0, 1].map(|axis| corner[axis] + sides[axis] / 2)), false).values;
            let gap = levels[bands] - levels[bands - 1];
            match halves(square, slopes).filter(|_| slopes.dot(half_sides(square)) > change * gap) {
                Some(halves) => open.extend(halves),
                None => done.push((square, gap)),
            }
            if done.len() > most {
                return None;
            }
        }
        Some(done)
    }
}

fn phase(states: &FxHashMap<Corner, Mat<c64>>, square: Square) -> f64 {
    let [a, b, c, d] = corners(square);
    [(a, b), (b, c), (c, d), (d, a)].into_iter().map(|ends| link(states, ends)).product::<c64>().arg()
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
