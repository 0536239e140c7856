//! Describes which moments are asked for, and what those of one k-point cost.

use super::correlation::RIGHT_BLOCK;
use super::{Components, PANEL_BUDGET};
use crate::cost::SECONDS_TO_DIAGONALISE;
use crate::cost::{
    GAIN_OF_MOMENTS, GAIN_OF_SINGLE, MEMORY_PER_ORDER, OPERATOR_PER_ELEMENT, RECURRENCE_RATE, SHARD_BYTES, SHARD_FLOPS,
    SINGLE_GEMM_GAIN, TILE_AREA,
};
use crate::cost::{MEMORY_PER_SAMPLED, SECONDS_PER_SAMPLE_STEP, SECONDS_PER_SAMPLED, SECONDS_PER_SITE_MOMENT};
use crate::discretisation::basis::approximant::{Sampled, Starts, VECTORS_PER_SAMPLE};
use crate::discretisation::basis::flops_per_element;
use crate::discretisation::{By, Estimate};
use crate::operator::sample::is_shared;
use crate::operator::{LANES, Precision};
use serde::{Deserialize, Serialize};

pub const ORDER_KEYS: [&str; 2] = ["moments.order", "moments.correlation_order"];
/// A tiling has about this many coordination numbers or layers.
const FEW_CLASSES: f64 = 8.0;
/// Each thread holds this many copies of the split moments.
const SPLIT_COPIES: f64 = 3.0;
/// Levels are held this many times over while they are stored.
const LEVEL_COPIES: f64 = 4.0;

/// Says which moments are wanted: μ_n, or some combinations of μ_pq.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Request {
    pub components: Option<Components>,
    pub order: usize,
    pub precision: Precision,
    /// The moments μ_n are split by this.
    pub by: Option<By>,
}

/// Holds the operations and the memory that the moments of one k-point take.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Cost {
    pub flops: f64,
    /// The operations run this many times faster than the nominal rate.
    pub gain: f64,
    pub bytes: f64,
    /// One thread needs this many bytes of working memory, with a shard of one batch of points.
    pub memory: f64,
    /// This is the working memory on a nominal core, by which numerics are chosen.
    pub nominal_memory: f64,
    /// Each further point of a shard takes this many bytes.
    pub held: f64,
    /// The operator's tables take this many bytes, and each thread has its own.
    pub tables: f64,
    /// All threads share this many bytes of blocks.
    pub shared: f64,
}

impl Cost {
    /// Returns the time on a nominal core, by which numerics are chosen.
    pub fn nominal_seconds(self) -> f64 {
        self.flops / RECURRENCE_RATE
    }

    pub fn seconds(self) -> f64 {
        self.nominal_seconds() / self.gain
    }

    /// Returns the bytes needed on these threads. A shard of sums holds no points, so pass zero as its `shard_points`.
    pub fn memory_on(self, threads: usize, shard_points: usize, points: f64) -> f64 {
        let further = (threads as f64 * shard_points as f64).min(points) - (threads * LANES) as f64;
        self.shared + self.tables + threads as f64 * (self.tables + self.memory) + self.held * further.max(0.0)
    }

    pub fn shard_points(self) -> usize {
        ((SHARD_FLOPS / self.flops).min(SHARD_BYTES / self.bytes) as usize / LANES).max(1) * LANES
    }
}

