//! Results made of other results: stacked for one picture, or measured against a reference.

use crate::error::{Error, Result};
use crate::table::Table;
use std::collections::HashMap;

/// For a kind of result: the columns that say where a row is, and those that hold its values.
pub fn roles(kind: &str) -> Option<(&'static [&'static str], &'static [&'static str])> {
    Some(match kind {
        "dos" => (&["energy"], &["dos"]),
        "spectral" => (&["kx", "ky", "energy"], &["weight"]),
        "trace" => (&["kx", "ky"], &["value"]),
        "correlation" => (&["kx", "ky", "component"], &["re", "im"]),
        "optical" => (&["omega"], &["sigma"]),
        "hall" => (&["fermi"], &["sigma_xy"]),
        "electrons" => (&["fermi"], &["electrons", "band_energy"]),
        "chemical_potential" => (&["target"], &["fermi", "band_energy"]),
        _ => return None,
    })
}

/// For each of the rows, its largest difference from the row of `reference` that has the same `keys`, if
/// there is one.
pub fn differences(table: &Table, reference: &Table, keys: &[&str], values: &[&str]) -> Vec<Option<f64>> {
    let place = |table: &Table, row| keys.iter().map(|key| table.label(key, row)).collect::<Vec<_>>();
    let partners: HashMap<_, _> = (0..reference.rows()).map(|row| (place(reference, row), row)).collect();
    let difference = |row| {
        let partner = *partners.get(&place(table, row))?;
        values
            .iter()
            .filter_map(|v| Some((table.number(v, row)? - reference.number(v, partner)?).abs()))
            .reduce(f64::max)
    };
    (0..table.rows()).map(difference).collect()
}

/// One table with a `source` column. A sweep column that not all of them share becomes part of its label.
pub fn stack(sources: &[(&str, &Table)]) -> Result<Table> {
    let mut shared = sources[0].1.meta_lines("sweep");
    shared.retain(|name| sources.iter().all(|(_, table)| table.meta_lines("sweep").contains(name)));
    let mut stacked = Table::default();
    for (name, table) in sources {
        let own: Vec<&str> = table.meta_lines("sweep").into_iter().filter(|name| !shared.contains(name)).collect();
        let label =
            |row| own.iter().fold(name.to_string(), |label, key| format!("{label}, {key} = {}", table.label(key, row)));
        let mut part = Table::default().text("source", (0..table.rows()).map(label));
        part.columns.extend(shared.iter().filter_map(|key| Some((key.to_string(), table.column(key)?.clone()))));
        part.columns.extend(table.columns[shared.len() + own.len()..].iter().cloned());
        stacked.append(part).map_err(|error| error.or_at("of"))?;
    }
    stacked.meta = sources[0]
        .1
        .meta
        .iter()
        .filter(|(key, _)| ["kind", "mesh"].contains(&key.as_str()))
        .map(|(k, v)| (k.clone(), v.clone()))
        .collect();
    Ok(stacked.with_meta("sweep", [&["source"], &shared[..]].concat().join("\n")))
}

/// How large the computation behind one sweep point was.
#[derive(Debug, Clone, Copy, serde::Serialize)]
pub struct Extent {
    pub basis_size: f64,
    pub points: f64,
    pub radius: Option<f64>,
}

/// One row per sweep point of each source, with its largest deviation from the reference.
pub fn errors(sources: &[(&str, &Table, &[Extent])], reference: &Table) -> Result<Table> {
    let shared = reference.meta_lines("sweep");
    let (places, values) = reference.meta.get("kind").and_then(|kind| roles(kind)).unwrap_or_default();
    let keys = [&shared[..], places].concat();
    let mut all = Table::default();
    for (name, table, extents) in sources {
        let swept = table.meta_lines("sweep");
        let own: Vec<&str> = swept.iter().copied().filter(|name| !shared.contains(name)).collect();
        if own.len() > 1 || own.len() + shared.len() != swept.len() {
            return Err(Error::at("of", format!("`{name}` must have the reference's sweep and at most one key more")));
        }
        let groups = table.groups(&swept, 0..table.rows());
        if groups.len() != extents.len() {
            return Err(Error::at("of", format!("the sweep of `{name}` lists a value twice")));
        }
        let differences = differences(table, reference, &keys, values);
        let error = |rows: &Vec<usize>| {
            rows.iter().try_fold(0.0, |worst, &row| differences[row].map(|own| own.max(worst))).ok_or_else(|| {
                Error::at("of", format!("`{name}` has rows that the reference lacks"))
                    .hint("give both the same energies and momenta")
            })
        };
        let firsts = || groups.iter().map(|rows| rows[0]);
        let mut part = Table::default();
        part.columns.extend(shared.iter().filter_map(|key| Some((key.to_string(), table.column(key)?.take(firsts())))));
        all.append(
            part.text("source", vec![*name; groups.len()])
                .text("parameter", vec![own.first().copied().unwrap_or_default(); groups.len()])
                .nullable("value", firsts().map(|row| table.number(own.first()?, row)))
                .index("basis_size", extents.iter().map(|extent| extent.basis_size as usize))
                .index("points", extents.iter().map(|extent| extent.points as usize))
                .nullable("radius", extents.iter().map(|extent| extent.radius))
                .float("error", groups.iter().map(error).collect::<Result<Vec<_>>>()?),
        )?;
    }
    Ok(all.with_meta("kind", "error").with_meta("sweep", shared.join("\n")))
}
