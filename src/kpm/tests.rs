use super::correlation::{Components, Correlation, PANEL_BUDGET, Workspace};
use super::plain::{self, Exact};
use super::*;
use crate::basis::tests::channel_basis;
use crate::basis::{Basis, cells, kp};
use crate::dense::dot;
use crate::geometry::Tiling;
use crate::geometry::tests::{assert_close, tiling};
use crate::mesh::Point;
use crate::model::sp::Sp;
use crate::model::{Block, Hamiltonian, sectors};
use faer::c64;
use ndarray::Array1;
use pulp::Arch;

const ORDER: usize = 21;
/// Single precision, summed over a few hundred terms.
const SINGLE: f64 = 3e-6;

/// Every variant of the vector kernel that this processor can run.
fn variants() -> Vec<Arch> {
    #[cfg(target_arch = "x86_64")]
    let narrower = pulp::x86::V3::try_new().map(Arch::V3);
    #[cfg(not(target_arch = "x86_64"))]
    let narrower = None;
    [Arch::Scalar, Arch::new()].into_iter().chain(narrower).collect()
}

/// One more than a batch, so that the last batch is ragged.
fn points(tiling: &Tiling) -> Vec<Point> {
    let point = |i: usize| {
        let k = [0.7 - 0.9 * i as f64, 0.2 + 0.37 * i as f64];
        Point { k: k[..tiling.scheme.dimension].to_vec(), theta: tiling.scheme.torus_point(k), weight: 1.0 }
    };
    (0..=LANES).map(point).collect()
}

fn random_model(tiling: &Tiling, orbitals: usize, imaginary: f64) -> Hamiltonian {
    let mut rng = fastrand::Rng::with_seed(orbitals as u64);
    let mut block =
        |imaginary: f64| Block::new(orbitals, |_, _| c64::new(rng.f64() - 0.5, imaginary * (rng.f64() - 0.5)));
    let onsite = block(1.0);
    Hamiltonian {
        onsite: onsite.mixed(1.0, &onsite.adjoint(), 1.0),
        hops: tiling.hops.iter().map(|_| block(imaginary)).collect(),
    }
}

fn assert_exact(tiling: &Tiling, basis: &Basis, problem: &Problem) {
    let (points, mut operator, dimension) = (points(tiling), Operator::new(problem, basis), tiling.scheme.dimension);
    let probes: Vec<Probe<'_>> = points.iter().map(|point| Probe { point, seed: None }).collect();
    let bounds = bounds::with_margin(bounds::sampled(&operator, &points), 0.02);
    let exact: Vec<Exact> = points.iter().map(|point| Exact::new(problem, basis, point, bounds, ORDER)).collect();
    let tensors: Vec<Vec<_>> = exact
        .iter()
        .map(|e| (0..dimension.pow(2)).map(|c| e.correlation(c / dimension, c % dimension)).collect())
        .collect();
    // The small budget forces blocks of a few orders on both sides.
    for (arch, budget) in variants().into_iter().zip([PANEL_BUDGET, 400 * operator.length()].into_iter().cycle()) {
        operator.arch = arch;
        for (fast, exact) in moments::moments(&operator, &probes, bounds, ORDER).unwrap().outer_iter().zip(&exact) {
            (0..ORDER).for_each(|n| assert_close(fast[n], exact.moment(n), 1e-11));
        }
        for components in
            [Components::Tensor, Components::Longitudinal, Components::Hall].into_iter().take(dimension + 1)
        {
            let workspace = &Workspace::new(budget);
            let correlation = Correlation { operator: &operator, bounds, order: ORDER, components, workspace };
            let fast = correlation.compute(&probes).unwrap();
            let weights: Vec<f64> = (0..probes.len()).map(|probe| (probe as f64).cos()).collect();
            let mut miss = correlation.sum(&probes, &weights).unwrap();
            fast.outer_iter().zip(&weights).for_each(|(own, weight)| miss.scaled_add(-weight, &own.mapv(f64::from)));
            let largest = fast.iter().fold(0.0, |largest, value| f64::from(value.abs()).max(largest));
            miss.iter().for_each(|miss| assert_close(*miss, 0.0, 1e-5 * largest.max(1.0)));
            for (fast, mu) in fast.outer_iter().zip(&tensors) {
                let scale = mu.iter().map(|component| component.norm_max()).fold(0.0, f64::max);
                for ((output, p, q), &value) in fast.indexed_iter() {
                    let pq = (p, q);
                    let expected = match components {
                        Components::Tensor => [mu[output / 2][pq].re, mu[output / 2][pq].im][output % 2],
                        Components::Longitudinal => (0..dimension).map(|i| mu[i * (dimension + 1)][pq].re).sum(),
                        Components::Hall => (mu[2][pq] - mu[1][pq]).im,
                    };
                    assert_close(value.into(), expected, SINGLE * scale);
                }
            }
        }
    }
}

