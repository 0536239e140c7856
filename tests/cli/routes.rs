//! Which route is taken, and that an approximant answers as cells do, however its samples are computed.

use crate::support::*;

pub const SAMPLED: &str = r#"
geometry.tiling = "penrose"
model = { kind = "vertex", flux = 0.1, disorder = 1 }
basis = { kind = "approximant", sites = 300, vectors = 160 }
moments = { order = 32, correlation_order = 16, shard_points = 32 }
observables.dos = { kind = "dos", width = 1 }
observables.classes = { kind = "electrons", kt = 1, by = "coordination" }
observables.hall = { kind = "hall", fermi = -2, kt = 1, damping = 1 }
"#;

fn routes(folder: &Folder) -> Vec<String> {
    let listed = folder.run(&["query", "p.toml", "SELECT DISTINCT basis FROM numerics", "--format", "csv"]).ok().text();
    listed.lines().skip(1).map(String::from).collect()
}

fn second_moment(tiling: &str, model: &str) -> Folder {
    let trace = "observables.x = { kind = 'trace', kernel = 'E^2' }";
    Folder::with(&format!("geometry.tiling = '{tiling}'\nmodel = {{ kind = 'vertex', {model} }}\n{trace}"))
}

#[test]
fn the_terms_and_then_the_cost_choose_the_route() {
    let cases = [
        ("ammann-beenker", "onsite = 1", "cells", 5.0),
        ("ammann-beenker", "flux = 0.2", "approximant", 4.0),
        ("square", "disorder = 6", "approximant", 7.0),
        ("ammann-beenker", "onsite = '2*cos(100*x_internal + 70*y_internal)'", "approximant", 6.0),
    ];
    for (tiling, model, route, expected) in cases {
        let folder = second_moment(tiling, model);
        assert!(!folder.make(&[]).errors().contains("warning"), "{model}");
        assert_eq!(routes(&folder), [route], "{model}");
        assert_covered(&folder.result("x"), "value", &[expected], 0.002, 0.01 * expected);
    }
}

#[test]
fn the_icosahedral_dos_goes_to_an_approximant_by_itself() {
    let (folder, known) = (second_moment("icosahedral", "onsite = 0"), only(&reference("icosahedral"), "width", 0.2));
    let dos = format!("observables.x={{ kind = 'dos', width = 0.2, energy = {:?} }}", numbers(&known, "energy"));
    let run = folder.run(&["make", "p.toml", "--out", "out", "--set", &dos]).ok();
    assert!(run.text().contains("basis.kind = \"approximant\""), "{}", run.text());
    assert_covered(&folder.result("x"), "dos", &numbers(&known, "dos"), 5e-4, 0.005);
}

#[test]
fn a_route_that_cannot_answer_says_why() {
    let folder = second_moment("penrose", "flux = 0.1");
    for basis in ["cells", "kp", "patch"] {
        folder.try_make("p.toml", &[&format!("basis.kind={basis}")]).exits(2, &["flux", "approximant"]);
    }
    let bonds = ["model={ kind = 'vertex', hopping = 'normal(1)' }", "basis.kind=cells"];
    folder.try_make("p.toml", &bonds).exits(2, &["approximant"]);
    folder.try_make("p.toml", &["observables.x={ kind = 'spectral' }"]).exits(2, &["momenta"]);
    let layers = ["geometry.tiling=twisted-graphene", "model={ kind = 'slater-koster', flux = 0.1 }"];
    folder.try_make("p.toml", &layers).exits(2, &["model.flux", "moiré"]);
}

/// Two steps lead back along each edge, so Tr H² on a site is its coordination.
#[test]
fn a_split_in_three_dimensions_finds_every_coordination() {
    let folder = second_moment("icosahedral", "disorder = 2");
    folder.make(&["observables.x.by=coordination", "accuracy.tolerance=0.03"]);
    let rows = folder.result("x");
    let exact = Vec::from_iter(numbers(&rows, "coordination").into_iter().map(|edges| edges + 1.0 / 3.0));
    assert_covered(&rows, "value", &exact, 0.0, 0.4);
    assert_close(numbers(&rows, "share").iter().sum(), 1.0, 1e-9);
}

