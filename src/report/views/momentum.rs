//! Results per k-point: bands along a path, maps of the k-plane, or a curve for each of a few points.

use super::{MOST_SERIES, View, add_curve, curves, structure, wrap};
use crate::report::figure::{Axis, Figure, Panel, Point, Shape, WHITE, colour_range, shade};
use crate::report::labels;
use crate::table::Table;

/// From this many energies a result is drawn against energy.
const MANY_ENERGIES: usize = 7;

/// The value of a row: a weight, a trace, or the size of a tensor component.
fn value(table: &Table, row: usize) -> Option<f64> {
    table
        .number("weight", row)
        .or_else(|| table.number("value", row))
        .or_else(|| Some(table.number("re", row)?.hypot(table.number("im", row)?)))
}

fn value_label(view: &View<'_>) -> String {
    match view.table.meta.get("kind").map(String::as_str) {
        Some("spectral") => labels::axis("weight"),
        Some("trace") => "Local trace".into(),
        _ => format!("|local C{}| per site", view.table.label("component", view.rows[0])),
    }
}

fn momentum(table: &Table, row: usize) -> Option<Point> {
    table.number("kx", row).zip(table.number("ky", row))
}

pub fn local(view: &View<'_>) -> Figure {
    // Of a tensor only xy is drawn, or xx in one dimension; the table has the rest.
    let mut view = view.clone();
    if view.table.column("component").is_some() {
        let shown = if view.count("component") > 1 { "xy" } else { "xx" };
        view.rows.retain(|&row| view.table.label("component", row) == shown);
    }
    let points = view.table.groups(&["kx", "ky"], view.rows.iter().copied()).len();
    let is_line = view.table.meta.get("mesh").is_some_and(|mesh| mesh == "path") || view.count("ky") == 1;
    match (view.count("energy") >= MANY_ENERGIES, is_line && points > MOST_SERIES) {
        (true, true) => view.panels(None, &[]).iter().map(bands).collect(),
        (false, true) => wrap(view.panels(None, &["energy"]).iter().map(along_path), 2),
        (true, false) if points <= MOST_SERIES => wrap(view.panels(None, &[]).iter().map(spectra), 2),
        _ => wrap(view.panels(None, &["energy"]).iter().map(plane), 2),
    }
}

/// The distance along the path of each row, and the axis that names its corners.
fn distances(view: &View<'_>) -> (std::collections::HashMap<usize, f64>, Axis) {
    let (mut distances, mut stops) = (std::collections::HashMap::new(), vec![0.0]);
    let (mut here, mut heading, mut total) = (momentum(view.table, view.rows[0]).unwrap_or_default(), None, 0.0);
    for &row in &view.rows {
        let next = momentum(view.table, row).unwrap_or(here);
        let (step, length) = ((next.0 - here.0, next.1 - here.1), (next.0 - here.0).hypot(next.1 - here.1));
        if length > 0.0 {
            let direction = (step.0 / length, step.1 / length);
            let turns = heading
                .replace(direction)
                .is_some_and(|old: Point| old.0 * direction.0 + old.1 * direction.1 < 1.0 - 1e-6);
            stops.extend(turns.then_some(total));
            (here, total) = (next, total + length);
        }
        distances.insert(row, total);
    }
    let mut axis = Axis::of(&format!("Momentum along the path ({total:.1} / tile edge in all)"));
    if view.table.meta.get("mesh").is_some_and(|mesh| mesh == "path") {
        axis.ticks = stops.into_iter().chain([total]).zip(["Γ", "M", "K", "Γ"].map(String::from)).collect();
    }
    (distances, axis)
}

fn bands(view: &View<'_>) -> Vec<Panel> {
    let ((distances, axis), table) = (distances(view), view.table);
    let mut panel = Panel { size: (900.0, 460.0), ..Panel::new(view.title(), axis, Axis::of("energy")) };
    if let Some(map) = view.map(|row| Some((distances[&row], table.number("energy", row)?)), |row| value(table, row)) {
        panel.show(map, value_label(view));
    }
    let (low, high) = panel.y.range.unwrap_or_default();
    let corners = panel
        .x
        .ticks
        .iter()
        .skip(1)
        .take(panel.x.ticks.len().saturating_sub(2))
        .map(|tick| vec![(tick.0, low), (tick.0, high)]);
    panel.add(Shape::Lines { runs: corners.collect(), dash: 7 }, WHITE, "");
    let beside = view.companion("dos").map(|dos| {
        let mut side = Panel { size: (260.0, 460.0), ..Panel::new(String::new(), Axis::of("dos"), panel.y.clone()) };
        curves::add_gaps(&mut side, view, true);
        for (number, (label, part)) in dos.series(None, &[]).into_iter().enumerate() {
            let points: Vec<_> = part
                .pairs("dos", "energy")
                .into_iter()
                .map(|point| (low..=high).contains(&point.1).then_some(point))
                .collect();
            add_curve(&mut side, &points, number, label);
        }
        side
    });
    [panel].into_iter().chain(beside).collect()
}

fn along_path(view: &View<'_>) -> Panel {
    let (distances, axis) = distances(view);
    let mut panel = Panel::new(view.title(), axis, Axis::of(&value_label(view)));
    add_curve(
        &mut panel,
        &view.rows.iter().map(|&row| value(view.table, row).map(|value| (distances[&row], value))).collect::<Vec<_>>(),
        0,
        String::new(),
    );
    panel
}

fn spectra(view: &View<'_>) -> Panel {
    let mut panel = Panel::new(view.title(), Axis::of("energy"), Axis::of("weight"));
    for (number, (label, part)) in view.series(None, &["kx", "ky"]).into_iter().enumerate() {
        add_curve(&mut panel, &part.curve("energy", |row| value(view.table, row)), number, label);
    }
    panel
}

fn plane(view: &View<'_>) -> Panel {
    let table = view.table;
    let reach = [view.numbers("kx"), view.numbers("ky")].concat().iter().fold(0.1, |reach: f64, k| reach.max(k.abs()));
    let mut panel = Panel::plane(view.title(), ["kx", "ky"], 1.08 * reach);
    let is_grid = table.meta.get("mesh").is_some_and(|mesh| mesh == "grid");
    if let Some(map) = is_grid.then(|| view.map(|row| momentum(table, row), |row| value(table, row))).flatten() {
        panel.show(map, value_label(view));
    } else {
        let cells: Vec<(Point, f64)> =
            view.rows.iter().filter_map(|&row| momentum(table, row).zip(value(table, row))).collect();
        let (low, high) = colour_range(cells.iter().map(|cell| cell.1).collect());
        let radius = (260.0 / (cells.len() as f64).sqrt()).clamp(1.0, 9.0);
        panel.add(
            Shape::Dots(
                cells.iter().map(|&(k, value)| (k, radius, Some(shade((value - low) / (high - low))))).collect(),
            ),
            WHITE,
            "",
        );
        panel.colour_bar = Some(Axis { range: Some((low, high)), ..Axis::of(&value_label(view)) });
    }
    if let Some(zones) = view.companion("zones") {
        structure::add_zones(&mut panel, &zones);
    }
    panel
}
