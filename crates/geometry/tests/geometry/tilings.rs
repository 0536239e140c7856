use crate::support::*;
use faer::c64;
use glam::dvec3;
use qcpipe_base::dense::padded;
use qcpipe_geometry::definition::{Definition, Entries, Shape, Window};
use qcpipe_geometry::module::Cutoff;
use qcpipe_geometry::patch::{Patch, sites};
use qcpipe_geometry::region::Region;
use qcpipe_geometry::*;
use serde_json::Value;
use std::f64::consts::PI;

/// The reference prints eight decimals or more.
const PRINTED: f64 = 1e-8;

#[test]
fn densities_areas_and_hop_frequencies_meet_the_reference() {
    for name in BOTH {
        let (tiling, known) = (tiling(name), reference(name));
        assert_close(tiling.density(), known["density"].as_f64().unwrap(), 1e-10);
        assert_close(tiling.volume, known["window_area"].as_f64().unwrap(), 1e-10);
        assert_eq!(tiling.hops.len(), 2 * tiling.scheme.rank());
        for hop in &tiling.hops {
            let kind = if hop.is_edge { "edge" } else { "short_diagonal" };
            assert_close(tiling.frequency(hop), known["hop_frequency"][kind].as_f64().unwrap(), 1e-10);
        }
    }
}

#[test]
fn zones_meet_the_reference() {
    for name in BOTH {
        let tiling = tiling(name);
        for known in reference(name)["pbz"].as_array().unwrap() {
            let number = |key: &str| known[key].as_f64().unwrap();
            let mut waves = zone::strong_waves(&tiling, number("epsilon")).unwrap();
            let corners = zone::Zone::new(2, waves.iter().map(|wave| wave.physical)).corners;
            waves.retain(|wave| (wave.physical.length() - number("g_length")).abs() < PRINTED);
            assert_eq!([corners.len(), waves.len()], [number("facets") as usize; 2]);
            assert_close(tiling.structure_factor(&waves[0]).norm(), number("abs_f"), PRINTED);
            assert_close(Region::polygon(corners).volume(), number("area"), 1e-6);
            let first = waves.iter().map(|wave| angle(wave.physical)).fold(f64::MAX, f64::min);
            assert_close(first.to_degrees(), number("angle_degrees"), PRINTED);
        }
    }
}

#[test]
fn no_strong_wave_outside_the_search_cuts_the_zone() {
    for (name, epsilon) in [("penrose", 0.9), ("penrose", 0.5), ("ammann-beenker", 0.7), ("ammann-beenker", 0.003)] {
        let tiling = tiling(name);
        let vectors = |waves: Vec<scheme::Wave>| {
            waves.iter().map(|wave| wave.physical).filter(|g| g.length() > 1e-9).collect::<Vec<_>>()
        };
        let found = zone::Zone::new(2, vectors(zone::strong_waves(&tiling, epsilon).unwrap())).corners;
        let mut wider = tiling.scheme.waves(5.0 * found[0].length(), 2.0 * module::peak_reach(&tiling, 1.0 - epsilon));
        wider.retain(|wave| tiling.structure_factor(wave).norm() >= 1.0 - epsilon);
        assert_eq!(found, zone::Zone::new(2, vectors(wider)).corners);
    }
}

#[test]
fn the_square_lattice_has_its_ordinary_brillouin_zone() {
    let waves = zone::strong_waves(&tiling("square"), 0.04).unwrap();
    let corners = zone::Zone::new(2, waves.iter().map(|wave| wave.physical)).corners;
    assert_eq!(corners.len(), 4);
    corners.iter().flat_map(|corner| [corner.x, corner.y]).for_each(|x| assert_close(x.abs(), PI, 1e-12));
}

