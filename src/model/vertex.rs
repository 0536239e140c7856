//! One spinless orbital that hops along tile edges.

use super::{Block, Hamiltonian};
use crate::error::{Error, Result};
use crate::geometry::{Hop, Tiling};
use serde::Serialize;

#[derive(Debug, Clone, Serialize)]
pub struct Vertex {
    pub onsite: f64,
    /// One value for all edges, or one per edge length, longest first.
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
