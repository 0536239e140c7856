//! Finds the gap at each of some fillings or Fermi levels, and estimates the error of a number that belongs to it.

use super::plateau::Plateau;
use super::survey::{Criterion, Survey};
use crate::measure::Gap;
use crate::numerics::Route;
use crate::observables::prelude::*;
use qcpipe_expr::keys::{fermi_level, fillings};

/// A gap is tracked if its filling lies this close to the target.
const FILLING_WINDOW: f64 = 0.05;
/// Fillings closer than this are not told apart.
pub const SAME_FILLING: f64 = 0.005;
/// The error of a coarser run is tried at these shifts in the order, since one number may miss its crest.
pub(super) const BLENDED_PHASES: [usize; 2] = [0, 3];
/// Single precision moves such a number by less than this share of its scale.
const SINGLE_ROUND_OFF: f64 = 5e-6;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Tracking {
    /// Fractions of all states, such as "5/6". For each, the open gap nearest in filling is tracked.
    #[schemars(transform = fillings())]
    fillings: Option<Vec<f64>>,
    /// Fermi levels, in place of `fillings`.
    #[schemars(transform = fermi_level().several().excludes("fillings"))]
    fermi: Option<Vec<f64>>,
}

/// Holds the open gap at each filling or Fermi level, and the columns that describe them.
pub struct Found {
    open: Vec<Option<Gap>>,
    columns: Table,
}

/// Holds a number that belongs to a gap, with its error estimate.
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

impl Tracking {
    /// Returns the layout of a result that has one value for each gap.
    pub fn layout(view: View, value: Heading) -> Layout {
        let ([lower, upper], fermi) = (Heading::gap_edges(Role::Detail), Heading::fermi(Role::Detail));
        Layout::new(view, [Heading::target(), Heading::filling(), lower, upper, fermi, value])
            .matched(Matching::InOrder)
    }

    /// Says how well the measures over one energy show the gaps.
    pub fn assess(&self, criterion: &Criterion, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<()> {
        let survey = criterion.survey(measures, diagnostics)?.roughly(measures.accuracy().tolerance);
        for plateau in self.gaps(measures, &survey, diagnostics).iter().flatten() {
            survey.report_edges(plateau, diagnostics);
        }
        Ok(())
    }

    pub fn find(&self, criterion: &Criterion, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<Found> {
        let survey = criterion.survey(measures, diagnostics)?.roughly(measures.accuracy().tolerance);
        let (levels, by_filling) = (self.levels(), self.fermi.is_none());
        let open: Vec<_> =
            self.gaps(measures, &survey, diagnostics).iter().map(|own| Some(own.as_ref()?.gap)).collect();
        let fermi_in =
            |(&level, gap): (&f64, &Option<Gap>)| if by_filling { gap.map(|gap| gap.centre()) } else { Some(level) };
        let fermi: Vec<Option<f64>> = levels.iter().zip(&open).map(fermi_in).collect();
        let filling = |energy| survey.idos.count(energy) / measures.sectors().orbitals();
        let columns = Table::default()
            .nullable("target", levels.iter().map(|&level| by_filling.then_some(level)))
            .nullable("filling", fermi.iter().map(|fermi| fermi.map(filling)))
            .nullable("lower", open.iter().map(|gap| gap.map(|gap| gap.lower)))
            .nullable("upper", open.iter().map(|gap| gap.map(|gap| gap.upper)))
            .nullable("fermi", fermi);
        Ok(Found { open, columns })
    }

    pub fn levels(&self) -> &[f64] {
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

impl Found {
    /// Returns the table with a value in each open gap, and nulls elsewhere.
    pub fn table(&self, name: &str, mut estimate: impl FnMut(Gap) -> Result<Estimate>) -> Result<Table> {
        let all = self.open.iter().map(|gap| gap.map(&mut estimate).transpose()).collect::<Result<Vec<_>>>()?;
        let table = self.columns.clone().nullable(name, all.iter().map(|own| own.map(|own| own.value)));
        Ok(table.nullable(UNCERTAINTY, all.iter().map(|own| own.map(|own| own.error.total()))))
    }
}

impl Estimate {
    /// Adds the errors that the comparison runs and a lower order show. `value` computes it from other measures.
    pub fn compared(
        self,
        pairs: PairMeasures<'_>,
        scale: f64,
        value: impl Fn(PairMeasures<'_>) -> Result<f64>,
    ) -> Result<Self> {
        let (altered, floor) = (|alteration| value(pairs.altered(alteration)), scale * pairs.floor());
        let mut error = self.error.and(Cause::Floor, floor);

        for (run, comparison) in pairs.comparisons().enumerate() {
            let baseline = comparison.baseline.map_or(Ok(self.value), |baseline| altered(Alteration::Run(baseline)))?;
            let mut moved = (altered(Alteration::Run(run))? - baseline).abs();
            if comparison.is_coarser() {
                // A comparison run that is far off says little, unless the main run's moments are off as early.
                let blended = |phase| altered(Alteration::Blend { run, phase }).map(|own| (own - baseline).abs());
                moved = blended(BLENDED_PHASES[0])?.max(blended(BLENDED_PHASES[1])?).min(moved);
            }
            // No refinement takes away a difference that is round-off.
            error = error.and(if moved > floor { comparison.cause } else { Cause::Floor }, comparison.safety() * moved);
        }
        if pairs.route() == Route::Moments && !pairs.has_marker() {
            error = error.and(Cause::Order, (altered(Alteration::Shortened)? - self.value).abs());
        }
        Ok(Estimate { error: error.and(Cause::Precision, SINGLE_ROUND_OFF * scale * pairs.rounding()?), ..self })
    }
}

impl Criterion {
    /// Returns a sector's own gap around the common one, which is usually wider, or `None` if the sector is empty or
    /// full. Both are without its shift.
    pub fn own_gap(&self, measures: Measures<'_>, sector: usize, common: Gap) -> Result<Option<Gap>> {
        // Sheets mix, so only with one kernel do they add up to an integer.
        if measures.sectors().mix {
            return Ok(Some(common));
        }
        if measures.has_bands() {
            return Ok(measures.bands(sector)?.gaps().map(|(_, gap)| gap).find(|gap| gap.holds(common.centre())));
        }
        let (measure, tolerance) = (measures.mean(sector)?, self.gap_tolerance);
        let own = measure.gaps(tolerance, self.min_gap).into_iter().find(|gap| gap.holds(common.centre()));
        let own = own.map(|own| measure.idos().gap_within(own, tolerance).0);
        let gap = own.filter(|own| own.holds(common.centre()) && own.width() > 0.9 * common.width()).unwrap_or(common);
        Ok(measure.idos().is_inside(measure.idos().count(common.centre()), tolerance).then_some(gap))
    }
}
