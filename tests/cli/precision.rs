//! Tests when single precision is used, and what serves for it.

use crate::accuracy::CHAIN;
use crate::models::{HARPER, QWZ};
use crate::support::*;

const SINGLE: &str = "moments.precision=single";
const MOMENTS: [&str; 4] = ["moments", "correlation_moments", "moment_sums", "correlation_sums"];

const AUTOMATIC: &str = r#"
geometry.tiling = "ammann-beenker"
model.kind = "sp"
observables.dos = { kind = "dos", width = 1.2 }
"#;

fn precisions(folder: &Folder) -> Vec<String> {
    let chosen = folder.files("cache/numerics").into_iter().flat_map(|path| rows(&path));
    chosen.map(|row| row["precision"].as_str().unwrap().into()).collect()
}

#[test]
fn it_is_chosen_where_nothing_is_given_and_it_saves_time_and_the_tolerance_allows() {
    let chosen = |settings: &[&str]| {
        let folder = Folder::with(AUTOMATIC);
        let run = folder.make(settings);
        assert!(!run.errors().contains("warning"), "{}", run.errors());
        precisions(&folder)
    };
    assert_eq!(chosen(&[]), ["single"]);
    let quick = "geometry.tiling=square";
    for setting in [quick, "accuracy.tolerance=1e-7", "moments.precision=double", "moments.order=100"] {
        assert_eq!(chosen(&[setting]), ["double"], "{setting}");
    }
    assert_eq!(chosen(&["moments.order=100", SINGLE]), ["single"]);
}

#[test]
fn a_strict_gap_makes_the_search_leave_it() {
    for (gap_tolerance, precision) in [(1e-3, "single"), (5e-7, "double")] {
        let folder = Folder::with(HARPER);
        let gaps = format!("observables.dos={{ kind = 'gaps', min_gap = 0.01, gap_tolerance = {gap_tolerance} }}");
        folder.make(&[&gaps, "mesh.symmetry=false", "accuracy.budget=4"]);
        assert_eq!(precisions(&folder), [precision]);
    }
}

#[test]
fn where_it_is_given_and_too_coarse_the_warning_says_so() {
    let folder = Folder::with(CHAIN);
    folder
        .make(&[SINGLE, "observables.dos.width=0.4", "accuracy.tolerance=1e-8"])
        .exits(0, &["precision = \"double\""]);
}

#[test]
fn a_wrong_value_or_place_is_told_the_right_one() {
    let folder = Folder::with(CHAIN);
    for value in ["half", "32", "true", "['single', 'double']"] {
        folder.try_make("p.toml", &[&format!("moments.precision={value}")]).exits(2, &["single, double"]);
    }
    for key in ["precision", "accuracy.precision", "observables.dos.precision"] {
        folder.try_make("p.toml", &[&format!("{key}=single")]).exits(2, &["a key of [moments]"]);
    }
}

#[test]
fn a_tolerance_below_the_floor_of_correlations_ends_the_search_and_is_told_so() {
    for precision in [SINGLE, "moments.precision=double"] {
        let folder = Folder::with(QWZ);
        let run = folder.make(&["observables.chern.fillings=[0.5]", "accuracy.tolerance=1e-8", precision]);
        assert!(run.errors().contains("no less than 5e-7") && !run.errors().contains("budget"), "{}", run.errors());
        assert_close(numbers(&folder.result("chern"), "chern")[0], 1.0, 5e-6);
    }
}

#[test]
fn moments_of_one_precision_never_serve_for_the_other() {
    let (cold, warm) = (Folder::with(SMALL), Folder::with(SMALL));
    warm.make(&[]);
    let double = warm.result("dos");
    assert_eq!(warm.make(&[SINGLE]).reasons("moments"), ["moments.precision unset → single"]);
    cold.make(&[SINGLE]);
    assert_eq!(warm.result("dos"), cold.result("dos"));
    assert_ne!(numbers(&cold.result("dos"), "dos"), numbers(&double, "dos"));
    warm.make(&[SINGLE, "moments.order=200", "moments.correlation_order=40"]).kept(&MOMENTS);
    assert_eq!(cold.make(&[]).reasons("moments"), ["moments.precision single → unset"]);
    assert_eq!(cold.result("dos"), double);
}

#[test]
fn a_search_in_single_precision_ends_alike_after_one_in_double() {
    let (cold, warm) = (Folder::with(AUTOMATIC), Folder::with(AUTOMATIC));
    warm.make(&["moments.precision=double"]);
    for folder in [&cold, &warm] {
        folder.make(&[]);
        assert!(precisions(folder).contains(&"single".into()));
    }
    assert_eq!(warm.result("dos"), cold.result("dos"));
}

#[test]
fn its_results_do_not_depend_on_shards_or_threads() {
    let results = |arguments: &[&str]| {
        let folder = Folder::with(SMALL);
        folder.run(&[&["make", "p.toml", "--out", "out", "--set", SINGLE], arguments].concat()).ok();
        (folder.result("dos"), folder.result("hall"))
    };
    assert_eq!(results(&["--jobs", "1"]), results(&["--set", "moments.shard_points=3"]));
}

#[test]
fn a_marker_takes_single_precision() {
    let folder = Folder::with("");
    let patch = "basis={ kind = \"patch\", sites = 400, vectors = 12 }";
    folder.try_make("qwz", &[patch, "moments.precision=single", "model.parameters.m=1"]).ok();
    assert_covered(&folder.result("chern"), "chern", &[1.0], 0.0, 0.2);
}
