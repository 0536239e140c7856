//! Chooses the picture for each kind of result.

mod cells;
mod companions;
mod curves;
mod diagrams;
mod errors;
mod momentum;
mod planes;
mod sites;
mod states;
mod structure;
mod topology;

use super::figure::{Axis, Colour, Figure, Map, Margin, PALETTE, Panel, Point, Shape};
use super::{Companions, Shown, labels, uncertainty};
use qcpipe_base::Table;
use qcpipe_physics::observables::layout::{Heading, Layout, Role, SIGMA_IMAG, SZ, View};
use qcpipe_physics::observables::typical::TYPICAL;
use std::cell::RefCell;
use std::collections::BTreeSet;

/// More panels or curves than these would be unreadable. A title or a label says when some are left out.
const MOST_PANELS: usize = 16;
const MOST_SERIES: usize = 12;
/// Up to this many points, a curve shows each of them.
const FEW_POINTS: usize = 30;
/// A map says so if its uncertainty exceeds this share of its largest value.
const ROUGH_MAP: f64 = 0.05;

/// Selects some rows of a result.
#[derive(Clone)]
pub struct Selection<'a> {
    table: &'a Table,
    layout: &'a Layout,
    rows: Vec<usize>,
    companions: Companions<'a>,
    /// These are the indices of the companions that the picture has shown so far.
    drawn: &'a RefCell<BTreeSet<usize>>,
    /// These columns have a single value in the selected rows.
    fixed: Vec<&'a str>,
    remark: String,
}

/// Returns the figure of a result, and the indices of the companions that it shows.
pub fn figure(result: &Shown<'_>, companions: Companions<'_>, outlines: &[Table]) -> (Figure, BTreeSet<usize>) {
    let drawn = RefCell::default();
    let view = Selection::whole(result, companions, &drawn);
    let figure = match result.layout.view {
        _ if result.table.rows() == 0 => {
            vec![vec![Panel::new(
                "None were found".into(),
                view.energy_axis(),
                Axis::of(&Heading::filling(), view.layout),
            )]]
        }
        View::Density if view.table.column(TYPICAL).is_some() => curves::curves(&view, "energy", &["dos", TYPICAL]),
        View::Density => curves::curves(&view, "energy", &["dos"]),
        View::Response { x, y } if view.table.column(SIGMA_IMAG).is_some() => {
            curves::curves(&view, x, &[y, SIGMA_IMAG])
        }
        View::Response { x, y } => curves::curves(&view, x, &[y]),
        View::Curves { x, ys } => curves::curves(&view, x, ys),
        View::Values => {
            let places = &view.layout.named(Role::Place)[view.table.meta_lines("by").len()..];
            let mut values = view.layout.named(Role::Value);
            values.retain(|column| !view.is_flat_detail(column));
            curves::values(&view, places, &values)
        }
        View::Local => momentum::local(&view),
        View::Bands => momentum::lines(&view),
        View::Cells => cells::maps(&view, outlines),
        View::Sites => sites::maps(&view, outlines),
        View::States => states::states(&view, outlines),
        View::Gaps => topology::gaps(&view),
        View::Pseudogaps => curves::pseudogaps(&view),
        View::Chern | View::InGap => topology::in_gaps(&view),
        View::Transitions => topology::transitions(&view),
        View::Tiling => structure::tiling(&view),
        View::Diffraction | View::Zones => structure::diffraction(&view),
        View::Module => structure::module(&view),
        View::ChannelCounts => errors::counts(&view),
        View::Errors => errors::errors(&view),
    };
    (figure, drawn.take())
}

/// Arranges panels in rows. More than six go four to a row, to keep the picture from growing tall.
fn wrap(panels: impl IntoIterator<Item = Panel>, per_row: usize) -> Figure {
    let panels: Vec<Panel> = panels.into_iter().collect();
    let per_row = if panels.len() > 6 { 4 } else { per_row.clamp(1, 4) };
    let mut figure = Figure::new();
    for (number, panel) in panels.into_iter().enumerate() {
        figure.resize_with(number / per_row + 1, Vec::new);
        figure[number / per_row].push(panel);
    }
    figure
}

