//! Provides Gauss rules for band-limited functions. For e^{icx} on [−1, 1] they need c/π nodes and a margin, where a
//! rule for polynomials needs c/2 and a wider margin.
//!
//! A rule of n nodes integrates the first 2n prolate spheroidal functions of the band, and is found by Newton's method.
//! The method is that of Xiao, Rokhlin and Yarvin, Inverse Problems 17, 805 (2001).

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};
use std::f64::consts::{PI, SQRT_2};
use std::sync::OnceLock;

/// There is a rule for each multiple of this band limit, up to the second number of them. A wider band takes panels.
const STEP: f64 = 8.0;
const RULES: usize = 40;
/// The first function that a rule leaves out has this share in a wave. A product of weak modes is a sum of waves with
/// amplitudes of up to 1/τ, so it must lie far below round-off.
const ERROR: f64 = 1e-24;
/// Smaller shares than this are extrapolated, which overstates them, since they fall ever faster.
const RESOLVED: f64 = 1e-11;
const NEWTON_STEPS: usize = 8;

/// Returns the even or the odd prolate functions as columns, on the normalised Legendre polynomials of that parity.
fn prolates(band: f64, parity: usize, terms: usize) -> Mat<f64> {
    let entry = |i: usize, j: usize| {
        let k = (2 * j + parity) as f64;
        match i.checked_sub(j) {
            Some(0) => k * (k + 1.0) + band * band * (step(k).powi(2) + step(k + 1.0).powi(2)),
            Some(1) => band * band * step(k + 1.0) * step(k + 2.0),
            _ => 0.0,
        }
    };
    eigen(Mat::from_fn(terms, terms, entry)).1
}

fn eigen(lower: Mat<f64>) -> (Col<f64>, Mat<f64>) {
    let own = lower.self_adjoint_eigen(Side::Lower).expect("these few matrices are all tested");
    (own.S().column_vector().to_owned(), own.U().to_owned())
}

/// Returns the element of x between the normalised Legendre polynomials k − 1 and k.
fn step(k: f64) -> f64 {
    k / (4.0 * k * k - 1.0).abs().sqrt()
}

/// Returns the even normalised Legendre polynomials at x, each with its slope.
fn even_polynomials(x: f64, terms: usize) -> Vec<(f64, f64)> {
    let (mut lower, mut own, mut all) = ((0.0, 0.0), (1.0 / SQRT_2, 0.0), Vec::new());
    for k in 0..2 * terms {
        all.extend((k % 2 == 0).then_some(own));
        let (down, up) = (step(k as f64), step(k as f64 + 1.0));
        (lower, own) = (own, ((x * own.0 - down * lower.0) / up, (own.0 + x * own.1 - down * lower.1) / up));
    }
    all
}

/// Returns the positive nodes on [−1, 1] with their weights.
fn half_rule(band: f64) -> Vec<(f64, f64)> {
    let terms = (0.6 * band) as usize + 60;
    let even = prolates(band, 0, terms);
    // A function's integral is √2 times its first coefficient, and is also its share in a wave.
    let share = |function: usize| even[(0, function)].abs();
    let last = (1..terms).find(|&function| share(function) < RESOLVED).unwrap_or(terms - 1);
    let count = last as f64 + (ERROR / share(last)).ln() / (share(last) / share(last - 1)).ln();
    let half = (count / 2.0).ceil() as usize;

    // The first guess diagonalises x on the functions of half the band, as one does for a rule of polynomials.
    let [of_even, of_odd] = [0, 1].map(|parity| prolates(band / 2.0, parity, terms).subcols(0, half).to_owned());
    let x_of_odd = Mat::from_fn(terms, half, |i, j| {
        let below = if i > 0 { of_odd[(i - 1, j)] } else { 0.0 };
        step(2.0 * i as f64 + 1.0) * of_odd[(i, j)] + step(2.0 * i as f64) * below
    });
    let x = of_even.transpose() * x_of_odd;
    let (squares, vectors) = eigen(&x * x.transpose());
    let integrals = of_even.row(0) * vectors;
    let mut rule: Vec<(f64, f64)> = (0..half).map(|j| (squares[j].sqrt(), integrals[j].powi(2))).collect();

    let functions = even.subcols(0, 2 * half).transpose();
    for _ in 0..NEWTON_STEPS {
        let (mut slopes, mut excess) = (Mat::zeros(terms, 2 * half), Col::<f64>::zeros(terms));
        excess[0] = -1.0 / SQRT_2;
        for (j, &(node, weight)) in rule.iter().enumerate() {
            for (i, (value, slope)) in even_polynomials(node, terms).into_iter().enumerate() {
                (slopes[(i, 2 * j)], slopes[(i, 2 * j + 1)]) = (weight * slope, value);
                excess[i] += weight * value;
            }
        }
        let change = (functions * slopes).partial_piv_lu().solve(functions * excess);
        rule.iter_mut().enumerate().for_each(|(j, own)| *own = (own.0 - change[2 * j], own.1 - change[2 * j + 1]));
    }
    rule
}

fn panels(band: f64) -> f64 {
    (band / (STEP * RULES as f64)).ceil().max(1.0)
}

/// Returns nodes and weights on [0, 1] for waves whose phase changes by up to twice `band` from one end to the other.
pub fn rule(band: f64) -> Vec<(f64, f64)> {
    static KNOWN: [OnceLock<Vec<(f64, f64)>>; RULES] = [const { OnceLock::new() }; RULES];
    let (panels, mut nodes) = (panels(band), Vec::new());
    let steps = ((band / panels / STEP).ceil() as usize).clamp(1, RULES);
    for panel in 0..panels as usize {
        for &(node, weight) in KNOWN[steps - 1].get_or_init(|| half_rule(STEP * steps as f64)) {
            nodes.extend([-node, node].map(|x| ((panel as f64 + (1.0 + x) / 2.0) / panels, weight / 2.0 / panels)));
        }
    }
    nodes
}

/// Estimates the number of nodes without finding them.
pub fn count(band: f64) -> f64 {
    let band = band.max(STEP);
    band / PI + panels(band) * 4.7 * (band / panels(band) + STEP).ln()
}
