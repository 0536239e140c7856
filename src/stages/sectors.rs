//! This stage lists which stored moments make up each sweep point. Moments carry no sweep columns, because many points
//! and pipelines share them; this table is the join.

use qcpipe_base::{Column, Table, Unit};
use qcpipe_physics::system::Sector;
use qcpipe_store::Recipe;
use qcpipe_store::key::content_hash;

pub const NAME: &str = "sectors";
const VERSION: u32 = 2;
pub const COLUMNS: [&str; 7] = ["observable", "stage", "set", "orbitals", "shift", "conjugate", "operator_factor"];

/// Returns the table's recipe. `sweep` has the sweep's columns, and like `sectors` a row for each set of each sector.
pub fn recipe(observable: &str, sweep: &Table, sectors: &[Sector]) -> Recipe {
    let rows = with_sectors(sweep.clone().with_meta("observable", observable), sectors);
    Recipe::new(NAME, VERSION).with("sweep", &content_hash(&rows))
}

/// Computes the table. Each of the `sets` is the stage and the name of a set.
pub fn compute(observable: &str, sweep: &Table, sectors: &[Sector], sets: &[[String; 2]]) -> Table {
    let table = sweep.clone().text("observable", vec![observable; sets.len()]);
    let table = table.text("stage", sets.iter().map(|set| set[0].as_str()));
    with_sectors(table.text("set", sets.iter().map(|set| set[1].as_str())), sectors)
}

fn with_sectors(table: Table, sectors: &[Sector]) -> Table {
    let factors: Option<Vec<f64>> = sectors.iter().map(|sector| sector.factor).collect();
    let table = table
        .index("orbitals", sectors.iter().map(|sector| sector.orbitals))
        .float("shift", sectors.iter().map(|sector| sector.shift))
        .with("conjugate", Column::Bool(sectors.iter().map(|sector| sector.conjugate).collect()))
        .with_units([("shift", Unit::Energy)]);
    factors.into_iter().fold(table, |table, own| table.float("operator_factor", own))
}
