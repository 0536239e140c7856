//! One quantity against another, as curves or, over a long sweep, as a map.

use super::{Selection, add_curve, colour, dots, runs, wrap};
use crate::observables::layout::View;
use crate::report::figure::{Axis, Figure, INK, PALETTE, Panel, Shape, WHITE};
use crate::report::labels;

/// From this many values a sweep is an axis of a map.
const LONG_SWEEP: usize = 10;

pub fn curves(view: &Selection<'_>, x: &str, ys: &[&str]) -> Figure {
    let long = view.longest_sweep(LONG_SWEEP);
    if long.is_some() && view.count(x) == 1 {
        return values(view, &[], ys);
    }
    let rows_for = |y: &&str| {
        let maps = long.and_then(|sweep| {
            view.panels(long, &[]).iter().map(|view| map(view, sweep, x, y)).collect::<Option<Vec<_>>>()
        });
        wrap(maps.unwrap_or_else(|| view.facets(None).iter().map(|view| lines(view, x, y)).collect()), 2)
    };
    ys.iter().flat_map(rows_for).collect()
}

fn map(view: &Selection<'_>, sweep: &str, x: &str, y: &str) -> Option<Panel> {
    let table = view.table;
    let mut panel = Panel { size: (520.0, 520.0), ..Panel::new(view.title(), view.axis(sweep), view.axis(x)) };
    panel.show(
        view.map(|row| table.number(sweep, row).zip(table.number(x, row)), |row| table.number(y, row))?,
        view.axis(y).label,
    );
    if let Some(chern) = view.companion(View::Chern) {
        add_gap_edges(&mut panel, &chern, sweep);
    }
    Some(panel)
}

fn add_gap_edges(panel: &mut Panel, chern: &Selection<'_>, sweep: &str) {
    for (number, (label, part)) in chern.series(Some(sweep), &["target"]).into_iter().enumerate() {
        let edges = ["lower", "upper"]
            .into_iter()
            .flat_map(|edge| runs(&part.curve(sweep, |row| chern.table.number(edge, row))));
        panel.add(
            Shape::Lines { runs: edges.collect(), dash: 0 },
            [WHITE, [255, 110, 90], PALETTE[3]][number % 3],
            format!("gap at {label}"),
        );
    }
}

fn lines(view: &Selection<'_>, x: &str, y: &str) -> Panel {
    let mut panel = Panel::new(view.title(), view.axis(x), view.axis(y));
    if x == "energy" {
        add_gaps(&mut panel, view, false);
    }
    let series = view.series(None, &[]);
    // The first of a comparison is the reference, and lies under the others.
    let shades_first = view.table.column("source").is_some() || (series.len() == 1 && y == "dos");
    for (number, (label, part)) in series.iter().enumerate() {
        let points = part.curve(x, |row| view.table.number(y, row));
        if number == 0 && shades_first {
            panel.add(
                Shape::Area(points.iter().flatten().copied().collect()),
                if series.len() > 1 { INK } else { colour(0) },
                label,
            );
        }
        if series.len() == 1 || !shades_first || number > 0 {
            add_curve(&mut panel, &points, number.saturating_sub(shades_first.into()), label.clone());
        }
    }
    panel
}

/// Marks the gaps and pseudogaps of companions along the energy axis.
pub fn add_gaps(panel: &mut Panel, view: &Selection<'_>, along_y: bool) {
    const PSEUDOGAP_HALF_WIDTH: f64 = 0.03;
    if let Some(gaps) = view.companion(View::Gaps) {
        panel.add(Shape::Bands { intervals: gaps.pairs("lower", "upper"), along_y }, PALETTE[1], "gap");
    }
    if let Some(minima) = view.companion(View::Pseudogaps) {
        let intervals = minima
            .numbers("energy")
            .into_iter()
            .map(|e| (e - PSEUDOGAP_HALF_WIDTH, e + PSEUDOGAP_HALF_WIDTH))
            .collect();
        panel.add(Shape::Bands { intervals, along_y }, PALETTE[2], "pseudogap");
    }
}

/// Single numbers: against a numeric sweep if there is one, and side by side otherwise.
pub fn values<'a>(view: &Selection<'a>, extra: &[&'a str], ys: &[&str]) -> Figure {
    let Some(sweep) = view.longest_sweep(2) else {
        return wrap(ys.iter().map(|y| side_by_side(view, extra, y, view.axis(y))), 2);
    };
    let panel = |view: &Selection<'a>, y: &str| {
        let mut panel = Panel::new(view.title(), view.axis(sweep), view.axis(y));
        for (number, (label, part)) in view.series(Some(sweep), extra).into_iter().enumerate() {
            add_curve(&mut panel, &part.curve(sweep, |row| view.table.number(y, row)), number, label);
        }
        panel
    };
    ys.iter().flat_map(|y| wrap(view.facets(Some(sweep)).iter().map(|view| panel(view, y)), 2)).collect()
}

pub fn side_by_side<'a>(view: &Selection<'a>, extra: &[&'a str], y: &str, axis: Axis) -> Panel {
    let series = view.series(None, extra);
    let ticks = (1..=series.len()).map(|place| (place as f64, place.to_string())).collect();
    let x = Axis { range: Some((0.4, series.len() as f64 + 0.6)), ticks, ..Axis::titled("Case") };
    let mut panel = Panel::new(view.title(), x, axis);
    for (number, (label, part)) in series.iter().enumerate() {
        let (place, values) = (number as f64 + 1.0, part.numbers(y));
        panel.add(
            Shape::Lines { runs: values.iter().map(|&value| vec![(place, 0.0), (place, value)]).collect(), dash: 0 },
            colour(number),
            "",
        );
        let value = values.first().map_or_else(|| "none".into(), |&value| labels::number(value));
        panel.add(
            dots(values.iter().map(|&value| (place, value)), 6.0),
            colour(number),
            format!("{place}. {label}{}{value}", if label.is_empty() { "" } else { ": " }),
        );
    }
    panel
}

pub fn pseudogaps(view: &Selection<'_>) -> Figure {
    let panel = |view: &Selection<'_>| {
        let y = Axis { range: Some((0.0, 1.0)), ..view.axis("ratio") };
        let mut panel = Panel::new(view.title(), view.axis("energy"), y);
        for (number, (label, part)) in view.series(None, &[]).into_iter().enumerate() {
            panel.add(dots(part.pairs("energy", "ratio"), 6.0), colour(number), label);
        }
        panel
    };
    wrap(view.facets(None).iter().map(panel), 2)
}
