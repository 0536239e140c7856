//! Finds the gaps of a system, and reports what is uncertain about them.

use super::count::StateCount;
use super::exact;
use super::plateau::{GapSearch, Plateau};
use super::soft_edges::LEAST_OF_A_CONE;
use crate::accuracy::USUAL_TOLERANCE;
use crate::accuracy::altered::{ROUNDED_NOISE, ROUNDED_SHIFT};
use crate::measure::{Gap, IntegratedDos};
use crate::observables::prelude::*;
use qcpipe_expr::keys::{fraction, width};
use std::f64::consts::PI;
use std::ops::Range;

/// `min_gap` must span this many widths of Jackson's kernel, which takes about 2.5 from each edge of a gap.
const WIDTHS_PER_GAP: f64 = 8.0;
/// A gap within this many times the tolerance of `min_gap`, as a share of it, may or may not be listed.
const SLACK: f64 = 10.0;
/// Numerics that are chosen automatically must give a gap's width to this share of `min_gap`, at any tolerance.
const MOST_SLACK: f64 = 0.3;
/// A gap near `min_gap` is believed while its width is uncertain by less than this share.
const MOST_WIDTH_ERROR: f64 = 0.35;
const BANDS_ARE_LIMITED: &str = "the search of the bands can tell no more, since it stops at 1e-8 of the half width and \
    cannot follow many strong hops of long range";

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Criterion {
    /// The narrowest interval that counts as a gap.
    #[schemars(transform = width().or(0.1))]
    pub min_gap: f64,
    /// How many states per site the count may stray from its plateau.
    #[schemars(transform = fraction().or(0.001))]
    pub gap_tolerance: f64,
}

pub struct Survey {
    pub idos: IntegratedDos,
    pub plateaus: Vec<Plateau>,
    min_gap: f64,
    /// The width of a gap near `min_gap` may be this uncertain.
    pub slack: f64,
    most_slack: f64,
    /// An edge of a gap may be this uncertain.
    allowed: f64,
    /// This is the order that would show every gap, divided by the stored order.
    shortfall: f64,
}

impl Criterion {
    pub fn needs(&self) -> Needs {
        Needs { gaps: true, ..Needs::moments().width("min_gap", self.min_gap) }
    }

