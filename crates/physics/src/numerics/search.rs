//! Defines the fixed levels of each numerical choice, and decides which level to try next.

use super::{Numerics, Workload};
use super::{Route, comparisons, finite, sampling};
use crate::accuracy::{Assessment, Cause, Moment};
use crate::cost;
use crate::discretisation::BasisSpec;
use crate::discretisation::{By, Knob, Sampling, Starts, Step};
use crate::measure::resolution::{MAX_CORRELATION_ORDER, MAX_ORDER};
use crate::operator::Precision;
use qcpipe_base::Result;

const ORDERS_PER_DOUBLING: f64 = 4.0;
/// A cause is refined from this share of the tolerance, so that three of them together still meet it.
const AT_FAULT: f64 = 0.5;
/// A coarse mesh makes the order look too low, so the order is raised only from this share of the worst excess.
const ORDER_WAITS: f64 = 0.7;
/// From this many times the tolerance, a level is skipped.
const FAR_OFF: f64 = 12.0;
/// A kernel gets the order that it asks for at once, if that leaves the other choices this many times its cost.
const ROOM: f64 = 16.0;
/// The first level's bounds are a little too narrow, so its kernels ask for too little.
const HEADROOM: f64 = 1.05;
/// A level is stored point by point if that takes less than this share of its time, in case it is the last.
const CHEAP_TO_KEEP: f64 = 0.5;
/// A set that takes fewer nominal seconds stays in double precision, which keeps its sum rules exact at little cost.
const WORTH_SINGLE: f64 = 0.01;

/// Diagonalising starts from these divisions in one, two and three dimensions, which serve most kernels at little cost.
const FIRST_DIVISIONS_OF_LEVELS: [usize; 3] = [480, 48, 12];
/// Levels take the place of moments where they are this many times cheaper. They are one entry, which cannot be resumed.
const WORTH_DIAGONALISING: f64 = 2.0;

/// A scan chooses for dozens of values, so each gets this share of the budget.
pub const SCAN_SHARE: f64 = 0.25;

/// Returns the default order for a kernel whose width the order itself sets.
pub fn usual_order(moment: Moment) -> f64 {
    if moment == Moment::Pair { 280.0 } else { 960.0 }
}

/// Sets each choice that the pipeline leaves open to its lowest level, or lower still if the budget is short of that.
pub fn first(numerics: &Numerics, workload: &Workload, budget: f64) -> Numerics {
    let (mut first, sizes) = (finite::routed(numerics, workload), &workload.sizes);
    let open = first.open;
    if first.sampling().is_some_and(|own| !own.is_finite) {
        first = sampling::first(&first);
    } else if open.depth {
        first = first.at_depth(sizes.first_depth);
    }
    if open.divisions && first.sampling().is_none() {
        let of_levels = FIRST_DIVISIONS_OF_LEVELS[sizes.structure.dimension() - 1];
        first = first.on_torus(if first.route == Route::Levels { of_levels } else { sizes.first_divisions() });
    }
    if open.order {
        first = first.of_order(if first.moment() == Moment::Pair { 16 } else { 64 });
    }
    let lower = |own: &Numerics| {
        if !open.any() || Search::required_budget(workload, own) <= budget {
            return None;
        }
        let fewer = own.divisions().filter(|&divisions| open.divisions && divisions > 4);
        let shallower = own.depth().filter(|&depth| open.depth && depth > 1).map(|depth| own.at_depth(depth / 2));
        fewer.map(|divisions| own.on_torus(divisions / 2)).or(shallower)
    };
    std::iter::successors(Some(first.clone()), lower).last().unwrap_or(first)
}

/// Sets the order to its lowest level that reaches `least`, unless that is beyond the limit.
pub fn order_from(numerics: &Numerics, least: f64) -> Option<Numerics> {
    let limit = if numerics.moment() == Moment::Pair { MAX_CORRELATION_ORDER } else { MAX_ORDER };
    let levels = (0..).map(|level| (16.0 * (f64::from(level) / ORDERS_PER_DOUBLING).exp2() / 4.0).round() as usize * 4);
    let order = levels.take_while(|&order| order <= limit).find(|&order| order as f64 >= least)?;
    Some(numerics.of_order(order))
}

