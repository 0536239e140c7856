//! `qcpipe query` runs SQL over results and stages. This is the only place where Polars runs.

use super::path::entries;
use super::path::unused;
use super::path::{Stored, fetch, not_computed, steps_named, widened};
use super::{emit, preview, print};
use crate::graph::Step;
use crate::report::summary::aligned;
use crate::stages;
use polars::prelude::{
    AnyValue, Column, DataFrame, IntoLazy, LazyFrame, NamedFrom, PolarsError, Series, UnionArgs, concat,
};
use polars::sql::SQLContext;
use qcpipe_base::{Error, Result, Table, table};
use qcpipe_sql::Sql;
use qcpipe_store::EntryName;
use qcpipe_store::Store;
use serde_json::Value;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Table,
    Csv,
    Json,
}

#[derive(clap::Args)]
pub struct Query {
    #[command(flatten)]
    target: Stored,
    /// Such as 'SELECT * FROM chern WHERE chern IS NOT NULL'
    sql: String,
    #[arg(long, value_enum, default_value = "table", ignore_case = true)]
    format: Format,
}

const ELSEWHERE: &str = "open the files from `qcpipe path` in Polars or DuckDB";

/// Converts an error of Polars, leaving out its plan, its parse tree and its advice on the Rust interface.
fn rejected(cause: PolarsError) -> Error {
    let text = cause.to_string();
    let failed = |why: &str| Error::input(format!("the query failed: {}", why.trim()));
    if text.contains("Span(Location") {
        return failed("Polars does not know some of its SQL").hint(ELSEWHERE);
    }
    if text.contains(".alias(") {
        return failed(text.lines().next().unwrap_or_default()).hint("give each column a name of its own with AS");
    }
    failed(text.split("\n\nResolved plan").next().unwrap_or_default())
}

fn check_patterns(context: &mut SQLContext, sql: &Sql) -> Result<()> {
    for pattern in sql.stored_patterns() {
        let is_empty = |table: &String| {
            let selected = context.execute(&format!("SELECT {pattern} FROM \"{}\"", table.replace('"', "\"\"")));
            selected.and_then(|mut frame| frame.collect_schema()).is_ok_and(|schema| schema.is_empty())
        };
        if sql.tables.keys().all(is_empty) {
            return Err(Error::input(format!("{pattern} matches no column")).hint("`DESCRIBE table` lists them"));
        }
    }
    Ok(())
}

fn described(frame: &DataFrame) -> Result<DataFrame> {
    let (names, types): (Vec<String>, Vec<String>) =
        frame.columns().iter().map(|column| (column.name().to_string(), column.dtype().to_string())).unzip();
    DataFrame::new_infer_height(vec![Column::new("column".into(), names), Column::new("type".into(), types)])
        .map_err(rejected)
}

/// Turns a panic into an error. Polars panics on SQL that needs a feature which it was built without.
fn without_panics<T>(work: impl FnOnce() -> T) -> Result<T> {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| {}));
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
    std::panic::set_hook(hook);
    outcome.map_err(|_| Error::input("the query uses SQL that this build of Polars cannot run").hint(ELSEWHERE))
}

impl Query {
    pub fn run(self, store: &Store) -> Result<()> {
        let (pipeline, last) = self.target.load(store)?;
        let sql = Sql::parse(&self.sql).map_err(|refusal| Error::input(refusal.message).or_hint(refusal.hint))?;
        let mut context = SQLContext::new();
        let made = preview(store, &pipeline, &widened(last, &pipeline, sql.tables.values()))?;
        if sql.lists_tables {
            let observables = made.outcomes.iter().map(|outcome| &outcome.name);
            for name in observables.chain(made.steps.iter().map(|step| &step.stage)) {
                context.register(name, LazyFrame::default());
            }
        }
        for (alias, name) in &sql.tables {
            if steps_named(&made, &pipeline, name)?.iter().any(|step| !step.is_cached()) {
                return Err(not_computed(&pipeline, name));
            }
            let entries = entries(&made, &pipeline, name)?;
            if entries.is_empty() {
                return Err(Error::input(unused(&made, &pipeline, name)));
            }
            context.register(alias, Self::load(store, &entries, &sql)?);
        }
        without_panics(|| check_patterns(&mut context, &sql))??;
        let frame = without_panics(|| context.execute(&sql.text).and_then(LazyFrame::collect))?.map_err(rejected)?;
        self.show(&if sql.describes { described(&frame)? } else { frame })
    }

