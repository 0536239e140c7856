//! These two stages hold a finite structure: its sites, and the matrix of a model on them.

use qcpipe_base::{Column, Lists, Result, Table, Unit};
use qcpipe_expr::Property;
use qcpipe_expr::site::INTERNAL_NAMES;
use qcpipe_geometry::graph::Origin;
use qcpipe_geometry::{Graph, StructureSpec, Vector};
use qcpipe_physics::model::ModelSpec;
use qcpipe_physics::model::finite::{Element, Matrix};
use qcpipe_physics::observables::split::{AXES, SITE};
use qcpipe_store::Recipe;

pub const SITES: &str = "sites";
pub const HAMILTONIAN: &str = "hamiltonian";
const VERSION: u32 = 1;
pub const NEIGHBOURS: &str = "neighbours";
const STEPS: [&str; 3] = ["dx", "dy", "dz"];
const ORBITALS: &str = "orbitals";

pub fn sites_recipe(structure: &StructureSpec) -> Recipe {
    Recipe::new(SITES, VERSION).with("geometry", structure).with("sample", &structure.sample())
}

/// The structure enters again, since the table of its sites does not show its bonds in full.
pub fn hamiltonian_recipe(structure: &StructureSpec, model: &ModelSpec) -> Recipe {
    Recipe { stage: HAMILTONIAN.into(), ..sites_recipe(structure) }.with("model", &model.of_hamiltonian())
}

pub fn sites(graph: &Graph, length: Unit) -> Table {
    let (axes, property) = (&AXES[..graph.dimension.max(2)], |own| graph.property(own, 0).unwrap_or_default());
    let whole = |own| property(own).into_iter().map(|value| value as i64);
    let mut table = Table::default().index(SITE, 0..graph.sites()).points(axes, graph.positions.iter().copied());
    table = table.int("coordination", whole(Property::Coordination));
    match &graph.origin {
        Origin::Tiling(own) => {
            table = table.int("layer", whole(Property::Layer));
            for (axis, name) in (0..).zip(&INTERNAL_NAMES[..own.tiling.scheme.internal_dimension]) {
                table = table.float(name, property(Property::Internal(axis)));
            }
        }
        Origin::File(own) => table = table.int("file_row", own.rows.iter().map(|&row| row.into())),
    }
    let mut ends: Vec<[u32; 2]> =
        graph.inner_edges().flat_map(|bond| [[bond.from, bond.to], [bond.to, bond.from]]).collect();
    ends.sort_unstable();
    let offsets = (0..=graph.sites() as u32).map(|site| ends.partition_point(|own| own[0] < site)).collect();
    table =
        table.with(NEIGHBOURS, Column::Ints(Lists { offsets, values: ends.iter().map(|own| own[1] as i32).collect() }));
    if let Some(periods) = graph.periods {
        let rows: Vec<_> =
            (0..graph.dimension).map(|axis| periods.col(axis).to_array()[..graph.dimension].to_vec()).collect();
        table = table.with_meta("periods", serde_json::json!(rows));
    }
    table
        .with_units(axes.iter().map(|&name| (name, length)))
        .with_meta("dimension", graph.dimension)
        .with_meta("density", graph.density)
}

pub fn hamiltonian(graph: &Graph, model: &ModelSpec, length: Unit) -> Result<Table> {
    let (matrix, steps) = (model.matrix(graph)?, &STEPS[..graph.dimension.max(2)]);
    let each = || matrix.elements.iter();
    let table = Table::default()
        .int("row", each().map(|own| own.row.into()))
        .int("column", each().map(|own| own.column.into()))
        .float("re", each().map(|own| own.value.re))
        .float("im", each().map(|own| own.value.im))
        .points(steps, each().map(|own| own.step))
        .with_units([("re", Unit::Energy), ("im", Unit::Energy)])
        .with_units(steps.iter().map(|&name| (name, length)));
    Ok(table
        .with_meta("size", matrix.sites)
        .with_meta(ORBITALS, matrix.orbitals)
        .with_meta("elements", matrix.elements.len()))
}

pub fn is_hamiltonian(table: &Table) -> bool {
    table.meta.contains_key(ORBITALS) && table.column("re").is_some()
}

/// Counts the rows of the matrix, some of which may hold no element.
pub fn rows(head: &Table) -> Result<usize> {
    Ok((head.meta_number("size")? * head.meta_number(ORBITALS)?) as usize)
}

pub fn decode(table: &Table) -> Result<Matrix> {
    let (rows, columns, re, im) = (table.ints("row")?, table.ints("column")?, table.floats("re")?, table.floats("im")?);
    let steps = STEPS.map(|name| table.floats(name).ok());
    let element = |place: usize| Element {
        row: rows[place] as u32,
        column: columns[place] as u32,
        value: faer::c64::new(re[place], im[place]),
        step: Vector::from_array(steps.map(|own| own.map_or(0.0, |own| own[place]))),
    };
    let (sites, orbitals) = (table.meta_number("size")? as usize, table.meta_number(ORBITALS)? as usize);
    Ok(Matrix::new(sites, orbitals, (0..table.rows()).map(element).collect()))
}
