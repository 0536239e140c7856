//! Reads what users write, and turns each section into a checked description for the physics.

pub mod document;
pub mod geometry;
mod kernel_table;
pub mod kinds;
pub mod model;
pub mod numerics;
pub mod observable;
mod points;
pub mod section;
pub mod studies;
pub mod sweep;
pub mod text;

#[cfg(test)]
mod tests;

pub use document::Document;

use super::slurm::Settings;
use crate::error::{Error, Result};
use section::{Section, between};

pub fn description(document: &Document) -> Result<String> {
    let root = Section::new("", &document.table);
    root.allow(&["description", "geometry", "model", "basis", "mesh", "moments", "observables", "sweep", "slurm"])?;
    Ok(root.text("description")?.unwrap_or_default().into())
}

pub fn slurm(document: &Document) -> Result<Settings> {
    let Some(section) = Section::new("", &document.table).table("slurm")? else { return Ok(Settings::default()) };
    section.allow(&["partition", "account", "time", "memory", "cpus_per_task", "max_tasks", "file_wait"])?;
    let word = |key: &str| match section.get(key) {
        Some(toml::Value::Integer(number)) => Ok(Some(number.to_string())),
        Some(toml::Value::Datetime(time)) => Ok(Some(time.to_string())),
        _ => section.text(key).map(|text| text.map(String::from)),
    };
    Ok::<_, Error>(Settings {
        partition: word("partition")?,
        account: word("account")?,
        time: word("time")?,
        memory: word("memory")?,
        cpus_per_task: section.whole("cpus_per_task", 1..=4096)?,
        max_tasks: section.whole("max_tasks", 1..=1_000_000)?,
        file_wait: section.number("file_wait", between(0.0, 86_400.0))?,
    })
}
