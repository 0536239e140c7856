//! What the pictures of sweeps show, and how a model names its units and drives its geometry.

use crate::models::{HARPER, QWZ};
use crate::support::*;

fn picture(folder: &Folder, name: &str) -> String {
    std::fs::read_to_string(folder.path(&format!("out/{name}.svg"))).unwrap()
}

#[track_caller]
fn assert_shows(picture: &str, words: &[&str], absent: &[&str]) {
    words.iter().for_each(|word| assert!(picture.contains(word), "the picture lacks {word}"));
    absent.iter().for_each(|word| assert!(!picture.contains(word), "the picture has {word}"));
}

#[test]
fn two_swept_numbers_give_a_phase_diagram_with_a_cell_for_each_open_gap() {
    let model = QWZ
        .replace("m = 1", "m = 1, level = 0")
        .replace(r#"[["m", 0], [0, "-m"]]"#, "[['level + m', 0], [0, 'level - m']]");
    let folder = Folder::with(&format!(
        "{model}sweep = {{ 'model.parameters.m' = [-1, 0, 1, 3], 'model.parameters.level' = [0, 1, 2] }}"
    ));
    folder.make(&["observables.gaps.kind=gaps", "observables.trace={ kind = 'trace', kernel = 'E^2' }"]);
    let phases = picture(&folder, "chern");
    assert_shows(&phases, &["C = −1", "C = 0", "C = 1", "Gap width"], &["doubtful"]);
    // Each colour has its three cells and its sample in the legend.
    for colour in ["#D53E28", "#1E64B4", "#D0D0C8"] {
        assert_eq!(phases.matches(&format!("fill=\"{colour}\"")).count(), 4);
    }
    assert_shows(&picture(&folder, "gaps"), &["Widest gap", "<image"], &[]);
    assert_shows(&picture(&folder, "trace"), &["<image", "level"], &[]);
    folder.make(&["moments={ order = 256, correlation_order = 6 }"]);
    assert_shows(&picture(&folder, "chern"), &["doubtful"], &[]);
}

#[test]
fn a_sweep_over_decades_gets_a_logarithmic_axis_and_a_swept_element_is_not_in_the_title() {
    let folder = Folder::with(&format!(
        "{QWZ}[observables.x]\nkind = 'electrons'\nsweep = {{ 'model.parameters.m' = [0.001, 0.1, 10], 'observables.x.kt' = [1, 2, 3] }}\n\
         [observables.y]\nkind = 'optical'\nkt = 0.5\nwidth = 1\nsweep.'observables.y.component' = ['xx', 'xy']"
    ));
    folder.make(&[]);
    assert_shows(&picture(&folder, "x"), &["10⁻²"], &[]);
    assert_shows(&picture(&folder, "y"), &["Re σ (", "xy"], &["σ, xx"]);
}

#[test]
fn a_swept_frequency_gives_a_butterfly_with_its_labels() {
    let folder = Folder::with(HARPER);
    folder.make(&[
        "geometry.modulations=[['2*pi*alpha']]",
        "model={ kind = 'vertex', onsite = '2*cos(phase1)' }",
        "observables={ dos.kind = 'dos', gaps = { kind = 'gaps', min_gap = 0.5 } }",
        "sweep={ 'model.parameters.alpha' = { from = 0.2718, to = 0.4518, step = 0.02 } }",
    ]);
    let firsts = only(&folder.result("gaps"), "label", 1.0);
    assert_all_close(&numbers(&firsts, "filling"), &numbers(&firsts, "alpha"), 1e-3);
    assert_shows(&picture(&folder, "dos"), &["<image", "n = 1", "n = −1", "alpha"], &[]);
}

#[test]
fn parameters_that_are_swept_together_are_drawn_against_the_one_that_varies() {
    let model = QWZ.replace("m = 1", "fixed = 1, m = 1, twice = 1").replace(r#""-m""#, "'-twice/fixed'");
    let cases = "[{ fixed = 2, m = 1, twice = 2 }, { fixed = 2, m = 1.5, twice = 3 }, { fixed = 2, m = 3, twice = 6 }]";
    let folder = Folder::with(&format!("{model}sweep = {{ 'model.parameters' = {cases} }}"));
    folder.make(&[]);
    assert_shows(&picture(&folder, "chern"), &["m, swept with twice"], &["Case"]);
}

#[test]
fn a_model_names_its_units_without_changing_a_number() {
    let folder = Folder::with(HARPER);
    folder.make(&[]);
    let plain = folder.result("dos");
    let run = folder.make(&["model.units.energy=<THz²>"]);
    assert_eq!(Vec::from_iter(run.computed()), ["observable", "picture"]);
    assert_eq!(folder.result("dos"), plain);
    assert!(footer(&folder.path("out/dos.parquet"))["units"].contains("states per <THz²> and site"));
    assert_shows(&picture(&folder, "dos"), &["Energy (&lt;THz²&gt;)"], &["eV)"]);
    assert!(!folder.make(&["model.units.energy=''"]).text().contains(" eV"));
    assert_shows(&picture(&folder, "dos"), &[], &["Energy (", "eV /"]);
}

#[test]
fn a_scan_refuses_a_parameter_that_also_sets_the_geometry() {
    let folder = Folder::with(QWZ);
    let scan = "observables={ t = { kind = 'transitions', parameter = 'model.parameters.m' } }";
    folder.try_make("p.toml", &["geometry.modulations=[['m', 0]]", scan]).exits(2, &["also sets geometry.modulations"]);
}
