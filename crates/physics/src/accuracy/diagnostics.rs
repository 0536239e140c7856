//! Collects the assessments and notes that an evaluation gives beside its table.

use super::{Assessment, ErrorEstimate, Moment};
use crate::measure::Gap;
use crate::measure::resolution::{MAX_CORRELATION_ORDER, MAX_ORDER};
use ndarray::{ArrayViewD, Dimension};
use std::collections::BTreeSet;

const ORDERS: [(&str, usize); 2] = [("moments.order", MAX_ORDER), ("moments.correlation_order", MAX_CORRELATION_ORDER)];

/// With this many times too low an order, a kernel is narrower than the spacing of the nodes.
const BETWEEN_THE_NODES: f64 = 4.0;

/// From the second quarter of a series to the last, a spike keeps all its power and a step a sixth.
const UNDIMINISHED: f64 = 0.6;

#[derive(Debug, Default)]
pub struct Diagnostics {
    /// The first assessment is of μ_n, and the second of μ_pq.
    assessments: [Assessment; 2],
    /// For μ_n and for μ_pq, this holds the lowest order that was too low for a kernel.
    short: [Option<usize>; 2],
    notes: BTreeSet<String>,
    /// A result whose kernel falls between the nodes has at least this uncertainty, which no comparison would show.
    pub(crate) unresolved: f64,
    /// Where a gap was looked for and none is open, this holds `min_gap` and the widest gap below it.
    too_narrow: Option<(f64, Option<Gap>)>,
}

impl Diagnostics {
    pub fn order(&mut self, stored: usize, needed: f64) {
        self.require(Moment::Single, stored, needed);
    }

    pub fn correlation_order(&mut self, stored: usize, needed: f64) {
        self.require(Moment::Pair, stored, needed);
    }

    fn require(&mut self, moment: Moment, stored: usize, needed: f64) {
        if needed > stored as f64 {
            let (enough, limit) = ((needed * 1.02 / 10.0).ceil() * 10.0, ORDERS[moment as usize].1 as f64);
            self.fell_short(moment, stored, if needed <= limit { enough.min(limit) } else { f64::INFINITY });
        }
    }

    fn fell_short(&mut self, moment: Moment, stored: usize, needed: f64) {
        let (assessment, short) = (&mut self.assessments[moment as usize], &mut self.short[moment as usize]);
        assessment.needed_order = assessment.needed_order.max(needed);
        *short = Some(short.map_or(stored, |lowest| lowest.min(stored)));
    }

    /// Notes the order that a Gaussian needs. Far below it the result may be off by its `usual` size.
    pub fn gaussian(&mut self, moment: Moment, stored: usize, needed: f64, usual: f64) {
        self.require(moment, stored, needed);
        if needed > BETWEEN_THE_NODES * stored as f64 {
            self.unresolved = self.unresolved.max(usual);
        }
    }

    /// Records what a kernel may hold between the levels of a mesh.
    pub fn unseen(&mut self, size: f64) {
        self.unresolved = self.unresolved.max(size);
    }

    /// Records that no gap was as wide as `min_gap`, and the `widest` that there is.
    pub fn none_open(&mut self, min_gap: f64, widest: Option<Gap>) {
        let width = |gap: Option<Gap>| gap.map_or(0.0, |gap| gap.width());
        if self.too_narrow.is_none_or(|(_, known)| width(known) < width(widest)) {
            self.too_narrow = Some((min_gap, widest));
        }
    }

    /// Words what a summary should add about gaps that were not found. It is no warning.
    pub fn remark(&self) -> Option<String> {
        let (min_gap, widest) = self.too_narrow?;
        let below = widest.map_or("none narrower was seen".into(), |gap| {
            let digits = (2.0 - gap.width().log10().floor()).clamp(0.0, 12.0) as usize;
            format!("the widest below that runs from {:.digits$} to {:.digits$} eV", gap.lower, gap.upper)
        });
        Some(format!("a gap counts as open from min_gap = {min_gap}; {below}"))
    }

