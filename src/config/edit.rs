//! Sets one key of a section, and drops those that this makes obsolete.

use super::{path, rule};
use qcpipe_base::{Error, Result};
use toml::{Table, Value};

/// Returns the table that stands for a section which the pipeline leaves out. It depends on the pipeline's `tiling`.
pub fn default_section(name: &str, tiling: Option<&str>) -> Table {
    let tiling = rule::of_section("geometry").zip(tiling).and_then(|(rule, tiling)| rule.kind(tiling));
    let kind = match (name, tiling.map(|rule| rule.tag().1)) {
        ("model", Some("twisted-graphene")) => "slater-koster",
        ("model", Some("moire")) => "distance",
        ("model", Some("file")) => "vertex",
        ("model", Some("wannier90")) => "wannier90",
        ("model", _) => "sp",
        ("basis", Some("twisted-graphene" | "moire")) => "channels",
        ("basis", _) => "cells",
        ("mesh", _) => "torus",
        _ => return Table::new(),
    };
    Table::from_iter([("kind".into(), kind.into())])
}

/// Returns the kind of a section if the tiling has a default of its own, which leaves no doubt of it.
pub fn implied_kind(name: &str, tiling: Option<&str>) -> Option<String> {
    let own = Some(default_section(name, tiling)).filter(|own| *own != default_section(name, None))?;
    Some(own.get("kind")?.as_str()?.into())
}

/// Sets a key and returns the keys that this makes obsolete, which it drops. `rivals` are the other kinds in a sweep
/// over kinds, whose keys the section may hold too.
pub fn assign(
    table: &mut Table,
    section: &str,
    key: &str,
    value: Value,
    rivals: &[Value],
) -> Result<Vec<&'static str>> {
    let (whole, mut obsolete) = (path::join(section, key), Vec::new());
    if let Some(rule) = rule::of_section(section) {
        let kind = |name: &Value| rule.kind(name.as_str()?);
        if let Some(new) = kind(&value).filter(|_| path::names_a_kind(&whole)) {
            for old in table.get(key).into_iter().chain(rivals).filter_map(kind) {
                obsolete
                    .extend(old.properties.keys().map(String::as_str).filter(|own| !new.properties.contains_key(*own)));
            }
        }
        // The parameters of a model go with its formulas, unless one that stays uses them.
        let is_formula = |key| table.get(key).is_some_and(|own| super::value::numbers(key, own).is_err());
        let is_kept = |key| is_formula(key) && !obsolete.contains(&key);
        let has_lost_formulas = obsolete.contains(&"hops") || obsolete.contains(&"onsite");
        if section == "model"
            && has_lost_formulas
            && !["onsite", "hopping", "flux", "disorder"].into_iter().any(is_kept)
        {
            obsolete.push("parameters");
        }
        if rule.kind_in(table).is_none_or(|kind| kind.properties.contains_key(key)) {
            obsolete.extend(rule.rivals(key));
        }
    }
    table.retain(|own, _| !obsolete.contains(&own));
    let (parents, last) = key.rsplit_once('.').unwrap_or(("", key));
    descend(table, parents, &whole)?.insert(last.into(), value);
    Ok(obsolete)
}

/// Returns the table at a dotted path, and creates it if it is missing. An error names `key`.
pub fn descend<'a>(mut table: &'a mut Table, path: &str, key: &str) -> Result<&'a mut Table> {
    for name in path.split('.').filter(|name| !name.is_empty()) {
        let inner = table.entry(name).or_insert_with(|| Table::new().into());
        let hint = "name a number under `parameters`, use it in the list's formulas, and set or sweep that";
        let hint = inner.is_array().then_some(hint);
        let error = || Error::at(key, format!("`{name}` is not a table, so nothing can be set inside it"));
        table = inner.as_table_mut().ok_or_else(|| error().or_hint(hint))?;
    }
    Ok(table)
}
