//! Evaluates the terms of a tiling's model on a piece of that tiling.

use super::{Answers, Assembly, Outline};
use crate::model::coupling::{Coupling, refuse_non_finite};
use crate::model::{Block, Model, sectors};
use qcpipe_base::Result;
use qcpipe_geometry::Tiling;
use std::borrow::Cow;

pub fn outline(model: &Model, tiling: &Tiling) -> Outline {
    let (hamiltonian, warnings) = (&model.hamiltonian, Vec::new());
    let (entries_per_site, is_complex) = hamiltonian.entries(tiling);
    let sectors = sectors::split(model).into_iter().map(|own| own.members).collect();
    Outline {
        orbitals: hamiltonian.orbitals(),
        sectors,
        positions: hamiltonian.positions.clone(),
        entries_per_site,
        is_complex,
        warnings,
    }
}

/// Adds every site with its further level, and every bond.
pub(super) fn add(
    assembly: &mut Assembly<'_>,
    model: &Model,
    tiling: &Tiling,
    levels: &[f64],
    seed: u32,
) -> Result<()> {
    let (graph, terms, mut stack) = (assembly.graph, &model.hamiltonian.terms, Vec::new());
    let answers = Answers::new(graph, model.hamiltonian.formulas(), seed)?;
    let mut block = |term: usize, ends: [u32; 2]| -> Result<Cow<'_, Block>> {
        let coupling: &Coupling = terms[term].coupling();
        if coupling.varying.is_empty() {
            return Ok(Cow::Borrowed(&coupling.constant));
        }
        let luck = graph.luck(ends[0] as usize, seed);
        let weights = coupling
            .varying
            .iter()
            .map(|part| part.weight.given(tiling, luck, |own| answers.of(own, ends), &mut stack));
        let block = coupling.with(weights);
        refuse_non_finite(&block, "").map_err(|mut error| {
            error.message += &format!(" on the site {} of the sample", ends[0]);
            error.or_at("model")
        })?;
        Ok(Cow::Owned(block))
    };
    for (site, level) in levels.iter().enumerate() {
        assembly.add_site(site, &*block(0, [site as u32; 2])?, |orbital| level + model.shifts[orbital]);
    }
    for bond in &graph.bonds {
        assembly.add_bond(bond, &*block(1 + bond.source as usize, [bond.from, bond.to])?);
    }
    Ok(())
}
