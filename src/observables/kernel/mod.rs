//! Examines a user's kernel on the spectrum: is it finite, what order resolves it, and what is its series?
//!
//! Samples alone can miss a spike. So a formula's own structure, or a table's rows, say where to look.

pub mod panels;
pub mod quadrature;
pub mod spots;

use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::expr::limit::{Continued, Scratch};
use crate::expr::range::Range;
use crate::keys::LARGEST;
use crate::kpm::Bounds;
use crate::kpm::chebyshev::{coefficients, node_energies};
use crate::kpm::resolution::for_coefficients;
use ndarray::{Array1, ArrayView1, s};
use panels::Panel;
use std::cell::RefCell;
use std::f64::consts::PI;

const COARSE_NODES: usize = 2048;
/// Of a coefficient, over the kernel's peak.
const ROUND_OFF: f64 = 1e-15;
const FINE_NODES: usize = 1 << 17;
/// Nodes follow a kernel on a panel that holds this many of them.
pub const NODES_PER_PANEL: f64 = 8.0;

pub fn energy(bounds: Bounds, angle: f64) -> f64 {
    bounds.energy(-angle.cos())
}

fn energies(bounds: Bounds, panel: Panel) -> Range {
    Range::between(energy(bounds, panel.start), energy(bounds, panel.end))
}

pub fn continued(formula: Expr, bounds: Bounds) -> Continued {
    Continued::new(formula, energies(bounds, Panel::WHOLE))
}

/// Refuses a formula that no bounds could save.
pub fn refuse_nowhere_finite(formula: &Expr) -> Result<()> {
    if formula.enclose(&[Range::between(-LARGEST, LARGEST); 2]).range.is_never_finite() {
        return Err(Error::at("kernel", "the kernel is not finite at any energy")
            .hint("look for a division by zero, a width that is not positive, or a root of a negative number"));
    }
    Ok(())
}

/// Which energies a formula gets along a slice.
#[derive(Clone, Copy)]
pub enum Line {
    /// E, of a kernel of one energy.
    Only,
    /// E1, at this E2.
    First(f64),
    /// E2, at this E1.
    Second(f64),
}

impl Line {
    fn point<T: Copy>(self, free: T, fixed: impl Fn(f64) -> T) -> [T; 2] {
        match self {
            Self::Only => [free, free],
            Self::First(second) => [free, fixed(second)],
            Self::Second(first) => [fixed(first), free],
        }
    }

    fn place(self, free: f64) -> String {
        let [first, second] = self.point(free, |fixed| fixed).map(readable);
        match self {
            Self::Only => format!("E = {first}"),
            Self::First(_) | Self::Second(_) => format!("E1 = {first}, E2 = {second}"),
        }
    }
}

/// The Chebyshev series of a kernel of one energy.
pub struct Expansion {
    /// The order that resolves it.
    pub needed: f64,
    pub series: Array1<f64>,
    /// That of its absolute value.
    pub magnitude: Array1<f64>,
}

/// With the values at the nodes that showed it, and the series through them.
struct Resolved {
    needed: f64,
    values: Array1<f64>,
    series: Array1<f64>,
}

/// A kernel along one line.
pub struct Slice<'a> {
    bounds: Bounds,
    line: Line,
    kernel: Box<dyn Fn(f64) -> f64 + 'a>,
    pub panels: Vec<Panel>,
    /// How large it may be in the narrowest panels, which samples cannot look into.
    hidden: f64,
}

impl<'a> Slice<'a> {
    /// With at most `most` panels.
    pub fn of_formula(kernel: &'a Continued, bounds: Bounds, line: Line, most: usize) -> Self {
        let enclose = |panel| kernel.formula.enclose(&line.point(energies(bounds, panel), Range::at));
        let panels = panels::refine(most, |panel| enclose(panel).rough != 0);
        let closed = panels.iter().filter(|panel| panel.is_rough && panel.is_narrowest() && !kernel.divides);
        let hidden = closed.map(|&panel| enclose(panel).range.largest()).fold(0.0, f64::max);
        let scratch = RefCell::new(Scratch::default());
        let kernel = Box::new(move |free| kernel.at(line.point(free, |fixed| fixed), &mut scratch.borrow_mut()));
        Self { bounds, line, kernel, panels, hidden }
    }

