//! Draws tilings, diffraction patterns, zones and Fourier modules.

use super::planes::{self, Cut, across_axes};
use super::{Selection, dots, wrap};
use crate::report::figure::{Axis, Colour, Figure, INK, PALETTE, Panel, Point, Shape, WHITE, shade};
use qcpipe_geometry::Region;
use qcpipe_geometry::plane::SLAB;
use qcpipe_physics::observables::layout::{MOMENTUM, View};

const ENDS: [[&str; 3]; 2] = [["x1", "y1", "z1"], ["x2", "y2", "z2"]];

fn reach(points: &[Point]) -> f64 {
    1.04 * points.iter().fold(0.1, |reach: f64, point| reach.max(point.0.abs()).max(point.1.abs()))
}

fn projected(view: &Selection<'_>, columns: [&str; 3], cut: &Cut) -> Vec<Point> {
    planes::points(view, columns).into_iter().map(|point| cut.flattened(point)).collect()
}

pub fn momentum_axes(view: &Selection<'_>, cut: &Cut) -> [Axis; 2] {
    cut.axes("k", MOMENTUM.map(|k| view.axis(k)))
}

/// Makes a panel for each cut of each view. In three dimensions, the panels of one sweep point form a row.
fn rows(views: &[Selection<'_>], panel: impl Fn(&Selection<'_>, &Cut) -> Panel) -> Figure {
    let cuts: Vec<Vec<Cut>> = views.iter().map(across_axes).collect();
    let rows = views.iter().zip(&cuts).map(|(view, cuts)| cuts.iter().map(|cut| panel(view, cut)).collect::<Vec<_>>());
    if cuts.iter().all(|own| own.len() == 1) { wrap(rows.flatten(), 2) } else { rows.collect() }
}

/// Adds the outline of each zone where it meets the plane of the cut.
pub fn add_zones(panel: &mut Panel, zones: &Selection<'_>, cut: &Cut) {
    for (number, (label, zone)) in zones.series(None, &["epsilon"]).into_iter().enumerate() {
        let corners = planes::points(&zone, MOMENTUM);
        let section = Region::solid_hull(&corners).map_or(Some(corners), |solid| solid.section(&cut.plane.side));
        let Some(corners) = section else { continue };
        let outline = corners.iter().chain(&corners[..1]).map(|&corner| cut.flattened(corner)).collect();
        let colours: &[Colour] =
            if panel.map.is_some() { &[WHITE, [255, 110, 90]] } else { &[INK, PALETTE[1], PALETTE[3]] };
        panel.add(Shape::Lines { runs: vec![outline], dash: 0 }, colours[number % colours.len()], label);
    }
}

/// Moves the frame onto the points, if they lie far to one side of the origin, as a finite structure's may.
fn centre_on(panel: &mut Panel, points: &[Point]) {
    let [x, y] = [|own: &Point| own.0, |own: &Point| own.1].map(|coordinate| {
        let [low, high] =
            [f64::min, f64::max].map(|pick| points.iter().map(coordinate).reduce(pick).unwrap_or_default());
        low.midpoint(high)
    });
    let around = reach(&points.iter().map(|own| (own.0 - x, own.1 - y)).collect::<Vec<_>>());
    if around < 0.75 * reach(points) {
        (panel.x.range, panel.y.range) = (Some((x - around, x + around)), Some((y - around, y + around)));
    }
}

