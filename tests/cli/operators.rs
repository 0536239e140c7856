//! An operator weights a trace, and makes a current of its own.

use crate::support::*;

const RASHBA: &str = include_str!("../../pipelines/spin_texture.toml");

/// Two orbitals with the level `e` times the operator `o`, so that Tr O g′(H) is the slope of Tr g(H) in `e`.
const MIXED: &str = r#"
geometry.tiling = "ammann-beenker"
moments = { order = 8, correlation_order = 8, precision = "double", bounds = [-9, 9] }
accuracy.check = false
observables.weighted = { kind = "trace", kernel = "3*E^2", operator = "o" }
observables.plain = { kind = "trace", kernel = "E^3", sweep."model.parameters.e" = [-0.001, 0.001] }
[model]
kind = "blocks"
parameters.e = 0
onsite = [["1 + 0.3*e", "0.2 + e*(1 - 0.5i)"], ["0.2 + e*(1 + 0.5i)", "-1 - e"]]
hops = [{ length = 1, matrix = [[0.5, "0.2 + 0.5i*exp(-i*phi)"], ["0.2 + 0.5i*exp(i*phi)", -0.3]] }]
operators = { o = [[0.3, "1 - 0.5i"], ["1 + 0.5i", -1]], rest = [[0.7, "-1 + 0.5i"], ["-1 - 0.5i", 2]], one = [[1, 0], [0, 1]] }
"#;

const TORUS: &str = "mesh={ kind = 'torus', divisions = 5 }";
const ROUTES: [&[&str]; 6] = [
    &["basis={ kind = 'cells', depth = 3 }", TORUS],
    &["basis={ kind = 'channels', l1_radius = 2 }", TORUS],
    &["geometry.tiling=square", "moments={}", TORUS],
    &["sample.radius=4"],
    &["sample.radius=4", "basis={ kind = 'sites', diagonalise = false, vectors = 2048 }"],
    &["basis={ kind = 'approximant', sites = 200, vectors = 1024 }"],
];

fn rashba(observables: &str) -> Folder {
    Folder::with(&format!("{}{observables}", RASHBA.split("[observables").next().unwrap()))
}

#[test]
fn a_weighted_trace_is_the_slope_of_a_plain_one_on_every_route() {
    let folder = Folder::with(MIXED);
    for (route, tolerance) in ROUTES.into_iter().zip([1e-4, 0.05, 1e-4, 1e-4, 0.02, 0.02]) {
        folder.make(route);
        let plain = numbers(&folder.result("plain"), "value");
        let slope = (plain[1] - plain[0]) / 0.002;
        assert!(slope.abs() > 1.0);
        assert_close(numbers(&folder.result("weighted"), "value")[0] / slope, 1.0, tolerance);
    }
}

#[test]
fn two_operators_that_add_up_to_one_give_the_plain_result_however_it_is_split() {
    let folder = Folder::with(MIXED);
    let kinds = [
        ("kind = 'trace', kernel = 'E^2', by = 'coordination'", "value"),
        ("kind = 'dos', width = 3, energy = [0, 1], by = 'orbital'", "dos"),
        ("kind = 'electrons', kt = 0, fermi = 0.3", "electrons"),
        ("kind = 'correlation', kernel = 'E1 + E2^2'", "im"),
        ("kind = 'hall', kt = 2, damping = 3", "sigma_xy"),
    ];
    for route in [ROUTES[0], ROUTES[2], ROUTES[3], &["basis={ kind = 'approximant', sites = 200, vectors = 16 }"]] {
        for (keys, column) in kinds {
            let observables = format!(
                "observables={{ plain = {{ {keys} }}, x = {{ {keys}, sweep.'observables.x.operator' = ['o', 'rest', 'one'] }} }}"
            );
            folder.make(&[route, &[&observables]].concat());
            let [o, rest, one] =
                ["o", "rest", "one"].map(|name| numbers(&only(&folder.result("x"), "operator", name), column));
            let plain = numbers(&folder.result("plain"), column);
            assert_eq!(one, plain, "{keys} on {route:?}");
            assert!(largest(o.iter().map(|own| own.abs())) > 1e-4, "{keys} on {route:?}");
            // Without an operator an approximant takes two moments from each step, which has other noise.
            let is_noisy = route[0].contains("approximant") && column == "electrons";
            let sums = Vec::from_iter(o.iter().zip(rest).map(|(a, b)| a + b));
            assert_all_close(&sums, &plain, if is_noisy { 0.01 } else { 1e-5 });
        }
    }
}

#[test]
fn the_sites_of_a_sample_have_the_same_weights_by_moments_as_by_levels() {
    let folder = Folder::with(MIXED);
    let by_site =
        ["sample.radius=2", "observables={ x = { kind = 'trace', kernel = 'E^3', operator = 'o', by = 'site' } }"];
    folder.make(&by_site);
    let exact = numbers(&folder.result("x"), "value");
    folder.make(&[&by_site[..], &["basis={ kind = 'sites', diagonalise = false, vectors = 64 }"]].concat());
    assert_all_close(&numbers(&folder.result("x"), "value"), &exact, 1e-9);
}

