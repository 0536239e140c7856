//! Finds one interval b ± a that contains the spectrum at every k, from Lanczos runs and a margin.
//! The iteration is that of Lanczos, J. Res. Natl. Bur. Stand. 45, 255 (1950).

use super::batches::Batches;
use crate::discretisation::mesh::Point;
use crate::operator::{Action, Batch, Bounds, LANES, Operator, Precision, Probe, Spreader, Vector};
use faer::c64;
use qcpipe_base::Result;

/// This many Lanczos steps place a band edge to a few tenths of a percent of the width.
pub const STEPS: usize = 48;
/// Bounds that have proved too tight are widened by this share.
const WIDENING: f64 = 0.05;
/// A comparison run needs this share of its baseline's bounds to spare, or else gets its own with the next as a margin.
const COMPARISON_ROOM: f64 = 0.006;
const COMPARISON_MARGIN: f64 = 0.03;

#[derive(Debug, Clone, Copy, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Choice {
    /// The bounds are estimated, and their half width is widened by this fraction.
    Margin(f64),
    Bounds([f64; 2]),
}

impl Choice {
    /// Returns the bounds, given a way to estimate them without a margin. A comparison run takes those of its
    /// `baseline` if they hold its spectrum, so that the moments compare one by one.
    pub fn bounds(self, baseline: Option<Bounds>, tight: impl FnOnce() -> Result<Bounds>) -> Result<Bounds> {
        Ok(match (baseline, self) {
            (None, Self::Bounds([low, high])) => Bounds::between(low, high),
            (None, Self::Margin(margin)) => with_margin(tight()?, margin),
            (Some(baseline), _) => {
                let tight = tight()?;
                if baseline.holds(tight, COMPARISON_ROOM) { baseline } else { with_margin(tight, COMPARISON_MARGIN) }
            }
        })
    }
}

pub fn sampled(operator: &Operator<'_>, points: &[Point]) -> Bounds {
    extremes(operator, points, operator.sample().clamp(LANES as f64, 8192.0) as usize)
}

/// Returns wider bounds than `old` in any case, after looking at every point and not just at a sample.
pub fn widened(old: Bounds, operator: &Operator<'_>, points: &[Point]) -> Bounds {
    let found = extremes(operator, points, points.len());
    let both = Bounds::between(found.energy(-1.0).min(old.energy(-1.0)), found.energy(1.0).max(old.energy(1.0)));
    with_margin(both, WIDENING)
}

/// Estimates the bounds from a random sample of about `wanted` points, without a margin.
pub fn extremes(operator: &Operator<'_>, points: &[Point], wanted: usize) -> Bounds {
    let mut sample: Vec<Probe<'_>> = points.iter().map(|point| Probe { point, seed: None }).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut sample);
    sample.truncate(wanted.next_multiple_of(LANES));
    let (hamiltonian, mut rng) = (operator.doubled(Bounds::between(-2.0, 2.0)), fastrand::Rng::with_seed(2));
    let random = |_| c64::new(rng.f64() - 0.5, rng.f64() - 0.5);
    let start: Vec<c64> = (0..operator.states()).map(random).collect();
    let mut extremes: Vec<[f64; 2]> = Vec::new();
    Batches::new(operator, &sample, 1, Precision::Double)
        .each(&|batch| Ok(lanczos(operator, batch, &hamiltonian.at(batch), &start)), |_, own| extremes.extend(own))
        .expect("a Lanczos run cannot fail");
    spanning(extremes)
}

/// Returns the interval that holds all of these.
pub fn spanning(intervals: Vec<[f64; 2]>) -> Bounds {
    let low = intervals.iter().map(|own| own[0]).fold(f64::MAX, f64::min);
    Bounds::between(low, intervals.iter().map(|own| own[1]).fold(f64::MIN, f64::max))
}

pub fn with_margin(tight: Bounds, margin: f64) -> Bounds {
    // A flat spectrum still needs an interval to expand kernels on.
    let is_flat = tight.half_width <= 1e-9 * tight.centre.abs();
    let half_width = if is_flat { 1.0 } else { tight.half_width * (1.0 + margin) };
    // Rounding keeps the last bits of the estimate, which differ between processors, out of the keys.
    let grain = (half_width / 256.0).log2().floor().exp2();
    let half_width = ((half_width / grain).ceil() + 1.0) * grain;
    Bounds { half_width, centre: (tight.centre / grain).round() * grain + 0.0 }
}

/// Returns the lowest and highest Ritz value at each point.
fn lanczos(operator: &Operator<'_>, batch: &Batch<'_>, hamiltonian: &Action<'_, f64>, start: &[c64]) -> Vec<[f64; 2]> {
    let mut spreader = Spreader::new(hamiltonian);
    let (mut x, mut y) = (operator.filled(batch, start), Vector::zeros(batch.shape));
    let mut beta: Vec<f64> = x.inner(&x).into_iter().map(f64::sqrt).collect();
    let mut tridiagonal = Vec::new();
    for _ in 0..STEPS.min(start.len()) {
        x.scale(|lane| if beta[lane] > 0.0 { 1.0 / beta[lane] } else { 0.0 });
        y.scale(|lane| beta[lane]);
        let alpha = spreader.spread(&x).apply(hamiltonian, -1.0, &mut y).overlaps.clone();
        y.add(|lane| -alpha[lane], &x);
        let norms = y.inner(&y).into_iter().map(f64::sqrt);
        beta = norms.zip(&alpha).map(|(norm, alpha)| if norm > 1e-10 * alpha.abs() { norm } else { 0.0 }).collect();
        tridiagonal.push((alpha, beta.clone()));
        std::mem::swap(&mut x, &mut y);
    }
    let extremes = |lane: usize| {
        // After β = 0 the Krylov space is exhausted.
        let length =
            tridiagonal.iter().position(|(_, beta)| beta[lane] == 0.0).map_or(tridiagonal.len(), |last| last + 1);
        [-1.0, 1.0].map(|sign| {
            sign * highest(&tridiagonal[..length].iter().map(|(a, b)| (sign * a[lane], b[lane])).collect::<Vec<_>>())
        })
    };
    (0..batch.lanes.len()).map(extremes).collect()
}

/// Returns the largest eigenvalue of a tridiagonal matrix of (α, β), by bisection on its Sturm sequence.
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
