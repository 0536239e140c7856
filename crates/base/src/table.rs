//! A table has named columns of equal length. Stages store tables, observables return them and pictures read them.

use crate::{Error, Result, Unit};
use ndarray::{ArrayView, ShapeBuilder};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Holds one list per row, packed end to end.
#[derive(Debug, Clone, PartialEq)]
pub struct Lists<T> {
    pub offsets: Vec<usize>,
    pub values: Vec<T>,
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self { offsets: vec![0], values: Vec::new() }
    }
}

impl<T> Lists<T> {
    pub fn push(&mut self, row: impl IntoIterator<Item = T>) {
        self.values.extend(row);
        self.offsets.push(self.values.len());
    }

    pub fn row(&self, index: usize) -> &[T] {
        &self.values[self.offsets[index]..self.offsets[index + 1]]
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[T]> {
        self.offsets.windows(2).map(|ends| &self.values[ends[0]..ends[1]])
    }
}

impl<T, R: IntoIterator<Item = T>> FromIterator<R> for Lists<T> {
    fn from_iter<I: IntoIterator<Item = R>>(rows: I) -> Self {
        let mut lists = Self::default();
        rows.into_iter().for_each(|row| lists.push(row));
        lists
    }
}

/// Views the values of a column as an array, with the last axis running fastest.
pub fn shaped<T, S: ShapeBuilder>(shape: S, values: &[T]) -> Result<ArrayView<'_, T, S::Dim>> {
    ArrayView::from_shape(shape, values).map_err(|_| Error::failure("a stored table has too few values for its shape"))
}

#[derive(Debug, Clone, PartialEq)]
pub enum Column {
    Float(Vec<f64>),
    Nullable(Vec<Option<f64>>),
    Int(Vec<i64>),
    Bool(Vec<bool>),
    Text(Vec<Arc<str>>),
    Bytes(Vec<Vec<u8>>),
    Singles(Lists<f32>),
    Floats(Lists<f64>),
    Ints(Lists<i32>),
}

impl Column {
    #[expect(clippy::len_without_is_empty, reason = "nothing asks")]
    pub fn len(&self) -> usize {
        match self {
            Self::Float(v) => v.len(),
            Self::Nullable(v) => v.len(),
            Self::Int(v) => v.len(),
            Self::Bool(v) => v.len(),
            Self::Text(v) => v.len(),
            Self::Bytes(v) => v.len(),
            Self::Singles(v) => v.rows().len(),
            Self::Floats(v) => v.rows().len(),
            Self::Ints(v) => v.rows().len(),
        }
    }

    pub fn is_numeric(&self) -> bool {
        matches!(self, Self::Float(_) | Self::Nullable(_) | Self::Int(_))
    }

    pub fn number(&self, row: usize) -> Option<f64> {
        match self {
            Self::Float(v) => Some(v[row]),
            Self::Nullable(v) => v[row],
            Self::Int(v) => Some(v[row] as f64),
            _ => None,
        }
    }

    /// Formats a cell for a person to read. A null gives an empty string.
    pub fn label(&self, row: usize) -> String {
        match self {
            Self::Text(v) => v[row].to_string(),
            Self::Bool(v) => v[row].to_string(),
            _ => self.number(row).map(|x| x.to_string()).unwrap_or_default(),
        }
    }

    /// Returns a hashable key that is equal for cells with the same label.
    fn identity(&self, row: usize) -> (Option<&str>, Option<u64>) {
        // With AVX-512, glibc is slow to compare empty strings, so a number gets none.
        match self {
            Self::Text(v) => (Some(&v[row]), None),
            Self::Bool(v) => (None, Some(v[row].into())),
            _ => (None, self.number(row).map(f64::to_bits)),
        }
    }

    pub fn same(&self, a: usize, b: usize) -> bool {
        match self {
            Self::Text(v) => v[a] == v[b],
            Self::Bool(v) => v[a] == v[b],
            _ => self.number(a) == self.number(b),
        }
    }

    /// Returns the given rows, in that order. A row may repeat.
    pub fn take(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let rows = rows.into_iter();
        match self {
            Self::Float(v) => Self::Float(rows.map(|r| v[r]).collect()),
            Self::Nullable(v) => Self::Nullable(rows.map(|r| v[r]).collect()),
            Self::Int(v) => Self::Int(rows.map(|r| v[r]).collect()),
            Self::Bool(v) => Self::Bool(rows.map(|r| v[r]).collect()),
            Self::Text(v) => Self::Text(rows.map(|r| v[r].clone()).collect()),
            Self::Bytes(v) => Self::Bytes(rows.map(|r| v[r].clone()).collect()),
            Self::Singles(v) => Self::Singles(rows.map(|r| v.row(r).iter().copied()).collect()),
            Self::Floats(v) => Self::Floats(rows.map(|r| v.row(r).iter().copied()).collect()),
            Self::Ints(v) => Self::Ints(rows.map(|r| v.row(r).iter().copied()).collect()),
        }
    }

