//! The hopping between the sites of two sheets, or within one.

use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::geometry::moire::Transform;
use crate::model::terms::MAX_ENTRY;
use serde::Serialize;

/// It is all that the transform depends on: neither lattice nor twist enters.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Hopping {
    /// In r and dz.
    pub formula: Expr,
    pub dz: f64,
}

impl Hopping {
    /// As a function of the distance within the plane.
    pub fn in_plane(&self) -> impl FnMut(f64) -> Result<f64> {
        let mut stack = Vec::new();
        move |distance| {
            let (r, dz) = (distance.hypot(self.dz), self.dz);
            let value = self.formula.evaluate(&[r, dz], &mut stack);
            if value.abs() <= MAX_ENTRY {
                return Ok(value);
            }
            Err(Error::input(format!(
                "the hopping is not a finite number below {MAX_ENTRY:e} at r = {r:.4}, dz = {dz}"
            )))
        }
    }

    pub fn transform(&self) -> Result<Transform> {
        Transform::new(&mut self.in_plane()).map_err(|error| error.or_at("model.hopping"))
    }
}
