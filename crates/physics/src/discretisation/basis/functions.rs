//! Describes the functions of a basis, and gives (M_j)_ab = ∫ φ_a(y) w_j(y) φ_b(y + z_j⊥) dy/|W| for any weight.

use super::blocks::Blocks;
use super::channels::ChannelKeys;
use super::channels::orthogonalise::Orthogonal;
use super::channels::symmetric::Symmetric;
use super::channels::{Channels, StructureFactors, Waves};
use super::harmonics::Harmonics;
use super::{Basis, BasisSpec, Element, Requirements, Shifts, approximant, cells, kp, patch};
use crate::discretisation::Missed;
use ndarray::{Array1, Axis};
use qcpipe_base::{Error, Result};
use qcpipe_geometry::weight::probes;
use qcpipe_geometry::{Cutoff, Index, Partition, Piece, Seeds, Site, Tiling, Weight};
use rayon::prelude::*;

/// The k·p model takes the mean of a weight over cells of this depth.
const MEAN_DEPTH: usize = 3;

pub enum Functions<'a> {
    Cells(Partition<'a>),
    Harmonics(Harmonics<'a>),
    Modes(Cutoff, Orthogonal),
    /// The functions are the modes of each irrep of the point group.
    ModesByIrrep(ChannelKeys, Vec<Orthogonal>),
    /// The functions are the sites of a patch, which have these lattice indices.
    Sites(Vec<Index>),
    Constant,
}

impl BasisSpec {
    /// Returns what its cells are first split by, if terms or classes of sites must know what its functions are.
    pub fn seeds(&self, tiling: &Tiling, requirements: &Requirements, is_by_sites: bool) -> Option<Seeds> {
        let is_described = !requirements.entries_per_row.is_empty() || is_by_sites;
        let is_seeded = matches!(self, Self::Cells(_)) && tiling.scheme.internal_dimension > 0;
        is_described.then(|| if is_seeded { requirements.seeds.clone() } else { Seeds::default() })
    }

    /// Builds it on a tiling. Only channels ask for the structure `factors`.
    pub fn build<'a>(
        &self,
        tiling: &'a Tiling,
        seeds: Option<&Seeds>,
        factors: impl FnOnce() -> Result<StructureFactors>,
    ) -> Result<(Basis, Functions<'a>)> {
        Ok(match (*self, self.harmonics(tiling)) {
            (_, Some(depth)) => {
                let harmonics = Harmonics::new(tiling, depth);
                (harmonics.basis(), Functions::Harmonics(harmonics))
            }
            (Self::Channels(keys), None) => {
                let (basis, modes) = Channels::new(tiling, keys.cutoff(), &factors()?).basis(keys.tau)?;
                (basis, Functions::Modes(keys.cutoff(), modes))
            }
            (Self::Cells(keys), None) => {
                let partition = Partition::of_depth(tiling, seeds.unwrap_or(&Seeds::default()), keys.depth);
                (cells::build(&partition), Functions::Cells(partition))
            }
            (Self::Kp(_), None) => (kp::build(tiling), Functions::Constant),
            (Self::Approximant(_), None) => (approximant::over_the_window(), Functions::Constant),
            (Self::Patch(keys), None) => {
                let (basis, sites) = patch::build(tiling, keys.sites, keys.interior);
                (basis, Functions::Sites(sites))
            }
            (Self::Shells(_) | Self::Sites(_), None) => {
                return Err(Error::failure("this basis belongs to another kind of structure"));
            }
        })
    }
}

fn on_cells(partition: &Partition<'_>, weights: &[Weight]) -> Vec<Vec<Element>> {
    let (tiling, volumes, atlas) = (partition.tiling, partition.volumes(), partition.atlas());
    let matrix = |weight: &Weight| {
        let integral = |piece: &Piece| {
            if weight.is_of_patterns() {
                return piece.region.volume() * weight.at(tiling, Site::inside(piece));
            }
            piece.region.integral(|point| weight.at(tiling, Site::at(piece.layer, point)))
        };
        cells::matrix(&volumes, &atlas, weight.hop_in(tiling), integral)
    };
    weights.par_iter().map(matrix).collect()
}

fn means(tiling: &Tiling, weights: &[Weight]) -> Result<Vec<Vec<Element>>> {
    let (wave, matrices): (Array1<f64>, Vec<_>) = if tiling.is_modulated() {
        let harmonics = Harmonics::new(tiling, 0);
        (harmonics.basis().wave, weights.iter().map(|weight| harmonics.weighted(weight)).collect())
    } else {
        let probes = probes(tiling, weights.iter().map(|weight| &weight.formula), &[])?;
        // The probes alone leave cells on which a weight of a site's pattern is constant.
        let is_exact = weights.iter().all(|weight| weight.hop.is_none() && weight.is_of_patterns());
        let depth = if is_exact { 0 } else { MEAN_DEPTH };
        let partition = Partition::of_depth(tiling, &Seeds { probes, cuts: Vec::new() }, depth);
        (cells::build(&partition).wave, on_cells(&partition, weights))
    };
    let mean = |matrix: &Vec<Element>| matrix.iter().map(|&(a, b, m)| wave[a as usize] * m * wave[b as usize]).sum();
    Ok(matrices.iter().map(|matrix| vec![(0, 0, mean(matrix))]).collect())
}

