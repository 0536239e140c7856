//! Reads the files that describe a structure, once each.

mod parquet;
mod table;
#[cfg(test)]
mod tests;
mod wannier;

use super::{Source, text};
use qcpipe_base::{Error, Hasher, Result};
use qcpipe_geometry::graph::{Columns, SiteFiles};
use qcpipe_geometry::wannier::WannierLattice;
use qcpipe_physics::model::wannier::Elements;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const MAX_BYTES: u64 = 1 << 30;

#[derive(Debug, Clone)]
enum Content {
    Columns(Arc<Columns>),
    Wannier(Arc<wannier::Seed>),
}

/// A run that was made remembers where each file lay and what it held, so that it notices a change.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Known {
    path: PathBuf,
    digest: String,
    #[serde(skip)]
    content: Option<Content>,
}

/// Keeps the files that have been read, by their names in the pipeline. A clone is independent.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Files(Mutex<BTreeMap<String, Known>>);

impl Files {
    fn known(&self) -> MutexGuard<'_, BTreeMap<String, Known>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Clone for Files {
    fn clone(&self) -> Self {
        Self(Mutex::new(self.known().clone()))
    }
}

fn within(path: &Path, error: Error) -> Error {
    Error { message: format!("in {}, {}", path.display(), error.message), ..error }
}

impl Source {
    fn file(&self, name: &str, read: impl FnOnce(&Path) -> Result<(Content, String)>) -> Result<(Content, String)> {
        let earlier = self.files.known().get(name).cloned();
        if let Some(Known { content: Some(content), digest, .. }) = earlier {
            return Ok((content, digest));
        }
        let path = earlier.as_ref().map_or_else(|| self.find(name), |known| known.path.clone());
        let (content, digest) = read(&path)?;
        if earlier.is_some_and(|known| known.digest != digest) {
            return Err(
                Error::input(format!("{} has changed since this run was made", path.display())).hint("make it again")
            );
        }
        let path = std::path::absolute(&path).unwrap_or(path);
        self.files.known().insert(name.into(), Known { path, digest: digest.clone(), content: Some(content.clone()) });
        Ok((content, digest))
    }

    fn seed(&self, file: &str) -> Result<Arc<wannier::Seed>> {
        let read = |path: &Path| {
            wannier::read(path)
                .map(|seed| (seed.digest.clone(), seed))
                .map(|(digest, seed)| (Content::Wannier(seed.into()), digest))
        };
        match self.file(file, read)?.0 {
            Content::Wannier(seed) => Ok(seed),
            Content::Columns(_) => Err(two_uses(file)),
        }
    }

    pub fn elements(&self, file: &str) -> Result<Arc<Elements>> {
        Ok(self.seed(file)?.elements.clone())
    }
}

fn two_uses(file: &str) -> Error {
    Error::input(format!("{file} cannot be both a table of sites and a file of Wannier90"))
}

/// Reads a table in either form. `unnamed` are the names that its columns have if there is no header.
fn columns(bytes: Vec<u8>, unnamed: [&str; 2]) -> Result<Columns> {
    let mut columns = if bytes.starts_with(parquet::MAGIC) {
        parquet::parse(bytes)?
    } else {
        table::parse(&text::of_bytes(&bytes)?, unnamed)?
    };
    table::make_plain(&mut columns.names);
    // An index has no name. A column of text stays, so that whatever needs it is told of its first cell.
    let (names, values): (Vec<String>, _) =
        columns.names.into_iter().zip(columns.values).filter(|(name, _)| !name.is_empty()).unzip();
    if let Some(name) = names.iter().enumerate().find_map(|(place, name)| names[..place].contains(name).then_some(name))
    {
        return Err(Error::input(format!("two columns are named `{name}`")).hint("rename one"));
    }
    Ok(Columns { names, values, lines: columns.lines })
}

impl SiteFiles for Source {
    fn columns(&self, file: &str, unnamed: [&str; 2]) -> Result<(Arc<Columns>, String)> {
        let read = |path: &Path| {
            let (columns, mut hasher) = (
                columns(text::bytes(path, MAX_BYTES)?, unnamed).map_err(|error| within(path, error))?,
                Hasher::default(),
            );
            columns
                .names
                .iter()
                .zip(&columns.values)
                .for_each(|(name, own)| _ = hasher.field(name).field(bytemuck::cast_slice(own)));
            Ok((Content::Columns(columns.into()), hasher.finish()))
        };
        match self.file(file, read)? {
            (Content::Columns(columns), digest) => Ok((columns, digest)),
            (Content::Wannier(_), _) => Err(two_uses(file)),
        }
    }

    fn lattice(&self, file: &str) -> Result<WannierLattice> {
        let seed = self.seed(file)?;
        let largest = |block: &qcpipe_physics::model::Block| block.values().map(|own| own.norm()).fold(0.0, f64::max);
        Ok(WannierLattice {
            vectors: seed.lattice,
            cells: seed.elements.blocks.iter().map(|(&cell, own)| (cell, largest(own))).collect(),
        })
    }
}
