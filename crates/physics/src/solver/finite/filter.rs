//! Finds the states nearest to an energy in a large sparse matrix, by filtering a block of vectors again and again.
//! The method is that of Pieper et al., J. Comput. Phys. 325, 226 (2016), here with Kaiser's window as the filter.
//!
//! A block finds every member of a degenerate level, of which one vector would find only one.

use super::moments::{extremes, point};
use crate::cost;
use crate::discretisation::basis::approximant::VECTORS_PER_SAMPLE as LANES;
use crate::measure::SAME_LEVEL;
use crate::model::finite::Matrix;
use crate::operator::finite::{self, Probing};
use crate::operator::{Batch, Bounds, Operator, Precision, Probe, Problem, VIOLATED, Vector};
use crate::solver::batches::Batches;
use crate::solver::chain::Chain;
use crate::solver::eigen::{Eigen, overlaps, product};
use crate::solver::lanczos::with_margin;
use faer::{Mat, MatRef, c64};
use qcpipe_base::Result;
use std::f64::consts::PI;

/// The filter lifts the middle of its window by sinh(β)/β. A larger β would leave too much round-off at the ends.
const BETA: f64 = 12.0;
/// A state has converged once ‖(H − E)ψ‖ is below this share of the half width.
const RESIDUAL: f64 = 0.25 * SAME_LEVEL;
/// A state is clear of a level once its residual is this share of their distance.
const CLEAR: f64 = 0.01;
/// Once a given count of states has converged, this many more rounds may go into finding the rest of the last level.
const FURTHER_ROUNDS: usize = 4;
/// A filter is applied several times in a row, until it has lifted some state by this, or this often.
const MOST_GAIN: f64 = 1e5;
const MOST_REPEATS: f64 = 16.0;
/// The block grows if a round cannot lift the last wanted state by this.
const LEAST_GAIN: f64 = 8.0;
/// The window narrows by at most this factor in a round, since a residual can be far below the distance to the next level.
const MOST_NARROWING: f64 = 4.0;
/// It grows too once the filter's order exceeds the first number plus the second times its size, when its products cost little.
const WORTH_GROWING: [f64; 2] = [2000.0, 10.0];
/// A block grows to at most this many amplitudes, of which about five copies are held.
const MOST_AMPLITUDES: usize = 25_000_000;

/// Holds orthonormal vectors in the order of their distance ‖(H − near)ψ‖.
pub struct Ritz {
    pub energies: Vec<f64>,
    pub residuals: Vec<f64>,
    pub vectors: Mat<c64>,
    /// This is true if they hold the last wanted level in full.
    pub is_complete: bool,
}

pub struct Search<'a> {
    pub matrix: &'a Matrix,
    pub near: f64,
    pub count: usize,
    /// This is true if the block must grow until it holds the last wanted level in full.
    pub takes_whole_levels: bool,
    /// The search gives up rather than take more nominal seconds.
    pub most_seconds: f64,
}

pub fn first_block(count: usize) -> usize {
    (count + (count / 4).max(10)).next_multiple_of(LANES)
}

/// Returns the modified Bessel function I₀.
fn bessel(x: f64) -> f64 {
    (1..60).scan(1.0, |term, k| Some(*term * (x / f64::from(2 * k)).powi(2)).inspect(|own| *term = *own)).sum::<f64>()
        + 1.0
}

/// A window is an interval of the angle θ = arccos x, outside of which the filter is at most one.
struct Window {
    bounds: Bounds,
    middle: f64,
    reach: f64,
}

impl Window {
    fn angle(bounds: Bounds, energy: f64) -> f64 {
        ((energy - bounds.centre) / bounds.half_width).clamp(-1.0, 1.0).acos()
    }

    /// At an end of the spectrum, the window goes on in its own mirror image.
    fn new(bounds: Bounds, near: f64, distance: f64) -> Self {
        let (middle, reach) = match [near + distance, near - distance].map(|end| Self::angle(bounds, end)) {
            [low, PI] => (PI, PI - low),
            [0.0, high] => (0.0, high),
            [low, high] => (low.midpoint(high), (high - low) / 2.0),
        };
        Self { bounds, middle, reach }
    }

    fn order(&self) -> f64 {
        (BETA / self.reach).ceil()
    }

    fn gain(&self, energy: f64) -> f64 {
        let x =
            BETA * (1.0 - ((Self::angle(self.bounds, energy) - self.middle) / self.reach).powi(2)).max(1e-12).sqrt();
        x.sinh() / x
    }

    fn coefficients(&self) -> Vec<f64> {
        let order = self.order();
        let term = |n: f64| bessel(BETA * (1.0 - (n / order).powi(2)).sqrt()) * (n * self.middle).cos() / order;
        (0..=order as usize).map(|n| term(n as f64) * if n == 0 || n == order as usize { 0.5 } else { 1.0 }).collect()
    }
}

