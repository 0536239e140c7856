//! Describes a tiling as data. The built-in ones and the user's own take the same form.

use crate::{Index, offset};
use qcpipe_base::dense::padded;
use qcpipe_expr::keys::lattice;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Definition {
    /// This is the projection P∥, with one row per physical axis.
    pub parallel: Vec<Vec<f64>>,
    /// This is the projection P⊥, with one row per continuous internal axis.
    pub internal: Vec<Vec<f64>>,
    pub layers: Option<Rows>,
    pub window: Window,
    pub hops: Vec<Vec<i32>>,
    /// Every neighbour within this distance is a hop too.
    pub hop_distance: Option<f64>,
    /// These hops are tile edges. If the list is absent, all of `hops` are.
    pub edges: Option<Vec<Vec<i32>>>,
    /// The phason shift γ has one entry per lattice axis, or is empty if there is none.
    pub phason: Vec<f64>,
    /// This shift of the window is given in internal space itself, or is empty if there is none.
    pub shift: Vec<f64>,
    /// These wave vectors modulate a crystal.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub modulations: Vec<Vec<f64>>,
    /// If the sites are tiles, the user counts half edges of the tiling, and these are their lattice vectors.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub half_steps: Vec<Vec<i32>>,
    /// If the sites are tiles, this is the tiling of their corners.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vertices: Option<Box<Definition>>,
    /// This is true if each site must know its sublattice.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub sublattices: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Window {
    /// The window is the projected unit cube, which is centred, or with layers is cut into the slices of [0, 1]^D.
    #[default]
    Cube,
    Pieces(Vec<(Entries, Shape)>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    /// The window of a crystal is a point, which gives one site in each cell.
    Point,
    Interval([f64; 2]),
    Polygon(Vec<[f64; 2]>),
    Polyhedron(Vec<[f64; 3]>),
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Rows {
    One(#[schemars(transform = lattice())] Vec<i32>),
    Several(#[schemars(transform = lattice())] Vec<Vec<i32>>),
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Entries {
    One(#[schemars(transform = lattice())] i32),
    Several(#[schemars(transform = lattice())] Vec<i32>),
}

impl Definition {
    /// Returns how many entries a lattice vector has as the user writes it.
    pub fn written_rank(&self) -> usize {
        if self.half_steps.is_empty() { self.parallel.first().map_or(0, Vec::len) } else { self.half_steps.len() }
    }

    /// Returns the lattice vector that the user's entries stand for.
    pub fn meant(&self, written: Index) -> Index {
        let sum =
            self.half_steps.iter().zip(written).map(|(step, times)| offset(Index::default(), padded(step), times));
        sum.reduce(|a, b| offset(a, b, 1)).unwrap_or(written)
    }

    pub fn layer_rows(&self) -> &[Vec<i32>] {
        match &self.layers {
            None => &[],
            Some(Rows::One(row)) => std::slice::from_ref(row),
            Some(Rows::Several(rows)) => rows,
        }
    }
}

impl Entries {
    pub fn as_slice(&self) -> &[i32] {
        match self {
            Self::One(entry) => std::slice::from_ref(entry),
            Self::Several(entries) => entries,
        }
    }
}
