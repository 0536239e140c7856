//! Widens the uncertainty of a result by how far the errors of its mean field move it.

use super::by_comparison::envelope;
use crate::observables::prelude::*;
use qcpipe_base::Column;

/// `other` is the same result in fields that are displaced by their errors.
pub fn widened(mut table: Table, layout: &Layout, other: &Table, diagnostics: &mut Diagnostics) -> Table {
    let values = layout.named(Role::Value);
    let change =
        |name: &str, [row, partner]: [usize; 2]| Some((table.number(name, row)? - other.number(name, partner)?).abs());
    let distance = |rows: [usize; 2]| values.iter().filter_map(|name| change(name, rows)).fold(0.0, f64::max);
    let partner = |row: usize| match layout.matching != Matching::Nearest && other.rows() == table.rows() {
        true => Some(row),
        false => (0..other.rows()).min_by(|&a, &b| distance([row, a]).total_cmp(&distance([row, b]))),
    };
    let partners: Vec<_> = (0..table.rows()).map(partner).collect();
    let is_lost = |(row, partner): (usize, &Option<usize>)| {
        table.number(values[0], row).is_some() && partner.and_then(|own| other.number(values[0], own)).is_none()
    };
    if partners.iter().enumerate().any(is_lost) {
        diagnostics.note("a gap of this result may close within the uncertainty of the mean field");
    }
    let wider = |margin: &str| {
        let own: Vec<&str> =
            layout.own().into_iter().filter(|name| layout.uncertainty_of(name) == Some(margin)).collect();
        let moved = |row: usize| own.iter().filter_map(|name| change(name, [row, partners[row]?])).fold(0.0, f64::max);
        let mut moved: Vec<f64> = (0..table.rows()).map(moved).collect();
        if layout.matching == Matching::ByPlace {
            moved = envelope(&moved).collect();
        }
        Column::Nullable(
            moved.into_iter().enumerate().map(|(row, own)| Some(table.number(margin, row)?.hypot(own))).collect(),
        )
    };
    let margins = table.names().into_iter().enumerate().filter(|(_, name)| name.ends_with(UNCERTAINTY));
    for (place, column) in Vec::from_iter(margins.map(|(place, name)| (place, wider(name)))) {
        table.columns[place].1 = column;
    }
    table
}
