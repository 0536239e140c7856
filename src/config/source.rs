//! Holds the text of a pipeline, and records where it came from.

use super::files::Files;
use super::{kernel_table, text};
use qcpipe_base::Result;
use qcpipe_physics::observables::trace::Kernel;
use qcpipe_store::Owner;
use qcpipe_store::usage::resolved;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub const FOLDER: &str = "pipelines";
const MAX_BYTES: u64 = 16 << 20;

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Source {
    /// A name that comes from a file is safe to use as one component of a path.
    pub name: String,
    /// Messages call the pipeline by this text, such as its path.
    pub origin: String,
    /// Files that the pipeline names are looked for in this folder first.
    pub folder: PathBuf,
    pub text: String,
    /// This is true if the file was not Unicode, so that its encoding had to be guessed.
    pub is_legacy: bool,
    pub tables: Tables,
    pub(super) files: Files,
}

/// Keeps the text of each kernel table that has been read, by its name in the pipeline. A clone is independent.
#[derive(Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Tables(Mutex<BTreeMap<String, String>>);

impl Tables {
    fn texts(&self) -> MutexGuard<'_, BTreeMap<String, String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Clone for Tables {
    fn clone(&self) -> Self {
        Self(Mutex::new(self.texts().clone()))
    }
}

impl Source {
    pub fn from_text(name: &str, text: &str) -> Self {
        let (folder, text) = (PathBuf::new(), text::tidy(text));
        Self {
            name: name.into(),
            origin: name.into(),
            folder,
            text,
            is_legacy: false,
            tables: Tables::default(),
            files: Files::default(),
        }
    }

    /// Returns the name and the project: the file's folder, the one above `pipelines`, or else the current one.
    pub fn owner(&self) -> Owner {
        let is_collected = self.folder.ends_with(FOLDER);
        let mut project = resolved(self.folder.parent().filter(|_| is_collected).unwrap_or(&self.folder));
        if !is_collected && project.ends_with(FOLDER) {
            project.pop();
        }
        Owner { pipeline: self.name.clone(), project: Some(project) }
    }

    pub fn from_file(path: &Path) -> Result<Self> {
        let stem =
            path.file_stem().unwrap_or_default().to_string_lossy().replace(|c: char| c.is_control() || c == '\\', "_");
        let name = if stem.trim_matches('.').is_empty() { "pipeline".into() } else { stem };
        let (origin, folder) = (path.display().to_string(), path.parent().unwrap_or(Path::new("")).into());
        let (text, is_legacy) = text::read(path, MAX_BYTES)?;
        Ok(Self { name, origin, folder, text, is_legacy, tables: Tables::default(), files: Files::default() })
    }

    /// Looks for a file beside the pipeline, and then in the current folder.
    pub(super) fn find(&self, file: &str) -> PathBuf {
        Some(self.folder.join(file)).filter(|beside| beside.exists()).unwrap_or_else(|| file.into())
    }

    /// Returns the kernel in a table file. The file is read only once, so later changes to it have no effect.
    pub fn kernel_table(&self, file: &str) -> Result<Kernel> {
        let mut texts = self.tables.texts();
        if let Some(text) = texts.get(file) {
            return kernel_table::parse(text);
        }
        let (kernel, text) = kernel_table::read(&self.find(file))?;
        texts.insert(file.into(), text);
        Ok(kernel)
    }
}
