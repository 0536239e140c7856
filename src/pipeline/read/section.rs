//! Typed, range-checked access to one table of a pipeline. Every error names its key.

use super::kinds::{self, Kinds};
use super::text::folded;
use crate::error::{Error, Result, suggest};
use crate::expr::Expr;
use std::ops::RangeInclusive;
use toml::{Table, Value};

const MAX_RANGE: f64 = 1e6;
const LARGEST: f64 = 1e9;

/// The values that a number may take.
#[derive(Clone, Copy)]
pub struct Allowed {
    low: f64,
    high: f64,
    open: bool,
}

pub const ANY: Allowed = between(-LARGEST, LARGEST);
pub const POSITIVE: Allowed = between(1e-9, LARGEST);
pub const NOT_NEGATIVE: Allowed = between(0.0, LARGEST);
pub const FRACTION: Allowed = Allowed { low: 0.0, high: 1.0, open: true };

pub const fn between(low: f64, high: f64) -> Allowed {
    Allowed { low, high, open: false }
}

impl Allowed {
    pub fn check(self, value: f64) -> Result<f64> {
        let Self { low, high, open } = self;
        if (value > low && value < high) || (!open && (value == low || value == high)) {
            return Ok(value + 0.0);
        }
        let show = |x: f64| if x == 0.0 || (1e-3..1e7).contains(&x.abs()) { x.to_string() } else { format!("{x:e}") };
        let strictly = if open { "strictly " } else { "" };
        Err(Error::input(format!(
            "it must lie {strictly}between {} and {}, but is {}",
            show(low),
            show(high),
            show(value)
        )))
    }
}

fn wrong_type(value: &Value, wanted: &str) -> Error {
    Error::input(format!("expected {wanted}, but found a value of type {}", value.type_str()))
}

/// A number, or a formula such as "5/6".
pub fn number(value: &Value) -> Result<f64> {
    match value {
        Value::Integer(whole) => Ok(*whole as f64),
        Value::Float(real) if real.is_finite() => Ok(*real),
        Value::Float(real) => Err(Error::input(format!("it must be a finite number, but is {real}"))),
        Value::String(formula) => Expr::constant(formula),
        Value::Array(_) | Value::Table(_) => {
            Err(wrong_type(value, "one number").hint("to try several values, put the key under [sweep]"))
        }
        _ => Err(wrong_type(value, "a number")),
    }
}

pub fn integer(value: f64) -> Result<i32> {
    let whole = between(-1e4, 1e4).check(value)?;
    if whole.fract() == 0.0 {
        Ok(whole as i32)
    } else {
        Err(Error::input(format!("expected a whole number, but found {value}")))
    }
}

fn whole(value: f64, range: &RangeInclusive<usize>) -> Result<usize> {
    let value = between(*range.start() as f64, *range.end() as f64).check(value)?;
    if value.fract() == 0.0 {
        Ok(value as usize)
    } else {
        Err(Error::input(format!("expected a whole number, but found {value}")))
    }
}

pub fn list<T>(value: &Value, item: impl FnMut(&Value) -> Result<T>) -> Result<Vec<T>> {
    value.as_array().ok_or_else(|| wrong_type(value, "a list in square brackets"))?.iter().map(item).collect()
}

pub fn vector(value: &Value) -> Result<Vec<f64>> {
    list(value, |item| ANY.check(number(item)?))
}

pub fn array<const N: usize>(value: &Value) -> Result<[f64; N]> {
    vector(value)?
        .try_into()
        .map_err(|given: Vec<f64>| Error::input(format!("expected {N} numbers, but found {}", given.len())))
}

pub fn integers(value: &Value) -> Result<Vec<i32>> {
    list(value, |item| integer(number(item)?))
}

/// A range, a list or a single number.
pub fn numbers(key: &str, value: &Value) -> Result<Vec<f64>> {
    match value {
        Value::Table(table) => range(&Section::new(key, table)),
        Value::Array(items) if items.is_empty() => Err(Error::input("the list is empty")),
        Value::Array(_) => list(value, number),
        _ => Ok(vec![number(value)?]),
    }
}

fn range(section: &Section<'_>) -> Result<Vec<f64>> {
    section.allow(&["from", "to", "step"])?;
    let end = |key| section.required(key, section.number(key, ANY)?);
    let (from, to, step) = (end("from")?, end("to")?, end("step")?);
    let steps = if from == to { 0.0 } else { (to - from) / step };
    if step == 0.0 || steps < 0.0 {
        return Err(section.error("step", format!("steps of {step} never lead from {from} to {to}")));
    }
    if steps > MAX_RANGE {
        return Err(section.error("step", format!("the range has {steps:.1e} values; the limit is {MAX_RANGE:e}")));
    }
    let inner = (0..(steps - 1e-7).ceil() as usize).map(|i| typed(from + i as f64 * step, from.abs().max(to.abs())));
    Ok(inner.chain([to]).collect())
}

/// Drops the round-off of arithmetic on numbers of size `scale`: 0.06, not 0.060000000000000005.
pub fn typed(value: f64, scale: f64) -> f64 {
    let decimals = (14.0 - scale.log10().ceil()).clamp(0.0, 40.0) as usize;
    format!("{value:.decimals$}").parse().unwrap_or(value) + 0.0
}

#[derive(Clone)]
pub struct Section<'a> {
    /// The dotted path of the table.
    pub name: String,
    pub table: &'a Table,
}

