//! `qcpipe make`.

use super::{Target, emit, plan, print, publish, start};
use crate::error::Result;
use crate::pipeline::engine::{Engine, Mode, Status, Step};
use crate::pipeline::progress::{self, duration, size};
use crate::pipeline::results;
use crate::pipeline::{Pipeline, slurm};
use crate::report::summary::aligned;
use crate::store::Store;
use std::path::{Path, PathBuf};
use std::time::Instant;

const MOST_PLANNED_LINES: usize = 200;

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
    /// Where the missing moments are computed
    #[arg(long, value_enum, default_value = "local", ignore_case = true)]
    executor: Executor,
    #[command(flatten)]
    slurm: slurm::Settings,
}

impl Make {
    pub fn run(self, store: &Store) -> Result<()> {
        let (started, pipeline) = (Instant::now(), self.target.load()?);
        if self.dry_run {
            let (engine, _) = plan(store, &pipeline, &self.observables)?;
            return if self.json { print_json(&engine) } else { print(forecast(&engine.steps())) };
        }
        let mode = if self.executor == Executor::Slurm { Mode::Prepare } else { Mode::Run };
        let engine = start(store, &pipeline, &pipeline.select(&self.observables)?, mode)?;
        progress::say(&format!("{}: {}", pipeline.document.source.origin(), pipeline.description));
        let folder = self.out.clone().unwrap_or_else(|| Path::new("results").join(pipeline.name()));
        // What was finished before a failure is kept, even if it still waits for its pack.
        let mut summary = self.execute(&engine, &pipeline, &folder).inspect_err(|_| drop(store.flush()))?;
        if self.json {
            return print_json(&engine);
        }
        let count = |status| engine.steps().iter().filter(|step| step.status == status).count();
        let (computed, cached, time) =
            (count(Status::Computed), count(Status::Cached), duration(started.elapsed().as_secs_f64()));
        summary.push(format!("\n{computed} stages computed and {cached} cached, in {time}."));
        summary.push(format!(
            "Tables and pictures are in {}; open {}",
            folder.display(),
            folder.join(publish::REPORT).display()
        ));
        print(summary)
    }

    fn execute(&self, engine: &Engine<'_>, pipeline: &Pipeline, folder: &Path) -> Result<Vec<String>> {
        let studies = pipeline.select(&self.observables)?;
        if self.executor == Executor::Slurm {
            results::resolve(engine, pipeline, &studies)?;
            slurm::run(engine.store, &self.slurm.clone().or(&pipeline.slurm), engine.delegate()?)?;
        }
        let outcomes = results::resolve(engine, pipeline, &studies)?;
        results::sectors(engine, &studies)?;
        let pictures = publish::pictures(engine, &outcomes)?;
        engine.finish(results::indirect_entries(&outcomes))?;
        publish::write(engine, pipeline, &outcomes, &pictures, folder)
    }
}

fn print_json(engine: &Engine<'_>) -> Result<()> {
    emit(format!("{}\n", serde_json::json!({ "stages": *engine.steps() })).as_bytes())
}

fn forecast(steps: &[Step]) -> Vec<String> {
    let planned: Vec<_> = steps.iter().filter_map(|step| Some((step, step.estimate?))).collect();
    if planned.is_empty() {
        return vec![format!("Nothing would run: all {} stages are cached.", steps.len())];
    }
    let mut rows = vec![["stage", "for", "time", "memory", "disk", "why"].map(String::from).to_vec()];
    rows.extend(planned.iter().take(MOST_PLANNED_LINES).map(|(step, cost)| {
        vec![
            step.stage.clone(),
            step.label.clone(),
            duration(cost.seconds),
            size(cost.memory_bytes),
            size(cost.disk_bytes),
            step.reason.clone(),
        ]
    }));
    let mut lines = aligned(&rows);
    lines.extend((planned.len() > MOST_PLANNED_LINES).then(|| "and more; --json lists them all".into()));
    let (seconds, memory, disk) = planned.iter().fold((0.0, 0.0, 0.0), |(seconds, memory, disk), (_, cost)| {
        (seconds + cost.seconds, cost.memory_bytes.max(memory), disk + cost.disk_bytes)
    });
    let (count, cached) = (planned.len(), steps.len() - planned.len());
    lines.push(format!(
        "\n{count} stages would run and {cached} are cached: about {}, {} of memory and {} of disk.",
        duration(seconds),
        size(memory),
        size(disk)
    ));
    lines
}
