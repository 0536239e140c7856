//! This stage builds a basis's matrices M_z and its vector v. Each row of the table holds one row of a matrix.

use super::finite;
use super::pieces::{self, Reader, Stored};
use super::rows::{self, Rows};
use super::{functions, periods, shells, structure_factors};
use ndarray::Array2;
use qcpipe_base::table::shaped;
use qcpipe_base::{Result, Table};
use qcpipe_geometry::padding::written_indices;
use qcpipe_geometry::{Seeds, Tiling};
use qcpipe_physics::discretisation::basis::blocks::{Blocks, Span};
use qcpipe_physics::discretisation::basis::channels::orthogonalise::no_modes;
use qcpipe_physics::discretisation::basis::channels::symmetric::Symmetric;
use qcpipe_physics::discretisation::{Basis, BasisSpec, Built, Shifts};
use qcpipe_store::Recipe;
use rayon::prelude::*;

pub const NAME: &str = "basis";
const VERSION: u32 = 1;
const HOP: &str = "hop";
const IRREP: &str = "irrep";
const POSITIONS: [&str; 3] = ["x", "y", "z"];

/// Returns the recipe of a basis. With `seeds`, those first split the cells, and the table also lists the functions.
pub fn recipe(spec: &BasisSpec, seeds: Option<&Seeds>) -> Recipe {
    let (probes, cuts) = seeds.map(|own| (written_indices(&own.probes), &own.cuts)).unzip();
    let recipe = Recipe::new(NAME, VERSION).with("basis", spec).with("patterns", &probes);
    recipe.with("cuts", &cuts.filter(|cuts| !cuts.is_empty()))
}

/// Builds a basis and returns its table. Only a basis of channels calls `factors`.
pub fn compute(
    spec: &BasisSpec,
    tiling: &Tiling,
    seeds: Option<&Seeds>,
    factors: impl FnOnce() -> Result<Table>,
) -> Result<Table> {
    let (basis, own) = spec.build(tiling, seeds, || structure_factors::factors(&factors()?))?;
    let mut table = encode(basis);
    if seeds.is_some() {
        table.append(functions::encode(&own, tiling))?;
    }
    Ok(table)
}

/// Returns the table of a basis in blocks, which holds all but the blocks, and names the pieces that hold those.
pub fn assemble(
    symmetric: &Symmetric<'_>,
    hops: usize,
    pieces: [&[Stored]; 2],
    with_modes: bool,
    read: Reader<'_>,
) -> Result<Table> {
    let [of_modes, of_blocks] = pieces;
    let (mut wave, mut counts, mut functions) = (Vec::new(), Vec::new(), Rows::default());
    for (irrep, piece) in of_modes.iter().enumerate() {
        let entry = read(piece)?;
        counts.push(entry.head().meta_number(pieces::MODES_KEY)? as usize);
        if irrep == 0 || with_modes {
            let modes = pieces::decode_modes(&rows::read(&entry.table()?)?).remove(0);
            wave.extend((irrep == 0).then(|| symmetric.wave(&modes)).into_iter().flatten());
            with_modes.then(|| pieces::encode_modes(&mut functions, irrep, &modes));
        }
    }
    if wave.is_empty() {
        return Err(no_modes());
    }
    let spans = Span::all(symmetric.dimensions().into_iter().zip(counts));
    wave.resize(spans.last().map_or(0, Span::end), 0.0);
    let shifts = Shifts::Blocks(Blocks { hops, spans, blocks: Vec::new() });
    let mut table = encode(Basis { shifts, wave: wave.into(), positions: Default::default() });
    table.append(functions.table())?;
    Ok(pieces::naming(table, of_blocks))
}

