//! Lays a figure out and draws it as SVG.

use super::figure::{Axis, Bands, Colour, Colours, Figure, INK, Mark, Panel, Point, Shape, rectangle};
use super::wording::{length, shortened, wrapped};
use super::{labels, raster};
use base64::prelude::{BASE64_STANDARD, Engine};
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use qcpipe_base::{Error, Result};

const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
/// One point is this many SVG units, since plotters takes only integer coordinates.
const UNITS: f64 = 8.0;
const LEFT: f64 = 92.0;
const RIGHT: f64 = 24.0;
const COLOUR_BAR: f64 = 104.0;
const TITLE: f64 = 46.0;
const LEGEND_LINE: f64 = 24.0;
const BELOW: f64 = 66.0;
const LONGEST_TEXT: usize = 100;
const LONGEST_ENTRY: usize = 200;
/// In a legend, a digit is `DIGIT` points wide and an entry's sample takes `SAMPLE` points.
const DIGIT: f64 = 9.6;
const SAMPLE: f64 = 34.0;
/// The cap at the end of an error bar reaches this many points to each side.
const CAP: f64 = 4.0;

struct Canvas<'a> {
    area: DrawingArea<SVGBackend<'a>, Shift>,
    /// These `<image>` elements are drawn under everything else.
    images: String,
}

fn units((x, y): Point) -> (i32, i32) {
    ((x * UNITS).round() as i32, (y * UNITS).round() as i32)
}

fn rgb([red, green, blue]: Colour) -> RGBColor {
    RGBColor(red, green, blue)
}

fn stroke(colour: Colour, width: f64) -> ShapeStyle {
    rgb(colour).stroke_width((width * UNITS) as u32)
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::failure(format!("cannot draw a picture: {cause}"))
}

/// Places one mark and its label in a legend.
struct Entry<'a> {
    mark: &'a Mark,
    text: Vec<String>,
    line: usize,
    offset: f64,
}

fn legend(panel: &Panel) -> Vec<Entry<'_>> {
    let (mut entries, mut line, mut offset, room) = (Vec::new(), 0, 0.0, panel.size.0 + RIGHT);
    for mark in panel.marks.iter().filter(|mark| !mark.label.is_empty()) {
        let text = wrapped(&shortened(&mark.label, LONGEST_ENTRY), ((room - SAMPLE) / DIGIT) as usize);
        let width = if let [only] = &text[..] { SAMPLE + 8.0 + DIGIT * length(only) as f64 } else { room };
        if offset > 0.0 && offset + width > room {
            (line, offset) = (line + 1, 0.0);
        }
        let further = text.len().saturating_sub(1);
        entries.push(Entry { mark, text, line, offset });
        (line, offset) = (line + further, offset + width);
    }
    entries
}

fn ticks(axis: &Axis, (low, high): (f64, f64), length: f64) -> Vec<(f64, String)> {
    if !axis.ticks.is_empty() {
        return axis.ticks.clone();
    }
    let most = (length / 48.0).clamp(4.0, 9.0) as usize;
    let decades: Vec<i32> = (low.ceil() as i32..=high.floor() as i32).take(700).collect();
    if axis.logarithmic && decades.len() >= 3 {
        let raised = |c: char| c.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
        let tick = |&decade: &i32| {
            (decade.into(), format!("10{}", decade.to_string().chars().map(raised).collect::<String>()))
        };
        return decades.iter().step_by(decades.len().div_ceil(most)).map(tick).collect();
    }
    if axis.logarithmic {
        let decades = low.floor() as i32..=high.floor() as i32;
        let values = decades.flat_map(|decade| [1.0, 2.0, 5.0].map(|lead| lead * 10f64.powi(decade)));
        let ticks = values.map(|value| (value.log10(), labels::tick(value)));
        return ticks.filter(|tick| (low..=high).contains(&tick.0)).collect();
    }
    // plotters finds round numbers reliably only on a range of ordinary size.
    let scale = 10f64.powf((high - low).log10().floor());
    let values = RangedCoordf64::from(low / scale..high / scale).key_points(most);
    let tick = |value: f64| (value * scale, labels::tick(if value.abs() < 1e-9 { 0.0 } else { value * scale }));
    values.into_iter().map(tick).collect()
}

