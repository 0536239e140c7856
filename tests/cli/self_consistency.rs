//! Tests how the loop of a mean field is cached, resumed and refused.

use crate::mean_field::{HUBBARD, NEEL};
use crate::rows::{assert_all_close, numbers};
use crate::support::{Folder, footer, wait_until};
use serde_json::Value;

const DOS: &str = "observables.d={ kind = 'dos', width = 0.3 }";
const CHAIN: &str = r#"
geometry.tiling = "fibonacci"
model = { kind = "vertex", hopping = [-1, -0.6] }
interaction = { u = -3, order = "pairing", filling = 0.15, kt = 0.1 }
observables.o = { kind = "order" }
"#;

#[test]
fn all_observables_share_one_loop_which_no_kernel_runs_again() {
    let folder = Folder::with(CHAIN);
    let own_mesh = "observables.s={ kind = 'spectral', width = 0.3, mesh = { kind = 'path', divisions = 4 } }";
    let first = folder.make(&[DOS, own_mesh]);
    assert_eq!(first.stages("computed").iter().filter(|own| own["stage"] == "mean_field").count(), 1);
    let map = "observables.m={ kind = 'order', by = 'cell' }";
    folder.make(&[&DOS.replace("0.3", "0.4"), map]).kept(&["mean_field"]);
    let depths = "observables.d.sweep={ 'basis.depth' = [4, 8] }";
    folder.make(&[DOS, depths]).kept(&["mean_field"]);
    let colder = folder.make(&[DOS, "interaction.kt=0.09"]);
    assert!(colder.reasons("mean_field")[0].contains("interaction.kt"), "{:?}", colder.reasons("mean_field"));
}

#[test]
fn a_result_depends_on_neither_the_cache_nor_the_threads() {
    let (fresh, used) = (Folder::with(CHAIN), Folder::with(CHAIN));
    let settings = [DOS];
    fresh.make(&settings);
    used.make(&[&settings[..], &["sweep={ 'interaction.kt' = [0.09, 0.11] }"]].concat());
    let arguments = settings.iter().flat_map(|own| ["--set", own]);
    used.run(&Vec::from_iter(["make", "p.toml", "--out", "out", "--jobs", "1"].into_iter().chain(arguments))).ok();
    assert_eq!([fresh.result("o"), fresh.result("d")], [used.result("o"), used.result("d")]);
}

#[test]
fn a_killed_loop_goes_on_from_its_progress_to_the_same_bits() {
    let pipeline = HUBBARD.replace("square", "ammann-beenker") + "accuracy.tolerance = 0.002";
    let (whole, killed) = (Folder::with(&pipeline), Folder::with(&pipeline));
    whole.make(&[]);
    let mut child = killed.command(&["make", "p.toml", "--jobs", "1"]).spawn().unwrap();
    let progress =
        || killed.files("cache").into_iter().find(|path| path.to_string_lossy().contains("cache/twin_mean_field/"));
    wait_until(|| progress().is_some());
    child.kill().unwrap();
    child.wait().unwrap();
    let (path, kept) = progress().map(|path| (path.clone(), std::fs::read(path).unwrap())).unwrap();
    killed.run(&["cache", "verify"]).ok();
    killed.make(&[]);
    assert_eq!(killed.results(), whole.results());
    assert!(progress().is_none());

    // Damaged progress is passed over.
    std::fs::remove_dir_all(killed.path("cache/mean_field")).unwrap();
    killed.write(path.to_str().unwrap(), &kept[..kept.len() / 2]);
    killed.make(&[]);
    assert_eq!(killed.results(), whole.results());
}

#[test]
fn a_loop_that_does_not_converge_gives_no_number() {
    let folder = Folder::with(HUBBARD);
    folder
        .try_make("p.toml", &["sweep={ 'interaction.iterations' = [2, 100] }"])
        .exits(0, &["has not converged", "residual"]);
    let rows = folder.result("o");
    assert!(rows[0].iter().all(|(name, value)| name == "iterations" || *value == Value::Null), "{rows:?}");
    assert!(rows[1]["pairing"].as_f64().unwrap() > 0.1);
    folder
        .try_make("p.toml", &["interaction.iterations=2", DOS])
        .exits(2, &["has not converged", "interaction.iterations"]);
    let run =
        folder.try_make("p.toml", &["interaction.iterations=1", "observables.o={ kind = 'transitions', steps = 2 }"]);
    run.exits(0, &["not certain whether there is order"]);
    assert!(folder.result("o").is_empty());
}

#[test]
fn numerics_that_fall_short_are_named() {
    let folder = Folder::with(&HUBBARD.replace("square", "ammann-beenker"));
    let coarse = ["basis={ kind = 'cells', depth = 4 }", "mesh={ kind = 'torus', divisions = 4 }"];
    folder.try_make("p.toml", &coarse).exits(0, &["as uncertain as the tolerance allows", "mesh.divisions"]);
    crate::rows::assert_covered(&folder.result("o"), "pairing", &[0.3569], 0.0, 0.1);
    assert!(
        footer(&folder.path("out/o.parquet")).values().any(|own| own.contains("basis.depth = 4, mesh.divisions = 4"))
    );
    folder.try_make("p.toml", &["accuracy.budget=0.01"]).exits(0, &["raise accuracy.budget"]);
}

