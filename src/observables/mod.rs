//! Results as pure functions of moments.

mod advice;
pub mod chern;
pub mod compare;
pub mod conductivity;
pub mod correlation;
pub mod dos;
pub mod gaps;
mod kernel;
pub mod pseudogaps;
pub mod spectrum;
mod staircase;
pub mod structure;
pub mod thermal;
pub mod trace;
pub mod transitions;

pub use advice::Advice;

use crate::error::Result;
use crate::geometry::Tiling;
use crate::kpm::Bounds;
use crate::kpm::correlation::Components;
use crate::mesh::Image;
use crate::table::Table;
use ndarray::{Array1, Array2, ArrayView1, ArrayView3};
use serde::Serialize;
use spectrum::{Pairs, Spectrum};
use std::sync::Arc;

/// A set of orbitals that mixes with no other. Its moments belong to H − `shift`.
#[derive(Debug, Clone, Copy)]
pub struct SectorView {
    pub orbitals: usize,
    pub shift: f64,
    /// Whether its moments are the complex conjugates of the stored ones.
    pub conjugate: bool,
}

pub type MomentMap<'a> = &'a (dyn Fn(ArrayView1<'_, f64>) -> Array1<f64> + Sync);
pub type PairMap<'a> = &'a (dyn Fn(ArrayView3<'_, f64>) -> Array1<f64> + Sync);

/// Where an observable gets what its `needs` asked for.
pub trait Source {
    fn tiling(&self) -> &Tiling;
    fn sectors(&self) -> Vec<SectorView>;
    fn bounds(&self, sector: usize) -> Result<Bounds>;
    /// Of μ_n and of μ_pq.
    fn orders(&self) -> (usize, usize);
    /// The mesh average of μ_n.
    fn spectrum(&self, sector: usize) -> Result<Arc<Spectrum>>;
    /// The mesh average of μ_pq.
    fn pairs(&self, sector: usize) -> Result<Arc<Pairs>>;
    /// Applies `map` to μ_n of each computed point.
    fn map_moments(&self, sector: usize, map: MomentMap<'_>) -> Result<Vec<Array1<f64>>>;
    /// The same for μ_pq, by output, p and q.
    fn map_pairs(&self, sector: usize, map: PairMap<'_>) -> Result<Vec<Array1<f64>>>;
    fn images(&self, sector: usize) -> Result<Arc<Vec<Image>>>;
    /// The mean of Im⟨P X Q Y P⟩ for a projector with these coefficients, if the basis is a patch.
    fn marker(&self, sector: usize, projector: &dyn Fn() -> Vec<f64>) -> Result<Option<f64>>;
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Needs {
    pub moments: bool,
    pub components: Option<Components>,
    /// Per k-point, where otherwise the mesh average.
    pub local: bool,
}

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Observable {
    Dos(dos::Density),
    Spectral(dos::Density),
    Gaps(gaps::Criterion),
    Pseudogaps(pseudogaps::Pseudogaps),
    Chern(chern::Chern),
    Transitions(transitions::Transitions),
    Trace(trace::Trace),
    Correlation(correlation::Correlation),
    Optical(conductivity::Optical),
    Hall(conductivity::Hall),
    Electrons(thermal::Electrons),
    ChemicalPotential(thermal::ChemicalPotential),
    #[serde(untagged)]
    Structure(structure::Structure),
}

impl Observable {
    pub fn needs(&self) -> Needs {
        let (moments, components, local) = match self {
            Self::Dos(_) | Self::Gaps(_) | Self::Pseudogaps(_) | Self::Electrons(_) | Self::ChemicalPotential(_) => {
                (true, None, false)
            }
            Self::Spectral(_) => (true, None, true),
            Self::Trace(trace) => (true, None, trace.local),
            Self::Chern(_) | Self::Transitions(_) => (true, Some(Components::Hall), false),
            Self::Correlation(correlation) => (false, Some(Components::Tensor), correlation.local),
            Self::Optical(_) => (false, Some(Components::Longitudinal), false),
            Self::Hall(_) => (false, Some(Components::Hall), false),
            Self::Structure(_) => (false, None, false),
        };
        Needs { moments, components, local }
    }

    /// About how many rows it yields for one sweep point, or for one k-point if it is local.
    pub fn rows(&self) -> usize {
        match self {
            Self::Dos(density) | Self::Spectral(density) => density.energy.as_ref().map_or(1000, Vec::len),
            Self::Chern(chern) => chern.levels.values().len(),
            Self::Optical(optical) => optical.omega.len(),
            Self::Hall(hall) => hall.fermi.len(),
            Self::Electrons(electrons) => electrons.fermi.len(),
            _ => 4,
        }
    }

    /// The table for one system. `transitions` spans many, so here it yields the states of one.
    pub fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        match self {
            Self::Dos(density) => density.bulk(source, advice),
            Self::Spectral(density) => density.local(source, advice),
            Self::Gaps(criterion) => criterion.evaluate(source, advice),
            Self::Pseudogaps(pseudogaps) => pseudogaps.evaluate(source, advice),
            Self::Chern(chern) => chern.evaluate(source, advice),
            Self::Transitions(transitions) => transitions.chern.evaluate(source, advice),
            Self::Trace(trace) => trace.evaluate(source, advice),
            Self::Correlation(correlation) => correlation.evaluate(source, advice),
            Self::Optical(optical) => optical.evaluate(source, advice),
            Self::Hall(hall) => hall.evaluate(source, advice),
            Self::Electrons(electrons) => electrons.evaluate(source, advice),
            Self::ChemicalPotential(potential) => potential.evaluate(source, advice),
            Self::Structure(structure) => structure.evaluate(source.tiling()),
        }
    }
}

/// A table that starts with the components of k, with `rows` rows for each point of the mesh.
fn momentum_columns(images: &[Image], rows: usize) -> Table {
    let along = |axis: usize| {
        images.iter().flat_map(move |image| std::iter::repeat_n(image.k.get(axis).copied().unwrap_or(0.0), rows))
    };
    Table::default().float("kx", along(0)).float("ky", along(1))
}

/// Sums a local quantity of μ_n over the sectors, with a row of `length` values for each point of the mesh.
/// `map_of` gets the bounds of H itself, shift included.
fn sum_over_sectors<M: Fn(ArrayView1<'_, f64>) -> Array1<f64> + Sync>(
    source: &dyn Source,
    length: usize,
    mut map_of: impl FnMut(Bounds) -> Result<M>,
) -> Result<Array2<f64>> {
    let mut sums = Array2::zeros((source.images(0)?.len(), length));
    for (sector, view) in source.sectors().iter().enumerate() {
        let values = source.map_moments(sector, &map_of(source.bounds(sector)?.shifted(view.shift))?)?;
        for (mut sum, image) in sums.outer_iter_mut().zip(source.images(sector)?.iter()) {
            sum += &values[image.source];
        }
    }
    Ok(sums)
}