    /// Of a function that is smooth between the energies `kinks`.
    pub fn with_kinks(kernel: impl Fn(f64) -> f64 + 'a, bounds: Bounds, kinks: &[f64]) -> Self {
        let angles = kinks.iter().map(|kink| ((bounds.centre - kink) / bounds.half_width).clamp(-1.0, 1.0).acos());
        Self { bounds, line: Line::Only, kernel: Box::new(kernel), panels: panels::starting_at(angles), hidden: 0.0 }
    }

    fn value(&self, energy: f64) -> Result<f64> {
        let value = (self.kernel)(energy);
        if value.is_finite() { Ok(value) } else { Err(self.not_finite(energy)) }
    }

    /// At the Chebyshev nodes.
    pub fn values(&self, count: usize) -> Result<Array1<f64>> {
        node_energies(self.bounds, count).into_iter().map(|energy| self.value(energy)).collect()
    }

    /// The true coefficients below `order` of `map` of the kernel, however narrow its features are.
    pub fn integrated(&self, order: usize, map: fn(f64) -> f64) -> Result<Array1<f64>> {
        quadrature::series(&self.panels, order, |angle| self.value(energy(self.bounds, angle)).map(map))
    }

    /// The panels that `count` nodes are too few for.
    fn narrow_panels(&self, count: usize) -> impl Iterator<Item = &Panel> {
        self.panels.iter().filter(move |panel| panel.width() < NODES_PER_PANEL * PI / count as f64)
    }

    /// Whether it changes fast in too many places to follow each.
    pub fn is_rough_throughout(&self) -> bool {
        self.panels.iter().any(|panel| panel.is_rough && !panel.is_narrowest())
    }

