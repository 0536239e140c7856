//! Draws gaps, Chern numbers and transitions.

use super::diagrams::Lines;
use super::{Selection, colour, curves, diagrams, dots, wrap};
use crate::report::figure::{Axis, Bands, Figure, INK, Panel, Point, Shape, WHITE};
use crate::report::labels;
use qcpipe_base::Unit;
use qcpipe_physics::observables::layout::{Heading, LABEL, Role};

/// Returns an axis for Chern numbers, which has ticks at integers and reaches at least from −1 to 1.
fn chern_axis(values: &[f64]) -> Axis {
    let reach = values.iter().fold(1.0, |reach: f64, value| reach.max(value.abs()));
    let top = (reach + 0.25).floor().min(1e3) as i32;
    let ticks =
        (-top..=top).step_by(top as usize / 4 + 1).map(|n| (n.into(), n.to_string().replace('-', "−"))).collect();
    Axis { range: Some((-reach - 0.25, reach + 0.25)), ticks, ..Axis::titled("Chern number") }
}

/// Returns the values of a column together with the ends of their error bars.
fn extremes(view: &Selection<'_>, column: &str) -> Vec<f64> {
    let margins = view.margins(column, column).into_iter().flatten();
    margins.flat_map(|((value, _), margin)| [value - margin, value + margin]).chain(view.numbers(column)).collect()
}

/// Returns an axis that spans x over all rows, even those whose gap is closed.
fn full_axis(view: &Selection<'_>, x: &str) -> Axis {
    let values = extremes(view, x);
    let (low, high) = values.iter().fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
    let pad = if high > low { 0.03 * (high - low) } else { 0.5 };
    view.axis(x).over((low - pad, high + pad))
}

fn gap_axis(view: &Selection<'_>, title: &str) -> Axis {
    Axis::of(&Heading::new(Role::Detail, "gap", title).unit(Unit::Energy), view.layout)
}

fn gap_width(view: &Selection<'_>, row: usize) -> Option<f64> {
    Some(view.table.number("upper", row)? - view.table.number("lower", row)?)
}

fn gap_map(view: &Selection<'_>, axes: [&str; 2], title: &str) -> Panel {
    diagrams::map(view, axes, (view.title(), gap_axis(view, title).label), |row| gap_width(view, row))
}

/// Draws a number that belongs to a gap, and that gap's width. Neither gets a line, since the gap may close between two points.
pub fn in_gaps(view: &Selection<'_>) -> Figure {
    let (column, by_level) = (view.layout.named(Role::Value)[0], view.numbers("target").is_empty());
    let which = [if by_level { "fermi" } else { "target" }];
    if let Some(axes) = diagrams::plane(view, by_level.then_some("fermi")) {
        let numbers = diagrams::panels(view, axes, &which, |own| diagrams::of_column(own, axes, column));
        let widths = diagrams::panels(view, axes, &which, |own| gap_map(own, axes, "Gap width"));
        let pairs = numbers.into_iter().flatten().zip(widths.into_iter().flatten());
        return wrap(pairs.flat_map(<[_; 2]>::from), 2);
    }
    let y = if column == "chern" { chern_axis(&extremes(view, column)) } else { view.axis(column) };
    let Some(x) = view.longest_sweep(2).or(by_level.then_some("fermi")) else {
        return wrap(curves::side_by_side(view, &which, column, &y), 2);
    };
    let extra = if x == "fermi" { &[][..] } else { &which };
    let (mut numbers, mut widths) = (Vec::new(), Vec::new());
    for facet in view.facets(Some(x)) {
        let mut number = Panel { size: (560.0, 280.0), ..Panel::new(facet.title(), full_axis(view, x), y.clone()) };
        let mut width = Panel {
            size: (560.0, 220.0),
            ..Panel::new(String::new(), full_axis(view, x), gap_axis(view, "Gap width"))
        };
        width.add(dots([(view.numbers(x)[0], 0.0)], 0.0), WHITE, "");
        let series = facet.series(Some(x), extra);
        for (index, (label, part)) in series.iter().enumerate() {
            // Later dots are smaller, so that results which coincide all show.
            let radius = 3.0 + (0.8 * (series.len() - 1 - index) as f64).min(6.0);
            number.add_bars(&part.margins(x, column), colour(index), false);
            number.add(dots(part.pairs(x, column), radius), colour(index), label);
            width.add(dots(part.curve(x, |row| gap_width(view, row)).into_iter().flatten(), radius), colour(index), "");
        }
        numbers.push(number);
        widths.push(width);
    }
    wrap(numbers, 2).into_iter().zip(wrap(widths, 2)).flat_map(<[_; 2]>::from).collect()
}

