//! Formats the key numbers of a result as lines of text.

use super::Shown;
use super::labels::{self, settings};
use super::uncertainty::{self, Rounded};
use qcpipe_base::{Column, Table};
use qcpipe_physics::observables::SAME_FILLING;
use qcpipe_physics::observables::layout::{LABEL, Layout, MOMENT, PAIRING, Role, SZ, View};
use qcpipe_physics::observables::split::SHARE;
use std::collections::BTreeMap;

const MOST_LINES: usize = 40;
/// Up to this many values of a curve are listed, and up to this many curves get a line each.
const FEW: usize = 12;
/// A DOS that is largest at an end of its range has up to this many of its peaks named.
const MOST_PEAKS: usize = 4;

/// Joins rows into lines, padding each column to one width. Columns of numbers are aligned to the right.
pub fn aligned(rows: &[Vec<String>]) -> Vec<String> {
    let count = rows.iter().map(Vec::len).max().unwrap_or(0);
    let cells = |column: usize| rows.iter().filter_map(move |row| row.get(column));
    let widths: Vec<usize> =
        (0..count).map(|column| cells(column).map(|cell| cell.chars().count()).max().unwrap_or(0)).collect();
    let is_number =
        |cell: &String| cell.is_empty() || cell.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '+');
    let numeric: Vec<bool> = (0..count).map(|column| cells(column).skip(1).all(is_number)).collect();
    let pad = |(column, cell): (usize, &String)| {
        let padding = " ".repeat(widths[column] - cell.chars().count());
        if numeric[column] { padding + cell } else { format!("{cell}{padding}") }
    };
    rows.iter().map(|row| row.iter().enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end().into()).collect()
}

pub fn lines(Shown { table, layout }: &Shown<'_>) -> Vec<String> {
    let mut lines = match layout.view {
        _ if table.rows() == 0 => vec!["none found".into()],
        View::Chern => plateaus(table, layout),
        View::Transitions => transitions(table, layout),
        View::Density => peaks(table, layout, "energy", "dos"),
        View::Response { x, y } => peaks(table, layout, x, y),
        View::Cells => parts(table, layout, "cells"),
        View::Sites => parts(table, layout, "sites"),
        View::States => states(table, layout),
        View::Local if table.rows() <= FEW => listed(table, layout),
        View::Local | View::Bands | View::Diffraction | View::Zones | View::Module => size(table),
        View::Curves { .. } | View::Values | View::InGap | View::Gaps | View::Pseudogaps => whole(table, layout),
        View::Tiling | View::ChannelCounts | View::Errors => whole(table, layout),
    };
    if lines.len() > MOST_LINES {
        let more = lines.len() - MOST_LINES;
        lines.truncate(MOST_LINES);
        lines.push(format!("and {more} more"));
    }
    lines.extend(table.meta.get("remark").cloned());
    lines
}

fn size(table: &Table) -> Vec<String> {
    let bound = uncertainty::bound(table, 0..table.rows()).map(|bound| format!("; {bound}")).unwrap_or_default();
    vec![format!("{} rows of {}{bound}", table.rows(), table.names().join(", "))]
}

fn whole(table: &Table, layout: &Layout) -> Vec<String> {
    if table.rows() >= MOST_LINES { size(table) } else { listed(table, layout) }
}

fn listed(table: &Table, layout: &Layout) -> Vec<String> {
    let is_margin = |name: &str| layout.own().iter().any(|own| layout.uncertainty_of(own) == Some(name));
    // These belong to the order that is not looked for.
    let other_order = |name: &str| {
        [PAIRING, MOMENT, SZ].contains(&name) && layout.heading(name).is_some_and(|own| own.role == Role::Detail)
    };
    let is_unused = |name: &str| {
        (name == LABEL && (0..table.rows()).all(|row| table.label(name, row).is_empty())) || other_order(name)
    };
    let names: Vec<&str> = table.names().into_iter().filter(|name| !is_margin(name) && !is_unused(name)).collect();
    let cell = |name, row| uncertainty::cell(table, layout, name, row).unwrap_or_else(|| table.label(name, row));
    let rows = (0..table.rows()).map(|row| names.iter().map(|name| cell(name, row)).collect());
    aligned(&std::iter::once(names.iter().map(|name| name.to_string()).collect()).chain(rows).collect::<Vec<_>>())
}

