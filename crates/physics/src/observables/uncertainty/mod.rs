//! Estimates how far a result may lie from the infinite tiling's, and which numerical choice is to blame.

mod by_comparison;
mod of_fields;

use super::prelude::*;
use super::{Observable, Reads};
use crate::numerics::Numerics;
use crate::numerics::search::usual_order;
pub use by_comparison::Comparer;
pub use of_fields::widened;
use qcpipe_base::Column;

/// A width outside this range of the spectrum's half width is likely to be in another unit.
const USUAL_WIDTHS: std::ops::RangeInclusive<f64> = 1e-4..=2.0;

/// Returns an observable's layout, with a column for the uncertainty if it is made from a model.
pub fn layout(kind: &dyn Kind) -> Layout {
    let mut layout = super::split::layout(kind.layout(), kind.needs().by);
    if let Some(name) = kind.needs().wishes(false).operator {
        let is_weighted =
            |own: &&mut Heading| own.name == "weight" || (own.role == Role::Value && own.name != "energy");
        layout.columns.iter_mut().filter(is_weighted).for_each(|own| own.title += &format!(", weighted by {name}"));
    }
    if kind.needs().reads_model() {
        let unit = layout.columns.iter().find(|heading| heading.role == Role::Value).and_then(|heading| heading.unit);
        layout.columns.push(Heading { unit, ..Heading::new(Role::Detail, UNCERTAINTY, "Uncertainty") });
    }
    layout
}

impl Observable {
    /// Returns the table of one sweep point, with its uncertainty.
    pub fn evaluate(
        &self,
        structure: &Structure,
        system: &dyn Scannable,
        diagnostics: &mut Diagnostics,
    ) -> Result<Table> {
        let table = match self.reads() {
            Reads::Tiling(kind) => return kind.evaluate_on(structure),
            Reads::Sample(kind) => {
                let sample =
                    system.sample().ok_or_else(|| Error::failure("a finite structure has not been planned"))?;
                return kind.evaluate(structure.finite("kind")?, sample, diagnostics);
            }
            Reads::Measures(kind) => return of_measures(kind, Measures::of(system)?, diagnostics),
            Reads::PairMeasures(kind) => return of_measures(kind, Measures::of(system)?, diagnostics),
            Reads::BothMeasures(kind) => kind.evaluate(Measures::of(system)?, Measures::of(system)?, diagnostics)?,
            Reads::Scan(kind) => kind.evaluate(system, diagnostics)?,
            Reads::MeanField(kind) => kind.evaluate(&*system.mean_field()?, structure)?,
        };
        if !self.kind().needs().any_moments() {
            return Ok(if system.accuracy().check { table } else { without_uncertainties(table) });
        }
        checked(self.kind(), table, <Measures>::of(system)?, diagnostics)
    }

    /// Says how well μ_n or μ_pq of a system serve it.
    pub fn assess(&self, moment: Moment, system: &dyn Scannable, diagnostics: &mut Diagnostics) -> Result<()> {
        match (self.reads(), moment) {
            (Reads::BothMeasures(kind), Moment::Single) => kind.assess(Measures::of(system)?, diagnostics),
            _ => self.evaluate(system.solved(moment)?.system.workload.structure(), system, diagnostics).map(drop),
        }
    }
}

/// Evaluates an observable with its uncertainty. One whose rows lie at given places is evaluated again on each
/// comparison run. The others list what they find, and estimate its errors themselves.
fn of_measures<const ENERGIES: usize>(
    kind: &dyn OfMeasures<ENERGIES>,
    measures: Measures<'_, ENERGIES>,
    diagnostics: &mut Diagnostics,
) -> Result<Table> {
    let table = checked(kind, kind.evaluate(measures, diagnostics)?, measures, diagnostics)?;
    if !measures.accuracy().check || kind.layout().matching != Matching::ByPlace {
        return Ok(table);
    }
    kind.with_uncertainty(table, &Comparer::new(kind, measures, diagnostics), diagnostics)
}

pub(super) fn added(table: Table, errors: &[ErrorEstimate]) -> Table {
    table.nullable(UNCERTAINTY, errors.iter().map(|error| Some(error.total())))
}

fn without_uncertainties(mut table: Table) -> Table {
    let unknown = Column::Nullable(vec![None; table.rows()]);
    table.columns.iter_mut().filter(|(name, _)| name.ends_with(UNCERTAINTY)).for_each(|own| own.1 = unknown.clone());
    table
}

/// Warns of widths in another unit, and empties the uncertainty if the user wants none.
fn checked<const ENERGIES: usize>(
    kind: &dyn Kind,
    mut table: Table,
    measures: Measures<'_, ENERGIES>,
    diagnostics: &mut Diagnostics,
) -> Result<Table> {
    let half_width = measures.span()?.half_width;
    for (key, width) in kind.needs().widths {
        // The bands of a crystal show a gap of any width.
        let is_exact = key == "min_gap" && measures.has_exact_gaps() && width < half_width;
        if width > 0.0 && !is_exact && !USUAL_WIDTHS.contains(&(width / half_width)) {
            let hint = match (key, width > half_width) {
                ("kt", true) => "it is k_B·T in the model's unit of energy, so 300 K is 0.02585 electronvolts",
                _ => "it must be in the model's unit of energy",
            };
            diagnostics.note(format!("{key} is out of all scale with the width of the spectrum; {hint}"));
        }
    }
    if measures.accuracy().check {
        return Ok(table);
    }
    let rows = table.rows();
    table.columns.retain(|(name, _)| name != UNCERTAINTY);
    Ok(table.nullable(UNCERTAINTY, vec![None; rows]))
}

/// Words a warning if Jackson's smoothing, which counts as no error, has an automatic order below the usual one.
pub fn jackson_warning<'a>(kind: &dyn Kind, used: impl Iterator<Item = &'a Numerics>, why: &str) -> Option<String> {
    let is_blurred = |own: &&Numerics| own.open.order && (own.request.order as f64) < usual_order(own.moment());
    let lowest = used.filter(is_blurred).map(|own| &own.request).min_by_key(|own| own.order)?;
    let (order, key) = (lowest.order, lowest.order_key());
    let smoothed = format!("jackson smooths this result to order {order}, which {why}");
    let warning = format!("{smoothed} and is no part of the uncertainty; give {key}");
    (kind.needs().truncation == Truncation::Defines).then_some(warning)
}
