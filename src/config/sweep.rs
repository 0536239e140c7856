//! Reads the axes of `[sweep]` tables, applies `--set` to them, and makes the columns that they add to results.

use super::path::{self, dotted};
use super::rule::{self, Rule, Type};
use super::section::Section;
use super::value::{number, numbers};
use qcpipe_base::{Column, Error, Result};
use qcpipe_expr::Form;
use qcpipe_expr::decimal::simple_fraction;
use toml::{Table, Value};

const RANGE_KEYS: [&str; 3] = ["from", "to", "step"];

#[derive(Debug, Clone)]
pub struct Axis {
    pub key: String,
    pub values: Vec<Value>,
    /// This is true if it is in an observable's own sweep, and not in the pipeline's.
    pub is_own: bool,
}

/// Visits the pipeline's sweep and then each observable's, with its path and the sections that the observable replaces.
fn each_sweep(root: &mut Table, mut visit: impl FnMut(&mut Table, &str, &[&str])) {
    if let Some(Value::Table(sweep)) = root.get_mut("sweep") {
        visit(sweep, "sweep", &[]);
    }
    for (name, observable) in root.get_mut("observables").and_then(Value::as_table_mut).into_iter().flatten() {
        let replaced: Vec<&str> =
            path::REPLACEABLE.into_iter().filter(|section| observable.get(section).is_some()).collect();
        if let Some(Value::Table(sweep)) = observable.get_mut("sweep") {
            visit(sweep, &format!("observables.{name}.sweep"), &replaced);
        }
    }
}

/// Makes `model.zeeman = …` without quotes the same as `"model.zeeman" = …`.
pub fn flatten_all(root: &mut Table) -> Result<()> {
    fn flatten(table: Table, prefix: &str, flat: &mut Vec<(String, Value)>) {
        for (key, value) in table {
            let key = dotted(&format!("{prefix}{key}"));
            let is_section = path::is_section(&key) || key.ends_with(".parameters");
            let is_range = |inner: &Table| !is_section && RANGE_KEYS.iter().any(|part| inner.contains_key(*part));
            match value {
                Value::Table(inner) if !inner.is_empty() && !is_range(&inner) => {
                    flatten(inner, &format!("{key}."), flat)
                }
                other => flat.push((key, other)),
            }
        }
    }
    let mut outcome = Ok(());
    each_sweep(root, |sweep, path, _| {
        let mut flat = Vec::new();
        flatten(std::mem::take(sweep), "", &mut flat);
        for (key, value) in flat {
            if sweep.insert(key.clone(), value).is_some() {
                outcome = Err(Error::at(format!("{path}.{key}"), "it is swept twice"));
            }
        }
    });
    outcome
}

/// Applies a `--set` that concerns a sweep: it pins a swept key, or changes `sweep.KEY` itself. Returns
/// whether the sweep has taken the value, so that nothing is left to set.
pub fn absorb(root: &mut Table, key: &str, value: &Value) -> bool {
    let mut absorbed = false;
    each_sweep(root, |sweep, path, replaced| {
        let in_sweep = key.strip_prefix(&format!("{path}."));
        // An observable's own sweep calls its own tables by their short names.
        let own = key.strip_prefix(path.trim_end_matches("sweep")).filter(|own| replaced.contains(&path::split(own).0));
        let is_replaced = replaced.contains(&key.split('.').next().unwrap_or_default());
        let Some(axis) = in_sweep.or(own).or((!is_replaced).then_some(key)) else { return };
        let (parent, last) = axis.rsplit_once('.').unwrap_or_default();
        if let Some(Value::Table(range)) = sweep.get_mut(parent) {
            range.insert(last.into(), value.clone());
            absorbed = true;
        } else if in_sweep.is_some() {
            sweep.insert(axis.into(), value.clone());
            absorbed = true;
        } else {
            absorbed |= pin(sweep, axis, value);
        }
    });
    absorbed
}

