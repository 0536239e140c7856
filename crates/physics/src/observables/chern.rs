//! C = 2πiρ(𝒞_yx − 𝒞_xy) with the Fermi level in a gap. It is reported as computed, never rounded.
//! The formula is from Sec. 4.3 of Yang et al., and the kernel `jackson` from their Appendix D.2.

use super::gaps::plateau::Plateau;
use super::gaps::survey::{Criterion, Survey};
use super::prelude::*;
use super::split::{self, BySector, Per};
use crate::measure::chebyshev::{coefficients, node_count, node_energies};
use crate::measure::{Gap, PairMeasure};
use crate::numerics::Route;
use crate::solver::Components;
use ndarray::{Array1, Array2, s};
use qcpipe_base::dense::dot;
use qcpipe_expr::keys::{fermi_level, fillings, key};
use std::f64::consts::{PI, TAU};
use std::ops::Range;

/// A gap is tracked if its filling lies this close to the target.
const FILLING_WINDOW: f64 = 0.05;
/// Fillings closer than this are not told apart.
pub const SAME_FILLING: f64 = 0.005;
/// The smooth step must fit this many times into half the gap.
const STEPS_PER_HALF_GAP: f64 = 2.2;
/// The marker multiplies by positions, so its projector must be sharper.
const MARKER_STEPS_PER_HALF_GAP: f64 = 3.0;
const MAX_MARKER_ORDER: f64 = 20_000.0;

/// Single precision moves a Chern number by less than this.
const SINGLE_ROUND_OFF: f64 = 5e-6;

/// The Chern number in a gap, which is never rounded.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Chern {
    /// Fractions of all states, such as "5/6". For each, the open gap nearest in filling is tracked.
    #[schemars(transform = fillings())]
    fillings: Option<Vec<f64>>,
    /// Fermi levels, in place of `fillings`.
    #[schemars(transform = fermi_level().several().excludes("fillings"))]
    fermi: Option<Vec<f64>>,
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

/// Holds a Chern number with its error estimate.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub value: f64,
    pub error: ErrorEstimate,
}

fn miss(measures: Measures<'_>, gap: &Gap, target: f64) -> f64 {
    (gap.states / measures.sectors().orbitals() - target).abs()
}

/// Says whether `gap`, if it were open, would be tracked in place of `open`.
pub fn would_be_tracked(measures: Measures<'_>, gap: &Gap, target: f64, open: Option<Plateau>) -> bool {
    let is_nearer = |open: Plateau| {
        let is_apart = gap.upper < open.gap.lower || open.gap.upper < gap.lower;
        is_apart && miss(measures, gap, target) < miss(measures, &open.gap, target) - SAME_FILLING
    };
    is_near(measures, gap, target) && open.is_none_or(is_nearer)
}

pub fn is_near(measures: Measures<'_>, gap: &Gap, target: f64) -> bool {
    miss(measures, gap, target) <= FILLING_WINDOW
}

/// Returns the open gap nearest in filling to the target, if one lies within `FILLING_WINDOW`.
pub fn tracked(measures: Measures<'_>, survey: &Survey, target: f64) -> Option<Plateau> {
    let near = survey.open().copied().filter(|plateau| is_near(measures, &plateau.gap, target));
    near.min_by(|a, b| miss(measures, &a.gap, target).total_cmp(&miss(measures, &b.gap, target)))
}

impl Chern {
    fn levels(&self) -> &[f64] {
        self.fermi.as_deref().or(self.fillings.as_deref()).unwrap_or_default()
    }

    /// Returns the open gap at each filling or Fermi level, and reports gaps that may be false or missing.
    fn gaps(&self, measures: Measures<'_>, survey: &Survey, diagnostics: &mut Diagnostics) -> Vec<Option<Plateau>> {
        let gap_of = |&level: &f64| {
            let open = match self.fermi {
                None => tracked(measures, survey, level),
                Some(_) => survey.open().copied().find(|own| own.gap.holds(level)),
            };
            match &open {
                Some(plateau) => survey.report_false(plateau, diagnostics),
                None => {
                    survey.report_order(diagnostics);
                    survey.report_none(
                        |gap| if self.fermi.is_some() { gap.holds(level) } else { is_near(measures, gap, level) },
                        diagnostics,
                    );
                }
            }
            let matters = |gap: &Gap| match self.fermi {
                None => would_be_tracked(measures, gap, level, open),
                Some(_) => open.is_none() && gap.holds(level),
            };
            survey.report_missing(matters, survey.slack, diagnostics);
            open
        };
        self.levels().iter().map(gap_of).collect()
    }
}

impl Kind for Chern {
    fn layout(&self) -> Layout {
        let ([lower, upper], fermi) = (Heading::gap_edges(Role::Detail), Heading::fermi(Role::Detail));
        let chern = Heading::new(Role::Value, "chern", "Chern number");
        let columns = [Heading::target(), Heading::filling(), lower, upper, fermi, chern];
        Layout::new(View::Chern, columns).matched(Matching::InOrder)
    }

    fn needs(&self) -> Needs {
        self.method.needs().by(self.by).rows("fermi", self.levels().len())
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        structure.check_chern_number()
    }
}

