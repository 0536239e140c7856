//! These two stages store where a crystal's groups of bands begin and end, and the Chern numbers in its gaps.

use qcpipe_base::{Column, Result, Table, Unit};
use qcpipe_physics::bands::{Bands, Crystal, Flux, Group};
use qcpipe_store::Recipe;

pub const NAME: &str = "band_edges";
pub const CHERN: &str = "band_chern";
const VERSION: u32 = 1;

/// Returns the recipe of either stage, for the operator with this digest.
pub fn recipe(stage: &str, operator: &str) -> Recipe {
    Recipe::new(stage, VERSION).with("operator", &operator)
}

/// Computes the edges. The table names its operator, since two with the same edges can differ in their Chern numbers.
pub fn edges(crystal: &Crystal, operator: &str) -> Table {
    let Bands(groups) = crystal.bands();
    let each = || groups.iter();
    let energies =
        ["lower", "upper", "uncertainty", "doubt_below", "doubt_above", "quantiles"].map(|name| (name, Unit::Energy));
    Table::default()
        .index("bands", each().map(|own| own.bands))
        .float("states", each().map(|own| own.states))
        .float("lower", each().map(|own| own.edges[0]))
        .float("upper", each().map(|own| own.edges[1]))
        .float("uncertainty", each().map(|own| own.error))
        .float("doubt_below", each().map(|own| own.doubts[0]))
        .float("doubt_above", each().map(|own| own.doubts[1]))
        .with("quantiles", Column::Floats(each().map(|own| own.quantiles.clone()).collect()))
        .with_units(energies.into_iter().chain([("states", Unit::States)]))
        .with_meta("operator", operator)
}

pub fn decode_edges(table: &Table) -> Result<Bands> {
    let group = |row: usize| {
        let at = |name: &str| table.floats(name).map(|values| values[row]);
        Ok(Group {
            bands: table.ints("bands")?[row] as usize,
            states: at("states")?,
            edges: [at("lower")?, at("upper")?],
            error: at("uncertainty")?,
            doubts: [at("doubt_below")?, at("doubt_above")?],
            quantiles: table.float_lists("quantiles")?.row(row).into(),
        })
    };
    (0..table.rows()).map(group).collect::<Result<_>>().map(Bands)
}

/// Computes the Chern number of this many of the lowest bands.
pub fn chern(crystal: &Crystal, bands: usize) -> Table {
    let Flux { chern, error } = crystal.chern(bands);
    Table::default().index("bands", [bands]).float("chern", [chern]).float("uncertainty", [error])
}

pub fn decode_chern(table: &Table) -> Result<Flux> {
    Ok(Flux { chern: table.floats("chern")?[0], error: table.floats("uncertainty")?[0] })
}
