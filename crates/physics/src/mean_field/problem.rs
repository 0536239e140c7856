//! Describes one mean-field problem.

use super::keys::Interaction;
use crate::accuracy::Accuracy;
use crate::discretisation::Torus;
use crate::model::ModelSpec;
use qcpipe_geometry::{Structure, Tiling};
use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// The fields are to meet the tolerance.
    Fields,
    /// It is enough to know whether there is order.
    Phase,
}

/// Holds the numerics of the loop. What is `None` is chosen.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Controls {
    pub goal: Goal,
    pub depth: Option<usize>,
    pub divisions: Option<usize>,
    pub period_factor: Option<usize>,
    pub uses_symmetry: bool,
    pub accuracy: Accuracy,
}

impl Controls {
    pub(super) fn period_factor(&self, tiling: &Tiling) -> Option<usize> {
        let usual = || Torus::usual_factor((tiling.scheme.dimension, &tiling.definition.internal));
        self.period_factor.or_else(|| usual().filter(|_| self.divisions.is_none()))
    }
}

pub struct Problem<'a> {
    pub structure: &'a Structure,
    /// This is the model without a mean field.
    pub model: &'a ModelSpec,
    pub interaction: &'a Interaction,
    pub controls: Controls,
}
