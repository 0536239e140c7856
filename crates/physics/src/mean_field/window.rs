//! On an infinite tiling the fields are functions over the window. The mean of f(H(k)) v over the torus is ρ on every
//! site at once, so one Chebyshev chain for each point gives all cells.

use super::keys::Order;
use super::medium::{Fields, Medium, Response};
use super::{Place, Problem};
use crate::accuracy::nested::ancestors;
use crate::discretisation::basis::cells::Cells;
use crate::discretisation::basis::classes::{self, BINS};
use crate::discretisation::basis::functions::Functions;
use crate::discretisation::mesh::{Point, torus};
use crate::discretisation::{Basis, BasisSpec, Built, By, Chart, Requirements, Shifts, Torus};
use crate::measure::chebyshev::{coefficients, node_count, node_energies, node_weights};
use crate::measure::resolution::{MAX_ORDER, for_temperature};
use crate::model::coupling::{Coupling, Varying};
use crate::model::dressing::{dressed, in_two_orbitals};
use crate::model::symmetry::symmetries;
use crate::model::term::Term;
use crate::model::{Block, Hamiltonian};
use crate::operator::{self, Bounds, Operator, Precision, VIOLATED, tiling};
use crate::solver::lanczos;
use crate::solver::projection::Projection;
use faer::c64;
use ndarray::{Array1, s};
use qcpipe_base::{Error, Result};
use qcpipe_expr::{Expr, Property, fermi};
use qcpipe_geometry::{Site, Symmetry, Tiling, Weight};
use std::cell::RefCell;
use std::f64::consts::TAU;
use std::rc::Rc;

/// The Fermi function is cut off where its coefficients have fallen to this share of the tolerance.
const TRUNCATION: f64 = 1.0 / 300.0;
/// Single precision serves down to this tolerance.
const SINGLE_TOLERANCE: f64 = 3e-3;
/// Bounds are powers of this, so that they stay as they are while the loop settles.
const BOUNDS_GRAIN: f64 = 1.04;
const MOST_WIDENINGS: i32 = 6;
/// The size of a field is sampled at this many points across a bin, with one phase and with two.
const ACROSS_A_BIN: [usize; 2] = [16, 3];

/// Holds what all bases and meshes of one problem share.
pub struct Frame<'a> {
    problem: &'a Problem<'a>,
    tiling: &'a Tiling,
    bare: Hamiltonian,
    start: Coupling,
    pub requirements: Requirements,
    /// Both the model and the start have these, and so the fields keep them.
    symmetries: Vec<Symmetry>,
    is_complex: bool,
}

/// A space is the basis of one depth.
pub struct Space<'a> {
    pub depth: usize,
    functions: Functions<'a>,
    /// It has the matrices of the model's own terms, and those of the fields follow while it is in use.
    basis: RefCell<Built>,
    wave: Array1<f64>,
    places: Vec<(Place, Vec<(u32, f64)>)>,
    /// These sets of cells are permuted by the symmetries.
    orbits: Vec<Vec<usize>>,
}

pub struct Window<'a> {
    frame: &'a Frame<'a>,
    space: Rc<Space<'a>>,
    points: Vec<Point>,
    operator: operator::Problem,
    /// They hold the spectrum of H₀.
    pub bounds: Bounds,
}

/// Returns by how much the truncation may change the logarithm of the gain, which is most for a level at μ itself.
pub fn truncation_error(tolerance: f64) -> f64 {
    let tail = cut_off(tolerance);
    -tail * tail.ln()
}

fn cut_off(tolerance: f64) -> f64 {
    (TRUNCATION * tolerance).clamp(1e-14, 1e-3)
}

pub fn order_for(half_width: f64, kt: f64, tolerance: f64) -> f64 {
    // At a high temperature the poles are far off, where that estimate is too low.
    for_temperature(Bounds::between(-half_width, half_width), kt.min(half_width / 4.0), cut_off(tolerance)).ceil()
}