#[test]
fn channel_counts_meet_the_reference() {
    for name in BOTH {
        let (scheme, known) = (tiling(name).scheme, reference(name));
        let counts: Vec<usize> = (1..=15).map(|l1_radius| Cutoff::Index { l1_radius }.waves(&scheme).len()).collect();
        assert_eq!(Value::from(counts), known["channels_by_l1_radius"]);
        for (radii, count) in known["channels_mixed"].as_object().unwrap() {
            let (parallel, internal) = radii.split_once(',').unwrap();
            assert_eq!(*count, scheme.waves(parallel.parse().unwrap(), internal.parse().unwrap()).len());
        }
    }
}

#[test]
fn structure_factors_equal_sums_over_a_shifted_patch() {
    for (name, phason) in
        [("penrose", vec![0.08, 0.16, 0.24, -0.16, -0.32]), ("ammann-beenker", vec![0.1, -0.1, 0.05, 0.04])]
    {
        let tiling = Tiling::new(&Definition { phason, ..definition(name) }).unwrap();
        let patch = Patch::new(&tiling, sites(&tiling, 90.0));
        assert_factors_of_patch(&tiling, &patch, 0.01);
    }
}

pub fn assert_factors_of_patch(tiling: &Tiling, patch: &Patch, tolerance: f64) {
    let count = patch.positions.len() as f64;
    for wave in (Cutoff::Index { l1_radius: 2 }).waves(&tiling.scheme) {
        let phase = |site: usize| c64::cis(wave.physical.dot(patch.positions[site])) / count;
        // The patch's boundary makes an error of order 1/R.
        assert_close(
            ((0..count as usize).map(phase).sum::<c64>() - tiling.structure_factor(&wave)).norm(),
            0.0,
            tolerance,
        );
        for (hop, bonds) in tiling.hops.iter().zip(&patch.bonds) {
            let sum: c64 = bonds.iter().map(|bond| phase(bond.0)).sum();
            assert_close((sum - tiling.hop_structure_factor(hop, &wave)).norm(), 0.0, tolerance);
        }
    }
}

#[test]
fn the_transform_is_exact_down_to_zero() {
    let rectangle = Region::rectangle(dvec3(0.3, -1.0, 0.0), dvec3(1.3, 1.0, 0.0));
    for power in -60..12 {
        let q = dvec3(0.8, 0.6, 0.0) * 1.5f64.powi(power);
        let exact = 2.0 * (q[0] / 2.0).sin() / (q[0] / 2.0) * q[1].sin() / q[1] * c64::cis(-0.8 * q[0]);
        assert_close((fourier::transform(&rectangle, q) - exact).norm(), 0.0, 2e-15);
    }
}

#[test]
fn random_polygons_split_without_loss() {
    let mut rng = fastrand::Rng::with_seed(5);
    for trial in 0..2000 {
        // Half the trials lie on a grid, where corners and edges coincide exactly.
        let mut point = || {
            padding::vector(
                &[0, 1].map(|_| if trial % 2 == 0 { f64::from(rng.i32(-3..4)) / 3.0 } else { 2.0 * rng.f64() - 1.0 }),
            )
        };
        let (step, q, points) = (point(), point() * 4.0, [(); 2].map(|()| [(); 6].map(|()| point())));
        let [Some(a), Some(b)] = points.map(|points| Region::flat_hull(&points)) else { continue };
        assert!(points[0].iter().all(|&p| a.sides.iter().all(|side| side.excess(p) < 1e-12)));
        let (inside, outside) = (a.landing_in(&b, step), a.missing(&b, step));
        let reverse = b.landing_in(&a, -step);
        assert_close(inside.as_ref().map_or(0.0, Region::volume), reverse.as_ref().map_or(0.0, Region::volume), 1e-12);
        let parts: c64 = outside.iter().chain(&inside).map(|part| fourier::transform(part, q)).sum();
        assert_close((parts - fourier::transform(&a, q)).norm(), 0.0, 1e-12);
    }
}

