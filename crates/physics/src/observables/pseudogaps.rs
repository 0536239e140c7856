//! Finds pseudogaps, which are deep minima of the DOS outside any gap.

use super::dos::{Broadening, Density, Dos};
use super::gaps::survey::Criterion;
use super::prelude::*;
use qcpipe_expr::keys::{fraction, width};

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
        self.criterion.needs().width("width", self.width)
    }
}

impl OfMeasures for Pseudogaps {
    fn evaluate(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        let survey = self.criterion.survey(measures, diagnostics)?;
        let density = Density { energy: None, width: self.width, kernel: Broadening::Gaussian, operator: None };
        let (idos, kind) = (&survey.idos, Dos { density, by: None, typical: false });
        let table = kind.evaluate(measures, diagnostics)?;
        let (energies, dos) = (table.floats("energy")?, table.floats("dos")?);
        // Each side's peak is the highest point before the DOS falls lower than here.
        let ratio = |i: usize| {
            let peak = |side: &mut dyn Iterator<Item = &f64>| {
                side.take_while(|&&d| d >= dos[i]).fold(dos[i], |a, &b| a.max(b))
            };
            dos[i] / peak(&mut dos[..i].iter().rev()).min(peak(&mut dos[i..].iter()))
        };
        let in_band = |energy| {
            idos.is_inside(idos.count(energy), self.criterion.gap_tolerance)
                && !survey.open().any(|plateau| plateau.gap.holds(energy))
        };
        let minima: Vec<usize> =
            (0..dos.len()).filter(|&i| in_band(energies[i]) && ratio(i) <= self.max_ratio).collect();
        let mut places = vec![ErrorEstimate::default(); minima.len()];
        if measures.accuracy().check {
            // A minimum is no surer than the DOS, which a coarse mesh fills with false ones.
            let ((errors, peak), tolerance) =
                (Comparer::new(&kind, measures, diagnostics).of_values(&table)?, measures.accuracy().tolerance);
            for &error in &errors {
                let what = "the minima of the DOS are in doubt".into();
                diagnostics.undecided(Moment::Single, error, tolerance * peak, what);
            }
            places = minima.iter().map(|&i| place_error(energies, dos, &errors, i)).collect();
            let allowed = tolerance * measures.span()?.half_width;
            places.iter().for_each(|&error| diagnostics.estimate(Moment::Single, error, allowed));
            diagnostics.setting("the minima are placed to a quarter of its `width`; lower that");
        }
        let pick = |values: &[f64]| minima.iter().map(|&i| values[i]).collect::<Vec<_>>();
        Ok(Table::default()
            .float("energy", pick(energies))
            .float("dos", pick(dos))
            .float("ratio", minima.iter().map(|&i| ratio(i)))
            .nullable(UNCERTAINTY, places.iter().map(|error| Some(error.total()))))
    }
}

/// Estimates the error of a minimum's energy. It may lie wherever the DOS is within its error of the lowest value.
fn place_error(energies: &[f64], dos: &[f64], errors: &[ErrorEstimate], minimum: usize) -> ErrorEstimate {
    let is_as_low = |i: &usize| dos[*i] - dos[minimum] <= errors[minimum].total();
    let [below, above] =
        [(0..minimum).rev().take_while(is_as_low).count(), (minimum + 1..dos.len()).take_while(is_as_low).count()];
    let step = energies[1] - energies[0];
    errors[minimum].totalling(step * below.max(above) as f64).and(Cause::Setting, step / 2.0)
}
