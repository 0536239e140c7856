//! This stage extends a basis by a matrix M_j for each weight of a model. The terms' blocks do not enter it.

use super::{basis, functions, pieces};
use qcpipe_base::{Result, Table};
use qcpipe_geometry::padding::written;
use qcpipe_geometry::{Tiling, Weight};
use qcpipe_physics::discretisation::BasisSpec;
use qcpipe_store::Recipe;

pub const NAME: &str = "terms";
const VERSION: u32 = 1;

/// Returns the recipe. It includes the shift, since the geometry's table does not tell how far the window was moved.
pub fn recipe(tiling: &Tiling, weights: &[Weight]) -> Recipe {
    Recipe::new(NAME, VERSION).with("weights", &weights).with("geometry.shift", &written(tiling.shift))
}

pub fn compute(spec: &BasisSpec, tiling: &Tiling, weights: &[Weight], of_basis: &Table) -> Result<Table> {
    let functions = functions::decode(of_basis, spec, tiling)?;
    let table = basis::encode(functions.with_terms(tiling, basis::decode(of_basis)?, weights)?);
    Ok(pieces::naming(table, &pieces::named(of_basis)))
}
