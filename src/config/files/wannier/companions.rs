//! Reads the files that lie beside a Hamiltonian: its lattice, its centres and its Wigner-Seitz shifts.

use super::elements::{self, Blocks, MAX_CELLS, MAX_ELEMENTS};
use super::lines::Lines;
use faer::c64;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::{Matrix, Vector};
use std::collections::BTreeSet;

/// This is a bohr in ångströms, from CODATA 2018.
const BOHR: f64 = 0.529_177_210_903;
const MISMATCHED: &str = "it belongs to another run of Wannier90, or is cut short; replace it, or move it away";

/// Reads the block `unit_cell_cart` of a SEED.win, whose `num_wann` must be the Hamiltonian's.
pub fn lattice(text: &str, orbitals: usize) -> Result<Matrix> {
    let text = text.to_lowercase().replace(['=', ':'], " ");
    let (mut lines, mut lattice) = (Lines::new(&text, 0), None);
    while let Some(words) = lines.words() {
        match words[..] {
            ["num_wann", count] if count.parse() != Ok(orbitals) => {
                return Err(lines
                    .error(format!("has another num_wann than the Hamiltonian's {orbitals}"))
                    .hint(MISMATCHED));
            }
            _ if words.concat() == "beginunit_cell_cart" => {
                let unit = lines.peek().filter(|words| words.len() == 1).inspect(|_| _ = lines.words());
                let scale = match unit.as_deref() {
                    None => 1.0,
                    Some([unit]) if unit.starts_with("ang") => 1.0,
                    Some(["bohr"]) => BOHR,
                    Some(_) => return Err(lines.error("has a unit that is neither ang nor bohr")),
                };
                lattice = Some(elements::lattice(&mut lines)? * scale);
                if lines.words().is_none_or(|words| words.concat() != "endunit_cell_cart") {
                    return Err(lines.error("should end the block unit_cell_cart").hint(MISMATCHED));
                }
            }
            _ => {}
        }
    }
    lattice.ok_or_else(|| lines.error("is the last, and there was no block unit_cell_cart").hint(MISMATCHED))
}

/// Reads the rows named X of a SEED_centres.xyz.
pub fn centres(text: &str, orbitals: usize) -> Result<Vec<Vector>> {
    let (mut lines, mut centres) = (Lines::new(text, 2), Vec::new());
    while lines.peek().is_some_and(|words| words[0].eq_ignore_ascii_case("x")) {
        let words = lines.expect(4, "a name and a centre")?;
        centres.push(lines.vector(&words[1..])?);
    }
    if centres.len() != orbitals {
        return Err(lines
            .error(format!("ends the centres after {}, but the Hamiltonian has {orbitals} orbitals", centres.len()))
            .hint(MISMATCHED));
    }
    Ok(centres)
}

/// Spreads each element evenly over the cells that a SEED_wsvec.dat lists for it.
pub fn spread(text: &str, blocks: &Blocks, size: usize) -> Result<Blocks> {
    let (mut lines, mut spread, mut seen) = (Lines::new(text, 1), Blocks::new(), BTreeSet::new());
    while lines.peek().is_some() {
        let words = lines.expect(5, "a cell and two orbitals")?;
        let (cell, place, line) = (
            lines.cell(&words)?,
            lines.place(&words[3..], size).map_err(|error| error.hint(MISMATCHED))?,
            lines.number,
        );
        let block = blocks.get(&cell).ok_or_else(|| {
            lines.error(format!("has the cell {cell:?}, which the Hamiltonian lacks")).hint(MISMATCHED)
        })?;
        if !seen.insert((cell, place)) {
            return Err(lines.error("repeats an element").hint(MISMATCHED));
        }
        let count = lines
            .expect(1, "a number of shifts")
            .and_then(|words| lines.whole(words[0], 1..=1000, "the number of shifts"))?;
        for _ in 0..count {
            let shift = lines.expect(3, "a shift").and_then(|words| lines.cell(&words))?;
            let target = spread
                .entry([0, 1, 2].map(|axis| cell[axis] + shift[axis]))
                .or_insert_with(|| vec![(c64::ZERO, 0); size * size]);
            target[place] = (target[place].0 + block[place].0 / count as f64, line as u32);
            if spread.len() > MAX_CELLS || spread.len() * size * size > 2 * MAX_ELEMENTS {
                return Err(lines.error(format!(
                    "takes the model beyond the limit of {MAX_CELLS} cells or {:e} elements",
                    2 * MAX_ELEMENTS
                )));
            }
        }
    }
    let listed = blocks.iter().flat_map(|(&cell, block)| {
        (0..block.len()).filter(|&place| block[place].1 != 0).map(move |place| (cell, place))
    });
    match listed.into_iter().find(|element| !seen.contains(element)) {
        Some((cell, _)) => {
            Err(lines.error(format!("is the last, but an element of the cell {cell:?} has no shifts")).hint(MISMATCHED))
        }
        None => elements::refuse_non_hermitian(&spread, size)
            .map(|()| spread)
            .map_err(|error: Error| error.hint(MISMATCHED)),
    }
}
