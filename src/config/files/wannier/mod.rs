//! Reads all the files of one Wannier90 seed.

mod companions;
mod elements;
mod lines;

use super::{MAX_BYTES, within};
use crate::config::text;
use faer::c64;
use qcpipe_base::{Error, Hasher, Result};
use qcpipe_geometry::Matrix;
use qcpipe_physics::model::Block;
use qcpipe_physics::model::wannier::Elements;
use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

const ENDINGS: [&str; 2] = ["_hr.dat", "_tb.dat"];
const COMPANIONS: [&str; 3] = [".win", "_centres.xyz", "_wsvec.dat"];
const GZIP: &[u8] = &[0x1f, 0x8b];

#[derive(Debug)]
pub struct Seed {
    pub elements: Arc<Elements>,
    pub lattice: Option<Matrix>,
    pub digest: String,
}

/// Returns the contents of a file that may be compressed, or the Hamiltonian in an archive.
fn unpacked(mut bytes: Vec<u8>) -> std::io::Result<Vec<u8>> {
    let limited = |reader: &mut dyn Read| {
        let mut bytes = Vec::new();
        let is_within = reader.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 <= MAX_BYTES;
        is_within
            .then_some(bytes)
            .ok_or_else(|| std::io::Error::other(format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20)))
    };
    if bytes.starts_with(GZIP) {
        bytes = limited(&mut flate2::read::MultiGzDecoder::new(&bytes[..]))?;
    }
    if bytes.get(257..262) != Some(b"ustar") {
        return Ok(bytes);
    }
    let (mut archive, mut found) = (tar::Archive::new(&bytes[..]), Vec::new());
    for entry in archive.entries()? {
        let mut entry = entry?;
        let name = entry.path()?.file_name().unwrap_or_default().to_string_lossy().into_owned();
        if ENDINGS.iter().any(|ending| name.ends_with(ending)) && !name.starts_with('.') {
            found.push(limited(&mut entry)?);
        } else if COMPANIONS.iter().any(|ending| name.ends_with(ending)) {
            found.push(Vec::new());
        }
    }
    found
        .pop()
        .filter(|only| found.is_empty() && !only.is_empty())
        .ok_or_else(|| std::io::Error::other("it must hold one _hr.dat or _tb.dat, and no other file of the seed"))
}

fn text_of(path: &Path) -> Result<(String, String)> {
    let bytes = unpacked(text::bytes(path, MAX_BYTES)?).map_err(|cause| {
        Error::input(format!("cannot unpack {}: {cause}", path.display())).hint("unpack it yourself")
    })?;
    Ok((path.display().to_string(), text::of_bytes(&bytes).map_err(|error| within(path, error))?))
}

pub fn read(path: &Path) -> Result<Seed> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if COMPANIONS.iter().any(|ending| name.ends_with(ending)) {
        return Err(Error::input(format!("{name} holds no Hamiltonian"))
            .hint("name the SEED_hr.dat or the SEED_tb.dat; the other files are found beside it"));
    }
    let seed = ENDINGS.iter().find_map(|ending| name.to_ascii_lowercase().rfind(ending)).map(|end| &name[..end]);
    let companion = |ending: &str| {
        let forms =
            seed.iter().flat_map(|seed| ["", ".gz"].map(|own| path.with_file_name(format!("{seed}{ending}{own}"))));
        forms.into_iter().find(|own| own.exists()).map(|own| text_of(&own)).transpose()
    };
    let (name, main) = text_of(path)?;
    parse((&name, &main), &companion)
}

/// Gives the name and the text of the seed's file with this ending, if there is one.
pub(super) type Companion<'a> = &'a dyn Fn(&str) -> Result<Option<(String, String)>>;

pub(super) fn parse((name, text): (&str, &str), companion: Companion<'_>) -> Result<Seed> {
    let listed =
        elements::parse(text).and_then(|own| elements::refuse_non_hermitian(&own.blocks, own.orbitals).map(|()| own));
    let elements::Listed { orbitals, mut blocks, mut lattice, mut centres } =
        listed.map_err(|error| within(Path::new(name), error))?;
    fn beside<T>(companion: Companion<'_>, ending: &str, parse: impl FnOnce(&str) -> Result<T>) -> Result<Option<T>> {
        companion(ending)?.map(|(name, text)| parse(&text).map_err(|error| within(Path::new(&name), error))).transpose()
    }
    if lattice.is_none() {
        lattice = beside(companion, ".win", |text| companions::lattice(text, orbitals))?;
        centres = beside(companion, "_centres.xyz", |text| companions::centres(text, orbitals))?.unwrap_or_default();
    }
    blocks = beside(companion, "_wsvec.dat", |text| companions::spread(text, &blocks, orbitals))?.unwrap_or(blocks);
    // The files have six decimals, so H is made Hermitian by taking its mean with its adjoint.
    let at = |cell: [i32; 3], m: usize, n: usize| blocks.get(&cell).map_or(c64::ZERO, |own| own[m * orbitals + n].0);
    let block = |cell: [i32; 3]| {
        (cell, Block::new(orbitals, |m, n| (at(cell, m, n) + at(cell.map(|own| -own), n, m).conj()) / 2.0))
    };
    let blocks: BTreeMap<_, _> = blocks.keys().flat_map(|&cell| [cell, cell.map(|own| -own)]).map(block).collect();
    let mut hasher = Hasher::default();
    for (cell, block) in &blocks {
        hasher
            .field(bytemuck::bytes_of(cell))
            .field(bytemuck::cast_slice(&block.values().flat_map(|own| [own.re, own.im]).collect::<Vec<_>>()));
    }
    let places = centres.iter().flat_map(|own| own.to_array()).chain(lattice.iter().flat_map(Matrix::to_cols_array));
    let digest = hasher.field(bytemuck::cast_slice(&places.collect::<Vec<_>>())).finish();
    Ok(Seed { elements: Elements { orbitals, blocks, centres, digest: digest.clone() }.into(), lattice, digest })
}
