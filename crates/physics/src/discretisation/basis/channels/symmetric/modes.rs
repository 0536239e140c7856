//! Finds the orthonormal modes of one irrep, and expands functions in them.

use super::super::orthogonalise::Orthogonal;
use super::super::rule::Node;
use super::cross::{self, Factor};
use super::{CHUNK, Symmetric};
use faer::{Col, Mat};
use qcpipe_base::Result;

/// The channels' values are resolved to this share. It is ten times their round-off at the paper's cutoff, and far below
/// the amplitude √τ of the weakest mode.
pub const RESOLUTION: f64 = 1e-11;

impl Symmetric<'_> {
    /// Finds the modes of one irrep. Each stands for as many functions of the basis as the irrep has dimensions.
    pub fn modes(&self, irrep: usize) -> Result<Orthogonal> {
        let (adapted, dimension) = (self.adapted(irrep), self.group.irreps[irrep].dimension);
        // Every component has the same norm, and only the sum of their squares is symmetric.
        let mut nodes = self.nodes(&self.tiling.window, &self.group.operations);
        nodes.iter_mut().for_each(|node| node.weight /= dimension as f64);
        let (count, all) = (nodes.len(), (0..adapted.count()).collect::<Vec<_>>());
        let columns = |channels: &[usize]| {
            let mut block = Mat::zeros(dimension * count, channels.len());
            for (component, direction) in self.group.irreps[irrep].components().enumerate() {
                block
                    .as_mut()
                    .subrows_mut(component * count, count)
                    .copy_from(adapted.values(channels, &direction, &nodes));
            }
            block
        };
        let rows = |places: &[usize]| {
            let mut block = Mat::zeros(all.len(), places.len());
            for (component, direction) in self.group.irreps[irrep].components().enumerate() {
                let mut own: Vec<usize> = (0..places.len()).filter(|&i| places[i] / count == component).collect();
                own.sort_by_key(|&i| places[i]);
                let chosen: Vec<Node> = own.iter().map(|&i| nodes[places[i] % count]).collect();
                let values = adapted.values(&all, &direction, &chosen);
                own.iter().zip(values.row_iter()).for_each(|(&i, row)| block.col_mut(i).copy_from(row.transpose()));
            }
            block
        };
        let heaviest = nodes.iter().map(|node| node.weight).fold(0.0, f64::max);
        let floor = RESOLUTION * heaviest.sqrt();
        cross::modes(Factor::new(dimension * count, &columns), Factor::new(all.len(), &rows), floor, self.tau)
    }

    /// Returns the plane wave v on the modes of the trivial irrep. It has no part in any other.
    pub fn wave(&self, Orthogonal { channels, coefficients, .. }: &Orthogonal) -> Vec<f64> {
        let (adapted, mut sums) = (self.adapted(0), Col::zeros(channels.len()));
        for nodes in self.nodes(&self.tiling.window, &self.group.operations).chunks(CHUNK) {
            sums +=
                adapted.values(channels, &[1.0], nodes).transpose() * Col::from_fn(nodes.len(), |i| nodes[i].root());
        }
        (coefficients.transpose() * sums).iter().copied().collect()
    }
}
