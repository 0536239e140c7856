//! This module records what became of one stage in a run.

use super::reason::Reason;
use qcpipe_physics::cost;
use qcpipe_store::{ContentHash, EntryName, Key, Recipe};
use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Computed,
    Cached,
    Planned,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Forecast {
    pub seconds: f64,
    pub memory_bytes: f64,
    pub disk_bytes: f64,
}

impl Default for Forecast {
    fn default() -> Self {
        Self { seconds: cost::STAGE_SECONDS, memory_bytes: 0.0, disk_bytes: cost::STAGE_DISK }
    }
}

impl Forecast {
    /// Returns the cost of this work and then another.
    pub fn then(self, other: Self) -> Self {
        Self {
            seconds: self.seconds + other.seconds,
            memory_bytes: self.memory_bytes.max(other.memory_bytes),
            disk_bytes: self.disk_bytes + other.disk_bytes,
        }
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct Step {
    pub stage: String,
    pub status: Status,
    pub reason: Reason,
    pub seconds: f64,
    pub key: Key,
    pub label: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimate: Option<Forecast>,
    /// These cache entries hold the step's output.
    #[serde(skip)]
    pub entries: Vec<EntryName>,
    /// These further entries are found only while the step is evaluated, such as those of a bisection.
    #[serde(skip)]
    pub uses: Vec<EntryName>,
    /// The hash of the output is `None` until the step is computed.
    #[serde(skip)]
    pub content: Option<ContentHash>,
    /// These are the indices of the earlier steps that this one was made from.
    #[serde(skip)]
    pub inputs: Vec<usize>,
    #[serde(skip)]
    pub recipe: Recipe,
    /// These inputs of the recipe have no content yet. While there are any, the key is provisional.
    #[serde(skip)]
    pub awaited: Vec<String>,
}

impl Step {
    pub fn is_cached(&self) -> bool {
        self.status == Status::Cached
    }

    /// Keeps only the stage and its version, which is what a long sweep can afford for each of its steps.
    pub fn forget_recipe(&mut self) {
        self.recipe = Recipe::new(&self.recipe.stage, self.recipe.version);
    }

    pub fn has_recipe(&self) -> bool {
        self.recipe != Recipe::new(&self.recipe.stage, self.recipe.version)
    }

    pub fn done_on_the_cluster(&mut self) {
        (self.status, self.estimate) = (Status::Computed, None);
        self.reason = Reason::OnCluster(Box::new(self.reason.clone()));
    }
}
