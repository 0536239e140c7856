//! This module plans one set of moments on an approximant or a finite structure: its bounds and its samples.

use super::Planner;
use super::frames::{SectorPlan, named};
use super::task::{Frame, Output, Set, Task, Work};
use crate::stages::{bounds, finite, mesh, moments, periods, samples};
use qcpipe_base::Result;
use qcpipe_physics::discretisation::basis::approximant::BOUNDING_SITES;
use qcpipe_physics::discretisation::{Discretisation, Sampling, Starts};
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::solver::finite::Probed;
use qcpipe_physics::solver::lanczos::Choice;
use qcpipe_physics::solver::samples::Samples;
use std::rc::Rc;

impl Planner {
    pub(super) fn samples(
        &mut self,
        sector: &SectorPlan<'_>,
        numerics: &Numerics,
        sampling: Sampling,
        baseline: Option<&Set>,
    ) -> Result<Set> {
        // A level of a search is stored as the final set is, which extends it.
        let numerics = &Numerics { is_auxiliary: baseline.is_some(), ..numerics.clone() };
        let (request, frame) = (numerics.request, Rc::new(self.frame(sector, numerics, None)?));
        let bounds = match baseline {
            Some(baseline) if sampling.sites >= BOUNDING_SITES || sampling.is_finite => baseline.bounds.clone(),
            None if sampling.is_finite => {
                let whole = Discretisation::sampled(Sampling { starts: Starts::Phases, ..sampling });
                let frame = self.frame(sector, &numerics.split_by(None).on(whole), None)?;
                self.bounds_of_samples(&frame, numerics, sector.setup.moments.value.choice(), None)
            }
            Some(_) | None => {
                let bounding = numerics.split_by(None).sampled(sampling.sites.min(BOUNDING_SITES), sampling.vectors);
                let frame = self.frame(sector, &bounding, None)?;
                self.bounds_of_samples(&frame, numerics, sector.setup.moments.value.choice(), baseline)
            }
        };
        let per_shard =
            samples::per_shard(request, sampling, frame.problem.orbitals(), sector.setup.moments.value.shard_points);
        let recipe = samples::recipe(request, moments::recipe(request, &frame.recipe, Some(per_shard)), sampling);
        let work = Work::Moments {
            frame: frame.clone(),
            bounds: bounds.clone(),
            request,
            shard_points: Some(per_shard),
            is_summed: true,
        };
        let moments = self.add(frame.task(named(recipe, numerics), work).after([&bounds]).after(&frame.classes));
        Ok(Set { frame, bounds, request, average: moments.clone(), moments })
    }

    fn bounds_of_samples(
        &mut self,
        frame: &Frame,
        numerics: &Numerics,
        choice: Choice,
        baseline: Option<&Set>,
    ) -> Rc<Task> {
        let problem = frame.problem.clone();
        let compute = move |inputs: &[Output]| {
            let (basis, twists) = (inputs[1].table()?, mesh::decode_points(&inputs[2].table()?)?);
            let baseline = inputs.get(3).map(|own| bounds::decode(&own.entry()?.head())).transpose()?;
            let tight = || match periods::decode(&basis)? {
                Some(periods) => Samples::new(&problem, &periods, &twists)?.bounds(),
                None => Probed::bounds(&problem, &finite::decode(&basis)?),
            };
            choice.bounds(baseline, tight).map(bounds::encode)
        };
        let task = frame.task(named(bounds::recipe(&frame.recipe, choice), numerics), Work::Table(Box::new(compute)));
        let may_widen = baseline.is_some() || matches!(choice, Choice::Margin(_));
        self.add(Task { may_widen, ..task.after(baseline.map(|set| &set.bounds)) })
    }
}
