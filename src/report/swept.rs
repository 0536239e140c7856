//! Turns what varies from row to row into columns that can be an axis.

use super::Shown;
use qcpipe_base::{Column, Table};
use qcpipe_expr::Expr;
use qcpipe_physics::observables::layout::{Role, View};
use std::collections::{BTreeMap, BTreeSet};
use toml::Value;

/// Returns a result and then the `others`, each with numbers in place of the tables and lists that were swept.
pub fn as_axes<'a>(result: &Shown<'a>, others: &[Shown<'a>]) -> Vec<Shown<'a>> {
    let mut all: Vec<Shown<'a>> = std::iter::once(result).chain(others).cloned().collect();
    for column in result.table.meta_lines("sweep") {
        let Some(varying) = varying(&result.table, column) else { continue };
        all.iter_mut().for_each(|own| unpack(&mut own.table, column, &varying));
    }
    if result.table.rows() > 0 {
        add_places(&mut all[0]);
    }
    all
}

/// Lists the numbers in a swept table or list, each under its key or its place.
fn numbers(column: &str, text: &str) -> Option<BTreeMap<String, f64>> {
    let number = |value: &Value| match value {
        Value::String(formula) => Expr::constant(formula).ok(),
        other => other.as_float().or(other.as_integer().map(|whole| whole as f64)),
    };
    let (mut found, mut waiting) = (BTreeMap::new(), vec![(column.to_owned(), text.parse::<Value>().ok()?)]);
    while let Some((name, value)) = waiting.pop() {
        match value {
            Value::Table(table) => waiting.extend(table),
            Value::Array(mut items) if items.len() == 1 => waiting.push((name, items.remove(0))),
            Value::Array(items) => waiting.extend((1..).map(|place| format!("{name} {place}")).zip(items)),
            single => found.extend(number(&single).map(|own| (name, own))),
        }
    }
    Some(found)
}

/// Names the numbers that vary within a column of text. The first of them tells all its cases apart.
fn varying(table: &Table, column: &str) -> Option<Vec<String>> {
    let texts: BTreeSet<_> = table.texts(column).ok()?.iter().collect();
    let cases: Vec<_> = texts.into_iter().map(|text| numbers(column, text)).collect::<Option<_>>()?;
    let count = |name: &String| {
        let values: Option<BTreeSet<u64>> = cases.iter().map(|case| case.get(name).map(|own| own.to_bits())).collect();
        values.map_or(0, |values| values.len())
    };
    let mut names: Vec<String> = cases.first()?.keys().filter(|name| count(name) != 1).cloned().collect();
    let is_free = |name: &String| name == column || table.column(name).is_none();
    let first = names.iter().position(|name| count(name) == cases.len() && is_free(name))?;
    names[..=first].rotate_right(1);
    Some(names)
}

fn unpack(table: &mut Table, column: &str, varying: &[String]) {
    let (Ok(texts), [name, others @ ..]) = (table.texts(column), varying) else { return };
    let mut known = BTreeMap::new();
    let value = |text| *known.entry(text).or_insert_with(|| numbers(column, text)?.get(name).copied());
    let values = Column::Nullable(texts.iter().map(AsRef::as_ref).map(value).collect());
    table.columns.iter_mut().filter(|own| own.0 == column).for_each(|own| *own = (name.clone(), values.clone()));
    let sweep: Vec<&str> =
        table.meta_lines("sweep").into_iter().map(|own| if own == column { name } else { own }).collect();
    table.meta.insert("sweep".into(), sweep.join("\n"));
    if !others.is_empty() {
        table.meta.insert(format!("title of {name}"), format!("{name}, swept with {}", others.join(", ")));
    }
}

/// Drops a swept column that only repeats a place of the rows, and counts a second place, such as a temperature, as swept.
fn add_places(Shown { table, layout }: &mut Shown<'_>) {
    let x = match layout.view {
        View::Curves { x, .. } | View::Response { x, .. } => x,
        View::Density => "energy",
        View::Chern | View::InGap if table.number("target", 0).is_none() => "fermi",
        _ => return,
    };
    let mut places = layout.named(Role::Place);
    places.retain(|place| ![x, "target"].contains(place) && !table.meta_lines("by").contains(place));
    let repeats =
        |swept: &str, place: &str| (0..table.rows()).all(|row| table.number(swept, row) == table.number(place, row));
    let mut sweep = table.meta_lines("sweep");
    sweep.retain(|swept| {
        !swept.starts_with("observables_") || places.iter().chain([&x]).all(|place| !repeats(swept, place))
    });
    table.meta.insert("sweep".into(), [sweep, places].concat().join("\n"));
}
