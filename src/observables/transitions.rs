//! Transitions, found by a scan and then by bisection.

use super::chern::{Method, tracked};
use super::prelude::*;
use crate::expr::decimal::typed;
use crate::keys::{Form, LARGEST, between, fillings, key};

/// Where a tracked gap opens, closes or changes its Chern number along one key of the model.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Transitions {
    /// Fractions of all states, such as "5/6". For each, the open gap nearest in filling is tracked.
    #[schemars(transform = fillings())]
    fillings: Vec<f64>,
    #[serde(flatten)]
    method: Method,
    /// The key of the model that is varied.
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
}

/// The parameter, and the Chern number there if the gap is open.
type State = (f64, Option<f64>);

fn differ(a: State, b: State) -> bool {
    a.1.zip(b.1).map_or(a.1.is_some() != b.1.is_some(), |(a, b)| (a - b).abs() > 0.5)
}

impl Transitions {
    fn values(&self) -> Vec<f64> {
        let Self { from, to, steps, .. } = *self;
        (0..=steps).map(|i| typed(from + (to - from) * i as f64 / steps as f64, from.abs().max(to.abs()))).collect()
    }
}

impl Kind for Transitions {
    fn layout(&self) -> Layout {
        let side = |name| Heading::new(Role::Detail, name, "Chern number");
        let value = Heading::new(Role::Value, "value", "Transition");
        let columns = [Heading::target(), value, side("chern_below"), side("chern_above")];
        Layout::new(View::Transitions, columns).matched(Matching::Nearest)
    }

    fn needs(&self) -> Needs {
        Method::needs()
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

    fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let mut found: Vec<(f64, State, State)> = Vec::new();
        for &target in &self.fillings {
            let mut state = |value: f64| -> Result<State> {
                let source = source.varied(&self.parameter, value)?;
                let (_, gaps) = self.method.criterion.find(&*source, advice)?;
                let chern = tracked(&*source, &gaps, target).map(|gap| self.method.in_gap(&*source, gap, advice));
                Ok((value, chern.transpose()?))
            };
            let scan: Vec<State> = self.values().into_iter().map(&mut state).collect::<Result<_>>()?;
            let mut brackets: Vec<(State, State)> = scan.windows(2).rev().map(|pair| (pair[0], pair[1])).collect();
            while let Some((low, high)) = brackets.pop() {
                let middle = (low.0 + high.0) / 2.0;
                if !differ(low, high) {
                    continue;
                }
                if high.0 - low.0 <= self.tolerance || middle == low.0 || middle == high.0 {
                    found.push((target, low, high));
                } else {
                    // Both halves are kept: a closed stretch may lie between two plateaus.
                    let middle = state(middle)?;
                    brackets.extend([(middle, high), (low, middle)]);
                }
            }
        }
        Ok(Table::default()
            .float("target", found.iter().map(|row| row.0))
            .float("value", found.iter().map(|(_, low, high)| (low.0 + high.0) / 2.0))
            .nullable("chern_below", found.iter().map(|(_, low, _)| low.1))
            .nullable("chern_above", found.iter().map(|(_, _, high)| high.1))
            .with_meta("parameter", &self.parameter))
    }
}