#[test]
fn disorder_or_a_field_is_solved_on_a_sample_that_is_named() {
    let folder = Folder::with(HUBBARD);
    let by_site = "observables.o.by=site";
    for term in ["model.disorder=1.5", "model.flux=0.02", "interaction.start=0.5 + 0.1*uniform(1)"] {
        let run = folder.try_make("p.toml", &[term, by_site, "basis={ kind = 'approximant', sites = 100 }"]);
        run.exits(0, &["one periodic sample of 100 sites"]);
        let implied = folder.result("o");
        let written = folder.make(&[term, by_site, "sample={ shape = 'periodic', sites = 100 }"]).kept(&["mean_field"]);
        assert!(!written.errors().contains("periodic sample of"));
        assert_eq!(implied, folder.result("o"));
    }
}

/// The stable states have vortices, which break the symmetry of a uniform start about the middle. The temperature is
/// that of the linearised gap equation, solved in NumPy.
#[test]
fn pairing_in_a_field_does_not_depend_on_the_gauge() {
    let folder = Folder::with(HUBBARD);
    let scan = "observables.t={ kind = 'transitions', from = 0.2, to = 0.23, steps = 1, tolerance = 0.001 }";
    let found = [0, 20].map(|x| {
        let sample = format!("sample={{ radius = 4, shape = 'square', centre = [{x}, 0] }}");
        folder.make(&["model.flux=0.03", "interaction.kt=0.05", &sample, scan]);
        crate::rows::assert_covered(&folder.result("t"), "value", &[0.2132], 1e-4, 1e-3);
        ["pairing", "free_energy"].map(|column| numbers(&folder.result("o"), column)[0])
    });
    assert_all_close(&found[0], &found[1], 1e-4);
}

/// At depth 3 the fields of this case circle for ever. The values are from a periodic sample of 521 sites.
#[test]
fn a_shallow_basis_that_does_not_converge_is_passed_over() {
    let folder = Folder::with(&HUBBARD.replace("square", "penrose"));
    let interaction = "interaction={ u = -4.051, order = 'pairing', kt = 0.075, filling = 0.29 }";
    folder.make(&[interaction, "accuracy.budget=30"]);
    crate::rows::assert_covered(&folder.result("o"), "pairing", &[1.0431], 0.002, 0.02);
}

/// Lieb's theorem gives a bipartite flake the spin |N_A − N_B|/2, and the mean field keeps that.
#[test]
fn a_flake_from_a_file_has_liebs_spin() {
    let folder = Folder::with(HUBBARD);
    let sites = (0..7).flat_map(|x| (0..7).map(move |y| (x, y))).filter(|(x, y)| x % 2 == 0 || y % 2 == 0);
    folder.write(
        "lieb.csv",
        sites.fold("x,y,side\n".to_owned(), |text, (x, y)| format!("{text}{x},{y},{}\n", (x + y) % 2)),
    );
    let flake = "geometry={ tiling = 'file', file = 'lieb.csv', hop_distance = 1 }";
    folder.make(&[flake, "interaction={ u = 2, order = 'magnetic', kt = 0 }"]);
    // There are 16 corners and 24 sites between them.
    assert_all_close(&numbers(&folder.result("o"), "sz"), &[-4.0 / 40.0], 1e-4);
    let by_bonds = folder.result("o");
    folder.make(&[flake, "interaction={ u = 2, order = 'magnetic', kt = 0, start = '0.5 - side' }"]);
    assert_all_close(&numbers(&folder.result("o"), "sz"), &numbers(&by_bonds, "sz"), 1e-4);
    folder.try_make("p.toml", &[&flake.replace("= 1 }", "= 1.5 }"), NEEL]).exits(2, &["no two sublattices"]);
}

#[test]
fn what_is_not_supported_is_refused_with_its_reason() {
    let folder = Folder::with(HUBBARD);
    let triangular = "geometry={ tiling = 'custom', parallel = [[1, 0.5], [0, 'sqrt(3)/2']], hop_distance = 1 }";
    let cases: [(&[&str], &str); 13] = [
        (&["model={ kind = 'sp' }"], "6 orbitals"),
        (&["model={ kind = 'sp' }", "sample={ radius = 3 }"], "6 orbitals"),
        (&["geometry={ tiling = 'twisted-graphene', twist = 30 }", "model={ kind = 'slater-koster' }"], "moiré layers"),
        (&[triangular, NEEL], "no two sublattices"),
        (&[NEEL, "interaction.start=i*sublattice"], "collinear"),
        (&["interaction.start=1/layer"], "not a finite number"),
        (&["interaction.start=phase1"], "modulations"),
        (&["interaction.kt=300"], "out of all scale"),
        (&["observables.o.by=orbital"], "whole site"),
        (&["observables.o={ kind = 'electrons' }"], "part hole"),
        (&["observables.o={ kind = 'transitions', fillings = 0.5 }"], "where the order sets in"),
        (&["observables.o={ kind = 'transitions', parameter = 'model.disorder' }"], "[sample]"),
        (&["sample={ radius = 90 }"], "the limit is 8000"),
    ];
    for (settings, reason) in cases {
        folder.try_make("p.toml", settings).exits(2, &[reason]);
    }
    folder.write("free.toml", HUBBARD.replace("interaction =", "#"));
    folder.try_make("free.toml", &[]).exits(2, &["no [interaction]"]);
}
