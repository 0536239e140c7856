//! Reads a section by its rule: checks each value, spells it one way and fills in the defaults, so that serde
//! can take it. Every error names its key.

use super::rule::{self, Rule, Type};
use super::{Source, path};
use qcpipe_base::error::suggest;
use qcpipe_base::{Error, Result};
use qcpipe_expr::decimal::{simple_fraction, typed};
use qcpipe_expr::keys::LARGEST;
use qcpipe_expr::{Ends, Expr, Form};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value as Json, json};
use std::collections::BTreeSet;
use std::sync::LazyLock;
use toml::{Table, Value};

const MAX_ORBITALS: usize = 256;

const MAX_RANGE: f64 = 1e6;
const ONE_VALUE: &str =
    "Each run takes a single value; for separate runs with each of several, put the key under [sweep].";
const TABLE_ENDINGS: [&str; 5] = [".csv", ".tsv", ".txt", ".dat", ".tab"];

/// Evenly spaced numbers that include both ends, even if the last step is shorter.
#[derive(serde::Deserialize, schemars::JsonSchema)]
pub struct Range {
    from: f64,
    to: f64,
    step: f64,
}

/// Reads a table into a `T`. `name` is the section's dotted path, and `source` finds the files that it names.
pub fn section<T: DeserializeOwned>(name: &str, table: &Table, source: Option<&Source>) -> Result<T> {
    section_with(name, table, source, &Default::default())
}

/// Does the same, where the formulas of a site and those of a hop may also use these `columns` of a file.
pub fn section_with<T: DeserializeOwned>(
    name: &str,
    table: &Table,
    source: Option<&Source>,
    columns: &[Vec<String>; 2],
) -> Result<T> {
    let parameters = table.get("parameters").and_then(Value::as_table).into_iter().flat_map(Table::keys);
    let values = if name == "model" { parameter_values(table) } else { Default::default() };
    let reading = Reading {
        source,
        parameters: parameters.map(String::as_str).collect(),
        values,
        columns: [&columns[0], &columns[1]],
    };
    reading.typed(rule::of_section(name).ok_or_else(|| Error::at(name, "unknown key"))?, name, table)
}

pub fn wrong_type(value: &Value, wanted: &str) -> Error {
    Error::input(format!("expected {wanted}, but found a value of type {}", value.type_str()))
}

/// Returns the names and the values of a section's parameters, leaving out any that is no number.
pub fn parameter_values(section: &Table) -> (Vec<&str>, Vec<f64>) {
    let parameters = section.get("parameters").and_then(Value::as_table).into_iter().flatten();
    parameters.filter_map(|(name, value)| Some((name.as_str(), number(value).ok()?))).unzip()
}

/// Says whether any text within a value holds this name.
pub fn holds(value: &Value, name: &str) -> bool {
    match value {
        Value::String(text) => text.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name),
        Value::Array(items) => items.iter().any(|item| holds(item, name)),
        Value::Table(table) => table.values().any(|item| holds(item, name)),
        Value::Integer(_) | Value::Float(_) | Value::Boolean(_) | Value::Datetime(_) => false,
    }
}

/// Says whether any text of a section holds this name, apart from its kind and the parameters themselves.
pub fn mentions(section: &Table, name: &str) -> bool {
    section.iter().any(|(key, value)| !["kind", "parameters", "units"].contains(&key.as_str()) && holds(value, name))
}

/// Reads a number, or a constant formula such as "5/6".
pub fn number(value: &Value) -> Result<f64> {
    match value {
        Value::Integer(whole) => Ok(*whole as f64),
        Value::Float(real) if real.is_finite() => Ok(*real),
        Value::Float(real) => Err(Error::input(format!("it must be a finite number, but is {real}"))),
        Value::String(formula) => Expr::constant(formula),
        Value::Array(_) | Value::Table(_) => Err(wrong_type(value, "one number")),
        Value::Boolean(_) | Value::Datetime(_) => Err(wrong_type(value, "a number")),
    }
}

fn refuse_row(item: &Value) -> Result<()> {
    if item.is_array() { Err(Error::input("expected one row of numbers, but found a list of rows")) } else { Ok(()) }
}

