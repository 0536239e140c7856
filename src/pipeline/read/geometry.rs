//! `[geometry]`.

use super::kinds;
use super::section::{Section, array, between, integer, integers, list, number, vector};
use crate::error::{Error, Result};
use crate::geometry::builtin;
use crate::geometry::definition::{Definition, Shape, Window};
use serde::Serialize;
use toml::Value;

const MAX_PIECES: usize = 64;
const MAX_CORNERS: usize = 256;

#[derive(Debug, Clone, Serialize)]
pub struct Geometry {
    pub tiling: &'static str,
    #[serde(flatten)]
    pub definition: Definition,
}

pub fn read(section: &Section<'_>) -> Result<Geometry> {
    let tiling = section.kind("tiling", kinds::GEOMETRY, &[])?;
    let matrix = |key| section.read(key, |value| list(value, vector));
    let hops = |key| section.read(key, |value| list(value, integers));
    let mut definition = match builtin::named(tiling) {
        Some(definition) => definition,
        None => Definition {
            parallel: section.required("parallel", matrix("parallel")?)?,
            internal: matrix("internal")?.unwrap_or_default(),
            layers: section.read("layers", integers)?,
            window: section.read("window", |value| window(&section.path("window"), value))?.unwrap_or_default(),
            edges: hops("edges")?,
            ..Definition::default()
        },
    };
    definition.hops.extend(hops("hops")?.unwrap_or_default());
    definition.hop_distance = section.number("hop_distance", between(1e-6, 1e6))?;
    // No shift and a shift of zero are one key.
    let shift = |key, length: usize| {
        let given =
            section.read(key, |value| vector(value)?.into_iter().map(|x| between(-100.0, 100.0).check(x)).collect())?;
        Ok(given.filter(|given: &Vec<f64>| *given != vec![0.0; length]).unwrap_or_default())
    };
    definition.phason = shift("phason", definition.parallel.first().map_or(0, Vec::len))?;
    definition.shift = shift("shift", definition.internal.len())?;
    Ok(Geometry { tiling, definition })
}

/// "cube", an interval, a polygon, or a list of tables with `layer` and `interval` or `polygon`.
fn window(key: &str, value: &Value) -> Result<Window> {
    let pieces = match value {
        Value::String(word) if word.eq_ignore_ascii_case("cube") => return Ok(Window::Cube),
        Value::Table(table) => vec![piece(&Section::new(key, table))?],
        Value::Array(items) if items.len() > MAX_CORNERS => {
            return Err(Error::input(format!("it has more than the limit of {MAX_CORNERS} items")));
        }
        Value::Array(items) if items.iter().all(Value::is_table) => {
            let tables = items.iter().filter_map(Value::as_table).enumerate();
            tables.map(|(i, table)| piece(&Section::new(&format!("{key}.{}", i + 1), table))).collect::<Result<_>>()?
        }
        Value::Array(items) if items[0].is_array() => vec![(0, polygon(value)?)],
        Value::Array(_) => vec![(0, Shape::Interval(array(value)?))],
        _ => {
            return Err(Error::input(
                "expected \"cube\", an interval [low, high], a list of corners, or a list of pieces",
            ));
        }
    };
    if pieces.len() > MAX_PIECES {
        return Err(Error::input(format!("it has more than the limit of {MAX_PIECES} pieces")));
    }
    Ok(Window::Pieces(pieces))
}

fn piece(section: &Section<'_>) -> Result<(i32, Shape)> {
    section.allow(&["layer", "interval", "polygon"])?;
    section.at_most_one("interval", "polygon")?;
    let shape = section.read("interval", array)?.map(Shape::Interval).or(section.read("polygon", polygon)?);
    Ok((section.read("layer", |value| integer(number(value)?))?.unwrap_or(0), section.required("polygon", shape)?))
}

fn polygon(value: &Value) -> Result<Shape> {
    let corners = list(value, array)?;
    if corners.len() > MAX_CORNERS {
        return Err(Error::input(format!("it has more than the limit of {MAX_CORNERS} corners")));
    }
    Ok(Shape::Polygon(corners))
}