    pub fn survey(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<Survey> {
        self.survey_of(measures, measures.sectors().all(), diagnostics)
    }

    pub fn survey_of(
        &self,
        measures: Measures<'_>,
        sectors: Range<usize>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Survey> {
        let (&Self { min_gap, gap_tolerance }, tolerance) = (self, measures.accuracy().tolerance);
        let [slack, allowed] = [SLACK * min_gap, measures.span()?.half_width].map(|scale| tolerance * scale);
        let most_slack = if measures.has_open_numerics() { MOST_SLACK * min_gap } else { f64::INFINITY };
        if measures.has_bands() {
            diagnostics.setting(BANDS_ARE_LIMITED);
            let (idos, plateaus) = exact::gaps(measures, sectors, min_gap)?;
            return Ok(Survey { idos, plateaus, min_gap, slack, most_slack, allowed, shortfall: 0.0 });
        }
        if measures.has_exact_gaps() {
            let (idos, plateaus) = exact::between_levels(measures, sectors, min_gap)?;
            return Ok(Survey { idos, plateaus, min_gap, slack, most_slack, allowed, shortfall: 0.0 });
        }
        let widest = measures.means()?.iter().map(|(measure, _)| measure.bounds().half_width).fold(0.0, f64::max);
        let (order, accuracy) = (measures.order(), measures.accuracy());
        let (resolution, count) = (PI * widest / order as f64, StateCount::of(measures, sectors.clone())?);
        let shortfall = WIDTHS_PER_GAP * resolution / self.min_gap;
        diagnostics.order(order, shortfall * order as f64);
        diagnostics.setting("the edges of this gap are soft; lower its gap_tolerance");

        let altered = |alteration| StateCount::of(measures.altered(alteration), sectors.clone());
        let with_count = |(run, comparison)| Ok((comparison, altered(Alteration::Run(run))?));
        let comparisons = measures.comparisons().enumerate().map(with_count).collect::<Result<_>>()?;
        let shortened = accuracy.check.then(|| altered(Alteration::Shortened)).transpose()?;
        let level = measures.structure().sites_per_cell().map(|sites| 1.0 / (sites * measures.mesh_points()));
        let missed = measures.missed()?;
        let (mut rounding, times_the_usual) = (0.0, measures.rounding()?);
        if times_the_usual > 0.0 {
            let noise = ROUNDED_NOISE * measures.sectors().orbitals();
            rounding = times_the_usual * ROUNDED_SHIFT * widest + resolution * (noise / gap_tolerance).min(1.0);
            if noise > gap_tolerance {
                let what = "round-off may hide a gap".into();
                diagnostics.undecided(Moment::Single, ErrorEstimate::of(Cause::Precision, noise), gap_tolerance, what);
            }
        }
        let search = GapSearch {
            min_gap,
            gap_tolerance,
            own: &count,
            comparisons,
            shortened,
            resolution,
            level,
            rounding,
            missed,
        };
        let plateaus = search.plateaus();
        if count.has_soft_edges {
            self.note_cone(&count.total, &plateaus, diagnostics);
        }

        Ok(Survey { idos: count.total, plateaus, min_gap, slack, most_slack, allowed, shortfall })
    }

    /// Notes a cone that may hide a gap. Only the widest closed plateau counts; the others are steps of the mesh.
    fn note_cone(&self, idos: &IntegratedDos, plateaus: &[Plateau], diagnostics: &mut Diagnostics) {
        let closed = plateaus.iter().filter(|own| own.gap.width() == 0.0);
        let flats = closed.map(|own| idos.centred_plateau(own.gap.centre(), self.gap_tolerance));
        let widest = flats.max_by(|a, b| a.width().total_cmp(&b.width()));
        if let Some(cone) = widest.filter(|flat| LEAST_OF_A_CONE * flat.width() > self.min_gap) {
            diagnostics.note(format!(
                "bands seem to touch near {:.1} eV, but a gap a little wider than min_gap would look alike; \
                 a tenth of the gap_tolerance tells one half as wide",
                (cone.centre() * 10.0).round() / 10.0 + 0.0
            ));
        }
    }
}

impl Survey {
    pub fn open(&self) -> impl Iterator<Item = &Plateau> {
        self.plateaus.iter().filter(|plateau| plateau.is_open)
    }

    /// Loosens the allowed errors to those of the usual tolerance, for a result that only needs a gap to lie in.
    pub fn roughly(self, tolerance: f64) -> Self {
        let factor = (USUAL_TOLERANCE / tolerance).max(1.0);
        Self { slack: factor * self.slack, allowed: factor * self.allowed, ..self }
    }

    pub fn report_edges(&self, plateau: &Plateau, diagnostics: &mut Diagnostics) {
        diagnostics.estimate(Moment::Single, plateau.edges, self.allowed);
    }

    /// Reports that no gap that `matters` is open, with the widest that is too narrow.
    pub fn report_none(&self, matters: impl Fn(&Gap) -> bool, diagnostics: &mut Diagnostics) {
        let seen =
            self.plateaus.iter().filter(|own| own.is_converged && !own.is_open && own.gap.width() > own.width.total());
        diagnostics.none_open(
            self.min_gap,
            seen.map(|own| own.gap).filter(matters).max_by(|a, b| a.width().total_cmp(&b.width())),
        );
    }

    /// Reports a listed gap that may not be real.
    pub fn report_false(&self, Plateau { gap, width, .. }: &Plateau, diagnostics: &mut Diagnostics) {
        let allowed =
            (gap.width() - self.min_gap).max(MOST_WIDTH_ERROR * gap.width()).max(self.slack.min(self.most_slack));
        let what = format!("the gap near {:.3} eV may be none", gap.centre());
        let error = width.without(Cause::Setting);
        if error.total() > allowed {
            diagnostics.undecided(Moment::Single, error, allowed, what);
        }
    }

    /// Says whether there may be a gap that `matters` and is not listed, whatever the tolerance.
    pub fn may_miss(&self, matters: impl Fn(&Gap) -> bool) -> bool {
        let mut diagnostics = Diagnostics::default();
        self.report_order(&mut diagnostics);
        self.report_missing(matters, SLACK * USUAL_TOLERANCE * self.min_gap, &mut diagnostics);
        diagnostics.assessment(Moment::Single).excess > 1.0
    }

    /// Reports an order that may hide a gap anywhere.
    pub fn report_order(&self, diagnostics: &mut Diagnostics) {
        if self.shortfall > 1.0 {
            let error = ErrorEstimate::of(Cause::Order, self.shortfall);
            diagnostics.undecided(Moment::Single, error, 1.0, "there may be a gap as narrow as min_gap".into());
        }
    }

    /// Reports each place that `matters` where there may be a gap that is not listed.
    pub fn report_missing(&self, matters: impl Fn(&Gap) -> bool, slack: f64, diagnostics: &mut Diagnostics) {
        for Plateau { gap, width, .. } in self.plateaus.iter().filter(|own| !own.is_open && matters(&own.gap)) {
            let error = width.without(Cause::Setting);
            if gap.width() + error.total() > self.min_gap {
                let what = format!("there may be a gap near {:.3} eV that is not listed", gap.centre());
                let allowed = slack.min(self.most_slack).max(self.min_gap - gap.width());
                diagnostics.undecided(Moment::Single, error, allowed, what);
            }
        }
    }
}
