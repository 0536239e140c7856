//! Follows the tracked gap and its Chern number along one key of the model.
//!
//! Where numerics are left out, each value chooses its own. C is then computed where the gap is widest and so
//! cheapest, and carried to each value up to which the gap cannot have closed.

use super::chern::Method;
use super::gaps::plateau::Plateau;
use super::gaps::tracking::{Estimate, is_near, tracked, would_be_tracked};
use super::prelude::*;

/// Beyond this uncertainty a Chern number does not tell its phase.
const SURE: f64 = 0.1;
/// A gap narrows where it falls to this share of its width on either side.
const NARROWING: f64 = 0.9;
/// Soft edges excuse an error of up to this share of `min_gap` in a width. More may be the fault of the numerics.
const MOST_SOFTNESS: f64 = 0.15;
/// A gap narrower than this share of `min_gap` may leave no plateau.
const SEEN: f64 = 0.5;

#[derive(Clone, Copy)]
pub struct State {
    pub value: f64,
    /// The plateau and the Chern number are both present if the gap is open.
    pub plateau: Option<Plateau>,
    pub chern: Option<Estimate>,
    /// This is the tracked plateau, or else the widest near its filling, if its width is `min_gap` within its error.
    pub marginal: Option<Plateau>,
    /// This is true if there may be a gap that is not listed.
    pub may_be_open: bool,
}

impl State {
    /// Returns the rounded Chern number, which only tells phases apart and is never reported.
    pub fn integer(&self) -> Option<i64> {
        self.chern.map(|chern| chern.value.round() as i64)
    }

    /// Says whether the gap is certainly closed, or certainly open with a known integer.
    pub fn is_sure(&self, min_gap: f64) -> bool {
        let Some((own, chern)) = self.plateau.zip(self.chern) else { return !self.may_be_open };
        chern.error.total() < SURE && own.gap.width() - own.width.total() > min_gap
    }

    pub fn has_unsure_integer(&self) -> bool {
        self.chern.is_some_and(|chern| chern.error.total() >= SURE)
    }

    fn width(&self) -> f64 {
        self.plateau.map_or(0.0, |plateau| plateau.gap.width())
    }
}

/// Holds what the two ends of a bisection's bracket say about a value between them.
#[derive(Clone, Copy)]
struct Bracket {
    /// A width near `min_gap` must be known this well.
    slack: f64,
    /// The gap is at least this wide, since no level moves farther than H changes from either end.
    least_width: f64,
}

pub struct Scan<'a> {
    pub system: &'a dyn Scannable,
    pub tolerance: f64,
    pub method: &'a Method,
    pub parameter: &'a str,
    pub target: f64,
}

impl<'a> Scan<'a> {
    /// Finds the gap at one value of the key, and returns it without a Chern number, along with the solved system.
    fn gap_at(
        &self,
        value: f64,
        bracket: Option<Bracket>,
        diagnostics: &mut Diagnostics,
    ) -> Result<(State, Box<dyn Scannable + 'a>)> {
        let min_gap = self.method.criterion.min_gap;
        let find = |system: &dyn Scannable, diagnostics: &mut Diagnostics, must_decide: bool| {
            let measures = Measures::of(system)?;
            let survey = self.method.criterion.survey(measures, diagnostics)?;
            let plateau = tracked(measures, &survey, self.target);
            let near = survey.plateaus.iter().copied().filter(|own| is_near(measures, &own.gap, self.target));
            let widest = plateau
                .or(near.clone().filter(|own| own.is_converged).max_by(|a, b| a.gap.width().total_cmp(&b.gap.width())));
            // No numerics can tell the width better than its soft edges do.
            let softness = widest.map_or(0.0, |own| own.width.share(Cause::Setting).min(MOST_SOFTNESS * min_gap));
            let slack = bracket.map_or(survey.slack, |bracket| bracket.slack.max(softness));
            survey.report_missing(|gap| would_be_tracked(measures, gap, self.target, plateau), slack, diagnostics);
            match plateau {
                None => survey.report_order(diagnostics),
                Some(own) if must_decide => {
                    let error = if softness < slack { own.width } else { own.width.without(Cause::Setting) };
                    diagnostics.estimate(Moment::Single, error, slack.max(own.gap.width() - min_gap))
                }
                Some(_) => {}
            }
            let most = near.map(|own| own.gap.width() + own.width.total()).fold(SEEN * min_gap, f64::max);
            if let Some(Bracket { least_width, .. }) = bracket.filter(|own| plateau.is_none() && most < own.least_width)
            {
                let error = ErrorEstimate::of(Cause::Basis, least_width).and(Cause::Mesh, least_width);
                diagnostics.undecided(Moment::Single, error, most, "a gap cannot have closed so fast".into());
            }
            let marginal = widest.filter(|own| (own.gap.width() - min_gap).abs() <= own.width.total());
            let may_be_open = survey.may_miss(|gap| is_near(measures, gap, self.target));
            Ok(State { value, plateau, chern: None, marginal, may_be_open })
        };
        let system = self.system.varied(self.parameter, value)?;
        let system =
            system.with_chosen(Moment::Single, &|system, diagnostics| find(system, diagnostics, true).map(drop))?;
        let mut own = Diagnostics::default();
        let state = find(&*system, &mut own, false)?;
        // Inside a bracket the uncertainty of the transition speaks for what is undecided.
        if bracket.is_none() {
            diagnostics.merge(&own);
        }
        Ok((state, system))
    }

