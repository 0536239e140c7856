//! Describes what a picture shows, independently of how it is drawn.

use ndarray::Array2;
use qcpipe_physics::observables::layout::{Heading, Layout};

pub type Colour = [u8; 3];
pub type Point = (f64, f64);
/// Pairs a point with its uncertainty.
pub type Margin = (Point, f64);

/// These are Okabe and Ito's colours, which stay distinct under the common colour blindnesses.
pub const PALETTE: [Colour; 8] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [60, 60, 60],
    [170, 160, 40],
];
pub const INK: Colour = [30, 30, 30];
pub const WHITE: Colour = [255, 255, 255];
/// Negative values below this share of the largest are no mere ringing.
const SIGNED_FROM: f64 = 0.2;

/// Maps a fraction in [0, 1] to a colour on a perceptually uniform scale.
pub fn shade(fraction: f64) -> Colour {
    colorous::VIRIDIS.eval_continuous(fraction.clamp(0.0, 1.0)).into_array()
}

#[derive(Clone, Default)]
pub struct Axis {
    pub label: String,
    /// If no range is given, it is fitted to the marks.
    pub range: Option<(f64, f64)>,
    /// If this is set, the values along the axis are decimal logarithms.
    pub logarithmic: bool,
    /// If no ticks are given, they are chosen automatically.
    pub ticks: Vec<(f64, String)>,
    pub colours: Colours,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Colours {
    #[default]
    Usual,
    /// They go from blue through white to red.
    Signed,
    /// They go from white to black, which leaves colour to what is drawn on top.
    Grey,
}

impl Axis {
    /// Returns the colour at a fraction of this colour bar.
    pub fn shade(&self, fraction: f64) -> Colour {
        match self.colours {
            Colours::Usual => shade(fraction),
            Colours::Signed => colorous::RED_BLUE.eval_continuous(1.0 - fraction.clamp(0.0, 1.0)).into_array(),
            Colours::Grey => colorous::GREYS.eval_continuous(fraction.clamp(0.0, 1.0).sqrt()).into_array(),
        }
    }

    /// Creates the colour bar of some values. It is centred on zero if their sign matters.
    pub fn colour_bar(label: String, values: Vec<f64>) -> Self {
        let (low, high) = colour_range(values.clone());
        if low >= -SIGNED_FROM * high {
            return Self::titled(label).over((low, high));
        }
        let reach = colour_range(values.into_iter().map(f64::abs).collect()).1;
        Self { colours: Colours::Signed, ..Self::titled(label).over((-reach, reach)) }
    }

    /// Returns the colour of a value on this colour bar.
    pub fn colour_of(&self, value: f64) -> Colour {
        let (low, high) = self.range.unwrap_or((0.0, 1.0));
        self.shade((value - low) / (high - low))
    }

    pub fn titled(label: impl Into<String>) -> Self {
        Self { label: label.into(), ..Self::default() }
    }

    pub fn of(heading: &Heading, layout: &Layout) -> Self {
        Self::titled(super::labels::axis(heading, &layout.units))
    }

