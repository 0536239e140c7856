//! One task that looks at systems, with a record of the further tasks that it needs on the way.

use super::Runner;
use super::reading::Resolving;
use crate::error::Result;
use crate::numerics::{Numerics, ladder};
use crate::observables::Advice;
use crate::observables::doubt::{Moment, Verdict};
use crate::observables::source::{Assess, Truncation};
use crate::pipeline::plan::task::{Output, System, Task, upstream};
use crate::pipeline::study::Setup;
use crate::table::Table;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

/// What all the systems of one task share.
pub struct Evaluation<'r, 'a> {
    pub runner: RefCell<&'r mut Runner<'a>>,
    asked: RefCell<Vec<Rc<Task>>>,
    /// What the values of a scan chose.
    pub settled: RefCell<Vec<Numerics>>,
}

impl<'r, 'a> Evaluation<'r, 'a> {
    pub fn new(runner: &'r mut Runner<'a>) -> Self {
        Self { runner: runner.into(), asked: RefCell::default(), settled: RefCell::default() }
    }

    pub fn source<'e>(&'e self, system: Rc<System>) -> Resolving<'e, 'r, 'a> {
        Resolving { evaluation: self, system, alteration: None }
    }

    pub fn plan<'e>(&'e self, setup: &Setup) -> Result<Resolving<'e, 'r, 'a>> {
        Ok(self.source(self.runner.borrow_mut().planner.system(setup)?.into()))
    }

    pub fn ask(&self, task: &Rc<Task>) -> Result<Output> {
        self.asked.borrow_mut().push(task.clone());
        self.runner.borrow_mut().resolve(task).cloned()
    }

    /// How well one rung serves a setup; `None` if its moments are left to others.
    pub fn judge(&self, setup: &Setup, rung: &Numerics, assess: Assess<'_>) -> Result<Option<Verdict>> {
        let moment = rung.moment();
        let source =
            self.plan(&setup.checked().pinning(Numerics { local: setup.kind().needs().local, ..rung.clone() }))?;
        let needed = source.system.inputs(Some(moment).filter(|&moment| moment == Moment::Single));
        let outputs = needed.iter().map(|task| self.ask(task)).collect::<Result<Vec<_>>>()?;
        if !outputs.iter().all(Output::is_computed) {
            return Ok(None);
        }
        let mut advice = Advice::default();
        assess(&source, &mut advice)?;
        let mut verdict = advice.verdict(moment);
        if setup.kind().truncation() == Truncation::Defines {
            verdict.needed_order = ladder::usual_order(moment);
        }
        Ok(Some(verdict))
    }

    /// Writes down what a task needed beyond its inputs, so that `gc` and `path` know of it without evaluating.
    pub fn with_uses(&self, table: Table, task: &Task) -> Table {
        let runner = self.runner.borrow();
        let entries = |tasks: &[Rc<Task>]| -> BTreeSet<&str> {
            let all = upstream(tasks, |_| false);
            all.iter().flat_map(|task| &runner.step(task).entries).map(|name| name.as_str()).collect()
        };
        let inputs: Vec<Rc<Task>> = task.inputs.iter().map(|(_, input)| input.clone()).collect();
        let uses: Vec<&str> = entries(&self.asked.borrow()).difference(&entries(&inputs)).copied().collect();
        if uses.is_empty() { table } else { table.with_meta("uses", uses.join("\n")) }
    }
}
