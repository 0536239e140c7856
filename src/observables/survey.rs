//! Which plateaus of the integrated DOS are gaps. One must hold still when the basis, the mesh and the tolerance change.

use super::count::Count;
use super::crystal::Crystal;
use super::doubt::{Cause, Doubt, Kinship, Moment, USUAL_TOLERANCE};
use super::prelude::*;
use super::source::{Alteration, spectra};
use super::staircase::{Gap, LOOSER, Staircase};
use crate::keys::{fraction, width};
use std::f64::consts::PI;

/// Jackson's kernel eats about 2.5 of its widths from each edge of a gap.
const WIDTHS_PER_GAP: f64 = 8.0;
const MOST_WIDTHS_EATEN: f64 = 3.0;
/// If it eats like one over the order, a quarter less order eats a third more.
const SHORTENED_SAFETY: f64 = 4.0;
const OVERSHOOT_SAFETY: f64 = 1.3;
/// So a plateau down to this share of `min_gap` may be what is left of a gap.
const NARROWEST: f64 = 1.0 / 3.0;
/// One that does not hold still is passed over below this share.
const WIDEST_STEP: f64 = 0.7;
/// A plateau holds still if its edges together move by less than this share of its width.
const MOST_MOVEMENT: f64 = 0.5;
/// The same for the gap within it, whose edges are more easily moved.
const LEEWAY: f64 = 0.9;
/// A gap within this many times the tolerance of `min_gap`, as a share of it, may or may not be listed.
const SLACK: f64 = 10.0;
/// But numerics that are left out decide at least this well, at any tolerance.
const MOST_SLACK: f64 = 0.3;
/// A gap that a small basis has filled is looked for in windows this many times `min_gap` wide.
const WINDOW: f64 = 1.5;
const MOST_WINDOWS: f64 = 2e4;

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Criterion {
    /// The narrowest interval that counts as a gap.
    #[schemars(transform = width().or(0.1))]
    pub min_gap: f64,
    /// How many states per site the count may stray from its plateau.
    #[schemars(transform = fraction().or(0.001))]
    pub gap_tolerance: f64,
}

/// A gap, or what may be one.
#[derive(Debug, Clone, Copy)]
pub struct Plateau {
    pub gap: Gap,
    pub holds_still: bool,
    pub is_open: bool,
    /// Of either edge, and of the distance between them.
    pub edges: Doubt,
    pub width: Doubt,
}

pub struct Survey {
    pub staircase: Staircase,
    pub plateaus: Vec<Plateau>,
    min_gap: f64,
    /// How uncertain the width of a gap near `min_gap` may be.
    pub slack: f64,
    most_slack: f64,
    /// The same for an edge.
    allowed: f64,
    /// The order that would show every gap, over the stored one.
    shortfall: f64,
}

/// The staircases of one survey.
struct Stairs<'a> {
    criterion: &'a Criterion,
    own: &'a Count,
    twins: Vec<(Kinship, Count)>,
    shortened: Option<Count>,
    /// The width of Jackson's kernel.
    resolution: f64,
    crystal: Option<Crystal>,
}

/// A coarser twin is taken as it is here, so its difference overstates the error, unless its mesh is nearly as fine.
fn safety(kinship: &Kinship) -> f64 {
    match kinship.fineness {
        Some(fineness @ ..1.0) if kinship.cause == Cause::Mesh => (fineness / (1.0 - fineness)).clamp(1.0, 2.0),
        Some(..1.0) => 1.0,
        Some(_) | None => kinship.safety().min(2.0),
    }
}

impl Criterion {
    pub fn survey(&self, source: &dyn Source, advice: &mut Advice) -> Result<Survey> {
        let widest = spectra(source)?.iter().map(|(spectrum, _)| spectrum.bounds.half_width).fold(0.0, f64::max);
        let (order, accuracy) = (source.orders().0, source.accuracy());
        let (resolution, count) = (PI * widest / order as f64, Count::of(source)?);
        let shortfall = WIDTHS_PER_GAP * resolution / self.min_gap;
        advice.order(order, shortfall * order as f64);
        advice.setting("the edges of this gap are soft; lower its gap_tolerance");

        let altered = |alteration| Count::of(&*source.altered(Moment::Single, alteration));
        let twins = source.twins(Moment::Single).into_iter().enumerate();
        let twins =
            twins.map(|(twin, kinship)| Ok((kinship, altered(Alteration::Twin(twin))?))).collect::<Result<_>>()?;
        let shortened = accuracy.check.then(|| altered(Alteration::Shortened)).transpose()?;
        let stairs =
            Stairs { criterion: self, own: &count, twins, shortened, resolution, crystal: Crystal::of(source) };
        let flats = count.total.gaps(self.gap_tolerance, NARROWEST * self.min_gap);
        let mut plateaus: Vec<Plateau> = flats.iter().filter_map(|&flat| stairs.plateau(flat)).collect();
        plateaus.extend(stairs.filled(&plateaus));
        let (slack, allowed) = (SLACK * self.min_gap, source.span()?.half_width);
        let [slack, allowed] = [slack, allowed].map(|scale| accuracy.tolerance * scale);
        let most_slack = if source.climbs() { MOST_SLACK * self.min_gap } else { f64::INFINITY };
        Ok(Survey { staircase: count.total, plateaus, min_gap: self.min_gap, slack, most_slack, allowed, shortfall })
    }
}

