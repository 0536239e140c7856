//! `qcpipe query` runs SQL over results and stages. This is the only place where Polars runs.

use super::apart::{self, ELSEWHERE};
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
use std::collections::BTreeMap;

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

/// A query is parsed and planned on a stack of this many bytes, since each operator of a chain takes a frame.
const STACK: usize = 64 << 20;

/// Converts an error of Polars, leaving out its plan, its parse tree and its advice on the Rust interface.
fn rejected(cause: PolarsError) -> Error {
    let text = cause.to_string();
    let failed = |why: &str| Error::input(format!("the query failed: {}", why.trim()));
    if text.contains("Span(Location") {
        return failed("Polars does not know some of its SQL").hint(ELSEWHERE);
    }
    if text.contains("bigidx") || text.contains("rt64") {
        return failed("it would have more than 4.3e9 rows").hint("narrow it with WHERE, or join on more columns");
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

/// Refuses at once a cross join of whole tables that cannot fit. Any other query is stopped when it runs out of memory.
fn check_product(sql: &Sql, shapes: &BTreeMap<&String, [usize; 2]>) -> Result<()> {
    let Some(product) = &sql.product else { return Ok(()) };
    let Some(shapes) = product.tables.iter().map(|name| shapes.get(name)).collect::<Option<Vec<_>>>() else {
        return Ok(());
    };
    let rows: f64 = shapes.iter().map(|shape| shape[0] as f64).product();
    let columns = if product.has_all_columns { shapes.iter().map(|shape| shape[1]).sum() } else { 1 };
    let limit = apart::memory_limit()?;
    if rows * (size_of::<f64>() * columns) as f64 > limit {
        return Err(apart::too_large(&format!("a cross join of {rows:.1e} rows"), limit));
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
    crate::panics::caught(work)
        .ok_or_else(|| Error::input("the query uses SQL that this build of Polars cannot run").hint(ELSEWHERE))
}

impl Query {
    pub fn run(self, store: &Store, jobs: usize) -> Result<()> {
        if apart::is_inside() {
            apart::end_with_parent();
        }
        let pool = crate::threads::pool(jobs)?;
        let failed = |cause| Error::failure(format!("cannot start a thread for the query: {cause}"));
        std::thread::scope(|scope| {
            let thread =
                std::thread::Builder::new().stack_size(STACK).spawn_scoped(scope, || self.answer(store, &pool));
            thread.map_err(failed)?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    fn answer(&self, store: &Store, pool: &rayon::ThreadPool) -> Result<()> {
        let (pipeline, last) = self.target.load(store)?;
        let sql = Sql::parse(&self.sql).map_err(|refusal| Error::input(refusal.message).or_hint(refusal.hint))?;
        let mut context = SQLContext::new();
        let observables = widened(last, &pipeline, sql.tables.values());
        let (made, mut shapes) = (pool.install(|| preview(store, &pipeline, &observables))?, BTreeMap::new());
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
            let (frame, shape) = Self::load(store, &entries, &sql)?;
            context.register(alias, frame);
            shapes.insert(alias, shape);
        }
        check_product(&sql, &shapes)?;
        without_panics(|| check_patterns(&mut context, &sql))??;
        let frame = without_panics(|| context.execute(&sql.text).and_then(LazyFrame::collect))?.map_err(rejected)?;
        self.show(&if sql.describes { described(&frame)? } else { frame })
    }

    /// Stacks the entries of the steps into one frame, and adds the columns `tiling` and `key` where they are needed.
    /// Also returns its numbers of rows and columns.
    fn load(store: &Store, entries: &[(&Step, &EntryName)], sql: &Sql) -> Result<(LazyFrame, [usize; 2])> {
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
        let shape = [tables.iter().map(Table::rows).sum(), tables[0].columns.len()];
        let frame = |table: Table| {
            DataFrame::new_infer_height(table.columns.into_iter().map(convert).collect()).map(IntoLazy::lazy)
        };
        let frames: Vec<LazyFrame> =
            tables.into_iter().map(frame).collect::<std::result::Result<_, _>>().map_err(rejected)?;
        let stacked = concat(frames, UnionArgs { diagonal: true, to_supertypes: true, ..UnionArgs::default() });
        Ok((stacked.map_err(rejected)?, shape))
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
