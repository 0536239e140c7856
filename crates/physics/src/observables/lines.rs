//! Lists the bands at each momentum of the mesh: the eigenvalues of H(k), each with its spectral weight.

use super::layout::momentum_columns;
use super::prelude::*;
use crate::measure::{SAME_LEVEL, Selection};
use std::ops::Range;

/// Returns the bands of some sectors together, the lowest first.
pub fn table(measures: Measures<'_>, sectors: Range<usize>) -> Result<Table> {
    let (images, views) = (measures.images(0)?, measures.sectors());
    let mut by_point: Vec<Vec<(f64, f64)>> = vec![Vec::new(); images.len()];
    for sector in sectors.clone() {
        let Selection { levels, factor, .. } =
            measures.levels(sector)?.ok_or_else(|| Error::failure("lines need a system that is diagonalised"))?;
        for (bands, image) in by_point.iter_mut().zip(measures.images(sector)?.iter()) {
            let weight = |level| factor * levels.weights[(image.source, 0, level)] / views.share(sectors.clone());
            let own = levels.energies.row(image.source).into_iter().enumerate();
            let mut own: Vec<_> = own.map(|(level, energy)| (energy + views[sector].shift, weight(level))).collect();
            // How degenerate states share ⟨O⟩ is an accident of the diagonalisation.
            if views.operator_size.is_some() {
                for alike in own.chunk_by_mut(|a, b| b.0 - a.0 < SAME_LEVEL * levels.bounds.half_width) {
                    let mean = alike.iter().map(|band| band.1).sum::<f64>() / alike.len() as f64;
                    alike.iter_mut().for_each(|band| band.1 = mean);
                }
            }
            // Sheets share their levels, and each has a part of the weight.
            if views.mix && !bands.is_empty() {
                bands.iter_mut().zip(own).for_each(|(band, (_, weight))| band.1 += weight);
            } else {
                bands.extend(own);
            }
        }
    }
    by_point.iter_mut().for_each(|bands| bands.sort_by(|a, b| a.0.total_cmp(&b.0)));
    let (count, all) = (by_point[0].len(), by_point.concat());
    let table = momentum_columns(&images, count).index("band", (0..all.len()).map(|row| row % count));
    Ok(table.float("energy", all.iter().map(|band| band.0)).float("weight", all.iter().map(|band| band.1)))
}
