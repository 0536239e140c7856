//! Tests `[interaction]` against gap equations, reference values and exact mappings.

use crate::rows::{assert_all_close, assert_close, assert_covered, gauss, numbers};
use crate::support::Folder;
use std::f64::consts::TAU;

pub const HUBBARD: &str = r#"
geometry.tiling = "square"
model = { kind = "vertex", hopping = -1 }
interaction = { u = -3, order = "pairing", fermi = -1, kt = 0.1 }
observables.o = { kind = "order" }
"#;
pub const NEEL: &str = "interaction={ u = 3, order = 'magnetic', kt = 0.05 }";
const BY_COORDINATION: &str = "observables.z={ kind = 'order', by = 'coordination' }";

fn value(folder: &Folder, name: &str, column: &str) -> f64 {
    numbers(&folder.result(name), column)[0]
}

/// Checks that a column of the first row lies within its own uncertainty, which is at most `limit`, of a value.
#[track_caller]
fn assert_within(folder: &Folder, name: &str, column: &str, expected: f64, limit: f64) {
    let uncertainty = value(folder, name, &format!("{column}_uncertainty"));
    assert_close(value(folder, name, column), expected, uncertainty);
    assert!(uncertainty <= limit, "{column} has the uncertainty {uncertainty}");
}

/// Returns the mean of a function of the energy over the band of the square lattice.
fn over_the_band(function: impl Fn(f64) -> f64) -> f64 {
    let along: Vec<f64> = (0..160).map(|step| -2.0 * (TAU * (f64::from(step) + 0.5) / 320.0).cos()).collect();
    along.iter().flat_map(|x| along.iter().map(move |y| x + y)).map(function).sum::<f64>() / along.len().pow(2) as f64
}

/// Finds where a function that falls passes through zero.
fn root(function: impl Fn(f64) -> f64, range: [f64; 2]) -> f64 {
    let halved = |[low, high]: [f64; 2], _| match function(low.midpoint(high)) > 0.0 {
        true => [low.midpoint(high), high],
        false => [low, low.midpoint(high)],
    };
    (0..34).fold(range, halved)[0]
}

/// The BCS equations, in which the Hartree shift is part of `fermi`.
#[derive(Clone, Copy)]
struct Bcs {
    u: f64,
    fermi: f64,
    kt: f64,
}

impl Bcs {
    fn response(self, band: f64, gap: f64) -> f64 {
        let energy = (band - self.fermi).hypot(gap).max(1e-12);
        (energy / (2.0 * self.kt)).tanh() / energy
    }

    fn gain(self, gap: f64) -> f64 {
        over_the_band(|band| self.u.abs() * self.response(band, gap) / 2.0)
    }

    fn gap(self) -> f64 {
        root(|gap| self.gain(gap) - 1.0, [0.0, self.u.abs()])
    }

    fn electrons(self, gap: f64) -> f64 {
        1.0 - over_the_band(|band| (band - self.fermi) * self.response(band, gap))
    }

    /// Returns μ and the grand potential of H₀ + U Σ (n↑ − ½)(n↓ − ½) − μN.
    fn potentials(self, gap: f64) -> [f64; 2] {
        let hartree = self.u * (self.electrons(gap) - 1.0) / 2.0;
        let of_pair = |band: f64| {
            let energy = (band - self.fermi).hypot(gap);
            band - self.fermi - energy - 2.0 * self.kt * (-energy / self.kt).exp().ln_1p()
        };
        [self.fermi + hartree, over_the_band(of_pair) - hartree - (hartree * hartree + gap * gap) / self.u]
    }
}

#[test]
fn the_square_lattice_obeys_the_bcs_equations_at_a_fermi_level_and_at_a_filling() {
    let folder = Folder::with(HUBBARD);
    for (kt, tolerance) in [(0.1, 1e-2), (0.1, 1e-5), (0.0, 1e-2), (0.38, 1e-2)] {
        let bcs = Bcs { u: -3.0, fermi: -0.7, kt };
        let (gap, limit) = (bcs.gap(), 3.0 * tolerance);
        let (electrons, [fermi, potential]) = (bcs.electrons(gap), bcs.potentials(gap));
        let given = [
            (format!("fermi={fermi}"), potential),
            (format!("filling={}", electrons / 2.0), potential + fermi * electrons),
        ];
        for (reservoir, free_energy) in given {
            folder.make(&[
                &format!("interaction.{reservoir}"),
                &format!("interaction.kt={kt}"),
                &format!("accuracy.tolerance={tolerance}"),
            ]);
            assert_covered(&folder.result("o"), "pairing", &[gap], 1e-8, limit);
            assert_within(&folder, "o", "electrons", electrons, limit);
            assert_within(&folder, "o", "free_energy", free_energy, limit);
            assert_close(value(&folder, "o", "fermi"), fermi, value(&folder, "o", "fermi_uncertainty") + 1e-8);
            assert_eq!(value(&folder, "o", "moment"), 0.0);
        }
    }
}