impl OfBothMeasures for Chern {
    fn assess(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<()> {
        let survey = self.method.criterion.survey(measures, diagnostics)?.roughly(measures.accuracy().tolerance);
        for plateau in self.gaps(measures, &survey, diagnostics).iter().flatten() {
            survey.report_edges(plateau, diagnostics);
        }
        Ok(())
    }

    fn evaluate(
        &self,
        measures: Measures<'_>,
        pairs: PairMeasures<'_>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Table> {
        let survey = self.method.criterion.survey(measures, diagnostics)?.roughly(measures.accuracy().tolerance);
        let (levels, by_filling, idos) = (self.levels(), self.fermi.is_none(), &survey.idos);
        let open: Vec<Option<Gap>> =
            self.gaps(measures, &survey, diagnostics).iter().map(|own| Some(own.as_ref()?.gap)).collect();
        let fermi_in =
            |(&level, gap): (&f64, &Option<Gap>)| if by_filling { gap.map(|gap| gap.centre()) } else { Some(level) };
        let fermi: Vec<Option<f64>> = levels.iter().zip(&open).map(fermi_in).collect();
        split::by_sector(measures.sectors(), self.by, Per::Area, diagnostics, |sectors, diagnostics| {
            let mut estimate = |gap| self.method.estimate(measures, pairs, sectors.clone(), gap, diagnostics);
            let chern = open.iter().map(|gap| gap.map(&mut estimate).transpose()).collect::<Result<Vec<_>>>()?;
            for chern in chern.iter().flatten() {
                diagnostics.estimate(Moment::Pair, chern.error, measures.accuracy().tolerance);
            }
            let filling = |energy| idos.count(energy) / measures.sectors().orbitals();
            Ok(Table::default()
                .nullable("target", levels.iter().map(|&level| by_filling.then_some(level)))
                .nullable("filling", fermi.iter().map(|fermi| fermi.map(filling)))
                .nullable("lower", open.iter().map(|gap| gap.map(|gap| gap.lower)))
                .nullable("upper", open.iter().map(|gap| gap.map(|gap| gap.upper)))
                .nullable("fermi", fermi.clone())
                .nullable("chern", chern.iter().map(|chern| chern.map(|chern| chern.value)))
                .nullable(UNCERTAINTY, chern.iter().map(|chern| chern.map(|chern| chern.error.total()))))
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
        let altered = |alteration| -> Result<f64> {
            Ok(self
                .in_gap(measures, pairs.altered(alteration), sectors.clone(), gap, &mut Diagnostics::default())?
                .value)
        };
        let mut error = own.error.and(Cause::Floor, pairs.floor());

        for (run, comparison) in pairs.comparisons().enumerate() {
            let baseline = comparison.baseline.map_or(Ok(own.value), |baseline| altered(Alteration::Run(baseline)))?;
            let mut moved = (altered(Alteration::Run(run))? - baseline).abs();
            if comparison.is_coarser() {
                // A comparison run that is far off says little, unless the main run's moments are off as early.
                let blended = |phase| altered(Alteration::Blend { run, phase }).map(|own| (own - baseline).abs());
                moved = [blended(0)?, blended(3)?].into_iter().fold(0.0, f64::max).min(moved);
            }
            // No refinement takes away a difference that is round-off.
            error = error
                .and(if moved > pairs.floor() { comparison.cause } else { Cause::Floor }, comparison.safety() * moved);
        }
        if pairs.route() == Route::Moments && !pairs.has_marker() {
            error = error.and(Cause::Order, (altered(Alteration::Shortened)? - own.value).abs());
        }
        Ok(Estimate { error: error.and(Cause::Precision, SINGLE_ROUND_OFF * pairs.rounding()?), ..own })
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

    /// Returns a sector's own gap around the common one, which is usually wider, or `None` if the sector is empty or
    /// full. Both are without its shift.
    fn own_gap(&self, measures: Measures<'_>, sector: usize, common: Gap) -> Result<Option<Gap>> {
        // Sheets mix, so only with one kernel do they add up to an integer.
        if measures.sectors().mix {
            return Ok(Some(common));
        }
        if measures.has_bands() {
            return Ok(measures.bands(sector)?.gaps().map(|(_, gap)| gap).find(|gap| gap.holds(common.centre())));
        }
        let (measure, tolerance) = (measures.mean(sector)?, self.criterion.gap_tolerance);
        let own = measure.gaps(tolerance, self.criterion.min_gap).into_iter().find(|gap| gap.holds(common.centre()));
        let own = own.map(|own| measure.idos().gap_within(own, tolerance).0);
        let gap = own.filter(|own| own.holds(common.centre()) && own.width() > 0.9 * common.width()).unwrap_or(common);
        Ok(measure.idos().is_inside(measure.idos().count(common.centre()), tolerance).then_some(gap))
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
            let common = Gap { lower: common.lower - view.shift, upper: common.upper - view.shift, ..common };
            let Some(gap) = self.own_gap(measures, sector, common)? else { continue };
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
            // The step leaks into the bands by the second term, which a lower order can hide by chance.
            Kernel::Streda => 2.0 * (-resolution).exp() + 0.4 * (-resolution / 2.0).exp(),
            Kernel::Jackson => (PI / resolution).powi(2).min(1.0),
        }
    }

    /// Returns Im(𝒞_yx − 𝒞_xy) of one sector.
    fn antisymmetric_part(&self, pairs: &dyn PairMeasure, gap: Gap, diagnostics: &mut Diagnostics) -> f64 {
        let (half, a) = (gap.half_width(), pairs.bounds().half_width);
        diagnostics.correlation_order(pairs.order(), 2.0 * STEPS_PER_HALF_GAP.powi(2) * a / half);
        pairs.memo().get([gap.lower, gap.upper, f64::from(self.kernel as u8)], || {
            let (width, mut sum) = ((2.0 * half * a / pairs.order() as f64).sqrt().min(half / STEPS_PER_HALF_GAP), 0.0);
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

fn smooth_step(energy: f64, centre: f64, width: f64) -> f64 {
    libm::erfc((energy - centre) / width) / 2.0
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