fn colour(series: usize) -> Colour {
    PALETTE[series % PALETTE.len()]
}

fn dots(points: impl IntoIterator<Item = Point>, radius: f64) -> Shape {
    Shape::Dots(points.into_iter().map(|point| (point, radius, None)).collect())
}

/// Splits a curve into unbroken runs of points at each `None`.
fn runs(points: &[Option<Point>]) -> Vec<Vec<Point>> {
    points.split(Option::is_none).map(|run| run.iter().flatten().copied().collect()).collect()
}

/// Adds a curve. The dashes differ between series, so that curves which coincide all show.
fn add_curve(panel: &mut Panel, points: &[Option<Point>], series: usize, label: String) {
    let runs = runs(points);
    let is_sparse = points.len() <= FEW_POINTS;
    let marked = runs.iter().filter(|run| is_sparse || run.len() == 1).flatten().copied();
    panel.add(dots(marked, 4.0), colour(series), "");
    panel.add(Shape::Lines { runs, dash: [0, 11, 3, 7][series % 4] }, colour(series), label);
}

/// Adds uncertainties: as error bars if the curve shows its points, and otherwise as a band around it.
fn add_margins(panel: &mut Panel, margins: &[Option<Margin>], colour: Colour, is_level: bool) {
    if margins.len() <= FEW_POINTS {
        panel.add_bars(margins, colour, is_level);
    } else {
        panel.add_ribbon(margins, colour, is_level);
    }
}

impl<'a> Selection<'a> {
    fn whole(result: &'a Shown<'a>, companions: Companions<'a>, drawn: &'a RefCell<BTreeSet<usize>>) -> Self {
        let Shown { table, layout } = result;
        let rows = (0..table.rows()).collect();
        let mut view = Self { table, layout, rows, companions, drawn, fixed: Vec::new(), remark: String::new() };
        view.fixed = table.meta_lines("sweep").into_iter().filter(|column| view.count(column) == 1).collect();
        view
    }

