use crate::bases::{cell_basis, channel_basis};
use crate::blocks::block_basis;
use crate::exact::Exact;
use crate::plain_tiling;
use crate::support::{assert_close, tiling};
use faer::c64;
use ndarray::{Array1, Array2, Array3, s};
use qcpipe_base::dense::dot;
use qcpipe_expr::Expr;
use qcpipe_expr::site::Ends;
use qcpipe_geometry::Tiling;
use qcpipe_geometry::partition::Partition;
use qcpipe_geometry::weight::Weight;
use qcpipe_physics::discretisation::basis::functions::Functions;
use qcpipe_physics::discretisation::basis::{Basis, Built, kp};
use qcpipe_physics::discretisation::mesh::Point;
use qcpipe_physics::measure::chebyshev;
use qcpipe_physics::model::coupling::{Coupling, Varying};
use qcpipe_physics::model::sp::Sp;
use qcpipe_physics::model::term::Term;
use qcpipe_physics::model::{Block, Hamiltonian, sectors};
use qcpipe_physics::operator::instructions::Instructions;
use qcpipe_physics::operator::{Bounds, LANES, Operator, Precision, Probe, Problem, tiling as on_tiling};
use qcpipe_physics::solver::checkpoints::{CheckpointKey, Checkpoints};
use qcpipe_physics::solver::correlation::Correlation;
use qcpipe_physics::solver::moments::Moments;
use qcpipe_physics::solver::*;

const ORDER: usize = 21;
/// Single precision, summed over a few hundred terms.
const SINGLE: f64 = 3e-6;
/// A recurrence in single precision moves a level by its round-off, and T_n is as steep as n².
const ROUNDED: f64 = (ORDER * ORDER) as f64 * f32::EPSILON as f64 / 2.0;

/// One more than a batch, so that the last batch is ragged.
fn points(tiling: &Tiling) -> Vec<Point> {
    let point = |i: usize| {
        let k = [0.7 - 0.9 * i as f64, 0.2 + 0.37 * i as f64, 0.5 * i as f64 - 1.1];
        Point { k: k[..tiling.scheme.dimension].to_vec(), theta: tiling.scheme.torus_point(k.into()), weight: k[1] }
    };
    (0..=LANES).map(point).collect()
}

fn problem_on(tiling: &Tiling, hamiltonian: Hamiltonian, quadratic: bool) -> Problem {
    Problem::Tiling(on_tiling::Problem::new(tiling, hamiltonian, quadratic).into())
}

fn random_model(tiling: &Tiling, orbitals: usize, imaginary: f64) -> Hamiltonian {
    let mut rng = fastrand::Rng::with_seed(orbitals as u64);
    let mut block =
        |imaginary: f64| Block::new(orbitals, |_, _| c64::new(rng.f64() - 0.5, imaginary * (rng.f64() - 0.5)));
    let onsite = block(1.0);
    Hamiltonian::uniform(
        onsite.combined(1.0, &onsite.adjoint(), 1.0),
        tiling.hops.iter().map(|_| block(imaginary)).collect(),
    )
}

/// On every instruction set of this processor.
fn assert_exact(tiling: &Tiling, basis: Basis, problem: &Problem) {
    let sets: Vec<_> = Instructions::all().into_iter().map(|(_, set)| set).collect();
    assert_exact_on(&sets, &points(tiling), &Built::Window(basis), problem);
}

