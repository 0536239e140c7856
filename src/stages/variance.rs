//! This stage measures what the cells miss of each weight of a model.

use super::{functions, terms};
use qcpipe_base::{Result, Table};
use qcpipe_geometry::{Tiling, Weight};
use qcpipe_physics::discretisation::BasisSpec;
use qcpipe_physics::discretisation::Missed;
use qcpipe_store::Recipe;

pub const NAME: &str = "missed_variance";
const VERSION: u32 = 1;

pub fn recipe(tiling: &Tiling, weights: &[Weight]) -> Recipe {
    Recipe { stage: NAME.into(), version: VERSION, ..terms::recipe(tiling, weights) }
}

pub fn compute(spec: &BasisSpec, tiling: &Tiling, weights: &[Weight], of_basis: &Table) -> Result<Table> {
    let missed = functions::decode(of_basis, spec, tiling)?.missed(weights);
    let table =
        Table::default().index("term", 0..weights.len()).float("variance", missed.iter().map(|own| own.variance));
    Ok(table.float("mean", missed.iter().map(|own| own.mean)))
}

pub fn decode(table: &Table) -> Result<Vec<Missed>> {
    let pairs = table.floats("variance")?.iter().zip(table.floats("mean")?);
    Ok(pairs.map(|(&variance, &mean)| Missed { variance, mean }).collect())
}