fn peaks(table: &Table, layout: &Layout, x: &str, y: &str) -> Vec<String> {
    let sweep = labels::series(table);
    let groups = table.groups(&sweep, 0..table.rows());
    if groups.iter().all(|rows| rows.len() <= FEW) {
        return if groups.len() > FEW { whole(table, layout) } else { listed(table, layout) };
    }
    let line = |rows: &Vec<usize>| {
        let at = |column, row| table.number(column, row).unwrap_or(f64::NAN);
        let top = rows.iter().copied().max_by(|&a, &b| at(y, a).abs().total_cmp(&at(y, b).abs())).unwrap_or_default();
        let (place, last) = (|row| labels::quantity(layout, x, &labels::number(at(x, row))), rows[rows.len() - 1]);
        let total = table.number("idos", last).map(|states| format!("{states:.4} states below {}", place(last)));
        let height = uncertainty::written(table, layout, y, top).unwrap_or_else(|| format!("{:.4}", at(y, top)));
        // The end of a DOS is where its range was cut, but that of a response may be its DC value.
        let is_at_the_end = layout.view == View::Density && [rows[0], last].contains(&top);
        let inner = if is_at_the_end {
            summits(&rows.iter().map(|&row| [y, uncertainty::COLUMN].map(|name| at(name, row))).collect::<Vec<_>>())
        } else {
            Vec::new()
        };
        let named: Vec<String> = inner.into_iter().map(|peak| place(rows[peak])).collect();
        let finding = if named.is_empty() {
            format!("largest {y} {height} at {}", place(top))
        } else {
            format!("peaks at {}", named.join(", "))
        };
        let cells = [settings(table, layout, &sweep, top), finding];
        let bound = uncertainty::bound(table, rows.iter().copied());
        cells.into_iter().chain(total).chain(bound).filter(|cell| !cell.is_empty()).collect()
    };
    if groups.len() > FEW { size(table) } else { aligned(&groups.iter().map(line).collect::<Vec<_>>()) }
}

/// Finds the places of the most prominent maxima of a curve, whose points are each a value and its uncertainty.
fn summits(curve: &[[f64; 2]]) -> Vec<usize> {
    let prominence = |place: usize| {
        let height = curve[place][0];
        let fall = |side: &mut dyn Iterator<Item = &[f64; 2]>| {
            side.take_while(|own| own[0] <= height).map(|own| height - own[0]).fold(0.0, f64::max)
        };
        fall(&mut curve[..place].iter().rev()).min(fall(&mut curve[place + 1..].iter()))
    };
    let least = 1e-3 * curve.iter().map(|own| own[0].abs()).fold(0.0, f64::max);
    let mut peaks: Vec<(f64, usize)> = (0..curve.len()).map(|place| (prominence(place), place)).collect();
    peaks.retain(|&(prominence, place)| prominence > least.max(curve[place][1]));
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut places: Vec<usize> = peaks.into_iter().take(MOST_PEAKS).map(|(_, place)| place).collect();
    places.sort_unstable();
    places
}