    pub fn over(self, range: (f64, f64)) -> Self {
        Self { range: Some(range), ..self }
    }
}

pub enum Shape {
    /// Each run of points is joined by dashes of length `dash`, or by a solid line if that is zero.
    Lines {
        runs: Vec<Vec<Point>>,
        dash: u32,
    },
    /// The area between this curve and y = 0 is filled.
    Area(Vec<Point>),
    /// Each dot has a centre, a radius and possibly a colour of its own.
    Dots(Vec<(Point, f64, Option<Colour>)>),
    /// These polygons are filled with a translucent colour.
    Washes(Vec<Vec<Point>>),
    /// These polygons are opaque, and each has its own colour.
    Tiles(Vec<(Vec<Point>, Colour)>),
    /// Each error bar is given by its two ends.
    Bars(Vec<[Point; 2]>),
    Bands(Bands),
    /// Each text is written to the right of its point.
    Words(Vec<(Point, String)>),
}

impl Shape {
    fn points(&mut self) -> Vec<&mut Point> {
        match self {
            Self::Lines { runs, .. } | Self::Washes(runs) => runs.iter_mut().flatten().collect(),
            Self::Area(points) => points.iter_mut().collect(),
            Self::Dots(dots) => dots.iter_mut().map(|dot| &mut dot.0).collect(),
            Self::Tiles(tiles) => tiles.iter_mut().flat_map(|tile| &mut tile.0).collect(),
            Self::Bars(bars) => bars.iter_mut().flatten().collect(),
            Self::Words(words) => words.iter_mut().map(|word| &mut word.0).collect(),
            Self::Bands(_) => Vec::new(),
        }
    }
}

/// Marks intervals of x, or of y, with bands across the panel.
pub struct Bands {
    pub intervals: Vec<(f64, f64)>,
    pub along_y: bool,
    /// The bands cover this part of the other axis, in fractions from the top or the left.
    pub lane: (f64, f64),
    pub is_hollow: bool,
    /// These intervals are drawn as error bars, in the middle of the lane.
    pub bars: Vec<(f64, f64)>,
}

impl Bands {
    pub fn new(intervals: Vec<(f64, f64)>, along_y: bool) -> Self {
        Self { intervals, along_y, lane: (0.0, 1.0), is_hollow: false, bars: Vec::new() }
    }
}

pub fn rectangle((left, right): (f64, f64), (bottom, top): (f64, f64)) -> Vec<Point> {
    vec![(left, bottom), (right, bottom), (right, top), (left, top)]
}

/// Returns the ends of the error bar about y. `is_level` swaps the axes, which makes the bar horizontal.
fn ends(&((x, y), margin): &Margin, is_level: bool) -> [Point; 2] {
    [y - margin, y + margin].map(|end| if is_level { (end, x) } else { (x, end) })
}

pub struct Mark {
    pub shape: Shape,
    pub colour: Colour,
    /// The legend shows this text. A mark with an empty label is left out of it.
    pub label: String,
}

/// Holds the values of a colour map on a grid, with a row for each y. Both axes ascend, and NaN is left blank.
pub struct Map {
    pub xs: Vec<f64>,
    pub ys: Vec<f64>,
    pub values: Array2<f64>,
}

pub struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    /// This is the width and height of the plotting area, in points.
    pub size: (f64, f64),
    pub map: Option<Map>,
    pub colour_bar: Option<Axis>,
    pub marks: Vec<Mark>,
}

impl Panel {
    pub fn new(title: String, x: Axis, y: Axis) -> Self {
        Self { title, x, y, size: (560.0, 380.0), map: None, colour_bar: None, marks: Vec::new() }
    }

    /// Creates a square panel about the origin, with the same scale on both axes.
    pub fn plane(title: String, axes: [Axis; 2], reach: f64) -> Self {
        let [x, y] = axes.map(|axis| axis.over((-reach, reach)));
        Self { size: (480.0, 480.0), ..Self::new(title, x, y) }
    }

    pub fn add(&mut self, shape: Shape, colour: Colour, label: impl Into<String>) {
        self.marks.push(Mark { shape, colour, label: label.into() });
    }

    /// Adds error bars. `is_level` swaps the axes, which makes them horizontal.
    pub fn add_bars(&mut self, margins: &[Option<Margin>], colour: Colour, is_level: bool) {
        self.add(Shape::Bars(margins.iter().flatten().map(|margin| ends(margin, is_level)).collect()), colour, "");
    }

    /// Adds the uncertainties as a band around a curve. The band breaks at each `None`.
    pub fn add_ribbon(&mut self, margins: &[Option<Margin>], colour: Colour, is_level: bool) {
        let outline = |run: &[Option<Margin>]| {
            let side = |end: usize| run.iter().flatten().map(move |margin| ends(margin, is_level)[end]);
            side(0).chain(side(1).rev()).collect()
        };
        let outlines = margins.split(Option::is_none).filter(|run| !run.is_empty()).map(outline);
        self.add(Shape::Washes(outlines.collect()), colour, "");
    }

