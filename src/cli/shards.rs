//! `qcpipe shards`.

use super::{Target, emit, progress};
use crate::error::Result;
use crate::make::Plan;
use crate::pipeline::read::Settings;
use crate::pipeline::run::shards::Assignment;
use crate::store::Store;

#[derive(clap::Args)]
#[command(
    after_help = "It prints {\"plan\": FILE, \"tasks\": N}. Run `qcpipe worker FILE I` for each I below N, and repeat until N is 0. Then run `qcpipe make`."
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
        let (missing, _) = Plan::new(&pipeline, &self.observables, store, &progress::show)?.prepare()?;
        let settings = Settings { max_tasks: self.max_tasks, ..Settings::default() }.or(&pipeline.slurm);
        let plan = Assignment::new(missing, &settings, usize::MAX);
        let answer = serde_json::json!({ "plan": plan.write(store)?.to_string_lossy(), "tasks": plan.tasks.len() });
        emit(format!("{answer}\n").as_bytes())
    }
}
