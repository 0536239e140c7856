//! Provides all that a recurrence knows of H(k), whether that belongs to a tiling, to moiré layers, to a sample of an
//! approximant or to a finite graph.

pub mod action;
pub mod batch;
mod bounds;
pub mod dense;
pub mod finite;
pub mod instructions;
pub mod moire;
pub mod precision;
pub mod sample;
pub mod tiling;
pub mod vector;

use crate::discretisation::Built;
use crate::discretisation::Missed;
use crate::discretisation::Starts;
use crate::discretisation::basis::approximant::VECTORS_PER_SAMPLE;
use crate::model::Block;
pub use action::{Action, Spread, Spreader, Tables};
pub use batch::{Batch, Lane, Probe};
pub use bounds::{Bounds, VIOLATED};
use faer::c64;
pub(crate) use instructions::Instructions;
pub use precision::{Precision, Real};
use qcpipe_base::{Error, Result, Unit};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use tiling::stencil;
pub use vector::{Dots, Shape, Vector};

/// Shards hold multiples of this many k-points, which fill the lanes of most processors.
pub const LANES: usize = 8;
/// This replaces each zero of a single-precision start vector. Ahead of a spreading wave the amplitudes would otherwise
/// pass through the denormal numbers, which some processors take a hundred times as long over.
const FLOOR: f64 = 1e-12;

/// Holds all that defines H(k), except for the basis.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Problem {
    Tiling(Box<tiling::Problem>),
    Moire(moire::Problem),
    Sample(Box<sample::Problem>),
    Finite(finite::Problem),
}

impl Problem {
    pub fn dimension(&self) -> usize {
        match self {
            Self::Tiling(problem) => problem.dimension(),
            Self::Moire(_) => 2,
            Self::Sample(problem) => problem.matrices.dimension(),
            Self::Finite(problem) => problem.dimension,
        }
    }

    pub fn momentum_unit(&self) -> Unit {
        match self {
            Self::Tiling(_) | Self::Sample(_) | Self::Finite(_) => Unit::Momentum,
            Self::Moire(_) => Unit::PerAngstrom,
        }
    }

    /// Returns the orbitals of a site, or the sites of a sheet's cell.
    pub fn orbitals(&self) -> usize {
        match self {
            Self::Tiling(problem) => problem.onsite.size(),
            Self::Moire(problem) => problem.starts().len(),
            Self::Sample(problem) => problem.orbitals(),
            Self::Finite(problem) => problem.members.len(),
        }
    }

    /// Returns the matrix over the orbitals of a site that weights the moments.
    pub fn weighting(&self) -> Option<&Block> {
        match self {
            Self::Tiling(problem) => problem.weighting.as_ref(),
            Self::Moire(_) => None,
            Self::Sample(problem) => problem.matrices.weighting.as_ref(),
            Self::Finite(problem) => problem.weighting.as_ref(),
        }
    }

    /// Returns how many times the usual round-off a recurrence has.
    pub fn rounding(&self, bounds: Bounds) -> f64 {
        match self {
            Self::Tiling(problem) => problem.rounding(bounds),
            Self::Sample(problem) => problem.matrices.rounding(bounds),
            // Their entries are summed and shifted in double precision.
            Self::Moire(_) | Self::Finite(_) => 1.0,
        }
    }

    /// Returns what cells miss of H, given what they miss of each weight.
    pub fn missed(&self, of_weights: &[Missed]) -> Missed {
        match self {
            Self::Tiling(problem) => problem.missed(of_weights),
            Self::Moire(_) | Self::Sample(_) | Self::Finite(_) => Missed::default(),
        }
    }
}

pub struct Operator<'a> {
    pub problem: &'a Problem,
    pub instructions: Instructions,
    form: Form<'a>,
}