/// Lists a few states, or says for each sweep point how many there are and over which energies.
fn states(table: &Table, layout: &Layout) -> Vec<String> {
    let sweep = table.meta_lines("sweep");
    let line = |rows: &Vec<usize>| {
        let column = |name| rows.iter().filter_map(move |&row| table.number(name, row));
        let energies = span(column("energy"), |energy| format!("{:.6}", (energy * 1e6).round() / 1e6 + 0.0));
        let count = column("state").fold(0.0, f64::max) + 1.0;
        let cells = [
            settings(table, layout, &sweep, rows[0]),
            format!(
                "{count} state{} at {}",
                if count == 1.0 { "" } else { "s" },
                labels::quantity(layout, "energy", &energies)
            ),
        ];
        cells
            .into_iter()
            .chain([format!("IPR {}", span(column("ipr"), |ipr| format!("{ipr:.2e}")))])
            .filter(|cell| !cell.is_empty())
            .collect()
    };
    let groups = table.groups(&sweep, 0..table.rows());
    if groups.len() > FEW { size(table) } else { aligned(&groups.iter().map(line).collect::<Vec<_>>()) }
}

/// Returns the mean of a marker over the quarter of the sites that lie nearest to the middle.
fn in_the_middle(table: &Table, rows: &[usize], y: &str) -> f64 {
    let at = |row: usize| glam::DVec2::from_array(["x", "y"].map(|axis| table.number(axis, row).unwrap_or_default()));
    let (middle, mut rows) = (rows.iter().map(|&row| at(row)).sum::<glam::DVec2>() / rows.len() as f64, rows.to_vec());
    rows.sort_by(|&a, &b| at(a).distance(middle).total_cmp(&at(b).distance(middle)));
    rows.truncate(rows.len().div_ceil(4));
    rows.iter().map(|&row| table.number(y, row).unwrap_or(f64::NAN)).sum::<f64>() / rows.len() as f64
}

/// Summarises a result by cell or by site with the range of its values and their mean.
fn parts(table: &Table, layout: &Layout, what: &str) -> Vec<String> {
    let keys = [&table.meta_lines("sweep"), &layout.named(Role::Place)[1..]].concat();
    let y = layout.named(Role::Value)[0];
    let line = |rows: &Vec<usize>| {
        let column = |name| rows.iter().filter_map(move |&row| table.number(name, row));
        let mean = match table.column(SHARE) {
            _ if column(y).next().is_none() => {
                return vec![settings(table, layout, &keys, rows[0]), "undefined".into()];
            }
            Some(_) => format!(
                "mean {}",
                labels::number(column(y).zip(column(SHARE)).map(|(value, share)| value * share).sum())
            ),
            None => format!("mean {} over the innermost quarter", labels::number(in_the_middle(table, rows, y))),
        };
        let range = format!("{y} {} on {} {what}", span(column(y), |value| format!("{value:.4}")), rows.len());
        let cells = [settings(table, layout, &keys, rows[0]), range, mean];
        let bound = uncertainty::bound(table, rows.iter().copied());
        cells.into_iter().chain(bound).filter(|cell| !cell.is_empty()).collect()
    };
    let groups = table.groups(&keys, 0..table.rows());
    if groups.len() > FEW { size(table) } else { aligned(&groups.iter().map(line).collect::<Vec<_>>()) }
}

fn span(values: impl Iterator<Item = f64> + Clone, show: impl Fn(f64) -> String) -> String {
    let [low, high] = [f64::min, f64::max].map(|pick| values.clone().reduce(pick).map(&show).unwrap_or_default());
    if low == high { low } else { format!("{low} … {high}") }
}

fn signed(chern: f64) -> String {
    format!("{chern:+.4}")
}

fn with_sign(number: String) -> String {
    if number.starts_with('-') { number } else { format!("+{number}") }
}

/// Formats the range of the Chern numbers in some rows, with the largest of their uncertainties.
fn chern_numbers(table: &Table, rows: &[usize]) -> String {
    let values = rows.iter().filter_map(|&row| table.number("chern", row));
    let Some(largest) = uncertainty::largest(table, rows.iter().copied()) else { return span(values, signed) };
    let rounded = Rounded::new(largest, 1.0, "chern");
    format!("{} ± {}", span(values, |chern| with_sign(rounded.value(chern))), rounded.margin())
}

