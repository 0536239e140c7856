//! `qcpipe shards`.

use super::{Target, emit, start};
use crate::error::Result;
use crate::pipeline::engine::Mode;
use crate::pipeline::results;
use crate::pipeline::slurm::Settings;
use crate::store::Store;

#[derive(clap::Args)]
#[command(
    after_help = "It prints {\"plan\": FILE, \"tasks\": N}. Run `qcpipe worker FILE I` for each I below N, then `qcpipe make`."
)]
pub struct Shards {
    #[command(flatten)]
    target: Target,
    /// Only these observables [default: all]
    #[arg(value_name = "OBSERVABLE")]
    observables: Vec<String>,
    /// The most tasks [default: 256]
    #[arg(long, value_name = "N")]
    max_tasks: Option<usize>,
}

impl Shards {
    pub fn run(self, store: &Store) -> Result<()> {
        let pipeline = self.target.load()?;
        let studies = pipeline.select(&self.observables)?;
        let engine = start(store, &pipeline, &studies, Mode::Prepare)?;
        results::resolve(&engine, &pipeline, &studies)?;
        let settings = Settings { max_tasks: self.max_tasks, ..Settings::default() }.or(&pipeline.slurm);
        let (plan, path) = settings.write_plan(store, engine.delegate()?, usize::MAX)?;
        emit(
            format!("{}\n", serde_json::json!({ "plan": path.to_string_lossy(), "tasks": plan.tasks.len() }))
                .as_bytes(),
        )
    }
}
