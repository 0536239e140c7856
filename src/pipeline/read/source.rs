//! The text of a pipeline, and where it came from.

use super::text;
use crate::error::Result;
use std::path::{Path, PathBuf};

const MAX_BYTES: u64 = 1 << 20;

#[derive(Debug, Clone)]
pub struct Source {
    /// Safe as one component of a path.
    pub name: String,
    /// Absent for a built-in pipeline.
    pub path: Option<PathBuf>,
    pub text: String,
}

impl Source {
    pub fn from_text(name: &str, text: &str) -> Self {
        Self { name: name.into(), path: None, text: text::tidy(text) }
    }

    pub fn from_file(path: &Path) -> Result<Self> {
        let stem =
            path.file_stem().unwrap_or_default().to_string_lossy().replace(|c: char| c.is_control() || c == '\\', "_");
        let name = if stem.trim_matches('.').is_empty() { "pipeline".into() } else { stem };
        Ok(Self { name, path: Some(path.into()), text: text::read(path, MAX_BYTES)? })
    }

    pub fn origin(&self) -> String {
        self.path.as_ref().map_or_else(|| format!("{} (built in)", self.name), |path| path.display().to_string())
    }

    /// Where the files that it names are looked for.
    pub fn folder(&self) -> &Path {
        self.path.as_deref().and_then(Path::parent).unwrap_or(Path::new(""))
    }
}
