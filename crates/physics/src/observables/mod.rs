//! An observable is a function of a tiling, or of the measures of a system.
//!
//! A kind of observable is a struct of its keys and a variant of `Observable`. It implements `Kind`, and one more trait
//! for what it reads.

mod bott;
mod channel_counts;
mod chern;
pub mod compare;
mod conductivity;
pub mod correlation;
mod dos;
pub mod gaps;
mod given;
pub mod kernel;
pub mod layout;
mod lines;
mod marker;
mod metric;
mod needs;
mod onsets;
mod order;
mod pseudogaps;
mod reciprocal;
mod scan;
pub mod split;
pub mod states;
mod thermal;
mod tiling;
pub mod trace;
mod transitions;
mod transport;
pub mod typical;
pub mod uncertainty;

pub use compare::{Derived, Extent, Part};
pub use gaps::tracking::SAME_FILLING;
pub use given::Given;
pub use needs::{Charge, Effort, Needs, Truncation};
pub use trace::Trace;

use crate::mean_field::{Order, Solution};
use prelude::*;

/// Gathers the imports that the kinds of observable share.
mod prelude {
    pub use super::layout::{Heading, Layout, Matching, Role, View};
    pub use super::uncertainty::Comparer;
    pub use super::{Charge, Effort, Kind, Needs, OfBothMeasures, OfMeasures, OfSample, OfScan, OfTiling, Truncation};
    pub use crate::accuracy::{Alteration, Cause, Diagnostics, ErrorEstimate, Moment, UNCERTAINTY};
    pub use crate::discretisation::By;
    pub use crate::operator::Bounds;
    pub use crate::reading::{Measures, PairMeasures, Sample, Scannable};
    pub use qcpipe_base::{Error, Result, Table, Unit};
    pub use qcpipe_geometry::{Structure, Tiling};
    pub use schemars::JsonSchema;
    pub use serde::{Deserialize, Serialize};
}

/// A kind of observable says what its table holds, and what must be computed for it.
pub trait Kind {
    /// Returns the columns of its table, but for the uncertainty.
    fn layout(&self) -> Layout;

    fn needs(&self) -> Needs {
        Needs::default()
    }

    /// Estimates its own work, if it reads no moments.
    fn effort(&self, _structure: &Structure) -> Effort {
        Effort::default()
    }

    /// Refuses keys that do not go together.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    /// Refuses what this structure cannot give, before anything is computed.
    fn check_on(&self, _structure: &Structure) -> Result<()> {
        Ok(())
    }

    /// Refuses a kernel that is not finite within the bounds of a sector, its shift included.
    fn check_within(&self, _bounds: Bounds) -> Result<()> {
        Ok(())
    }

    /// Names a key of the model that it varies itself, and the values that it is known to need.
    fn scan(&self) -> Option<(&str, Vec<f64>)> {
        None
    }
}

pub trait OfTiling: Kind {
    fn evaluate(&self, tiling: &Tiling) -> Result<Table>;

    /// Evaluates it on any structure. Most kinds have a meaning on an infinite tiling alone.
    fn evaluate_on(&self, structure: &Structure) -> Result<Table> {
        self.evaluate(structure.tiling()?)
    }
}

/// An observable of this kind reads the eigenstates of a finite structure.
pub trait OfSample: Kind {
    fn evaluate(
        &self,
        graph: &qcpipe_geometry::Graph,
        sample: &dyn Sample,
        diagnostics: &mut Diagnostics,
    ) -> Result<Table>;
}

/// An observable of this kind reads the measures over one energy, or those over two.
pub trait OfMeasures<const ENERGIES: usize = 1>: Kind {
    /// Returns the table of one sweep point.
    fn evaluate(&self, measures: Measures<'_, ENERGIES>, diagnostics: &mut Diagnostics) -> Result<Table>;

    /// Returns what the tolerance is a fraction of, given the `largest` of its values.
    fn scale(&self, _measures: Measures<'_, ENERGIES>, largest: f64) -> Result<f64> {
        Ok(largest)
    }

    /// Adds the uncertainty to its table, and holds the values to the tolerance.
    fn with_uncertainty(
        &self,
        table: Table,
        comparer: &Comparer<'_, ENERGIES>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Table> {
        let (errors, scale) = comparer.of_values(&table)?;
        comparer.hold(&errors, scale, diagnostics)?;
        Ok(uncertainty::added(table, &errors))
    }
}

/// An observable of this kind builds a kernel of two energies from what it finds in the measures over one.
pub trait OfBothMeasures: Kind {
    fn evaluate(&self, measures: Measures<'_>, pairs: PairMeasures<'_>, diagnostics: &mut Diagnostics)
    -> Result<Table>;

