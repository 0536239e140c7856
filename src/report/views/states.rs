//! Draws the levels of a finite structure, and where their states lie.

use super::sites::Sites;
use super::{Selection, companions, wrap};
use crate::report::figure::{Axis, Figure, INK, Panel, Shape, shade};
use crate::report::labels;
use qcpipe_base::Table;
use qcpipe_physics::observables::states::{MEANS, NEAR};

/// A sweep with at least this many values is drawn as a flow of the levels.
const LONG_SWEEP: usize = 5;

pub fn states(view: &Selection<'_>, outlines: &[Table]) -> Figure {
    let mut levels = view.clone();
    levels.rows.retain(|&row| view.table.number("site", row).is_none_or(|site| site == 0.0));
    if let Some(sweep) = levels.longest_sweep(LONG_SWEEP) {
        return wrap(levels.panels(Some(sweep), &[]).iter().map(|own| spectrum(own, sweep)), 2);
    }
    let points = levels.split(&view.table.meta_lines("sweep"), (outlines.len() / 2).max(1));
    let is_alone = points.len() == 1;
    let rows = points.iter().enumerate().map(|(place, point)| {
        let maps =
            outlines.get(2 * place..2 * place + 2).map(|own| maps(point, &Sites::new(&own[0]), &own[1], is_alone));
        let mut panels: Vec<Panel> = maps.into_iter().flatten().collect();
        match &mut panels[..] {
            [only] if point.rows.len() == 1 && !is_alone => only.title = format!("{} ({})", only.title, point.title()),
            [_] if point.rows.len() == 1 => {}
            _ => panels.insert(0, spectrum(point, "state")),
        }
        panels
    });
    if is_alone || levels.rows.len() == points.len() { wrap(rows.flatten(), 2) } else { rows.collect() }
}

/// Draws the energies against a column. On a chain the colour says where a state lies, and elsewhere how widely.
fn spectrum(view: &Selection<'_>, x: &str) -> Panel {
    let is_chain = view.table.column(MEANS[0]).is_some() && view.numbers(MEANS[1]).iter().all(|&own| own == 0.0);
    let (name, points) = (if is_chain && x != "state" { MEANS[0] } else { "ipr" }, view.pairs(x, "energy"));
    let values: Vec<f64> =
        view.numbers(name).into_iter().map(|own| if name == "ipr" { own.log10() } else { own }).collect();
    let [low, high] = [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick).unwrap_or_default());
    let (low, high) =
        if name == "ipr" { (low.floor(), high.ceil().max(low.floor() + 1.0)) } else { (low, high.max(low + 1e-9)) };
    let size = if x == "state" { (440.0, 440.0) } else { (640.0, 520.0) };
    let mut panel = Panel { size, ..Panel::new(view.title(), view.axis(x), view.axis("energy")) };
    if x == "state" && points.len() < 10 {
        panel.x.ticks = (0..points.len()).map(|state| (state as f64, state.to_string())).collect();
    }
    companions::add_bands(&mut panel, view, &[], true);
    let radius = (45.0 / (points.len() as f64).sqrt()).clamp(1.4, 5.5);
    let mut dots: Vec<_> = points.into_iter().zip(values.iter().map(|value| (value - low) / (high - low))).collect();
    // The states at an end, or the most localised ones, lie on top.
    dots.sort_by(
        |a, b| if name == "ipr" { a.1.total_cmp(&b.1) } else { (a.1 - 0.5).abs().total_cmp(&(b.1 - 0.5).abs()) },
    );
    let dot = |(at, share): (_, f64)| {
        let growth = if name == "ipr" { 0.0 } else { (2.0 * share - 1.0).powi(4) };
        (at, radius * (1.0 + growth), Some(shade(share)))
    };
    panel.add(Shape::Dots(dots.into_iter().map(dot).collect()), INK, "");
    Panel { colour_bar: Some(Axis { logarithmic: name == "ipr", ..view.axis(name).over((low, high)) }), ..panel }
}

/// Draws the mean weight of all the states, and those of the nearest to the energy asked for and of the farthest.
fn maps(view: &Selection<'_>, sites: &Sites, stored: &Table, is_alone: bool) -> Vec<Panel> {
    let (Ok(energies), Ok(weights)) = (stored.floats("energy"), stored.float_lists("weight")) else {
        return Vec::new();
    };
    let near = view.table.number(NEAR, view.rows[0]).or(view.table.meta_number(NEAR).ok()).unwrap_or_default();
    let map = |title: String, values: &[f64]| {
        let bar = Axis::titled("Weight").over((0.0, values.iter().copied().fold(f64::MIN_POSITIVE, f64::max)));
        sites.panel(view, title, values, bar, true)
    };
    let (count, mut nearest) = (energies.len(), (0..energies.len()).collect::<Vec<_>>());
    nearest.sort_by(|&a, &b| (energies[a] - near).abs().total_cmp(&(energies[b] - near).abs()));
    // The second nearest is often the mirror image of the first, and looks the same.
    nearest.swap(1.min(count - 1), count - 1);
    let mut mean = vec![0.0; weights.row(0).len()];
    weights.rows().for_each(|own| mean.iter_mut().zip(own).for_each(|(sum, weight)| *sum += weight / count as f64));
    // All states together have the same weight on every site.
    let has_mean = count > 1 && mean.iter().any(|own| (own * mean.len() as f64 - 1.0).abs() > 1e-6);
    let of_all = has_mean.then(|| map(format!("The mean of these {count} states"), &mean));
    let single = |&state: &usize| {
        let rounded: f64 = format!("{:.3e}", (energies[state] * 1e9).round() / 1e9).parse().unwrap_or_default();
        let energy = labels::quantity(view.layout, "energy", &labels::tick(rounded));
        map(
            if count == 1 { format!("The state at {energy}") } else { format!("State {state}, at {energy}") },
            weights.row(state),
        )
    };
    of_all.into_iter().chain(nearest.iter().map(single)).take(if is_alone { 3 } else { 2 }).collect()
}
