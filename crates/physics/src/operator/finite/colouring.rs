//! Probing on a graph: each vector lies on the rows of one colour, so only rows of the same colour add noise to one
//! another. The idea is that of Tang and Saad, Numer. Linear Algebra Appl. 19, 485 (2012).

use crate::model::finite::Matrix;

const UNSET: u32 = u32::MAX;
/// The search for the colours around a row looks at this many rows for each colour.
const ROWS_PER_COLOUR: usize = 4;

/// Gives each row in turn the colour whose nearest row is farthest away, counted in hops.
pub fn colours(matrix: &Matrix, count: usize) -> Vec<u32> {
    let rows = matrix.rows();
    if rows <= count {
        return (0..rows as u32).collect();
    }
    // These two hold the row whose search last met each row, and each colour.
    let (mut visited, mut met) = (vec![UNSET; rows], vec![UNSET; count]);
    let (mut colours, mut queue) = (vec![UNSET; rows], Vec::new());
    for row in 0..rows as u32 {
        let (mut unmet, mut next) = (count, 0);
        queue.clear();
        queue.push(row);
        visited[row as usize] = row;
        while unmet > 1 && next < queue.len().min(ROWS_PER_COLOUR * count) {
            let here = queue[next] as usize;
            if let Some(own) = met.get_mut(colours[here] as usize).filter(|own| **own != row) {
                (*own, unmet) = (row, unmet - 1);
            }
            for element in matrix.row(here) {
                if std::mem::replace(&mut visited[element.column as usize], row) != row {
                    queue.push(element.column);
                }
            }
            next += 1;
        }
        let in_turn = (0..count).map(|place| (place + row as usize) % count);
        colours[row as usize] = in_turn.into_iter().find(|&colour| met[colour] != row).unwrap_or_default() as u32;
    }
    colours
}
