//! Pseudogaps.

use super::dos::{Broadening, Density, Dos};
use super::gaps::Criterion;
use super::prelude::*;
use crate::keys::{fraction, width};

/// The minima of the Gaussian DOS that are deep, but lie in no gap.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Pseudogaps {
    /// The Gaussian's standard deviation.
    #[schemars(transform = width().or(0.05))]
    width: f64,
    /// The most that a minimum may keep of the lower of the peaks on its two sides.
    #[schemars(transform = fraction().or(0.4))]
    max_ratio: f64,
    #[serde(flatten)]
    criterion: Criterion,
}

impl Kind for Pseudogaps {
    fn layout(&self) -> Layout {
        let ratio = Heading::new(Role::Detail, "ratio", "DOS at the minimum / lower peak beside it");
        let columns = [Heading::energy(Role::Value), Heading::dos(Role::Detail), ratio];
        Layout::new(View::Pseudogaps, columns).matched(Matching::Nearest)
    }

    fn needs(&self) -> Needs {
        Needs::moments()
    }

    fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let (staircase, gaps) = self.criterion.find(source, advice)?;
        let table =
            Dos(Density { energy: None, width: self.width, kernel: Broadening::Gaussian }).evaluate(source, advice)?;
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
