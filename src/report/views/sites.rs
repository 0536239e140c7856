//! Draws values on the sites of a finite structure.

use super::{Selection, wrap};
use crate::report::figure::{Axis, Colour, Colours, Figure, INK, Map, PALETTE, Panel, Point, Shape};
use ndarray::Array2;
use qcpipe_base::Table;
use qcpipe_physics::observables::layout::Role;

/// One picture shows about this many maps, but at least one for each outlined sweep point.
const MOST_MAPS: usize = 4;
/// Beyond this many sites the edges are left out, and beyond the second number the sites are averaged over pixels.
const MOST_WITH_EDGES: usize = 4000;
const MOST_DOTS: usize = 12_000;
const SITES_PER_PIXEL: f64 = 4.0;
const SIDE: f64 = 440.0;
const EDGE: Colour = [190; 3];

/// Holds what the stage `sites` says of where they lie. A solid is seen along z.
pub struct Sites {
    points: Vec<Point>,
    edges: Vec<Vec<Point>>,
    dimension: usize,
}

impl Sites {
    pub fn new(table: &Table) -> Self {
        let [xs, ys] = ["x", "y"].map(|name| table.floats(name).unwrap_or_default());
        let (points, mut edges): (Vec<Point>, _) = (xs.iter().copied().zip(ys.iter().copied()).collect(), Vec::new());
        let dimension = table.meta_number("dimension").unwrap_or(2.0) as usize;
        for (site, others) in table.int_lists("neighbours").iter().flat_map(|own| own.rows().enumerate()) {
            let later = others
                .iter()
                .map(|&other| other as usize)
                .filter(|&other| other > site && points.len() <= MOST_WITH_EDGES && dimension == 2);
            edges.extend(later.map(|other| vec![points[site], points[other]]));
        }
        Self { points, edges, dimension }
    }

    /// Returns the ranges of x and y, which have one length.
    fn ranges(&self) -> [(f64, f64); 2] {
        let ends = [|own: &Point| own.0, |own: &Point| own.1].map(|coordinate| {
            [f64::min, f64::max].map(|pick| self.points.iter().map(coordinate).reduce(pick).unwrap_or_default())
        });
        let side = ends.iter().map(|[low, high]| high - low).fold(0.0, f64::max);
        let reach = if side > 0.0 { side * (0.52 + 0.5 / (self.points.len() as f64).sqrt()) } else { 1.0 };
        ends.map(|[low, high]| (low.midpoint(high) - reach, low.midpoint(high) + reach))
    }

    /// Draws a value on each site. With `is_weight` a dot's area shows it too, so that empty sites fade into the tiling.
    pub fn panel(&self, view: &Selection<'_>, title: String, values: &[f64], bar: Axis, is_weight: bool) -> Panel {
        let length = |name: &str| {
            view.layout.heading(name).or(view.layout.heading(&format!("mean_{name}"))).map_or_else(
                || Axis::titled(name),
                |own| {
                    Axis::of(
                        &qcpipe_physics::observables::layout::Heading { title: name.into(), ..own.clone() },
                        view.layout,
                    )
                },
            )
        };
        if self.dimension == 1 {
            let mut curve: Vec<Point> = self.points.iter().map(|own| own.0).zip(values.iter().copied()).collect();
            curve.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut panel = Panel { size: (SIDE, 300.0), ..Panel::new(title, length("x"), Axis::titled(bar.label)) };
            panel.add(Shape::Area(curve.clone()), PALETTE[0], "");
            panel.add(Shape::Lines { runs: vec![curve], dash: 0 }, PALETTE[0], "");
            return panel;
        }
        let ([x, y], (low, high)) = (self.ranges(), bar.range.unwrap_or((0.0, 1.0)));
        let title = if self.dimension == 3 {
            format!("{title}{}along z", if title.is_empty() { "Seen " } else { ", seen " })
        } else {
            title
        };
        let mut panel = Panel { size: (SIDE, SIDE), ..Panel::new(title, length("x").over(x), length("y").over(y)) };
        if self.points.len() > MOST_DOTS {
            panel.show(self.pixels(values, if bar.colours == Colours::Signed { 0.0 } else { low }), bar.label.clone());
            panel.colour_bar = if is_weight { panel.colour_bar } else { Some(bar) };
            return panel;
        }
        panel.add(Shape::Lines { runs: self.edges.clone(), dash: 0 }, EDGE, "");
        let (radius, share) = ((0.42 * SIDE / (self.points.len() as f64).sqrt()).min(11.0), |value: f64| {
            ((value - low) / (high - low)).clamp(0.0, 1.0)
        });
        let mut shown: Vec<(Point, f64)> =
            self.points.iter().copied().zip(values.iter().copied()).filter(|own| !own.1.is_nan()).collect();
        shown.sort_by(|a, b| a.1.total_cmp(&b.1));
        let size = |value: f64| if is_weight { 1.3 * radius * share(value).sqrt() } else { 0.85 * radius };
        let bare =
            self.points.iter().filter(|_| is_weight && self.edges.is_empty()).map(|&at| (at, 0.3 * radius, Some(EDGE)));
        let dots = shown
            .into_iter()
            .map(|(at, value)| (at, size(value), Some(bar.shade(share(value)))))
            .filter(|dot| dot.1 > 0.15);
        panel.add(Shape::Dots(bare.chain(dots).collect()), INK, "");
        Panel { colour_bar: Some(bar), ..panel }
    }

