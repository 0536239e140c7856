//! A graph is a finite structure: sites, and bonds between them. It is cut from a tiling, or listed in a file.

mod cut;
mod density;
mod listed;
mod neighbours;
mod of_tiling;

pub use cut::{Cut, SampleKeys};
pub use listed::{Columns, Listing, SiteFiles};
pub use of_tiling::OfTiling;

use crate::sublattice::{alternating, not_bipartite};
use crate::{Matrix, Scheme, Vector};
use qcpipe_base::{Error, Result};
use qcpipe_expr::draw::scrambled;
use qcpipe_expr::{Luck, Property, Question};
use std::sync::Arc;

pub const MAX_SITES: usize = 5_000_000;
pub const MAX_BONDS: usize = 30_000_000;

#[derive(Debug, Clone, Copy)]
pub struct Bond {
    pub from: u32,
    pub to: u32,
    /// This is the number of its hop among the tiling's, or its row in the list of bonds.
    pub source: u32,
    /// It differs from the difference of the positions where the bond crosses a periodic boundary.
    pub step: Vector,
}

#[derive(Debug)]
pub struct Graph {
    pub dimension: usize,
    pub positions: Vec<Vector>,
    /// Each pair of directions is listed once.
    pub bonds: Vec<Bond>,
    /// If it is periodic, the columns are its periods, and then unit vectors.
    pub periods: Option<Matrix>,
    /// This is the number of sites per unit of length, area or volume.
    pub density: f64,
    pub origin: Origin,
    /// A graph has no momenta, so the unit lattice stands in for their torus.
    pub(crate) scheme: Scheme,
}

/// The origin knows what the sites were in the structure that they were cut from.
#[derive(Debug)]
pub enum Origin {
    Tiling(OfTiling),
    File(OfFile),
}

#[derive(Debug)]
pub struct OfFile {
    pub listing: Arc<Listing>,
    /// Each site has this row of the file, and this many bonds before any cut.
    pub rows: Vec<u32>,
    coordination: Vec<u32>,
    /// Where a bond is listed in both directions, this leads from its first row to its second.
    pub reverses: rustc_hash::FxHashMap<u32, u32>,
}

fn unit_scheme(dimension: usize) -> Result<Scheme> {
    let rows: Vec<Vec<f64>> =
        Vector::AXES[..dimension].iter().map(|axis| axis.to_array()[..dimension].into()).collect();
    Scheme::new(&rows, &[], &[])
}

fn refuse_too_many(key: &str, what: &str, count: f64, limit: usize) -> Result<()> {
    if count <= limit as f64 {
        return Ok(());
    }
    Err(Error::at(key, format!("that makes about {count:.1e} {what}; the limit is {limit:e}")).hint("lower it"))
}

impl Graph {
    pub fn sites(&self) -> usize {
        self.positions.len()
    }

    /// Returns what decides the draws of a site. No cut changes it, so a larger sample holds the same disorder.
    pub fn luck(&self, site: usize, seed: u32) -> Luck {
        let own = match &self.origin {
            Origin::Tiling(own) => crate::site::key_of(own.indices[site]),
            Origin::File(own) => scrambled(own.rows[site].into()),
        };
        Luck::Key(scrambled(seed.into()).wrapping_add(own))
    }

    /// Returns a property of each site, as it was before the cut. The sites of a file have no window, and so few.
    pub fn property(&self, property: Property, seed: u32) -> Option<Vec<f64>> {
        match (property, &self.origin) {
            (Property::Draw(draw), _) => Some((0..self.sites()).map(|site| draw.with(self.luck(site, seed))).collect()),
            (_, Origin::Tiling(own)) => own.property(self, property),
            (Property::Coordination, Origin::File(own)) => Some(own.coordination.iter().map(|&n| n.into()).collect()),
            (Property::Sublattice, Origin::File(_)) => {
                alternating(self.sites(), self.bonds.iter().map(|bond| [bond.from as usize, bond.to as usize]))
            }
            (Property::Layer | Property::Internal(_) | Property::Phase(_) | Property::Has { .. }, Origin::File(_)) => {
                None
            }
        }
    }

    /// Does the same for a formula, and says why if the sites lack the property.
    pub fn answers(&self, question: Question, seed: u32) -> Result<Vec<f64>> {
        self.property(question.property, seed).ok_or_else(|| match question.property {
            Property::Sublattice => not_bipartite(),
            _ => Error::input(format!("a formula uses `{question}`, which the sites of a file do not have"))
                .hint("put what you need into a column of the file, and use that column's name"),
        })
    }

    /// Says whether a bond is a tile edge, as every bond of a file is.
    pub fn is_edge(&self, bond: &Bond) -> bool {
        match &self.origin {
            Origin::Tiling(own) => own.tiling.hops[bond.source as usize].is_edge,
            Origin::File(_) => true,
        }
    }

    /// Lists the edges that a picture shows, which are those that cross no periodic boundary.
    pub fn inner_edges(&self) -> impl Iterator<Item = &Bond> {
        let miss = |bond: &Bond| self.positions[bond.from as usize] + bond.step - self.positions[bond.to as usize];
        self.bonds.iter().filter(move |bond| self.is_edge(bond) && miss(bond).length() < 1e-3 * bond.step.length())
    }
}
