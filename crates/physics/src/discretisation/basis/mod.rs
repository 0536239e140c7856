//! Orthonormal functions φ_a over the window. A basis is nothing but
//! (M_z)_ab = ∫ φ_a(y) φ_b(y + z⊥) dy/|W| and v_a = ∫ φ_a dy/|W|, and every one here is real.

pub mod approximant;
pub mod blocks;
pub mod cells;
pub mod channels;
pub mod classes;
pub mod functions;
pub mod harmonics;
pub mod kp;
pub mod patch;
pub mod shells;
pub mod sites;

use super::basis::shells::Shells;
use crate::cost;
use channels::symmetric::estimate::InBlocks;
use ndarray::{Array1, Array2, Array3, ArrayView2};
use qcpipe_base::{Error, Result};
use qcpipe_geometry::cuts::cuts;
use qcpipe_geometry::weight::probes;
use qcpipe_geometry::{Cutoff, Index, Operation, Seeds, Structure, StructureSpec, Tiling, Weight};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Serialize, Deserialize, schemars::JsonSchema, strum_macros::IntoStaticStr)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum BasisSpec {
    Cells(cells::Cells),
    Channels(channels::ChannelKeys),
    Kp(kp::Kp),
    Patch(patch::Patch),
    Approximant(approximant::ApproximantKeys),
    Sites(sites::SiteKeys),
    /// The channels of moiré layers take this form once they are read.
    #[serde(rename(serialize = "channels"), skip_deserializing)]
    #[schemars(skip)]
    #[strum(serialize = "channels")]
    Shells(shells::Shells),
}

/// An element is an entry (row, column, value) of a sparse M_z.
pub type Element = (u32, u32, f64);

/// The shifts are M_z for one of each pair ±z, and then M_j for any terms. The reverse of each has the transpose.
pub enum Shifts {
    Sparse(Vec<Vec<Element>>),
    /// The axes are the hop, the row and the column.
    Dense(Array3<f64>),
    Blocks(blocks::Blocks),
}

impl Shifts {
    /// Lists the dense matrices that it holds: one for each hop, or one for each block.
    pub fn matrices(&self) -> Vec<ArrayView2<'_, f64>> {
        match self {
            Self::Sparse(_) => Vec::new(),
            Self::Dense(matrices) => matrices.outer_iter().collect(),
            Self::Blocks(own) => own.blocks.iter().map(|block| block.matrix.view()).collect(),
        }
    }
}

pub struct Basis {
    pub shifts: Shifts,
    /// This is the plane wave v, expanded in the basis.
    pub wave: Array1<f64>,
    /// For a patch, this holds the sites' coordinates, with a row per axis.
    pub positions: Array2<f64>,
}

/// An operator acts on a basis that is built over a window, on the channels of moiré layers, on
/// samples of the approximant with these periods, or on the sites of a finite graph, where it is this matrix.
pub enum Built {
    Window(Basis),
    Shells(shells::Channels),
    Approximant(Vec<Index>),
    Finite(std::sync::Arc<crate::model::finite::Matrix>),
}

/// Returns the operations that one entry of a sparse M_z costs when it is applied to this many orbitals.
pub fn flops_per_element(orbitals: f64) -> f64 {
    8.0 * orbitals * orbitals + 12.0 * orbitals + 4.0
}

/// An estimate says what a basis will cost, before it is built.
#[derive(Debug, Clone, Copy, Default)]
pub struct Estimate {
    pub size: f64,
    /// All M_z together store this many entries.
    pub elements: f64,
    pub dense: bool,
    /// Building the basis takes at most this many bytes.
    pub memory: f64,
    pub seconds: f64,
    /// This is set if channels are built in blocks. The other fields then still describe dense ones, since they decide
    /// which moments a pipeline asks for, and stored ones must keep serving.
    pub blocks: Option<InBlocks>,
    /// This is set for an approximant, once the model is known.
    pub sampled: Option<approximant::Sampled>,
}

/// Holds what the terms of a model ask of a basis.
#[derive(Debug, Clone, Default)]
pub struct Requirements {
    pub seeds: Seeds,
    /// For each term, a row of its matrix has about this many entries in a sparse basis.
    pub entries_per_row: Vec<f64>,
    /// Below this depth, harmonics or shells miss a part of a weight or hopping that their comparison run misses too.
    pub least_depth: usize,
    /// This is true if no depth holds some weight exactly. Even the lowest moments then have an error.
    pub is_inexact: bool,
}

