//! Tests numerics that are left out, gaps that must be resolved, and what is said about both. The uncertainties
//! themselves are calibrated in `tests/test_calibration.py`.

use crate::models::{LEAKY, QWZ};
use crate::support::*;

/// This is graphene at t2 = 0, and has a transition at M = 3√3 t2.
const HALDANE: &str = r#"
geometry = { tiling = "custom", parallel = [["sqrt(3)", "sqrt(3)/2"], [0, 1.5]], hops = [[1, 0], [0, 1], [1, -1]] }
model.kind = "blocks"
model.parameters = { M = 0, t2 = 0.1 }
model.onsite = [["M", 1], [1, "-M"]]
model.hops = [
  { hop = [1, 0], matrix = [["i*t2", 0], [1, "-i*t2"]] },
  { hop = [0, 1], matrix = [["-i*t2", 0], [1, "i*t2"]] },
  { hop = [1, -1], matrix = [["-i*t2", 0], [0, "i*t2"]] },
]
observables.chern = { kind = "chern" }
observables.gaps = { kind = "gaps" }
"#;

pub const CHAIN: &str = r#"
geometry.tiling = "fibonacci"
model = { kind = "vertex", hopping = [1, 2] }
observables.dos = { kind = "dos", width = 0.05 }
observables.square = { kind = "trace", kernel = "E^2" }
"#;

fn warnings(run: &Run) -> Vec<String> {
    run.errors().lines().filter(|line| line.starts_with("warning")).map(String::from).collect()
}

#[track_caller]
fn quietly(folder: &Folder, settings: &[&str]) -> Run {
    let run = folder.make(settings);
    assert!(warnings(&run).is_empty(), "{}", run.errors());
    run
}

#[test]
fn the_defaults_give_the_right_integers() {
    let folder = Folder::with(QWZ);
    quietly(&folder, &["sweep={ \"model.parameters.m\" = [0.34, 1.75, 2.2, 2.27] }"]);
    assert_covered(&folder.result("chern"), "chern", &[1.0, 1.0, 0.0, 0.0], 0.0, 0.01);
}

/// On this mesh the sum comes out near −1, where the answer is 0.
#[test]
fn a_wrong_integer_is_never_reported_as_certain() {
    let folder = Folder::with(QWZ);
    let run = folder.make(&[
        "model.parameters.m=2.27",
        "mesh.divisions=6",
        "moments={ order = 1024, correlation_order = 300 }",
    ]);
    let rows = folder.result("chern");
    assert_all_close(&numbers(&rows, "chern"), &[-1.0], 0.05);
    assert_covered(&rows, "chern", &[0.0], 0.0, 2.0);
    assert_eq!(warnings(&run).len(), 1, "{}", run.errors());
    run.exits(0, &["mesh.divisions = 6 is too low"]);
}

/// Its gap of 0.19 is narrower than the steps of a coarse mesh, and its Chern number is 1.
const NARROW: &str = r#"model={ kind = "blocks", onsite = [[7.9, 0], [0, -7.9]], hops = [{ length = 1, matrix = [[2, "0.25i*exp(-i*phi)"], ["0.25i*exp(i*phi)", -2]] }] }"#;

#[test]
fn too_low_an_order_leaves_the_integer_in_doubt() {
    let folder = Folder::with(QWZ);
    // The sums are near 0.
    for order in [3, 12, 40] {
        let moments = format!("moments={{ order = 2000, correlation_order = {order} }}");
        let run = folder.make(&[NARROW, "observables.chern.min_gap=0.1", "mesh.divisions=100", &moments]);
        let rows = folder.result("chern");
        assert_all_close(&numbers(&rows, "chern"), &[0.0], 0.2);
        assert_covered(&rows, "chern", &[1.0], 0.0, 2.5);
        assert!(matches!(&warnings(&run)[..], [only] if only.contains("correlation_order")), "{}", run.errors());
    }
}

#[test]
fn a_step_that_two_meshes_share_is_no_gap() {
    let folder = Folder::with(QWZ);
    let meshes = "sweep={ 'mesh.divisions' = [12, 18, 27, 28] }";
    folder.make(&[NARROW, meshes, "moments.order=4872", "observables={ gaps = { kind = 'gaps' } }"]);
    assert!(numbers(&folder.result("gaps"), "filling").iter().all(|filling| (filling - 0.5).abs() < 1e-3));
    folder.make(&[NARROW, "observables.chern.min_gap=0.1", "accuracy={ tolerance = 0.1, budget = 5 }"]);
    assert_all_close(&numbers(&folder.result("chern"), "filling"), &[0.5], 1e-3);
}

