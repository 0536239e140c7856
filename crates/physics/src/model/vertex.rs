//! The vertex model has one orbital on each site, which hops along tile edges.

use super::Hamiltonian;
use super::assembly::{Assembly, HOP_VARIABLES, RESERVED};
use super::listed::{Listed, ListedHop};
use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::energy;
use qcpipe_expr::parameters::Mentions;
use qcpipe_expr::{Amplitude, Ends, Expr, Form, Parameters, parameters};
use qcpipe_geometry::{Hop, LENGTH_TOLERANCE, Tiling};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const ROUND_OFF: f64 = 1e-7;
const CONTRADICTION: &str = "`hopping` holds in both directions, so it must stay as it is when the two ends change places, \
    as sqrt(coordination*coordination2) and cos(phase1) + cos(phase12) do; a `blocks` model takes one direction as `hop`";

/// One spinless orbital that hops along tile edges.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Vertex {
    /// Named numbers that the formulas may use, and a sweep may vary.
    #[serde(default)]
    pub(super) parameters: Parameters,
    /// The orbital's level: a number, or a formula in the parameters and the site's surroundings.
    #[schemars(transform = energy().written(Form::Amplitude(Vec::new(), Ends::One)).or(0))]
    onsite: Amplitude,
    /// One value for all edges, or one per edge length, longest first. A formula may use both ends' surroundings.
    #[schemars(transform = energy().written(Form::Amplitudes(HOP_VARIABLES.map(String::from).into(), Ends::Both)).or(1))]
    hopping: Vec<Amplitude>,
}

impl Vertex {
    pub(super) fn formulas(&self) -> Vec<Expr> {
        [&self.onsite].into_iter().chain(&self.hopping).map(Amplitude::formula).collect()
    }

    pub fn check(&self, mentions: Mentions<'_>) -> Result<()> {
        let is_used = |place| self.formulas().iter().any(|formula| formula.uses(place));
        parameters::check(&self.parameters, &RESERVED, "formula", is_used, mentions)
    }

    pub(super) fn listed(&self) -> Listed<'_> {
        let hop = |own: &Amplitude| ListedHop {
            key: "model.hopping".into(),
            matrix: vec![vec![own.formula()]],
            length: None,
            is_directed: false,
        };
        let (onsite, hops) = (Some(vec![vec![self.onsite.formula()]]), self.hopping.iter().map(hop).collect());
        Listed { parameters: &self.parameters, onsite, hops, is_by_length: self.hopping.len() > 1, positions: None }
    }

    pub fn build(&self, tiling: &Tiling) -> Result<Hamiltonian> {
        // A value for each exact length tells even close ones apart, as in a strained lattice.
        let exact = edge_lengths(tiling, ROUND_OFF);
        let lengths = if exact.len() == self.hopping.len() { exact } else { edge_lengths(tiling, LENGTH_TOLERANCE) };
        if self.hopping.len() != 1 && self.hopping.len() != lengths.len() {
            let message =
                format!("it has {} values, but the tile edges have the lengths {lengths:.4?}", self.hopping.len());
            return Err(Error::at("model.hopping", message).hint("give one number, or one per length, longest first"));
        }
        let mut assembly = Assembly::new(tiling, &self.parameters, 1, &self.formulas())?;
        assembly.set_onsite(&vec![vec![self.onsite.formula()]]).map_err(|error| error.or_at("model.onsite"))?;
        for (place, hop) in tiling.hops.iter().enumerate().filter(|(_, hop)| hop.is_edge) {
            let longer = lengths.iter().skip(1).filter(|&&length| length * (1.0 + ROUND_OFF) >= hop.length()).count();
            let matrix = vec![vec![self.hopping[longer.min(self.hopping.len() - 1)].formula()]];
            for backwards in [false, true] {
                assembly.add(place, backwards, &matrix, CONTRADICTION).map_err(|error| error.or_at("model.hopping"))?;
            }
        }
        Ok(assembly.finish(Vec::new()))
    }
}

/// Groups the edge lengths that agree to this fraction, and returns the longest of each group in descending order.
fn edge_lengths(tiling: &Tiling, tolerance: f64) -> Vec<f64> {
    let mut lengths: Vec<f64> = tiling.hops.iter().filter(|hop| hop.is_edge).map(Hop::length).collect();
    lengths.dedup_by(|next, longest| *longest - *next <= tolerance * *longest);
    lengths
}
