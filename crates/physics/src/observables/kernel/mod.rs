//! Examines a user's kernel on the spectrum: is it finite, what order resolves it, and what is its series?
//!
//! Samples alone can miss a spike. So a formula's own structure, or a table's rows, say where to look. A
//! supplied function has neither, and is searched with many samples.

mod fitted;
mod panels;
mod quadrature;
mod spots;
pub mod supplied;
pub mod surface;

use crate::measure::Expansion;
use crate::measure::Peak;
use crate::measure::chebyshev::{coefficients, node_energies};
use crate::measure::resolution::for_coefficients;
use crate::operator::Bounds;
use ndarray::{Array1, ArrayView1, s};
use panels::Panel;
use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::LARGEST;
use qcpipe_expr::range::Range;
use qcpipe_expr::{Continued, Expr, Scratch};
use std::f64::consts::PI;
use supplied::Supplied;

const COARSE_NODES: usize = 2048;
/// A coefficient below this fraction of the kernel's peak is round-off.
const ROUND_OFF: f64 = 1e-15;
const FINE_NODES: usize = 1 << 17;
/// A supplied function is searched for spikes on this many nodes, or on `PROBES_OF_A_LINE` if it takes two energies.
const PROBES: usize = 1 << 15;
const PROBES_OF_A_LINE: usize = 1 << 12;
/// Digits that cancel near 0/0 leave a supplied function with noise of up to this area, relative to its peak.
const NOISE_AREA: f64 = 1e-7;
/// A panel is sampled at these fractions of its width.
const SAMPLED: [f64; 3] = [0.113, 0.487, 0.887];
/// The Chebyshev nodes resolve a kernel on a panel that holds at least this many of them.
const NODES_PER_PANEL: f64 = 8.0;

fn energy(bounds: Bounds, angle: f64) -> f64 {
    bounds.energy(-angle.cos())
}

fn angle(bounds: Bounds, energy: f64) -> f64 {
    ((bounds.centre - energy) / bounds.half_width).clamp(-1.0, 1.0).acos()
}

fn energies(bounds: Bounds, panel: Panel) -> Range {
    Range::between(energy(bounds, panel.start), energy(bounds, panel.end))
}

pub fn continued(formula: Expr, bounds: Bounds) -> Continued {
    Continued::new(formula, energies(bounds, Panel::WHOLE))
}

/// Refuses a formula that is not finite at any energy, whatever the bounds are.
pub fn refuse_nowhere_finite(formula: &Expr) -> Result<()> {
    if formula.enclose(&[Range::between(-LARGEST, LARGEST); 2]).range.is_never_finite() {
        return Err(Error::at("kernel", "the kernel is not finite at any energy")
            .hint("look for a division by zero, a width that is not positive, or a root of a negative number"));
    }
    Ok(())
}

/// Says which energy varies along a slice, and where the other is fixed.
#[derive(Clone, Copy)]
pub enum Line {
    /// The kernel has only one energy, E.
    Only,
    /// E1 varies, and E2 has this value.
    First(f64),
    /// E2 varies, and E1 has this value.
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

/// Holds the order that resolves a kernel, the values at the nodes that showed this, and the series through them.
struct Resolved {
    needed: f64,
    values: Array1<f64>,
    series: Array1<f64>,
}

type Values<'a> = Box<dyn Fn(&[f64]) -> Result<Vec<f64>> + 'a>;

/// Represents a kernel along one line, as a function of a single energy.
pub struct Slice<'a> {
    bounds: Bounds,
    line: Line,
    /// The kernel takes many energies at once, since each call of a supplied function is slow.
    kernel: Values<'a>,
    panels: Vec<Panel>,
    /// This bounds the kernel's size in the narrowest panels, which samples cannot look into.
    hidden: f64,
    /// A misfit up to this area, relative to the peak, counts as noise and not as a feature.
    noise_area: f64,
}

impl<'a> Slice<'a> {
    /// Creates the slice of a formula along a line, with at most `most` panels.
    pub fn of_formula(kernel: &'a Continued, bounds: Bounds, line: Line, most: usize) -> Self {
        let enclose = |panel| kernel.formula.enclose(&line.point(energies(bounds, panel), Range::at));
        let panels = panels::refine(most, |panel| enclose(panel).rough != 0);
        let closed = panels.iter().filter(|panel| panel.is_rough && panel.is_narrowest() && !kernel.divides);
        let hidden = closed.map(|&panel| enclose(panel).range.largest()).fold(0.0, f64::max);
        let kernel = Box::new(move |energies: &[f64]| {
            let mut scratch = Scratch::default();
            Ok(energies.iter().map(|&free| kernel.at(line.point(free, |fixed| fixed), &mut scratch)).collect())
        });
        Self { bounds, line, kernel, panels, hidden, noise_area: 0.0 }
    }

