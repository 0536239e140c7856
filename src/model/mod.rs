//! Tight-binding models: H(k) = h₀ ⊗ 1 + Σ_z e^{−ik·z} t_z ⊗ M_z, with t_z = ⟨r|H|r+z⟩.

mod block;
pub mod blocks;
pub mod sectors;
pub mod sp;
pub mod symmetry;
pub mod vertex;

pub use block::Block;

use crate::error::Result;
use crate::geometry::Tiling;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum ModelSpec {
    Sp(sp::Sp),
    Vertex(vertex::Vertex),
    Blocks(blocks::Blocks),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Hamiltonian {
    pub onsite: Block,
    /// t_z for each of the tiling's hops; t_{−z} = t_z†.
    pub hops: Vec<Block>,
}

pub struct Model {
    pub hamiltonian: Hamiltonian,
    /// An energy added to each orbital. It is kept apart from h₀ so that a sector which it merely shifts
    /// keeps its moments, to the last bit.
    pub shifts: Vec<f64>,
}

impl ModelSpec {
    pub fn checked(self) -> Result<Self> {
        match self {
            Self::Sp(model) => model.checked().map(Self::Sp),
            Self::Vertex(_) => Ok(self),
            Self::Blocks(model) => model.checked().map(Self::Blocks),
        }
    }

    pub fn build(&self, tiling: &Tiling) -> Result<Model> {
        let unshifted = |hamiltonian: Hamiltonian| Model { shifts: vec![0.0; hamiltonian.orbitals()], hamiltonian };
        match self {
            Self::Sp(model) => Ok(model.build(tiling)),
            Self::Vertex(model) => model.build(tiling).map(unshifted),
            Self::Blocks(model) => model.build(tiling).map(unshifted),
        }
    }

    /// About hops that it nearly has on this tiling.
    pub fn warnings(&self, tiling: &Tiling) -> Vec<String> {
        match self {
            Self::Blocks(model) => model.warnings(tiling),
            Self::Sp(_) | Self::Vertex(_) => Vec::new(),
        }
    }

    /// Whether it can use a hop that is no tile edge.
    pub fn reaches_beyond_edges(&self) -> bool {
        match self {
            Self::Sp(_) | Self::Blocks(_) => true,
            Self::Vertex(_) => false,
        }
    }

    /// The keys that only shift whole sectors, and so enter no moments.
    pub fn shifting_keys(&self) -> &'static [&'static str] {
        match self {
            Self::Sp(model) if model.conserves_spin() => &["model.zeeman"],
            Self::Sp(_) | Self::Vertex(_) | Self::Blocks(_) => &[],
        }
    }
}

impl Model {
    /// A bound on the norm of the difference: the largest sum of sizes along a row of it.
    pub fn distance(&self, other: &Self) -> f64 {
        let (own, others, orbitals) = (&self.hamiltonian, &other.hamiltonian, self.hamiltonian.orbitals());
        let row = |i: usize| {
            let along = |a: &Block, b: &Block| (0..orbitals).map(|j| (a.at(i, j) - b.at(i, j)).norm()).sum::<f64>();
            let hops = own.hops.iter().zip(&others.hops).map(|(a, b)| along(a, b) + along(&a.adjoint(), &b.adjoint()));
            along(&own.onsite, &others.onsite) + hops.sum::<f64>() + (self.shifts[i] - other.shifts[i]).abs()
        };
        (0..orbitals).map(row).fold(0.0, f64::max)
    }
}

impl Hamiltonian {
    pub fn orbitals(&self) -> usize {
        self.onsite.size()
    }

    pub fn blocks(&self) -> impl Iterator<Item = &Block> {
        std::iter::once(&self.onsite).chain(&self.hops)
    }

    pub fn map(&self, change: impl Fn(&Block) -> Block) -> Self {
        Self { onsite: change(&self.onsite), hops: self.hops.iter().map(change).collect() }
    }
}
