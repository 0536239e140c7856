//! Parses the command line and runs the command. Each command has its own file.

mod apart;
mod bridge;
mod cache;
mod completions;
mod converge;
mod dag;
mod diagnostic;
mod gc;
mod init;
mod list;
mod make;
mod overview;
mod path;
mod progress;
mod query;
mod shards;
mod signals;
mod tally;
mod worker;

use crate::config::{self, Pipeline, catalogue};
use crate::make::{Made, Plan};
use crate::threads::on_threads;
use clap::{Args, Parser, Subcommand};
use qcpipe_base::{Error, ErrorKind, Result};
use qcpipe_store::Store;
use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Spectra, Chern numbers and conductivities of quasicrystals, computed in reciprocal space
#[derive(Parser)]
#[command(name = "qcpipe", version, after_help = "Start with `qcpipe make dos`, or see `qcpipe list`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The cache folder [default: $QCPIPE_CACHE, or else ./cache]
    #[arg(long, global = true, value_name = "DIR", help_heading = "Global options")]
    cache: Option<PathBuf>,
    /// Threads to use; no result depends on it [default: one per core]
    #[arg(long, short, global = true, value_name = "N", help_heading = "Global options", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    /// Compute a pipeline's observables, reusing every stage that is unchanged
    Make(make::Make),
    /// Refine the basis, the mesh and the order in turn, and show how far each moves the results
    Converge(converge::Converge),
    /// List the pipelines, each with its description
    List,
    /// Copy a built-in pipeline into ./pipelines, to edit
    Init(init::Init),
    /// Print the JSON Schema of a pipeline, for an editor
    Schema,
    /// Show a pipeline's stages and their state
    Dag(dag::Dag),
    /// Print the Parquet files of one stage, one a line
    Path(path::PathOf),
    /// Run Polars SQL over a pipeline's results and stages
    Query(query::Query),
    /// List, check, rewrite or shrink the cache
    #[command(subcommand)]
    Cache(cache::Cache),
    /// Divide the missing moments, or a large basis, into tasks for any scheduler
    Shards(shards::Shards),
    /// Compute one task of a plan that `shards` wrote
    Worker(worker::Worker),
    /// Print a completion script for a shell
    Completions(completions::Completions),
}

/// The pipeline that a command is about.
#[derive(Args)]
struct Target {
    /// A file, or a name from `qcpipe list`
    pipeline: String,
    /// Override one key, such as mesh.epsilon=0.28
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl Target {
    fn find(&self) -> Result<crate::Pipeline> {
        Ok(crate::Pipeline { source: catalogue::find(&self.pipeline)?, settings: self.set.clone() })
    }

    fn load(&self) -> Result<Pipeline> {
        self.find()?.read()
    }
}

/// Returns the stages of a `make` with the results that the cache already has, as for a dry run.
fn preview(store: &Store, pipeline: &Pipeline, observables: &[String]) -> Result<Made> {
    Plan::new(pipeline, observables, store, &progress::show)?.preview()
}

/// Writes data to standard output. A reader that has had enough, such as `head`, is no error.
fn emit(bytes: &[u8]) -> Result<()> {
    progress::conclude();
    let mut output = std::io::stdout().lock();
    match output.write_all(bytes).and_then(|()| output.flush()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::io("write", Path::new("standard output"), &cause))
        }
        _ => Ok(()),
    }
}

fn print(lines: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
    emit(lines.into_iter().map(|line| progress::printable(line.as_ref()) + "\n").collect::<String>().as_bytes())
}

/// Runs one command. `is_binary` says that this process is qcpipe itself, and so may be started again.
pub fn run(arguments: Vec<OsString>, is_binary: bool) -> ExitCode {
    // Clap would offer even a hidden command in its completions.
    if arguments.len() == 2 && arguments[1] == bridge::FLAG {
        signals::install();
        bridge::run();
        return ExitCode::SUCCESS;
    }
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(usage) => {
            drop(usage.print());
            return ExitCode::from(usage.exit_code() as u8);
        }
    };
    signals::install();
    let outcome = match cli.command {
        Command::Query(_) if is_binary && !apart::is_inside() => apart::run(cli.jobs.map_or(0, usize::from)),
        _ => dispatch(cli).map(|()| ExitCode::SUCCESS),
    };
    match outcome {
        Ok(code) => code,
        Err(error) => {
            progress::conclude();
            diagnostic::show(&error);
            ExitCode::from(if error.kind == ErrorKind::Input { 2 } else { 1 })
        }
    }
}

fn dispatch(cli: Cli) -> Result<()> {
    let (store, jobs) = (crate::make::store(cli.cache.as_deref()), cli.jobs.map_or(0, usize::from));
    match cli.command {
        Command::Make(command) => command.run(&store, jobs),
        Command::Converge(command) => on_threads(jobs, || command.run(&store)),
        Command::List => list::run(),
        Command::Init(command) => command.run(),
        Command::Schema => emit(config::schema().as_bytes()),
        Command::Dag(command) => on_threads(jobs, || command.run(&store)),
        Command::Path(command) => on_threads(jobs, || command.run(&store)),
        Command::Query(command) => command.run(&store, jobs),
        Command::Cache(command) => on_threads(jobs, || command.run(&store)),
        Command::Shards(command) => on_threads(jobs, || command.run(&store)),
        Command::Worker(command) => on_threads(jobs, || command.run(&store)),
        Command::Completions(command) => command.run(),
    }
}