    /// Averages the values over square pixels. Those without a site get the value `outside`.
    fn pixels(&self, values: &[f64], outside: f64) -> Map {
        let (count, [x, y]) = (((self.points.len() as f64 / SITES_PER_PIXEL).sqrt() as usize).min(400), self.ranges());
        let pixel =
            |at: f64, (low, high): (f64, f64)| ((at - low) / (high - low) * (count - 1) as f64).round() as usize;
        let mut sums = Array2::from_elem((count, count), (0.0, 0.0));
        for (at, value) in self.points.iter().zip(values).filter(|(_, value)| !value.is_nan()) {
            let own = &mut sums[(pixel(at.1, y), pixel(at.0, x))];
            *own = (own.0 + value, own.1 + 1.0);
        }
        let [xs, ys] = [x, y]
            .map(|(low, high)| (0..count).map(|line| low + (high - low) * line as f64 / (count - 1) as f64).collect());
        Map { xs, ys, values: sums.mapv(|(sum, sites)| if sites > 0.0 { sum / sites } else { outside }) }
    }
}

/// Returns a range about zero that shows the middle values. A marker's rim would otherwise take the whole scale.
fn about_zero(values: &[f64]) -> (f64, f64) {
    let mut sizes: Vec<f64> = values.iter().map(|own| own.abs()).filter(|own| !own.is_nan()).collect();
    sizes.sort_by(f64::total_cmp);
    let reach = (2.0 * sizes.get(sizes.len() / 2).copied().unwrap_or_default()).round().max(1.0);
    (-reach, reach)
}

pub fn maps(view: &Selection<'_>, outlines: &[Table]) -> Figure {
    let (ys, places) = (view.mapped(), &view.layout.named(Role::Place)[1..]);
    let (points, mut panels) = (view.split(&view.table.meta_lines("sweep"), outlines.len()), Vec::new());
    for (point, sites) in points.iter().zip(outlines.iter().map(Sites::new)) {
        for (map, &y) in
            point.spread(places, MOST_MAPS / points.len()).iter().flat_map(|map| ys.iter().map(move |y| (map, y)))
        {
            let values: Vec<f64> = map.rows.iter().map(|&row| map.table.number(y, row).unwrap_or(f64::NAN)).collect();
            let mut bar = Axis::colour_bar(map.axis(y).label, values.clone());
            if y == "marker" {
                let range = about_zero(&values);
                bar = Axis { colours: Colours::Signed, ..bar.over(range) };
                bar.label += if values.iter().any(|own| own.abs() > range.1) { ", clipped" } else { "" };
            }
            let title = if y == "marker" { map.title() } else { map.map_title() };
            panels.push(sites.panel(map, title, &values, bar, false));
        }
    }
    wrap(panels, 2)
}
