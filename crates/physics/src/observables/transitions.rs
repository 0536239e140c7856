//! Finds where a gap opens, closes or changes its Chern number, by a scan and then by bisection.

use super::onsets::{self, Onsets};
use super::prelude::*;
use super::scan::{Scan, State};
use crate::mean_field::Goal;
use qcpipe_base::digest::fields;
use qcpipe_expr::Form;
use qcpipe_expr::decimal::typed;
use qcpipe_expr::keys::{LARGEST, between, fillings, key};

/// Where a tracked gap opens, closes or changes its Chern number along one key of the model. With [interaction], where the order sets in.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Transitions {
    /// Fractions of all states, such as "5/6". For each, the open gap nearest in filling is tracked.
    #[schemars(transform = fillings())]
    fillings: Vec<f64>,
    #[serde(flatten)]
    method: super::chern::Method,
    /// The key of the model that is varied. With [interaction] it may be one of that, and is "interaction.kt" if left out.
    #[schemars(transform = key().written(Form::ModelKey).or("model.zeeman"))]
    parameter: String,
    /// Where the scan starts.
    #[schemars(transform = key().or(0))]
    from: f64,
    /// Where the scan ends.
    #[schemars(transform = key().or(1))]
    to: f64,
    /// The steps of the scan. A phase narrower than one of them can be missed.
    #[schemars(transform = between(1, 10_000).or(40))]
    steps: usize,
    /// The width of the bracket at which a bisection stops.
    #[schemars(transform = between(1e-9, LARGEST).or(0.001))]
    tolerance: f64,
    /// This is true if it follows the order of a mean field, and no gap.
    #[serde(skip_deserializing, skip_serializing_if = "std::ops::Not::not")]
    #[schemars(skip)]
    is_of_order: bool,
}

struct Row {
    target: f64,
    value: f64,
    /// These are the Chern numbers below and above the transition.
    sides: [Option<f64>; 2],
    uncertainty: f64,
}

/// The error of a gap's width may use this share of a transition's tolerance.
const WIDTH_SHARE: f64 = 0.48;

impl Transitions {
    pub(super) fn follow_order(&mut self, is_given: &dyn Fn(&str) -> bool) -> Result<()> {
        let own = ["kind", "parameter", "from", "to", "steps", "tolerance", "is_of_order"];
        let keys = fields("", self).into_keys().map(|key| key.trim_start_matches('.').to_owned());
        if let Some(key) = keys.into_iter().find(|key| !own.contains(&key.as_str()) && is_given(key)) {
            return Err(Error::at(
                key,
                "it concerns a gap, and with [interaction] a transition is where the order sets in",
            )
            .hint("leave it out; for Chern numbers in a mean field, sweep kind = \"chern\""));
        }
        if !is_given("parameter") {
            self.parameter = onsets::TEMPERATURE.into();
        }
        self.is_of_order = true;
        Ok(())
    }

    fn values(&self) -> Vec<f64> {
        let Self { from, to, steps, .. } = *self;
        (0..=steps).map(|i| typed(from + (to - from) * i as f64 / steps as f64, from.abs().max(to.abs()))).collect()
    }

    /// Scans and bisects, and returns every state that was looked at, in order. Neighbours that differ are as close as
    /// `tolerance`, or as the numerics can tell.
    fn bisect(&self, scan: &Scan<'_>, allowed: f64, diagnostics: &mut Diagnostics) -> Result<Vec<State>> {
        let (mut states, mut low) = (scan.states(&self.values(), diagnostics)?, 0);
        // At these values the search for numerics has gone as far as the tolerance or the budget takes it.
        let mut bisected = Vec::new();
        while low + 1 < states.len() {
            let (below, above) = (&states[low], &states[low + 1]);
            let middle = (below.value + above.value) / 2.0;
            let is_narrow =
                above.value - below.value <= self.tolerance || middle == below.value || middle == above.value;
            let is_placed = || {
                scan.closing(&states, low)
                    .is_some_and(|(value, error)| error.total() <= allowed || bisected.contains(&value))
            };
            // Then neither the gap nor the Chern number can tell any more.
            let is_blind = [below, above].iter().any(|end| end.has_unsure_integer()) && scan.is_linked(below, above)?;
            if is_narrow || below.integer() == above.integer() || is_blind || is_placed() {
                low += 1;
                continue;
            }
            // Both halves are kept: a closed stretch may lie between two plateaus.
            let slack = scan.slack(&states, low, WIDTH_SHARE * allowed);
            let state = scan.between(middle, [below, above], slack, diagnostics)?;
            states.insert(low + 1, state);
            bisected.push(middle);
        }
        Ok(states)
    }

