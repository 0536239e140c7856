//! Builds the paper's basis one irrep of the point group at a time, in pieces that do not depend on one another.
//!
//! The overlap commutes with the group, so its modes are vectors φ_a(x) with φ_a(gx) = D(g) φ_a(x), and each irrep has
//! its own.

mod adapted;
pub mod cosines;
mod couplings;
pub mod cross;
pub mod estimate;
mod group;
mod modes;
mod weights;

use super::rule::{Node, Rule};
use adapted::{Adapted, Orbit};
use couplings::{HopClass, hop_classes};
use group::{Group, fundamental};
use qcpipe_geometry::{Cutoff, Operation, Piece, Tiling};

use std::sync::OnceLock;

/// The values at this many nodes are held in memory at once.
const CHUNK: usize = 1024;

pub struct Symmetric<'a> {
    tiling: &'a Tiling,
    cutoff: Cutoff,
    tau: f64,
    group: Group<'a>,
    classes: Vec<HopClass>,
    rule: Rule<'a>,
    orbits: OnceLock<Vec<Orbit>>,
}

impl<'a> Symmetric<'a> {
    /// Finds the group and the classes of hops, which is quick. The channels are listed when they are first needed.
    pub fn new(tiling: &'a Tiling, cutoff: Cutoff, tau: f64) -> Self {
        let group = Group::new(tiling, cutoff);
        let rule = Rule::prolate(tiling, cutoff.internal_radius(&tiling.scheme));
        let classes = hop_classes(tiling, &group.operations);
        Self { tiling, cutoff, tau, group, classes, rule, orbits: OnceLock::new() }
    }

    /// Returns the dimension of each irrep.
    pub fn dimensions(&self) -> Vec<usize> {
        self.group.irreps.iter().map(|irrep| irrep.dimension).collect()
    }

    fn adapted(&self, irrep: usize) -> Adapted<'_> {
        let orbits = self.orbits.get_or_init(|| Orbit::all(self.tiling, &self.group, self.cutoff));
        Adapted::new(orbits, &self.group.irreps[irrep])
    }

    /// Lays nodes on a fundamental part of the pieces, with the weights of all their images.
    fn nodes(&self, pieces: &[Piece], operations: &[&Operation]) -> Vec<Node> {
        let on_part = |(piece, images): (Piece, f64)| {
            self.rule.nodes(&[piece], 0).into_iter().map(move |node| Node { weight: node.weight * images, ..node })
        };
        fundamental(self.tiling, pieces, operations).into_iter().flat_map(on_part).collect()
    }
}
