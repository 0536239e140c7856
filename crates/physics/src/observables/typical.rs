//! The typical DOS is exp⟨ln ρ_i(E)⟩ over the sites i. Localised states leave most sites with next to no density.
//! Its use as a measure of localisation follows Schubert et al., Phys. Rev. B 81, 155106 (2010).

use super::prelude::*;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use ndarray::Array1;
use rayon::prelude::*;

pub const TYPICAL: &str = "typical";
/// A local density counts as at least this share of the peak of one level, below which the moments give only round-off.
pub const FLOOR: f64 = 1e-6;
const SITES_AT_ONCE: usize = 256;

/// Returns it at each energy. A level has this `peak`, and `series` expands it about an energy on some bounds.
pub fn dos(
    measures: Measures<'_>,
    energies: &[f64],
    peak: f64,
    series: impl Fn(Bounds, f64) -> Array1<f64> + Sync,
) -> Result<Vec<f64>> {
    let (order, mut sectors) = (measures.order(), Vec::new());
    for (sector, view) in measures.sectors().iter().enumerate() {
        let (own, shift) = (measures.of_single_sites(sector)?, view.shift);
        let kernels: Vec<f64> =
            energies.par_iter().flat_map_iter(|energy| series(own.bounds, energy - shift)).collect();
        sectors.push((own, kernels));
    }
    let sites = sectors[0].0.moments.nrows();
    let logarithms = |first: usize| {
        let count = SITES_AT_ONCE.min(sites - first);
        let mut local = Mat::zeros(count, energies.len());
        for (own, kernels) in &sectors {
            let moments = Mat::from_fn(count, order, |site, n| own.moments[(first + site, n)]);
            matmul(
                &mut local,
                Accum::Add,
                &moments,
                MatRef::from_column_major_slice(kernels, order, energies.len()),
                1.0,
                Par::Seq,
            );
        }
        Array1::from_iter(
            local.col_iter().map(|own| own.iter().map(|density| density.max(FLOOR * peak).ln()).sum::<f64>()),
        )
    };
    let parts: Vec<Array1<f64>> = (0..sites).into_par_iter().step_by(SITES_AT_ONCE).map(logarithms).collect();
    let sums = parts.iter().fold(Array1::zeros(energies.len()), |sum: Array1<f64>, own| sum + own);
    Ok(sums.iter().map(|sum| (sum / sites as f64).exp()).collect())
}
