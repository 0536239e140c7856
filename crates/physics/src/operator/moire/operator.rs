//! Holds the part of a moiré H(k) on its channels that depends on neither k nor the precision.

use super::Problem;
use crate::discretisation::basis::shells::Channels;
use crate::operator::{Batch, Real, Vector};
use faer::{Mat, c64};
use ndarray::Array2;
use qcpipe_geometry::Vector as Place;

/// This number divided by the size of H(k) says how many k-points are sampled for the spectral bounds.
const SAMPLED_STATES: f64 = 16_000.0;

pub struct Operator<'a> {
    pub problem: &'a Problem,
    pub basis: &'a Channels,
    pub layers: Vec<Part>,
}

/// Describes one layer's part of a vector, which runs by channel and site.
pub struct Part {
    pub first: usize,
    pub sites: usize,
    pub channels: usize,
    /// Each hop has this vector z.
    pub steps: Vec<Place>,
    /// This holds t e^{−iG·z} by channel and hop.
    pub hops: Array2<c64>,
}

impl<'a> Operator<'a> {
    pub fn new(problem: &'a Problem, basis: &'a Channels) -> Self {
        let (mut layers, mut first) = (Vec::new(), 0);
        for (layer, vectors) in problem.layered.layers.iter().zip(&basis.vectors) {
            let steps: Vec<Place> = layer.hops.iter().map(|hop| layer.step(hop)).collect();
            let hops = Array2::from_shape_fn((vectors.len(), steps.len()), |(channel, hop)| {
                layer.hops[hop].value * c64::cis(-vectors[channel].dot(steps[hop]))
            });
            layers.push(Part { first, sites: layer.sheets.len(), channels: vectors.len(), steps, hops });
            first += vectors.len() * layer.sheets.len();
        }
        Self { problem, basis, layers }
    }

    pub fn states(&self) -> usize {
        self.layers.iter().map(|part| part.channels * part.sites).sum()
    }

    pub fn sample(&self) -> f64 {
        SAMPLED_STATES / self.states() as f64
    }

    /// Returns the state on which the first start vector lies.
    pub fn first_start(&self) -> usize {
        self.layers[self.problem.layer()].first + self.problem.starts().start
    }

    /// Adds the entries between the layers to H(k), or to the current along an axis.
    pub fn add_couplings(&self, matrix: &mut Mat<c64>, k: Place, axis: Option<usize>) {
        let (layers, vectors) = (&self.problem.layered.layers, &self.basis.vectors);
        let state = |layer: usize, channel, site| self.layers[layer].first + channel * self.layers[layer].sites + site;
        let normalisation = self.problem.normalisation();
        for coupling in &self.problem.layered.couplings {
            let [lower, upper] = [0, 1].map(|layer| layers[layer].sites_of(coupling.sheets[layer]));
            for (first, g2) in vectors[0].iter().enumerate() {
                for (second, g1) in vectors[1].iter().enumerate() {
                    let q = k + g1 + g2;
                    let [value, slope] = self.basis.transforms[coupling.hopping].at(q.length());
                    let strength = axis.map_or(value, |axis| slope * q.normalize_or_zero()[axis]) * normalisation;
                    for (alpha, beta) in lower.clone().flat_map(|alpha| upper.clone().map(move |beta| (alpha, beta))) {
                        let phase = c64::cis(g2.dot(layers[1].positions[beta]) - g1.dot(layers[0].positions[alpha]));
                        let (row, column) = (state(0, first, alpha), state(1, second, beta));
                        (matrix[(row, column)], matrix[(column, row)]) = (strength * phase, strength * phase.conj());
                    }
                }
            }
        }
    }

    /// Returns the start vectors: the channel G = 0 of each lane's site, with `floor` in place of each zero.
    pub fn start<T: Real>(&self, batch: &Batch<'_>, floor: f64) -> Vector<T> {
        let first = self.first_start();
        let (mut vector, amplitude) = (Vector::zeros(batch.shape), self.problem.amplitude);
        for (place, lane) in batch.lanes.iter().enumerate() {
            let own = |state: usize| if state == first + lane.orbital { amplitude } else { floor };
            vector.set(place, (0..self.states()).map(|state| (state, own(state).into())));
        }
        vector
    }
}
