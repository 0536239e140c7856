//! Reads the Hamiltonian of a SEED_hr.dat or a SEED_tb.dat.

use super::lines::Lines;
use faer::c64;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::{Matrix, Vector};
use std::collections::BTreeMap;

const MAX_ORBITALS: i64 = 256;
pub const MAX_CELLS: usize = 20_001;
pub const MAX_ELEMENTS: usize = 20_000_000;

/// Holds ⟨m, 0|H|n, R⟩ for each cell R, row after row, each with the line that gave it or else zero.
pub type Blocks = BTreeMap<[i32; 3], Vec<(c64, u32)>>;

pub struct Listed {
    pub orbitals: usize,
    pub blocks: Blocks,
    /// Only a SEED_tb.dat has these two.
    pub lattice: Option<Matrix>,
    pub centres: Vec<Vector>,
}

/// Holds the counts and the weights at the top of a file.
struct Head {
    orbitals: usize,
    cells: usize,
    rows: usize,
    weights: Vec<f64>,
}

/// Says whether a line holds counts or weights, which are whole and positive.
fn is_of_counts(words: &[&str]) -> bool {
    words.iter().all(|word| word.parse::<u64>().is_ok_and(|own| own > 0))
}

impl Head {
    /// Reads the counts. In the sparse form of WannierTools, one of the rows comes first.
    fn counts(lines: &mut Lines<'_>, is_sparse: bool) -> Result<Self> {
        let mut count = |most: usize, what: &str| {
            let word = lines.expect(1, what)?[0];
            lines.whole(word, 1..=most as i64, what).map(|own| own as usize)
        };
        let rows = is_sparse.then(|| count(MAX_ELEMENTS, "the number of rows")).transpose()?;
        let (orbitals, cells) =
            (count(MAX_ORBITALS as usize, "the number of orbitals")?, count(MAX_CELLS, "the number of cells")?);
        if orbitals * orbitals * cells > MAX_ELEMENTS {
            return Err(lines
                .error(format!("makes {orbitals}² × {cells} elements; the limit is {MAX_ELEMENTS:e}"))
                .hint("take a coarser mesh or fewer orbitals"));
        }
        Ok(Self { orbitals, cells, rows: rows.unwrap_or(orbitals * orbitals * cells), weights: Vec::new() })
    }

    /// Reads lines of weights for as long as `goes_on`. Some programs write more than there are cells.
    fn weighted(mut self, lines: &mut Lines<'_>, goes_on: impl Fn(&Self, &[&str]) -> bool) -> Result<Self> {
        while let Some(words) = lines.peek().filter(|words| goes_on(&self, words)) {
            lines.words();
            for word in words {
                self.weights.push(lines.whole(word, 1..=100_000, "a weight")? as f64);
            }
        }
        if self.weights.len() < self.cells {
            return Err(lines
                .error(format!("ends the weights after {}, but there are {} cells", self.weights.len(), self.cells))
                .hint("the file is cut short, or the counts at its top do not match it"));
        }
        Ok(self)
    }
}

/// Gathers elements, each divided by the weight of its cell. The weights go by the order in which the cells first appear.
struct Gathered<'a> {
    head: &'a Head,
    weights: BTreeMap<[i32; 3], f64>,
    blocks: Blocks,
}

impl Gathered<'_> {
    /// Takes m, n and the two parts of an element.
    fn add(&mut self, lines: &Lines<'_>, cell: [i32; 3], words: &[&str]) -> Result<()> {
        let (Head { orbitals, cells, weights, .. }, known) = (self.head, self.weights.len());
        if known == *cells && !self.weights.contains_key(&cell) {
            return Err(lines
                .error(format!("has the cell {cell:?}, which is one more than the {cells} that the top announces")));
        }
        let weight = *self.weights.entry(cell).or_insert_with(|| weights[known]);
        let element = &mut self.blocks.entry(cell).or_insert_with(|| vec![(c64::ZERO, 0); orbitals * orbitals])
            [lines.place(words, *orbitals)?];
        if element.1 != 0 {
            return Err(lines.error(format!("repeats the element of line {}", element.1)));
        }
        *element = (c64::new(lines.real(words[2])?, lines.real(words[3])?) / weight, lines.number as u32);
        Ok(())
    }
}

pub fn parse(text: &str) -> Result<Listed> {
    let lines = Lines::new(text, 1);
    if lines.peek().is_some_and(|words| words.len() == 3) { of_tb(lines) } else { of_hr(lines) }
}

