//! A magnetic field and disorder, which any model on a tiling may have. Neither keeps a translation, so both need sites.

use super::coupling::Varying;
use super::{Block, Hamiltonian};
use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::{LARGEST, between};
use qcpipe_expr::{Draw, Expr, Property};
use qcpipe_geometry::Weight;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

fn is_zero<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Ambient {
    /// A magnetic field along z, in flux quanta per unit area. A hop from r to r + z gains exp(iπ flux r × z).
    #[serde(skip_serializing_if = "is_zero")]
    #[schemars(transform = between(-1000, 1000).or(0).titled("Flux per unit area").symbol("φ"))]
    pub flux: f64,
    /// W: each site gets a random level from [−W/2, W/2], the same for all its orbitals.
    #[serde(skip_serializing_if = "is_zero")]
    #[schemars(transform = between(0, LARGEST).unit(qcpipe_base::Unit::Energy).or(0).titled("Disorder W").symbol("W"))]
    pub disorder: f64,
    /// Selects the random numbers of disorder, and those of an approximant.
    #[serde(skip_serializing_if = "is_zero")]
    #[schemars(transform = between(0, LARGEST).or(0))]
    pub seed: u32,
}

impl Ambient {
    /// Returns the flux that a structure feels. A chain encloses none.
    pub fn flux_in(self, dimension: usize) -> f64 {
        if dimension > 1 { self.flux } else { 0.0 }
    }

    pub(super) fn add_disorder(self, hamiltonian: &mut Hamiltonian) {
        let weight = Weight::on_sites(Expr::asking(Property::Draw(Draw::OF_DISORDER)));
        let part = Varying { weight, block: Block::scalar(hamiltonian.orbitals(), self.disorder) };
        hamiltonian.terms[0] = hamiltonian.terms[0].map(|own| {
            let mut own = own.clone();
            own.varying.extend((self.disorder > 0.0).then(|| part.clone()));
            own
        });
    }

    pub(super) fn check_on_layers(self) -> Result<()> {
        let given = [("model.flux", self.flux), ("model.disorder", self.disorder)].into_iter().find(|own| own.1 != 0.0);
        let refused = |(key, _)| {
            Error::at(key, "it needs a periodic approximant, and moiré layers have none")
                .hint("leave it out, or write a commensurate cell as a `custom` tiling")
        };
        given.map(refused).map_or(Ok(()), Err)
    }
}
