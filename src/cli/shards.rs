//! `qcpipe shards` divides the missing moments into tasks, and writes a plan for `qcpipe worker`.

use super::{Target, emit, progress};
use crate::config::Settings;
use crate::graph::assignment::{Assignment, Division};
use crate::make::Plan;
use qcpipe_base::Result;
use qcpipe_store::Store;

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
    /// This many tasks, or one for each shard if those are fewer [default: a minute's work for each, in at most 256]
    #[arg(long, value_name = "N")]
    max_tasks: Option<usize>,
}

impl Shards {
    pub fn run(self, store: &Store) -> Result<()> {
        let pipeline = self.target.load()?;
        let mut plan = Plan::new(&pipeline, &self.observables, store, &progress::show)?;
        plan.preflight(false)?;

        let mut settings = Settings { max_tasks: self.max_tasks, ..Settings::default() }.or(&pipeline.slurm);
        // A script that names a number may submit just that many tasks.
        if self.max_tasks.is_some() || (settings.max_tasks.is_some() && settings.task_seconds.is_none()) {
            (settings.task_seconds, settings.cpus_per_task) = (Some(0.0), None);
        }
        plan.share_bases(&settings);
        let (missing, _) = plan.prepare()?;
        let division = Division::new(&settings, usize::MAX, settings.cpus_per_task.unwrap_or(1));
        let plan = Assignment::new(missing, &settings, division);
        let answer = serde_json::json!({ "plan": plan.write(store)?.to_string_lossy(), "tasks": plan.tasks.len() });
        emit(format!("{answer}\n").as_bytes())
    }
}
