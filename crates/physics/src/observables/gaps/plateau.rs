//! Decides which plateaus of the integrated DOS are gaps. A gap must have converged in basis, mesh and tolerance.

use super::count::StateCount;
use crate::discretisation::Missed;

use crate::accuracy::{Cause, Comparison, ErrorEstimate};
use crate::measure::Gap;
use crate::measure::integrated_dos::LOOSER;

/// Jackson's kernel takes at most this many of its widths from each edge of a gap, down to the `gap_tolerance` below.
const MOST_WIDTHS_EATEN: f64 = 3.0;
const STRICT_GAP_TOLERANCE: f64 = 1e-4;
/// This scales an edge's shift at a quarter less order, which is a third of its error if that falls like 1/order.
pub(super) const SHORTENED_SAFETY: f64 = 4.0;
const OVERSHOOT_SAFETY: f64 = 1.3;
/// The density that a small basis leaks into a gap grows from the middle outwards, by about this factor.
const LEAK_GROWTH: f64 = 2.0;
/// A plateau down to this share of `min_gap` may be what a leak has left of a gap.
const NARROWEST: f64 = 1.0 / 3.0;
/// A plateau that has not converged is ignored if it is narrower than this share of `min_gap`.
const WIDEST_STEP: f64 = 0.7;
/// A plateau has converged if its edges together move by less than this share of its width.
const MOST_MOVEMENT: f64 = 0.5;
/// The edges of the gap within a plateau move more easily, so they are allowed this share of its width.
const LEEWAY: f64 = 0.9;
/// A gap that a small basis has filled is looked for in windows this many times `min_gap` wide.
const WINDOW: f64 = 1.5;
/// The leak alone is measured well enough for narrower windows, of this many times `min_gap`.
const LEAK_WINDOW: f64 = 1.1;
const MOST_WINDOWS: f64 = 2e4;
/// A gap of moiré layers may be a cone between the points, if it is this much narrower than its nearest levels span.
const CONICAL: f64 = 2.5;
const NEAREST_LEVELS: f64 = 24.0;
/// With this many levels within the tolerance, a cone shows by how its plateau widens.
const ENOUGH_LEVELS: f64 = 30.0;
/// Two meshes agree this well on a few cones in a hundred.
const BY_CHANCE: f64 = 0.08;

/// Describes a gap, or an interval that may be one.
#[derive(Debug, Clone, Copy)]
pub struct Plateau {
    pub gap: Gap,
    pub is_converged: bool,
    pub is_open: bool,
    /// `edges` is the error estimate of either edge, and `width` is that of the distance between them.
    pub edges: ErrorEstimate,
    pub width: ErrorEstimate,
}

/// Holds the integrated DOS of a result and of its comparison runs, in which gaps are looked for.
pub struct GapSearch<'a> {
    pub min_gap: f64,
    pub gap_tolerance: f64,
    pub own: &'a StateCount,
    pub comparisons: Vec<(Comparison, StateCount)>,
    pub shortened: Option<StateCount>,
    /// This is the width of Jackson's kernel.
    pub resolution: f64,
    /// On moiré layers, whose weight at one momentum lies on a few levels, each holds this many states per site.
    pub level: Option<f64>,
    pub missed: Missed,
    /// Single precision may move an edge this far.
    pub rounding: f64,
}

/// Returns the factor from a run's difference to an error. A coarser run overstates it, unless its mesh is about equal.
fn safety(comparison: &Comparison) -> f64 {
    match comparison.reach_ratio {
        Some(ratio @ ..1.0) if comparison.cause == Cause::Mesh => (ratio / (1.0 - ratio)).clamp(1.0, 2.0),
        Some(..1.0) => 1.0,
        Some(_) | None => comparison.safety().min(2.0),
    }
}

fn leaks(comparison: &Comparison) -> bool {
    comparison.cause == Cause::Basis && comparison.is_coarser()
}

