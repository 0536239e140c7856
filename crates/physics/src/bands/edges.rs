//! Finds where bands begin and end, by branch and bound over the Brillouin zone and then a local climb.
//!
//! Let P span the bands up to the j-th at the centre of a box. By the min-max principle, E_j(x) is at most the largest
//! eigenvalue of P†H(x)P. That is convex in H, so within the box it is at most its largest value at a corner, plus
//! h²/2 Σ_i ‖∂_i²H‖ for the half side h. A box whose bound is below the best value so far cannot hold the edge, however
//! narrow a valley is.

use super::{Crystal, simplex};
use crate::measure::Gap;
use crate::measure::IntegratedDos;
use crate::operator::Bounds;
use crate::solver::eigen::{Eigen, projected};
use qcpipe_geometry::Vector;
use rayon::prelude::*;
use std::f64::consts::{PI, TAU};

/// The search starts from this many boxes along each axis, in one, two and three dimensions.
const DIVISIONS: [usize; 3] = [240, 24, 12];
/// It proves that no band goes beyond the edge by this share of the spectrum's half width.
const PROVED: f64 = 2e-3;
/// A climb stops at a change of the first share of the half width, and its result is trusted to the second.
const FLAT: f64 = 1e-12;
const TRUSTED: f64 = 1e-8;
/// All edges together may take as long as this many diagonalisations of two bands. Beyond that, only the highest boxes
/// are divided, and the edge is the best of the climbs from the rest.
const WORK: f64 = 1e6;
/// That is trusted only in a box so small that H bends within it by less than this share of the half width. What a
/// larger one may hide is stated as a doubt.
const SMOOTH: f64 = 0.25;
/// Climbs start from this many peaks, among this many of the highest boxes.
const MOST_CLIMBS: usize = 16;
const MOST_COMPARED: usize = 2000;
/// A climb takes about this many diagonalisations.
const STEPS_PER_CLIMB: usize = 200;
/// The levels of a group are summed up in this many equal parts.
const QUANTILES: usize = 128;

/// A group is some bands that overlap, with a gap on either side.
#[derive(Debug, Clone)]
pub struct Group {
    /// This many bands lie in it and below it, and they hold this many states per site.
    pub bands: usize,
    pub states: f64,
    pub edges: [f64; 2],
    pub error: f64,
    /// Where the search could not follow the bands, they may reach this far beyond each edge.
    pub doubts: [f64; 2],
    /// These energies divide it into parts with about equally many states.
    pub quantiles: Vec<f64>,
}

/// Lists the groups of one sector, the lowest first.
pub struct Bands(pub Vec<Group>);

impl Bands {
    /// Lists the gaps, each with the number of bands below it.
    pub fn gaps(&self) -> impl Iterator<Item = (usize, Gap)> {
        self.0
            .windows(2)
            .map(|own| (own[0].bands, Gap { lower: own[0].edges[1], upper: own[1].edges[0], states: own[0].states }))
    }

    pub fn span(&self) -> Bounds {
        Bounds::between(self.0[0].edges[0], self.0[self.0.len() - 1].edges[1])
    }

    /// Returns the integrated DOS, which is exact in a gap and rough within a group.
    pub fn idos(&self) -> IntegratedDos {
        let (mut idos, mut below) = (IntegratedDos { energies: Vec::new(), counts: Vec::new() }, 0.0);
        for Group { states, edges, quantiles, .. } in &self.0 {
            idos.energies.extend([edges[0].next_down()].iter().chain(quantiles).chain(&[edges[1].next_up()]));
            let parts = quantiles.len() + 1;
            idos.counts.extend((0..=parts).map(|part| below + (states - below) * part as f64 / parts as f64));
            below = *states;
        }
        idos
    }
}

/// Holds the levels at the centres of the first boxes.
struct Samples {
    centres: Vec<Vector>,
    levels: Vec<Vec<f64>>,
    half_side: f64,
    half_width: f64,
}

/// A candidate is a box that may hold an edge, with the height at its centre.
#[derive(Clone, Copy)]
struct Candidate {
    centre: Vector,
    half_side: f64,
    height: f64,
}

#[derive(Clone, Copy)]
struct Edge {
    band: usize,
    energy: f64,
    doubt: f64,
}

/// A search looks for the top of a band, or with `sign` = −1 for its bottom. Its height is `sign` times the energy.
struct Search<'a> {
    crystal: &'a Crystal,
    samples: &'a Samples,
    band: usize,
    sign: f64,
    best: f64,
    eigen: Eigen,
}