/// Returns a hint for a value that its rule refuses.
fn hint(rule: &Rule, value: &Value) -> Option<String> {
    let (description, choices) = (rule.description.as_deref(), format!("the choices are: {}", rule.r#enum.join(", ")));
    match (rule.r#type, value) {
        // The description of a list or a table shows how to write one.
        (Type::Array | Type::Either, _) => description.map(String::from),
        (Type::Number | Type::Integer, Value::Array(_) | Value::Table(_)) => {
            Some(description.map_or(ONE_VALUE.into(), |description| format!("{description} {ONE_VALUE}")))
        }
        (Type::String, Value::Array(_)) if !rule.r#enum.is_empty() => Some(format!("{choices}. {ONE_VALUE}")),
        (Type::String, _) if !rule.r#enum.is_empty() => Some(choices),
        _ => None,
    }
}

/// Reads a range, a list or a single number as a list of numbers.
pub fn numbers(key: &str, value: &Value) -> Result<Vec<f64>> {
    static RANGE: LazyLock<Rule> = LazyLock::new(Rule::of::<Range>);
    let Range { from, to, step } = match value {
        Value::Table(table) => Reading::default().typed(&RANGE, key, table)?,
        Value::Array(items) if items.is_empty() => return Err(Error::input("the list is empty")),
        Value::Array(items) => return items.iter().map(|item| refuse_row(item).and_then(|()| number(item))).collect(),
        _ => return Ok(vec![number(value)?]),
    };
    let (steps, key) = (if from == to { 0.0 } else { (to - from) / step }, path::join(key, "step"));
    if step == 0.0 || steps < 0.0 {
        return Err(Error::at(key, format!("steps of {step} never lead from {from} to {to}")));
    }
    if steps > MAX_RANGE {
        return Err(Error::at(key, format!("the range has {steps:.1e} values; the limit is {MAX_RANGE:e}")));
    }
    let inner = (0..(steps - 1e-7).ceil() as usize).map(|i| typed(from + i as f64 * step, from.abs().max(to.abs())));
    Ok(inner.chain([to]).collect())
}

fn within(rule: &Rule, value: f64) -> Result<Json> {
    let is_open = rule.exclusive_minimum.is_some();
    let low = rule.exclusive_minimum.or(rule.minimum).unwrap_or(-LARGEST);
    let high = rule.exclusive_maximum.or(rule.maximum).unwrap_or(LARGEST);
    if !(low..=high).contains(&value) || (is_open && (value == low || value == high)) {
        let show = |x: f64| if x == 0.0 || (1e-3..1e7).contains(&x.abs()) { x.to_string() } else { format!("{x:e}") };
        let ([low, high, value], strictly) = ([low, high, value].map(show), if is_open { "strictly " } else { "" });
        return Err(Error::input(format!("it must lie {strictly}between {low} and {high}, but is {value}")));
    }
    if rule.r#type != Type::Integer {
        return Ok((value + 0.0).into());
    }
    if value.fract() != 0.0 {
        return Err(Error::input(format!("expected a whole number, but found {value}")));
    }
    Ok((value as i64).into())
}

fn text(value: &Value) -> Result<&str> {
    value.as_str().ok_or_else(|| wrong_type(value, "text in quotes"))
}

fn list(value: &Value) -> Result<&Vec<Value>> {
    value.as_array().ok_or_else(|| wrong_type(value, "a list in square brackets"))
}

/// Reads a list of names, or a single name.
pub fn names(value: &Value) -> Result<Vec<&str>> {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    items.iter().map(|item| item.as_str().ok_or_else(|| wrong_type(item, "a name in quotes"))).collect()
}

/// Tells whether the value is nested in the way that the rule is, judging by the first item of each list.
fn has_outline(rule: &Rule, value: &Value) -> bool {
    match (value, &rule.items) {
        (Value::Array(items), Some(inner)) => items.first().is_none_or(|first| has_outline(inner, first)),
        (Value::Array(_), None) | (_, Some(_)) => false,
        (_, None) => value.is_table() == (rule.r#type == Type::Object),
    }
}

/// Returns the rule of the kind that a table names, and refuses keys that this kind does not have.
pub fn kind<'r>(rule: &'r Rule, name: &str, table: &Table) -> Result<&'r Rule> {
    let (tag, names): (_, Vec<&str>) = (rule.kinds[0].tag().0, rule.kinds.iter().map(|kind| kind.tag().1).collect());
    let error = |message: String| Error::at(path::join(name, tag), message);
    let Some(given) = table.get(tag) else {
        let keys: BTreeSet<&String> = rule.kinds.iter().flat_map(|kind| kind.properties.keys()).collect();
        refuse_unknown(name, table, keys.into_iter().collect(), "unknown key")?;
        return Err(error("it is missing".into()).hint(format!("the choices are: {}", names.join(", "))));
    };
    let given = text(given).map_err(|error| error.or_at(path::join(name, tag)))?;
    let kind =
        rule.kind(given).ok_or_else(|| error(format!("unknown value `{given}`")).hint(suggest(given, &names)))?;
    let message = format!("unknown key for {tag} = \"{}\"", kind.tag().1);
    refuse_unknown(name, table, kind.properties.keys().collect(), &message).map(|()| kind)
}

