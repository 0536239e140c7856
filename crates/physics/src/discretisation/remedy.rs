//! Works out what to tell a user whose discretisation misses the tolerance.

use super::basis::approximant::{MAX_SITES, MAX_VECTORS, Sampling, VECTORS_PER_SAMPLE};
use super::{BasisSpec, Discretisation, Knob, MeshSpec, Pace, Sizes, Step};

/// An approximant is told to take this many times what would just do, and at most the second number times its sites.
const ROOM: f64 = 1.5;
const MOST_GROWTH: usize = 64;

pub enum Remedy {
    /// The key should go from the first value to the second, which gives this discretisation.
    Raise(&'static str, [usize; 2], Discretisation),
    Replace(String),
}

/// Rounds up to two digits.
pub fn round_up(value: f64) -> f64 {
    let unit = 10f64.powf(value.log10().floor() - 1.0).max(1.0);
    (value / unit).ceil() * unit
}

impl Remedy {
    /// Extrapolates a count, if `excess` falls like the count to the inverse of `power`. It grows `most` times at most.
    pub fn enough(value: usize, excess: f64, power: f64, most: f64) -> usize {
        round_up(value.max(2) as f64 * (2.0 * excess.max(1.0)).powf(power).min(most)) as usize
    }
}

impl Discretisation {
    /// Says how to bring an error down by the factor `excess`, for a kernel that sees walks of so many `hops`.
    /// The errors are taken to fall as slowly as they do before they begin to fall exponentially.
    pub fn remedy(&self, knob: Knob, excess: f64, hops: f64, sizes: &Sizes) -> Remedy {
        let (grown, text) =
            (|value, power, most| Remedy::enough(value, excess, power, most), |own: &str| Remedy::Replace(own.into()));
        if knob == Knob::Mesh && !self.has_own_mesh() && self.sampling().is_none() {
            let MeshSpec::Torus(torus) = self.mesh else {
                let advice = "mesh = { kind = \"torus\" } would do, with divisions chosen for you";
                let of_zone = Remedy::Replace(format!("the zone is too small or too coarse; {advice}"));
                return if self.mesh.is_quadrature() { of_zone } else { text("the mesh is no bulk mesh") };
            };
            // The mesh may be far off, but is exact for every walk that is too short to wind around it.
            let exact = (round_up(hops) as usize).max(4 * torus.divisions);
            let enough = grown(torus.divisions, 1.0 / sizes.axes(), 600f64.powf(1.0 / sizes.axes())).min(exact);
            return Remedy::Raise("mesh.divisions", [torus.divisions, enough], self.on_torus(enough));
        }
        match self.basis {
            BasisSpec::Cells(_) | BasisSpec::Shells(_) => {
                let (key, depth) = self.basis.depth().unwrap_or_default();
                let enough = match sizes.pace {
                    Pace::Gradual if sizes.structure.hidden_dimension() == 1 => grown(depth, 0.8, 40.0),
                    Pace::Gradual => grown(depth, 0.5, 4.0),
                    Pace::Costly => grown(depth, 0.25, 2.0),
                    Pace::Decisive => grown(depth, 0.15, 2.0).max(self.deeper(Step::Level, sizes)),
                };
                Remedy::Raise(key, [depth, enough.min(sizes.max_depth)], self.at_depth(enough.min(sizes.max_depth)))
            }
            BasisSpec::Channels(_) => {
                text("channels converge slowly; basis = { kind = \"cells\" } would do, with a depth chosen for you")
            }
            BasisSpec::Patch(patch) => Remedy::Replace(format!(
                "the patch is too small or too noisy; about basis.vectors = {} would do for its noise, and \
                 kind = \"cells\" has neither fault",
                grown(patch.vectors, 2.0, 3000.0).min(100_000)
            )),
            BasisSpec::Approximant(_) | BasisSpec::Sites(_) => {
                self.sampling().map_or_else(|| text("the mesh is no bulk mesh"), |own| own.remedy(knob, excess))
            }
            BasisSpec::Kp(_) => text("the k·p basis holds only near Γ; basis = { kind = \"cells\" } would do"),
        }
    }
}

impl Sampling {
    /// The noise falls like the root of the vectors, and the error of the cell at least as fast with its sites.
    fn remedy(self, knob: Knob, excess: f64) -> Remedy {
        let more =
            |value: usize, most: usize| (round_up(value as f64 * ROOM * excess.max(1.0).powi(2)) as usize).min(most);
        let (key, values, finer) = match knob {
            Knob::Basis => {
                let sites = more(self.sites, MAX_SITES.min(MOST_GROWTH * self.sites));
                ("basis.sites", [self.sites, sites], Self { sites, ..self })
            }
            Knob::Mesh => {
                let vectors = more(self.vectors.next_multiple_of(VECTORS_PER_SAMPLE), MAX_VECTORS);
                ("basis.vectors", [self.vectors, vectors], Self { vectors, ..self })
            }
        };
        Remedy::Raise(key, values, Discretisation::sampled(finer))
    }
}