impl<'a> Frame<'a> {
    pub fn new(problem: &'a Problem<'a>, tiling: &'a Tiling) -> Result<Self> {
        let (bare, (factor, formula)) = (problem.model.build(tiling)?.hamiltonian, problem.interaction.start());
        let at_start = |error: Error| error.or_at("interaction.start");
        formula.questions().try_for_each(|own| tiling.check_question(own)).map_err(at_start)?;
        let is_complex =
            problem.interaction.order == Order::Pairing && (formula.is_complex() || bare.entries(tiling).1);
        let start = Coupling::new(&vec![vec![formula]], 1, &[0.0; 3], None).map_err(at_start)?;
        let start = start.map(|block| block.combined(factor, block, 0.0));

        // The start stands on an orbital of its own, where a symmetry must keep it apart from the model.
        let mut both = in_two_orbitals(&bare, Order::Magnetic);
        let apart = |own: &Block| Block::new(2, |i, j| if i + j == 2 { own.at(0, 0) } else { c64::ZERO });
        both.terms.push(Term::OnSite(start.map(apart)));
        let requirements = Requirements::new(tiling, &both.weights())?;
        let group = tiling.point_group().iter().filter(|_| problem.controls.uses_symmetry);
        let group =
            group.filter(|own| own.keeps_edges(tiling)).take(if tiling.is_modulated() { 1 } else { usize::MAX });
        let mut symmetries = symmetries(&both, tiling, &Vec::from_iter(group.cloned()), true)?;
        symmetries.retain(|own| !(is_complex && own.reverses_time));
        Ok(Self { problem, tiling, bare, start, requirements, symmetries, is_complex })
    }

    pub fn symmetry_count(&self) -> usize {
        self.symmetries.len()
    }

    pub fn space(&self, depth: usize) -> Result<Space<'a>> {
        let (tiling, cells) = (self.tiling, BasisSpec::Cells(Cells { depth }));
        let (basis, functions) =
            cells.build(tiling, Some(&self.requirements.seeds), || Err(Error::failure("cells need none")))?;
        let (classes, chart) =
            (classes::build(By::Cell, tiling, &functions, &basis, &self.symmetries)?, Chart::new(tiling, &functions)?);
        let mut orbits = vec![Vec::new(); if tiling.is_modulated() { 0 } else { classes.len() }];
        classes.iter().take(orbits.len()).enumerate().for_each(|(cell, own)| orbits[own.group].push(cell));
        orbits.retain(|own| own.len() > 1);
        let place = |class: classes::Class| {
            let (site, (copy, position)) = (chart.site(class.label as usize), class.place.unwrap_or_default());
            let [layer, coordination] =
                [Property::Layer, Property::Coordination].map(|own| tiling.property(site, own) as i64);
            let mean = class.vector.iter().map(|&(a, u)| (a, u / class.share)).collect();
            (Place { share: class.share, layer, copy: copy.into(), coordination, position }, mean)
        };
        let (places, wave) = (classes.into_iter().map(place).collect(), basis.wave.clone());
        let basis = Built::Window(functions.with_terms(tiling, basis, &self.bare.weights())?).into();
        Ok(Space { depth, functions, basis, wave, places, orbits })
    }

    pub fn window(&'a self, space: Rc<Space<'a>>, (divisions, copy): (usize, Option<usize>)) -> Result<Window<'a>> {
        let period_factor = self.problem.controls.period_factor(self.tiling);
        let points =
            torus::build(&self.tiling.scheme, Torus { divisions, period_factor, copy }, &self.symmetries).points;
        let problem =
            |hamiltonian| operator::Problem::Tiling(tiling::Problem::new(self.tiling, hamiltonian, false).into());
        let bare = problem(self.bare.without_positions());
        let bounds =
            lanczos::with_margin(lanczos::extremes(&Operator::new(&bare, &space.basis.borrow())?, &points, 16), 0.01);

        // The matrices of these weights are put into the basis anew for each iteration.
        let order = self.problem.interaction.order;
        // Spins are turned onto x, so that a moment lies off the diagonal as a pairing does, and one chain gives it.
        let mut blocks = order.blocks();
        blocks[1] = Order::Pairing.blocks()[1].clone();
        let parts = blocks.into_iter().take(2 + usize::from(self.is_complex));
        let parts = parts.map(|block| Varying { weight: Weight::on_sites(Expr::number(0.0)), block }).collect();
        let operator = problem(dressed(&self.bare.without_positions(), order, parts));
        Ok(Window { frame: self, space, points, operator, bounds })
    }
}

