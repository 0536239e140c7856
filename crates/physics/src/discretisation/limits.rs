//! Refuses a basis that cannot serve a structure or a split, before it is built.

use super::basis::classes::{BINS, By};
use super::basis::shells::{MAX_CHANNELS, Shells};
use super::basis::{BasisSpec, cells};
use super::{Discretisation, Sizes, Step};
use qcpipe_base::{Error, Result};
use qcpipe_geometry::Structure;

impl Discretisation {
    /// Returns the key that sets the size of its basis, unless that is beyond a limit.
    pub fn size_key(&self, sizes: &Sizes) -> Result<&'static str> {
        let finer = Shells { shells: self.deeper(Step::Comparison, sizes) };
        match (self.basis, &sizes.structure) {
            (BasisSpec::Channels(keys), Structure::Tiling(tiling))
                if tiling.is_modulated() && keys.l1_radius.is_none() =>
            {
                Err(Error::at("basis.r_internal", "the channels of a modulated crystal are cut off by their index")
                    .hint("give `l1_radius` in place of the two radii, or leave the basis out"))
            }
            (BasisSpec::Channels(keys), structure) => keys.check_on(structure.scheme()).map(|()| keys.size_key()),
            (BasisSpec::Cells(own), Structure::Tiling(tiling)) if own.depth > cells::max_depth(tiling) => {
                let (depth, limit) = (own.depth, cells::max_depth(tiling));
                let axes = if tiling.has_solid_window() { "three" } else { "two" };
                let message = format!("it is {depth}, and the limit with {axes} internal dimensions is {limit}");
                Err(Error::at("basis.depth", message))
            }
            (BasisSpec::Cells(_), _) => Ok("basis.depth"),
            (BasisSpec::Shells(_), Structure::Moire(stack)) if finer.channels(stack) > MAX_CHANNELS => {
                let count = finer.channels(stack);
                let what = format!("with their comparison run these shells have {count:.1e} channels");
                Err(Error::at("basis.shells", format!("{what}; the limit is {MAX_CHANNELS:e}"))
                    .hint("take fewer; the count also grows with the ratio of the two cells, so check their units"))
            }
            (BasisSpec::Shells(_), _) => Ok("basis.shells"),
            (BasisSpec::Kp(_), _) => Ok("basis.kind"),
            (BasisSpec::Patch(_) | BasisSpec::Approximant(_), _) => Ok("basis.sites"),
            (BasisSpec::Sites(_), structure) => structure.finite("basis.kind").map(|_| "sample"),
        }
    }

    /// Estimates into how many rows a split turns each, unless it cannot tell the sites apart.
    pub fn classes(&self, by: By, sizes: &Sizes) -> Result<f64> {
        if let Some(graph) = sizes.structure.graph().filter(|_| by == By::Site) {
            return Ok(graph.sites() as f64);
        }
        let Some(tiling) = sizes.structure.tiling().ok().filter(|_| by.is_of_sites()) else { return Ok(1.0) };
        let phases = tiling.modulations.len();
        let refused = |message: &str, hint: &str| Err(Error::at("by", message).hint(hint));
        match (by, self.basis) {
            (_, BasisSpec::Kp(_)) => {
                refused("the k·p basis does not tell sites apart", "use basis = { kind = \"cells\" }")
            }
            (By::Cell, _) if phases > BINS.len() => {
                refused("a map by cell can show two phases at most", "split by layer")
            }
            (By::Cell, _) if self.basis.harmonics(tiling).is_some() => {
                Ok((BINS[phases - 1].pow(phases as u32) * tiling.window.len()) as f64)
            }
            (By::Cell, BasisSpec::Cells(_)) => Ok(sizes.of(&self.basis).size),
            (By::Cell, _) => refused(
                "only a basis of cells can be split by cell",
                "give this observable basis = { kind = \"cells\" }",
            ),
            (By::Coordination, BasisSpec::Cells(cells::Cells { depth: 0 })) if tiling.scheme.internal_dimension > 0 => {
                refused("cells of depth 0 do not tell coordinations apart", "raise basis.depth, or leave it out")
            }
            (By::Sector | By::Sheet | By::Orbital | By::Coordination | By::Layer | By::Site, _) => Ok(1.0),
        }
    }
}
