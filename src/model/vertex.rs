//! The vertex model.

use super::{Block, Hamiltonian};
use crate::error::{Error, Result};
use crate::geometry::{Hop, LENGTH_TOLERANCE, Tiling};
use crate::keys::energy;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const ROUND_OFF: f64 = 1e-7;

/// One spinless orbital that hops along tile edges.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Vertex {
    /// The orbital's level, which is the same on every site.
    #[schemars(transform = energy().or(0))]
    pub onsite: f64,
    /// One value for all edges, or one per edge length, longest first.
    #[schemars(transform = energy().several().or(1))]
    pub hopping: Vec<f64>,
}

impl Vertex {
    pub fn build(&self, tiling: &Tiling) -> Result<Hamiltonian> {
        // A value for each exact length tells even close ones apart, as in a strained lattice.
        let exact = edge_lengths(tiling, ROUND_OFF);
        let lengths = if exact.len() == self.hopping.len() { exact } else { edge_lengths(tiling, LENGTH_TOLERANCE) };
        if self.hopping.len() != 1 && self.hopping.len() != lengths.len() {
            let message =
                format!("it has {} values, but the tile edges have the lengths {lengths:.4?}", self.hopping.len());
            return Err(Error::at("model.hopping", message).hint("give one number, or one per length, longest first"));
        }
        let amplitude = |hop: &Hop| {
            let longer = lengths.iter().skip(1).filter(|&&length| length * (1.0 + ROUND_OFF) >= hop.length()).count();
            if hop.is_edge { self.hopping[longer.min(self.hopping.len() - 1)] } else { 0.0 }
        };
        let hops = tiling.hops.iter().map(|hop| Block::scalar(1, amplitude(hop))).collect();
        Ok(Hamiltonian { onsite: Block::scalar(1, self.onsite), hops })
    }
}

/// The longest of each class of edges whose lengths agree to this fraction, in descending order.
fn edge_lengths(tiling: &Tiling, tolerance: f64) -> Vec<f64> {
    let mut lengths: Vec<f64> = tiling.hops.iter().filter(|hop| hop.is_edge).map(Hop::length).collect();
    lengths.dedup_by(|next, longest| *longest - *next <= tolerance * *longest);
    lengths
}
