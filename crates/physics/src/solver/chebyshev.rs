//! This solver expands a measure in Chebyshev polynomials.

use super::correlation::Correlation;
use super::moments::Moments;
use super::{CheckpointKey, Components, Workspace};
use crate::measure::{ChebyshevMeasure, ChebyshevPairs};
use crate::operator::{Bounds, Operator, Precision, Probe};
use ndarray::Array2;
use qcpipe_base::Result;

pub struct Chebyshev<'a> {
    pub bounds: Bounds,
    pub order: usize,
    pub precision: Precision,
    pub workspace: &'a Workspace,
    pub resume_at: Option<CheckpointKey<'a>>,
}

impl Chebyshev<'_> {
    /// Returns the recurrence for μ_n, which can also give them by point or by class.
    pub fn moments<'a>(&'a self, operator: &'a Operator<'a>) -> Moments<'a> {
        let Self { bounds, order, precision, .. } = *self;
        Moments { operator, bounds, order, precision, resume_at: self.resume_at.clone() }
    }

    /// Returns the recurrence for μ_pq.
    pub fn correlation<'a>(&'a self, operator: &'a Operator<'a>, components: Components) -> Correlation<'a> {
        let Self { bounds, order, precision, workspace, .. } = *self;
        Correlation { operator, bounds, order, precision, components, workspace }
    }

    /// Returns the spectral weight of the probes, each with the weight of its point.
    pub fn measure(&self, operator: &Operator<'_>, probes: &[Probe<'_>]) -> Result<ChebyshevMeasure> {
        Ok(ChebyshevMeasure::new(self.bounds, self.moments(operator).sum(probes)?))
    }

    /// Returns the measure between two currents. Each probe's map takes its combinations to its share of the sum.
    pub fn pair_measure(
        &self,
        operator: &Operator<'_>,
        components: Components,
        probes: &[Probe<'_>],
        maps: &[Array2<f64>],
    ) -> Result<ChebyshevPairs> {
        Ok(ChebyshevPairs::new(self.bounds, self.correlation(operator, components).sum(probes, maps)?))
    }
}
