//! Tests three dimensions against the reference values, Bloch bands and the planes that a stack is made of.

use crate::accuracy::built_in;
use crate::models::{ICOSAHEDRAL, STACKED_CHERN};
use crate::support::*;
use std::f64::consts::{PI, TAU};

/// This metal leaves its numerics to the search.
const CUBIC: &str = r#"
geometry = { tiling = "cubic" }
model = { kind = "vertex", hopping = "1 - 0.4*dz^2" }
accuracy = { tolerance = 1e-4 }
observables.dos = { kind = "dos", width = 0.4, energy = { from = -6, to = 6, step = 0.5 } }
"#;

/// Returns the mean over a cubic Brillouin zone.
fn over_zone(points: i32, f: impl Fn([f64; 3]) -> f64) -> f64 {
    let k =
        |i: i32| [i % points, i / points % points, i / points / points].map(|j| TAU * f64::from(j) / f64::from(points));
    (0..points.pow(3)).map(|i| f(k(i))).sum::<f64>() / f64::from(points.pow(3))
}

fn band([x, y, z]: [f64; 3]) -> f64 {
    2.0 * (x.cos() + y.cos() + 0.6 * z.cos())
}

fn trace(folder: &Folder, settings: &[&str]) -> Vec<f64> {
    folder.make(settings);
    numbers(&folder.result("trace"), "value")
}

#[test]
fn the_icosahedral_tiling_has_the_reference_moments_shares_and_band_edge() {
    let folder = Folder::with(ICOSAHEDRAL);
    let powers = r#"observables.trace={ kind = "trace", kernel = "E^n", sweep = { "observables.trace.parameters.n" = [2, 4, 6] } }"#;
    let moments = trace(&folder, &[powers, "basis.depth=3", "mesh.divisions=4", "moments.order=8"]);
    // The reference is from approximants, and has this many digits.
    assert_eq!(moments.len(), 3);
    [(6.0, 1e-10), (98.223, 2e-3), (2341.9, 0.1)]
        .iter()
        .zip(moments)
        .for_each(|(known, own)| assert_close(own, known.0, known.1));

    let edge = r#"observables.trace={ kind = "trace", kernel = "(E/6.6)^n", local = true, mesh = { kind = "points" }, sweep = { "observables.trace.parameters.n" = [400, 402] } }"#;
    let powers = trace(&folder, &[edge, "basis.depth=3", "moments.order=404"]);
    assert_close(6.6 * (powers[1] / powers[0]).sqrt(), 6.603, 1e-3);

    // Each site's ⟨E²⟩ is its coordination, and none has eleven edges.
    let by_site = trace(&folder, &["observables.trace.by=coordination"]);
    assert_all_close(&by_site, &[4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 12.0], 1e-10);
    let shares = [0.2361, 0.2361, 0.2918, 0.0557, 0.0689, 0.0426, 0.0132, 0.0557];
    assert_all_close(&numbers(&folder.result("trace"), "share"), &shares, 1e-4);
}

#[test]
#[ignore = "a full-size run, for CI"]
fn the_icosahedral_dos_meets_the_reference_within_its_uncertainty() {
    let folder = built_in("icosahedral");
    let widths = r#"observables.dos.sweep={ "observables.dos.width" = [0.2, 0.4] }"#;
    let run =
        folder.try_make("icosahedral", &[widths, "observables.dos.energy={ from = -8, to = 8, step = 0.1 }"]).ok();
    assert!(!run.errors().contains("warning"));
    for (width, tolerance) in [(0.2, 0.002), (0.4, 0.001)] {
        let [own, known] = [folder.result("dos"), reference("icosahedral")].map(|rows| only(&rows, "width", width));
        let (own, known) = (partners(&own, &known, &["energy"]), numbers(&known, "dos"));
        assert_all_close(&numbers(&own, "dos"), &known, tolerance);
        assert_covered(&own, "dos", &known, 0.0, 0.08 * largest(known.clone()));
    }
}

