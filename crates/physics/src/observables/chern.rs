//! C = 2πiρ(𝒞_yx − 𝒞_xy) with the Fermi level in a gap. It is reported as computed, never rounded.
//! The formula is from Sec. 4.3 of Yang et al., and the kernel `jackson` from their Appendix D.2.

use super::gaps::step::{self, smooth_step};
use super::gaps::survey::Criterion;
use super::gaps::tracking::{Estimate, Tracking};
use super::prelude::*;
use super::split::{self, BySector, Per};
use crate::measure::chebyshev::{coefficients, node_count, node_energies};
use crate::measure::{Gap, PairMeasure};
use crate::numerics::Route;
use crate::solver::Components;
use ndarray::{Array1, Array2, s};
use qcpipe_base::dense::dot;
use qcpipe_expr::keys::key;
use std::f64::consts::{PI, TAU};
use std::ops::Range;

/// The marker multiplies by positions, so its projector must be sharper.
const MARKER_STEPS_PER_HALF_GAP: f64 = 3.0;
const MAX_MARKER_ORDER: f64 = 20_000.0;

/// The Chern number in a gap, which is never rounded.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Chern {
    #[serde(flatten)]
    tracking: Tracking,
    /// Gives each sector, such as each spin, or each sheet of moiré layers its own rows.
    by: Option<BySector>,
    #[serde(flatten)]
    method: Method,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Method {
    #[serde(flatten)]
    pub criterion: Criterion,
    /// `streda` is smooth and needs no damping; `jackson` is the paper's.
    #[schemars(transform = key().or("streda"))]
    kernel: Kernel,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Kernel {
    /// See `streda`.
    Streda,
    /// See `smoothed_fermi`.
    Jackson,
}

impl Kind for Chern {
    fn layout(&self) -> Layout {
        Tracking::layout(View::Chern, Heading::new(Role::Value, "chern", "Chern number"))
    }

    fn needs(&self) -> Needs {
        self.method.needs().by(self.by).rows("fermi", self.tracking.levels().len())
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        structure.check_chern_number()
    }
}

impl OfBothMeasures for Chern {
    fn assess(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<()> {
        self.tracking.assess(&self.method.criterion, measures, diagnostics)
    }

    fn evaluate(
        &self,
        measures: Measures<'_>,
        pairs: PairMeasures<'_>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Table> {
        let found = self.tracking.find(&self.method.criterion, measures, diagnostics)?;
        split::by_sector(measures.sectors(), self.by, Per::Area, diagnostics, |sectors, diagnostics| {
            found.table("chern", |gap| {
                let chern = self.method.estimate(measures, pairs, sectors.clone(), gap, diagnostics)?;
                diagnostics.estimate(Moment::Pair, chern.error, measures.accuracy().tolerance);
                Ok(chern)
            })
        })
    }
}

impl Method {
    pub fn needs(&self) -> Needs {
        let route = matches!(self.kernel, Kernel::Jackson).then_some(Route::Moments);
        Needs { components: Some(Components::Hall), marker: true, only_bands: true, route, ..self.criterion.needs() }
    }

    /// Computes C in a gap, with the error that the comparison runs and a lower order show. How near it lies to an
    /// integer says nothing, since that may be the wrong one.
    pub fn estimate(
        &self,
        measures: Measures<'_>,
        pairs: PairMeasures<'_>,
        sectors: Range<usize>,
        gap: Gap,
        diagnostics: &mut Diagnostics,
    ) -> Result<Estimate> {
        if pairs.route() == Route::Bands {
            return Self::of_bands(pairs, sectors, gap);
        }
        let own = self.in_gap(measures, pairs, sectors.clone(), gap, diagnostics)?;
        own.compared(pairs, 1.0, |altered| {
            Ok(self.in_gap(measures, altered, sectors.clone(), gap, &mut Diagnostics::default())?.value)
        })
    }

    /// Adds up the Chern numbers of the bands of a crystal that lie below a gap.
    fn of_bands(pairs: PairMeasures<'_>, sectors: Range<usize>, gap: Gap) -> Result<Estimate> {
        let (mut value, mut error, views) = (0.0, f64::EPSILON, pairs.sectors());
        for sector in if views.mix { 0..1 } else { sectors } {
            let level = gap.centre() - views[sector].shift;
            if let Some((below, _)) = pairs.bands(sector)?.gaps().find(|(_, own)| own.holds(level)) {
                let flux = pairs.flux(sector, below)?;
                (value, error) = (value + flux.chern, error + flux.error);
            }
        }
        Ok(Estimate { value, error: ErrorEstimate::of(Cause::Setting, error) })
    }

    /// Returns the Chern number of these sectors, with the errors that no comparison run shows.
    fn in_gap(
        &self,
        measures: Measures<'_>,
        pairs: PairMeasures<'_>,
        sectors: Range<usize>,
        common: Gap,
        diagnostics: &mut Diagnostics,
    ) -> Result<Estimate> {
        let (mut sum, mut truncation, mut scatter, views) = (0.0, 0.0, 0.0, measures.sectors());
        let factor = TAU * measures.structure().density();
        for sector in sectors {
            let view = &views[sector];
            let common = common.shifted(-view.shift);
            let Some(gap) = self.criterion.own_gap(measures, sector, common)? else { continue };
            let value = if pairs.has_marker() {
                let samples = 2.0 * pairs.marker(sector, &|bounds| projector(bounds, gap))?;
                scatter += factor * standard_error(&samples);
                samples.mean().unwrap_or_default()
            } else {
                let pairs = pairs.mean(sector)?;
                truncation += self.truncation(pairs.order() as f64 * gap.half_width() / pairs.bounds().half_width);
                -self.antisymmetric_part(&*pairs, gap, diagnostics)
            };
            sum += factor * if view.conjugate { -value } else { value };
        }
        Ok(Estimate { value: sum, error: ErrorEstimate::of(Cause::Order, truncation).and(Cause::Basis, scatter) })
    }

    /// Returns the least error of the order, since too low a one takes any Chern number to zero. `resolution` is the order times half the gap, over the spectrum's half width.
    fn truncation(&self, resolution: f64) -> f64 {
        match self.kernel {
            Kernel::Streda => step::leak(resolution),
            Kernel::Jackson => (PI / resolution).powi(2).min(1.0),
        }
    }

    /// Returns Im(𝒞_yx − 𝒞_xy) of one sector.
    fn antisymmetric_part(&self, pairs: &dyn PairMeasure, gap: Gap, diagnostics: &mut Diagnostics) -> f64 {
        let width = step::width(pairs, gap, diagnostics);
        pairs.memo().get([gap.lower, gap.upper, f64::from(self.kernel as u8)], || {
            let mut sum = 0.0;
            pairs.each_block(&[1.0], matches!(self.kernel, Kernel::Jackson), &mut |energies, weights| {
                sum += match self.kernel {
                    Kernel::Streda => dot(weights, &streda(energies, gap.centre(), width)),
                    Kernel::Jackson => dot(weights, &smoothed_fermi(energies, gap)),
                };
            });
            sum
        })
    }
}

/// Returns three standard errors of the mean of independent samples. One sample alone may be off by its own size.
fn standard_error(samples: &Array1<f64>) -> f64 {
    let count = samples.len() as f64;
    // With few samples their scatter is itself unsure, as Student's t has it.
    if count < 2.0 { samples.sum().abs() } else { (3.0 + 6.0 / (count - 1.0)) * samples.std(1.0) / count.sqrt() }
}

/// Evaluates K = [f − f′ − Δ(∂f + ∂f′)/2] / 2Δ² with Δ = E − E′, which is smooth and vanishes on the diagonal.
fn streda(energies: &[f64], centre: f64, width: f64) -> Array2<f64> {
    let slope = |energy: f64| -(-((energy - centre) / width).powi(2)).exp() / (width * PI.sqrt());
    let nodes: Vec<[f64; 3]> = energies.iter().map(|&e| [e, smooth_step(e, centre, width), slope(e)]).collect();
    let kernel = |a: [f64; 3], b: [f64; 3]| {
        let delta = a[0] - b[0];
        if delta == 0.0 { 0.0 } else { (a[1] - b[1] - delta * (a[2] + b[2]) / 2.0) / (2.0 * delta * delta) }
    };
    Array2::from_shape_fn((nodes.len(), nodes.len()), |(j, k)| kernel(nodes[j], nodes[k]))
}

/// Evaluates K = χ(E)(1 − χ(E′))/(E − E′)², with each factor falling to zero between its edge and the gap's centre.
fn smoothed_fermi(energies: &[f64], gap: Gap) -> Array2<f64> {
    let rise = |distance: f64| (PI / 2.0 * (distance / gap.half_width()).clamp(0.0, 1.0)).sin().powi(2);
    let kernel =
        |a: f64, b: f64| if a < b { rise(gap.centre() - a) * rise(b - gap.centre()) / (a - b).powi(2) } else { 0.0 };
    Array2::from_shape_fn((energies.len(), energies.len()), |(j, k)| kernel(energies[j], energies[k]))
}

/// Returns the Chebyshev coefficients of a smooth step in the gap, up to where they have fallen by e^{−steps²}.
fn projector(bounds: Bounds, gap: Gap) -> Vec<f64> {
    let width = gap.half_width() / MARKER_STEPS_PER_HALF_GAP;
    let order = (2.0 * MARKER_STEPS_PER_HALF_GAP * bounds.half_width / width).min(MAX_MARKER_ORDER) as usize;
    let step = Array1::from(node_energies(bounds, node_count(order))).mapv(|e| smooth_step(e, gap.centre(), width));
    coefficients(step.view()).slice(s![..order]).to_vec()
}
