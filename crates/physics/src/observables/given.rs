//! Turns the numerics that a user gives into those of an observable, and notes which are left to be chosen.

use super::{Needs, Truncation};
use crate::accuracy::Moment;
use crate::discretisation::By;
use crate::discretisation::basis::sites::SiteKeys;
use crate::discretisation::{BasisSpec, Discretisation, MeshSpec, Torus};
use crate::discretisation::{Sampling, Starts};
use crate::model::ModelSpec;
use crate::numerics::Route;
use crate::numerics::{Numerics, Open};
use crate::operator::Precision;
use crate::solver::Request;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::StructureSpec;

pub struct Given {
    /// This is true if neither the basis nor the mesh is given, and one choice serves the whole of the observable.
    pub leaves_route_out: bool,
    /// On an approximant, these two stand for its sites and its vectors.
    pub has_depth: bool,
    pub has_divisions: bool,
    pub has_bounds: bool,
    /// These are the orders of μ_n and of μ_pq.
    pub orders: [Option<usize>; 2],
    pub precision: Option<Precision>,
}

impl Needs {
    /// Returns the basis for a pipeline that leaves it out: the `usual` one, unless only sites in real space will do.
    pub fn basis(&self, usual: BasisSpec, structure: &StructureSpec, model: &ModelSpec) -> BasisSpec {
        let needs_sites = self.single_sites || model.needing_sites(structure.axes().0).is_some();
        let has_approximants = matches!(structure, StructureSpec::Tiling(_));
        if needs_sites && has_approximants { BasisSpec::Approximant(Default::default()) } else { usual }
    }

    /// Returns the discretisation of a finite structure. Of the pipeline's basis, only the keys that suit it count.
    pub fn on_sites(&self, basis: BasisSpec) -> Discretisation {
        let mut keys = match basis {
            BasisSpec::Sites(keys) => keys,
            BasisSpec::Approximant(own) => SiteKeys { vectors: own.vectors, ..SiteKeys::default() },
            BasisSpec::Cells(_)
            | BasisSpec::Channels(_)
            | BasisSpec::Kp(_)
            | BasisSpec::Patch(_)
            | BasisSpec::Shells(_) => SiteKeys::default(),
        };
        if self.truncation == Truncation::Defines {
            keys.diagonalise = Some(false);
        }
        let starts = if self.single_sites || self.by == Some(By::Site) { Starts::Colours } else { Starts::Phases };
        Discretisation { basis: BasisSpec::Sites(keys), mesh: MeshSpec::Samples { vectors: keys.vectors, starts } }
    }

    pub fn discretisation(&self, basis: BasisSpec, mesh: &MeshSpec) -> Discretisation {
        let bulk = Discretisation::bulk(basis, mesh);
        match bulk.sampling() {
            Some(own) if self.single_sites => Discretisation::sampled(Sampling { starts: Starts::Sites, ..own }),
            None if self.local => Discretisation { basis, mesh: mesh.clone() },
            Some(_) | None => bulk,
        }
    }

    /// Refuses a discretisation that cannot give what it needs.
    pub fn check_with(&self, discretisation: &Discretisation) -> Result<()> {
        match discretisation.sampling() {
            Some(own) if self.local && own.is_finite => Err(Error::at(
                "kind",
                "a finite structure has no momenta to list a result by",
            )
            .hint(
                "take by = \"site\", or move [sample] into the observables that need it, as [observables.NAME.sample]",
            )),
            Some(_) if self.local => Err(Error::at("kind", "an approximant has no momenta to list a result by")
                .hint("a field and disorder need that basis; without them, take basis.kind = \"cells\"")),
            Some(_) if self.by == Some(By::Cell) => {
                Err(Error::at("by", "an approximant has no cells to split a result by")
                    .hint("split by coordination, layer or orbital"))
            }
            None if self.single_sites => Err(Error::at("typical", "it needs the sites of an approximant")
                .hint("on a tiling, leave [basis] out or take basis.kind = \"approximant\"")),
            None if self.local && discretisation.torus().is_some() => {
                Err(Error::at("mesh.kind", "the torus has no momenta to list a local result by")
                    .hint("give this observable a `points`, `path`, `grid` or `pbz` mesh"))
            }
            Some(_) | None => Ok(()),
        }
    }