    /// Creates the slice of a function that is smooth between the energies `kinks`.
    pub fn with_kinks(kernel: impl Fn(f64) -> f64 + 'a, bounds: Bounds, kinks: &[f64]) -> Self {
        let panels = panels::starting_at(kinks.iter().map(|&kink| angle(bounds, kink)));
        let kernel = Box::new(move |energies: &[f64]| Ok(energies.iter().map(|&energy| kernel(energy)).collect()));
        Self { bounds, line: Line::Only, kernel, panels, hidden: 0.0, noise_area: 0.0 }
    }

    /// Creates the slice of a supplied function, with at most `most` panels that also fit its values at `suspects`.
    pub fn of_supplied(
        kernel: &'a Supplied,
        bounds: Bounds,
        line: Line,
        most: usize,
        suspects: &[f64],
    ) -> Result<Self> {
        let slice = Self::unexamined(kernel, bounds, line);
        let on_nodes =
            slice.at(node_energies(bounds, if matches!(line, Line::Only) { PROBES } else { PROBES_OF_A_LINE }))?;
        let angles = suspects.iter().map(|&suspect| angle(bounds, suspect));
        let probes = fitted::Probes { on_nodes, suspects: angles.zip(slice.at(suspects.to_vec())?).collect() };
        let (panels, has_lone_value) = fitted::panels(most, &probes, |angles| slice.at_angles(angles.iter().copied()))?;
        Ok(Self { panels, hidden: if has_lone_value { f64::INFINITY } else { 0.0 }, ..slice })
    }

    /// Creates the slice of a supplied function, without looking for its features.
    pub fn unexamined(kernel: &'a Supplied, bounds: Bounds, line: Line) -> Self {
        let kernel = Box::new(move |energies: &[f64]| kernel.along(line, energies, bounds));
        Self { bounds, line, kernel, panels: Vec::new(), hidden: 0.0, noise_area: NOISE_AREA }
    }

    /// Evaluates the kernel, which must be finite at each energy.
    pub fn at(&self, energies: Vec<f64>) -> Result<Vec<f64>> {
        let values = (self.kernel)(&energies)?;
        let Some(place) = values.iter().position(|value| !value.is_finite()) else { return Ok(values) };
        Err(not_finite(self.bounds, self.line, energies[place]))
    }

    fn at_angles(&self, angles: impl Iterator<Item = f64>) -> Result<Vec<f64>> {
        self.at(angles.map(|angle| energy(self.bounds, angle)).collect())
    }

    /// Evaluates the kernel at `count` Chebyshev nodes.
    fn values(&self, count: usize) -> Result<Array1<f64>> {
        self.at(node_energies(self.bounds, count)).map(Array1::from)
    }

    /// Computes the first `order` coefficients of `map` of the kernel by quadrature, however narrow its features are.
    fn integrated(&self, order: usize, map: fn(f64) -> f64) -> Result<Array1<f64>> {
        let values = self.at_angles(quadrature::points(&self.panels, order).map(|(angle, _)| angle))?;
        Ok(quadrature::series(&self.panels, order, values.into_iter().map(map)))
    }

    /// Returns the panels that are too narrow for `count` nodes to resolve.
    fn narrow_panels(&self, count: usize) -> impl Iterator<Item = &Panel> {
        self.panels.iter().filter(move |panel| panel.width() < NODES_PER_PANEL * PI / count as f64)
    }

    /// Tells whether the kernel changes fast in too many places to follow each.
    fn is_rough_throughout(&self) -> bool {
        self.panels.iter().any(|panel| panel.is_rough && !panel.is_narrowest())
    }

