//! Tests that a potential which the cells average away is in the uncertainty.

use crate::lab::Lab;
use crate::models::{FIBONACCI, with_onsite};
use crate::rows::assert_covered;

/// The hops add the mean coordination to Tr H², and a fast wave half its squared amplitude.
#[test]
fn a_wave_within_the_cells_is_in_the_uncertainty_of_the_second_moment() {
    let cases = [
        ("geometry.tiling = 'ammann-beenker'", "2*cos(100*x_internal + 70*y_internal)", 6.0),
        (FIBONACCI, "cos(300*x_internal)", 2.5),
    ];
    for (geometry, onsite, expected) in cases {
        let lab = Lab::with(&with_onsite(geometry, onsite));
        for depth in ["basis.depth=3", "basis.depth=8"] {
            lab.make(&[depth, "mesh.divisions=4", "moments.order=16"]);
            assert_covered(&lab.result("square"), "value", &[expected], 0.002, 0.6 * expected);
        }
    }
}

#[test]
fn a_search_goes_on_until_the_cells_resolve_a_wave() {
    let lab = Lab::with(&with_onsite(FIBONACCI, "cos(40*x_internal)"));
    // The window is an interval of the length τ.
    let half = 40.0 * (1.0 + 5f64.sqrt()) / 2.0;
    assert_covered(&lab.result("square"), "value", &[2.5 + half.sin() / half / 2.0], 0.0, 0.026);
}

/// Each site of the chain has one bond to its right, whose mean square is that of the formula at its middle.
#[test]
fn a_wave_in_the_hops_counts_too() {
    let model = "model = { kind = 'vertex', hopping = '1 + cos(400*(x_internal + x_internal2))' }";
    let lab = Lab::with(&format!("{FIBONACCI}\n{model}\nobservables.square = {{ kind = 'trace', kernel = 'E^2' }}"));
    lab.make(&["basis.depth=10", "mesh.divisions=8", "moments.order=16"]);
    assert_covered(&lab.result("square"), "value", &[3.0], 0.02, 2.5);
}

/// A patch has the true potential on each of its sites, so it must not be blamed for what cells would miss.
#[test]
fn a_patch_is_judged_by_its_own_scatter() {
    let lab = Lab::with(&with_onsite("geometry.tiling = 'ammann-beenker'", "2*cos(100*x_internal + 70*y_internal)"));
    lab.make(&["basis={ kind = 'patch', sites = 5000, vectors = 16 }", "moments.order=16"]);
    assert_covered(&lab.result("square"), "value", &[6.0], 0.0, 0.4);
}

/// The rule that integrates a formula over a cell has too few points for this wave, so even Tr H is off.
#[test]
fn the_mean_of_a_wave_that_the_rule_cannot_follow_is_in_the_uncertainty() {
    for wave in [203.0, 281.245, 377.0] {
        let lab = Lab::with(&with_onsite(FIBONACCI, &format!("cos({wave}*x_internal)")));
        lab.make(&["basis.depth=16", "mesh.divisions=12", "moments.order=16"]);
        let half = wave * (1.0 + 5f64.sqrt()) / 4.0;
        assert_covered(&lab.result("mean"), "value", &[half.sin() / half], 0.0, 0.8);
    }
}
