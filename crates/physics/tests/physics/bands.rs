//! Tests the gaps and Chern numbers that come from a crystal's bands, against closed forms.

use crate::lab::Lab;
use crate::models::QWZ;
use crate::rows::{assert_all_close, assert_covered, numbers};

use std::f64::consts::PI;

const GAPS: &str = "observables.gaps.kind = 'gaps'";

#[track_caller]
fn assert_edges(lab: &Lab, lower: &[f64], upper: &[f64]) {
    let rows = lab.result("gaps");
    assert_covered(&rows, "lower", lower, 0.0, 1e-6);
    assert_covered(&rows, "upper", upper, 0.0, 1e-6);
}

/// The gap of biased Bernal graphene is U t⊥/√(U² + t⊥²), on a ring that holds next to no states.
#[test]
fn the_gap_of_a_biased_bilayer_is_found_on_its_ring() {
    let hop = "[[0, 0, 0, 0], [-2.8, 0, 0, 0], [0, 0, 0, 0], [0, 0, -2.8, 0]]";
    let lab = Lab::with(&format!(
        "geometry = {{ tiling = 'custom', parallel = [[1, 0.5], [0, 'sqrt(3)/2']], hops = [[1, 0], [0, 1]] }}\n{GAPS}\n\
         [model]\nkind = 'blocks'\nhops = [{{ hop = [1, 0], matrix = {hop} }}, {{ hop = [0, 1], matrix = {hop} }}]\n\
         onsite = [[0.1, -2.8, 0, 0], [-2.8, 0.1, -0.4, 0], [0, -0.4, -0.1, -2.8], [0, 0, -2.8, -0.1]]"
    ));
    let edge = 0.1 * 0.4 / 0.2f64.hypot(0.4);
    assert_edges(&lab, &[-edge], &[edge]);
}

/// The sp³s* parameters are those of Vogl, Hjalmarson and Dow, J. Phys. Chem. Solids 44, 365 (1983). Both edges lie
/// at Γ, where the s and the p orbitals are each a problem of two levels.
#[test]
fn gallium_arsenide_has_its_direct_gap() {
    let levels = [-8.3431, 1.0414, 1.0414, 1.0414, 8.5914, -2.6569, 3.6686, 3.6686, 3.6686, 6.7386];
    let bond = |signs: [f64; 3], anion: usize, cation: usize| {
        0.25 * match (anion, cation) {
            (0, 0) => -6.4513,
            (0, 1..4) => 4.48 * signs[cation - 1],
            (1..4, 0) => -5.7839 * signs[anion - 1],
            (4, 1..4) => 4.8422 * signs[cation - 1],
            (1..4, 4) => -4.8077 * signs[anion - 1],
            (1..4, 1..4) if anion == cation => 1.9546,
            (1..4, 1..4) => 5.0779 * signs[anion - 1] * signs[cation - 1],
            _ => 0.0,
        }
    };
    let matrix = |entry: &dyn Fn(usize, usize) -> f64| -> Vec<Vec<f64>> {
        (0..10).map(|i| (0..10).map(|j| entry(i, j)).collect()).collect()
    };
    let from_cation = |signs, i: usize, j: usize| if i >= 5 && j < 5 { bond(signs, j, i - 5) } else { 0.0 };
    let onsite =
        matrix(&|i, j| f64::from(i == j) * levels[i] + from_cation([1.0; 3], i, j) + from_cation([1.0; 3], j, i));
    let hop = |axis: usize| {
        let signs = [0, 1, 2].map(|own| if own == axis { 1.0 } else { -1.0 });
        let cell = [0, 1, 2].map(|own| i32::from(own == axis));
        format!("{{ hop = {cell:?}, matrix = {:?} }}", matrix(&|i, j| from_cation(signs, i, j)))
    };
    let lab = Lab::with(&format!(
        "geometry.tiling = 'custom'\ngeometry.parallel = [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]\n\
         geometry.hops = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\n{GAPS}\nmodel = {{ kind = 'blocks', onsite = {onsite:?}, hops = [{}] }}",
        [0, 1, 2].map(hop).join(", ")
    ));
    let level = |a: f64, b: f64, coupling: f64, sign: f64| a.midpoint(b) + sign * ((a - b) / 2.0).hypot(coupling);
    let rows = lab.result("gaps");
    assert_all_close(&numbers(&rows, "filling"), &[0.1, 0.4], 1e-12);
    assert_covered(&rows[1..], "lower", &[level(1.0414, 3.6686, 1.9546, -1.0)], 0.0, 1e-6);
    assert_covered(&rows[1..], "upper", &[level(-8.3431, -2.6569, 6.4513, 1.0)], 0.0, 1e-6);
}

