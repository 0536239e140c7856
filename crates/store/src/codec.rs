//! This module converts tables to Parquet and back. It uses only those parts of the format that old readers know too.
//!
//! Floats are plain, since fastparquet and Spark's fast reader lack BYTE_STREAM_SPLIT. No statistics are written, so
//! none can be wrong about NaN or −0.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int32Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BinaryArray, BooleanArray, Float64Array, Int64Array, ListArray,
    PrimitiveArray, RecordBatch, StringArray,
};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field, Schema};
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::{ColumnOrder, Compression, Encoding};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{KeyValue, ParquetMetaDataReader};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::ChunkReader;
use parquet::schema::types::ColumnPath;
use qcpipe_base::{Column, Lists, Table};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Arrow copies what it writes, so long lists go in batches of about this many values.
const BATCH_VALUES: usize = 1 << 22;
/// Arrow receives this many rows at a time, so that its copy stays in the processor's cache.
const ROWS_AT_ONCE: usize = 4096;

/// Encodes a table as Parquet. The pairs of `footer` are written in the order given.
pub fn encode(table: &Table, footer: Vec<(String, String)>) -> Result<Vec<u8>> {
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(Default::default()))
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_key_value_metadata(Some(footer.into_iter().map(|(key, value)| KeyValue::new(key, value)).collect()));
    let mut values = 1;
    for (name, column) in &table.columns {
        properties = match column {
            Column::Text(_) => properties.set_column_dictionary_enabled(ColumnPath::new(vec![name.clone()]), true),
            // Each file in a pack gets a page of its own, so that damage to one spares the others.
            Column::Bytes(_) => properties.set_write_batch_size(1).set_data_page_row_count_limit(1),
            _ => properties,
        };
        values += match column {
            Column::Singles(lists) => lists.values.len(),
            Column::Floats(lists) => lists.values.len(),
            _ => 0,
        };
    }
    let batch = |rows: std::ops::Range<usize>| {
        let field = |(name, column): &(String, Column)| {
            (name.clone(), array(column, rows.clone()), matches!(column, Column::Nullable(_)))
        };
        RecordBatch::try_from_iter_with_nullable(table.columns.iter().map(field))
    };
    let options = ArrowWriterOptions::new().with_properties(properties.build()).with_skip_arrow_metadata(true);
    let mut writer = ArrowWriter::try_new_with_options(Vec::new(), batch(0..0)?.schema(), options)?;
    let step = table.rows().div_ceil(values.div_ceil(BATCH_VALUES)).max(1);
    for first in (0..table.rows()).step_by(step) {
        let end = table.rows().min(first + step);
        let mut starts = (first..end).step_by(ROWS_AT_ONCE);
        starts.try_for_each(|row| writer.write(&batch(row..end.min(row + ROWS_AT_ONCE))?))?;
        writer.flush()?;
    }
    with_usual_order(writer.into_inner()?, table.columns.len())
}

/// Declares the type-defined order for every column. The writer insists on IEEE 754's for floats, and Polars before
/// 1.43.2 refuses a file that names it. The orders are the footer's last field.
fn with_usual_order(mut bytes: Vec<u8>, columns: usize) -> Result<Vec<u8>> {
    // In Thrift's compact form each is a union: the header of its one field, and the ends of two structs.
    const TYPE_DEFINED: [u8; 3] = [0x1c, 0, 0];
    const IEEE_754: [u8; 3] = [0x2c, 0, 0];
    /// The end of the footer's struct, its length and `PAR1` follow.
    const AFTER: usize = 9;
    let end = bytes.len() - AFTER;
    for order in bytes[end - TYPE_DEFINED.len() * columns..end].as_chunks_mut().0 {
        if ![TYPE_DEFINED, IEEE_754].contains(order) {
            return Err(ParquetError::General("its footer does not end with the column orders".into()));
        }
        *order = TYPE_DEFINED;
    }
    Ok(bytes)
}

/// Says whether a file is free of the two features that qcpipe once wrote, and that some readers lack.
pub fn is_portable(file: &impl ChunkReader) -> Result<bool> {
    let metadata = ParquetMetaDataReader::new().parse_and_finish(file)?;
    let mut orders = metadata.file_metadata().column_orders().into_iter().flatten();
    let chunks = metadata.row_groups().iter().flat_map(|group| group.columns());
    Ok(orders.all(|order| *order != ColumnOrder::IEEE_754_TOTAL_ORDER)
        && chunks.flat_map(|chunk| chunk.encodings()).all(|encoding| encoding != Encoding::BYTE_STREAM_SPLIT))
}

