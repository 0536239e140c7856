//! The rules, the cosines and the factorisation that a basis in blocks is built with.

use faer::{Mat, MatRef};
use qcpipe_physics::discretisation::basis::channels::prolate;
use qcpipe_physics::discretisation::basis::channels::symmetric::cosines::Cosines;
use qcpipe_physics::discretisation::basis::channels::symmetric::cross::{self, Factor};
use qcpipe_physics::operator::instructions::Instructions;
use std::f64::consts::TAU;

fn columns(matrix: MatRef<'_, f64>, places: &[usize]) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), places.len(), |i, j| matrix[(i, places[j])])
}

#[test]
fn every_rule_integrates_its_band_with_positive_weights() {
    for band in (1..=40).map(|steps| 8.0 * f64::from(steps)).chain([0.3, 1000.0]) {
        let rule = prolate::rule(band);
        assert!(rule.iter().all(|&(node, weight)| weight > 0.0 && (0.0..1.0).contains(&node)), "{band}");
        assert!((prolate::count(band) / rule.len() as f64).ln().abs() < 0.3, "{band}: {}", rule.len());
        for frequency in (1..=200).map(|part| 2.0 * band * f64::from(part) / 200.0) {
            let sum: f64 = rule.iter().map(|(node, weight)| weight * (frequency * node).cos()).sum();
            assert!((sum - frequency.sin() / frequency).abs() < 3e-14, "{band} at {frequency}");
        }
    }
}

/// The coordinates have few digits, so that the plain phase is exact too.
#[test]
fn the_cosines_equal_the_plain_ones_at_any_phase() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut number = |most: i32| f64::from(rng.i32(-most << 20..most << 20)) / f64::from(1 << 20);
    let axes: [Vec<f64>; 3] = std::array::from_fn(|_| (0..1001).map(|_| number(4)).collect());
    let (turns, offset) = ([number(100), number(100), number(100)], number(50));
    for (name, instructions) in Instructions::all() {
        let mut sums = vec![1.0; 1001];
        let axes = axes.each_ref().map(Vec::as_slice);
        instructions.run(Cosines { amplitude: 0.5, turns, offset, axes, sums: &mut sums });
        for (i, sum) in sums.iter().enumerate() {
            let phase = (0..3).map(|axis| turns[axis] * axes[axis][i]).sum::<f64>() + offset;
            assert!((sum - 1.0 - 0.5 * (TAU * (phase - phase.round())).cos()).abs() < 5e-16, "{name}");
        }
    }
}

/// Noise above the floor would otherwise be taken for modes, until the matrix has no more columns.
#[test]
fn the_modes_are_the_singular_vectors_and_noise_adds_few_pivots() {
    let (mut rng, length, rank) = (fastrand::Rng::with_seed(2), 900, 60);
    // These cosines are orthonormal, and the singular values fall from 1 to 10⁻⁶.
    let cosine = |i: usize, k: usize| {
        (2.0 / length as f64).sqrt() * (std::f64::consts::PI * (i as f64 + 0.5) * (k + 1) as f64 / length as f64).cos()
    };
    let left = Mat::from_fn(length, rank, cosine);
    let right = Mat::from_fn(length, rank, |i, k| cosine(i, 7 * k) * 0.1_f64.powf(k as f64 / 10.0));
    let matrix = &left * right.transpose() + Mat::from_fn(length, length, |_, _| 1e-14 * (rng.f64() - 0.5));
    let (of_columns, of_rows) =
        (|own: &[usize]| columns(matrix.as_ref(), own), |own: &[usize]| columns(matrix.transpose(), own));
    let found = cross::modes(Factor::new(length, &of_columns), Factor::new(length, &of_rows), 1e-14, 1.2e-8).unwrap();
    assert!(found.channels.len() < length / 2, "{}", found.channels.len());
    let overlaps = left.transpose() * columns(matrix.as_ref(), &found.channels) * &found.coefficients;
    assert_eq!(overlaps.ncols(), 40);
    (0..40).for_each(|mode| assert!((overlaps[(mode, mode)].abs() - 1.0).abs() < 1e-8, "{mode}"));
}
