//! The unit of each column, for the footer's metadata.

use crate::table::Table;

fn unit(column: &str) -> Option<&'static str> {
    Some(match column {
        "energy" | "lower" | "upper" | "fermi" | "omega" | "a" | "b" | "shift" | "zeeman" => "eV",
        "band_energy" => "eV per site",
        "dos" => "states per eV and site",
        "idos" | "electrons" => "states per site",
        "kx" | "ky" | "gx" | "gy" => "1 / tile edge",
        "x1" | "y1" | "x2" | "y2" => "tile edges",
        "sigma" | "sigma_xy" => "e²/h",
        _ => return None,
    })
}

pub fn with_units(table: Table) -> Table {
    let pairs = table.columns.iter().filter_map(|(name, _)| Some((name.as_str(), unit(name)?)));
    let units = serde_json::json!(pairs.collect::<std::collections::BTreeMap<_, _>>());
    table.with_meta("units", units)
}