fn array(column: &Column, rows: std::ops::Range<usize>) -> ArrayRef {
    fn list<T: ArrowPrimitiveType>(lists: &Lists<T::Native>, rows: std::ops::Range<usize>) -> ArrayRef {
        let offsets = &lists.offsets[rows.start..=rows.end];
        let values = PrimitiveArray::<T>::new(lists.values[offsets[0]..offsets[rows.len()]].to_vec().into(), None);
        let lengths = OffsetBuffer::from_lengths(offsets.windows(2).map(|ends| ends[1] - ends[0]));
        Arc::new(ListArray::new(Arc::new(Field::new("element", T::DATA_TYPE, false)), lengths, Arc::new(values), None))
    }
    match column {
        Column::Float(values) => Arc::new(Float64Array::from(values[rows].to_vec())),
        Column::Nullable(values) => Arc::new(values[rows].iter().collect::<Float64Array>()),
        Column::Int(values) => Arc::new(Int64Array::from(values[rows].to_vec())),
        Column::Bool(values) => Arc::new(BooleanArray::from(values[rows].to_vec())),
        Column::Text(values) => Arc::new(StringArray::from_iter_values(&values[rows])),
        Column::Bytes(values) => Arc::new(BinaryArray::from_iter_values(&values[rows])),
        Column::Singles(lists) => list::<Float32Type>(lists, rows),
        Column::Floats(lists) => list::<Float64Type>(lists, rows),
        Column::Ints(lists) => list::<Int32Type>(lists, rows),
    }
}

pub fn footer(bytes: &Bytes) -> Result<BTreeMap<String, String>> {
    let metadata = ParquetMetaDataReader::new().parse_and_finish(bytes)?;
    let pairs = metadata.file_metadata().key_value_metadata().into_iter().flatten();
    Ok(pairs.map(|pair| (pair.key.clone(), pair.value.clone().unwrap_or_default())).collect())
}

/// Returns the first value of a column of integers, and the number of rows. Little else is decoded.
pub fn start_of(bytes: &Bytes, column: &str) -> Result<(i64, usize)> {
    let builder = ParquetRecordBatchReaderBuilder::try_new(bytes.clone())?;
    let rows = builder.metadata().file_metadata().num_rows();
    let mask = ProjectionMask::columns(builder.parquet_schema(), [column]);
    let batch = builder.with_projection(mask).with_batch_size(1).build()?.next().transpose()?;
    let first = batch.and_then(|batch| batch.columns().first()?.as_primitive_opt::<Int64Type>()?.iter().next()?);
    Ok((first.ok_or_else(|| ParquetError::General(format!("it has no {column}")))?, rows as usize))
}

/// Decodes the named columns, or all of them for `None`, into one Arrow batch without the metadata.
pub fn batch(bytes: &Bytes, names: Option<&[&str]>) -> Result<RecordBatch> {
    let builder = ParquetRecordBatchReaderBuilder::try_new(bytes.clone())?;
    let schema = Schema::new(builder.schema().fields().clone());
    let rows = builder.metadata().file_metadata().num_rows() as usize;
    let named = |names: &[&str]| ProjectionMask::columns(builder.parquet_schema(), names.iter().copied());
    let mask = names.map_or_else(ProjectionMask::all, named);
    let batch = builder.with_projection(mask).with_batch_size(rows.max(1)).build()?.next().transpose()?;
    Ok(batch.unwrap_or_else(|| RecordBatch::new_empty(schema.into())))
}

pub fn decode(bytes: &Bytes, names: Option<&[&str]>) -> Result<Table> {
    let (batch, mut table) = (batch(bytes, names)?, Table::default());
    for (field, array) in batch.schema().fields().iter().zip(batch.columns()) {
        table = table.with(field.name(), column(field, array)?);
    }
    Ok(table)
}

fn column(field: &Field, array: &ArrayRef) -> Result<Column> {
    fn lists<T: ArrowPrimitiveType>(array: &ArrayRef) -> Lists<T::Native> {
        let array = array.as_list::<i32>();
        let offsets = array.value_offsets().iter().map(|&offset| offset as usize).collect();
        Lists { offsets, values: array.values().as_primitive::<T>().values().to_vec() }
    }
    Ok(match field.data_type() {
        DataType::Float64 if field.is_nullable() => {
            Column::Nullable(array.as_primitive::<Float64Type>().iter().collect())
        }
        DataType::Float64 => Column::Float(array.as_primitive::<Float64Type>().values().to_vec()),
        DataType::Int64 => Column::Int(array.as_primitive::<Int64Type>().values().to_vec()),
        DataType::Boolean => Column::Bool(array.as_boolean().values().iter().collect()),
        DataType::Utf8 => {
            let (strings, mut last) = (array.as_string::<i32>(), Arc::<str>::from(""));
            let shared = |row| {
                if *last != *strings.value(row) {
                    last = strings.value(row).into();
                }
                last.clone()
            };
            Column::Text((0..strings.len()).map(shared).collect())
        }
        DataType::Binary => Column::Bytes(array.as_binary::<i32>().iter().flatten().map(<[u8]>::to_vec).collect()),
        DataType::List(item) if *item.data_type() == DataType::Float32 => Column::Singles(lists::<Float32Type>(array)),
        DataType::List(item) if *item.data_type() == DataType::Float64 => Column::Floats(lists::<Float64Type>(array)),
        DataType::List(item) if *item.data_type() == DataType::Int32 => Column::Ints(lists::<Int32Type>(array)),
        other => return Err(ParquetError::General(format!("unexpected column type {other}"))),
    })
}
