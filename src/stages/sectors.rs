//! Which stored moments make up each sweep point. Moments carry no sweep columns, because many points and
//! pipelines share them; this table is the join.

use crate::observables::SectorView;
use crate::store::key::{Recipe, content_hash};
use crate::table::{Column, Table};
use crate::unit::Unit;

pub const NAME: &str = "sectors";
const VERSION: u32 = 1;

/// The table is its own input: it only lists what the plan has resolved.
pub fn recipe(table: &Table) -> Recipe {
    Recipe::new(NAME, VERSION).input("the plan", &content_hash(table))
}

/// The rows of one sweep point: each sector, with the stage and the name of a set of its moments.
pub fn rows(observable: &str, sectors: &[(SectorView, &'static str, String)]) -> Table {
    Table::default()
        .text("observable", vec![observable; sectors.len()])
        .text("stage", sectors.iter().map(|sector| sector.1))
        .text("set", sectors.iter().map(|sector| sector.2.as_str()))
        .index("orbitals", sectors.iter().map(|sector| sector.0.orbitals))
        .float("shift", sectors.iter().map(|sector| sector.0.shift))
        .with("conjugate", Column::Bool(sectors.iter().map(|sector| sector.0.conjugate).collect()))
        .with_units([("shift", Unit::Energy)])
}
