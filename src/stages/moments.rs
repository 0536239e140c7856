//! Per-k moments μ_n and μ^ij_pq of one sector, in shards of k-points.

use super::bounds::with_bounds;
use super::mesh::{in_unit_of, with_momenta};
use crate::basis::classes::By;
use crate::basis::{Estimate, flops_per_element};
use crate::cost::{
    self, GAIN_OF_MOMENTS, GAIN_OF_SINGLE, MEMORY_PER_ORDER, OPERATOR_PER_ELEMENT, RECURRENCE_RATE, SHARD_BYTES,
    SHARD_FLOPS, SINGLE_GEMM_GAIN, TILE_AREA,
};
use crate::error::{Error, Result};
use crate::kpm::correlation::{Correlation, RIGHT_BLOCK};
use crate::kpm::moments::Moments;
use crate::kpm::pauses::{Bookmark, Pauses};
use crate::kpm::{Bounds, Components, LANES, Operator, PANEL_BUDGET, Precision, Probe, Problem, Workspace};
use crate::mesh::Point;
use crate::store::key::Recipe;
use crate::store::{Entry, EntryName};
use crate::table::{Column, Lists, Table, shaped};
use ndarray::{Array2, Array4, ArrayView4, s};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

pub const NAME: &str = "moments";
pub const CORRELATION: &str = "correlation_moments";
pub const SPLIT: &str = "split_moments";
pub const ORDER_KEYS: [&str; 2] = ["moments.order", "moments.correlation_order"];
pub const PRECISION_KEY: &str = "moments.precision";
const SHARD_KEY: &str = "moments.shard_points";
const VERSION: u32 = 1;
/// About how many coordinations or layers a tiling has.
const FEW_CLASSES: f64 = 8.0;
/// Of split moments, that each thread holds.
const SPLIT_COPIES: f64 = 3.0;

/// Which moments: μ_n, or some combinations of μ_pq.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Request {
    pub components: Option<Components>,
    pub order: usize,
    pub precision: Precision,
    /// What μ_n are split by.
    pub by: Option<By>,
}

/// What the moments of one k-point take.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Cost {
    pub flops: f64,
    /// How many times faster than nominal they run.
    pub gain: f64,
    pub bytes: f64,
    /// Working memory of one thread, with a shard of one batch of points.
    pub memory: f64,
    /// The same on a nominal core, by which numerics are chosen.
    pub nominal_memory: f64,
    /// Memory for each further point of a shard.
    pub held: f64,
    /// Memory for the operator's tables, of which each thread has its own.
    pub tables: f64,
}

impl Cost {
    /// Of a nominal core, by which numerics are chosen.
    pub fn nominal_seconds(self) -> f64 {
        self.flops / RECURRENCE_RATE
    }

    pub fn seconds(self) -> f64 {
        self.nominal_seconds() / self.gain
    }

    /// A shard of sums holds no points, so its `shard_points` count as zero.
    pub fn memory_on(self, threads: usize, shard_points: usize, points: f64) -> f64 {
        let further = (threads as f64 * shard_points as f64).min(points) - (threads * LANES) as f64;
        self.tables + threads as f64 * (self.tables + self.memory) + self.held * further.max(0.0)
    }

    pub fn shard_points(self) -> usize {
        ((SHARD_FLOPS / self.flops).min(SHARD_BYTES / self.bytes) as usize / LANES).max(1) * LANES
    }
}

