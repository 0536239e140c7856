//! This stage lists a tiling's axes, window pieces, hops and hop windows, or the axes and sites of each moiré sheet.

use qcpipe_base::{Column, Result, Table, Unit};
use qcpipe_expr::site::INTERNAL_NAMES;
use qcpipe_geometry::{Index, Piece, Stack, Structure, StructureSpec, Tiling, unit};
use qcpipe_store::Recipe;

pub const NAME: &str = "geometry";
const VERSION: u32 = 2;

pub fn recipe(structure: &StructureSpec) -> Recipe {
    Recipe::new(NAME, VERSION).with("geometry", structure)
}

struct Row<'a> {
    part: &'static str,
    number: usize,
    index: Index,
    piece: Option<&'a Piece>,
}

pub fn compute(structure: &Structure) -> Result<Table> {
    match structure {
        Structure::Tiling(_) | Structure::Finite(_) => structure.tiling().map(|own| of_tiling(own)),
        Structure::Moire(stack) => Ok(of_stack(stack)),
    }
}

fn of_stack(stack: &Stack) -> Table {
    let mut rows = Vec::new();
    for (sheet, own) in stack.sheets.iter().enumerate() {
        rows.extend(own.turned_lattice().axes.into_iter().enumerate().map(|(axis, at)| ("axis", axis, sheet, at)));
        let sites = own.positions().into_iter().enumerate();
        rows.extend(sites.map(|(site, at)| ("site", site, sheet, at.with_z(own.height))));
    }
    Table::default()
        .text("part", rows.iter().map(|row| row.0))
        .index("number", rows.iter().map(|row| row.1))
        .index("sheet", rows.iter().map(|row| row.2))
        .index("layer", rows.iter().map(|row| stack.layer_of[row.2]))
        .float("twist", rows.iter().map(|row| stack.sheets[row.2].twist))
        .points(&["x", "y", "z"], rows.iter().map(|row| row.3))
        .with_units([("twist", Unit::Angle)])
        .with_units(["x", "y", "z"].map(|name| (name, Unit::Angstrom)))
        .with_meta("dimension", 2)
        .with_meta("density", stack.density())
}

fn of_tiling(tiling: &Tiling) -> Table {
    let scheme = &tiling.scheme;
    let mut rows: Vec<Row<'_>> =
        (0..scheme.rank()).map(|j| Row { part: "axis", number: j, index: unit(j), piece: None }).collect();
    for (number, piece) in tiling.window.iter().enumerate() {
        rows.push(Row { part: "window", number, index: Index::default(), piece: Some(piece) });
    }
    for (number, hop) in tiling.hops.iter().enumerate() {
        let part = if hop.is_edge { "edge" } else { "hop" };
        rows.extend(hop.window.iter().map(|piece| Row { part, number, index: hop.index, piece: Some(piece) }));
    }
    let first_modulation = rows.len();
    let modulation = |number| Row { part: "modulation", number, index: Index::default(), piece: None };
    rows.extend((0..tiling.modulations.len()).map(modulation));
    let physical = rows[..first_modulation].iter().map(|row| scheme.physical(row.index));
    let corners = |axis: usize| {
        let pieces = rows.iter().map(|row| row.piece.into_iter().flat_map(|piece| &piece.region.corners));
        Column::Floats(pieces.map(|corners| corners.map(move |corner| corner[axis])).collect())
    };
    let count = scheme.layers.rows.len();
    // A step between layers has no label among several rows.
    let label = |row: &Row<'_>, layer| if row.piece.is_none() && count > 1 { 0 } else { tiling.label(layer) };
    let layers = || rows.iter().map(|row| row.piece.map_or(scheme.layers.of(row.index), |piece| piece.layer));
    let mut table = Table::default()
        .text("part", rows.iter().map(|row| row.part))
        .index("number", rows.iter().map(|row| row.number))
        .with("index", Column::Ints(rows.iter().map(|row| row.index[..scheme.rank()].to_vec()).collect()))
        .points(&["x", "y", "z"][..scheme.dimension.max(2)], physical.chain(tiling.modulations.iter().copied()))
        .points(&INTERNAL_NAMES[..scheme.internal_dimension.max(2)], rows.iter().map(|row| scheme.internal(&row.index)))
        .int("layer", rows.iter().zip(layers()).map(|(row, layer)| label(row, layer).into()))
        .nullable("frequency", rows.iter().map(|row| row.piece.map(|piece| piece.region.volume() / tiling.volume)))
        .with("corners_x", corners(0))
        .with("corners_y", corners(1));
    if scheme.internal_dimension == 3 {
        table = table.with("corners_z", corners(2));
    }
    if count > 1 {
        table = table.with("layers", Column::Ints(layers().map(|layer| layer.to_array()[..count].to_vec()).collect()));
    }
    table
        .with_meta("dimension", scheme.dimension)
        .with_meta("internal_dimension", scheme.internal_dimension)
        .with_meta("density", tiling.density())
        .with_meta("window_area", tiling.volume)
}
