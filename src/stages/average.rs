//! This stage averages one sector's moments over the whole mesh, adding them point by point in a fixed order.

use super::bounds::{self, with_bounds};
use super::moments::{join_parts, split_parts};
use ndarray::{Array1, Array2, Array3, Array4, Axis};
use qcpipe_base::{Column, Result, Table};
use qcpipe_physics::discretisation::Image;
use qcpipe_physics::measure::{ChebyshevMeasure, ChebyshevPairs};
use qcpipe_physics::operator::Bounds;
use qcpipe_physics::solver::average::{add_mapped, weighted_maps};
use qcpipe_physics::solver::{Components, Request};
use qcpipe_store::Recipe;

pub const NAME: &str = "average";
pub const CORRELATION: &str = "correlation_average";
const VERSION: u32 = 1;

pub fn recipe(request: Request) -> Recipe {
    let recipe = Recipe::new(if request.components.is_some() { CORRELATION } else { NAME }, VERSION);
    recipe.with(request.order_key(), &request.order)
}

/// Returns the table of the mesh average of μ_n. `shards` yields μ_n by point and n.
pub fn of_moments(
    order: usize,
    bounds: Bounds,
    images: &[Image],
    shards: impl Iterator<Item = Result<Array2<f64>>>,
) -> Result<Table> {
    // μ_n is a scalar, like the trace of the tensor.
    let mut maps = weighted_maps(Components::Longitudinal, images).into_iter();
    let mut sum = Array1::zeros(order);
    for shard in shards {
        for (moments, map) in shard?.outer_iter().zip(&mut maps) {
            sum.scaled_add(map[(0, 0)], &moments);
        }
    }
    Ok(encode_moments(sum, bounds))
}

pub fn encode_moments(sum: Array1<f64>, bounds: Bounds) -> Table {
    let order = sum.len();
    with_bounds(Table::default().index("n", 0..order).float("mu", sum), bounds, order).with_meta("order", order)
}

/// Returns the table of the mesh average of μ_pq. `shards` yields μ_pq by point, output, p and q.
pub fn of_pairs(
    components: Components,
    order: usize,
    bounds: Bounds,
    images: &[Image],
    shards: impl Iterator<Item = Result<Array4<f64>>>,
) -> Result<Table> {
    let dimension = images[0].matrix.nrows();
    let mut maps = weighted_maps(components, images).into_iter();
    let mut sum = Array3::zeros((components.output_count(dimension), order, order));
    for shard in shards {
        for (moments, map) in shard?.outer_iter().zip(&mut maps) {
            add_mapped(sum.view_mut(), &map, moments);
        }
    }
    Ok(encode_pairs(&sum, components, dimension, bounds))
}

/// Encodes summed μ_pq as a table. The axes of `sum` are output, p and q.
pub fn encode_pairs(sum: &Array3<f64>, components: Components, dimension: usize, bounds: Bounds) -> Table {
    let (outputs, names, order) = (components.outputs(dimension), components.names(dimension), sum.dim().1);
    let [re, im] = split_parts(sum.view().insert_axis(Axis(0)), &outputs).map(Column::Floats);
    let rows = names.len() * order;
    let table = Table::default()
        .text("component", (0..rows).map(|row| names[row / order].as_str()))
        .index("p", (0..order).cycle().take(rows));
    with_bounds(table.with("re", re).with("im", im), bounds, rows).with_meta("order", order)
}

pub fn spectrum(table: &Table) -> Result<ChebyshevMeasure> {
    Ok(ChebyshevMeasure::new(bounds::decode(table)?, table.floats("mu")?.to_vec().into()))
}

pub fn pairs(table: &Table) -> Result<ChebyshevPairs> {
    let (order, parts) = (table.meta_number("order")? as usize, [table.float_lists("re")?, table.float_lists("im")?]);
    Ok(ChebyshevPairs::new(bounds::decode(table)?, join_parts(parts, 1, order, order)?.remove_axis(Axis(0))))
}