    /// Stacks the entries of the steps into one frame, and adds the columns `tiling` and `key` where they are needed.
    fn load(store: &Store, entries: &[(&Step, &EntryName)], sql: &Sql) -> Result<LazyFrame> {
        let mut tables: Vec<Table> = Vec::new();
        for (step, name) in entries {
            let mut table = fetch(store, name)?.table()?;
            if stages::needs_labels(&step.stage) {
                let repeated = |text: &str| vec![std::sync::Arc::<str>::from(text); table.rows()];
                let (tiling, key) = (repeated(&step.label), repeated(step.key.as_str()));
                table = table.text("tiling", tiling).text("key", key);
            }
            // Converting a column costs more than reading it, so those that the query cannot mean are left out.
            let first = table.columns[0].0.clone();
            table.columns.retain(|(name, column)| *name == first || column.is_numeric() || sql.may_read(name));
            match tables.last_mut() {
                Some(last) if name.stage() != stages::observable::NAME && last.names() == table.names() => {
                    last.append(table)?
                }
                _ => tables.push(table),
            }
        }
        let frame = |table: Table| {
            DataFrame::new_infer_height(table.columns.into_iter().map(convert).collect()).map(IntoLazy::lazy)
        };
        let frames: Vec<LazyFrame> =
            tables.into_iter().map(frame).collect::<std::result::Result<_, _>>().map_err(rejected)?;
        concat(frames, UnionArgs { diagonal: true, to_supertypes: true, ..UnionArgs::default() }).map_err(rejected)
    }

    fn show(&self, frame: &DataFrame) -> Result<()> {
        let names: Vec<String> = frame.columns().iter().map(|column| column.name().to_string()).collect();
        let cells = |row| frame.columns().iter().map(move |column| column.get(row).map_or(Value::Null, json));
        let text = |value: Value| match value {
            Value::Null => String::new(),
            Value::String(text) => text,
            other => other.to_string(),
        };
        let rows =
            || std::iter::once(names.clone()).chain((0..frame.height()).map(|row| cells(row).map(text).collect()));
        match self.format {
            Format::Table => print(aligned(&rows().collect::<Vec<_>>())),
            Format::Json => {
                let member = |(name, value): (&String, Value)| format!("{}:{value}", Value::from(name.as_str()));
                let object =
                    |row| format!("{{{}}}", names.iter().zip(cells(row)).map(member).collect::<Vec<_>>().join(","));
                emit(format!("[{}]\n", (0..frame.height()).map(object).collect::<Vec<_>>().join(",\n")).as_bytes())
            }
            Format::Csv => {
                let mut bytes = Vec::new();
                let mut writer = csv::Writer::from_writer(&mut bytes);
                let written = rows().try_for_each(|row| writer.write_record(row));
                written.map_err(|cause| Error::failure(format!("cannot write CSV: {cause}")))?;
                drop(writer);
                emit(&bytes)
            }
        }
    }
}

fn convert((name, column): (String, table::Column)) -> Column {
    let name = name.into();
    match column {
        table::Column::Float(values) => Column::new(name, values),
        table::Column::Nullable(values) => Column::new(name, values),
        table::Column::Int(values) => Column::new(name, values),
        table::Column::Bool(values) => Column::new(name, values),
        table::Column::Text(values) => Column::new(name, values.iter().map(|text| &**text).collect::<Vec<_>>()),
        table::Column::Bytes(values) => Column::new(name, values),
        table::Column::Singles(lists) => {
            Column::new(name, lists.rows().map(|row| Series::new("".into(), row)).collect::<Vec<_>>())
        }
        table::Column::Floats(lists) => {
            Column::new(name, lists.rows().map(|row| Series::new("".into(), row)).collect::<Vec<_>>())
        }
        table::Column::Ints(lists) => {
            Column::new(name, lists.rows().map(|row| Series::new("".into(), row)).collect::<Vec<_>>())
        }
    }
}

fn json(value: AnyValue<'_>) -> Value {
    match value {
        AnyValue::Null => Value::Null,
        AnyValue::Boolean(flag) => flag.into(),
        AnyValue::List(items) => items.rechunk().iter().map(json).collect(),
        _ if value.is_integer() => value.extract::<i64>().into(),
        // JSON has no number for these, and a null would hide them.
        AnyValue::Float64(number) if !number.is_finite() => number.to_string().into(),
        _ if value.dtype().is_numeric() => value.extract::<f64>().into(),
        _ => value.get_str().map_or_else(|| value.to_string(), String::from).into(),
    }
}