fn refuse_unknown(name: &str, table: &Table, known: Vec<&String>, message: &str) -> Result<()> {
    let Some(key) = table.keys().find(|key| !known.contains(key)) else { return Ok(()) };
    let choices = suggest(key, &known);
    let hint = match rule::home_of(key, name) {
        Some(home) => format!("`{key}` is a key of [{home}]. Here, {choices}"),
        None => choices,
    };
    Err(Error::at(path::join(name, key), message).hint(hint))
}

#[derive(Default)]
struct Reading<'a> {
    source: Option<&'a Source>,
    /// These are the names under the section's `parameters`, which its formulas may use.
    parameters: BTreeSet<&'a str>,
    /// Any number of a model may be a formula in these names, which have these values.
    values: (Vec<&'a str>, Vec<f64>),
    columns: [&'a [String]; 2],
}

impl Reading<'_> {
    fn typed<T: DeserializeOwned>(&self, rule: &Rule, name: &str, table: &Table) -> Result<T> {
        serde_json::from_value(self.table(rule, name, table)?).map_err(|cause| Error::at(name, cause.to_string()))
    }

    fn table(&self, rule: &Rule, name: &str, table: &Table) -> Result<Json> {
        let rule = if rule.kinds.is_empty() { rule } else { kind(rule, name, table)? };
        let mut members = Map::new();
        let mut add = |key: &String, rule: &Rule, value: &Value| {
            let whole = path::join(name, key);
            let read = self.value(rule, &whole, value).map_err(|error| error.or_hint(hint(rule, value).as_deref()));
            members.insert(key.clone(), read.map_err(|error| error.or_at(whole))?);
            Ok::<_, Error>(())
        };
        match &rule.additional_properties {
            Some(each) => table.iter().try_for_each(|(key, value)| add(key, each, value))?,
            None => refuse_unknown(name, table, rule.properties.keys().collect(), "unknown key")?,
        }
        // In the order written, so that the first fault in the file is the one reported.
        let left_out = rule.properties.keys().filter(|key| !table.contains_key(*key));
        for (key, own) in table.keys().chain(left_out).filter_map(|key| rule.properties.get_key_value(key)) {
            let error = |message: String| Err(Error::at(path::join(name, key), message));
            let rival = rule.rivals(key).into_iter().find(|rival| table.contains_key(*rival));
            match (table.get(key), rival, &own.default) {
                (Some(_), Some(rival), _) if !own.traits.excludes.is_empty() => {
                    return error(format!("give `{rival}` or `{key}`, not both"));
                }
                (Some(value), _, _) | (None, None, Some(value)) => add(key, own, value)?,
                (None, None, None) if rule.required.contains(key) => {
                    return error("it is missing, and has no default".into());
                }
                (None, _, _) => {}
            }
        }
        Ok(members.into())
    }

    fn value(&self, rule: &Rule, key: &str, value: &Value) -> Result<Json> {
        let Some(form) = &rule.traits.form else { return self.plain(rule, key, value) };
        let each = rule.items.as_deref().unwrap_or(rule);
        let is_file = |text: &str| TABLE_ENDINGS.iter().any(|ending| text.to_lowercase().ends_with(ending));
        match (form, value) {
            (Form::Fillings, _) => numbers(key, value)?.into_iter().map(|x| within(each, simple_fraction(x))).collect(),
            (Form::Vector, Value::Array(_)) => self.plain(rule, key, value),
            (Form::Vector, _) => self.plain(rule, key, &vec![value.clone()].into()),
            (Form::Names, _) => self.plain(rule, key, &names(value)?.into()),
            (Form::FormulaOrTable(_), Value::String(file)) if is_file(file) => self.kernel_table(file),
            (Form::Table, _) => self.kernel_table(text(value)?),
            (Form::Formula(variables) | Form::FormulaOrTable(variables), Value::String(formula)) => {
                let names: Vec<&str> =
                    variables.iter().map(String::as_str).chain(self.parameters.iter().copied()).collect();
                Ok(Expr::real(formula, &names)?.to_json())
            }
            (Form::Formula(_) | Form::FormulaOrTable(_), _) => Ok(Expr::number(number(value)?).to_json()),
            (Form::Matrix(variables, ends), _) => self.matrix(variables, *ends, value),
            (Form::Amplitude(variables, ends), _) => self.amplitude(rule, variables, *ends, value),
            (Form::Amplitudes(variables, ends), Value::Array(items)) if !items.is_empty() => items
                .iter()
                .map(|item| refuse_row(item).and_then(|()| self.amplitude(each, variables, *ends, item)))
                .collect(),
            (Form::Amplitudes(variables, ends), Value::String(_)) => {
                Ok(json!([self.amplitude(each, variables, *ends, value)?]))
            }
            (Form::Several | Form::Amplitudes(..), _) => {
                numbers(key, value)?.into_iter().map(|x| within(each, x)).collect()
            }
            (Form::ModelKey, _) => path::model_key(text(value)?).map(Json::from),
            (Form::Word, Value::Integer(_) | Value::Datetime(_)) => Ok(value.to_string().into()),
            (Form::Word, _) => text(value).map(Json::from),
            (Form::Apart, _) => Ok(Json::Null),
        }
    }

    fn plain(&self, rule: &Rule, key: &str, value: &Value) -> Result<Json> {
        match rule.r#type {
            Type::Number | Type::Integer => within(rule, self.number(key, value)?),
            Type::Boolean => {
                let spelled = value.as_str().and_then(|text| text.to_lowercase().parse().ok());
                value.as_bool().or(spelled).map(Json::from).ok_or_else(|| wrong_type(value, "true or false"))
            }
            Type::String if rule.r#enum.is_empty() => Ok(rule.r#const.as_deref().unwrap_or(text(value)?).into()),
            Type::String => {
                let given = text(value)?;
                let unknown =
                    || Error::input(format!("unknown value `{given}` for this key")).hint(suggest(given, &rule.r#enum));
                Ok(rule.choice(given).ok_or_else(unknown)?.as_str().into())
            }
            Type::Array => self.items(rule, key, list(value)?),
            Type::Object => self.table(rule, key, value.as_table().ok_or_else(|| wrong_type(value, "a table"))?),
            Type::Either => match rule.any_of.iter().find(|rule| has_outline(rule, value)) {
                Some(rule) => self.value(rule, key, value),
                None => Err(Error::input("it has none of the forms that this key takes")),
            },
        }
    }

    fn number(&self, key: &str, value: &Value) -> Result<f64> {
        let (names, values) = &self.values;
        match value {
            Value::String(formula) if !names.is_empty() && !key.contains(".parameters.") => {
                Ok(Expr::real(formula, names)?.evaluate(values, &mut Vec::new()))
            }
            _ => number(value),
        }
    }

    fn items(&self, rule: &Rule, key: &str, items: &[Value]) -> Result<Json> {
        let (count, least, most) = (items.len(), rule.min_items, rule.max_items.unwrap_or(usize::MAX));
        if !(least..=most).contains(&count) {
            return Err(Error::input(match (least, count) {
                (0, _) => format!("it has more than the limit of {most} items"),
                (1, 0) => "the list is empty".into(),
                _ if least < most => format!("expected {least} to {most} numbers, but found {count}"),
                _ => format!("expected {most} numbers, but found {count}"),
            }));
        }
        let item = |(number, item): (usize, &Value)| {
            let key = if item.is_table() { path::join(key, &number.to_string()) } else { key.into() };
            let each = rule.items.as_deref().unwrap_or(rule);
            if matches!(each.r#type, Type::Number | Type::Integer) {
                refuse_row(item)?;
            }
            self.value(each, &key, item)
        };
        (1..).zip(items).map(item).collect()
    }

    fn entry(&self, own: &[String], ends: Ends, formula: &str) -> Result<Json> {
        let columns = match ends {
            Ends::None => &[],
            Ends::One => self.columns[0],
            Ends::Both => self.columns[1],
        };
        let variables: Vec<&str> =
            self.parameters.iter().copied().chain(own.iter().chain(columns).map(String::as_str)).collect();
        Ok(Expr::complex(formula, &variables, ends)?.to_json())
    }

    /// Reads an amplitude as a real number, unless it is a formula that is not a real constant.
    fn amplitude(&self, rule: &Rule, own: &[String], ends: Ends, value: &Value) -> Result<Json> {
        match value {
            Value::String(formula) if Expr::real(formula, &[]).is_err() => self.entry(own, ends, formula),
            _ => within(rule, number(value)?),
        }
    }

    fn matrix(&self, own: &[String], ends: Ends, value: &Value) -> Result<Json> {
        let entry = |value: &Value| match value {
            Value::String(formula) => self.entry(own, ends, formula),
            Value::Array(_) => {
                Err(Error::input("expected a number or a formula").hint("write a complex entry like \"1 - 0.5i\""))
            }
            _ => Ok(Expr::number(number(value)?).to_json()),
        };
        let Value::Array(rows) = value else { return Ok(json!([[entry(value)?]])) };
        if !(1..=MAX_ORBITALS).contains(&rows.len()) {
            return Err(Error::input(format!("it needs between 1 and {MAX_ORBITALS} rows, one per orbital")));
        }
        rows.iter().map(|row| list(row)?.iter().map(entry).collect::<Result<Json>>()).collect()
    }

    fn kernel_table(&self, file: &str) -> Result<Json> {
        let source = self.source.ok_or_else(|| Error::input("this section cannot name a file"))?;
        Ok(json!(source.kernel_table(file)?))
    }
}
