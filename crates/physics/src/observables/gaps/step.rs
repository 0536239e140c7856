//! In a gap the Fermi function may be any smooth step. This one is as sharp as the order resolves.

use crate::accuracy::Diagnostics;
use crate::measure::{Gap, PairMeasure};

/// The step must fit this many times into half the gap.
const STEPS_PER_HALF_GAP: f64 = 2.2;

pub fn smooth_step(energy: f64, centre: f64, width: f64) -> f64 {
    libm::erfc((energy - centre) / width) / 2.0
}

/// Returns the width at which the step's tails and its truncated series do about equal harm, and asks for an order.
pub fn width(pairs: &dyn PairMeasure, gap: Gap, diagnostics: &mut Diagnostics) -> f64 {
    let (half, a) = (gap.half_width(), pairs.bounds().half_width);
    diagnostics.correlation_order(pairs.order(), 2.0 * STEPS_PER_HALF_GAP.powi(2) * a / half);
    (2.0 * half * a / pairs.order() as f64).sqrt().min(half / STEPS_PER_HALF_GAP)
}

/// Returns the least relative error at this `resolution`: the order times half the gap, over the spectrum's half width.
/// The step leaks into the bands by the second term, which a lower order can hide by chance.
pub fn leak(resolution: f64) -> f64 {
    2.0 * (-resolution).exp() + 0.4 * (-resolution / 2.0).exp()
}
