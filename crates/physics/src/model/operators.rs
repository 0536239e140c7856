//! An operator is a Hermitian matrix over the orbitals of a site, such as a spin.

use super::coupling::{Coupling, Formulas};
use super::{Block, Kind, ModelSpec};
use faer::c64;
use qcpipe_base::error::suggest;
use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::key;
use qcpipe_expr::{Ends, Form};
use qcpipe_geometry::Vector;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const SPINS: [&str; 3] = ["sx", "sy", "sz"];

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = key().written(Form::Matrix(Vec::new(), Ends::None)))]
pub struct Written(pub(super) Formulas);

/// Returns a Pauli matrix over the orbitals of the `sp` model, in which spin runs slowest.
fn pauli(axis: usize) -> Block {
    let (zero, one) = (c64::ZERO, c64::ONE);
    let spin = [[[zero, one], [one, zero]], [[zero, -c64::I], [c64::I, zero]], [[one, zero], [zero, -one]]][axis];
    Block::new(6, |i, j| if i % 3 == j % 3 { spin[i / 3][j / 3] } else { zero })
}

/// Says what an operator does in one sector. Its entries between two sectors enter no trace.
pub struct Weighting {
    /// The sector's moments are multiplied by this. So a multiple of the identity takes the plain ones.
    pub factor: f64,
    /// Any other operator has moments of its own.
    pub matrix: Option<Block>,
}

impl Weighting {
    pub fn of(operator: Option<&Block>, members: &[usize]) -> Self {
        match operator.map(|whole| whole.restricted(members)) {
            None => Self { factor: 1.0, matrix: None },
            Some(own) if own == Block::scalar(own.size(), own.at(0, 0).re) => {
                Self { factor: own.at(0, 0).re, matrix: None }
            }
            matrix => Self { factor: 1.0, matrix },
        }
    }
}

impl ModelSpec {
    /// Refuses an operator between orbitals in different places, which in a field would depend on the gauge.
    pub fn check_gauge(&self, operator: &Block, positions: &[Vector]) -> Result<()> {
        let apart = |i: usize, j: usize| {
            operator.at(i, j) != c64::ZERO && (positions[i] - positions[j]).truncate().length() > 0.0
        };
        if self.ambient.flux != 0.0 && (0..positions.len()).any(|i| (0..i).any(|j| apart(i, j))) {
            return Err(Error::at(
                "operator",
                "it joins orbitals in different places, so in a field it depends on the gauge",
            )
            .hint("take an operator between orbitals that share their position, such as a spin"));
        }
        Ok(())
    }

    /// Returns the operator of this name, which must have a row for each of the `orbitals`.
    pub fn operator(&self, name: &str, orbitals: usize) -> Result<Block> {
        let spins = SPINS.into_iter().zip((0..).map(pauli)).filter(|_| matches!(self.kind, Kind::Sp(_)));
        let built_in: Vec<_> = spins.chain(self.mean_field.as_ref().map(|own| own.order.operator())).collect();
        let Some(Written(formulas)) = self.operators.get(name) else {
            let known: Vec<&str> =
                self.operators.keys().map(String::as_str).chain(built_in.iter().map(|own| own.0)).collect();
            let hint =
                if known.is_empty() { "give its matrix under [model.operators]".into() } else { suggest(name, &known) };
            let unknown = || Error::at("operator", format!("the model has no operator `{name}`")).hint(hint);
            return built_in.iter().find(|own| own.0 == name).map(|own| own.1.clone()).ok_or_else(unknown);
        };
        let key = format!("model.operators.{name}");
        let block = Coupling::new(formulas, orbitals, &self.parameter_values(), None)
            .map_err(|error| error.or_at(&key))?
            .constant;
        if block.distance(&block.adjoint()) > 1e-9 * block.norm() {
            return Err(Error::at(key, "the matrix is not Hermitian")
                .hint("entry (j, i) must be the complex conjugate of entry (i, j)"));
        }
        Ok(block.combined(0.5, &block.adjoint(), 0.5))
    }
}
