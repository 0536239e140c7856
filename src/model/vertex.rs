//! The vertex model.

use super::{Block, Hamiltonian};
use crate::error::{Error, Result};
use crate::geometry::{Hop, Tiling};
use crate::keys::energy;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One spinless orbital that hops along tile edges.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Vertex {
    /// The orbital's level.
    #[schemars(transform = energy().or(0))]
    pub onsite: f64,
    /// One value for all edges, or one per edge length, longest first.
    #[schemars(transform = energy().several().or(1))]
    pub hopping: Vec<f64>,
}

impl Vertex {
    pub fn build(&self, tiling: &Tiling) -> Result<Hamiltonian> {
        let mut lengths: Vec<f64> = tiling.hops.iter().filter(|hop| hop.is_edge).map(Hop::length).collect();
        lengths.dedup_by(|a, b| (*a - *b).abs() < 1e-7);
        if self.hopping.len() != 1 && self.hopping.len() != lengths.len() {
            let message =
                format!("it has {} values, but the tile edges have the lengths {lengths:.4?}", self.hopping.len());
            return Err(Error::at("model.hopping", message).hint("give one number, or one per length, longest first"));
        }
        let amplitude = |hop: &Hop| {
            let longer = lengths.iter().filter(|&&length| length > hop.length() + 1e-7).count();
            if hop.is_edge { self.hopping[longer.min(self.hopping.len() - 1)] } else { 0.0 }
        };
        let hops = tiling.hops.iter().map(|hop| Block::scalar(1, amplitude(hop))).collect();
        Ok(Hamiltonian { onsite: Block::scalar(1, self.onsite), hops })
    }
}
