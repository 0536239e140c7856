//! Estimates what the pieces of a basis in blocks cost, before any is built.

use super::Symmetric;
use super::couplings::Coupling;
use super::group::fundamental;
use super::modes::RESOLUTION;
use crate::cost;

use qcpipe_geometry::{Operation, Piece};
use serde::{Deserialize, Serialize};

/// One piece takes these seconds on one core, these bytes of memory, and these on disk.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct PieceCost {
    pub seconds: f64,
    pub memory: f64,
    pub disk: f64,
}

/// This says what a basis costs if it is built and held in blocks.
#[derive(Debug, Clone, Copy)]
pub struct InBlocks {
    pub channels: f64,
    /// Building it takes these seconds on one core, and its largest piece these bytes.
    pub seconds: f64,
    pub piece_memory: f64,
    /// The blocks hold this many entries, and take this many operations for a real vector, both over the size squared.
    pub entries: f64,
    pub flops: f64,
    /// The matrix of one weight over the whole window takes these seconds on one core.
    pub seconds_per_weight: f64,
    /// The modes take these bytes.
    pub of_modes: f64,
}

impl InBlocks {
    /// Returns the bytes that the operator on a basis of this size takes, with a piece that is being read.
    pub fn held(&self, size: f64) -> f64 {
        8.0 * self.entries * size * size + self.piece_memory / 2.0
    }

    /// Returns the seconds on one core to read the blocks, and to take some steps with this many complex vectors.
    pub fn seconds_to_step(&self, size: f64, steps: usize, vectors: f64) -> f64 {
        let step = (2.0 * vectors * self.flops / cost::BLOCK_RATE).max(16.0 * self.entries / cost::BANDWIDTH);
        size * size * (steps as f64 * step * vectors.min(1.0) + cost::SECONDS_PER_STORED_ENTRY * self.entries / 4.0)
    }
}

/// This holds what the estimates of all pieces rest on. Its counts are those of the whole basis.
pub struct Costs<'a> {
    basis: &'a Symmetric<'a>,
    channels: f64,
    /// This many modes are kept, of those that the second number of channels resolve.
    size: f64,
    rank: f64,
}

impl<'a> Costs<'a> {
    pub fn new(basis: &'a Symmetric<'a>, channels: f64) -> Self {
        let above = |least: f64| {
            let fringe = cost::FRINGE[0] - cost::FRINGE[1] * least.ln();
            super::super::modes_within(basis.tiling, basis.cutoff, fringe).min(channels)
        };
        Self { basis, channels, size: above(basis.tau), rank: above(RESOLUTION.powi(2)) }
    }

    fn dimension(&self, irrep: usize) -> f64 {
        self.basis.group.irreps[irrep].dimension as f64
    }

    /// Returns an irrep's part of the channels, the modes and the rank.
    fn of_irrep(&self, irrep: usize) -> [f64; 3] {
        let order = self.basis.group.operations.len() as f64;
        [self.channels, self.size, self.rank].map(|count| count * self.dimension(irrep) / order)
    }

    fn nodes(&self, pieces: &[Piece], operations: &[&Operation]) -> f64 {
        let parts: Vec<Piece> =
            fundamental(self.basis.tiling, pieces, operations).into_iter().map(|own| own.0).collect();
        self.basis.rule.count(&parts)
    }

    /// Returns the seconds of some operations, of some values of channels, and of writing some entries.
    fn seconds(&self, flops: f64, values: f64, entries: f64) -> f64 {
        let waves = (self.basis.group.operations.len() as f64 / 2.0).max(1.0);
        flops / cost::BLOCK_RATE + cost::SECONDS_PER_COSINE * waves * values + cost::SECONDS_PER_STORED_ENTRY * entries
    }

    pub fn modes(&self) -> Vec<PieceCost> {
        let nodes = self.nodes(&self.basis.tiling.window, &self.basis.group.operations);
        let piece = |irrep: usize| {
            let ([channels, size, rank], rows) = (self.of_irrep(irrep), nodes * self.dimension(irrep));
            let sampled = (2.0 * rows + channels) * (cost::PIVOTS_TRIED[0] + cost::PIVOTS_TRIED[1] * rank);
            let flops = (sampled + rank * (rows + channels)) * rank + cost::SINGULAR_VALUE_FLOPS * rank.powi(3);
            PieceCost {
                seconds: cost::SECONDS_PER_PIECE + self.seconds(flops, 2.0 * sampled, rank * size),
                memory: 8.0 * rank * (rows + channels + 3.0 * rank).max(9.0 * rank)
                    + cost::MEMORY_PER_CHANNEL * self.channels,
                disk: 8.0 * rank * size,
            }
        };
        (0..self.basis.group.irreps.len()).map(piece).collect()
    }

    /// Returns the cost of some blocks between two irreps.
    fn blocks(&self, irreps: [usize; 2], count: f64, nodes: f64) -> PieceCost {
        let [[_, left, left_rank], [_, right, right_rank]] = irreps.map(|irrep| self.of_irrep(irrep));
        let flops = 2.0 * left * (nodes * (left_rank + right_rank) + right_rank * right);
        let (entries, modes) = (count * left * right, left * left_rank + right * right_rank);
        PieceCost {
            seconds: self.seconds(count * flops, count * nodes * (left_rank + right_rank), entries + modes / 2.0),
            memory: 8.0 * (2.0 * modes + 3.0 * entries) + cost::MEMORY_PER_CHANNEL * self.channels,
            disk: 8.0 * entries,
        }
    }

    pub fn couplings(&self) -> Vec<PieceCost> {
        let basis = self.basis;
        let nodes_of = |class| self.nodes(&basis.hop_of(class).window, &basis.keeping(class));
        let nodes: Vec<f64> = basis.classes.iter().map(nodes_of).collect();
        let piece = |Coupling { class, irreps }| {
            let own = self.blocks(irreps, basis.pairs(irreps, basis.classes[class].mirror).len() as f64, nodes[class]);
            PieceCost { seconds: own.seconds + cost::SECONDS_PER_PIECE, ..own }
        };
        basis.couplings().into_iter().map(piece).collect()
    }

    pub fn total(&self) -> InBlocks {
        let (modes, couplings, square) = (self.modes(), self.couplings(), self.size * self.size);
        // A block multiplies every component of the irrep that it reads, and between two irreps it is read both ways.
        let flops = |(Coupling { irreps: [a, b], .. }, own): (Coupling, &PieceCost)| {
            2.0 * own.disk / 8.0 * (self.dimension(a) + if a == b { 0.0 } else { self.dimension(b) })
        };
        let nodes = cost::NODES_OF_A_WEIGHT * self.basis.rule.count(&self.basis.tiling.window);
        let of_modes = modes.iter().map(|own| own.disk).sum::<f64>();
        InBlocks {
            channels: self.channels,
            seconds: modes.iter().chain(&couplings).map(|own| own.seconds).sum(),
            piece_memory: modes.iter().chain(&couplings).map(|own| own.memory).fold(0.0, f64::max),
            entries: couplings.iter().map(|own| own.disk).sum::<f64>() / 8.0 / square,
            flops: self.basis.couplings().into_iter().zip(&couplings).map(flops).sum::<f64>() / square,
            seconds_per_weight: self.seconds(nodes * (2.0 * square + of_modes), 2.0 * nodes * self.rank, square),
            of_modes,
        }
    }
}