#[test]
fn the_square_lattice_obeys_neels_gap_equation_and_has_that_gap() {
    let (folder, bcs) = (Folder::with(HUBBARD), Bcs { u: -3.0, fermi: 0.0, kt: 0.05 });
    let gap = bcs.gap();
    let normal = "observables.normal={ kind = 'order', sweep = { 'interaction.start' = [0] } }";
    folder.make(&[
        NEEL,
        normal,
        "observables.g={ kind = 'gaps' }",
        "observables.cells={ kind = 'order', by = 'cell' }",
    ]);
    assert_covered(&folder.result("o"), "moment", &[gap / 3.0], 0.0, 2e-3);
    assert_within(&folder, "o", "free_energy", bcs.potentials(gap)[1], 1e-3);
    assert_within(&folder, "normal", "free_energy", bcs.potentials(0.0)[1], 1e-3);
    assert_all_close(&numbers(&folder.result("cells"), "sz"), &[gap / 3.0, -gap / 3.0], 2e-3);
    // The edges of a crystal's bands are exact, so all of their uncertainty is that of the field.
    assert_covered(&folder.result("g"), "upper", &[gap], 0.0, 5e-3);
    assert_covered(&folder.result("g"), "lower", &[-gap], 0.0, 5e-3);
}

#[test]
fn transitions_finds_the_critical_temperature_above_which_the_field_is_zero() {
    let folder = Folder::with(HUBBARD);
    let critical = root(|kt| Bcs { u: -3.0, fermi: 0.0, kt }.gain(0.0) - 1.0, [0.05, 1.0]);
    let around = format!("observables.o.sweep={{ 'interaction.kt' = [{}, {}] }}", 0.97 * critical, 1.03 * critical);
    for (interaction, column) in [("interaction.fermi=0", "pairing"), (NEEL, "moment")] {
        folder.make(&[interaction, "observables.t={ kind = 'transitions' }", &around]);
        assert_covered(&folder.result("t"), "value", &[critical], 0.0, 3e-3);
        assert_eq!(folder.result("t")[0]["ordered"], "below");
        let scale = if column == "moment" { 3.0 } else { 1.0 };
        let gap = Bcs { u: -3.0, fermi: 0.0, kt: 0.97 * critical }.gap();
        assert_covered(&folder.result("o"), column, &[gap / scale, 0.0], 0.0, 0.02);
        assert_eq!(numbers(&folder.result("o"), column)[1], 0.0);
    }
    // A scan of U at that temperature comes back to 3.
    let of_u = "observables.t={ kind = 'transitions', parameter = 'interaction.u', from = -1, to = 5, steps = 3 }";
    folder.make(&[&format!("interaction={{ u = 1, order = 'magnetic', kt = {critical} }}"), of_u]);
    assert_covered(&folder.result("t"), "value", &[3.0], 0.0, 0.02);
    assert_eq!(folder.result("t")[0]["ordered"], "above");
}

/// A Dirac cone needs a finite U, which is 2.231, the inverse of the mean of 1/(2|E|) over the bands.
#[test]
fn the_honeycomb_has_its_critical_u_at_zero_temperature() {
    let folder = Folder::with(HUBBARD);
    let honeycomb = "geometry={ tiling = 'custom', parallel = [[1, -0.5, -0.5], [0, 'sqrt(3)/2', '-sqrt(3)/2']], layers = [1, 1, 1], window = [{ layer = 0 }, { layer = 1 }], hop_distance = 1 }";
    let scan = "observables.o={ kind = 'transitions', parameter = 'interaction.u', from = 2.1, to = 2.4, steps = 1, tolerance = 0.4 }";
    let cold = "interaction={ u = 3, order = 'magnetic', kt = 0 }";
    folder.try_make("p.toml", &[honeycomb, cold, scan]).exits(0, &["counts as none"]);
    assert_covered(&folder.result("o"), "value", &[2.231], 0.0, 0.16);
    folder.try_make("p.toml", &[honeycomb, NEEL, &scan.replace("2.4", "2.2")]).exits(0, &["no order at every value"]);
}