    /// Adds a note if the kernel has a spike that no allowed order resolves. Where the spectrum is smooth the result
    /// has converged all the same, but the moments cannot show that it is smooth on the scale of a spike.
    pub fn spike(&mut self, moment: Moment, needed: f64, series: ArrayViewD<'_, f64>) {
        if needed <= ORDERS[moment as usize].1 as f64 {
            return;
        }
        let mut by_quarter = [0.0; 4];
        for (place, coefficient) in series.indexed_iter() {
            let highest = place.slice().iter().copied().max().unwrap_or(0);
            by_quarter[4 * highest / series.shape()[0]] += coefficient * coefficient;
        }
        if by_quarter[3] >= UNDIMINISHED * by_quarter[1] {
            self.note(
                "the moments cannot resolve a spike of this kernel, which so meets a smoothed spectrum; make it wider",
            );
        }
    }

    /// Records the error estimate of a value, and the uncertainty that the tolerance has `allowed` it.
    pub fn estimate(&mut self, moment: Moment, error: ErrorEstimate, allowed: f64) {
        self.record(moment, error, allowed, None);
    }

    /// Records an error estimate that leaves open whether there should be a row at all. `what` says which.
    pub fn undecided(&mut self, moment: Moment, error: ErrorEstimate, allowed: f64, what: String) {
        self.record(moment, error, allowed, Some(what));
    }

    fn record(&mut self, moment: Moment, error: ErrorEstimate, allowed: f64, undecided: Option<String>) {
        let (assessment, shares) = (&mut self.assessments[moment as usize], error.times(1.0 / allowed.max(1e-200)));
        assessment.shares = assessment.shares.max(shares);
        if shares.total() > assessment.excess {
            (assessment.excess, assessment.allowed, assessment.undecided) = (shares.total(), allowed, undecided);
        }
    }

    /// Merges the assessments of another evaluation into these, keeping the worse.
    pub fn merge(&mut self, other: &Self) {
        for (moment, more) in [Moment::Single, Moment::Pair].into_iter().zip(&other.assessments) {
            other.short[moment as usize]
                .into_iter()
                .for_each(|stored| self.fell_short(moment, stored, more.needed_order));
            let assessment = &mut self.assessments[moment as usize];
            assessment.shares = assessment.shares.max(more.shares);
            if more.excess > assessment.excess {
                (assessment.excess, assessment.allowed, assessment.undecided) =
                    (more.excess, more.allowed, more.undecided.clone());
            }
        }
    }

    /// Says what to do if a key of the observable is at fault.
    pub fn setting(&mut self, remedy: &'static str) {
        self.assessments.iter_mut().for_each(|assessment| assessment.setting = remedy);
    }

    pub fn assessment(&self, moment: Moment) -> Assessment {
        self.assessments[moment as usize].clone()
    }

    /// Returns the assessments of one sweep point, and starts those of the next.
    pub fn close_point(&mut self) -> [Assessment; 2] {
        let assessments = [Moment::Single, Moment::Pair].map(|moment| self.assessment(moment));
        (self.assessments, self.unresolved) = Default::default();
        assessments
    }

    pub fn note(&mut self, text: impl Into<String>) {
        self.notes.insert(text.into());
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        self.notes.iter().cloned()
    }

    /// Warns of too low an order where there is no error estimate. `needed` is the most that any sweep point asked for.
    pub fn about_order(&self, moment: Moment, needed: f64) -> Option<String> {
        let (stored, (key, _)) = (self.short[moment as usize].filter(|_| needed > 0.0)?, ORDERS[moment as usize]);
        let remedy = match needed.is_finite() {
            true => format!("; {key} = {needed} would"),
            false => format!(", nor would any {key} within the limit; make it wider or smoother"),
        };
        Some(format!("order {stored} cannot resolve this kernel{remedy}"))
    }
}
