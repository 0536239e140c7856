//! Checks and solves a problem, and lists the settings that it can be solved at.

use super::keys::Interaction;
use super::ladder::{Ladder, RESOLVED_TEMPERATURE};
use super::medium::{Media, Medium, Setting};
use super::problem::Problem;
use super::runs::{Progress, WARM_ITERATIONS, Watcher};
use super::sites::Sites;
use super::solution::Solution;
use super::window::{self, Frame, Space};
use crate::cost;
use crate::discretisation::basis::cells::Cells;
use crate::discretisation::basis::classes::BINS;
use crate::discretisation::basis::sites::MAX_DIAGONALISED;
use crate::discretisation::mesh::MAX_POINTS;
use crate::discretisation::{BasisSpec, Discretisation, Knob, MeshSpec, Sizes, Step, Torus};
use crate::model::dressing::refuse_several_orbitals;
use crate::operator::Bounds;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::{Graph, Seeds, Structure, Tiling};
use std::cell::RefCell;
use std::rc::Rc;

/// A setting that is given is compared with two that are coarser by at least this factor.
const COARSER: f64 = 1.25;
/// |U| may be so many times the width of the bands, and kT the second number times their sum.
const MOST_OVER_THE_BAND: f64 = 1000.0;
const HOTTEST: f64 = 2.0;
/// A first run takes about this many iterations.
const COLD_ITERATIONS: f64 = 20.0;

impl Problem<'_> {
    /// Refuses what the loop cannot do, and estimates the seconds and the bytes of a loop that needs few refinements.
    pub fn check(&self) -> Result<[f64; 2]> {
        match self.structure {
            Structure::Moire(_) => Err(Error::at(
                "interaction",
                "the fields of moiré layers would depend on the offset between them, which is not supported",
            )
            .hint("write a commensurate cell as a `custom` tiling, or list a flake in a file")),
            Structure::Finite(graph) => {
                let sites = OnSites::new(self, graph)?;
                self.check_scales(sites.bounds())?;
                sites.medium.start().map_err(|error| error.or_at("interaction.start"))?;
                Ok([
                    COLD_ITERATIONS * sites.seconds(Setting { depth: 0, divisions: 0, copy: None, kt: 0.0 }),
                    cost::MEMORY_PER_AMPLITUDE * (2.0 * graph.sites() as f64).powi(2),
                ])
            }
            Structure::Tiling(tiling) => {
                let frame = self.frame(tiling)?;
                let media = OnWindow::new(self, tiling, &frame)?;
                self.check_scales(media.bounds)?;
                // Three depths and two meshes are the fewest that show an error.
                let depth = self.controls.depth.unwrap_or(media.depths[media.depths.len().min(3) - 1]);
                let divisions = self.controls.divisions.unwrap_or(media.divisions[media.divisions.len().min(2) - 1]);
                let seconds = media.seconds(Setting {
                    depth,
                    divisions,
                    copy: None,
                    kt: self.interaction.kt.max(RESOLVED_TEMPERATURE * media.bounds.half_width),
                });
                let memory = media.sizes.of(&BasisSpec::Cells(Cells { depth })).memory
                    + cost::MEMORY_PER_MESH_POINT * media.points(divisions);
                let is_chosen = self.controls.depth.or(self.controls.divisions).is_none();
                let limit = if is_chosen { self.controls.accuracy.budget } else { f64::INFINITY };
                Ok([(COLD_ITERATIONS * seconds).min(limit), memory])
            }
        }
    }

    fn check_scales(&self, bounds: Bounds) -> Result<()> {
        let Interaction { u, kt, .. } = *self.interaction;
        let width = 2.0 * bounds.half_width;
        let is_far = [
            ("interaction.u", u.abs() > MOST_OVER_THE_BAND * width),
            ("interaction.kt", kt > HOTTEST * (width + u.abs())),
        ];
        let Some((key, _)) = is_far.into_iter().find(|own| own.1) else { return Ok(()) };
        Err(Error::at(key, format!("it is out of all scale with the model's bands, which are about {width:.1e} wide"))
            .hint("it must be in the model's unit of energy, so 300 K is kt = 0.02585 electronvolts"))
    }

    fn frame<'f>(&'f self, tiling: &'f Tiling) -> Result<Frame<'f>> {
        refuse_several_orbitals(self.model.build(tiling)?.hamiltonian.orbitals())?;
        if let Some((key, term)) = self.model.needing_sites(tiling.scheme.dimension) {
            return Err(Error::at(key, format!("with {term} a mean field differs from site to site"))
                .hint("add [sample] with shape = \"periodic\""));
        }
        if tiling.modulations.len() > BINS.len() {
            return Err(Error::at("interaction", "its fields can depend on two phases at most")
                .hint("add [sample], to solve it site by site"));
        }
        Frame::new(self, tiling)
    }

    /// Solves it, going on from `progress`. The result is the same from whichever of its own steps that was kept.
    pub fn solve(&self, progress: Progress, watcher: &mut dyn Watcher) -> Result<Solution> {
        let climb = |media: &dyn Media| Ladder::new(self, media, progress, watcher).climb();
        match self.structure {
            Structure::Finite(graph) => climb(&OnSites::new(self, graph)?),
            Structure::Tiling(_) | Structure::Moire(_) => {
                let tiling = self.structure.tiling()?;
                climb(&OnWindow::new(self, tiling, &self.frame(tiling)?)?)
            }
        }
    }
}

