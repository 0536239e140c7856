//! Evaluates an observable over its sweep, and resolves each task that it asks for on the way.

use super::Runner;
use crate::error::{Error, Result};
use crate::geometry::Tiling;
use crate::kpm::Bounds;
use crate::mesh::Image;
use crate::observables::layout::Layout;
use crate::observables::source::{MomentMap, PairMap};
use crate::observables::spectrum::{Pairs, Spectrum};
use crate::observables::{Advice, SectorView, Source};
use crate::pipeline::plan::task::{Output, Set, System, Task, upstream};
use crate::pipeline::read;
use crate::stages::moments::{decode_moments, decode_pairs};
use crate::stages::{average, bounds, marker, observable};
use crate::table::Table;
use ndarray::{Array, Array1, ArrayView, RemoveAxis};
use rayon::prelude::*;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

/// What all the systems of one evaluation share.
struct Shared<'r, 'a> {
    runner: &'r mut Runner<'a>,
    asked: Vec<Rc<Task>>,
}

/// One system as its observable sees it.
struct Resolving<'s, 'r, 'a> {
    shared: &'s RefCell<Shared<'r, 'a>>,
    system: Rc<System>,
}

pub fn evaluate(
    runner: &mut Runner<'_>,
    task: &Task,
    sweep: &Table,
    layout: &Layout,
    systems: &[Rc<System>],
) -> Result<Table> {
    let shared = RefCell::new(Shared { runner, asked: Vec::new() });
    let (mut results, mut rows, mut advice) = (Table::default(), Vec::new(), Advice::default());
    for system in systems {
        let (kind, mesh) = (system.setup.kind(), system.setup.mesh_in_use());
        let table = kind.evaluate(&Resolving { shared: &shared, system: system.clone() }, &mut advice)?;
        if kind.needs().any_moments() && !kind.needs().local && !mesh.is_quadrature() {
            advice.not_bulk(mesh.kind());
        }
        rows.push(table.rows());
        results.append(table)?;
    }
    observable::refuse_non_finite(&results)?;
    let (setup, table) = (&systems[0].setup, layout.label(observable::with_sweep(sweep, &rows, results))?);
    let mut table = table.with_meta("kind", <&str>::from(&setup.observable.value));
    if setup.kind().needs().any_moments() {
        table = table.with_meta("mesh", setup.mesh_in_use().kind());
    }
    // What it needed beyond its inputs is written down, so that `gc` and `path` know of it without evaluating.
    let Shared { runner, asked } = shared.into_inner();
    let entries = |tasks: &[Rc<Task>]| -> BTreeSet<&str> {
        let all = upstream(tasks, |_| false);
        all.iter().flat_map(|task| &runner.step(task).entries).map(|name| name.as_str()).collect()
    };
    let inputs: Vec<Rc<Task>> = task.inputs.iter().map(|(_, input)| input.clone()).collect();
    let uses: Vec<&str> = entries(&asked).difference(&entries(&inputs)).copied().collect();
    if !uses.is_empty() {
        table = table.with_meta("uses", uses.join("\n"));
    }
    Ok(table.with_meta("warnings", advice.warnings().join("\n")))
}

impl Resolving<'_, '_, '_> {
    fn ask(&self, task: &Rc<Task>) -> Result<Output> {
        let mut shared = self.shared.borrow_mut();
        shared.asked.push(task.clone());
        shared.runner.resolve(task).cloned()
    }

    fn set(&self, sector: usize, of_pairs: bool) -> Result<&Set> {
        let set = self.system.sectors[sector].sets.iter().find(|set| set.request.components.is_some() == of_pairs);
        set.ok_or_else(|| Error::failure("an observable asks for moments that its `needs` leave out"))
    }

    /// Applies `map` to each point of a set.
    fn map<D: RemoveAxis>(
        &self,
        sector: usize,
        set: &Set,
        decode: fn(&Table, usize) -> Result<Array<f64, D>>,
        map: impl Fn(ArrayView<'_, f64, D::Smaller>) -> Array1<f64> + Sync,
    ) -> Result<Vec<Array1<f64>>> {
        let (output, frame, mut results) = (self.ask(&set.moments)?, &self.system.sectors[sector].frame, Vec::new());
        for shard in self.shared.borrow_mut().runner.read(frame, output.job()?, set.request.order, decode) {
            results.par_extend(shard?.outer_iter().collect::<Vec<_>>().into_par_iter().map(&map));
        }
        Ok(results)
    }
}

impl Source for Resolving<'_, '_, '_> {
    fn tiling(&self) -> &Tiling {
        &self.system.tiling
    }

    fn sectors(&self) -> Vec<SectorView> {
        self.system.sectors.iter().map(|sector| sector.view).collect()
    }

    fn bounds(&self, sector: usize) -> Result<Bounds> {
        bounds::decode(&self.ask(&self.system.sectors[sector].bounds)?.entry()?.head())
    }

    fn orders(&self) -> (usize, usize) {
        (self.system.setup.moments.value.order, self.system.setup.moments.value.correlation_order)
    }

    fn spectrum(&self, sector: usize) -> Result<Arc<Spectrum>> {
        let output = self.ask(&self.set(sector, false)?.average)?;
        self.shared.borrow_mut().runner.decoded.spectra.get(output.entry()?, average::spectrum)
    }

    fn pairs(&self, sector: usize) -> Result<Arc<Pairs>> {
        let output = self.ask(&self.set(sector, true)?.average)?;
        self.shared.borrow_mut().runner.decoded.pairs.get(output.entry()?, average::pairs)
    }

    fn map_moments(&self, sector: usize, map: MomentMap<'_>) -> Result<Vec<Array1<f64>>> {
        self.map(sector, self.set(sector, false)?, decode_moments, map)
    }

    fn map_pairs(&self, sector: usize, map: PairMap<'_>) -> Result<Vec<Array1<f64>>> {
        self.map(sector, self.set(sector, true)?, decode_pairs, map)
    }

    fn images(&self, sector: usize) -> Result<Arc<Vec<Image>>> {
        let frame = &self.system.sectors[sector].frame;
        self.ask(&frame.images)?;
        self.shared.borrow_mut().runner.images(frame)
    }

    fn marker(&self, sector: usize, projector: &dyn Fn() -> Vec<f64>) -> Result<Option<f64>> {
        if !self.system.setup.uses_marker() {
            return Ok(None);
        }
        let (sector, projector) = (&self.system.sectors[sector], projector());
        let task = self.shared.borrow_mut().runner.planner.marker(&self.system, sector, projector);
        marker::mean(&self.ask(&task)?.table()?).map(Some)
    }

    fn varied(&self, key: &str, value: f64) -> Result<Box<dyn Source + '_>> {
        let system = self.shared.borrow_mut().runner.planner.system(&read::varied(&self.system.setup, key, value)?)?;
        Ok(Box::new(Self { shared: self.shared, system: system.into() }))
    }
}