#[test]
fn only_the_symmetries_that_keep_the_operator_reduce_the_mesh() {
    let folder = rashba(
        r#"[basis]
        kind = "cells"
        depth = 1
        [moments]
        order = 32
        correlation_order = 16
        bounds = [-9, 9]
        [accuracy]
        check = false
        [observables]
        texture = { kind = "spectral", width = 1, energy = 1, operator = "sy", mesh = { kind = "grid", divisions = 4 } }
        hall = { kind = "hall", kt = 1, damping = 2, operator = "sz", mesh = { kind = "torus", divisions = 3 } }
        tensor = { kind = "correlation", kernel = "E1^2*E2", operator = "sy", mesh = { kind = "torus", divisions = 3 } }
        "#,
    );
    let columns = [("texture", "weight"), ("hall", "sigma_xy"), ("tensor", "re"), ("tensor", "im")];
    let values = || columns.map(|(name, column)| numbers(&folder.result(name), column)).concat();
    folder.make(&[]);
    let reduced = values();
    assert!(largest(numbers(&folder.result("texture"), "weight")) > 1e-3);
    let whole = ["texture", "hall", "tensor"].map(|name| format!("observables.{name}.mesh.symmetry=false"));
    folder.make(&whole.each_ref().map(String::as_str));
    assert_all_close(&reduced, &values(), 2e-5);
}

#[test]
fn a_conserved_spin_takes_the_plain_moments_and_gives_the_spin_chern_number() {
    let folder = rashba(
        "[observables]\nchern = { kind = 'chern', by = 'sector' }\nhall = { kind = 'hall', kt = 0.05, damping = 0.02 }",
    );
    let given = [
        "model.parameters.rashba=0",
        "basis={ kind = 'cells', depth = 6 }",
        "mesh={ kind = 'torus', divisions = 5 }",
        "moments={ order = 512, correlation_order = 400 }",
    ];
    folder.make(&given);
    assert_close(numbers(&folder.result("hall"), "sigma_xy")[0], 0.0, 1e-6);
    folder.make(&[&given[..], &["observables.hall.operator=sz"]].concat()).kept(&["moments", "correlation_moments"]);
    let (chern, hall) = (numbers(&folder.result("chern"), "chern"), numbers(&folder.result("hall"), "sigma_xy")[0]);
    assert_close(hall.abs(), 2.0, 0.02);
    assert_close(hall, chern[0] - chern[1], 0.02);
}

#[test]
fn the_bands_of_rashba_s_square_lattice_have_their_spin_across_the_momentum() {
    let folder = Folder::with(
        r#"geometry.tiling = "square"
        model.kind = "blocks"
        model.hops = [{ length = 1, matrix = [[-1, "-0.2*exp(-i*phi)"], ["0.2*exp(i*phi)", -1]] }]
        model.operators = { sx = [[0, 1], [1, 0]], sy = [[0, "-i"], ["i", 0]] }
        observables.x = { kind = "spectral", lines = true, mesh = { kind = "points", k = [[0.7, 0], [0, 0]] } }
        sweep."observables.x.operator" = ["sx", "sy"]"#,
    );
    folder.make(&[]);
    let weights = numbers(&folder.result("x"), "weight");
    assert_all_close(
        &weights.iter().map(|own| own.abs()).collect::<Vec<_>>(),
        &[0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0],
        1e-9,
    );
    assert_close(weights[4] + weights[5], 0.0, 1e-9);
}

#[test]
#[ignore = "slow, for CI"]
fn the_spin_hall_conductivity_of_the_rashba_model_is_the_reference_s() {
    let folder = rashba("[observables.x]\nkind = 'hall'\noperator = 'sz'\nkt = 0.05\ndamping = 0.02");
    for (tiling, expected) in BOTH.into_iter().zip([2.021, 2.023]) {
        let given = [
            "basis={ kind = 'cells', depth = 5 }",
            "mesh={ kind = 'torus', divisions = 4 }",
            "moments.correlation_order=200",
        ];
        folder.make(&[&given[..], &[&format!("geometry.tiling={tiling}"), "accuracy.check=false"]].concat());
        assert_close(numbers(&folder.result("x"), "sigma_xy")[0].abs(), expected, 0.01);
    }
}

#[test]
fn an_operator_that_cannot_serve_is_refused() {
    let (folder, dos) = (Folder::with(MIXED), "observables={ x = { kind = 'dos', operator = 'o' } }");
    folder.try_make("p.toml", &["observables.weighted.operator=reste"]).exits(2, &["no operator `reste`", "rest"]);
    folder.try_make("p.toml", &[dos, "observables.x.typical=true"]).exits(2, &["positive densities"]);
    folder.try_make("p.toml", &[dos, "model.flux=0.1", "model.positions=[[0, 0], [0.2, 0]]"]).exits(2, &["gauge"]);
}
