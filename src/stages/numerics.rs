//! This stage records the basis, its size, the order and the precision that were chosen for one set of moments.

use qcpipe_base::{Fields, Result, Table};
use qcpipe_physics::numerics::Chosen;
use qcpipe_physics::operator::Precision;
use qcpipe_store::Recipe;

pub const NAME: &str = "numerics";
/// The version must also rise if a level, a comparison run or a cost changes, as those decide the choice and its check.
pub const VERSION: u32 = 4;

/// Returns the recipe of a choice. `demands` is a digest of what all the observables that share the set ask of it.
pub fn recipe(demands: &str, notes: &Fields) -> Recipe {
    let recipe = Recipe::new(NAME, VERSION).with("judged_by", &super::observable::VERSION);
    recipe.with("observables", &format!("#{demands}")).noting(notes)
}

/// Encodes the chosen numerics as one row. `stage` names the stage of the moments that they are for.
pub fn encode(stage: &str, basis: &str, chosen: &Chosen) -> Table {
    let table = Table::default().text("stage", [stage]).nullable("depth", [chosen.depth.map(|depth| depth as f64)]);
    let table = table.nullable("divisions", [chosen.divisions.map(|divisions| divisions as f64)]);
    let table =
        table.index("order", [chosen.order]).text("precision", [chosen.precision.name()]).text("basis", [basis]);
    let sampled = |place: usize| [chosen.sampled.map(|own| own[place] as f64)];
    table.nullable("sites", sampled(0)).nullable("vectors", sampled(1))
}

pub fn decode(table: &Table) -> Result<Chosen> {
    let [depth, divisions, sites, vectors] =
        ["depth", "divisions", "sites", "vectors"].map(|column| table.number(column, 0).map(|value| value as usize));
    let is_single = &*table.texts("precision")?[0] == Precision::Single.name();
    let precision = if is_single { Precision::Single } else { Precision::Double };
    Ok(Chosen {
        depth,
        divisions,
        sampled: sites.zip(vectors).map(Into::into),
        order: table.ints("order")?[0] as usize,
        precision,
    })
}
