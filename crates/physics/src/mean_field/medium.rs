//! A medium is what the fields live on: a basis over the window with its mesh, or the sites of a finite structure.
//!
//! A function on it is held as its coefficients in an orthonormal basis, so that their norm is its root mean square.

use super::Place;
use crate::measure::resolution::THERMAL_REACH;
use crate::operator::Bounds;
use faer::c64;
use ndarray::Array1;
use qcpipe_base::Result;
use qcpipe_expr::fermi;
use qcpipe_geometry::Seeds;
use serde::{Deserialize, Serialize};
use std::rc::Rc;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fields {
    pub level: Array1<f64>,
    pub order: Array1<c64>,
}

/// A response holds what the electrons do in given fields.
pub struct Response {
    /// These are 2ρ₁₁ and ρ₁₂.
    pub electrons: Array1<f64>,
    pub coherence: Array1<c64>,
    /// These are the energies of H, each with its electrons of both spins per site.
    pub spectrum: Vec<(f64, f64)>,
}

impl Response {
    /// Returns the trace of −kT ln(1 + e^{−H/kT}), whose derivative is the Fermi function.
    pub fn grand_potential(&self, kt: f64) -> f64 {
        let of_level = |energy: f64| energy.min(0.0) - kt * (-energy.abs() / kt).exp().ln_1p();
        self.spectrum.iter().map(|&(energy, weight)| weight * of_level(energy)).sum()
    }

    /// Returns the energy up to which the spectrum holds so many electrons.
    pub fn level_for(&self, electrons: f64, kt: f64) -> f64 {
        let far = self.spectrum.iter().fold(0.0, |far, own| own.0.abs().max(far)) + THERMAL_REACH * kt;
        let count =
            |level: f64| self.spectrum.iter().map(|&(energy, weight)| weight * fermi(energy, level, kt)).sum::<f64>();
        let (low, high) = (0..f64::MANTISSA_DIGITS).fold((-far, far), |(low, high): (f64, f64), _| {
            let middle = low.midpoint(high);
            if count(middle) < electrons { (middle, high) } else { (low, middle) }
        });
        low.midpoint(high)
    }
}

/// A setting says how finely the equations are discretised.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    pub depth: usize,
    pub divisions: usize,
    /// A comparison takes the shifted copy of the mesh with this number.
    pub copy: Option<usize>,
    /// A temperature that is too low to be resolved is approached from above.
    pub kt: f64,
}

pub trait Medium {
    /// Returns the constant function 1.
    fn wave(&self) -> &Array1<f64>;
    fn start(&self) -> Result<Array1<c64>>;
    fn respond(&self, fields: &Fields, kt: f64) -> Result<Response>;
    /// Lists its cells or sites, each with the vector whose product with a function is the mean there.
    fn places(&self) -> &[(Place, Vec<(u32, f64)>)];

    /// Returns the mean of a function on each place.
    fn means(&self, function: &Array1<c64>) -> Vec<c64> {
        self.places().iter().map(|(_, mean)| mean.iter().map(|&(a, u)| function[a as usize] * u).sum()).collect()
    }

    /// Returns the mean of its absolute value.
    fn sizes(&self, function: &Array1<c64>) -> Vec<f64> {
        self.means(function).into_iter().map(c64::norm).collect()
    }

    /// For each of its functions, finds the one of a shallower basis that it takes its coefficient from, and a factor.
    fn sources(&self, depth: usize, wave: &Array1<f64>) -> Vec<(usize, f64)>;
}

/// Gives the medium of each setting.
pub trait Media {
    fn medium(&self, setting: Setting) -> Result<Rc<dyn Medium + '_>>;
    /// Returns an interval that about holds the spectrum of H₀.
    fn bounds(&self) -> Bounds;
    /// Estimates the seconds of one iteration.
    fn seconds(&self, setting: Setting) -> f64;

    fn depths(&self) -> &[usize] {
        &[0]
    }

    fn divisions(&self) -> &[usize] {
        &[0]
    }

    /// Says whether its states lie near single momenta, as those of a crystal and of a chain do.
    fn has_sharp_momenta(&self) -> bool {
        false
    }

    /// Returns by how much an iteration may miss the logarithm of the gain.
    fn truncation(&self) -> f64 {
        0.0
    }

    fn seeds(&self) -> Seeds {
        Seeds::default()
    }
}

pub fn norm(function: &Array1<c64>) -> f64 {
    function.iter().map(|z| z.norm_sqr()).sum::<f64>().sqrt()
}

/// Writes a function of a run's basis in that of a medium.
pub fn lifted<T: Copy + std::ops::Mul<f64, Output = T>>(function: &Array1<T>, sources: &[(usize, f64)]) -> Array1<T> {
    sources.iter().map(|&(source, factor)| function[source] * factor).collect()
}
