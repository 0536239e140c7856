//! The model of a Wannier90 file: ⟨m, 0|H|n, R⟩ for each cell R, on a crystal whose one site holds all the orbitals.
//! The files are those of Pizzi et al., J. Phys.: Condens. Matter 32, 165902 (2020).

use super::{Block, Hamiltonian};
use qcpipe_base::dense::padded;
use qcpipe_base::{Error, Result};
use qcpipe_expr::parameters::Mentions;
use qcpipe_expr::{Parameters, parameters};
use qcpipe_geometry::wannier::Embedding;
use qcpipe_geometry::{Tiling, Vector};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Holds what the files of one seed say of the model.
#[derive(Debug)]
pub struct Elements {
    pub orbitals: usize,
    /// With each cell R, −R is there too and has the adjoint.
    pub blocks: BTreeMap<[i32; 3], Block>,
    /// These are in ångströms. There are none if no file gives them.
    pub centres: Vec<Vector>,
    /// This is the digest of all the files that were read.
    pub digest: String,
}

/// The model in the file of `tiling = "wannier90"`, which is the default there.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Wannier {
    /// Named numbers that the other keys may use, and a sweep may vary.
    #[serde(default)]
    pub(super) parameters: Parameters,
    /// This names the files in a key.
    #[serde(skip_deserializing)]
    #[schemars(skip)]
    file: String,
    #[serde(skip)]
    read: Option<(Arc<Elements>, Embedding)>,
}

impl Wannier {
    pub fn check(&self, mentions: Mentions<'_>) -> Result<()> {
        parameters::check(&self.parameters, &[], "key", |_| false, mentions)
    }

    pub(super) fn fill(&mut self, elements: Arc<Elements>, embedding: Embedding) {
        self.file = format!("contents #{}", elements.digest);
        self.read = Some((elements, embedding));
    }

    pub(super) fn with_parameters(&self, parameters: Parameters) -> Self {
        Self { parameters, ..self.clone() }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.read.iter().flat_map(|(_, embedding)| embedding.warnings.clone()).collect()
    }

    pub fn build(&self, tiling: &Tiling) -> Result<Hamiltonian> {
        let Some((elements, embedding)) = &self.read else {
            return Err(Error::at("model.kind", "this model is that of a Wannier90 file, and the geometry names none")
                .hint("take geometry.tiling = \"wannier90\", and name the file there"));
        };
        let mut onsite = Block::scalar(elements.orbitals, 0.0);
        let mut hops = vec![onsite.clone(); tiling.hops.len()];
        for (&cell, block) in &elements.blocks {
            let n = padded(&embedding.cell(cell));
            let sum = match tiling.find_hop(n) {
                Some((hop, false)) => &mut hops[hop],
                None if n == qcpipe_geometry::Index::default() => &mut onsite,
                Some((_, true)) | None => continue,
            };
            *sum = sum.combined(1.0, block, 1.0);
        }
        let positions = elements.centres.iter().filter_map(|&centre| embedding.place(centre)).collect();
        Ok(Hamiltonian { positions, ..Hamiltonian::uniform(onsite, hops) })
    }
}
