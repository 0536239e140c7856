//! The user's own complex matrices, given per hop or per hop length.

use super::{Block, Hamiltonian};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::expr::parameters::{self, Parameters};
use crate::geometry::scheme::padded;
use crate::geometry::{Hop, LENGTH_TOLERANCE, NEARLY, Tiling, Vector, negate, norm, scale};
use crate::keys::{Form, LARGEST, between, energy, lattice};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What an entry may use after the named parameters: the hop's components, length and angle.
const HOP_VARIABLES: [&str; 4] = ["dx", "dy", "r", "phi"];

const MAX_ENTRY: f64 = 1e9;

type Formulas = Vec<Vec<Expr>>;

/// Your own matrices, with a row and a column for each orbital.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Blocks {
    /// Named numbers that the entries may use, and a sweep may vary.
    #[serde(default)]
    parameters: Parameters,
    /// A Hermitian matrix of numbers, or of formulas in the parameters and i. It is zero if left out.
    #[schemars(transform = energy().written(Form::Matrix(Vec::new())))]
    onsite: Option<Formulas>,
    /// A table for each hop, or for each length of hop. The reverse of a hop is added for you.
    #[serde(default)]
    hops: Vec<Term>,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
struct Term {
    /// One lattice vector.
    #[schemars(transform = lattice())]
    #[serde(skip_serializing_if = "Option::is_none")]
    hop: Option<Vec<i32>>,
    /// Every hop of this length, to one part in a thousand.
    #[schemars(transform = between(1e-9, LARGEST).excludes("hop"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    length: Option<f64>,
    /// t_z = ⟨r|H|r + z⟩. Its formulas may also use dx, dy, the length r and the angle phi of z.
    #[schemars(transform = energy().written(Form::Matrix(HOP_VARIABLES.map(String::from).into())))]
    matrix: Formulas,
}

impl Blocks {
    pub fn checked(self) -> Result<Self> {
        if let Some(number) = self.hops.iter().position(|term| term.hop.is_none() && term.length.is_none()) {
            let key = format!("hops.{}.hop", number + 1);
            return Err(Error::at(key, "give a lattice vector as `hop`, or a distance as `length`"));
        }
        let is_used = |place| self.matrices().flatten().flatten().any(|entry| entry.uses(place));
        parameters::check(&self.parameters, &[&HOP_VARIABLES[..], &["i"]].concat(), "matrix", is_used)?;
        Ok(self)
    }

    fn matrices(&self) -> impl Iterator<Item = &Formulas> {
        self.onsite.iter().chain(self.hops.iter().map(|term| &term.matrix))
    }

    pub fn build(&self, tiling: &Tiling) -> Result<Hamiltonian> {
        let Some(size) = self.matrices().map(Vec::len).next() else {
            return Err(Error::at("model", "a `blocks` model needs `onsite` or at least one [[model.hops]]"));
        };
        let onsite = match &self.onsite {
            Some(formulas) => self.evaluate(formulas, size, [0.0; 2]).map_err(|error| error.or_at("model.onsite"))?,
            None => Block::scalar(size, 0.0),
        };
        if differ(&onsite, &onsite.adjoint()) {
            return Err(Error::at("model.onsite", "the matrix is not Hermitian")
                .hint("entry (j, i) must be the complex conjugate of entry (i, j)"));
        }
        let mut given: Vec<Option<(Block, bool)>> = vec![None; tiling.hops.len()];
        for (number, term) in self.hops.iter().enumerate() {
            self.add(tiling, term, size, &mut given)
                .map_err(|error| error.or_at(format!("model.hops.{}", number + 1)))?;
        }
        let hops = given.into_iter().map(|block| block.map_or_else(|| Block::scalar(size, 0.0), |(block, _)| block));
        Ok(Hamiltonian { onsite: onsite.mixed(0.5, &onsite.adjoint(), 0.5), hops: hops.collect() })
    }

