//! The numerics are the basis, the mesh and the order of one set of moments. This module estimates their cost, plans
//! the comparison runs that measure their errors, and searches for the values that a pipeline leaves out.

pub mod comparisons;
pub mod finite;
pub mod outlook;
pub mod routes;
mod sampling;
pub mod search;
pub mod warning;

use crate::accuracy::Moment;
use crate::cost;
use crate::discretisation::basis::approximant::{Sampled, Sampling, Starts};
use crate::discretisation::{Arrangement, By, Discretisation, Estimate, Knob, Sizes, Step};
use crate::model::field::Field;
use crate::operator::Precision;
use crate::solver::{Components, Cost, Request};
use qcpipe_geometry::{Structure, Symmetry};
use std::rc::Rc;

#[derive(Debug, Clone)]
pub struct Numerics {
    pub discretisation: Discretisation,
    pub request: Request,
    pub route: Route,
    /// This is true if the results are resolved by momentum.
    pub local: bool,
    pub open: Open,
    /// This is true if no result rests on these moments directly. Their stages then have names of their own.
    pub is_auxiliary: bool,
}

/// A route says how a system is solved.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
pub enum Route {
    /// A recurrence gives the Chebyshev moments at each point of the mesh.
    Moments,
    /// H(k) is diagonalised at each point of the mesh, so there is no order.
    Levels,
    /// Nothing is computed on a mesh. A crystal's bands are searched for their edges and their Chern numbers.
    Bands,
}

/// Each flag is true if the pipeline leaves that choice out, so that the search makes it.
#[derive(Debug, Clone, Copy, Default, serde::Serialize)]
pub struct Open {
    /// On an approximant, these two stand for its sites and its vectors.
    pub depth: bool,
    pub divisions: bool,
    pub order: bool,
    /// The precision is open only where all the other choices are too.
    pub precision: bool,
    /// This is true if an approximant may take the place of cells.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub basis: bool,
}

/// These are the chosen values. The depth and the divisions are absent if the basis or the mesh has no such key.
pub struct Chosen {
    pub depth: Option<usize>,
    pub divisions: Option<usize>,
    /// These are the sites and the vectors, if the basis is an approximant.
    pub sampled: Option<[usize; 2]>,
    /// The order is zero if H(k) is diagonalised.
    pub order: usize,
    pub precision: Precision,
}

impl Open {
    pub fn any(self) -> bool {
        self.depth || self.divisions || self.order
    }
}

impl Numerics {
    pub fn moment(&self) -> Moment {
        if self.request.components.is_some() { Moment::Pair } else { Moment::Single }
    }

    /// Returns those of a sector's symmetries that may reduce its mesh.
    pub fn usable(&self, symmetries: Rc<[Symmetry]>) -> Rc<[Symmetry]> {
        let Some(components) = self.request.components else { return symmetries };
        symmetries.iter().filter(|own| components.is_kept_by(own)).cloned().collect()
    }

    /// Says whether only sums over blocks of points are stored.
    pub fn is_summed(&self) -> bool {
        let is_chosen_pair = self.open.divisions && self.moment() == Moment::Pair;
        self.route == Route::Moments
            && !self.local
            && (self.is_auxiliary || self.request.by.is_some() || is_chosen_pair || self.sampling().is_some())
    }

    pub fn depth(&self) -> Option<usize> {
        self.discretisation.depth()
    }

    pub fn sampling(&self) -> Option<Sampling> {
        self.discretisation.sampling()
    }

    /// Returns the same request on an approximant. In place of cells, that is in single precision.
    pub fn sampled(&self, sites: usize, vectors: usize) -> Self {
        let (starts, is_finite) = self.sampling().map_or((Starts::Phases, false), |own| (own.starts, own.is_finite));
        let own = self.on(Discretisation::sampled(Sampling { sites, vectors, starts, is_finite }));
        if self.sampling().is_some() { own } else { own.in_precision(Precision::Single) }
    }

    pub fn divisions(&self) -> Option<usize> {
        self.discretisation.torus().map(|torus| torus.divisions)
    }

    /// Returns the share of a result's scale that round-off leaves in double precision. μ_pq is summed in single.
    pub fn floor(&self) -> f64 {
        let gathered = if self.route == Route::Levels { 1e-10 } else { 0.0 };
        if self.moment() == Moment::Pair { 5e-7 } else { self.discretisation.basis.floor().max(gathered) }
    }

