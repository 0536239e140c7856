use crate::discretisation::basis::shells::MAX_SHELLS;
use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::{between, momentum, tau};
use qcpipe_geometry::Cutoff;
use qcpipe_geometry::scheme::{Scheme, ball, ball_radius};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The ball of either radius may have at most this volume.
const MOST_SEARCHED: f64 = 1e9;

/// The paper's plane waves, made orthonormal. On moiré layers they are the only basis.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct ChannelKeys {
    /// The largest sum of the sizes of a wave's indices.
    #[schemars(transform = between(0, 10_000).or(3).titled("Index cutoff R_high"))]
    pub l1_radius: Option<usize>,
    /// The largest |G|, which goes with `r_internal` in place of `l1_radius`.
    #[schemars(transform = momentum().excludes("l1_radius").titled("Cutoff R∥"))]
    pub r_parallel: Option<f64>,
    /// The largest |G⊥|.
    #[schemars(transform = momentum().excludes("l1_radius").titled("Cutoff R⊥"))]
    pub r_internal: Option<f64>,
    /// Modes of the overlap matrix below this are dropped.
    #[schemars(transform = tau())]
    pub tau: f64,
    /// On moiré layers it replaces the other keys, and is the largest |G| over that of the first shell. If left out, it
    /// is chosen to meet the tolerance.
    #[schemars(transform = between(0, MAX_SHELLS as u32).excludes("l1_radius").titled("Shells"))]
    pub shells: Option<usize>,
}

impl ChannelKeys {
    pub fn check(&self) -> Result<()> {
        match (self.r_parallel, self.r_internal) {
            (Some(_), None) => Err(Error::at("r_parallel", "it needs `r_internal` beside it")),
            (None, Some(_)) => Err(Error::at("r_internal", "it needs `r_parallel` beside it")),
            (Some(_), Some(_)) | (None, None) => Ok(()),
        }
    }

    /// Refuses a radius whose waves would take too long to search for, however few the other radius leaves.
    pub fn check_on(&self, scheme: &Scheme) -> Result<()> {
        let radii = [
            ("basis.r_parallel", self.r_parallel, scheme.dimension),
            ("basis.r_internal", self.r_internal, scheme.internal_dimension),
        ];
        for (key, radius, dimension) in radii {
            if radius.is_some_and(|radius| ball(dimension, radius) > MOST_SEARCHED) {
                let limit = ball_radius(dimension, MOST_SEARCHED);
                return Err(Error::at(key, format!("it is beyond the limit of {limit:.0} for this tiling")).hint(
                    "the paper has r_parallel = 15 and r_internal = 150, and kind = \"cells\" is more accurate",
                ));
            }
        }
        Ok(())
    }

    /// Returns the key that sets the size of the basis.
    pub fn size_key(&self) -> &'static str {
        if self.l1_radius.is_some() { "basis.l1_radius" } else { "basis.r_internal" }
    }

    pub fn cutoff(&self) -> Cutoff {
        match self.r_parallel.zip(self.r_internal) {
            Some((r_parallel, r_internal)) => Cutoff::Mixed { r_parallel, r_internal },
            None => Cutoff::Index { l1_radius: self.l1_radius.unwrap_or_default() },
        }
    }
}
