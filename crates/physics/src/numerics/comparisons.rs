//! Chooses the comparison runs: further sets of moments that measure one set's errors, and depend on that set alone.
//!
//! A crystal's mesh is compared with shifted copies of itself. Elsewhere those would lose too much symmetry.
//! A finer run shows an error directly, and is taken where it costs next to nothing. Otherwise the run is coarser.
//! Zones, channels and k·p have errors that no coarser one of their own kind shows, so they are compared with
//! cells on the torus.

use super::Route;
use super::{Numerics, Open, Workload};
use super::{finite, sampling};
use crate::accuracy::{Cause, Comparison};
use crate::discretisation::BasisSpec;
use crate::discretisation::basis::patch::Patch;
use crate::discretisation::mesh::torus::reach_power;
use crate::discretisation::{Discretisation, Knob, MeshSpec, Pace, Starts, Step, Torus};

/// Any comparison run may take this many nominal seconds.
const FREE: f64 = 0.03;
/// The shifted copies of a crystal's mesh may take this many together, since no other run sees all of its error.
const FREE_COPIES: f64 = 1.0;
/// Those of a mesh that was given take at most this many, or three times as long as the mesh itself.
const MOST_FOR_COPIES: f64 = 5.0;
/// The first comparison run may take this share of the main run's time. A second one takes about half of that.
const SHARE: f64 = 0.19;
/// A search allows this larger share. A nearer run overstates the error less, which saves more than it costs.
const SHARE_IF_CHOSEN: f64 = 0.4;
/// A second run on a coarser basis has this share of the functions.
const COARSER: f64 = 0.42;
/// A patch is compared with two that have these shares of its sites.
const SMALLER_PATCHES: [f64; 2] = [0.4, 0.25];
/// A coarser torus has at most this fraction of the divisions.
const NEAREST: f64 = 0.8;
/// A torus of fewer divisions says nothing about another.
const FEWEST: usize = 3;
/// A comparison run keeps this share of its depth when it trades some for a finer torus.
const SHALLOWER: f64 = 0.8;

pub struct ComparisonRun {
    pub numerics: Numerics,
    pub comparison: Comparison,
}

struct Search<'a> {
    workload: &'a Workload,
    /// This is true if the mesh is being chosen.
    is_chosen: bool,
    share: f64,
    allowance: f64,
    /// Cells of this depth are built in any case, so they cost a comparison run nothing.
    built: Option<usize>,
    comparisons: Vec<ComparisonRun>,
}

/// Chooses the comparison runs for a set of moments. `seconds` is what the result takes without them.
pub fn of(numerics: &Numerics, workload: &Workload, seconds: f64) -> Vec<ComparisonRun> {
    let own = Numerics { is_auxiliary: true, open: Open::default(), ..numerics.clone() };
    if let BasisSpec::Patch(patch) = own.discretisation.basis {
        return smaller_patches(&own, patch);
    }
    let run = |(numerics, comparison)| ComparisonRun { numerics, comparison };
    match own.sampling() {
        Some(sampling) if sampling.starts == Starts::Colours => {
            return finite::comparison(&own, sampling, workload).map(run).into_iter().collect();
        }
        Some(sampling) if sampling.is_finite => return sampling::groups(own, None, 1.0).map(run).collect(),
        Some(sampling) => return sampling::comparisons(&own, sampling, workload).map(run).collect(),
        None if own.discretisation.is_finite() => return Vec::new(),
        None => {}
    }
    let share = if numerics.open.depth || numerics.open.divisions { SHARE_IF_CHOSEN } else { SHARE };
    let mut search = Search {
        workload,
        is_chosen: numerics.open.divisions,
        share,
        allowance: FREE.max(share * seconds),
        built: own.depth(),
        comparisons: Vec::new(),
    };
    let has_mesh_error = !own.local && own.discretisation.mesh.is_quadrature();
    if own.depth().is_some() {
        let cheaper = has_mesh_error.then(|| search.mesh(&own, None)).flatten();
        search.depth(&own, cheaper.as_ref());
    } else if has_mesh_error && own.discretisation.has_own_mesh() {
        search.cells_on_torus(&own);
    } else {
        search.allowance = FREE.max(search.allowance * if has_mesh_error { 0.7 } else { 1.0 });
        let cells = search.cells(&own);
        if has_mesh_error {
            search.built = cells.depth();
            search.mesh(&cells, Some(0));
        }
    }
    search.comparisons
}

