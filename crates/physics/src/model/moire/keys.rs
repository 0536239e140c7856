//! Reads the keys of the models of moiré layers.
//! Graphene's hopping is that of Moon and Koshino, Phys. Rev. B 85, 195458 (2012).

use super::layered::{Model, Rules};
use qcpipe_base::{Result, Unit};
use qcpipe_expr::keys::{Key, between, energy};
use qcpipe_expr::parameters::Mentions;
use qcpipe_expr::{Expr, Form, Parameters, parameters};
use qcpipe_geometry::Stack;
use qcpipe_geometry::moire::keys::{LATTICE_CONSTANT, SEPARATION};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const OF_A_HOP: [&str; 2] = ["r", "dz"];
const OF_A_SITE: [&str; 3] = ["sheet", "site", "height"];
const SLATER_KOSTER: &str =
    "pi_bond*(1 - (dz/r)^2)*exp(-(r - length)/decay) + sigma_bond*(dz/r)^2*exp(-(r - separation)/decay)";
/// The hopping decays over this fraction of the lattice constant.
const DECAY: f64 = 0.184;

fn formula_in(variables: &[&str]) -> Key {
    energy().written(Form::Formula(variables.iter().map(|&name| name.into()).collect()))
}

fn range() -> Key {
    between(0, 1e4).unit(Unit::Angstrom)
}

/// The p_z orbitals of carbon on moiré layers, with the hopping of Moon and Koshino.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct SlaterKoster {
    /// The hop between neighbours within a sheet, 1.42 Å apart.
    #[schemars(transform = energy().or(-2.7))]
    v_pp_pi: f64,
    /// The hop between atoms 3.35 Å above one another.
    #[schemars(transform = energy().or(0.48))]
    v_pp_sigma: f64,
    /// How far hops reach within a sheet, to one part in a thousand. Those between sheets are not cut off.
    #[schemars(transform = range().or(5))]
    range: f64,
    #[serde(flatten)]
    pub(crate) levels: Levels,
}

/// Your own hopping on moiré layers, as a formula in the distance.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Distance {
    /// A formula in the distance r between two sites, the distance dz between their sheets, and the parameters.
    #[schemars(transform = formula_in(&OF_A_HOP))]
    hopping: Expr,
    /// How far hops reach within a sheet, to one part in a thousand. If left out, and between sheets, they are not cut off.
    #[schemars(transform = range())]
    range: Option<f64>,
    #[serde(flatten)]
    pub(crate) levels: Levels,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Levels {
    /// Named numbers that the formulas may use, and a sweep may vary.
    #[serde(default)]
    pub(crate) parameters: Parameters,
    /// Added to each site's energy, as a bias is: a formula in the parameters, `height`, and `sheet` and `site`, which count from 0.
    #[schemars(transform = formula_in(&OF_A_SITE))]
    onsite: Option<Expr>,
}

impl Levels {
    fn check(&self, hopping: Option<&Expr>, mentions: Mentions<'_>) -> Result<()> {
        let is_used = |place: usize| {
            hopping.is_some_and(|own| own.uses(OF_A_HOP.len() + place))
                || self.onsite.as_ref().is_some_and(|own| own.uses(OF_A_SITE.len() + place))
        };
        parameters::check(&self.parameters, &[&OF_A_HOP[..], &OF_A_SITE].concat(), "formula", is_used, mentions)
    }

    fn build(&self, stack: &Stack, hopping: Expr, range: Option<f64>) -> Result<Model> {
        let onsite = self.onsite.as_ref().map_or(Expr::number(0.0), |own| own.given(OF_A_SITE.len(), &self.parameters));
        Rules { hopping, range, onsite }.build(stack)
    }
}

impl SlaterKoster {
    pub fn check(&self, mentions: Mentions<'_>) -> Result<()> {
        self.levels.check(None, mentions)
    }

    pub fn build(&self, stack: &Stack) -> Result<Model> {
        let constants = [
            ("pi_bond", self.v_pp_pi),
            ("sigma_bond", self.v_pp_sigma),
            ("length", LATTICE_CONSTANT / 3f64.sqrt()),
            ("separation", SEPARATION),
            ("decay", DECAY * LATTICE_CONSTANT),
        ];
        let constants = Parameters::from(constants.map(|(name, value)| (name.into(), value)));
        let names: Vec<&str> = OF_A_HOP.into_iter().chain(constants.keys().map(String::as_str)).collect();
        let hopping = Expr::real(SLATER_KOSTER, &names)?.given(OF_A_HOP.len(), &constants);
        self.levels.build(stack, hopping, Some(self.range))
    }
}

impl Distance {
    pub fn check(&self, mentions: Mentions<'_>) -> Result<()> {
        self.levels.check(Some(&self.hopping), mentions)
    }

    pub fn build(&self, stack: &Stack) -> Result<Model> {
        self.levels.build(stack, self.hopping.given(OF_A_HOP.len(), &self.levels.parameters), self.range)
    }
}
