//! An ensemble draws the samples of one model on one approximant.
//!
//! Each has its own place in the window, disorder, twists and start vectors. So their scatter
//! shows the noise of all of these, and a sample depends on nothing but the seed and its number.

use super::chirality::is_chiral;
use super::colouring::Colouring;
use super::links::Move;
use super::{Operator, Problem};
use crate::discretisation::Starts;
use crate::model::coupling::MAX_ENTRY;
use crate::model::field::Field;
use qcpipe_base::{Error, Result};
use qcpipe_expr::draw::scrambled;
use qcpipe_expr::{Luck, Property, Question};
use qcpipe_geometry::{Approximant, Index, Sample, Vector, Weight};
use std::f64::consts::TAU;

pub struct Ensemble<'a> {
    pub problem: &'a Problem,
    pub approximant: Approximant<'a>,
    /// These of the tiling's hops have bonds in a sample.
    hops: Vec<usize>,
    pub(super) staying: Move,
    /// Each of those hops has two, forwards and backwards, with the parts of the periods that they cover.
    pub(super) moves: Vec<(Move, Vector)>,
    pub(super) colouring: Colouring,
    fields: Vec<(f64, Field)>,
    pub(super) is_complex: bool,
    /// The spectrum of the mean over the samples is symmetric about zero.
    pub is_chiral: bool,
}

impl<'a> Ensemble<'a> {
    pub fn new(problem: &'a Problem, periods: &[Index]) -> Result<Self> {
        let (approximant, all) = (Approximant::new(&problem.tiling, periods)?, &problem.tiling.hops);
        // The edges tell a site's coordination, whether or not the model hops along them.
        let is_used =
            |&hop: &usize| all[hop].is_edge || Move::new(problem, Some(hop), false).each_link().next().is_some();
        let hops: Vec<usize> = (0..all.len()).filter(is_used).collect();
        let both_ways =
            hops.iter().flat_map(|&hop| [false, true].map(|backwards| Move::new(problem, Some(hop), backwards)));
        let moves: Vec<_> = both_ways.map(|own| (approximant.fractions(own.index), own)).map(|(a, b)| (b, a)).collect();
        let staying = Move::new(problem, None, false);
        let each = || moves.iter().map(|(own, _)| own).chain([&staying]);
        let is_complex = problem.flux != 0.0 || each().flat_map(Move::each_link).any(|(_, link)| link.is_complex());
        let steps = hops.iter().flat_map(|&hop| [approximant.steps_of(hop), approximant.steps_of(hop)]);
        let is_chiral =
            problem.matrices.weighting.is_none() && is_chiral(problem, each().zip(steps.chain([vec![staying.index]])));
        let colouring = Colouring::new(each(), is_chiral);
        let fields = Field::around(problem.flux, approximant.axes);
        Ok(Self { problem, approximant, hops, staying, moves, colouring, fields, is_complex, is_chiral })
    }

    /// Draws the sample with this number, in the first of the fields. With some `luck`, all of its disorder has that.
    pub fn draw(&self, number: usize, luck: Option<Luck>) -> Result<Operator<'_>> {
        let mut rng = fastrand::Rng::with_seed(scrambled(u64::from(self.problem.seed) << 32 | number as u64));
        let mut sample = self.approximant.sample(&mut rng, &self.hops);
        sample.origin.luck = luck.unwrap_or(sample.origin.luck);
        let (twist, key) = (std::array::from_fn(|_| TAU * rng.f64()), rng.u64(..));

        Ok(Operator {
            ensemble: self,
            weights: self.weights(&sample)?,
            sample,
            field: self.fields[0].1,
            twist,
            starts: self.problem.starts,
            key,
        })
    }

    /// Puts a sample into each field that stands for the flux, and returns what `measure` finds there, with its share.
    pub fn in_each_field<T>(
        &self,
        mut sample: Operator<'_>,
        measure: impl Fn(&mut Operator<'_>) -> Result<T>,
    ) -> Result<Vec<(f64, T)>> {
        let in_field = |&(share, field): &(f64, Field)| {
            (sample.field, sample.starts) = (field, self.problem.starts);
            let found = measure(&mut sample)?;
            // New phases lower the noise of a trace. A local density must stay that of its site.
            if self.problem.starts == Starts::Phases {
                sample.key = scrambled(sample.key);
            }
            Ok((share, found))
        };
        self.fields.iter().map(in_field).collect()
    }

    /// Returns a property of each site.
    pub fn property(&self, sample: &Sample, property: Property) -> Vec<f64> {
        let (tiling, sites) = (&self.approximant.tiling, 0..sample.indices.len());
        let site = |site: usize| tiling.stepped(sample.origin, sample.indices[site]);
        let is_edge = |(directed, _): &(usize, usize)| tiling.hops[self.hops[directed / 2]].is_edge;
        let of_site = |own: usize| match property {
            Property::Coordination => sample.neighbours(own).filter(is_edge).count() as f64,
            Property::Draw(draw) => draw.with(sample.luck(own)),
            Property::Layer
            | Property::Sublattice
            | Property::Internal(_)
            | Property::Phase(_)
            | Property::Has { .. } => self.approximant.property(site(own), property),
        };
        sites.map(of_site).collect()
    }

    /// Evaluates each weight on each site where it starts.
    fn weights(&self, sample: &Sample) -> Result<Vec<Vec<f64>>> {
        let mut known: Vec<(Property, Vec<f64>)> = Vec::new();
        for Question { property, .. } in self.problem.weights.iter().flat_map(|weight| weight.formula.questions()) {
            let is_of_bond = matches!(property, Property::Draw(draw) if draw.is_of_bond);
            if !is_of_bond && known.iter().all(|(own, _)| *own != property) {
                known.push((property, self.property(sample, property)));
            }
        }
        let values = |weight: &Weight| -> Vec<f64> {
            let (hop, mut stack) = (weight.hop.and_then(|hop| self.hops.binary_search(&hop).ok()), Vec::new());
            let value = |site: usize| {
                let Some(end) = hop.map_or(Some(site), |hop| sample.end_of(site, hop)) else { return 0.0 };
                let property = |Question { property, far }| {
                    known
                        .iter()
                        .find(|(own, _)| *own == property)
                        .map_or(f64::NAN, |(_, all)| all[if far { end } else { site }])
                };
                weight.given(&self.problem.tiling, sample.luck(site), property, &mut stack)
            };
            (0..sample.indices.len()).map(value).collect()
        };
        let all: Vec<Vec<f64>> = self.problem.weights.iter().map(values).collect();
        if all.iter().flatten().all(|value| value.abs() < MAX_ENTRY * MAX_ENTRY) {
            return Ok(all);
        }
        Err(Error::at("model", "a formula is not a finite number on some sites of the approximant")
            .hint("an approximant has a few patterns that the tiling lacks, so let the formula cover any"))
    }
}
