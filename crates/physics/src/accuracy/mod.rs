//! Splits an uncertainty by its causes, and compares it with the tolerance.

pub mod altered;
mod diagnostics;
pub mod nested;

pub use altered::{Alteration, Weights};
pub use diagnostics::Diagnostics;

use qcpipe_expr::keys::{LARGEST, between, key};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub const UNCERTAINTY: &str = "uncertainty";
pub const USUAL_TOLERANCE: f64 = 0.01;

/// A Chebyshev moment has a single order, as μ_n, or a pair of them, as μ_pq.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    Single,
    Pair,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Accuracy {
    /// The uncertainty that is aimed at and warned above, as a fraction of the result's scale.
    #[schemars(transform = between(1e-12, 1000).or(USUAL_TOLERANCE).titled("Tolerance"))]
    pub tolerance: f64,
    /// The most that a set of moments with chosen numerics may cost, in seconds of a nominal core.
    #[schemars(transform = between(0, LARGEST).or(120))]
    pub budget: f64,
    /// With false there is no uncertainty, and no check that a gap has converged.
    #[schemars(transform = key().or(true))]
    pub check: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Basis,
    Mesh,
    Order,
    /// The error is the round-off of a recurrence in single precision.
    Precision,
    /// The error is the round-off that remains in double precision.
    Floor,
    /// The error comes from a key of the observable itself, such as the bracket of a bisection.
    Setting,
}

const CAUSES: [Cause; 6] = [Cause::Basis, Cause::Mesh, Cause::Order, Cause::Precision, Cause::Floor, Cause::Setting];

/// A comparison says how a comparison run differs from its baseline, the moments that it is compared with.
#[derive(Debug, Clone, Copy)]
pub struct Comparison {
    pub cause: Cause,
    /// The run's μ_n are exact up to this multiple of the baseline's last exact n. A run of another kind has no ratio.
    pub reach_ratio: Option<f64>,
    /// The baseline has this share of a coarser run's error at every n, if not even its lowest μ_n are exact.
    pub residual: f64,
    /// On an approximant, the error is this multiple of the run's difference.
    pub weight: Option<f64>,
    /// The run computes nothing, and is the group with this number of its baseline's samples.
    pub group: Option<usize>,
    /// The baseline is the earlier comparison run with this number, or else the main run.
    pub baseline: Option<usize>,
}

impl Comparison {
    /// Describes a run of another kind than the main run, which is its baseline.
    pub fn of(cause: Cause) -> Self {
        Self { cause, reach_ratio: None, residual: 0.0, weight: None, group: None, baseline: None }
    }

    pub fn is_coarser(&self) -> bool {
        self.reach_ratio.is_some_and(|reach_ratio| reach_ratio < 1.0)
    }

    pub fn is_other_basis(&self) -> bool {
        self.cause == Cause::Basis && self.reach_ratio.is_none() && self.weight.is_none()
    }

    /// Returns the factor from a difference to an uncertainty. The difference lacks the error that a finer run keeps.
    pub fn safety(&self) -> f64 {
        match self.reach_ratio {
            Some(1.0..) if self.cause == Cause::Basis => 3.0,
            Some(1.0..) => 2.0,
            Some(_) | None => self.weight.unwrap_or(1.5),
        }
    }
}

/// An error estimate holds an uncertainty for each cause. The causes are independent, so they add in quadrature.
#[derive(Debug, Clone, Copy, Default)]
pub struct ErrorEstimate([f64; CAUSES.len()]);

impl ErrorEstimate {
    pub fn of(cause: Cause, size: f64) -> Self {
        Self::default().and(cause, size)
    }

    /// Raises the error from this cause to at least `size`.
    pub fn and(mut self, cause: Cause, size: f64) -> Self {
        self.0[cause as usize] = self.0[cause as usize].max(size);
        self
    }

    pub fn share(self, cause: Cause) -> f64 {
        self.0[cause as usize]
    }

    pub fn without(mut self, cause: Cause) -> Self {
        self.0[cause as usize] = 0.0;
        self
    }

    pub fn max(self, other: Self) -> Self {
        CAUSES.into_iter().fold(self, |error, cause| error.and(cause, other.0[cause as usize]))
    }

    pub fn times(self, factor: f64) -> Self {
        Self(self.0.map(|size| size * factor))
    }

    /// Rescales the shares to another total. If no cause is known, all goes to the mesh, which is the likeliest.
    pub fn totalling(self, total: f64) -> Self {
        if self.total() > 0.0 { self.times(total / self.total()) } else { Self::of(Cause::Mesh, total) }
    }

    pub fn total(self) -> f64 {
        let squares: f64 = self.0.iter().map(|size| size * size).sum();
        // The careful sum is slow, and needed only where squares overflow or vanish.
        if squares.is_normal() { squares.sqrt() } else { self.0.into_iter().fold(0.0, f64::hypot) }
    }
}

/// An assessment says how well one set of moments serves a result.
#[derive(Debug, Clone, Default)]
pub struct Assessment {
    /// The excess is the largest ratio of an uncertainty to what the tolerance allows.
    pub excess: f64,
    /// The tolerance allows this uncertainty where the excess is largest.
    pub allowed: f64,
    /// This holds the largest excess of each cause.
    pub shares: ErrorEstimate,
    /// This says what is uncertain where the excess is largest, if it is not the value of a row.
    pub undecided: Option<String>,
    /// This tells the user what to do about `Cause::Setting`.
    pub setting: &'static str,
    /// The result's kernels need this order.
    pub needed_order: f64,
}

impl Assessment {
    /// Rescales the assessment to a tolerance that allows the larger uncertainty `allowed`.
    pub fn allowing(self, allowed: f64) -> Self {
        let factor = if allowed > self.allowed { self.allowed.max(1e-200) / allowed } else { 1.0 };
        Self { excess: factor * self.excess, shares: self.shares.times(factor), allowed, ..self }
    }

    /// Lists each cause with its excess, the worst first.
    pub fn causes(&self) -> [(Cause, f64); CAUSES.len()] {
        let mut causes = CAUSES.map(|cause| (cause, self.shares.0[cause as usize]));
        causes.sort_by(|a, b| b.1.total_cmp(&a.1));
        causes
    }
}
