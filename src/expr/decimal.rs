//! Numbers as people type them.

/// Drops the round-off of arithmetic on numbers of size `scale`: 0.06, not 0.060000000000000005.
pub fn typed(value: f64, scale: f64) -> f64 {
    let decimals = (14.0 - scale.log10().ceil()).clamp(0.0, 40.0) as usize;
    format!("{value:.decimals$}").parse().unwrap_or(value) + 0.0
}

/// A decimal that is a simple fraction to four places is that fraction: 0.8333 is 5/6.
pub fn simple_fraction(value: f64) -> f64 {
    let mut fractions = (1..=12).map(|denominator| (value * f64::from(denominator)).round() / f64::from(denominator));
    fractions.find(|fraction| (fraction - value).abs() < 5e-5 && *fraction > 0.0 && *fraction < 1.0).unwrap_or(value)
}
