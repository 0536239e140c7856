//! Plane waves in the phases y of a modulated crystal: 1, √2 cos m·y and √2 sin m·y on each layer, for |m|₁ up to the depth.
//!
//! They are orthonormal, a hop turns each pair, and a smooth weight couples only near harmonics, so every M_j is sparse.

use super::{Basis, Demand, Element, Estimate, Shifts};
use faer::c64;
use ndarray::{Array1, ArrayD, Axis, Dimension};
use qcpipe_base::{Error, Result};
use qcpipe_expr::site::MAX_PHASES;
use qcpipe_geometry::{Hop, Layer, Site, Tiling, Weight};
use rustc_hash::FxHashMap;
use rustdct::rustfft::FftPlanner;
use std::collections::BTreeMap;
use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

type Harmonic = [i32; MAX_PHASES];
/// A series lists the Fourier coefficients of e^{im·y}.
type Series = Vec<(Harmonic, c64)>;

/// These are the fewest and the most points per phase at which a weight is evaluated, for one to four phases.
const GRIDS: [[usize; 2]; MAX_PHASES] = [[4096, 1 << 15], [128, 1024], [32, 128], [16, 32]];
/// A coefficient below this share of the largest is round-off.
const ROUND_OFF: f64 = 1e-14;
/// A comparison run shows the harmonics beyond a depth if their power is at most this multiple of the octave's below.
const FORESEEN: f64 = 2.0;
/// No result could show the first share of a weight's variance, and the grid's finer half may hold at most the second.
const NEGLIGIBLE: f64 = 1e-14;
const MOST_UNRESOLVED: f64 = 0.25;

pub struct Harmonics<'a> {
    tiling: &'a Tiling,
    depth: usize,
    /// Each is α e^{im·y} + ᾱ e^{−im·y}. The constant comes first.
    functions: Vec<(Harmonic, c64)>,
}

fn size(m: Harmonic) -> usize {
    m.iter().map(|entry| entry.unsigned_abs() as usize).sum()
}

fn angle(m: Harmonic, phases: [f64; MAX_PHASES]) -> f64 {
    m.iter().zip(phases).map(|(&times, phase)| f64::from(times) * phase).sum()
}

fn sum_at(series: &Series, phases: [f64; MAX_PHASES]) -> f64 {
    series.iter().map(|&(m, coefficient)| (coefficient * c64::cis(angle(m, phases))).re).sum()
}

impl<'a> Harmonics<'a> {
    pub fn new(tiling: &'a Tiling, depth: usize) -> Self {
        let mut ball = vec![[0; MAX_PHASES]];
        for axis in 0..tiling.modulations.len() {
            let along = |m: Harmonic| {
                let room = (depth - size(m)) as i32;
                (-room..=room).map(move |entry| std::array::from_fn(|j| if j == axis { entry } else { m[j] }))
            };
            ball = ball.into_iter().flat_map(along).collect();
        }
        let pairs = ball.into_iter().filter(|&m| m > [0; MAX_PHASES]);
        let waves = pairs.flat_map(|m| [(m, FRAC_1_SQRT_2.into()), (m, -c64::I * FRAC_1_SQRT_2)]);
        Self { tiling, depth, functions: [([0; MAX_PHASES], 0.5.into())].into_iter().chain(waves).collect() }
    }

    pub fn basis(&self) -> Basis {
        let (count, layers) = (self.functions.len(), self.tiling.window.len());
        let plain = |hop| self.matrix(Some(hop), |_| vec![([0; MAX_PHASES], c64::ONE)]);
        let shifts = Shifts::Sparse(self.tiling.hops.iter().map(plain).collect());
        let wave = (0..count * layers).map(|a| f64::from(a % count == 0) / (layers as f64).sqrt()).collect();
        Basis { shifts, wave, positions: Default::default() }
    }

    pub fn weighted(&self, weight: &Weight) -> Vec<Element> {
        self.matrix(weight.hop_in(self.tiling), |site| {
            let mut series = series(self.tiling, weight, site, self.depth);
            series.retain(|&(m, _)| size(m) <= 2 * self.depth);
            series
        })
    }

    /// Returns the series on each layer of the function with these coefficients.
    fn series_of(&self, coefficients: &Array1<f64>) -> FxHashMap<Layer, Series> {
        let scale = (self.tiling.window.len() as f64).sqrt();
        let on = |layer: Layer| {
            let mut sums: BTreeMap<Harmonic, c64> = BTreeMap::new();
            for (&(m, alpha), own) in self.functions.iter().zip(coefficients.iter().skip(self.first_on(layer))) {
                *sums.entry(m).or_default() += alpha * own * scale;
                *sums.entry(m.map(|entry| -entry)).or_default() += alpha.conj() * own * scale;
            }
            (layer, sums.into_iter().collect())
        };
        self.tiling.layers.iter().copied().map(on).collect()
    }

