//! Lists the gaps of a crystal, which lie between the bands of all its sectors, or those between the levels of a sample.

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
        let sides = |own: &Group| [0, 1].map(|side| (own.edges[side] + shift, own.error, own.doubts[side]));
        groups.extend(bands.0.iter().map(sides));
        counts.push((bands.idos(), shift));
    }
    let idos = IntegratedDos::sum(&counts.iter().map(|(count, shift)| (count, *shift)).collect::<Vec<_>>());
    groups.sort_by(|a, b| a[0].0.total_cmp(&b[0].0));
    let (mut plateaus, mut top) = (Vec::new(), groups[0][1]);
    // Any group may reach into a gap by its doubt, not only the two beside it.
    let lowest_from = |place: usize| groups[place..].iter().map(|own| own[0].0 - own[0].2).fold(f64::MAX, f64::min);
    let mut ceiling = top.0 + top.2;
    for (place, &[bottom, next_top]) in groups.iter().enumerate().skip(1) {
        if bottom.0 - top.0 > top.1.min(bottom.1) {
            let gap = Gap { lower: top.0, upper: bottom.0, states: idos.count(top.0.midpoint(bottom.0)) };
            let errors = [top.1 + (ceiling - top.0), bottom.1 + (bottom.0 - lowest_from(place))];
            let [edges, width] =
                [errors[0].max(errors[1]), errors[0] + errors[1]].map(|error| ErrorEstimate::of(Cause::Setting, error));
            // A gap of just min_gap is open, whichever way the last digits fall.
            let is_open = gap.width() + top.1.min(bottom.1) >= min_gap;
            plateaus.push(Plateau { gap, is_converged: true, is_open, edges, width });
        }
        ceiling = ceiling.max(next_top.0 + next_top.2);
        top = if next_top.0 > top.0 { next_top } else { top };
    }
    Ok((idos, plateaus))
}

/// Does the same for the levels of a finite structure. Of the gaps that are too narrow, it lists only the widest.
pub fn between_levels(
    measures: Measures<'_>,
    sectors: Range<usize>,
    min_gap: f64,
) -> Result<(IntegratedDos, Vec<Plateau>)> {
    let means = &measures.means()?[sectors];
    let idos = IntegratedDos::sum(&means.iter().map(|(measure, shift)| (measure.idos(), *shift)).collect::<Vec<_>>());
    let mut energies: Vec<f64> = means.iter().flat_map(|(measure, _)| measure.nodes(0.0).energies.clone()).collect();
    energies.sort_by(f64::total_cmp);
    let error = ErrorEstimate::of(Cause::Floor, measures.floor() * measures.span()?.half_width);
    let widest = energies.windows(2).map(|ends| ends[1] - ends[0]).fold(0.0, f64::max);
    let plateau = |ends: &[f64]| {
        let gap = Gap { lower: ends[0], upper: ends[1], states: idos.count(ends[0].midpoint(ends[1])) };
        Plateau { gap, is_converged: true, is_open: gap.width() + error.total() >= min_gap, edges: error, width: error }
    };
    let plateaus = energies.windows(2).map(plateau).filter(|own| own.is_open || own.gap.width() == widest).collect();
    Ok((idos, plateaus))
}