#[test]
fn splits_and_currents_agree_with_cells() {
    let folder = Folder::with(
        r#"
        geometry.tiling = "penrose"
        model = { kind = "sp", zeeman = 0.8 }
        observables.classes = { kind = "electrons", kt = 0.3, fermi = -1, by = "coordination" }
        observables.layers = { kind = "trace", kernel = "E^2", by = "layer" }
        observables.orbitals = { kind = "electrons", kt = 0.3, by = "orbital" }
        observables.hall = { kind = "hall", fermi = [-1, 0.9], kt = 0.2, damping = 0.4, by = "sector" }
        observables.optical = { kind = "optical", omega = [1, 2], kt = 0.2, width = 0.4 }
        "#,
    );
    let columns = [
        ("classes", "electrons"),
        ("layers", "value"),
        ("orbitals", "electrons"),
        ("hall", "sigma_xy"),
        ("optical", "sigma"),
    ];
    folder.make(&["basis.kind=cells", "accuracy.tolerance=0.003"]);
    let of_cells = columns.map(|(name, _)| folder.result(name));
    folder.make(&["basis.kind=approximant", "accuracy.tolerance=0.02"]);
    for ((name, column), known) in columns.into_iter().zip(of_cells) {
        let (values, slop) = (numbers(&known, column), largest(numbers(&known, "uncertainty")));
        let scale = largest(values.iter().map(|value| value.abs())).max(1.0);
        assert_covered(&folder.result(name), column, &values, slop, 0.021 * scale);
    }
}

#[test]
fn threads_shards_and_earlier_runs_change_no_bit() {
    let fresh = |arguments: &[&str]| {
        let folder = Folder::with(SAMPLED);
        folder.run(&[&["make", "p.toml", "--out", "out"], arguments].concat()).ok();
        ["dos", "classes", "hall"].map(|name| folder.result(name))
    };
    let known = fresh(&["--jobs", "1"]);
    assert_eq!(fresh(&["--jobs", "3"]), known);
    assert_eq!(fresh(&["--set", "moments.shard_points=48"]), known);

    let folder = Folder::with(SAMPLED);
    folder.make(&["basis.vectors=128"]);
    let stored = folder.files("cache/sample_moments");
    let written = |paths: &[std::path::PathBuf]| Vec::from_iter(paths.iter().map(|own| std::fs::read(own).unwrap()));
    let before = written(&stored);
    let reasons = folder.make(&[]).reasons("sample_moments");
    assert!(!reasons.is_empty() && reasons.iter().all(|reason| reason.contains("4 of 5")), "{reasons:?}");
    assert!(written(&stored) == before);
    assert_eq!(["dos", "classes", "hall"].map(|name| folder.result(name)), known);

    let folder = Folder::with(SAMPLED);
    let plan = folder.run(&["shards", "p.toml", "--max-tasks", "2"]).ok().json();
    for task in ["1", "0"] {
        folder.run(&["worker", plan["plan"].as_str().unwrap(), task]).ok();
    }
    folder.make(&["observables.dos.width=1"]).kept(&["sample_moments", "sample_correlations"]);
    assert_eq!(["dos", "classes", "hall"].map(|name| folder.result(name)), known);
}

/// From 2¹⁸ rows on, the threads share each sample.
#[test]
fn threads_that_share_a_sample_change_no_bit() {
    let large = "basis={ kind = 'approximant', sites = 300000, vectors = 16 }";
    let [one, three] = ["1", "3"].map(|jobs| {
        let folder = second_moment("ammann-beenker", "flux = 0.1, disorder = 3");
        folder.run(&["make", "p.toml", "--out", "out", "--jobs", jobs, "--set", large]).ok();
        folder.result("x")
    });
    assert_eq!(one, three);
    assert_covered(&one, "value", &[4.75], 0.0, 0.02);
}

/// Odd moments are set to zero only where a symmetry of the mean makes them so.
#[test]
fn the_third_moment_vanishes_only_on_two_sublattices() {
    let ladder = "kind = 'blocks', onsite = [[0, 1], [1, 0]], hops = [{ length = 1, matrix = [[1, 0], [0, 1]] }]";
    let crossed = "kind = 'blocks', onsite = [[0, 1], [1, 0]], hops = [{ length = 1, matrix = [[1, 1], [1, 1]] }]";
    let triangles = "kind = 'blocks', flux = 0.2, hops = [{ length = 1, matrix = 1 }, { hop = [1, 1], matrix = 1 }]";
    let correlated = "kind = 'vertex', onsite = 'uniform(1)', hopping = '1 + site_uniform(1) + site_uniform2(1)'";
    let cases = [
        ("penrose", "kind = 'vertex', flux = 0.1, disorder = 2", 0.0),
        ("chain", ladder, 0.0),
        ("penrose", "kind = 'vertex', onsite = 0.5", 6.125),
        ("chain", crossed, 24.0),
        ("square", triangles, 12.0 * (std::f64::consts::TAU * 0.1).cos()),
        ("chain", correlated, 1.0),
    ];
    for (tiling, model, expected) in cases {
        let (folder, model) = (second_moment(tiling, "onsite = 0"), format!("model={{ {model} }}"));
        let given = [&model, "basis.kind=approximant", "observables.x.kernel=E^3", "geometry.hop_distance=1.5"];
        folder.make(&given);
        assert_covered(&folder.result("x"), "value", &[expected], 0.0, 0.3);
        assert_eq!(numbers(&folder.result("x"), "value")[0].abs() < 1e-12, expected == 0.0, "{model}");
    }
}