#[test]
fn an_order_too_weak_to_resolve_is_zero_within_its_uncertainty() {
    let folder = Folder::with(HUBBARD);
    folder.make(&["interaction={ u = -0.7, order = 'pairing', fermi = -1, kt = 0 }", "accuracy.budget=1"]);
    // Weak coupling gives a gap of about 2·10⁻⁴.
    assert_eq!(value(&folder, "o", "pairing"), 0.0);
    assert!((1e-3..0.1).contains(&value(&folder, "o", "uncertainty")));
}

/// The values are from approximants of about 1,400 sites, diagonalised in NumPy, and are good to 0.003.
#[test]
fn both_tilings_meet_the_reference_values_by_coordination() {
    let folder = Folder::with(HUBBARD);
    let run = folder.make(&["geometry.tiling=ammann-beenker", BY_COORDINATION]);
    assert!(!run.errors().contains("warning"), "{}", run.errors());
    assert_covered(&folder.result("o"), "pairing", &[0.3569], 0.001, 0.0035);
    assert_covered(&folder.result("z"), "pairing", &[0.2802, 0.4059, 0.4551, 0.4181, 0.3470, 0.2723], 0.001, 0.0035);
    assert_close(value(&folder, "o", "electrons"), 0.365, 0.001);

    folder.make(&["geometry.tiling=penrose", NEEL, BY_COORDINATION]);
    assert_covered(&folder.result("o"), "moment", &[0.8594 / 3.0], 0.0003, 0.0028);
    assert_covered(
        &folder.result("z"),
        "moment",
        &[0.998, 0.801, 0.707, 0.658, 0.566].map(|own| own / 3.0),
        0.0003,
        0.0028,
    );
}

/// Turning the spins ↓ into holes on one sublattice takes the moment at U to the pairing at −U.
#[test]
fn half_filling_maps_u_to_minus_u() {
    let folder = Folder::with(HUBBARD);
    let cases: [&[&str]; 4] = [
        &[
            "geometry.tiling=ammann-beenker",
            "basis={ kind = 'cells', depth = 4 }",
            "mesh={ kind = 'torus', divisions = 6 }",
        ],
        &["geometry.tiling=fibonacci", "model.hopping=[-1, -0.6]"],
        &[
            "geometry={ tiling = 'chain', modulations = [[3.88322] ] }",
            "model.hopping=-1 - 0.2*cos(phase1) - 0.2*cos(phase12)",
        ],
        &["geometry.tiling=penrose", "sample={ radius = 5 }"],
    ];
    for case in cases {
        let made = |interaction: &str, column: &str, factor: f64| {
            folder.make(&[case, &[interaction, BY_COORDINATION]].concat());
            let rows = folder.result("z");
            [column, "uncertainty"].map(|name| Vec::from_iter(numbers(&rows, name).into_iter().map(|own| factor * own)))
        };
        let [moments, margins] = made(NEEL, "moment", 3.0);
        let free_energy = value(&folder, "z", "free_energy");
        let [pairings, _] = made("interaction={ u = -3, order = 'pairing', fermi = 0, kt = 0.05 }", "pairing", 1.0);
        assert_all_close(&moments, &pairings, margins.into_iter().fold(0.0, f64::max).min(3e-3));
        assert_close(value(&folder, "z", "free_energy"), free_energy, 1e-3);
    }
}

#[test]
fn without_u_each_spin_is_the_spinless_model() {
    let folder = Folder::with(HUBBARD.replace("\"square\"", "\"fibonacci\"").replace("-1 }", "[-1, -0.6] }").as_str());
    let (dos, count) = (
        "observables.d={ kind = 'dos', width = 0.2, energy = [-1, 0, 0.7] }",
        "observables.o={ kind = 'electrons', fermi = -0.4, kt = 0.1 }",
    );
    folder.write("free.toml", std::fs::read_to_string(folder.path("p.toml")).unwrap().replace("interaction =", "#"));
    folder
        .try_make("free.toml", &[&dos.replace("-1, 0, 0.7", "-1.4, -0.4, 0.3"), count, "accuracy.tolerance=1e-3"])
        .ok();
    let (free, electrons) = (numbers(&folder.result("d"), "dos"), value(&folder, "o", "electrons"));
    for (order, operator) in [("pairing", ", operator = 'electron' }"), ("magnetic", " }")] {
        folder.make(&[
            &format!("interaction={{ u = 0, order = '{order}', fermi = -0.4, kt = 0.1 }}"),
            &dos.replace(" }", operator),
        ]);
        assert_eq!(["pairing", "moment", "uncertainty"].map(|column| value(&folder, "o", column)), [0.0; 3]);
        assert_close(value(&folder, "o", "electrons"), 2.0 * electrons, 5e-4);
        assert_covered(&folder.result("d"), "dos", &Vec::from_iter(free.iter().map(|own| 2.0 * own)), 1e-3, 0.01);
    }
}

