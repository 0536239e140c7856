//! This stage stores some eigenstates of a finite structure, each as its weights on the sites.

use qcpipe_base::table::shaped;
use qcpipe_base::{Column, Result, Table, Unit};
use qcpipe_physics::solver::finite::{States, Wanted};
use qcpipe_store::Recipe;

pub const NAME: &str = "eigenstates";
const VERSION: u32 = 1;
pub const WEIGHTS: &str = "weight";

pub fn recipe(wanted: Wanted) -> Recipe {
    Recipe::new(NAME, VERSION).with("observable", &wanted)
}

pub fn encode(States { energies, errors, degeneracies, separations, weights }: States) -> Table {
    Table::default()
        .index("state", 0..energies.len())
        .float("energy", energies)
        .float("error", errors)
        .nullable("degeneracy", degeneracies.iter().map(|own| own.map(|count| count as f64)))
        .float("separation", separations)
        .with(WEIGHTS, Column::Floats(weights.rows().into_iter().map(|own| own.into_iter().copied()).collect()))
        .with_units(["energy", "error", "separation"].map(|name| (name, Unit::Energy)))
}

pub fn decode(table: &Table) -> Result<States> {
    let (count, weights) = (table.rows(), &table.float_lists(WEIGHTS)?.values);
    Ok(States {
        energies: table.floats("energy")?.into(),
        errors: table.floats("error")?.into(),
        degeneracies: (0..count).map(|row| table.number("degeneracy", row).map(|own| own as usize)).collect(),
        separations: table.floats("separation")?.into(),
        weights: shaped((count, weights.len() / count), weights)?.to_owned(),
    })
}