impl Requirements {
    /// Works out what the weights ask of a basis. The cells keep all the tiling's symmetries, even if a weight does
    /// not.
    pub fn new(tiling: &Tiling, weights: &[Weight]) -> Result<Self> {
        let group = tiling.point_group();
        let probes = probes(tiling, weights.iter().map(|weight| &weight.formula), group)?;
        let mut requirements = Self { seeds: Seeds { probes, cuts: cuts(tiling, weights, group) }, ..Self::default() };
        for weight in weights {
            let demand = match tiling.is_modulated() {
                true => harmonics::demand(tiling, weight)?,
                false => Demand { entries_per_row: 1.0, least_depth: 0, is_inexact: !weight.is_of_patterns() },
            };
            requirements.entries_per_row.push(demand.entries_per_row);
            requirements.least_depth = requirements.least_depth.max(demand.least_depth);
            requirements.is_inexact |= demand.is_inexact;
        }
        Ok(requirements)
    }
}

/// A demand is one weight's part of the `Requirements`.
#[derive(Default)]
struct Demand {
    entries_per_row: f64,
    least_depth: usize,
    is_inexact: bool,
}

impl Estimate {
    /// Says whether it is too large ever to have been dense, so that numerics are chosen by its actual cost.
    pub fn is_only_in_blocks(&self) -> bool {
        self.blocks.is_some() && self.size > cost::LARGEST_DENSE
    }

    /// Returns it with the memory and the seconds of the way in which it is built.
    pub fn actual(self) -> Self {
        let Some(own) = self.blocks else { return self };
        Self { memory: own.piece_memory.max(own.held(self.size)), seconds: own.seconds, ..self }
    }

    /// Adds the dense matrices of some weights.
    fn with_weights(self, count: f64) -> Self {
        let more = count * self.size * self.size;
        let blocks = self.blocks.map(|own| InBlocks {
            // They are one table, which is copied several times on its way to the cache.
            piece_memory: own.piece_memory.max(cost::TABLE_COPIES * (8.0 * more + own.of_modes * count.min(1.0))),
            entries: own.entries + count,
            flops: own.flops + cost::FLOPS_OF_A_WEIGHT * count,
            ..own
        });
        let memory = self.memory + cost::MEMORY_PER_ELEMENT * more;
        let dense = Self { elements: self.elements + more, memory, blocks, ..self };
        if dense.is_only_in_blocks() { dense.actual() } else { dense }
    }

    fn sparse(tiling: &Tiling, size: f64, seconds: f64) -> Self {
        let elements = size * tiling.hops.iter().map(|hop| cost::ELEMENTS_PER_HOP * tiling.frequency(hop)).sum::<f64>();
        let memory = cost::MEMORY_PER_FUNCTION * size + cost::MEMORY_PER_ELEMENT * elements;
        Self { size, elements, memory, seconds, ..Self::default() }
    }
}

impl BasisSpec {
    pub fn checked(self) -> Result<Self> {
        match self {
            Self::Channels(keys) => keys.check().map(|()| self),
            Self::Cells(_) | Self::Kp(_) | Self::Patch(_) | Self::Approximant(_) | Self::Sites(_) | Self::Shells(_) => {
                Ok(self)
            }
        }
    }

    /// Returns the key that says how fine it is and its value, if it is a basis that can be chosen.
    pub fn depth(&self) -> Option<(&'static str, usize)> {
        match self {
            Self::Cells(cells) => Some(("basis.depth", cells.depth)),
            Self::Shells(own) => Some(("basis.shells", own.shells)),
            Self::Channels(_) | Self::Kp(_) | Self::Patch(_) | Self::Approximant(_) | Self::Sites(_) => None,
        }
    }

    /// Returns the share of a result that round-off leaves uncertain. Between layers the weakest couplings are dropped.
    pub fn floor(&self) -> f64 {
        if matches!(self, Self::Shells(_)) { 1e-7 } else { 1e-12 }
    }

    /// Says whether H(k) is cut off after the second order in k.
    pub fn is_quadratic(&self) -> bool {
        matches!(self, Self::Kp(_))
    }

    /// Says whether its functions have positions, as a real-space Chern marker needs.
    pub fn has_positions(&self) -> bool {
        matches!(self, Self::Patch(_))
    }

