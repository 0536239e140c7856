//! Finds a pipeline: a path, a file in `./pipelines`, or one compiled into the binary.

use super::read::text;
use crate::error::{Error, Result, suggest};
use std::path::{Path, PathBuf};

const MAX_BYTES: u64 = 1 << 20;
pub const FOLDER: &str = "pipelines";

macro_rules! built_in {
    ($($name:literal),*) => {
        pub const BUILT_IN: &[(&str, &str)] = &[$(($name, include_str!(concat!("../../pipelines/", $name, ".toml")))),*];
    };
}

built_in!(
    "chern_scan",
    "chern_scan_channels",
    "cutoff_convergence",
    "diffraction",
    "dos",
    "dos_comparison",
    "fibonacci",
    "hall",
    "local_maps",
    "optical",
    "pbz_convergence",
    "phason_scan",
    "quasibands",
    "qwz",
    "qwz_ammann_beenker",
    "twelvefold",
    "vertex"
);

#[derive(Debug, Clone)]
pub struct Source {
    /// Safe as one component of a path.
    pub name: String,
    /// Absent for a built-in pipeline.
    pub path: Option<PathBuf>,
    pub text: String,
}

impl Source {
    fn from_file(path: &Path) -> Result<Self> {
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

pub fn built_in(name: &str) -> Option<Source> {
    let found = BUILT_IN.iter().find(|(own, _)| own.eq_ignore_ascii_case(&name.replace('-', "_")));
    found.map(|(name, text)| Source { name: (*name).into(), path: None, text: (*text).into() })
}

pub fn find(reference: &str) -> Result<Source> {
    let as_typed = Path::new(reference);
    if as_typed.exists() && !as_typed.is_dir() {
        return Source::from_file(as_typed);
    }
    let name = reference.strip_suffix(".toml").unwrap_or(reference);
    let files = local_files();
    let is_named = |path: &&PathBuf| path.file_stem().is_some_and(|stem| stem.eq_ignore_ascii_case(name));
    match files.iter().filter(is_named).min_by_key(|path| path.file_stem().is_none_or(|stem| stem != name)) {
        Some(path) => Source::from_file(path),
        // A missing file must not quietly become the built-in pipeline of the same name.
        None => built_in(reference).ok_or_else(|| {
            Error::input(format!("there is no pipeline or file `{reference}`")).hint(suggest(name, &names()))
        }),
    }
}

fn local_files() -> Vec<PathBuf> {
    let paths = std::fs::read_dir(FOLDER).into_iter().flatten().flatten().map(|item| item.path());
    paths
        .filter(|path| path.is_file() && path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("toml")))
        .collect()
}

/// Every name that `find` knows, in order.
pub fn names() -> Vec<String> {
    let local = local_files().into_iter().filter_map(|path| Some(path.file_stem()?.to_str()?.to_owned()));
    let names: std::collections::BTreeSet<String> =
        local.chain(BUILT_IN.iter().map(|(name, _)| (*name).into())).collect();
    names.into_iter().collect()
}
