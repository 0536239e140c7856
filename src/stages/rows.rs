//! This module builds and reads the rows that every table of a basis has.

use qcpipe_base::{Column, Lists, Result, Table};

/// A row belongs to a `part` of a basis, which says what its two numbers and its two lists mean.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub part: &'a str,
    pub hop: usize,
    pub row: usize,
    pub columns: &'a [i32],
    pub values: &'a [f64],
}

#[derive(Default)]
pub struct Rows {
    places: Vec<(&'static str, usize, usize)>,
    columns: Lists<i32>,
    pub values: Lists<f64>,
}

impl Rows {
    pub fn add(
        &mut self,
        (part, hop, row): (&'static str, usize, usize),
        columns: impl IntoIterator<Item = i32>,
        values: impl IntoIterator<Item = f64>,
    ) {
        self.places.push((part, hop, row));
        self.columns.push(columns);
        self.values.push(values);
    }

    pub fn table(self) -> Table {
        let Self { places, columns, values } = self;
        Table::default()
            .text("part", places.iter().map(|place| place.0))
            .index("hop", places.iter().map(|place| place.1))
            .index("row", places.iter().map(|place| place.2))
            .with("columns", Column::Ints(columns))
            .with("values", Column::Floats(values))
    }
}

pub fn read(table: &Table) -> Result<Vec<Row<'_>>> {
    let (parts, hops, rows) = (table.texts("part")?, table.ints("hop")?, table.ints("row")?);
    let (columns, values) = (table.int_lists("columns")?, table.float_lists("values")?);
    let row = |i: usize| Row {
        part: &parts[i],
        hop: hops[i] as usize,
        row: rows[i] as usize,
        columns: columns.row(i),
        values: values.row(i),
    };
    Ok((0..table.rows()).map(row).collect())
}
