//! Disorder, against exact moments, Lloyd's model and the reference.

use crate::support::*;
use std::f64::consts::{PI, TAU};

const VERTEX: &str = r#"
geometry.tiling = "ammann-beenker"
model = { kind = "vertex", hopping = -1 }
observables.x = { kind = "trace", kernel = "E^2" }
"#;

#[track_caller]
pub fn assert_reference_curve(case: &str, tiling: &str, setting: &str, width: f64) {
    let (folder, known) = (Folder::with(VERTEX), only(&only(&reference("samples"), "case", case), "tiling", tiling));
    let dos = format!("observables.x={{ kind = 'dos', width = {width}, energy = {:?} }}", numbers(&known, "energy"));
    folder.make(&[&format!("geometry.tiling={tiling}"), setting, &dos, "accuracy.tolerance=0.005"]);
    // The reference has a noise of 4e-4, at each of its energies.
    assert_covered(&folder.result("x"), "dos", &numbers(&known, "dos"), 8e-4, 0.003);
}

#[test]
fn the_dos_with_disorder_is_the_reference() {
    for tiling in BOTH {
        assert_reference_curve("disorder-3", tiling, "model.disorder=3", 0.2);
    }
}

#[test]
fn each_kind_of_draw_has_its_moments() {
    let cases = [
        ("model.disorder=3", "E^2", 4.0 + 9.0 / 12.0),
        ("model.onsite=normal(1)", "E^2", 5.0),
        // One j is one draw, and two are independent.
        ("model.onsite=uniform(1) + uniform(1) + 2*uniform(2)", "E^2", 4.0 + 8.0 / 12.0),
        ("model.hopping=1 + 2*uniform(1)", "E^2", 4.0 * (1.0 + 4.0 / 12.0)),
        // A bond needs both its sites, of which a fifth are vacant.
        ("model.hopping=step(site_uniform(1) + 0.3)*step(site_uniform2(1) + 0.3)", "E^2", 4.0 * 0.64),
        ("model={ kind = 'vertex', hopping = 0, onsite = 'normal(3)' }", "E^4", 3.0),
        // The orbitals of a site share its level, so 1 ± ε and not √(1 + ε²) come out.
        (
            "model={ kind = 'blocks', disorder = 2, onsite = [[0, 1], [1, 0]], hops = [] }",
            "E^4",
            2.0 * (1.0 + 2.0 + 0.2),
        ),
    ];
    for (model, kernel, expected) in cases {
        let folder = Folder::with(VERTEX);
        folder.make(&[model, &format!("observables.x.kernel={kernel}"), "accuracy.tolerance=0.005"]);
        assert_covered(&folder.result("x"), "value", &[expected], 0.0, 0.0051 * expected);
    }
}

/// Levels from Cauchy's distribution broaden the clean DOS by a Lorentzian. A level beyond ±30 cuts the chain as well as
/// one at 30 does, which changes the DOS in the band by about 0.3/30².
#[test]
fn lloyds_model_is_the_clean_chain_broadened() {
    let exact = |energy: f64| {
        let echo = |t: f64| (0..64).map(|k| (2.0 * t * (TAU * f64::from(k) / 64.0).cos()).cos()).sum::<f64>() / 64.0;
        let times = (0..4000).map(|step| (f64::from(step) + 0.5) * 0.005);
        times.map(|t| (-0.3 * t - 0.02 * t * t).exp() * echo(t) * (energy * t).cos()).sum::<f64>() * 0.005 / PI
    };
    let folder = Folder::with(VERTEX);
    folder.make(&[
        "geometry.tiling=chain",
        "model.onsite=max(-30, min(30, 0.3*tan(pi*uniform(1))))",
        "observables.x={ kind = 'dos', width = 0.2, energy = { from = -4, to = 4, step = 0.25 } }",
    ]);
    let rows = folder.result("x");
    assert_covered(&rows, "dos", &Vec::from_iter(numbers(&rows, "energy").into_iter().map(exact)), 3e-4, 0.003);
}

/// Without hops, a site has one Gaussian at its level, whose logarithm is a parabola.
#[test]
fn the_typical_dos_is_the_geometric_mean_over_the_sites() {
    let folder = Folder::with(VERTEX);
    let typical = "observables.x={ kind = 'dos', width = 0.5, energy = [0, 0.4, 0.8], typical = true }";
    folder.make(&["model={ kind = 'vertex', hopping = 0, disorder = 2 }", typical, "accuracy.tolerance=0.02"]);
    let exact = [0.0, 0.4, 0.8].map(|energy| gauss(energy, 0.5) * (-4.0 / 12.0 / 0.5f64).exp());
    assert_covered(&folder.result("x"), "typical", &exact, 0.0, 0.012);

    let level =
        |energy: f64| (0..100).map(|step| gauss(energy + 0.99 - 0.02 * f64::from(step), 0.5)).sum::<f64>() / 100.0;
    assert_covered(&folder.result("x"), "dos", &[0.0, 0.4, 0.8].map(level), 1e-5, 0.012);

    // All sites of a crystal are alike.
    folder.make(&["geometry.tiling=square", typical]);
    let rows = folder.result("x");
    assert_covered(&rows, "typical", &numbers(&rows, "dos"), 0.0, 0.002);
}

#[test]
fn another_seed_moves_a_result_within_its_uncertainty() {
    let folder = Folder::with(VERTEX);
    folder.make(&["model.disorder=3", "sweep={ 'model.seed' = [0, 1, 2, 3] }"]);
    let (rows, mut values) = (folder.result("x"), numbers(&folder.result("x"), "value"));
    assert_covered(&rows, "value", &[4.75; 4], 0.0, 0.05);
    values.dedup();
    assert_eq!(values.len(), 4);
}

/// The wave is longer than the first cells, so one sample holds only part of the spectrum.
#[test]
fn the_bounds_hold_every_phase_of_a_slow_modulation() {
    let folder = Folder::with(VERTEX);
    folder.make(&[
        "geometry={ tiling = 'chain', modulations = [[0.001]] }",
        "model={ kind = 'vertex', onsite = 'cos(phase1)', disorder = 0.001 }",
    ]);
    assert_covered(&folder.result("x"), "value", &[2.5], 0.0, 0.025);
}