/// Encodes a basis as a table. The list `columns` is empty for a row of a dense matrix.
pub fn encode(basis: Basis) -> Table {
    let (mut rows, size) = (Rows::default(), basis.wave.len());
    let (dense, hops) = match basis.shifts {
        Shifts::Sparse(matrices) => {
            for (hop, matrix) in matrices.iter().enumerate() {
                for row in matrix.chunk_by(|a, b| a.0 == b.0) {
                    let (columns, values) = (row.iter().map(|own| own.1 as i32), row.iter().map(|own| own.2));
                    rows.add((HOP, hop, row[0].0 as usize), columns, values);
                }
            }
            (false, matrices.len())
        }
        Shifts::Dense(matrices) => {
            for (hop, matrix) in matrices.outer_iter().enumerate() {
                matrix.outer_iter().enumerate().for_each(|(row, own)| rows.add((HOP, hop, row), [], own.to_vec()));
            }
            (true, matrices.dim().0)
        }
        Shifts::Blocks(Blocks { hops, spans, blocks }) => {
            for (irrep, span) in spans.iter().enumerate() {
                rows.add((IRREP, 0, irrep), [span.dimension as i32, span.modes as i32], []);
            }
            pieces::encode_blocks(&mut rows, blocks);
            (true, hops)
        }
    };
    let elements = if dense { hops * size * size } else { rows.values.values.len() };
    let positions = POSITIONS.into_iter().zip(basis.positions.outer_iter());
    for (part, vector) in [("wave", basis.wave.view())].into_iter().chain(positions) {
        rows.add((part, 0, 0), [], vector.to_vec());
    }
    let table = rows.table().with_meta("size", size).with_meta("hops", hops);
    table.with_meta("elements", elements).with_meta("dense", u8::from(dense))
}

/// Decodes any basis, with the pieces that its table names.
pub fn built(table: &Table, read: Reader<'_>) -> Result<Built> {
    if finite::is_hamiltonian(table) {
        return Ok(Built::Finite(finite::decode(table)?.into()));
    }
    if let Some(channels) = shells::decode(table)? {
        return Ok(Built::Shells(channels));
    }
    if let Some(periods) = periods::decode(table)? {
        return Ok(Built::Approximant(periods));
    }
    let mut basis = decode(table)?;
    if let Shifts::Blocks(own) = &mut basis.shifts {
        let blocks = |piece: &Stored| {
            let table = read(piece)?.table()?;
            pieces::decode_blocks(&rows::read(&table)?)
        };
        // Each piece is held several times over while it is read, so only a few are at once.
        for some in pieces::named(table).chunks(pieces::READ_AT_ONCE) {
            own.blocks.extend(some.par_iter().map(blocks).collect::<Result<Vec<_>>>()?.into_iter().flatten());
        }
    }
    Ok(Built::Window(basis))
}

/// Decodes what the table itself holds of a basis.
pub fn decode(table: &Table) -> Result<Basis> {
    let (size, hops) = (table.meta_number("size")? as usize, table.meta_number("hops")? as usize);
    let rows = rows::read(table)?;
    let of = |part| rows.iter().filter(move |row| row.part == part);
    let spans = Span::all(of(IRREP).map(|own| (own.columns[0] as usize, own.columns[1] as usize)));
    let shifts = if !spans.is_empty() {
        Shifts::Blocks(Blocks { hops, spans, blocks: pieces::decode_blocks(&rows)? })
    } else if table.meta_number("dense")? > 0.0 {
        Shifts::Dense(shaped((hops, size, size), &table.float_lists("values")?.values)?.to_owned())
    } else {
        let mut matrices = vec![Vec::new(); hops];
        for own in of(HOP) {
            let element = |(&column, &value): (&i32, &f64)| (own.row as u32, column as u32, value);
            matrices[own.hop].extend(own.columns.iter().zip(own.values).map(element));
        }
        Shifts::Sparse(matrices)
    };
    let vector = |name| of(name).next_back().map(|own| own.values);
    let axes: Vec<&[f64]> = POSITIONS.into_iter().filter_map(vector).collect();
    let positions = Array2::from_shape_fn((axes.len(), size), |(axis, site)| axes[axis][site]);
    Ok(Basis { shifts, wave: vector("wave").unwrap_or_default().to_vec().into(), positions })
}
