//! Where a tracked gap opens, closes or changes its Chern number along one parameter, by bisection.

use super::chern::{Chern, tracked};
use super::{Advice, Source};
use crate::error::Result;
use crate::table::Table;
use serde::Serialize;

#[derive(Debug, Clone, Serialize)]
pub struct Transitions {
    #[serde(flatten)]
    pub chern: Chern,
    pub parameter: String,
    /// The values that are scanned before bisecting.
    pub scan: Vec<f64>,
    pub tolerance: f64,
}

/// Builds the system at one value of the parameter.
pub type SourceAt<'a> = &'a dyn Fn(f64) -> Result<Box<dyn Source + 'a>>;

/// The parameter, and the Chern number there if the gap is open.
type State = (f64, Option<f64>);

fn differ(a: State, b: State) -> bool {
    a.1.zip(b.1).map_or(a.1.is_some() != b.1.is_some(), |(a, b)| (a - b).abs() > 0.5)
}

impl Transitions {
    pub fn locate(&self, source_at: SourceAt<'_>, advice: &mut Advice) -> Result<Table> {
        let mut found: Vec<(f64, State, State)> = Vec::new();
        for &target in self.chern.levels.values() {
            let mut state = |value: f64| -> Result<State> {
                let source = source_at(value)?;
                let (_, gaps) = self.chern.criterion.find(&*source, advice)?;
                let chern = tracked(&*source, &gaps, target).map(|gap| self.chern.in_gap(&*source, gap, advice));
                Ok((value, chern.transpose()?))
            };
            let scan: Vec<State> = self.scan.iter().map(|&value| state(value)).collect::<Result<_>>()?;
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
