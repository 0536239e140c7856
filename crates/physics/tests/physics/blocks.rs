//! Channels in blocks must span what the dense ones do.

use crate::bases::{assert_sum_rules, with_channels};
use crate::plain_tiling::shift_matrices;
use crate::support::{BOTH, assert_close, definition, reference, socolar, stack, tiling};
use faer::{Mat, Side, c64};
use qcpipe_expr::{Expr, Property};
use qcpipe_geometry::definition::{Definition, Entries, Shape, Window};
use qcpipe_geometry::{Cutoff, Tiling, Weight, direction};
use qcpipe_physics::discretisation::basis::blocks::{Blocks, Span};
use qcpipe_physics::discretisation::basis::channels::count::Count;
use qcpipe_physics::discretisation::basis::channels::symmetric::Symmetric;
use qcpipe_physics::discretisation::basis::channels::{self, ChannelKeys};
use qcpipe_physics::discretisation::basis::functions::Functions;
use qcpipe_physics::discretisation::basis::{Basis, Shifts};

fn index(l1_radius: usize, tau: f64) -> ChannelKeys {
    ChannelKeys { l1_radius: Some(l1_radius), r_parallel: None, r_internal: None, tau, shells: None }
}

fn mixed(r_parallel: f64, r_internal: f64, tau: f64) -> ChannelKeys {
    ChannelKeys { l1_radius: None, r_parallel: Some(r_parallel), r_internal: Some(r_internal), tau, shells: None }
}

fn in_blocks(tiling: &Tiling, keys: ChannelKeys) -> (Basis, Functions<'static>) {
    let symmetric = Symmetric::new(tiling, keys.cutoff(), keys.tau);
    let modes: Vec<_> = (0..symmetric.dimensions().len()).map(|irrep| symmetric.modes(irrep).unwrap()).collect();
    let spans = Span::all(symmetric.dimensions().into_iter().zip(modes.iter().map(|own| own.coefficients.ncols())));
    let couplings = symmetric.couplings().into_iter();
    let blocks = couplings.flat_map(|own| symmetric.blocks(own, own.irreps.map(|irrep| &modes[irrep]))).collect();
    let mut wave = symmetric.wave(&modes[0]);
    wave.resize(spans[spans.len() - 1].end(), 0.0);
    let shifts = Shifts::Blocks(Blocks { hops: tiling.hops.len(), spans, blocks });
    (Basis { shifts, wave: wave.into(), positions: Default::default() }, Functions::ModesByIrrep(keys, modes))
}

pub fn block_basis(tiling: &Tiling, l1_radius: usize) -> Basis {
    in_blocks(tiling, index(l1_radius, 1e-10)).0
}

fn dense(tiling: &Tiling, keys: ChannelKeys) -> (Basis, Functions<'static>) {
    let (basis, modes) = with_channels(tiling, keys.cutoff(), |channels| channels.basis(keys.tau).unwrap());
    (basis, Functions::Modes(keys.cutoff(), modes))
}

/// Returns the levels of a model with a random amplitude on every hop, which has no symmetry, and then its local
/// spectrum. Every mode counts in the levels, however weak.
fn spectrum(basis: &Basis) -> Vec<f64> {
    let (mut rng, size) = (fastrand::Rng::with_seed(6), basis.wave.len());
    let mut hamiltonian = Mat::<c64>::zeros(size, size);
    for shift in shift_matrices(basis) {
        let t = c64::new(rng.f64() - 0.5, rng.f64() - 0.5);
        hamiltonian += Mat::from_fn(size, size, |i, j| t * shift[(i, j)] + t.conj() * shift[(j, i)]);
    }
    let eigen = hamiltonian.self_adjoint_eigen(Side::Lower).unwrap();
    let levels: Vec<f64> = eigen.S().column_vector().iter().map(|level| level.re).collect();
    let weight = |n: usize| (0..size).map(|a| eigen.U()[(a, n)] * basis.wave[a]).sum::<c64>().norm_sqr();
    let at = |energy: f64| (0..size).map(|n| weight(n) * (-50.0 * (levels[n] - energy).powi(2)).exp()).sum::<f64>();
    levels.iter().copied().chain((-20..20).map(|step| at(0.1 * f64::from(step)))).collect()
}

#[track_caller]
fn assert_same_span(own: &Basis, plain: &Basis, tolerance: f64) {
    assert_eq!(own.wave.len(), plain.wave.len());
    spectrum(own).into_iter().zip(spectrum(plain)).for_each(|(a, b)| assert_close(a, b, tolerance));
}

fn with_window(corners: impl Iterator<Item = (f64, f64)>) -> Definition {
    let corners = corners.map(|(angle, radius)| (direction(angle) * radius).truncate().to_array()).collect();
    let window = Window::Pieces(vec![(Entries::One(0), Shape::Polygon(corners))]);
    Definition { window, ..definition("ammann-beenker") }
}