impl Search<'_> {
    fn refine(&self, numerics: &Numerics, knob: Knob, step: Step) -> Option<Numerics> {
        numerics.refine(knob, step, &self.workload.sizes)
    }

    fn fits(&self, numerics: &Numerics) -> bool {
        self.seconds(numerics) <= self.allowance
    }

    fn seconds(&self, numerics: &Numerics) -> f64 {
        let shared = if numerics.depth() == self.built { self.workload.basis(numerics).seconds } else { 0.0 };
        self.workload.seconds(numerics) - shared
    }

    fn add(&mut self, numerics: Numerics, cause: Cause, reach_ratio: Option<f64>, baseline: Option<usize>) -> Numerics {
        let requirements = &self.workload.sizes.requirements;
        // The error of a step falls like one over the depth, and that of any other weight faster.
        let is_slow = |&ratio: &f64| ratio < 1.0 && cause == Cause::Basis && requirements.is_inexact;
        let residual = reach_ratio.filter(is_slow).map_or(0.0, |ratio| ratio / (1.0 - ratio));

        let comparison = Comparison { reach_ratio, residual, baseline, ..Comparison::of(cause) };
        self.comparisons.push(ComparisonRun { numerics: numerics.clone(), comparison });
        numerics
    }

    /// Returns the last of ever costlier candidates that fits the allowance, or else the first.
    fn best(&self, first: Numerics, next: impl Fn(&Numerics) -> Option<Numerics>) -> Numerics {
        let affordable = |own: &Numerics| next(own).filter(|finer| self.fits(finer));
        std::iter::successors(Some(first.clone()), affordable).last().unwrap_or(first)
    }

    /// Puts the numerics on a torus with the usual period factor, for a set that has no torus to copy it from.
    fn on_own_torus(&self, own: &Numerics, divisions: usize) -> Numerics {
        let scheme = self.workload.structure().scheme();
        let period_factor = Torus::usual_factor((scheme.dimension, scheme.internal_rows()));
        own.on(Discretisation {
            mesh: MeshSpec::Torus(Torus { divisions, period_factor, copy: None }),
            ..own.discretisation
        })
    }

    /// Returns the shifted copies of a torus, or of one with as many points as another mesh.
    fn copies(&self, own: &Numerics) -> Vec<Numerics> {
        let as_many = || self.workload.mesh_points(own).powf(1.0 / self.workload.sizes.axes()).ceil() as usize;
        let torus = if own.divisions().is_some() { own.clone() } else { self.on_own_torus(own, as_many()) };
        let copies =
            |torus: &Numerics| -> Vec<Numerics> { torus.discretisation.copies().map(|copy| own.on(copy)).collect() };
        // They have no symmetry, so those of a large mesh that was given are coarser, and overstate its error.
        let most = if self.is_chosen { f64::INFINITY } else { MOST_FOR_COPIES.max(3.0 * self.seconds(own)) };
        let seconds: f64 = copies(&torus).iter().map(|copy| self.seconds(copy)).sum();
        let fewer = (most / seconds).min(1.0).powf(1.0 / self.workload.sizes.axes());
        copies(&torus.on_torus((fewer * torus.divisions().unwrap_or_default() as f64).ceil() as usize))
    }

    /// Adds a comparison run on another mesh, and returns it if it has fewer points than `own`.
    fn mesh(&mut self, own: &Numerics, baseline: Option<usize>) -> Option<Numerics> {
        let axes = self.workload.sizes.axes();
        if own.route == Route::Levels || own.discretisation.has_bands_on(self.workload.structure()) {
            let copies = self.copies(own);
            let seconds: f64 = copies.iter().map(|copy| self.seconds(copy)).sum();
            if own.route == Route::Levels || seconds <= self.allowance.max(FREE_COPIES) {
                copies.into_iter().for_each(|copy| _ = self.add(copy, Cause::Mesh, None, baseline));
                return None;
            }
        }
        let run = match own.divisions() {
            Some(divisions) => {
                let run = self.traded(own.on_torus(self.other_divisions(own, divisions)), divisions);
                let power = reach_power(self.workload.structure().scheme());
                let reach_ratio = run.divisions().map(|other| (other as f64 / divisions as f64).powf(power));
                self.add(run, Cause::Mesh, reach_ratio, baseline)
            }
            None => {
                let finer = |run: &Numerics| self.refine(run, Knob::Mesh, Step::Slight);
                let run = self.best(self.on_own_torus(own, FEWEST), finer);
                let is_whole = own.discretisation.mesh.is_whole_zone(self.workload.structure());
                let reach_ratio = (self.workload.mesh_points(&run) / self.workload.mesh_points(own)).powf(1.0 / axes);
                self.add(run, Cause::Mesh, (is_whole && reach_ratio < 1.0).then_some(reach_ratio), baseline)
            }
        };
        (self.workload.points(&run) < self.workload.points(own)).then_some(run)
    }

    /// Chooses the divisions of a comparison run. Tori with points in common share their accidental errors, so where
    /// they can, the two numbers have no common factor, or at least neither divides the other.
    fn other_divisions(&self, own: &Numerics, divisions: usize) -> usize {
        let is_apart = |other: &usize| !divisions.is_multiple_of(*other) && !other.is_multiple_of(divisions);
        let least = self.refine(own, Knob::Mesh, Step::Comparison).and_then(|run| run.divisions()).unwrap_or(divisions);
        let is_coprime =
            |other: &usize| (2..=divisions).all(|n| !divisions.is_multiple_of(n) || !other.is_multiple_of(n));
        let finer = (least..least + 2).find(is_coprime).or((least..least + 2).find(is_apart)).unwrap_or(least);
        if divisions <= FEWEST || self.fits(&own.on_torus(finer)) {
            return finer;
        }
        let coarser = FEWEST + 1..=(NEAREST * divisions as f64) as usize;
        let nearest = coarser.take_while(|&other| self.fits(&own.on_torus(other))).last().unwrap_or(FEWEST);
        if is_apart(&nearest) || nearest < 2 * FEWEST { nearest } else { nearest - 1 }
    }

    /// Trades some depth for one more division, which on a coarse torus tells more than the last steps of depth do.
    fn traded(&self, run: Numerics, divisions: usize) -> Numerics {
        let Some((depth, other)) = run.depth().zip(run.divisions()) else { return run };
        let traded = run.at_depth((SHALLOWER * depth as f64).round() as usize).on_torus(other + 1);
        let is_worth = self.workload.sizes.axes() > 2.0 && depth >= 5 && other == FEWEST && divisions > FEWEST + 2;
        if is_worth { traded } else { run }
    }

    /// Adds a comparison run at another depth, on the mesh of `own` or on that of an earlier, `cheaper` run.
    fn depth(&mut self, own: &Numerics, cheaper: Option<&Numerics>) {
        let (sizes, like) = (&self.workload.sizes, cheaper.unwrap_or(own));
        let finer = self.refine(own, Knob::Basis, Step::Comparison).and_then(|run| run.depth());
        let (Some(depth), Some(compared), Some(finer)) = (own.depth(), like.depth(), finer) else { return };
        let is_free = || compared == depth && self.seconds(&like.at_depth(finer)) <= FREE.max(self.allowance / 2.0);
        let share = if cheaper.is_some() { COARSER } else { 1.3 * self.share };
        let coarser = compared as f64 * share.powf(1.0 / sizes.structure.hidden_dimension() as f64);
        let other = match sizes.pace {
            Pace::Costly if depth >= 2 => depth - 1,
            Pace::Costly | Pace::Decisive => finer,
            Pace::Gradual if depth < sizes.requirements.least_depth => finer.max(2 * sizes.requirements.least_depth),
            Pace::Gradual if depth < 3 || is_free() => finer,
            Pace::Gradual => (coarser.round() as usize).max(1),
        };
        self.add(like.at_depth(other), Cause::Basis, Some(other as f64 / depth.max(1) as f64), cheaper.map(|_| 0));
    }

    fn first_depth(&self) -> usize {
        self.workload.sizes.first_depth.max(2 * self.workload.sizes.requirements.least_depth)
    }

    /// Returns the next level of the cells that `own` is compared with. The largest bases of channels could afford any,
    /// but cells with as many functions are already better by many digits.
    fn deeper_cells(&self, run: &Numerics, own: &Numerics) -> Option<Numerics> {
        let channels = self.workload.basis(own);
        let is_enough = channels.is_only_in_blocks() && self.workload.basis(run).size > channels.size;
        self.refine(run, Knob::Basis, Step::Level).filter(|_| !is_enough)
    }

    /// Adds a comparison run with the deepest cells that fit the allowance, on the same mesh.
    fn cells(&mut self, own: &Numerics) -> Numerics {
        let first = own.at_depth(self.first_depth());
        let run = self.best(first, |run| self.deeper_cells(run, own));
        self.add(run, Cause::Basis, None, None)
    }

    fn cells_on_torus(&mut self, own: &Numerics) {
        let first = self.on_own_torus(&own.at_depth(self.first_depth()), self.workload.sizes.first_divisions());
        let deeper = |run: &Numerics| self.deeper_cells(run, own).unwrap_or_else(|| run.clone());
        let both = |run: &Numerics| self.refine(&deeper(run), Knob::Mesh, Step::Level);
        let run = self.best(first, both);
        self.add(run, Cause::Basis, None, None);
    }
}

/// Returns the nominal seconds of a set together with its comparison runs.
pub fn seconds_in_all(numerics: &Numerics, workload: &Workload) -> f64 {
    let own = workload.seconds(numerics);
    let runs = of(numerics, workload, workload.seconds(&Numerics { is_auxiliary: true, ..numerics.clone() }));
    own + runs
        .iter()
        .filter(|run| run.comparison.group.is_none())
        .map(|run| workload.seconds(&run.numerics))
        .sum::<f64>()
}

/// Returns smaller patches, which are independent samples of a patch's noise and also show the effect of its rim.
fn smaller_patches(own: &Numerics, patch: Patch) -> Vec<ComparisonRun> {
    let run = |share: f64| {
        let basis = BasisSpec::Patch(Patch { sites: (share * patch.sites as f64).ceil() as usize, ..patch });
        let comparison = Comparison::of(Cause::Basis);
        ComparisonRun { numerics: own.on(Discretisation { basis, ..own.discretisation.clone() }), comparison }
    };
    SMALLER_PATCHES.map(run).into()
}
