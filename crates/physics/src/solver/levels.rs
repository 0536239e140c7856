//! Solves H(k)|n⟩ = E_n|n⟩ at each point of a mesh.
//!
//! A level has the weight Σ_α |⟨n|v α⟩|², and a pair of levels the strength Σ_α ⟨v α|n⟩⟨n|J_i|m⟩⟨m|J_j|v α⟩. They are
//! the measures whose Chebyshev moments are μ_n and μ_pq, and an operator enters them as it enters those.

use super::average::weighted_maps;
use super::eigen::{Eigen, between_states, overlaps, projected};
use super::{Components, Request, lanczos};
use crate::discretisation::mesh::Point;
use crate::discretisation::{By, Image};
use crate::measure::Levels;
use crate::model::Block;
use crate::operator::dense::Dense;
use crate::operator::{Bounds, Operator};
use faer::{Mat, MatRef, c64};
use ndarray::{Array2, Array3, Array4, Axis};
use rayon::prelude::*;

/// Kernels are examined this share of the half width beyond the outermost levels, as they are for moments.
pub const MARGIN: f64 = 0.02;
const POINTS_PER_TASK: usize = 256;

/// Diagonalises the operator at each point. If there are `images`, a point's strengths are the mean over its images.
pub fn diagonalise(operator: &Operator<'_>, points: &[Point], request: Request, images: &[Image]) -> Levels {
    let (dense, size, dimension) = (Dense::new(operator), operator.states(), operator.problem.dimension());
    let rows = if request.by == Some(By::Orbital) { operator.problem.orbitals() } else { 1 };
    let outputs = request.components.map_or(0, |own| own.output_count(dimension));
    let maps =
        request.components.filter(|_| !images.is_empty()).map(|own| weighted_maps(own, images)).unwrap_or_default();
    let weighting = operator.problem.weighting();
    let has_plain_weights = dense.is_complete() && rows == 1 && weighting.is_none();
    let mut energies = Array2::zeros((points.len(), size));
    let mut weights = Array3::ones((points.len(), rows, size));
    let mut strengths = Array4::zeros((points.len(), outputs, size, size));
    let of_energies = energies.axis_chunks_iter_mut(Axis(0), POINTS_PER_TASK);
    let of_weights = weights.axis_chunks_iter_mut(Axis(0), POINTS_PER_TASK);
    let tasks: Vec<_> =
        of_energies.zip(of_weights).zip(strengths.axis_chunks_iter_mut(Axis(0), POINTS_PER_TASK)).collect();
    tasks.into_par_iter().enumerate().for_each(|(task, ((mut energies, mut weights), mut strengths))| {
        let mut eigen = Eigen::new(size);
        for (place, number) in (task * POINTS_PER_TASK..).take(energies.nrows()).enumerate() {
            let point = &points[number];
            let Eigen { values, vectors, .. } = eigen.solve(&dense.at(point, None), !has_plain_weights || outputs > 0);
            energies.row_mut(place).iter_mut().zip(values).for_each(|(energy, value)| *energy = *value);
            let amplitudes = (!has_plain_weights).then(|| overlaps(dense.starts.as_ref(), vectors.as_ref()));
            if let Some(amplitudes) = &amplitudes {
                let shares = row_weights(amplitudes.as_ref(), weighting);
                for ((row, level), weight) in weights.index_axis_mut(Axis(0), place).indexed_iter_mut() {
                    let orbitals = if rows == 1 { 0..amplitudes.nrows() } else { row..row + 1 };
                    *weight = orbitals.map(|orbital| shares(orbital, level)).sum();
                }
            }
            let Some(components) = request.components else { continue };
            let current = |axis| projected(&dense.at(point, Some(axis)), vectors.as_ref());
            let currents: Vec<_> = (0..components.axes(dimension)).map(current).collect();
            let between = weighting.map(|own| between_states(own, vectors.as_ref()));
            let own = pair_strengths(components, &currents, between.as_ref(), amplitudes.as_ref());
            let folded = maps.get(number).map(|map| map.dot(&own) / point.weight).unwrap_or(own);
            strengths.index_axis_mut(Axis(0), place).iter_mut().zip(&folded).for_each(|(to, &from)| *to = from as f32);
        }
    });
    let [low, high] = [f64::min, f64::max].map(|pick| energies.iter().copied().reduce(pick).unwrap_or_default());
    let bounds = lanczos::with_margin(Bounds::between(low, high), MARGIN);
    Levels { bounds, shares: points.iter().map(|point| point.weight).collect(), energies, weights, strengths }
}

/// Returns the function that gives Re x*(Ox) in one row of one of the vectors x. Without an operator that is |x|².
pub(super) fn row_weights(vectors: MatRef<'_, c64>, weighting: Option<&Block>) -> impl Fn(usize, usize) -> f64 {
    let weighted = weighting.map(|own| own.on_sites(vectors));
    move |row, level| match &weighted {
        Some(weighted) => (vectors[(row, level)].conj() * weighted[(row, level)]).re,
        None => vectors[(row, level)].norm_sqr(),
    }
}

/// Returns the strengths with a row for each output, and n and then m along it. The currents and the `weighting`
/// are between the levels, and `amplitudes` holds ⟨v α|n⟩ unless the start vectors span all states.
pub(super) fn pair_strengths(
    components: Components,
    currents: &[Mat<c64>],
    weighting: Option<&Mat<c64>>,
    amplitudes: Option<&Mat<c64>>,
) -> Array2<f64> {
    let (size, axes) = (currents[0].nrows(), currents.len());
    let gram = amplitudes.map(|own| overlaps(own.as_ref(), own.as_ref()));
    let started: Option<Vec<_>> =
        gram.map(|gram| currents.iter().map(|own| overlaps(own.as_ref(), gram.as_ref())).collect());
    let started = started.as_deref().unwrap_or(currents);
    let halved = |own: Mat<c64>| (&own + own.adjoint()) * faer::Scale(c64::from(0.5));
    let weighted: Option<Vec<_>> =
        weighting.map(|matrix| currents.iter().map(|own| halved(overlaps(matrix.as_ref(), own.as_ref()))).collect());
    let firsts = weighted.as_deref().unwrap_or(currents);
    Array2::from_shape_fn((components.output_count(axes), size * size), |(output, pair)| {
        let (n, m) = (pair / size, pair % size);
        let strength = |i: usize, j: usize| firsts[i][(n, m)] * started[j][(m, n)];
        let part = |own: c64| if output % 2 == 0 { own.re } else { own.im };
        match components {
            Components::Hall => (strength(1, 0) - strength(0, 1)).im,
            Components::Longitudinal => (0..axes).map(|i| strength(i, i).re).sum(),
            Components::Tensor => part(strength(output / 2 / axes, output / 2 % axes)),
            Components::Element(i, j) => part(strength(i, j)),
        }
    })
}
