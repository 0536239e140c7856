//! One system as its observable sees it. Each task that it asks for is resolved on the way.

use super::Runner;
use crate::error::{Error, Result};
use crate::geometry::Tiling;
use crate::kpm::Bounds;
use crate::mesh::Image;
use crate::numerics::Numerics;
use crate::numerics::ladder::{self, Ladder};
use crate::observables::doubt::{Accuracy, Kinship, Moment, Verdict};
use crate::observables::source::{Alteration, Assess, MomentMap, PairMap, Truncation};
use crate::observables::spectrum::{Pairs, Spectrum};
use crate::observables::uncertainty::altered::{self, Weights};
use crate::observables::{Advice, SectorView, Source};
use crate::pipeline::plan::task::{Family, Output, Set, System, Task, upstream};
use crate::pipeline::read;
use crate::pipeline::study::Setup;
use crate::stages::moments::{decode_moments, decode_pairs};
use crate::stages::{average, bounds, marker};
use crate::store::Entry;
use crate::table::Table;
use ndarray::{Array, Array1, ArrayD, ArrayView, ArrayViewD, Dimension, RemoveAxis};
use rayon::prelude::*;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

/// What all the systems of one task share.
pub struct Evaluation<'r, 'a> {
    runner: RefCell<&'r mut Runner<'a>>,
    asked: RefCell<Vec<Rc<Task>>>,
    /// What the values of a scan chose.
    pub settled: RefCell<Vec<Numerics>>,
}

pub struct Resolving<'e, 'r, 'a> {
    evaluation: &'e Evaluation<'r, 'a>,
    system: Rc<System>,
    alteration: Option<(Moment, Alteration)>,
}

impl<'r, 'a> Evaluation<'r, 'a> {
    pub fn new(runner: &'r mut Runner<'a>) -> Self {
        Self { runner: runner.into(), asked: RefCell::default(), settled: RefCell::default() }
    }

