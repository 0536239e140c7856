//! Defines the interval b ± a that contains a spectrum, where b is `centre` and a is `half_width`.

use qcpipe_base::Error;
use serde::{Deserialize, Serialize};

/// An error carries this key when the spectrum proves to reach beyond its bounds.
pub const VIOLATED: &str = "moments.bounds";

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    pub half_width: f64,
    pub centre: f64,
}

impl Bounds {
    pub fn between(low: f64, high: f64) -> Self {
        Self { half_width: (high - low) / 2.0, centre: (high + low) / 2.0 }
    }

    pub fn energy(&self, scaled: f64) -> f64 {
        self.centre + self.half_width * scaled
    }

    pub fn shifted(self, by: f64) -> Self {
        Self { centre: self.centre + by, ..self }
    }

    /// Tells whether `other` lies inside these bounds, with the fraction `room` of the half width to spare.
    pub fn holds(&self, other: Self, room: f64) -> bool {
        (self.centre - other.centre).abs() + other.half_width <= (1.0 - room) * self.half_width
    }

    /// Returns the error for a Chebyshev vector that grows, which it cannot do while the spectrum is inside the bounds.
    pub(crate) fn violated(&self) -> Error {
        let (low, high) = (self.energy(-1.0), self.energy(1.0));
        Error::at(VIOLATED, format!("the spectrum reaches beyond the bounds {low:.4} … {high:.4} eV"))
            .hint("no such moments were stored; widen `moments.bounds`, or remove it and raise `moments.margin`, and see that no formula has a pole")
    }
}
