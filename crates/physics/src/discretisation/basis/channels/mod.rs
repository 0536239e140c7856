//! The paper's basis: plane waves e^{−iG·r} after truncated canonical orthogonalisation.
//!
//! S_GG' = F(G − G'), M_z = Xᵀ [F_z(G − G') e^{−iG'·z}] X and v = Xᵀ S e₀. Each cutoff holds −G with G,
//! so cosines and sines span the same space, and make all of these real.
//! The channels and their overlap are those of Sec. 3.1 of Yang et al.

pub mod count;
mod factors;
mod keys;
pub mod orthogonalise;
pub mod prolate;
mod quadrature;
mod rule;
pub mod symmetric;

pub use factors::StructureFactors;
pub use keys::ChannelKeys;
use symmetric::Symmetric;
use symmetric::estimate::{Costs, InBlocks};

use super::{Basis, Estimate, Shifts};
use crate::cost;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par, c64};
use ndarray::{Array3, ArrayView1, Axis};
use orthogonalise::Orthogonal;
use qcpipe_base::Result;
use qcpipe_base::dense::matrix_mut;
use qcpipe_geometry::scheme::{ball, ball_radius};
use qcpipe_geometry::{Cutoff, Tiling, Wave, negate};
use rayon::prelude::*;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// Round-off in F_z grows by 1/σ in M_z, so weaker modes than this are integrated directly.
const CLOSED_FORM_FLOOR: f64 = 1e-8;

/// A channel is the real function α e^{−iG·r} + ᾱ e^{iG·r}.
#[derive(Clone, Copy)]
struct Channel {
    wave: Wave,
    name: i128,
    alpha: c64,
}

/// This lists the real channels within a cutoff.
pub struct Waves<'a> {
    tiling: &'a Tiling,
    /// The constant comes first.
    list: Vec<Channel>,
}

pub struct Channels<'a> {
    pub waves: Waves<'a>,
    factors: &'a StructureFactors,
}

impl<'a> Waves<'a> {
    pub fn new(tiling: &'a Tiling, cutoff: Cutoff) -> Self {
        let mut list = Vec::new();
        for wave in cutoff.waves(&tiling.scheme).into_iter().filter(|wave| wave.index >= negate(wave.index)) {
            let name = factors::name(wave.index, tiling.scheme.rank());
            let alphas = if name == 0 { vec![0.5.into()] } else { vec![FRAC_1_SQRT_2.into(), -c64::I * FRAC_1_SQRT_2] };
            list.extend(alphas.into_iter().map(|alpha| Channel { wave, name, alpha }));
        }
        Self { tiling, list }
    }

    /// Assembles a basis from the column v and from `shift`, which gives M_z for each hop.
    fn assemble(&self, wave: &Mat<f64>, shift: impl Fn(usize) -> Mat<f64>) -> Basis {
        let hops = self.tiling.hops.len();
        let shifts = Shifts::Dense(stacked(hops, wave.nrows(), (0..hops).map(shift)));
        Basis { shifts, wave: wave.col_as_slice(0).to_vec().into(), positions: Default::default() }
    }
}

impl<'a> Channels<'a> {
    /// Lists the channels within a cutoff. `factors` must cover twice that cutoff.
    pub fn new(tiling: &'a Tiling, cutoff: Cutoff, factors: &'a StructureFactors) -> Self {
        Self { waves: Waves::new(tiling, cutoff), factors }
    }

    pub fn count(&self) -> usize {
        self.waves.list.len()
    }

    /// Returns ⟨a| shift |b⟩ from the structure factors of one window, where the shift multiplies b's α by `phase`.
    fn element(&self, factors: ArrayView1<'_, c64>, a: usize, b: usize, phase: c64) -> f64 {
        let (a, b) = (&self.waves.list[a], &self.waves.list[b]);
        let (beta, at) = (b.alpha * phase, |name| factors[self.factors.place(name)]);
        2.0 * (a.alpha.conj() * (beta * at(a.name - b.name) + beta.conj() * at(a.name + b.name))).re
    }

    pub fn overlap(&self, a: usize, b: usize) -> f64 {
        self.element(self.factors.window.view(), a, b, c64::ONE)
    }

    pub fn orthogonalise(&self, tau: f64) -> Result<Orthogonal> {
        orthogonalise::canonical(self.count(), &|a, b| self.overlap(a, b), tau)
    }

    /// Builds the basis, and returns it with the orthonormal modes that are its functions.
    pub fn basis(&self, tau: f64) -> Result<(Basis, Orthogonal)> {
        let modes = self.orthogonalise(tau)?;
        let is_strong = modes.weakest >= CLOSED_FORM_FLOOR;
        if is_strong { Ok((self.closed_form(&modes), modes)) } else { self.waves.by_quadrature(&modes) }
    }