#[test]
fn every_kernel_variant_and_orbital_count_equals_exact_diagonalisation() {
    let tiling = tiling("ammann-beenker");
    let basis = cells::build(&tiling, 1);
    for (orbitals, imaginary) in [1, 2, 3, 4, 5, 6].into_iter().flat_map(|orbitals| [(orbitals, 0.0), (orbitals, 1.0)])
    {
        assert_exact(&tiling, &basis, &Problem::new(&tiling, random_model(&tiling, orbitals, imaginary), false));
    }
}

#[test]
fn the_dense_path_and_a_tilted_field_equal_exact_diagonalisation() {
    let tiling = tiling("penrose");
    let tilted = Sp { zeeman: 0.8, zeeman_direction: [0.48, 0.64, 0.6], ..Sp::default() };
    let mut sectors = sectors::split(&tilted.build(&tiling));
    assert_eq!(sectors.len(), 1);
    assert_exact(
        &tiling,
        &channel_basis(&tiling, 1, 1e-10),
        &Problem::new(&tiling, sectors.remove(0).hamiltonian, false),
    );
}

#[test]
fn one_dimension_and_the_kp_expansion_equal_exact_diagonalisation() {
    let (chain, plane) = (tiling("fibonacci"), tiling("penrose"));
    assert_exact(&chain, &cells::build(&chain, 9), &Problem::new(&chain, random_model(&chain, 9, 1.0), false));
    assert_exact(&plane, &kp::build(&plane), &Problem::new(&plane, random_model(&plane, 3, 1.0), true));
}

/// Without spin-orbit coupling a field in any direction splits each level by ±δ_M.
#[test]
fn a_tilted_field_has_the_spectrum_that_spin_rotation_demands() {
    let tiling = tiling("ammann-beenker");
    let levels = |zeeman, zeeman_direction| {
        let model = Sp { zeeman, zeeman_direction, spin_orbit: 0.0, ..Sp::default() }.build(&tiling);
        let problem = Problem::new(&tiling, sectors::split(&model).remove(0).hamiltonian, false);
        plain::hamiltonian(&problem, &cells::build(&tiling, 1), &[0.7, 0.2])
            .self_adjoint_eigenvalues(faer::Side::Lower)
            .unwrap()
    };
    let mut split: Vec<f64> = levels(0.0, [0.0, 0.0, 1.0]).iter().flat_map(|e| [e - 0.3, e + 0.3]).collect();
    split.sort_by(f64::total_cmp);
    levels(0.3, [0.48, 0.64, 0.6]).iter().zip(split).for_each(|(a, b)| assert_close(*a, b, 1e-12));
}

#[test]
fn bounds_are_tight_and_a_violation_is_an_error() {
    let tiling = tiling("ammann-beenker");
    let (basis, points) = (cells::build(&tiling, 6), points(&tiling));
    let problem = Problem::new(&tiling, sectors::split(&Sp::default().build(&tiling)).remove(0).hamiltonian, false);
    let operator = Operator::new(&problem, &basis);
    let bounds = bounds::with_margin(bounds::sampled(&operator, &points), 0.02);
    // Periodic approximants put the spectrum at −4.467 … 1.300.
    assert_close(bounds.energy(-1.0), -4.467 - 0.07, 0.05);
    assert_close(bounds.energy(1.0), 1.300 + 0.07, 0.05);
    let (tight, probes) = (Bounds::between(-4.4, 1.4), [Probe { point: &points[0], seed: Some(1) }]);
    assert!(moments::moments(&operator, &probes, tight, 400).is_err());
    let workspace = &Workspace::new(PANEL_BUDGET);
    assert!(
        Correlation { operator: &operator, bounds: tight, order: 200, components: Components::Hall, workspace }
            .compute(&probes)
            .is_err()
    );
}

#[test]
fn node_weights_and_coefficients_give_one_integral() {
    let (level, order, count) = (0.3f64, 60, chebyshev::node_count(60));
    let moments: Array1<f64> = (0..order).map(|n| (n as f64 * level.acos()).cos()).collect();
    let values: Array1<f64> =
        chebyshev::node_energies(Bounds::between(-1.0, 1.0), count).iter().map(|x| (3.0 * x).exp()).collect();
    assert_close(dot(&chebyshev::node_weights(moments.view(), count), &values), (3.0 * level).exp(), 1e-13);
    assert_close(dot(&chebyshev::coefficients(values.view()), &moments), (3.0 * level).exp(), 1e-13);
    let damped = moments * chebyshev::jackson(order);
    assert_close(damped[0], 1.0, 1e-15);
    assert!(chebyshev::node_weights(damped.view(), count).iter().all(|&weight| weight > -1e-16));
}
