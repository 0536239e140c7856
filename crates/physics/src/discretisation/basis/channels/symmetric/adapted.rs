//! Combines the channels into orthonormal ones that transform as an irrep, and evaluates those on the window.
//!
//! A wave e(x) and a complex vector u give f(x) = Re Σ_g D(g)ᵀ u e(gx), for which f(gx) = D(g) f(x). The operations
//! that take the wave to itself or to its conjugate must leave u as it is, and the sum runs over their cosets.

use super::super::rule::Node;
use super::cosines::Cosines;
use super::group::{Group, Irrep, image_of_wave, range};
use faer::{Mat, c64};
use pulp::Arch;
use qcpipe_geometry::{Cutoff, Index, Operation, Tiling, Wave, negate};

use std::f64::consts::TAU;

/// The waves are summed over this many nodes at a time, which stay in the processor's cache.
const RUN: usize = 512;

/// An image says that e(gx) is `phase` times `wave`.
#[derive(Clone, Copy)]
struct Image {
    operation: usize,
    wave: Wave,
    phase: c64,
}

/// An orbit holds the waves that the group and the sign turn one wave into.
pub struct Orbit {
    /// There is one image for each pair ±G, the wave itself first.
    images: Vec<Image>,
    /// These operations keep the pair of the first wave. Each has its phase, and −1 if it conjugates the wave.
    stabiliser: Vec<(usize, c64, f64)>,
}

impl Orbit {
    fn new(tiling: &Tiling, operations: &[&Operation], wave: Wave) -> Option<Self> {
        let pair = |index: Index| index.max(negate(index));
        let indices = || operations.iter().map(|operation| image_of_wave(tiling, operation, wave.index));
        if indices().any(|index| pair(index) > wave.index) {
            return None;
        }
        let mut orbit = Self { images: Vec::new(), stabiliser: Vec::new() };
        for (operation, (index, Operation { sites, .. })) in indices().zip(operations).enumerate() {
            let phase = c64::cis(wave.internal.dot(sites.shift) + wave.phase_on(sites.layer_shift));
            let signs = [(index, 1.0), (negate(index), -1.0)].into_iter().filter(|&(own, _)| own == wave.index);
            orbit.stabiliser.extend(signs.map(|(_, sign)| (operation, phase, sign)));
            if orbit.images.iter().all(|known| pair(known.wave.index) != pair(index)) {
                orbit.images.push(Image { operation, wave: tiling.scheme.wave(index), phase });
            }
        }
        Some(orbit)
    }

    pub fn all(tiling: &Tiling, group: &Group<'_>, cutoff: Cutoff) -> Vec<Self> {
        let waves = cutoff.waves(&tiling.scheme).into_iter();
        waves.filter_map(|wave| Self::new(tiling, &group.operations, wave)).collect()
    }

    /// Returns the vectors u of its channels in an irrep, scaled so that each component of f is a unit vector.
    fn vectors(&self, irrep: &Irrep) -> Vec<Vec<c64>> {
        let (size, count) = (irrep.dimension, self.stabiliser.len() as f64);
        // The real parts of u come first, and then the imaginary ones.
        let projector = |i: usize, j: usize| {
            let term = |&(operation, phase, sign): &(usize, c64, f64)| {
                let image = phase * irrep.matrices[operation][(j % size, i % size)] * [c64::ONE, c64::I][j / size];
                [image.re, sign * image.im][i / size]
            };
            self.stabiliser.iter().map(term).sum::<f64>() / count
        };
        let per_pair = if self.images[0].wave.index == Index::default() { 1 } else { 2 };
        let scale = ((per_pair * size) as f64 / self.images.len() as f64).sqrt();
        let complex = |parts: Vec<f64>| (0..size).map(|i| c64::new(parts[i], parts[size + i]) * scale).collect();
        range(2 * size, projector).into_iter().map(complex).collect()
    }
}

/// This lists the channels of one irrep.
pub struct Adapted<'a> {
    irrep: &'a Irrep,
    channels: Vec<(&'a Orbit, Vec<c64>)>,
}

impl<'a> Adapted<'a> {
    pub fn new(orbits: &'a [Orbit], irrep: &'a Irrep) -> Self {
        let of_orbit = |orbit: &'a Orbit| orbit.vectors(irrep).into_iter().map(move |vector| (orbit, vector));
        Self { irrep, channels: orbits.iter().flat_map(of_orbit).collect() }
    }

    pub fn count(&self) -> usize {
        self.channels.len()
    }

    /// Returns √weight times `direction`·f, with a row for each node and a column for each of these channels.
    pub fn values(&self, channels: &[usize], direction: &[f64], nodes: &[Node]) -> Mat<f64> {
        let axes = [0, 1, 2].map(|axis| nodes.iter().map(|node| node.point[axis]).collect::<Vec<_>>());
        let roots: Vec<f64> = nodes.iter().map(Node::root).collect();
        let runs: Vec<&[Node]> = nodes.chunk_by(|a, b| a.layer == b.layer).flat_map(|own| own.chunks(RUN)).collect();
        let turned: Vec<_> = (0..self.irrep.matrices.len()).map(|g| self.irrep.image(g, direction)).collect();
        let (mut values, instructions, mut terms) = (Mat::zeros(nodes.len(), channels.len()), Arch::new(), Vec::new());
        for (column, (orbit, vector)) in channels.iter().map(|&own| &self.channels[own]).enumerate() {
            terms.clear();
            terms.extend(orbit.images.iter().map(|Image { operation, wave, phase }| {
                let amplitude = phase * turned[*operation].iter().zip(vector).map(|(a, u)| u * a).sum::<c64>();
                (wave, amplitude.norm_sqr().sqrt(), amplitude.arg())
            }));
            let (column, mut first) = (values.col_as_slice_mut(column), 0);
            for run in &runs {
                let places = first..first + run.len();
                for &(wave, amplitude, angle) in &terms {
                    instructions.dispatch(Cosines {
                        amplitude,
                        turns: (wave.internal / TAU).to_array(),
                        offset: (wave.phase_on(run[0].layer) / TAU).fract() + angle / TAU,
                        axes: axes.each_ref().map(|axis| &axis[places.clone()]),
                        sums: &mut column[places.clone()],
                    });
                }
                first = places.end;
            }
            column.iter_mut().zip(&roots).for_each(|(value, root)| *value *= root);
        }
        values
    }
}
