//! These stages compute one sector's moments μ_n and μ^ij_pq at each k-point, and store them in shards of points.

use super::bounds::with_bounds;
use super::mesh::with_momenta;
use super::samples::VECTORS_KEY;
use ndarray::{Array2, Array4, ArrayView4, s};
use qcpipe_base::table::shaped;
use qcpipe_base::{Column, Error, Lists, Result, Table};
use qcpipe_physics::cost;
use qcpipe_physics::discretisation::mesh::Point;
use qcpipe_physics::operator::{Bounds, Operator, Precision, Probe, Problem};
use qcpipe_physics::solver::{Chebyshev, CheckpointKey, Checkpoints, Cost, Request, Workspace};
use qcpipe_store::{Entry, EntryName, Recipe};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

pub const NAME: &str = "moments";
pub const CORRELATION: &str = "correlation_moments";
pub const SPLIT: &str = "split_moments";
pub const PRECISION_KEY: &str = "moments.precision";
const SHARD_KEY: &str = "moments.shard_points";
const VERSION: u32 = 1;

pub fn stage(request: Request) -> &'static str {
    match (request.components, request.by) {
        (Some(_), _) => CORRELATION,
        (None, Some(_)) => SPLIT,
        (None, None) => NAME,
    }
}

/// Returns the recipe of a set of moments. `sector` is the frame's recipe, which identifies the operator.
pub fn recipe(request: Request, sector: &Recipe, shard_points: Option<usize>) -> Recipe {
    let recipe = Recipe { stage: stage(request).into(), version: VERSION, ..sector.clone() };
    let recipe = recipe.with("components", &request.components).with("by", &request.by).with(SHARD_KEY, &shard_points);
    let precision = Some(request.precision).filter(|&precision| precision != Precision::Double);
    recipe.with(PRECISION_KEY, &precision).with(request.order_key(), &request.order)
}

/// Returns a set's recipe without its order and its vectors. All are stored under that key, so others can be found.
pub fn family(request: Request, mut recipe: Recipe) -> Recipe {
    recipe.parameters.remove(request.order_key());
    recipe.parameters.remove(VECTORS_KEY);
    if request.precision == Precision::Double {
        recipe.parameters.remove(PRECISION_KEY);
    }
    recipe
}

/// A job holds all that a process needs to compute any shard of one set of moments.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Job {
    pub family: Recipe,
    pub request: Request,
    pub problem: Problem,
    pub bounds: Bounds,
    /// This is true if each point starts from its own random phases.
    pub stochastic: bool,
    /// These two name the entries that hold the basis and the mesh.
    pub basis: EntryName,
    pub mesh: EntryName,
    pub points: usize,
    pub shard_points: usize,
    pub cost: Cost,
    /// This is true if a shard holds only the sum over its points.
    pub is_summed: bool,
    /// Names the entry that holds the mesh's images, which sums of μ_pq need.
    pub images: Option<EntryName>,
    /// Names the entry that holds the classes of sites, if the moments are split by those.
    pub classes: Option<EntryName>,
    /// Wider bounds are stored under this recipe if the job's bounds were estimated and prove too tight.
    pub wider: Option<Recipe>,
}

pub fn probes(points: &[Point], range: std::ops::Range<usize>, stochastic: bool) -> Vec<Probe<'_>> {
    range.map(|i| Probe { point: &points[i], seed: stochastic.then_some(i as u64) }).collect()
}

impl Job {
    /// Returns the short name that joins the moments to the table `sectors`.
    pub fn set_name(&self) -> String {
        self.family.key().as_str()[..12].into()
    }

    pub fn recipe(&self) -> Recipe {
        self.family.clone().with(self.request.order_key(), &self.request.order)
    }

    pub fn shards(&self) -> usize {
        self.points.div_ceil(self.shard_points)
    }

    pub fn points_of(&self, shard: usize) -> std::ops::Range<usize> {
        shard * self.shard_points..self.points.min((shard + 1) * self.shard_points)
    }

    /// Returns the range of points that a stored shard holds.
    pub fn points_in(&self, shard: &Entry) -> Result<std::ops::Range<usize>> {
        let components = self.request.components.map_or(1, |own| own.names(self.problem.dimension()).len());
        let (first, rows) = shard.start_of("point")?;
        Ok(first as usize..first as usize + rows / (components * self.request.order))
    }

    pub fn folder(&self) -> EntryName {
        self.family.name().child(self.request.order)
    }

    pub fn shard_name(&self, shard: usize) -> EntryName {
        self.folder().child(format!("{shard:07}"))
    }

    /// Estimates the seconds that a shard takes on one core.
    pub fn seconds_of(&self, shard: usize) -> f64 {
        self.cost.seconds() * self.points_of(shard).len() as f64
    }

    pub fn memory(&self, threads: usize) -> f64 {
        self.cost.memory_on(threads, if self.is_summed { 0 } else { self.shard_points }, self.points as f64)
    }

    /// Returns how many threads, up to `most`, fit into `bytes`. If none does, the error names the limit's `source`.
    pub fn threads_within(&self, bytes: f64, most: usize, source: &str) -> Result<usize> {
        (1..=most).rfind(|&threads| self.memory(threads) <= bytes).ok_or_else(|| {
            let key = if self.cost.memory_on(1, 0, 0.0) > bytes { self.request.order_key() } else { SHARD_KEY };
            let (needed, limit) = (cost::size(self.memory(1)), cost::size(bytes));
            let message =
                format!("these moments would need about {needed} of memory on one thread, and {source} {limit}");
            Error::at(key, message).hint("lower it, or shrink the basis")
        })
    }

