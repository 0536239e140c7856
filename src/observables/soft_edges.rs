//! The gap behind a plateau in three dimensions, where every band edge is soft.
//!
//! Beyond an edge or a cone of any mass, the square of a plateau's width grows like the tolerance to the power 2/3. A
//! parabola in that power also follows the bands' curvature, and the planes of a stack that are hardly coupled.

use super::staircase::{Gap, LOOSER, Staircase};
use crate::geometry::{Matrix, Vector, outer};

/// The least and the greatest tolerance of the fit, over the given one.
const RANGE: [f64; 2] = [0.125, LOOSER];
const SAMPLES: u32 = 25;
/// A Weyl cone's fit leaves up to this share of its plateau, so no narrower gap can be told from one.
pub const LEAST_OF_A_CONE: f64 = 0.35;
/// The share of the extrapolation that is in doubt.
const FIT_ERROR: f64 = 0.15;
/// Down to a tolerance of zero, even a massless cone loses less than this many times what it does to a stricter one.
const MOST_LOSSES: f64 = 3.0;

/// With how far each of its edges may still be off.
pub fn gap_within(staircase: &Staircase, plateau: Gap, tolerance: f64) -> (Gap, f64) {
    let at = |share: f64| staircase.plateau_around(plateau.centre(), share * tolerance);
    let shares = (0..SAMPLES).map(|i| RANGE[0] * (RANGE[1] / RANGE[0]).powf(f64::from(i) / f64::from(SAMPLES - 1)));
    let powers = |share: f64| Vector::new(1.0, share.powf(2.0 / 3.0), share.powf(4.0 / 3.0));
    let normal: Matrix = shares.clone().map(|share| outer(powers(share), powers(share))).sum();
    let squares: Vector = shares.map(|share| powers(share) * at(share).width().powi(2)).sum();

    // The limits keep a thin band beside the gap from spoiling the fit.
    let (width, strict, strictest) = (plateau.width(), at(1.0 / LOOSER), at(RANGE[0]));
    let least = (width - MOST_LOSSES * (width - strict.width())).min(strictest.width());
    let bare = (normal.inverse() * squares).x.max(0.0).sqrt().max(least).min(strictest.width());
    let bare = if bare < LEAST_OF_A_CONE * width { 0.0 } else { bare };
    // Each edge takes its own share of the loss, since two bands can have very different masses.
    let moves = [strict.lower - plateau.lower, plateau.upper - strict.upper].map(|moved| moved.max(f64::MIN_POSITIVE));
    let [lower, upper] = moves.map(|moved| (width - bare) * (moved / (moves[0] + moves[1])));
    let lowest = plateau.lower + lower;
    (Gap { lower: lowest, upper: lowest + bare, ..plateau }, FIT_ERROR * lower.max(upper))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::tests::assert_close;

    /// From the states between the middle of the gap and an energy on either side.
    fn found(states: impl Fn(f64) -> f64) -> (Gap, f64) {
        let energies: Vec<f64> = (-3000..=3000).map(|step| f64::from(step) / 1000.0).collect();
        let counts = energies.iter().map(|&energy| 1.0 + energy.signum() * states(energy)).collect();
        let staircase = Staircase { energies, counts };
        gap_within(&staircase, staircase.centred_plateau(0.0, 1e-3), 1e-3)
    }

    #[test]
    fn cones_of_any_mass_and_dimension_have_their_gap() {
        for (power, factor) in [(1.5, 0.034), (1.0, 0.08)] {
            for mass in [0.0, 0.15, 0.3, 1.0] {
                let (gap, doubt) = found(|energy| factor * (energy * energy - mass * mass).max(0.0).powf(power));
                assert_close(gap.half_width(), mass, doubt);
                assert!(doubt < 0.05 && (gap.width() == 0.0) == (mass == 0.0));
            }
        }
    }

    #[test]
    fn a_light_band_and_a_heavy_one_each_have_their_edge() {
        let (gap, doubt) =
            found(|energy| (energy.abs() - 0.5).max(0.0).powf(1.5) * if energy > 0.0 { 0.02 } else { 2.0 });
        assert_close(gap.lower, -0.5, doubt);
        assert_close(gap.upper, 0.5, doubt);
    }
}