    pub fn closed_form(&self, modes: &Orthogonal) -> Basis {
        let (used, x) = (&modes.channels, modes.coefficients.as_ref());
        let shift = |place: usize| {
            let (hop, factors) = (&self.waves.tiling.hops[place], self.factors.hops.row(place));
            let mut raw = Mat::zeros(used.len(), used.len());
            in_column_blocks(&mut raw, |first, mut block| {
                for (j, &b) in used[first..][..block.ncols()].iter().enumerate() {
                    let phase = c64::cis(-self.waves.list[b].wave.physical.dot(hop.physical));
                    used.iter().enumerate().for_each(|(i, &a)| block[(i, j)] = self.element(factors, a, b, phase));
                }
            });
            product(x.transpose(), product(raw.as_ref(), x).as_ref())
        };
        let constant = Mat::from_fn(used.len(), 1, |i, _| self.overlap(used[i], 0));
        self.waves.assemble(&product(x.transpose(), constant.as_ref()), shift)
    }
}

fn stacked(count: usize, size: usize, each: impl Iterator<Item = Mat<f64>>) -> Array3<f64> {
    let mut matrices = Array3::zeros((count, size, size));
    for (target, matrix) in matrices.axis_iter_mut(Axis(0)).zip(each) {
        matrix_mut(target).copy_from(matrix);
    }
    matrices
}

/// Works on blocks of columns in parallel. Their width is fixed, so no result depends on the thread count.
fn in_column_blocks(matrix: &mut Mat<f64>, work: impl Fn(usize, faer::MatMut<'_, f64>) + Sync) {
    const WIDTH: usize = 192;
    let (mut rest, mut blocks) = (matrix.as_mut(), Vec::new());
    while rest.ncols() > 0 {
        let width = WIDTH.min(rest.ncols());
        let (block, tail) = rest.split_at_col_mut(width);
        blocks.push(block);
        rest = tail;
    }
    blocks.into_par_iter().enumerate().for_each(|(i, block)| work(i * WIDTH, block));
}

fn add_product(sum: &mut Mat<f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>, factor: f64) {
    in_column_blocks(sum, |first, block| {
        let columns = right.subcols(first, block.ncols());
        matmul(block, Accum::Add, left, columns, factor, Par::Seq);
    });
}

fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    add_product(&mut result, left, right, 1.0);
    result
}

/// Counts the modes of a band-limited space on the window: one for each cell of phase space, and a fringe of weak ones.
fn modes_within(tiling: &Tiling, cutoff: Cutoff, fringe: f64) -> f64 {
    let dimension = tiling.scheme.internal_dimension;
    let modes_of = |volume: f64| {
        let core = volume * ball(dimension, cutoff.internal_radius(&tiling.scheme)) / TAU.powi(dimension as i32);
        if dimension == 0 { 1.0 } else { ball(dimension, ball_radius(dimension, core) + fringe) }
    };
    tiling.window.iter().map(|piece| modes_of(piece.region.volume())).sum()
}

/// Estimates the cost of a dense basis of `count` channels.
fn dense_estimate(tiling: &Tiling, cutoff: Cutoff, count: f64) -> Estimate {
    let hops = tiling.hops.len() as f64;
    let size = modes_within(tiling, cutoff, cost::WEAK_MODE_FRINGE).min(count);
    let factors = count * (hops + 1.0);
    let memory = cost::FACTOR_MEMORY * factors + 8.0 * (count * size + (3.0 * hops + 4.0) * size * size);
    let flops = count * size * size + (4.0 * hops + cost::EIGENPROBLEM_FLOPS) * size.powi(3);
    let seconds = flops / cost::DENSE_RATE + cost::FACTOR_SECONDS * factors;
    Estimate { size, elements: hops * size * size, dense: true, memory, seconds, ..Estimate::default() }
}

/// Estimates the cost of a dense basis, and of one in blocks if that is cheaper.
pub fn estimate(tiling: &Tiling, keys: ChannelKeys) -> Estimate {
    let (cutoff, count) = (keys.cutoff(), keys.cutoff().count(&tiling.scheme));
    let dense = dense_estimate(tiling, cutoff, count);
    let in_blocks = || Costs::new(&Symmetric::new(tiling, cutoff, keys.tau), count).total();
    let is_cheaper = |own: &InBlocks| own.seconds < dense.seconds + cost::WON_BACK_BY_BLOCKS;
    Estimate { blocks: (dense.size >= cost::LEAST_IN_BLOCKS).then(in_blocks).filter(is_cheaper), ..dense }
}

/// Returns the depth whose cells match a cutoff's accuracy. The error of a local spectrum is about 3.5/R⊥ for channels
/// and 0.057 e^{−0.73(depth − 4)} for cells.
pub fn equivalent_depth(tiling: &Tiling, cutoff: Cutoff) -> usize {
    let error = 3.5 / cutoff.internal_radius(&tiling.scheme);
    (4.0 + (0.057 / error).ln() / 0.73).ceil().max(2.0) as usize
}
