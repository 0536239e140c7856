//! Holds self-consistent fields, and copies of them that are displaced by their errors.

use super::keys::Order;
use crate::discretisation::basis::functions::Functions;
use crate::discretisation::basis::harmonics::Harmonics;
use crate::model::dressing::Solved;
use faer::c64;
use ndarray::Array1;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::{Locator, Partition, Profile, Seeds, Site, Tiling, Vector, Weight};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, OnceLock};
use strum_macros::IntoStaticStr;

/// A place is a cell, a bin of a modulated crystal's phases, or a site.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub share: f64,
    /// The two copies of a doubled window have one `layer`, and each its own `copy`.
    pub layer: i64,
    pub copy: i64,
    pub coordination: i64,
    /// A cell lies here in the window, and a site in space.
    pub position: Vector,
}

/// Says which error a state is displaced by.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Source {
    None,
    Basis,
    Mesh,
    Temperature,
    Iteration,
    /// The errors are added up, each with the sign that makes the sum larger.
    All,
}

pub(super) const SOURCES: [Source; 4] = [Source::Basis, Source::Mesh, Source::Temperature, Source::Iteration];

#[derive(Debug, Clone)]
pub struct State {
    pub source: Source,
    /// These four are means over each place: of W, of F, of |F| and of n.
    pub level: Vec<f64>,
    pub order: Vec<c64>,
    pub size: Vec<f64>,
    pub electrons: Vec<f64>,
    /// On a modulated crystal these are the harmonics of the level and of the field's two parts.
    pub harmonics: Option<[Array1<f64>; 3]>,
    pub fermi: f64,
    pub free_energy: f64,
    /// It is positive where there is order, and passes through zero at a continuous transition.
    pub margin: f64,
}

impl State {
    pub fn is_complex(&self) -> bool {
        self.order.iter().any(|own| own.im != 0.0)
    }
}

/// An outcome says how a solution was reached.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Outcome {
    /// A finite structure has neither, and a crystal no depth to choose.
    pub depth: Option<usize>,
    pub divisions: Option<usize>,
    /// This is the lowest temperature that the loop ran at.
    pub kt: f64,
    /// These are the iterations at all settings, and the residual of the last.
    pub iterations: usize,
    pub residual: f64,
    /// This says why the tolerance is missed, if it is.
    pub shortfall: Option<String>,
}

pub struct Solution {
    pub order: Order,
    pub u: f64,
    pub outcome: Outcome,
    pub seeds: Seeds,
    pub places: Vec<Place>,
    /// The first is the result, and the second is displaced by all errors. There is none if the loop did not converge.
    pub states: Vec<State>,
    /// The cells are built again when a site's is first looked for.
    pub locator: OnceLock<Arc<Locator>>,
}

impl std::fmt::Debug for Solution {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.outcome.fmt(f)
    }
}

impl Solution {
    pub fn has_converged(&self) -> bool {
        !self.states.is_empty()
    }

    /// Returns the lowest temperature that was reached, if there was no order at it but may be below.
    pub fn unresolved_below(&self) -> Option<f64> {
        let may_grow = |own: &State| own.source == Source::Temperature && own.size.iter().any(|&size| size > 0.0);
        (self.states.first()?.margin <= 0.0 && self.states.iter().any(may_grow)).then_some(self.outcome.kt)
    }

    /// Describes a loop that did not converge.
    pub fn failure(&self) -> Error {
        let Outcome { iterations, residual, .. } = self.outcome;
        let message =
            format!("the mean field has not converged: its residual is {residual:.1e} after {iterations} iterations");
        Error::at("interaction", message)
            .hint("raise interaction.iterations and accuracy.budget, or try a higher kt, another `start` or a [sample]")
    }

    /// Returns some quantities of the result, each with its uncertainty. The sources are independent.
    pub fn estimate(&self, quantities: impl Fn(&State) -> Vec<f64>) -> Vec<(f64, f64)> {
        let values = quantities(&self.states[0]);
        let by_source = SOURCES.map(|source| changes(&self.states, source, &values, &quantities));
        let total = |row: usize| by_source.iter().map(|own| own[row]).fold(0.0, f64::hypot);
        values.iter().enumerate().map(|(row, &value)| (value, total(row))).collect()
    }

    /// Returns the basis that its places belong to.
    pub fn functions<'t>(&self, tiling: &'t Tiling) -> Functions<'t> {
        match tiling.is_modulated() {
            true => Functions::Harmonics(Harmonics::new(tiling, self.outcome.depth.unwrap_or(0))),
            false => Functions::Cells(self.partition(tiling)),
        }
    }

    fn partition<'t>(&self, tiling: &'t Tiling) -> Partition<'t> {
        Partition::of_depth(tiling, &self.seeds, self.outcome.depth.unwrap_or(0))
    }
}

impl Solved for Solution {
    fn order(&self) -> Order {
        self.order
    }

    fn is_complex(&self, state: usize) -> bool {
        self.states[state].is_complex()
    }

    fn on_site(&self, state: usize, site: usize) -> (f64, c64) {
        (self.states[state].level[site], self.states[state].order[site])
    }

    fn weights(&self, state: usize, tiling: &Tiling, name: &str) -> Result<Vec<Weight>> {
        let own = &self.states[state];
        let weight = |part: usize| {
            let at: Arc<dyn Fn(Site) -> f64 + Send + Sync> = match &own.harmonics {
                Some(all) => Arc::new(Harmonics::new(tiling, self.outcome.depth.unwrap_or(0)).function(&all[part])),
                None => {
                    let locator =
                        self.locator.get_or_init(|| self.partition(tiling).atlas().into_locator().into()).clone();
                    if locator.cells() != self.places.len() {
                        return Err(Error::failure("a stored mean field does not fit its cells"));
                    }
                    let values: Vec<f64> =
                        own.level.iter().zip(&own.order).map(|(&level, z)| [level, z.re, z.im][part]).collect();
                    Arc::new(move |site| locator.find(site).map_or(0.0, |cell| values[cell]))
                }
            };
            Ok(Weight::of_profile(tiling, Profile { name: format!("{name} {part}"), at }))
        };
        (0..2 + usize::from(own.is_complex())).map(weight).collect()
    }
}

/// Returns the most that the states of one source change each of the `values`.
pub(super) fn changes(
    states: &[State],
    source: Source,
    values: &[f64],
    quantities: impl Fn(&State) -> Vec<f64>,
) -> Vec<f64> {
    let mut largest = vec![0.0; values.len()];
    for displaced in states.iter().filter(|own| own.source == source).map(quantities) {
        largest
            .iter_mut()
            .zip(displaced)
            .zip(values)
            .for_each(|((most, own), value)| *most = (own - value).abs().max(*most));
    }
    largest
}