pub struct Search<'a> {
    workload: &'a Workload,
    /// All levels with their comparison runs may take this many nominal seconds, of which `spent` are gone.
    budget: f64,
    spent: f64,
    /// The samples of this level are stored, and a level with more of them extends those.
    latest: Option<Numerics>,
    /// This is true if every result can be had from levels, should those be cheaper than moments.
    may_diagonalise: bool,
}

impl<'a> Search<'a> {
    pub fn new(workload: &'a Workload, budget: f64, may_diagonalise: bool) -> Self {
        Self { workload, budget, spent: 0.0, latest: None, may_diagonalise }
    }

    /// Returns the budget that one level and its comparison runs need. Its files and its memory are held to that budget too.
    pub fn required_budget(workload: &Workload, numerics: &Numerics) -> f64 {
        let mesh = cost::MEMORY_PER_MESH_POINT * workload.mesh_points(numerics);
        let memory = workload.basis(numerics).memory
            + workload.per_point(numerics).nominal_memory
            + mesh
            + workload.memory_of_single_sites(numerics);
        let disk = workload.disk(numerics) / cost::DISK_PER_BUDGET_SECOND;
        let memory = (memory - cost::MEMORY_OF_ANY_BUDGET) / cost::MEMORY_PER_BUDGET_SECOND;
        let cells = if numerics.request.by == Some(By::Cell) { workload.basis(numerics).size } else { 0.0 };
        let listing = cost::SECONDS_PER_CELL_MOMENT * cells * numerics.request.order as f64;
        // Split moments choose together with the whole ones, which are stored point by point.
        let whole = numerics.request.by.map_or(0.0, |_| Self::required_budget(workload, &numerics.split_by(None)));
        comparisons::seconds_in_all(numerics, workload).max(disk).max(memory).max(listing).max(whole)
    }

    /// Returns a level on the cheaper of the routes that are open to it.
    fn routed(&self, level: &Numerics) -> Numerics {
        let seconds = |numerics: &Numerics| comparisons::seconds_in_all(numerics, self.workload);
        let is_open = self.may_diagonalise && level.open.order && level.moment() == Moment::Single;
        let is_small = is_open && matches!(level.discretisation.basis, BasisSpec::Shells(_));
        if is_small && WORTH_DIAGONALISING * seconds(&level.diagonalised()) < seconds(level) {
            level.diagonalised()
        } else {
            level.clone()
        }
    }

    /// Returns what a level with its comparison runs adds to the work so far.
    fn further_seconds(&self, level: &Numerics) -> f64 {
        let extends = |sampling: &Sampling| sampling.starts != Starts::Colours;
        let cell = |own: &Numerics| own.sampling().filter(extends).map(|sampling| (sampling.sites, own.request));
        let extended = self.latest.iter().filter(|latest| cell(level).is_some() && cell(latest) == cell(level));
        let seconds = |own| comparisons::seconds_in_all(own, self.workload);
        seconds(level) - extended.map(seconds).sum::<f64>()
    }

    fn fits(&self, numerics: &Numerics, room: f64) -> bool {
        let level = &self.routed(numerics);
        let seconds = self.spent + room * self.further_seconds(level);
        seconds.max(room * Self::required_budget(self.workload, level)) <= self.budget
    }

    /// Raises the order to what a kernel needs, or to as much of that as the budget has room for.
    fn resolving(&self, now: &Numerics, needed: f64) -> Option<Numerics> {
        let halvings = std::iter::successors(Some(needed), |order| Some(order / 2.0));
        let higher =
            halvings.take_while(|&order| now.open.order && order.is_finite() && order > now.request.order as f64);
        higher.filter_map(|order| order_from(now, order)).find(|numerics| self.fits(numerics, ROOM))
    }

    fn step(&self, now: &Numerics, cause: Cause) -> Option<Numerics> {
        match cause {
            Cause::Basis => now.refine(Knob::Basis, Step::Level, &self.workload.sizes).filter(|_| now.open.depth),
            Cause::Mesh => now.refine(Knob::Mesh, Step::Level, &self.workload.sizes).filter(|_| now.open.divisions),
            // μ_pq costs the square of its order.
            Cause::Order => {
                let factor = if now.moment() == Moment::Pair { 1.1 } else { 1.3 };
                order_from(now, factor * now.request.order as f64).filter(|_| now.open.order)
            }
            Cause::Precision => (now.open.precision && now.request.precision == Precision::Single)
                .then(|| now.in_precision(Precision::Double)),
            Cause::Floor | Cause::Setting => None,
        }
    }