pub fn assert_exact_on(sets: &[Instructions], points: &[Point], basis: &Built, problem: &Problem) {
    let (mut operator, dimension) = (Operator::new(problem, basis).unwrap(), problem.dimension());
    let probes: Vec<Probe<'_>> = points.iter().map(|point| Probe { point, seed: None }).collect();
    let bounds = lanczos::with_margin(lanczos::sampled(&operator, points), 0.02);
    let exact: Vec<Exact> = points.iter().map(|point| Exact::new(problem, basis, &point.k, bounds, ORDER)).collect();
    let tensors: Vec<Vec<_>> = exact
        .iter()
        .map(|e| (0..dimension.pow(2)).map(|c| e.correlation(c / dimension, c % dimension)).collect())
        .collect();
    // The small budget forces blocks of a few orders on both sides.
    let budgets = [PANEL_BUDGET, 400 * operator.length(), 3000 * operator.length()];
    let variants = sets.iter().flat_map(|&set| [(set, Precision::Double), (set, Precision::Single)]);
    for ((instructions, precision), budget) in variants.zip(budgets.into_iter().cycle()) {
        operator.instructions = instructions;
        let moments = Moments { operator: &operator, bounds, order: ORDER, precision, resume_at: None };
        let (tolerance, of_pairs) = if precision == Precision::Double { (1e-11, SINGLE) } else { (ROUNDED, ROUNDED) };
        let (fast, sum) = (moments.compute(&probes).unwrap(), moments.sum(&probes).unwrap());
        for n in 0..ORDER {
            fast.column(n).iter().zip(&exact).for_each(|(fast, exact)| assert_close(*fast, exact.moment(n), tolerance));
            assert_close(sum[n], dot(fast.column(n), points.iter().map(|point| &point.weight)), 1e-12);
        }
        if let Ok(own) = operator.on_tiling() {
            assert_splits_are_exact(own, &moments, &probes, &exact, tolerance);
        }
        let of_a_plane =
            [Components::Hall, Components::Element(dimension - 1, 0)].into_iter().filter(|_| dimension > 1);
        for components in
            [Components::Tensor, Components::Longitudinal, Components::Element(0, 0)].into_iter().chain(of_a_plane)
        {
            let workspace = &Workspace::new(budget);
            let correlation =
                Correlation { operator: &operator, bounds, order: ORDER, precision, components, workspace };
            let fast = correlation.compute(&probes).unwrap();
            let entry = |probe, (to, from)| f64::from(to % 2 == from % 2) * ((probe + 3 * to + 5 * from) as f64).cos();
            let map = |probe: usize| Array2::from_shape_fn((fast.dim().1, fast.dim().1), |place| entry(probe, place));
            let maps: Vec<_> = (0..probes.len()).map(map).collect();
            let mut miss = correlation.sum(&probes, &maps).unwrap();
            for (own, map) in fast.outer_iter().zip(&maps) {
                average::add_mapped(miss.view_mut(), &-map, own.mapv(f64::from).view());
            }
            let largest = fast.iter().fold(0.0, |largest, value| f64::from(value.abs()).max(largest));
            miss.iter().for_each(|miss| assert_close(*miss, 0.0, 1e-5 * largest.max(1.0)));
            for (fast, mu) in fast.outer_iter().zip(&tensors) {
                let scale = mu.iter().map(|component| component.norm_max()).fold(0.0, f64::max);
                for ((output, p, q), &value) in fast.indexed_iter() {
                    let pq = (p, q);
                    let expected = match components {
                        Components::Tensor => [mu[output / 2][pq].re, mu[output / 2][pq].im][output % 2],
                        Components::Longitudinal => (0..dimension).map(|i| mu[i * (dimension + 1)][pq].re).sum(),
                        Components::Hall => (mu[dimension][pq] - mu[1][pq]).im,
                        Components::Element(i, j) => {
                            [mu[i * dimension + j][pq].re, mu[i * dimension + j][pq].im][output]
                        }
                    };
                    assert_close(value.into(), expected, of_pairs * scale);
                }
            }
        }
    }
}

