//! Turns the numerics that a user gives into those of an observable, and notes which are left to be chosen.

use super::Needs;
use crate::accuracy::Moment;
use crate::discretisation::By;
use crate::discretisation::{BasisSpec, Discretisation, MeshSpec, Torus};
use crate::numerics::Route;
use crate::numerics::{Numerics, Open};
use crate::operator::Precision;
use crate::solver::Request;
use qcpipe_geometry::StructureSpec;

pub struct Given {
    pub has_depth: bool,
    pub has_divisions: bool,
    pub has_bounds: bool,
    /// These are the orders of μ_n and of μ_pq.
    pub orders: [Option<usize>; 2],
    pub precision: Option<Precision>,
}

impl Needs {
    pub fn discretisation(&self, basis: BasisSpec, mesh: &MeshSpec) -> Discretisation {
        if self.local { Discretisation { basis, mesh: mesh.clone() } } else { Discretisation::bulk(basis, mesh) }
    }

    /// Returns the numerics of μ_n and then of μ_pq, as far as it needs those.
    pub fn numerics(
        &self,
        structure: &StructureSpec,
        mut discretisation: Discretisation,
        given: &Given,
    ) -> Vec<Numerics> {
        // A crystal has one cell at any depth.
        let (is_refined, is_crystal) = (discretisation.depth().is_some(), structure.is_crystal());
        let depth = is_refined && !given.has_depth && !is_crystal;
        let divisions = discretisation.torus().is_some() && !given.has_divisions;
        if let MeshSpec::Torus(Torus { period_factor: factor @ None, .. }) = &mut discretisation.mesh {
            *factor = Torus::usual_factor(structure.axes()).filter(|_| divisions);
        }
        let is_automatic = is_refined && (depth || is_crystal) && (divisions || self.local);
        let is_automatic = is_automatic && given.precision.is_none() && !given.has_bounds;
        let (precision, by) = (given.precision.unwrap_or(Precision::Double), self.split());
        let of = |components, order: Option<usize>| {
            let request = Request { components, order: order.unwrap_or(0), precision, by };
            let open = Open { depth, divisions, order: order.is_none(), precision: is_automatic && order.is_none() };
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
