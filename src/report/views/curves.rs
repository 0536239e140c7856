//! Draws one quantity against another, as curves or, over a long sweep, as a colour map.

use super::{FEW_POINTS, Selection, add_curve, add_margins, colour, companions, diagrams, dots, wrap};
use crate::report::figure::{Axis, Figure, INK, Panel, Shape};
use crate::report::uncertainty;
use qcpipe_physics::observables::typical::TYPICAL;

/// Gaps can be marked along an axis that shows one of these columns.
const ENERGIES: [&str; 2] = ["energy", "fermi"];
/// A sweep with at least this many values becomes an axis of a colour map.
const LONG_SWEEP: usize = 9;
/// A map has at most this many cells for each row.
const MOST_EMPTY: usize = 4;

pub fn curves<'a>(view: &Selection<'a>, x: &'a str, ys: &[&str]) -> Figure {
    let long = view.longest_sweep(if ys == ["bott"] { diagrams::LEAST_LINES } else { LONG_SWEEP });
    if view.count(x) == 1 && view.longest_sweep(2).is_some() {
        return values(view, &[], ys);
    }
    if view.count(x) < diagrams::LEAST_LINES && long.is_some() {
        return values(view, &[x], ys);
    }
    let long =
        long.filter(|sweep| is_density(view, x) || view.count(sweep) * view.count(x) <= MOST_EMPTY * view.rows.len());
    let panels = |y: &&str| match long {
        Some(sweep) => view.panels(long, &[]).iter().map(|view| map(view, sweep, x, y)).collect(),
        None => view.facets(None).iter().map(|view| lines(view, x, y)).collect(),
    };
    let rows: Vec<Vec<Panel>> = ys.iter().map(panels).collect();
    if rows.iter().all(|own| own.len() == 1) {
        wrap(rows.into_iter().flatten(), 3)
    } else {
        rows.into_iter().flat_map(|own| wrap(own, 2)).collect()
    }
}

fn is_density(view: &Selection<'_>, x: &str) -> bool {
    x == "energy" && view.count(x) > FEW_POINTS
}

fn map<'a>(view: &Selection<'a>, sweep: &'a str, x: &str, y: &str) -> Panel {
    let mut panel =
        if is_density(view, x) { diagrams::density(view, sweep, y) } else { diagrams::of_column(view, [sweep, x], y) };
    if ENERGIES.contains(&x) {
        companions::add_to_map(&mut panel, view, sweep);
    }
    diagrams::scaled(panel, view, &[sweep, x][..if ENERGIES.contains(&x) { 1 } else { 2 }])
}

fn lines(view: &Selection<'_>, x: &str, y: &str) -> Panel {
    let mut panel = Panel::new(view.title(), view.axis(x), view.axis(y));
    let series = view.series(None, &[]);
    // The first of a comparison is the reference, and lies under the others.
    let shades_first = view.table.column("source").is_some() || (series.len() == 1 && y == "dos");
    let is_reference = |number: usize| number == 0 && shades_first && series.len() > 1;
    let style = |number: usize| number.saturating_sub(shades_first.into());
    let colour_of = |number| if is_reference(number) { INK } else { colour(style(number)) };
    if ENERGIES.contains(&x) {
        let curves: Vec<_> = series.iter().enumerate().map(|(number, (_, part))| (part, colour_of(number))).collect();
        companions::add_bands(&mut panel, view, &curves, false);
    }
    for (number, (label, part)) in series.iter().enumerate() {
        let points = part.curve(x, |row| view.table.number(y, row));
        if number == 0 && shades_first {
            panel.add(Shape::Area(points.iter().flatten().copied().collect()), colour_of(number), label);
        }
        add_margins(&mut panel, &part.margins(x, y), colour_of(number), false);
        if !is_reference(number) {
            add_curve(&mut panel, &points, style(number), label.clone());
        }
        // Localisation shows in how far the typical DOS lies below the mean.
        if y == TYPICAL {
            let mean = part.curve(x, |row| view.table.number("dos", row)).into_iter().flatten().collect();
            panel.add(Shape::Area(mean), colour_of(number), if series.len() == 1 { "the mean DOS" } else { "" });
        }
    }
    panel
}

