//! Serves the moments of a setup to its observable. Each set is solved when it is first asked for.

use super::setup::Setup;
use super::solve::{Set, solve};
use ndarray::Array1;
use ndarray::ArrayD;
use qcpipe_base::latest::Latest;
use qcpipe_base::{Error, Result, Table};
use qcpipe_physics::accuracy::{Accuracy, Comparison, Diagnostics, Moment};
use qcpipe_physics::bands::{Bands, Crystal, Flux};
use qcpipe_physics::discretisation::Missed;
use qcpipe_physics::discretisation::{Class, Image};
use qcpipe_physics::measure::Levels;
use qcpipe_physics::numerics::Route;
use qcpipe_physics::numerics::search::{self, Search};
use qcpipe_physics::numerics::{Numerics, comparisons};
use qcpipe_physics::observables::Truncation;
use qcpipe_physics::operator::Bounds;
use qcpipe_physics::reading::{Assess, Memory, Named, Scannable, SetId, Solved, Storage};
use qcpipe_physics::system::System;
use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

/// Holds what a lab has computed so far.
#[derive(Default)]
pub struct SolvedSets {
    sets: RefCell<HashMap<String, Arc<Set>>>,
    bands: Latest<Bands, 8>,
    memory: Memory,
}

/// Holds the numerics of μ_n or of μ_pq, and those of their comparison runs.
struct Family {
    numerics: Numerics,
    runs: Vec<Numerics>,
    comparisons: Vec<Comparison>,
}

pub struct InMemory<'a> {
    setup: &'a Setup,
    solved_sets: &'a SolvedSets,
    accuracy: Accuracy,
    families: Vec<Family>,
}

impl<'a> InMemory<'a> {
    /// Chooses the numerics that the setup leaves out, those of μ_n first, and evaluates its observable.
    pub fn evaluate(setup: &'a Setup, solved_sets: &'a SolvedSets) -> Result<Table> {
        let mut system = Self { setup, solved_sets, accuracy: setup.accuracy, families: Vec::new() };
        for written in &setup.written {
            let numerics = if written.open.any() { system.choose(written)? } else { written.clone() };
            system.add(numerics);
        }
        setup.observable.evaluate(&setup.structure, &system, &mut Diagnostics::default())
    }

    fn choose(&self, written: &Numerics) -> Result<Numerics> {
        let (moment, observable) = (written.moment(), &self.setup.observable);
        let search = Search::new(&self.system().workload, self.accuracy.budget, false);
        let chosen = search.search(written, 1, |level, _| {
            let mut trial = Self { accuracy: Accuracy { check: true, ..self.accuracy }, families: Vec::new(), ..*self };
            self.families.iter().for_each(|earlier| trial.add(earlier.numerics.clone()));
            trial.add(level.clone());
            let mut diagnostics = Diagnostics::default();
            observable.assess(moment, &trial, &mut diagnostics)?;
            let mut assessment = diagnostics.assessment(moment);
            if observable.kind().needs().truncation == Truncation::Defines {
                assessment.needed_order = search::usual_order(moment);
            }
            Ok(Some(assessment))
        })?;
        Ok(written.with(&chosen.unwrap().values()))
    }

    fn add(&mut self, numerics: Numerics) {
        let workload = &self.system().workload;
        let seconds = workload.seconds(&Numerics { is_auxiliary: numerics.open.any(), ..numerics.clone() });
        let runs = if self.accuracy.check && numerics.route != Route::Bands {
            comparisons::of(&numerics, workload, seconds)
        } else {
            Vec::new()
        };
        let (runs, comparisons) = runs.into_iter().map(|run| (run.numerics, run.comparison)).unzip();
        self.families.push(Family { numerics, runs, comparisons });
    }