impl Request {
    pub fn stage(self) -> &'static str {
        match (self.components, self.by) {
            (Some(_), _) => CORRELATION,
            (None, Some(_)) => SPLIT,
            (None, None) => NAME,
        }
    }

    pub fn order_key(self) -> &'static str {
        ORDER_KEYS[usize::from(self.components.is_some())]
    }

    /// `sector` holds the operator.
    pub fn recipe(self, sector: &Recipe, shard_points: Option<usize>) -> Recipe {
        let recipe = Recipe { stage: self.stage().into(), version: VERSION, ..sector.clone() };
        let recipe = recipe.with("components", &self.components).with("by", &self.by).with(SHARD_KEY, &shard_points);
        let precision = Some(self.precision).filter(|&precision| precision != Precision::Double);
        recipe.with(PRECISION_KEY, &precision).with(self.order_key(), &self.order)
    }

    /// A set lies under the key without its order, so that all orders are side by side and a higher one can be found.
    pub fn family(self, mut recipe: Recipe) -> Recipe {
        recipe.parameters.remove(self.order_key());
        if self.precision == Precision::Double {
            recipe.parameters.remove(PRECISION_KEY);
        }
        recipe
    }

    pub fn cost(self, basis: &Estimate, orbitals: usize, dimension: usize) -> Cost {
        let (n, order) = (orbitals as f64, self.order as f64);
        let length = 2.0 * n * basis.size;
        let step = basis.elements * if basis.dense { 8.0 * n } else { flops_per_element(n) } + 8.0 * length;
        let spread = if basis.dense { 2.0 * basis.elements / basis.size.powi(2) } else { 0.0 };
        let links = if basis.dense { basis.elements / basis.size } else { basis.elements };
        let (vector, tables) = ((8 * LANES) as f64 * length, OPERATOR_PER_ELEMENT * links * (n * n / TILE_AREA).ceil());
        let kind = usize::from(self.components.is_some());
        let gain = GAIN_OF_MOMENTS[kind] * if self.precision == Precision::Single { GAIN_OF_SINGLE[kind] } else { 1.0 };
        let Some(components) = self.components else {
            let (steps, classes) = match self.by {
                Some(by) if by.is_of_sites() => {
                    (order, if by == By::Cell || basis.dense { basis.size } else { FEW_CLASSES })
                }
                Some(_) => (order / 2.0, n),
                None => (order / 2.0, 1.0),
            };
            let sums = if self.by.is_some() { vector + SPLIT_COPIES * 8.0 * order * classes } else { 0.0 };
            let memory = vector * (2.0 + spread) + MEMORY_PER_ORDER * order + sums;
            return Cost {
                flops: n * step * steps,
                bytes: 8.0 * order * classes,
                memory,
                nominal_memory: memory,
                held: MEMORY_PER_ORDER * order / LANES as f64,
                gain,
                tables,
            };
        };
        // Nominally each term of a combination takes a product of its own.
        let dimension = components.axes(dimension);
        let (chains, products) = match components {
            Components::Hall | Components::Longitudinal => (dimension, dimension),
            Components::Tensor => (2 * dimension, 2 * dimension * dimension),
        };
        let steps = 1 + dimension + chains;
        let steps = (if basis.dense { steps - dimension } else { steps }) as f64;
        let outputs = components.outputs(dimension).len() as f64;
        let bytes = 4.0 * outputs * order * order;
        let flops = n * order * (steps * step + products as f64 * 2.0 * order * length / SINGLE_GEMM_GAIN);
        let held = 8.0 * bytes;
        let memory_with = |panels: f64, vectors: f64| {
            panels.min(PANEL_BUDGET as f64) + vector * (vectors + 3.0 * spread) + LANES as f64 * held
        };
        // The widest registers hold twice `LANES` in single precision.
        let slot = if self.precision == Precision::Single { vector } else { vector / 2.0 };
        let memory = memory_with(slot * (order + (order * outputs).min(RIGHT_BLOCK as f64)), 8.0 + outputs / 2.0);
        let nominal_memory = memory_with(vector / 2.0 * order * (dimension + 1) as f64, 8.0);
        Cost { flops, gain, bytes, memory, nominal_memory, held, tables: (1 + dimension) as f64 * tables }
    }
}

/// All that a process needs to compute any shard of one set of moments.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Job {
    pub family: Recipe,
    pub request: Request,
    pub problem: Problem,
    pub bounds: Bounds,
    /// Whether each point starts from its own random phases.
    pub stochastic: bool,
    /// The entries that hold the basis and the mesh.
    pub basis: EntryName,
    pub mesh: EntryName,
    pub points: usize,
    pub shard_points: usize,
    pub cost: Cost,
    /// Whether a shard holds the sum over its points.
    pub is_summed: bool,
    /// The entry that holds the mesh's images, which sums of μ_pq need.
    pub images: Option<EntryName>,
    /// The entry that holds the classes of sites, if it is split by those.
    pub classes: Option<EntryName>,
    /// Where wider bounds go if these were estimated and prove too tight.
    pub wider: Option<Recipe>,
}

pub fn probes(points: &[Point], range: std::ops::Range<usize>, stochastic: bool) -> Vec<Probe<'_>> {
    range.map(|i| Probe { point: &points[i], seed: stochastic.then_some(i as u64) }).collect()
}

impl Job {
    /// The short name that joins moments to `sectors`.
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

    /// The points that a stored shard holds.
    pub fn points_in(&self, shard: &Entry) -> Result<std::ops::Range<usize>> {
        let components =
            self.request.components.map_or(1, |components| components.names(self.problem.dimension()).len());
        let (first, rows) = shard.start_of("point")?;
        Ok(first as usize..first as usize + rows / (components * self.request.order))
    }

    pub fn folder(&self) -> EntryName {
        self.family.name().child(self.request.order)
    }

    pub fn shard_name(&self, shard: usize) -> EntryName {
        self.folder().child(format!("{shard:07}"))
    }

    /// On one core.
    pub fn seconds_of(&self, shard: usize) -> f64 {
        self.cost.seconds() * self.points_of(shard).len() as f64
    }