/// Draws results that are single numbers: over two swept numbers, against one, or else side by side.
pub fn values<'a>(view: &Selection<'a>, extra: &[&'a str], ys: &[&str]) -> Figure {
    if let Some(axes) = diagrams::plane(view, None) {
        return ys
            .iter()
            .flat_map(|y| diagrams::panels(view, axes, extra, |own| diagrams::of_column(own, axes, y)))
            .collect();
    }
    let Some(sweep) = view.longest_sweep(2) else {
        return wrap(ys.iter().flat_map(|y| side_by_side(view, extra, y, &view.axis(y))), 2);
    };
    let panel = |view: &Selection<'a>, y: &str| {
        let mut panel = Panel::new(view.title(), view.axis(sweep), view.axis(y));
        for (number, (label, part)) in view.series(Some(sweep), extra).into_iter().enumerate() {
            add_margins(&mut panel, &part.margins(sweep, y), colour(number), false);
            add_curve(&mut panel, &part.curve(sweep, |row| view.table.number(y, row)), number, label);
        }
        panel
    };
    ys.iter().flat_map(|y| wrap(view.facets(Some(sweep)).iter().map(|view| panel(view, y)), 2)).collect()
}

/// Draws numbered cases in one panel. A split result has a panel for each case, with its classes along the axis.
pub fn side_by_side<'a>(view: &Selection<'a>, extra: &[&'a str], y: &str, axis: &Axis) -> Vec<Panel> {
    match view.table.meta_lines("by").first() {
        None => vec![stems(view, extra, None, y, axis)],
        Some(&by) => view.panels(Some(by), extra).iter().map(|case| stems(case, &[], Some(by), y, axis)).collect(),
    }
}

fn stems<'a>(view: &Selection<'a>, extra: &[&'a str], by: Option<&str>, y: &str, axis: &Axis) -> Panel {
    let series = view.series(None, extra);
    let tick = |(place, (_, part)): (u32, &(String, Selection<'_>))| {
        (place.into(), by.map_or_else(|| place.to_string(), |by| view.table.label(by, part.rows[0])))
    };
    let (range, ticks) = (Some((0.4, series.len() as f64 + 0.6)), (1..).zip(&series).map(tick).collect());
    let mut panel = Panel::new(view.title(), Axis { range, ticks, ..Axis::titled(by.unwrap_or("Case")) }, axis.clone());
    for (number, (label, part)) in series.iter().enumerate() {
        let (place, values) = (number as f64 + 1.0, part.numbers(y));
        let runs = values.iter().map(|&value| vec![(place, 0.0), (place, value)]).collect();
        panel.add(Shape::Lines { runs, dash: 0 }, colour(number), "");
        let margins =
            part.margins(y, y).into_iter().map(|own| own.map(|((_, value), margin)| ((place, value), margin)));
        panel.add_bars(&margins.collect::<Vec<_>>(), INK, false);
        let value = part.rows.iter().find_map(|&row| uncertainty::cell(view.table, view.layout, y, row));
        let value = value.unwrap_or_else(|| "none".into());
        let case = if by.is_some() { String::new() } else { format!("{place}. ") };
        let entry = format!("{case}{label}{}{value}", if label.is_empty() { "" } else { ": " });
        panel.add(dots(values.iter().map(|&value| (place, value)), 6.0), colour(number), entry);
    }
    panel
}

pub fn pseudogaps(view: &Selection<'_>) -> Figure {
    let panel = |view: &Selection<'_>| {
        let mut panel = Panel::new(view.title(), view.axis("energy"), view.axis("ratio").over((0.0, 1.0)));
        for (number, (label, part)) in view.series(None, &[]).into_iter().enumerate() {
            panel.add_bars(&part.margins("ratio", "energy"), colour(number), true);
            panel.add(dots(part.pairs("energy", "ratio"), 6.0), colour(number), label);
        }
        panel
    };
    wrap(view.facets(None).iter().map(panel), 2)
}
