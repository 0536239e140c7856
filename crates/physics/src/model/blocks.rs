//! Builds a model from the user's own complex matrices, given per hop or per hop length.

use super::Hamiltonian;
use super::assembly::{Assembly, HOP_VARIABLES, RESERVED};
use super::coupling::Formulas;
use super::listed::{Listed, ListedHop};
use qcpipe_base::dense::padded;
use qcpipe_base::{Error, Result, Unit};
use qcpipe_expr::keys::{LARGEST, between, energy, key, lattice};
use qcpipe_expr::parameters::Mentions;
use qcpipe_expr::{Ends, Form, Parameters, parameters};
use qcpipe_geometry::padding::vector;
use qcpipe_geometry::{Hop, LENGTH_TOLERANCE, NEARLY, Tiling, Vector};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// Lengths that differ by this share of the shortest hop are different shells, and no rounding of one.
const MERGED: f64 = 3.0 * LENGTH_TOLERANCE;
const CONTRADICTION: &str = "the reverse of a hop has the adjoint matrix, and is added for you: give each pair once. A \
    matrix given by `length` must turn into its adjoint when dx, dy and dz change sign and the two ends change places";

/// Your own matrices, with a row and a column for each orbital.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Blocks {
    /// Named numbers that the entries may use, and a sweep may vary.
    #[serde(default)]
    pub(super) parameters: Parameters,
    /// A Hermitian matrix of numbers, or of formulas in the parameters, i and the site's surroundings. It is zero if left out.
    #[schemars(transform = energy().written(Form::Matrix(Vec::new(), Ends::One)))]
    onsite: Option<Formulas>,
    /// A table for each hop, or for each length of hop. The reverse of a hop is added for you.
    #[serde(default)]
    hops: Vec<HopKeys>,
    /// Each orbital's offset from its site, which enters currents and the phase of a field. If left out, all sit on the site.
    #[schemars(transform = between(-1e6, 1e6).unit(Unit::Length))]
    positions: Option<Vec<Vec<f64>>>,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
struct HopKeys {
    /// One lattice vector.
    #[schemars(transform = lattice())]
    #[serde(skip_serializing_if = "Option::is_none")]
    hop: Option<Vec<i32>>,
    /// Every hop of this length, to one part in a thousand. On a file of sites, a term without it is for every bond.
    #[schemars(transform = between(1e-9, LARGEST).excludes("hop"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    length: Option<f64>,
    /// t_z = ⟨r|H|r + z⟩. Its formulas may also use dx, dy, dz, the length r and the angle phi of z, and the far end's surroundings.
    #[schemars(transform = energy().written(Form::Matrix(HOP_VARIABLES.map(String::from).into(), Ends::Both)))]
    matrix: Formulas,
    /// On a file of sites, true says that the matrix is that from `from` to `to`, and not a formula for both directions.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[schemars(transform = key().or(false))]
    directed: bool,
}

pub(super) fn without_terms() -> Error {
    Error::at("model", "a `blocks` model needs `onsite` or at least one [[model.hops]]")
}

pub(super) fn positions(given: Option<&Vec<Vec<f64>>>, orbitals: usize, axes: usize) -> Result<Vec<Vector>> {
    let Some(given) = given else { return Ok(Vec::new()) };
    if given.len() != orbitals || given.iter().any(|position| position.len() != axes) {
        let message = format!("it needs {orbitals} row(s), one per orbital, of {axes} Cartesian component(s) each");
        return Err(Error::at("model.positions", message));
    }
    Ok(given.iter().map(|own| vector(own)).collect())
}

impl Blocks {
    pub fn check(&self, mentions: Mentions<'_>) -> Result<()> {
        let is_used = |place| self.matrices().flatten().flatten().any(|entry| entry.uses(place));
        parameters::check(&self.parameters, &RESERVED, "matrix", is_used, mentions)
    }

    pub(super) fn matrices(&self) -> impl Iterator<Item = &Formulas> {
        self.onsite.iter().chain(self.hops.iter().map(|term| &term.matrix))
    }

    pub fn build(&self, tiling: &Tiling) -> Result<Hamiltonian> {
        let size = self.matrices().map(Vec::len).next().ok_or_else(without_terms)?;
        for (number, term) in (1..).zip(&self.hops) {
            if term.hop.is_none() && term.length.is_none() {
                let key = format!("model.hops.{number}.hop");
                return Err(Error::at(key, "give a lattice vector as `hop`, or a distance as `length`"));
            }
            if term.directed {
                return Err(Error::at(format!("model.hops.{number}.directed"), "it belongs to a file of sites")
                    .hint("on a tiling, give one direction as `hop`"));
            }
        }
        let mut assembly = Assembly::new(tiling, &self.parameters, size, self.matrices().flatten().flatten())?;
        self.onsite.iter().try_for_each(|own| assembly.set_onsite(own)).map_err(|error| error.or_at("model.onsite"))?;
        for (number, term) in self.hops.iter().enumerate() {
            let add = |(place, backwards)| assembly.add(place, backwards, &term.matrix, CONTRADICTION);
            let added = self.select(tiling, term).and_then(|hops| hops.into_iter().try_for_each(add));
            added.map_err(|error| error.or_at(format!("model.hops.{}", number + 1)))?;
        }
        Ok(assembly.finish(positions(self.positions.as_ref(), size, tiling.scheme.dimension)?))
    }