    /// The angles and values of a few points in each of the panels.
    fn samples<'p>(&self, panels: impl Iterator<Item = &'p Panel>) -> Result<Vec<(f64, f64)>> {
        let angles = panels.flat_map(|panel| [0.113, 0.487, 0.887].map(|fraction| panel.at(fraction)));
        angles.map(|angle| Ok((angle, self.value(energy(self.bounds, angle))?))).collect()
    }

    fn not_finite(&self, energy: f64) -> Error {
        let (low, high) = (self.bounds.energy(-1.0), self.bounds.energy(1.0));
        Error::at("kernel", format!("the kernel is not finite at {} eV", self.line.place(energy))).hint(format!(
            "it must be finite from {low:.3} to {high:.3} eV, gaps included; give a pole a width, as in 1/(x^2 + 0.01)"
        ))
    }

    pub fn refuse_non_finite(&self) -> Result<()> {
        let coarse = self.values(128)?;
        let samples = self.samples(self.panels.iter())?;
        let noise = 1e-6 * largest(&coarse);
        for panel in self.panels.iter().filter(|panel| panel.is_rough && panel.is_narrowest()) {
            self.refuse_pole(*panel, noise)?;
        }
        let top = samples.iter().enumerate().max_by(|a, b| a.1.1.abs().total_cmp(&b.1.1.abs()));
        match top.map(|(sample, _)| self.panels[sample * self.panels.len() / samples.len()]) {
            Some(panel) if panel.is_rough => self.refuse_pole(panel, noise),
            Some(_) | None => Ok(()),
        }
    }

    /// No sample falls exactly on a pole, so zoom in on the peak and see whether it keeps growing.
    fn refuse_pole(&self, panel: Panel, noise: f64) -> Result<()> {
        let size = |energy: f64| (self.kernel)(energy).abs().max(0.0);
        let Range { low, high } = energies(self.bounds, panel);
        let (mut centre, mut reach) = ((low + high) / 2.0, (high - low) / 2.0);
        while reach > 1e-13 * self.bounds.half_width {
            let samples = (-4..=4).map(|step| centre + reach * f64::from(step) / 4.0);
            centre = samples.max_by(|&a, &b| size(a).total_cmp(&size(b))).unwrap_or(centre);
            reach /= 4.0;
        }
        // A jump is level on one side, while even a logarithm grows by a half over these five decades.
        let beside = [-1e-8, 1e-8].map(|step| size(centre + step * self.bounds.half_width));
        if size(centre) > 1.05 * beside[0].max(beside[1]) + noise { Err(self.not_finite(centre)) } else { Ok(()) }
    }

    /// The order that leaves an error of `tolerance` times the larger of `peak` and the slice's own.
    pub fn needed_order(&self, stored: usize, tolerance: f64, peak: f64) -> Result<f64> {
        self.refuse_non_finite()?;
        Ok(self.resolved(stored, tolerance, peak)?.map_or(f64::INFINITY, |resolved| resolved.needed))
    }

    /// Its coefficients up to `order`, for moments that are stored up to `stored`.
    pub fn expansion(&self, stored: usize, order: usize, tolerance: f64) -> Result<Expansion> {
        self.refuse_non_finite()?;
        let resolved =
            self.smooth(tolerance)?.map_or_else(|| self.resolved(stored, tolerance, 0.0), |own| Ok(Some(own)))?;
        let needed = resolved.as_ref().map_or(f64::INFINITY, |resolved| resolved.needed);
        let is_followed = |own: &Resolved| needed <= stored as f64 && self.narrow_panels(own.values.len()).count() == 0;
        let (series, magnitude) = match resolved.filter(is_followed) {
            Some(Resolved { values, series, .. }) => (series, coefficients(values.mapv(f64::abs).view())),
            None => (self.integrated(order, |value| value)?, self.integrated(stored, f64::abs)?),
        };
        let cut = |series: Array1<f64>, order| (0..order).map(|n| series.get(n).copied().unwrap_or(0.0)).collect();
        Ok(Expansion { needed, series: cut(series, order), magnitude: cut(magnitude, stored) })
    }

    /// If the fewest nodes already give its whole series, as they do for most kernels.
    fn smooth(&self, tolerance: f64) -> Result<Option<Resolved>> {
        if self.narrow_panels(COARSE_NODES).next().is_some() {
            return Ok(None);
        }
        let values = self.values(COARSE_NODES)?;
        let (series, peak) = (coefficients(values.view()), largest(&values));
        let needed = for_coefficients(&series, tolerance * peak);
        let has_ended = largest(series.slice(s![COARSE_NODES * 3 / 4..])) <= ROUND_OFF * peak;
        Ok((has_ended && needed.is_finite()).then_some(Resolved { needed, values, series }))
    }

    /// `None` if no order resolves it.
    fn resolved(&self, stored: usize, tolerance: f64, peak: f64) -> Result<Option<Resolved>> {
        let fine = FINE_NODES.max((8 * stored).next_power_of_two());
        let coarse = COARSE_NODES.max((4 * stored).next_power_of_two());
        for count in [coarse, 8 * coarse].into_iter().filter(|&count| count < fine).chain([fine]) {
            let (values, between) = (self.values(count)?, self.samples(self.narrow_panels(count))?);
            let peak = largest(&values).max(peak);
            if self.hidden > 10.0 * peak.max(largest(between.iter().map(|(_, value)| value))) {
                break;
            }
            let series = coefficients(values.view());
            let needed = for_coefficients(&series, tolerance * peak);
            // The nodes prove nothing about what lies between them.
            let fits = |&(angle, value): &(f64, f64)| {
                (sum_at(series.slice(s![..needed as usize]), -angle.cos()) - value).abs() <= 2.0 * tolerance * peak
            };
            if needed.is_finite() && between.iter().all(fits) {
                return Ok(Some(Resolved { needed, values, series }));
            }
        }
        Ok(None)
    }
}

fn largest<'v>(values: impl IntoIterator<Item = &'v f64>) -> f64 {
    values.into_iter().fold(0.0, |peak, value| value.abs().max(peak))
}

/// Σ c_n T_n(x), by Clenshaw's recurrence.
fn sum_at(series: ArrayView1<'_, f64>, x: f64) -> f64 {
    let (first, second) = series.iter().rev().fold((0.0, 0.0), |(next, after), c| (c + 2.0 * x * next - after, next));
    first - x * second
}

/// An energy for a message, without the round-off of a search.
fn readable(energy: f64) -> f64 {
    (energy * 1e5).round() / 1e5 + 0.0
}
