//! This stage finds the energy interval b ± a on which one sector's moments are expanded.

use qcpipe_base::{Result, Table, Unit};
use qcpipe_physics::operator::Bounds;
use qcpipe_physics::solver::lanczos::Choice;
use qcpipe_store::Recipe;

pub const NAME: &str = "bounds";
const VERSION: u32 = 1;
pub const MOST_WIDENINGS: usize = 3;

/// Returns the recipe of the bounds. `sector` is the frame's recipe, which identifies the operator.
pub fn recipe(sector: &Recipe, choice: Choice) -> Recipe {
    Recipe { stage: NAME.into(), version: VERSION, ..sector.clone() }.with("moments", &choice)
}

pub fn encode(bounds: Bounds) -> Table {
    with_bounds(Table::default(), bounds, 1)
}

/// Returns the recipe under which estimated bounds are stored after they have proved too tight that many `times`.
pub fn widened_recipe(recipe: &Recipe, times: usize) -> Recipe {
    recipe.clone().with("widened", &times)
}

/// Returns the recipe of the next wider bounds, or `None` if these have been widened as often as is allowed.
pub fn next_recipe(recipe: &Recipe) -> Option<Recipe> {
    let times = recipe.parameters.get("widened").and_then(|times| times.parse().ok()).unwrap_or(0);
    (times < MOST_WIDENINGS).then(|| widened_recipe(recipe, times + 1))
}

/// Adds a and b both as metadata and as columns, since pandas hides the footer.
pub fn with_bounds(table: Table, bounds: Bounds, rows: usize) -> Table {
    let table = table.float("a", vec![bounds.half_width; rows]).float("b", vec![bounds.centre; rows]);
    let table = table.with_units([("a", Unit::Energy), ("b", Unit::Energy)]);
    in_footer(table, bounds)
}

pub fn in_footer(table: Table, bounds: Bounds) -> Table {
    table.with_meta("a", bounds.half_width).with_meta("b", bounds.centre)
}

/// Reads the bounds from any table that has them in its footer.
pub fn decode(table: &Table) -> Result<Bounds> {
    Ok(Bounds { half_width: table.meta_number("a")?, centre: table.meta_number("b")? })
}
