//! This module turns studies into result tables.
//!
//! `plan` turns studies into tasks without looking at the cache, and `run` finds or computes each task. Neither
//! prints: what the user should hear goes out as `events`.

pub mod assignment;
pub mod converge;
pub mod events;
pub mod plan;
mod reason;
pub mod run;
pub mod slurm;
pub mod step;

pub use events::{Event, Listener, Notice};
pub use plan::task::{Output, Task};
pub use plan::{Planner, results::Goal};
pub use run::{Cluster, Reach, Runner};
pub use step::{Status, Step};
