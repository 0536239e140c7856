//! Typed and tabulated kernels that are narrow, singular or have parameters, on the uniform chain.

use crate::support::*;
use std::f64::consts::PI;

/// E = 2 cos k. Its 512 momenta give the exact moments up to these orders.
fn chain(observable: &str) -> Folder {
    Folder::with(&format!(
        r#"
geometry = {{ tiling = "custom", parallel = [[1]], hops = [[1]] }}
model = {{ kind = "vertex" }}
mesh = {{ kind = "torus", divisions = 512 }}
moments = {{ order = 500, correlation_order = 48, bounds = [-2, 2.000001] }}
[observables.t]
{observable}
"#
    ))
}

fn dos(energy: f64) -> f64 {
    1.0 / (PI * (4.0 - energy * energy).sqrt())
}

fn zone_mean(of_momentum: impl Fn(f64) -> f64) -> f64 {
    (0..512).map(|j| of_momentum(2.0 * PI * (f64::from(j) + 0.3) / 512.0)).sum::<f64>() / 512.0
}

#[test]
#[ignore = "slow, for CI"]
fn a_spike_is_warned_of_and_keeps_its_area_anywhere_in_a_sweep() {
    let folder = chain("kind = \"trace\"\nkernel = \"E\"");
    let spikes = [
        "gauss(E, 0.31, 1e-5)",
        "gauss(E, 0.31, 1e-9)",
        "exp(-(E*E - 0.62*E + 0.0961)/1e-8)/sqrt(pi)/1e-4",
        "1e-7/pi/((E - 0.31)^2 + 1e-14)",
        "step(1e-6 - abs(E - 0.31))/2e-6",
        "(fermi(E, 0.310001, 1e-7) - fermi(E, 0.31, 1e-7))/1e-6",
        "0.5e6/cosh((E - 0.31)*1e6)^2",
        "spike.csv",
    ];
    folder.write("spike.csv", "0.309999,0\n0.31,1e6\n0.310001,0\n");
    for spike in spikes {
        let sweep =
            format!("sweep.observables.t.kernel=[\"1\", \"E\", \"E^2\", \"E^3\", \"E^4\", \"E^5\", \"{spike}\"]");
        folder.make(&[&sweep]).exits(0, &["cannot resolve"]);
        assert_close(numbers(&folder.result("t"), "value")[6], dos(0.31), 1e-4);
    }
    folder.make(&["observables.t.kernel=1 + gauss(E, 0.31, 1e-20)"]).exits(0, &["cannot resolve"]);
}

#[test]
fn a_spike_in_two_energies_is_warned_of_and_keeps_its_volume() {
    let folder = chain("kind = \"correlation\"\nkernel = \"1\"");
    let value = |kernel: &str, warnings: &[&str]| {
        folder.make(&[&format!("observables.t.kernel={kernel}")]).exits(0, warnings);
        numbers(&folder.result("t"), "re")[0]
    };
    // In one band the current links equal energies only, with the weight v² = 4 − E². Its mean is 2.
    let unit = value("1", &[]) / 2.0;
    let ridge = value("gauss(E1, 0.31, 1e-5)", &["cannot resolve"]);
    assert_close(ridge / unit, (4.0 - 0.31 * 0.31) * dos(0.31), 1e-4);
    // Both are the same point to any series of this order.
    let round = value("exp(-((E1 - 0.31)^2 + (E2 - 0.32)^2)/2e-10)/(2e-10*pi)", &["cannot resolve"]);
    let product = value("gauss(E1, 0.31, 1e-6)*gauss(E2, 0.32, 1e-4)", &["cannot resolve"]);
    assert!(round / unit > 1.0);
    assert_close(round / product, 1.0, 1e-4);
    let oblique = value("2*gauss(E2 - E1, 0.01, 1e-5)*gauss(E1 + E2, 0.63, 1e-5)", &["cannot resolve"]);
    assert_close(round / oblique, 1.0, 1e-4);
}