    /// `given` holds each forward t_z so far, and whether it was written for the backward hop.
    fn add(&self, tiling: &Tiling, term: &Term, size: usize, given: &mut [Option<(Block, bool)>]) -> Result<()> {
        for (place, backwards) in self.select(tiling, term)? {
            let hop = &tiling.hops[place];
            let block = self.evaluate(&term.matrix, size, scale(hop.physical, if backwards { -1.0 } else { 1.0 }))?;
            let forward = if backwards { block.adjoint() } else { block };
            let (earlier, earlier_backwards) = given[place].get_or_insert((forward.clone(), backwards));
            if differ(earlier, &forward) {
                let name = |backwards| {
                    format!("{:?}", &(if backwards { negate(hop.index) } else { hop.index })[..tiling.scheme.rank()])
                };
                let (first, second) = (name(*earlier_backwards), name(backwards));
                return Err(Error::input(format!("the matrices for the hops {first} and {second} contradict each other"))
                    .hint("the reverse of a hop has the adjoint matrix, and is added for you: give each pair once. A matrix given by `length` must turn into its adjoint when dx and dy change sign"));
            }
        }
        Ok(())
    }

    /// The hops that a term covers, and whether each runs backwards.
    fn select(&self, tiling: &Tiling, term: &Term) -> Result<Vec<(usize, bool)>> {
        let rank = tiling.scheme.rank();
        if let Some(n) = &term.hop {
            return tiling.find_hop(padded(n)).filter(|_| n.len() == rank).map(|found| vec![found]).ok_or_else(|| {
                let known: Vec<&[i32]> = tiling.hops.iter().map(|hop| &hop.index[..rank]).collect();
                Error::input(format!("the hop {n:?} never occurs among the tiling's hops"))
                    .hint(format!("they are ± {known:?}; add more with geometry.hops or geometry.hop_distance"))
            });
        }
        let length = term.length.unwrap_or_default();
        let nearest = nearest_length(tiling, length);
        if (nearest - length).abs() > LENGTH_TOLERANCE * length {
            let mut known: Vec<String> = tiling.hops.iter().map(|hop| format!("{:.4}", hop.length())).collect();
            known.dedup();
            return Err(Error::input(format!("a hop of length {length} never occurs among the tiling's hops"))
                .hint(format!("their lengths are {}; add more with geometry.hop_distance", known.join(", "))));
        }
        // Two terms may tell close lengths apart on purpose, as in a strained lattice.
        let rivals: Vec<f64> = self.lengths().map(|other| nearest_length(tiling, other)).collect();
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

    /// One for each `length` that narrowly misses a hop which has no matrix.
    pub fn warnings(&self, tiling: &Tiling) -> Vec<String> {
        let covered = self.hops.iter().flat_map(|term| self.select(tiling, term).unwrap_or_default());
        let covered: Vec<usize> = covered.map(|(place, _)| place).collect();
        let warning = |length: f64| {
            let mut left_out = tiling.hops.iter().enumerate().filter(|(place, _)| !covered.contains(place));
            let (_, hop) = left_out.find(|(_, hop)| (hop.length() - length).abs() < NEARLY * length)?;
            Some(format!(
                "`length = {length}` narrowly misses the hop {:?} of length {:.5}, which gets no matrix; give it one, or write the tiling's irrational entries as formulas",
                &hop.index[..tiling.scheme.rank()],
                hop.length()
            ))
        };
        self.lengths().filter_map(warning).collect()
    }

    fn evaluate(&self, formulas: &Formulas, size: usize, z: Vector) -> Result<Block> {
        if formulas.len() != size || formulas.iter().any(|row| row.len() != size) {
            return Err(Error::input(format!("the matrix must be {size} × {size}, a row and a column per orbital")));
        }
        let values: Vec<f64> =
            self.parameters.values().copied().chain([z[0], z[1], norm(z), z[1].atan2(z[0])]).collect();
        let block = Block::new(size, |i, j| formulas[i][j].evaluate_complex(&values));
        if let Some(place) = block.values().position(|z| z.is_nan() || z.norm() > MAX_ENTRY) {
            let (row, column) = (place / size + 1, place % size + 1);
            return Err(Error::input(format!("entry ({row}, {column}) is not a finite number below {MAX_ENTRY:e}")));
        }
        Ok(block)
    }
}

fn differ(a: &Block, b: &Block) -> bool {
    a.distance(b) > 1e-9 * a.norm().max(b.norm()) + 1e-14
}

/// The length of the hop that is nearest to a typed one.
fn nearest_length(tiling: &Tiling, typed: f64) -> f64 {
    tiling.hops.iter().map(Hop::length).min_by(|a, b| (a - typed).abs().total_cmp(&(b - typed).abs())).unwrap_or(typed)
}
