//! Measures the errors of an approximant, and says which to try next.
//!
//! Its samples are independent, so the scatter of their groups shows all the noise. What remains is the error of the
//! cell, which a much smaller one shows magnified.

use super::{Numerics, Workload};
use crate::accuracy::{Assessment, Cause, Comparison, Moment};
use crate::discretisation::basis::approximant::{GROUPS, MAX_SITES, MAX_VECTORS, VECTORS_PER_SAMPLE};
use crate::discretisation::{Knob, Sampling, Starts};

/// The largest deviation of eight groups is about 4.7 standard errors of their mean. This share of it, 3.5 of those,
/// covers 99% of the errors, as Student's t has it.
const OF_THE_LARGEST_DEVIATION: f64 = 0.75;
/// The smaller cell has at most this share of the sites, and if it can, at least this many times the strain.
const SMALLER: usize = 8;
const MORE_STRAIN: f64 = 3.0;
/// The error falls like the strain once a cell is large enough. It is taken to fall like this power of it.
const SLOWER: f64 = 0.75;
/// A cell of one quantum errs by about as much as it differs from the smaller one. This is the safety factor on that.
const OF_ONE_QUANTUM: f64 = 2.0;

/// A search starts with this many sites for μ_n, and with the second number where each vector costs more.
const FIRST_SITES: [usize; 2] = [2500, 625];
/// The cell is enlarged once its error is this share of the noise, half of which is the smaller cell's own noise.
const CELL_AT_FAULT: f64 = 0.7;
/// It is enlarged too in place of taking more samples than this, since each is stored.
const MOST_SAMPLES: f64 = 512.0;
/// A level aims at this many times the work that would just meet the tolerance, and at most the second times the last.
const HEADROOM: f64 = 1.2;
const MOST_GROWTH: f64 = 32.0;

/// Lists the groups of a set's samples, whose variance is this many times that of the main run's.
pub fn groups(
    source: Numerics,
    baseline: Option<usize>,
    variance: f64,
) -> impl Iterator<Item = (Numerics, Comparison)> {
    let of_noise = Comparison {
        weight: Some(OF_THE_LARGEST_DEVIATION * variance.sqrt()),
        baseline,
        ..Comparison::of(Cause::Mesh)
    };
    (0..GROUPS).map(move |group| (source.clone(), Comparison { group: Some(group), ..of_noise }))
}

/// Lists the run on a smaller cell, and then the groups that show the noise.
pub fn comparisons(
    own: &Numerics,
    sampling: Sampling,
    workload: &Workload,
) -> impl Iterator<Item = (Numerics, Comparison)> {
    let (sizes, samples) = (&workload.sizes, sampling.samples());
    let (cell, mut sites) = (sizes.periods(sampling.sites), sampling.sites / SMALLER);
    while sites >= 2 * SMALLER && sizes.periods(sites).strain < MORE_STRAIN * cell.strain {
        sites /= 2;
    }
    let (small, more) = (sizes.periods(sites), samples.max(GROUPS));
    let smaller = own.sampled(sites, more * VECTORS_PER_SAMPLE);
    // A flux is rounded to the area of a face, and disorder repeats at its width.
    let of_faces = (small.sites / cell.sites).powf((2.0 / workload.structure().dimension() as f64).min(1.0));
    let share = (cell.strain / small.strain.max(1e-12)).max(of_faces).powf(SLOWER).min(0.75);
    let weight = (share / (1.0 - share)).max(weight_of_the_flux(own, sampling, workload));
    let of_cell = Comparison { weight: Some(weight), ..Comparison::of(Cause::Basis) };

    // Too few samples show no scatter of their own. The variance of a trace falls like one over its sites.
    let (source, baseline, variance) = match (samples < GROUPS, sampling.starts) {
        (false, _) => (own.clone(), None, 1.0),
        (true, Starts::Phases) => (smaller.clone(), Some(0), more as f64 / samples as f64 * small.sites / cell.sites),
        (true, Starts::Sites | Starts::Colours) => (smaller.clone(), Some(0), more as f64 / samples as f64),
    };
    [(smaller, of_cell)].into_iter().chain(groups(source, baseline, variance))
}

/// Returns by how much the smaller cell may understate the error of interpolating the flux.
///
/// A cell with N < 1 quanta mixes the share N of a stronger field into none at all. Both cells then show little but the
/// result without a field, and so N times an effect that is not linear. But a field below 2/L² turns no closed path of
/// length L by a radian, and has no such effect on the moments. That limits the factor in the weakest fields.
fn weight_of_the_flux(own: &Numerics, sampling: Sampling, workload: &Workload) -> f64 {
    let Some(tiling) = workload.structure().tiling().ok().filter(|_| workload.fields(sampling.sites) > 1) else {
        return 0.0;
    };
    let steps = own.request.order as f64 * if own.moment() == Moment::Pair { 2.0 } else { 1.0 };
    let path = steps * tiling.hops.iter().map(|hop| hop.physical.length()).fold(0.0, f64::max);
    let volume = workload.sizes.periods(sampling.sites).axes.determinant().abs();
    let face = volume.powf(2.0 / tiling.scheme.dimension as f64);
    OF_ONE_QUANTUM / (face * workload.flux.abs().max(2.0 / (path * path)))
}

/// Puts the sites and the vectors that are left open on their lowest level.
pub fn first(numerics: &Numerics) -> Numerics {
    let given =
        numerics.sampling().unwrap_or(Sampling { sites: 0, vectors: 0, starts: Starts::Phases, is_finite: false });
    let is_costly = numerics.moment() == Moment::Pair || given.starts == Starts::Sites;
    let sites = if numerics.open.depth { FIRST_SITES[usize::from(is_costly)] } else { given.sites };
    numerics.sampled(sites, if numerics.open.divisions { GROUPS * VECTORS_PER_SAMPLE } else { given.vectors })
}

/// Lists the levels that would lower the noise and the error of the cell, the best first and then cheaper ones.
pub fn next(now: &Numerics, assessment: &Assessment) -> Vec<Numerics> {
    let (Some(own), open) = (now.sampling(), now.open) else { return Vec::new() };
    let [of_cell, noise] = [Cause::Basis, Cause::Mesh].map(|cause| assessment.shares.share(cause));
    let (growth, samples) =
        ((HEADROOM * (noise * noise + of_cell.min(noise).powi(2))).min(MOST_GROWTH), own.samples() as f64);
    let is_trace = own.starts == Starts::Phases;
    let has_too_many = is_trace && (!open.divisions || growth * samples > MOST_SAMPLES);
    let larger = own.refined(Knob::Basis).filter(|_| open.depth && (of_cell > CELL_AT_FAULT * noise || has_too_many));
    let mut levels = Vec::new();
    for sites in larger.map(|own| own.sites).into_iter().chain((noise >= of_cell / 2.0).then_some(own.sites)) {
        let wanted = growth * samples * if is_trace { own.sites as f64 / sites as f64 } else { 1.0 };
        let (least, mut wanted) = if sites > own.sites { (GROUPS as f64, wanted) } else { (1.25 * samples, wanted) };
        loop {
            let vectors = (wanted.max(least) as usize).next_multiple_of(GROUPS) * VECTORS_PER_SAMPLE;
            let vectors = if open.divisions { vectors } else { own.vectors };
            let is_new = (sites > own.sites || vectors > own.vectors) && sites <= MAX_SITES && vectors <= MAX_VECTORS;
            levels.extend(is_new.then(|| now.sampled(sites, vectors)));
            if wanted <= least {
                break;
            }
            wanted *= 0.7;
        }
    }
    levels
}