    pub fn source<'e>(&'e self, system: Rc<System>) -> Resolving<'e, 'r, 'a> {
        Resolving { evaluation: self, system, alteration: None }
    }

    fn plan<'e>(&'e self, setup: &Setup) -> Result<Resolving<'e, 'r, 'a>> {
        Ok(self.source(self.runner.borrow_mut().planner.system(setup)?.into()))
    }

    fn ask(&self, task: &Rc<Task>) -> Result<Output> {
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

/// An array with its bounds, of μ_n or of μ_pq.
trait Averaged: Sized {
    fn decode(table: &Table) -> Result<Self>;
    fn parts(&self) -> (Bounds, ArrayViewD<'_, f64>);
    fn from_parts(bounds: Bounds, moments: ArrayD<f64>) -> Self;
    fn remembered(runner: &mut Runner<'_>, name: String, make: impl FnOnce() -> Result<Self>) -> Result<Arc<Self>>;
}

fn fixed<D: Dimension>(array: ArrayD<f64>) -> Array<f64, D> {
    array.into_dimensionality().expect("an alteration keeps the number of axes")
}

impl Averaged for Spectrum {
    fn decode(table: &Table) -> Result<Self> {
        average::spectrum(table)
    }

    fn parts(&self) -> (Bounds, ArrayViewD<'_, f64>) {
        (self.bounds, self.moments.view().into_dyn())
    }

    fn from_parts(bounds: Bounds, moments: ArrayD<f64>) -> Self {
        Self::new(bounds, fixed(moments))
    }

    fn remembered(runner: &mut Runner<'_>, name: String, make: impl FnOnce() -> Result<Self>) -> Result<Arc<Self>> {
        runner.decoded.spectra.named(name, make)
    }
}

impl Averaged for Pairs {
    fn decode(table: &Table) -> Result<Self> {
        average::pairs(table)
    }

    fn parts(&self) -> (Bounds, ArrayViewD<'_, f64>) {
        (self.bounds, self.moments.view().into_dyn())
    }

    fn from_parts(bounds: Bounds, moments: ArrayD<f64>) -> Self {
        Self::new(bounds, fixed(moments))
    }

    fn remembered(runner: &mut Runner<'_>, name: String, make: impl FnOnce() -> Result<Self>) -> Result<Arc<Self>> {
        runner.decoded.pairs_named(name, make)
    }
}

impl Resolving<'_, '_, '_> {
    fn family(&self, moment: Moment) -> Result<&Family> {
        self.system
            .family(moment)
            .ok_or_else(|| Error::failure("an observable asks for moments that its `needs` leave out"))
    }

    fn alteration(&self, moment: Moment) -> Option<Alteration> {
        self.alteration.filter(|(own, _)| *own == moment).map(|(_, alteration)| alteration)
    }

    /// The one that is read, or that an alteration starts from.
    fn set(&self, moment: Moment, sector: usize) -> Result<&Set> {
        let twin = match self.alteration(moment) {
            Some(Alteration::Twin(twin) | Alteration::Blend { twin, .. }) => Some(twin),
            Some(Alteration::Weighted { twin, own }) => Some(twin).filter(|_| !own),
            Some(Alteration::Extended | Alteration::Shortened) | None => None,
        };
        Ok(self.family(moment)?.set(twin, sector))
    }

    fn bounds_of(&self, set: &Set) -> Result<Bounds> {
        bounds::decode(&self.evaluation.ask(&set.bounds)?.entry()?.head())
    }

    fn stored<T: Averaged>(&self, set: &Set) -> Result<(String, Arc<T>)> {
        let entry: Rc<Entry> = self.evaluation.ask(&set.average)?.entry()?.clone();
        let name = entry.record.content.to_string();
        Ok((
            name.clone(),
            T::remembered(&mut self.evaluation.runner.borrow_mut(), name, || T::decode(&entry.table()?))?,
        ))
    }

    fn average<T: Averaged>(&self, moment: Moment, sector: usize) -> Result<Arc<T>> {
        let (family, (name, stored)) = (self.family(moment)?, self.stored::<T>(self.set(moment, sector)?)?);
        let (bounds, moments) = stored.parts();
        let changed = |how: String, change: &dyn Fn() -> ArrayD<f64>| {
            let mut runner = self.evaluation.runner.borrow_mut();
            T::remembered(&mut runner, format!("{name} {how}"), || Ok(T::from_parts(bounds, change())))
        };
        match self.alteration(moment) {
            None | Some(Alteration::Twin(_) | Alteration::Weighted { .. }) => Ok(stored.clone()),
            Some(Alteration::Extended) => changed("extended".into(), &|| altered::extended(moments.view())),
            Some(Alteration::Shortened) => changed("shortened".into(), &|| altered::shortened(moments.view())),
            Some(Alteration::Blend { twin, phase }) => {
                let Kinship { baseline, fineness, .. } = family.twins[twin].0;
                let (other, baseline) = self.stored::<T>(family.set(baseline, sector))?;
                // On other bounds the moments cannot be compared one by one, so the twin stands as it is.
                let Some(fineness) = fineness.filter(|_| baseline.parts().0 == bounds) else {
                    return Ok(stored.clone());
                };
                let blend = || altered::blend(baseline.parts().1, moments.view(), fineness, phase);
                changed(format!("{other} {fineness} {phase}"), &blend)
            }
        }
    }

    /// From the first points of the set and of its twin, if their moments can be compared one by one.
    fn weights<D: RemoveAxis>(
        &self,
        moment: Moment,
        sector: usize,
        twin: usize,
        decode: Decode<D>,
    ) -> Result<Option<Weights>> {
        let family = self.family(moment)?;
        let (sets, mut firsts) = ([None, Some(twin)].map(|twin| family.set(twin, sector)), Vec::new());
        let is_comparable = self.bounds_of(sets[0])? == self.bounds_of(sets[1])?;
        let Some(fineness) = family.twins[twin].0.fineness.filter(|_| is_comparable) else { return Ok(None) };
        for set in sets {
            let output = self.evaluation.ask(&set.moments)?;
            let first =
                self.evaluation.runner.borrow_mut().read(&set.frame, output.job()?, set.request.order, decode).next();
            firsts.extend(first.transpose()?);
        }
        let points = firsts[0].outer_iter().zip(firsts[1].outer_iter()).take(WEIGHED_POINTS);
        let differences: Vec<ArrayD<f64>> = points.map(|(own, twin)| (&twin - &own).into_dyn()).collect();
        Ok(Some(Weights::new(differences.iter().map(|difference| difference.view()), fineness)))
    }

    /// Applies `map` to each point of a set.
    fn map<D: RemoveAxis>(
        &self,
        moment: Moment,
        sector: usize,
        decode: Decode<D>,
        map: impl Fn(ArrayView<'_, f64, D::Smaller>) -> Array1<f64> + Sync,
    ) -> Result<Vec<Array1<f64>>> {
        let (set, alteration) = (self.set(moment, sector)?, self.alteration(moment));
        let weights = match alteration {
            Some(Alteration::Weighted { twin, .. }) => self.weights(moment, sector, twin, decode)?,
            Some(_) | None => None,
        };
        let altered = |point: ArrayView<'_, f64, D::Smaller>| match (alteration, &weights) {
            (_, Some(weights)) => map(fixed(weights.times(point.into_dyn())).view()),
            (Some(Alteration::Extended), _) => map(fixed(altered::extended(point.into_dyn())).view()),
            (Some(Alteration::Shortened), _) => map(fixed(altered::shortened(point.into_dyn())).view()),
            (Some(Alteration::Twin(_) | Alteration::Blend { .. } | Alteration::Weighted { .. }) | None, _) => {
                map(point)
            }
        };
        let (output, mut results) = (self.evaluation.ask(&set.moments)?, Vec::new());
        for shard in self.evaluation.runner.borrow_mut().read(&set.frame, output.job()?, set.request.order, decode) {
            results.par_extend(shard?.outer_iter().collect::<Vec<_>>().into_par_iter().map(&altered));
        }
        Ok(results)
    }

    fn order(&self, moment: Moment) -> usize {
        let order = self.system.family(moment).map_or(0, |family| family.numerics.request.order);
        match self.alteration(moment) {
            Some(Alteration::Extended) => altered::extended_order(order),
            Some(Alteration::Shortened) => altered::shortened_order(order),
            Some(Alteration::Twin(_) | Alteration::Blend { .. } | Alteration::Weighted { .. }) | None => order,
        }
    }

    fn first_moment(&self) -> Moment {
        self.system.families[0].numerics.moment()
    }
}

type Decode<D> = fn(&Table, usize) -> Result<Array<f64, D>>;
/// As many as the smallest shard of an ordinary set holds.
const WEIGHED_POINTS: usize = crate::kpm::LANES;

impl Source for Resolving<'_, '_, '_> {
    fn tiling(&self) -> &Tiling {
        &self.system.tiling
    }

    fn sectors(&self) -> Vec<SectorView> {
        self.system.sectors.clone()
    }

    fn bounds(&self, sector: usize) -> Result<Bounds> {
        self.bounds_of(self.set(self.first_moment(), sector)?)
    }

    fn span(&self) -> Result<Bounds> {
        let (mut low, mut high) = (f64::MAX, f64::MIN);
        for (set, view) in self.system.families[0].sets.iter().zip(&self.system.sectors) {
            let bounds = self.bounds_of(set)?.shifted(view.shift);
            (low, high) = (low.min(bounds.energy(-1.0)), high.max(bounds.energy(1.0)));
        }
        Ok(Bounds::between(low, high))
    }

    fn accuracy(&self) -> Accuracy {
        self.system.setup.accuracy.value
    }

    fn orders(&self) -> (usize, usize) {
        (self.order(Moment::Single), self.order(Moment::Pair))
    }

    fn spectrum(&self, sector: usize) -> Result<Arc<Spectrum>> {
        self.average(Moment::Single, sector)
    }

    fn pairs(&self, sector: usize) -> Result<Arc<Pairs>> {
        self.average(Moment::Pair, sector)
    }

    fn map_moments(&self, sector: usize, map: MomentMap<'_>) -> Result<Vec<Array1<f64>>> {
        self.map(Moment::Single, sector, decode_moments, map)
    }

    fn map_pairs(&self, sector: usize, map: PairMap<'_>) -> Result<Vec<Array1<f64>>> {
        self.map(Moment::Pair, sector, decode_pairs, map)
    }

    fn images(&self, sector: usize) -> Result<Arc<Vec<Image>>> {
        let frame = &self.set(self.first_moment(), sector)?.frame;
        self.evaluation.ask(&frame.images)?;
        self.evaluation.runner.borrow_mut().images(frame)
    }

    fn marker(&self, sector: usize, projector: &dyn Fn() -> Vec<f64>) -> Result<Option<f64>> {
        if !self.system.setup.uses_marker() || self.alteration.is_some() {
            return Ok(None);
        }
        let (set, vectors) =
            (self.set(Moment::Single, sector)?, self.family(Moment::Single)?.numerics.mesh.count(self.tiling()));
        let task = self.evaluation.runner.borrow_mut().planner.marker(set, vectors, projector());
        marker::mean(&self.evaluation.ask(&task)?.table()?).map(Some)
    }

    fn varied(&self, key: &str, value: f64) -> Result<Box<dyn Source + '_>> {
        Ok(Box::new(self.evaluation.plan(&read::varied(&self.system.setup, key, value)?)?))
    }

    fn distance(&self, key: &str, values: [f64; 2]) -> Result<f64> {
        let model = |value| read::varied(&self.system.setup, key, value)?.model.value.build(self.tiling());
        Ok(model(values[0])?.distance(&model(values[1])?))
    }

    fn twins(&self, moment: Moment) -> Vec<Kinship> {
        self.system.family(moment).iter().flat_map(|family| &family.twins).map(|(kinship, _)| *kinship).collect()
    }

    fn altered(&self, moment: Moment, alteration: Alteration) -> Box<dyn Source + '_> {
        Box::new(Self {
            evaluation: self.evaluation,
            system: self.system.clone(),
            alteration: Some((moment, alteration)),
        })
    }

    fn chooses(&self) -> bool {
        self.system.setup.scans_freely()
    }

    fn settled<'s>(self: Box<Self>, moment: Moment, assess: Assess<'_>) -> Result<Box<dyn Source + 's>>
    where
        Self: 's,
    {
        let (setup, evaluation) = (&self.system.setup, self.evaluation);
        let Some(written) = setup.left_open(moment) else { return Ok(self) };
        let ladder =
            Ladder { workload: &self.family(moment)?.workload, budget: ladder::SCAN_SHARE * self.accuracy().budget };
        let chosen =
            ladder.climb(&Numerics { is_twin: true, ..written }, 1, |rung, _| evaluation.judge(setup, rung, assess))?;
        let chosen = chosen.ok_or_else(|| Error::failure("a scan needs moments that have not been computed"))?;
        evaluation.settled.borrow_mut().push(chosen.clone());
        Ok(Box::new(evaluation.plan(&setup.pinning(chosen))?))
    }
}
