//! Decides which values a table's `uncertainty` belongs to, and formats a value together with it.

use super::labels;
use qcpipe_base::Table;
use qcpipe_physics::observables::layout::Layout;

pub const COLUMN: &str = "uncertainty";

/// Returns the fewest decimals that a column shows. A bare integer would claim that the result is quantised.
fn least_decimals(column: &str) -> Option<i32> {
    ["chern", "sigma_xy"].contains(&column).then_some(2)
}

/// Holds an uncertainty rounded up to one digit, or to two if the first is 1, and formats values to match it.
pub struct Rounded {
    units: f64,
    /// This is the power of ten of the last digit shown.
    place: i32,
}

impl Rounded {
    /// Rounds the uncertainty of values up to `size` in a column. No more than seven of their digits are shown.
    pub fn new(uncertainty: f64, size: f64, column: &str) -> Self {
        let finest = if size == 0.0 { i32::MIN } else { size.abs().log10().floor() as i32 - 6 };
        let own = if uncertainty > 0.0 { (uncertainty / 2.0).log10().floor() as i32 } else { finest };
        let place = if own == i32::MIN { 0 } else { own.max(finest) };
        let place = least_decimals(column).map_or(place, |decimals| place.clamp(-6, -decimals));
        Self { units: (uncertainty / 10f64.powi(place) * (1.0 - 1e-12)).ceil(), place }
    }

    pub fn value(&self, value: f64) -> String {
        let units = (value / 10f64.powi(self.place)).round() + 0.0;
        match self.place {
            -9..=6 => format!("{:.*}", (-self.place).max(0) as usize, units * 10f64.powi(self.place)),
            _ if units == 0.0 => "0".into(),
            _ => format!("{:.*e}", units.abs().log10().floor() as usize, units * 10f64.powi(self.place)),
        }
    }

    pub fn margin(&self) -> String {
        self.value(self.units * 10f64.powi(self.place))
    }
}

/// Formats a cell like `-1.006 ± 0.008`, or returns `None` if it has no uncertainty.
pub fn written(table: &Table, layout: &Layout, column: &str, row: usize) -> Option<String> {
    let (value, uncertainty) = table.number(column, row).zip(table.number(layout.uncertainty_of(column)?, row))?;
    let rounded = Rounded::new(uncertainty, value, column);
    Some(format!("{} ± {}", rounded.value(value), rounded.margin()))
}

/// Formats a cell with its uncertainty if it has one, and otherwise as the number alone.
pub fn cell(table: &Table, layout: &Layout, column: &str, row: usize) -> Option<String> {
    let value = table.number(column, row)?;
    let alone = || if column == "chern" { format!("{value:.4}") } else { labels::number(value) };
    Some(written(table, layout, column, row).unwrap_or_else(alone))
}

pub fn largest(table: &Table, rows: impl IntoIterator<Item = usize>) -> Option<f64> {
    let column = table.column(COLUMN)?;
    rows.into_iter().filter_map(|row| column.number(row)).reduce(f64::max)
}

/// Formats the largest uncertainty of some rows as a bound, for when they are too many to show one by one.
pub fn bound(table: &Table, rows: impl IntoIterator<Item = usize>) -> Option<String> {
    Some(format!("uncertainty ≤ {}", Rounded::new(largest(table, rows)?, 0.0, "").margin()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_follow_the_uncertainty() {
        let cases = [
            (-1.00621, 0.0071, "chern", "-1.006 ± 0.008"),
            (0.97, 1.4, "chern", "0.97 ± 1.40"),
            (1e-17, 1e-15, "chern", "0.000000 ± 0.000001"),
            (2.34567, 0.008, "dos", "2.346 ± 0.008"),
            (2.34567, 0.0123, "dos", "2.346 ± 0.013"),
            (-0.001, 0.3, "dos", "0.0 ± 0.3"),
            (12345.6, 270.0, "value", "12300 ± 300"),
            (6.0, 1e-14, "value", "6.000000 ± 0.000001"),
            (3.21e-12, 4e-14, "value", "3.21e-12 ± 4e-14"),
            (0.0, 0.0, "value", "0 ± 0"),
        ];
        for (value, uncertainty, column, expected) in cases {
            let rounded = Rounded::new(uncertainty, value, column);
            assert_eq!(format!("{} ± {}", rounded.value(value), rounded.margin()), expected);
        }
    }
}
