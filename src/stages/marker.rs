//! This stage computes Im⟨v| P X Q Y P |v⟩ for a patch's random vectors, for one gap of one sector.

use super::moments::probes;
use ndarray::Array1;
use qcpipe_base::{Result, Table};
use qcpipe_geometry::Vector;
use qcpipe_geometry::padding::written_vectors;
use qcpipe_physics::discretisation::mesh::Point;
use qcpipe_physics::operator::{Bounds, Operator};
use qcpipe_physics::solver::marker;
use qcpipe_store::Recipe;

pub const NAME: &str = "marker";
const VERSION: u32 = 1;

pub fn recipe(sector: &Recipe, projector: &[f64], positions: &[Vector]) -> Recipe {
    let recipe = Recipe { stage: NAME.into(), version: VERSION, ..sector.clone() }.with("projector", &projector);
    recipe.with("positions", &Some(written_vectors(positions)).filter(|positions| !positions.is_empty()))
}

pub fn compute(
    operator: &Operator<'_>,
    points: &[Point],
    bounds: Bounds,
    projector: &[f64],
    positions: &[Vector],
) -> Result<Table> {
    let values = marker::marker(operator, &probes(points, 0..points.len(), true), bounds, projector, positions)?;
    Ok(Table::default().index("point", 0..points.len()).float("im", values).with_meta("order", projector.len()))
}

pub fn decode(table: &Table) -> Result<Array1<f64>> {
    Ok(table.floats("im")?.to_vec().into())
}
