//! The depth, the divisions and the order that were chosen for one set of moments.

use crate::error::Result;
use crate::store::key::{Fields, Recipe};
use crate::table::Table;

pub const NAME: &str = "numerics";
/// Rises also with any change of a rung, a twin or a cost, since those decide what is chosen and how it is checked.
pub const VERSION: u32 = 1;

/// Each is absent unless the basis or the mesh has such a key.
pub struct Chosen {
    pub depth: Option<usize>,
    pub divisions: Option<usize>,
    pub order: usize,
}

/// `demands` is a digest of all that the set serves.
pub fn recipe(demands: &str, notes: &Fields) -> Recipe {
    Recipe::new(NAME, VERSION)
        .with("judged_by", &super::observable::VERSION)
        .with("observables", &format!("#{demands}"))
        .noting(notes)
}

/// `stage` is that of the moments.
pub fn encode(stage: &str, chosen: &Chosen) -> Table {
    let table = Table::default().text("stage", [stage]).nullable("depth", [chosen.depth.map(|depth| depth as f64)]);
    table.nullable("divisions", [chosen.divisions.map(|divisions| divisions as f64)]).index("order", [chosen.order])
}

pub fn decode(table: &Table) -> Result<Chosen> {
    let [depth, divisions] = ["depth", "divisions"].map(|column| table.number(column, 0).map(|value| value as usize));
    Ok(Chosen { depth, divisions, order: table.ints("order")?[0] as usize })
}