pub fn render(figure: &Figure) -> Result<String> {
    let width_of =
        |panel: &Panel| LEFT + panel.size.0 + RIGHT + if panel.colour_bar.is_some() { COLOUR_BAR } else { 0.0 };
    let legend_lines = |panel: &Panel| legend(panel).last().map_or(0, |entry| entry.line + entry.text.len());
    let head_of = |row: &[Panel]| TITLE + LEGEND_LINE * row.iter().map(legend_lines).max().unwrap_or(0) as f64;
    let height_of = |row: &Vec<Panel>| head_of(row) + row.iter().map(|panel| panel.size.1).fold(0.0, f64::max) + BELOW;
    let width = figure.iter().map(|row| row.iter().map(width_of).sum()).fold(0.0, f64::max);
    let height: f64 = figure.iter().map(height_of).sum();
    let (mut body, (right, bottom)) = (String::new(), units((width, height)));
    let images = {
        let area = SVGBackend::with_string(&mut body, (right as u32, bottom as u32)).into_drawing_area();
        let (mut canvas, mut top) = (Canvas { area, images: String::new() }, 0.0);
        for row in figure {
            let mut left = 0.0;
            for panel in row {
                canvas.heading(panel, (left + LEFT, top))?;
                canvas.panel(panel, (left + LEFT, top + head_of(row)))?;
                left += width_of(panel);
            }
            top += height_of(row);
        }
        canvas.area.present().map_err(failed)?;
        canvas.images
    };
    let drawn = body.split_once('>').map_or("</svg>", |(_, rest)| rest);
    Ok(format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {right} {bottom}\" stroke-linejoin=\"round\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{images}{drawn}"
    ))
}

