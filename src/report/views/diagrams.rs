//! Draws a result over two swept numbers. Each computed point fills a cell, and nothing is drawn between them.

use super::{Selection, dots, wrap};
use crate::report::figure::{Colour, Figure, INK, Map, Panel, Point, Shape, rectangle};
use ndarray::Array2;
use qcpipe_physics::measure::integrated_dos::interpolate;
use std::collections::BTreeMap;

/// Two swept numbers make a plane if each has this many values.
pub const LEAST_LINES: usize = 3;
/// A value is doubtful if it may lie this far from its integer.
const DOUBTFUL: f64 = 0.25;
/// Values that span this factor, and are spread more evenly in their logarithm, get a logarithmic axis.
const LOGARITHMIC_FROM: f64 = 30.0;
const MOST_RESAMPLED: f64 = 1500.0;
const ZERO: Colour = [208, 208, 200];
/// These are the colours of 1, 2, … and of −1, −2, …. The last of each stands for all beyond.
const WARM: [Colour; 8] = [
    [213, 62, 40],
    [245, 160, 30],
    [240, 220, 70],
    [190, 70, 140],
    [140, 80, 40],
    [250, 150, 140],
    [125, 20, 45],
    [250, 215, 190],
];
const COOL: [Colour; 8] = [
    [30, 100, 180],
    [90, 190, 235],
    [20, 150, 110],
    [120, 90, 190],
    [165, 215, 120],
    [10, 50, 110],
    [0, 115, 125],
    [200, 225, 245],
];

/// Holds the values of a swept number in ascending order.
pub struct Lines {
    values: Vec<f64>,
    is_logarithmic: bool,
}

impl Lines {
    pub fn of(view: &Selection<'_>, column: &str) -> Self {
        let swept = view.layout.swept.iter().find(|own| own.0 == column);
        let mut lines = swept.map_or_else(|| view.numbers(column), |own| own.1.clone());
        lines.sort_by(f64::total_cmp);
        lines.dedup();
        let is_logarithmic = lines.first().zip(lines.last()).is_some_and(|(&low, &high)| {
            let middle = lines[lines.len() / 2].midpoint(lines[(lines.len() - 1) / 2]);
            let geometric = (low * high).sqrt();
            low > 0.0 && high >= LOGARITHMIC_FROM * low && middle < (geometric * low.midpoint(high)).sqrt()
        });
        Self { values: lines, is_logarithmic }
    }

    fn place(&self, value: f64) -> usize {
        self.values.partition_point(|&line| line < value).min(self.values.len() - 1)
    }

    /// Returns the interval that is nearer to this value than to any other.
    pub fn cell(&self, value: f64) -> (f64, f64) {
        let [drawn, back]: [fn(f64) -> f64; 2] = if self.is_logarithmic { [f64::ln, f64::exp] } else { [|own| own; 2] };
        let (place, value) = (self.place(value), drawn(value));
        let [before, after] = [place.wrapping_sub(1), place + 1]
            .map(|own| self.values.get(own).map(|&line| (drawn(line) - value).abs() / 2.0));
        (back(value - before.or(after).unwrap_or(0.5)), back(value + after.or(before).unwrap_or(0.5)))
    }

    fn range(&self) -> (f64, f64) {
        (self.cell(self.values[0]).0, self.cell(self.values[self.values.len() - 1]).1)
    }

    /// Returns both ends of each cell, so that a map which is interpolated between them stays flat within a cell.
    fn ends(&self) -> Vec<f64> {
        let ends = self.values.iter().map(|&line| self.cell(line));
        ends.flat_map(|(low, high)| [low, high - 1e-9 * (high - low)]).collect()
    }
}