    fn chern_at(
        &self,
        system: Box<dyn Scannable + 'a>,
        plateau: Plateau,
        tolerance: f64,
        diagnostics: &mut Diagnostics,
    ) -> Result<Estimate> {
        let estimate = |system: &dyn Scannable, diagnostics: &mut Diagnostics, allowed: f64| {
            let (measures, pairs) = (Measures::of(system)?, Measures::of(system)?);
            let estimate = self.method.estimate(measures, pairs, measures.sectors().all(), plateau.gap, diagnostics)?;
            let what = "a Chern number of the scan is in doubt".into();
            diagnostics.undecided(Moment::Pair, estimate.error, allowed, what);
            Ok(estimate)
        };
        let system = system
            .with_chosen(Moment::Pair, &|system, diagnostics| estimate(system, diagnostics, tolerance).map(drop))?;
        estimate(&*system, diagnostics, SURE.max(tolerance))
    }

    /// Says whether two gaps are too wide to have closed between their values, as no level moves farther than H does.
    pub fn is_linked(&self, a: &State, b: &State) -> Result<bool> {
        let both = a.plateau.zip(b.plateau).filter(|_| self.system.chooses());
        let Some((one, other)) = both else { return Ok(false) };
        let is_same = (one.gap.states - other.gap.states).abs() < 2.0 * self.method.criterion.gap_tolerance;
        let least = a.width() + b.width() - one.width.total() - other.width.total();
        Ok(is_same && 2.0 * self.system.distance(self.parameter, [a.value, b.value])? < least)
    }

    pub fn states(&self, values: &[f64], diagnostics: &mut Diagnostics) -> Result<Vec<State>> {
        let found = values.iter().map(|&value| self.gap_at(value, None, diagnostics)).collect::<Result<Vec<_>>>()?;
        let (mut states, mut systems): (Vec<State>, Vec<_>) =
            found.into_iter().map(|(state, system)| (state, Some(system))).unzip();
        let mut first = 0;
        for last in 0..states.len() {
            if last + 1 == states.len() || !self.is_linked(&states[last], &states[last + 1])? {
                let ends = [first == 0, last + 1 == states.len()];
                self.label(&mut states[first..=last], &mut systems[first..=last], ends, diagnostics)?;
                first = last + 1;
            }
        }
        Ok(states)
    }

