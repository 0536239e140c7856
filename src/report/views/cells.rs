//! Draws a result by cell: the window coloured by the value, beside a patch of the tiling coloured the same way.

use super::Selection;
use super::planes::Cut;
use crate::report::figure::{Axis, Colour, Figure, INK, Panel, Point, Shape};
use crate::report::labels;
use qcpipe_base::Table;
use qcpipe_expr::site::INTERNAL_NAMES;
use qcpipe_physics::observables::layout::Role;

/// One picture shows about this many pairs of a window and a patch, but at least one for each outlined sweep point.
const MOST_MAPS: usize = 4;
/// Each layer of the window gets this multiple of its own width.
const SPACING: f64 = 1.08;
const PLANE: (f64, f64) = (480.0, 480.0);
const STRIP: (f64, f64) = (480.0, 130.0);
const EDGE: Colour = [175; 3];

/// Holds one row of the stage `outlines`.
struct Outline {
    cell: usize,
    layer: i64,
    cut: usize,
    points: Vec<Point>,
}

fn parts(outlines: &Table, part: &str) -> Vec<Outline> {
    let (Ok(xs), Ok(ys)) = (outlines.float_lists("x"), outlines.float_lists("y")) else { return Vec::new() };
    let whole = |column, row| outlines.number(column, row).unwrap_or_default() as i64;
    let outline = |row| Outline {
        cell: whole("cell", row) as usize,
        layer: whole("layer", row),
        cut: whole("cut", row) as usize,
        points: xs.row(row).iter().copied().zip(ys.row(row).iter().copied()).collect(),
    };
    (0..outlines.rows()).filter(|&row| outlines.label("part", row) == part).map(outline).collect()
}

/// Returns the middle and the width of the points along each axis.
fn extent<'a>(points: impl Iterator<Item = &'a Point> + Clone) -> [(f64, f64); 2] {
    [|point: &Point| point.0, |point: &Point| point.1].map(|coordinate| {
        let [low, high] =
            [f64::min, f64::max].map(|pick| points.clone().map(coordinate).reduce(pick).unwrap_or_default());
        ((low + high) / 2.0, high - low)
    })
}

fn unmarked(range: (f64, f64)) -> Axis {
    Axis { range: Some(range), ticks: vec![(range.0, String::new())], ..Axis::default() }
}

pub fn maps(view: &Selection<'_>, outlines: &[Table]) -> Figure {
    let (ys, places) = (view.mapped(), &view.layout.named(Role::Place)[1..]);
    let points = view.split(&view.table.meta_lines("sweep"), outlines.len());
    let mut figure = Figure::new();
    for (point, outlines) in points.iter().zip(outlines) {
        figure.extend(
            point
                .spread(places, MOST_MAPS / points.len())
                .iter()
                .flat_map(|map| ys.iter().map(|y| pair(map, y, outlines))),
        );
    }
    figure
}

fn pair(view: &Selection<'_>, y: &str, outlines: &Table) -> Vec<Panel> {
    let values = view.numbers(y);
    let bar = Axis::colour_bar(view.axis(y).label, values.clone());
    let (low, high) = bar.range.unwrap_or_default();
    let low = if low == 0.0 { values.iter().copied().fold(high, f64::min).max(0.0) } else { low };
    // A map that hardly varies stays one colour, where its round-off would otherwise fill the scale.
    let low = if low < 0.25 * high || high - low < 1e-6 * high.abs() { low.min(0.0) } else { low };
    let bar = bar.over((low, high));
    let colour = |cell: usize| bar.colour_of(*values.get(cell).unwrap_or(&low));
    let mut patch = patch(outlines, &colour);
    patch.colour_bar = Some(bar.clone());
    let prefix = if view.title().is_empty() { "Over the window; " } else { "" };
    let mut cuts: Vec<Cut> = outlines.meta_lines("cuts").into_iter().filter_map(Cut::across).collect();
    if cuts.is_empty() {
        cuts.push(Cut::level());
    }
    let mut panels: Vec<Panel> =
        cuts.iter().enumerate().map(|(place, cut)| window(place, cut, outlines, &colour)).collect();
    // One title has no room for both, so the first cut's name goes below it.
    panels[0].title = format!("{prefix}{}", view.map_title()).trim_end_matches("; ").into();
    panels[0].x.label = cuts[0].titled(&panels[0].x.label);
    panels.into_iter().chain([patch]).collect()
}

