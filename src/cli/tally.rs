//! Sums up the steps of a run by stage, so that a long sweep has no more lines than one point.

use crate::graph::Step;
use crate::graph::step::Forecast;
use crate::stages::observable;

const MOST_LABELS: usize = 3;

/// A tally stands for all the steps of one stage.
pub struct Tally {
    pub stage: String,
    count: usize,
    labels: Vec<String>,
    /// Says why the first step ran that an earlier run had made too.
    reason: Option<String>,
    /// This is the time that the steps took, or else what they are expected to cost.
    pub cost: Forecast,
}

#[derive(Default)]
pub struct Tallies(pub Vec<Tally>);

impl Tallies {
    /// Adds a step to the tally of its stage. Each result has one of its own.
    pub fn add(&mut self, step: &Step) {
        let cost = step.estimate.unwrap_or(Forecast { seconds: step.seconds, memory_bytes: 0.0, disk_bytes: 0.0 });
        let (reason, stage) = (|| step.reason.of_rerun(), step.stage.clone());
        let Some(own) = self.0.iter_mut().find(|own| own.stage == stage && stage != observable::NAME) else {
            return self.0.push(Tally { stage, count: 1, labels: vec![step.label.clone()], reason: reason(), cost });
        };
        (own.count, own.cost, own.reason) = (own.count + 1, own.cost.then(cost), own.reason.take().or_else(reason));
        if own.labels.len() <= MOST_LABELS && !own.labels.contains(&step.label) {
            own.labels.push(if own.labels.len() < MOST_LABELS { step.label.clone() } else { "…".into() });
        }
    }
}

impl Tally {
    /// Names the tilings or the observables, and the number of steps if they are more.
    pub fn label(&self) -> String {
        let labels = self.labels.join(", ");
        if self.count > self.labels.len().min(MOST_LABELS) {
            format!("{labels} ({} times)", self.count)
        } else {
            labels
        }
    }

    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }
}