/// Returns orthonormal columns that span those given. Directions that were lost to round-off come back as noise.
fn orthonormal(mut vectors: Mat<c64>) -> Mat<c64> {
    let mut eigen = Eigen::new(vectors.ncols());
    for _ in 0..4 {
        let gram = overlaps(vectors.as_ref(), vectors.as_ref());
        let scale = |i: usize| gram[(i, i)].re.max(f64::MIN_POSITIVE).sqrt().recip();
        let Eigen { values, vectors: axes, .. } =
            eigen.solve(&Mat::from_fn(gram.nrows(), gram.nrows(), |i, j| gram[(i, j)] * scale(i) * scale(j)), true);
        let map =
            Mat::from_fn(axes.nrows(), axes.nrows(), |i, j| axes[(i, j)] * scale(i) / values[j].max(1e-14).sqrt());
        vectors = product(vectors.as_ref(), map.as_ref());
        if values[0] > 1e-2 {
            break;
        }
    }
    vectors
}

impl Search<'_> {
    /// Returns a block whose first `count` states have converged, and the ends of the spectrum. It returns `None` if
    /// that would take too long.
    pub fn run(&self) -> Result<Option<(Ritz, Bounds)>> {
        let problem = Problem::Finite(finite::Problem {
            has_holes: false,
            weighting: None,
            dimension: 1,
            members: (0..self.matrix.orbitals).collect(),
            seed: 0,
            colours: None,
        });
        let tight = extremes(&problem, self.matrix);
        let found = match self.within(&problem, with_margin(tight, 0.02), tight) {
            Err(error) if error.key.as_deref() == Some(VIOLATED) => {
                let [low, high] = self.matrix.enclosure();
                self.within(&problem, with_margin(Bounds::between(low, high), 0.0), tight)
            }
            found => found,
        };
        Ok(found?.map(|ritz| (ritz, tight)))
    }

    fn within(&self, problem: &Problem, bounds: Bounds, tight: Bounds) -> Result<Option<Ritz>> {
        let (rows, near) = (self.matrix.rows(), self.near.clamp(bounds.energy(-1.0), bounds.energy(1.0)));
        let own = finite::Operator { matrix: self.matrix, probing: Probing::default() };
        let (operator, mut rng) = (&Operator::of_graph(problem, &own), fastrand::Rng::with_seed(1));
        let mut random = move || c64::new(rng.f64() - 0.5, rng.f64() - 0.5);
        let (mut size, scale) = (first_block(self.count), with_margin(tight, 0.0).half_width);
        let largest = (MOST_AMPLITUDES / rows).min(rows / 2).max(size) / LANES * LANES;
        let mut ritz = self.ritz(Mat::from_fn(rows, size, |_, _| random()), near);
        let (mut distance, mut spent, mut further_rounds) = (bounds.half_width, 0.0, 0);
        loop {
            let converged = ritz.residuals.iter().take_while(|&&own| own <= RESIDUAL * scale).count();
            let away = |state: usize| (ritz.energies[state] - near).hypot(ritz.residuals[state]);
            // A state that is as far away as the last wanted one is lifted as much, so the level's members converge together.
            let is_member = |state: &usize| away(*state) - away(self.count - 1) < 100.0 * SAME_LEVEL * scale;
            let wanted = (0..size).filter(is_member).count();
            let is_cut = wanted + 2 > size;
            // A farther state could not have come this clear of the level, had any member been left to take its place.
            let beyond = |state: usize| (ritz.energies[state] - near).abs() - away(self.count - 1);
            ritz.is_complete =
                converged >= wanted && (wanted..size).any(|own| ritz.residuals[own] < CLEAR * beyond(own));
            further_rounds += usize::from(converged >= self.count);
            let is_given_up = if self.takes_whole_levels {
                is_cut && size == largest
            } else {
                is_cut || further_rounds > FURTHER_ROUNDS
            };
            if converged >= self.count && (ritz.is_complete || is_given_up) {
                return Ok(Some(ritz));
            }
            let before = distance;
            distance = away(size - 1).max(before / MOST_NARROWING);
            let window = Window::new(bounds, near, distance);
            let gain = |state: usize| {
                [-1.0, 1.0].map(|side| window.gain(near + side * away(state))).into_iter().fold(1.0, f64::max)
            };
            let repeats = (MOST_GAIN.ln() / gain(converged.min(size - 1)).ln()).floor().clamp(1.0, MOST_REPEATS);
            let is_settled = distance > 0.9 * before;
            let repeats = if is_settled { repeats } else { 1.0 };
            let is_stalled = is_settled && gain(self.count - 1).powf(repeats) < LEAST_GAIN;
            let is_sharp = window.order() > WORTH_GROWING[0] + WORTH_GROWING[1] * size as f64;
            if (is_stalled || is_sharp || converged >= self.count && is_cut) && size < largest {
                let more = (2 * size).min(largest);
                let grown =
                    Mat::from_fn(
                        rows,
                        more,
                        |row, column| if column < size { ritz.vectors[(row, column)] } else { random() },
                    );
                // The new vectors meet a wide filter first, since they hold all energies.
                (ritz, size, distance) = (self.ritz(grown, near), more, bounds.half_width);
                continue;
            }
            spent += self.seconds(size, size - converged, repeats * window.order());
            if spent > self.most_seconds {
                return Ok(None);
            }
            let (locked, coefficients) = (ritz.vectors.subcols(0, converged), window.coefficients());
            let mut active = ritz.vectors.subcols(converged, size - converged).to_owned();
            for _ in 0..repeats as usize {
                active = filtered(operator, active.as_ref(), bounds, &coefficients)?;
                if converged > 0 {
                    active -= product(locked, overlaps(locked, active.as_ref()).as_ref());
                }
            }
            ritz.vectors.subcols_mut(converged, size - converged).copy_from(&active);
            drop(active);
            ritz = self.ritz(ritz.vectors, near);
        }
    }

    /// Estimates the nominal seconds of a round.
    fn seconds(&self, size: usize, active: usize, steps: f64) -> f64 {
        let (rows, [per_row, _, per_entry]) = (self.matrix.rows() as f64, cost::SECONDS_PER_SAMPLE_STEP);
        let step = 2.0 * (2.0 * per_row * rows + per_entry * self.matrix.elements.len() as f64);
        steps * step * active.div_ceil(LANES) as f64 + cost::SECONDS_PER_BLOCK_PRODUCT * rows * (size * size) as f64
    }

    /// Diagonalises H within the span of some vectors.
    fn ritz(&self, vectors: Mat<c64>, near: f64) -> Ritz {
        let (mut eigen, basis) = (Eigen::new(vectors.ncols()), orthonormal(vectors));
        eigen.solve(&overlaps(basis.as_ref(), self.matrix.times(basis.as_ref(), None).as_ref()), true);
        let vectors = product(basis.as_ref(), eigen.vectors.as_ref());
        drop(basis);
        let applied = self.matrix.times(vectors.as_ref(), None);
        let residual = |state: usize| {
            let pairs = applied.col(state).iter().zip(vectors.col(state).iter());
            pairs.map(|(image, own)| (image - own * eigen.values[state]).norm_sqr()).sum::<f64>().sqrt()
        };
        let mut states: Vec<(usize, f64, f64)> =
            eigen.values.iter().enumerate().map(|(state, &own)| (state, own, residual(state))).collect();
        drop(applied);
        states.sort_by(|a, b| (a.1 - near).hypot(a.2).total_cmp(&(b.1 - near).hypot(b.2)));
        Ritz {
            energies: states.iter().map(|own| own.1).collect(),
            residuals: states.iter().map(|own| own.2).collect(),
            vectors: Mat::from_fn(vectors.nrows(), states.len(), |row, column| vectors[(row, states[column].0)]),
            is_complete: false,
        }
    }
}

