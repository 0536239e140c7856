//! The gaps of all sectors together.

use super::prelude::*;
use super::source::{orbitals, spectra};
use super::staircase::{Gap, Staircase};
use crate::keys::{fraction, width};
use std::f64::consts::PI;

/// Jackson's kernel eats about 2.5 of its widths from each edge of a gap.
const WIDTHS_PER_GAP: f64 = 8.0;

/// The intervals over which the integrated DOS stays on a plateau.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Criterion {
    /// The narrowest interval that counts as a gap.
    #[schemars(transform = width().or(0.1))]
    pub min_gap: f64,
    /// How many states per site the count may stray from its plateau.
    #[schemars(transform = fraction().or(0.001))]
    pub gap_tolerance: f64,
}

fn total_staircase(source: &dyn Source) -> Result<Staircase> {
    let spectra = spectra(source)?;
    let mut energies: Vec<f64> = spectra
        .iter()
        .flat_map(|(spectrum, shift)| spectrum.staircase().energies.iter().map(move |e| e + shift))
        .collect();
    energies.sort_by(f64::total_cmp);
    energies.dedup();
    let count = |energy: &f64| spectra.iter().map(|(spectrum, shift)| spectrum.staircase().count(energy - shift)).sum();
    Ok(Staircase { counts: energies.iter().map(count).collect(), energies })
}

impl Criterion {
    pub fn find(&self, source: &dyn Source, advice: &mut Advice) -> Result<(Staircase, Vec<Gap>)> {
        for (spectrum, _) in spectra(source)? {
            advice.order(spectrum.moments.len(), WIDTHS_PER_GAP * PI * spectrum.bounds.half_width / self.min_gap);
        }
        let staircase = total_staircase(source)?;
        let gaps = staircase.gaps(self.gap_tolerance, self.min_gap);
        Ok((staircase, gaps))
    }
}

impl Kind for Criterion {
    fn layout(&self) -> Layout {
        let [lower, upper] = Heading::gap_edges(Role::Value);
        Layout::new(View::Gaps, [lower, upper, Heading::filling()]).matched(Matching::Nearest)
    }

    fn needs(&self) -> Needs {
        Needs::moments()
    }

    fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let (_, gaps) = self.find(source, advice)?;
        let table = Table::default()
            .float("lower", gaps.iter().map(|gap| gap.lower))
            .float("upper", gaps.iter().map(|gap| gap.upper));
        Ok(table.float("filling", gaps.iter().map(|gap| gap.states / orbitals(source))))
    }
}
