//! Integrates the blocks of M_z between the modes of two irreps.
//!
//! One matrix R = ∫ (p·φ)(x) (q·φ′)(x + z) dx gives the part (Dp)(D′q)ᵀ ⊗ R of M_gz for every operation g. If a mirror
//! keeps z, only directions p and q of equal parity count. This is the Wigner-Eckart theorem.

use super::super::orthogonalise::Orthogonal;
use super::super::rule::Node;
use super::group::is_involution;
use super::{CHUNK, Symmetric};
use crate::discretisation::basis::blocks::{Block, Image};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use ndarray::Array2;
use qcpipe_base::dense::matrix_mut;
use qcpipe_geometry::{Hop, Operation, Tiling};

/// A class holds the directed hops that the group turns into one another.
pub struct HopClass {
    /// Lists each directed hop with an operation that takes the first one to it.
    images: Vec<(usize, usize)>,
    /// This operation of order two keeps the first hop. It is the identity if none does.
    pub mirror: usize,
}

/// A coupling is the part of one class of hops between two irreps, of which the first is not the later one.
#[derive(Clone, Copy)]
pub struct Coupling {
    pub(super) class: usize,
    pub irreps: [usize; 2],
}

/// A pair holds the directions p and q of one block.
type Pair = [Vec<f64>; 2];

pub fn hop_classes(tiling: &Tiling, operations: &[&Operation]) -> Vec<HopClass> {
    let image = |operation: usize, directed: usize| {
        let (hop, is_reversed) = operations[operation].hops[directed / 2];
        2 * hop + ((directed % 2) ^ usize::from(is_reversed))
    };
    let mirrors: Vec<usize> = (0..operations.len()).filter(|&own| is_involution(tiling, operations[own])).collect();
    let class = |first: usize| {
        let mut images: Vec<_> = (0..operations.len()).map(|operation| (image(operation, first), operation)).collect();
        images.sort_unstable();
        images.dedup_by_key(|&mut (directed, _)| directed);
        let mirror = mirrors.iter().copied().find(|&own| image(own, first) == first).unwrap_or(0);
        (images[0].0 == first).then_some(HopClass { images, mirror })
    };
    (0..2 * tiling.hops.len()).filter_map(class).collect()
}

impl Symmetric<'_> {
    pub(super) fn hop_of(&self, class: &HopClass) -> &Hop {
        &self.tiling.hops[class.images[0].0 / 2]
    }

    pub(super) fn pairs_of_irreps(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        let count = self.group.irreps.len();
        (0..count).flat_map(move |first| (first..count).map(move |second| [first, second]))
    }

    /// Returns the directions that a mirror allows between two irreps. The identity allows all.
    pub(super) fn pairs(&self, irreps: [usize; 2], mirror: usize) -> Vec<Pair> {
        let mut pairs = Vec::new();
        for sign in [1.0, -1.0] {
            let [left, right] = irreps.map(|irrep| self.group.irreps[irrep].with_parity(mirror, sign));
            pairs.extend(left.iter().flat_map(|p| right.iter().map(|q| [p.clone(), q.clone()])));
        }
        pairs
    }

    /// Lists the couplings that symmetry does not rule out. Together they make every M_z.
    pub fn couplings(&self) -> Vec<Coupling> {
        let of_class = |class| self.pairs_of_irreps().map(move |irreps| Coupling { class, irreps });
        let is_allowed = |own: &Coupling| !self.pairs(own.irreps, self.classes[own.class].mirror).is_empty();
        (0..self.classes.len()).flat_map(of_class).filter(is_allowed).collect()
    }

    /// Returns the group of one or two operations whose fundamental part a class is integrated over.
    pub(super) fn keeping(&self, class: &HopClass) -> Vec<&Operation> {
        let operations = &self.group.operations;
        [operations[0]].into_iter().chain((class.mirror > 0).then(|| operations[class.mirror])).collect()
    }

    /// Computes the blocks of a coupling from the modes of its two irreps. A mode's values lose a factor 1/√σ of
    /// precision and a product of channels 1/σ, so one side is made orthonormal before the sum, and the other after it.
    pub fn blocks(&self, Coupling { class, irreps }: Coupling, [left, right]: [&Orthogonal; 2]) -> Vec<Block> {
        let (class, shape) = (&self.classes[class], [left, right].map(|own| own.coefficients.ncols()));
        let (hop, adapted) = (self.hop_of(class), irreps.map(|own| self.adapted(own)));
        let starts = self.nodes(&hop.window, &self.keeping(class));
        let ends: Vec<Node> = starts.iter().map(|node| node.after(Some(hop))).collect();
        let [here, there] = if class.images[0].0 % 2 == 0 { [starts, ends] } else { [ends, starts] };
        let block = |[p, q]: Pair| {
            let mut sums = Mat::zeros(shape[0], right.channels.len());
            for (here, there) in here.chunks(CHUNK).zip(there.chunks(CHUNK)) {
                let modes = adapted[0].values(&left.channels, &p, here) * &left.coefficients;
                let channels = adapted[1].values(&right.channels, &q, there);
                matmul(&mut sums, Accum::Add, modes.transpose(), channels, 1.0, Par::Seq);
            }
            let mut matrix = Array2::zeros(shape);
            matmul(matrix_mut(matrix.view_mut()), Accum::Replace, sums, &right.coefficients, 1.0, Par::Seq);
            let image = |&(directed, operation): &(usize, usize)| {
                let [left, right] = irreps.map(|own| &self.group.irreps[own]);
                Image { directed, directions: [left.image(operation, &p), right.image(operation, &q)] }
            };
            Block { irreps, matrix, images: class.images.iter().map(image).collect() }
        };
        if shape.contains(&0) { Vec::new() } else { self.pairs(irreps, class.mirror).into_iter().map(block).collect() }
    }
}
