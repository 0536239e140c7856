//! Transport, the quantum metric and the complex tensor σ(ω), which all come from the stored μ_pq, and the labels of gaps.

use crate::bloch::{d, dot, fermi, square, zone_mean};
use crate::models::QWZ;
use crate::support::*;
use std::f64::consts::{GOLDEN_RATIO, PI, TAU};

const RECTANGULAR: &str = r#"
geometry = { tiling = "custom", parallel = [[1, 0.3], [0, 1.2]], hops = [[1, 0], [0, 1]] }
model = { kind = "blocks", hops = [{ hop = [1, 0], matrix = -1 }, { hop = [0, 1], matrix = -0.6 }] }
mesh = { kind = "torus", divisions = 24 }
accuracy.check = false
"#;

const GIVEN: &str = r#"
geometry.tiling = "ammann-beenker"
model = { kind = "sp", zeeman = 0.8 }
basis = { kind = "cells", depth = 1 }
mesh = { kind = "torus", divisions = 3 }
moments = { order = 128, correlation_order = 32 }
"#;

fn column(folder: &Folder, name: &str, column: &str) -> Vec<f64> {
    numbers(&folder.result(name), column)
}

#[test]
fn transport_in_a_band_is_boltzmann_s_sum_on_both_routes() {
    let folder = Folder::with(&format!(
        "{RECTANGULAR}observables.x = {{ kind = 'transport', fermi = [-2.5, 0.7], kt = [0.3, 0.5], width = 0.5 }}"
    ));
    let onsager = |level: f64, kt: f64, power| {
        zone_mean(|a, b| {
            let (energy, speeds) = (-2.0 * a.cos() - 1.2 * b.cos(), [2.0 * a.sin() + 0.36 * b.sin(), 1.44 * b.sin()]);
            let (f, square) = (fermi(energy, level, kt), (speeds[0].powi(2) + speeds[1].powi(2)) / 2.0);
            2.0 * PI * PI / 1.2 * gauss(0.0, 0.5) * square * f * (1.0 - f) / kt * ((energy - level) / kt).powi(power)
        })
    };
    for route in [&[][..], &["moments.correlation_order=96"]] {
        folder.make(route);
        for row in folder.result("x") {
            let at = |name: &str| row[name].as_f64().unwrap();
            let [zeroth, first, second] = [0, 1, 2].map(|power| onsager(at("fermi"), at("kt"), power));
            let expected = [zeroth, -first / zeroth, second - first * first / zeroth];
            assert_all_close(&[at("sigma"), at("seebeck"), at("kappa")], &expected, 2e-4);
            assert_eq!(at("seebeck") > 0.0, at("fermi") > 0.0);
        }
    }
}

#[test]
fn a_cold_metal_obeys_wiedemann_franz_and_mott() {
    let keys =
        "kind = 'transport', fermi = [-2.01, -2, -1.99], kt = 0.02, accuracy = { check = true, tolerance = 0.001 }";
    let folder = Folder::with(&format!("{RECTANGULAR}observables.x = {{ {keys} }}"));
    folder.make(&["mesh={ kind = 'torus' }"]);
    let [sigma, seebeck, kappa] = ["sigma", "seebeck", "kappa"].map(|name| column(&folder, "x", name));
    let (lorenz, slope) = (PI * PI / 3.0, (sigma[2] / sigma[0]).ln() / 0.02);
    assert_close(kappa[1] / sigma[1] / lorenz, 1.0, 2e-3);
    assert_close(seebeck[1] / (-lorenz * 0.02 * slope), 1.0, 5e-3);
}

#[test]
fn deep_in_a_gap_the_thermopower_is_known_from_levels_and_null_from_moments() {
    let folder = Folder::with(
        "geometry.tiling = 'chain'\nmodel.kind = 'vertex'\nobservables.x = { kind = 'transport', fermi = [-3, 0.5], kt = 0.05 }",
    );
    folder.make(&[]);
    // The carriers lie 1.5 kT above the edge of a chain's band, which is 20 kT above the level.
    assert_close(column(&folder, "x", "seebeck")[0], -21.5, 0.05);
    assert!(column(&folder, "x", "seebeck_uncertainty")[0] < 0.05);
    folder.make(&["moments.correlation_order=256"]);
    let rows = folder.result("x");
    assert!(rows[0]["seebeck"].is_null() && rows[0]["kappa"].is_null() && rows[1]["seebeck"].is_number());
    folder.make(&["moments.correlation_order=256", "accuracy.check=false"]);
    assert!(folder.result("x")[0]["seebeck"].is_null() && folder.result("x")[1]["seebeck"].is_number());
}