/// Lists each stretch of a sweep over which a gap stays closed, or open with one Chern number.
fn plateaus(table: &Table, layout: &Layout) -> Vec<String> {
    let sweep = table.meta_lines("sweep");
    let numeric = sweep.iter().copied().filter(|name| table.column(name).is_some_and(Column::is_numeric));
    let by_level = table.number("target", 0).is_none();
    let longest = numeric.max_by_key(|name| table.groups(&[name], 0..table.rows()).len());
    let x = longest.filter(|_| !by_level).unwrap_or("fermi");
    let keys: Vec<&str> = labels::series(table).into_iter().filter(|name| *name != x).chain(["target"]).collect();
    let (mut lines, stretches) = (Vec::new(), table.groups(&keys, 0..table.rows()));
    if stretches.len() > FEW {
        return phases(table);
    }
    for rows in stretches {
        let chern = |row: &usize| table.number("chern", *row);
        let is_other_gap = |&row: &usize| {
            table
                .number("filling", row)
                .zip(table.number("target", row))
                .is_some_and(|(own, asked)| (own - asked).abs() > SAME_FILLING)
        };
        let is_same = |a: &usize, b: &usize| match (chern(a), chern(b)) {
            (Some(one), Some(other)) => (one - other).abs() < 0.5 && is_other_gap(a) == is_other_gap(b),
            (one, other) => one.is_none() && other.is_none(),
        };
        for run in rows.chunk_by(is_same) {
            let values = |column| run.iter().filter_map(move |&row| table.number(column, row));
            let stretch = values(x).next().map(|_| format!("{x} {}", span(values(x), labels::number)));
            let mut line = vec![settings(table, layout, &keys, rows[0]), stretch.unwrap_or_default()];
            if chern(&run[0]).is_some() {
                let filling = format!("gap at filling {}", span(values("filling"), |filling| format!("{filling:.3}")));
                let instead = if is_other_gap(&run[0]) { " (none is open at the filling asked for)" } else { "" };
                line.extend([format!("C = {}", chern_numbers(table, run)), filling + instead]);
            } else {
                line.push("no open gap".into());
            }
            lines.push(line);
        }
    }
    aligned(&lines)
}

/// Counts the rows whose Chern numbers lie near each integer, and those without a gap.
fn phases(table: &Table) -> Vec<String> {
    let mut phases: BTreeMap<Option<i64>, Vec<usize>> = BTreeMap::new();
    for row in 0..table.rows() {
        phases.entry(table.number("chern", row).map(|chern| chern.round() as i64)).or_default().push(row);
    }
    let line = |(phase, rows): (Option<i64>, Vec<usize>)| {
        let finding = phase.map_or("no open gap".into(), |_| format!("C = {}", chern_numbers(table, &rows)));
        vec![format!("in {} of {} rows", rows.len(), table.rows()), finding]
    };
    aligned(&phases.into_iter().map(line).collect::<Vec<_>>())
}

fn transitions(table: &Table, layout: &Layout) -> Vec<String> {
    let keys = [table.meta_lines("sweep"), vec!["target"]].concat();
    let parameter = table.meta.get("parameter").and_then(|key| key.rsplit('.').next()).unwrap_or("value");
    let line = |row| {
        let side = |column| {
            table.number(column, row).map_or_else(|| "no gap".into(), |chern| format!("C = {}", signed(chern)))
        };
        let value = table.number("value", row).unwrap_or(f64::NAN);
        let value = uncertainty::written(table, layout, "value", row).map_or_else(|| format!("{value:+.3}"), with_sign);
        let name = settings(table, layout, &keys, row);
        vec![name, format!("{parameter} = {value}"), side("chern_below"), "→".into(), side("chern_above")]
    };
    aligned(&(0..table.rows()).map(line).collect::<Vec<_>>())
}
