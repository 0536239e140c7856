//! The mean of one sector's moments over the whole mesh, summed point by point in a fixed order.

use super::bounds::{self, with_bounds};
use super::moments::{Request, join_parts, split_parts};
use crate::error::Result;
use crate::kpm::Bounds;
use crate::kpm::average::{add_mapped, weighted_maps};
use crate::kpm::correlation::Components;
use crate::mesh::Image;
use crate::observables::spectrum::{Pairs, Spectrum};
use crate::store::key::Recipe;
use crate::table::{Column, Table};

pub const NAME: &str = "average";
pub const CORRELATION: &str = "correlation_average";
const VERSION: u32 = 1;

pub fn recipe(request: Request, moments: &str, images: &str) -> Recipe {
    let recipe = Recipe::new(if request.components.is_some() { CORRELATION } else { NAME }, VERSION);
    recipe.with(request.order_key(), &request.order).input(request.stage(), moments).input(super::mesh::IMAGES, images)
}

/// `shards` yields the points of each shard in turn.
pub fn compute(
    request: Request,
    bounds: Bounds,
    images: &[Image],
    shards: impl Iterator<Item = Result<Vec<Vec<f64>>>>,
) -> Result<Table> {
    // μ_n is a scalar, like the trace of the tensor.
    let mut maps = weighted_maps(request.components.unwrap_or(Components::Longitudinal), images).into_iter();
    let mut sum = Vec::new();
    for shard in shards {
        for (values, map) in shard?.iter().zip(&mut maps) {
            sum.resize(values.len(), 0.0);
            add_mapped(&mut sum, &map, values);
        }
    }
    let order = request.order;
    let table = match request.components {
        None => Table::default().index("n", 0..order).float("mu", sum),
        Some(components) => {
            let mut outputs = components.outputs(images[0].matrix.len().isqrt());
            let [re, im] = split_parts(&[sum], &outputs, order).map(Column::Floats);
            outputs.dedup_by(|a, b| a.0 == b.0);
            let names = outputs.iter().flat_map(|(name, _)| std::iter::repeat_n(name.as_str(), order));
            Table::default()
                .text("component", names)
                .index("p", (0..order).cycle().take(re.len()))
                .with("re", re)
                .with("im", im)
        }
    };
    let rows = table.rows();
    Ok(with_bounds(table, bounds, rows).with_meta("order", order))
}

pub fn spectrum(table: &Table) -> Result<Spectrum> {
    Ok(Spectrum::new(bounds::decode(table)?, table.floats("mu")?.to_vec()))
}

pub fn pairs(table: &Table) -> Result<Pairs> {
    let (order, parts) = (table.meta_number("order")? as usize, [table.float_lists("re")?, table.float_lists("im")?]);
    Ok(Pairs::new(bounds::decode(table)?, order, join_parts(parts, 0..table.rows(), order, order)))
}