impl Request {
    pub fn order_key(self) -> &'static str {
        ORDER_KEYS[usize::from(self.components.is_some())]
    }

    pub fn cost(self, basis: &Estimate, orbitals: usize, dimension: usize) -> Cost {
        if let Some(sampled) = basis.sampled {
            return self.cost_of_a_sample(basis.size, sampled, orbitals as f64, dimension);
        }
        let n = orbitals as f64;
        let with = |products| self.cost_with(products, basis, orbitals, dimension);
        let nominal = with(basis.elements * if basis.dense { 8.0 * n } else { flops_per_element(n) });
        let Some(blocks) = basis.blocks else { return nominal };
        let actual = with(2.0 * n * blocks.flops * basis.size.powi(2));
        let singles = if self.precision == Precision::Single { 4.0 * blocks.entries * basis.size.powi(2) } else { 0.0 };
        let flops = if basis.is_only_in_blocks() { actual.flops } else { nominal.flops };
        Cost { flops, gain: actual.gain * flops / actual.flops, shared: blocks.held(basis.size) + singles, ..actual }
    }

    /// Returns the cost if the matrices of the basis take this many operations for one vector.
    fn cost_with(self, products: f64, basis: &Estimate, orbitals: usize, dimension: usize) -> Cost {
        let (n, order) = (orbitals as f64, self.order as f64);
        let length = 2.0 * n * basis.size;
        let step = products + 8.0 * length;
        let spread = if basis.dense { 2.0 * basis.elements / basis.size.powi(2) } else { 0.0 };
        let links = if basis.dense { basis.elements / basis.size } else { basis.elements };
        let (vector, tables) = ((8 * LANES) as f64 * length, OPERATOR_PER_ELEMENT * links * (n * n / TILE_AREA).ceil());
        let kind = usize::from(self.components.is_some());
        let gain = GAIN_OF_MOMENTS[kind] * if self.precision == Precision::Single { GAIN_OF_SINGLE[kind] } else { 1.0 };
        let Some(components) = self.components else {
            let (steps, classes) = match self.by {
                Some(by) if by.is_of_sites() && (by == By::Cell || basis.dense) => (order, basis.size),
                Some(by) if by.is_of_sites() => (order, FEW_CLASSES),
                Some(_) => (order / 2.0, n),
                None => (order / 2.0, 1.0),
            };
            let sums = if self.by.is_some() { vector + SPLIT_COPIES * 8.0 * order * classes } else { 0.0 };
            let memory = vector * (2.0 + spread) + MEMORY_PER_ORDER * order + sums;
            let (flops, bytes) = (n * step * steps, 8.0 * order * classes);
            let held = MEMORY_PER_ORDER * order / LANES as f64;
            return Cost { flops, gain, bytes, memory, nominal_memory: memory, held, tables, shared: 0.0 };
        };
        // Nominally each term of a combination takes a product of its own.
        let dimension = components.axes(dimension);
        let (chains, products) = match components {
            Components::Hall | Components::Longitudinal => (dimension, dimension),
            Components::Tensor => (2 * dimension, 2 * dimension * dimension),
            Components::Element(..) => (1, 2),
        };
        let steps = 1 + dimension + chains;
        let steps = (if basis.dense { steps - dimension } else { steps }) as f64;
        let outputs = components.output_count(dimension) as f64;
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
        Cost { flops, gain, bytes, memory, nominal_memory, held, tables: (1 + dimension) as f64 * tables, shared: 0.0 }
    }

    /// Returns the cost of one sample of an approximant, which takes the place of a k-point.
    fn cost_of_a_sample(self, sites: f64, sampled: Sampled, orbitals: f64, dimension: usize) -> Cost {
        let (rows, entries, order) = (sites * orbitals, sites * sampled.entries_per_site, self.order as f64);
        let (per, words) = (SECONDS_PER_SAMPLE_STEP, if self.precision == Precision::Single { 1.0 } else { 2.0 });
        let step = words * (per[0] * rows + per[1 + usize::from(sampled.is_complex)] * entries);
        let (slot, lanes) = ((8 * VECTORS_PER_SAMPLE) as f64 * rows, VECTORS_PER_SAMPLE as f64);
        let (seconds, numbers, tables, held) = match (self.components, self.by, sampled.starts) {
            (None, _, Starts::Colours) => {
                // The colouring takes about as long as 30 steps.
                let batches = sampled.vectors.div_ceil(VECTORS_PER_SAMPLE) as f64;
                (
                    batches * (order + 30.0) * step,
                    sites * order,
                    1.0,
                    2.0 * words * slot + SPLIT_COPIES * 8.0 * sites * order,
                )
            }
            (None, None, Starts::Phases) => (order / 2.0 * step, order, 1.0, 2.0 * words * slot),
            (None, None, Starts::Sites) => (
                (orbitals + 1.0) * order / 2.0 * step + SECONDS_PER_SITE_MOMENT * lanes * order,
                lanes * order,
                1.0,
                2.0 * words * slot,
            ),
            (None, Some(_), _) => (2.0 * order * step, FEW_CLASSES.max(orbitals) * order, 1.0, 3.0 * words * slot),
            (Some(components), ..) => {
                let (axes, outputs) = (components.axes(dimension) as f64, components.output_count(dimension) as f64);
                let panels = slot * (order + (order * outputs).min(RIGHT_BLOCK as f64));
                // Where the panels do not fit, the right-hand chains are run again.
                let passes = (panels / PANEL_BUDGET as f64).ceil().min(order);
                let steps = order * (1.0 + passes * (axes + axes.max(outputs)));
                let products = outputs * order * order * slot / 2.0 / (RECURRENCE_RATE * SINGLE_GEMM_GAIN);
                let vectors = words * slot * (6.0 + 2.0 * axes + outputs) + 24.0 * outputs * order * order;
                (
                    steps * step + products,
                    outputs * order * order,
                    1.0 + axes,
                    vectors + panels.min(PANEL_BUDGET as f64).max((1.0 + outputs) * slot),
                )
            }
        };
        let drawn = |[per_site, per_entry]: [f64; 2]| per_site * sites + tables * per_entry * entries;
        let flops = RECURRENCE_RATE * sampled.fields as f64 * (seconds + drawn(SECONDS_PER_SAMPLED));
        let all = held + drawn(MEMORY_PER_SAMPLED);
        let (memory, shared) = if is_shared(rows as usize) { (0.0, all) } else { (all, 0.0) };
        Cost { flops, gain: 1.0, bytes: 8.0 * numbers, memory, nominal_memory: all, held: 0.0, tables: 0.0, shared }
    }

    /// Returns the cost of diagonalising H(k) in place of these moments.
    pub fn cost_of_levels(self, basis: &Estimate, orbitals: usize, dimension: usize) -> Cost {
        let size = orbitals as f64 * basis.size;
        let outputs = self.components.map_or(0, |own| own.output_count(dimension)) as f64;
        let has_vectors = outputs > 0.0 || self.by.is_some() || basis.size > 1.0;
        let passes = 1.0 + f64::from(has_vectors) + if outputs > 0.0 { dimension as f64 / 2.0 } else { 0.0 };
        let seconds: f64 = (0..).zip(SECONDS_TO_DIAGONALISE).map(|(power, own)| own * size.powi(power)).sum();
        let rows = match self.by {
            Some(By::Site) => basis.size,
            Some(_) => orbitals as f64,
            None => 1.0,
        };
        let (bytes, memory) = (8.0 * size * (1.0 + rows) + 4.0 * outputs * size * size, 200.0 * size * size);
        let flops = RECURRENCE_RATE * passes * seconds;
        Cost {
            flops,
            gain: 1.0,
            bytes,
            memory,
            nominal_memory: memory,
            held: LEVEL_COPIES * bytes,
            tables: 0.0,
            shared: 0.0,
        }
    }
}