#[test]
fn every_basis_and_mesh_has_the_second_moment_of_a_model_of_sites() {
    let folder = Folder::with(ICOSAHEDRAL);
    // Each edge adds a sixth at both ends, since the mean of dz² over them is a third.
    let model = r#"model={ kind = "vertex", onsite = "coordination - 6", hopping = "abs(dz)" }"#;
    let shares =
        [(4, 0.2361), (5, 0.2361), (6, 0.2918), (7, 0.0557), (8, 0.0689), (9, 0.0426), (10, 0.0132), (12, 0.0557)];
    let exact = 2.0 + shares.iter().map(|&(edges, share)| share * f64::from(edges - 6).powi(2)).sum::<f64>();
    for (setting, tolerance) in [
        ("basis.depth=1", 2e-3),
        (r#"mesh={ kind = "pbz", epsilon = 0.3, divisions = 4 }"#, 0.3),
        (r#"basis={ kind = "patch", sites = 30000, interior = 0.3, vectors = 16 }"#, 0.15),
    ] {
        assert_close(trace(&folder, &[model, setting])[0], exact, tolerance);
    }
    // Every basis holds the constant, so the mean level is exact in all.
    let level = r#"model={ kind = "vertex", onsite = "coordination + z_internal^2" }"#;
    let cells = trace(&folder, &[level, "observables.trace.kernel=E"])[0];
    let channels =
        trace(&folder, &[level, "observables.trace.kernel=E", r#"basis={ kind = "channels", l1_radius = 1 }"#]);
    assert_close(channels[0], cells, 1e-9);
}

#[test]
fn the_cubic_lattice_has_its_bloch_bands() {
    let folder = Folder::with(CUBIC);
    let exact = |energy: f64| over_zone(40, |k| gauss(band(k) - energy, 0.4));
    let exact: Vec<f64> = (-12..=12).map(|step| exact(0.5 * f64::from(step))).collect();
    assert!(!folder.make(&[]).errors().contains("warning"));
    assert_all_close(&numbers(&folder.result("dos"), "dos"), &exact, 1e-4 * exact[12]);
    folder.make(&[r#"mesh={ kind = "pbz", divisions = 16 }"#]);
    assert_all_close(&numbers(&folder.result("dos"), "dos"), &exact, 1e-3);

    let level = r#"observables.dos={ kind = "trace", kernel = "E", local = true }"#;
    let mut meshes = ["path", "grid"].map(|kind| {
        let plane = if kind == "grid" { ", normal = [1, 1, 2], offset = 0.3" } else { "" };
        folder.make(&[level, &format!("mesh={{ kind = \"{kind}\", divisions = 6{plane} }}")]);
        let rows = folder.result("dos");
        let [x, y, z] = ["kx", "ky", "kz"].map(|axis| numbers(&rows, axis));
        let momenta: Vec<[f64; 3]> = (0..rows.len()).map(|i| [x[i], y[i], z[i]]).collect();
        assert_all_close(&numbers(&rows, "value"), &momenta.iter().copied().map(band).collect::<Vec<_>>(), 1e-10);
        momenta
    });
    let corners = meshes[0].iter().step_by(6).take(4).flatten().copied().collect::<Vec<_>>();
    assert_all_close(&corners, &[0.0, 0.0, 0.0, PI, 0.0, 0.0, PI, PI, 0.0, PI, PI, PI], 1e-12);
    meshes[1].drain(..).for_each(|[x, y, z]| assert_close((x + y + 2.0 * z) / 6f64.sqrt(), 0.3, 1e-12));
}

/// With one band, σ(0) = 2π²ρ ⟨v² (−f′)⟩ times the peak of a transition's Gaussian.
#[test]
fn a_cubic_metal_has_its_drude_peak_per_edge() {
    let folder = Folder::with(CUBIC);
    folder.make(&[r#"observables.dos={ kind = "optical", omega = 0, fermi = 1, kt = 0.5, width = 1 }"#]);
    let drude = over_zone(40, |k @ [x, y, z]| {
        let speed = 4.0 * (x.sin().powi(2) + y.sin().powi(2) + (0.6 * z.sin()).powi(2)) / 3.0;
        speed / (4.0 * 0.5 * (band(k) - 1.0).cosh().powi(2))
    });
    let exact = 2.0 * PI * PI * drude * gauss(0.0, 1.0);
    assert_close(numbers(&folder.result("dos"), "sigma")[0], exact, 1e-4 * exact);
    assert!(footer(&folder.path("out/dos.parquet"))["units"].contains("\"sigma\":\"e²/h per tile edge\""));
}

#[test]
fn a_stack_has_the_convolution_of_its_planes_dos_with_a_chains() {
    const STEP: f64 = 0.05;
    let energies = |reach: f64| format!("observables.dos.energy={{ from = -{reach}, to = {reach}, step = {STEP} }}");
    let given = ["basis.depth=3", "moments.order=128", "accuracy.check=false", "observables.dos.width=0.4"];
    let folder = Folder::with("geometry.tiling = \"penrose\"\nmodel.kind = \"vertex\"\nobservables.dos.kind = \"dos\"");
    // The squares of two widths add up to that of their convolution.
    folder.make(&[&given[..3], &["mesh.divisions=4", "observables.dos.width=0.32", &energies(7.0)]].concat());
    let plane = folder.result("dos");
    let chain =
        |energy: f64| (0..200).map(|j| gauss(energy - (TAU * f64::from(j) / 200.0).cos(), 0.24)).sum::<f64>() / 200.0;
    let (levels, heights) = (numbers(&plane, "energy"), numbers(&plane, "dos"));
    let convolved = |energy: &f64| levels.iter().zip(&heights).map(|(own, dos)| STEP * dos * chain(energy - own)).sum();

    let stack =
        [r#"mesh={ kind = "torus", divisions = 4, period_factor = 5 }"#, "observables.dos.sweep={}", &energies(5.0)];
    folder.try_make("decagonal", &[&given[..], &stack].concat()).ok();
    let expected: Vec<f64> = numbers(&folder.result("dos"), "energy").iter().map(convolved).collect();
    assert_all_close(&numbers(&folder.result("dos"), "dos"), &expected, 1e-5);
}

/// H = sin kx σx + sin ky σy + (m + cos kx + cos ky + cos kz) σz has Weyl points above m = −3, and else a gap of 2|m + 3|.
#[test]
fn a_weyl_point_is_no_gap_and_a_soft_edge_is_found() {
    let folder = Folder::with(&STACKED_CHERN.replace("[[0.1, 0], [0, -0.1]]", "[[0.5, 0], [0, -0.5]]"));
    let gaps = r#"observables={ gaps = { kind = "gaps" } }"#;
    // With a phase that nothing uses it counts as no crystal, and its gaps are plateaus like those of a tiling.
    let of_moments = ["geometry.modulations=[[1, 0, 0]]", "basis.depth=0", "mesh.divisions=50", "moments.order=1200"];
    for (numerics, limit) in [(&["mesh={ kind = 'torus' }"][..], 1e-6), (&of_moments, 0.05)] {
        let run = folder
            .make(&[numerics, &[gaps, "accuracy.check=true", "sweep.model.parameters.m=[-2, -3.25, -4]"]].concat());
        assert_eq!(run.errors().contains("bands seem to touch near 0.0 eV"), limit > 1e-6, "{}", run.errors());
        let gaps = folder.result("gaps");
        assert_eq!(numbers(&gaps, "m"), [-3.25, -4.0]);
        assert_covered(&gaps, "lower", &[-0.25, -1.0], 0.0, limit);
        assert_covered(&gaps, "upper", &[0.25, 1.0], 0.0, limit);
    }
}

/// Its sites have 4 neighbours, and 28 closed walks of four steps, since no ring is that short.
#[test]
fn a_crystal_takes_the_layers_that_are_listed() {
    let folder = Folder::with(ICOSAHEDRAL);
    let diamond = r#"geometry={ tiling = "custom", parallel = [[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], layers = [1, 1, 1, 1], window = [{ layer = 0 }, { layer = 1 }], hop_distance = "sqrt(3)" }"#;
    assert_close(trace(&folder, &[diamond, "observables.trace.kernel=E^4"])[0], 28.0, 1e-9);
    let twice = "geometry.window=[{ layer = 0 }, { layer = 4 }]";
    folder.try_make("p.toml", &[diamond, twice]).exits(2, &["overlap", "hold the same sites"]);
}

#[test]
fn only_a_third_dimension_adds_a_column() {
    let folder = Folder::with("geometry.tiling = \"square\"\nobservables.zones.kind = \"zones\"");
    folder.make(&[]);
    assert!(!folder.result("zones")[0].contains_key("kz"));
    folder.make(&[r#"sweep.geometry.tiling=["square", "cubic", "chain"]"#]);
    let heights: Vec<f64> = numbers(&folder.result("zones"), "kz").iter().map(|kz| kz.abs()).collect();
    assert_all_close(&heights, &[&[0.0; 4][..], &[PI; 8], &[0.0; 2]].concat(), 1e-12);
}

#[test]
fn a_parameter_may_still_be_called_dz() {
    let folder = Folder::with(ICOSAHEDRAL);
    let model = r#"model={ kind = "vertex", parameters = { dz = 3 }, hopping = "dz" }"#;
    assert_close(trace(&folder, &["geometry.tiling=square", model])[0], 36.0, 1e-10);
}

#[test]
fn what_has_no_meaning_is_refused_with_what_to_use() {
    let folder = Folder::with(ICOSAHEDRAL);
    let window = |corners: &str| {
        let rows = "parallel = [[1, \"sqrt(2)\", \"sqrt(3)\", \"sqrt(5)\"]], internal = [[-1, \"sqrt(7)\", 0, 0], [-1, 0, \"pi\", 0], [-1, 0, 0, \"sqrt(11)\"]]";
        format!("geometry={{ tiling = \"custom\", {rows}, hop_distance = 3, window = {corners} }}")
    };
    let sweep = r#"sweep.geometry.tiling=["square", "cubic"]"#;
    for (settings, phrases) in [
        (&[r#"model={ kind = "sp" }"#][..], &["model.kind", "\"vertex\"", "\"blocks\""][..]),
        (&[r#"observables.trace={ kind = "chern" }"#], &["two dimensions", "\"hall\""]),
        (&[r#"observables.trace={ kind = "transitions", parameter = "model.onsite" }"#], &["\"hall\"", "`gaps`"]),
        (&[r#"mesh={ kind = "polygon" }"#], &["mesh.kind", "`torus`"]),
        (&[r#"mesh={ kind = "grid", normal = [0, 0, 0] }"#], &["mesh.normal", "zero"]),
        (&[r#"mesh={ kind = "grid", offset = 1 }"#, "geometry.tiling=square"], &["mesh.offset", "three dimensions"]),
        (&[r#"mesh={ kind = "points", k = [[0, 0, 1]] }"#, "geometry.tiling=square"], &["mesh.k", "two components"]),
        (&["mesh.period_factor=2"], &["mesh.period_factor", "no periodic axis"]),
        (&["basis.depth=40"], &["basis.depth", "three internal"]),
        (&[r#"observables.trace={ kind = "optical" }"#, sweep], &["another unit"]),
        (&[&window("[[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]")], &["geometry.window", "empty"]),
        (&[&window("[[0, 0, 0], [4, 0, 0], [0, 4, 0], [0, 0, 4], [1, 1, 1]]")], &["not convex", "corner 5"]),
        (&[&window("[[0, 0], [1, 0], [0, 1]]")], &["polyhedra"]),
        (&[&window("[[0, 0], [1, 0, 1], [0, 1]]")], &["geometry.window", "some have three"]),
    ] {
        folder.try_make("p.toml", settings).exits(2, phrases);
    }
}
