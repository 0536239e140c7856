//! Marks the gaps, pseudogaps and Chern gaps of other results along an energy axis.

use super::diagrams::{self, Lines};
use super::{Selection, dots};
use crate::report::Shown;
use crate::report::figure::{Bands, Colour, Colours, INK, PALETTE, Panel, Shape};
use qcpipe_physics::observables::layout::{LABEL, View};

const PSEUDOGAP_HALF_WIDTH: f64 = 0.03;
/// Lists the views that can be marked, each with its name in the legend and its colour.
const KINDS: [(View, &str, Colour); 3] = [
    (View::Gaps, "gap", PALETTE[1]),
    (View::Pseudogaps, "pseudogap", PALETTE[2]),
    (View::Chern, "tracked gap", PALETTE[3]),
];

/// Returns the names of the columns that hold a companion's energies.
fn edges(found: &Selection<'_>) -> &'static [&'static str] {
    if found.layout.view == View::Pseudogaps { &["energy"] } else { &["lower", "upper"] }
}

fn bands(found: &Selection<'_>, along_y: bool) -> Bands {
    let around = |energy: f64| (energy - PSEUDOGAP_HALF_WIDTH, energy + PSEUDOGAP_HALF_WIDTH);
    let intervals = match found.layout.view {
        View::Pseudogaps => found.numbers("energy").into_iter().map(around).collect(),
        _ => found.pairs("lower", "upper"),
    };
    let bars = edges(found).iter().flat_map(|edge| found.margins(edge, edge)).flatten();
    let bars = bars.map(|((energy, _), margin)| (energy - margin, energy + margin)).collect();
    Bands { bars, ..Bands::new(intervals, along_y) }
}

/// Marks the companions as bands. Where they differ between `curves`, each curve gets a lane of bands in its colour.
pub fn add_bands(panel: &mut Panel, view: &Selection<'_>, curves: &[(&Selection<'_>, Colour)], along_y: bool) {
    let mut shown = 0;
    for (kind, name, colour) in KINDS {
        let Some(found) = view.companion(kind) else { continue };
        let is_own = |column: &&str| curves.iter().any(|(curve, _)| curve.fixed.contains(column));
        let differs = found.table.meta_lines("sweep").iter().filter(|own| !view.fixed.contains(own)).any(is_own);
        if curves.len() < 2 || !differs {
            let is_hollow = panel.map.is_some();
            panel.add(Shape::Bands(Bands { is_hollow, ..bands(&found, along_y) }), colour, name);
            continue;
        }
        // Colour tells the curves apart here, so the kinds differ by their outline.
        let is_hollow = kind == View::Pseudogaps || shown > 0;
        for (number, (curve, colour)) in curves.iter().enumerate() {
            let Some(own) = curve.companion(kind) else { continue };
            let lane = (number as f64 / curves.len() as f64, (number + 1) as f64 / curves.len() as f64);
            panel.add(Shape::Bands(Bands { lane, is_hollow, ..bands(&own, along_y) }), *colour, "");
        }
        let sample = Bands { is_hollow, ..Bands::new(Vec::new(), along_y) };
        panel.add(Shape::Bands(sample), INK, format!("{name}, in its curve's colour"));
        shown += 1;
    }
}

/// Fills the gaps of a map with the colours of their Chern numbers or labels. Returns the view of the result that has those.
fn colour_gaps(panel: &mut Panel, view: &Selection<'_>, sweep: &str) -> Option<View> {
    let lines = Lines::of(view, sweep);
    let (place, names) = view.companions.all.iter().enumerate().find_map(|(place, Shown { table, layout })| {
        let names = if layout.view == View::Chern { ("chern", "C") } else { (LABEL, "n") };
        let has_any = (0..table.rows()).any(|row| table.number(names.0, row).is_some());
        (has_any && table.meta_lines("sweep").contains(&sweep)).then_some((place, names))
    })?;
    let found = view.rows_of(place)?;
    diagrams::add_gaps(panel, &found, &lines, sweep, names);
    panel.colour_bar.iter_mut().for_each(|bar| bar.colours = Colours::Grey);
    Some(found.layout.view)
}

/// Marks the companions on a colour map of energy against `sweep`.
pub fn add_to_map(panel: &mut Panel, view: &Selection<'_>, sweep: &str) {
    // Red and blue can mean only one thing in a panel.
    let is_signed = panel.colour_bar.as_ref().is_some_and(|bar| bar.colours == Colours::Signed);
    let coloured = (view.layout.view == View::Density && !is_signed).then(|| colour_gaps(panel, view, sweep)).flatten();
    for (kind, name, colour) in KINDS.into_iter().filter(|own| Some(own.0) != coloured) {
        let Some(found) = view.companion(kind) else { continue };
        if !found.table.meta_lines("sweep").contains(&sweep) {
            panel.add(Shape::Bands(Bands { is_hollow: true, ..bands(&found, true) }), colour, name);
            continue;
        }
        let colour = match kind {
            View::Gaps => PALETTE[4],
            View::Pseudogaps => PALETTE[5],
            _ => colour,
        };
        for edge in edges(&found) {
            panel.add_bars(&found.margins(sweep, edge), colour, false);
        }
        panel.add(dots(edges(&found).iter().flat_map(|edge| found.pairs(sweep, edge)), 2.5), colour, name);
    }
}