impl GapSearch<'_> {
    pub fn plateaus(&self) -> Vec<Plateau> {
        let flats = self.own.total.gaps(self.gap_tolerance, NARROWEST * self.min_gap);
        let mut plateaus: Vec<Plateau> = flats.iter().filter_map(|&flat| self.plateau(flat)).collect();
        plateaus.extend([self.filled(&plateaus), self.leaked_into(&plateaus)].concat());
        plateaus
    }

    /// Returns each comparison with two integrated DOS: that of its baseline, and then that of its own run.
    fn pairs(&self) -> impl Iterator<Item = (&Comparison, [&StateCount; 2])> {
        self.comparisons.iter().map(|(comparison, run)| {
            (comparison, [comparison.baseline.map_or(self.own, |i| &self.comparisons[i].1), run])
        })
    }

    /// Returns the share of its width by which a gap may differ in this run. Between zone and torus there is no limit.
    fn leeway(&self, comparison: &Comparison, count: &StateCount, gap: &Gap) -> f64 {
        match self.level {
            _ if comparison.cause != Cause::Mesh => f64::INFINITY,
            Some(level)
                if count.total.plateau_around(gap.centre(), NEAREST_LEVELS * level).width() > CONICAL * gap.width() =>
            {
                (self.gap_tolerance / level / ENOUGH_LEVELS).clamp(BY_CHANCE, LEEWAY)
            }
            Some(_) => LEEWAY,
            None => comparison.reach_ratio.map_or(f64::INFINITY, |_| LEEWAY),
        }
    }

    /// Returns the gap within a plateau, and its overshoot. The weight that channels leave in a gap makes it look as
    /// soft as a cone, so their comparison run on cells, which has the same mesh, says how much of the plateau is gap.
    fn gap_within(&self, count: &StateCount, flat: Gap) -> (Gap, f64) {
        let tolerance = self.gap_tolerance;
        let mut baselines =
            self.comparisons.iter().filter_map(|(comparison, _)| Some(&self.comparisons[comparison.baseline?]));
        let Some((_, cells)) = baselines.find(|(comparison, _)| comparison.is_other_basis()) else {
            return count.gap_within(flat, tolerance);
        };
        let plateau = cells.total.centred_plateau(flat.centre(), tolerance);
        let (inner, overshoot) = cells.gap_within(plateau, tolerance);
        let cut = flat.half_width() * (1.0 - inner.width() / plateau.width().max(f64::MIN_POSITIVE));
        (Gap { lower: flat.lower + cut, upper: flat.upper - cut, ..flat }, overshoot)
    }

    /// Returns the plateau without the states that shallow cells leak into a gap, and the share of the tolerance that
    /// they take. The leak, which narrows and softens a plateau, is judged by the extra density of a shallower run.
    fn without_leak(&self, flat: Gap, [baseline, run]: [&StateCount; 2]) -> (Gap, f64) {
        let (centre, reach, own) = (flat.centre(), flat.half_width() / 2.0, &self.own.total);
        let density = |count: &StateCount| {
            (count.total.count(centre + reach) - count.total.count(centre - reach)) / (2.0 * reach)
        };
        let leak = LEAK_GROWTH * density(self.own).min(LEAK_GROWTH * (density(run) - density(baseline))).max(0.0);
        let is_within = |energy: &&f64| {
            (own.count(**energy) - flat.states).abs() <= self.gap_tolerance + leak * (**energy - centre).abs()
        };
        let (below, above) = own.energies.split_at(own.energies.partition_point(|&energy| energy < centre));
        let lower = below.iter().rev().take_while(is_within).fold(flat.lower, |edge, &energy| edge.min(energy));
        let upper = above.iter().take_while(is_within).fold(flat.upper, |edge, &energy| edge.max(energy));
        (Gap { lower, upper, ..flat }, (leak * flat.half_width() / self.gap_tolerance).min(1.0))
    }

    /// Judges a flat interval and estimates its errors. Returns `None` for the small steps that any mesh leaves.
    fn plateau(&self, flat: Gap) -> Option<Plateau> {
        let (tolerance, centre) = (self.gap_tolerance, flat.centre());

        let (gap, overshoot) = self.gap_within(self.own, flat);
        let overshoot = OVERSHOOT_SAFETY * overshoot;
        let gap_of = |count: &StateCount| self.gap_within(count, count.total.plateau_around(centre, tolerance)).0;
        let shifts = |a: Gap, b: Gap| [(a.lower - b.lower).abs(), (a.upper - b.upper).abs()];
        let (mut edges, mut width) =
            (ErrorEstimate::of(Cause::Setting, overshoot), ErrorEstimate::of(Cause::Setting, 2.0 * overshoot));
        let mut add = |cause, [lower, upper]: [f64; 2]| {
            (edges, width) = (edges.and(cause, lower.max(upper)), width.and(cause, lower + upper));
        };
        add(Cause::Precision, [self.rounding; 2]);
        // What the cells miss moves an edge in the second order, or by its own size if the gap is no wider.
        let Missed { variance, mean } = self.missed;
        add(Cause::Basis, [mean + (variance / flat.half_width()).min(2.0 * variance.sqrt()); 2]);
        let (mut is_converged, mut widest) = (true, flat.width());
        for (comparison, both) in self.pairs() {
            // A little weight inside the gap must not count as a move, so that is judged at the looser tolerance.
            let [baseline, run] = both.map(|count| count.total.plateau_around(centre, LOOSER * tolerance));
            // A smaller basis leaks more of it, which says nothing about the edges either.
            let shifted =
                if leaks(comparison) { shifts(baseline, run) } else { shifts(gap_of(both[0]), gap_of(both[1])) };
            add(comparison.cause, shifted.map(|shift| safety(comparison) * shift));
            if leaks(comparison) {
                let (unleaked, share) = self.without_leak(flat, both);
                let [flats, inner] = [unleaked, gap].map(|other| shifts(flat, other));
                add(Cause::Basis, [0, 1].map(|edge| flats[edge] + share * inner[edge]));
                widest = unleaked.width();
            }
            let moved = safety(comparison) * shifts(baseline, run).into_iter().sum::<f64>();
            // Random vectors and channels shift the count in a gap, but unlike a mesh they make no false plateaus.
            let miscount = comparison.weight.unwrap_or(1.0) * (baseline.states - run.states).abs();
            let is_other_count = !comparison.is_other_basis() && miscount > LOOSER * tolerance;
            let share = safety(comparison) * (shifted[0] + shifted[1]) / gap.width();
            let is_chance = gap.width() > 0.0 && share > self.leeway(comparison, both[0], &gap);
            if is_other_count || is_chance || moved > MOST_MOVEMENT * baseline.width() {
                is_converged = false;
                add(comparison.cause, [gap.half_width(); 2]);
            }
        }
        if let Some(shortened) = self.shortened.as_ref().filter(|_| is_converged) {
            let eaten = shifts(gap_of(self.own), gap_of(shortened));
            // Its tail holds one over the cube of the distance, so it eats more of a stricter plateau.
            let most = MOST_WIDTHS_EATEN * self.resolution * (STRICT_GAP_TOLERANCE / tolerance).cbrt().max(1.0);
            add(Cause::Order, eaten.map(|shift| (SHORTENED_SAFETY * shift).min(most)));
        }
        let is_open = is_converged && gap.width() >= self.min_gap;
        let is_kept = is_converged || widest >= WIDEST_STEP * self.min_gap;
        is_kept.then_some(Plateau { gap, is_converged, is_open, edges, width })
    }

    /// Returns the energy windows that may be empty, since their number of states is within its error estimate.
    fn filled(&self, known: &[Plateau]) -> Vec<Plateau> {
        let moved = |comparison: &Comparison, more: f64| safety(comparison) * more.abs();
        self.windows(WINDOW, known, WINDOW / 2.0, &moved)
    }

    /// Returns the energy windows that hold no more states than shallow cells may have leaked into them.
    fn leaked_into(&self, known: &[Plateau]) -> Vec<Plateau> {
        let leaked = |comparison: &Comparison, more: f64| if leaks(comparison) { LEAK_GROWTH * more } else { 0.0 };
        self.windows(LEAK_WINDOW, known, WIDEST_STEP, &leaked)
    }

    /// Returns the windows of this `length` that may be empty and meet no `known` plateau as wide as `least`, both in
    /// units of `min_gap`. `misfit` turns a comparison run's extra states in a window into an error estimate.
    fn windows(
        &self,
        length: f64,
        known: &[Plateau],
        least: f64,
        misfit: &dyn Fn(&Comparison, f64) -> f64,
    ) -> Vec<Plateau> {
        let (tolerance, length) = (self.gap_tolerance, length * self.min_gap);
        let own = &self.own.total;
        let (low, high) = (own.energies[0], own.energies[own.energies.len() - 1]);
        let step = (length / 6.0).max((high - low) / MOST_WINDOWS);
        let window = |lower: f64| {
            let gap = Gap { lower, upper: lower + length, states: own.count(lower + length / 2.0) };
            let held = |count: &StateCount| count.total.count(gap.upper) - count.total.count(gap.lower);
            let moved = |error: ErrorEstimate, (comparison, [baseline, run]): (&Comparison, [&StateCount; 2])| {
                error.and(comparison.cause, misfit(comparison, held(run) - held(baseline)))
            };
            let error = self.pairs().fold(ErrorEstimate::default(), moved);
            if error.total() <= (held(self.own) - 2.0 * tolerance).max(tolerance) {
                return None;
            }
            let is_inside =
                [gap.lower, gap.upper].iter().all(|&edge| own.is_inside(own.count(edge), LOOSER * tolerance));
            let overlaps = |flat: Gap| flat.lower < gap.upper && gap.lower < flat.upper;
            let is_known = known.iter().any(|other| other.gap.width() > least * self.min_gap && overlaps(other.gap));
            let error = error.totalling(length / 2.0);
            let plateau = Plateau { gap, is_converged: false, is_open: false, edges: error, width: error };
            (is_inside && !is_known).then_some(plateau)
        };
        (0..((high - low) / step) as usize).filter_map(|i| window(low + i as f64 * step)).collect()
    }
}
