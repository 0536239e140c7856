//! Reads what users write, and turns each section into a checked description for the physics.

pub mod document;
mod file;
mod kernel_table;
pub mod kinds;
pub mod observable;
pub mod path;
mod points;
pub mod rule;
pub mod section;
pub mod studies;
pub mod sweep;
pub mod text;
pub mod value;

#[cfg(test)]
mod tests;

pub use document::Document;

use super::slurm::Settings;
use crate::error::Result;

/// What a pipeline says beside its systems and its observables.
#[derive(serde::Deserialize)]
pub struct Heading {
    pub description: String,
    #[serde(default)]
    pub slurm: Settings,
}

pub fn heading(document: &Document) -> Result<Heading> {
    value::section("", &document.table, document.source.folder())
}
