//! This module plans the tasks of one set of moments on a frame: the bounds, the moments and their average.

use super::Planner;
use super::frames::{SectorPlan, named};
use super::task::{Frame, Output, Set, Task, Work};
use crate::graph::step::Forecast;
use crate::stages::bounds;
use crate::stages::{average, marker, moments, sums};
use crate::stages::{levels, mesh};
use qcpipe_base::Result;
use qcpipe_geometry::Vector;
use qcpipe_physics::cost;
use qcpipe_physics::discretisation::{By, mesh::Point};
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::numerics::Route;
use qcpipe_physics::operator::LANES;
use qcpipe_physics::operator::{Operator, Precision};
use qcpipe_physics::solver::{Request, lanczos};
use std::rc::Rc;

impl Planner {
    /// Plans one set of moments. A comparison run shares what it can with `baseline`, the set that it is compared with.
    pub(super) fn set(&mut self, sector: &SectorPlan<'_>, numerics: &Numerics, baseline: Option<&Set>) -> Result<Set> {
        if let Some(sampling) = numerics.sampling() {
            return self.samples(sector, numerics, sampling, baseline);
        }
        let (request, is_summed) = (numerics.request, numerics.is_summed());
        let mut frame_of =
            |numerics: &Numerics| self.frame(sector, numerics, baseline.map(|set| &*set.frame)).map(Rc::new);
        let frame = frame_of(numerics)?;
        if numerics.discretisation.is_finite() {
            return Ok(self.finite_levels(sector, frame, numerics));
        }
        if numerics.route == Route::Levels {
            return Ok(self.levels(sector, frame, numerics));
        }
        let bounded = match numerics.discretisation.widest(&sector.workload.sizes).filter(|_| baseline.is_none()) {
            // Orbitals that are kept apart have more points, but on the bounds of the whole they add up to it exactly.
            _ if request.by == Some(By::Orbital) => frame_of(&numerics.split_by(None))?,
            Some(widest) => {
                self.frame(sector, &Numerics { is_auxiliary: true, ..numerics.on(widest) }, Some(&frame))?.into()
            }
            None => frame.clone(),
        };
        let bounds = self.bounds(sector, &bounded, numerics, baseline);
        let (shard_points, recipe) = if request.by.is_some() {
            (Some(usize::MAX), named(moments::recipe(request, &frame.recipe, None), numerics))
        } else if is_summed {
            let nominal = Request { order: sums::NOMINAL_ORDER, ..request };
            let cost = nominal.cost(&frame.estimate, frame.problem.orbitals(), frame.problem.dimension());
            let points = sums::block_points(cost.flops);
            (Some(points), sums::recipe(request, &frame.recipe, points))
        } else {
            let points = sector.setup.moments.value.shard_points.filter(|_| !numerics.is_auxiliary);
            (points, named(moments::recipe(request, &frame.recipe, points), numerics))
        };
        let work = Work::Moments { frame: frame.clone(), bounds: bounds.clone(), request, shard_points, is_summed };
        let images = Some(&frame.images);
        let moments = frame.task(recipe, work).after([&bounds]).after(&frame.classes);
        let moments = self.add(moments.after(images.filter(|_| is_summed && request.components.is_some())));
        if request.by.is_some() {
            return Ok(Set { frame, bounds, request, average: moments.clone(), moments });
        }
        let work = Work::Average { frame: frame.clone(), moments: moments.clone(), request };
        let recipe = named(average::recipe(request), numerics).noting(&frame.recipe.notes);
        let average = Task::new(recipe, &moments.label, work);
        let average = self.add(average.after([&moments]).after(images.filter(|_| !is_summed)));
        Ok(Set { frame, bounds, request, moments, average })
    }

    fn levels(&mut self, sector: &SectorPlan<'_>, frame: Rc<Frame>, numerics: &Numerics) -> Set {
        let request = numerics.request;
        let compute = move |operator: &Operator<'_>, points: &[Point], inputs: &[Output]| {
            let images = inputs.get(3).map(|own| mesh::decode_images(&own.table()?, operator.problem.dimension()));
            Ok(levels::compute(operator, points, request, &images.transpose()?.unwrap_or_default()))
        };
        let is_shifted = numerics.discretisation.torus().is_some_and(|torus| torus.copy.is_some());
        let images = Some(&frame.images).filter(|_| request.components.is_some() && !numerics.local && !is_shifted);
        let recipe = named(levels::recipe(request, &frame.recipe), numerics);
        let task = frame.task(recipe, Work::OnOperator(frame.clone(), Box::new(compute))).after(images);
        let (cost, points) = (sector.workload.per_point(numerics), sector.workload.points(numerics));
        let forecast = Forecast {
            seconds: cost.seconds() * points,
            memory_bytes: cost.held * points,
            disk_bytes: cost.bytes * points,
        };
        let task = self.add(Task { forecast, ..task });
        Set { frame, bounds: task.clone(), request, moments: task.clone(), average: task }
    }

    fn bounds(
        &mut self,
        sector: &SectorPlan<'_>,
        frame: &Rc<Frame>,
        numerics: &Numerics,
        baseline: Option<&Set>,
    ) -> Rc<Task> {
        let choice = sector.setup.moments.value.choice();
        let recipe = named(bounds::recipe(&frame.recipe, choice), numerics);
        let compute = move |operator: &Operator<'_>, points: &[Point], inputs: &[Output]| {
            let baseline = inputs.get(3).map(|own| bounds::decode(&own.entry()?.head())).transpose()?;
            choice.bounds(baseline, || Ok(lanczos::sampled(operator, points))).map(bounds::encode)
        };
        let work = Work::OnOperator(frame.clone(), Box::new(compute));
        let task = frame.task(recipe, work).after(baseline.map(|set| &set.bounds));
        let may_widen = baseline.is_some() || matches!(choice, lanczos::Choice::Margin(_));
        let mut forecast = task.forecast;
        if let Some(blocks) = frame.estimate.blocks {
            let points = if may_widen { sector.workload.points(numerics).min(LANES as f64) } else { 0.0 };
            let seconds =
                blocks.seconds_to_step(frame.estimate.size, lanczos::STEPS, points * frame.problem.orbitals() as f64);
            forecast.seconds += seconds / rayon::current_num_threads() as f64;
            forecast.memory_bytes = blocks.held(frame.estimate.size);
        }
        self.add(Task { may_widen, forecast, ..task })
    }

    /// Plans the marker on the patch of a set of μ_n. `projector` holds the coefficients of the projector.
    pub fn marker(&mut self, set: &Set, vectors: f64, projector: Vec<f64>, positions: Vec<Vector>) -> Rc<Task> {
        let (frame, recipe) = (&set.frame, marker::recipe(&set.frame.recipe, &projector, &positions));
        let order = cost::MARKER_ORDERS_PER_TERM * projector.len();
        let like = Request { components: None, order, precision: Precision::Double, by: None };
        let seconds = vectors * like.cost(&frame.estimate, frame.problem.orbitals(), 0).seconds();
        let compute = move |operator: &Operator<'_>, points: &[Point], inputs: &[Output]| {
            let bounds = bounds::decode(&inputs[inputs.len() - 1].table()?)?;
            marker::compute(operator, points, bounds, &projector, &positions)
        };
        let task = frame.task(recipe, Work::OnOperator(frame.clone(), Box::new(compute))).after([&set.bounds]);
        self.add(Task { forecast: Forecast { seconds, ..task.forecast }, ..task })
    }
}
