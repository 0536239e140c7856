//! Adds a plane wave at many points, on vector instructions. Most of a basis's time would otherwise go to `cos`.
//!
//! The phases reach hundreds of radians. A fused multiply-add takes their whole turns off exactly, so the values are
//! good to the last digits. Their round-off would otherwise pass for further modes.

use pulp::{Simd, WithSimd};
use std::f64::consts::TAU;

/// Adding this number and taking it off again rounds to an integer.
const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;

/// These are the Taylor coefficients of sin(2πt)/t in t², the highest first. For |t| ≤ 1/4 the next adds 10⁻¹⁸.
const SINE: [f64; 11] = {
    let (mut terms, mut n) = ([TAU; 11], 1);
    while n < terms.len() {
        terms[10 - n] = -terms[11 - n] * TAU * TAU / (2 * n * (2 * n + 1)) as f64;
        n += 1;
    }
    terms
};

/// Adds `amplitude` cos 2π(`turns`·y + `offset`) to each sum, where `axes` hold the coordinates y.
pub struct Cosines<'a> {
    pub amplitude: f64,
    pub turns: [f64; 3],
    pub offset: f64,
    pub axes: [&'a [f64]; 3],
    pub sums: &'a mut [f64],
}

/// Returns what a·b exceeds the nearest integer by.
#[inline(always)]
fn fraction(a: f64, b: f64) -> f64 {
    a.mul_add(b, ROUNDER - a.mul_add(b, ROUNDER))
}

impl WithSimd for Cosines<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { amplitude, turns: [a, b, c], offset, axes: [xs, ys, zs], sums } = self;
        let offset = fraction(offset, 1.0);
        for (((sum, &x), &y), &z) in sums.iter_mut().zip(xs).zip(ys).zip(zs) {
            let phase = (fraction(a, x) + fraction(b, y)) + (fraction(c, z) + offset);
            let t = 0.25 - fraction(phase, 1.0).abs();
            let mut series = SINE[0];
            for &term in &SINE[1..] {
                series = series.mul_add(t * t, term);
            }
            *sum = (amplitude * t).mul_add(series, *sum);
        }
    }
}