/// At every point that is first sampled, the steep cone lies beyond the two flat bands at ±0.5.
#[test]
fn a_valley_behind_a_flat_band_is_found() {
    let hop =
        |entry: &str, other: &str| format!("[[0, '{entry}', 0, 0], ['{other}', 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]");
    let lab = Lab::with(&format!(
        "geometry.tiling = 'square'\n{GAPS}\n[model]\nkind = 'blocks'\n\
         onsite = [[0.1, '8*0.8 - 8i*0.13', 1e-5, 0], ['8*0.8 + 8i*0.13', -0.1, 0, 1e-5], [1e-5, 0, 0.5, 0], [0, 1e-5, 0, -0.5]]\n\
         hops = [{{ hop = [1, 0], matrix = {} }}, {{ hop = [0, 1], matrix = {} }}]",
        hop("4", "4"),
        hop("-4i", "4i")
    ));
    assert_edges(&lab, &[-0.1], &[0.1]);
}

#[test]
fn the_gaps_of_several_sectors_are_what_they_have_in_common() {
    let lab = Lab::with(&format!(
        "geometry.tiling = 'chain'\n{GAPS}\n[model]\nkind = 'blocks'\nonsite = [[0, 1, 0], [1, 0, 0], [0, 0, 0.1]]\n\
         hops = [{{ hop = [1], matrix = [[0, 0, 0], [0.4, 0, 0], [0, 0, 0.1]] }}]"
    ));
    assert_edges(&lab, &[-0.6, 0.3], &[-0.1, 0.6]);
}

/// Qi, Wu and Zhang's model has C = 1 for 0 < m < 2, however near the ends. Its mirror image has the opposite.
#[test]
fn a_chern_number_is_right_beside_a_transition_and_on_either_hand() {
    let lab = Lab::with(QWZ);
    let mirrored = "geometry={ tiling = 'custom', parallel = [[0, 1], [1, 0]], hops = [[1, 0], [0, 1]] }";
    for geometry in ["geometry.tiling=square", mirrored] {
        let masses = "sweep={ 'model.parameters.m' = [-1e-5, 1e-5, 1.3, 1.99999, 2.00001] }";
        lab.make(&[geometry, masses, "observables.chern.min_gap=1e-6"]);
        assert_covered(&lab.result("chern"), "chern", &[-1.0, 1.0, 1.0, 1.0, 0.0], 0.0, 1e-9);
    }
}

/// With a third of a flux quantum in each square, the two gaps have the Chern numbers ±1, and with a fifth, four gaps
/// have ±1 and ±2. The links must agree with the sum over pairs of bands on a mesh.
#[test]
fn links_and_sums_over_pairs_agree_on_hofstadters_bands() {
    let matrix = |entry: &dyn Fn(usize, usize) -> String| -> Vec<Vec<String>> {
        (0..5).map(|i| (0..5).map(|j| entry(i, j)).collect()).collect()
    };
    let lab = Lab::with(&format!(
        "geometry = {{ tiling = 'custom', parallel = [[5, 0], [0, 1]], hops = [[1, 0], [0, 1]] }}\n\
         observables.chern = {{ kind = 'chern', fillings = [0.2, 0.4, 0.6, 0.8] }}\n\
         model = {{ kind = 'blocks', onsite = {:?}, hops = [{{ hop = [1, 0], matrix = {:?} }}, {{ hop = [0, 1], matrix = {:?} }}] }}",
        matrix(&|i, j| u8::from(i.abs_diff(j) == 1).to_string()),
        matrix(&|i, j| u8::from((i, j) == (4, 0)).to_string()),
        matrix(&|i, j| format!("{}*exp(2i*pi*{i}/5)", u8::from(i == j))),
    ));
    let of_links = numbers(&lab.result("chern"), "chern");
    assert_all_close(&of_links.iter().map(|chern| chern.abs()).collect::<Vec<_>>(), &[1.0, 2.0, 2.0, 1.0], 1e-10);
    lab.make(&["mesh.divisions=60"]);
    assert_covered(&lab.result("chern"), "chern", &of_links, 0.0, 1e-3);
}

