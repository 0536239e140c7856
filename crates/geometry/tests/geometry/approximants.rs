//! An approximant must be locally like its tiling, whose density and hops are known from the window alone.

use crate::support::*;
use qcpipe_geometry::{Approximant, Periods, Tiling};

fn tilings() -> Vec<Tiling> {
    let named = ["chain", "square", "cubic", "fibonacci", "penrose", "ammann-beenker", "icosahedral"].map(tiling);
    named.into_iter().chain([socolar(), stack()].map(|own| Tiling::new(&own).unwrap())).collect()
}

#[test]
fn samples_have_the_density_and_the_bonds_of_the_tiling() {
    let mut rng = fastrand::Rng::with_seed(1);
    for tiling in tilings() {
        let (periods, hops) = (Periods::new(&tiling, 5000.0), Vec::from_iter(0..tiling.hops.len()));
        assert!((2500.0..=10_000.0).contains(&periods.sites), "{periods:?}");
        let approximant = Approximant::new(&tiling, &periods.vectors).unwrap();
        let samples: Vec<_> = (0..8).map(|_| approximant.sample(&mut rng, &hops)).collect();
        let sites = samples.iter().map(|own| own.indices.len()).sum::<usize>() as f64;
        let allowed = 3.0 * periods.strain + 1e-12;
        assert_close(sites / 8.0 / periods.sites, 1.0, allowed);
        for (place, hop) in tiling.hops.iter().enumerate() {
            let bonds =
                samples.iter().flat_map(|own| (0..own.indices.len()).filter_map(|site| own.end_of(site, place)));
            assert_close(bonds.count() as f64 / sites, tiling.frequency(hop), allowed);
        }
    }
}

#[test]
fn a_bond_joins_two_sites_that_lie_one_hop_and_whole_periods_apart() {
    for tiling in tilings() {
        let (periods, hops) = (Periods::new(&tiling, 60.0), Vec::from_iter(0..tiling.hops.len()));
        let approximant = Approximant::new(&tiling, &periods.vectors).unwrap();
        let sample = approximant.sample(&mut fastrand::Rng::with_seed(2), &hops);
        for (site, &index) in sample.indices.iter().enumerate() {
            assert!(sample.neighbours(site).count() >= 2);
            for (directed, other) in sample.neighbours(site) {
                let step = approximant.fractions(tiling.hops[directed / 2].index) * [1.0, -1.0][directed % 2];
                let periods = approximant.place(index) + step - approximant.place(sample.indices[other]);
                assert!((periods - periods.round()).length() < 1e-9);
                assert!(sample.neighbours(other).any(|back| back == (directed ^ 1, site)));
            }
        }
    }
}

#[test]
fn a_larger_cell_has_less_strain() {
    for tiling in tilings().iter().filter(|own| own.scheme.internal_dimension > 0) {
        let [small, large] = [1e3, 1e7].map(|sites| Periods::new(tiling, sites).strain);
        assert!(0.0 < large && large < small / 30.0, "{small} {large}");
    }
}
