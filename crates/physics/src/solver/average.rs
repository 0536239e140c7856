//! Carries the stored combinations of μ^ij_pq over from a computed k-point to its images under symmetry.

use super::Components;
use crate::discretisation::Image;
use ndarray::linalg::kron;
use ndarray::{Array2, ArrayView, ArrayViewMut, Axis, RemoveAxis, array};

/// Returns the matrix that takes the outputs at the computed point to those at its image.
pub fn image_map(components: Components, image: &Image) -> Array2<f64> {
    let (k, imaginary_sign) = (&image.matrix, if image.conjugate { -1.0 } else { 1.0 });
    match components {
        // Its mesh is reduced only by what keeps the plane of x and y.
        Components::Hall => array![[imaginary_sign * (k[(0, 0)] * k[(1, 1)] - k[(0, 1)] * k[(1, 0)]).signum()]],
        Components::Longitudinal => array![[1.0]],
        // The outputs run over i, then j, then Re and Im.
        Components::Tensor => kron(&kron(k, k), &array![[1.0, 0.0], [0.0, imaginary_sign]]),
        // Its mesh is reduced only by what keeps both axes.
        Components::Element(i, j) if i == j => array![[1.0]],
        Components::Element(i, j) => array![[1.0, 0.0], [0.0, imaginary_sign]] * (k[(i, i)] * k[(j, j)]).signum(),
    }
}

/// Returns, for each computed point, the sum of its images' maps times their weights.
pub fn weighted_maps(components: Components, images: &[Image]) -> Vec<Array2<f64>> {
    let points = images.iter().map(|image| image.source + 1).max().unwrap_or(0);
    let mut sums = vec![Array2::zeros(image_map(components, &images[0]).dim()); points];
    for image in images {
        sums[image.source].scaled_add(image.weight, &image_map(components, image));
    }
    sums
}

/// Computes sum += map · values, along the first axis of both.
pub fn add_mapped<D: RemoveAxis>(mut sum: ArrayViewMut<'_, f64, D>, map: &Array2<f64>, values: ArrayView<'_, f64, D>) {
    for ((target, source), &factor) in map.indexed_iter().filter(|(_, factor)| **factor != 0.0) {
        sum.index_axis_mut(Axis(0), target).scaled_add(factor, &values.index_axis(Axis(0), source));
    }
}