    pub fn on(&self, discretisation: Discretisation) -> Self {
        Self { discretisation, ..*self }
    }

    pub fn refine(&self, knob: Knob, step: Step, sizes: &Sizes) -> Option<Self> {
        self.discretisation.refine(knob, step, sizes).map(|finer| self.on(finer))
    }

    pub fn at_depth(&self, depth: usize) -> Self {
        self.on(self.discretisation.at_depth(depth))
    }

    pub fn on_torus(&self, divisions: usize) -> Self {
        self.on(self.discretisation.on_torus(divisions))
    }

    pub fn of_order(&self, order: usize) -> Self {
        Self { request: Request { order, ..self.request }, ..self.clone() }
    }

    pub fn in_precision(&self, precision: Precision) -> Self {
        Self { request: Request { precision, ..self.request }, ..self.clone() }
    }

    /// Returns the same basis and mesh, with H(k) diagonalised.
    pub fn diagonalised(&self) -> Self {
        let open = Open { order: false, precision: false, ..self.open };
        Self { route: Route::Levels, open, ..self.of_order(0).in_precision(Precision::Double) }
    }

    pub fn split_by(&self, by: Option<By>) -> Self {
        Self { request: Request { by, ..self.request }, ..self.clone() }
    }

    pub fn values(&self) -> Chosen {
        let Request { order, precision, .. } = self.request;
        Chosen {
            depth: self.depth(),
            divisions: self.divisions(),
            sampled: self.sampling().map(|own| [own.sites, own.vectors]),
            order,
            precision,
        }
    }

    pub fn with(&self, chosen: &Chosen) -> Self {
        let own = chosen.depth.map_or_else(|| self.clone(), |depth| self.at_depth(depth));
        let own = chosen.sampled.map_or_else(|| own.clone(), |[sites, vectors]| own.sampled(sites, vectors));
        let own = if chosen.order == 0 {
            own.diagonalised()
        } else {
            own.of_order(chosen.order).in_precision(chosen.precision)
        };
        chosen.divisions.map_or_else(|| own.clone(), |divisions| own.on_torus(divisions))
    }

    /// Lists the keys that are left out, each with its value here.
    pub fn chosen(&self) -> Vec<(&'static str, usize)> {
        let torus = self.discretisation.torus().filter(|_| self.open.divisions);
        let all = [
            self.discretisation.basis.depth().filter(|_| self.open.depth),
            self.sampling().filter(|_| self.open.depth).map(|own| ("basis.sites", own.sites)),
            self.sampling().filter(|_| self.open.divisions).map(|own| ("basis.vectors", own.vectors)),
            torus.map(|torus| ("mesh.divisions", torus.divisions)),
            torus.and_then(|torus| Some(("mesh.period_factor", torus.period_factor?))),
            self.open.order.then_some((self.request.order_key(), self.request.order)),
        ];
        all.into_iter().flatten().collect()
    }
}

/// A workload holds all of a system that the cost of its moments depends on. No clock and no machine enters it.
#[derive(Clone)]
pub struct Workload {
    pub sizes: Rc<Sizes>,
    /// The largest sector has this many orbitals.
    pub orbitals: usize,
    pub symmetries: usize,
    /// This many of the symmetries keep the plane of x and y.
    pub keeping_z: usize,
    /// On an approximant, the rows of one site of the largest sector have this many entries, which may be complex.
    pub entries_per_site: f64,
    pub is_complex: bool,
    pub flux: f64,
    /// This is true if an operator gives some sector moments of its own.
    pub is_weighted: bool,
    /// By its symmetries, these components give the one element of μ_pq that is wanted.
    pub stand_in: Option<Components>,
}

impl Workload {
    pub fn structure(&self) -> &Structure {
        &self.sizes.structure
    }

    /// Estimates the points that are computed.
    pub fn points(&self, numerics: &Numerics) -> f64 {
        let mesh = &numerics.discretisation.mesh;
        let symmetries = match numerics.request.components {
            Some(Components::Element(..)) => self.symmetries.min(1 << self.structure().dimension()),
            Some(Components::Hall) => self.keeping_z,
            _ if mesh.arrangement() == Arrangement::Grid => self.keeping_z,
            Some(Components::Longitudinal | Components::Tensor) | None => self.symmetries,
        };
        mesh.reduced_count(self.structure(), symmetries)
    }