/// Replaces an axis's values, or those of the axes in a table. Returns true for several, which only a sweep can hold.
fn pin(sweep: &mut Table, axis: &str, value: &Value) -> bool {
    let Some(values) = sweep.get_mut(axis) else {
        for (key, inner) in value.as_table().into_iter().flatten() {
            pin(sweep, &dotted(&format!("{axis}.{key}")), inner);
        }
        return false;
    };
    let takes_lists = values.get(0).is_some_and(Value::is_array);
    let is_several = value.is_table() || (value.is_array() && takes_lists == value.get(0).is_some_and(Value::is_array));
    *values = if is_several { value.clone() } else { Value::Array(vec![value.clone()]) };
    is_several
}

/// Stops sweeping keys that a section no longer has.
pub fn drop_axes(root: &mut Table, section: &str, keys: &[&str]) {
    each_sweep(root, |sweep, _, replaced| {
        let is_dropped =
            |axis: &str| keys.iter().any(|key| format!("{axis}.").starts_with(&format!("{section}.{key}.")));
        sweep.retain(|axis, _| replaced.contains(&section) || !is_dropped(axis));
    });
}

/// Reads the axes under `sweep` in the pipeline's root or in an observable.
pub fn axes(owner: &Section<'_>) -> Result<Vec<Axis>> {
    let Some(sweep) = owner.child("sweep")? else { return Ok(Vec::new()) };
    let axis = |(key, value): (&String, &Value)| {
        let place = path::join(&sweep.name, key);
        let values = match value {
            Value::Table(_) => numbers(&place, value)?.into_iter().map(Value::Float).collect(),
            Value::Array(items) if items.is_empty() => return Err(Error::at(place, "the list is empty")),
            Value::Array(items) => items.clone(),
            single => vec![single.clone()],
        };
        Ok(Axis { key: key.clone(), values, is_own: false })
    };
    sweep.table.iter().map(axis).collect()
}

impl Axis {
    /// Returns the values in canonical spelling, so that `AB` and `1` give the same as `ammann-beenker` and `1.0`.
    pub fn column(&self, rule: &Rule) -> Column {
        let as_numbers: Option<Vec<f64>> = self.values.iter().map(|value| as_number(rule, value)).collect();
        let is_whole = rule.items.as_deref().unwrap_or(rule).r#type == Type::Integer;
        match (as_numbers, self.values.iter().map(Value::as_bool).collect()) {
            (Some(values), _) if is_whole && values.iter().all(|value| value.fract() == 0.0) => {
                Column::Int(values.into_iter().map(|value| value as i64).collect())
            }
            (Some(values), _) => Column::Float(values),
            (None, Some(flags)) => Column::Bool(flags),
            (None, None) => Column::Text(self.values.iter().map(|value| self.label(rule, value).into()).collect()),
        }
    }

    fn label(&self, rule: &Rule, value: &Value) -> String {
        match (value, as_number(rule, value)) {
            (_, Some(number)) => number.to_string(),
            (Value::Array(items), None) => {
                format!("[{}]", items.iter().map(|item| self.label(rule, item)).collect::<Vec<_>>().join(", "))
            }
            (Value::String(text), None) if path::names_a_kind(&self.key) => {
                let kind = rule::of_section(path::split(&self.key).0).and_then(|section| section.kind(text));
                kind.map_or(text.as_str(), |kind| kind.tag().1).into()
            }
            (Value::String(text), None) => rule.choice(text).unwrap_or(text).clone(),
            (other, None) => other.to_string(),
        }
    }
}

/// Returns a swept value as a number if it is one. A kernel stays text, even where it is constant.
fn as_number(rule: &Rule, value: &Value) -> Option<f64> {
    let is_kernel = matches!(rule.traits.form, Some(Form::Formula(_) | Form::FormulaOrTable(_)));
    let value = number(value).ok().filter(|_| !is_kernel)? + 0.0;
    Some(if rule.traits.form == Some(Form::Fillings) { simple_fraction(value) } else { value })
}
