//! Reads the numeric columns of a Parquet file that another program wrote.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Decimal128Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, UInt8Type, UInt16Type,
    UInt32Type, UInt64Type,
};
use arrow_array::{ArrayRef, ArrowPrimitiveType};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::graph::{Columns, MAX_BONDS};

pub const MAGIC: &[u8] = b"PAR1";

fn numbers(array: &ArrayRef) -> Option<Vec<f64>> {
    fn of<T: ArrowPrimitiveType>(array: &ArrayRef, widen: fn(T::Native) -> f64) -> Option<Vec<f64>> {
        let number =
            |own: Option<T::Native>| own.map(widen).filter(|own| own.is_finite()).map_or(f64::NAN, |own| own + 0.0);
        Some(array.as_primitive_opt::<T>()?.iter().map(number).collect())
    }
    of::<Float64Type>(array, |own| own)
        .or_else(|| of::<Float32Type>(array, f64::from))
        .or_else(|| of::<Int64Type>(array, |own| own as f64))
        .or_else(|| of::<Int32Type>(array, f64::from))
        .or_else(|| of::<Int16Type>(array, f64::from))
        .or_else(|| of::<Int8Type>(array, f64::from))
        .or_else(|| of::<UInt64Type>(array, |own| own as f64))
        .or_else(|| of::<UInt32Type>(array, f64::from))
        .or_else(|| of::<UInt16Type>(array, f64::from))
        .or_else(|| of::<UInt8Type>(array, f64::from))
        .or_else(|| {
            let unit = 10_f64.powi(array.as_primitive_opt::<Decimal128Type>()?.scale().into());
            Some(of::<Decimal128Type>(array, |own| own as f64)?.into_iter().map(|own| own / unit).collect())
        })
        .or_else(|| Some(array.as_boolean_opt()?.iter().map(|own| own.map_or(f64::NAN, f64::from)).collect()))
}

fn unreadable(cause: &dyn std::fmt::Display) -> Error {
    Error::input(format!("the Parquet cannot be read: {cause}"))
        .hint("write it again, compressed by snappy or zstd or not at all")
}

pub fn parse(bytes: Vec<u8>) -> Result<Columns> {
    crate::panics::caught(|| read(bytes)).unwrap_or_else(|| Err(unreadable(&"it is damaged")))
}

fn read(bytes: Vec<u8>) -> Result<Columns> {
    let builder =
        ParquetRecordBatchReaderBuilder::try_new(bytes::Bytes::from(bytes)).map_err(|cause| unreadable(&cause))?;
    if !(0..=MAX_BONDS as i64).contains(&builder.metadata().file_metadata().num_rows()) {
        return Err(Error::input(format!("there are more than the limit of {MAX_BONDS:e} rows")));
    }
    let names: Vec<String> = builder.schema().fields().iter().map(|field| field.name().clone()).collect();
    let mut values = vec![Vec::new(); names.len()];
    for batch in builder.with_batch_size(1 << 16).build().map_err(|cause| unreadable(&cause))? {
        let batch = batch.map_err(|cause| unreadable(&cause))?;
        for (column, array) in values.iter_mut().zip(batch.columns()) {
            column.extend(numbers(array).unwrap_or_else(|| vec![f64::NAN; batch.num_rows()]));
        }
    }
    Ok(Columns { names, values, lines: Vec::new() })
}