    /// Returns the numerics with the components that stand in for the wanted ones, if any do.
    pub fn serving(&self, numerics: Numerics) -> Numerics {
        let is_bulk = numerics.moment() == Moment::Pair && numerics.discretisation.mesh.is_quadrature();
        let components = self.stand_in.filter(|_| is_bulk).or(numerics.request.components);
        Numerics { request: Request { components, ..numerics.request }, ..numerics }
    }

    /// Counts the points of the whole mesh.
    pub fn mesh_points(&self, numerics: &Numerics) -> f64 {
        numerics.discretisation.mesh.count(self.structure())
    }

    pub fn basis(&self, numerics: &Numerics) -> Estimate {
        let Self { entries_per_site, is_complex, .. } = *self;
        let sampled = numerics.sampling().map(|Sampling { sites, starts, vectors, is_finite }| Sampled {
            starts,
            vectors,
            entries_per_site,
            is_complex,
            fields: if is_finite { 1 } else { self.fields(sites) },
        });
        Estimate { sampled, ..self.sizes.of(&numerics.discretisation.basis) }
    }

    /// Counts the fields that stand for the flux on an approximant. One means that its cell holds the flux exactly.
    fn fields(&self, sites: usize) -> usize {
        Field::around(self.flux, self.sizes.periods(sites).axes).len()
    }

    pub fn per_point(&self, numerics: &Numerics) -> Cost {
        let (request, basis, dimension) = (numerics.request, self.basis(numerics), self.structure().dimension());
        match numerics.route {
            Route::Moments => {
                let cost = request.cost(&basis, self.orbitals, dimension);
                // With an operator, a step gives one moment in place of two, or applies the current twice.
                Cost { flops: cost.flops * if self.is_weighted { 2.0 } else { 1.0 }, ..cost }
            }
            Route::Levels | Route::Bands => request.cost_of_levels(&basis, self.orbitals, dimension),
        }
    }

    /// Estimates the seconds that the recurrences take on a nominal core.
    pub fn computing(&self, numerics: &Numerics) -> f64 {
        self.points(numerics) * self.per_point(numerics).nominal_seconds()
    }

    /// Estimates the seconds that a result takes for one sector, with this many rows in all or at each momentum.
    pub fn evaluating(&self, numerics: &Numerics, rows: usize) -> f64 {
        let is_by_cell = matches!(numerics.request.by, Some(By::Cell | By::Site));
        let parts = if numerics.local {
            self.points(numerics)
        } else if is_by_cell {
            self.basis(numerics).size
        } else {
            1.0
        };
        let bytes = self.per_point(&numerics.split_by(None)).bytes;
        let bytes =
            if numerics.sampling().is_some_and(|own| own.starts == Starts::Colours) { bytes / parts } else { bytes };
        parts * (cost::SECONDS_PER_READ_BYTE * bytes + cost::SECONDS_PER_ROW * rows as f64)
    }

    /// Estimates the bytes of the stored moments, which are few if they are summed.
    pub fn disk(&self, numerics: &Numerics) -> f64 {
        let is_one = numerics.is_summed() && numerics.sampling().is_none();
        self.per_point(numerics).bytes * if is_one { 1.0 } else { self.points(numerics) }
    }

    /// Estimates the bytes that the moments of single sites take while a result is read from them.
    pub fn memory_of_single_sites(&self, numerics: &Numerics) -> f64 {
        let has_them = numerics.sampling().is_some_and(|own| own.starts == Starts::Sites);
        if has_them { cost::COPIES_OF_SINGLE_SITES * self.disk(numerics) } else { 0.0 }
    }

    /// Estimates the seconds that one set takes on a nominal core, with its basis, its mesh and its files.
    pub fn seconds(&self, numerics: &Numerics) -> f64 {
        let mesh = cost::SECONDS_PER_MESH_POINT * self.mesh_points(numerics);
        let files = cost::SECONDS_PER_MOMENT_BYTE * self.disk(numerics);
        self.basis(numerics).seconds + mesh + self.computing(numerics) + files
    }
}
