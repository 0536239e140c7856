//! This module finds where the weights of a chain jump or are steep, so that cells can end there.
//!
//! A cell across a jump has the mean of its two sides, which makes a false level. On a chain that cell can outlast a
//! doubling of the depth, unseen by comparison runs. In two internal dimensions a jump crosses many cells, and is seen.

use crate::{Layer, Operation, Piece, Site, TOLERANCE, Tiling, Vector, Weight};

/// Each piece of the window is divided into this many intervals, at whose ends a weight is evaluated.
const INTERVALS: usize = 4096;
/// A change over an interval is a jump if it exceeds this many times the change over either interval beside it.
const ISOLATED: f64 = 4.0;
/// A weight is steep where it would cover its range within 1/`STEEP` of the piece. It is then cut at `STEEP` levels.
const STEEP: f64 = 16.0;
/// Cuts are dropped if there are more than this: they lie in so many cells that comparison runs show their errors.
const MAX_CUTS: usize = 64;
/// Cuts are multiples of this, so that round-off stays out of the key of a basis.
const GRAIN: f64 = 1.0 / (1u64 << 40) as f64;

/// Returns the internal coordinates at which cells must end, with their images under a `group`.
pub fn cuts(tiling: &Tiling, weights: &[Weight], group: &[Operation]) -> Vec<f64> {
    if tiling.scheme.internal_dimension != 1 {
        return Vec::new();
    }
    let (mut jumps, mut slopes) = (Vec::new(), Vec::new());
    // A computed weight jumps only where some cells end in any case.
    for weight in weights.iter().filter(|weight| !weight.is_of_patterns() && weight.profile.is_none()) {
        let hop = weight.hop_in(tiling);
        for piece in weight.window(tiling) {
            let profile = Profile::new(tiling, weight, piece);
            let both_ends = |x: f64| [x, x + hop.map_or(0.0, |hop| hop.internal[0])];
            jumps.extend(profile.jumps().flat_map(both_ends));
            slopes.extend(profile.steep_crossings().flat_map(both_ends));
        }
    }
    let closed = |places: Vec<f64>| {
        let images = |x: f64| {
            group.iter().map(move |own| own.sites.apply(tiling, Site::at(Layer::ZERO, Vector::X * x)).internal[0])
        };
        let mut all: Vec<f64> = places.into_iter().flat_map(images).map(|x| (x / GRAIN).round() * GRAIN).collect();
        all.sort_by(f64::total_cmp);
        all.dedup_by(|a, b| *a - *b < TOLERANCE);
        all
    };
    let choices = [[&jumps[..], &slopes].concat(), jumps];
    choices.into_iter().map(closed).find(|all| all.len() <= MAX_CUTS).unwrap_or_default()
}

/// Holds samples of a weight along one piece of the window.
struct Profile<'a> {
    tiling: &'a Tiling,
    weight: &'a Weight,
    inside: Site,
    places: Vec<f64>,
    values: Vec<f64>,
    lowest: f64,
    range: f64,
}

impl<'a> Profile<'a> {
    fn new(tiling: &'a Tiling, weight: &'a Weight, piece: &Piece) -> Self {
        let [low, high] = piece.region.bounding_box().map(|corner| corner[0]);
        let step = (high - low - 2.0 * TOLERANCE) / INTERVALS as f64;
        let places: Vec<f64> = (0..=INTERVALS).map(|i| low + TOLERANCE + step * i as f64).collect();
        let inside = Site::inside(piece);
        let values: Vec<f64> = places.iter().map(|&x| value_at(tiling, weight, inside, x)).collect();
        let lowest = values.iter().copied().fold(f64::MAX, f64::min);
        let range = values.iter().copied().fold(f64::MIN, f64::max) - lowest;
        Self { tiling, weight, inside, places, values, lowest, range }
    }

    /// Returns how much the weight changes over an interval, or zero for an interval beyond either end.
    fn change(&self, interval: usize) -> f64 {
        self.values.get(interval..).and_then(<[f64]>::first_chunk).map_or(0.0, |[a, b]| (b - a).abs())
    }

    /// Returns whether the weight varies by more than its round-off.
    fn varies(&self) -> bool {
        self.range > 1e-9 * self.lowest.abs()
    }

    /// Finds by bisection where the weight passes a level within an interval.
    fn crossing(&self, interval: usize, level: f64) -> f64 {
        let mut ends = [self.places[interval], self.places[interval + 1]];
        let starts_below = self.values[interval] < level;
        while ends[1] - ends[0] > GRAIN * (1.0 + ends[0].abs()) / 16.0 {
            let middle = ends[0].midpoint(ends[1]);
            let is_below = value_at(self.tiling, self.weight, self.inside, middle) < level;
            ends[usize::from(is_below != starts_below)] = middle;
        }
        ends[0]
    }

    fn jumps(&self) -> impl Iterator<Item = f64> {
        let beside = |i: usize| self.change(i.wrapping_sub(1)).max(self.change(i + 1));
        let is_jump = move |&i: &usize| self.varies() && self.change(i) > ISOLATED * beside(i) + 1e-9 * self.range;
        (0..INTERVALS).filter(is_jump).map(|i| self.crossing(i, self.values[i].midpoint(self.values[i + 1])))
    }

    fn steep_crossings(&self) -> impl Iterator<Item = f64> {
        let is_steep = |&i: &usize| self.varies() && self.change(i) > STEEP * self.range / INTERVALS as f64;
        (0..INTERVALS).filter(is_steep).flat_map(move |i| {
            let levels = (0..STEEP as u32).map(|level| self.lowest + self.range * (f64::from(level) + 0.5) / STEEP);
            let is_passed = move |&level: &f64| (self.values[i] < level) != (self.values[i + 1] < level);
            levels.filter(is_passed).map(move |level| self.crossing(i, level))
        })
    }
}

fn value_at(tiling: &Tiling, weight: &Weight, inside: Site, x: f64) -> f64 {
    weight.at(tiling, Site { internal: inside.internal.with_x(x), ..inside })
}
