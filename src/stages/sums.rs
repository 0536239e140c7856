//! These stages store weighted sums of moments over blocks of points, for sets that no result needs by momentum.

use super::{average, moments};
use ndarray::{Array1, Array2, Array3, s};
use qcpipe_base::{Result, Table};
use qcpipe_physics::cost::SHARD_FLOPS;
use qcpipe_physics::discretisation::Image;
use qcpipe_physics::operator::{Bounds, LANES, Operator, Probe};
use qcpipe_physics::solver::average::weighted_maps;
use qcpipe_physics::solver::{Chebyshev, Components, Request};
use qcpipe_store::Recipe;

pub const NAME: &str = "moment_sums";
pub const CORRELATION: &str = "correlation_sums";
const VERSION: u32 = 1;
/// Blocks are sized for this order whatever their own, so that a higher one can serve a lower.
pub const NOMINAL_ORDER: usize = 256;

/// Returns the recipe of the sums, whose version rises with that of the moments. `sector` identifies the operator.
pub fn recipe(request: Request, sector: &Recipe, block_points: usize) -> Recipe {
    let stage = if request.components.is_some() { CORRELATION } else { NAME };
    let of_points = moments::recipe(request, sector, Some(block_points));
    Recipe { stage: stage.into(), version: of_points.version + VERSION, ..of_points }
}

/// Returns the number of points in a block, given the operations that one point takes at the nominal order.
pub fn block_points(flops: f64) -> usize {
    ((SHARD_FLOPS / 2.0 / flops) as usize).clamp(LANES, 1 << 14).next_power_of_two()
}

/// Returns, for each computed point, the matrix by which its μ_pq enter the average.
pub fn maps(request: Request, images: &[Image]) -> Vec<Array2<f64>> {
    let components = request.components.filter(|_| !images.is_empty());
    components.map(|components| weighted_maps(components, images)).unwrap_or_default()
}

pub fn compute(
    solver: &Chebyshev<'_>,
    operator: &Operator<'_>,
    components: Option<Components>,
    probes: &[Probe<'_>],
    maps: &[Array2<f64>],
) -> Result<Table> {
    let Some(components) = components else {
        return Ok(average::encode_moments(solver.measure(operator, probes)?.moments, solver.bounds));
    };
    let sum = solver.pair_measure(operator, components, probes, maps)?.moments;
    Ok(average::encode_pairs(&sum, components, operator.problem.dimension(), solver.bounds))
}

/// Adds up the blocks, and returns the mesh average cut down to the order of the request.
pub fn total(
    request: Request,
    dimension: usize,
    bounds: Bounds,
    blocks: impl Iterator<Item = Result<Table>>,
) -> Result<Table> {
    let order = request.order;
    let Some(components) = request.components else {
        let mut sum = Array1::zeros(order);
        for block in blocks {
            sum += &average::spectrum(&block?)?.moments.slice(s![..order]);
        }
        return Ok(average::encode_moments(sum, bounds));
    };
    let mut sum = Array3::zeros((components.output_count(dimension), order, order));
    for block in blocks {
        sum += &average::pairs(&block?)?.moments.slice(s![.., ..order, ..order]);
    }
    Ok(average::encode_pairs(&sum, components, dimension, bounds))
}