#[test]
fn blocks_span_what_the_dense_channels_do_whatever_the_point_group() {
    let shifted = |name, phason: &[f64]| Definition { phason: phason.into(), ..definition(name) };
    let quarter = std::f64::consts::FRAC_PI_2;
    // The dense basis loses round-off over τ, which at this τ is far below the tolerance.
    let tau = 1e-5;
    for (definition, keys, irreps) in [
        (shifted("ammann-beenker", &[0.1, 0.23, -0.07, 0.31]), mixed(9.0, 12.0, tau), 7),
        (shifted("penrose", &[0.2, 0.4, 0.6, -0.4, -0.8]), index(3, tau), 8),
        (definition("penrose"), mixed(7.0, 6.0, tau), 8),
        (shifted("fibonacci", &[0.3, 0.1]), index(9, tau), 2),
        (with_window((0..5).map(|j| (1.25 * f64::from(j), 1.2 + 0.05 * f64::from(j)))), index(3, tau), 1),
        // A turned square has rotations but no mirror, and so complex irreps.
        (with_window((0..4).map(|j| (0.2 + quarter * f64::from(j), 1.4))), index(3, tau), 2),
        (socolar(), index(2, tau), 0),
        (stack(), index(2, tau), 0),
        (definition("icosahedral"), index(1, tau), 10),
    ] {
        let tiling = Tiling::new(&definition).unwrap();
        let dimensions = Symmetric::new(&tiling, keys.cutoff(), tau).dimensions();
        assert!(dimensions.len() == irreps || (irreps == 0 && dimensions.len() > 2), "{dimensions:?}");
        assert_same_span(&in_blocks(&tiling, keys).0, &dense(&tiling, keys).0, 1e-9);
    }
}

/// The dense basis itself moves by more than this with a phason.
#[test]
fn a_phason_leaves_even_the_weakest_modes_as_they_are() {
    let shifted = Definition { phason: vec![0.1, 0.23, -0.07, 0.31], ..definition("ammann-beenker") };
    let (plain, shifted) = (tiling("ammann-beenker"), Tiling::new(&shifted).unwrap());
    for (tau, tolerance) in [(1e-10, 1e-8), (1e-14, 1e-5)] {
        let [own, other] = [&plain, &shifted].map(|tiling| in_blocks(tiling, index(5, tau)).0);
        // The modes that are dropped hold a part of the constant, of an amplitude below √τ.
        assert_sum_rules(&plain, &own, tau.sqrt());
        assert_same_span(&own, &other, tolerance);
    }
}

#[test]
fn weights_without_symmetry_and_classes_of_sites_equal_the_dense_ones() {
    let (tiling, keys) = (tiling("penrose"), index(2, 1e-5));
    let on_layer = || Expr::indicator(Property::Layer, 2);
    let of_three = Weight::on_sites(Expr::indicator(Property::Coordination, 3));
    let weights = [Weight::on_sites(on_layer()), Weight::new(Some(3), on_layer(), false)];
    let [own, plain] = [in_blocks(&tiling, keys), dense(&tiling, keys)].map(|(basis, functions)| {
        let class = functions.expanded(&tiling, &basis, of_three.clone()).unwrap();
        let products =
            [class.iter().map(|&(_, u)| u * u).sum(), class.iter().map(|&(a, u)| u * basis.wave[a as usize]).sum()];
        (functions.with_terms(&tiling, basis, &weights).unwrap(), products)
    });
    assert_same_span(&own.0, &plain.0, 1e-9);
    own.1.into_iter().zip(plain.1).for_each(|(a, b): (f64, f64)| assert_close(a, b, 1e-9));
}

#[test]
fn retained_counts_meet_the_papers_table_or_the_exact_count() {
    for (name, l1_radius) in BOTH.into_iter().flat_map(|name| (1..=6).map(move |l1_radius| (name, l1_radius))) {
        let tiling = tiling(name);
        let count = Count::new(&tiling, Cutoff::Index { l1_radius }, 1e-14).modes().unwrap();
        if (name, l1_radius) == ("ammann-beenker", 6) {
            // The paper has 547, a fifth of it round-off. NumPy's SVD of the channels sampled on a Gauss rule
            // resolves σ down to 10⁻³⁰, and finds 437 above 10⁻¹⁴.
            assert_eq!(count, 437);
        } else {
            let paper = reference(name)["retained_by_l1_radius_in_the_paper"][l1_radius - 1].as_f64().unwrap();
            assert_close(count as f64 / paper, 1.0, 0.2);
        }
    }
}

/// The way is in the keys of stored moments, so no change of an estimate may move it.
#[test]
fn each_cutoff_keeps_the_way_that_it_is_built() {
    for (name, keys, is_in_blocks) in [
        ("penrose", index(3, 1e-10), false),
        ("penrose", index(4, 1e-10), true),
        ("penrose", mixed(15.0, 150.0, 1e-14), true),
        ("ammann-beenker", index(3, 1e-10), false),
        ("ammann-beenker", index(4, 1e-10), true),
        ("ammann-beenker", mixed(5.0, 15.0, 1e-10), false),
        ("fibonacci", index(20, 1e-10), false),
        ("square", index(30, 1e-10), false),
    ] {
        assert_eq!(channels::estimate(&tiling(name), keys).blocks.is_some(), is_in_blocks, "{name} {keys:?}");
    }
}
