//! Tests finite samples against closed forms, the bulk's invariants and the values of other programs.

use crate::support::*;
use std::f64::consts::PI;

const QWZ: &str = r#"
geometry.tiling = "ammann-beenker"
sample = { shape = "periodic", sites = 239 }
model.kind = "blocks"
model.parameters = { m = 1.2 }
model.onsite = [["m", 0], [0, "-m"]]
model.hops = [{ length = 1, matrix = [[0.5, "0.5i*exp(-i*phi)"], ["0.5i*exp(i*phi)", -0.5]] }]
observables.bott = { kind = "bott", fermi = 0.01 }
"#;

const RASHBA: &str = r#"
geometry.tiling = "ammann-beenker"
sample = { shape = "periodic", sites = 120 }
observables.spin = { kind = "bott", fermi = 0.01, operator = "spin" }
observables.charge = { kind = "bott", fermi = 0.01 }
sweep."model.parameters.m" = [1.2, 3]
[model]
kind = "blocks"
parameters = { m = 1.2 }
onsite = [["m", 0, 0, 0], [0, "-m", 0, 0], [0, 0, "m", 0], [0, 0, 0, "-m"]]
operators.spin = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, -1]]
[[model.hops]]
length = 1
matrix = [
  [0.5, "0.5i*exp(-i*phi)", "-0.2*exp(-i*phi)", 0],
  ["0.5i*exp(i*phi)", -0.5, 0, 0],
  ["0.2*exp(i*phi)", 0, 0.5, "-0.5i*exp(i*phi)"],
  [0, 0, "-0.5i*exp(-i*phi)", -0.5],
]
"#;

/// The levels of a square of `side` × `side` sites, in ascending order.
fn levels_of_square(side: usize) -> Vec<f64> {
    let chain = || (1..=side).map(move |n| 2.0 * (PI * n as f64 / (side + 1) as f64).cos());
    let mut levels: Vec<f64> = chain().flat_map(|a| chain().map(move |b| a + b)).collect();
    levels.sort_by(f64::total_cmp);
    levels
}

#[test]
fn a_square_has_its_standing_waves_whether_diagonalised_or_filtered() {
    let lab = Folder::with(
        "geometry.tiling = 'square'\nmodel.kind = 'vertex'\nsample = { shape = 'square', radius = 3 }\n\
         observables.s.kind = 'states'",
    );
    lab.make(&[]);
    assert_covered(&lab.result("s"), "energy", &levels_of_square(7), 0.0, 1e-9);
    // The lowest state is sin x sin y, whose IPR is (3/2(L + 1))².
    assert_close(numbers(&lab.result("s"), "ipr")[0], (1.5 / 8.0_f64).powi(2), 1e-12);
    lab.make(&["sample.radius=28", "observables.s.near=-9", "observables.s.count=6"]);
    assert_covered(&lab.result("s"), "energy", &levels_of_square(57)[..6], 1e-13, 1e-6);
    // Each standing wave along x cancels one along y.
    lab.make(&["sample.radius=28", "observables.s.near=0"]);
    assert_covered(&lab.result("s"), "energy", &[0.0; 57], 0.0, 1e-6);
    assert_eq!(numbers(&lab.result("s"), "degeneracy"), [57.0; 57]);
}

#[test]
fn moments_and_levels_agree_on_every_observable() {
    let asked = [
        ("dos", "dos", "width = 0.4, by = 'coordination', energy = [0, 1]"),
        ("trace", "value", "kernel = 'exp(E/2)', by = 'site'"),
        ("electrons", "electrons", "kt = 0.2, by = 'orbital'"),
        ("chemical_potential", "fermi", "kt = 0.2, fillings = [0.3]"),
        ("hall", "sigma_xy", "damping = 0.6, kt = 0.3"),
        ("optical", "sigma", "width = 0.6, kt = 0.3, omega = [1, 2]"),
    ];
    let lines = asked.map(|(kind, _, keys)| format!("observables.{kind} = {{ kind = '{kind}', {keys} }}"));
    let lab = Folder::with(&format!("{QWZ}{}", lines.join("\n")));
    let system = ["sample={ radius = 5 }", "model.flux=0.02", "model.disorder=1", "accuracy.tolerance=0.03"];
    assert!(!lab.make(&system).exits(0, &["open ends"]).computed().contains("sample_moments"));
    let exact = asked.map(|(kind, column, _)| numbers(&lab.result(kind), column));
    let by_moments = [&system[..], &["basis={ kind = 'sites', diagonalise = false }"]].concat();
    assert!(lab.make(&by_moments).computed().contains("sample_moments"));
    for ((kind, column, _), exact) in asked.iter().zip(exact) {
        assert_covered(&lab.result(kind), column, &exact, 0.0, 0.05 * largest(exact.iter().map(|own| own.abs())));
    }
}