#[test]
fn a_removable_singularity_is_its_limit() {
    let folder = chain("kind = \"trace\"\nkernel = \"(1 - cos(E))/E^2\"");
    assert!(!folder.make(&[]).errors().contains("cannot resolve"));
    let exact = zone_mean(|k| 0.5 * (k.cos().sin() / k.cos()).powi(2));
    assert_close(numbers(&folder.result("t"), "value")[0], exact, 1e-10);

    // A free particle spreads as ⟨v²⟩t².
    let folder = chain("kind = \"correlation\"\nkernel = \"1\"");
    folder.make(&[]);
    let speed = numbers(&folder.result("t"), "re")[0];
    let spread = |kernel: &str| {
        let run = folder.make(&[&format!("observables.t.kernel={kernel}"), "sweep.observables.t.parameters.t=[2, 5]"]);
        assert!(!run.kept(&["correlation_moments"]).errors().contains("cannot resolve"));
        assert_eq!(numbers(&folder.result("t"), "t"), [2.0, 5.0]);
        numbers(&folder.result("t"), "re")
    };
    let regular = spread("t^2*sinc((E1-E2)*t/2)^2");
    assert_all_close(&[regular[0] / 4.0, regular[1] / 25.0], &[speed; 2], f32::EPSILON.into());
    for kernel in ["4*sin((E1-E2)*t/2)^2/(E1-E2)^2", "2*(1 - cos((E1-E2)*t))/(E1-E2)^2"] {
        assert_all_close(&spread(kernel), &regular, 1e-7);
    }
}

#[test]
fn parameters_are_set_checked_and_may_have_a_functions_name() {
    let folder = chain("kind = \"trace\"\nkernel = \"sinc*E^2 + T\"\nparameters = { sinc = 3, T = 1 }");
    folder.make(&["observables.t.parameters.T=0.5"]);
    assert_close(numbers(&folder.result("t"), "value")[0], 6.5, 1e-11);
    folder
        .make(&["model={ kind = \"blocks\", parameters = { sinc = 2 }, hops = [{ hop = [1], matrix = \"sinc/4\" }] }"]);
    assert_close(numbers(&folder.result("t"), "value")[0], 2.5, 1e-11);
    folder.try_make("p.toml", &["observables.t.parameters.sink=1"]).exits(2, &["no kernel uses", "`sinc`"]);
    folder.try_make("p.toml", &["observables.t.parameters.E=1"]).exits(2, &["cannot name a parameter"]);
}

#[test]
fn a_kernel_that_no_bounds_could_save_is_refused_at_once() {
    for (kind, kernel) in [("trace", "gauss(E, 0, -1)"), ("trace", "E + log(-1)"), ("correlation", "E1/(E1 - E2)^2")] {
        let folder = chain(&format!("kind = \"{kind}\"\nkernel = \"{kernel}\""));
        folder.try_make("p.toml", &[]).exits(2, &["observables.t.kernel", "not finite"]);
        assert!(folder.files("cache/moments").is_empty() && folder.files("cache/bounds").is_empty());
    }
}

#[test]
fn a_file_that_fails_in_a_legacy_encoding_is_told_so() {
    let folder = chain("kind = \"trace\"\nkernel = \"g.csv\"");
    // The minus sign of Shift JIS.
    folder.write("g.csv", b"E,g\n0,1\n\x81\x7c3,1\n3,1\n");
    folder.try_make("p.toml", &[]).exits(2, &["line 3", "Windows-1252"]);
    for line in [&b"onsite = \x81\x7c3"[..], b"onsite = \"\x81\x7c3\""] {
        folder.write("p.toml", [b"geometry.tiling = \"square\"\n[model]\nkind = \"vertex\"\n", line].concat());
        folder.try_make("p.toml", &[]).exits(2, &["Windows-1252"]);
    }
}
