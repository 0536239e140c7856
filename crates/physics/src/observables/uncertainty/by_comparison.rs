//! Estimates the uncertainty of values at given places, by computing them again with altered moments.

use crate::numerics::Route;
use crate::observables::prelude::*;
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

/// Two curves cross, so a row takes the largest difference within this share of the rows on either side.
const NEIGHBOURHOOD: f64 = 0.03;
/// An error need not lie where a comparison run's does, so every row gets this share of the largest.
const EVERYWHERE: f64 = 0.3;
/// Fewer rows than this cannot be trusted to hold the crest of a difference. It is then tried in several phases.
const FEW_ROWS: usize = 24;
const FEW_ROWS_SAFETY: f64 = 1.6;
const PHASES: [usize; 4] = [0, 2, 5, 12];
/// Weighting smears a difference into gaps, so it is capped at this many times the comparison run's own difference.
const MOST_OVER_THE_RUN: f64 = 30.0;
const EXTENDED_SAFETY: f64 = 2.0;
/// What the cells miss is sampled, and is not the same on all sites.
const MISSED_SAFETY: f64 = 1.5;
/// This scales the change at a quarter less order, which is a third of the error if that falls like 1/order.
const SHORTENED_SAFETY: f64 = 4.0;
/// In single precision, the error is at least this share of the result's scale.
const LEAST_IF_ROUNDED: f64 = 5e-7;
const PATTERNS_FOR_FEW_ROWS: u64 = 3;
const MOST_KEPT_ROWS: usize = 20_000;

/// A comparer evaluates an observable again on altered measures.
pub struct Comparer<'a, const ENERGIES: usize> {
    kind: &'a dyn OfMeasures<ENERGIES>,
    pub measures: Measures<'a, ENERGIES>,
    unresolved: f64,
    /// Small tables are kept by their alteration, for a kind that judges several quantities.
    kept: RefCell<HashMap<String, Rc<Table>>>,
}

/// Gives the components of a quantity, each with a value for every row of a table.
pub type Quantity<'a> = &'a dyn Fn(&Table) -> Result<Vec<Vec<f64>>>;

/// Compares one quantity with what a result's own `table` has of it.
struct Distances<'a, const ENERGIES: usize> {
    comparer: &'a Comparer<'a, ENERGIES>,
    quantity: Quantity<'a>,
    table: &'a Table,
}

impl<'a, const ENERGIES: usize> Comparer<'a, ENERGIES> {
    pub fn new(
        kind: &'a dyn OfMeasures<ENERGIES>,
        measures: Measures<'a, ENERGIES>,
        diagnostics: &Diagnostics,
    ) -> Self {
        Self { kind, measures, unresolved: diagnostics.unresolved, kept: RefCell::default() }
    }

    /// Returns an error estimate for each row, and the scale of the result. It compares the first value, and those
    /// that share its unit.
    pub fn of_values(&self, table: &Table) -> Result<(Vec<ErrorEstimate>, f64)> {
        let layout = self.kind.layout();
        let values: Vec<_> = layout.columns.iter().filter(|heading| heading.role == Role::Value).collect();
        self.of_columns(
            table,
            &Vec::from_iter(values.iter().filter(|own| own.unit == values[0].unit).map(|own| &*own.name)),
        )
    }

    /// Does the same for the quantity whose components are these columns.
    pub fn of_columns(&self, table: &Table, columns: &[&str]) -> Result<(Vec<ErrorEstimate>, f64)> {
        let quantity = &|table: &Table| columns.iter().map(|column| Ok(table.floats(column)?.to_vec())).collect();
        let largest =
            Distances { comparer: self, quantity, table }.distances(table, None)?.into_iter().fold(0.0, f64::max);
        let scale = self.kind.scale(self.measures, largest)?;
        Ok((self.errors(table, quantity, scale)?, scale))
    }

    /// Reports errors that are to stay below the tolerance times `scale`.
    pub fn hold(&self, errors: &[ErrorEstimate], scale: f64, diagnostics: &mut Diagnostics) -> Result<()> {
        // Weak disorder is a first order, which says nothing once it outgrows the result.
        if self.measures.missed()?.variance > 0.0 && errors.iter().any(|error| error.share(Cause::Basis) > scale) {
            diagnostics
                .note("the cells miss so much of the model that the error is unknown, and may exceed the uncertainty");
        }
        let (moment, allowed) = (self.kind.needs().moment(), self.measures.accuracy().tolerance * scale);
        errors.iter().for_each(|&error| diagnostics.estimate(moment, error, allowed));
        Ok(())
    }

