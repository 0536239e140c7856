//! Draws results per k-point: bands along a path, maps of the k-plane, or a curve for each of a few points.

use super::planes::{self, Cut};
use super::{MOST_SERIES, Selection, add_curve, add_margins, colour, companions, structure, wrap};
use crate::report::figure::{Axis, Colours, Figure, INK, Mark, Panel, Point, Shape, WHITE};
use crate::report::uncertainty;
use qcpipe_base::Unit;
use qcpipe_geometry::Vector;
use qcpipe_physics::discretisation::Arrangement;
use qcpipe_physics::observables::layout::{MOMENTUM, Role, View};

/// A result with at least this many energies is drawn against energy.
const MANY_ENERGIES: usize = 7;

/// Returns a function that gives the value of a row, or its modulus if it is complex.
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

pub fn local(view: &Selection<'_>) -> Figure {
    // Of a tensor only xy is drawn, or xx in one dimension; the table has the rest.
    let mut view = view.clone();
    if view.table.column("component").is_some() {
        let shown = if view.count("component") > 1 { "xy" } else { "xx" };
        view.rows.retain(|&row| view.table.label("component", row) == shown);
    }
    let points = view.table.groups(&MOMENTUM, view.rows.iter().copied()).len();
    let is_straight = match view.table.column("kz") {
        Some(_) => Cut::spanned_by(&planes::points(&view, MOMENTUM)).is_none(),
        None => view.count("ky") == 1,
    };
    let is_line = view.layout.arrangement == Arrangement::Path || is_straight;
    match (view.count("energy") >= MANY_ENERGIES, is_line && points > MOST_SERIES) {
        (true, true) => view.panels(None, &[]).iter().map(bands).collect(),
        (false, true) => wrap(view.panels(None, &["energy"]).iter().map(along_path), 2),
        (true, false) if points <= MOST_SERIES => wrap(view.panels(None, &[]).iter().map(spectra), 2),
        _ => wrap(view.panels(None, &["energy"]).iter().map(plane), 2),
    }
}

/// Returns each row's distance along the path, and an axis that names the path's corners.
fn distances(view: &Selection<'_>) -> (std::collections::HashMap<usize, f64>, Axis) {
    let (mut distances, mut stops) = (std::collections::HashMap::new(), vec![0.0]);
    let (mut here, mut heading, mut total) = (planes::point(view.table, MOMENTUM, view.rows[0]), None, 0.0);
    for &row in &view.rows {
        let next = planes::point(view.table, MOMENTUM, row);
        let length = next.distance(here);
        if length > 0.0 {
            let direction = (next - here) / length;
            let turns = heading.replace(direction).is_some_and(|old: Vector| old.dot(direction) < 1.0 - 1e-6);
            stops.extend(turns.then_some(total));
            (here, total) = (next, total + length);
        }
        distances.insert(row, total);
    }
    let in_angstroms = view.layout.heading("kx").is_some_and(|own| own.unit == Some(Unit::PerAngstrom));
    let length = if in_angstroms { format!("{total:.3}") } else { format!("{total:.1}") };
    let length = crate::report::labels::quantity(view.layout, "kx", &length).replace(" 1 / ", " / ");
    let mut axis = Axis::titled(format!("Momentum along the path ({length} in all)"));
    if view.layout.arrangement == Arrangement::Path {
        let names: &[&str] = if stops.len() == 4 { &["Γ", "X", "M", "R", "Γ"] } else { &["Γ", "M", "K", "Γ"] };
        axis.ticks = stops.into_iter().chain([total]).zip(names.iter().map(|&name| name.into())).collect();
    }
    (distances, axis)
}

fn bands(view: &Selection<'_>) -> Vec<Panel> {
    let ((distances, axis), table) = (distances(view), view.table);
    let mut panel = Panel { size: (900.0, 460.0), ..Panel::new(view.map_title(), axis, view.energy_axis()) };
    if let Some(map) = view.map(|row| Some((distances[&row], table.number("energy", row)?)), values(view)) {
        panel.show(map, value_label(view));
        view.layout.decades.into_iter().for_each(|decades| panel.span_decades(decades));
    }
    let (low, high) = panel.y.range.unwrap_or_default();
    let is_dark = panel.colour_bar.as_ref().is_some_and(|bar| bar.colours == Colours::Usual);
    let inner_ticks = panel.x.ticks.iter().skip(1).take(panel.x.ticks.len().saturating_sub(2));
    let corners = inner_ticks.map(|tick| vec![(tick.0, low), (tick.0, high)]);
    panel.add(Shape::Lines { runs: corners.collect(), dash: 7 }, if is_dark { WHITE } else { INK }, "");
    with_density(panel, view)
}