/// Returns Σ_n c_n T_n(H̄) times each vector.
fn filtered(
    operator: &Operator<'_>,
    vectors: MatRef<'_, c64>,
    bounds: Bounds,
    coefficients: &[f64],
) -> Result<Mat<c64>> {
    let (point, doubled) = (&point(), operator.doubled::<f64>(bounds));
    let probes = vec![Probe { point, seed: None }; vectors.ncols()];
    let of_batch = |batch: &Batch<'_>| {
        let (mut start, mut sum, doubled) =
            (Vector::zeros(batch.shape), Vector::zeros(batch.shape), &doubled.at(batch));
        batch
            .lanes
            .iter()
            .enumerate()
            .for_each(|(lane, own)| start.set(lane, vectors.col(own.probe).iter().copied().enumerate()));
        let mut chain = Chain::new(doubled, bounds, start);
        for &coefficient in coefficients {
            sum.add(|_| coefficient, chain.vector());
            chain.advance()?;
        }
        Ok(sum)
    };
    let mut all = Mat::zeros(vectors.nrows(), vectors.ncols());
    Batches::new(operator, &probes, 1, Precision::Double).few_at_once().each(
        &of_batch,
        |lanes, sum: Vector<f64>| {
            for (lane, own) in lanes.iter().enumerate() {
                all.col_mut(own.probe)
                    .iter_mut()
                    .enumerate()
                    .for_each(|(row, amplitude)| *amplitude = sum.get(lane, row));
            }
        },
    )?;
    Ok(all)
}
