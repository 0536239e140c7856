//! Reads `[interaction]`.

pub use crate::model::dressing::Order;
use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::{between, energy, fermi_level, fraction, key, temperature};
use qcpipe_expr::{Amplitude, Ends, Expr, Form, Property};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A start may use these, on a finite structure.
pub(super) const COORDINATES: [&str; 3] = ["x", "y", "z"];

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Interaction {
    /// Hubbard's U, which attracts if it is negative.
    #[schemars(transform = energy().titled("Interaction U").symbol("U"))]
    pub u: f64,
    /// The order that is looked for: s-wave pairing, or collinear magnetism.
    pub order: Order,
    /// The chemical potential μ. If this and `filling` are left out, the filling is one half.
    #[schemars(transform = fermi_level().symbol("μ").excludes("filling"))]
    fermi: Option<f64>,
    /// The fraction of all states that is filled, which is half the electrons per site.
    #[schemars(transform = fraction().titled("Filling"))]
    filling: Option<f64>,
    /// k_B·T.
    #[schemars(transform = temperature().titled("Temperature").symbol("kT"))]
    pub kt: f64,
    /// The pairing or the sz that the loop starts from: a formula in the site's surroundings, and on a sample in x, y, z and the columns of a file. If left out, it is uniform pairing or a Néel state. With 0 there is no order.
    #[schemars(transform = key().written(Form::Amplitude(COORDINATES.map(String::from).into(), Ends::One)))]
    start: Option<Amplitude>,
    /// The most iterations on one basis and mesh. Beyond 150, the budget limits them too.
    #[schemars(transform = between(1, 100_000).or(1000))]
    pub iterations: usize,
}

/// Says what fixes the number of electrons.
#[derive(Debug, Clone, Copy)]
pub(super) enum Reservoir {
    Fermi(f64),
    Electrons(f64),
}

impl Interaction {
    pub(super) fn reservoir(&self) -> Reservoir {
        self.fermi.map_or(Reservoir::Electrons(2.0 * self.filling.unwrap_or(0.5)), Reservoir::Fermi)
    }

    /// Says whether U has the sign that this order needs. With the other, F = 0 is the only solution.
    fn drives_order(&self) -> bool {
        match self.order {
            Order::Pairing => self.u < 0.0,
            Order::Magnetic => self.u > 0.0,
        }
    }

    /// Returns the field that it would start from at any U, as a factor and a formula. The usual one is saturated.
    fn written_start(&self) -> (f64, Expr) {
        match (&self.start, self.order) {
            (Some(own), Order::Pairing) => (1.0, own.formula()),
            (Some(own), Order::Magnetic) => (-self.u, own.formula()),
            (None, Order::Pairing) => (-self.u / 2.0, Expr::number(1.0)),
            (None, Order::Magnetic) => (-self.u / 2.0, Expr::asking(Property::Sublattice)),
        }
    }

    pub(super) fn start(&self) -> (f64, Expr) {
        if self.drives_order() { self.written_start() } else { (0.0, Expr::number(0.0)) }
    }

    /// Says whether its start asks such a thing about a site.
    fn asks(&self, is_such: fn(Property) -> bool) -> bool {
        self.written_start().1.questions().any(|own| is_such(own.property))
    }

    /// Says whether the sites must know their sublattice: at its own U, or at any if that `is_scanned`.
    pub fn asks_for_sublattices(&self, is_scanned: bool) -> bool {
        (is_scanned || self.drives_order()) && self.asks(|own| own == Property::Sublattice)
    }

    /// Says whether its start is no function over the window.
    pub fn needs_sites(&self) -> bool {
        self.asks(|own| matches!(own, Property::Draw(_)))
            || (0..COORDINATES.len()).any(|axis| self.written_start().1.uses(axis))
    }

    pub fn checked(self) -> Result<Self> {
        if self.order == Order::Magnetic && self.written_start().1.is_complex() {
            return Err(Error::at("start", "a collinear moment is real, and this formula is complex")
                .hint("spirals and other moments that turn are not supported"));
        }
        Ok(self)
    }
}