impl Canvas<'_> {
    fn text(&self, text: &str, at: Point, size: f64, anchor: HPos, upright: bool) -> Result<()> {
        let turn = if upright { FontTransform::None } else { FontTransform::Rotate270 };
        // plotters divides every font size by 1.24.
        let font = (FONT, size * UNITS * 1.24).into_font().transform(turn);
        let style = font.color(&rgb(INK)).pos(Pos::new(anchor, VPos::Center));
        self.area.draw_text(&shortened(text, LONGEST_TEXT), &style, units(at)).map_err(failed)
    }

    fn line(&self, points: impl IntoIterator<Item = Point>, style: ShapeStyle) -> Result<()> {
        self.area.draw(&PathElement::new(points.into_iter().map(units).collect::<Vec<_>>(), style)).map_err(failed)
    }

    fn polygon(&self, corners: impl IntoIterator<Item = Point>, style: ShapeStyle) -> Result<()> {
        self.area.draw(&Polygon::new(corners.into_iter().map(units).collect::<Vec<_>>(), style)).map_err(failed)
    }

    fn rectangle(&self, from: Point, to: Point, style: ShapeStyle) -> Result<()> {
        let corners = [from, (to.0, from.1), to, (from.0, to.1), from];
        if style.filled { self.polygon(corners, style) } else { self.line(corners, style) }
    }

    fn image(&mut self, png: &[u8], corner: Point, size: Point) {
        let ((x, y), (width, height), data) = (units(corner), units(size), BASE64_STANDARD.encode(png));
        self.images += &format!(
            "<image x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" xlink:href=\"data:image/png;base64,{data}\"/>\n"
        );
    }

    fn heading(&self, panel: &Panel, (left, top): Point) -> Result<()> {
        let size = (1.8 * panel.size.0 / length(&shortened(&panel.title, LONGEST_TEXT)) as f64).min(20.0);
        self.text(&panel.title, (left + panel.size.0 / 2.0, top + 26.0), size, HPos::Center, true)?;
        for Entry { mark, text, line, offset } in legend(panel) {
            let (x, y) = (left + offset, top + TITLE + 6.0 + LEGEND_LINE * line as f64);
            if panel.map.is_some() && panel.colour_bar.as_ref().is_some_and(|bar| bar.colours == Colours::Usual) {
                self.rectangle((x - 3.0, y - 8.0), (x + 29.0, y + 8.0), rgb(super::figure::shade(0.1)).filled())?;
            }
            let sample = match &mark.shape {
                Shape::Lines { dash, .. } => Shape::Lines { runs: vec![vec![(x, y), (x + 26.0, y)]], dash: *dash },
                Shape::Dots(dots) => {
                    Shape::Dots(vec![((x + 13.0, y), dots.first().map_or(4.0, |dot| dot.1.max(3.0)), None)])
                }
                Shape::Tiles(_) => Shape::Tiles(vec![(rectangle((x, x + 26.0), (y - 7.0, y + 7.0)), mark.colour)]),
                other => {
                    let is_hollow = matches!(other, Shape::Bands(Bands { is_hollow: true, .. }));
                    Shape::Bands(Bands { is_hollow, ..Bands::new(vec![(x, x + 26.0)], false) })
                }
            };
            self.shape(&sample, mark.colour, &|point| point, [(x, y - 7.0), (x + 26.0, y + 7.0)])?;
            for (number, text) in text.iter().enumerate() {
                self.text(text, (x + SAMPLE, y + LEGEND_LINE * number as f64), 15.0, HPos::Left, true)?;
            }
        }
        Ok(())
    }

    fn panel(&mut self, panel: &Panel, (left, top): Point) -> Result<()> {
        let ((width, height), [xs, ys]) = (panel.size, panel.ranges());
        let (right, bottom) = (left + width, top + height);
        let along = |value: f64, (low, high): (f64, f64)| ((value - low) / (high - low)).clamp(0.0, 1.0);
        let place = |(x, y): Point| (left + width * along(x, xs), bottom - height * along(y, ys));
        let is_plain = panel.map.is_some() || width == height;
        let grid = if is_plain { TRANSPARENT.into() } else { stroke([228; 3], 1.0) };
        for (value, label) in ticks(&panel.x, xs, width * 0.75) {
            let x = place((value, ys.0)).0;
            self.line([(x, top), (x, bottom)], grid)?;
            self.line([(x, bottom), (x, bottom + 5.0)], stroke(INK, 1.0))?;
            self.text(&label, (x, bottom + 18.0), 15.0, HPos::Center, true)?;
        }
        for (value, label) in ticks(&panel.y, ys, height) {
            let y = place((xs.0, value)).1;
            self.line([(left, y), (right, y)], grid)?;
            self.line([(left - 5.0, y), (left, y)], stroke(INK, 1.0))?;
            self.text(&label, (left - 9.0, y), 15.0, HPos::Right, true)?;
        }
        self.text(&panel.x.label, (left + width / 2.0, bottom + 44.0), 17.0, HPos::Center, true)?;
        self.text(&panel.y.label, (left - 72.0, top + height / 2.0), 17.0, HPos::Center, false)?;
        if let Some((bar, range)) = panel.colour_bar.as_ref().and_then(|bar| Some((bar, bar.range?))) {
            if let Some(map) = &panel.map {
                self.image(&raster::map_image(map, bar, range)?, (left, top), panel.size);
            }
            self.image(&raster::bar_image(bar)?, (right + 14.0, top), (16.0, height));
            self.rectangle((right + 14.0, top), (right + 30.0, bottom), stroke(INK, 1.0))?;
            for (value, label) in ticks(bar, range, height) {
                let y = bottom - height * along(value, range);
                self.line([(right + 30.0, y), (right + 34.0, y)], stroke(INK, 1.0))?;
                self.text(&label, (right + 38.0, y), 15.0, HPos::Left, true)?;
            }
            self.text(&bar.label, (right + COLOUR_BAR - 4.0, top + height / 2.0), 17.0, HPos::Center, false)?;
        }
        for mark in &panel.marks {
            self.shape(&mark.shape, mark.colour, &place, [(left, top), (right, bottom)])?;
        }
        self.rectangle((left, top), (right, bottom), stroke(INK, 1.2))
    }

    fn shape(
        &self,
        shape: &Shape,
        colour: Colour,
        place: &dyn Fn(Point) -> Point,
        [from, to]: [Point; 2],
    ) -> Result<()> {
        let wash = rgb(colour).mix(0.25).filled();
        let placed = |run: &[Point]| run.iter().copied().map(place).collect::<Vec<_>>();
        match shape {
            Shape::Lines { runs, dash: dash @ 1.. } => runs.iter().try_for_each(|run| {
                let points: Vec<_> = placed(run).into_iter().map(units).collect();
                let dashes = DashedPathElement::new(points, dash * UNITS as u32, 6 * UNITS as u32, stroke(colour, 2.0));
                self.area.draw(&dashes).map_err(failed)
            }),
            Shape::Lines { runs, .. } => {
                let width = if runs.iter().all(|run| run.len() == 2) && runs.len() > 20 { 1.25 } else { 2.0 };
                runs.iter().try_for_each(|run| self.line(placed(run), stroke(colour, width)))
            }
            Shape::Area(points) => {
                let feet = points.last().into_iter().chain(points.first()).map(|point| (point.0, 0.0));
                self.polygon(points.iter().copied().chain(feet).map(place), wash)
            }
            Shape::Dots(dots) => dots.iter().try_for_each(|&(point, radius, own)| {
                let style = rgb(own.unwrap_or(colour)).filled();
                self.area.draw(&Circle::new(units(place(point)), (radius * UNITS) as u32, style)).map_err(failed)
            }),
            Shape::Washes(outlines) => outlines.iter().try_for_each(|outline| self.polygon(placed(outline), wash)),
            Shape::Tiles(tiles) => tiles.iter().try_for_each(|(outline, own)| {
                // A thin rim closes the seams that smoothing leaves between neighbours.
                self.line(outline.iter().chain(outline.first()).map(|&point| place(point)), stroke(*own, 0.5))?;
                self.polygon(placed(outline), rgb(*own).filled())
            }),
            Shape::Words(words) => words.iter().try_for_each(|(point, text)| {
                self.text(text, (place(*point).0 + 8.0, place(*point).1), 13.0, HPos::Left, true)
            }),
            Shape::Bars(bars) => bars.iter().try_for_each(|ends| self.bar(ends.map(place), colour)),
            Shape::Bands(bands) => {
                let point = |value: f64, across: f64| {
                    let (x, y) = place((value, value));
                    if bands.along_y {
                        (from.0 + across * (to.0 - from.0), y)
                    } else {
                        (x, from.1 + across * (to.1 - from.1))
                    }
                };
                let ((start, end), style) = (bands.lane, if bands.is_hollow { stroke(colour, 1.5) } else { wash });
                for &(low, high) in &bands.intervals {
                    self.rectangle(point(low, start), point(high, end), style)?;
                }
                let middle = (start + end) / 2.0;
                let mut bars = bands.bars.iter().map(|&(low, high)| [point(low, middle), point(high, middle)]);
                bars.try_for_each(|ends| self.bar(ends, colour))
            }
        }
    }

    /// Draws an error bar with its caps, unless it is shorter than one point, which is about the width of its line.
    fn bar(&self, [from, to]: [Point; 2], colour: Colour) -> Result<()> {
        let length = (to.0 - from.0).hypot(to.1 - from.1);
        if length < 1.0 {
            return Ok(());
        }
        let (dx, dy) = (CAP * (to.1 - from.1) / length, CAP * (to.0 - from.0) / length);
        let cap = |(x, y): Point| [(x - dx, y - dy), (x + dx, y + dy)];
        [[from, to], cap(from), cap(to)].into_iter().try_for_each(|ends| self.line(ends, stroke(colour, 1.25)))
    }
}