    /// Says how well the measures over one energy serve it, without reading the others.
    fn assess(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<()>;
}

/// An observable of this kind reads the self-consistent fields themselves.
pub trait OfMeanField: Kind {
    fn evaluate(&self, solution: &Solution, structure: &Structure) -> Result<Table>;
}

/// An observable of this kind varies a key of the model itself.
pub trait OfScan: Kind {
    fn evaluate(&self, system: &dyn Scannable, diagnostics: &mut Diagnostics) -> Result<Table>;
}

enum Reads<'a> {
    Tiling(&'a dyn OfTiling),
    Measures(&'a dyn OfMeasures<1>),
    PairMeasures(&'a dyn OfMeasures<2>),
    BothMeasures(&'a dyn OfBothMeasures),
    Scan(&'a dyn OfScan),
    Sample(&'a dyn OfSample),
    MeanField(&'a dyn OfMeanField),
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema, strum_macros::IntoStaticStr)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Observable {
    Dos(dos::Dos),
    Spectral(dos::Spectral),
    Gaps(gaps::Gaps),
    Pseudogaps(pseudogaps::Pseudogaps),
    Chern(chern::Chern),
    Transitions(transitions::Transitions),
    Trace(trace::Trace),
    Correlation(correlation::Correlation),
    Optical(conductivity::Optical),
    Hall(conductivity::Hall),
    Transport(transport::Transport),
    Metric(metric::Metric),
    Electrons(thermal::Electrons),
    ChemicalPotential(thermal::ChemicalPotential),
    Order(order::Order),
    States(states::States),
    Bott(bott::Bott),
    Marker(marker::Marker),
    Tiling(tiling::Edges),
    Diffraction(reciprocal::Diffraction),
    Zones(reciprocal::Zones),
    Module(reciprocal::Module),
    ChannelCounts(channel_counts::ChannelCounts),
}

impl Observable {
    fn reads(&self) -> Reads<'_> {
        match self {
            Self::Dos(kind) => Reads::Measures(kind),
            Self::Spectral(kind) => Reads::Measures(kind),
            Self::Gaps(kind) => Reads::Measures(kind),
            Self::Pseudogaps(kind) => Reads::Measures(kind),
            Self::Trace(kind) => Reads::Measures(kind),
            Self::Electrons(kind) => Reads::Measures(kind),
            Self::ChemicalPotential(kind) => Reads::Measures(kind),
            Self::Correlation(kind) => Reads::PairMeasures(kind),
            Self::Optical(kind) => Reads::PairMeasures(kind),
            Self::Hall(kind) => Reads::PairMeasures(kind),
            Self::Transport(kind) => Reads::PairMeasures(kind),
            Self::Metric(kind) => Reads::BothMeasures(kind),
            Self::Chern(kind) => Reads::BothMeasures(kind),
            Self::Transitions(kind) => Reads::Scan(kind),
            Self::Order(kind) => Reads::MeanField(kind),
            Self::States(kind) => Reads::Sample(kind),
            Self::Bott(kind) => Reads::Sample(kind),
            Self::Marker(kind) => Reads::Sample(kind),
            Self::Tiling(kind) => Reads::Tiling(kind),
            Self::Diffraction(kind) => Reads::Tiling(kind),
            Self::Zones(kind) => Reads::Tiling(kind),
            Self::Module(kind) => Reads::Tiling(kind),
            Self::ChannelCounts(kind) => Reads::Tiling(kind),
        }
    }

    pub fn kind(&self) -> &dyn Kind {
        match self.reads() {
            Reads::Tiling(kind) => kind,
            Reads::Measures(kind) => kind,
            Reads::PairMeasures(kind) => kind,
            Reads::BothMeasures(kind) => kind,
            Reads::Scan(kind) => kind,
            Reads::Sample(kind) => kind,
            Reads::MeanField(kind) => kind,
        }
    }

    /// Returns what it means in a pipeline that looks for these orders. `is_given` tells which keys were written.
    pub fn interacting(mut self, orders: &[Order], is_given: &dyn Fn(&str) -> bool) -> Result<Self> {
        if let Self::Order(own) = &mut self {
            own.sought = [Order::Pairing, Order::Magnetic].map(|own| orders.contains(&own));
        } else if let Self::Transitions(own) = &mut self {
            own.follow_order(is_given)?;
        }
        Ok(self)
    }
}