    fn append(&mut self, other: Self) -> Option<()> {
        match (self, other) {
            (Self::Float(a), Self::Float(b)) => a.extend(b),
            (Self::Nullable(a), Self::Nullable(b)) => a.extend(b),
            (Self::Int(a), Self::Int(b)) => a.extend(b),
            (Self::Bool(a), Self::Bool(b)) => a.extend(b),
            (Self::Text(a), Self::Text(b)) => a.extend(b),
            (Self::Bytes(a), Self::Bytes(b)) => a.extend(b),
            (Self::Singles(a), Self::Singles(b)) => b.rows().for_each(|r| a.push(r.iter().copied())),
            (Self::Floats(a), Self::Floats(b)) => b.rows().for_each(|r| a.push(r.iter().copied())),
            (Self::Ints(a), Self::Ints(b)) => b.rows().for_each(|r| a.push(r.iter().copied())),
            _ => return None,
        }
        Some(())
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Table {
    pub columns: Vec<(String, Column)>,
    pub meta: BTreeMap<String, String>,
}

macro_rules! getters {
    ($($name:ident: $variant:ident -> $type:ty),*) => {$(
        pub fn $name(&self, name: &str) -> Result<&$type> {
            match self.column(name) {
                Some(Column::$variant(values)) => Ok(values),
                _ => Err(Error::failure(format!("a stored table lacks the column `{name}`"))),
            }
        }
    )*};
}

impl Table {
    pub fn with(mut self, name: &str, column: Column) -> Self {
        self.columns.push((name.into(), column));
        self
    }

    pub fn float(self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.with(name, Column::Float(values.into_iter().collect()))
    }

    /// Adds a column for each of the points' first components, as many as there are names.
    pub fn points(self, names: &[&str], points: impl Iterator<Item = glam::DVec3> + Clone) -> Self {
        names.iter().enumerate().fold(self, |table, (axis, name)| table.float(name, points.clone().map(|at| at[axis])))
    }

    pub fn nullable(self, name: &str, values: impl IntoIterator<Item = Option<f64>>) -> Self {
        self.with(name, Column::Nullable(values.into_iter().collect()))
    }

    pub fn int(self, name: &str, values: impl IntoIterator<Item = i64>) -> Self {
        self.with(name, Column::Int(values.into_iter().collect()))
    }

    pub fn index(self, name: &str, values: impl IntoIterator<Item = usize>) -> Self {
        self.int(name, values.into_iter().map(|v| v as i64))
    }

    pub fn text<S: Into<Arc<str>>>(self, name: &str, values: impl IntoIterator<Item = S>) -> Self {
        self.with(name, Column::Text(values.into_iter().map(Into::into).collect()))
    }

    pub fn with_meta(mut self, key: &str, value: impl ToString) -> Self {
        self.meta.insert(key.into(), value.to_string());
        self
    }

    /// Records the units of these columns in the metadata `units`, beside any that are there already.
    pub fn with_units<S: Into<String>>(self, units: impl IntoIterator<Item = (S, Unit)>) -> Self {
        self.with_named_units(units.into_iter().map(|(column, unit)| (column.into(), unit.name().into())))
    }

    pub fn with_named_units(self, units: impl IntoIterator<Item = (String, String)>) -> Self {
        let known = self.meta.get("units").and_then(|text| serde_json::from_str(text).ok());
        let mut all: BTreeMap<String, String> = known.unwrap_or_default();
        all.extend(units);
        self.with_meta("units", serde_json::json!(all))
    }

    pub fn meta_number(&self, key: &str) -> Result<f64> {
        let number = self.meta.get(key).and_then(|text| text.parse().ok());
        number.ok_or_else(|| Error::failure(format!("a stored table lacks the metadata `{key}`")))
    }

    /// Returns the lines of a metadata value, which holds one item a line. A missing key gives none.
    pub fn meta_lines(&self, key: &str) -> Vec<&str> {
        self.meta.get(key).map(|text| text.lines().collect()).unwrap_or_default()
    }

    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, |(_, column)| column.len())
    }

    pub fn names(&self) -> Vec<&str> {
        self.columns.iter().map(|(name, _)| name.as_str()).collect()
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|(own, _)| own == name).map(|(_, column)| column)
    }

    pub fn number(&self, name: &str, row: usize) -> Option<f64> {
        self.column(name)?.number(row)
    }

    pub fn label(&self, name: &str, row: usize) -> String {
        self.column(name).map(|column| column.label(row)).unwrap_or_default()
    }

    getters!(floats: Float -> [f64], ints: Int -> [i64], bools: Bool -> [bool],
        texts: Text -> [Arc<str>], bytes: Bytes -> [Vec<u8>], single_lists: Singles -> Lists<f32>,
        float_lists: Floats -> Lists<f64>, int_lists: Ints -> Lists<i32>);

    /// Adds the rows of a table with the same columns.
    pub fn append(&mut self, other: Self) -> Result<()> {
        if self.columns.is_empty() {
            *self = other;
            return Ok(());
        }
        let mismatch = || Error::input("tables with different columns cannot be stacked");
        if self.names() != other.names() {
            return Err(mismatch());
        }
        let mut pairs = self.columns.iter_mut().zip(other.columns);
        pairs.try_for_each(|((_, own), (_, more))| own.append(more)).ok_or_else(mismatch)
    }

    /// Splits `rows` by their values in the named columns, in order of first appearance.
    pub fn groups(&self, names: &[&str], rows: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
        let columns: Vec<&Column> = names.iter().filter_map(|name| self.column(name)).collect();
        let mut groups: Vec<Vec<usize>> = Vec::new();
        let (mut places, mut cells) = (rustc_hash::FxHashMap::default(), Vec::new());
        let mut previous: Option<(usize, usize)> = None;
        for row in rows {
            let place = match previous {
                Some((last, place)) if columns.iter().all(|column| column.same(last, row)) => place,
                _ => {
                    cells.clear();
                    cells.extend(columns.iter().map(|column| column.identity(row)));
                    if !places.contains_key(&cells) {
                        places.insert(cells.clone(), groups.len());
                        groups.push(Vec::new());
                    }
                    places[&cells]
                }
            };
            groups[place].push(row);
            previous = Some((row, place));
        }
        groups
    }
}