/// Draws the cells of the window in one cut. Several layers lie side by side, each on axes of its own.
fn window(place: usize, cut: &Cut, outlines: &Table, colour: &dyn Fn(usize) -> Colour) -> Panel {
    let cells: Vec<Outline> = parts(outlines, "cell").into_iter().filter(|cell| cell.cut == place).collect();
    let axes = (outlines.meta_number("internal_dimension").unwrap_or_default() as usize).min(2);
    let mut layers: Vec<i64> = cells.iter().map(|cell| cell.layer).collect();
    layers.sort_unstable();
    layers.dedup();
    let [(x, width), (y, height)] = extent(cells.iter().flat_map(|cell| &cell.points));
    let columns = match axes {
        1 => 1,
        2 => (layers.len() as f64).sqrt().ceil() as usize,
        _ => layers.len(),
    };
    let step = if axes == 2 { [SPACING * width.max(height); 2] } else { [SPACING * width, SPACING * height] };
    let rows = if axes == 2 { columns } else { layers.len().div_ceil(columns) };
    let tile = |cell: &Outline| {
        let place = layers.partition_point(|&layer| layer < cell.layer);
        let (right, down) = ((place % columns) as f64 * step[0], (place / columns) as f64 * step[1]);
        (cell.points.iter().map(|point| (point.0 + right, point.1 - down)).collect(), colour(cell.cell))
    };
    let is_modulated = outlines.meta_number("modulated").unwrap_or_default() > 0.0;
    let names = if is_modulated { ["phase1", "phase2", "phase3"] } else { INTERNAL_NAMES };
    let names = cut.axes("internal", names.map(Axis::titled));
    let ranges = [
        (x - step[0] / 2.0, x + (columns as f64 - 0.5) * step[0]),
        (y - (rows as f64 - 0.5) * step[1], y + step[1] / 2.0),
    ];
    let axis = |axis: usize| {
        let (middle, copies, pitch) = [(x, columns, step[0]), (y, rows, -step[1])][axis];
        let unit = [1.0, 2.0, 5.0, 10.0].map(|lead| lead * 10f64.powf((step[axis] / 4.0).log10().floor()));
        let unit = unit.into_iter().find(|&unit| unit >= step[axis] / 4.0).unwrap_or(1.0);
        let values = (-4..=4).map(|times| ((middle / unit).round() + f64::from(times)) * unit);
        let values = values.filter(|value| (value - middle).abs() < 0.45 * step[axis]);
        let repeated = |value: f64| (0..copies).map(move |copy| (value + copy as f64 * pitch, labels::tick(value)));
        let ticks = if copies > 1 { values.flat_map(repeated).collect() } else { Vec::new() };
        if axis < axes { Axis { ticks, ..names[axis].clone().over(ranges[axis]) } } else { unmarked(ranges[axis]) }
    };
    let mut panel =
        Panel { size: if axes == 2 { PLANE } else { STRIP }, ..Panel::new(cut.titled(""), axis(0), axis(1)) };
    if layers.len() > 1 {
        let list: Vec<String> = layers.iter().map(i64::to_string).collect();
        panel.x.label += &format!("{}layers {}, row by row", if axes == 0 { "" } else { "; " }, list.join(", "));
    }
    panel.add(Shape::Tiles(cells.iter().map(tile).collect()), INK, "");
    panel
}

fn patch(outlines: &Table, colour: &dyn Fn(usize) -> Colour) -> Panel {
    let (sites, is_plane) = (parts(outlines, "site"), outlines.meta_number("dimension").is_ok_and(|axes| axes > 1.0));
    let reach = 1.04 * sites.iter().map(|site| site.points[0].0.hypot(site.points[0].1)).fold(0.1, f64::max);
    let cut = outlines.meta.get("across").and_then(|axis| Cut::across(axis)).unwrap_or_else(Cut::level);
    let mut panel = Panel::plane(cut.titled("In real space"), cut.axes("r", ["x", "y", "z"].map(Axis::titled)), reach);
    if !is_plane {
        (panel.size, panel.y) = (STRIP, unmarked((-1.0, 1.0)));
    }
    let runs = parts(outlines, "edge").into_iter().map(|edge| edge.points).collect();
    panel.add(Shape::Lines { runs, dash: 0 }, EDGE, "");
    let radius = if is_plane { 4.6 } else { 3.4 };
    let dots = sites.iter().map(|site| (site.points[0], radius, Some(colour(site.cell))));
    panel.add(Shape::Dots(dots.collect()), INK, "");
    panel
}
