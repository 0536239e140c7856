//! The basis of a finite structure is its own sites, so it has no error of its own.

use super::approximant::MAX_VECTORS;
use qcpipe_expr::keys::between;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A sector of up to this many rows is diagonalised, unless the pipeline says otherwise. That takes some seconds.
pub const USUALLY_DIAGONALISED: usize = 3000;
/// No larger matrix is diagonalised, since that would take hours.
pub const MAX_DIAGONALISED: usize = 16_000;

/// The sites of a finite sample or of a file. It is the only basis there.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct SiteKeys {
    /// Whether H is diagonalised, or expanded in moments. If left out, it is diagonalised up to 3000 rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub diagonalise: Option<bool>,
    /// Random vectors for the moments, of which there are at least 128. If left out, they are chosen to meet the tolerance.
    #[serde(skip_serializing)]
    #[schemars(transform = between(1, MAX_VECTORS as u32).or_chosen())]
    pub vectors: usize,
    /// It is filled in once the structure is built.
    #[serde(skip)]
    pub sites: usize,
}