    /// Returns what it stands for on a tiling or on moiré layers. `given` are the keys that were written.
    pub fn suited<'a>(self, structure: &StructureSpec, mut given: impl Iterator<Item = &'a str>) -> Result<Self> {
        match (self, structure) {
            (Self::Channels(keys), StructureSpec::Moire { .. }) => {
                match given.find(|key| !["kind", "shells"].contains(key)) {
                    Some(key) => Err(Error::at(key, "the channels of moiré layers are cut off by `shells` alone")
                        .hint("leave it out; `shells` is chosen for you if you leave that out too")),
                    None => Ok(Self::Shells(shells::Shells { shells: keys.shells.unwrap_or_default() })),
                }
            }
            (_, StructureSpec::Moire { .. }) => {
                Err(Error::at("kind", "moiré layers have no window, and their only basis is one of channels")
                    .hint("take kind = \"channels\", or leave the basis out"))
            }
            (Self::Channels(keys), StructureSpec::Tiling(_)) if keys.shells.is_some() => {
                Err(Error::at("shells", "it belongs to moiré layers")
                    .hint("a tiling's channels are cut off by `l1_radius`"))
            }
            (_, StructureSpec::Tiling(_) | StructureSpec::Finite { .. }) => Ok(self),
        }
    }

    /// Returns the highest harmonic on a modulated crystal, where cells and channels mean plane waves in the phases.
    pub fn harmonics(&self, tiling: &Tiling) -> Option<usize> {
        match self {
            _ if !tiling.is_modulated() => None,
            Self::Cells(cells) => Some(cells.depth),
            Self::Channels(keys) => keys.l1_radius,
            Self::Kp(_) | Self::Patch(_) | Self::Approximant(_) | Self::Sites(_) | Self::Shells(_) => None,
        }
    }

    pub fn estimate(&self, structure: &Structure, requirements: &Requirements) -> Estimate {
        let plain = match structure {
            Structure::Tiling(tiling) => self.without_terms(tiling, &requirements.seeds),
            Structure::Moire(stack) => Shells { shells: self.depth().map_or(0, |(_, shells)| shells) }.estimate(stack),
            Structure::Finite(graph) => Estimate { size: graph.sites() as f64, ..Estimate::default() },
        };
        if plain.dense {
            return plain.with_weights(requirements.entries_per_row.len() as f64);
        }
        let per_row = |entries: &f64| entries.min(plain.size);
        let more = plain.size * requirements.entries_per_row.iter().map(per_row).sum::<f64>();
        Estimate { elements: plain.elements + more, memory: plain.memory + cost::MEMORY_PER_ELEMENT * more, ..plain }
    }

    fn without_terms(&self, tiling: &Tiling, seeds: &Seeds) -> Estimate {
        if let Some(depth) = self.harmonics(tiling) {
            return harmonics::estimate(tiling, depth);
        }
        match *self {
            Self::Cells(cells) => cells::estimate(tiling, seeds, cells.depth),
            Self::Channels(keys) => channels::estimate(tiling, keys),
            Self::Kp(_) => Estimate::sparse(tiling, 1.0, 0.0),
            Self::Shells(_) | Self::Approximant(_) | Self::Sites(_) => Estimate::default(),

            Self::Patch(patch) => {
                Estimate::sparse(tiling, patch.sites as f64, cost::SECONDS_PER_FUNCTION * patch.sites as f64)
            }
        }
    }

    /// Returns the cutoff of the waves on whose differences the basis needs structure factors, if it needs any.
    pub fn cutoff(&self, tiling: &Tiling) -> Option<Cutoff> {
        match self {
            Self::Channels(keys) => Some(keys.cutoff()).filter(|_| !tiling.is_modulated()),
            Self::Cells(_) | Self::Kp(_) | Self::Patch(_) | Self::Approximant(_) | Self::Sites(_) | Self::Shells(_) => {
                None
            }
        }
    }

    /// Says whether the span of the basis keeps a symmetry of the tiling.
    pub fn respects(&self, operation: &Operation) -> bool {
        match self {
            Self::Channels(keys) => keys.cutoff().is_kept_by(operation),
            Self::Cells(_) | Self::Kp(_) | Self::Shells(_) => true,
            Self::Patch(_) | Self::Approximant(_) | Self::Sites(_) => false,
        }
    }
}