#[test]
fn a_metal_has_no_gaps_on_any_mesh() {
    let folder = Folder::with(CHAIN);
    let uniform = ["model.hopping=1", "observables={ gaps = { kind = 'gaps' } }"];
    quietly(&folder, &uniform);
    assert!(folder.result("gaps").is_empty());
    for divisions in 3..=9 {
        let given = ["basis.depth=6", &format!("mesh.divisions={divisions}"), "moments.order=1024"];
        folder.make(&[&uniform[..], &given].concat());
        assert!(folder.result("gaps").is_empty(), "{divisions} divisions");
    }
    let others = "sweep={ 'basis.depth' = [2, 10, 32], 'mesh.divisions' = [3, 4, 5, 8, 12, 18, 27] }";
    folder.make(&[&uniform[..], &[others, "moments.order=2048"]].concat());
    assert!(folder.result("gaps").is_empty());
}

/// A diagonalised approximant of 1,597 sites has 16 gaps wider than 0.04, with labels up to 9.
#[test]
fn the_gaps_of_the_fibonacci_chain_lie_at_their_labels() {
    let folder = Folder::with(CHAIN);
    quietly(&folder, &["observables={ gaps = { kind = 'gaps', min_gap = 0.04 } }"]);
    let (fillings, inverse) = (numbers(&folder.result("gaps"), "filling"), (5f64.sqrt() - 1.0) / 2.0);
    let labels = [5, -3, 2, -6, 7, -1, -9, 4, -4, 9, 1, -7, 6, -2, 3, -5];
    assert_all_close(&fillings, &labels.map(|n| (f64::from(n) * inverse).rem_euclid(1.0)), 1e-3);
}

#[test]
fn a_cone_is_no_gap_and_a_massive_one_has_its_true_width() {
    let folder = Folder::with(HALDANE);
    for t2 in ["model.parameters.t2=0", "model.parameters.t2=0.0002"] {
        for numerics in [&[][..], &["mesh.divisions=150", "moments={ order = 800, correlation_order = 8 }"]] {
            folder.make(&[&[t2], numerics].concat());
            assert!(folder.result("gaps").is_empty() && folder.result("chern")[0]["chern"].is_null());
        }
    }
    quietly(
        &folder,
        &[
            "model.parameters={ M = 0.08, t2 = 0 }",
            "observables={ gaps = { kind = 'gaps' } }",
            "accuracy.tolerance=0.002",
        ],
    );
    assert_all_close(&numbers(&folder.result("gaps"), "upper"), &[0.08], 0.006);
}

#[test]
fn a_loose_tolerance_leaves_a_transition_within_its_uncertainty() {
    let folder = Folder::with(QWZ);
    let edges = "observables={ edges = { kind = 'transitions', parameter = 'model.parameters.m', from = 0.6, to = 3.1, steps = 3 } }";
    folder.make(&[edges, "accuracy={ tolerance = 0.1, budget = 4 }"]);
    assert_covered(&folder.result("edges"), "value", &[1.95, 2.05], 0.0, 0.125);
}

#[test]
#[ignore = "slow, for CI"]
fn the_haldane_transition_is_bracketed_where_the_gap_is_min_gap() {
    let folder = Folder::with(HALDANE);
    quietly(
        &folder,
        &["observables={ edges = { kind = 'transitions', parameter = 'model.parameters.M', steps = 8 } }"],
    );
    let (rows, critical) = (folder.result("edges"), 0.3 * 3f64.sqrt());
    assert_all_close(&numbers(&rows, "value"), &[critical - 0.05, critical + 0.05], 0.005);
    assert_close(numbers(&rows[..1], "chern_below")[0], 1.0, 0.01);
    assert_close(numbers(&rows[1..], "chern_above")[0], 0.0, 0.01);
    assert!(folder.files("cache").iter().map(|path| path.metadata().unwrap().len()).sum::<u64>() < 200_000_000);
}

/// With so low an order C slides from 1 to 0, and no step of a bisection differs by a half.
#[test]
fn ends_that_differ_always_have_a_transition_between_them() {
    let folder = Folder::with(QWZ);
    let edges = "observables={ edges = { kind = 'transitions', parameter = 'model.parameters.m', from = 1, to = 3.1, steps = 3, min_gap = 0.02, gap_tolerance = 0.02 } }";
    for divisions in ["mesh.divisions=7", "mesh.divisions=24"] {
        let run = folder.make(&[edges, divisions, "moments={ order = 200, correlation_order = 24 }"]);
        let rows = folder.result("edges");
        assert_covered(&rows, "value", &vec![2.0; rows.len().max(1)], 0.01, 1.5);
        assert_eq!(warnings(&run).len(), 1, "{}", run.errors());
    }
}

