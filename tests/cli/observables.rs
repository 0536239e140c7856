//! Kernels, thermodynamics and conductivities against direct Bloch sums on the square lattice.

use crate::support::*;
use std::f64::consts::{PI, TAU};

const DIVISIONS: i32 = 24;

/// The Qi-Wu-Zhang model at m = 1, without its sweep and observables.
fn square(observables: &str) -> Folder {
    let model = include_str!("../../pipelines/qwz.toml").split("[basis]").next().unwrap();
    Folder::with(&format!(
        "{model}[mesh]\nkind = \"torus\"\ndivisions = {DIVISIONS}\n[moments]\norder = 512\ncorrelation_order = 128\n{observables}"
    ))
}

/// H(k) = d·σ, with the bands ±|d|.
fn d(x: f64, y: f64) -> [f64; 3] {
    [x.sin(), y.sin(), 1.0 + x.cos() + y.cos()]
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn zone_mean(f: impl Fn(f64, f64) -> f64) -> f64 {
    let angle = |i: i32| TAU * f64::from(i) / f64::from(DIVISIONS);
    (0..DIVISIONS.pow(2)).map(|i| f(angle(i / DIVISIONS), angle(i % DIVISIONS))).sum::<f64>()
        / f64::from(DIVISIONS.pow(2))
}

fn bloch_trace(g: impl Fn(f64) -> f64) -> f64 {
    zone_mean(|x, y| [1.0, -1.0].iter().map(|sign| g(sign * dot(d(x, y), d(x, y)).sqrt())).sum())
}

fn fermi(energy: f64, level: f64, kt: f64) -> f64 {
    1.0 / (((energy - level) / kt).exp() + 1.0)
}

#[test]
fn spectra_are_bloch_bands_in_every_basis_and_the_zone_is_the_ordinary_one() {
    let folder = square(
        "[observables.s]\nkind = \"spectral\"\nenergy = [-2.5, 1.7, 2.9]\nwidth = 0.2\nmesh = { kind = \"path\", divisions = 4 }\n",
    );
    for basis in ["cells", "channels"] {
        folder.make(&[&format!("basis.kind={basis}")]);
        let rows = folder.result("s");
        let [x, y, energy] = ["kx", "ky", "energy"].map(|column| numbers(&rows, column));
        let band = |i: usize| dot(d(x[i], y[i]), d(x[i], y[i])).sqrt();
        let expected: Vec<f64> =
            (0..rows.len()).map(|i| gauss(energy[i] - band(i), 0.2) + gauss(energy[i] + band(i), 0.2)).collect();
        assert_all_close(&numbers(&rows, "weight"), &expected, 1e-11);
        assert_all_close(&[x[12], y[12], x[24], y[24]], &[PI, 0.0, PI, PI], 1e-12);
    }
    let [coarse, fine] = [12, 24].map(|divisions| {
        let mesh = format!("mesh={{ kind = \"pbz\", divisions = {divisions} }}");
        folder.make(&["observables.s={ kind = \"trace\", kernel = \"E^4\" }", &mesh]);
        numbers(&folder.result("s"), "value")[0]
    });
    // The triangle rule differs from the Bloch sum only in the weights of Γ, M and K, which fall like 1/m².
    assert_close((4.0 * fine - coarse) / 3.0, bloch_trace(|e| e.powi(4)), 1e-9);
}

#[test]
fn ready_made_and_typed_kernels() {
    let folder = square(
        r#"[observables]
gaussian = { kind = "dos", energy = 1.3, width = 0.1 }
lorentzian = { kind = "dos", energy = 1.3, width = 0.2, kernel = "Lorentzian" }
jackson = { kind = "dos", energy = { from = -3.5, to = 3.5, step = 0.002 }, kernel = "jackson" }
typed = { kind = "trace", kernel = "-E^2 * fermi(E, 1.5, 1/10)" }
electrons = { kind = "electrons", fermi = 1.5, kt = 0.1 }
potential = { kind = "chemical_potential", fillings = [0.5, 0.7], kt = 0.1 }
cold = { kind = "chemical_potential", fillings = 0.5, kt = 0 }
levels = { kind = "chern", fermi = [0.2, 2.0], min_gap = 1 }
"#,
    );
    // The sums are compared on the same mesh, so only the orders must be enough.
    assert!(!folder.make(&[]).errors().contains("cannot resolve"));
    let first = |name, column| numbers(&folder.result(name)[..1], column)[0];
    assert_close(first("gaussian", "dos"), bloch_trace(|e| gauss(e - 1.3, 0.1)), 1e-11);
    assert_close(first("gaussian", "idos"), bloch_trace(|e| libm::erfc((e - 1.3) / 0.1 / 2f64.sqrt()) / 2.0), 1e-11);
    assert_close(first("lorentzian", "dos"), bloch_trace(|e| 0.2 / PI / ((e - 1.3).powi(2) + 0.04)), 1e-11);
    assert_close(first("typed", "value"), bloch_trace(|e| -e * e * fermi(e, 1.5, 0.1)), 1e-11);
    assert_close(first("electrons", "electrons"), bloch_trace(|e| fermi(e, 1.5, 0.1)), 1e-11);
    assert_close(first("electrons", "band_energy"), bloch_trace(|e| e * fermi(e, 1.5, 0.1)), 1e-11);
    let levels = numbers(&folder.result("potential"), "fermi");
    assert_all_close(
        &[levels[0], bloch_trace(|e| fermi(e, levels[1], 0.1)), first("cold", "fermi")],
        &[0.0, 1.4, 0.0],
        1e-6,
    );
    let jackson = numbers(&folder.result("jackson"), "dos");
    assert!(jackson.iter().all(|&dos| dos > -1e-12));
    assert_close(jackson[..2400].iter().sum::<f64>() * 0.002, numbers(&folder.result("jackson"), "idos")[2400], 1e-3);
    assert_close(first("levels", "chern"), 1.0, 1e-4);
    assert!(folder.result("levels")[1]["chern"].is_null());
}

#[test]
fn the_optical_conductivity_equals_a_bloch_sum_dc_included() {
    let folder =
        square("[observables.o]\nkind = \"optical\"\nomega = [0, 0.2, 3, 4.5]\nfermi = 1.4\nkt = 0.15\nwidth = 0.2\n");
    folder.make(&[]);
    let sigma = |omega: f64| {
        zone_mean(|x, y| {
            let (energy, velocity) = (dot(d(x, y), d(x, y)).sqrt(), [x.cos(), 0.0, -x.sin()]);
            let within = (dot(velocity, d(x, y)) / energy).powi(2);
            let f = [-energy, energy].map(|e| fermi(e, 1.4, 0.15));
            let intraband = within * gauss(omega, 0.2) * f.iter().map(|f| f * (1.0 - f) / 0.15).sum::<f64>();
            let interband = (dot(velocity, velocity) - within) * (f[0] - f[1]) / (2.0 * energy);
            2.0 * PI
                * PI
                * (intraband + interband * (gauss(2.0 * energy - omega, 0.2) + gauss(2.0 * energy + omega, 0.2)))
        })
    };
    assert_all_close(&numbers(&folder.result("o"), "sigma"), &[0.0, 0.2, 3.0, 4.5].map(sigma), 2e-5);
}

#[test]
fn the_kp_model_holds_its_states_and_is_exact_at_gamma() {
    let folder = Folder::with(
        "[geometry]\ntiling = \"square\"\n[model]\nkind = \"vertex\"\n[basis]\nkind = \"kp\"\n[observables.t]\nkind = \"trace\"\nkernel = \"E\"\n",
    );
    folder.make(&[]);
    // E = 4 − k², and ⟨k²⟩ = 2π over the disc of area 4π².
    assert_close(numbers(&folder.result("t"), "value")[0], 4.0 - TAU, 1e-4);
    folder.make(&["observables.t.local=true", "mesh={ kind = \"points\", k = [[0, 0], [0.3, 0.4]] }"]);
    assert_all_close(&numbers(&folder.result("t"), "value"), &[4.0, 3.75], 1e-12);
}

#[test]
fn a_table_enters_the_key_by_content() {
    let folder = square("[observables.t]\nkind = \"trace\"\nkernel = \"g.csv\"\n");
    let table = |factor: f64| {
        (-400..=400)
            .map(|i| f64::from(i) / 100.0)
            .map(|e| format!("{e},{}\n", factor * (-e * e).exp()))
            .collect::<String>()
    };
    folder.write("g.csv", table(1.0));
    assert!(!folder.make(&[]).errors().contains("warning"));
    // Linear interpolation is off by an eighth of the step squared times g″.
    assert_close(numbers(&folder.result("t"), "value")[0], bloch_trace(|e| (-e * e).exp()), 5e-5);
    folder.write("g.csv", format!("\u{feff}E;g\r\n{}", table(1.0).replace(',', ";").replace('.', ",")));
    assert!(folder.make(&[]).computed().is_empty());
    folder.write("g.csv", table(2.0));
    folder.make(&[]).kept(&["moments"]);
    assert_close(numbers(&folder.result("t"), "value")[0], 2.0 * bloch_trace(|e| (-e * e).exp()), 1e-4);
    folder.write("g.csv", "0,1\n1,1\n");
    folder.try_make("p.toml", &[]).exits(2, &["covers 0 … 1"]);
}

#[test]
fn a_kernel_that_is_not_finite_names_the_energy() {
    let folder = square("[observables.t]\nkind = \"trace\"\nkernel = \"E\"\n");
    let cases =
        [("1/(E-1.25)", "E = 1.25 eV"), ("1/E^2", "E = 0 eV"), ("sqrt(E)", "E = -3."), ("log(abs(E+2))", "E = -2 eV")];
    for (kernel, place) in cases {
        folder
            .try_make("p.toml", &[&format!("observables.t.kernel={kernel}")])
            .exits(2, &["observables.t.kernel", "not finite", place]);
    }
    for (kernel, place) in [("1/(E1-E2)", "E1 = E2"), ("1/(E2-1.5)", "E2 = 1.5 eV")] {
        folder
            .try_make("p.toml", &[&format!("observables.t={{ kind = \"correlation\", kernel = \"{kernel}\" }}")])
            .exits(2, &["not finite", place]);
    }
}

#[test]
fn a_warning_names_an_order_that_is_enough() {
    let folder = square("[observables.t]\nkind = \"dos\"\n");
    let cases = [
        ("{ kind = \"dos\", energy = 1.3, width = 0.01 }", "moments.order"),
        ("{ kind = \"trace\", kernel = \"gauss(E, 1.3, 0.01)\" }", "moments.order"),
        ("{ kind = \"correlation\", kernel = \"gauss(E1 - E2, 2, 0.06)\" }", "moments.correlation_order"),
        ("{ kind = \"optical\", omega = 2, width = 0.06, kt = 0.1 }", "moments.correlation_order"),
    ];
    for (observable, key) in cases {
        let setting = format!("observables.t={observable}");
        folder.make(&[&setting]);
        // The second run is cached, and must warn all the same.
        let errors = folder.make(&[&setting]).kept(&["observable"]).errors();
        let order = errors.split_once(&format!("{key} = ")).unwrap().1.split(' ').next().unwrap();
        assert!(!folder.make(&[&setting, &format!("{key}={order}")]).errors().contains("cannot resolve"));
    }
    folder
        .make(&[
            "observables.t={ kind = \"trace\", kernel = \"step(E - 1.3)\" }",
            "mesh.divisions=300",
            "moments.order=64",
        ])
        .exits(0, &["cannot resolve"]);
}

/// Isolated levels with a Gaussian each. The middle dip is too shallow, and the last lies in a gap.
#[test]
fn a_pseudogap_is_a_deep_minimum_outside_every_gap() {
    let levels = [0.0, 0.6, 0.95, 3.0];
    let row = |i: usize| (0..4).map(|j| if i == j { levels[i] } else { 0.0 }).collect::<Vec<_>>();
    let folder = Folder::with(&format!(
        "geometry.tiling = 'square'\nmodel = {{ kind = 'blocks', onsite = {:?} }}\n\
         observables.p = {{ kind = 'pseudogaps', width = 0.12, min_gap = 1, max_ratio = 0.4 }}",
        [0, 1, 2, 3].map(row)
    ));
    let dos = |energy: f64| levels.iter().map(|level| gauss(energy - level, 0.12)).sum::<f64>();
    folder.make(&[]);
    let found = ["energy", "dos", "ratio"].map(|column| numbers(&folder.result("p"), column)).concat();
    assert_all_close(&found, &[0.3, dos(0.3), dos(0.3) / dos(0.0)], 1e-10);
    folder.make(&["observables.p.max_ratio=0.8"]);
    // The energies are 0.02 apart.
    assert_all_close(&numbers(&folder.result("p"), "energy"), &[0.3, 0.775], 0.01);
}

/// Jackson's factors multiply T_p(x) T_q(y) by g_p g_q, and g_1 = cos(π/(N + 1)).
#[test]
fn jackson_damps_each_order_of_a_correlation_kernel() {
    let folder = square("[observables.c]\nkind = \"correlation\"\nkernel = \"1\"\n");
    let xx = |kernel: &str, jackson: bool| {
        let [kernel, jackson] = [format!("observables.c.kernel={kernel}"), format!("observables.c.jackson={jackson}")];
        folder.make(&[&kernel, &jackson, "moments={ correlation_order = 7, bounds = [-4, 4] }"]);
        numbers(&only(&folder.result("c"), "component", "xx"), "re")[0]
    };
    // Tr(J J) is 2v², and Tr(H J H J) is 2(2(d·v)² − d²v²), for v = ∂d/∂kx of length one.
    let sandwich = zone_mean(|x, y| 4.0 * dot(d(x, y), [x.cos(), 0.0, -x.sin()]).powi(2) - 2.0 * dot(d(x, y), d(x, y)));
    assert_all_close(
        &[xx("1", true), xx("E1*E2", false), xx("E1*E2", true)],
        &[2.0, sandwich, sandwich * (PI / 8.0).cos().powi(2)],
        1e-5,
    );
}

#[test]
fn a_comparison_stacks_its_sources_under_their_names() {
    let folder = square(
        r#"[observables]
both = { kind = "compare", of = ["one", "two"] }
one = { kind = "dos", energy = [1.3, 2], width = 0.1 }
two = { kind = "dos", energy = 1.3, sweep = { "observables.two.width" = [0.2, 0.3] } }
[sweep]
"model.parameters.m" = 1
"#,
    );
    folder.make(&[]);
    let rows = folder.result("both");
    let expected = [(1.3, 0.1), (2.0, 0.1), (1.3, 0.2), (1.3, 0.3)].map(|(at, w)| bloch_trace(|e| gauss(e - at, w)));
    assert_all_close(&numbers(&rows, "dos"), &expected, 1e-11);
    let sources: Vec<&str> = rows.iter().map(|row| row["source"].as_str().unwrap()).collect();
    assert_eq!(sources, ["one", "one", "two, width = 0.2", "two, width = 0.3"]);
    assert_eq!([numbers(&rows, "m"), numbers(&rows, "energy")], [[1.0; 4], [1.3, 2.0, 1.3, 1.3]]);
}