/// Stretching one hop of that model over n cells wraps the zone n times around the sphere.
#[test]
fn a_long_hop_multiplies_the_chern_number() {
    let stretched = |[n, m]: [i32; 2]| {
        let lab = Lab::with(&format!(
            "geometry = {{ tiling = 'square', hops = [[{n}, 0], [0, {m}]] }}\nobservables.chern.kind = 'chern'\n\
             [model]\nkind = 'blocks'\nonsite = [[1, 0], [0, -1]]\n\
             hops = [{{ hop = [{n}, 0], matrix = [[0.5, '0.5i'], ['0.5i', -0.5]] }}, \
                     {{ hop = [0, {m}], matrix = [[0.5, 0.5], [-0.5, -0.5]] }}]"
        ));
        lab.result("chern")
    };
    for n in [100, 128, 256] {
        assert_covered(&stretched([n, 1]), "chern", &[n.into()], 0.0, 1e-6);
    }
    // No affordable mesh follows these, and the uncertainty must say so.
    for [n, m] in [[128, 128], [129, 257]] {
        assert_covered(&stretched([n, m]), "chern", &[(n * m).into()], 0.0, f64::INFINITY);
    }
}

/// Two copies of a band with random hops of long range, which has hundreds of narrow peaks.
#[test]
fn the_highest_of_many_narrow_peaks_is_found_or_doubted() {
    for (count, is_found) in [(200, true), (3000, false)] {
        let mut rng = fastrand::Rng::with_seed(3);
        let amplitudes: Vec<f64> = (0..count).map(|_| (rng.f64() - 0.5) * 0.7 / f64::from(count).sqrt()).collect();
        let hop = |(t, n): (&f64, i32)| format!("{{ hop = [{n}], matrix = [[{t}, 0], [0, {t}]] }}");
        let lab = Lab::with(&format!(
            "geometry = {{ tiling = 'chain', hops = {:?} }}\n{GAPS}\n\
             model = {{ kind = 'blocks', onsite = [[3, 0], [0, -3]], hops = [{}] }}",
            Vec::from_iter((1..=count).map(|n| [n])),
            Vec::from_iter(amplitudes.iter().zip(1..).map(hop)).join(", ")
        ));
        // Clenshaw's recurrence sums the cosines.
        let band = |k: f64| {
            let cos = k.cos();
            let (next, after) = amplitudes.iter().rev().fold((0.0, 0.0), |(a, b), t| (t + 2.0 * cos * a - b, a));
            2.0 * (cos * next - after)
        };
        let steps = 6e7 as i32 / count;
        let energies: Vec<f64> = (0..=steps).map(|step| band(PI * f64::from(step) / f64::from(steps))).collect();
        let [low, high] = [f64::min, f64::max].map(|pick| energies.iter().copied().reduce(pick).unwrap());
        // The grid misses a peak by this much at most, by Bernstein's inequality.
        let missed = (f64::from(count) * PI / f64::from(2 * steps)).powi(2) / 2.0 * high.max(-low);
        // A doubt reaches no further than the norm of H.
        let most = if is_found { 1e-6 } else { 6.0 + 2.0 * amplitudes.iter().map(|t| t.abs()).sum::<f64>() };
        assert_covered(&lab.result("gaps"), "lower", &[high - 3.0], missed, most);
        assert_covered(&lab.result("gaps"), "upper", &[low + 3.0], missed, most);
    }
}

/// Too low an order takes a Chern number of one to nearly zero, which is an integer too.
#[test]
fn the_wrong_integer_has_a_large_uncertainty() {
    let lab = Lab::with(QWZ);
    lab.make(&["model.parameters.m=1.75", "mesh.divisions=30", "moments.correlation_order=4"]);
    let rows = lab.result("chern");
    assert_all_close(&numbers(&rows, "chern"), &[0.0], 0.2);
    assert_covered(&rows, "chern", &[1.0], 0.0, 2.5);
}
