//! Sums a kernel whose tail reaches all nodes. From far away, a cluster of them acts like a few.

use super::{Lagrange, Nodes};
use std::ops::Range;

/// A cluster has this many proxies, which serve beyond this many of its half widths. That keeps 1/x to 10⁻¹⁰.
const PROXIES: usize = 12;
const FAR: f64 = 5.0;

pub struct Clusters {
    pub nodes: Nodes,
    clusters: Vec<Cluster>,
}

struct Cluster {
    members: Range<usize>,
    centre: f64,
    half_width: f64,
    /// These weights lie evenly from its first node to its last.
    proxies: [f64; PROXIES],
}

impl Clusters {
    pub fn new(nodes: Nodes) -> Self {
        let (count, lagrange) = (nodes.energies.len(), Lagrange::<PROXIES>::default());
        // At this size the near members and the far proxies cost about the same.
        let size = (2 * count).isqrt().max(PROXIES);
        let cluster = |first: usize| {
            let members = first..count.min(first + size);
            let (low, high, mut proxies) = (nodes.energies[first], nodes.energies[members.end - 1], [0.0; PROXIES]);
            for node in members.clone() {
                let share = if high > low { (nodes.energies[node] - low) / (high - low) } else { 0.0 };
                let factors = lagrange.at(share * (PROXIES - 1) as f64);
                proxies.iter_mut().zip(factors).for_each(|(sum, factor)| *sum += nodes.weights[node] * factor);
            }
            Cluster { members, centre: low.midpoint(high), half_width: (high - low) / 2.0, proxies }
        };
        Self { clusters: (0..count).step_by(size).map(cluster).collect(), nodes }
    }

    /// Integrates a kernel that varies on no shorter a scale than the distance from `centre`.
    pub fn integrate(&self, centre: f64, kernel: impl Fn(f64) -> f64) -> f64 {
        let of_cluster = |own: &Cluster| -> f64 {
            if (own.centre - centre).abs() < FAR * own.half_width {
                return own.members.clone().map(|j| self.nodes.weights[j] * kernel(self.nodes.energies[j])).sum();
            }
            let energy = |j: usize| own.centre + own.half_width * (2.0 * j as f64 / (PROXIES - 1) as f64 - 1.0);
            own.proxies.iter().enumerate().map(|(j, weight)| weight * kernel(energy(j))).sum()
        };
        self.clusters.iter().map(of_cluster).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use errorfunctions::RealErrorFunctions;

    #[test]
    fn proxies_give_the_plain_sum_at_every_width() {
        let scattered = |j: usize| ((j as f64).sin().powi(3), 1.0 + (0.37 * j as f64).cos());
        for count in [0, 1, 13, 5000] {
            let repeated = std::iter::repeat_n((0.5, 1.0), count / 10);
            let clusters = Clusters::new(Nodes::sorted((0..count).map(scattered).chain(repeated).collect()));
            for (width, centre) in
                [1e-5, 1e-3, 0.01, 0.03, 0.1, 2.0].into_iter().flat_map(|own| [(own, 0.01), (own, 0.7), (own, 3.0)])
            {
                let kernel = |energy: f64| ((centre - energy) / width).dawson();
                let plain = clusters.nodes.integrate_near(centre, f64::INFINITY, 0.0, kernel);
                let size = clusters.nodes.integrate_near(centre, f64::INFINITY, 0.0, |own| kernel(own).abs());
                assert!((clusters.integrate(centre, kernel) - plain).abs() <= 1e-10 * size, "{count} {width} {centre}");
            }
        }
    }
}
