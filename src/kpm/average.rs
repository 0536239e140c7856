//! How the stored combinations of μ^ij_pq carry over from a computed point to its images.

use super::correlation::Components;
use crate::mesh::Image;

/// The matrix, row after row, that takes the outputs at the source to those at the image.
pub fn image_map(components: Components, image: &Image) -> Vec<f64> {
    let (k, dimension) = (&image.matrix, image.matrix.len().isqrt());
    let imaginary_sign = if image.conjugate { -1.0 } else { 1.0 };
    match components {
        Components::Hall => vec![imaginary_sign * (k[0] * k[3] - k[1] * k[2]).signum()],
        Components::Longitudinal => vec![1.0],
        Components::Tensor => {
            let count = 2 * dimension * dimension;
            let split = |output: usize| (output / 2 / dimension, output / 2 % dimension, output % 2);
            let entry = |place: usize| {
                let ((i, j, part), (a, b, source_part)) = (split(place / count), split(place % count));
                let sign = if part == source_part { [1.0, imaginary_sign][part] } else { 0.0 };
                sign * k[i * dimension + a] * k[j * dimension + b]
            };
            (0..count * count).map(entry).collect()
        }
    }
}

/// For each computed point, the sum of its images' maps times their weights.
pub fn weighted_maps(components: Components, images: &[Image]) -> Vec<Vec<f64>> {
    let mut sums = vec![Vec::new(); images.iter().map(|image| image.source + 1).max().unwrap_or(0)];
    for image in images {
        let map = image_map(components, image);
        sums[image.source].resize(map.len(), 0.0);
        sums[image.source].iter_mut().zip(map).for_each(|(sum, entry)| *sum += image.weight * entry);
    }
    sums
}

/// sum += map · values, where both hold the outputs one after another.
pub fn add_mapped(sum: &mut [f64], map: &[f64], values: &[f64]) {
    let outputs = map.len().isqrt();
    let length = values.len() / outputs;
    for (place, &factor) in map.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
        let (target, source) = (&mut sum[place / outputs * length..][..length], &values[place % outputs * length..]);
        target.iter_mut().zip(source).for_each(|(sum, value)| *sum += factor * value);
    }
}
