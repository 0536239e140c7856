//! Takes one sector from its operator to its moments, in the plainest way: no stage, no shard and no file.

use ndarray::ArrayD;
use qcpipe_geometry::Structure;
use qcpipe_geometry::zone::{Zone, strong_waves};
use qcpipe_physics::discretisation::Missed;
use qcpipe_physics::discretisation::basis::channels::StructureFactors;
use qcpipe_physics::discretisation::basis::classes;
use qcpipe_physics::discretisation::basis::shells::Channels;
use qcpipe_physics::discretisation::{BasisSpec, Built, By, Class, Image, Mesh, Sizes};
use qcpipe_physics::measure::Levels;
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::numerics::Route;
use qcpipe_physics::operator::{Bounds, Operator, Probe, Problem};
use qcpipe_physics::solver::average::weighted_maps;
use qcpipe_physics::solver::levels::diagonalise;
use qcpipe_physics::solver::{Chebyshev, PANEL_BUDGET, Workspace, lanczos};
use qcpipe_physics::system::Part;
use std::sync::Arc;

/// This is the default of `moments.margin`.
const MARGIN: f64 = 0.02;

pub struct Set {
    pub bounds: Bounds,
    pub rounding: f64,
    /// These go by point if the result is local, and are otherwise the mean over the mesh.
    pub moments: ArrayD<f64>,
    pub levels: Option<Arc<Levels>>,
    pub missed: Missed,
    pub images: Arc<Vec<Image>>,
    pub classes: Arc<Vec<Class>>,
}

struct Frame {
    problem: Problem,
    basis: Built,
    mesh: Mesh,
    classes: Vec<Class>,
    missed: Vec<Missed>,
}

fn frame(part: &dyn Part, sizes: &Sizes, numerics: &Numerics) -> Frame {
    let (own, spec, by) = (part.operator(numerics).unwrap(), numerics.discretisation.basis, numerics.request.by);
    let mut missed = Vec::new();
    let (basis, classes) = match (spec, &sizes.structure) {
        (BasisSpec::Shells(shells), Structure::Moire(stack)) => {
            let transforms = own.hoppings.iter().map(|hopping| hopping.transform().unwrap()).collect();
            (Built::Shells(Channels { vectors: shells.vectors(stack), transforms }), None)
        }
        (_, structure) => {
            let tiling = structure.tiling().unwrap();
            let factors = || {
                Ok(StructureFactors::compute(
                    tiling,
                    &spec.cutoff(tiling).unwrap().doubled().waves(&tiling.scheme),
                    true,
                ))
            };
            let (basis, functions) = spec
                .build(
                    tiling,
                    spec.seeds(tiling, &sizes.requirements, by.is_some_and(By::is_of_sites)).as_ref(),
                    factors,
                )
                .unwrap();
            let classes = by
                .filter(|by| by.is_of_sites())
                .map(|by| classes::build(by, tiling, &functions, &basis, &own.symmetries).unwrap());
            missed = functions.missed(&own.weights);
            let basis =
                if own.weights.is_empty() { basis } else { functions.with_terms(tiling, basis, &own.weights).unwrap() };
            (Built::Window(basis), classes)
        }
    };
    let (structure, mesh) = (&sizes.structure, &numerics.discretisation.mesh);
    let waves =
        mesh.zone_threshold(structure).map(|epsilon| strong_waves(structure.tiling().unwrap(), epsilon).unwrap());
    let zone = waves.map(|waves| Zone::new(structure.dimension(), waves.iter().map(|wave| wave.physical)));
    let mesh = mesh.build(structure, &zone.unwrap_or_default(), &own.symmetries).unwrap();
    Frame { problem: own.problem, basis, mesh, classes: classes.unwrap_or_default(), missed }
}

/// The bounds are estimated unless they are `given`. A comparison run comes with the bounds of its baseline.
pub fn solve(
    part: &dyn Part,
    sizes: &Sizes,
    numerics: &Numerics,
    given: Option<[f64; 2]>,
    baseline: Option<Bounds>,
) -> Set {
    let (own, request) = (frame(part, sizes, numerics), numerics.request);
    if numerics.route == Route::Levels {
        let images = if numerics.local { &[] } else { &own.mesh.images[..] };
        let levels = diagonalise(&Operator::new(&own.problem, &own.basis).unwrap(), &own.mesh.points, request, images);
        let (bounds, levels, (moments, classes)) = (levels.bounds, Some(levels.into()), Default::default());
        return Set {
            bounds,
            rounding: 0.0,
            moments,
            levels,
            missed: Missed::default(),
            images: own.mesh.images.into(),
            classes,
        };
    }
    let widest = numerics.discretisation.widest(sizes).filter(|_| baseline.is_none()).map(|widest| numerics.on(widest));
    let other = if request.by == Some(By::Orbital) { Some(numerics.split_by(None)) } else { widest };
    let other = other.map(|numerics| frame(part, sizes, &numerics));
    let Frame { problem, basis, mesh, .. } = other.as_ref().unwrap_or(&own);
    let operator = &Operator::new(problem, basis).unwrap();
    let choice = given.map_or(lanczos::Choice::Margin(MARGIN), lanczos::Choice::Bounds);
    let bounds = choice.bounds(baseline, || Ok(lanczos::sampled(operator, &mesh.points))).unwrap();
    let (operator, workspace) = (&Operator::new(&own.problem, &own.basis).unwrap(), &Workspace::new(PANEL_BUDGET));
    let solver = Chebyshev { bounds, order: request.order, precision: request.precision, workspace, resume_at: None };
    let seeds = (0..).map(|seed| numerics.discretisation.is_stochastic().then_some(seed));
    let probes: &Vec<Probe<'_>> =
        &own.mesh.points.iter().zip(seeds).map(|(point, seed)| Probe { point, seed }).collect();
    let moments = match (request.components, request.by, numerics.local) {
        (None, Some(By::Orbital), _) => solver.moments(operator).sum_by_orbital(probes).unwrap().into_dyn(),
        (None, Some(_), _) => {
            solver.moments(operator).sum_along(&classes::by_group(&own.classes), probes).unwrap().into_dyn()
        }
        (None, None, true) => solver.moments(operator).compute(probes).unwrap().into_dyn(),
        (None, None, false) => solver.measure(operator, probes).unwrap().moments.into_dyn(),
        (Some(components), _, true) => {
            solver.correlation(operator, components).compute(probes).unwrap().mapv(f64::from).into_dyn()
        }
        (Some(components), _, false) => {
            let maps = weighted_maps(components, &own.mesh.images);
            solver.pair_measure(operator, components, probes, &maps).unwrap().moments.into_dyn()
        }
    };
    Set {
        bounds,
        rounding: own.problem.rounding(bounds),
        moments,
        levels: None,
        missed: own.problem.missed(&own.missed),
        images: own.mesh.images.into(),
        classes: own.classes.into(),
    }
}
