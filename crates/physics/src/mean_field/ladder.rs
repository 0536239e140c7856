//! Refines the basis, the mesh and the temperature in turn, until the fields meet the tolerance.
//!
//! Each run starts from the one before, and differs from it in one setting. What the last two refinements of a setting
//! changed is taken for its error.

use super::Problem;
use super::errors::{Change, Errors};
use super::iteration::Run;
use super::medium::{Media, Medium, Setting};
use super::runs::{Progress, Runs, Watcher};
use super::solution::{Outcome, Solution, Source};
use crate::discretisation::mesh::torus::SHIFTS;
use qcpipe_base::Result;
use std::ops::ControlFlow;

/// A temperature of this share of the half width is taken at once. A lower one is approached by halving the second,
/// down to the third at most.
pub const RESOLVED_TEMPERATURE: f64 = 1.0 / 200.0;
const TEMPERATURES: [f64; 2] = [1.0 / 50.0, 1e-4];
/// So many runs in a row may fail, since a finer basis or mesh often has a solution where a coarse one has none.
const MOST_FAILURES: usize = 4;
const KNOBS: [Source; 3] = [Source::Basis, Source::Mesh, Source::Temperature];
const BASIS: usize = 0;
const MESH: usize = 1;
const TEMPERATURE: usize = 2;
/// An error is this multiple of the last change, which covers one that only halves with each refinement. Two runs may
/// agree by accident, so the change before counts too.
const OF_THE_CHANGE: f64 = 1.5;
const OF_THE_CHANGE_BEFORE: f64 = 0.25;
/// A knob that holds less than this part of the error cannot mend it.
const LEAST_PART: f64 = 0.3;

/// A rung gives the place of the depth, of the divisions and of the temperature in their lists.
type Rung = [usize; 3];

pub struct Ladder<'a> {
    problem: &'a Problem<'a>,
    media: &'a dyn Media,
    temperatures: Vec<f64>,
    runs: Runs<'a>,
    /// Meshes are first compared on the basis with this place in the list.
    surveyed: usize,
    /// For each knob, these are the pairs of runs that show its error, each with the factor of their difference.
    changes: [Vec<(f64, [usize; 2])>; 3],
}

