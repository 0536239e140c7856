//! Momenta that the user lists.

use crate::geometry::Vector;
use crate::keys::key;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

/// The momenta that you list.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Points {
    /// A list of points, like [[0.7, 0.2], [0, 0]].
    #[serde(deserialize_with = "padded")]
    #[schemars(with = "Vec<Vec<f64>>", length(min = 1), inner(length(min = 1, max = 2)), transform = key().or([[0, 0]]))]
    pub k: Vec<Vector>,
}

fn padded<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Vector>, D::Error> {
    let pad = |k: Vec<f64>| std::array::from_fn(|axis| k.get(axis).copied().unwrap_or(0.0));
    Ok(Vec::deserialize(deserializer)?.into_iter().map(pad).collect())
}
