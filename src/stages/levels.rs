//! These two stages store the eigenvalues of H(k) at each computed point, with their weights or with the strengths of
//! their pairs.

use super::{bounds, mesh};
use qcpipe_base::table::shaped;
use qcpipe_base::{Column, Result, Table, Unit};
use qcpipe_physics::discretisation::Image;
use qcpipe_physics::discretisation::mesh::Point;
use qcpipe_physics::measure::Levels;
use qcpipe_physics::operator::Operator;
use qcpipe_physics::solver::{Request, levels};
use qcpipe_store::Recipe;

pub const NAME: &str = "levels";
pub const PAIRS: &str = "level_pairs";
const VERSION: u32 = 1;

pub fn stage(request: Request) -> &'static str {
    if request.components.is_some() { PAIRS } else { NAME }
}

/// Returns the recipe. `sector` is the frame's recipe, which identifies the operator.
pub fn recipe(request: Request, sector: &Recipe) -> Recipe {
    let recipe = Recipe { stage: stage(request).into(), version: VERSION, ..sector.clone() };
    recipe.with("components", &request.components).with("by", &request.by)
}

/// Computes the table. The strengths are averaged over the `images` of each point, if there are any.
pub fn compute(operator: &Operator<'_>, points: &[Point], request: Request, images: &[Image]) -> Table {
    let axes = (operator.problem.dimension(), operator.problem.momentum_unit());
    let table =
        mesh::with_momenta(Table::default().index("point", 0..points.len()), axes, points.iter().map(|own| &own.k[..]));
    encode(table, levels::diagonalise(operator, points, request, images), request)
}

/// Adds the levels to a table that has a row for each point.
pub fn encode(
    of_points: Table,
    Levels { bounds, shares, energies, weights, strengths }: Levels,
    request: Request,
) -> Table {
    let points = of_points.rows();
    let table = of_points
        .float("share", shares)
        .with("energy", Column::Floats(by_point(points, energies.into_raw_vec_and_offset().0)));
    let mut table = table.with("weight", Column::Floats(by_point(points, weights.into_raw_vec_and_offset().0)));
    if request.components.is_some() {
        table = table.with("strength", Column::Singles(by_point(points, strengths.into_raw_vec_and_offset().0)));
    }
    bounds::in_footer(table.with_units([("energy", Unit::Energy)]), bounds)
}

fn by_point<T>(points: usize, values: Vec<T>) -> qcpipe_base::table::Lists<T> {
    qcpipe_base::table::Lists { offsets: (0..=points).map(|point| point * (values.len() / points)).collect(), values }
}

pub fn decode(table: &Table) -> Result<Levels> {
    let (energies, weights) = (&table.float_lists("energy")?.values, &table.float_lists("weight")?.values);
    let strengths = table.single_lists("strength").map_or(&[][..], |own| &own.values);
    let (points, size) = (table.rows(), energies.len() / table.rows());
    Ok(Levels {
        bounds: bounds::decode(table)?,
        shares: table.floats("share")?.into(),
        energies: shaped((points, size), energies)?.to_owned(),
        weights: shaped((points, weights.len() / energies.len(), size), weights)?.to_owned(),
        strengths: shaped((points, strengths.len() / energies.len() / size, size, size), strengths)?.to_owned(),
    })
}