impl<'a> Ladder<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        media: &'a dyn Media,
        progress: Progress,
        watcher: &'a mut dyn Watcher,
    ) -> Self {
        let (kt, half_width) = (problem.interaction.kt, media.bounds().half_width);
        let [highest, lowest] = TEMPERATURES.map(|share| share * half_width);
        let halved = std::iter::successors(Some(highest), |own| Some(own / 2.0));
        let halved = halved.take_while(|&own| kt < RESOLVED_TEMPERATURE * half_width && own > (1.3 * kt).max(lowest));
        let temperatures = halved.chain((kt >= lowest).then_some(kt)).collect();
        Self {
            problem,
            media,
            temperatures,
            runs: Runs::new(problem, media, progress, watcher),
            surveyed: 1,
            changes: Default::default(),
        }
    }

    fn counts(&self) -> Rung {
        [self.media.depths().len(), self.media.divisions().len(), self.temperatures.len()]
    }

    fn setting(&self, [depth, divisions, kt]: Rung) -> Setting {
        Setting {
            depth: self.media.depths()[depth],
            divisions: self.media.divisions()[divisions],
            copy: None,
            kt: self.temperatures[kt],
        }
    }

    fn is_given(&self, knob: usize) -> bool {
        [self.problem.controls.depth.is_some(), self.problem.controls.divisions.is_some(), false][knob]
    }

    fn raised(&self, mut rung: Rung, knob: usize) -> Option<Rung> {
        rung[knob] += 1;
        (rung[knob] < self.counts()[knob]).then_some(rung)
    }

    /// Returns the rung on which a rung's mesh is first judged.
    fn shallow(&self, [depth, divisions, kt]: Rung) -> Rung {
        [depth.min(self.surveyed), divisions, kt]
    }

    fn known(&self, rung: Rung) -> Option<usize> {
        self.runs.latest(|own| own == self.setting(rung))
    }

    /// Raises one knob from the run `last`, and returns the new run. One that failed says nothing of an error.
    fn refine(&mut self, rung: &mut Rung, last: usize, knob: usize) -> Result<usize> {
        rung[knob] += 1;
        // A mesh that was too coarse may have led to another state, which the next would inherit.
        let surveyed = self.known(self.shallow(*rung)).filter(|_| knob == MESH);
        let run =
            self.runs.at(self.setting(*rung), surveyed.or(Some(last).filter(|_| knob != MESH || rung[MESH] > 1)))?;
        if knob != MESH {
            let older = self.changes[knob].last().map(|&(_, runs)| (OF_THE_CHANGE_BEFORE, runs));
            let changes = older.into_iter().chain([(OF_THE_CHANGE, [last, run])]);
            self.changes[knob] =
                changes.filter(|_| self.runs.has_converged(last) && self.runs.has_converged(run)).collect();
        }
        Ok(run)
    }

    /// Judges a rung's mesh on a shallow basis, where that is cheap: by the next finer one, or else by two coarser ones.
    fn survey(&mut self, rung: Rung) -> Result<()> {
        let [depth, own, kt] = self.shallow(rung);
        let on = |mesh: usize| [depth, mesh, kt];
        let has_finer = self.finer_mesh(on(own)).is_some() || (own == 0 && self.raised(rung, MESH).is_some());
        let (depth, mut runs) = (self.setting(on(own)).depth, Vec::new());
        let mut from = self.runs.latest(|own| own.depth == depth && own.copy.is_none());
        for mesh in if has_finer { own..=own + 1 } else { own.saturating_sub(2)..=own } {
            // The first mesh may be so coarse that it leads to another state, which the second must not inherit.
            from = Some(self.runs.at(self.setting(on(mesh)), from.filter(|_| mesh != 1 || rung[TEMPERATURE] > 0))?);
            runs.extend(from);
        }
        if self.surveyed < rung[BASIS] && runs.iter().any(|&run| !self.runs.has_converged(run)) {
            self.surveyed += 1;
            return self.survey(rung);
        }
        let pairs = runs.windows(2).rev().take_while(|pair| pair.iter().all(|&run| self.runs.has_converged(run)));
        self.changes[MESH] =
            [OF_THE_CHANGE, OF_THE_CHANGE_BEFORE].into_iter().zip(pairs.map(|pair| [pair[0], pair[1]])).collect();
        Ok(())
    }

    /// Returns the rung with the next mesh, if that is to be compared with. A crystal would take it instead.
    fn finer_mesh(&self, rung: Rung) -> Option<Rung> {
        self.raised(rung, MESH).filter(|&next| self.counts()[BASIS] > 1 && self.runs.can_afford(self.setting(next)))
    }

    /// Makes the comparisons that are worth their cost only for a run that seems to be the last.
    fn confirm(&mut self, rung: Rung, run: usize) -> Result<()> {
        let lowered =
            |knob: usize| (rung[knob] > 0).then(|| std::array::from_fn(|own| rung[own] - usize::from(own == knob)));
        if let Some(shallow) = self.known(self.shallow(rung)).filter(|_| self.media.has_sharp_momenta()) {
            // Meshes that all hold the symmetric points can miss a Fermi surface alike.
            for copy in 0..SHIFTS.len() {
                let shifted = Setting { copy: Some(copy), ..self.setting(self.shallow(rung)) };
                if self.runs.can_afford(shifted) {
                    self.compare(MESH, shifted, shallow)?;
                }
            }
        }
        // A shallow basis blurs the long walks that a mesh gets wrong.
        if let Some(other) = self.finer_mesh(rung).or(lowered(MESH)).filter(|_| rung[BASIS] > self.surveyed) {
            self.compare(MESH, self.setting(other), run)?;
        }
        // A lower temperature sees further than the one at which the depths were compared.
        if let Some(other) = lowered(BASIS).filter(|_| rung[TEMPERATURE] > 0) {
            self.compare(BASIS, self.setting(other), run)?;
        }
        Ok(())
    }

    /// Adds to a knob's changes that from a run to another setting.
    fn compare(&mut self, knob: usize, setting: Setting, run: usize) -> Result<()> {
        let from = if knob == BASIS { self.runs.latest(|own| own.depth == setting.depth) } else { Some(run) };
        let other = self.runs.at(setting, from)?;
        if self.runs.has_converged(other) && self.runs.has_converged(run) {
            self.changes[knob].push((OF_THE_CHANGE, [other, run]));
        }
        Ok(())
    }

    fn errors<'s>(&'s self, medium: &'s dyn Medium, run: usize) -> Errors<'s> {
        let (runs, mut changes) = (self.runs.all(), Vec::new());
        for (source, own) in KNOBS.into_iter().zip(&self.changes) {
            let is_exact = source == Source::Temperature && runs[run].setting.kt == self.problem.interaction.kt;
            let change = |&(factor, [before, after]): &(f64, [usize; 2])| Change {
                source,
                factor,
                before: &runs[before],
                after: &runs[after],
            };
            changes.extend(own.iter().filter(|_| !is_exact).map(change));
        }
        let (truncation, half_width) = (self.media.truncation(), self.media.bounds().half_width);
        Errors { problem: self.problem, medium, run: &runs[run], changes, truncation, half_width }
    }

    /// Returns a knob that must be refined before its error can be told, or to reach the value that is given.
    fn owed(&self, rung: Rung) -> Option<usize> {
        let is_owed = |&knob: &usize| {
            let known = if knob != MESH {
                self.changes[knob].len()
            } else if self.counts()[BASIS] > 1 {
                2
            } else {
                rung[MESH]
            };
            let is_wanted = |next: Rung| {
                self.is_given(knob) || known == 0 || (known == 1 && self.runs.can_afford(self.setting(next)))
            };
            self.raised(rung, knob).is_some_and(is_wanted)
        };
        [BASIS, MESH, TEMPERATURE].into_iter().find(is_owed)
    }

    pub fn climb(mut self) -> Result<Solution> {
        let (mut rung, mut failures) = ([0, if self.is_given(MESH) { self.counts()[MESH] - 1 } else { 0 }, 0], 0);
        let mut last = self.runs.at(self.setting(rung), None)?;
        loop {
            failures = if self.runs.has_converged(last) { 0 } else { failures + 1 };
            let knob = if failures > 0 {
                let knobs = if failures % 2 == 1 { [BASIS, MESH] } else { [MESH, BASIS] };
                let knob =
                    knobs.into_iter().find(|&knob| self.is_open(rung, knob)).filter(|_| failures < MOST_FAILURES);
                let Some(knob) = knob else { return Ok(self.solution(last, None)) };
                knob
            } else if let Some(knob) = self.owed(rung) {
                knob
            } else {
                self.survey(rung)?;
                let mut verdict = self.judged(rung, last)?;
                if verdict.is_break() {
                    self.confirm(rung, last)?;
                    verdict = self.judged(rung, last)?;
                }
                match verdict {
                    ControlFlow::Continue(knob) => knob,
                    ControlFlow::Break(solution) => return Ok(solution),
                }
            };
            last = self.refine(&mut rung, last, knob)?;
        }
    }

    fn is_open(&self, rung: Rung, knob: usize) -> bool {
        self.raised(rung, knob).is_some_and(|next| self.runs.can_afford(self.setting(next)))
    }

    /// Returns the solution if a run meets the tolerance or cannot be bettered, and else the knob to refine.
    fn judged(&self, rung: Rung, run: usize) -> Result<ControlFlow<Solution, usize>> {
        // Where a comparison did not converge, the error is unknown.
        let is_inexact =
            [self.counts()[BASIS] > 1, self.counts()[MESH] > 1, self.setting(rung).kt != self.problem.interaction.kt];
        if let Some(knob) = (0..KNOBS.len()).find(|&knob| is_inexact[knob] && self.changes[knob].is_empty()) {
            let failed = self.runs.all().iter().rposition(|run| !run.has_converged).unwrap_or(run);
            return Ok(if self.is_open(rung, knob) {
                ControlFlow::Continue(knob)
            } else {
                ControlFlow::Break(self.solution(failed, None))
            });
        }
        let medium = self.media.medium(self.setting(rung))?;
        let errors = self.errors(&*medium, run);
        let states = errors.states();
        let excesses = errors.excesses(&states);
        let (total, worst) = (excesses.iter().copied().fold(0.0, f64::hypot), |a: &usize, b: &usize| {
            excesses[*a].total_cmp(&excesses[*b])
        });
        let helps = |&knob: &usize| total > 1.0 && excesses[knob] > LEAST_PART * total && self.is_open(rung, knob);
        if let Some(knob) = Some(MESH)
            .filter(|knob| helps(knob) && excesses[MESH] > 1.0)
            .or_else(|| (0..KNOBS.len()).filter(helps).max_by(worst))
        {
            return Ok(ControlFlow::Continue(knob));
        }
        let mut solution = Solution { states, ..self.solution(run, Some(&*medium)) };
        solution.outcome.shortfall =
            (0..KNOBS.len()).max_by(worst).filter(|_| total > 1.0).map(|knob| self.shortfall(rung, knob, total));
        Ok(ControlFlow::Break(solution))
    }

    fn shortfall(&self, rung: Rung, knob: usize, excess: f64) -> String {
        let cause = ["the basis", "the mesh", "the lowest temperature that was reached"][knob];
        let remedy = match self.raised(rung, knob) {
            _ if self.is_given(knob) => {
                ["raise basis.depth, or leave it out", "raise mesh.divisions, or leave it out"][knob]
            }
            Some(_) => "raise accuracy.budget",
            None => "that is at its limit",
        };
        format!(
            "the mean field is {excess:.1} times as uncertain as the tolerance allows, mostly from {cause}; {remedy}"
        )
    }

    fn solution(&self, run: usize, medium: Option<&dyn Medium>) -> Solution {
        let (Run { setting, residual, .. }, interaction) = (&self.runs.all()[run], self.problem.interaction);
        let outcome = Outcome {
            depth: (self.counts()[BASIS] > 1).then_some(setting.depth),
            divisions: (self.counts()[MESH] > 1).then_some(setting.divisions),
            kt: setting.kt,
            iterations: self.runs.all().iter().map(|run| run.iterations).sum(),
            residual: *residual,
            shortfall: None,
        };
        let places = medium.iter().flat_map(|own| own.places()).map(|(place, _)| *place).collect();
        Solution {
            order: interaction.order,
            u: interaction.u,
            outcome,
            seeds: self.media.seeds(),
            places,
            states: Vec::new(),
            locator: Default::default(),
        }
    }
}
