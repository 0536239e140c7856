//! Finds short vectors of the lattice, where a step's hidden part counts many times over.
//! The reduction is that of Lenstra, Lenstra and Lovász, Math. Ann. 261, 515 (1982).

use crate::lattice::each_in_box;
use crate::{Index, MAX_RANK, Tiling, Vector, offset};
use glam::DVec4;
use std::f64::consts::TAU;

const LOVASZ: f64 = 0.99;
/// No reduction needs this many steps, but round-off might keep one going.
const MOST_STEPS: usize = 1000;

/// A step is a lattice vector within one layer.
#[derive(Clone, Copy, Default)]
pub struct Step {
    pub index: Index,
    pub physical: Vector,
    /// This is its move in internal space, or that of each phase in turns, less whole ones.
    pub hidden: DVec4,
}

impl Step {
    pub fn plus(self, other: Self, times: i32) -> Self {
        let (index, factor) = (offset(self.index, other.index, times), f64::from(times));
        Self { index, physical: self.physical + other.physical * factor, hidden: self.hidden + other.hidden * factor }
    }
}

/// This is a basis of the steps, which is short in a metric that multiplies their hidden parts by `weight`.
pub struct Reduced {
    basis: Vec<Step>,
    pub weight: f64,
}

impl Reduced {
    pub fn new(Tiling { scheme, modulations, .. }: &Tiling) -> Self {
        let step = |index: Index| {
            let physical = scheme.physical(index);
            let turns = std::array::from_fn(|phase| modulations.get(phase).map_or(0.0, |q| q.dot(physical) / TAU));
            Step { index, physical, hidden: scheme.internal(&index).extend(0.0) + DVec4::from_array(turns) }
        };
        let turns = DVec4::AXES[..modulations.len()].iter().map(|&hidden| Step { hidden, ..Step::default() });
        Self { basis: scheme.steps_within_layers().map(step).chain(turns).collect(), weight: 1.0 }
    }

    fn dot(&self, a: &Step, b: &Step) -> f64 {
        a.physical.dot(b.physical) + self.weight.powi(2) * a.hidden.dot(b.hidden)
    }

    /// Returns the parts of the first steps that are perpendicular to those before.
    fn orthogonal(&self, count: usize) -> Vec<Step> {
        let mut parts: Vec<Step> = Vec::new();
        for step in &self.basis[..count] {
            let less = |own: Step, part: &Step| {
                let along = self.dot(&own, part) / self.dot(part, part);
                Step { physical: own.physical - part.physical * along, hidden: own.hidden - part.hidden * along, ..own }
            };
            parts.push(parts.iter().fold(*step, less));
        }
        parts
    }

    pub fn reduce(&mut self) {
        let mut place = 1;
        for _ in 0..MOST_STEPS {
            if place >= self.basis.len() {
                return;
            }
            let parts = self.orthogonal(place + 1);
            let along = |own: &Self, earlier: usize| {
                own.dot(&own.basis[place], &parts[earlier]) / own.dot(&parts[earlier], &parts[earlier])
            };
            for earlier in (0..place).rev() {
                // Symmetric lattices have exact halves, which round-off must not decide.
                let times = (along(self, earlier) + 1e-7).round() as i32;
                self.basis[place] = self.basis[place].plus(self.basis[earlier], -times);
            }
            let [before, own] = [place - 1, place].map(|own| self.dot(&parts[own], &parts[own]));
            if own >= (LOVASZ - along(self, place - 1).powi(2)) * before {
                place += 1;
            } else {
                self.basis.swap(place - 1, place);
                place = (place - 1).max(1);
            }
        }
    }

    /// Returns the shortest of the sums and differences of its steps, and only one of each pair ±n.
    pub fn shortest(&self, count: usize) -> Vec<Step> {
        let mut steps = Vec::new();
        each_in_box(self.basis.len(), -1, 1, |times| {
            if times > [0; MAX_RANK] {
                steps.push(
                    self.basis.iter().zip(times).fold(Step::default(), |sum, (&own, times)| sum.plus(own, times)),
                );
            }
        });
        steps.retain(|step| step.index != [0; MAX_RANK]);
        steps.sort_by_cached_key(|step| (self.dot(step, step).ln() * 1e6).round() as i64);
        steps.truncate(count);
        steps
    }
}