    pub(super) fn listed(&self) -> Result<Listed<'_>> {
        let hop = |(number, term): (usize, &HopKeys)| {
            let key = format!("model.hops.{number}");
            if term.hop.is_some() {
                return Err(Error::at(format!("{key}.hop"), "the sites of a file have no lattice")
                    .hint("select bonds by `length`, or leave both out for every bond"));
            }
            Ok(ListedHop { key, matrix: term.matrix.clone(), length: term.length, is_directed: term.directed })
        };
        let (onsite, hops) = (self.onsite.clone(), (1..).zip(&self.hops).map(hop).collect::<Result<_>>()?);
        Ok(Listed {
            parameters: &self.parameters,
            onsite,
            hops,
            is_by_length: false,
            positions: self.positions.as_ref(),
        })
    }

    /// Lists the hops that a term covers, and whether each runs backwards.
    fn select(&self, tiling: &Tiling, term: &HopKeys) -> Result<Vec<(usize, bool)>> {
        let (definition, rank) = (&tiling.definition, tiling.definition.written_rank());
        if let Some(n) = &term.hop {
            let found = tiling.find_hop(definition.meant(padded(n))).filter(|_| n.len() == rank);
            return found.map(|found| vec![found]).ok_or_else(|| {
                let known = match definition.half_steps.is_empty() {
                    true => format!(
                        "± [{}]",
                        shortened(tiling.hops.iter().map(|hop| format!("{:?}", &hop.index[..rank])).collect())
                    ),
                    false => format!("sums of two half edges, counted in {rank} integers"),
                };
                Error::input(format!("the hop {n:?} never occurs among the tiling's hops"))
                    .hint(format!("they are {known}; add more with geometry.hops or geometry.hop_distance"))
            });
        }
        let length = term.length.unwrap_or_default();
        let nearest = nearest_length(tiling, length);
        if (nearest - length).abs() > LENGTH_TOLERANCE * length {
            let mut known: Vec<String> = tiling.hops.iter().map(|hop| format!("{:.4}", hop.length())).collect();
            known.dedup();
            return Err(Error::input(format!("a hop of length {length} never occurs among the tiling's hops"))
                .hint(format!("their lengths are {}; add more with geometry.hop_distance", shortened(known))));
        }
        // Two terms may tell close lengths apart on purpose, as in a strained lattice.
        let close = self.lengths().filter(|other| (other - length).abs() <= 5.0 * LENGTH_TOLERANCE * length);
        let rivals: Vec<f64> = close.map(|other| nearest_length(tiling, other)).collect();
        let is_covered = |own: f64| {
            (own - length).abs() <= LENGTH_TOLERANCE * length
                && rivals.iter().all(|rival| (own - rival).abs() + 1e-9 >= (own - nearest).abs())
        };
        let places = (0..tiling.hops.len()).filter(|&place| is_covered(tiling.hops[place].length()));
        Ok(places.flat_map(|place| [(place, false), (place, true)]).collect())
    }

    fn lengths(&self) -> impl Iterator<Item = f64> {
        self.hops.iter().filter_map(|term| term.length)
    }

    /// Warns if a `length` takes several shells. Far out they lie closer together than its tolerance.
    fn merged_shells(&self, tiling: &Tiling, term: &HopKeys) -> Option<String> {
        let (length, shortest) = (term.length?, tiling.hops.last()?.length());
        let mut taken = self.select(tiling, term).ok()?.into_iter().map(|(place, _)| &tiling.hops[place]);
        let nearest = nearest_length(tiling, length);
        let hop = taken.find(|hop| (hop.length() - nearest).abs() > MERGED * shortest)?;
        let (index, own) = (&hop.index[..tiling.definition.parallel[0].len()], hop.length());
        Some(format!(
            "`length = {length}` also takes the hop {index:?} of length {own:.5}; give each length within 0.1% a term \
             of its own, with the matrix 0 if it has none"
        ))
    }

    /// Warns of each `length` that takes several shells, or narrowly misses a hop which has no matrix.
    pub fn warnings(&self, tiling: &Tiling) -> Vec<String> {
        let covered = self.hops.iter().flat_map(|term| self.select(tiling, term).unwrap_or_default());
        let covered: BTreeSet<usize> = covered.map(|(place, _)| place).collect();
        let miss = |length: f64| {
            let mut left_out = tiling.hops.iter().enumerate().filter(|(place, _)| !covered.contains(place));
            let (_, hop) = left_out.find(|(_, hop)| (hop.length() - length).abs() < NEARLY * length)?;
            let (index, own) = (&hop.index[..tiling.definition.parallel[0].len()], hop.length());
            let miss = format!("`length = {length}` narrowly misses the hop {index:?} of length {own:.5}");
            let advice = "give it one, or write the tiling's irrational entries as formulas";
            Some(format!("{miss}, which gets no matrix; {advice}"))
        };
        self.hops.iter().filter_map(|term| self.merged_shells(tiling, term).or_else(|| miss(term.length?))).collect()
    }
}

/// Returns the hop length that is nearest to the one that the user typed.
fn nearest_length(tiling: &Tiling, typed: f64) -> f64 {
    tiling.hops.iter().map(Hop::length).min_by(|a, b| (a - typed).abs().total_cmp(&(b - typed).abs())).unwrap_or(typed)
}

/// Joins the last few items, which are those of the shortest hops.
fn shortened(items: Vec<String>) -> String {
    const MOST: usize = 30;
    let listed = items[items.len().saturating_sub(MOST)..].join(", ");
    if items.len() > MOST { format!("…, {listed}") } else { listed }
}
