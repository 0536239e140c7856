//! This module keeps the state of a task that evaluates systems, and records the further tasks that it asks for.

use super::{Runner, Trail};
use crate::graph::plan::task::{Output, Task};
use qcpipe_base::{Result, Table};
use qcpipe_physics::mean_field::Outcome;
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::reading::Memory;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

/// An evaluation holds what all the systems of one task share.
pub struct Evaluation<'r, 'a> {
    pub runner: RefCell<&'r mut Runner<'a>>,
    pub memory: Rc<Memory>,
    asked: RefCell<Trail>,
    /// Collects the numerics that were chosen for the values of a scan.
    pub settled: RefCell<Vec<Numerics>>,
    /// Collects how each mean field that was read had been reached.
    pub outcomes: RefCell<Vec<Outcome>>,
}

impl<'r, 'a> Evaluation<'r, 'a> {
    pub fn new(runner: &'r mut Runner<'a>) -> Self {
        let memory = runner.memory.clone();
        Self {
            runner: runner.into(),
            memory,
            asked: RefCell::default(),
            settled: RefCell::default(),
            outcomes: RefCell::default(),
        }
    }

    pub fn ask(&self, task: &Rc<Task>) -> Result<Output> {
        let mut runner = self.runner.borrow_mut();
        let output = runner.resolve(task)?.clone();
        runner.follow(std::slice::from_ref(task), &mut self.asked.borrow_mut());
        Ok(output)
    }

    /// Lists in the metadata the entries that a task used beyond the steps `upstream` of it, so that `gc` and `path`
    /// need not evaluate it.
    pub fn with_uses(&self, table: Table, upstream: &BTreeSet<usize>) -> Table {
        let runner = self.runner.borrow();
        let entries = |steps: &BTreeSet<usize>| -> BTreeSet<&str> {
            steps.iter().flat_map(|&place| &runner.steps[place].entries).map(|name| name.as_str()).collect()
        };
        let uses: Vec<&str> = entries(&self.asked.borrow().steps).difference(&entries(upstream)).copied().collect();
        if uses.is_empty() { table } else { table.with_meta("uses", uses.join("\n")) }
    }
}