/// On the lowest levels of the search the gap seems never to close. A sweep of C puts the transition near 2.1.
#[test]
fn a_transition_is_found_where_a_coarse_mesh_misses_the_closing() {
    let folder = Folder::with(QWZ);
    let edges = "observables={ edges = { kind = 'transitions', parameter = 'model.parameters.m', from = 1.8, to = 2.4, steps = 6 } }";
    let given = ["geometry.tiling=penrose", "basis.depth=3", "moments={ order = 1400, correlation_order = 100 }"];
    folder.make(&[&given[..], &[edges, "accuracy.budget=6"]].concat());
    let rows = folder.result("edges");
    assert_close(numbers(&rows[..1], "chern_below")[0], 1.0, 0.5);
    assert_close(numbers(&rows[rows.len() - 1..], "chern_above")[0], 0.0, 0.5);
    assert_all_close(&numbers(&rows, "value"), &vec![2.1; rows.len()], 0.2);
}

#[test]
fn the_value_that_a_warning_names_would_do() {
    let folder = Folder::with(CHAIN);
    let fine = ["basis.depth=100", "mesh.divisions=30", "moments.order=400"];
    for coarse in ["basis.depth=4", "mesh.divisions=4", "moments.order=60"] {
        let said = warnings(&folder.make(&[&fine[..], &[coarse]].concat()));
        let key = coarse.split('=').next().unwrap();
        assert!(said.len() == 1, "{said:?}");
        let value = said[0].rsplit_once(&format!("{key} = ")).unwrap().1.split(' ').next().unwrap();
        quietly(&folder, &[&fine[..], &[&format!("{key}={value}")]].concat());
    }
}

#[test]
fn the_choice_depends_on_the_pipeline_alone() {
    let (cold, warm) = (Folder::with(CHAIN), Folder::with(CHAIN));
    quietly(&cold, &[]);
    warm.make(&["accuracy.tolerance=0.001"]);
    warm.run(&["make", "p.toml", "square", "--jobs", "1", "--out", "out"]).ok();
    assert_eq!(warm.result("square"), cold.result("square"));
    assert!(warm.run(&["make", "p.toml", "--out", "out"]).ok().text().contains("chosen for μ_n: basis.depth = "));
    assert_eq!(warm.result("dos"), cold.result("dos"));
    assert!(cold.make(&[]).computed().is_empty());
}

#[test]
fn the_released_stages_show_only_the_set_behind_the_results() {
    let folder = Folder::with(&format!("{CHAIN}moments.precision = 'double'"));
    assert!(folder.run(&["make", "p.toml", "--dry-run"]).ok().text().contains("choose their numerics"));
    folder.run(&["path", "p.toml", "moments"]).exits(1, &["not in the cache"]);
    assert!(folder.files("cache").is_empty());
    assert_eq!(folder.make(&[]).reasons("moments").len(), 1);
    let ask = |sql| folder.run(&["query", "p.toml", sql, "--format", "json"]).ok().json();
    assert_close(
        ask("SELECT sum(weight * mu) AS states FROM moments WHERE n = 0")[0]["states"].as_f64().unwrap(),
        1.0,
        1e-12,
    );
    for stage in ["basis", "mesh", "bounds", "average", "numerics"] {
        assert_eq!(folder.run(&["path", "p.toml", stage]).ok().text().lines().count(), 1, "{stage}");
    }
    assert!(ask("SELECT depth FROM numerics")[0]["depth"].as_f64().unwrap() >= 16.0);
    assert!(folder.run(&["converge", "p.toml", "dos"]).ok().text().contains("divisions"));
}

#[test]
fn gc_keeps_the_levels_even_when_the_choice_is_lost() {
    let folder = Folder::with(CHAIN);
    folder.make(&[]);
    for is_lost in [false, true] {
        if is_lost {
            std::fs::remove_dir_all(folder.path("cache/numerics")).unwrap();
        }
        folder.run(&["cache", "gc", "--keep", "p.toml"]).ok();
        assert_eq!(Vec::from_iter(folder.make(&[]).computed()), Vec::from_iter(is_lost.then_some("numerics")));
    }
}