/// In a rhombus tiling the angles between a site's edges are each below π, and no two sites are close.
#[test]
fn singular_shifts_still_give_tilings() {
    for (name, phason) in
        [("penrose", vec![]), ("ammann-beenker", vec![0.5; 4]), ("ammann-beenker", vec![0.5, 0.0, 0.0, 0.0])]
    {
        let tiling = Tiling::new(&Definition { phason, hop_distance: Some(0.99), ..definition(name) }).unwrap();
        let patch = Patch::new(&tiling, sites(&tiling, 20.0));
        let mut angles = vec![Vec::new(); patch.positions.len()];
        for (hop, bonds) in tiling.hops.iter().zip(&patch.bonds).filter(|(hop, _)| hop.is_edge) {
            for &(from, to) in bonds {
                angles[from].push(angle(hop.physical));
                angles[to].push(angle(hop.physical) + PI);
            }
        }
        for (site, mut angles) in
            angles.into_iter().enumerate().filter(|(site, _)| patch.positions[*site].length() < 18.0)
        {
            angles.sort_by(f64::total_cmp);
            angles.push(angles[0] + 2.0 * PI);
            assert!(angles.windows(2).all(|pair| pair[1] - pair[0] < PI - 0.1), "{name} has a hole at site {site}");
            assert_eq!(
                patch.positions.iter().filter(|&&other| (other - patch.positions[site]).length() < 0.6).count(),
                1
            );
        }
    }
}

#[test]
fn point_groups_are_found_from_the_data() {
    for (name, order) in [("penrose", 20), ("ammann-beenker", 16), ("square", 8), ("fibonacci", 2)] {
        assert_eq!(point_group::point_group(&tiling(name)).len(), order, "{name}");
    }
    let scalene = Window::Pieces(vec![(Entries::One(0), Shape::Polygon(vec![[-1.5, -1.0], [1.7, -0.8], [0.1, 1.6]]))]);
    let lopsided = Tiling::new(&Definition { window: scalene, ..definition("ammann-beenker") }).unwrap();
    assert_eq!(point_group::point_group(&lopsided).len(), 1);
}

#[test]
fn the_dual_is_right_for_skew_projections() {
    let scheme = scheme::Scheme::new(
        &[vec![1.0, 0.3, 0.7f64.sqrt()], vec![0.2, 1.1, -0.4]],
        &[vec![2f64.sqrt(), -0.5, 1.0]],
        &[],
    )
    .unwrap();
    let (n, wave) = (padded(&[2, -1, 3]), scheme.wave(padded(&[1, 4, -2])));
    assert_close(wave.physical.dot(scheme.physical(n)) + wave.internal.dot(scheme.internal(&n)), -16.0 * PI, 1e-12);
}

/// The dual grid has squares, rhombi and hexagons as 3 : 3 : √3, on an area of 9. Euler's formula gives the sites.
#[test]
fn the_socolar_tiling_has_the_sites_and_edges_of_its_grid() {
    let (tiling, root) = (Tiling::new(&socolar()).unwrap(), 3f64.sqrt());
    assert_close(tiling.density(), (6.0 + 2.0 * root) / 9.0, 1e-12);
    let edges: f64 = tiling.hops.iter().map(|hop| tiling.frequency(hop)).sum();
    assert_close(edges * tiling.density(), (12.0 + 3.0 * root) / 9.0, 1e-12);
    assert_eq!(point_group::point_group(&tiling).len(), 24);
    let patch = Patch::new(&tiling, sites(&tiling, 60.0));
    assert_close(patch.positions.len() as f64 / (PI * 3600.0), tiling.density(), 0.005);
    assert_factors_of_patch(&tiling, &patch, 0.015);
}

