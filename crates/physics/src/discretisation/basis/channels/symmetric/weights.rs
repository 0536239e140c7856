//! Integrates weights over the window, which need have no symmetry.
//!
//! They take the nodes of the dense basis. No rule is exact for a weight with a step, and so the two at least agree.

use super::super::orthogonalise::Orthogonal;
use super::super::quadrature;
use super::super::rule::{Node, Rule};
use super::adapted::Adapted;
use super::{CHUNK, Symmetric};
use crate::discretisation::basis::blocks::{Block, Image, Span};
use faer::{Col, ColRef, Mat};
use ndarray::{ArrayView2, s};
use qcpipe_base::Result;
use qcpipe_geometry::{Hop, Weight};
use rayon::prelude::*;

/// This holds all the functions of a basis.
struct Whole<'a> {
    /// Lists each component of each irrep, with the irrep's number.
    components: Vec<(usize, Vec<f64>)>,
    adapted: Vec<Adapted<'a>>,
    modes: &'a [Orthogonal],
    rule: Rule<'a>,
}

impl Whole<'_> {
    /// Returns √weight times each function (rows) at each node (columns), after the hop if there is one.
    fn values(&self, nodes: &[Node], hop: Option<&Hop>) -> Mat<f64> {
        let nodes: Vec<Node> = nodes.iter().map(|node| node.after(hop)).collect();
        let of_component = |(irrep, direction): &(usize, Vec<f64>)| {
            let Orthogonal { channels, coefficients, .. } = &self.modes[*irrep];
            coefficients.transpose() * self.adapted[*irrep].values(channels, direction, &nodes).transpose()
        };
        let parts: Vec<Mat<f64>> = self.components.par_iter().with_max_len(1).map(of_component).collect();
        let (mut values, mut first) = (Mat::zeros(parts.iter().map(Mat::nrows).sum(), nodes.len()), 0);
        for part in parts {
            values.as_mut().subrows_mut(first, part.nrows()).copy_from(&part);
            first += part.nrows();
        }
        values
    }
}

impl Symmetric<'_> {
    fn whole<'a>(&'a self, modes: &'a [Orthogonal]) -> Whole<'a> {
        let irreps = self.group.irreps.iter().enumerate();
        let waves = self.cutoff.waves(&self.tiling.scheme).into_iter().map(|wave| wave.internal).collect();
        Whole {
            components: irreps.flat_map(|(number, own)| own.components().map(move |unit| (number, unit))).collect(),
            adapted: (0..modes.len()).map(|irrep| self.adapted(irrep)).collect(),
            modes,
            rule: Rule::legendre(self.tiling, waves),
        }
    }

    /// Returns M_j v for an on-site weight, without forming M_j.
    pub fn expanded(&self, modes: &[Orthogonal], wave: &[f64], weight: &Weight) -> Result<Vec<f64>> {
        let (whole, mut product) = (self.whole(modes), Col::zeros(wave.len()));
        let (nodes, factors) = whole.rule.weighted(std::slice::from_ref(weight))?.next().unwrap_or_default();
        for (nodes, factors) in nodes.chunks(CHUNK).zip(factors.chunks(CHUNK)) {
            let values = whole.values(nodes, None);
            let of_wave = values.transpose() * ColRef::from_slice(wave);
            product += values * Col::from_fn(nodes.len(), |i| factors[i] * of_wave[i]);
        }
        Ok(product.iter().copied().collect())
    }

    /// Computes the blocks of M_j for each weight. They are numbered as further hops.
    pub fn weighted(&self, modes: &[Orthogonal], weights: &[Weight]) -> Result<Vec<Block>> {
        let spans = Span::all(self.dimensions().into_iter().zip(modes.iter().map(|own| own.coefficients.ncols())));
        let (whole, size, mut blocks) = (self.whole(modes), spans.last().map_or(0, Span::end), Vec::new());
        let matrices = quadrature::weighted(&whole.rule, size, &|nodes, hop| whole.values(nodes, hop), weights)?;
        for ((hop, weight), matrix) in (self.tiling.hops.len()..).zip(weights).zip(matrices.outer_iter()) {
            if weight.hop.is_some() {
                blocks.extend(self.cut(&spans, matrix, &[2 * hop]));
                blocks.extend(self.cut(&spans, matrix.t(), &[2 * hop + 1]));
            } else {
                blocks.extend(self.cut(&spans, matrix, &[2 * hop, 2 * hop + 1]));
            }
        }
        Ok(blocks)
    }

    /// Cuts the matrix that some directed hops share into a block for each pair of components.
    fn cut(&self, spans: &[Span], matrix: ArrayView2<'_, f64>, directed: &[usize]) -> Vec<Block> {
        let components = |irrep: usize| {
            let Span { first, modes, .. } = spans[irrep];
            let all = self.group.irreps[irrep].components().enumerate().filter(move |_| modes > 0);
            all.map(move |(i, direction)| (first + i * modes..first + (i + 1) * modes, direction))
        };
        let mut blocks = Vec::new();
        for irreps in self.pairs_of_irreps() {
            for (rows, p) in components(irreps[0]) {
                for (columns, q) in components(irreps[1]) {
                    let matrix = matrix.slice(s![rows.clone(), columns]).as_standard_layout().into_owned();
                    let image = |&directed| Image { directed, directions: [p.clone(), q.clone()] };
                    blocks.push(Block { irreps, matrix, images: directed.iter().map(image).collect() });
                }
            }
        }
        blocks
    }
}
