//! Results per k-point: bands along a path, maps of the k-plane, or a curve for each of a few points.

use super::{MOST_SERIES, Selection, add_curve, add_margins, colour, companions, energy_axis, structure, wrap};
use crate::mesh::Arrangement;
use crate::observables::layout::{Role, View};
use crate::report::figure::{Axis, Figure, Panel, Point, Shape, WHITE, colour_range, shade};
use crate::report::uncertainty;
use crate::table::Table;

/// From this many energies a result is drawn against energy.
const MANY_ENERGIES: usize = 7;

/// The value of a row, or its size if that is complex.
fn values<'a>(view: &Selection<'a>) -> impl Fn(usize) -> Option<f64> + 'a {
    let (table, columns) = (view.table, view.layout.named(Role::Value));
    move |row| columns.iter().filter_map(|column| table.number(column, row)).reduce(f64::hypot)
}

fn value_label(view: &Selection<'_>) -> String {
    match view.table.column("component") {
        Some(components) => format!("|local C{}| per site", components.label(view.rows[0])),
        None => view.axis(view.layout.named(Role::Value).first().unwrap_or(&"")).label,
    }
}

fn momentum(table: &Table, row: usize) -> Option<Point> {
    table.number("kx", row).zip(table.number("ky", row))
}

pub fn local(view: &Selection<'_>) -> Figure {
    // Of a tensor only xy is drawn, or xx in one dimension; the table has the rest.
    let mut view = view.clone();
    if view.table.column("component").is_some() {
        let shown = if view.count("component") > 1 { "xy" } else { "xx" };
        view.rows.retain(|&row| view.table.label("component", row) == shown);
    }
    let points = view.table.groups(&["kx", "ky"], view.rows.iter().copied()).len();
    let is_line = view.layout.arrangement == Arrangement::Path || view.count("ky") == 1;
    match (view.count("energy") >= MANY_ENERGIES, is_line && points > MOST_SERIES) {
        (true, true) => view.panels(None, &[]).iter().map(bands).collect(),
        (false, true) => wrap(view.panels(None, &["energy"]).iter().map(along_path), 2),
        (true, false) if points <= MOST_SERIES => wrap(view.panels(None, &[]).iter().map(spectra), 2),
        _ => wrap(view.panels(None, &["energy"]).iter().map(plane), 2),
    }
}

/// The distance along the path of each row, and the axis that names its corners.
fn distances(view: &Selection<'_>) -> (std::collections::HashMap<usize, f64>, Axis) {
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
    let mut axis = Axis::titled(format!("Momentum along the path ({total:.1} / tile edge in all)"));
    if view.layout.arrangement == Arrangement::Path {
        axis.ticks = stops.into_iter().chain([total]).zip(["Γ", "M", "K", "Γ"].map(String::from)).collect();
    }
    (distances, axis)
}

fn bands(view: &Selection<'_>) -> Vec<Panel> {
    let ((distances, axis), table) = (distances(view), view.table);
    let mut panel = Panel { size: (900.0, 460.0), ..Panel::new(view.map_title(), axis, energy_axis()) };
    if let Some(map) = view.map(|row| Some((distances[&row], table.number("energy", row)?)), values(view)) {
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
    let beside = view.companion(View::Density).map(|dos| {
        let mut side = Panel { size: (260.0, 460.0), ..Panel::new(String::new(), dos.axis("dos"), panel.y.clone()) };
        let series = dos.series(None, &[]);
        let curves: Vec<_> = series.iter().enumerate().map(|(number, (_, part))| (part, colour(number))).collect();
        companions::add_bands(&mut side, view, &curves, true);
        let is_shown = |energy: f64| (low..=high).contains(&energy);
        for (number, (label, part)) in series.iter().enumerate() {
            let margins =
                part.margins("energy", "dos").into_iter().map(|own| own.filter(|(point, _)| is_shown(point.0)));
            add_margins(&mut side, &margins.collect::<Vec<_>>(), colour(number), true);
            let points = part.pairs("dos", "energy").into_iter().map(|point| is_shown(point.1).then_some(point));
            add_curve(&mut side, &points.collect::<Vec<_>>(), number, label.clone());
        }
        side
    });
    if beside.is_none() {
        companions::add_bands(&mut panel, view, &[], true);
    }
    [panel].into_iter().chain(beside).collect()
}

fn along_path(view: &Selection<'_>) -> Panel {
    let ((distances, axis), value) = (distances(view), values(view));
    let mut panel = Panel::new(view.title(), axis, Axis::titled(value_label(view)));
    let margin = |&row: &usize| Some(((distances[&row], value(row)?), view.table.number(uncertainty::COLUMN, row)?));
    add_margins(&mut panel, &view.rows.iter().map(margin).collect::<Vec<_>>(), colour(0), false);
    add_curve(
        &mut panel,
        &view.rows.iter().map(|&row| value(row).map(|value| (distances[&row], value))).collect::<Vec<_>>(),
        0,
        String::new(),
    );
    panel
}

fn spectra(view: &Selection<'_>) -> Panel {
    let mut panel = Panel::new(view.title(), energy_axis(), Axis::titled(value_label(view)));
    companions::add_bands(&mut panel, view, &[], false);
    for (number, (label, part)) in view.series(None, &["kx", "ky"]).into_iter().enumerate() {
        add_margins(&mut panel, &part.margins_of("energy", values(view)), colour(number), false);
        add_curve(&mut panel, &part.curve("energy", values(view)), number, label);
    }
    panel
}

fn plane(view: &Selection<'_>) -> Panel {
    let (table, value) = (view.table, values(view));
    let reach = [view.numbers("kx"), view.numbers("ky")].concat().iter().fold(0.1, |reach: f64, k| reach.max(k.abs()));
    let mut panel = Panel::plane(view.map_title(), ["kx", "ky"].map(|k| view.axis(k)), 1.08 * reach);
    let is_grid = view.layout.arrangement == Arrangement::Grid;
    if let Some(map) = is_grid.then(|| view.map(|row| momentum(table, row), values(view))).flatten() {
        panel.show(map, value_label(view));
    } else {
        let cells: Vec<(Point, f64)> =
            view.rows.iter().filter_map(|&row| momentum(table, row).zip(value(row))).collect();
        let (low, high) = colour_range(cells.iter().map(|cell| cell.1).collect());
        let radius = (260.0 / (cells.len() as f64).sqrt()).clamp(1.0, 9.0);
        panel.add(
            Shape::Dots(
                cells.iter().map(|&(k, value)| (k, radius, Some(shade((value - low) / (high - low))))).collect(),
            ),
            WHITE,
            "",
        );
        panel.colour_bar = Some(Axis { range: Some((low, high)), ..Axis::titled(value_label(view)) });
    }
    if let Some(zones) = view.companion(View::Zones) {
        structure::add_zones(&mut panel, &zones);
    }
    panel
}