/// The moments are split by orbital, and along vectors that overlap little and much.
fn assert_splits_are_exact(
    operator: &on_tiling::Operator<'_>,
    moments: &Moments<'_>,
    probes: &[Probe<'_>],
    exact: &[Exact],
    tolerance: f64,
) {
    let (wave, orbitals) = (&operator.basis.wave, operator.orbitals());
    let tolerance = tolerance * probes.iter().map(|probe| probe.point.weight).sum::<f64>();
    let amplitudes = Array3::from_shape_fn((ORDER, orbitals, wave.len()), |(n, orbital, a)| {
        probes.iter().zip(exact).map(|(probe, own)| probe.point.weight * own.amplitude(n, a, orbital)).sum::<f64>()
    });
    for ((orbital, n), &value) in moments.sum_by_orbital(probes).unwrap().indexed_iter() {
        assert_close(value, dot(wave, amplitudes.slice(s![n, orbital, ..])), tolerance);
    }
    for count in [2, 5] {
        let vector = |c: usize| {
            (0..).zip(wave).map(|(a, v)| (a, v * f64::from(a + c as u32).cos())).collect::<Vec<(u32, f64)>>()
        };
        let vectors: Vec<_> = (0..count).map(vector).collect();
        for ((c, n), &value) in moments.sum_along(&vectors, probes).unwrap().indexed_iter() {
            let along = vectors[c].iter().map(|&(a, u)| u * amplitudes.slice(s![n, .., a as usize]).sum());
            assert_close(value, along.sum(), tolerance);
        }
    }
}

#[test]
fn terms_and_positions_equal_exact_diagonalisation() {
    let tiling = tiling("ammann-beenker");
    let (partition, mut model) = (Partition::of_depth(&tiling, &Default::default(), 1), random_model(&tiling, 2, 1.0));
    for (place, formula) in [(0, "x_internal"), (2, "coordination2/4")] {
        let (hop, formula) = (model.terms[place].hop(), Expr::complex(formula, &[], Ends::Both).unwrap());
        let varying = vec![Varying {
            weight: Weight::new(hop, formula, false),
            block: model.terms[place].coupling().constant.clone(),
        }];
        model.terms[place] = model.terms[place].map(|own| Coupling { varying: varying.clone(), ..own.clone() });
    }
    model.positions = vec![[0.1, -0.3, 0.0].into(), [0.5, 0.2, 0.0].into()];
    let basis = Functions::Cells(partition).with_terms(&tiling, cell_basis(&tiling, 1), &model.weights()).unwrap();
    assert_exact(&tiling, basis, &problem_on(&tiling, model, false));
}

#[test]
#[ignore = "slow, for CI"]
fn every_kernel_variant_and_orbital_count_equals_exact_diagonalisation() {
    let tiling = tiling("ammann-beenker");
    for (orbitals, imaginary) in [1, 2, 3, 4, 5, 7].into_iter().flat_map(|orbitals| [(orbitals, 0.0), (orbitals, 1.0)])
    {
        assert_exact(
            &tiling,
            cell_basis(&tiling, 1),
            &problem_on(&tiling, random_model(&tiling, orbitals, imaginary), false),
        );
    }
}

#[test]
fn a_crystal_and_the_lanes_of_avx_512_equal_exact_diagonalisation() {
    let (square, chain, sets) = (tiling("square"), tiling("fibonacci"), [Instructions::best(), Instructions::Emulated]);
    let bases =
        [(&square, cell_basis(&square, 0)), (&chain, cell_basis(&chain, 4)), (&chain, channel_basis(&chain, 1, 1e-10))];
    for (tiling, basis) in bases {
        assert_exact_on(
            &sets,
            &points(tiling),
            &Built::Window(basis),
            &problem_on(tiling, random_model(tiling, 2, 1.0), false),
        );
    }
}

/// In double precision the moments are the truth here, since the tests above hold them to exact ones.
#[test]
fn single_precision_stays_within_its_stated_round_off_at_a_high_order() {
    let tiling = tiling("penrose");
    let (basis, points) = (Built::Window(cell_basis(&tiling, 3)), points(&tiling));
    let problem = problem_on(&tiling, sectors::split(&Sp::default().build(&tiling)).remove(0).hamiltonian, false);
    let operator = &Operator::new(&problem, &basis).unwrap();
    let probes: Vec<Probe<'_>> = points.iter().map(|point| Probe { point, seed: None }).collect();
    let bounds = lanczos::with_margin(lanczos::sampled(operator, &points), 0.02);
    let [single, double] = [Precision::Single, Precision::Double].map(|precision| {
        Moments { operator, bounds, order: 4096, precision, resume_at: None }.compute(&probes).unwrap()
    });
    assert_ne!(single, double);
    for ((_, n), error) in (single - double).indexed_iter() {
        assert_close(*error, 0.0, 3.0 * (1e-6 + n as f64 * 6e-8));
    }
}

#[test]
fn resuming_from_a_checkpoint_gives_the_same_bits_as_starting_again() {
    let tiling = tiling("ammann-beenker");
    let (basis, points) = (Built::Window(cell_basis(&tiling, 2)), points(&tiling));
    let problem = problem_on(&tiling, random_model(&tiling, 3, 1.0), false);
    let operator = &Operator::new(&problem, &basis).unwrap();
    let probes: Vec<Probe<'_>> = points.iter().map(|point| Probe { point, seed: None }).collect();
    let bounds = lanczos::with_margin(lanczos::sampled(operator, &points), 0.02);
    // The second holds only some of the batches.
    for (checkpoints, holds_all) in
        &[(Checkpoints::new(1 << 30), true), (Checkpoints::new(200 * operator.length()), false)]
    {
        let moments = |order, first_point: usize, is_resumed: bool, bounds| {
            let resume_at = is_resumed.then(|| CheckpointKey { checkpoints, set: "a".into(), first_point });
            let moments = Moments { operator, bounds, order, precision: Precision::Single, resume_at };
            moments.compute(&probes[first_point..]).unwrap()
        };
        for (order, first) in [(11, 0), (30, 0), (17, 0), (41, LANES), (41, 1), (50, 0)] {
            assert_eq!(moments(order, first, true, bounds), moments(order, first, false, bounds));
        }
        // Other bounds under the same name show that a pause is really taken up.
        let other = Bounds { half_width: 2.0 * bounds.half_width, ..bounds };
        assert_eq!(moments(50, 0, true, other) == moments(50, 0, false, bounds), *holds_all);
    }
}

#[test]
fn the_gauge_leaves_few_phases_and_the_tiles_skip_the_zeros_between_spins() {
    let tiling = tiling("ammann-beenker");
    let tilted = Sp { zeeman: 0.8, zeeman_direction: [0.48, 0.64, 0.6], ..Sp::default() };
    let problem = on_tiling::Problem::new(&tiling, sectors::split(&tilted.build(&tiling)).remove(0).hamiltonian, false);
    let basis = cell_basis(&tiling, 6);
    let operator = on_tiling::Operator::new(&problem, &basis);
    let (links, strengths) = (operator.graph.links(), operator.graph.strengths.len());
    assert!(7 * links.iter().filter(|link| link.winding != 0).count() < links.len());
    assert!(strengths < links.len() / 10, "{strengths}");
    assert_eq!((operator.orbitals(), operator.height), (6, 3));
}

#[test]
fn the_dense_path_and_a_tilted_field_equal_exact_diagonalisation() {
    let tiling = tiling("penrose");
    let tilted = Sp { zeeman: 0.8, zeeman_direction: [0.48, 0.64, 0.6], ..Sp::default() };
    let mut sectors = sectors::split(&tilted.build(&tiling));
    assert_eq!(sectors.len(), 1);
    assert_exact(&tiling, channel_basis(&tiling, 1, 1e-10), &problem_on(&tiling, sectors.remove(0).hamiltonian, false));
}

#[test]
fn blocks_equal_exact_diagonalisation_for_a_model_that_lacks_a_hop() {
    let tiling = tiling("ammann-beenker");
    let mut problem = on_tiling::Problem::new(&tiling, random_model(&tiling, 2, 1.0), false);
    problem.hops[2] = Block::scalar(2, 0.0);
    assert_exact(&tiling, block_basis(&tiling, 2), &Problem::Tiling(problem.into()));
}

#[test]
fn one_dimension_and_the_kp_expansion_equal_exact_diagonalisation() {
    let (chain, plane) = (tiling("fibonacci"), tiling("penrose"));
    assert_exact(&chain, cell_basis(&chain, 9), &problem_on(&chain, random_model(&chain, 9, 1.0), false));
    assert_exact(&plane, kp::build(&plane), &problem_on(&plane, random_model(&plane, 3, 1.0), true));
}

/// Without spin-orbit coupling a field in any direction splits each level by ±δ_M.
#[test]
fn a_tilted_field_has_the_spectrum_that_spin_rotation_demands() {
    let tiling = tiling("ammann-beenker");
    let levels = |zeeman, zeeman_direction| {
        let model = Sp { zeeman, zeeman_direction, spin_orbit: 0.0, ..Sp::default() }.build(&tiling);
        let problem = on_tiling::Problem::new(&tiling, sectors::split(&model).remove(0).hamiltonian, false);
        plain_tiling::hamiltonian(&problem, &cell_basis(&tiling, 1), &[0.7, 0.2])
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
    let (basis, points) = (Built::Window(cell_basis(&tiling, 6)), points(&tiling));
    let problem = problem_on(&tiling, sectors::split(&Sp::default().build(&tiling)).remove(0).hamiltonian, false);
    let operator = Operator::new(&problem, &basis).unwrap();
    let bounds = lanczos::with_margin(lanczos::sampled(&operator, &points), 0.02);
    // Periodic approximants put the spectrum at −4.467 … 1.300.
    assert_close(bounds.energy(-1.0), -4.467 - 0.07, 0.05);
    assert_close(bounds.energy(1.0), 1.300 + 0.07, 0.05);
    let (tight, probes) = (Bounds::between(-4.4, 1.4), [Probe { point: &points[0], seed: Some(1) }]);
    let (operator, workspace, components) = (&operator, &Workspace::new(PANEL_BUDGET), Components::Hall);
    for precision in [Precision::Single, Precision::Double] {
        assert!(Moments { operator, bounds: tight, order: 400, precision, resume_at: None }.compute(&probes).is_err());
        let correlation = Correlation { operator, bounds: tight, order: 200, precision, components, workspace };
        assert!(correlation.compute(&probes).is_err());
    }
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

#[test]
fn three_dimensions_equal_exact_diagonalisation() {
    let (stack, icosahedral) = (Tiling::new(&crate::support::stack()).unwrap(), tiling("icosahedral"));
    for (tiling, basis) in [(&stack, cell_basis(&stack, 0)), (&icosahedral, channel_basis(&icosahedral, 1, 1e-10))] {
        let positions = vec![[0.1, -0.3, 0.4].into(), [0.5, 0.2, -0.1].into()];
        assert_exact(
            tiling,
            basis,
            &problem_on(tiling, Hamiltonian { positions, ..random_model(tiling, 2, 1.0) }, false),
        );
    }
}

#[test]
fn on_site_terms_add_up() {
    let (tiling, energy) = (tiling("square"), |value| Block::scalar(1, value));
    let mut hamiltonian = Hamiltonian::uniform(energy(0.5), vec![energy(-1.0); tiling.hops.len()]);
    hamiltonian.terms.push(Term::OnSite(Coupling::constant(energy(0.25))));
    assert_eq!(on_tiling::Problem::new(&tiling, hamiltonian, false).onsite, energy(0.75));
}