/// Puts the DOS beside a panel of bands if that is a companion, and marks the gaps on one of the two.
fn with_density(mut panel: Panel, view: &Selection<'_>) -> Vec<Panel> {
    let (low, high) = panel.y.range.unwrap_or_default();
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

/// Draws each band as a line along the momenta, or as a map if those are a grid.
pub fn lines(view: &Selection<'_>) -> Figure {
    if view.layout.arrangement == Arrangement::Grid && view.count("ky") > 1 {
        return wrap(view.panels(None, &["band"]).iter().map(plane), 2);
    }
    let panels = |view: &Selection<'_>| {
        let ((distances, axis), table) = (distances(view), view.table);
        let mut panel = Panel { size: (700.0, 460.0), ..Panel::new(view.title(), axis, view.energy_axis()) };
        let point = |row: usize| Some((distances[&row], table.number("energy", row)?));
        let bands = table.groups(&["band"], view.rows.iter().copied());
        let runs: Vec<Vec<Point>> =
            bands.into_iter().map(|rows| rows.into_iter().filter_map(point).collect()).collect();
        // Where bands unfold, a dot's area is the weight.
        let weights = view.numbers("weight");
        // With an operator, its colour is.
        if weights.iter().any(|&weight| weight < -1e-9) {
            let bar = Axis::colour_bar(view.axis("weight").label, weights.clone());
            let dot = |(&row, weight): (&usize, f64)| Some((point(row)?, 4.0, Some(bar.colour_of(weight))));
            panel.add(Shape::Dots(view.rows.iter().zip(weights).filter_map(dot).collect()), colour(1), "");
            panel.colour_bar = Some(bar);
            panel.marks.insert(0, Mark { shape: Shape::Lines { runs, dash: 0 }, colour: INK, label: String::new() });
            panel.y.range = Some(panel.ranges()[1]);
            return with_density(panel, view);
        }
        if runs[0].len() <= MOST_SERIES || weights.iter().any(|weight| (weight - weights[0]).abs() > 1e-6) {
            let dot = |(&row, weight): (&usize, f64)| Some((point(row)?, 4.0 * weight.abs().sqrt(), None));
            panel.add(Shape::Dots(view.rows.iter().zip(weights).filter_map(dot).collect()), colour(1), "");
        }
        panel.add(Shape::Lines { runs, dash: 0 }, colour(0), "");
        panel.y.range = Some(panel.ranges()[1]);
        with_density(panel, view)
    };
    view.panels(None, &[]).iter().map(panels).collect()
}

fn along_path(view: &Selection<'_>) -> Panel {
    let ((distances, axis), value) = (distances(view), values(view));
    let mut panel = Panel::new(view.title(), axis, Axis::titled(value_label(view)));
    let margin = |&row: &usize| Some(((distances[&row], value(row)?), view.table.number(uncertainty::COLUMN, row)?));
    add_margins(&mut panel, &view.rows.iter().map(margin).collect::<Vec<_>>(), colour(0), false);
    let point = |&row: &usize| value(row).map(|value| (distances[&row], value));
    add_curve(&mut panel, &view.rows.iter().map(point).collect::<Vec<_>>(), 0, String::new());
    panel
}

fn spectra(view: &Selection<'_>) -> Panel {
    let mut panel = Panel::new(view.title(), view.energy_axis(), Axis::titled(value_label(view)));
    companions::add_bands(&mut panel, view, &[], false);
    for (number, (label, part)) in view.series(None, &MOMENTUM).into_iter().enumerate() {
        add_margins(&mut panel, &part.margins_of("energy", values(view)), colour(number), false);
        add_curve(&mut panel, &part.curve("energy", values(view)), number, label);
    }
    panel
}

/// Returns the momenta's plane and the rows to draw. If they fill a volume, it keeps those at kz = 0 if there are any.
fn cut_of(view: &Selection<'_>) -> (Cut, Vec<usize>) {
    let momenta = planes::points(view, MOMENTUM);
    let (reach, named) = (planes::reach(&momenta), |name: &str| Cut { name: name.into(), ..Cut::level() });
    let within = |cut: &Cut| -> Vec<usize> {
        view.rows.iter().zip(&momenta).filter(|(_, k)| cut.holds(**k, reach)).map(|(&row, _)| row).collect()
    };
    match view.table.column("kz").and_then(|_| Cut::spanned_by(&momenta)) {
        None => (Cut::level(), view.rows.clone()),
        Some(own) if within(&own) == view.rows => (own, view.rows.clone()),
        Some(_) if within(&Cut::level()).is_empty() => (named("seen along kz"), view.rows.clone()),
        Some(_) => (named("at kz = 0"), within(&Cut::level())),
    }
}

fn plane(view: &Selection<'_>) -> Panel {
    let (cut, rows) = cut_of(view);
    let (view, value) = (&Selection { rows, ..view.clone() }, values(view));
    let momentum = |row: usize| {
        let (x, y) = cut.flattened(planes::point(view.table, MOMENTUM, row));
        // The lines of a tilted grid must outlast the round-off of its projection.
        let snapped = |k: f64| if cut.name.is_empty() { k } else { (k * 1e8 + 0.371).floor() / 1e8 };
        Some((snapped(x), snapped(y)))
    };
    let reach =
        view.rows.iter().filter_map(|&row| momentum(row)).fold(0.1, |most, (x, y)| x.abs().max(y.abs()).max(most));
    let mut panel = Panel::plane(cut.titled(&view.map_title()), structure::momentum_axes(view, &cut), 1.08 * reach);
    let is_grid = view.layout.arrangement == Arrangement::Grid;
    if let Some(map) = is_grid.then(|| view.map(momentum, values(view))).flatten() {
        panel.show(map, value_label(view));
        view.layout.decades.into_iter().for_each(|decades| panel.span_decades(decades));
    } else {
        let cells: Vec<(Point, f64)> = view.rows.iter().filter_map(|&row| momentum(row).zip(value(row))).collect();
        let bar = Axis::colour_bar(value_label(view), cells.iter().map(|cell| cell.1).collect());
        let radius = (260.0 / (cells.len() as f64).sqrt()).clamp(1.0, 9.0);
        panel.add(
            Shape::Dots(cells.iter().map(|&(k, value)| (k, radius, Some(bar.colour_of(value)))).collect()),
            WHITE,
            "",
        );
        panel.colour_bar = Some(bar);
    }
    if let Some(zones) = view.companion(View::Zones) {
        structure::add_zones(&mut panel, &zones, &cut);
    }
    panel
}
