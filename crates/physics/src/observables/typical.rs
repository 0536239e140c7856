//! The typical DOS is exp⟨ln ρ_i(E)⟩ over the sites i. Localised states leave most sites with next to no density.
//! Its use as a measure of localisation follows Schubert et al., Phys. Rev. B 81, 155106 (2010).

use super::prelude::*;
use crate::discretisation::Starts;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use ndarray::{Array1, Array2, ArrayView1, Axis};
use qcpipe_base::table::shaped;
use rayon::prelude::*;

pub const TYPICAL: &str = "typical";
/// A local density counts as at least this share of the peak of one level, below which the moments give only round-off.
pub const FLOOR: f64 = 1e-6;
const SITES_AT_ONCE: usize = 256;

/// Returns it at each energy, where the DOS is `mean`. A level has this `peak`, and `series` expands it about an energy on some bounds.
pub fn dos(
    measures: Measures<'_>,
    energies: &[f64],
    mean: &[f64],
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
    let rows = Vec::from_iter((0..sectors[0].0.moments.nrows()).filter(|&row| !Starts::Sites.is_trace(row)));
    let sites = rows.len();
    let sums_from = |first: usize| {
        let count = SITES_AT_ONCE.min(sites - first);
        let mut local = Mat::zeros(count, energies.len());
        for (own, kernels) in &sectors {
            let moments = Mat::from_fn(count, order, |site, n| own.moments[(rows[first + site], n)]);
            matmul(
                &mut local,
                Accum::Add,
                &moments,
                MatRef::from_column_major_slice(kernels, order, energies.len()),
                1.0,
                Par::Seq,
            );
        }
        let sums = |own: faer::ColRef<'_, f64>| {
            let each = own.iter().map(|density| density.max(FLOOR * peak)).map(|own| (own, own.ln()));
            each.fold([0.0; 4], |[a, b, c, d], (own, log)| [a + own, b + log, c + own * own, d + own * log])
        };
        Array2::from(local.col_iter().map(sums).collect::<Vec<_>>())
    };
    let parts: Vec<Array2<f64>> = (0..sites).into_par_iter().step_by(SITES_AT_ONCE).map(sums_from).collect();
    let means = parts.iter().fold(Array2::zeros((energies.len(), 4)), |sum: Array2<f64>, own| sum + own) / sites as f64;
    let typical =
        |(own, mean): (ArrayView1<'_, f64>, &f64)| corrected([0, 1, 2, 3].map(|sum| own[sum]), mean.max(FLOOR * peak));
    Ok(means.rows().into_iter().zip(mean).map(typical).collect())
}

/// Turns the DOS on every site of a finite structure into its mean and its typical value.
pub fn of_all_sites(by_site: &Table, energies: Vec<f64>, peak: f64) -> Result<Table> {
    let shape = (by_site.rows() / energies.len(), energies.len());
    let mean = |name: &str, map: &dyn Fn(f64) -> f64| -> Result<Array1<f64>> {
        Ok(shaped(shape, by_site.floats(name)?)?.mapv(map).mean_axis(Axis(0)).unwrap_or_default())
    };
    let typical = mean("dos", &|own| own.max(FLOOR * peak).ln())?.mapv(f64::exp);
    let table = Table::default().float("energy", energies).float("dos", mean("dos", &|own| own)?);
    Ok(table.float("idos", mean("idos", &|own| own)?).float(TYPICAL, typical))
}

/// Takes the means of ρ, ln ρ, ρ² and ρ ln ρ over the drawn sites. Where their ρ is too high, so is their ln ρ. The trace
/// has far less noise and says by how much, and a regression gives the share of that to take off.
fn corrected([density, log, square, product]: [f64; 4], of_the_trace: f64) -> f64 {
    let variance = square - density * density;
    let share = if variance > 1e-12 * square { density * (product - density * log) / variance } else { 0.0 };
    // Far out in a tail the drawn sites can miss all the states, and the regression means nothing.
    log.exp() * (of_the_trace / density).clamp(0.5, 2.0).powf(share.clamp(0.0, 1.0))
}