    /// Estimates the error of the transition after `low`, and says whether μ_n or μ_pq are to blame.
    fn error_of(&self, scan: &Scan<'_>, states: &[State], low: usize) -> Result<(Moment, ErrorEstimate)> {
        let (below, above) = (&states[low], &states[low + 1]);
        let bracket = (above.value - below.value) / 2.0;
        let min_gap = self.method.criterion.min_gap;
        // The gap closes where its width crosses `min_gap`.
        if let Some((plateau, slope)) = scan.slope(states, low) {
            let margin = plateau.gap.width() - min_gap;
            if below.chern.is_none() || above.chern.is_none() || margin < min_gap / 2.0 {
                let unexplained = (margin / slope - 4.0 * bracket).max(0.0);
                let reach = (plateau.width.total() / slope + unexplained).min(self.to - self.from);
                return Ok((Moment::Single, plateau.width.totalling(reach).and(Cause::Setting, bracket)));
            }
        }
        // Otherwise it lies anywhere between the nearest states whose integers are certain.
        let is_sure = |state: &&State| state.is_sure(min_gap);
        let first = states[..=low].iter().rfind(is_sure).map_or(self.from, |state| state.value);
        let last = states[low + 1..].iter().find(is_sure).map_or(self.to, |state| state.value);
        let reach = (below.value + bracket - first).max(last - below.value - bracket);
        Ok(match below.chern.zip(above.chern) {
            Some((a, b)) if reach > 2.0 * bracket => (Moment::Pair, a.error.max(b.error).totalling(reach)),
            Some(_) => (Moment::Pair, ErrorEstimate::of(Cause::Setting, reach)),
            None => {
                // A gap narrows no faster than H changes, so one that is still wide here closes farther off.
                let open = below.plateau.or(above.plateau);
                let rate = scan.system.distance(&self.parameter, [below.value, above.value])? / bracket;
                let margin = open.map_or(0.0, |plateau| plateau.gap.width() - min_gap);
                let reach = reach.max((margin / rate).min(self.to - self.from));
                (Moment::Single, open.map(|plateau| plateau.width).unwrap_or_default().totalling(reach))
            }
        })
    }
}

impl Kind for Transitions {
    fn layout(&self) -> Layout {
        if self.is_of_order {
            return onsets::layout(&self.parameter);
        }
        let side = |name| Heading::new(Role::Detail, name, "Chern number");
        let value = Heading::new(Role::Value, "value", "Transition");
        let columns = [Heading::target(), value, side("chern_below"), side("chern_above")];
        Layout::new(View::Transitions, columns).matched(Matching::Nearest)
    }

    fn needs(&self) -> Needs {
        if self.is_of_order { Needs { mean_field: Some(Goal::Phase), ..Needs::default() } } else { self.method.needs() }
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        if self.is_of_order { Ok(()) } else { structure.check_chern_number() }
    }

    fn check(&self) -> Result<()> {
        if self.from >= self.to {
            return Err(Error::at("to", format!("it must lie above `from`, which is {}", self.from)));
        }
        Ok(())
    }

    fn scan(&self) -> Option<(&str, Vec<f64>)> {
        Some((&self.parameter, self.values()))
    }
}

impl OfScan for Transitions {
    fn evaluate(&self, system: &dyn Scannable, diagnostics: &mut Diagnostics) -> Result<Table> {
        if self.is_of_order {
            return Onsets { parameter: &self.parameter, values: self.values(), bracket: self.tolerance }
                .evaluate(system, diagnostics);
        }
        let tolerance = system.accuracy().tolerance;
        let allowed = tolerance * (self.to - self.from) / 2.0;
        let mut found: Vec<Row> = Vec::new();
        for &target in &self.fillings {
            let scan = Scan { system, tolerance, method: &self.method, parameter: &self.parameter, target };
            let states = self.bisect(&scan, allowed, diagnostics)?;
            for low in (0..states.len() - 1).filter(|&low| states[low].integer() != states[low + 1].integer()) {
                let (below, above) = (states[low], states[low + 1]);
                let closing = scan.closing(&states, low).filter(|_| above.value - below.value > self.tolerance);
                let (value, (moment, error)) = match closing {
                    Some((value, error)) => (value, (Moment::Single, error)),
                    None => ((below.value + above.value) / 2.0, self.error_of(&scan, &states, low)?),
                };
                diagnostics.estimate(moment, error, allowed);
                let sides = [below, above].map(|state| state.chern.map(|chern| chern.value));
                found.push(Row { target, value, sides, uncertainty: error.total() });
            }
        }
        diagnostics.setting("lower its own `tolerance`, which ends the bisection, or its gap_tolerance");
        Ok(Table::default()
            .float("target", found.iter().map(|row| row.target))
            .float("value", found.iter().map(|row| row.value))
            .nullable("chern_below", found.iter().map(|row| row.sides[0]))
            .nullable("chern_above", found.iter().map(|row| row.sides[1]))
            .nullable(UNCERTAINTY, found.iter().map(|row| Some(row.uncertainty)))
            .with_meta("parameter", &self.parameter))
    }
}