/// A periodic sample is diagonalised, which shares nothing with the recurrence over the window but the mixer.
#[test]
fn the_window_agrees_with_a_sample_in_its_fields_and_their_spectrum() {
    let folder = Folder::with(HUBBARD);
    // The phases of the two hops cancel over a long chain, and leave a pairing that turns back and forth.
    let complex = "model={ kind = 'blocks', hops = [{ hop = [1, 0], matrix = '-exp(-0.2i/golden)' }, { hop = [0, 1], matrix = '-0.7*exp(0.2i)' }] }";
    let cases: [&[&str]; 4] = [
        &[
            "geometry.tiling=fibonacci",
            "model.hopping=[-1, -0.6]",
            "model.onsite=0.5*x_internal",
            "interaction.filling=0.15",
        ],
        &[
            "geometry.tiling=fibonacci",
            "model.hopping=[-1, -0.6]",
            "model.onsite=0.2*sublattice + 0.3*x_internal",
            NEEL,
        ],
        &[
            "geometry={ tiling = 'chain', modulations = [['2*pi/golden']] }",
            "model.onsite=0.5*cos(phase1)",
            "interaction.filling=0.12",
        ],
        &["geometry.tiling=fibonacci", complex, "interaction.filling=0.15"],
    ];
    let dos = "observables.d={ kind = 'dos', width = 0.3, energy = [-1.5, -0.7, 0.2, 1.1] }";
    for case in cases {
        folder.make(&[case, &[dos, "sample={ shape = 'periodic', sites = 178 }"][..]].concat());
        let (sample, spectrum) = (folder.result("o"), numbers(&folder.result("d"), "dos"));
        folder.make(&[case, &[dos][..]].concat());
        assert!(value(&folder, "o", "pairing") + value(&folder, "o", "moment") > 0.3);
        for column in ["pairing", "moment", "electrons", "free_energy", "fermi"] {
            assert_close(value(&folder, "o", column), numbers(&sample, column)[0], 2e-3);
        }
        assert_covered(&folder.result("d"), "dos", &spectrum, 2e-3, 0.01);
    }
}

#[test]
fn the_tunnelling_dos_has_the_coherence_factors_of_bcs_theory() {
    let (folder, bcs) = (Folder::with(HUBBARD), Bcs { u: -3.0, fermi: -0.7, kt: 0.1 });
    let (gap, energies) = (bcs.gap(), [-1.5, -0.75, 0.0, 0.75, 1.5]);
    let dos = format!("observables.d={{ kind = 'dos', operator = 'electron', width = 0.1, energy = {energies:?} }}");
    folder.make(&[&format!("interaction.fermi={}", bcs.potentials(gap)[0]), &dos]);
    let exact = |energy: f64| {
        over_the_band(|band| {
            let (level, share) = ((band - bcs.fermi).hypot(gap), (band - bcs.fermi) / (band - bcs.fermi).hypot(gap));
            (1.0 + share) * gauss(energy - level, 0.1) + (1.0 - share) * gauss(energy + level, 0.1)
        })
    };
    assert_covered(&folder.result("d"), "dos", &energies.map(exact), 1e-6, 0.02);
}

/// A clean superconductor absorbs no light, since the current of charge commutes with H. The velocity does not.
#[test]
fn a_current_carries_the_opposite_charge_on_a_hole() {
    let folder = Folder::with(HUBBARD);
    let optical = "observables.s={ kind = 'optical', omega = [1.6, 2.2], width = 0.2, kt = 0.1 }";
    let sample = "sample={ shape = 'periodic', sites = 100 }";
    let routes: [&[&str]; 4] = [
        &[],
        &["moments.correlation_order=160"],
        &[sample],
        &[sample, "basis={ kind = 'sites', diagonalise = false, vectors = 16 }", "moments.correlation_order=160"],
    ];
    for route in routes {
        folder.make(&[route, &[optical][..]].concat());
        assert_all_close(&numbers(&folder.result("s"), "sigma"), &[0.0; 2], 2e-3);
    }
    // A magnet's current does excite its gap, and so does a superconductor's once disorder lets it.
    for other in [&[NEEL][..], &[sample, "model.disorder=2"]] {
        folder.make(&[other, &[optical][..]].concat());
        assert!(numbers(&folder.result("s"), "sigma")[1] > 0.03, "{:?}", folder.result("s"));
    }
}