impl Functions<'_> {
    /// Returns M_j for each weight. `basis` is the one that is made of these functions.
    pub fn weighted(&self, tiling: &Tiling, basis: &Basis, weights: &[Weight]) -> Result<Shifts> {
        let mut matrices = match self {
            Self::Modes(cutoff, modes) => {
                return finite(Shifts::Dense(Waves::new(tiling, *cutoff).weighted(modes, weights)?));
            }
            Self::ModesByIrrep(keys, modes) => {
                let symmetric = Symmetric::new(tiling, keys.cutoff(), keys.tau);
                let (spans, blocks) = (Vec::new(), symmetric.weighted(modes, weights)?);
                return finite(Shifts::Blocks(Blocks { hops: weights.len(), spans, blocks }));
            }
            Self::Cells(partition) => on_cells(partition, weights),
            Self::Harmonics(harmonics) => weights.par_iter().map(|weight| harmonics.weighted(weight)).collect(),
            Self::Constant => means(tiling, weights)?,
            Self::Sites(sites) => {
                let matrix = |weight: &Weight| {
                    let entry = |a: u32, b: u32| (a, b, weight.at(tiling, tiling.site(sites[a as usize])));
                    match (weight.hop, &basis.shifts) {
                        (Some(hop), Shifts::Sparse(bonds)) => bonds[hop].iter().map(|&(a, b, _)| entry(a, b)).collect(),
                        _ => (0..sites.len() as u32).map(|a| entry(a, a)).collect(),
                    }
                };
                weights.par_iter().map(matrix).collect()
            }
        };
        matrices.iter_mut().for_each(|matrix: &mut Vec<Element>| matrix.retain(|element| element.2 != 0.0));
        finite(Shifts::Sparse(matrices))
    }

    /// Expands the plane wave times an on-site weight in the basis, and returns the entries that are not zero.
    pub fn expanded(&self, tiling: &Tiling, basis: &Basis, weight: Weight) -> Result<Vec<(u32, f64)>> {
        let (wave, mut product) = (&basis.wave, vec![0.0; basis.wave.len()]);
        if let Self::ModesByIrrep(keys, modes) = self {
            product = Symmetric::new(tiling, keys.cutoff(), keys.tau).expanded(modes, &wave.to_vec(), &weight)?;
        } else {
            match self.weighted(tiling, basis, &[weight])? {
                Shifts::Sparse(own) => own[0].iter().for_each(|&(a, b, m)| product[a as usize] += m * wave[b as usize]),
                dense => product = dense.matrices()[0].dot(wave).to_vec(),
            }
        }
        Ok((0..).zip(product).filter(|&(_, u)| u != 0.0).collect())
    }

    /// Returns what cells miss of each weight. Other functions are judged by a run on cells.
    pub fn missed(&self, weights: &[Weight]) -> Vec<Missed> {
        let Self::Cells(partition) = self else { return vec![Missed::default(); weights.len()] };
        weights.par_iter().map(|weight| cells::missed(partition, weight)).collect()
    }

    /// Appends the matrices of the weights to the basis, after those of the hops.
    pub fn with_terms(&self, tiling: &Tiling, mut basis: Basis, weights: &[Weight]) -> Result<Basis> {
        match (self.weighted(tiling, &basis, weights)?, &mut basis.shifts) {
            (Shifts::Sparse(more), Shifts::Sparse(matrices)) => matrices.extend(more),
            (Shifts::Dense(more), Shifts::Dense(matrices)) if more.dim().1 == matrices.dim().1 => {
                matrices.append(Axis(0), more.view()).expect("they have one shape");
            }
            (Shifts::Blocks(more), Shifts::Blocks(own)) => {
                own.hops += more.hops;
                own.blocks.extend(more.blocks);
            }
            _ => return Err(Error::failure("a stored basis does not fit its functions")),
        }
        Ok(basis)
    }
}

fn finite(shifts: Shifts) -> Result<Shifts> {
    let is_finite = match &shifts {
        Shifts::Sparse(matrices) => matrices.iter().flatten().all(|element| element.2.is_finite()),
        Shifts::Dense(_) | Shifts::Blocks(_) => shifts.matrices().iter().flatten().all(|value| value.is_finite()),
    };
    if is_finite { Ok(shifts) } else { Err(Error::at("model", "a formula is not a finite number on some sites")) }
}
