//! Where the moments of a solved system are kept. The application has them in its cache, and a test in memory.

use super::Memory;
use crate::accuracy::{Accuracy, Comparison, Diagnostics, Moment};
use crate::bands::{Bands, Flux};
use crate::discretisation::Missed;
use crate::discretisation::{Class, Image};
use crate::mean_field::Solution;
use crate::measure::Levels;
use crate::model::ModelSpec;
use crate::model::finite::Matrix;
use crate::numerics::Numerics;
use crate::operator::Bounds;
use crate::solver::finite::{Spectrum, States};
use crate::system::System;
use ndarray::Array1;
use ndarray::ArrayD;
use qcpipe_base::{Error, Result};
use std::ops::ControlFlow;
use std::sync::Arc;

/// A value comes under a name that tells all it depends on.
pub type Named<T> = (String, Arc<T>);

/// Says how μ_n or μ_pq of a system were computed.
#[derive(Clone, Copy)]
pub struct Solved<'a> {
    pub system: &'a System,
    pub numerics: &'a Numerics,
    pub accuracy: Accuracy,
    /// There is one for each comparison run, and none if the result is not checked.
    pub comparisons: &'a [Comparison],
    /// This names the observable that reads them, whose kernel is remembered.
    pub observable: &'a str,
    pub memory: &'a Memory,
}

/// Points to the moments of one sector, or to those of one of its comparison runs.
#[derive(Clone, Copy)]
pub struct SetId {
    pub moment: Moment,
    pub run: Option<usize>,
    pub sector: usize,
}

/// A sample gives what is known of a finite structure beyond its measures.
pub trait Sample {
    fn model(&self) -> &ModelSpec;
    /// Returns the states that the observable's `needs` ask for.
    fn states(&self) -> Result<Arc<States>>;
    /// Returns the Hamiltonian, and all of its eigenstates.
    fn spectrum(&self) -> Result<(Arc<Matrix>, Arc<Spectrum>)>;
}

pub trait Storage {
    /// Returns the sample, if the structure is finite.
    fn sample(&self) -> Option<&dyn Sample> {
        None
    }

    /// Returns the self-consistent fields, if the model has an interaction.
    fn mean_field(&self) -> Result<Arc<Solution>> {
        Err(Error::failure("this system has no mean field"))
    }

    fn accuracy(&self) -> Accuracy;
    fn solved(&self, moment: Moment) -> Result<Solved<'_>>;
    fn bounds(&self, set: SetId) -> Result<Bounds>;
    /// Returns how many times the usual round-off its recurrence has.
    fn rounding(&self, set: SetId) -> Result<f64>;
    /// Returns a name for the contents of `mean`.
    fn name(&self, set: SetId) -> Result<String>;
    /// Returns the mean over the mesh. It goes by n, by group of classes and n, or by combination, p and q.
    fn mean(&self, set: SetId) -> Result<(Bounds, ArrayD<f64>)>;
    /// Hands over the moments of the computed points in order, some at a time along the first axis.
    fn each_shard(&self, set: SetId, visit: &mut dyn FnMut(ArrayD<f64>) -> ControlFlow<()>) -> Result<()>;
    /// Returns the eigenvalues of a set that is diagonalised.
    fn levels(&self, set: SetId) -> Result<Arc<Levels>>;
    /// Returns the groups of a crystal's bands.
    fn bands(&self, sector: usize) -> Result<Arc<Bands>>;
    /// Returns the Chern number of this many of the lowest bands of a crystal.
    fn flux(&self, sector: usize, bands: usize) -> Result<Flux>;
    /// Returns what a set's cells miss of H.
    fn missed(&self, set: SetId) -> Result<Missed>;
    fn images(&self, set: SetId) -> Result<Arc<Vec<Image>>>;
    fn classes(&self, set: SetId) -> Result<Named<Vec<Class>>>;
    /// Returns Im⟨P X Q Y P⟩ for each random vector of a patch. `projector` gives the series of P on some bounds.
    fn marker(&self, set: SetId, projector: &dyn Fn(Bounds) -> Vec<f64>) -> Result<Array1<f64>>;
}

pub type Assess<'a> = &'a dyn Fn(&dyn Scannable, &mut Diagnostics) -> Result<()>;

/// A solved system that can be solved again with another value of a key of its model.
pub trait Scannable: Storage {
    fn varied(&self, key: &str, value: f64) -> Result<Box<dyn Scannable + '_>>;
    /// Bounds how far any level moves between two values of a key.
    fn distance(&self, key: &str, values: [f64; 2]) -> Result<f64>;
    /// Says whether each varied system chooses numerics of its own.
    fn chooses(&self) -> bool;
    /// Chooses what a varied system leaves out, so that `assess` finds no fault.
    fn with_chosen<'s>(self: Box<Self>, moment: Moment, assess: Assess<'_>) -> Result<Box<dyn Scannable + 's>>
    where
        Self: 's;
}