    /// Returns the angles and values of a few points in each of the panels.
    fn samples<'p>(&self, panels: impl Iterator<Item = &'p Panel>) -> Result<Vec<(f64, f64)>> {
        let angles: Vec<f64> = panels.flat_map(|panel| SAMPLED.map(|part| panel.at(part))).collect();
        Ok(angles.iter().copied().zip(self.at_angles(angles.iter().copied())?).collect())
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

    /// Refuses a pole. No sample falls exactly on one, so this zooms in on the peak and sees whether it keeps growing.
    fn refuse_pole(&self, panel: Panel, noise: f64) -> Result<()> {
        let sizes = |energies: &[f64]| -> Result<Vec<f64>> {
            Ok((self.kernel)(energies)?.into_iter().map(|value| value.abs().max(0.0)).collect())
        };
        let Range { low, high } = energies(self.bounds, panel);
        let (mut centre, mut reach) = ((low + high) / 2.0, (high - low) / 2.0);
        while reach > 1e-13 * self.bounds.half_width {
            let samples: Vec<f64> = (-4..=4).map(|step| centre + reach * f64::from(step) / 4.0).collect();
            let top = samples.iter().zip(sizes(&samples)?).max_by(|a, b| a.1.total_cmp(&b.1));
            centre = top.map_or(centre, |(&energy, _)| energy);
            reach /= 4.0;
        }
        // A jump is level on one side, while even a logarithm grows by a half over these five decades.
        let near = sizes(&[0.0, -1e-8, 1e-8].map(|step| centre + step * self.bounds.half_width))?;
        if near[0] > 1.05 * near[1].max(near[2]) + noise {
            return Err(not_finite(self.bounds, self.line, centre));
        }
        Ok(())
    }

    /// Returns the order that leaves an error of `tolerance` times the larger of `peak` and the slice's own peak.
    fn needed_order(&self, stored: usize, tolerance: f64, peak: f64) -> Result<f64> {
        self.refuse_non_finite()?;
        Ok(self.resolved(stored, tolerance, peak)?.map_or(f64::INFINITY, |resolved| resolved.needed))
    }

    /// Computes the kernel's coefficients up to `order`, for moments that are stored up to `stored`.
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
        let samples =
            self.samples(self.panels.iter())?.into_iter().map(|(angle, value)| (energy(self.bounds, angle), value));
        let on_nodes = node_energies(self.bounds, 128).into_iter().zip(self.values(128)?);
        let peak = Peak::highest(samples.chain(on_nodes).map(|(energy, value)| ([energy; 2], value)));
        Ok(Expansion { needed, peak, series: cut(series, order), magnitude: cut(magnitude, stored) })
    }

    /// Returns the series if the fewest nodes already give all of it, as they do for most kernels.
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

    /// Samples on ever more nodes until their series fits the kernel. Returns `None` if no order resolves it.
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
            let fits = |(&(angle, value), panel): (&(f64, f64), &Panel)| {
                let allowed = (2.0 * tolerance + self.noise_area / panel.width()) * peak;
                (sums_at(series.slice(s![..needed as usize]), [-angle.cos()])[0] - value).abs() <= allowed
            };
            let panels = self.narrow_panels(count).flat_map(|panel| [panel; SAMPLED.len()]);
            if needed.is_finite() && between.iter().zip(panels).all(fits) {
                return Ok(Some(Resolved { needed, values, series }));
            }
        }
        Ok(None)
    }
}

fn not_finite(bounds: Bounds, line: Line, energy: f64) -> Error {
    let (low, high) = (bounds.energy(-1.0), bounds.energy(1.0));
    Error::at("kernel", format!("the kernel is not finite at {} eV", line.place(energy))).hint(format!(
        "it must be finite from {low:.3} to {high:.3} eV, gaps included; give a pole a width, as in 1/(x^2 + 0.01)"
    ))
}

fn largest<'v>(values: impl IntoIterator<Item = &'v f64>) -> f64 {
    values.into_iter().fold(0.0, |peak, value| value.abs().max(peak))
}

/// Computes Σ c_n T_n(x) at each x, by Clenshaw's recurrence.
fn sums_at<const N: usize>(series: ArrayView1<'_, f64>, x: [f64; N]) -> [f64; N] {
    let (first, second) = series.iter().rev().fold(([0.0; N], [0.0; N]), |(next, after), c| {
        (std::array::from_fn(|i| c + 2.0 * x[i] * next[i] - after[i]), next)
    });
    std::array::from_fn(|i| first[i] - x[i] * second[i])
}

/// Rounds an energy for a message, to hide the round-off of a search.
fn readable(energy: f64) -> f64 {
    (energy * 1e5).round() / 1e5 + 0.0
}