    pub fn memory(&self, threads: usize) -> f64 {
        self.cost.memory_on(threads, if self.is_summed { 0 } else { self.shard_points }, self.points as f64)
    }

    /// As many of `most` threads as fit into these bytes. `source` says where that limit comes from.
    pub fn threads_within(&self, bytes: f64, most: usize, source: &str) -> Result<usize> {
        (1..=most).rfind(|&threads| self.memory(threads) <= bytes).ok_or_else(|| {
            let key = if self.cost.memory_on(1, 0, 0.0) > bytes { self.request.order_key() } else { SHARD_KEY };
            let (needed, limit) = (cost::size(self.memory(1)), cost::size(bytes));
            Error::at(
                key,
                format!("these moments would need about {needed} of memory on one thread, and {source} {limit}"),
            )
            .hint("lower it, or shrink the basis")
        })
    }

    pub fn moments<'a>(&self, shard: usize, operator: &'a Operator<'a>, pauses: Option<&'a Pauses>) -> Moments<'a> {
        // Sums, twins and the set itself run the same recurrences.
        let mut set = Recipe { stage: NAME.into(), version: VERSION, ..self.family.clone() };
        set.parameters.remove(SHARD_KEY);
        let first_point = self.points_of(shard).start;
        let bookmark = pauses.map(|pauses| Bookmark { pauses, set: set.key().to_string(), first_point });
        let Request { order, precision, .. } = self.request;
        Moments { operator, bounds: self.bounds, order, precision, bookmark }
    }

    /// If the job is one of μ_pq.
    pub fn correlation<'a>(&self, operator: &'a Operator<'a>, workspace: &'a Workspace) -> Option<Correlation<'a>> {
        let Request { components, order, precision, .. } = self.request;
        Some(Correlation { operator, bounds: self.bounds, order, precision, components: components?, workspace })
    }

    pub fn compute(
        &self,
        shard: usize,
        operator: &Operator<'_>,
        points: &[Point],
        workspace: &Workspace,
        pauses: Option<&Pauses>,
    ) -> Result<Table> {
        let range = self.points_of(shard);
        let (probes, order) = (probes(points, range.clone(), self.stochastic), self.request.order);
        let dimension = self.problem.dimension();
        let names = self.request.components.map(|components| components.names(dimension)).unwrap_or_default();
        let names: Vec<Arc<str>> = names.into_iter().map(Arc::from).collect();
        let rows: Vec<usize> = range.flat_map(|point| std::iter::repeat_n(point, order * names.len().max(1))).collect();
        let table = Table::default()
            .text("set", vec![Arc::<str>::from(self.set_name()); rows.len()])
            .index("point", rows.clone());
        let table = with_momenta(table, dimension, rows.iter().map(|&i| &points[i].k[..]))
            .float("weight", rows.iter().map(|&i| points[i].weight));
        let (table, counter) = (with_bounds(table, self.bounds, rows.len()), (0..order).cycle().take(rows.len()));
        let table = match self.correlation(operator, workspace) {
            None => table.index("n", counter).float("mu", self.moments(shard, operator, pauses).compute(&probes)?),
            Some(correlation) => {
                let (values, outputs) = (correlation.compute(&probes)?, correlation.components.outputs(dimension));
                let [re, im] = split_parts(values.view(), &outputs).map(Column::Singles);
                let names =
                    names.iter().flat_map(|name| std::iter::repeat_n(name.clone(), order)).cycle().take(rows.len());
                table.text("component", names).index("p", counter).with("re", re).with("im", im)
            }
        };
        Ok(in_unit_of(table, matches!(self.problem, Problem::Moire(_))).with_meta("order", order))
    }
}

/// μ_pq by point, output, p and q, as rows of Re and of Im over q. A part that was not formed has empty rows.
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

/// The inverse of `split_parts`, cut down from the `stored` order.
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

/// A shard's μ_n by point and n, cut down to `order`.
pub fn decode_moments(shard: &Entry, order: usize) -> Result<Array2<f64>> {
    let table = shard.columns(&["mu"])?;
    let stored = table.meta_number("order")? as usize;
    Ok(shaped((table.rows() / stored, stored), table.floats("mu")?)?.slice(s![.., ..order]).to_owned())
}

/// A shard's μ_pq by point, output, p and q, cut down to `order`.
pub fn decode_pairs(shard: &Entry, order: usize) -> Result<Array4<f64>> {
    let table = shard.columns(&["point", "re", "im"])?;
    let points = table.ints("point")?.chunk_by(PartialEq::eq).count();
    let parts = [table.single_lists("re")?, table.single_lists("im")?];
    join_parts(parts, points, table.meta_number("order")? as usize, order)
}