#[test]
fn the_budget_stops_the_search_and_says_so() {
    let folder = Folder::with(CHAIN);
    let said = warnings(&folder.make(&["accuracy={ tolerance = 1e-4, budget = 0.01 }", "observables.dos.width=0.01"]));
    assert!(
        matches!(&said[..], [only] if only.contains("uncertainty reaches") && only.contains("accuracy.budget")),
        "{said:?}"
    );
    assert!(largest(numbers(&folder.result("dos"), "uncertainty")) > 1e-3);
}

#[test]
fn a_new_kernel_computes_no_comparison_runs_and_an_unchecked_result_has_none() {
    let folder = Folder::with(SMALL);
    let unchecked = folder.make(&["accuracy.check=false", "observables.dos.accuracy={ tolerance = 1 }"]).computed();
    assert!(unchecked.contains("moments") && unchecked.contains("correlation_moments"));
    assert!(unchecked.iter().all(|stage| !stage.starts_with("twin") && !stage.ends_with("sums")));
    let values = numbers(&folder.result("dos"), "dos");
    assert!(folder.result("dos").iter().all(|row| row["uncertainty"].is_null()));
    folder.make(&[]).kept(&["moments", "correlation_moments"]);
    assert_eq!(numbers(&folder.result("dos"), "dos"), values);
    let again = folder.make(&["observables.dos.width=0.2", "observables.hall.kt=0.2"]).computed();
    assert_eq!(Vec::from_iter(again), ["observable", "picture"]);
}

/// The lowest level, the sum of all hops, lies at Γ alone, which the sample of 8,192 points misses.
#[test]
fn estimated_bounds_are_widened_and_only_given_ones_are_an_error() {
    let hops: Vec<[i32; 2]> = (0..=12).flat_map(|x| (-12..=12).map(move |y| [x, y])).collect();
    let hops: Vec<_> = hops.into_iter().filter(|&[x, y]| (x > 0 || y > 0) && x * x + y * y <= 144).collect();
    let blocks: Vec<String> = hops.iter().map(|hop| format!("{{ hop = {hop:?}, matrix = '-1/r' }}")).collect();
    let folder = Folder::with(&format!(
        "geometry = {{ tiling = 'square', hop_distance = 12 }}\nmodel = {{ kind = 'blocks', hops = [{}] }}
        mesh = {{ kind = 'torus', divisions = 200, symmetry = false }}\nmoments.order = 16\naccuracy.check = false
        observables.square = {{ kind = 'trace', kernel = 'E^2' }}",
        blocks.join(", ")
    ));
    folder.make(&[]);
    assert_eq!(folder.files("cache/bounds").len(), 2);
    let expected: f64 = hops.iter().map(|[x, y]| 2.0 / f64::from(x * x + y * y)).sum();
    // Round-off goes with the kernel's largest value, which is several thousand.
    assert_close(numbers(&folder.result("square"), "value")[0], expected, 1e-8);
    assert!(folder.make(&[]).computed().is_empty());
    folder.try_make("p.toml", &["moments.bounds=[-60, 4]"]).exits(2, &["reaches beyond the bounds"]);
}

#[test]
fn a_width_in_another_unit_is_warned_of() {
    let folder = Folder::with(CHAIN);
    let given = ["basis.depth=4", "mesh.divisions=4", "moments.order=64"];
    let kelvin = "observables={ mu = { kind = 'chemical_potential', kt = 300 } }";
    folder.make(&[&given[..], &[kelvin]].concat()).exits(0, &["kt is out of all scale", "0.02585"]);
    folder.make(&[&given[..], &["model.hopping=[1000, 2000]"]].concat()).exits(0, &["width is out of all scale"]);
}

#[test]
fn a_pole_is_refused_before_any_moments() {
    let folder = Folder::with(SMALL);
    for kernel in ["{ kind = 'trace', kernel = '1/(E - 0.3)' }", "{ kind = 'correlation', kernel = '1/(E1 - 0.3)' }"] {
        folder.try_make("p.toml", &[&format!("observables.last={kernel}")]).exits(2, &["not finite"]);
        assert!(folder.files("cache/moments").is_empty() && folder.files("cache/correlation_moments").is_empty());
    }
}