    pub fn show(&mut self, map: Map, label: String) {
        self.colour_bar = Some(Axis::colour_bar(label, map.values.flatten().to_vec()));
        self.x.range = Some((map.xs[0], map.xs[map.xs.len() - 1]));
        self.y.range = Some((map.ys[0], map.ys[map.ys.len() - 1]));
        self.map = Some(map);
    }

    /// Makes x, or else y, logarithmic. All that is drawn must be positive along it.
    pub fn take_logarithm(&mut self, is_x: bool) {
        let axis = if is_x { &mut self.x } else { &mut self.y };
        (axis.logarithmic, axis.range) = (true, axis.range.map(|(low, high)| (low.log10(), high.log10())));
        let lines = self.map.iter_mut().flat_map(|map| if is_x { &mut map.xs } else { &mut map.ys });
        let points = self.marks.iter_mut().flat_map(|mark| mark.shape.points());
        lines.chain(points.map(|(x, y)| if is_x { x } else { y })).for_each(|value| *value = value.log10());
    }

    /// Makes the colours of its map logarithmic, down from the largest value.
    pub fn span_decades(&mut self, decades: f64) {
        let (Some(map), Some(bar)) = (&mut self.map, &mut self.colour_bar) else { return };
        let high = map.values.fold(f64::MIN_POSITIVE, |most, &value| value.max(most)).log10();
        map.values.mapv_inplace(|value| value.log10().max(high - decades));
        (bar.range, bar.logarithmic, bar.colours) = (Some((high - decades, high)), true, Colours::Usual);
    }

    /// Returns the ranges of x and y, fitting to the marks any that is not given.
    pub fn ranges(&self) -> [(f64, f64); 2] {
        let mut values = [Vec::new(), Vec::new()];
        for mark in &self.marks {
            let points: Vec<Point> = match &mark.shape {
                Shape::Lines { runs, .. } | Shape::Washes(runs) => runs.concat(),
                Shape::Tiles(tiles) => tiles.iter().flat_map(|tile| tile.0.clone()).collect(),
                Shape::Bars(bars) => bars.concat(),
                Shape::Words(_) => Vec::new(),
                Shape::Area(points) => points.clone(),
                Shape::Dots(dots) => dots.iter().map(|dot| dot.0).collect(),
                Shape::Bands(Bands { intervals, along_y, .. }) => {
                    values[usize::from(*along_y)].extend(intervals.iter().flat_map(|&(low, high)| [low, high]));
                    Vec::new()
                }
            };
            values[0].extend(points.iter().map(|point| point.0));
            values[1].extend(points.iter().map(|point| point.1));
        }
        let x = self.x.range.unwrap_or_else(|| fitted(&values[0], 0.02));
        let y = self.y.range.unwrap_or_else(|| fitted(&values[1], 0.06));
        [x, y]
    }
}

/// Returns the range of a colour scale. It omits the highest half percent, so that a few spikes do not darken the rest.
pub fn colour_range(mut values: Vec<f64>) -> (f64, f64) {
    values.retain(|value| !value.is_nan());
    values.extend(values.is_empty().then_some(0.0));
    values.sort_by(f64::total_cmp);
    let high = values[((values.len() - 1) * 995).div_ceil(1000)];
    let low = if values[0] < -0.01 * high.abs() { values[0] } else { 0.0 };
    (low, high.max(low + 1e-9 * low.abs().max(1e-3)))
}

fn fitted(values: &[f64], padding: f64) -> (f64, f64) {
    let finite = || values.iter().copied().filter(|value| value.is_finite());
    let (Some(low), Some(high)) = (finite().reduce(f64::min), finite().reduce(f64::max)) else { return (0.0, 1.0) };
    let varies = high - low > 1e-7 * high.abs().max(low.abs()).max(1e-90);
    let pad = if varies { padding * (high - low) } else { (0.1 * high.abs()).max(0.1) };
    (low - pad, high + pad)
}

pub type Figure = Vec<Vec<Panel>>;
