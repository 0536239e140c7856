//! Defines which combinations of μ^ij_pq are formed, and from which vectors.

use qcpipe_geometry::Symmetry;
use serde::{Deserialize, Serialize};

const AXES: [char; 3] = ['x', 'y', 'z'];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Components {
    /// Forms Im(μ^yx − μ^xy).
    Hall,
    /// Forms Re Σ_i μ^ii.
    Longitudinal,
    /// Forms Re and Im of every μ^ij, with i running slowest and Re first.
    Tensor,
    /// Forms Re μ^ij for these two axes, and Im μ^ij if they differ.
    Element(usize, usize),
}

/// Describes the right-hand chain T_q i^turns K_j v of one axis j, where K = iJ.
pub(super) struct Right {
    pub axis: usize,
    pub turns: usize,
    /// Each pair gives the axis i of a K_i that is applied to the chain, and the index of the sum that it is added to.
    pub terms: Vec<(usize, usize)>,
}

impl Components {
    /// Returns the number of axes along which the current is needed.
    pub fn axes(self, dimension: usize) -> usize {
        match self {
            Self::Hall => dimension.min(2),
            Self::Longitudinal | Self::Tensor => dimension,
            Self::Element(i, j) => i.max(j) + 1,
        }
    }

    /// Says whether a symmetry takes its outputs to combinations of themselves, so that it may reduce the mesh.
    pub fn is_kept_by(self, symmetry: &Symmetry) -> bool {
        match self {
            Self::Hall => symmetry.keeps(2),
            Self::Longitudinal | Self::Tensor => true,
            Self::Element(i, j) => symmetry.keeps(i) && symmetry.keeps(j),
        }
    }

    /// Returns the trace or the Hall part, if that is all there is to this element where these symmetries hold.
    pub fn implied_by(self, symmetries: &[Symmetry], dimension: usize) -> Option<Self> {
        let Self::Element(i, j) = self else { return None };
        let pairs = (0..dimension).flat_map(|a| (0..dimension).map(move |b| (a, b)));
        let is_isotropic = pairs.into_iter().all(|(a, b)| {
            let term = |own: &Symmetry| {
                own.physical.row(i)[a] * own.physical.row(j)[b] + own.physical.row(i)[b] * own.physical.row(j)[a]
            };
            let mean = symmetries.iter().map(term).sum::<f64>() / (2 * symmetries.len()) as f64;
            (mean - f64::from(i == j && a == b) / dimension as f64).abs() < 1e-9
        });
        (is_isotropic && (i == j || i + j == 1)).then_some(if i == j { Self::Longitudinal } else { Self::Hall })
    }

    /// Returns the factor of each output in Re and in Im of an element of the mean tensor, or else of its diagonal's mean.
    pub fn factors(self, element: Option<[usize; 2]>, dimension: usize) -> [Vec<f64>; 2] {
        let is_diagonal = element.is_none_or(|[i, j]| i == j);
        match self {
            Self::Longitudinal => [vec![1.0 / dimension as f64], vec![0.0]],
            Self::Hall => [vec![0.0], vec![if element == Some([1, 0]) { 0.5 } else { -0.5 }]],
            Self::Element(..) if is_diagonal => [vec![1.0], vec![0.0]],
            Self::Element(..) => [vec![1.0, 0.0], vec![0.0, 1.0]],
            Self::Tensor => [0, 1].map(|part| {
                let factor = |output: usize| match (element, [output / 2 / dimension, output / 2 % dimension]) {
                    _ if output % 2 != part || (is_diagonal && part == 1) => 0.0,
                    (Some(wanted), own) => f64::from(wanted == own),
                    (None, [i, j]) => f64::from(i == j) / dimension as f64,
                };
                (0..self.output_count(dimension)).map(factor).collect()
            }),
        }
    }

    pub fn output_count(self, dimension: usize) -> usize {
        match self {
            Self::Hall | Self::Longitudinal => 1,
            Self::Tensor => 2 * dimension * dimension,
            Self::Element(i, j) => 1 + usize::from(i != j),
        }
    }

    /// Returns each output's name, and whether it is an imaginary part.
    pub fn outputs(self, dimension: usize) -> Vec<(String, bool)> {
        let axes = &AXES[..dimension];
        match self {
            Self::Hall => vec![("yx-xy".into(), true)],
            Self::Longitudinal => vec![(axes.iter().map(|i| format!("{i}{i}")).collect::<Vec<_>>().join("+"), false)],
            Self::Tensor => {
                let names = axes.iter().flat_map(|i| axes.iter().map(move |j| format!("{i}{j}")));
                names.flat_map(|name| [(name.clone(), false), (name, true)]).collect()
            }
            Self::Element(i, j) => {
                let parts = [false, true].into_iter().take(1 + usize::from(i != j));
                parts.map(|is_imaginary| (format!("{}{}", AXES[i], AXES[j]), is_imaginary)).collect()
            }
        }
    }

    /// Returns the outputs' names, listing a real and an imaginary part only once.
    pub fn names(self, dimension: usize) -> Vec<String> {
        let mut names: Vec<String> = self.outputs(dimension).into_iter().map(|(name, _)| name).collect();
        names.dedup();
        names
    }

    /// Returns each axis's chain. They add to one sum per name, whose dot product with T_p v is its first output.
    pub(super) fn rights(self, dimension: usize) -> Vec<Right> {
        let right = |axis: usize| match self {
            // Im⟨a|b⟩ = Re⟨a|−ib⟩.
            Self::Hall => Some(Right { axis, turns: [1, 3][axis], terms: vec![(1 - axis, 0)] }),
            Self::Longitudinal => Some(Right { axis, turns: 2, terms: vec![(axis, 0)] }),
            Self::Tensor => {
                Some(Right { axis, turns: 2, terms: (0..dimension).map(|i| (i, i * dimension + axis)).collect() })
            }
            Self::Element(i, j) => (axis == j).then(|| Right { axis, turns: 2, terms: vec![(i, 0)] }),
        };
        (0..self.axes(dimension)).filter_map(right).collect()
    }
}