#[test]
fn sums_over_points_equal_the_average_of_the_points() {
    let folder = Folder::with(SMALL);
    let others = "observables={ hall = { kind = 'hall', fermi = 0.87, kt = 0.2, damping = 0.5 }, optical = { kind = 'optical', kt = 0.2, width = 0.5 }, tensor = { kind = 'correlation', kernel = 'exp(-E1^2 - (E2 - 1)^2)' } }";
    let values = |mesh: &str| {
        let run = folder.make(&[others, mesh, "sweep={}", "model.zeeman=0.8", "accuracy.budget=0"]);
        let columns = [("hall", "sigma_xy"), ("optical", "sigma"), ("tensor", "re"), ("tensor", "im")];
        (columns.map(|(name, column)| numbers(&folder.result(name), column)).concat(), run.computed())
    };
    let (summed, stages) = values("mesh={ kind = 'torus' }");
    assert!(!stages.contains("correlation_moments"));
    assert_all_close(&summed, &values("mesh={ kind = 'torus', divisions = 4 }").0, 2e-6);
}

/// Makes a built-in pipeline as it is, which must meet its tolerances.
#[track_caller]
pub fn built_in(name: &str) -> Folder {
    let folder = Folder::with("");
    let run = folder.try_make(name, &[]).ok();
    assert!(warnings(&run).is_empty(), "{name}: {}", run.errors());
    folder
}

#[test]
#[ignore = "a full-size run, for CI"]
fn the_built_in_pipelines_meet_their_tolerances() {
    // The two Chern scans have tests of their own. The studies of convergence take minutes, and are meant to be far off.
    // The paper's cutoff is a benchmark. These go through `built_in` in the tests of their values.
    let elsewhere = ["icosahedral", "optical", "qwz_ammann_beenker"];
    for name in &built_in_names() {
        // Single precision saves minutes, and its round-off only adds to the uncertainties.
        let in_single: &[&str] = match name.as_str() {
            "local_maps" => &["moments.precision=single"],
            "phason_scan" => {
                &["observables.patch_dos.moments.precision=single", "observables.patch_chern.moments.precision=single"]
            }
            _ => &[],
        };
        if !in_single.is_empty() {
            let run = Folder::with("").try_make(name, in_single).ok();
            assert!(warnings(&run).is_empty(), "{name}: {}", run.errors());
        } else if !name.starts_with("chern_scan")
            && !name.ends_with("_convergence")
            && name != "paper_cutoff"
            && !elsewhere.contains(&name.as_str())
        {
            built_in(name);
        }
    }
}

#[test]
#[ignore = "slow, for CI"]
fn a_scan_does_not_take_a_leaky_gap_for_closed() {
    let folder = Folder::with(LEAKY);
    quietly(&folder, &[]);
    let rows = folder.result("t");
    assert_all_close(&numbers(&rows, "value"), &[0.081], numbers(&rows, "uncertainty")[0].min(0.01));
}

/// One cell averages this odd potential to nothing, so its moments are the same for any strength.
#[test]
fn the_uncertainty_follows_a_term_that_no_moment_sees() {
    let folder = Folder::with(
        "geometry.tiling = 'fibonacci'\nbasis.kind = 'cells'\nbasis.depth = 0\nmesh = { kind = 'torus', divisions = 4 }\n\
         moments = { order = 8, bounds = [-9, 9] }\nobservables.square = { kind = 'trace', kernel = 'E^2' }\n\
         model = { kind = 'vertex', parameters = { V = 1 }, onsite = 'V*x_internal' }",
    );
    for strength in [1.0, 4.0] {
        folder.make(&[&format!("model.parameters.V={strength}")]);
        // The window is an interval of the length τ.
        let mean_square = (strength * (1.0 + 5f64.sqrt()) / 2.0).powi(2) / 12.0;
        assert_covered(&folder.result("square"), "value", &[2.0 + mean_square], 0.0, 3.0 + 3.0 * mean_square);
    }
}

/// An approximant gives 1.1, and these cells 0.02.
#[test]
fn an_error_beyond_any_estimate_is_called_unknown() {
    let folder = Folder::with(
        "geometry.tiling = 'fibonacci'\nmodel = { kind = 'vertex', hopping = [1.104, 1.067], onsite = '1.112*cos(209.577*x_internal)' }\n\
         basis = { kind = 'cells', depth = 16 }\nmesh = { kind = 'torus', divisions = 15 }\nmoments.correlation_order = 200\n\
         observables.c = { kind = 'correlation', kernel = 'gauss(E1, 1.42, 0.1)*gauss(E2, 0.44, 0.1)' }",
    );
    folder.make(&[]).exits(0, &["the error is unknown"]);
}