    /// Lists the columns that get a map: the main value, and beside a moment its sign.
    fn mapped(&self) -> Vec<&'a str> {
        let values = self.layout.named(Role::Value);
        values.iter().copied().filter(|&own| own == values[0] || own == SZ).collect()
    }

    /// Says whether a column with an uncertainty of its own is constant within that, so that a panel would magnify noise.
    fn is_flat_detail(&self, column: &str) -> bool {
        let Some(margins) = self.layout.uncertainty_of(column).filter(|&own| own != uncertainty::COLUMN) else {
            return false;
        };
        let rows = self.pairs(column, margins);
        let highest_floor = rows.iter().map(|(value, margin)| value - margin).fold(f64::MIN, f64::max);
        rows.len() > 1 && rows.iter().all(|(value, margin)| value + margin >= highest_floor)
    }

    fn axis(&self, column: &str) -> Axis {
        let title = self.table.meta.get(&format!("title of {column}")).map_or(column, String::as_str);
        self.layout
            .heading(column)
            .filter(|_| title == column)
            .map_or_else(|| Axis::titled(title), |own| Axis::of(own, self.layout))
    }

    fn energy_axis(&self) -> Axis {
        Axis::of(&Heading::energy(Role::Place), self.layout)
    }

    fn count(&self, column: &str) -> usize {
        self.table.groups(&[column], self.rows.iter().copied()).len()
    }

    /// Returns the free columns other than `except`: those of the sweep and of a split that are not fixed yet.
    fn free(&self, except: Option<&str>) -> Vec<&'a str> {
        let is_free = |column: &&str| !self.fixed.contains(column) && Some(*column) != except;
        labels::series(self.table).into_iter().filter(is_free).collect()
    }

    /// Returns the free columns of the sweep that hold numbers.
    fn swept_numbers(&self) -> Vec<&'a str> {
        let swept = self.free(None).into_iter().filter(|column| !self.table.meta_lines("by").contains(column));
        swept.filter(|column| self.table.column(column).is_some_and(|column| column.is_numeric())).collect()
    }

    /// Returns that of them with the most values, if it has at least `least`.
    fn longest_sweep(&self, least: usize) -> Option<&'a str> {
        let (count, longest) = self.swept_numbers().into_iter().map(|column| (self.count(column), column)).max()?;
        (count >= least).then_some(longest)
    }

    fn split(&self, columns: &[&'a str], most: usize) -> Vec<Self> {
        let groups = self.table.groups(columns, self.rows.iter().copied());
        let remark =
            if groups.len() > most { format!(" (first {most} of {})", groups.len()) } else { self.remark.clone() };
        let mut fixed = self.fixed.clone();
        fixed.extend(columns.iter().filter(|column| !self.fixed.contains(column)));
        let view = |rows| Self { rows, fixed: fixed.clone(), remark: remark.clone(), ..*self };
        groups.into_iter().take(most).map(view).collect()
    }

    /// Splits the rows by some columns, and takes about so many of the parts, evenly spread.
    fn spread(&self, columns: &[&'a str], count: usize) -> Vec<Self> {
        let all = self.split(columns, usize::MAX);
        let count = count.clamp(1, all.len());
        let taken = |number: usize| {
            let mut own = all[(2 * number + 1) * all.len() / (2 * count)].clone();
            if count < all.len() {
                own.remark += &format!(" (one of {})", all.len());
            }
            own
        };
        (0..count).map(taken).collect()
    }

    /// Splits the rows into a panel for each tiling, and for each Zeeman field too where curves would pile up.
    fn facets(&self, except: Option<&str>) -> Vec<Self> {
        let mut columns = self.free(except);
        let is_crowded = columns.iter().filter(|column| **column != "tiling").count() > 1;
        columns.retain(|&column| column == "tiling" || (column == "zeeman" && is_crowded));
        self.split(&columns, MOST_PANELS)
    }

    /// Splits the rows into a panel for each combination of `extra` and the free columns other than `except`.
    fn panels(&self, except: Option<&str>, extra: &[&'a str]) -> Vec<Self> {
        self.split(&[&self.free(except), extra].concat(), MOST_PANELS)
    }

    /// Splits the rows as `panels` does, but into the curves of one panel, each with its label.
    fn series(&self, except: Option<&str>, extra: &[&'a str]) -> Vec<(String, Self)> {
        let columns = [&self.free(except), extra].concat();
        let labelled = |view: Self| {
            let remark = if view.remark == self.remark { "" } else { &view.remark };
            (labels::settings(self.table, self.layout, &columns, view.rows[0]) + remark, view)
        };
        self.split(&columns, MOST_SERIES).into_iter().map(labelled).collect()
    }

    fn title(&self) -> String {
        let mut columns = self.fixed.clone();
        columns.sort_by_key(|column| *column != "tiling");
        labels::settings(self.table, self.layout, &columns, self.rows[0]) + &self.remark
    }

    fn numbers(&self, column: &str) -> Vec<f64> {
        self.rows.iter().filter_map(|&row| self.table.number(column, row)).collect()
    }

    fn pairs(&self, x: &str, y: &str) -> Vec<Point> {
        self.rows.iter().filter_map(|&row| self.table.number(x, row).zip(self.table.number(y, row))).collect()
    }

    /// Returns the points of a curve in the order of x, with `None` where y is null.
    fn curve(&self, x: &str, y: impl Fn(usize) -> Option<f64>) -> Vec<Option<Point>> {
        let mut points: Vec<(f64, Option<f64>)> =
            self.rows.iter().filter_map(|&row| Some((self.table.number(x, row)?, y(row)))).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.into_iter().map(|(x, y)| y.map(|y| (x, y))).collect()
    }

    /// Returns the points of the curve of y with their uncertainties, or nothing if those belong to another column.
    fn margins(&self, x: &str, y: &str) -> Vec<Option<Margin>> {
        let margins = |column| self.with_margins(x, column, |row| self.table.number(y, row));
        self.layout.uncertainty_of(y).map(margins).unwrap_or_default()
    }

    fn margins_of(&self, x: &str, y: impl Fn(usize) -> Option<f64>) -> Vec<Option<Margin>> {
        self.with_margins(x, uncertainty::COLUMN, y)
    }

    fn with_margins(&self, x: &str, column: &str, y: impl Fn(usize) -> Option<f64>) -> Vec<Option<Margin>> {
        let margins = self.curve(x, |row| self.table.number(column, row));
        self.curve(x, y).into_iter().zip(margins).map(|(point, margin)| Some((point?, margin?.1))).collect()
    }

    /// Returns the title of a map of one column.
    fn title_of(&self, column: &str) -> String {
        let is_main = self.layout.uncertainty_of(column) == Some(uncertainty::COLUMN);
        if is_main { self.map_title() } else { self.title() }
    }

    /// Returns the title of a map, which gives the largest uncertainty because a colour cannot show one.
    fn map_title(&self) -> String {
        let values = self.layout.named(Role::Value).into_iter().flat_map(|column| self.numbers(column));
        let share = uncertainty::largest(self.table, self.rows.iter().copied()).unwrap_or_default()
            / values.map(f64::abs).fold(f64::MIN_POSITIVE, f64::max);
        let caution = (share > ROUGH_MAP)
            .then(|| format!("{:.0}% of the peak, which misses {:.0}%", 100.0 * share.min(9.99), 100.0 * ROUGH_MAP));
        let parts = [Some(self.title()), uncertainty::bound(self.table, self.rows.iter().copied()), caution];
        parts.into_iter().flatten().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("; ")
    }

    /// Selects the rows of the companion with this view that belong to the same sweep point, and marks it as drawn.
    fn companion(&self, view: View) -> Option<Self> {
        self.rows_of(self.companions.all[..self.companions.named].iter().position(|other| other.layout.view == view)?)
    }

    /// Does the same for the companion with this index.
    fn rows_of(&self, place: usize) -> Option<Self> {
        self.drawn.borrow_mut().insert(place);
        let Shown { table, layout } = &self.companions.all[place];
        let shared: Vec<&str> =
            table.meta_lines("sweep").into_iter().filter(|column| self.fixed.contains(column)).collect();
        let wanted: Vec<String> = shared.iter().map(|column| self.table.label(column, self.rows[0])).collect();
        let is_wanted = |&row: &usize| shared.iter().map(|column| table.label(column, row)).eq(wanted.iter().cloned());
        let rows: Vec<usize> = (0..table.rows()).filter(is_wanted).collect();
        (!rows.is_empty()).then_some(Self { table, layout, rows, fixed: shared, remark: String::new(), ..*self })
    }

    /// Puts the values on the grid that `place` spans, unless it has under two lines on an axis or is mostly empty.
    fn map(&self, place: impl Fn(usize) -> Option<Point>, value: impl Fn(usize) -> Option<f64>) -> Option<Map> {
        let cells: Vec<(Point, f64)> = self.rows.iter().filter_map(|&row| place(row).zip(value(row))).collect();
        let [xs, ys] = [|point: Point| point.0, |point: Point| point.1].map(|coordinate| {
            let mut lines: Vec<f64> = cells.iter().map(|cell| coordinate(cell.0)).collect();
            lines.sort_by(f64::total_cmp);
            lines.dedup();
            lines
        });
        if xs.len() < 2 || ys.len() < 2 || xs.len() * ys.len() > 4 * cells.len() {
            return None;
        }
        let mut values = ndarray::Array2::zeros((ys.len(), xs.len()));
        for ((x, y), value) in cells {
            values[(ys.partition_point(|&line| line < y), xs.partition_point(|&line| line < x))] = value;
        }
        Some(Map { xs, ys, values })
    }
}