#[test]
fn the_metric_of_a_crystal_is_that_of_its_bloch_states_and_exceeds_the_chern_number_s_bound() {
    let folder = Folder::with(&square("[observables.x]\nkind = 'metric'\n"));
    let unit = |x: f64, y: f64| d(x, y).map(|own| own / dot(d(x, y), d(x, y)).sqrt());
    let step = |a: [f64; 3], b: [f64; 3]| [0, 1, 2].map(|axis| (a[axis] - b[axis]) / 2e-5);
    let exact = zone_mean(|x, y| {
        let slope = step(unit(x + 1e-5, y), unit(x - 1e-5, y));
        dot(slope, slope) / 4.0
    });
    for route in [&[][..], &["moments={}"], &["moments={}", "mesh={ kind = 'torus' }"]] {
        folder.make(route);
        assert_covered(&folder.result("x"), "metric", &[exact], 1e-6, 0.01 * exact);
    }
    assert!(2.0 * TAU * exact > 1.0);
}

#[test]
fn the_metric_of_a_sample_is_the_spread_of_its_filled_states() {
    let folder = Folder::with(
        "geometry.tiling = 'chain'\nmodel.kind = 'vertex'\nsample = { radius = 0.6, centre = [0.5] }\nobservables.x.kind = 'metric'",
    );
    folder.make(&[]);
    // One electron in a bond of length one has the variance 1/4, on two sites.
    assert_covered(&folder.result("x"), "metric", &[0.125], 0.0, 1e-6);
}

#[test]
#[ignore = "slow, for CI"]
fn the_metric_on_ammann_beenker_is_the_reference_s() {
    let folder = Folder::with(QWZ);
    for (mass, expected, chern) in [(1.2, 0.0929, 1.0), (3.0, 0.01956, 0.0)] {
        let mass = format!("model.parameters.m={mass}");
        folder.make(&["geometry.tiling=AB", &mass, "observables={ x = { kind = 'metric', min_gap = 0.5 } }"]);
        assert_covered(&folder.result("x"), "metric", &[expected], 0.01 * expected, 0.011 * expected);
        let density = (1.0 + 2f64.sqrt()) / 2.0;
        assert!(2.0 * TAU * density * column(&folder, "x", "metric")[0] > chern);
    }
}

#[test]
fn the_tensor_obeys_kramers_kronig_and_the_sum_rule_and_ends_in_the_hall_conductivity() {
    let observables = "[observables.x]\nkind = 'optical'\nomega = { from = 0, to = 12, step = 0.02 }\nwidth = 0.2\nkt = 0.1\n\
        sweep.'observables.x.component' = ['xx', 'xy', 'yx']\n[observables.hall]\nkind = 'hall'\nkt = 0.1\ndamping = 0.01\n\
        [observables.sharp]\nkind = 'optical'\ncomponent = 'xy'\nomega = 0\nwidth = 0.01\nkt = 0.1\n";
    let folder = Folder::with(&square(observables));
    folder.make(&["moments={}"]);
    let of = |component: &str, name| numbers(&only(&folder.result("x"), "component", component), name);
    let integral = |values: Vec<f64>| 0.02 * (values.iter().sum::<f64>() - values[0] / 2.0);
    // The absorption is Re σ_xx and Im σ_xy. Maclaurin's rule takes the principal value from every other point.
    let transform = |values: Vec<f64>, at: usize, parity: f64| {
        let term = |j: usize| {
            values[j] * (1.0 / (at as f64 - j as f64) + parity / (at + j) as f64) / if j == 0 { 2.0 } else { 1.0 }
        };
        2.0 / PI * (0..values.len()).filter(|j| (j + at) % 2 == 1).map(term).sum::<f64>()
    };
    for at in [30, 101, 200] {
        assert_close(of("xx", "sigma_imag")[at], transform(of("xx", "sigma"), at, 1.0), 1e-6);
        assert_close(of("xy", "sigma")[at], -transform(of("xy", "sigma_imag"), at, -1.0), 1e-6);
        assert_close(of("yx", "sigma")[at], -of("xy", "sigma")[at], 1e-9);
    }
    let curvature = zone_mean(|x, y| {
        let size = dot(d(x, y), d(x, y)).sqrt();
        dot(d(x, y), [x.sin(), 0.0, x.cos()]) / size * (fermi(-size, 0.0, 0.1) - fermi(size, 0.0, 0.1))
    });
    assert_close(integral(of("xx", "sigma")), PI * PI * curvature, 1e-4);
    let hall = column(&folder, "hall", "sigma_xy")[0];
    assert_close(hall.abs(), 1.0, 1e-3);
    assert_close(column(&folder, "sharp", "sigma")[0], hall, 1e-4);
}