#[test]
fn sublattice_is_plus_or_minus_one_across_every_edge() {
    let pipeline =
        "model = { kind = 'vertex', onsite = 'sublattice' }\nobservables.t = { kind = 'trace', kernel = 'E^4' }";
    let folder = Folder::with(&format!("geometry.tiling = 'square'\n{pipeline}"));
    let tilings = ["chain", "square", "cubic", "fibonacci", "ammann-beenker", "penrose"]
        .map(|own| vec![format!("geometry.tiling={own}")]);
    let tiles = vec!["geometry={ tiling = 'square', sites = 'tiles' }".to_owned()];
    let samples = ["basis={ kind = 'approximant', sites = 3000 }", "sample={ radius = 6 }"]
        .map(|own| vec!["geometry.tiling=ammann-beenker".into(), own.to_owned()]);
    for case in tilings.into_iter().chain([tiles]).chain(samples) {
        // The staggered level anticommutes with the hopping, so H² = h² + 1.
        let made = |more: &[&str]| {
            folder.make(&[&Vec::from_iter(case.iter().map(String::as_str)), more].concat());
            (value(&folder, "t", "value"), value(&folder, "t", "uncertainty"))
        };
        let [(staggered, margin), (plain, other)] =
            [made(&[]), made(&["model.onsite=0", "observables.t.kernel=(E^2 + 1)^2"])];
        assert_close(staggered, plain, margin + other);
        assert!(margin < 0.02 * plain, "{case:?}");
    }
}

/// A coarse mesh holds the right number of electrons at the wrong μ, from which every spectrum is then measured.
#[test]
fn a_metal_at_a_given_filling_has_the_right_fermi_level_and_spectrum() {
    let folder = Folder::with(HUBBARD);
    let dos = "observables.d={ kind = 'dos', width = 0.1, energy = [1.5, 1.88, 2.2] }";
    for filling in [0.15, 0.2, 0.4] {
        folder.make(&[&format!("interaction={{ u = 1, order = 'magnetic', filling = {filling} }}"), dos]);
        let count = |fermi: f64| Bcs { u: 0.0, fermi, kt: 0.025 }.electrons(0.0);
        let fermi = root(|fermi| 2.0 * filling - count(fermi), [-4.0, 4.0]);
        assert_within(&folder, "o", "fermi", fermi + filling - 0.5, 5e-3);
        let exact = [1.5, 1.88, 2.2].map(|energy| over_the_band(|band| 2.0 * gauss(energy + fermi - band, 0.1)));
        assert_covered(&folder.result("d"), "dos", &exact, 0.0, 0.02);
    }
}

#[test]
fn a_narrow_band_that_is_fully_polarised_converges_at_zero_temperature() {
    let folder = Folder::with(HUBBARD);
    folder.make(&[
        "geometry.tiling=chain",
        "interaction={ u = 10, order = 'magnetic', start = 0.25, filling = 0.1, kt = 0 }",
    ]);
    assert_covered(&folder.result("o"), "moment", &[0.1], 0.0, 1e-3);
}

/// A ferromagnet on a half-filled chain is saturated, and stable once U exceeds the band's width of 4 by a few kT.
#[test]
fn a_transition_of_first_order_does_not_depend_on_the_size_of_the_start() {
    let folder = Folder::with(&HUBBARD.replace("square", "chain"));
    let scan = "observables.o={ kind = 'transitions', parameter = 'interaction.u', from = 3, to = 8, steps = 5, tolerance = 0.01 }";
    let found = [0.1, 0.5].map(|start| {
        let interaction = format!("interaction={{ u = 1, order = 'magnetic', kt = 0.05, start = {start} }}");
        folder.try_make("p.toml", &[&interaction, scan]).exits(0, &["the order jumps"]);
        value(&folder, "o", "value")
    });
    assert!(found[0] == found[1] && (4.0..4.4).contains(&found[0]), "{found:?}");
}

#[test]
fn a_u_of_the_other_sign_leaves_the_level_alone_and_needs_no_sublattices() {
    let folder = Folder::with(HUBBARD);
    let triangular = "geometry={ tiling = 'custom', parallel = [[1, 0.5], [0, 'sqrt(3)/2']], hop_distance = 1 }";
    folder.make(&[triangular, "interaction.order=magnetic", "interaction.u=-1"]);
    let magnetic = ["moment", "electrons"].map(|column| value(&folder, "o", column));
    folder.make(&[triangular, "interaction.start=0", "interaction.u=-1"]);
    assert_all_close(&magnetic, &[0.0, value(&folder, "o", "electrons")], 1e-4);
}
