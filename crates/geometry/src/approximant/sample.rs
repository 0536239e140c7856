//! A sample is one cell of an approximant with its bonds, at a random shift of the window and of the phases.
//!
//! The mean over those shifts meets every place of the window equally often, as the infinite tiling does.

use super::Approximant;
use crate::site::key_of;
use crate::{Index, Layer, Piece, Site, Tiling, Vector, offset};
use qcpipe_expr::Luck;
use rustc_hash::FxHashMap;
use std::f64::consts::TAU;

/// This stands for a neighbour that is not there.
const NOBODY: u32 = u32::MAX;
/// Within each run of this many sites, those with equally many neighbours come together. A processor then foresees the
/// length of each row.
const RUN: usize = 128;

pub struct Sample {
    /// The lattice vectors of the sites. Those that are near in space are mostly near in this list.
    pub indices: Vec<Index>,
    /// This is the lattice's origin, which need be no site. Its luck is that of a point far off in the tiling.
    pub origin: Site,
    /// Each site has two entries for each hop: the site that it leads to, and the site that it comes from.
    neighbours: Vec<u32>,
    hops: usize,
}

impl Sample {
    /// Lists a site's neighbours, each with twice the place of its hop, plus one if that runs backwards.
    #[inline]
    pub fn neighbours(&self, site: usize) -> impl Iterator<Item = (usize, usize)> {
        let own = self.neighbours[2 * self.hops * site..][..2 * self.hops].iter().enumerate();
        own.filter(|(_, other)| **other != NOBODY).map(|(directed, &other)| (directed, other as usize))
    }

    /// Returns the site that the hop with this place leads to.
    pub fn end_of(&self, site: usize, hop: usize) -> Option<usize> {
        Some(self.neighbours[2 * (self.hops * site + hop)]).filter(|&other| other != NOBODY).map(|other| other as usize)
    }

    #[inline]
    pub fn luck(&self, site: usize) -> Luck {
        self.origin.luck.map(|key| key.wrapping_add(key_of(self.indices[site])))
    }

    /// Sorts each run of sites by their numbers of neighbours.
    fn sort_runs(&mut self, counts: &[u16]) {
        let (mut order, width) = ((0..counts.len() as u32).collect::<Vec<_>>(), 2 * self.hops);
        order.chunks_mut(RUN).for_each(|run| run.sort_unstable_by_key(|&site| (counts[site as usize], site)));
        let mut places = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&site, place)| places[site as usize] = place);
        let (mut indices, mut neighbours) = (Vec::new(), Vec::new());
        for (first, run) in (0..).step_by(RUN).zip(order.chunks(RUN)) {
            for site in run.iter().map(|&site| site as usize) {
                let moved = |&other: &u32| places.get(other as usize).copied().unwrap_or(NOBODY);
                indices.push(self.indices[site]);
                neighbours.extend(self.neighbours[width * site..][..width].iter().map(moved));
            }
            self.indices[first..][..run.len()].copy_from_slice(&indices);
            self.neighbours[width * first..][..neighbours.len()].copy_from_slice(&neighbours);
            indices.clear();
            neighbours.clear();
        }
    }
}

/// Interleaves the bits of a place in the cell, which orders the places along Morton's curve.
#[inline]
fn along_the_curve(place: Vector) -> u32 {
    let spread = |part: f64| {
        let masks = [(16, 0x0300_00ff), (8, 0x0300_f00f), (4, 0x030c_30c3), (2, 0x0924_9249)];
        masks.into_iter().fold((part * 1024.0) as u32, |bits, (by, mask)| (bits | bits << by) & mask)
    };
    spread(place.x) | spread(place.y) << 1 | spread(place.z) << 2
}