#[test]
fn an_element_is_the_same_from_whichever_components_are_stored() {
    let element = "observables.x = { kind = 'optical', omega = [0.5, 2], width = 1, kt = 0.5, sweep.'observables.x.component' = ['xx', 'xy', 'yx', 'yy'] }";
    let tilted = "model={ kind = 'blocks', onsite = [[1, 0], [0, -1]], hops = [{ length = 1, matrix = [['0.5 + 0.3*dx*dy', '0.5i*exp(-i*phi)'], ['0.5i*exp(i*phi)', '-dx^2']] }] }";
    let folder = Folder::with(&format!("{GIVEN}accuracy.check = false\n{element}"));
    for model in ["moments.bounds=[-9, 9]", tilted] {
        let values = |setting: &str| {
            folder.make(&[model, "moments.bounds=[-9, 9]", setting]);
            [column(&folder, "x", "sigma"), column(&folder, "x", "sigma_imag")].concat()
        };
        let plain = values("mesh.symmetry=false");
        assert_all_close(&values("mesh.symmetry=true"), &plain, 2e-3);
        assert_all_close(&values("observables.all={ kind = 'correlation', kernel = '1' }"), &plain, 2e-3);
    }
}

#[test]
fn the_sheets_of_a_twisted_bilayer_keep_their_chiral_response() {
    let folder = Folder::with(
        r#"geometry = { tiling = "twisted-graphene", twist = 21 }
        basis = { kind = "channels", shells = 2 }
        mesh = { kind = "torus", divisions = 6 }
        moments.correlation_order = 48
        accuracy.check = false
        observables.x = { kind = "optical", component = "xy", by = "sheet", omega = [0, 2], width = 1, kt = 0.5, fermi = 1 }"#,
    );
    let [plain, reduced] = ["mesh.symmetry=false", "mesh.symmetry=true"].map(|setting| {
        folder.make(&[setting]);
        column(&folder, "x", "sigma")
    });
    assert_all_close(&reduced, &plain, 1e-4);
    assert!(plain[1].abs() > 0.005 && (plain[1] + plain[3]).abs() < 1e-4, "{plain:?}");
    assert_eq!(column(&folder, "x", "sigma_imag")[0], 0.0);
}

#[test]
fn responses_compute_only_the_moments_that_are_missing() {
    let responses = [
        "observables.t={ kind = 'transport', kt = 0.5, width = 1 }",
        "observables.g={ kind = 'metric', fillings = '5/6' }",
        "observables.xx={ kind = 'optical', component = 'xx', kt = 0.5, width = 1 }",
        "observables.xy={ kind = 'optical', component = 'xy', kt = 0.5, width = 1 }",
    ];
    for stored in [
        "observables = { a.kind = 'optical', b.kind = 'hall' }",
        "observables.a = { kind = 'correlation', kernel = '1' }",
    ] {
        let folder = Folder::with(&format!("{GIVEN}{stored}"));
        folder.make(&[]);
        let run = folder.make(&responses).kept(&["correlation_moments"]);
        assert!(!run.computed().contains("twin_correlation_sums"));
    }
    let folder = Folder::with(&format!("{RECTANGULAR}moments.correlation_order = 16\nobservables.a.kind = 'optical'"));
    folder.make(&[]);
    assert_eq!(folder.make(&[responses[0], responses[3]]).reasons("correlation_moments").len(), 1);
}

#[test]
fn gaps_have_the_labels_of_fibonacci_and_harper() {
    const WIDE: &str = "observables={ gaps = { kind = 'gaps', min_gap = 1 } }";
    let folder = Folder::with(include_str!("../../pipelines/fibonacci.toml"));
    let harper = [
        "basis={ kind = 'cells' }",
        "mesh={ kind = 'torus' }",
        "moments={}",
        "geometry={ tiling = 'chain', modulations = [['2*pi*alpha']] }",
        "model={ kind = 'vertex', parameters.alpha = 'sqrt(2) - 1', onsite = '2*cos(phase1)' }",
    ];
    for (settings, frequency, count) in [(&[][..], 1.0 / GOLDEN_RATIO, 10), (&harper[..], 2f64.sqrt() - 1.0, 6)] {
        folder.make(
            &[settings, &["observables={ gaps = { kind = 'gaps', min_gap = 0.03, gap_tolerance = 2e-4 } }"]].concat(),
        );
        let (labels, fillings) = (column(&folder, "gaps", "label"), column(&folder, "gaps", "filling"));
        assert!(labels.len() >= count && labels.iter().all(|label| label.abs() < 12.0), "{labels:?}");
        assert_all_close(
            &Vec::from_iter(labels.iter().map(|label| (label * frequency).rem_euclid(1.0))),
            &fillings,
            1e-4,
        );
    }
    // The opposite frequency has the same spectrum, and pumps the other way.
    let [forwards, backwards] = ["model.parameters.alpha=0.3819", "model.parameters.alpha=-0.3819"].map(|alpha| {
        folder.make(&[&harper[..], &[alpha, WIDE]].concat());
        column(&folder, "gaps", "label")
    });
    assert_eq!((forwards, backwards), (vec![1.0, -1.0], vec![-1.0, 1.0]));
    // At 1/3 the labels 1 and −2 have the same count, and without a check the count's error is unknown.
    for setting in ["model.parameters.alpha=1/3", "accuracy.check=false"] {
        folder.make(&[&harper[..], &[setting, WIDE]].concat());
        assert!(folder.result("gaps").len() == 2 && folder.result("gaps").iter().all(|row| row["label"].is_null()));
    }
}