    /// Returns the numerics of μ_n and then of μ_pq, as far as it needs those.
    pub fn numerics(
        &self,
        structure: &StructureSpec,
        model: &ModelSpec,
        mut discretisation: Discretisation,
        given: &Given,
    ) -> Vec<Numerics> {
        // A crystal has one cell at any depth.
        let (is_refined, is_crystal) = (discretisation.depth().is_some(), structure.is_crystal());
        let is_sampled = discretisation.sampling().is_some();
        let is_finite = structure.is_finite();
        let depth = (is_sampled || (is_refined && !is_crystal)) && !given.has_depth && !is_finite;
        let divisions = (is_sampled || discretisation.torus().is_some()) && !given.has_divisions;
        if let MeshSpec::Torus(Torus { period_factor: factor @ None, .. }) = &mut discretisation.mesh {
            *factor = Torus::usual_factor(structure.axes()).filter(|_| divisions);
        }
        let is_automatic =
            (is_refined || is_sampled) && (depth || is_crystal || is_finite) && (divisions || self.local);
        let is_automatic = is_automatic && given.precision.is_none() && !given.has_bounds;
        // An approximant's noise is far above the round-off of single precision.
        let usual = if is_sampled { Precision::Single } else { Precision::Double };
        let (precision, by) = (given.precision.unwrap_or(usual), self.split());
        // Cells are the best route for a clean tiling in the plane, so only in other cases do they have a rival.
        let (dimension, internal) = structure.axes();
        let has_rival =
            depth && !is_sampled && !self.local && by != Some(By::Cell) && is_automatic && given.leaves_route_out;
        // A mean field is a function of the true window, which an approximant shears.
        let basis = has_rival
            && model.mean_field.is_none()
            && (dimension == 3 || internal.len() == 3 || model.varies_over_the_window());
        let of = |components, order: Option<usize>| {
            let request = Request { components, order: order.unwrap_or(0), precision, by };
            let open =
                Open { depth, divisions, order: order.is_none(), precision: is_automatic && order.is_none(), basis };
            let (discretisation, route) = (discretisation.clone(), Route::Moments);
            self.routed(
                Numerics { discretisation, request, route, local: self.local, open, is_auxiliary: false },
                structure,
                given,
            )
        };
        // A marker has no μ_pq, so there is no order to choose.
        let of_marker = Some(2).filter(|_| self.marker && discretisation.basis.has_positions());
        let pairs = self.components.map(|own| of(Some(own), given.orders[1].or(of_marker)));
        self.moments.then(|| of(None, given.orders[0])).into_iter().chain(pairs).collect()
    }

    /// Takes a crystal off the route of moments, unless the pipeline gives a key that only moments have.
    fn routed(&self, numerics: Numerics, structure: &StructureSpec, given: &Given) -> Numerics {
        let Numerics { discretisation, open, .. } = &numerics;
        let is_pair = numerics.moment() == Moment::Pair;
        let takes_levels =
            open.order && given.precision.is_none() && !given.has_bounds && (!is_pair || self.takes_levels());
        // A sheet's part of a filling or of a Chern number is a mean over a mesh.
        let is_whole = self.only_bands && self.by != Some(By::Sheet) && discretisation.covers_the_zone();
        // Moments that are given in full are computed even so, for whoever reads them.
        let needs_no_mesh = if is_pair { open.divisions && takes_levels } else { open.divisions || takes_levels };
        if !structure.is_crystal() {
            numerics
        } else if is_whole && needs_no_mesh {
            Numerics { route: Route::Bands, open: Open::default(), ..numerics.diagonalised() }
        } else if self.route == Some(Route::Levels) {
            numerics.diagonalised().at_depth(0)
        } else if discretisation.depth().is_some() && takes_levels && self.takes_levels() {
            numerics.diagonalised()
        } else {
            numerics
        }
    }
}