impl<'a> Section<'a> {
    pub fn new(name: &str, table: &'a Table) -> Self {
        Self { name: name.into(), table }
    }

    pub fn path(&self, key: &str) -> String {
        if self.name.is_empty() { key.into() } else { format!("{}.{key}", self.name) }
    }

    pub fn error(&self, key: &str, message: impl Into<String>) -> Error {
        Error::at(self.path(key), message)
    }

    pub fn get(&self, key: &str) -> Option<&'a Value> {
        self.table.get(key)
    }

    pub fn allow(&self, keys: &[&str]) -> Result<()> {
        match self.table.keys().find(|key| !keys.contains(&key.as_str())) {
            Some(key) => Err(self.error(key, "unknown key").hint(suggest(key, keys))),
            None => Ok(()),
        }
    }

    /// The section's kind, after a check that it has no keys but that kind's and `common`.
    pub fn kind(&self, key: &str, all: Kinds, common: &[&str]) -> Result<&'static str> {
        let names: Vec<&str> = all.iter().map(|(name, _)| *name).collect();
        let Some(given) = self.text(key)? else {
            self.allow(
                &[
                    &[key],
                    common,
                    &all.iter()
                        .flat_map(|(_, keys)| keys.iter().copied())
                        .collect::<std::collections::BTreeSet<_>>()
                        .into_iter()
                        .collect::<Vec<_>>(),
                ]
                .concat(),
            )?;
            return Err(self.error(key, "it is missing").hint(format!("the choices are: {}", names.join(", "))));
        };
        let (kind, keys) = kinds::find(all, given)
            .ok_or_else(|| self.error(key, format!("unknown value `{given}`")).hint(suggest(given, &names)))?;
        self.allow(&[&[key], keys, common].concat()).map_err(|mut error| {
            error.message = format!("unknown key for {key} = \"{kind}\"");
            error
        })?;
        Ok(kind)
    }

    pub fn read<T>(&self, key: &str, parse: impl FnOnce(&'a Value) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(parse).transpose().map_err(|error| error.or_at(self.path(key)))
    }

    pub fn required<T>(&self, key: &str, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| self.error(key, "it is missing, and has no default"))
    }

    /// Refuses two keys that say the same thing.
    pub fn at_most_one(&self, first: &str, second: &str) -> Result<()> {
        let both = self.get(first).and(self.get(second));
        both.map_or(Ok(()), |_| Err(self.error(second, format!("give `{first}` or `{second}`, not both"))))
    }

    pub fn table(&self, key: &str) -> Result<Option<Section<'a>>> {
        self.read(key, |value| {
            value
                .as_table()
                .map(|table| Section::new(&self.path(key), table))
                .ok_or_else(|| wrong_type(value, "a table"))
        })
    }

    pub fn text(&self, key: &str) -> Result<Option<&'a str>> {
        self.read(key, |value| value.as_str().ok_or_else(|| wrong_type(value, "text in quotes")))
    }

    /// A list of names, or one name.
    pub fn names(&self, key: &str) -> Result<Vec<String>> {
        let name =
            |value: &Value| value.as_str().map(String::from).ok_or_else(|| wrong_type(value, "a name in quotes"));
        Ok(self
            .read(key, |value| if value.is_array() { list(value, name) } else { Ok(vec![name(value)?]) })?
            .unwrap_or_default())
    }

    /// One of `choices`; the first is the default.
    pub fn choice(&self, key: &str, choices: &[&'static str]) -> Result<&'static str> {
        let given = self.text(key)?.unwrap_or(choices[0]);
        let found = choices.iter().copied().find(|choice| folded(choice) == folded(given).replace('ř', "r"));
        found.ok_or_else(|| self.error(key, format!("unknown value `{given}`")).hint(suggest(given, choices)))
    }

    pub fn flag(&self, key: &str) -> Result<Option<bool>> {
        let spelled = |value: &Value| value.as_str()?.to_lowercase().parse().ok();
        self.read(key, |value| {
            value.as_bool().or_else(|| spelled(value)).ok_or_else(|| wrong_type(value, "true or false"))
        })
    }

    pub fn number(&self, key: &str, allowed: Allowed) -> Result<Option<f64>> {
        self.read(key, |value| allowed.check(number(value)?))
    }

    pub fn number_or(&self, key: &str, default: f64, allowed: Allowed) -> Result<f64> {
        Ok(self.number(key, allowed)?.unwrap_or(default))
    }

    pub fn numbers(&self, key: &str, allowed: Allowed) -> Result<Option<Vec<f64>>> {
        self.read(key, |value| {
            numbers(&self.path(key), value)?.into_iter().map(|number| allowed.check(number)).collect()
        })
    }

    pub fn whole(&self, key: &str, range: RangeInclusive<usize>) -> Result<Option<usize>> {
        self.read(key, |value| whole(number(value)?, &range))
    }

    pub fn whole_or(&self, key: &str, default: usize, range: RangeInclusive<usize>) -> Result<usize> {
        Ok(self.whole(key, range)?.unwrap_or(default))
    }

    pub fn wholes(&self, key: &str, range: RangeInclusive<usize>) -> Result<Option<Vec<usize>>> {
        self.read(key, |value| {
            numbers(&self.path(key), value)?.into_iter().map(|number| whole(number, &range)).collect()
        })
    }
}