/// Draws the tile edges that lie in a slab about the plane of the cut, seen along its normal.
fn edges(view: &Selection<'_>, cut: &Cut, title: &str, members: &[(&str, Colour, &str)]) -> Panel {
    let ([starts, ends], all) = (ENDS.map(|end| planes::points(view, end)), ENDS.map(|end| projected(view, end, cut)));
    let half = SLAB * starts.iter().zip(&ends).map(|(a, b)| a.distance(*b)).sum::<f64>() / starts.len() as f64;
    let ends_within =
        |i: usize| [starts[i], ends[i]].iter().filter(|&&end| cut.plane.side.excess(end).abs() <= half).count();
    // Where every edge is steep, those that leave the slab are shown.
    let most = (0..starts.len()).map(ends_within).max().unwrap_or(0);
    let is_near = |i: usize| ends_within(i) == most;
    let mut panel = Panel::plane(cut.titled(title), cut.axes("r", ENDS[0].map(|x| view.axis(x))), reach(&all.concat()));
    centre_on(&mut panel, &all.concat());
    let is_chain = all[1].iter().all(|end| end.1 == 0.0);
    for &(member, colour, label) in members {
        let shown = (0..starts.len()).filter(|&i| is_near(i) && view.table.label("member", view.rows[i]) == member);
        let runs: Vec<Vec<Point>> = shown.map(|i| vec![all[0][i], all[1][i]]).collect();
        panel.add(dots(runs.concat().into_iter().filter(|_| is_chain), 3.0), colour, "");
        panel.add(Shape::Lines { runs, dash: 0 }, colour, label);
    }
    panel
}

pub fn tiling(view: &Selection<'_>) -> Figure {
    let views = view.panels(None, &[]);
    if view.rows.iter().all(|&row| view.table.label("member", row) == "both") {
        return rows(&views, |view, cut| edges(view, cut, &view.title(), &[("both", INK, "")]));
    }
    let row = |view: &Selection<'_>| {
        let cut = across_axes(view).pop().unwrap_or_else(Cut::level);
        let unnamed = Cut { name: String::new(), ..cut };
        let overlay =
            [("first", PALETTE[4], "first only"), ("second", PALETTE[0], "second only"), ("both", INK, "both")];
        vec![
            edges(view, &cut, &view.title(), &[("first", INK, ""), ("both", INK, "")]),
            edges(view, &unnamed, "Overlay", &overlay),
            edges(view, &unnamed, "With the window moved on", &[("second", INK, ""), ("both", INK, "")]),
        ]
    };
    views.iter().map(row).collect()
}

/// Draws the Bragg peaks in the plane with the zones of a companion result, or draws zones alone.
pub fn diffraction(view: &Selection<'_>) -> Figure {
    rows(&view.panels(None, &[]), |view, cut| {
        let (title, waves) = (cut.titled(&view.title()), planes::points(view, MOMENTUM));
        let mut panel = Panel::plane(title, momentum_axes(view, cut), reach(&projected(view, MOMENTUM, cut)));
        if view.layout.view == View::Zones {
            add_zones(&mut panel, view, cut);
            return panel;
        }
        let (longest, mut peaks) =
            (planes::reach(&waves), waves.into_iter().zip(view.numbers("amplitude")).collect::<Vec<_>>());
        if peaks.iter().filter(|peak| cut.holds(peak.0, longest)).count() > 1 {
            peaks.retain(|peak| cut.holds(peak.0, longest));
        } else if peaks.len() > 1 {
            panel.title += ", projected";
        }
        peaks.sort_by(|a, b| a.1.total_cmp(&b.1));
        let dots = peaks.into_iter().map(|(wave, f)| (cut.flattened(wave), 0.25 + 5.5 * f, Some(shade(f))));
        panel.add(Shape::Dots(dots.collect()), INK, "");
        panel.colour_bar = Some(view.axis("amplitude").over((0.0, 1.0)));
        if let Some(zones) = view.companion(View::Zones) {
            add_zones(&mut panel, &zones, cut);
        }
        panel
    })
}

/// Draws the wave vectors of a Fourier module. In three dimensions they are projected along the axis of highest fold.
pub fn module(view: &Selection<'_>) -> Figure {
    let panel = |view: &Selection<'_>| {
        let cut = across_axes(view).pop().unwrap_or_else(Cut::level);
        let points = projected(view, MOMENTUM, &cut);
        let title = format!("{}: {} waves", view.title(), points.len());
        let mut panel = Panel::plane(title, momentum_axes(view, &cut), reach(&points));
        let radius = (70.0 / (points.len() as f64).sqrt()).clamp(0.6, 4.0);
        panel.add(dots(points, radius), PALETTE[0], "");
        panel
    };
    wrap(view.panels(None, &["l1_radius"]).iter().map(panel), view.count("l1_radius").max(2))
}