    /// Switches to single precision on the first level where that saves time. Only the tolerance switches it back.
    fn entering(&self, before: Option<&Numerics>, level: Numerics) -> Numerics {
        let is_slow = |numerics: &Numerics| self.workload.computing(numerics) > WORTH_SINGLE;
        let is_first = level.open.precision && is_slow(&level) && !before.is_some_and(is_slow);
        if is_first { level.in_precision(Precision::Single) } else { level }
    }

    /// Finds the first level that serves each of the `members`, or the last that the budget allows. `judge` says how
    /// well a level serves one of them; the search ends with `None` where it cannot tell yet.
    pub fn search(
        mut self,
        written: &Numerics,
        members: usize,
        mut judge: impl FnMut(&Numerics, usize) -> Result<Option<Assessment>>,
    ) -> Result<Option<Numerics>> {
        let (mut now, mut needed) = (self.entering(None, first(written, self.workload, self.budget)), 0.0);
        for member in (0..members).filter(|_| written.open.order) {
            let trial = Numerics { is_auxiliary: true, ..now.clone() };
            let Some(assessment) = judge(&trial, member)? else { return Ok(None) };
            needed = Some(assessment.needed_order).filter(|order| order.is_finite()).unwrap_or(0.0).max(needed);
        }
        now = self.resolving(&now, HEADROOM * needed).map(|level| self.entering(Some(&now), level)).unwrap_or(now);
        let (mut member, mut served) = (0, 0);
        while served < members {
            let level = self.routed(&now);
            if served == 0 {
                self.spent += self.further_seconds(&level);
                self.latest = Some(level.clone());
            }
            let whole = now.split_by(None);
            let files = cost::SECONDS_PER_MOMENT_BYTE * self.workload.disk(&whole);
            let is_stored_by_point = level.route == Route::Moments && !whole.is_summed();
            let is_auxiliary =
                now.is_auxiliary || (is_stored_by_point && files > CHEAP_TO_KEEP * self.workload.computing(&whole));
            let Some(assessment) = judge(&Numerics { is_auxiliary, ..level }, member)? else { return Ok(None) };
            match self.next(&now, &assessment) {
                Some(next) => (now, served) = (next, 0),
                None => (member, served) = ((member + 1) % members, served + 1),
            }
        }
        Ok(Some(self.routed(&now)))
    }

    /// Returns the next level, or `None` once the tolerance is met or no open choice that is at fault fits the budget.
    fn next(&self, now: &Numerics, assessment: &Assessment) -> Option<Numerics> {
        if assessment.excess <= 1.0 {
            return None;
        }
        // Refining cannot take a result much below the share of the choices that are given or out of reach.
        let (mut next, mut stuck, mut has_moved) = (now.clone(), 0.0, false);
        for (cause, excess) in assessment.causes() {
            if excess < AT_FAULT.max(stuck / 2.0) {
                break;
            }
            if cause == Cause::Order && excess < ORDER_WAITS * assessment.causes()[0].1 && has_moved {
                continue;
            }
            if let Some(resolving) = self.resolving(&next, assessment.needed_order).filter(|_| cause == Cause::Order) {
                (next, has_moved) = (resolving, true);
                continue;
            }
            if now.sampling().is_some() && matches!(cause, Cause::Basis | Cause::Mesh) {
                // One step weighs both causes.
                if next.sampling() == now.sampling() {
                    let levels = match next.sampling().filter(|own| own.starts == Starts::Colours) {
                        Some(own) => finite::next(&next, own, assessment, self.workload),
                        None => sampling::next(&next, assessment),
                    };
                    match levels.into_iter().find(|finer| self.fits(finer, 1.0)) {
                        Some(finer) => (next, has_moved) = (finer, true),
                        None => stuck = excess.max(stuck),
                    }
                }
                continue;
            }
            let step = |from: &Numerics| {
                self.step(from, cause).filter(|finer| cause == Cause::Precision || self.fits(finer, 1.0))
            };
            match step(&next) {
                Some(finer) if excess > FAR_OFF => (next, has_moved) = (step(&finer).unwrap_or(finer), true),
                Some(finer) => (next, has_moved) = (finer, true),
                None => stuck = excess.max(stuck),
            }
        }
        has_moved.then(|| self.entering(Some(now), next))
    }
}
