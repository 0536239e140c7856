//! Runs the loop at each setting that is asked for, once, and keeps what a killed process needs to go on.

use super::iteration::{Equations, Run, Trial};
use super::keys::Reservoir;
use super::medium::{Media, Setting, lifted, norm};
use super::{Goal, Problem};
use qcpipe_base::{Error, Result};
use serde::{Deserialize, Serialize};

/// The loop ends at a residual of this share of the tolerance, or of the second where an iteration is exact.
const RESIDUAL_SHARE: f64 = 0.02;
const EXACT_RESIDUAL_SHARE: f64 = 1e-4;
/// The slack of a filling is a tenth of the tolerance where the mesh and the series leave the count uncertain.
const SLACK_OVER_RESIDUAL: f64 = 5.0;
const RESIDUALS: [f64; 2] = [1e-12, 1e-3];
/// A run that starts from a coarser one takes about this many iterations.
pub const WARM_ITERATIONS: f64 = 8.0;
/// A run that has begun may take so many iterations, whatever they cost.
const ITERATIONS_BEYOND_THE_BUDGET: usize = 150;

/// The fields of a shallow basis may circle for ever. So where a deeper one can follow, a run ends after so many
/// iterations, and after twice as many for each run that has failed.
const PATIENCE: usize = 100;

/// Holds the runs that have ended and the one that has not. Climbing again with it repeats no iteration.
#[derive(Default, Serialize, Deserialize)]
pub struct Progress {
    runs: Vec<Run>,
    trial: Option<Trial>,
}

pub trait Watcher {
    /// Is told of each iteration, with a line that describes it.
    fn iterated(&mut self, line: &str, progress: &Progress) -> Result<()>;
}

pub struct Runs<'a> {
    problem: &'a Problem<'a>,
    media: &'a dyn Media,
    progress: Progress,
    watcher: &'a mut dyn Watcher,
    /// So many runs have been asked for. No choice may depend on the others, which a killed process left.
    reached: usize,
}

impl<'a> Runs<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        media: &'a dyn Media,
        progress: Progress,
        watcher: &'a mut dyn Watcher,
    ) -> Self {
        Self { problem, media, progress, watcher, reached: 0 }
    }

    pub fn all(&self) -> &[Run] {
        &self.progress.runs[..self.reached]
    }

    /// Returns the number of the latest run whose setting is such.
    pub fn latest(&self, is_such: impl Fn(Setting) -> bool) -> Option<usize> {
        self.all().iter().rposition(|run| is_such(run.setting))
    }

    pub fn has_converged(&self, run: usize) -> bool {
        self.all()[run].has_converged
    }

    /// Says whether a run at this setting fits within the budget, after all those so far.
    pub fn can_afford(&self, setting: Setting) -> bool {
        let spent: f64 = self.all().iter().map(|run| run.iterations as f64 * self.media.seconds(run.setting)).sum();
        self.latest(|own| own == setting).is_some()
            || spent + WARM_ITERATIONS * self.media.seconds(setting) <= self.problem.controls.accuracy.budget
    }

    fn most_iterations(&self, setting: Setting, number: usize) -> usize {
        let (budget, earlier) = (self.problem.controls.accuracy.budget, &self.progress.runs[..number]);
        let affordable = ((budget / self.media.seconds(setting)) as usize).max(ITERATIONS_BEYOND_THE_BUDGET);
        let has_deeper = self.media.depths().last() != Some(&setting.depth);
        let failures = earlier.iter().filter(|run| !run.has_converged).count();
        let patience = if has_deeper { PATIENCE << failures.min(16) } else { usize::MAX };
        self.problem.interaction.iterations.min(affordable).min(patience)
    }

    fn first_trial(&self, equations: &Equations<'_>, from: Option<usize>) -> Result<Trial> {
        let medium = equations.medium;
        if let Some(run) = from.map(|own| &self.progress.runs[own]) {
            let (sources, fields) = (medium.sources(run.setting.depth, &run.wave), &run.point.fields);
            if run.has_converged && run.point.margin > 0.0 {
                return Ok(equations.trial(
                    &lifted(&fields.level, &sources),
                    &lifted(&run.shape, &sources),
                    norm(&fields.order),
                ));
            }
        }
        // An order that died on a coarser setting may live on this one, even across a jump, so it starts afresh.
        let start = medium.start().map_err(|error| error.or_at("interaction.start"))?;
        if !norm(&start).is_finite() {
            return Err(Error::at("interaction.start", "it is not a finite number on some sites"));
        }
        let fermi = match self.problem.interaction.reservoir() {
            Reservoir::Fermi(fermi) => fermi,
            Reservoir::Electrons(wanted) => self.media.bounds().energy(0.6 * (wanted - 1.0)),
        };
        // Across a jump a weak start dies out where a stable order exists, so a search for the phase starts saturated.
        let size = if self.problem.controls.goal == Goal::Phase { f64::INFINITY } else { norm(&start) };
        Ok(equations.trial(&(medium.wave() * -fermi), &start, size))
    }

    /// Runs the loop at a setting, starting `from` an earlier run, and returns the number of the run.
    pub fn at(&mut self, setting: Setting, from: Option<usize>) -> Result<usize> {
        if let Some(known) = self.latest(|own| own == setting) {
            return Ok(known);
        }
        let (media, number) = (self.media, self.reached);
        self.reached += 1;
        if number < self.progress.runs.len() {
            return Ok(number);
        }
        let share = if media.truncation() > 0.0 { RESIDUAL_SHARE } else { EXACT_RESIDUAL_SHARE };
        let aim = (share * self.problem.controls.accuracy.tolerance).clamp(RESIDUALS[0], RESIDUALS[1]);
        let (medium, half_width) = (media.medium(setting)?, media.bounds().half_width);
        let equations = Equations {
            interaction: self.problem.interaction,
            medium: &*medium,
            setting,
            half_width,
            aim,
            slack: SLACK_OVER_RESIDUAL * aim,
            most_iterations: self.most_iterations(setting, number),
        };
        while number == self.progress.runs.len() {
            let mut trial = self.progress.trial.take().map_or_else(|| self.first_trial(&equations, from), Ok)?;
            let ended = equations.advance(&mut trial)?;
            let line =
                format!("{}iteration {}, residual {:.1e}", self.describe(setting), trial.iterations, trial.residual);
            if !trial.residual.is_finite() {
                return Err(Error::at("interaction", "the mean field overflows").hint("scale the model and U down"));
            }
            self.progress.trial = ended.is_none().then_some(trial);
            self.progress.runs.extend(ended);
            self.watcher.iterated(&line, &self.progress)?;
        }
        Ok(number)
    }

    fn describe(&self, Setting { depth, divisions, kt, .. }: Setting) -> String {
        let parts = [
            (self.media.depths().len() > 1).then(|| format!("depth {depth}, ")),
            (self.media.divisions().len() > 1).then(|| format!("{divisions} divisions, ")),
            (kt != self.problem.interaction.kt).then(|| format!("kT {kt:.2e}, ")),
        ];
        parts.into_iter().flatten().collect()
    }
}