#[test]
fn a_sample_has_the_label_of_its_chain_or_none() {
    let folder = Folder::with(
        r#"geometry = { tiling = "chain", modulations = [["2*pi*0.0574"]] }
        model = { kind = "vertex", onsite = "2*cos(phase1)" }
        observables.gaps = { kind = "gaps", min_gap = 0.3 }"#,
    );
    for (radius, is_short) in [(100, true), (10_000, false)] {
        folder.make(&[&format!("sample.radius={radius}")]);
        let labels = Vec::from_iter(folder.result("gaps").iter().filter_map(|row| row["label"].as_f64()));
        let of_chain = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, -6.0, -5.0, -4.0, -3.0, -2.0, -1.0];
        assert!(labels == of_chain || (labels.is_empty() && is_short), "{labels:?}");
    }
}

#[test]
fn a_level_in_a_gap_leaves_the_uncertainty_in_a_band_small() {
    let folder = Folder::with(&square("[observables.x]\nkind = 'transport'\nfermi = [0.2, 2]\nkt = 0.025\n"));
    folder.make(&["moments={}", "mesh={ kind = 'torus' }"]);
    let [in_gap, in_band] = [0, 1].map(|row| folder.result("x")[row].clone());
    assert!(in_gap["kappa"].is_number());
    assert!(in_band["kappa_uncertainty"].as_f64().unwrap() < 0.011 * in_band["kappa"].as_f64().unwrap());
}

#[test]
fn a_width_above_the_temperature_is_said_to_carry_heat() {
    let folder = Folder::with(
        "geometry.tiling = 'chain'\nmodel = { kind = 'vertex', disorder = 2 }\nsample.radius = 400\nobservables.x.kind = 'transport'",
    );
    for (kt, is_warned) in [(0.1, false), (0.025, true)] {
        let run = folder.make(&[&format!("observables.x.kt={kt}")]);
        assert_eq!(run.errors().contains("carry heat"), is_warned);
    }
}

#[test]
fn a_label_counts_the_end_states_that_cross_the_gap_in_a_cycle_of_the_phason() {
    let folder = Folder::with(
        r#"geometry = { tiling = "chain", modulations = [["2*pi/golden"]] }
        model = { kind = "vertex", parameters.turn = 0, onsite = "2*cos(phase1 + 2*pi*turn)" }
        observables.gaps = { kind = "gaps", min_gap = 0.2 }"#,
    );
    folder.make(&[]);
    let gaps = folder.result("gaps");
    let middles =
        Vec::from_iter(numbers(&gaps, "lower").iter().zip(numbers(&gaps, "upper")).map(|(a, b)| a.midpoint(b)));
    let pump = format!(
        "observables={{ x = {{ kind = 'electrons', kt = 0, fermi = {middles:?}, by = 'site', sample.radius = 30, \
         sweep.'model.parameters.turn' = {{ from = 0, to = 1, step = 0.01 }} }} }}"
    );
    folder.make(&[&pump]);
    for (middle, label) in middles.into_iter().zip(numbers(&gaps, "label")) {
        let left = Vec::from_iter(
            only(&folder.result("x"), "fermi", middle).into_iter().filter(|row| row["x"].as_f64() < Some(0.0)),
        );
        let charges =
            Vec::from_iter(numbers(&left, "electrons").chunks(left.len() / 101).map(|own| own.iter().sum::<f64>()));
        // An end state that crosses the level takes a whole electron away. What flows in between is pumped.
        let pumped: f64 = charges.windows(2).map(|own| own[1] - own[0]).map(|step| step - step.round()).sum();
        assert_close(pumped, label, 1e-6);
    }
}
