//! A Hamiltonian on a tiling is a list of terms: H(k) = h₀ ⊗ 1 + Σ_z e^{−ik·z} t_z ⊗ M_z if none depends on the site.

use super::Block;
use super::coupling::{Coupling, Varying};
use super::term::Term;
use qcpipe_base::digest::digest;
use qcpipe_expr::Expr;
use qcpipe_geometry::{Tiling, Vector, Weight, padding};

#[derive(Debug, Clone, PartialEq)]
pub struct Hamiltonian {
    /// The on-site term comes first, and then one for each of the tiling's hops.
    pub terms: Vec<Term>,
    /// Each orbital lies this far from its site. The list is empty if they all lie in one place.
    pub positions: Vec<Vector>,
    /// Its moments are weighted by this operator, which is then one more thing that a symmetry must keep.
    pub weighting: Option<Block>,
    /// This is true if its currents carry charge, and every second orbital is a hole.
    pub has_holes: bool,
}

impl Hamiltonian {
    pub fn new(onsite: Coupling, hops: impl Iterator<Item = Coupling>) -> Self {
        let hops = hops.enumerate().map(|(hop, coupling)| Term::Hop(hop, coupling));
        Self {
            terms: [Term::OnSite(onsite)].into_iter().chain(hops).collect(),
            positions: Vec::new(),
            weighting: None,
            has_holes: false,
        }
    }

    /// Builds one with the same matrices on every site.
    pub fn uniform(onsite: Block, hops: Vec<Block>) -> Self {
        Self::new(Coupling::constant(onsite), hops.into_iter().map(Coupling::constant))
    }

    pub fn orbitals(&self) -> usize {
        self.terms[0].coupling().constant.size()
    }

    pub fn varying(&self) -> impl Iterator<Item = &Varying> {
        self.terms.iter().flat_map(|term| &term.coupling().varying)
    }

    pub fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.terms.iter().map(|term| &term.coupling().constant).chain(self.varying().map(|part| &part.block))
    }

    pub fn weights(&self) -> Vec<Weight> {
        self.varying().map(|part| part.weight.clone()).collect()
    }

    pub fn formulas(&self) -> Vec<&Expr> {
        self.varying().map(|part| &part.weight.formula).collect()
    }

    /// Counts the entries in the rows of one site, on average, and says whether any is complex.
    pub fn entries(&self, tiling: &Tiling) -> (f64, bool) {
        let of_term = |term: &Term| {
            let Coupling { constant, varying } = term.coupling();
            let blocks = varying.iter().map(|part| &part.block).chain([constant]);
            let most = blocks.map(|block| block.values().filter(|entry| entry.norm_sqr() > 0.0).count()).max();
            most.unwrap_or(0) as f64 * term.hop().map_or(1.0, |hop| 2.0 * tiling.frequency(&tiling.hops[hop]))
        };
        (self.terms.iter().map(of_term).sum(), self.blocks().flat_map(Block::values).any(|entry| entry.im != 0.0))
    }

    /// Keeps only what μ_n depend on.
    pub fn without_positions(&self) -> Self {
        Self { positions: Vec::new(), has_holes: false, ..self.clone() }
    }

    pub fn map(&self, change: impl Fn(&Coupling) -> Coupling) -> Self {
        let terms = self.terms.iter().map(|term| term.map(&change)).collect();
        let weighting = self.weighting.clone().map(|own| change(&Coupling::constant(own)).constant);
        Self { terms, positions: self.positions.clone(), weighting, has_holes: self.has_holes }
    }

    /// Says whether it is the complex conjugate of another, and differs from that.
    pub fn is_conjugate_of(&self, other: &Self) -> bool {
        other != self && other.map(|own| own.map(Block::conjugate)) == *self
    }

    /// Names it in the keys of stored moments.
    pub fn digest(&self) -> String {
        let entries = self.blocks().chain(&self.weighting).flat_map(Block::values).flat_map(|z| [z.re, z.im]);
        let of_blocks =
            digest(entries.flat_map(f64::to_ne_bytes).chain(self.has_holes.then_some(1)).collect::<Vec<u8>>());
        if self.varying().next().is_none() && self.positions.is_empty() && self.weighting.is_none() {
            return of_blocks;
        }
        digest(serde_json::json!([of_blocks, self.weights(), padding::written_vectors(&self.positions)]).to_string())
    }
}

/// Returns the charge that a current carries on an orbital, in units of the electron's.
pub fn charge(has_holes: bool, orbital: usize) -> f64 {
    if has_holes && orbital % 2 == 1 { -1.0 } else { 1.0 }
}
