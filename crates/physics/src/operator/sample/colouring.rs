//! Probing: vector v of a sample is its first one times exp(2πi v c/16) on a row of the colour c. In the sum over the
//! vectors, the noise between two rows cancels unless they have one colour, so near rows should differ.
//! The idea is that of Tang and Saad, Numer. Linear Algebra Appl. 19, 485 (2012).
//!
//! The colour is linear in the lattice vector and the orbital, which costs nothing to work out for each site.

use super::links::Move;
use crate::discretisation::basis::approximant::VECTORS_PER_SAMPLE as COLOURS;
use qcpipe_geometry::{Index, index_dot, negate};
use std::f64::consts::TAU;

const TRIED: usize = 400;
/// Colourings are judged by a random walk that goes on with this chance, and takes at most this many kinds of step.
const GOING_ON: f64 = 0.8;
const MOST_STEPS: usize = 200;

#[derive(Clone, Copy, Default)]
pub struct Colouring {
    per_axis: Index,
    per_orbital: i32,
}

impl Colouring {
    /// Tries some at random, and takes that in which a walk along the links meets its own colour least. Where
    /// the odd moments are dropped, only walks of an even length count.
    pub fn new<'a>(moves: impl Iterator<Item = &'a Move>, is_chiral: bool) -> Self {
        let mut steps: Vec<(Index, i32, f64)> = Vec::new();
        for own in moves {
            let step = |(row, link): (usize, &super::links::Link)| {
                (own.index, link.column as i32 - row as i32, own.frequency * link.value(|_| 1.0).norm_sqr())
            };
            // A step and its reverse count alike.
            steps.extend(own.each_link().map(step).filter(|&(n, orbitals, _)| (n, orbitals) > (negate(n), -orbitals)));
        }
        steps.sort_by_key(|step| -(step.2.ln() * 1e6).round() as i64);
        steps.truncate(MOST_STEPS);
        let total = steps.iter().map(|step| step.2).sum::<f64>().max(f64::MIN_POSITIVE);
        let cosines: [f64; COLOURS] = std::array::from_fn(|colour| libm::cos(TAU * colour as f64 / COLOURS as f64));
        let meetings = |own: &Self| {
            let mut shares = [0.0; COLOURS];
            steps.iter().for_each(|&(n, orbitals, weight)| shares[own.of(n, orbitals)] += weight / total);
            let mode =
                |wave: usize| (0..COLOURS).map(|colour| shares[colour] * cosines[wave * colour % COLOURS]).sum::<f64>();
            ((0..COLOURS).map(|wave| 1.0 / (1.0 - (GOING_ON * mode(wave)).powi(1 + i32::from(is_chiral)))).sum::<f64>()
                * 1e6)
                .round() as i64
        };
        let mut rng = fastrand::Rng::with_seed(1);
        let mut colour = move || rng.i32(0..COLOURS as i32);
        let tried = (0..TRIED).map(|_| Self { per_axis: std::array::from_fn(|_| colour()), per_orbital: colour() });
        tried.min_by_key(meetings).unwrap_or_default()
    }

    #[inline]
    pub fn of(self, n: Index, orbital: i32) -> usize {
        let reduced = n.map(|entry| entry % COLOURS as i32);
        (index_dot(self.per_axis, reduced) + self.per_orbital * orbital).rem_euclid(COLOURS as i32) as usize
    }
}
