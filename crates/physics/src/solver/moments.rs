//! μ_n(k) = Σ_α ⟨v α| T_n(H̄) |v α⟩, two per step: μ_2n = 2⟨n|n⟩ − μ_0 and μ_2n+1 = 2⟨n|n+1⟩ − μ_1.
//! With an operator O they are Σ_α Re⟨v α| O T_n(H̄) |v α⟩, of which a step gives one.
//! The moments are those of Appendix D.2 of Yang et al.

use super::batches::Batches;
use super::chain::{Chain, State};
use super::checkpoints::CheckpointKey;
use crate::operator::{Batch, Bounds, Operator, Precision, Probe, Real};
use ndarray::{Array1, Array2, ArrayView1, ArrayViewMut1, Ix2};
use qcpipe_base::Result;

pub struct Moments<'a> {
    pub operator: &'a Operator<'a>,
    pub bounds: Bounds,
    pub order: usize,
    pub precision: Precision,
    pub resume_at: Option<CheckpointKey<'a>>,
}

/// Only vectors of at least this length get a checkpoint. A shorter one is cheaper to compute again.
const WORTH_A_CHECKPOINT: usize = 512;

/// Runs one batch, and hands each dot product of its lanes on with its n.
type Recurrence<'a> = Box<dyn Fn(&Batch<'_>, &mut dyn FnMut(usize, &[f64])) -> Result<()> + Sync + 'a>;

impl Moments<'_> {
    /// Computes μ_n at each probe. The axes are the probe and n.
    pub fn compute(&self, probes: &[Probe<'_>]) -> Result<Array2<f64>> {
        let recurrence = self.recurrence();
        let mut moments = self.batches(probes).trace(Ix2(probes.len(), self.order), &|batch| {
            let (lanes, mut dots) = (batch.lanes.len(), Vec::with_capacity(batch.lanes.len() * self.order));
            recurrence(batch, &mut |_, by_lane| dots.extend(by_lane))?;
            Ok(Array2::from_shape_vec((self.order, lanes), dots).expect("each n has its lanes").reversed_axes())
        })?;
        moments.outer_iter_mut().for_each(|own| self.finish(own));
        Ok(moments)
    }

    /// Sums μ_n over the probes, each with the weight of its point.
    pub fn sum(&self, probes: &[Probe<'_>]) -> Result<Array1<f64>> {
        let (recurrence, mut total) = (self.recurrence(), Array1::zeros(self.order));
        let of_batch = |batch: &Batch<'_>| {
            let weights: Array1<f64> = batch.lanes.iter().map(|lane| probes[lane.probe].point.weight).collect();
            let mut sum = Array1::zeros(self.order);
            recurrence(batch, &mut |n, by_lane| sum[n] = weights.dot(&ArrayView1::from(by_lane)))?;
            Ok(sum)
        };
        self.batches(probes).each(&of_batch, |_, sum| total += &sum)?;
        self.finish(total.view_mut());
        Ok(total)
    }

    /// Sums μ_n as `sum` does, but keeps a row for each orbital.
    pub fn sum_by_orbital(&self, probes: &[Probe<'_>]) -> Result<Array2<f64>> {
        let (recurrence, shape) = (self.recurrence(), (self.operator.problem.orbitals(), self.order));
        let of_batch = |batch: &Batch<'_>| {
            let mut sum = Array2::zeros(shape);
            recurrence(batch, &mut |n, by_lane| {
                for (place, (lane, dot)) in batch.lanes.iter().zip(by_lane).enumerate() {
                    sum[(lane.orbital, n)] += batch.weight(place) * dot;
                }
            })?;
            Ok(sum)
        };
        let mut total = Array2::zeros(shape);
        self.batches(probes).each(&of_batch, |_, sum| total += &sum)?;
        total.outer_iter_mut().for_each(|own| self.finish(own));
        Ok(total)
    }

    pub(super) fn batches<'b>(&'b self, probes: &'b [Probe<'b>]) -> Batches<'b> {
        Batches::new(self.operator, probes, self.operator.starts(), self.precision)
    }

    /// Turns the dot products of a recurrence into moments.
    fn finish(&self, mut dots: ArrayViewMut1<'_, f64>) {
        if self.operator.problem.weighting().is_none() {
            (2..dots.len()).for_each(|n| dots[n] = 2.0 * dots[n] - dots[n % 2]);
        }
    }

    fn recurrence(&self) -> Recurrence<'_> {
        match (self.operator.problem.weighting(), self.precision) {
            (None, Precision::Single) => self.recurrence_in::<f32>(),
            (None, Precision::Double) => self.recurrence_in::<f64>(),
            (Some(_), Precision::Single) => self.weighted_recurrence::<f32>(),
            (Some(_), Precision::Double) => self.weighted_recurrence::<f64>(),
        }
    }

    fn weighted_recurrence<T: Real>(&self) -> Recurrence<'_> {
        let doubled = self.operator.doubled::<T>(self.bounds);
        Box::new(move |batch, take| {
            let (doubled, start) = (doubled.at(batch), self.operator.start::<T>(batch));
            let (reader, mut chain) =
                (self.operator.weighted(&start), Chain::new(&doubled, self.bounds, start.clone()));
            for n in 0..self.order {
                take(n, &reader.inner(chain.vector())[..batch.lanes.len()]);
                chain.advance()?;
            }
            Ok(())
        })
    }

    fn recurrence_in<T: Real>(&self) -> Recurrence<'_> {
        let doubled = self.operator.doubled::<T>(self.bounds);
        Box::new(move |batch, take| {
            let (lanes, first) = (batch.lanes.len(), batch.lanes[0]);
            let resume_at = self.resume_at.as_ref().filter(|_| batch.shape.length >= WORTH_A_CHECKPOINT);
            let checkpoint = resume_at.map(|own| (own, [own.first_point + first.probe, first.orbital, lanes]));
            let resumed = checkpoint.and_then(|(resume_at, place)| resume_at.take(place));
            let (state, mut known): (State<T>, Vec<f64>) =
                resumed.unwrap_or_else(|| (State::at(self.operator.start(batch)), Vec::new()));
            known.chunks_exact(lanes).take(self.order).enumerate().for_each(|(n, by_lane)| take(n, by_lane));

            let doubled = doubled.at(batch);
            let mut chain = Chain::resumed(&doubled, self.bounds, state);
            for even in (known.len() / lanes..self.order).step_by(2) {
                let dots = chain.advance()?;
                for (n, by_lane) in [(even, &dots.norms[..lanes]), (even + 1, &dots.overlaps[..lanes])] {
                    if n < self.order {
                        take(n, by_lane);
                    }
                    if checkpoint.is_some() {
                        known.extend(by_lane);
                    }
                }
            }
            chain.check_last()?;
            if let Some((resume_at, place)) = checkpoint {
                let bytes = 2 * size_of_val(chain.vector().values()) + size_of::<f64>() * known.capacity();
                resume_at.put(place, bytes, (chain.state, known));
            }
            Ok(())
        })
    }
}
