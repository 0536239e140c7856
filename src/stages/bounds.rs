//! The interval b ± a on which one sector's moments are expanded.

use crate::error::Result;
use crate::kpm::{Bounds, Operator, bounds};
use crate::mesh::Point;
use crate::store::key::Recipe;
use crate::table::Table;
use crate::unit::Unit;
use serde::Serialize;

pub const NAME: &str = "bounds";
const VERSION: u32 = 1;

#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Choice {
    /// The fraction by which the estimated half width is widened.
    Margin(f64),
    Bounds([f64; 2]),
}

/// `sector` holds the operator.
pub fn recipe(sector: &Recipe, choice: Choice) -> Recipe {
    Recipe { stage: NAME.into(), version: VERSION, ..sector.clone() }.with("moments", &choice)
}

pub fn compute(choice: Choice, operator: &Operator<'_>, points: &[Point]) -> Table {
    let bounds = match choice {
        Choice::Margin(margin) => bounds::estimate(operator, points, margin),
        Choice::Bounds([low, high]) => Bounds::between(low, high),
    };
    with_bounds(Table::default(), bounds, 1)
}

/// Adds a and b both as metadata and as columns, since pandas hides the footer.
pub fn with_bounds(table: Table, bounds: Bounds, rows: usize) -> Table {
    let table = table.float("a", vec![bounds.half_width; rows]).float("b", vec![bounds.centre; rows]);
    let table = table.with_units([("a", Unit::Energy), ("b", Unit::Energy)]);
    table.with_meta("a", bounds.half_width).with_meta("b", bounds.centre)
}

/// From any table made by `with_bounds`.
pub fn decode(table: &Table) -> Result<Bounds> {
    Ok(Bounds { half_width: table.meta_number("a")?, centre: table.meta_number("b")? })
}