    /// Builds the on-site matrix of the function with these coefficients.
    pub fn multiplier(&self, coefficients: &Array1<f64>) -> Vec<Element> {
        let series = self.series_of(coefficients);
        self.matrix(None, |site| series[&site.layer].clone())
    }

    /// Returns that function itself.
    pub fn function(&self, coefficients: &Array1<f64>) -> impl Fn(Site) -> f64 + use<> {
        let series = self.series_of(coefficients);
        move |site| series.get(&site.layer).map_or(f64::NAN, |own| sum_at(own, site.phases))
    }

    /// Finds each of its functions among those of a lower depth. It has the factor zero if they lack it.
    pub fn sources(&self, depth: usize) -> Vec<(usize, f64)> {
        // Both lists are in the same order.
        let (mut next, mut sources) = (0, Vec::new());
        for &(m, _) in self.tiling.window.iter().flat_map(|_| &self.functions) {
            sources.push(if size(m) <= depth { (next, 1.0) } else { (0, 0.0) });
            next += usize::from(size(m) <= depth);
        }
        sources
    }

    fn first_on(&self, layer: Layer) -> usize {
        self.functions.len() * self.tiling.window.iter().position(|piece| piece.layer == layer).unwrap_or_default()
    }

    /// Builds the matrix of a weight, on a hop or on the sites. `series` gives the weight on a site's layer.
    fn matrix(&self, hop: Option<&Hop>, series: impl Fn(Site) -> Series) -> Vec<Element> {
        let places: FxHashMap<Harmonic, usize> = self.functions.iter().zip(0..).map(|(own, a)| (own.0, a)).collect();
        let mut elements = Vec::new();
        for start in hop.map_or(&self.tiling.window, |hop| &hop.window).iter().map(Site::inside) {
            let (end, series) = (hop.map_or(start, |hop| self.tiling.stepped(start, hop.index)), series(start));
            let least = ROUND_OFF * series.iter().map(|(_, coefficient)| coefficient.norm()).fold(0.0, f64::max);
            let [from, to] = [start, end].map(|site| self.first_on(site.layer));
            for (b, &(m, beta)) in self.functions.iter().enumerate() {
                let (moved, mut column) = (beta * c64::cis(angle(m, end.phases)), BTreeMap::<usize, f64>::new());
                for (sign, amplitude) in [(1, moved), (-1, moved.conj())] {
                    for (g, coefficient) in &series {
                        let Some(&last) = places.get(&std::array::from_fn(|j| sign * m[j] + g[j])) else { continue };
                        for a in last.saturating_sub(1)..=last {
                            *column.entry(a).or_default() +=
                                2.0 * (self.functions[a].1.conj() * amplitude * coefficient).re;
                        }
                    }
                }
                column.retain(|_, value| value.is_nan() || value.abs() > least);
                elements.extend(column.into_iter().map(|(a, value)| ((from + a) as u32, (to + b) as u32, value)));
            }
        }
        elements.sort_by_key(|element| (element.0, element.1));
        elements
    }

    /// Integrates each function over the box of phases about a site. There are `bins` boxes along each phase.
    pub fn over_bin(&self, centre: Site, bins: usize) -> Vec<(u32, f64)> {
        let sinc = |times: i32| {
            let turn = PI * f64::from(times);
            if times == 0 { 1.0 } else { libm::sin(turn / bins as f64) * bins as f64 / turn }
        };
        let volume =
            (bins as f64).powi(-(self.tiling.modulations.len() as i32)) / (self.tiling.window.len() as f64).sqrt();
        let integral = |&(m, alpha): &(Harmonic, c64)| {
            2.0 * volume * (alpha * c64::cis(angle(m, centre.phases))).re * m.map(sinc).iter().product::<f64>()
        };
        (self.first_on(centre.layer) as u32..).zip(self.functions.iter().map(integral)).collect()
    }
}

