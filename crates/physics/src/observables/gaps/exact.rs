//! Lists the gaps of a crystal: what lies between the bands of all its sectors.

use super::plateau::Plateau;
use crate::bands::Group;
use crate::measure::{Gap, IntegratedDos};
use crate::observables::prelude::*;
use std::ops::Range;

/// Returns the integrated DOS of some sectors, and all their gaps, however narrow.
pub fn gaps(measures: Measures<'_>, sectors: Range<usize>, min_gap: f64) -> Result<(IntegratedDos, Vec<Plateau>)> {
    // Sheets mix, so each has all the bands.
    let sectors = if measures.sectors().mix { 0..1 } else { sectors };
    let (mut counts, mut groups) = (Vec::new(), Vec::new());
    for sector in sectors {
        let (bands, shift) = (measures.bands(sector)?, measures.sectors()[sector].shift);
        groups.extend(bands.0.iter().map(|&Group { edges, error, .. }| edges.map(|edge| (edge + shift, error))));
        counts.push((bands.idos(), shift));
    }
    let idos = IntegratedDos::sum(&counts.iter().map(|(count, shift)| (count, *shift)).collect::<Vec<_>>());
    groups.sort_by(|a, b| a[0].0.total_cmp(&b[0].0));
    let (mut plateaus, mut top) = (Vec::new(), groups[0][1]);
    for [bottom, next_top] in groups.into_iter().skip(1) {
        if bottom.0 - top.0 > top.1.min(bottom.1) {
            let gap = Gap { lower: top.0, upper: bottom.0, states: idos.count(top.0.midpoint(bottom.0)) };
            let [edges, width] =
                [top.1.max(bottom.1), top.1 + bottom.1].map(|error| ErrorEstimate::of(Cause::Setting, error));
            // A gap of just min_gap is open, whichever way the last digits fall.
            let is_open = gap.width() + top.1.min(bottom.1) >= min_gap;
            plateaus.push(Plateau { gap, is_converged: true, is_open, edges, width });
        }
        top = if next_top.0 > top.0 { next_top } else { top };
    }
    Ok((idos, plateaus))
}