impl Space<'_> {
    /// Averages a function over the cells that a symmetry permutes, as the sum over a reduced mesh needs.
    fn symmetrise(&self, function: &mut Array1<c64>) {
        for orbit in &self.orbits {
            let mean = orbit.iter().map(|&cell| function[cell]).sum::<c64>() / orbit.len() as f64;
            orbit.iter().for_each(|&cell| function[cell] = mean);
        }
    }

    /// Runs `work` on the basis with a matrix for each of these functions.
    fn with_multipliers<T>(&self, functions: &[Array1<f64>], work: impl FnOnce(&Built) -> T) -> T {
        let edit = |change: &dyn Fn(&mut Vec<_>)| {
            if let Built::Window(Basis { shifts: Shifts::Sparse(matrices), .. }) = &mut *self.basis.borrow_mut() {
                change(matrices);
            }
        };
        let matrix = |function: &Array1<f64>| match &self.functions {
            Functions::Harmonics(own) => own.multiplier(function),
            _ => (0..).zip(function / &self.wave).map(|(cell, value)| (cell, cell, value)).collect(),
        };
        edit(&|matrices| matrices.extend(functions.iter().map(matrix)));
        let outcome = work(&self.basis.borrow());
        edit(&|matrices| matrices.truncate(matrices.len() - functions.len()));
        outcome
    }
}

impl Window<'_> {
    /// Returns an interval that holds the spectrum in these fields, if the bounds of H₀ hold.
    fn enclosure(&self, fields: &Fields) -> [f64; 2] {
        let (levels, field) = (self.means(&fields.level.mapv(c64::from)), self.means(&fields.order));
        let levels = [f64::min, f64::max].map(|pick| levels.iter().map(|own| own.re).reduce(pick).unwrap_or_default());
        let field = field.into_iter().map(c64::norm).fold(0.0, f64::max);
        let [low, high] = [self.bounds.energy(-1.0) + levels[0] - field, self.bounds.energy(1.0) + levels[1] + field];
        match self.frame.problem.interaction.order {
            Order::Pairing => [low.min(-high), high.max(-low)],
            Order::Magnetic => [low, high],
        }
    }

    fn respond_within(&self, operator: &Operator<'_>, bounds: Bounds, kt: f64) -> Result<Response> {
        let tolerance = self.frame.problem.controls.accuracy.tolerance;
        let order = order_for(bounds.half_width, kt, tolerance);
        if order > 10.0 * MAX_ORDER as f64 {
            return Err(Error::at(
                "interaction",
                "its Fermi level is out of all scale with the model's bands and with kt",
            )
            .hint("it must be in the model's unit of energy"));
        }
        let (order, nodes) = (order as usize, Array1::from(node_energies(bounds, node_count(order as usize))));
        let series = &coefficients(nodes.mapv(|energy| fermi(energy, 0.0, kt)).view()).slice_move(s![..order]);
        let precision = if tolerance >= SINGLE_TOLERANCE { Precision::Single } else { Precision::Double };
        let projection = Projection { operator, bounds, precision, series };
        let ([mut first, mut second], moments) = projection.mean(&self.points)?;
        [&mut first, &mut second].into_iter().for_each(|own| self.space.symmetrise(own));
        Ok(Response {
            electrons: first.mapv(|own| 2.0 * own.re),
            coherence: second.mapv(|own| if self.frame.is_complex { own.conj() } else { own.re.into() }),
            spectrum: nodes.iter().copied().zip(node_weights(moments.view(), nodes.len()) * 2.0).collect(),
        })
    }
}