#[test]
fn layers_that_share_axes_give_one_name_to_each_step_and_wave() {
    let mixed = vec![vec![1, 1, -1, -1, 1, 1], vec![2, 3, -2, -3, 2, 3]];
    let plain = Tiling::new(&socolar()).unwrap().scheme;
    let scheme = scheme::Scheme::new(&socolar().parallel, &socolar().internal, &mixed).unwrap();
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..3000 {
        let n: Index = padded(&[(); 6].map(|()| rng.i32(-1..=1)));
        assert_eq!(scheme.layers.canonical(n) == [0; MAX_RANK], scheme.physical(n).length() < 1e-9);
        assert_eq!(scheme.layers.reduced(n) == [0; MAX_RANK], plain.wave(n).physical.length() < 1e-9);
        assert_eq!(scheme.layers.of(scheme.layers.vector_on(scheme.layers.of(n))), scheme.layers.of(n));
    }
}

#[test]
fn the_icosahedral_window_is_a_triacontahedron_with_the_reference_density() {
    let phason = vec![0.08, 0.16, 0.24, -0.16, -0.32, 0.11];
    let tiling = Tiling::new(&Definition { phason, ..definition("icosahedral") }).unwrap();
    assert_eq!([tiling.window[0].region.sides.len(), tiling.window[0].region.corners.len()], [30, 32]);
    assert_close(tiling.density(), 1.538_841_77, PRINTED);
    tiling.hops.iter().for_each(|hop| assert_close(tiling.frequency(hop), 0.5, 1e-12));
    // The outer twentieth of this patch has bonds that leave it.
    assert_factors_of_patch(&tiling, &Patch::new(&tiling, sites(&tiling, 20.0)), 0.025);
}

#[test]
fn point_groups_in_three_dimensions_have_their_axes() {
    let without_hops = |keep: std::ops::Range<usize>| Definition { hops: stack().hops[keep].into(), ..stack() };
    let cases = [
        (definition("icosahedral"), 120, vec![2, 3, 5]),
        (definition("cubic"), 48, vec![2, 3, 4]),
        (stack(), 40, vec![2, 10]),
        (without_hops(0..5), 40, vec![2, 10]),
        (without_hops(5..6), 40, vec![2, 10]),
    ];
    for (definition, order, folds) in cases {
        let tiling = Tiling::new(&definition).unwrap();
        let group = point_group::point_group(&tiling);
        assert_eq!((group.len(), group[0].physical), (order, Matrix::IDENTITY));
        assert_eq!(
            plane::axes(group.iter().map(|own| own.physical)).iter().map(|axis| axis.fold).collect::<Vec<_>>(),
            folds
        );
        assert_eq!(Structure::Tiling(tiling.clone().into()).warnings(), [""; 0]);
    }
}

#[test]
fn a_rational_approximant_of_the_icosahedral_tiling_is_refused() {
    let mut rational = definition("icosahedral");
    let largest = rational.internal[0][0];
    for entry in rational.internal.iter_mut().flatten().filter(|entry| **entry != 0.0) {
        *entry = entry.signum() * if entry.abs() == largest { 13.0 / 15.0 } else { 8.0 / 15.0 };
    }
    assert!(Tiling::new(&rational).unwrap_err().to_string().contains("rational"));
}

#[test]
fn no_strong_wave_outside_the_search_cuts_a_solid_zone() {
    for (tiling, epsilon) in
        [(tiling("icosahedral"), 0.3), (tiling("icosahedral"), 0.04), (Tiling::new(&stack()).unwrap(), 0.28)]
    {
        let zone = |waves: Vec<scheme::Wave>| {
            zone::Zone::new(3, waves.iter().map(|wave| wave.physical).filter(|g| g.length() > 1e-9))
        };
        let found = zone(zone::strong_waves(&tiling, epsilon).unwrap());
        let mut wider = tiling.scheme.waves(3.0 * found.radius(), 1.5 * module::peak_reach(&tiling, 1.0 - epsilon));
        wider.retain(|wave| tiling.structure_factor(wave).norm() >= 1.0 - epsilon);
        assert_eq!(found, zone(wider));
        assert!(found.faces.len() >= 12);
    }
}
