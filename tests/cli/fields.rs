//! A magnetic field, against exact moments, magnetic Bloch bands and the reference.

use crate::support::*;
use std::f64::consts::{PI, SQRT_2, TAU};

const VERTEX: &str = r#"
geometry.tiling = "ammann-beenker"
model = { kind = "vertex", hopping = -1, flux = 0.1 }
observables.x = { kind = "trace", kernel = "E^4" }
"#;

/// Each rhombus and each square closes eight paths of four steps, which gain the phase of its flux.
#[test]
fn the_fourth_moment_counts_the_flux_through_each_tile() {
    let exact = |flux: f64| {
        let loss = |area: f64| 1.0 - (TAU * flux * area).cos();
        38.745_166 - 8.0 * ((SQRT_2 - 1.0) * loss(1.0) + (2.0 - SQRT_2) * loss(1.0 / SQRT_2))
    };
    let folder = Folder::with(VERTEX);
    folder.make(&["sweep={ 'model.flux' = [-0.37, 0.1, 1.3] }", "accuracy.tolerance=0.002"]);
    assert_covered(&folder.result("x"), "value", &[-0.37, 0.1, 1.3].map(exact), 1e-6, 0.08);
}

/// A cube has three faces for each site, of which one lies across the field.
#[test]
fn a_field_passes_through_one_face_of_a_cube_and_leaves_a_chain_alone() {
    let folder = Folder::with(VERTEX);
    folder.make(&["geometry.tiling=cubic", "model.flux=0.3", "accuracy.tolerance=0.004"]);
    assert_covered(&folder.result("x"), "value", &[90.0 - 8.0 * (1.0 - (TAU * 0.3).cos())], 0.0, 0.4);
    folder.make(&["geometry.tiling=chain"]);
    assert_covered(&folder.result("x"), "value", &[6.0], 0.0, 1e-6);
}

/// The square lattice of side 1/2, written as four orbitals of one site. Only their positions put flux through it.
#[test]
fn the_phase_follows_the_positions_of_the_orbitals() {
    let folder = Folder::with(VERTEX);
    let model = "model={ kind = 'blocks', flux = 0.6, positions = [[0, 0], [0.5, 0], [0, 0.5], [0.5, 0.5]], \
        onsite = [[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]], hops = [\
        { hop = [1, 0], matrix = [[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]] },\
        { hop = [0, 1], matrix = [[0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]] }] }";
    folder.make(&["geometry.tiling=square", model, "accuracy.tolerance=0.002"]);
    assert_covered(&folder.result("x"), "value", &[4.0 * (28.0 + 8.0 * (TAU * 0.6 / 4.0).cos())], 0.0, 0.3);
}

/// At a third of a quantum the levels solve E³ − 6E = 2 cos a + 2 cos b.
#[test]
fn the_square_lattice_has_hofstadters_three_bands() {
    let levels = |a: f64, b: f64| {
        let angle = ((a.cos() + b.cos()) / (2.0 * SQRT_2)).acos();
        [0.0, 1.0, 2.0].map(|band| 2.0 * SQRT_2 * ((angle + TAU * band) / 3.0).cos())
    };
    let density = |energy: f64| {
        crate::bloch::zone_mean(|a, b| levels(a, b).iter().map(|own| gauss(energy - own, 0.1)).sum()) / 3.0
    };
    let folder = Folder::with(VERTEX);
    folder.make(&[
        "geometry.tiling=square",
        "model.flux=1/3",
        "observables.x={ kind = 'dos', energy = { from = -3, to = 3, step = 0.25 } }",
        "observables.gaps={ kind = 'gaps', min_gap = 0.8 }",
        "observables.chern={ kind = 'chern', fillings = ['1/3', '2/3'], min_gap = 0.8, accuracy.tolerance = 0.03 }",
    ]);
    let rows = folder.result("x");
    assert_covered(&rows, "dos", &Vec::from_iter(numbers(&rows, "energy").into_iter().map(density)), 1e-6, 0.01);
    assert_covered(&folder.result("gaps"), "lower", &[-2.0, 3f64.sqrt() - 1.0], 0.0, 0.04);
    assert_covered(&folder.result("gaps"), "upper", &[1.0 - 3f64.sqrt(), 2.0], 0.0, 0.04);
    assert_covered(&folder.result("chern"), "chern", &[-1.0, 1.0], 0.0, 0.03);
}

/// Below a gap, the states per area grow with the flux at the rate −C. The Hall conductivity changes sign with the field,
/// so no mirror of the tiling can have been used.
#[test]
fn stredas_formula_gives_the_hall_conductivity() {
    let folder = Folder::with(VERTEX);
    folder.make(&[
        "observables.x={ kind = 'electrons', fermi = -3.16, kt = 0.02, sweep = { 'model.flux' = [0.09, 0.11] } }",
        "observables.hall={ kind = 'hall', fermi = -3.16, kt = 0.03, damping = 0.05, accuracy.tolerance = 0.03, \
         sweep = { 'model.flux' = [0.1, -0.1] } }",
        "accuracy.tolerance=0.003",
    ]);
    let (counts, errors) = (numbers(&folder.result("x"), "electrons"), numbers(&folder.result("x"), "uncertainty"));
    let per_flux = (1.0 + SQRT_2) / 2.0 / 0.02;
    assert!(per_flux * (errors[0] + errors[1]) < 0.04);
    assert_close(per_flux * (counts[1] - counts[0]), 1.0, per_flux * (errors[0] + errors[1]));
    // The damping takes (0.05/0.7)² of it away.
    assert_covered(&folder.result("hall"), "sigma_xy", &[-1.0, 1.0], 0.005, 0.03);
}

