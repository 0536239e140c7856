//! Tests results from eigenvalues against those from moments on the same mesh, and the uncertainty of that mesh.

use crate::lab::Lab;
use crate::models::QWZ;
use crate::rows::{assert_all_close, assert_covered, numbers};
use qcpipe_physics::discretisation::mesh::torus::SHIFTS;
use std::f64::consts::TAU;

const LIEB: &str = "model={ kind = 'blocks', onsite = [[0, -1, -1], [-1, 0, 0], [-1, 0, 0]], positions = [[0, 0], [0.5, 0], [0, 0.5]], \
                hops = [{ hop = [1, 0], matrix = [[0, 0, 0], [-1, 0, 0], [0, 0, 0]] }, { hop = [0, 1], matrix = [[0, 0, 0], [0, 0, 0], [-1, 0, 0]] }] }";

const OBSERVABLES: &str = r#"
mesh.divisions = 6
[observables]
dos = { kind = "dos", width = 0.6, energy = [-1, 0.3, 2], by = "orbital" }
electrons = { kind = "electrons", kt = 0.3, fermi = [-0.4, 1] }
trace = { kind = "trace", kernel = "sin(E)/E" }
optical = { kind = "optical", width = 0.7, kt = 0.4, fermi = 0.6, omega = [0, 1.5] }
hall = { kind = "hall", damping = 0.9, kt = 0.4, fermi = [-0.3, 1] }
correlation = { kind = "correlation", kernel = "exp(-(E1 - 0.4)^2/3 - (E2 + 1)^2/4)" }
spectral = { kind = "spectral", width = 0.6, energy = [-1, 2], mesh = { kind = "path", divisions = 2 } }
local = { kind = "correlation", kernel = "cos(E1/2 - E2/3)", local = true, mesh = { kind = "path", divisions = 2 } }
"#;

#[test]
fn levels_and_moments_are_one_measure() {
    let haldane = include_str!("../../../../pipelines/haldane.toml").split("[observables").next().unwrap();
    let honeycomb = "geometry = { tiling = 'custom', parallel = [[1, -0.5, -0.5], [0, 'sqrt(3)/2', '-sqrt(3)/2']], \
                     layers = [1, 1, 1], window = [{ layer = 0 }, { layer = 1 }], hop_distance = 1 }\n\
                     model = { kind = 'vertex', onsite = '0.6*layer' }";
    let in_a_field = "geometry.tiling = 'square'\nmodel = { kind = 'sp', zeeman = 0.4 }";
    for system in [haldane, honeycomb, in_a_field] {
        let (before, after) = OBSERVABLES.split_once("[observables]").unwrap();
        let lab = Lab::with(&format!("{before}{system}\n[observables]{after}"));
        let columns = [
            ("dos", "dos"),
            ("dos", "idos"),
            ("electrons", "band_energy"),
            ("trace", "value"),
            ("optical", "sigma"),
            ("hall", "sigma_xy"),
            ("correlation", "re"),
            ("correlation", "im"),
            ("spectral", "weight"),
            ("local", "re"),
            ("local", "im"),
        ];
        let [of_levels, of_moments] = ["moments={}", "moments={ order = 200, correlation_order = 100 }"].map(|route| {
            lab.make(&[route, "accuracy.check=false"]);
            columns.map(|(name, column)| numbers(&lab.result(name), column))
        });
        of_levels.iter().zip(&of_moments).for_each(|(own, plain)| assert_all_close(own, plain, 2e-5));
    }
}

#[test]
fn lines_are_the_bloch_bands() {
    let lab = Lab::with(QWZ);
    lab.make(&["observables.s={ kind = 'spectral', lines = true, mesh = { kind = 'path', divisions = 3 } }"]);
    let rows = lab.result("s");
    let [x, y, band] = ["kx", "ky", "band"].map(|column| numbers(&rows, column));
    let size = |row: usize| x[row].sin().hypot(y[row].sin()).hypot(1.0 + x[row].cos() + y[row].cos());
    let expected: Vec<f64> = (0..rows.len()).map(|row| (2.0 * band[row] - 1.0) * size(row)).collect();
    assert_covered(&rows, "energy", &expected, 0.0, 1e-8);
}

/// The values are sums over the Bloch bands on fine meshes, by NumPy. Unshifted meshes of two sizes agree on others.
#[test]
fn a_fermi_surface_that_aliases_is_noticed() {
    let lab = Lab::with(QWZ);
    for (model, level, sigma) in [(LIEB, 0.0, 0.8007), ("model.parameters.m=1", 1.5, 13.052)] {
        let optical = format!("observables.o={{ kind = 'optical', omega = [0], fermi = {level} }}");
        lab.make(&[model, &optical]);
        assert_covered(&lab.result("o"), "sigma", &[sigma], 1e-3, 0.011 * sigma);
        for divisions in [30, 45, 64] {
            lab.make(&[model, &optical, &format!("mesh.divisions={divisions}")]);
            assert_covered(&lab.result("o"), "sigma", &[sigma], 1e-3, 3.0 * sigma);
        }
    }
}

/// No level of any copy of this mesh lies within the spike, so all of them give zero.
#[test]
fn a_spike_between_all_levels_is_in_the_uncertainty() {
    let lab = Lab::with("geometry.tiling = 'chain'\nmodel.kind = 'vertex'\nmesh.divisions = 20");
    let density = 1.0 / (std::f64::consts::PI * 3f64.sqrt());
    lab.make(&[
        "observables.d={ kind = 'dos', width = 1e-3, energy = [1] }",
        "observables.t={ kind = 'trace', kernel = 'gauss(E, 1, 1e-3)' }",
    ]);
    assert_covered(&lab.result("d"), "dos", &[density], 0.0, 100.0);
    assert_covered(&lab.result("t"), "value", &[density], 0.0, 100.0);
}

#[test]
fn some_copy_of_a_mesh_turns_each_low_harmonic() {
    for harmonic in
        (1..63).map(|number| [number + 62, (number + 62) / 5, (number + 62) / 25].map(|own| f64::from(own % 5 - 2)))
    {
        let phase = |shift: &[f64; 3]| TAU * shift.iter().zip(harmonic).map(|(part, order)| part * order).sum::<f64>();
        assert!(SHIFTS.iter().any(|shift| phase(shift).cos() < 0.55), "{harmonic:?}");
    }
}

/// The Lieb lattice has a flat band at zero, between two bands that mirror each other.
#[test]
fn a_flat_band_at_the_fermi_level_is_half_filled() {
    let lab = Lab::with(QWZ);
    let asked = [
        "observables.n={ kind = 'electrons', kt = 0 }",
        "observables.mu={ kind = 'chemical_potential', kt = 0, fillings = [0.4] }",
    ];
    lab.make(&[LIEB, asked[0], asked[1]]);
    assert_covered(&lab.result("n"), "electrons", &[1.5], 1e-6, 1e-3);
    assert_all_close(
        &[numbers(&lab.result("mu"), "fermi")[0], numbers(&lab.result("mu"), "filling")[0]],
        &[0.0, 0.4],
        1e-6,
    );
}