    /// Returns the error of a quantity in each row. Round-off leaves a share of its `scale`.
    pub fn errors(&self, table: &Table, quantity: Quantity<'_>, scale: f64) -> Result<Vec<ErrorEstimate>> {
        let (Self { kind, measures, unresolved, .. }, own) = (self, Distances { comparer: self, quantity, table });
        let mut differences = Vec::new();
        for (run, comparison) in measures.comparisons().enumerate() {
            let baseline = comparison.baseline.map(Alteration::Run);
            let distances = match (comparison.is_coarser(), kind.needs().local) {
                (false, _) => own.between(Alteration::Run(run), baseline)?,
                (true, true) => own
                    .between(Alteration::Weighted { run, own: false }, Some(Alteration::Weighted { run, own: true }))?,
                (true, false) => own.scaled_down(run, baseline)?,
            };
            differences.push((comparison.cause, comparison.safety(), distances));
        }
        let (missed, patterns) =
            (measures.missed()?, 0..if table.rows() < FEW_ROWS { PATTERNS_FOR_FEW_ROWS } else { 1 });
        let displaced = patterns.clone().filter(|_| missed.mean > 0.0).map(Alteration::Displaced);
        for alteration in displaced.chain((missed.variance > 0.0).then_some(Alteration::Scattered)) {
            differences.push((Cause::Basis, MISSED_SAFETY, own.between(alteration, None)?));
        }
        let has_order = measures.route() == Route::Moments;
        differences.extend(match kind.needs().truncation {
            _ if !has_order => None,
            Truncation::Cuts => Some((Cause::Order, EXTENDED_SAFETY, own.between(Alteration::Extended, None)?)),
            Truncation::Smooths => Some((Cause::Order, SHORTENED_SAFETY, own.between(Alteration::Shortened, None)?)),
            Truncation::Defines => None,
        });

        if measures.rounding()? > 0.0 {
            for pattern in patterns {
                differences.push((Cause::Precision, 1.0, own.between(Alteration::Rounded(pattern), None)?));
            }
            differences.push((Cause::Precision, LEAST_IF_ROUNDED, vec![scale; table.rows()]));
        }

        let least = ErrorEstimate::of(Cause::Floor, measures.floor() * scale)
            .and(if has_order { Cause::Order } else { Cause::Mesh }, *unresolved);
        let mut errors = vec![least; table.rows()];
        for (cause, safety, distances) in differences {
            for (error, distance) in errors.iter_mut().zip(envelope(&distances)) {
                *error = error.and(cause, safety * distance);
            }
        }
        Ok(errors)
    }
}

impl<const ENERGIES: usize> Distances<'_, ENERGIES> {
    fn altered(&self, alteration: Alteration) -> Result<Rc<Table>> {
        let (Comparer { kind, measures, kept, .. }, name) = (self.comparer, format!("{alteration:?}"));
        if let Some(known) = kept.borrow().get(&name) {
            return Ok(known.clone());
        }
        let table = Rc::new(kind.evaluate(measures.altered(alteration), &mut Diagnostics::default())?);
        kept.borrow_mut().extend((table.rows() <= MOST_KEPT_ROWS).then(|| (name, table.clone())));
        Ok(table)
    }

    /// Returns each row's distance from the same row of `other`, or else from zero.
    fn distances(&self, table: &Table, other: Option<&Table>) -> Result<Vec<f64>> {
        let (mut distances, others) = (vec![0.0; self.table.rows()], other.map(self.quantity).transpose()?);
        for (component, values) in (self.quantity)(table)?.into_iter().enumerate() {
            for (row, (distance, value)) in distances.iter_mut().zip(values).enumerate() {
                let difference = value - others.as_ref().map_or(0.0, |others| others[component][row]);
                *distance = if *distance == 0.0 { difference.abs() } else { f64::hypot(*distance, difference) };
            }
        }
        Ok(distances)
    }

    fn between(&self, alteration: Alteration, baseline: Option<Alteration>) -> Result<Vec<f64>> {
        let baseline = baseline.map(|baseline| self.altered(baseline)).transpose()?;
        self.distances(&*self.altered(alteration)?, Some(baseline.as_deref().unwrap_or(self.table)))
    }

    /// Returns the differences of a coarser comparison run, brought down to the size of the baseline's own error.
    fn scaled_down(&self, run: usize, baseline: Option<Alteration>) -> Result<Vec<f64>> {
        if self.table.rows() >= FEW_ROWS {
            return self.between(Alteration::Blend { run, phase: 0 }, baseline);
        }
        let baseline = baseline.map(|baseline| self.altered(baseline)).transpose()?;
        let from_baseline =
            |alteration| self.distances(&*self.altered(alteration)?, Some(baseline.as_deref().unwrap_or(self.table)));
        let most = MOST_OVER_THE_RUN * from_baseline(Alteration::Run(run))?.into_iter().fold(0.0, f64::max);
        let mut largest = vec![0.0; self.table.rows()];
        for phase in PHASES {
            for (largest, distance) in largest.iter_mut().zip(from_baseline(Alteration::Blend { run, phase })?) {
                *largest = (FEW_ROWS_SAFETY * distance).min(most).max(*largest);
            }
        }
        Ok(largest)
    }
}

/// Gives each row the largest distance in its block of rows and the two beside it, and at least a share of the peak.
pub(super) fn envelope(distances: &[f64]) -> impl Iterator<Item = f64> {
    let length = ((NEIGHBOURHOOD * distances.len() as f64) as usize).clamp(1, 50);
    let largest = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
    let blocks: Vec<f64> = distances.chunks(length).map(largest).collect();
    let floor = EVERYWHERE * largest(&blocks);
    (0..distances.len()).map(move |row| {
        largest(&blocks[(row / length).saturating_sub(1)..blocks.len().min(row / length + 2)]).max(floor)
    })
}