impl Crystal {
    pub fn bands(&self) -> Bands {
        let (samples, size) = (&self.samples(), self.bloch.size);
        let search = |band, sign| Search::new(self, samples, band, sign);
        let climbs = (self.affordable(WORK) as usize / STEPS_PER_CLIMB / size).clamp(1, MOST_CLIMBS);
        let closed = 2.0 * TRUSTED * samples.half_width;
        // Each step can only narrow a gap, and costs more than the one before.
        let beside_gap = |above: usize| {
            let mut sides = [search(above - 1, 1.0), search(above, -1.0)];
            let is_open = |sides: &[Search<'_>; 2]| -sides[1].best - sides[0].best > closed;
            is_open(&sides).then(|| sides.iter_mut().for_each(|side| side.climb_from_samples(climbs.min(3))))?;
            is_open(&sides).then_some(sides)
        };
        let gaps: Vec<_> = (1..size).into_par_iter().filter_map(beside_gap).collect();
        let boxes = self.affordable(WORK) as usize / ((1 << self.dimension) + 2) / (2 * gaps.len()).max(1);
        // No band pushes the outermost edges inwards, so they have no narrow valleys and take less work.
        let outer = boxes / if gaps.is_empty() { 2 } else { 8 };
        let mut found: Vec<_> = gaps.into_par_iter().map(|sides| sides.map(|own| own.finished(boxes))).collect();
        found.retain(|[below, above]| above.energy - below.energy > closed);
        let [bottom, top] = [search(0, -1.0), search(size - 1, 1.0)].map(|mut own| {
            own.climb_from_samples(climbs);
            own.finished(outer)
        });
        let sides: Vec<_> = [bottom].into_iter().chain(found.concat()).chain([top]).collect();
        let group = |&[lower, upper]: &[Edge; 2]| {
            let (first, last) = (lower.band, upper.band);
            let mut levels: Vec<f64> = samples.levels.iter().flat_map(|own| &own[first..=last]).copied().collect();
            levels.sort_by(f64::total_cmp);
            Group {
                bands: last + 1,
                states: (last + 1) as f64 * self.states_per_band,
                edges: [lower.energy, upper.energy],
                doubts: [lower.doubt, upper.doubt],
                error: TRUSTED * samples.half_width,
                quantiles: (1..QUANTILES).map(|part| levels[part * levels.len() / QUANTILES]).collect(),
            }
        };
        Bands(sides.as_chunks().0.iter().map(group).collect())
    }

    fn samples(&self) -> Samples {
        let divisions = DIVISIONS[self.dimension - 1];
        let centre = |number: usize| {
            let along = |axis: u32| (number / divisions.pow(axis) % divisions) as f64 * TAU / divisions as f64;
            Vector::new(along(0), along(1), along(2))
        };
        let centres: Vec<Vector> = (0..divisions.pow(self.dimension as u32)).map(centre).collect();
        let solve =
            |eigen: &mut Eigen, x: &Vector| eigen.solve(&self.bloch.at(&x.to_array(), None), false).values.clone();
        let levels: Vec<Vec<f64>> =
            centres.par_iter().with_min_len(256).map_init(|| Eigen::new(self.bloch.size), solve).collect();
        let [low, high] =
            [f64::min, f64::max].map(|pick| levels.iter().flatten().copied().reduce(pick).unwrap_or_default());
        // Round-off grows with the size of the levels, however narrow the spectrum is.
        let half_width = ((high - low) / 2.0).max(1e-6 * high.abs()).max(f64::MIN_POSITIVE);
        Samples { centres, levels, half_side: PI / divisions as f64, half_width }
    }
}

impl<'a> Search<'a> {
    fn new(crystal: &'a Crystal, samples: &'a Samples, band: usize, sign: f64) -> Self {
        let best = samples.levels.iter().map(|levels| sign * levels[band]).fold(f64::MIN, f64::max);
        Self { crystal, samples, band, sign, best, eigen: Eigen::new(crystal.bloch.size) }
    }

    fn height(&mut self, x: Vector, with_vectors: bool) -> f64 {
        self.sign * self.eigen.solve(&self.crystal.bloch.at(&x.to_array(), None), with_vectors).values[self.band]
    }

    fn sampled(&self) -> Vec<Candidate> {
        let Samples { centres, levels, half_side, .. } = self.samples;
        let candidate = |(&centre, levels): (&Vector, &Vec<f64>)| Candidate {
            centre,
            half_side: *half_side,
            height: self.sign * levels[self.band],
        };
        centres.iter().zip(levels).map(candidate).collect()
    }

