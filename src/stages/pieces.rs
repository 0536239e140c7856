//! These two stages build a basis of channels in pieces: the modes of each irrep, and the blocks between two irreps.

use super::rows::{self, Row, Rows};
use faer::Mat;
use ndarray::Array2;
use qcpipe_base::{Error, Result, Table};
use qcpipe_geometry::Tiling;
use qcpipe_geometry::definition::Definition;
use qcpipe_physics::discretisation::BasisSpec;
use qcpipe_physics::discretisation::basis::blocks::{Block, Image};
use qcpipe_physics::discretisation::basis::channels::ChannelKeys;
use qcpipe_physics::discretisation::basis::channels::orthogonalise::Orthogonal;
use qcpipe_physics::discretisation::basis::channels::symmetric::Symmetric;
use qcpipe_physics::discretisation::basis::channels::symmetric::estimate::{Costs, PieceCost};
use qcpipe_store::{ContentHash, Entry, EntryName, Recipe};
use serde::{Deserialize, Serialize};

pub const MODES: &str = "basis_modes";
pub const BLOCKS: &str = "basis_blocks";
const VERSION: u32 = 1;
/// A piece of modes has their number under this key, and a basis the names of its pieces under the next.
pub const MODES_KEY: &str = "modes";
const PIECES_KEY: &str = "pieces";
pub const READ_AT_ONCE: usize = 2;

/// This names a piece, with the content that it must have. The signs of the modes can differ between processors, so a
/// piece that another host has written since would not fit the rest.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stored {
    pub name: EntryName,
    pub content: String,
}

pub type Reader<'a> = &'a (dyn Fn(&Stored) -> Result<Entry> + Sync);

impl Stored {
    pub fn new(name: EntryName, content: &ContentHash) -> Self {
        Self { name, content: content.to_string() }
    }

    pub fn is(&self, entry: &Entry) -> bool {
        entry.record.content.as_str() == self.content
    }
}

/// This describes a basis in blocks. Its cutoff holds this many channels.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Source {
    pub definition: Definition,
    pub keys: ChannelKeys,
    pub channels: f64,
}

/// A job holds all that a process needs to compute any piece of one of the two stages.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Job {
    pub recipe: Recipe,
    pub source: Source,
    /// The blocks are made from these modes.
    pub modes: Vec<Stored>,
    pub costs: Vec<PieceCost>,
}

pub fn recipe(stage: &str, keys: ChannelKeys) -> Recipe {
    Recipe::new(stage, VERSION).with("basis", &BasisSpec::Channels(keys))
}

impl Source {
    pub fn on<'a>(&self, tiling: &'a Tiling) -> Symmetric<'a> {
        Symmetric::new(tiling, self.keys.cutoff(), self.keys.tau)
    }
}

impl Job {
    pub fn new(recipe: Recipe, source: Source, tiling: &Tiling, modes: Vec<Stored>) -> Self {
        let basis = source.on(tiling);
        let costs = Costs::new(&basis, source.channels);
        let costs = if recipe.stage == MODES { costs.modes() } else { costs.couplings() };
        Self { recipe, source, modes, costs }
    }

    /// Returns a piece's name. It lies as deep as a shard of moments, where every release looks for files.
    pub fn name(&self, piece: usize) -> EntryName {
        self.recipe.name().child(0).child(format!("{piece:07}"))
    }

    /// Returns the bytes that its largest piece takes.
    pub fn memory(&self) -> f64 {
        self.costs.iter().map(|own| own.memory).fold(0.0, f64::max)
    }

    pub fn compute(&self, basis: &Symmetric<'_>, piece: usize, read: Reader<'_>) -> Result<Table> {
        let mut rows = Rows::default();
        if self.recipe.stage == MODES {
            let modes = basis.modes(piece)?;
            encode_modes(&mut rows, piece, &modes);
            return Ok(rows.table().with_meta(MODES_KEY, modes.coefficients.ncols()));
        }
        let (coupling, mut modes) = (basis.couplings()[piece], Vec::new());
        for &irrep in &coupling.irreps[usize::from(coupling.irreps[0] == coupling.irreps[1])..] {
            let table = read(&self.modes[irrep])?.table()?;
            modes.extend(decode_modes(&rows::read(&table)?));
        }
        encode_blocks(&mut rows, basis.blocks(coupling, [&modes[0], &modes[modes.len() - 1]]));
        Ok(rows.table())
    }
}