pub fn transitions(view: &Selection<'_>) -> Figure {
    let parameter = view.table.meta.get("parameter").and_then(|key| key.rsplit('.').next()).unwrap_or("value");
    let y = chern_axis(&[view.numbers("chern_below"), view.numbers("chern_above")].concat());
    let (x, span) = (full_axis(view, "value"), y.range.unwrap_or_default());
    let stub = x.range.map_or(0.0, |(low, high)| 0.025 * (high - low));
    let panel = |facet: &Selection<'_>| {
        let mut panel = Panel::new(facet.title(), Axis { range: x.range, ..view.axis(parameter) }, y.clone());
        for (index, (label, part)) in facet.series(None, &["target"]).into_iter().enumerate() {
            let margins = part.margins("value", "value").into_iter().flatten();
            let intervals = margins.map(|((value, _), margin)| (value - margin, value + margin)).collect();
            panel.add(Shape::Bands(Bands::new(intervals, false)), colour(index), "");
            let uprights = part.numbers("value").into_iter().map(|value| vec![(value, span.0), (value, span.1)]);
            panel.add(Shape::Lines { runs: uprights.collect(), dash: 7 }, colour(index), label);
            for (column, side) in [("chern_below", -stub), ("chern_above", stub)] {
                let points = part.pairs("value", column);
                let runs = points.iter().map(|&(at, c)| vec![(at, c), (at + side, c)]).collect();
                panel.add(Shape::Lines { runs, dash: 0 }, colour(index), "");
                panel.add(dots(points, 4.5), colour(index), "");
            }
        }
        panel
    };
    wrap(view.facets(None).iter().map(panel), 2)
}

/// Draws each gap as a bar: vertically against a numeric sweep, and otherwise horizontally at its filling.
pub fn gaps(view: &Selection<'_>) -> Figure {
    if let Some(axes) = diagrams::plane(view, None) {
        return diagrams::panels(view, axes, &[], |own| gap_map(own, axes, "Widest gap"));
    }
    let sweep = view.longest_sweep(2);
    let panel = |facet: &Selection<'_>| {
        let filling = view.axis("filling").over((0.0, 1.0));
        let (x, y) = sweep.map_or((view.energy_axis(), filling), |sweep| (view.axis(sweep), view.energy_axis()));
        let mut panel = Panel::new(facet.title(), x, y);
        let (series, labelled) = (facet.series(sweep, &[]), facet.numbers(LABEL).len());
        if let Some(sweep) = sweep.filter(|_| series.len() == 1 && labelled > 0) {
            diagrams::add_gaps(&mut panel, facet, &Lines::of(facet, sweep), sweep, (LABEL, "n"));
            return panel;
        }
        for (index, (label, part)) in series.into_iter().enumerate() {
            let bar = |((lower, upper), at): (Point, f64)| {
                [lower, upper].map(|edge| if sweep.is_some() { (at, edge) } else { (edge, at) }).to_vec()
            };
            let places = part.numbers(sweep.unwrap_or("filling"));
            let bars: Vec<Vec<Point>> = part.pairs("lower", "upper").into_iter().zip(places).map(bar).collect();
            for edge in ["lower", "upper"] {
                panel.add_bars(&part.margins(sweep.unwrap_or("filling"), edge), colour(index), sweep.is_none());
            }
            panel.add(dots(bars.concat(), 2.5), colour(index), "");
            panel.add(Shape::Lines { runs: bars, dash: 0 }, colour(index), label);
        }
        if sweep.is_none() {
            let label = |&row: &usize| {
                let [upper, filling, label] = ["upper", "filling", LABEL].map(|column| view.table.number(column, row));
                Some(((upper?, filling?), labels::tick(label?)))
            };
            panel.add(Shape::Words(facet.rows.iter().filter_map(label).collect()), INK, "");
        }
        panel
    };
    wrap(view.facets(sweep).iter().map(panel), 2)
}
