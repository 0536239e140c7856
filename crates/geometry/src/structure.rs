//! A structure is the set of sites that a model lives on: a cut-and-project set, moiré layers, or a finite graph.
//!
//! Code above this crate asks a structure what it can do, and not which kind it is.

use crate::definition::Definition;
use crate::graph::{Cut, Graph, Listing, Origin};
use crate::moire::{Lattice, Sheet, Stack};
use crate::plane::{self, Axis};
use crate::{Scheme, Tiling, rounding};
use qcpipe_base::{Error, Result};
use serde::Serialize;
use std::sync::Arc;

/// This describes a structure as a pipeline writes it, before anything is built.
#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub enum StructureSpec {
    Tiling(Box<Definition>),
    Moire {
        sheets: Vec<Sheet>,
    },
    /// The cut is a section of its own, and so is written apart.
    Finite {
        #[serde(flatten)]
        whole: Whole,
        #[serde(skip)]
        cut: Option<Cut>,
    },
}

/// This is what a finite structure is cut from.
#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub enum Whole {
    Tiling(Box<Definition>),
    Listing(#[serde(serialize_with = "write_listing")] Arc<Listing>),
}

fn write_listing<S: serde::Serializer>(listing: &Listing, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    listing.serialize(serializer)
}

#[derive(Debug, Clone)]
pub enum Structure {
    Tiling(Arc<Tiling>),
    Moire(Arc<Stack>),
    Finite(Arc<Graph>),
}

impl StructureSpec {
    pub fn build(&self) -> Result<Structure> {
        Ok(match self {
            Self::Tiling(definition) => Structure::Tiling(Tiling::new(definition)?.into()),
            Self::Moire { sheets } => Structure::Moire(Stack::new(sheets)?.into()),
            Self::Finite { whole: Whole::Listing(listing), cut } => {
                Structure::Finite(Graph::of_listing(listing, cut.as_ref())?.into())
            }
            Self::Finite { whole: Whole::Tiling(definition), cut } => {
                let cut = cut.as_ref().ok_or_else(|| Error::failure("a finite piece of a tiling has no outline"))?;
                Structure::Finite(Graph::of_tiling(Tiling::new(definition)?.into(), cut)?.into())
            }
        })
    }

    /// Returns the piece of it that `[sample]` asks for.
    pub fn cut(&self, cut: Cut) -> Result<Self> {
        let whole = match (self, &cut) {
            (Self::Moire { .. }, _) => {
                return Err(Error::at("sample", "no sample can be cut from moiré layers")
                    .hint("list the atoms of a flake in a file, and take tiling = \"file\""));
            }
            (Self::Finite { .. }, Cut::Periodic { .. }) => {
                return Err(Error::at("sample.shape", "the sites of a file have no periods")
                    .hint("leave [sample] out to take them all"));
            }
            (Self::Tiling(definition), _) => Whole::Tiling(definition.clone()),
            (Self::Finite { whole, .. }, _) => whole.clone(),
        };
        Ok(Self::Finite { whole, cut: Some(cut) })
    }

    /// Returns it with sites that know their sublattice.
    pub fn with_sublattices(mut self) -> Self {
        if let Self::Tiling(definition) | Self::Finite { whole: Whole::Tiling(definition), .. } = &mut self {
            definition.sublattices = true;
        }
        self
    }

    pub fn is_finite(&self) -> bool {
        matches!(self, Self::Finite { .. })
    }

    pub fn sample(&self) -> Option<&Cut> {
        if let Self::Finite { cut, .. } = self { cut.as_ref() } else { None }
    }

    /// Returns the names of the columns that a model's formulas may use on a site, and in a hop.
    pub fn variables(&self) -> [Vec<String>; 2] {
        if let Self::Finite { whole: Whole::Listing(listing), .. } = self {
            listing.variables()
        } else {
            Default::default()
        }
    }

    /// Returns the number of physical axes, and the rows of P⊥.
    pub fn axes(&self) -> (usize, &[Vec<f64>]) {
        match self {
            Self::Tiling(definition) | Self::Finite { whole: Whole::Tiling(definition), .. } => {
                (definition.parallel.len(), &definition.internal)
            }
            Self::Finite { whole: Whole::Listing(listing), .. } => (listing.dimension, &[]),
            Self::Moire { .. } => (2, &[]),
        }
    }

