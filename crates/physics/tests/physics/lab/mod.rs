//! Evaluates the observables of a pipeline in memory.
//!
//! It differs from the application in a few ways. Each observable chooses its numerics for itself, and names have only
//! their canonical spelling. Estimated bounds that prove too tight are not widened, so such a test must give
//! `moments.bounds`. There are no warnings, scans, markers or approximants.

mod keys;
mod setup;
mod solve;
mod solved;

pub use keys::read;

use crate::rows::Row;
use qcpipe_base::{Column, Table};
use serde_json::{Value, json};
pub use setup::NoFiles;
use setup::Setup;
use solved::{InMemory, SolvedSets};
use std::cell::RefCell;

pub struct Lab {
    written: Value,
    /// This is the pipeline with the settings of the last `make`.
    current: RefCell<Value>,
    solved_sets: SolvedSets,
}

impl Lab {
    pub fn with(pipeline: &str) -> Self {
        let written = json!(pipeline.parse::<toml::Table>().unwrap());
        Self { current: written.clone().into(), written, solved_sets: SolvedSets::default() }
    }

    /// Applies settings such as `basis.depth=4` to the pipeline as it was written. It computes nothing.
    pub fn make(&self, settings: &[&str]) {
        let mut settings: Vec<_> = settings.iter().map(|setting| setting.split_once('=').unwrap()).collect();
        // Whole tables go first, and a kind goes before its keys.
        settings.sort_by_key(|(key, _)| (key.split('.').count(), !names_a_kind(key)));
        let mut pipeline = self.written.clone();
        for (key, text) in settings {
            assert!(pipeline["sweep"].get(key).is_none(), "{key} is swept");
            set(&mut pipeline, key, text.parse::<toml::Value>().map_or_else(|_| text.into(), |value| json!(value)));
        }
        self.current.replace(pipeline);
    }

    /// Evaluates an observable over its sweep. The axes go in alphabetical order, and the last runs fastest.
    pub fn result(&self, name: &str) -> Vec<Row> {
        let pipeline = self.current.borrow();
        let sweeps = [&pipeline["sweep"], &pipeline["observables"][name]["sweep"]];
        let mut points = vec![(pipeline.clone(), Row::new())];
        for (key, values) in sweeps.into_iter().filter_map(Value::as_object).flatten() {
            let at = |(mut pipeline, mut swept): (Value, Row), value: Value| {
                swept.insert(key.rsplit('.').next().unwrap().into(), value.as_f64().map_or(value.clone(), Value::from));
                set(&mut pipeline, key, value);
                (pipeline, swept)
            };
            let along = |point: (Value, Row)| keys::several(values).into_iter().map(move |own| at(point.clone(), own));
            points = points.into_iter().flat_map(along).collect();
        }
        let evaluate = |(pipeline, swept): (Value, Row)| {
            let table = InMemory::evaluate(&Setup::read(&pipeline, name), &self.solved_sets);
            rows(&table.unwrap_or_else(|error| panic!("{name}: {error}")), &swept)
        };
        points.into_iter().flat_map(evaluate).collect()
    }
}

fn names_a_kind(key: &str) -> bool {
    key.ends_with(".kind") || key == "geometry.tiling"
}

/// Sets a dotted key. A new kind drops all other keys of its section.
fn set(pipeline: &mut Value, key: &str, value: Value) {
    let mut parts: Vec<&str> = key.split('.').collect();
    let last = parts.pop().unwrap();
    let section = parts.into_iter().fold(pipeline, |table, part| &mut table[part]);
    if names_a_kind(key) && section.get(last).is_some_and(|old| *old != value) {
        *section = json!({});
    }
    section[last] = value;
}

fn rows(table: &Table, swept: &Row) -> Vec<Row> {
    let cell = |name: &str, column: &Column, row: usize| match column {
        Column::Bool(flags) => json!(flags[row]),
        Column::Text(texts) => json!(*texts[row]),
        Column::Ints(lists) => lists.row(row).iter().map(|&entry| f64::from(entry)).collect(),
        _ => {
            assert!(column.is_numeric() && column.number(row).is_none_or(f64::is_finite), "{name} is no finite number");
            json!(column.number(row))
        }
    };
    let cells = |row| table.columns.iter().map(move |(name, column)| (name.clone(), cell(name, column, row)));
    (0..table.rows()).map(|row| swept.clone().into_iter().chain(cells(row)).collect()).collect()
}