impl Stairs<'_> {
    /// Each twin's staircase, after the one that it is compared with.
    fn pairs(&self) -> impl Iterator<Item = (&Kinship, [&Count; 2])> {
        self.twins
            .iter()
            .map(|(kinship, twin)| (kinship, [kinship.baseline.map_or(self.own, |i| &self.twins[i].1), twin]))
    }

    fn is_within_band(&self, flat: &Gap) -> bool {
        let twin = self.twins.iter().find(|(kinship, _)| kinship.cause == Cause::Mesh);
        let Some((crystal, (_, twin))) = self.crystal.zip(twin) else { return false };
        let margin = LOOSER * self.criterion.gap_tolerance;
        [self.own, twin].iter().all(|count| crystal.is_within_band(&count.total, flat, margin))
    }

    /// The share of its width by which a gap may differ in this twin. A zone and a torus leak too differently to say.
    fn leeway(&self, kinship: &Kinship, count: &Count, gap: &Gap) -> f64 {
        match self.crystal {
            _ if kinship.cause != Cause::Mesh => f64::INFINITY,
            Some(crystal) => {
                crystal.leeway(&count.total, gap, self.criterion.gap_tolerance).unwrap_or(LEEWAY).min(LEEWAY)
            }
            None => kinship.fineness.map_or(f64::INFINITY, |_| LEEWAY),
        }
    }

    /// `None` for the small steps that any mesh leaves.
    fn plateau(&self, flat: Gap) -> Option<Plateau> {
        let (tolerance, centre) = (self.criterion.gap_tolerance, flat.centre());
        if self.is_within_band(&flat) {
            return None;
        }
        let (gap, overshoot) = self.own.gap_within(flat, tolerance);
        let overshoot = OVERSHOOT_SAFETY * overshoot;
        let gap_of = |count: &Count| count.gap_within(count.total.plateau_around(centre, tolerance), tolerance).0;
        let shifts = |a: Gap, b: Gap| [(a.lower - b.lower).abs(), (a.upper - b.upper).abs()];
        let (mut edges, mut width) = (Doubt::of(Cause::Setting, overshoot), Doubt::of(Cause::Setting, 2.0 * overshoot));
        let mut add = |cause, [lower, upper]: [f64; 2]| {
            (edges, width) = (edges.and(cause, lower.max(upper)), width.and(cause, lower + upper));
        };
        let mut holds_still = true;
        for (kinship, both) in self.pairs() {
            // A little weight inside the gap must not count as a move, so that is judged at the looser tolerance.
            let [baseline, twin] = both.map(|count| count.total.plateau_around(centre, LOOSER * tolerance));
            // A smaller basis leaks more of it, which says nothing about the edges either.
            let leaks = kinship.cause == Cause::Basis && kinship.is_coarser();
            let shifted = if leaks { shifts(baseline, twin) } else { shifts(gap_of(both[0]), gap_of(both[1])) };
            add(kinship.cause, shifted.map(|shift| safety(kinship) * shift));
            let moved = safety(kinship) * shifts(baseline, twin).into_iter().sum::<f64>();
            // Random vectors and channels shift the count in a gap, but unlike a mesh they make no false plateaus.
            let is_other_basis = kinship.cause == Cause::Basis && kinship.fineness.is_none();
            let is_other_count = !is_other_basis && (baseline.states - twin.states).abs() > LOOSER * tolerance;
            let share = safety(kinship) * (shifted[0] + shifted[1]) / gap.width();
            let is_chance = gap.width() > 0.0 && share > self.leeway(kinship, both[0], &gap);
            if is_other_count || is_chance || moved > MOST_MOVEMENT * baseline.width() {
                holds_still = false;
                add(kinship.cause, [gap.half_width(); 2]);
            }
        }
        if let Some(shortened) = self.shortened.as_ref().filter(|_| holds_still) {
            let eaten = shifts(gap_of(self.own), gap_of(shortened));
            add(Cause::Order, eaten.map(|shift| (SHORTENED_SAFETY * shift).min(MOST_WIDTHS_EATEN * self.resolution)));
        }
        let share = gap.width() / self.criterion.min_gap;
        (holds_still || share >= WIDEST_STEP).then_some(Plateau {
            gap,
            holds_still,
            is_open: holds_still && share >= 1.0,
            edges,
            width,
        })
    }

    /// The windows that hold no more states than the twins leave in doubt.
    fn filled(&self, known: &[Plateau]) -> Vec<Plateau> {
        let (tolerance, length) = (self.criterion.gap_tolerance, WINDOW * self.criterion.min_gap);
        let own = &self.own.total;
        let (low, high) = (own.energies[0], own.energies[own.energies.len() - 1]);
        let step = (length / 6.0).max((high - low) / MOST_WINDOWS);
        let window = |lower: f64| {
            let gap = Gap { lower, upper: lower + length, states: own.count(lower + length / 2.0) };
            let held = |count: &Count| count.total.count(gap.upper) - count.total.count(gap.lower);
            let moved = |doubt: Doubt, (kinship, [baseline, twin]): (&Kinship, [&Count; 2])| {
                doubt.and(kinship.cause, safety(kinship) * (held(twin) - held(baseline)).abs())
            };
            let doubt = self.pairs().fold(Doubt::default(), moved);
            let may_be_empty = doubt.total() > (held(self.own) - 2.0 * tolerance).max(tolerance);
            let is_inside =
                [gap.lower, gap.upper].iter().all(|&edge| own.is_inside(own.count(edge), LOOSER * tolerance));
            let is_known = known
                .iter()
                .map(|plateau| plateau.gap)
                .any(|flat| flat.width() > length / 2.0 && flat.lower < gap.upper && gap.lower < flat.upper);
            let doubt = doubt.totalling(length / 2.0);
            (may_be_empty && is_inside && !is_known && !self.is_within_band(&gap)).then_some(Plateau {
                gap,
                holds_still: false,
                is_open: false,
                edges: doubt,
                width: doubt,
            })
        };
        (0..((high - low) / step) as usize).filter_map(|i| window(low + i as f64 * step)).collect()
    }
}

