//! One interval b ± a that holds the spectrum at every k, from Lanczos runs and a margin.

use super::{LANES, Lanes, Operator, Probe, inner, mix, splat};
use crate::error::{Error, Result};
use crate::mesh::Point;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// Enough to place a band edge to a few tenths of a percent of the width.
const STEPS: usize = 48;
/// The key of the error when the spectrum proves to reach beyond its bounds.
pub const VIOLATED: &str = "moments.bounds";

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    /// a.
    pub half_width: f64,
    /// b.
    pub centre: f64,
}

impl Bounds {
    pub fn between(low: f64, high: f64) -> Self {
        Self { half_width: (high - low) / 2.0, centre: (high + low) / 2.0 }
    }

    pub fn energy(&self, scaled: f64) -> f64 {
        self.centre + self.half_width * scaled
    }

    pub fn shifted(self, by: f64) -> Self {
        Self { centre: self.centre + by, ..self }
    }

    /// Whether the other lies inside, by this share of the half width.
    pub fn holds(&self, other: Self, room: f64) -> bool {
        (self.centre - other.centre).abs() + other.half_width <= (1.0 - room) * self.half_width
    }

    /// What to say when a Chebyshev vector grows, which it cannot while the spectrum is inside.
    pub(super) fn violated(&self) -> Error {
        let (low, high) = (self.energy(-1.0), self.energy(1.0));
        Error::at(VIOLATED, format!("the spectrum reaches beyond the bounds {low:.4} … {high:.4} eV"))
            .hint("no such moments were stored; widen `moments.bounds`, or remove it and raise `moments.margin`")
    }

    /// ⟨n|n⟩ may exceed ⟨0|0⟩ by round-off alone.
    pub(super) fn check(&self, norms: Lanes, first: Lanes) -> Result<()> {
        let holds = norms.0.iter().zip(first.0).all(|(&norm, first)| norm <= first * (1.0 + 1e-7));
        if holds { Ok(()) } else { Err(self.violated()) }
    }
}

/// A small basis has edges that move with k, so it is tried at many points. A large one has almost the
/// whole spectrum at each.
pub fn sampled(operator: &Operator<'_>, points: &[Point]) -> Bounds {
    extremes(operator, points, (2e7 / operator.flops()).clamp(LANES as f64, 8192.0) as usize)
}

/// From `wanted` of the points, without a margin.
pub fn extremes(operator: &Operator<'_>, points: &[Point], wanted: usize) -> Bounds {
    let mut sample: Vec<Probe<'_>> = points.iter().map(|point| Probe { point, seed: None }).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut sample);
    sample.truncate(wanted.next_multiple_of(LANES));
    let extremes: Vec<[f64; 2]> = sample.par_chunks(LANES).flat_map_iter(|probes| lanczos(operator, probes)).collect();
    let low = extremes.iter().map(|e| e[0]).fold(f64::MAX, f64::min);
    let high = extremes.iter().map(|e| e[1]).fold(f64::MIN, f64::max);
    Bounds::between(low, high)
}

pub fn with_margin(tight: Bounds, margin: f64) -> Bounds {
    // A flat spectrum still needs an interval to expand kernels on.
    let is_flat = tight.half_width <= 1e-9 * tight.centre.abs();
    let half_width = if is_flat { 1.0 } else { tight.half_width * (1.0 + margin) };
    // Rounding keeps the last bits of the estimate, which differ between processors, out of the keys.
    let grain = (half_width / 256.0).log2().floor().exp2();
    Bounds {
        half_width: ((half_width / grain).ceil() + 1.0) * grain,
        centre: (tight.centre / grain).round() * grain + 0.0,
    }
}

/// The lowest and highest Ritz value at each point.
fn lanczos(operator: &Operator<'_>, probes: &[Probe<'_>]) -> Vec<[f64; 2]> {
    let hamiltonian = operator.doubled(probes, Bounds { half_width: 2.0, centre: 0.0 });
    let mut rng = fastrand::Rng::with_seed(2);
    let mut x: Vec<Lanes> = (0..operator.length()).map(|_| splat(rng.f64() - 0.5)).collect();
    let (mut y, mut scratch) = (vec![Lanes::default(); x.len()], Vec::new());
    let mut beta = Lanes(inner(&x, &x).0.map(f64::sqrt));
    let mut tridiagonal = Vec::new();
    for _ in 0..STEPS.min(x.len() / 2) {
        mix(&mut x, Lanes(beta.0.map(|b| if b > 0.0 { 1.0 / b } else { 0.0 })), &y, splat(0.0));
        mix(&mut y, beta, &x, splat(0.0));
        let [_, alpha] = operator.spread(&x, &mut scratch).apply(&hamiltonian, -1.0, &mut y);
        mix(&mut y, splat(1.0), &x, Lanes(alpha.0.map(|a| -a)));
        let norms = inner(&y, &y);
        beta = Lanes::from_fn(|l| if norms.0[l].sqrt() > 1e-10 * alpha.0[l].abs() { norms.0[l].sqrt() } else { 0.0 });
        tridiagonal.push((alpha, beta));
        std::mem::swap(&mut x, &mut y);
    }
    let extremes = |lane: usize| {
        // After β = 0 the Krylov space is exhausted.
        let length =
            tridiagonal.iter().position(|(_, beta)| beta.0[lane] == 0.0).map_or(tridiagonal.len(), |last| last + 1);
        [-1.0, 1.0].map(|sign| {
            sign * highest(
                &tridiagonal[..length].iter().map(|(a, b)| (sign * a.0[lane], b.0[lane])).collect::<Vec<_>>(),
            )
        })
    };
    (0..probes.len()).map(extremes).collect()
}

/// The top eigenvalue of a tridiagonal matrix of (α, β), by bisection on its Sturm sequence.
fn highest(matrix: &[(f64, f64)]) -> f64 {
    let mut low = matrix.iter().map(|row| row.0).fold(f64::MIN, f64::max);
    let mut high = low + 2.0 * matrix.iter().map(|row| row.1).fold(0.0, f64::max);
    for _ in 0..20 {
        let middle = (low + high) / 2.0;
        let pivots = matrix.iter().try_fold(0.0, |carry, (alpha, beta)| {
            let pivot = middle - alpha - carry;
            (pivot > 0.0).then(|| beta * beta / pivot)
        });
        if pivots.is_some() { high = middle } else { low = middle }
    }
    high
}
