//! This module applies functions that the caller supplies to the moments that a run has stored.

use super::Plan;
use super::provider::{self, Provider, Wanted};
use crate::config::{self, Setup};
use crate::graph::Reach;
use crate::stages::observable::with_sweep;
use qcpipe_base::error::suggest;
use qcpipe_base::{Column, Error, Result, Table};
use qcpipe_physics::accuracy::{Accuracy, Moment, UNCERTAINTY};
use qcpipe_physics::discretisation::By;
use qcpipe_physics::observables::correlation::Correlation;
use qcpipe_physics::observables::kernel::supplied::Supplied;
use qcpipe_physics::observables::layout::refuse_too_long;
use qcpipe_physics::observables::{Kind, Observable, Trace};
use serde::Deserialize;

/// This column numbers the functions.
const FUNCTION: &str = "function";

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    Trace { by: Option<String> },
    Correlation { jackson: bool },
}

#[derive(Deserialize)]
pub struct Application {
    pub kind: Quantity,
    local: bool,
    operator: Option<String>,
    /// Names the observable whose moments are used.
    of: Option<String>,
    /// Names the columns that the caller will add.
    over: Vec<String>,
}

impl Application {
    fn wanted(&self) -> Result<Wanted<'_>> {
        let (moment, by) = match &self.kind {
            Quantity::Trace { by } => (Moment::Single, by.as_deref().map(split).transpose()?),
            Quantity::Correlation { .. } => (Moment::Pair, None),
        };
        Ok(Wanted { moment, local: self.local, by, operator: self.operator.as_deref() })
    }

    fn observable(&self, kernel: &Supplied, wanted: Wanted<'_>, provider: &Setup) -> Observable {
        match (&self.kind, provider.needs().components) {
            (&Quantity::Correlation { jackson }, Some(components)) => Observable::Correlation(Correlation::supplied(
                kernel.clone(),
                components,
                self.local,
                jackson,
                self.operator.clone(),
            )),
            _ => Observable::Trace(Trace::supplied(kernel.clone(), self.local, wanted.by, self.operator.clone())),
        }
    }
}

fn split(name: &str) -> Result<By> {
    let all = [By::Sector, By::Sheet, By::Orbital, By::Layer, By::Coordination, By::Cell, By::Site];
    let found = all.into_iter().find(|&by| name.eq_ignore_ascii_case(by.into()));
    found.ok_or_else(|| Error::at("by", format!("unknown value `{name}`")).hint(suggest(name, &all.map(<&str>::from))))
}

impl Plan<'_> {
    /// Returns a table with the rows of every function at every sweep point, and its warnings. It computes no moments.
    pub fn apply(&mut self, application: &Application, functions: &[Supplied]) -> Result<(Table, Vec<String>)> {
        let (pipeline, wanted) = (self.pipeline, application.wanted()?);
        if wanted.moment == Moment::Single {
            Trace::supplied(functions[0].clone(), wanted.local, wanted.by, None).check()?;
        }
        let tolerance = config::accuracy(&pipeline.document)?.tolerance;
        let (applied, _) = self.with_runner(Reach::Preview, None, |runner, studies| {
            let chosen = runner.choose(pipeline, studies)?;
            if !chosen.awaited.is_empty() {
                return Err(Error::no_longer_stored());
            }
            let provider = provider::find(&chosen.studies, &pipeline.studies, wanted, application.of.as_deref())?;
            let (setups, provided) = (held_to(tolerance, &provider), &provider.sweep.setups[0]);
            refuse_too_long("over", functions.len() as f64 * setups.len() as f64)?;
            let observables: Vec<_> =
                functions.iter().map(|own| application.observable(own, wanted, provided)).collect();
            let layout = provider.sweep.layout(observables[0].kind())?;
            let mut taken = [&layout.own()[..], &[FUNCTION, "re", "im"]].concat();
            if let Some(name) = application.over.iter().find(|name| taken.contains(&name.as_str())) {
                return Err(Error::at("over", format!("the name `{name}` is taken")).hint("choose another"));
            }
            taken.extend(application.over.iter().map(String::as_str));

            let evaluated = runner.evaluate_supplied(&setups, observables)?;
            let pairs = || 0..evaluated.rows.len();
            let mut sweep = provider.sweep.beside(&taken).0;
            for (_, column) in &mut sweep.columns {
                *column = column.take(pairs().map(|pair| pair / functions.len()));
            }
            let sweep = sweep.index(FUNCTION, pairs().map(|pair| pair % functions.len()));
            let table = with_both_parts(with_sweep(&sweep, &evaluated.rows, evaluated.table), wanted.moment);
            Ok((table, evaluated.warnings))
        })?;
        Ok(applied)
    }
}

/// Returns the provider's setups with the pipeline's `tolerance`, since an observable's own suits only its own kernel.
fn held_to(tolerance: f64, Provider { study, sweep }: &Provider<'_>) -> Vec<Setup> {
    let held = |setup: &Setup| {
        let accuracy = setup.accuracy.changed("accuracy", Accuracy { tolerance, ..setup.accuracy.value });
        Setup { accuracy, ..setup.clone() }
    };
    if study.replaced.contains(&"accuracy") { sweep.setups.iter().map(held).collect() } else { sweep.setups.clone() }
}

/// Adds a null column `re` or `im` to a correlation's table if that part of the moments was not stored.
fn with_both_parts(mut table: Table, moment: Moment) -> Table {
    let unknown = Column::Nullable(vec![None; table.rows()]);
    for (part, next) in [("im", UNCERTAINTY), ("re", "im")].into_iter().filter(|_| moment == Moment::Pair) {
        if let (None, Some(place)) = (table.column(part), table.names().iter().position(|&name| name == next)) {
            table.columns.insert(place, (part.into(), unknown.clone()));
        }
    }
    table
}