enum Form<'a> {
    Tiling(tiling::Operator<'a>),
    Moire(moire::Operator<'a>),
    Sample(&'a sample::Operator<'a>),
    Finite(&'a finite::Operator<'a>),
}

impl<'a> Operator<'a> {
    pub fn new(problem: &'a Problem, basis: &'a Built) -> Result<Self> {
        let form = match (problem, basis) {
            (Problem::Tiling(problem), Built::Window(basis)) => Form::Tiling(tiling::Operator::new(problem, basis)),
            (Problem::Moire(problem), Built::Shells(basis)) => Form::Moire(moire::Operator::new(problem, basis)),
            (Problem::Tiling(_) | Problem::Moire(_) | Problem::Sample(_) | Problem::Finite(_), _) => {
                return Err(Error::failure("a stored basis belongs to another kind of system"));
            }
        };
        Ok(Self { problem, instructions: Instructions::best(), form })
    }

    /// Wraps one sample of the `problem`.
    pub fn of_sample(problem: &'a Problem, sample: &'a sample::Operator<'a>) -> Self {
        Self { problem, instructions: Instructions::best(), form: Form::Sample(sample) }
    }

    /// Wraps the matrix of a finite graph.
    pub fn of_graph(problem: &'a Problem, own: &'a finite::Operator<'a>) -> Self {
        Self { problem, instructions: Instructions::best(), form: Form::Finite(own) }
    }

    /// Returns the number of start vectors at each k-point. One with random phases covers all orbitals.
    pub fn starts(&self) -> usize {
        match self.form {
            Form::Sample(own) if own.starts == Starts::Phases => 1,
            Form::Finite(_) => 1,
            Form::Tiling(_) | Form::Moire(_) | Form::Sample(_) => self.problem.orbitals(),
        }
    }

    /// Returns the lanes of a batch, if those are fixed and not the lanes of a register.
    pub(crate) fn fixed_width(&self) -> Option<usize> {
        matches!(self.form, Form::Sample(_) | Form::Finite(_)).then_some(VECTORS_PER_SAMPLE)
    }

    /// Returns the tiling's operator, for code that reads a vector by basis function. Fails for moiré layers.
    pub fn on_tiling(&self) -> Result<&tiling::Operator<'a>> {
        match &self.form {
            Form::Tiling(operator) => Ok(operator),
            Form::Moire(_) | Form::Sample(_) | Form::Finite(_) => {
                Err(Error::failure("this basis has no functions over a window"))
            }
        }
    }

    /// Returns the dimension of the matrix H(k).
    pub fn states(&self) -> usize {
        match &self.form {
            Form::Tiling(operator) => operator.orbitals() * operator.basis.wave.len(),
            Form::Moire(operator) => operator.states(),
            Form::Sample(operator) => operator.rows(),
            Form::Finite(operator) => operator.matrix.rows(),
        }
    }

    /// Returns how many real numbers a vector holds per lane.
    pub fn length(&self) -> usize {
        match &self.form {
            Form::Tiling(operator) => operator.length(),
            Form::Moire(_) | Form::Sample(_) | Form::Finite(_) => 2 * self.states(),
        }
    }

    /// Says whether H is applied by dense matrix products, which need enough lanes to be fast.
    pub(crate) fn is_dense(&self) -> bool {
        match &self.form {
            Form::Tiling(operator) => operator.is_dense(),
            Form::Moire(_) | Form::Sample(_) | Form::Finite(_) => false,
        }
    }

    /// Returns how many k-points to sample for the spectral bounds. A small basis has edges that move with k, so it is
    /// tried at many. A large one has almost the whole spectrum at each.
    pub(crate) fn sample(&self) -> f64 {
        match &self.form {
            Form::Tiling(operator) => 2e7 / operator.plain_flops(),
            Form::Moire(operator) => operator.sample(),
            Form::Sample(_) | Form::Finite(_) => VECTORS_PER_SAMPLE as f64,
        }
    }

    /// Returns the start vectors, which are the plane wave on each lane's orbital.
    pub(crate) fn start<T: Real>(&self, batch: &Batch<'_>) -> Vector<T> {
        let floor = if T::PRECISION == Precision::Single { FLOOR } else { 0.0 };
        match &self.form {
            Form::Tiling(operator) => operator.start(batch, &operator.basis.wave, floor),
            Form::Moire(operator) => operator.start(batch, floor),
            Form::Sample(operator) => operator.start(batch, floor),
            Form::Finite(operator) => operator.start(batch, floor),
        }
    }

    /// Returns O x for the operator O that weights the moments, or x itself if there is none.
    pub(crate) fn weighted<'x, T: Real>(&self, x: &'x Vector<T>) -> Cow<'x, Vector<T>> {
        let Some(matrix) = self.problem.weighting() else { return Cow::Borrowed(x) };
        let stride = self.on_tiling().map_or(matrix.size(), tiling::Operator::stride);
        Cow::Owned(x.mixed(matrix, stride))
    }

    /// Returns a vector with the same `amplitudes` in every lane.
    pub(crate) fn filled(&self, batch: &Batch<'_>, amplitudes: &[c64]) -> Vector<f64> {
        match &self.form {
            Form::Tiling(operator) => operator.filled(batch, amplitudes),
            Form::Moire(_) | Form::Sample(_) | Form::Finite(_) => {
                let mut vector = Vector::zeros(batch.shape);
                (0..batch.lanes.len()).for_each(|lane| vector.set(lane, amplitudes.iter().copied().enumerate()));
                vector
            }
        }
    }

    /// Returns the tables of 2H̄ = 2(H − b)/a, which the Chebyshev recurrence applies.
    pub(crate) fn doubled<T: Real>(&self, bounds: Bounds) -> Tables<'_, T> {
        let (level, scale) = (-2.0 * bounds.centre / bounds.half_width, 2.0 / bounds.half_width);
        match &self.form {
            Form::Tiling(operator) => {
                Tables::Tiling { operator, stencil: stencil::doubled(operator, bounds), is_derivative: false }
            }
            Form::Moire(operator) => Tables::Moire(moire::Tables::doubled(operator, bounds)),
            Form::Sample(operator) => Tables::Sample(operator, operator.stencil(level, None, scale)),
            Form::Finite(operator) => Tables::Finite(operator.stencil(level, None, scale)),
        }
    }

    /// Returns the tables of K = iJ, where J is the current along one axis.
    pub(crate) fn current<T: Real>(&self, axis: usize) -> Tables<'_, T> {
        match &self.form {
            Form::Tiling(operator) => {
                let is_derivative = operator.problem.quadratic;
                Tables::Tiling { operator, stencil: stencil::current(operator, axis), is_derivative }
            }
            Form::Moire(operator) => Tables::Moire(moire::Tables::current(operator, axis)),
            Form::Sample(operator) => Tables::Sample(operator, operator.stencil(0.0, Some(axis), 1.0)),
            Form::Finite(operator) => Tables::Finite(operator.stencil(0.0, Some(axis), 1.0)),
        }
    }
}
