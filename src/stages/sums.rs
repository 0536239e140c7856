//! Weighted sums of moments over blocks of points, for sets that no result needs by momentum.

use super::average;
use super::moments::Request;
use crate::cost::SHARD_FLOPS;
use crate::error::Result;
use crate::kpm::average::{add_mapped, weighted_maps};
use crate::kpm::correlation::{Components, Correlation};
use crate::kpm::{Bounds, LANES, Operator, Probe, moments};
use crate::mesh::Image;
use crate::store::key::Recipe;
use crate::table::Table;
use ndarray::{Array1, Array2, Array3, s};

pub const NAME: &str = "moment_sums";
pub const CORRELATION: &str = "correlation_sums";
const VERSION: u32 = 1;
/// Blocks are sized for this order whatever their own, so that a higher one can serve a lower.
pub const NOMINAL_ORDER: usize = 256;
/// Points whose own moments are held at once.
const AT_ONCE: usize = 16 * LANES;

/// `sector` holds the operator. A new version of the moments is a new one of their sums.
pub fn recipe(request: Request, sector: &Recipe, block_points: usize) -> Recipe {
    let stage = if request.components.is_some() { CORRELATION } else { NAME };
    let of_points = request.recipe(sector, Some(block_points));
    Recipe { stage: stage.into(), version: of_points.version + VERSION, ..of_points }
}

/// From the operations of one point at the nominal order.
pub fn block_points(flops: f64) -> usize {
    ((SHARD_FLOPS / 2.0 / flops) as usize).clamp(LANES, 1 << 14).next_power_of_two()
}

pub fn of_moments(operator: &Operator<'_>, probes: &[Probe<'_>], bounds: Bounds, order: usize) -> Result<Table> {
    let mut sum = Array1::zeros(order);
    for probes in probes.chunks(AT_ONCE) {
        for (own, probe) in moments::moments(operator, probes, bounds, order)?.outer_iter().zip(probes) {
            sum.scaled_add(probe.point.weight, &own);
        }
    }
    Ok(average::encode_moments(sum, bounds))
}

/// For each computed point, how its μ_pq enter the average.
pub fn maps(request: Request, images: &[Image]) -> Vec<Array2<f64>> {
    request
        .components
        .filter(|_| !images.is_empty())
        .map(|components| weighted_maps(components, images))
        .unwrap_or_default()
}

pub fn of_pairs(correlation: &Correlation<'_>, probes: &[Probe<'_>], maps: &[Array2<f64>]) -> Result<Table> {
    let Correlation { components, order, bounds, operator, .. } = *correlation;
    let sum = match components {
        Components::Hall | Components::Longitudinal => {
            correlation.sum(probes, &maps.iter().map(|map| map[(0, 0)]).collect::<Vec<_>>())?
        }
        // A symmetry mixes the components of the tensor, so no one weight will do.
        Components::Tensor => {
            let mut sum = Array3::zeros((maps[0].nrows(), order, order));
            for (probes, maps) in probes.chunks(LANES).zip(maps.chunks(LANES)) {
                for (own, map) in correlation.compute(probes)?.outer_iter().zip(maps) {
                    add_mapped(sum.view_mut(), map, own.mapv(f64::from).view());
                }
            }
            sum
        }
    };
    Ok(average::encode_pairs(&sum, components, operator.problem.dimension(), bounds))
}

/// The mesh average, cut down to the order of the request.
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
    let mut sum = Array3::zeros((components.outputs(dimension).len(), order, order));
    for block in blocks {
        sum += &average::pairs(&block?)?.moments.slice(s![.., ..order, ..order]);
    }
    Ok(average::encode_pairs(&sum, components, dimension, bounds))
}