    /// Says whether it is periodic, so that its Bloch states are a complete basis.
    pub fn is_crystal(&self) -> bool {
        match self {
            Self::Tiling(definition) => definition.internal.is_empty() && definition.modulations.is_empty(),
            Self::Finite { .. } => false,
            Self::Moire { sheets } => {
                sheets.iter().all(|own| own.turned_lattice().is_same(&sheets[0].turned_lattice()))
            }
        }
    }

    /// Refuses another structure that could not share a model with this one.
    pub fn check_beside(&self, other: &Self) -> Result<()> {
        if self.variables() != other.variables() {
            return Err(Error::at("geometry.file", "the structures of this sweep do not all have the same columns")
                .hint("give each a pipeline of its own"));
        }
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
            Self::Finite(_) => Err(Error::at("kind", "it describes an infinite tiling, and this structure is finite")
                .hint("for a tiling, move [sample] into the observables that need it, as [observables.NAME.sample]")),
        }
    }

    pub fn has_open_ends(&self) -> bool {
        self.graph().is_some_and(|own| own.periods.is_none())
    }

    /// Returns its sites and bonds, if it is finite.
    pub fn graph(&self) -> Option<&Arc<Graph>> {
        if let Self::Finite(graph) = self { Some(graph) } else { None }
    }

    /// Does the same, for what has no meaning on an infinite structure.
    pub fn finite(&self, key: &str) -> Result<&Arc<Graph>> {
        self.graph().ok_or_else(|| {
            Error::at(key, "it needs a finite sample, and this structure is infinite")
                .hint("add [sample] with radius = 12, or with shape = \"periodic\" and sites = 400")
        })
    }

    /// Returns the lattice on whose torus the momenta lie.
    pub fn scheme(&self) -> &Scheme {
        match self {
            Self::Tiling(tiling) => &tiling.scheme,
            Self::Moire(stack) => &stack.scheme,
            Self::Finite(graph) => &graph.scheme,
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
            Self::Finite(_) => 0,
        }
    }

    /// Returns the number of sites per unit of length, area or volume.
    pub fn density(&self) -> f64 {
        match self {
            Self::Tiling(tiling) => tiling.density(),
            Self::Moire(stack) => stack.density(),
            Self::Finite(graph) => graph.density,
        }
    }

    /// Returns the usual distance between its sites, or one if it has no density.
    pub fn spacing(&self) -> f64 {
        if self.density() > 0.0 { self.density().powf(-1.0 / self.dimension() as f64) } else { 1.0 }
    }

    /// Returns the sites in a cell of moiré layers, whose spectral weight at one momentum lies on about as many levels.
    pub fn sites_per_cell(&self) -> Option<f64> {
        match self {
            Self::Tiling(_) | Self::Finite(_) => None,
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

    /// Refuses a sum per unit of area or volume, if it has none.
    pub fn check_density(&self) -> Result<()> {
        if self.density() > 0.0 {
            return Ok(());
        }
        Err(Error::at(
            "geometry.density",
            "this result needs the density of the sites, and they are too few or too flat to tell it",
        )
        .hint("give the number of sites per unit of length, area or volume"))
    }

    pub fn check_chern_number(&self) -> Result<()> {
        if self.graph().is_some() && self.dimension() == 2 {
            return Err(Error::at("kind", "a Chern number belongs to the infinite system, and this structure is finite").hint(
                "take kind = \"bott\" or \"marker\", or move [sample] into the observables that need it, as [observables.NAME.sample]",
            ));
        }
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
            Self::Tiling(_) | Self::Moire(_) | Self::Finite(_) => Vec::new(),
        }
    }

    /// Lists the signs that its numbers are not quite those that were meant.
    pub fn warnings(&self) -> Vec<String> {
        match self {
            Self::Tiling(tiling) => rounding::warnings(tiling),
            Self::Moire(stack) => stack.warning().into_iter().collect(),
            Self::Finite(graph) => match &graph.origin {
                Origin::Tiling(own) => rounding::warnings(&own.tiling),
                Origin::File(own) => own.listing.warnings(),
            },
        }
    }
}