fn of_hr(mut lines: Lines<'_>) -> Result<Listed> {
    // The sparse form has three lines of one count each. A dense file could have too, with a weight on each line.
    let mut ahead = lines.clone();
    let counts: Vec<Vec<&str>> =
        std::iter::from_fn(|| ahead.words().filter(|words| is_of_counts(words))).take(MAX_CELLS + 3).collect();
    let singles = counts.iter().take_while(|words| words.len() == 1).count();
    let is_sparse = singles >= 3 && !(singles == counts.len() && counts[1][0].parse() == Ok(singles - 2));
    let mut head = Head::counts(&mut lines, is_sparse)?;
    if is_sparse && counts.len() == 3 {
        head.weights = vec![1.0; head.cells];
    }
    let head = &head.weighted(&mut lines, |head, words| {
        is_of_counts(words)
            && (head.weights.len() < head.cells || words.len() != 7 || words.iter().all(|own| *own == "1"))
    })?;
    let mut gathered = Gathered { head, weights: BTreeMap::new(), blocks: Blocks::new() };
    for _ in 0..head.rows {
        let words = lines.expect(7, "a cell, two orbitals and an element")?;
        gathered.add(&lines, lines.cell(&words)?, &words[3..])?;
    }
    lines.expect_end()?;
    // A cell without a row would move the weights of all that follow.
    if gathered.blocks.len() < head.cells && head.weights[..head.cells].iter().any(|&own| own != head.weights[0]) {
        return Err(lines.error(format!(
            "ends the file after {} cells of {}, so their weights are unknown",
            gathered.blocks.len(),
            head.cells
        )));
    }
    Ok(Listed { orbitals: head.orbitals, blocks: gathered.blocks, lattice: None, centres: Vec::new() })
}

pub fn lattice(lines: &mut Lines<'_>) -> Result<Matrix> {
    let mut vector = || lines.expect(3, "a lattice vector").and_then(|words| lines.vector(&words));
    let (a, b, c) = (vector()?, vector()?, vector()?);
    if a.cross(b).dot(c).abs() <= 1e-6 * a.length() * b.length() * c.length() {
        return Err(lines.error("ends a lattice whose three vectors lie in one plane"));
    }
    Ok(Matrix::from_cols(a, b, c))
}

fn of_tb(mut lines: Lines<'_>) -> Result<Listed> {
    let lattice = Some(lattice(&mut lines)?);
    let head = &Head::counts(&mut lines, false)?.weighted(&mut lines, |head, _| head.weights.len() < head.cells)?;
    let (size, mut gathered) = (head.orbitals, Gathered { head, weights: BTreeMap::new(), blocks: Blocks::new() });
    for _ in 0..head.cells {
        let cell = lines.expect(3, "a cell").and_then(|words| lines.cell(&words))?;
        for _ in 0..size * size {
            let words = lines.expect(4, "two orbitals and an element")?;
            gathered.add(&lines, cell, &words)?;
        }
    }
    let mut centres = vec![Vector::ZERO; size];
    for _ in 0..head.cells {
        let cell = lines.expect(3, "a cell of the position operator").and_then(|words| lines.cell(&words))?;
        let weight =
            gathered.weights.get(&cell).ok_or_else(|| lines.error(format!("has the cell {cell:?}, which H lacks")))?;
        for _ in 0..size * size {
            let words = lines.expect(8, "two orbitals and an element of the position operator")?;
            let (place, real) = (lines.place(&words, size)?, lines.vector(&[words[2], words[4], words[6]])?);
            lines.vector(&[words[3], words[5], words[7]])?;
            if cell == [0; 3] && place / size == place % size {
                centres[place / size] = real / weight;
            }
        }
    }
    lines.expect_end()?;
    Ok(Listed { orbitals: size, blocks: gathered.blocks, lattice, centres })
}

/// Finds an element that is not the conjugate of its partner, to the digits that files have, and returns its line.
pub fn refuse_non_hermitian(blocks: &Blocks, size: usize) -> Result<()> {
    const MISMATCH: f64 = 1e-4;
    let largest = blocks.values().flatten().map(|own| own.0.norm()).fold(0.1, f64::max);
    for (cell, block) in blocks {
        let partners = blocks.get(&cell.map(|own| -own));
        for (place, &(value, line)) in block.iter().enumerate().filter(|(_, own)| own.1 != 0) {
            let (partner, other) = partners.map_or((c64::ZERO, 0), |own| own[place % size * size + place / size]);
            if (value - partner.conj()).norm() > MISMATCH * largest {
                let partner = if other == 0 { "which is missing".into() } else { format!("on line {other}") };
                return Err(Error::input(format!("the element of line {line} is not the conjugate of that of the opposite cell, {partner}, so H is not Hermitian"))
                    .hint("see that the weights and the rows belong together, and that both R and −R are listed"));
            }
        }
    }
    Ok(())
}
