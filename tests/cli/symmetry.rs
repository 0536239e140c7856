//! Each shortcut equals the unreduced sum, also where the model breaks what the shortcut needs.

use crate::support::*;

const ALL_COMPONENTS: &str = r#"
[basis]
kind = "cells"
depth = 1
[mesh]
kind = "pbz"
divisions = 3
[moments]
order = 64
correlation_order = 24
[observables.dos]
kind = "dos"
energy = { from = -4, to = 2, step = 0.5 }
width = 0.4
[observables.hall]
kind = "hall"
fermi = [-1, 0.5]
kt = 0.3
damping = 0.8
[observables.optical]
kind = "optical"
omega = [0, 1.5]
width = 0.6
kt = 0.3
[observables.tensor]
kind = "correlation"
kernel = "exp(-(E1+0.5)^2 - (E2-0.6)^2)"
[observables.local]
kind = "correlation"
kernel = "exp(-(E1+0.5)^2 - (E2-0.6)^2)"
local = true
mesh = { kind = "pbz", divisions = 2 }
[geometry]
tiling = "ammann-beenker"
"#;

/// Returns how many points the reduced mesh has.
#[track_caller]
fn assert_reduction_changes_nothing(pipeline: &str, settings: &[&str]) -> usize {
    let folder = Folder::with(pipeline);
    // The bounds differ between the meshes unless they are pinned, and with them the truncation error.
    let settings = [settings, &["moments.bounds=[-7, 7]"]].concat();
    let values = || {
        let columns = [
            ("dos", "dos"),
            ("hall", "sigma_xy"),
            ("optical", "sigma"),
            ("tensor", "re"),
            ("tensor", "im"),
            ("local", "re"),
            ("local", "im"),
        ];
        columns.map(|(name, column)| numbers(&folder.result(name), column))
    };
    folder.make(&settings);
    let (reduced, points) = (values(), folder.files("cache/mesh").iter().map(|path| rows(path).len()).max().unwrap());
    folder.make(&[&settings[..], &["mesh.symmetry=false", "observables.local.mesh.symmetry=false"]].concat());
    // μ_n is in double precision and μ_pq in single.
    for ((reduced, full), tolerance) in reduced.iter().zip(values()).zip([1e-11].into_iter().chain([3e-6; 6])) {
        assert_all_close(reduced, &full, tolerance);
    }
    points
}

#[test]
#[ignore = "slow, for CI"]
fn the_papers_model_keeps_one_triangle_on_every_mesh_and_basis() {
    for tiling in BOTH.map(|tiling| format!("geometry.tiling={tiling}")) {
        let common = [tiling.as_str(), "model={ kind = \"sp\", zeeman = 0.8 }"];
        assert_eq!(assert_reduction_changes_nothing(ALL_COMPONENTS, &common), 10);
        for other in [
            "mesh.kind=torus",
            "mesh={ kind = \"polygon\", sides = 5, divisions = 2 }",
            "basis={ kind = \"channels\", l1_radius = 1 }",
        ] {
            assert_reduction_changes_nothing(ALL_COMPONENTS, &[common[0], common[1], other]);
        }
    }
}

#[test]
fn a_field_that_breaks_spin_conservation() {
    assert_reduction_changes_nothing(
        ALL_COMPONENTS,
        &["model={ kind = \"sp\", zeeman = 0.8, zeeman_direction = [1, 2, 2] }"],
    );
}

#[test]
#[ignore = "slow, for CI"]
fn the_spin_shortcut_equals_the_six_orbital_operator() {
    let folder = Folder::with(ALL_COMPONENTS);
    // The slightest tilt couples the spins. It changes a result in second order only.
    let values = ["[0, 0, 1]", "[1e-7, 0, 1]"].map(|direction| {
        folder.make(&[
            &format!("model={{ kind = \"sp\", zeeman = 0.8, zeeman_direction = {direction} }}"),
            "moments.correlation_order=64",
        ]);
        [
            numbers(&folder.result("dos"), "dos"),
            numbers(&folder.result("local"), "im"),
            numbers(&folder.result("hall"), "sigma_xy"),
        ]
        .concat()
    });
    assert_all_close(&values[0], &values[1], 3e-6);
}

#[test]
fn models_that_break_rotation_time_reversal_or_inversion() {
    let model = |hops: &str| {
        format!("{ALL_COMPONENTS}[model]\nkind = \"blocks\"\nonsite = [[0.3, 0], [0, -0.4]]\nhops = [{hops}]\n")
    };
    let points = [
        r#"{ length = 1, matrix = [[0.5, 0.2], [0.2, -0.3]] }"#,
        r#"{ length = 1, matrix = [["0.5 + 0.2*dx^2", 0.2], [0.2, -0.3]] }"#,
        r#"{ length = 1, matrix = [[0.5, "0.5i*exp(-i*phi)"], ["0.5i*exp(i*phi)", -0.5]] }"#,
        r#"{ length = 1, matrix = [["0.5*exp(i*(0.3*dx + 0.1*dy))", 0.2], [0.2, "0.1*dx*dy"]] }"#,
        // Two decoupled sectors that are each other's time reverse, but have no inversion.
        r#"{ hop = [1, 0, 0, 0], matrix = [["0.4 + 0.3i", 0], [0, "0.4 - 0.3i"]] }, { hop = [0, 1, 0, 0], matrix = [[0.5, 0], [0, 0.5]] }"#,
    ]
    .map(|hops| assert_reduction_changes_nothing(&model(hops), &[]));
    assert_eq!(points[..4], [10, 28, 10, 97]);
}

#[test]
#[ignore = "slow, for CI"]
fn a_window_and_a_cutoff_that_break_the_point_group() {
    let custom = r#"geometry={ tiling = "custom", hop_distance = 1, window = [[-1.5, -1], [1.7, -0.8], [0.1, 1.6]], parallel = [[1, "sqrt(0.5)", 0, "-sqrt(0.5)"], [0, "sqrt(0.5)", 1, "sqrt(0.5)"]], internal = [[1, "-sqrt(0.5)", 0, "sqrt(0.5)"], [0, "sqrt(0.5)", -1, "sqrt(0.5)"]] }"#;
    assert_reduction_changes_nothing(
        ALL_COMPONENTS,
        &[custom, "model={ kind = \"sp\", zeeman = 0.8 }", "mesh.kind=torus"],
    );
    let twelvefold = include_str!("../../pipelines/twelvefold.toml");
    let geometry = &twelvefold[twelvefold.find("[geometry]").unwrap()..twelvefold.find("[basis]").unwrap()];
    let pipeline = ALL_COMPONENTS.split("[geometry]").next().unwrap().to_owned() + geometry;
    assert_eq!(assert_reduction_changes_nothing(&pipeline, &[]), 10);
    assert!(assert_reduction_changes_nothing(&pipeline, &["basis={ kind = \"channels\", l1_radius = 1 }"]) > 10);
}