impl Approximant<'_> {
    /// Draws a sample with bonds along these of the tiling's hops.
    pub fn sample(&self, rng: &mut fastrand::Rng, hops: &[usize]) -> Sample {
        let (scheme, window) = (&self.tiling.scheme, &self.tiling.window);
        let reach = window.iter().map(|piece| piece.region.radius()).fold(0.0, f64::max);
        let shift =
            Vector::from_array([0, 1, 2].map(|axis| reach * rng.f64() * f64::from(axis < scheme.internal_dimension)));
        let (phases, luck) = (std::array::from_fn(|_| TAU * rng.f64()), Luck::Key(rng.u64(..)));
        self.sample_at(Site { internal: shift, phases, luck, ..Site::default() }, hops)
    }

    /// Builds the sample that has the lattice's origin at this place.
    pub fn sample_at(&self, origin: Site, hops: &[usize]) -> Sample {
        let (mut found, mut order) = (Vec::new(), Vec::new());
        self.each_site(origin.internal, |n, piece| {
            order.push(u64::from(along_the_curve(self.place(n))) << 32 | found.len() as u64);
            found.push((n, piece as u32));
        });
        order.sort_unstable();
        let (indices, pieces): (Vec<Index>, Vec<u32>) = order.into_iter().map(|own| found[own as u32 as usize]).unzip();
        drop(found);
        let (neighbours, counts) = self.bonds(&indices, &pieces, hops);
        let mut sample = Sample { indices, origin, neighbours, hops: hops.len() };
        sample.sort_runs(&counts);
        sample
    }

    /// Returns the lattice vector by which a hop leaves a layer, if it ends on one. That may be another name of a layer,
    /// as Penrose's −1 is of 4.
    fn step(&self, from: Layer, hop: usize) -> Option<Index> {
        let (Tiling { hops, window, .. }, layers) = (&self.tiling, &self.tiling.scheme.layers);
        let end = from + hops[hop].layer;
        let rise = layers.vector_on(window.iter().find(|own| layers.same(own.layer, end))?.layer - end);
        Some(offset(offset(hops[hop].index, rise, 1), layers.canonical(rise), -1))
    }

    /// Lists those vectors for all layers.
    pub fn steps_of(&self, hop: usize) -> Vec<Index> {
        self.tiling.window.iter().filter_map(|piece| self.step(piece.layer, hop)).collect()
    }

    /// Returns the table of neighbours, and for each site how many of them lie in the same cell.
    fn bonds(&self, indices: &[Index], pieces: &[u32], hops: &[usize]) -> (Vec<u32>, Vec<u16>) {
        let step = |from: Layer, (place, &hop): (usize, &usize)| {
            self.step(from, hop).map(|own| (place, key_of(own), self.fractions(self.tiling.hops[hop].index)))
        };
        let from = |piece: &Piece| hops.iter().enumerate().filter_map(|hop| step(piece.layer, hop)).collect();
        let steps: Vec<Vec<_>> = self.tiling.window.iter().map(from).collect();
        let periods: [u64; 3] = std::array::from_fn(|axis| self.periods.get(axis).map_or(0, |&n| key_of(n)));
        let numbers: FxHashMap<u64, u32> = indices.iter().map(|&n| key_of(n)).zip(0..).collect();
        let (mut neighbours, mut counts) = (vec![NOBODY; 2 * hops.len() * indices.len()], vec![0; indices.len()]);
        for (site, (&n, &piece)) in indices.iter().zip(pieces).enumerate() {
            let (key, place) = (key_of(n), self.place(n));
            for &(hop, step, fractions) in &steps[piece as usize] {
                let end = place + fractions;
                let is_inside = end.cmpge(Vector::ZERO).all() && end.cmplt(Vector::ONE).all();
                let unwound = |key: u64, axis: usize| {
                    key.wrapping_sub(periods[axis].wrapping_mul(end[axis].floor() as i64 as u64))
                };
                let key = if is_inside { key.wrapping_add(step) } else { (0..3).fold(key.wrapping_add(step), unwound) };
                let Some(&other) = numbers.get(&key) else { continue };
                neighbours[2 * (hops.len() * site + hop)] = other;
                neighbours[2 * (hops.len() * other as usize + hop) + 1] = site as u32;
                counts[site] += u16::from(is_inside);
                counts[other as usize] += u16::from(is_inside);
            }
        }
        (neighbours, counts)
    }
}
