//! Applies an alteration to the mean over the mesh, or to each point.

use super::memory::Moments;
use super::{Measures, Named, SetId};
use crate::accuracy::{Alteration, Comparison, Weights, altered};
use ndarray::{Array1, ArrayD, ArrayViewD};
use qcpipe_base::Result;
use rayon::prelude::*;
use std::ops::ControlFlow;
use std::sync::Arc;

/// The weights of a blend come from this many points, however the shards divide them.
const WEIGHED_POINTS: usize = 8;

impl<const ENERGIES: usize> Measures<'_, ENERGIES> {
    pub(super) fn stored_mean<T: Moments>(&self, set: SetId) -> Result<Named<T>> {
        let factor = self.factor(set.sector);
        let name = format!("{} {factor}", self.storage.name(set)?);
        let read = || self.storage.mean(set).map(|(bounds, moments)| T::from_parts(bounds, moments * factor));
        T::remembered(self.solved.memory, &name, read).map(|mean| (name, mean))
    }

    pub(super) fn altered_mean<T: Moments>(&self, sector: usize) -> Result<Arc<T>> {
        self.as_altered(sector, &|set| self.stored_mean(set))
    }

    pub(super) fn as_altered<T: Moments>(
        &self,
        sector: usize,
        read: &dyn Fn(SetId) -> Result<Named<T>>,
    ) -> Result<Arc<T>> {
        let set = self.set(sector);
        let (name, stored) = read(set)?;
        let (bounds, moments) = stored.parts();
        let changed = |how: String, change: &dyn Fn() -> ArrayD<f64>| {
            T::remembered(self.solved.memory, &format!("{name} {how}"), || Ok(T::from_parts(bounds, change())))
        };
        match self.alteration {
            None | Some(Alteration::Run(_) | Alteration::Weighted { .. }) => Ok(stored.clone()),
            Some(
                own @ (Alteration::Extended
                | Alteration::Shortened
                | Alteration::Rounded(_)
                | Alteration::Scattered
                | Alteration::Displaced(_)),
            ) => {
                let size = self.size_of_change(set)?;
                changed(format!("{own:?} {size}"), &|| own.applied(moments.view(), size))
            }
            Some(Alteration::Blend { run, phase }) => {
                let Comparison { baseline, reach_ratio, residual, .. } = self.solved.comparisons[run];
                let (other, baseline) = read(SetId { run: baseline, ..set })?;
                // On other bounds the moments cannot be compared one by one, so the run stands as it is.
                let is_comparable = baseline.parts().0 == bounds;
                let Some(reach_ratio) = reach_ratio.filter(|_| is_comparable) else { return Ok(stored.clone()) };
                let blend = || altered::blend(baseline.parts().1, moments.view(), reach_ratio, residual, phase);
                changed(format!("{other} {reach_ratio} {residual} {phase}"), &blend)
            }
        }
    }

    /// Applies `map` to the measure of each computed point.
    pub(super) fn map<T: Moments>(
        &self,
        sector: usize,
        map: impl Fn(&T) -> Result<Array1<f64>> + Sync,
    ) -> Result<Vec<Array1<f64>>> {
        let (set, bounds, alteration) = (self.set(sector), self.bounds(sector)?, self.alteration);
        let weights =
            if let Some(Alteration::Weighted { run, .. }) = alteration { self.weights(set, run)? } else { None };
        let (size, factor, mut results) = (self.size_of_change(set)?, self.factor(sector), Vec::new());
        let altered = |point: ArrayViewD<'_, f64>| match (&weights, alteration) {
            (Some(weights), _) => weights.times(point),
            (None, Some(alteration)) => alteration.applied(point, size),
            (None, None) => point.to_owned(),
        };
        self.storage.each_shard(set, &mut |shard| {
            let points = shard.outer_iter().collect::<Vec<_>>().into_par_iter();
            results.par_extend(points.map(|point| map(&T::from_parts(bounds, altered(point) * factor))));
            ControlFlow::Continue(())
        })?;
        results.into_iter().collect()
    }

    /// Returns how strong the alteration is, in units of the half width or of the usual round-off.
    fn size_of_change(&self, set: SetId) -> Result<f64> {
        let half_width = self.storage.bounds(set)?.half_width;
        match self.alteration {
            Some(Alteration::Scattered) => Ok(self.missed()?.variance / half_width.powi(2)),
            Some(Alteration::Displaced(_)) => Ok(self.missed()?.mean / half_width),
            _ => self.storage.rounding(set),
        }
    }

    /// Compares the first points of a set with those of a run, if their moments can be compared one by one.
    fn weights(&self, set: SetId, run: usize) -> Result<Option<Weights>> {
        let ([own, other], comparison) =
            ([None, Some(run)].map(|run| SetId { run, ..set }), self.solved.comparisons[run]);
        let is_comparable = self.storage.bounds(own)? == self.storage.bounds(other)?;
        let Some(reach_ratio) = comparison.reach_ratio.filter(|_| is_comparable) else { return Ok(None) };
        let (own, other) = (self.first_points(own)?, self.first_points(other)?);
        let differences: Vec<ArrayD<f64>> = own.iter().zip(&other).map(|(own, other)| other - own).collect();
        Ok(Some(Weights::new(differences.iter().map(|own| own.view()), reach_ratio, comparison.residual)))
    }

    fn first_points(&self, set: SetId) -> Result<Vec<ArrayD<f64>>> {
        let mut points = Vec::new();
        self.storage.each_shard(set, &mut |shard| {
            points.extend(shard.outer_iter().take(WEIGHED_POINTS - points.len()).map(|point| point.to_owned()));
            if points.len() < WEIGHED_POINTS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        Ok(points)
    }
}
