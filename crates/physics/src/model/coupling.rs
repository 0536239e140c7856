//! A matrix over the orbitals that may depend on the site: constant + Σ_j w_j(y) block_j, for real weights w_j.

use super::Block;
use faer::c64;
use qcpipe_base::{Error, Result};
use qcpipe_expr::Expr;
use qcpipe_geometry::{Site, Tiling, Weight};

pub const MAX_ENTRY: f64 = 1e9;

pub type Formulas = Vec<Vec<Expr>>;

#[derive(Debug, Clone, PartialEq)]
pub struct Varying {
    pub weight: Weight,
    pub block: Block,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Coupling {
    pub constant: Block,
    pub varying: Vec<Varying>,
}

impl Coupling {
    pub fn constant(constant: Block) -> Self {
        Self { constant, varying: Vec::new() }
    }

    /// Evaluates a matrix of formulas. Entries that ask the same of a site share a weight.
    pub fn new(formulas: &Formulas, size: usize, variables: &[f64], hop: Option<usize>) -> Result<Self> {
        if formulas.len() != size || formulas.iter().any(|row| row.len() != size) {
            return Err(Error::input(format!("the matrix must be {size} × {size}, a row and a column per orbital")));
        }
        let mut entries: Vec<(Weight, Vec<c64>)> = Vec::new();
        let constant = Block::new(size, |i, j| {
            let (constant, varying) = formulas[i][j].separated(variables);
            for (factor, formula) in varying {
                for imaginary in [false, true].into_iter().filter(|&imaginary| !imaginary || formula.is_complex()) {
                    let weight = Weight::new(hop, formula.clone(), imaginary);
                    let place = entries.iter().position(|(known, _)| *known == weight).unwrap_or(entries.len());
                    entries.extend((place == entries.len()).then(|| (weight, vec![c64::ZERO; size * size])));
                    entries[place].1[i * size + j] += if imaginary { c64::I * factor } else { factor };
                }
            }
            constant
        });
        refuse_non_finite(&constant, "")?;
        let block = |values: &[c64]| Block::new(size, |i, j| values[i * size + j]);
        let varying = entries.into_iter().map(|(weight, values)| Varying { weight, block: block(&values) }).collect();
        Ok(Self { constant, varying })
    }

    /// Returns the matrix on the site where the hop starts.
    pub fn at(&self, tiling: &Tiling, site: Site) -> Block {
        self.with(self.varying.iter().map(|part| part.weight.at(tiling, site)))
    }

    /// Returns the matrix where the weights have these values.
    pub fn with(&self, weights: impl IntoIterator<Item = f64>) -> Block {
        let parts = self.varying.iter().zip(weights);
        parts.fold(self.constant.clone(), |sum, (part, weight)| sum.combined(1.0, &part.block, weight))
    }

    pub fn map(&self, change: impl Fn(&Block) -> Block) -> Self {
        let part = |part: &Varying| Varying { weight: part.weight.clone(), block: change(&part.block) };
        Self { constant: change(&self.constant), varying: self.varying.iter().map(part).collect() }
    }

    /// Turns the matrix that was written for a hop's reverse into the hop's own.
    pub fn reversed(&self) -> Self {
        let mut reversed = self.map(Block::adjoint);
        reversed.varying.iter_mut().for_each(|part| part.weight.formula = part.weight.formula.reversed());
        reversed
    }
}

/// Refuses an entry that is not finite. `place` says on which sites, if not on all.
pub fn refuse_non_finite(block: &Block, place: &str) -> Result<()> {
    let Some(entry) = block.values().position(|z| z.is_nan() || z.norm() > MAX_ENTRY) else { return Ok(()) };
    let (row, column) = (entry / block.size() + 1, entry % block.size() + 1);
    Err(Error::input(format!("entry ({row}, {column}) is not a finite number below {MAX_ENTRY:e}{place}")))
}