/// The first cells hold a small part of one quantum. Boltzmann's equation gives the slope in a field so weak.
#[test]
fn the_hall_conductivity_is_linear_in_a_weak_field() {
    let (kt, damping) = (0.3, 0.3);
    let on_the_surface = |a: f64, b: f64| {
        let weight = 0.25 / kt / ((2.0 - 2.0 * a.cos() - 2.0 * b.cos()) / (2.0 * kt)).cosh().powi(2);
        weight * (2.0 * a.sin()).powi(2) * 2.0 * b.cos()
    };
    let slope = -TAU * TAU * crate::bloch::zone_mean(on_the_surface) / (damping * damping);
    let folder = Folder::with(VERTEX);
    let hall = format!("observables.x={{ kind = 'hall', fermi = -2, kt = {kt}, damping = {damping} }}");
    folder.make(&["geometry.tiling=square", &hall, "sweep={ 'model.flux' = [-1e-4, 1e-6] }"]);
    let rows = folder.result("x");
    for ((value, flux), row) in numbers(&rows, "sigma_xy").into_iter().zip([-1e-4, 1e-6]).zip(rows.chunks(1)) {
        assert_close(value / (slope * flux), 1.0, 0.03);
        assert_covered(row, "sigma_xy", &[slope * flux], 0.0, 0.01);
    }
}

/// This cell holds a twentieth of a quantum, and so shows next to nothing of the Landau levels.
#[test]
fn a_cell_too_small_for_the_field_has_an_uncertainty_that_says_so() {
    let (flux, width) = (1e-3, 0.002);
    let levels =
        |n: f64| -4.0 + TAU * flux * (2.0 * n + 1.0) - (TAU * flux).powi(2) * (2.0 * n * (n + 1.0) + 1.0) / 8.0;
    let energies = [levels(0.0), levels(0.5), levels(1.0)];
    let exact = energies.map(|energy| (0..4).map(|n| flux * gauss(energy - levels(n.into()), width)).sum());
    let folder = Folder::with(VERTEX);
    folder.make(&[
        "geometry.tiling=square",
        &format!("model.flux={flux}"),
        "basis={ kind = 'approximant', sites = 50, vectors = 512 }",
        &format!("observables.x={{ kind = 'dos', width = {width}, energy = {energies:?} }}"),
    ]);
    assert_covered(&folder.result("x"), "dos", &exact, 0.0, f64::INFINITY);
}

/// In a weak field, the lowest Landau level absorbs at the cyclotron frequency 2tB − tB²/2 alone.
#[test]
fn a_landau_level_absorbs_at_the_cyclotron_frequency() {
    let folder = Folder::with(VERTEX);
    let optical = "observables.x={ kind = 'optical', fermi = -3.4, kt = 0.04, width = 0.1, \
        omega = { from = 0, to = 1.2, step = 0.01 } }";
    folder.make(&["geometry.tiling=square", "model.flux=0.05", optical, "accuracy.tolerance=0.03"]);
    let (omegas, sigmas) = (numbers(&folder.result("x"), "omega"), numbers(&folder.result("x"), "sigma"));
    let (weight, field) = (sigmas.iter().sum::<f64>(), TAU * 0.05);
    let centre = omegas.iter().zip(&sigmas).map(|(omega, sigma)| omega * sigma).sum::<f64>() / weight;
    assert_close(centre, 2.0 * field - field * field / 2.0, 0.005);
    // One filled level has ∫σ dω = π ω/2 in units of e²/h.
    assert_close(0.01 * weight / (PI / 2.0 * centre), 1.0, 0.03);
}

#[test]
fn the_dos_in_a_field_is_the_reference() {
    for tiling in BOTH {
        crate::disorder::assert_reference_curve("flux-0.1", tiling, "model.flux=0.1", 0.1);
    }
}

#[test]
#[ignore = "slow, for CI"]
fn the_widest_gaps_have_the_reference_edges_counts_and_chern_numbers() {
    let known = [
        ("ammann-beenker", (1.0 + SQRT_2) / 2.0, [-3.516, -2.211], [-2.801, -1.823]),
        ("penrose", 1.231_073, [-3.453, -2.305], [-2.709, -1.974]),
    ];
    for (tiling, density, lower, upper) in known {
        let (folder, tiling) = (Folder::with(""), format!("geometry.tiling={tiling}"));
        let butterfly = "observables.butterfly.sweep={}";
        folder.try_make("hofstadter", &[&tiling, butterfly, "observables.chern.fermi=[-3.1, -2.1]"]).ok();
        let gaps = &folder.result("gaps")[..2];
        assert_covered(gaps, "lower", &lower, 0.02, 0.05);
        assert_covered(gaps, "upper", &upper, 0.02, 0.05);
        assert_all_close(&numbers(gaps, "filling"), &[0.1 / density, 0.2 / density], 2e-3);
        assert_covered(&folder.result("chern"), "chern", &[-1.0, -2.0], 0.0, 0.05);
    }
}