impl Survey {
    pub fn open(&self) -> impl Iterator<Item = &Plateau> {
        self.plateaus.iter().filter(|plateau| plateau.is_open)
    }

    /// For a result that needs a gap only to lie in, however tight its own `tolerance` is.
    pub fn roughly(self, tolerance: f64) -> Self {
        let factor = (USUAL_TOLERANCE / tolerance).max(1.0);
        Self { slack: factor * self.slack, allowed: factor * self.allowed, ..self }
    }

    pub fn report_edges(&self, plateau: &Plateau, advice: &mut Advice) {
        advice.doubt(Moment::Single, plateau.edges, self.allowed);
    }

    /// Whether there may be a gap that `matters` and is not listed, whatever the tolerance.
    pub fn may_miss(&self, matters: impl Fn(&Gap) -> bool) -> bool {
        let mut advice = Advice::default();
        self.report_order(&mut advice);
        self.report_missing(matters, SLACK * USUAL_TOLERANCE * self.min_gap, &mut advice);
        advice.verdict(Moment::Single).excess > 1.0
    }

    /// Reports an order that may hide a gap anywhere.
    pub fn report_order(&self, advice: &mut Advice) {
        if self.shortfall > 1.0 {
            let doubt = Doubt::of(Cause::Order, self.shortfall);
            advice.undecided(Moment::Single, doubt, 1.0, "there may be a gap as narrow as min_gap".into());
        }
    }

    /// Reports each place that `matters` where there may be a gap that is not listed.
    pub fn report_missing(&self, matters: impl Fn(&Gap) -> bool, slack: f64, advice: &mut Advice) {
        for Plateau { gap, width, .. } in self.plateaus.iter().filter(|own| !own.is_open && matters(&own.gap)) {
            let doubt = width.without(Cause::Setting);
            if gap.width() + doubt.total() > self.min_gap {
                let what = format!("there may be a gap near {:.3} eV that is not listed", gap.centre());
                advice.undecided(
                    Moment::Single,
                    doubt,
                    slack.min(self.most_slack).max(self.min_gap - gap.width()),
                    what,
                );
            }
        }
    }
}