/// Adds a row that lists the channels of an irrep, and one with the coefficients of each mode.
pub fn encode_modes(rows: &mut Rows, irrep: usize, Orthogonal { channels, coefficients, weakest }: &Orthogonal) {
    rows.add(("channels", irrep, 0), channels.iter().map(|&own| own as i32), [*weakest]);
    for mode in 0..coefficients.ncols() {
        rows.add(("mode", irrep, mode), [], coefficients.col_as_slice(mode).iter().copied());
    }
}

pub fn decode_modes(rows: &[Row<'_>]) -> Vec<Orthogonal> {
    let irrep = |own: &[Row<'_>]| Orthogonal {
        channels: own[0].columns.iter().map(|&channel| channel as usize).collect(),
        coefficients: Mat::from_fn(own[0].columns.len(), own.len() - 1, |i, mode| own[1 + mode].values[i]),
        weakest: own[0].values[0],
    };
    rows.chunk_by(|_, next| next.part == "mode").filter(|own| own[0].part == "channels").map(irrep).collect()
}

/// Adds for each block a row with its irreps, one for each of its images, and one for each row of its matrix.
pub fn encode_blocks(rows: &mut Rows, blocks: Vec<Block>) {
    for Block { irreps, matrix, images } in blocks {
        let hop = images[0].directed / 2;
        rows.add(("block", hop, 0), irreps.map(|own| own as i32), []);
        for Image { directed, directions } in images {
            rows.add(("image", directed / 2, directed % 2), [directions[0].len() as i32], directions.concat());
        }
        matrix.outer_iter().enumerate().for_each(|(row, own)| rows.add(("entries", hop, row), [], own.to_vec()));
    }
}

pub fn decode_blocks(rows: &[Row<'_>]) -> Result<Vec<Block>> {
    let image = |own: &Row<'_>| {
        let (left, right) = own.values.split_at(own.columns[0] as usize);
        Image { directed: 2 * own.hop + own.row, directions: [left.into(), right.into()] }
    };
    let block = |own: &[Row<'_>]| {
        let (images, entries) = own[1..].split_at(own[1..].partition_point(|row| row.part == "image"));
        let values = entries.iter().map(|row| row.values).collect::<Vec<_>>().concat();
        let matrix = Array2::from_shape_vec((entries.len(), values.len() / entries.len().max(1)), values);
        Ok(Block {
            irreps: [0, 1].map(|side| own[0].columns[side] as usize),
            matrix: matrix.map_err(|_| Error::failure("a stored block has rows of different lengths"))?,
            images: images.iter().map(image).collect(),
        })
    };
    let blocks = rows.chunk_by(|_, next| ["image", "entries"].contains(&next.part));
    blocks.filter(|own| own[0].part == "block").map(block).collect()
}

/// Records in the table of a basis which pieces hold its blocks, if any do.
pub fn naming(table: Table, pieces: &[Stored]) -> Table {
    let lines: Vec<String> = pieces.iter().map(|own| format!("{} {}", own.name, own.content)).collect();
    if lines.is_empty() { table } else { table.with_meta(PIECES_KEY, lines.join("\n")) }
}

pub fn named(table: &Table) -> Vec<Stored> {
    let pairs = table.meta_lines(PIECES_KEY).into_iter().filter_map(|line| line.split_once(' '));
    pairs.map(|(name, content)| Stored { name: EntryName::recorded(name), content: content.into() }).collect()
}

pub fn is_in_blocks(table: &Table) -> bool {
    table.meta.contains_key(PIECES_KEY)
}
