//! Gaps: intervals over which the integrated DOS stays within a tolerance of its plateau.

use super::dos::{Broadening, Density};
use super::spectrum::spectra;
use super::{Advice, Source};
use crate::error::Result;
use crate::table::Table;
use serde::Serialize;
use std::f64::consts::PI;

/// Jackson's kernel eats about 2.5 of its widths from each edge of a gap.
const WIDTHS_PER_GAP: f64 = 8.0;

#[derive(Debug, Clone, Copy)]
pub struct Gap {
    pub lower: f64,
    pub upper: f64,
    /// States per site below it.
    pub states: f64,
}

impl Gap {
    pub fn centre(&self) -> f64 {
        (self.lower + self.upper) / 2.0
    }

    pub fn half_width(&self) -> f64 {
        (self.upper - self.lower) / 2.0
    }

    pub fn holds(&self, energy: f64) -> bool {
        (self.lower..=self.upper).contains(&energy)
    }
}

/// States per site below each energy; both ascend.
pub struct Staircase {
    pub energies: Vec<f64>,
    pub counts: Vec<f64>,
}

/// Linear between the points, and constant beyond them.
pub fn interpolate(xs: &[f64], ys: &[f64], x: f64) -> f64 {
    match xs.partition_point(|&known| known < x) {
        0 => ys[0],
        i if i == xs.len() => ys[i - 1],
        i => ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1]),
    }
}

impl Staircase {
    /// Of all sectors together.
    pub fn total(source: &dyn Source) -> Result<Self> {
        let spectra = spectra(source)?;
        let mut energies: Vec<f64> = spectra
            .iter()
            .flat_map(|(spectrum, shift)| spectrum.staircase().energies.iter().map(move |e| e + shift))
            .collect();
        energies.sort_by(f64::total_cmp);
        energies.dedup();
        let count =
            |energy: &f64| spectra.iter().map(|(spectrum, shift)| spectrum.staircase().count(energy - shift)).sum();
        Ok(Self { counts: energies.iter().map(count).collect(), energies })
    }

    pub fn count(&self, energy: f64) -> f64 {
        interpolate(&self.energies, &self.counts, energy)
    }

    /// Whether that many states leave some of the spectrum on either side.
    pub fn is_inside(&self, states: f64, tolerance: f64) -> bool {
        states > tolerance && states < self.count(f64::INFINITY) - tolerance
    }

    /// The gaps between parts of the spectrum, lowest first.
    pub fn gaps(&self, tolerance: f64, min_width: f64) -> Vec<Gap> {
        let (mut flats, mut end) = (Vec::new(), 0);
        for (start, &count) in self.counts.iter().enumerate() {
            end += self.counts[end..].iter().take_while(|&&next| next <= count + 2.0 * tolerance).count();
            let (lower, upper) = (self.energies[start], self.energies[end.min(self.counts.len() - 1)]);
            flats.extend((upper - lower >= min_width).then_some(Gap { lower, upper, states: count }));
        }
        flats.sort_by(|a, b| b.half_width().total_cmp(&a.half_width()));
        let mut gaps: Vec<Gap> = Vec::new();
        for flat in flats {
            let is_new = |gap: &Gap| gaps.iter().all(|known| gap.upper < known.lower || gap.lower > known.upper);
            if gaps.iter().all(|known| !known.holds(flat.centre())) {
                let gap = (0..3).fold(flat, |gap, _| self.plateau_around(gap.centre(), tolerance));
                if is_new(&gap) {
                    gaps.push(gap);
                }
            }
        }
        gaps.retain(|gap| gap.upper - gap.lower >= min_width && self.is_inside(gap.states, tolerance));
        gaps.sort_by(|a, b| a.lower.total_cmp(&b.lower));
        gaps
    }

    fn plateau_around(&self, energy: f64, tolerance: f64) -> Gap {
        let states = self.count(energy);
        let [lower, upper] =
            [states - tolerance, states + tolerance].map(|n| interpolate(&self.counts, &self.energies, n));
        Gap { lower, upper, states }
    }
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Criterion {
    pub min_gap: f64,
    pub gap_tolerance: f64,
}

pub fn orbitals(source: &dyn Source) -> f64 {
    source.sectors().iter().map(|view| view.orbitals).sum::<usize>() as f64
}

impl Criterion {
    pub fn find(&self, source: &dyn Source, advice: &mut Advice) -> Result<(Staircase, Vec<Gap>)> {
        for (spectrum, _) in spectra(source)? {
            advice.order(spectrum.moments.len(), WIDTHS_PER_GAP * PI * spectrum.bounds.half_width / self.min_gap);
        }
        let staircase = Staircase::total(source)?;
        let gaps = staircase.gaps(self.gap_tolerance, self.min_gap);
        Ok((staircase, gaps))
    }

    pub fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let (_, gaps) = self.find(source, advice)?;
        let table = Table::default()
            .float("lower", gaps.iter().map(|gap| gap.lower))
            .float("upper", gaps.iter().map(|gap| gap.upper));
        Ok(table.float("filling", gaps.iter().map(|gap| gap.states / orbitals(source))))
    }
}

/// Minima of the Gaussian DOS that are deep, but lie in no gap.
#[derive(Debug, Clone, Serialize)]
pub struct Pseudogaps {
    pub width: f64,
    /// The most that a minimum may keep of the lower of the peaks on its two sides.
    pub max_ratio: f64,
    #[serde(flatten)]
    pub criterion: Criterion,
}

impl Pseudogaps {
    pub fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let (staircase, gaps) = self.criterion.find(source, advice)?;
        let table = Density { energy: None, broadening: Broadening::Gaussian(self.width) }.bulk(source, advice)?;
        let (energies, dos) = (table.floats("energy")?, table.floats("dos")?);
        // Each side's peak is the highest point before the DOS falls lower than here.
        let ratio = |i: usize| {
            let peak = |side: &mut dyn Iterator<Item = &f64>| {
                side.take_while(|&&d| d >= dos[i]).fold(dos[i], |a, &b| a.max(b))
            };
            dos[i] / peak(&mut dos[..i].iter().rev()).min(peak(&mut dos[i..].iter()))
        };
        let in_band = |energy| {
            staircase.is_inside(staircase.count(energy), self.criterion.gap_tolerance)
                && !gaps.iter().any(|gap| gap.holds(energy))
        };
        let minima: Vec<usize> =
            (0..dos.len()).filter(|&i| in_band(energies[i]) && ratio(i) <= self.max_ratio).collect();
        let pick = |values: &[f64]| minima.iter().map(|&i| values[i]).collect::<Vec<_>>();
        Ok(Table::default()
            .float("energy", pick(energies))
            .float("dos", pick(dos))
            .float("ratio", minima.iter().map(|&i| ratio(i))))
    }
}
