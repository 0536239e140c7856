//! Tests the centre model, whose sites are the tiles.

use crate::models::energies_of;
use crate::support::*;

const TILES: &str = r#"
geometry = { tiling = "penrose", sites = "tiles" }
model = { kind = "vertex", hopping = -1 }
observables.second = { kind = "trace", kernel = "E^2" }
observables.third = { kind = "trace", kernel = "E^3" }
observables.fourth = { kind = "trace", kernel = "E^4" }
"#;

#[test]
fn the_moments_are_those_of_large_approximants() {
    let lab = Folder::with(TILES);
    for (tiling, third, fourth) in [("penrose", -3.1671, 28.7216), ("ammann-beenker", -2.48528, 30.7452)] {
        lab.make(&[&format!("geometry.tiling={tiling}"), "accuracy.tolerance=1e-4"]);
        for (name, expected) in [("second", 4.0), ("third", third), ("fourth", fourth)] {
            assert_covered(&lab.result(name), "value", &[expected], 3e-4, 5e-3);
        }
    }
}

#[test]
fn the_density_of_states_meets_the_reference_on_both_routes() {
    let (lab, known) = (Folder::with(TILES), only(&reference("samples"), "case", "tiles"));
    let dos = ["observables={ dos = { kind = 'dos', width = 0.15 } }", &energies_of(&known)];
    for basis in ["basis.kind=cells", "basis.kind=approximant"] {
        lab.make(&[dos[0], dos[1], basis]);
        assert_covered(&lab.result("dos"), "dos", &numbers(&known, "dos"), 4e-4, 0.01);
    }
}

/// Every tile has four neighbours, so the uniform state has the level −4.
#[test]
fn the_tiles_of_a_periodic_sample_close_up() {
    let lab = Folder::with(TILES);
    for tiling in BOTH {
        lab.make(&[
            &format!("geometry.tiling={tiling}"),
            "sample={ shape = 'periodic', sites = 200 }",
            "model.onsite=coordination",
            "observables={ s = { kind = 'states', near = -9, count = 1 } }",
        ]);
        assert_covered(&lab.result("s"), "energy", &[0.0], 0.0, 1e-9);
    }
}
