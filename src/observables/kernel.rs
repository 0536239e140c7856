//! Examines a user's kernel on the spectrum: is it finite, and what order resolves it?

use super::Advice;
use crate::error::{Error, Result};
use crate::kpm::Bounds;
use crate::kpm::chebyshev::{coefficients, node_energies};
use crate::kpm::resolution::for_coefficients;
use ndarray::Array1;

const FINE_NODES: usize = 1 << 17;
/// A sweep repeats one kernel, so only its first few inspections look for spikes between the nodes.
const FINE_INSPECTIONS: usize = 4;

/// A kernel along one line, and how to name a point on that line.
pub struct Slice<'a> {
    pub bounds: Bounds,
    pub kernel: &'a dyn Fn(f64) -> f64,
    pub place: &'a dyn Fn(f64) -> String,
}

impl Slice<'_> {
    pub fn values(&self, count: usize) -> Result<Array1<f64>> {
        let value = |energy| {
            let value = (self.kernel)(energy);
            if value.is_finite() { Ok(value) } else { Err(self.not_finite(energy)) }
        };
        node_energies(self.bounds, count).into_iter().map(value).collect()
    }

    fn not_finite(&self, energy: f64) -> Error {
        let (low, high) = (self.bounds.energy(-1.0), self.bounds.energy(1.0));
        Error::at("kernel", format!("the kernel is not finite at {} eV", (self.place)(energy))).hint(format!(
            "it must be finite from {low:.3} to {high:.3} eV, gaps included; give a pole a width, as in 1/(x^2 + 0.01)"
        ))
    }

    /// The order that leaves an error of `tolerance` times the larger of `peak` and the slice's own.
    pub fn needed_order(&self, stored: usize, tolerance: f64, peak: f64, advice: &mut Advice) -> Result<f64> {
        advice.inspections += 1;
        let fine = FINE_NODES.max((8 * stored).next_power_of_two());
        let coarse =
            if advice.inspections <= FINE_INSPECTIONS { fine } else { (4 * stored).next_power_of_two().max(2048) };
        for count in [coarse, fine] {
            let values = self.values(count)?;
            let top = (0..count).max_by(|&a, &b| values[a].abs().total_cmp(&values[b].abs())).unwrap_or_default();
            let allowed = tolerance * values[top].abs().max(peak);
            let needed = for_coefficients(&coefficients(values.view()), allowed);
            if needed.is_finite() {
                return Ok(needed);
            }
            let energies = node_energies(self.bounds, count);
            self.refuse_pole(energies[top.saturating_sub(1)], energies[(top + 1).min(count - 1)])?;
        }
        Ok(f64::INFINITY)
    }

    /// No node falls exactly on a pole, so zoom in on the peak and see whether it keeps growing.
    fn refuse_pole(&self, low: f64, high: f64) -> Result<()> {
        let size = |energy: f64| (self.kernel)(energy).abs().max(0.0);
        let (mut centre, mut reach) = ((low + high) / 2.0, (high - low) / 2.0);
        while reach > 1e-13 * self.bounds.half_width {
            let samples = (-4..=4).map(|step| centre + reach * f64::from(step) / 4.0);
            centre = samples.max_by(|&a, &b| size(a).total_cmp(&size(b))).unwrap_or(centre);
            reach /= 4.0;
        }
        // A jump is level on one side, while even a logarithm grows by a half over these five decades.
        let beside = [-1e-8, 1e-8].map(|step| size(centre + step * self.bounds.half_width));
        if size(centre) > 1.05 * beside[0].max(beside[1]) { Err(self.not_finite(centre)) } else { Ok(()) }
    }
}

/// An energy for a message, without the round-off of a search.
pub fn readable(energy: f64) -> f64 {
    (energy * 1e5).round() / 1e5 + 0.0
}
