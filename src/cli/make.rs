//! `qcpipe make` runs a pipeline and prints its key numbers, or forecasts what a run would cost.

use super::progress::{self, duration};
use super::tally::Tallies;
use super::{Target, emit, print};
use crate::Options;
use crate::config::Settings;
use crate::graph::step::Forecast;
use crate::graph::{Status, Step};
use crate::make::{Made, Plan, publish};
use crate::report::summary::aligned;
use crate::threads::on_threads;
use qcpipe_base::Result;
use qcpipe_physics::cost::size;
use qcpipe_store::Store;
use std::path::{Path, PathBuf};
use std::time::Instant;

const STEPS_AT_ONCE: usize = 1000;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Executor {
    Local,
    Slurm,
}

#[derive(clap::Args)]
pub struct Make {
    #[command(flatten)]
    target: Target,
    /// Only these observables [default: all]
    #[arg(value_name = "OBSERVABLE")]
    observables: Vec<String>,
    /// Show what would run and why, with estimates, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Print the stages as one JSON object in place of the summary
    #[arg(long)]
    json: bool,
    /// The folder for the results [default: results/PIPELINE]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Write only the tables, and remove their old pictures and the old report
    #[arg(long)]
    no_pictures: bool,
    /// Where the missing moments and large bases are computed
    #[arg(long, value_enum, default_value = "local", ignore_case = true)]
    executor: Executor,
    #[command(flatten)]
    slurm: Settings,
}

impl Make {
    pub fn run(self, store: &Store, jobs: usize) -> Result<()> {
        let (started, pipeline) = (Instant::now(), self.target.find()?);
        if self.executor == Executor::Local && self.slurm != Settings::default() {
            progress::warn("Slurm's flags do nothing without --executor slurm: this runs here");
        }
        if self.dry_run {
            let made = on_threads(jobs, || {
                Plan::new(&pipeline.read()?, &self.observables, store, &progress::show)?
                    .forecast(self.executor == Executor::Local)
            })?;
            return if self.json { print_json(&made.steps) } else { print(forecast(&made)) };
        }
        let folder = self.out.unwrap_or_else(|| Path::new("results").join(&pipeline.source.name));
        let cluster = (self.executor == Executor::Slurm).then_some(&self.slurm);
        let (cache, out) = (Some(store.root().into()), Some(folder.clone()));
        let options = Options { cache, out, jobs, observables: self.observables };
        let (_, made) = pipeline.make_with(&options, cluster, !self.no_pictures, &progress::show)?;
        if self.json {
            return print_json(&made.steps);
        }
        let mut summary = Vec::new();
        for outcome in &made.outcomes {
            summary.push(format!("\n{}", outcome.name));
            summary.extend(publish::key_numbers(outcome).into_iter().map(|line| format!("  {line}")));
        }
        let (computed, cached, time) =
            (made.count(Status::Computed), made.count(Status::Cached), duration(started.elapsed().as_secs_f64()));
        summary.push(format!("\n{computed} stages computed and {cached} cached, in {time}."));
        let report = folder.join(publish::REPORT);
        summary.push(match self.no_pictures {
            true => format!("Tables are in {}", folder.display()),
            false => format!("Tables and pictures are in {}; open {}", folder.display(), report.display()),
        });
        print(summary)
    }
}

/// Prints the steps a few at a time, since the text of a long sweep's is larger than they are.
fn print_json(steps: &[Step]) -> Result<()> {
    emit(b"{\"stages\":[")?;
    for (place, some) in steps.chunks(STEPS_AT_ONCE).enumerate() {
        let objects: Vec<String> = some.iter().map(|step| serde_json::json!(step).to_string()).collect();
        emit(format!("{}{}", if place == 0 { "" } else { "," }, objects.join(",")).as_bytes())?;
    }
    emit(b"]}\n")
}

fn forecast(made: &Made) -> Vec<String> {
    let (count, cached) = (made.count(Status::Planned), made.count(Status::Cached));
    let mut tallies = Tallies::default();
    made.steps.iter().filter(|step| step.status == Status::Planned).for_each(|step| tallies.add(step));
    let Some(total) = tallies.0.iter().map(|own| own.cost).reduce(Forecast::then) else {
        return vec![format!("Nothing would run: all {cached} stages are cached.")];
    };
    let shown = |cost: Forecast| [duration(cost.seconds), size(cost.memory_bytes), size(cost.disk_bytes)];
    let mut rows = vec![["stage", "for", "time", "memory", "disk"].map(String::from).to_vec()];
    rows[0].extend(tallies.0.iter().any(|own| own.reason().is_some()).then(|| "why".into()));
    for own in &tallies.0 {
        let cells = [own.stage.clone(), own.label()].into_iter().chain(shown(own.cost));
        rows.push(cells.chain(own.reason().map(String::from)).collect());
    }
    let (mut lines, [time, memory, disk]) = (aligned(&rows), shown(total));
    lines.push(format!(
        "\n{count} stages would run and {cached} are cached: about {time}, {memory} of memory and {disk} of disk."
    ));
    if made.unchosen() > 0 {
        let sets = made.unchosen();
        lines.push(format!("Sets of moments that choose their numerics as they run: {sets}. Their cost is extrapolated from a short trial."));
        lines.push("None takes much more than accuracy.budget, shared among the cores.".into());
    }
    lines
}
