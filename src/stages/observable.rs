//! This stage stores one result table for a whole sweep, so that a sweep of any length is one entry.

use qcpipe_base::digest::digest;
use qcpipe_base::{Column, Error, Fields, Hasher, Result, Table};
use qcpipe_physics::observables::layout::Layout;
use qcpipe_store::Recipe;
use qcpipe_store::key::content_hash;
use std::collections::BTreeMap;

pub const NAME: &str = "observable";
pub const VERSION: u32 = 9;

/// Folds the fields of every sweep point into one value per name.
#[derive(Default)]
pub struct Gathered(BTreeMap<String, (String, bool, Hasher)>);

impl Gathered {
    pub fn add(&mut self, point: usize, name: &str, value: &str) {
        if !self.0.contains_key(name) {
            self.0.insert(name.into(), (value.into(), false, Hasher::default()));
        }
        if let Some((first, varies, hasher)) = self.0.get_mut(name) {
            *varies |= first != value;
            hasher.field((point as u64).to_le_bytes()).field(value);
        }
    }

    pub fn add_all(&mut self, point: usize, fields: &Fields) {
        fields.iter().for_each(|(name, value)| self.add(point, name, value));
    }

    /// Returns a readable value for each name, and one digest of all the values at all points.
    fn finish(self) -> (Fields, String) {
        let digests = self.0.iter().map(|(name, (_, _, hasher))| (name.clone(), hasher.finish())).collect();
        let summary = |(name, (first, varies, hasher)): (String, (String, bool, Hasher))| {
            (name, if varies { format!("{first}, … #{}", &hasher.finish()[..8]) } else { first })
        };
        (self.0.into_iter().map(summary).collect(), Hasher::default().fields(&digests).finish())
    }
}

/// Returns the recipe of a result. `sweep` holds the sweep's columns, one row per point.
pub fn recipe(sweep: &Table, layout: &Layout, parameters: Gathered, notes: Gathered) -> Recipe {
    let (parameters, all) = parameters.finish();
    let units: Vec<_> = layout.columns.iter().map(|heading| layout.units.of(heading.unit?)).collect();
    let whole = digest(serde_json::json!([content_hash(sweep), units, layout.units, all]).to_string());
    Recipe { parameters, notes: notes.finish().0, ..Recipe::new(NAME, VERSION) }.with("sweep", &whole)
}

/// Puts the sweep's columns before the results; `rows` says how many each point has.
pub fn with_sweep(sweep: &Table, rows: &[usize], results: Table) -> Table {
    let points = || rows.iter().enumerate().flat_map(|(point, &count)| std::iter::repeat_n(point, count));
    let mut columns: Vec<_> =
        sweep.columns.iter().map(|(name, column)| (name.clone(), column.take(points()))).collect();
    columns.extend(results.columns);
    Table { columns, meta: results.meta }.with_meta("sweep", sweep.names().join("\n"))
}

/// Returns an error if any number in the table is not finite, since a result that overflowed must never be stored.
pub fn refuse_non_finite(table: &Table) -> Result<()> {
    let is_bad = |column: &Column| (0..column.len()).filter_map(|row| column.number(row)).any(|x| !x.is_finite());
    let Some((name, _)) = table.columns.iter().find(|(_, column)| is_bad(column)) else { return Ok(()) };
    let error = Error::input(format!("the column `{name}` is not finite"));
    Err(error.hint("the kernel or the model overflows; scale it down"))
}