struct OnSites<'a> {
    medium: Rc<Sites<'a>>,
    interaction: &'a Interaction,
}

impl<'a> OnSites<'a> {
    fn new(problem: &'a Problem<'a>, graph: &'a Graph) -> Result<Self> {
        refuse_several_orbitals(problem.model.outline(graph)?.orbitals)?;
        if 2 * graph.sites() > MAX_DIAGONALISED {
            let (sites, limit) = (graph.sites(), MAX_DIAGONALISED / 2);
            return Err(Error::at(
                "interaction",
                format!("each iteration diagonalises the sample, which has {sites} sites; the limit is {limit}"),
            )
            .hint("take a smaller sample; without a field or disorder, none is needed"));
        }
        Ok(Self { medium: Sites::new(problem, graph)?.into(), interaction: problem.interaction })
    }
}

impl Media for OnSites<'_> {
    fn medium(&self, _: Setting) -> Result<Rc<dyn Medium + '_>> {
        Ok(self.medium.clone())
    }

    fn bounds(&self) -> Bounds {
        let [low, high] = self.medium.bare.enclosure();
        crate::solver::lanczos::with_margin(Bounds::between(low, high), 0.0)
    }

    fn seconds(&self, _: Setting) -> f64 {
        let (sites, is_complex) = (self.medium.bare.sites as f64, self.medium.bare.is_complex());
        match self.interaction.order {
            super::Order::Pairing => cost::seconds_to_diagonalise(2.0 * sites, is_complex),
            super::Order::Magnetic => 2.0 * cost::seconds_to_diagonalise(sites, is_complex),
        }
    }
}

struct OnWindow<'a> {
    problem: &'a Problem<'a>,
    tiling: &'a Tiling,
    frame: &'a Frame<'a>,
    sizes: Sizes,
    depths: Vec<usize>,
    divisions: Vec<usize>,
    bounds: Bounds,
    latest: RefCell<Rc<Space<'a>>>,
}

/// Ends a list of settings at the one that is given, which has coarser ones before it.
fn ending_at(given: Option<usize>, mut all: Vec<usize>) -> Vec<usize> {
    let Some(given) = given else { return all };
    all.retain(|&own| own as f64 * COARSER <= given as f64);
    all.extend(given.checked_sub(1).filter(|_| all.is_empty()));
    all.into_iter().chain([given]).collect()
}