/// Returns the two free numbers with the most values, if they span a plane. A `place` of the rows may be the second.
pub fn plane<'a>(view: &Selection<'a>, place: Option<&'a str>) -> Option<[&'a str; 2]> {
    let count = |column: &str| Lines::of(view, column).values.len();
    let mut swept = view.swept_numbers();
    swept.sort_by_key(|column| std::cmp::Reverse(count(column)));
    let mut long = swept.into_iter().chain(place).filter(|column| count(column) >= LEAST_LINES);
    Some([long.next()?, long.next()?])
}

/// Draws a panel for each combination of all else that varies, and of `extra`.
pub fn panels<'a>(
    view: &Selection<'a>,
    axes: [&str; 2],
    extra: &[&'a str],
    draw: impl Fn(&Selection<'a>) -> Panel,
) -> Figure {
    let mut others = [&view.free(None), extra].concat();
    others.retain(|column| !axes.contains(column));
    wrap(view.split(&others, super::MOST_PANELS).iter().map(|own| scaled(draw(own), own, &axes)), 2)
}

/// Makes x, and then y, logarithmic if the values of its column call for that.
pub fn scaled(mut panel: Panel, view: &Selection<'_>, columns: &[&str]) -> Panel {
    let axes = columns.iter().zip([true, false]).filter(|(column, _)| Lines::of(view, column).is_logarithmic);
    axes.for_each(|(_, is_x)| panel.take_logarithm(is_x));
    panel
}

fn empty(view: &Selection<'_>, [x, y]: [&str; 2], title: String) -> Panel {
    Panel { size: (520.0, 520.0), ..Panel::new(title, view.axis(x), view.axis(y)) }
}

/// Draws a number as a map. Where several rows share a point, the largest counts.
pub fn map(
    view: &Selection<'_>,
    [x, y]: [&str; 2],
    (title, label): (String, String),
    value: impl Fn(usize) -> Option<f64>,
) -> Panel {
    let [xs, ys] = [x, y].map(|column| Lines::of(view, column));
    let mut cells = Array2::from_elem((ys.values.len(), xs.values.len()), f64::NAN);
    for &row in &view.rows {
        let Some((x, y)) = view.table.number(x, row).zip(view.table.number(y, row)) else { continue };
        let cell = &mut cells[(ys.place(y), xs.place(x))];
        *cell = value(row).map_or(*cell, |own| own.max(*cell));
    }
    let values = Array2::from_shape_fn((2 * ys.values.len(), 2 * xs.values.len()), |(j, i)| cells[(j / 2, i / 2)]);
    let mut panel = empty(view, [x, y], title);
    panel.show(Map { xs: xs.ends(), ys: ys.ends(), values }, label);
    if cells.iter().all(|cell| cell.is_nan()) {
        (panel.title, panel.map, panel.colour_bar) = (format!("{} (no point has a value)", panel.title), None, None);
    }
    panel
}

/// Draws a column as a map, or as phases if it is meant to be an integer.
pub fn of_column(view: &Selection<'_>, axes: [&str; 2], column: &str) -> Panel {
    match column {
        "chern" => phases(view, axes, column, "C"),
        "bott" => phases(view, axes, column, "B"),
        _ => map(view, axes, (view.title_of(column), view.axis(column).label), |row| view.table.number(column, row)),
    }
}

/// Draws the DOS against a sweep. Energies that were left out differ from point to point, and each set covers its spectrum.
pub fn density<'a>(view: &Selection<'a>, sweep: &'a str, column: &str) -> Panel {
    let (xs, mut curves) = (Lines::of(view, sweep), view.split(&[sweep], usize::MAX));
    curves.sort_by_key(|own| xs.place(own.numbers(sweep)[0]));
    let curves = curves
        .iter()
        .map(|own| own.curve("energy", |row| view.table.number(column, row)).into_iter().flatten().unzip());
    let (curves, mut ys): (Vec<(Vec<f64>, Vec<f64>)>, _) = (curves.collect(), Lines::of(view, "energy").values);
    if ys.len() as f64 > MOST_RESAMPLED {
        let (low, high) = (ys[0], ys[ys.len() - 1]);
        ys = (0..=MOST_RESAMPLED as usize).map(|step| low + (high - low) * step as f64 / MOST_RESAMPLED).collect();
    }
    let value = |(j, i): (usize, usize)| {
        let (energies, values) = &curves[i / 2];
        if energies.is_empty() { f64::NAN } else { interpolate(energies, values, ys[j]) }
    };
    let (values, mut panel) = (
        Array2::from_shape_fn((ys.len(), 2 * curves.len()), value),
        empty(view, [sweep, "energy"], view.title_of(column)),
    );
    panel.show(Map { xs: xs.ends(), ys, values }, view.axis(column).label);
    panel
}