    fn system(&self) -> &'a System {
        self.setup.system.as_ref().unwrap()
    }

    fn family(&self, moment: Moment) -> &Family {
        self.families.iter().find(|family| family.numerics.moment() == moment).unwrap()
    }

    fn crystal(&self, sector: usize) -> Result<Crystal> {
        let operator = self.system().parts[sector].operator(&self.families[0].numerics)?;
        Crystal::new(&self.setup.structure, &operator.problem, &operator.weights)
    }

    fn set(&self, id: SetId) -> Named<Set> {
        let (family, part) = (self.family(id.moment), &*self.system().parts[id.sector]);
        let numerics = id.run.map_or(&family.numerics, |run| &family.runs[run]);
        if let Some(sector) = part.partner(numerics) {
            return self.set(SetId { sector, ..id });
        }
        let baseline = id.run.map(|run| self.set(SetId { run: family.comparisons[run].baseline, ..id }).1.bounds);
        let Numerics { discretisation, request, local, .. } = numerics;
        let name = format!("{:?}", (&self.setup.system_name, id.sector, discretisation, request, local, baseline));
        let solve = || solve(part, &self.system().workload.sizes, numerics, self.setup.bounds, baseline).into();
        let set = self.solved_sets.sets.borrow_mut().entry(name.clone()).or_insert_with(solve).clone();
        (name, set)
    }
}

impl Storage for InMemory<'_> {
    fn accuracy(&self) -> Accuracy {
        self.setup.accuracy
    }

    fn solved(&self, moment: Moment) -> Result<Solved<'_>> {
        let Family { numerics, comparisons, .. } = self.family(moment);
        let (observable, memory) = (&self.setup.observable_name, &self.solved_sets.memory);
        Ok(Solved { system: self.system(), numerics, accuracy: self.accuracy, comparisons, observable, memory })
    }

    fn bounds(&self, set: SetId) -> Result<Bounds> {
        Ok(self.set(set).1.bounds)
    }

    fn rounding(&self, set: SetId) -> Result<f64> {
        Ok(self.set(set).1.rounding)
    }

    fn name(&self, set: SetId) -> Result<String> {
        Ok(self.set(set).0)
    }

    fn mean(&self, set: SetId) -> Result<(Bounds, ArrayD<f64>)> {
        let set = self.set(set).1;
        Ok((set.bounds, set.moments.clone()))
    }

    fn each_shard(&self, set: SetId, visit: &mut dyn FnMut(ArrayD<f64>) -> ControlFlow<()>) -> Result<()> {
        _ = visit(self.set(set).1.moments.clone());
        Ok(())
    }

    fn images(&self, set: SetId) -> Result<Arc<Vec<Image>>> {
        Ok(self.set(set).1.images.clone())
    }

    fn classes(&self, set: SetId) -> Result<Named<Vec<Class>>> {
        let (name, set) = self.set(set);
        Ok((name, set.classes.clone()))
    }

    fn levels(&self, set: SetId) -> Result<Arc<Levels>> {
        Ok(self.set(set).1.levels.clone().unwrap())
    }

    fn bands(&self, sector: usize) -> Result<Arc<Bands>> {
        self.solved_sets
            .bands
            .named(&format!("{} {sector}", self.setup.system_name), || Ok(self.crystal(sector)?.bands()))
    }

    fn flux(&self, sector: usize, bands: usize) -> Result<Flux> {
        Ok(self.crystal(sector)?.chern(bands))
    }

    fn missed(&self, set: SetId) -> Result<Missed> {
        Ok(self.set(set).1.missed)
    }

    fn marker(&self, _: SetId, _: &dyn Fn(Bounds) -> Vec<f64>) -> Result<Array1<f64>> {
        unsupported("markers")
    }
}

impl Scannable for InMemory<'_> {
    fn varied(&self, _: &str, _: f64) -> Result<Box<dyn Scannable + '_>> {
        unsupported("scans")
    }

    fn distance(&self, _: &str, _: [f64; 2]) -> Result<f64> {
        unsupported("scans")
    }

    fn chooses(&self) -> bool {
        false
    }

    fn with_chosen<'s>(self: Box<Self>, _: Moment, _: Assess<'_>) -> Result<Box<dyn Scannable + 's>>
    where
        Self: 's,
    {
        unsupported("scans")
    }
}

fn unsupported<T>(what: &str) -> Result<T> {
    Err(Error::failure(format!("the lab has no {what}, so this test belongs in tests/cli")))
}
