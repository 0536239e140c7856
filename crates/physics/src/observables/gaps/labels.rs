//! Labels the gaps of a chain with one frequency α. A gap has m + nα states per site below it, and n is its label.
//!
//! The numbers m + nα are dense, so a count singles one out only among those n that a gap of its width can have.

use super::count::StateCount;
use super::plateau::SHORTENED_SAFETY;
use super::tracking::BLENDED_PHASES;
use crate::accuracy::Comparison;
use crate::measure::Gap;
use crate::numerics::Route;
use crate::observables::prelude::*;
use qcpipe_geometry::graph::Origin;
use qcpipe_geometry::unit;
use std::f64::consts::{PI, TAU};
use std::ops::Range;

/// A count is never taken to be better than this share of `gap_tolerance`, since comparison runs may agree by chance.
const LEAST_ERROR: f64 = 0.05;

pub struct Labelling {
    frequency: f64,
    /// The states are counted on this many sites: one, or those in a cell of a modulated crystal.
    sites: f64,
    /// The spectrum is this wide.
    span: f64,
    least_error: f64,
    /// This is the share of one state in the count of a sample, and zero on the infinite chain.
    one_state: f64,
    runs: Vec<Run>,
}

/// Holds the count of a comparison run.
struct Run {
    /// This is the factor from its difference to an error, and the next the earlier run that it is compared with.
    safety: f64,
    baseline: Option<usize>,
    count: StateCount,
    /// A coarser run overstates the error. These counts have its difference scaled down.
    blends: Vec<StateCount>,
}

/// Returns α and the sites that states are counted on, if the tiling is a chain with one frequency.
fn frequency(tiling: &Tiling) -> Option<(f64, f64)> {
    let scheme = &tiling.scheme;
    match (scheme.dimension, scheme.rank(), &tiling.modulations[..]) {
        (1, 1, [wave]) => {
            let cell = scheme.physical(unit(0)).x.abs() * f64::from(scheme.layers.count_of_classes());
            Some((wave.x * cell / TAU, tiling.density() * cell))
        }
        // A window of another length brings a second frequency.
        (1, 2, []) if tiling.window.len() == 1 => {
            let [first, second] = [0, 1].map(|axis| scheme.internal(&unit(axis)).x.abs());
            let is_whole = ((first + second) / tiling.volume - 1.0).abs() < 1e-9;
            is_whole.then_some((second / tiling.volume, 1.0))
        }
        _ => None,
    }
}

impl Labelling {
    /// Returns `None` if the gaps of this structure have no single label, or the error of their counts is unknown.
    pub fn new(measures: Measures<'_>, sectors: Range<usize>, gap_tolerance: f64) -> Result<Option<Self>> {
        let (tiling, ends, one_state) = match measures.structure() {
            _ if !measures.accuracy().check => return Ok(None),
            Structure::Tiling(tiling) => (tiling, 0.0, 0.0),
            // Each end of a sample can hold back as many states as there are hops across a cut.
            Structure::Finite(graph) => match &graph.origin {
                Origin::Tiling(own) => {
                    let crossing: i32 = own.tiling.hops.iter().flat_map(|hop| hop.index).map(i32::abs).sum();
                    (&own.tiling, 2.0 * f64::from(crossing) * measures.sectors().orbitals(), 1.0 / graph.sites() as f64)
                }
                Origin::File(_) => return Ok(None),
            },
            Structure::Moire(_) => return Ok(None),
        };
        let Some((frequency, sites)) = frequency(tiling) else { return Ok(None) };
        let count = |alteration| StateCount::of(measures.altered(alteration), sectors.clone());
        let run = |(run, own): (usize, Comparison)| {
            let phases = BLENDED_PHASES.into_iter().filter(|_| own.is_coarser());
            let blends = phases.map(|phase| count(Alteration::Blend { run, phase })).collect::<Result<_>>()?;
            Ok(Run { safety: own.safety(), baseline: own.baseline, count: count(Alteration::Run(run))?, blends })
        };
        let mut runs = measures.comparisons().enumerate().map(run).collect::<Result<Vec<_>>>()?;
        if measures.route() == Route::Moments {
            runs.push(Run {
                safety: SHORTENED_SAFETY,
                baseline: None,
                count: count(Alteration::Shortened)?,
                blends: Vec::new(),
            });
        }
        let least_error = ends * one_state + LEAST_ERROR * gap_tolerance;
        Ok(Some(Self { frequency, sites, span: 2.0 * measures.span()?.half_width, least_error, one_state, runs }))
    }

    /// Returns the one integer that fits the count in a gap, if there is exactly one.
    pub fn label(&self, gap: Gap) -> Option<f64> {
        let moved = |run: &Run| {
            let baseline = run.baseline.map_or(gap.states, |own| self.runs[own].count.total.count(gap.centre()));
            let apart = |count: &StateCount| (count.total.count(gap.centre()) - baseline).abs();
            run.safety * run.blends.iter().map(apart).reduce(f64::max).unwrap_or(f64::INFINITY).min(apart(&run.count))
        };
        let error = self.sites * self.runs.iter().map(moved).fold(self.least_error, f64::max);
        // One cycle of the phason takes n levels across the gap, and moves a level by at most about π spans.
        let most = (PI * self.span / gap.width()).ceil() as i64;
        let fits = |&label: &i64| {
            let rest = self.sites * gap.states - label as f64 * self.frequency;
            // The two ends of a sample lie at different phases, and up to n states are pumped between those.
            (rest - rest.round()).abs() <= error + self.sites * self.one_state * label.abs() as f64
        };
        let mut fitting = (-most..=most).filter(fits);
        fitting.next().filter(|_| fitting.next().is_none()).map(|label| label as f64)
    }
}
