//! These two stages store μ_n and μ_pq for each sample of an approximant. A shard's name does not depend on how many
//! samples are asked for, so more vectors extend the stored ones.

use super::bounds::with_bounds;
use ndarray::{Array3, Array4, s};
use qcpipe_base::table::shaped;
use qcpipe_base::{Column, Result, Table};
use qcpipe_physics::discretisation::basis::approximant::{GROUPS, VECTORS_PER_SAMPLE};
use qcpipe_physics::discretisation::{Sampling, Starts};
use qcpipe_physics::operator::Bounds;
use qcpipe_physics::solver::Request;
use qcpipe_physics::solver::groups::Groups;
use qcpipe_store::{Entry, Recipe};

pub const NAME: &str = "sample_moments";
pub const CORRELATION: &str = "sample_correlations";
const VERSION: u32 = 1;
pub const VECTORS_KEY: &str = "basis.vectors";
/// A shard of μ_n holds samples with this many rows in all, and one of μ_pq the second number.
const ROWS_PER_SHARD: [usize; 2] = [1 << 15, 1 << 11];

pub fn stage(request: Request) -> &'static str {
    if request.components.is_some() { CORRELATION } else { NAME }
}

/// Returns how many samples a shard holds. `given` is the pipeline's number of vectors, if it has one.
pub fn per_shard(request: Request, sampling: Sampling, orbitals: usize, given: Option<usize>) -> usize {
    if sampling.starts == Starts::Colours {
        return 1;
    }
    let usual = ROWS_PER_SHARD[usize::from(request.components.is_some())] / (sampling.sites * orbitals);
    given.map_or(1 << usual.clamp(1, GROUPS).ilog2(), |vectors| {
        vectors.div_ceil(VECTORS_PER_SAMPLE).min(sampling.samples())
    })
}

/// Returns the recipe, given that of the same moments at k-points.
pub fn recipe(request: Request, of_points: Recipe, sampling: Sampling) -> Recipe {
    let recipe = Recipe { stage: stage(request).into(), version: VERSION, ..of_points };
    recipe.with(VECTORS_KEY, &(sampling.samples() * VECTORS_PER_SAMPLE))
}

/// Encodes the moments of consecutive samples, each by part, p and q.
pub fn encode(first: usize, samples: &[Array3<f64>], bounds: Bounds) -> Table {
    let (parts, lines, order) = samples[0].dim();
    let rows = 0..samples.len() * parts * lines;
    let table = Table::default()
        .index("sample", rows.clone().map(|row| first + row / (parts * lines)))
        .index("part", rows.clone().map(|row| row / lines % parts))
        .index("p", rows.clone().map(|row| row % lines))
        .with("mu", Column::Floats(samples.iter().flat_map(|own| own.rows()).map(|row| row.to_vec()).collect()));
    with_bounds(table, bounds, rows.len())
        .with_meta("order", order)
        .with_meta("parts", parts)
        .with_meta("samples", samples.len())
}

/// Returns a shard's moments by sample, part, p and q, cut down to `order`.
pub fn decode(shard: &Entry, order: usize) -> Result<Array4<f64>> {
    let table = shard.columns(&["mu"])?;
    let [samples, parts, stored] =
        ["samples", "parts", "order"].map(|key| table.meta_number(key).map(|own| own as usize));
    let (samples, parts) = (samples?, parts?);
    let lines = table.rows() / (samples * parts);
    let all = shaped((samples, parts, lines, stored?), &table.float_lists("mu")?.values)?;
    Ok(all.slice(s![.., .., ..lines.min(order), ..order]).to_owned())
}

/// Adds up the first `count` samples of the shards.
pub fn groups(starts: Starts, count: usize, shards: impl Iterator<Item = Result<Array4<f64>>>) -> Result<Groups> {
    let (mut groups, mut left) = (Groups::new(starts), count);
    for shard in shards {
        let shard = shard?;
        shard.outer_iter().take(left).for_each(|sample| groups.add(sample));
        left = left.saturating_sub(shard.dim().0);
    }
    Ok(groups)
}
