//! Reads what users write, and turns each section into a checked description for the physics.

pub mod catalogue;
mod document;
mod edit;
mod file;
mod files;
mod interaction;
mod kernel_table;
mod modulations;
pub mod moments;
mod path;
mod pipeline;
mod points;
mod rule;
mod schema;
mod section;
mod slurm;
mod source;
pub mod studies;
pub mod study;
mod sweep;
mod text;
mod value;

#[cfg(test)]
mod tests;

pub use document::Document;
pub use interaction::Interacting;
pub use pipeline::Pipeline;
pub use points::varied;
pub use schema::schema;
pub use slurm::Settings;
pub use source::{FOLDER, Source};
pub use study::{Body, Setup, Spec, Study, Sweep};

use qcpipe_base::Result;
use qcpipe_physics::accuracy::Accuracy;

/// Holds the top-level settings of a pipeline, which belong to no system or observable.
#[derive(serde::Deserialize)]
pub struct Preamble {
    pub description: String,
    #[serde(default)]
    pub slurm: Settings,
}

pub fn preamble(document: &Document) -> Result<Preamble> {
    value::section("", document.root().table, None)
}

/// Reads the pipeline's own `[accuracy]`, before any observable or sweep changes it.
pub fn accuracy(document: &Document) -> Result<Accuracy> {
    let table = document.root().child("accuracy")?.map(|section| section.table.clone());
    value::section("accuracy", &table.unwrap_or_default(), None)
}
