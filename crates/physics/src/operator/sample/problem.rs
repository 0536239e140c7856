//! Defines what H on an approximant is made of, but for the periods.

use crate::discretisation::Starts;
use crate::model::{Ambient, Hamiltonian};
use crate::operator::tiling;
use qcpipe_expr::Expr;
use qcpipe_geometry::definition::Definition;
use qcpipe_geometry::{Tiling, Weight};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::sync::Arc;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Problem {
    #[serde(serialize_with = "write_tiling", deserialize_with = "read_tiling")]
    pub tiling: Arc<Tiling>,
    /// This has a matrix for each of the tiling's hops, and then one for each weight.
    pub matrices: tiling::Problem,
    #[serde(serialize_with = "write_weights", deserialize_with = "read_weights")]
    pub weights: Vec<Weight>,
    pub flux: f64,
    pub seed: u32,
    pub starts: Starts,
}

impl Problem {
    pub fn new(tiling: &Arc<Tiling>, hamiltonian: Hamiltonian, ambient: Ambient, starts: Starts) -> Self {
        let (weights, flux) = (hamiltonian.weights(), ambient.flux_in(tiling.scheme.dimension));
        let matrices = tiling::Problem::new(tiling, hamiltonian, false);
        Self { tiling: tiling.clone(), matrices, weights, flux, seed: ambient.seed, starts }
    }

    pub fn orbitals(&self) -> usize {
        self.matrices.onsite.size()
    }

    pub fn is_random(&self) -> bool {
        self.weights.iter().any(|weight| weight.formula.is_random())
    }
}

fn write_tiling<S: Serializer>(tiling: &Arc<Tiling>, serializer: S) -> Result<S::Ok, S::Error> {
    tiling.definition.serialize(serializer)
}

fn read_tiling<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Arc<Tiling>, D::Error> {
    Tiling::new(&Definition::deserialize(deserializer)?).map(Arc::new).map_err(serde::de::Error::custom)
}

fn write_weights<S: Serializer>(weights: &[Weight], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(weights.iter().map(|own| (own.hop, own.formula.to_json(), own.imaginary)))
}

fn read_weights<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Weight>, D::Error> {
    let all = Vec::<(Option<usize>, Expr, bool)>::deserialize(deserializer)?;
    Ok(all.into_iter().map(|(hop, formula, imaginary)| Weight::new(hop, formula, imaginary)).collect())
}