    fn climb_from_samples(&mut self, most: usize) {
        let mut highest = self.sampled();
        highest.sort_by(|a, b| b.height.total_cmp(&a.height));
        highest.truncate(highest.len() / 4);
        self.climb_from_peaks(highest, most);
    }

    /// Climbs from the `most` highest boxes that have no higher one beside them.
    fn climb_from_peaks(&mut self, mut boxes: Vec<Candidate>, most: usize) {
        boxes.sort_by(|a, b| b.height.total_cmp(&a.height));
        let is_beside = |a: &Candidate, b: &Candidate| {
            let apart = a.centre - b.centre;
            (apart - (apart / TAU).round() * TAU).abs().max_element() < 1.01 * (a.half_side + b.half_side)
        };
        let is_peak = |place: &usize| !boxes[..*place].iter().rev().any(|higher| is_beside(higher, &boxes[*place]));
        let (axes, flat) = (self.crystal.dimension, FLAT * self.samples.half_width);
        let mut peaks: Vec<Candidate> =
            (0..boxes.len().min(MOST_COMPARED)).filter(is_peak).map(|place| boxes[place]).collect();
        // Peaks of one height are images of each other.
        peaks.dedup_by(|a, b| b.height - a.height <= flat);
        for Candidate { centre, half_side, .. } in peaks.into_iter().take(most) {
            // A simplex can collapse on its way, so it starts once more from where it stops.
            let (_, near) = simplex::climb(|x| self.height(x, false), centre, axes, half_side, 1e5 * flat);
            self.best = simplex::climb(|x| self.height(x, false), near, axes, half_side / 64.0, flat).0.max(self.best);
        }
    }

    /// Returns the corners of a box about the origin.
    fn corners(&self, half_side: f64) -> Vec<Vector> {
        let axes = self.crystal.dimension;
        let corner =
            |bits: usize| (0..axes).map(|axis| Vector::AXES[axis] * [half_side, -half_side][bits >> axis & 1]).sum();
        (0..1 << axes).map(corner).collect()
    }

    /// Returns the largest height at the corners of a box, of the bands on this side as they are at its centre.
    fn at_corners(&mut self, own: Candidate, side: &mut Eigen) -> f64 {
        self.height(own.centre, true);
        let count = side.values.len();
        let (first, outermost) = if self.sign > 0.0 { (0, count - 1) } else { (self.band, 0) };
        let at = |corner: Vector| {
            let matrix = self.crystal.bloch.at(&(own.centre + corner).to_array(), None);
            self.sign
                * side.solve(&projected(&matrix, self.eigen.vectors.subcols(first, count)), false).values[outermost]
        };
        self.corners(own.half_side).into_iter().map(at).fold(f64::MIN, f64::max)
    }

    /// Returns the edge, after bounding about `most` boxes.
    fn finished(mut self, mut most: usize) -> Edge {
        let [slope, curvature] = [1, 2].map(|order| self.crystal.derivative_bounds(order).element_sum());
        let (bending, mut unexplored) = (|own: &Candidate| curvature * own.half_side.powi(2) / 2.0, f64::MIN);
        let mut side = Eigen::new(if self.sign > 0.0 { self.band + 1 } else { self.crystal.bloch.size - self.band });
        let (mut open, mut near) = (self.sampled(), Vec::new());
        let climbs = (most * (1 << self.crystal.dimension) / STEPS_PER_CLIMB).min(MOST_CLIMBS);
        while !open.is_empty() {
            open.sort_by(|a, b| b.height.total_cmp(&a.height));
            self.best = self.best.max(open[0].height);
            open.retain(|own| own.height + slope * own.half_side >= self.best);
            for own in open.drain(open.len().min(most / 2)..) {
                if bending(&own) > SMOOTH * self.samples.half_width {
                    unexplored = unexplored.max(own.height + slope * own.half_side);
                }
                near.push(own);
            }
            most -= open.len();
            for own in std::mem::take(&mut open) {
                let excess = self.at_corners(own, &mut side) + bending(&own) - self.best;
                if excess > PROVED * self.samples.half_width {
                    let half_side = own.half_side / 2.0;
                    for centre in self.corners(half_side).into_iter().map(|corner| own.centre + corner) {
                        open.push(Candidate { centre, half_side, height: self.height(centre, false) });
                    }
                } else if excess >= 0.0 {
                    near.push(own);
                }
            }
        }
        self.climb_from_peaks(near, climbs);
        // No level lies beyond the norm of H.
        let doubt = (unexplored.min(self.crystal.derivative_bounds(0).x) - self.best).max(0.0);
        Edge { band: self.band, energy: self.sign * self.best, doubt }
    }
}
