//! Adds a mean field to a spinless model, which gives each site two orbitals.
//!
//! With magnetic order they are the spins ↑ and ↓. With pairing they are an electron ↑ and a hole ↓, which hops by −t*.

use super::coupling::{Coupling, Varying};
use super::finite::{Element, Matrix, Outline};
use super::term::Term;
use super::{Block, Hamiltonian};
use faer::c64;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::{Tiling, Vector, Weight};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    Pairing,
    Magnetic,
}

/// Gives the fields that a loop has found. State 0 is the result, and state 1 is displaced by its errors.
pub trait Solved: std::fmt::Debug + Send + Sync {
    fn order(&self) -> Order;
    fn is_complex(&self, state: usize) -> bool;
    /// Returns the level and the field as weights. An imaginary part follows if there is one.
    fn weights(&self, state: usize, tiling: &Tiling, name: &str) -> Result<Vec<Weight>>;
    /// Returns the level and the field on a site of a finite structure.
    fn on_site(&self, state: usize, site: usize) -> (f64, c64);
}

/// A dressing is the mean field that a model is in.
#[derive(Debug, Clone, Serialize)]
pub struct Dressing {
    pub order: Order,
    /// The name stands for the fields in the keys of the cache. It is empty until they are known.
    name: String,
    /// The fields are this state of a solution.
    #[serde(skip)]
    solved: Option<(Arc<dyn Solved>, usize)>,
}

impl Order {
    /// Returns the second orbital's entry, given that of the model.
    fn partner(self, entry: c64) -> c64 {
        match self {
            Self::Pairing => c64::ZERO - entry.conj(),
            Self::Magnetic => entry,
        }
    }

    fn doubled(self, entry: c64) -> Block {
        Block::new(2, |i, j| [[entry, c64::ZERO], [c64::ZERO, self.partner(entry)]][i][j])
    }

    /// Returns the matrices that the level, the field's real part and its imaginary part multiply.
    pub fn blocks(self) -> [Block; 3] {
        let between = |entry: c64| Block::new(2, |i, j| [[c64::ZERO, entry], [entry.conj(), c64::ZERO]][i][j]);
        match self {
            Self::Pairing => [self.doubled(c64::ONE), between(c64::ONE), between(c64::I)],
            Self::Magnetic => [self.doubled(c64::ONE), Self::Pairing.doubled(c64::ONE), Block::scalar(2, 0.0)],
        }
    }

    /// Returns the operator that the model gains, with its name. `electron` counts the electrons of both spins.
    pub(super) fn operator(self) -> (&'static str, Block) {
        let diagonal = |entries: [f64; 2]| Block::new(2, |i, j| if i == j { entries[i].into() } else { c64::ZERO });
        match self {
            Self::Pairing => ("electron", diagonal([2.0, 0.0])),
            Self::Magnetic => ("sz", diagonal([1.0, -1.0])),
        }
    }
}

pub fn in_two_orbitals(bare: &Hamiltonian, order: Order) -> Hamiltonian {
    Hamiltonian { positions: Vec::new(), ..bare.map(|coupling| coupling.map(|block| order.doubled(block.at(0, 0)))) }
}

/// Returns a model's Hamiltonian with one more term, which holds the fields.
pub fn dressed(bare: &Hamiltonian, order: Order, varying: Vec<Varying>) -> Hamiltonian {
    let mut hamiltonian = in_two_orbitals(bare, order);
    hamiltonian.terms.push(Term::OnSite(Coupling { constant: Block::scalar(2, 0.0), varying }));
    hamiltonian
}

/// Does the same on a finite graph, given the level and the field on each site.
pub fn dressed_matrix(bare: &Matrix, order: Order, fields: impl Fn(usize) -> (f64, c64)) -> Matrix {
    let both = |own: &Element| {
        let first = Element { row: 2 * own.row, column: 2 * own.column, ..*own };
        [first, Element { row: first.row + 1, column: first.column + 1, value: order.partner(own.value), ..first }]
    };
    let (mut elements, blocks) = (Vec::from_iter(bare.elements.iter().flat_map(both)), order.blocks());
    for site in 0..bare.sites {
        let (level, field) = fields(site);
        let block = blocks[0].combined(level, &blocks[1], field.re).combined(1.0, &blocks[2], field.im);
        let entries = (0..).zip(block.values()).filter(|(_, value)| *value != c64::ZERO);
        let first = 2 * site as u32;
        elements.extend(entries.map(|(place, value)| Element {
            row: first + place / 2,
            column: first + place % 2,
            value,
            step: Vector::ZERO,
        }));
    }
    Matrix::new(bare.sites, 2, elements)
}

pub fn refuse_several_orbitals(orbitals: usize) -> Result<()> {
    if orbitals == 1 {
        return Ok(());
    }
    let message = format!("it adds spin to a model of one spinless orbital, and this model has {orbitals} orbitals");
    Err(Error::at("interaction", format!("{message}, between which it would need exchange terms")).hint(
        "take a `vertex` model, or `blocks` of size 1 × 1; a crystal can have several sites in its cell as `layers`",
    ))
}

impl Dressing {
    /// Stands for fields that are yet to be found, so that a run can be checked and previewed.
    pub fn awaited(order: Order) -> Self {
        Self { order, name: String::new(), solved: None }
    }

    /// Takes the result of a solution. `name` must tell all that the solution holds.
    pub fn of(solution: Arc<dyn Solved>, name: &str) -> Self {
        Self { order: solution.order(), name: format!("#{name}"), solved: Some((solution, 0)) }
    }

    /// Returns the same fields, displaced by their errors.
    pub fn displaced(&self) -> Self {
        let solved = self.solved.clone().map(|(solution, _)| (solution, 1));
        Self { order: self.order, name: format!("{} displaced", self.name), solved }
    }

    pub(super) fn on_tiling(&self, bare: &Hamiltonian, tiling: &Tiling) -> Result<Hamiltonian> {
        refuse_several_orbitals(bare.orbitals())?;
        let weights = match &self.solved {
            Some((solution, state)) => solution.weights(*state, tiling, &self.name)?,
            None => vec![Weight::on_sites(qcpipe_expr::Expr::number(1.0)); 2],
        };
        let parts = weights.into_iter().zip(self.order.blocks()).map(|(weight, block)| Varying { weight, block });
        Ok(dressed(bare, self.order, parts.collect()))
    }

    pub(super) fn outline(&self, bare: Outline) -> Result<Outline> {
        refuse_several_orbitals(bare.orbitals)?;
        let sectors = if self.order == Order::Pairing { vec![vec![0, 1]] } else { vec![vec![0], vec![1]] };
        let is_complex = bare.is_complex || self.solved.iter().any(|(own, state)| own.is_complex(*state));
        let (positions, entries_per_site) = (bare.positions.repeat(2), 2.0 * bare.entries_per_site + 4.0);
        Ok(Outline { orbitals: 2, sectors, positions, entries_per_site, is_complex, ..bare })
    }

    pub(super) fn on_graph(&self, bare: &Matrix) -> Matrix {
        dressed_matrix(bare, self.order, |site| {
            self.solved.as_ref().map_or((0.0, c64::ZERO), |(solution, state)| solution.on_site(*state, site))
        })
    }
}