impl Medium for Window<'_> {
    fn wave(&self) -> &Array1<f64> {
        &self.space.wave
    }

    fn start(&self) -> Result<Array1<c64>> {
        let (Frame { tiling, start, .. }, space) = (self.frame, &self.space);
        let mut function = space.wave.mapv(|own| start.constant.at(0, 0) * own);
        let Built::Window(basis) = &*space.basis.borrow() else { return Ok(function) };
        for Varying { weight, block } in &start.varying {
            let expanded = space.functions.expanded(tiling, basis, weight.clone())?;
            expanded.into_iter().for_each(|(a, own)| function[a as usize] += block.at(0, 0) * own);
        }
        space.symmetrise(&mut function);
        Ok(function)
    }

    fn respond(&self, fields: &Fields, kt: f64) -> Result<Response> {
        let parts = [fields.level.clone(), fields.order.mapv(|own| own.re), fields.order.mapv(|own| own.im)];
        let [low, high] = self.enclosure(fields);
        let least = ((high - low) / 2.0).log(BOUNDS_GRAIN).ceil() as i32;
        let grain = (BOUNDS_GRAIN.powi(least).log2().floor() - 7.0).exp2();
        let centre = (low.midpoint(high) / grain).round() * grain;
        self.space.with_multipliers(&parts[..2 + usize::from(self.frame.is_complex)], |basis| {
            let operator = Operator::new(&self.operator, basis)?;
            let within = |times: i32| {
                self.respond_within(
                    &operator,
                    Bounds { centre, half_width: BOUNDS_GRAIN.powi(least + times * times) },
                    kt,
                )
            };
            let is_violated =
                |outcome: &Result<_>| outcome.as_ref().is_err_and(|own| own.key.as_deref() == Some(VIOLATED));
            (0..MOST_WIDENINGS).map(within).find(|own| !is_violated(own)).unwrap_or_else(|| within(MOST_WIDENINGS))
        })
    }

    fn places(&self) -> &[(Place, Vec<(u32, f64)>)] {
        &self.space.places
    }

    fn sizes(&self, function: &Array1<c64>) -> Vec<f64> {
        let (Functions::Harmonics(harmonics), tiling) = (&self.space.functions, self.frame.tiling) else {
            return self.means(function).into_iter().map(c64::norm).collect();
        };
        // A bin is no finer for more harmonics, so a change of sign within it must be looked for.
        let phases = tiling.modulations.len();
        let (across, parts) = (
            ACROSS_A_BIN[phases - 1],
            [|z: c64| z.re, |z: c64| z.im].map(|part| harmonics.function(&function.mapv(part))),
        );
        let offset = |step: usize| {
            TAU / BINS[phases - 1] as f64 * ((step % across) as f64 + 0.5 - across as f64 / 2.0) / across as f64
        };
        let size = |((place, _), mean): (&(Place, _), c64)| {
            let at = |point: usize| {
                let phases = [place.position.x + offset(point), place.position.y + offset(point / across), 0.0, 0.0];
                let site = Site { layer: tiling.labelled(place.copy as i32), phases, ..Site::default() };
                c64::new(parts[0](site), if self.frame.is_complex { parts[1](site) } else { 0.0 })
            };
            let values: Vec<c64> = (0..across.pow(phases as u32)).map(at).collect();
            // The points only give what cancels in the exact mean.
            mean.norm()
                + (values.iter().map(|own| own.norm()).sum::<f64>() - values.iter().sum::<c64>().norm())
                    / values.len() as f64
        };
        self.space.places.iter().zip(self.means(function)).map(size).collect()
    }

    fn sources(&self, depth: usize, wave: &Array1<f64>) -> Vec<(usize, f64)> {
        if let Functions::Harmonics(own) = &self.space.functions {
            return own.sources(depth);
        }
        let within = ancestors(self.space.wave.iter().map(|own| own * own), wave.iter().map(|own| own * own));
        within.into_iter().zip(&self.space.wave).map(|(parent, own)| (parent, own / wave[parent])).collect()
    }
}
