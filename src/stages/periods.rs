//! This module stores an approximant in the columns of the stage `basis`. Its samples are drawn from the periods alone.

use super::rows::{self, Rows};
use qcpipe_base::dense::padded;
use qcpipe_base::{Result, Table};
use qcpipe_geometry::{Index, Periods, Tiling};

const PERIOD: &str = "period";
const STRAIN: &str = "strain";

pub fn compute(tiling: &Tiling, periods: &Periods, over_the_window: Table) -> Result<Table> {
    let (mut table, mut rows, scheme) = (over_the_window, Rows::default(), &tiling.scheme);
    for (row, &n) in periods.vectors.iter().enumerate() {
        rows.add(
            (PERIOD, 0, row),
            n[..scheme.rank()].to_vec(),
            scheme.physical(n).to_array()[..scheme.dimension].to_vec(),
        );
    }
    table.append(rows.table())?;
    Ok(table.with_meta("size", periods.sites.round()).with_meta(STRAIN, format!("{:.2e}", periods.strain)))
}

/// Decodes the periods, or returns `None` if the table holds another basis.
pub fn decode(table: &Table) -> Result<Option<Vec<Index>>> {
    let periods =
        || Ok(rows::read(table)?.iter().filter(|row| row.part == PERIOD).map(|row| padded(row.columns)).collect());
    table.meta.contains_key(STRAIN).then(periods).transpose()
}
