//! Gives the entries of one sample's H, and the vectors that its recurrences start from.

use super::Ensemble;
use crate::discretisation::Starts;
use crate::discretisation::basis::approximant::VECTORS_PER_SAMPLE as LANES;
use crate::model::field::Field;
use crate::operator::{Batch, Real, Shape, Vector};
use faer::c64;
use qcpipe_base::dense::dot;
use qcpipe_expr::draw::scrambled;
use qcpipe_geometry::site::key_of;
use qcpipe_geometry::{Sample, Vector as Step};
use std::f64::consts::TAU;

pub struct Operator<'a> {
    pub ensemble: &'a Ensemble<'a>,
    pub sample: Sample,
    /// Holds each weight of the model on each site.
    pub(super) weights: Vec<Vec<f64>>,
    pub(super) field: Field,
    /// The twists of all vectors are shifted by these angles.
    pub twist: [f64; 3],
    pub starts: Starts,
    /// This decides the start vectors.
    pub(super) key: u64,
}

/// This is ⟨row|H|column⟩ without the twist, where the column lies `winding` periods away. Rows go by site and orbital.
#[derive(Clone, Copy)]
pub struct Entry {
    pub column: usize,
    pub value: c64,
    pub step: Step,
    pub winding: Step,
}

impl Operator<'_> {
    pub fn rows(&self) -> usize {
        self.sample.indices.len() * self.ensemble.problem.orbitals()
    }

    /// Visits the entries of a row.
    #[inline(always)]
    pub fn each_entry(&self, site: usize, orbital: usize, mut visit: impl FnMut(Entry)) {
        let Ensemble { problem, approximant, staying, moves, .. } = self.ensemble;
        let (place, orbitals) = (approximant.place(self.sample.indices[site]), problem.orbitals());
        let from = approximant.axes * place + problem.matrices.positions.get(orbital).copied().unwrap_or_default();
        let along = |(directed, other): (usize, usize)| {
            let (own, end) = (&moves[directed].0, place + moves[directed].1);
            let is_inside = end.cmpge(Step::ZERO).all() && end.cmplt(Step::ONE).all();
            (own, other, if directed % 2 == 0 { site } else { other }, if is_inside { Step::ZERO } else { end.floor() })
        };
        let all = std::iter::once((staying, site, site, Step::ZERO)).chain(self.sample.neighbours(site).map(along));
        for (own, other, start, winding) in all {
            for link in &own.links[orbital] {
                let mut value = link.value(|weight| self.weights[weight][start]);
                if problem.flux != 0.0 && link.step != Step::ZERO {
                    value *= self.field.factor(from, link.step, winding);
                }
                visit(Entry { column: other * orbitals + link.column, value, step: link.step, winding });
            }
        }
    }

    /// Returns the factor that each lane's twist gives to each of these windings.
    pub fn phases<T: Real>(&self, batch: &Batch<'_>, windings: &[Step]) -> Vector<T> {
        let mut phases = Vector::zeros(Shape { length: 2 * windings.len().max(1), ..batch.shape });
        for (lane, own) in batch.lanes.iter().enumerate() {
            let theta = &batch.probes[own.probe].point.theta;
            let phase =
                |winding: &Step| c64::cis(dot(theta, &winding.to_array()) + dot(&self.twist, &winding.to_array()));
            phases.set(lane, windings.iter().map(phase).enumerate());
        }
        phases
    }

    /// Returns a site's own random bits, which do not depend on its place in the list.
    fn bits(&self, site: usize) -> u64 {
        scrambled(self.key.wrapping_add(key_of(self.sample.indices[site])))
    }

    /// Returns the start vectors, with `floor` in place of each zero. Their squares add up to the orbitals of a site.
    pub fn start<T: Real>(&self, batch: &Batch<'_>, floor: f64) -> Vector<T> {
        let (mut vector, orbitals) = (Vector::zeros(batch.shape), self.ensemble.problem.orbitals());
        match self.starts {
            Starts::Phases => self.fill_with_phases(vector.values_mut()),
            Starts::Sites | Starts::Colours => {
                vector.values_mut().fill(T::of(floor));
                let mut sites: Vec<(u64, usize)> =
                    (0..self.sample.indices.len()).map(|site| (self.bits(site), site)).collect();
                sites.sort_unstable();
                for (lane, own) in batch.lanes.iter().enumerate().filter(|_| !sites.is_empty()) {
                    vector.set(lane, [(sites[own.probe % sites.len()].1 * orbitals + own.orbital, c64::ONE)]);
                }
            }
        }
        vector
    }

    fn fill_with_phases<T: Real>(&self, values: &mut [T]) {
        let (sites, orbitals) = (self.sample.indices.len(), self.ensemble.problem.orbitals());
        let roots: [c64; LANES] =
            std::array::from_fn(|own| c64::cis(TAU * own as f64 / LANES as f64) / (sites as f64).sqrt());
        // A row has one of 16 colours and one of 16 phases.
        let row = |kind: usize| {
            let root = |lane: usize| roots[(kind + lane * (kind / LANES)) % LANES];
            [std::array::from_fn(|lane| T::of(root(lane).re)), std::array::from_fn(|lane| T::of(root(lane).im))]
        };
        let kinds: Vec<[[T; LANES]; 2]> = (0..LANES * LANES).map(row).collect();
        for (site, rows) in values.chunks_exact_mut(2 * LANES * orbitals).enumerate() {
            for (orbital, own) in rows.chunks_exact_mut(2 * LANES).enumerate() {
                let colour = self.ensemble.colouring.of(self.sample.indices[site], orbital as i32);
                let phase = scrambled(self.bits(site) ^ orbital as u64) as usize % LANES;
                own.copy_from_slice(kinds[colour * LANES + phase].as_flattened());
            }
        }
    }
}
