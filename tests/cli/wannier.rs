//! Tests models from the files of Wannier90, against their bands in closed form.

use crate::support::*;

const HONEYCOMB: &str = r#"
geometry = { tiling = "wannier90", file = "honeycomb_hr.dat" }
observables.gaps.kind = "gaps"
observables.square = { kind = "trace", kernel = "E^2" }
observables.optical = { kind = "optical", omega = [1.5, 2], width = 0.4, kt = 0.1, mesh = { kind = "torus", divisions = 24 } }
"#;

const BY_HAND: [&str; 2] = [
    "geometry={ tiling = 'custom', parallel = [[2, 1], [0, 1.7320508]], hops = [[1, 0], [0, 1]] }",
    "model={ kind = 'blocks', positions = [[0, 0], [1, 0.57735]], onsite = [[0.6, -1], [-1, -0.6]], hops = [\
     { hop = [1, 0], matrix = [[0, 0], [-1, 0]] }, { hop = [0, 1], matrix = [[0, 0], [-1, 0]] }] }",
];

#[test]
fn both_forms_give_the_model_as_written_by_hand() {
    let lab = Folder::with(HONEYCOMB).and_structures();
    lab.make(&BY_HAND);
    let conductivity = numbers(&lab.result("optical"), "sigma");
    for file in ["honeycomb_hr.dat", "whole_tb.dat"] {
        lab.make(&[&format!("geometry.file={file}")]);
        assert_covered(&lab.result("gaps"), "upper", &[0.6], 0.0, 1e-5);
        assert_covered(&lab.result("square"), "value", &[2.0 * (0.36 + 3.0)], 0.0, 1e-6);
        assert_all_close(&numbers(&lab.result("optical"), "sigma"), &conductivity, 1e-6);
    }
    // The centres enter the current, and a file that is gone must not be served from the cache.
    std::fs::remove_file(lab.path("honeycomb_centres.xyz")).unwrap();
    lab.make(&[]);
    assert!((numbers(&lab.result("optical"), "sigma")[0] - conductivity[0]).abs() > 0.01);
}

/// The band is 0.5 − cos k − cos 3k with the shifts, and 0.5 − 2 cos k without them.
#[test]
fn the_shifts_spread_an_element_if_their_file_is_there() {
    let lab = Folder::with(
        "geometry = { tiling = 'wannier90', file = 'ring_hr.dat' }\nobservables.t = { kind = 'trace', kernel = 'E^2' }",
    )
    .and_structures();
    lab.make(&[]);
    assert_covered(&lab.result("t"), "value", &[1.25], 0.0, 1e-6);
    assert!(lab.program("gzip").arg("ring_wsvec.dat").status().unwrap().success());
    lab.make(&[]);
    assert_covered(&lab.result("t"), "value", &[1.25], 0.0, 1e-6);
    std::fs::remove_file(lab.path("ring_wsvec.dat.gz")).unwrap();
    lab.make(&[]);
    assert_covered(&lab.result("t"), "value", &[2.25], 0.0, 1e-6);
}

#[test]
fn a_file_that_is_cut_short_mismatched_or_too_large_names_its_line() {
    let lab = Folder::with(HONEYCOMB).and_structures();
    let whole = std::fs::read_to_string(lab.path("honeycomb_hr.dat")).unwrap();
    let refused = |phrases: &[&str]| _ = lab.try_make("p.toml", &[]).exits(2, phrases);
    lab.write("honeycomb_hr.dat", whole.lines().take(17).collect::<Vec<_>>().join("\n"));
    refused(&["honeycomb_hr.dat", "line 17"]);
    lab.write("honeycomb_hr.dat", "title\n200\n20000\n");
    refused(&["line 3", "limit"]);
    lab.write("honeycomb_hr.dat", whole.replacen("-2.000000", "-2.500000", 1));
    refused(&["line 7", "Hermitian"]);
    lab.write("honeycomb_hr.dat", whole);
    std::fs::copy(lab.path("ring_wsvec.dat"), lab.path("honeycomb_wsvec.dat")).unwrap();
    refused(&["honeycomb_wsvec.dat", "line "]);
}