#[test]
fn a_site_keeps_the_coordination_that_it_had_before_the_cut() {
    let lab = Folder::with(
        "geometry.tiling = 'square'\nmodel = { kind = 'vertex', onsite = 'coordination' }\n\
         sample.shape = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]\n\
         observables.t = { kind = 'trace', kernel = 'E', by = 'site' }",
    );
    lab.make(&[]);
    assert_covered(&lab.result("t"), "value", &[4.0; 8], 0.0, 1e-9);
}

#[test]
fn the_bott_index_and_the_marker_are_the_bulk_chern_number() {
    let lab = Folder::with(&format!("{QWZ}observables.marker = {{ kind = 'marker', fermi = 0.01 }}"));
    for (mass, chern) in [("1.2", 1.0), ("3", 0.0)] {
        for sample in ["sample={ shape = 'periodic', sites = 239 }", "sample={ radius = 9 }"] {
            lab.make(&[&format!("model.parameters.m={mass}"), sample]);
            assert_covered(&lab.result("bott"), "bott", &[chern], 0.0, 1e-6);
            let mut map = lab.result("marker");
            if sample.contains("radius") {
                assert_close(numbers(&map, "marker").iter().sum(), 0.0, 1e-8);
                map.retain(|row| row["x"].as_f64().unwrap().hypot(row["y"].as_f64().unwrap()) < 5.0);
            }
            assert_close(numbers(&map, "marker").iter().sum::<f64>() / map.len() as f64, chern, 0.06);
        }
    }
}

#[test]
fn landau_levels_have_their_bott_indices() {
    let lab = Folder::with(QWZ);
    lab.make(&["model={ kind = 'vertex', hopping = -1, flux = 0.1 }", "observables.bott.fermi=[-3.15, -2]"]);
    assert_covered(&lab.result("bott"), "bott", &[-1.0, -2.0], 0.0, 1e-6);
}

#[test]
fn disorder_makes_a_trivial_insulator_topological_and_then_trivial_again() {
    let lab = Folder::with(QWZ);
    lab.make(&["model.parameters.m=2.2", "observables.bott.fermi=0", "sweep={ 'model.disorder' = [0, 2, 4, 12] }"]);
    assert_covered(&lab.result("bott"), "bott", &[0.0, 0.0, 1.0, 0.0], 0.0, 1e-6);
}

#[test]
fn the_spin_bott_index_holds_where_spin_is_not_conserved() {
    let lab = Folder::with(RASHBA);
    for tiling in BOTH {
        lab.make(&[&format!("geometry.tiling={tiling}")]);
        assert_covered(&lab.result("spin"), "bott", &[1.0, 0.0], 0.0, 1e-6);
        assert_covered(&lab.result("charge"), "bott", &[0.0, 0.0], 0.0, 1e-6);
        assert!(numbers(&lab.result("spin"), "operator_gap")[0] < 1.999);
    }
}

/// This is the model of Benalcazar, Bernevig and Hughes, without hops inside a cell.
#[test]
fn a_quadrupole_insulator_has_one_state_on_each_corner() {
    let lab = Folder::with(
        r#"geometry.tiling = "square"
        sample = { shape = "square", radius = 3 }
        observables.s = { kind = "states", near = 0, count = 4 }
        model.kind = "blocks"
        model.hops = [
          { hop = [1, 0], matrix = [[0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0]] },
          { hop = [0, 1], matrix = [[0, 0, 0, 1], [0, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 0]] },
        ]"#,
    );
    lab.make(&[]);
    let states = lab.result("s");
    assert_covered(&states, "energy", &[0.0; 4], 0.0, 1e-9);
    assert_all_close(&numbers(&states, "ipr"), &[1.0; 4], 1e-9);
    for axis in ["mean_x", "mean_y"] {
        assert_all_close(&numbers(&states, axis).iter().map(|own| own.abs()).collect::<Vec<_>>(), &[3.0; 4], 1e-9);
    }
}

#[test]
fn a_new_kernel_or_model_recomputes_only_what_follows_from_it() {
    let lab = Folder::with(QWZ);
    let dos = "observables={ d = { kind = 'dos', width = 0.3 } }";
    lab.make(&[dos]);
    lab.make(&[dos, "observables.d.width=0.2"]).kept(&["sites", "hamiltonian", "levels"]);
    assert!(lab.make(&[dos, "model.parameters.m=1"]).kept(&["sites"]).computed().contains("hamiltonian"));
}

#[test]
fn what_has_no_meaning_says_why() {
    let lab = Folder::with(QWZ);
    lab.try_make("p.toml", &["observables.bott={ kind = 'chern' }"]).exits(2, &["bott"]);
    lab.try_make("p.toml", &["observables.bott={ kind = 'spectral' }"]).exits(2, &["finite"]);
    lab.try_make("p.toml", &["observables.bott.operator=spin"]).exits(2, &["spin", "operators"]);
    lab.try_make("p.toml", &["sample={ radius = 1e5 }"]).exits(2, &["sites"]);
    lab.write("bulk.toml", "geometry.tiling = 'penrose'\nobservables.s.kind = 'states'");
    lab.try_make("bulk.toml", &[]).exits(2, &["[sample]"]);
}