impl<'a> OnWindow<'a> {
    fn new(problem: &'a Problem<'a>, tiling: &'a Tiling, frame: &'a Frame<'a>) -> Result<Self> {
        let (controls, sizes) = (problem.controls, Sizes::new(problem.structure.clone(), frame.requirements.clone()));
        let torus =
            Torus { divisions: sizes.first_divisions(), period_factor: controls.period_factor(tiling), copy: None };
        let depth = (sizes.first_depth / 2).max(sizes.requirements.least_depth);
        let first = Discretisation { basis: BasisSpec::Cells(Cells { depth }), mesh: MeshSpec::Torus(torus) };
        let deeper = |own: &Discretisation| own.refine(Knob::Basis, Step::Level, &sizes);
        let mut depths =
            Vec::from_iter(std::iter::successors(Some(first.clone()), deeper).filter_map(|own| own.depth()));
        // An odd number of divisions would join the two copies of a doubled window.
        let finer = |own: &Discretisation| {
            Some(own.on_torus(own.refine(Knob::Mesh, Step::Level, &sizes)?.torus()?.divisions.next_multiple_of(2)))
        };
        let divisions =
            std::iter::successors(Some(first.clone()), finer).filter_map(|own| Some(own.torus()?.divisions));
        if tiling.hidden_dimension() > 0 {
            controls.depth.iter().try_for_each(|&depth| first.at_depth(depth).size_key(&sizes).map(drop))?;
            if controls.depth == Some(0) {
                return Err(Error::at("basis.depth", "at depth 0 a mean field is the same on all sites")
                    .hint("raise it, or leave it out"));
            }
            depths = ending_at(controls.depth, depths);
        }
        let given = controls.divisions.map(|divisions| Torus { divisions, ..torus });
        given.iter().try_for_each(|own| own.check(&tiling.scheme))?;
        if given.is_some_and(|own| own.divisions < 2 || own.count(&tiling.scheme) > MAX_POINTS) {
            return Err(Error::at(
                "mesh.divisions",
                format!("a mean field needs at least 2, and at most {MAX_POINTS:e} points in all"),
            )
            .hint("leave it out, to have it chosen"));
        }
        let divisions = ending_at(controls.divisions, divisions.collect());
        let space = Rc::new(frame.space(depths[0])?);
        let bounds = frame.window(space.clone(), (divisions[0].max(2), None))?.bounds;
        Ok(Self { problem, tiling, frame, sizes, depths, divisions, bounds, latest: space.into() })
    }

    fn points(&self, divisions: usize) -> f64 {
        Torus { divisions, period_factor: self.problem.controls.period_factor(self.tiling), copy: None }
            .count(&self.tiling.scheme)
    }
}

impl Media for OnWindow<'_> {
    fn medium(&self, setting: Setting) -> Result<Rc<dyn Medium + '_>> {
        if self.latest.borrow().depth != setting.depth {
            self.latest.replace(self.frame.space(setting.depth)?.into());
        }
        Ok(Rc::new(self.frame.window(self.latest.borrow().clone(), (setting.divisions, setting.copy))?))
    }

    fn bounds(&self) -> Bounds {
        self.bounds
    }

    fn seconds(&self, Setting { depth, divisions, copy, kt }: Setting) -> f64 {
        let (basis, tolerance) =
            (self.sizes.of(&BasisSpec::Cells(Cells { depth })), self.problem.controls.accuracy.tolerance);
        let order = window::order_for(self.bounds.half_width + self.problem.interaction.u.abs() / 2.0, kt, tolerance);
        // The fields join all harmonics to one another, and each cell to itself.
        let links = 2.0 * basis.elements + 4.0 * basis.size * if self.tiling.is_modulated() { basis.size } else { 1.0 };
        let points =
            self.points(divisions) / if copy.is_some() { 1.0 } else { self.frame.symmetry_count() as f64 } + 16.0;
        cost::SECONDS_PER_MEAN_FIELD_LINK * links * points * order + basis.seconds / WARM_ITERATIONS
    }

    fn depths(&self) -> &[usize] {
        &self.depths
    }

    fn divisions(&self) -> &[usize] {
        &self.divisions
    }

    fn has_sharp_momenta(&self) -> bool {
        self.tiling.scheme.internal_dimension == 0 || self.tiling.scheme.dimension == 1
    }

    fn truncation(&self) -> f64 {
        window::truncation_error(self.problem.controls.accuracy.tolerance)
    }

    fn seeds(&self) -> Seeds {
        self.sizes.requirements.seeds.clone()
    }
}
