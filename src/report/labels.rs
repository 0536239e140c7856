//! Formats column names and values for people to read.

use qcpipe_base::{Table, Unit, UnitNames};
use qcpipe_physics::observables::layout::{Heading, Layout};

pub fn axis(heading: &Heading, units: &UnitNames) -> String {
    let usual = match heading.unit {
        None | Some(Unit::States) => "",
        Some(Unit::Density) => "states / eV / site",
        Some(Unit::EnergyPerSite) => "eV / site",
        Some(unit) => unit.name(),
    };
    match units.reworded(usual) {
        unit if unit.is_empty() => heading.title.clone(),
        unit => format!("{} ({unit})", heading.title),
    }
}

/// Appends the unit of a column to one of its values.
pub fn quantity(layout: &Layout, column: &str, value: &str) -> String {
    let unit = layout.heading(column).and_then(|heading| layout.units.of(heading.unit?));
    unit.map_or_else(|| value.into(), |unit| format!("{value} {unit}"))
}

/// Formats a number with at most six significant digits.
pub fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// Formats a number for a picture, with a true minus sign.
pub fn tick(value: f64) -> String {
    number(value).replace('-', "−")
}

/// Formats a number that the user may have typed: it keeps all its digits if it has no more than ten.
fn typed(value: f64) -> String {
    let is_short = format!("{value:.9e}").parse() == Ok(value);
    match value.abs() {
        1e-4..1e9 if is_short => value.to_string(),
        size if is_short && size > 0.0 => format!("{value:e}"),
        _ => number(value),
    }
}

/// Formats a filling as a fraction if a denominator up to 12 fits, and otherwise as a decimal.
pub fn fraction(value: f64) -> String {
    let denominator = (2..=12).map(f64::from).find(|d| (value * d - (value * d).round()).abs() < 1e-9);
    denominator.map_or_else(|| typed(value), |d| format!("{}/{d}", (value * d).round()))
}

/// Formats a row's value in a column that tells rows apart, for a title or a legend.
fn setting(table: &Table, layout: &Layout, column: &str, row: usize) -> String {
    if let Some(symbol) = layout.heading(column).and_then(|heading| heading.symbol.as_ref()) {
        return format!("{symbol} = {}", quantity(layout, column, &table.label(column, row)));
    }
    match (column, table.number(column, row), table.label(column, row)) {
        ("tiling", _, name) => name.split('-').map(capitalised).collect::<Vec<_>>().join("-"),
        ("source" | "component", _, name) => name.replace('_', " ").replace("epsilon", "ε"),
        ("target", Some(value), _) => format!("filling {}", fraction(value)),
        ("target", None, _) => String::new(),
        (_, Some(value), _) => format!("{column} = {}", typed(value)),
        (_, None, text) => format!("{column} = {text}"),
    }
}

/// Returns the columns that tell one curve of a result from another: those of its sweep, and what it is split by.
pub fn series(table: &Table) -> Vec<&str> {
    [table.meta_lines("sweep"), table.meta_lines("by")].concat()
}

pub fn settings(table: &Table, layout: &Layout, columns: &[&str], row: usize) -> String {
    let present = columns.iter().filter(|column| table.column(column).is_some());
    let parts = present.map(|column| setting(table, layout, column, row));
    parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ")
}

fn capitalised(word: &str) -> String {
    word.chars().take(1).flat_map(char::to_uppercase).chain(word.chars().skip(1)).collect()
}
