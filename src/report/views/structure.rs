//! Tilings, diffraction patterns, zones and Fourier modules.

use super::{Selection, dots, wrap};
use crate::observables::layout::View;
use crate::report::figure::{Axis, Figure, INK, PALETTE, Panel, Point, Shape, WHITE, shade};

fn reach(points: &[Point]) -> f64 {
    1.04 * points.iter().fold(0.1, |reach: f64, point| reach.max(point.0.abs()).max(point.1.abs()))
}

pub fn add_zones(panel: &mut Panel, zones: &Selection<'_>) {
    for (number, (label, zone)) in zones.series(None, &["epsilon"]).into_iter().enumerate() {
        let mut outline = zone.pairs("kx", "ky");
        outline.push(outline[0]);
        let colour = if panel.map.is_some() {
            [WHITE, [255, 110, 90]][number % 2]
        } else {
            [INK, PALETTE[1], PALETTE[3]][number % 3]
        };
        panel.add(Shape::Lines { runs: vec![outline], dash: 0 }, colour, label);
    }
}

pub fn tiling(view: &Selection<'_>) -> Figure {
    let panel = |view: &Selection<'_>, title: String, members: &[(&str, [u8; 3], &str)]| {
        let (starts, ends) = (view.pairs("x1", "y1"), view.pairs("x2", "y2"));
        let mut panel = Panel::plane(title, ["x1", "y1"].map(|x| view.axis(x)), reach(&[&starts[..], &ends].concat()));
        for &(member, colour, label) in members {
            let edges = view.rows.iter().enumerate().filter(|(_, row)| view.table.label("member", **row) == member);
            let runs: Vec<Vec<Point>> = edges.map(|(i, _)| vec![starts[i], ends[i]]).collect();
            panel.add(dots(runs.concat().into_iter().filter(|_| ends.iter().all(|end| end.1 == 0.0)), 3.0), colour, "");
            panel.add(Shape::Lines { runs, dash: 0 }, colour, label);
        }
        panel
    };
    let views = view.panels(None, &[]);
    if view.rows.iter().all(|&row| view.table.label("member", row) == "both") {
        return wrap(views.iter().map(|view| panel(view, view.title(), &[("both", INK, "")])), 2);
    }
    let row = |view: &Selection<'_>| {
        let overlay =
            [("first", PALETTE[4], "first only"), ("second", PALETTE[0], "second only"), ("both", INK, "both")];
        vec![
            panel(view, view.title(), &[("first", INK, ""), ("both", INK, "")]),
            panel(view, "Overlay".into(), &overlay),
            panel(view, "With the window moved on".into(), &[("second", INK, ""), ("both", INK, "")]),
        ]
    };
    views.iter().map(row).collect()
}

/// Peaks with the zones of a companion, or zones alone.
pub fn diffraction(view: &Selection<'_>) -> Figure {
    let panel = |view: &Selection<'_>| {
        let points = view.pairs("kx", "ky");
        let mut panel = Panel::plane(view.title(), ["kx", "ky"].map(|k| view.axis(k)), reach(&points));
        let mut peaks: Vec<(Point, f64)> = points.into_iter().zip(view.numbers("amplitude")).collect();
        if peaks.is_empty() {
            add_zones(&mut panel, view);
            return panel;
        }
        peaks.sort_by(|a, b| a.1.total_cmp(&b.1));
        panel.add(Shape::Dots(peaks.into_iter().map(|(k, f)| (k, 0.25 + 5.5 * f, Some(shade(f)))).collect()), INK, "");
        panel.colour_bar = Some(Axis { range: Some((0.0, 1.0)), ..view.axis("amplitude") });
        if let Some(zones) = view.companion(View::Zones) {
            add_zones(&mut panel, &zones);
        }
        panel
    };
    wrap(view.panels(None, &[]).iter().map(panel), 2)
}

pub fn module(view: &Selection<'_>) -> Figure {
    let panel = |view: &Selection<'_>| {
        let points = view.pairs("kx", "ky");
        let mut panel = Panel::plane(
            format!("{}: {} waves", view.title(), points.len()),
            ["kx", "ky"].map(|k| view.axis(k)),
            reach(&points),
        );
        let radius = (70.0 / (points.len() as f64).sqrt()).clamp(0.6, 4.0);
        panel.add(dots(points, radius), PALETTE[0], "");
        panel
    };
    wrap(view.panels(None, &["l1_radius"]).iter().map(panel), view.count("l1_radius").max(2))
}
