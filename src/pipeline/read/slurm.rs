//! `[slurm]`, and the flags that override it. None of these enters a key.

use crate::keys::{Form, between, key};

#[derive(Debug, Clone, Default, clap::Args, serde::Deserialize, schemars::JsonSchema)]
#[command(next_help_heading = "Slurm (each overrides the pipeline's [slurm] table)")]
pub struct Settings {
    /// The partition to submit to
    #[arg(long)]
    #[schemars(transform = key().written(Form::Word))]
    pub partition: Option<String>,
    /// The account to charge
    #[arg(long)]
    #[schemars(transform = key().written(Form::Word))]
    pub account: Option<String>,
    /// The time limit of one task, as sbatch takes it
    #[arg(long)]
    #[schemars(transform = key().written(Form::Word))]
    pub time: Option<String>,
    /// The memory of one task, as sbatch takes it
    #[arg(long, alias = "mem")]
    #[schemars(transform = key().written(Form::Word))]
    pub memory: Option<String>,
    /// Threads of one task
    #[arg(long, value_name = "N")]
    #[schemars(transform = between(1, 4096))]
    pub cpus_per_task: Option<usize>,
    /// The most tasks in the array [default: 256, or the cluster's limit]
    #[arg(long, value_name = "N")]
    #[schemars(transform = between(1, 1_000_000))]
    pub max_tasks: Option<usize>,
    /// How long a file may take to appear on the shared file system [default: 60]
    #[schemars(description = "Seconds that a file may take to appear on the shared file system [default: 60]")]
    #[arg(long, value_name = "SECONDS")]
    #[schemars(transform = between(0, 86_400))]
    pub file_wait: Option<f64>,
}

impl Settings {
    pub fn or(self, other: &Self) -> Self {
        let other = other.clone();
        Self {
            partition: self.partition.or(other.partition),
            account: self.account.or(other.account),
            time: self.time.or(other.time),
            memory: self.memory.or(other.memory),
            cpus_per_task: self.cpus_per_task.or(other.cpus_per_task),
            max_tasks: self.max_tasks.or(other.max_tasks),
            file_wait: self.file_wait.or(other.file_wait),
        }
    }
}
