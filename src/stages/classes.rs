//! This stage finds the classes of sites that a result is split by, each with its share and its vector in a basis.

use super::{basis, functions};
use qcpipe_base::{Column, Result, Table};
use qcpipe_geometry::padding::written;
use qcpipe_geometry::{Graph, Symmetry, Tiling, Vector};
use qcpipe_physics::discretisation::basis::classes;
use qcpipe_physics::discretisation::{BasisSpec, By, Class};
use qcpipe_physics::observables::split::{PLACE, place_names};
use qcpipe_store::Recipe;

pub const NAME: &str = "classes";
const VERSION: u32 = 1;

pub fn recipe(by: By, tiling: &Tiling, symmetries: &[Symmetry]) -> Recipe {
    let recipe = Recipe::new(NAME, VERSION).with("by", &by).with("mesh.operations", &symmetries);
    recipe.with("geometry.shift", &written(tiling.shift))
}

pub fn compute(by: By, spec: &BasisSpec, tiling: &Tiling, symmetries: &[Symmetry], of_basis: &Table) -> Result<Table> {
    let functions = functions::decode(of_basis, spec, tiling)?;
    Ok(encode(by, &classes::build(by, tiling, &functions, &basis::decode(of_basis)?, symmetries)?, place_names(tiling)))
}

/// The classes of a finite structure follow from its sites alone.
pub fn finite_recipe(by: By) -> Recipe {
    Recipe::new(NAME, VERSION).with("by", &by)
}

pub fn of_graph(by: By, graph: &Graph) -> Table {
    encode(by, &classes::of_graph(by, graph), &PLACE[1..3])
}

fn encode(by: By, classes: &[Class], place_names: &[&str]) -> Table {
    let places = || classes.iter().map(|class| class.place);
    let mut table = Table::default()
        .text("by", vec![<&str>::from(by); classes.len()])
        .int("label", classes.iter().map(|class| class.label))
        .float("share", classes.iter().map(|class| class.share))
        .index("group", classes.iter().map(|class| class.group))
        .nullable(PLACE[0], places().map(|place| Some(place?.0.into())));
    for (axis, name) in place_names.iter().enumerate() {
        table = table.nullable(name, places().map(|place| Some(place?.1[axis])));
    }
    table
        .with("functions", Column::Ints(classes.iter().map(|own| own.vector.iter().map(|&(a, _)| a as i32)).collect()))
        .with("amplitudes", Column::Floats(classes.iter().map(|own| own.vector.iter().map(|&(_, u)| u)).collect()))
}

pub fn decode(table: &Table) -> Result<Vec<Class>> {
    let (labels, shares, groups) = (table.ints("label")?, table.floats("share")?, table.ints("group")?);
    let (functions, amplitudes) = (table.int_lists("functions")?, table.float_lists("amplitudes")?);
    let class = |row: usize| {
        let [layer, x, y, z] = PLACE.map(|column| table.number(column, row));
        Class {
            label: labels[row],
            share: shares[row],
            group: groups[row] as usize,
            place: layer.zip(x.zip(y)).map(|(layer, (x, y))| (layer as i32, Vector::new(x, y, z.unwrap_or_default()))),
            vector: functions.row(row).iter().zip(amplitudes.row(row)).map(|(&a, &u)| (a as u32, u)).collect(),
        }
    };
    Ok((0..table.rows()).map(class).collect())
}
