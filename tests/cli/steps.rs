//! Formulas of the internal coordinates or the phases that jump, are steep or vary fast, which a basis holds poorly.

use crate::support::*;
use std::f64::consts::{GOLDEN_RATIO, PI, SQRT_2};

const FIBONACCI: &str = "geometry.tiling = 'fibonacci'";
const MODULATED: &str = "geometry = { tiling = 'chain', modulations = [['2*pi/golden']] }";

fn with_onsite(geometry: &str, onsite: &str) -> Folder {
    let model = format!("model = {{ kind = 'vertex', onsite = '{onsite}' }}");
    let traces =
        "observables.mean = { kind = 'trace', kernel = 'E' }\nobservables.square = { kind = 'trace', kernel = 'E^2' }";
    Folder::with(&[geometry, &model, traces, "observables.dos = { kind = 'dos', width = 0.3 }"].join("\n"))
}

fn trace(folder: &Folder, name: &str) -> [f64; 2] {
    ["value", "uncertainty"].map(|column| numbers(&folder.result(name), column)[0])
}

/// For an on-site energy of 0 or 5, Tr H² = 5 Tr H + the mean coordination, whatever the share of each.
#[test]
fn a_step_on_a_chain_is_exact() {
    let steps = ["x_internal - 0.15", "x_internal - 0.2", "0.005 - abs(x_internal - 0.2)", "sin(9*x_internal)"];
    for step in steps {
        let folder = with_onsite(FIBONACCI, &format!("5*step({step})"));
        folder.make(&["moments.precision=double"]);
        let mean = trace(&folder, "mean")[0];
        assert!(mean > 0.01 && mean < 4.99, "{step}: {mean}");
        assert_close(trace(&folder, "square")[0], 5.0 * mean + 2.0, 1e-9);
    }
}

/// Without hops every level is 0 or 5, so anything between them is made up.
#[test]
fn a_step_on_a_chain_leaves_no_level_in_the_gap() {
    let folder = with_onsite(FIBONACCI, "5*step(x_internal - 0.15)");
    folder.make(&["model.hopping=0.2", "observables={ gaps = { kind = 'gaps', min_gap = 0.5 } }"]);
    let rows = folder.result("gaps");
    assert_eq!(rows.len(), 1);
    // Hops of 0.2 move a level by at most 0.4.
    assert_all_close(&[numbers(&rows, "lower")[0], numbers(&rows, "upper")[0]], &[0.2, 4.8], 0.21);
}

#[test]
fn cuts_keep_the_mirror_of_a_chain() {
    let folder = with_onsite(FIBONACCI, "0");
    let hopping =
        "model.hopping=1 + step(abs(x_internal - x_internal2) - 0.8)*step(0.3 - abs(x_internal + x_internal2))";
    let settings = [
        hopping,
        "basis.depth=1",
        "mesh={ kind = 'torus', divisions = 7 }",
        "moments={ order = 64, bounds = [-5, 5] }",
    ];
    folder.make(&settings);
    let reduced = numbers(&folder.result("dos"), "dos");
    folder.make(&[&settings[..], &["mesh.symmetry=false"]].concat());
    assert_all_close(&reduced, &numbers(&folder.result("dos"), "dos"), 1e-10);
}

#[test]
fn what_a_basis_misses_of_a_weight_is_in_the_uncertainty() {
    let octagon = "geometry.tiling = 'ammann-beenker'";
    let window = GOLDEN_RATIO;
    let cases = [
        (MODULATED, "2*sign(cos(phase1))", 6.0),
        (MODULATED, "5*step(cos(phase1) - 0.995)", 2.0 + 25.0 * 0.995_f64.acos() / PI),
        (MODULATED, "cos(phase1) + 0.05*cos(40*phase1)", 2.0 + 0.5 + 0.05 * 0.05 / 2.0),
        (FIBONACCI, "2*tanh(300*(x_internal - 0.2))", 6.0 - 8.0 / (300.0 * window)),
        (octagon, "2*sign(x_internal + y_internal/3 - 0.1)", 8.0),
        (octagon, "3*step(0.3 - x_internal^2 - y_internal^2)", 4.0 + 9.0 * PI * 0.3 / (2.0 + 2.0 * SQRT_2)),
    ];
    for (geometry, onsite, exact) in cases {
        let folder = with_onsite(geometry, onsite);
        for depth in if geometry == octagon { [3, 4, 10] } else { [20, 64, 100] } {
            folder.make(&[
                &format!("basis.depth={depth}"),
                "mesh={ kind = 'torus', divisions = 5 }",
                "moments.order=200",
            ]);
            let [value, uncertainty] = trace(&folder, "square");
            assert!((value - exact).abs() <= uncertainty, "{onsite} at {depth}: {value} ± {uncertainty}, not {exact}");
            assert!(uncertainty < 0.5 * exact, "{onsite} at {depth}: {uncertainty}");
        }
    }
}

#[test]
fn a_step_of_a_phase_climbs_to_the_tolerance() {
    let folder = with_onsite(MODULATED, "2*sign(cos(phase1))");
    folder.make(&[]);
    let [value, uncertainty] = trace(&folder, "square");
    assert!((value - 6.0).abs() <= uncertainty && uncertainty < 0.06, "{value} ± {uncertainty}");
}

#[test]
fn a_depth_below_a_harmonic_is_warned_of() {
    let folder = with_onsite(MODULATED, "cos(phase1) + 2*cos(60*phase1)");
    folder.make(&["basis.depth=8"]).exits(0, &["basis.depth = 8 is too low"]);
    folder.make(&[]);
    assert_close(trace(&folder, "square")[0], 4.5, 1e-5);
}

/// Each harmonic lies where the grid of so many phases would take it for a low one.
#[test]
fn a_harmonic_beyond_the_grid_is_refused() {
    let vectors = ["['2*pi/golden']", "['2*pi*sqrt(2)']", "['2*pi*sqrt(3)']", "['2*pi*sqrt(7)']"];
    for (phases, harmonic) in [(1, 3500), (1, 4096), (2, 100), (2, 128), (3, 24), (4, 13)] {
        let geometry = format!("geometry = {{ tiling = 'chain', modulations = [{}] }}", vectors[..phases].join(", "));
        for onsite in [format!("cos({harmonic}*phase1)"), format!("exp(0.01*sin({harmonic}*phase1 + 1))")] {
            with_onsite(&geometry, &onsite).try_make("p.toml", &[]).exits(2, &["beyond the limit of harmonic"]);
        }
    }
}

#[test]
fn a_pole_in_the_window_is_refused_and_a_removable_one_is_not() {
    let octagon = "geometry.tiling = 'ammann-beenker'";
    let poles = [
        (FIBONACCI, "1/(x_internal - 0.3137)"),
        (FIBONACCI, "tan(3*x_internal)"),
        (octagon, "1/((x_internal - 0.2)^2 + y_internal^2)"),
    ];
    for (geometry, onsite) in poles {
        with_onsite(geometry, onsite).try_make("p.toml", &[]).exits(2, &["model.onsite", "x_internal = ", "a pole"]);
    }
    with_onsite(FIBONACCI, "sin(x_internal - 0.1)/(x_internal - 0.1)").make(&[]);
}
