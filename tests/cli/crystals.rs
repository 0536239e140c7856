//! Tests what the exact route of a crystal stores, reuses and says.

use crate::models::QWZ;
use crate::rows::{assert_all_close, assert_covered, numbers};
use crate::support::Folder;
use std::collections::BTreeSet;

const MORE: &str = r#"
observables.dos = { kind = "dos" }
observables.optical = { kind = "optical", fermi = 0.2 }
"#;

#[test]
fn a_new_kernel_or_fermi_level_diagonalises_nothing() {
    let lab = Folder::with(&format!("{QWZ}{MORE}"));
    let first = lab.make(&[]).computed();
    assert!(
        ["levels", "level_pairs", "band_edges", "band_chern"].iter().all(|stage| first.contains(*stage)),
        "{first:?}"
    );
    assert!(first.iter().all(|stage| !stage.contains("moment")), "{first:?}");
    let chern = lab.run(&["query", "p.toml", "SELECT chern FROM band_chern", "--format", "json"]).ok().json();
    assert_all_close(&[chern[0]["chern"].as_f64().unwrap()], &[1.0], 1e-9);
    let changes = ["observables.dos.width=0.2", "observables.optical.fermi=-0.3", "observables.chern.fermi=[0.4]"];
    let again = lab.make(&changes).computed();
    assert!(
        again.is_subset(&BTreeSet::from(["numerics", "observable", "picture", "sectors"].map(String::from))),
        "{again:?}"
    );
}

/// The two have the same bands, so nothing but the operator itself tells their results apart.
#[test]
fn a_mirror_image_does_not_get_the_stored_chern_number() {
    let lab = Folder::with(QWZ);
    for (mass, chern) in [(1, 1.0), (-1, -1.0)] {
        lab.make(&[&format!("model.parameters.m={mass}")]);
        assert_covered(&lab.result("chern"), "chern", &[chern], 0.0, 1e-9);
    }
}

#[test]
fn a_summary_says_where_no_gap_is_open_and_how_wide_the_widest_is() {
    let lab = Folder::with(QWZ);
    let text = lab.run(&["make", "p.toml", "--set", "sweep={ 'model.parameters.m' = [1, 1.97] }"]).ok().text();
    for phrase in ["m 1.97  no open gap", "min_gap = 0.2", "from -0.0300 to 0.0300 eV"] {
        assert!(text.contains(phrase), "{text}");
    }
}

/// The edges and the level are those of the Bloch bands of the Bernal stacking, by NumPy.
#[test]
fn sheets_on_one_lattice_are_a_crystal() {
    let lab = Folder::with(
        "geometry = { tiling = 'twisted-graphene', twist = 60 }\nmodel.onsite = '0.4*(sheet - 0.5)'\n\
         observables.gaps.kind = 'gaps'\nobservables.level = { kind = 'chemical_potential', fillings = ['1/2'] }",
    );
    lab.make(&[]);
    assert_covered(&lab.result("gaps"), "lower", &[0.674], 5e-4, 1e-6);
    assert_covered(&lab.result("gaps"), "upper", &[0.916], 5e-4, 1e-6);
    lab.make(&["observables.gaps.by=sheet", "mesh.divisions=12"]);
    assert_all_close(&[numbers(&lab.result("gaps"), "filling").iter().sum()], &[1.0], 1e-9);
    lab.make(&["model.onsite=0.2*(sheet - 0.5)", "accuracy.tolerance=1e-3"]);
    assert_covered(&lab.result("level"), "fermi", &[0.7932], 1e-4, 0.011);
}

#[test]
fn the_channels_of_twisted_layers_are_diagonalised_where_that_is_cheaper() {
    let lab = Folder::with(
        "geometry = { tiling = 'twisted-graphene', twist = 20 }\nmesh = { kind = 'points', k = [[1.6, 0.1], [0.3, 0.2]] }\n\
         observables.s = { kind = 'spectral', width = 0.001, energy = { from = -2, to = 2, step = 0.001 } }",
    );
    assert!(lab.make(&[]).computed().contains("levels"));
    let of_levels = numbers(&lab.result("s"), "weight");
    let shells =
        lab.run(&["query", "p.toml", "SELECT depth FROM numerics", "--format", "json"]).ok().json()[0]["depth"]
            .as_f64()
            .unwrap();
    assert!(!lab.make(&["moments.order=80000", &format!("basis.shells={shells}")]).computed().contains("levels"));
    assert!(of_levels.iter().any(|&weight| weight > 10.0));
    assert_all_close(&of_levels, &numbers(&lab.result("s"), "weight"), 1e-3);
}
