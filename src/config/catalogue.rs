//! Finds a pipeline: a path, a file in `./pipelines`, or one compiled into the binary.

pub use super::FOLDER;
use super::Source;
use qcpipe_base::error::suggest;
use qcpipe_base::{Error, Result};
use std::path::{Path, PathBuf};

macro_rules! built_in {
    ($($group:literal, $title:literal: $($name:literal),*;)*) => {
        pub const BUILT_IN: &[(&str, &str)] = &[$($(($name, include_str!(concat!("../../pipelines/", $name, ".toml")))),*),*];
        /// Lists the groups of built-in pipelines, each with its short name, its title and its members.
        pub const GROUPS: &[(&str, &str, &[&str])] = &[$(($group, $title, &[$($name),*])),*];
    };
}

built_in!(
    "spectra", "Spectra and responses": "dos", "quasibands", "local_maps", "optical", "thermopower", "vertex", "fibonacci";
    "topology", "Topology": "chern_scan", "hall", "spin_hall", "phason_scan", "qwz", "qwz_ammann_beenker", "haldane", "haldane_phases", "spin_texture";
    "sites", "Models and results that vary from site to site": "fibonacci_onsite", "harper", "harper_butterfly", "laplacian", "confined_states";
    "real-space", "Magnetic fields and disorder": "hofstadter", "disordered_chern";
    "samples", "Finite samples": "edge_states", "corner_states", "thouless_pump";
    "mean-field", "Superconductivity and magnetism": "superconductor", "antiferromagnet";
    "solids", "Three dimensions": "icosahedral", "decagonal";
    "moire", "Moiré layers": "graphene_quasicrystal", "flat_bands", "van_hove";
    "geometry", "Geometry": "diffraction", "twelvefold";
    "methods", "Bases and meshes compared": "dos_comparison", "chern_scan_channels", "cutoff_convergence", "paper_cutoff", "pbz_convergence";
);

pub fn built_in(name: &str) -> Option<Source> {
    let found = BUILT_IN.iter().find(|(own, _)| own.eq_ignore_ascii_case(&name.replace('-', "_")));
    found.map(|(name, text)| Source { origin: format!("{name} (built in)"), ..Source::from_text(name, text) })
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
    let is_toml = |path: &Path| path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("toml"));
    paths.filter(|path| path.is_file() && is_toml(path)).collect()
}

/// Returns the names of the local and the built-in pipelines, sorted.
pub fn names() -> Vec<String> {
    let local = local_files().into_iter().filter_map(|path| Some(path.file_stem()?.to_str()?.to_owned()));
    let built_in = BUILT_IN.iter().map(|(name, _)| (*name).into());
    std::collections::BTreeSet::from_iter(local.chain(built_in)).into_iter().collect()
}
