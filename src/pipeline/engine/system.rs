//! One sweep point as its observable sees it: sectors whose moments are resolved when asked for.

use super::frame::{Frame, Shape, points_of};
use super::moment_set::MomentSet;
use super::{Engine, Forecast, Node, Task};
use crate::error::Result;
use crate::geometry::Tiling;
use crate::kpm::{Bounds, Operator};
use crate::mesh::Image;
use crate::model::sectors;
use crate::model::symmetry::has_conjugate_moments;
use crate::observables::compare::Extent;
use crate::observables::source::{MomentMap, PairMap, SectorView, Source};
use crate::observables::spectrum::{Pairs, Spectrum};
use crate::pipeline::study::Setup;
use crate::stages::moments::{Request, decode_moments, decode_pairs};
use crate::stages::{average, basis, geometry, marker, mesh};
use ndarray::Array1;
use rayon::prelude::*;
use std::rc::Rc;
use std::sync::Arc;

impl Setup {
    /// The systems that the observable is known to need: this one, or those of its scan.
    pub fn systems(&self) -> Result<Vec<Self>> {
        let Some((key, values)) = self.kind().scan() else { return Ok(vec![self.clone()]) };
        let blame = |error: crate::error::Error| crate::error::Error {
            message: format!("it cannot be varied: {error}"),
            key: Some("parameter".into()),
            ..error
        };
        values
            .into_iter()
            .map(|value| crate::pipeline::read::varied(self, key, value))
            .collect::<Result<_>>()
            .map_err(blame)
    }
}

pub struct System<'a> {
    engine: &'a Engine<'a>,
    setup: Setup,
    shape: Rc<Shape>,
    sectors: Vec<(SectorView, Rc<Frame>)>,
}

impl<'a> System<'a> {
    pub fn new(engine: &'a Engine<'a>, setup: Setup) -> Result<Self> {
        let shape = engine.shape(&setup)?;
        let mut sectors: Vec<(SectorView, Rc<Frame>)> = Vec::new();
        if !setup.requests().is_empty() {
            for sector in sectors::split(&setup.model.value.build(&shape.tiling)?) {
                let is_partner = |frame: &&Rc<Frame>| {
                    has_conjugate_moments(&frame.problem.hamiltonian, &frame.symmetries, &sector.hamiltonian)
                };
                let partner = sectors.iter().map(|(_, frame)| frame).find(is_partner).cloned();
                let view = SectorView {
                    orbitals: sector.hamiltonian.orbitals(),
                    shift: sector.shift,
                    conjugate: partner.is_some(),
                };
                sectors.push((view, partner.map_or_else(|| engine.frame(&setup, &sector.hamiltonian), Ok)?));
            }
        }
        Ok(Self { engine, setup, shape, sectors })
    }

    fn frame(&self, sector: usize) -> &Frame {
        &self.sectors[sector].1
    }

    fn set(&self, sector: usize, request: Request) -> Result<Rc<MomentSet>> {
        self.engine.moment_set(self.frame(sector), request, self.setup.moments.value.shard_points)
    }

    fn average(&self, sector: usize, request: Request) -> Result<Rc<Node>> {
        let (frame, set) = (self.frame(sector), self.set(sector, request)?);
        let recipe = average::recipe(request, &set.content, &frame.images.content).noting(&frame.recipe.notes);
        self.engine.stage(Task::new(recipe, &frame.label), || {
            let (engine, bounds, images) = (self.engine, frame.kpm_bounds()?, self.engine.images_of(frame)?);
            match request.components {
                None => {
                    average::of_moments(request.order, bounds, &images, engine.read_points(frame, &set, decode_moments))
                }
                Some(components) => average::of_pairs(
                    components,
                    request.order,
                    bounds,
                    &images,
                    engine.read_points(frame, &set, decode_pairs),
                ),
            }
        })
    }

    /// Resolves all that the observable reads, and returns each stage's name and content.
    pub fn inputs(&self) -> Result<Vec<(&'static str, String)>> {
        let mut inputs = vec![(geometry::NAME, self.engine.geometry(&self.setup)?.content.clone())];
        for (sector, (_, frame)) in self.sectors.iter().enumerate() {
            for request in self.setup.requests() {
                if self.setup.kind().needs().local {
                    inputs.extend([
                        (request.stage(), self.set(sector, request)?.content.clone()),
                        (mesh::IMAGES, frame.images.content.clone()),
                    ]);
                } else {
                    inputs.push((request.stage(), self.average(sector, request)?.content.clone()));
                }
            }
            if self.setup.uses_marker() {
                inputs.extend([(basis::NAME, frame.basis.content.clone()), (marker::NAME, frame.recipe.key())]);
            }
        }
        Ok(inputs)
    }

