//! Decides whether a finite structure is diagonalised, and otherwise measures the noise of its moments.

use super::{Numerics, Open, Workload};
use crate::accuracy::{Assessment, Cause, Comparison};
use crate::discretisation::basis::approximant::{GROUPS, VECTORS_PER_SAMPLE};
use crate::discretisation::basis::sites::{SiteKeys, USUALLY_DIAGONALISED};
use crate::discretisation::{BasisSpec, Discretisation, MeshSpec, Sampling, Starts};

/// A search for the moments on each site starts with this many colours.
const FIRST_COLOURS: usize = 256;
/// The comparison run has half the colours and so more noise, which this makes up for on the sites where it has little.
const OF_HALF_THE_COLOURS: f64 = 2.0;

fn rows(workload: &Workload) -> usize {
    workload.structure().graph().map_or(0, |graph| graph.sites()) * workload.orbitals
}

/// Returns the numerics with the structure's size, and diagonalised if that is small. Others stay as they are.
pub fn routed(written: &Numerics, workload: &Workload) -> Numerics {
    let (BasisSpec::Sites(keys), Some(sampling)) = (written.discretisation.basis, written.sampling()) else {
        return written.clone();
    };
    let (sites, rows) = (rows(workload) / workload.orbitals, rows(workload));
    if keys.diagonalise.unwrap_or(rows <= USUALLY_DIAGONALISED) {
        let basis = BasisSpec::Sites(SiteKeys { diagonalise: Some(true), vectors: 0, sites });
        let mesh = MeshSpec::Samples { vectors: VECTORS_PER_SAMPLE, starts: sampling.starts };
        return Numerics { open: Open::default(), ..written.on(Discretisation { basis, mesh }).diagonalised() };
    }
    let vectors = match sampling.starts {
        Starts::Colours if written.open.divisions => FIRST_COLOURS.min(rows),
        Starts::Colours => sampling.vectors.max(2 * VECTORS_PER_SAMPLE).min(rows),
        // Fewer samples would show no scatter.
        Starts::Phases | Starts::Sites => sampling.vectors.max(GROUPS * VECTORS_PER_SAMPLE),
    };
    written.sampled(sites, vectors)
}

/// Returns the comparison run of the moments on each site. With a colour for every row they are exact, and have none.
pub fn comparison(own: &Numerics, sampling: Sampling, workload: &Workload) -> Option<(Numerics, Comparison)> {
    let comparison = Comparison { weight: Some(OF_HALF_THE_COLOURS), ..Comparison::of(Cause::Mesh) };
    (sampling.vectors < rows(workload)).then(|| (own.sampled(sampling.sites, sampling.vectors / 2), comparison))
}

/// Lists the levels with more colours, the best first. From a third of the rows on, the exact one is hardly dearer.
pub fn next(now: &Numerics, sampling: Sampling, assessment: &Assessment, workload: &Workload) -> Vec<Numerics> {
    let factors = if assessment.excess > 4.0 { &[4, 2][..] } else { &[2] };
    let more = factors.iter().map(|factor| factor * sampling.vectors).flat_map(|own| {
        (3 * own >= rows(workload)).then_some(rows(workload)).into_iter().chain((own < rows(workload)).then_some(own))
    });
    more.filter(|&own| now.open.divisions && own > sampling.vectors)
        .map(|own| now.sampled(sampling.sites, own))
        .collect()
}