    /// Gives linked states their Chern number. A coarse mesh can miss where a gap closes, so the number is checked
    /// beyond each narrowing, and at those of the two `ends` that are the scan's own.
    fn label(
        &self,
        run: &mut [State],
        systems: &mut [Option<Box<dyn Scannable + 'a>>],
        ends: [bool; 2],
        diagnostics: &mut Diagnostics,
    ) -> Result<()> {
        let widths: Vec<f64> = run.iter().map(State::width).collect();
        let widest = (0..run.len()).max_by(|&a, &b| widths[a].total_cmp(&widths[b])).unwrap_or(0);
        let tolerance = self.tolerance;
        let mut compute = |state: &mut State, place: usize, tolerance| -> Result<()> {
            if let Some((system, plateau)) = systems[place].take().zip(state.plateau) {
                state.chern = Some(self.chern_at(system, plateau, tolerance, diagnostics)?);
            }
            Ok(())
        };
        compute(&mut run[widest], widest, tolerance)?;
        for (place, state) in run.iter_mut().enumerate() {
            let is_peak =
                widths[place.saturating_sub(1)..widths.len().min(place + 2)].iter().all(|&own| own <= widths[place]);
            let is_beyond =
                widths[place.min(widest)..place.max(widest)].iter().any(|&own| own < NARROWING * widths[place]);
            if (is_peak && is_beyond) || (ends[0] && place == 0) || (ends[1] && place + 1 == widths.len()) {
                compute(state, place, SURE.max(tolerance))?;
            }
        }
        let carried = run[widest];
        if run.iter().all(|state| state.chern.is_none() || state.integer() == carried.integer()) {
            run.iter_mut().for_each(|state| state.chern = carried.chern);
            return Ok(());
        }
        run.iter_mut().enumerate().try_for_each(|(place, state)| compute(state, place, SURE.max(tolerance)))
    }

    pub fn between(&self, value: f64, ends: [&State; 2], slack: f64, diagnostics: &mut Diagnostics) -> Result<State> {
        let mut least_width = 0.0;
        for (end, plateau) in ends.iter().filter_map(|end| Some((end, end.plateau?))) {
            let moved = self.system.distance(self.parameter, [end.value, value])?;
            least_width = (plateau.gap.width() - plateau.width.total() - 2.0 * moved).max(least_width);
        }
        let (state, system) = self.gap_at(value, Some(Bracket { slack, least_width }), diagnostics)?;
        // The ends differ, so a link between them, or to both, is false.
        let links = [self.is_linked(&state, ends[0])?, self.is_linked(&state, ends[1])?];
        if links[0] != links[1] && !self.is_linked(ends[0], ends[1])? {
            return Ok(State { chern: ends[usize::from(links[1])].chern, ..state });
        }
        let chern = state.plateau.map(|plateau| self.chern_at(system, plateau, self.tolerance, diagnostics));
        Ok(State { chern: chern.transpose()?, ..state })
    }

    /// Returns the end of the bracket after `low` at which the gap closes, as far as the numerics can tell, and its
    /// error estimate. Further bisection would only drive the search for numerics up to its budget.
    pub fn closing(&self, states: &[State], low: usize) -> Option<(f64, ErrorEstimate)> {
        let (ends, min_gap) = ([&states[low], &states[low + 1]], self.method.criterion.min_gap);
        let closes = ends[0].chern.is_some() != ends[1].chern.is_some();
        let (_, slope) = self.slope(states, low).filter(|_| self.system.chooses() && closes)?;
        let at = |end: &State| {
            let own = end.marginal?;
            // A closed end that is far away may be where the gap opens again.
            let is_this_side = end.chern.is_some() || slope * (ends[1].value - ends[0].value) <= 1.5 * min_gap;
            let error = own.width.totalling(((own.gap.width() - min_gap).abs() + own.width.total()) / slope);
            is_this_side.then_some((end.value, error))
        };
        ends.into_iter().filter_map(at).min_by(|a, b| a.1.total().total_cmp(&b.1.total()))
    }

    /// Returns how well a width must be known in the bracket after `low`, to place its transition within `allowed`.
    pub fn slack(&self, states: &[State], low: usize, allowed: f64) -> f64 {
        let (below, above) = (&states[low], &states[low + 1]);
        let least = (below.width().max(above.width()) - self.method.criterion.min_gap) / (above.value - below.value);
        allowed * self.slope(states, low).map_or(least, |(_, slope)| slope)
    }

    /// Returns the narrower open gap beside the bracket after `low`, and how fast it widens away from there.
    pub fn slope(&self, states: &[State], low: usize) -> Option<(Plateau, f64)> {
        let side = |away: &mut dyn Iterator<Item = &State>| {
            let near = away.next()?;
            let plateau = near.plateau?;
            let clearly = self.method.criterion.min_gap / 2.0 + 2.0 * plateau.width.total();
            let mut phase = away.take_while(|state| state.integer() == near.integer());
            let far = phase.find(|state| state.width() - near.width() > clearly)?;
            Some((plateau, (far.width() - near.width()) / (far.value - near.value).abs()))
        };
        let sides = [side(&mut states[..=low].iter().rev()), side(&mut states[low + 1..].iter())];
        sides.into_iter().flatten().min_by(|a, b| a.0.gap.width().total_cmp(&b.0.gap.width()))
    }
}