fn phases(view: &Selection<'_>, [x, y]: [&str; 2], column: &str, symbol: &str) -> Panel {
    let ([xs, ys], mut panel) = ([x, y].map(|own| Lines::of(view, own)), empty(view, [x, y], view.title()));
    (panel.x.range, panel.y.range) = (Some(xs.range()), Some(ys.range()));
    let cell = |row| Some([xs.cell(view.table.number(x, row)?), ys.cell(view.table.number(y, row)?)]);
    add_integers(&mut panel, view, (column, symbol), cell);
    panel
}

/// Fills each gap, at its value of the `sweep`, with the colour of the integer in a column. One without any is outlined.
pub fn add_gaps(panel: &mut Panel, gaps: &Selection<'_>, lines: &Lines, sweep: &str, names: (&str, &str)) {
    let cell = |row| {
        let [at, lower, upper] = [sweep, "lower", "upper"].map(|column| gaps.table.number(column, row));
        Some([lines.cell(at?), (lower?, upper?)])
    };
    add_integers(panel, gaps, names, cell);
    let unknown =
        gaps.rows.iter().filter(|&&row| gaps.table.number(names.0, row).is_none()).filter_map(|&row| cell(row));
    let runs: Vec<_> = unknown.map(|[across, up]| [rectangle(across, up), vec![(across.0, up.0)]].concat()).collect();
    if !runs.is_empty() && panel.map.is_none() {
        panel.add(Shape::Lines { runs, dash: 0 }, [130; 3], "no label");
    }
}

/// Fills the `cell` of each row with the colour of the integer nearest to its value, and marks those that are doubtful.
fn add_integers(
    panel: &mut Panel,
    view: &Selection<'_>,
    (column, symbol): (&str, &str),
    cell: impl Fn(usize) -> Option<[(f64, f64); 2]>,
) {
    let (mut cells, mut doubtful): (BTreeMap<i64, Vec<_>>, Vec<Point>) = Default::default();
    let (most, margins) = (WARM.len() as i64, view.layout.uncertainty_of(column));
    for &row in &view.rows {
        let Some((value, [across, up])) = view.table.number(column, row).zip(cell(row)) else { continue };
        cells.entry((value.round() as i64).clamp(-most, most)).or_default().push(rectangle(across, up));
        let margin = margins.and_then(|own| view.table.number(own, row)).unwrap_or_default();
        if margin.max((value - value.round()).abs()) >= DOUBTFUL {
            doubtful.push((across.0.midpoint(across.1), up.0.midpoint(up.1)));
        }
    }
    for (integer, outlines) in cells {
        let size = integer.unsigned_abs() as usize;
        let colour = if integer == 0 { ZERO } else { [COOL, WARM][usize::from(integer > 0)][size - 1] };
        let relation = if size < WARM.len() { '=' } else { ['≤', '≥'][usize::from(integer > 0)] };
        let label = format!("{symbol} {relation} {integer}").replace('-', "−");
        panel.add(Shape::Tiles(outlines.into_iter().map(|outline| (outline, colour)).collect()), colour, label);
    }
    if !doubtful.is_empty() {
        panel.add(dots(doubtful, 2.0), INK, "doubtful");
    }
}
