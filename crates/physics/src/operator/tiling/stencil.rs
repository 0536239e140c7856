//! Builds the tables of 2H̄ and of the currents that the vector kernel reads.

use super::operator::Tile;
use super::vector_kernel::{Entry, Row, Stencil};
use super::{Operator, Problem};
use crate::model::{Block, charge};
use crate::operator::{Bounds, Real};

/// Builds the stencil of 2H̄ = 2(H − b)/a.
pub fn doubled<T: Real>(operator: &Operator<'_>, bounds: Bounds) -> Stencil<T> {
    let (onsite, factor) = (&operator.problem.onsite, 2.0 / bounds.half_width);
    let onsite = onsite.combined(factor, &Block::scalar(operator.orbitals(), bounds.centre), -factor);
    build(operator, &onsite, &operator.problem.hops, |_| [factor; 2])
}

/// Builds the stencil of K = iJ along one axis. Unlike the current J, it has real tiles wherever t_z has.
pub fn current<T: Real>(operator: &Operator<'_>, axis: usize) -> Stencil<T> {
    let Problem { onsite, hops, positions, steps, has_holes, .. } = operator.problem;
    if positions.is_empty() && !has_holes {
        let along = |hop: usize| [1.0, -1.0].map(|sign| sign * steps[(hop, axis)]);
        return build(operator, &Block::scalar(operator.orbitals(), 0.0), hops, along);
    }
    // An entry moves a charge from one orbital's place to the other's, even within a site.
    let place = |orbital: usize| positions.get(orbital).map_or(0.0, |own| own[axis]);
    let moving = |(block, &step): (&Block, &f64)| {
        Block::new(block.size(), |i, j| block.at(i, j) * (step + place(j) - place(i)) * charge(*has_holes, i))
    };
    let hops: Vec<Block> = hops.iter().zip(steps.column(axis)).map(moving).collect();
    build(operator, &moving((onsite, &0.0)), &hops, |_| [1.0, -1.0])
}

/// Builds a stencil from its blocks. `factors` gives the multipliers of a hop's block and of its adjoint.
fn build<T: Real>(
    operator: &Operator<'_>,
    onsite: &Block,
    hops: &[Block],
    factors: impl Fn(usize) -> [f64; 2],
) -> Stencil<T> {
    let (height, graph) = (operator.height, &operator.graph);
    let groups = operator.stride() / height;
    let mut tiles = Vec::new();
    // For each group of rows, its tiles with their places in the table.
    let mut enter = |block: &Block, factor: f64| {
        let mut by_row = vec![Vec::new(); groups];
        for tile in Tile::of(block, height).filter(|_| factor != 0.0) {
            by_row[tile.row].push((tile, (tiles.len() / (height * height)) as u32));
            tiles.extend(tile.values(block, height).map(|value| T::of(factor * value)));
        }
        by_row
    };
    let directed: Vec<Block> = hops.iter().flat_map(|block| [block.clone(), block.adjoint()]).collect();
    let within = enter(&onsite.off_diagonal(), 1.0);
    let between: Vec<_> =
        graph.strengths.iter().map(|&(hop, value)| enter(&directed[hop], factors(hop / 2)[hop % 2] * value)).collect();

    let (mut entries, mut rows, mut kinds) = (Vec::new(), Vec::new(), [const { Vec::new() }; 3]);
    for (row, links) in graph.rows().enumerate() {
        for group in 0..groups {
            let links = links.iter().map(|link| (link.source, link.winding, &between[link.strength as usize]));
            for (source, winding, by_row) in [(row as u32, 0, &within)].into_iter().chain(links) {
                for &(Tile { column, imaginary, .. }, tile) in &by_row[group] {
                    let (source, phase) = (source * groups as u32 + column as u32, 2 * winding + u32::from(imaginary));
                    kinds[phase.min(2) as usize].push(Entry { source, tile, phase });
                }
            }
            let counts = kinds.each_ref().map(|kind| kind.len() as u32);
            rows.push(Row { counts, group: group as u32 });
            kinds.iter_mut().for_each(|kind| entries.append(kind));
        }
    }
    let level = |orbital: usize| if orbital < onsite.size() { onsite.at(orbital, orbital).re } else { 0.0 };
    Stencil { height, diagonal: (0..operator.stride()).map(level).map(T::of).collect(), rows, entries, tiles }
}

/// Counts the floating-point operations that the kernel does in one application, per lane.
pub fn flops(operator: &Operator<'_>) -> f64 {
    let (size, height) = (operator.basis.wave.len(), operator.height);
    let entries = doubled::<f32>(operator, Bounds::between(-1.0, 1.0)).entries;
    let phased = entries.iter().filter(|entry| entry.phase > 1).count();
    let products = if operator.is_dense() { 8 * operator.active.len() * size * size * operator.stride() } else { 0 };
    (products + 4 * height * height * entries.len() + 6 * height * phased + 7 * operator.length()) as f64
}