    /// Each sector, with the stage and the name of each set of its moments.
    pub fn sets(&self) -> Result<Vec<(SectorView, &'static str, String)>> {
        let pairs = self
            .setup
            .requests()
            .into_iter()
            .flat_map(|request| (0..self.sectors.len()).map(move |sector| (sector, request)));
        pairs
            .map(|(sector, request)| {
                Ok((self.sectors[sector].0, request.stage(), self.set(sector, request)?.name.clone()))
            })
            .collect()
    }

    pub fn extent(&self) -> Result<Extent> {
        let frame = self.frame(0);
        Ok(Extent {
            basis_size: frame.size()?.size,
            points: frame.points()? as f64,
            radius: frame.mesh.entry()?.head().meta_number("radius").ok(),
        })
    }

    /// The last of the observable's requests: μ_pq where it needs them, and μ_n otherwise.
    fn main_request(&self) -> Request {
        self.setup.requests().pop().unwrap_or(Request { components: None, order: self.orders().0 })
    }
}

impl Source for System<'_> {
    fn tiling(&self) -> &Tiling {
        &self.shape.tiling
    }

    fn sectors(&self) -> Vec<SectorView> {
        self.sectors.iter().map(|(view, _)| *view).collect()
    }

    fn bounds(&self, sector: usize) -> Result<Bounds> {
        self.frame(sector).kpm_bounds()
    }

    fn orders(&self) -> (usize, usize) {
        (self.setup.moments.value.order, self.setup.moments.value.correlation_order)
    }

    fn spectrum(&self, sector: usize) -> Result<Arc<Spectrum>> {
        let node = self.average(sector, Request { components: None, order: self.orders().0 })?;
        self.engine.spectra.get(&node.content, || average::spectrum(&node.table()?).map(Arc::new))
    }

    fn pairs(&self, sector: usize) -> Result<Arc<Pairs>> {
        let node = self.average(sector, self.main_request())?;
        self.engine.pairs.get(&node.content, || average::pairs(&node.table()?).map(Arc::new))
    }

    fn map_moments(&self, sector: usize, map: MomentMap<'_>) -> Result<Vec<Array1<f64>>> {
        let (set, mut results) = (self.set(sector, self.main_request())?, Vec::new());
        for shard in self.engine.read_points(self.frame(sector), &set, decode_moments) {
            results.par_extend(shard?.outer_iter().collect::<Vec<_>>().into_par_iter().map(map));
        }
        Ok(results)
    }

    fn map_pairs(&self, sector: usize, map: PairMap<'_>) -> Result<Vec<Array1<f64>>> {
        let (set, mut results) = (self.set(sector, self.main_request())?, Vec::new());
        for shard in self.engine.read_points(self.frame(sector), &set, decode_pairs) {
            results.par_extend(shard?.outer_iter().collect::<Vec<_>>().into_par_iter().map(map));
        }
        Ok(results)
    }

    fn images(&self, sector: usize) -> Result<Arc<Vec<Image>>> {
        self.engine.images_of(self.frame(sector))
    }

    fn varied(&self, key: &str, value: f64) -> Result<Box<dyn Source + '_>> {
        Ok(Box::new(System::new(self.engine, crate::pipeline::read::varied(&self.setup, key, value)?)?))
    }

    fn marker(&self, sector: usize, projector: &dyn Fn() -> Vec<f64>) -> Result<Option<f64>> {
        if !self.setup.uses_marker() {
            return Ok(None);
        }
        let (frame, projector) = (self.frame(sector), projector());
        let task = Task::new(marker::recipe(&frame.recipe, &frame.bounds.content, &projector), &frame.label);
        let cost = Request { components: None, order: crate::cost::MARKER_ORDERS_PER_TERM * projector.len() }.cost(
            &frame.size()?,
            self.sectors[sector].0.orbitals,
            0,
        );
        let forecast = Forecast { seconds: cost.seconds() * frame.points()? as f64, ..task.forecast };
        let node = self.engine.stage(Task { forecast, ..task }, || {
            let basis = self.engine.basis_of(&frame.basis)?;
            marker::compute(
                &Operator::new(&frame.problem, &basis),
                &points_of(&frame.mesh)?,
                frame.kpm_bounds()?,
                &projector,
            )
        })?;
        marker::mean(&node.table()?).map(Some)
    }
}