/// Fourier-expands a weight on a site's layer. The grid grows with the depth, so a comparison run shows its error too.
fn series(tiling: &Tiling, weight: &Weight, site: Site, depth: usize) -> Series {
    let (phases, [least, most]) = (tiling.modulations.len(), GRIDS[tiling.modulations.len() - 1]);
    let points = (8 * depth).next_power_of_two().clamp(least, most);
    let (step, transform) = (TAU / points as f64, FftPlanner::new().plan_fft_forward(points));
    // Points midway between round phases stay clear of steps and poles.
    let mut values = ArrayD::from_shape_fn(vec![points; phases], |place| {
        let phases = std::array::from_fn(|j| place.slice().get(j).map_or(0.0, |&point| step * (point as f64 + 0.5)));
        c64::from(weight.at(tiling, Site { phases, ..site }))
    });
    for axis in 0..phases {
        for mut lane in values.lanes_mut(Axis(axis)) {
            let mut line = lane.to_vec();
            transform.process(&mut line);
            lane.iter_mut().zip(line).for_each(|(value, sum)| *value = sum / points as f64);
        }
    }
    let noise = ROUND_OFF * values.fold(0.0, |largest, value| value.norm().max(largest));
    let term = |(place, value): (ndarray::IxDyn, &c64)| {
        let signed = |&point: &usize| ((point + points / 2) % points) as i32 - (points / 2) as i32;
        let m: Harmonic = std::array::from_fn(|j| place.slice().get(j).map_or(0, signed));
        (m, value * c64::cis(-angle(m, [step / 2.0; MAX_PHASES])))
    };
    values.indexed_iter().filter(|(_, value)| value.is_nan() || value.norm() > noise).map(term).collect()
}

/// Returns the median error of a series at some random phases. The median ignores the few that lie near a jump.
fn usual_misfit(tiling: &Tiling, weight: &Weight, site: Site, series: &Series) -> f64 {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut misfits: [f64; 15] = std::array::from_fn(|_| {
        let phases = std::array::from_fn(|_| TAU * rng.f64());
        (sum_at(series, phases) - weight.at(tiling, Site { phases, ..site })).abs()
    });
    *misfits.select_nth_unstable_by(7, f64::total_cmp).1
}

pub(super) fn demand(tiling: &Tiling, weight: &Weight) -> Result<Demand> {
    let (mut demand, finest) = (Demand::default(), GRIDS[tiling.modulations.len() - 1][0] / 4);
    for start in weight.window(tiling).iter().map(Site::inside) {
        let series = series(tiling, weight, start, 0);
        let highest = series.iter().map(|&(m, _)| size(m)).max().unwrap_or(0);
        // Entry h is the power beyond harmonic h.
        let (mut beyond, mut unresolved) = (vec![0.0; highest + 1], 0.0);
        for &(m, coefficient) in series.iter().filter(|&&(m, _)| size(m) > 0) {
            beyond[size(m) - 1] += coefficient.norm_sqr();
            if m.iter().any(|entry| entry.unsigned_abs() as usize > finest) {
                unresolved += coefficient.norm_sqr();
            }
        }
        (0..highest).rev().for_each(|h| beyond[h] += beyond[h + 1]);
        // A series that ends must hold between the points of the grid too, where a harmonic that was folded back does not.
        let power: f64 = series.iter().map(|(_, coefficient)| coefficient.norm_sqr()).sum();
        let allowed = NEGLIGIBLE * (1.0 + power) + if unresolved > 0.0 { MOST_UNRESOLVED * beyond[0] } else { 0.0 };
        if unresolved > MOST_UNRESOLVED * beyond[0] || usual_misfit(tiling, weight, start, &series).powi(2) > allowed {
            let message =
                format!("a formula has a pole in the phases, or a part beyond the limit of harmonic {finest}");
            return Err(Error::at("model", message).hint(
                "H must be bounded; in place of cos(20*phase1), multiply the wave vector by 20 and write cos(phase1)",
            ));
        }
        let is_blind = |&h: &usize| beyond[h] > FORESEEN * (beyond[h / 2] - beyond[h]) + NEGLIGIBLE * beyond[0];
        let least_depth = (0..highest).rfind(is_blind).map_or(0, |h| h + 1);
        let entries = series.len() as f64 * if weight.hop.is_some() { 2.0 } else { 1.0 };
        demand.entries_per_row = demand.entries_per_row.max(entries);
        demand.least_depth = demand.least_depth.max(least_depth);
        demand.is_inexact |= highest > 2 * least_depth;
    }
    Ok(demand)
}

pub fn estimate(tiling: &Tiling, depth: usize) -> Estimate {
    let ball: f64 = (1..=tiling.modulations.len()).map(|axis| (2 * depth + 1) as f64 / axis as f64).product();
    let size = ball.max(1.0) * tiling.window.len() as f64;
    let estimate = Estimate::sparse(tiling, size, crate::cost::SECONDS_PER_FUNCTION * size);
    Estimate { elements: 2.0 * estimate.elements / crate::cost::ELEMENTS_PER_HOP, ..estimate }
}