    pub fn solver<'a>(
        &self,
        shard: usize,
        workspace: &'a Workspace,
        checkpoints: Option<&'a Checkpoints>,
    ) -> Chebyshev<'a> {
        // Sums, comparison runs and the set itself run the same recurrences.
        let mut set = Recipe { stage: NAME.into(), version: VERSION, ..self.family.clone() };
        set.parameters.remove(SHARD_KEY);
        let first_point = self.points_of(shard).start;
        let resume_at =
            checkpoints.map(|checkpoints| CheckpointKey { checkpoints, set: set.key().to_string(), first_point });
        let Request { order, precision, .. } = self.request;
        Chebyshev { bounds: self.bounds, order, precision, workspace, resume_at }
    }

    pub fn compute(
        &self,
        shard: usize,
        operator: &Operator<'_>,
        points: &[Point],
        solver: &Chebyshev<'_>,
    ) -> Result<Table> {
        let range = self.points_of(shard);
        let (probes, order) = (probes(points, range.clone(), self.stochastic), self.request.order);
        let dimension = self.problem.dimension();
        let names = self.request.components.map(|components| components.names(dimension)).unwrap_or_default();
        let names: Vec<Arc<str>> = names.into_iter().map(Arc::from).collect();
        let rows: Vec<usize> = range.flat_map(|point| std::iter::repeat_n(point, order * names.len().max(1))).collect();
        let set = vec![Arc::<str>::from(self.set_name()); rows.len()];
        let table = Table::default().text("set", set).index("point", rows.clone());
        let momenta = rows.iter().map(|&i| &points[i].k[..]);
        let table = with_momenta(table, (dimension, self.problem.momentum_unit()), momenta);
        let table = table.float("weight", rows.iter().map(|&i| points[i].weight));
        let (table, counter) = (with_bounds(table, self.bounds, rows.len()), (0..order).cycle().take(rows.len()));
        let table = match self.request.components {
            None => table.index("n", counter).float("mu", solver.moments(operator).compute(&probes)?),
            Some(components) => {
                let values = solver.correlation(operator, components).compute(&probes)?;
                let [re, im] = split_parts(values.view(), &components.outputs(dimension)).map(Column::Singles);
                let names = names.iter().flat_map(|name| std::iter::repeat_n(name.clone(), order)).cycle();
                table.text("component", names.take(rows.len())).index("p", counter).with("re", re).with("im", im)
            }
        };
        Ok(table.with_meta("order", order))
    }
}

/// Splits μ_pq, by point, output, p and q, into rows of Re and of Im over q. A part not computed has empty rows.
pub(super) fn split_parts<T: Copy>(moments: ArrayView4<'_, T>, outputs: &[(String, bool)]) -> [Lists<T>; 2] {
    [false, true].map(|imaginary| {
        let is_formed = outputs.iter().any(|output| output.1 == imaginary);
        let mut lists = Lists::default();
        for point in moments.outer_iter() {
            for (matrix, output) in point.outer_iter().zip(outputs) {
                if output.1 == imaginary {
                    matrix.outer_iter().for_each(|row| lists.push(row.to_vec()));
                } else if !is_formed {
                    matrix.outer_iter().for_each(|_| lists.push([]));
                }
            }
        }
        lists
    })
}

/// Reverses `split_parts`, and cuts the moments down from the `stored` order to `order`.
pub(super) fn join_parts<T: Copy + Into<f64>>(
    parts: [&Lists<T>; 2],
    points: usize,
    stored: usize,
    order: usize,
) -> Result<Array4<f64>> {
    let components = parts[0].rows().len() / (points * stored);
    let formed: Vec<_> = parts.into_iter().filter(|part| !part.values.is_empty()).collect();
    let mut moments = Array4::zeros((points, components * formed.len(), order, order));
    for (first, part) in formed.iter().enumerate() {
        let whole = shaped((points, components, stored, stored), &part.values)?;
        let mut outputs = moments.slice_mut(s![.., first..;formed.len(), .., ..]);
        outputs.zip_mut_with(&whole.slice(s![.., .., ..order, ..order]), |own, &value| *own = value.into());
    }
    Ok(moments)
}

/// Returns a shard's μ_n by point and n, cut down to `order`.
pub fn decode_moments(shard: &Entry, order: usize) -> Result<Array2<f64>> {
    let table = shard.columns(&["mu"])?;
    let stored = table.meta_number("order")? as usize;
    Ok(shaped((table.rows() / stored, stored), table.floats("mu")?)?.slice(s![.., ..order]).to_owned())
}

/// Returns a shard's μ_pq by point, output, p and q, cut down to `order`.
pub fn decode_pairs(shard: &Entry, order: usize) -> Result<Array4<f64>> {
    let table = shard.columns(&["point", "re", "im"])?;
    let points = table.ints("point")?.chunk_by(PartialEq::eq).count();
    let parts = [table.single_lists("re")?, table.single_lists("im")?];
    join_parts(parts, points, table.meta_number("order")? as usize, order)
}
