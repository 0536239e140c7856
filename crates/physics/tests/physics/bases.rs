use crate::plain_tiling::shift_matrices;
use crate::support::{BOTH, assert_close, definition, reference, socolar, stack, tiling};
use qcpipe_geometry::Tiling;
use qcpipe_geometry::definition::{Definition, Entries, Shape, Window};
use qcpipe_geometry::module::Cutoff;
use qcpipe_geometry::partition::Partition;
use qcpipe_geometry::patch::{Patch, sites};
use qcpipe_physics::discretisation::basis::channels::{Channels, StructureFactors, orthogonalise};
use qcpipe_physics::discretisation::basis::*;

pub fn with_channels<T>(tiling: &Tiling, cutoff: Cutoff, work: impl FnOnce(&Channels<'_>) -> T) -> T {
    let factors = StructureFactors::compute(tiling, &cutoff.doubled().waves(&tiling.scheme), true);
    work(&Channels::new(tiling, cutoff, &factors))
}

pub fn cell_basis(tiling: &Tiling, depth: usize) -> Basis {
    cells::build(&Partition::of_depth(tiling, &Default::default(), depth))
}

pub fn channel_basis(tiling: &Tiling, l1_radius: usize, tau: f64) -> Basis {
    with_channels(tiling, Cutoff::Index { l1_radius }, |channels| channels.basis(tau).unwrap().0)
}

/// Numbers that no rotation of the basis changes: v·M_a M_bᵀ·v, after |v|² and v·M_a·v.
fn invariants(basis: &Basis) -> Vec<f64> {
    let v = faer::Col::from_fn(basis.wave.len(), |i| basis.wave[i]);
    let vectors: Vec<_> =
        [v.clone()].into_iter().chain(shift_matrices(basis).iter().map(|m| m.transpose() * &v)).collect();
    vectors.iter().flat_map(|a| vectors.iter().map(move |b| a.transpose() * b)).collect()
}

/// The constant lies in every basis, so |v| = 1 and v·M_z·v is the hop's frequency.
pub fn assert_sum_rules(tiling: &Tiling, basis: &Basis, tolerance: f64) {
    assert_close(basis.wave.iter().map(|v| v * v).sum(), 1.0, tolerance);
    for (number, hop) in tiling.hops.iter().enumerate() {
        let value = match &basis.shifts {
            Shifts::Sparse(matrices) => {
                matrices[number].iter().map(|&(a, b, m)| basis.wave[a as usize] * m * basis.wave[b as usize]).sum()
            }
            Shifts::Dense(_) | Shifts::Blocks(_) => invariants(basis)[number + 1],
        };
        assert_close(value, tiling.frequency(hop), tolerance);
    }
}

#[test]
#[ignore = "slow, for CI"]
fn cell_counts_meet_the_reference_and_areas_sum_to_the_window() {
    for name in BOTH {
        let tiling = tiling(name);
        for (depth, count) in reference(name)["cells_by_depth"].as_object().unwrap() {
            let (depth, count) = (depth.parse().unwrap(), count.as_f64().unwrap());
            let basis = cell_basis(&tiling, depth);
            assert_eq!(basis.wave.len() as f64, count, "{name} at depth {depth}");
            assert_sum_rules(&tiling, &basis, 1e-11);
            assert_close(cells::estimate(&tiling, &Default::default(), depth).size / count, 1.0, 0.5);
        }
    }
}

#[test]
fn a_phason_shift_changes_no_cell() {
    let shifted =
        Tiling::new(&Definition { phason: vec![0.2, 0.4, 0.6, -0.4, -0.8], ..definition("penrose") }).unwrap();
    let (plain, shifted) = (cell_basis(&tiling("penrose"), 4), cell_basis(&shifted, 4));
    assert_eq!(plain.wave.len(), shifted.wave.len());
    invariants(&plain).iter().zip(invariants(&shifted)).for_each(|(a, b)| assert_close(*a, b, 1e-12));
}

#[test]
fn cells_of_random_windows_keep_the_sum_rules() {
    let mut rng = fastrand::Rng::with_seed(8);
    for _ in 0..6 {
        let corner =
            |j: i32| (qcpipe_geometry::direction(f64::from(j) * 1.25 + 0.5 * rng.f64()) * 1.4).truncate().to_array();
        let corners: Vec<_> = (0..5).map(corner).collect();
        let halves = [corners[..3].to_vec(), [&corners[2..], &corners[..1]].concat()]
            .map(|half| (Entries::One(0), Shape::Polygon(half)));
        let tiling =
            Tiling::new(&Definition { window: Window::Pieces(halves.to_vec()), ..definition("ammann-beenker") })
                .unwrap();
        assert_sum_rules(&tiling, &cell_basis(&tiling, 2), 1e-11);
    }
}

#[test]
fn the_fast_orthogonalisations_equal_the_plain_one() {
    for name in BOTH {
        with_channels(&tiling(name), Cutoff::Index { l1_radius: 4 }, |channels| {
            let overlap = |a, b| channels.overlap(a, b);
            let direct = orthogonalise::direct(channels.count(), &overlap, 1e-7).unwrap();
            let revealed = orthogonalise::rank_revealing(channels.count(), &overlap, 1e-7).unwrap();
            assert_eq!(direct.coefficients.ncols(), revealed.coefficients.ncols());
            let plain = invariants(&channels.closed_form(&direct));
            for basis in [channels.closed_form(&revealed), channels.waves.by_quadrature(&direct).unwrap().0] {
                // Round-off over τ.
                plain.iter().zip(invariants(&basis)).for_each(|(a, b)| assert_close(*a, b, 1e-8));
            }
        });
    }
}

#[test]
#[ignore = "slow, for CI"]
fn no_shift_has_a_norm_above_one_even_at_the_noise_floor() {
    for (name, l1_radius, tau) in [
        ("ammann-beenker", 3, 1e-14),
        ("ammann-beenker", 6, 1e-14),
        ("ammann-beenker", 6, 1e-10),
        ("penrose", 4, 1e-14),
        ("penrose", 4, 1e-10),
    ] {
        let (tiling, basis) = (tiling(name), channel_basis(&tiling(name), l1_radius, tau));
        assert_sum_rules(&tiling, &basis, 1e-6);
        for matrix in shift_matrices(&basis).iter().step_by(3) {
            let norm = (matrix.transpose() * matrix)
                .self_adjoint_eigenvalues(faer::Side::Lower)
                .unwrap()
                .pop()
                .unwrap()
                .sqrt();
            assert!(norm <= 1.0, "{name} at {l1_radius}, τ = {tau}: {norm}");
        }
    }
}

#[test]
fn cells_of_solids_stacks_and_several_rows_sum_to_the_window() {
    let shifted = Definition { phason: vec![0.08, 0.16, 0.24, -0.16, -0.32, 0.11], ..definition("icosahedral") };
    for (definition, depth) in [(definition("icosahedral"), 2), (shifted, 2), (stack(), 3), (socolar(), 4)] {
        let tiling = Tiling::new(&definition).unwrap();
        let basis = cell_basis(&tiling, depth);
        assert_sum_rules(&tiling, &basis, 1e-11);
        assert_close(cells::estimate(&tiling, &Default::default(), depth).size / basis.wave.len() as f64, 1.0, 0.5);
    }
}

/// In real space, a site's pattern is its own of one depth less, with that of each neighbour or its lack.
#[test]
fn two_icosahedral_sites_share_a_cell_just_if_they_have_one_pattern() {
    let tiling = tiling("icosahedral");
    let patch = Patch::new(&tiling, sites(&tiling, 20.0));
    let (mut patterns, mut partition) = (vec![0; patch.indices.len()], Partition::by_patterns(&tiling, &[]));
    for _ in 0..2 {
        let mut around: Vec<Vec<Option<usize>>> = patterns.iter().map(|&own| vec![Some(own); 1]).collect();
        around.iter_mut().for_each(|own| own.resize(13, None));
        for (hop, &(a, b)) in
            patch.bonds.iter().enumerate().flat_map(|(hop, own)| own.iter().map(move |bond| (hop, bond)))
        {
            (around[a][1 + 2 * hop], around[b][2 + 2 * hop]) = (Some(patterns[b]), Some(patterns[a]));
        }
        let mut names = std::collections::HashMap::new();
        patterns = around.into_iter().enumerate().map(|(site, own)| *names.entry(own).or_insert(site)).collect();
        partition = partition.refined();
    }
    let (atlas, inner) = (partition.atlas(), (0..patterns.len()).filter(|&site| patch.positions[site].length() < 17.9));
    let pairs: Vec<[usize; 2]> =
        inner.map(|site| [patterns[site], atlas.find(tiling.site(patch.indices[site])).unwrap()]).collect();
    let distinct = |parts: std::ops::Range<usize>| {
        pairs.iter().map(|pair| &pair[parts.clone()]).collect::<std::collections::HashSet<_>>().len()
    };
    assert_eq!([distinct(0..1), distinct(1..2)], [distinct(0..2); 2]);
    assert!(distinct(0..2) > partition.cells.len() / 2);
}

#[test]
fn the_closed_form_of_channels_equals_their_quadrature_on_solids_and_several_rows() {
    for tiling in [tiling("icosahedral"), Tiling::new(&socolar()).unwrap()] {
        with_channels(&tiling, Cutoff::Index { l1_radius: 1 }, |channels| {
            let modes = channels.orthogonalise(1e-7).unwrap();
            let [closed, summed] = [channels.closed_form(&modes), channels.waves.by_quadrature(&modes).unwrap().0];
            assert_sum_rules(&tiling, &closed, 1e-12);
            invariants(&closed).iter().zip(invariants(&summed)).for_each(|(a, b)| assert_close(*a, b, 1e-10));
        });
    }
}
