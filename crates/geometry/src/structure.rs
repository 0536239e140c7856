//! A structure is the set of sites that a model lives on: a cut-and-project set, or moiré layers.
//!
//! Code above this crate asks a structure what it can do, and not which kind it is.

use crate::definition::Definition;
use crate::moire::{Lattice, Sheet, Stack};
use crate::plane::{self, Axis};
use crate::{Scheme, Tiling, rounding};
use qcpipe_base::{Error, Result, Unit};
use serde::Serialize;
use std::sync::Arc;

/// This describes a structure as a pipeline writes it, before anything is built.
#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub enum StructureSpec {
    Tiling(Box<Definition>),
    Moire { sheets: Vec<Sheet> },
}

#[derive(Debug, Clone)]
pub enum Structure {
    Tiling(Arc<Tiling>),
    Moire(Arc<Stack>),
}

impl StructureSpec {
    pub fn build(&self) -> Result<Structure> {
        Ok(match self {
            Self::Tiling(definition) => Structure::Tiling(Tiling::new(definition)?.into()),
            Self::Moire { sheets } => Structure::Moire(Stack::new(sheets)?.into()),
        })
    }

    /// Returns the number of physical axes, and the rows of P⊥.
    pub fn axes(&self) -> (usize, &[Vec<f64>]) {
        match self {
            Self::Tiling(definition) => (definition.parallel.len(), &definition.internal),
            Self::Moire { .. } => (2, &[]),
        }
    }

    /// Says whether it is periodic, so that its Bloch states are a complete basis.
    pub fn is_crystal(&self) -> bool {
        match self {
            Self::Tiling(definition) => definition.internal.is_empty() && definition.modulations.is_empty(),
            Self::Moire { sheets } => {
                sheets.iter().all(|own| own.turned_lattice().is_same(&sheets[0].turned_lattice()))
            }
        }
    }

    /// Converts a unit that is declared in tile edges to this structure's own.
    pub fn unit(&self, unit: Unit) -> Unit {
        match self {
            Self::Tiling(_) => unit,
            Self::Moire { .. } => unit.on_moire_layers(),
        }
    }

    /// Refuses another structure that could not share a model with this one.
    pub fn check_beside(&self, other: &Self) -> Result<()> {
        if std::mem::discriminant(self) == std::mem::discriminant(other) {
            return Ok(());
        }
        Err(Error::at("geometry.tiling", "tilings and moiré layers share no model, so no one sweep holds both")
            .hint("give each a pipeline of its own"))
    }
}

impl Structure {
    /// Returns the cut-and-project set, for what needs a window.
    pub fn tiling(&self) -> Result<&Arc<Tiling>> {
        match self {
            Self::Tiling(tiling) => Ok(tiling),
            Self::Moire(_) => {
                Err(Error::at("kind", "it describes a cut-and-project tiling, and moiré layers are none")
                    .hint("`qcpipe path PIPELINE geometry` finds the table of their lattices and sites"))
            }
        }
    }

    /// Returns the lattice on whose torus the momenta lie.
    pub fn scheme(&self) -> &Scheme {
        match self {
            Self::Tiling(tiling) => &tiling.scheme,
            Self::Moire(stack) => &stack.scheme,
        }
    }

    pub fn dimension(&self) -> usize {
        self.scheme().dimension
    }

    /// Counts the axes that a basis spans: those of a window and its phases, or of the offset between two layers.
    pub fn hidden_dimension(&self) -> usize {
        match self {
            Self::Tiling(tiling) => tiling.hidden_dimension(),
            Self::Moire(stack) => 2 * (stack.layers.len() - 1),
        }
    }

    /// Returns the number of sites per unit of length, area or volume.
    pub fn density(&self) -> f64 {
        match self {
            Self::Tiling(tiling) => tiling.density(),
            Self::Moire(stack) => stack.density(),
        }
    }

    /// Returns the sites in a cell of moiré layers, whose spectral weight at one momentum lies on about as many levels.
    pub fn sites_per_cell(&self) -> Option<f64> {
        match self {
            Self::Tiling(_) => None,
            Self::Moire(stack) => {
                Some(stack.density() * stack.layers.iter().map(Lattice::area).fold(f64::MAX, f64::min))
            }
        }
    }

    /// Says whether the DOS falls to zero at the edge of a band, where in a plane it jumps.
    pub fn has_soft_band_edges(&self) -> bool {
        self.dimension() == 3
    }

    pub fn check_hall_response(&self) -> Result<()> {
        if self.dimension() > 1 {
            return Ok(());
        }
        Err(Error::at("kind", "a Chern number or a Hall conductivity needs two dimensions, and this tiling has one"))
    }

    pub fn check_chern_number(&self) -> Result<()> {
        if self.dimension() < 3 {
            return self.check_hall_response();
        }
        Err(Error::at("kind", "a Chern number belongs to two dimensions, and this tiling has three").hint(
            "take kind = \"hall\" for σ_xy, which in a gap is the Chern number of a plane over the distance between planes, and `gaps` over a sweep for where a gap closes",
        ))
    }

    /// Lists the directions along which a picture must look at it, which are none if it fits on a page.
    pub fn view_axes(&self) -> Vec<Axis> {
        match self {
            Self::Tiling(tiling) if self.dimension() == 3 => {
                plane::axes(tiling.point_group().iter().map(|own| own.physical))
            }
            Self::Tiling(_) | Self::Moire(_) => Vec::new(),
        }
    }

    /// Lists the signs that its numbers are not quite those that were meant.
    pub fn warnings(&self) -> Vec<String> {
        match self {
            Self::Tiling(tiling) => rounding::warnings(tiling),
            Self::Moire(stack) => stack.warning().into_iter().collect(),
        }
    }
}
