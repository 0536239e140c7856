//! Stores the entries of all M_z as links between basis functions, in the gauge of a spanning tree.
//!
//! Each function gets the lattice vector n_a of the tree's path to it, and its amplitude the factor e^{−iθ·n_a}. A link
//! along n then keeps the phase of its *winding* n + n_a − n_b, which is zero for nine in ten between cells.

use super::Problem;
use crate::discretisation::{Basis, Shifts};
use faer::c64;
use qcpipe_base::dense::dot;
use rustc_hash::FxHashMap;

/// Entries of M_z that agree in all but this many last bits differ by the round-off of their areas.
const NOISY_BITS: u32 = 12;

/// Hop 2j runs along the j-th of the tiling's hops, and 2j + 1 against it.
pub type DirectedHop = usize;

#[derive(Debug, Clone, Copy)]
pub struct Link {
    /// The link reads this row. For a dense basis, the products M_z x follow the rows of x, hop after hop.
    pub source: u32,
    /// This is the link's index in `strengths`.
    pub strength: u32,
    /// This is twice the link's index in `windings`, plus one if it has the opposite of that winding.
    pub winding: u32,
}

#[derive(Default)]
pub struct Graph {
    /// Each row holds this basis function. The order is breadth first, which keeps neighbours close in memory.
    pub functions: Vec<usize>,
    /// Each row but a root has a parent: the earlier row, and the hop by which the tree reaches it from there.
    parents: Vec<Option<(usize, DirectedHop)>>,
    row_ends: Vec<usize>,
    links: Vec<Link>,
    /// Lists the distinct pairs of a hop and an entry of its M_z. Cells have few shapes, so there are a few hundred.
    pub strengths: Vec<(DirectedHop, f64)>,
    /// Lists one winding of each pair ±m. The first is zero.
    pub windings: Vec<Vec<f64>>,
}

type Neighbours = Vec<Vec<(u32, u32, f64)>>;

impl Graph {
    /// Builds the graph of the `active` hops.
    pub fn new(problem: &Problem, basis: &Basis, active: &[usize]) -> Self {
        let (size, rank) = (basis.wave.len(), problem.lattice.ncols());
        let step = |hop: DirectedHop, axis: usize| problem.lattice[(hop / 2, axis)] as i32 * [1, -1][hop % 2];
        let neighbours = neighbours(basis, active);
        let mut graph = Self::default();
        let rows = graph.span(&neighbours);
        let mut paths = vec![0; rows.len() * rank];
        for (row, &reached) in graph.parents.iter().enumerate() {
            let Some((parent, hop)) = reached else { continue };
            (0..rank).for_each(|axis| paths[row * rank + axis] = paths[parent * rank + axis] + step(hop, axis));
        }
        let (mut strengths, mut windings) = (FxHashMap::default(), FxHashMap::from_iter([(vec![0; rank], 0)]));
        graph.windings.push(vec![0.0; rank]);
        let mut winding = vec![0; rank];
        for row in 0..size {
            for &(function, hop, value) in &neighbours[graph.functions[row]] {
                let (source, hop) = (rows.get(function as usize).copied(), hop as usize);
                for (axis, turns) in winding.iter_mut().enumerate() {
                    let along_tree = source.map_or(0, |source| paths[source * rank + axis] - paths[row * rank + axis]);
                    *turns = step(hop, axis) - along_tree;
                }
                // Both directions are entered at once, so that they share a value and H stays Hermitian.
                let strength = *strengths.entry((hop / 2, value.to_bits() >> NOISY_BITS)).or_insert_with(|| {
                    graph.strengths.extend([(hop & !1, value), (hop | 1, value)]);
                    graph.strengths.len() - 2
                });
                if !windings.contains_key(&winding) {
                    let place = 2 * graph.windings.len() as u32;
                    windings.extend([(winding.clone(), place), (winding.iter().map(|n| -n).collect(), place + 1)]);
                    graph.windings.push(winding.iter().map(|&n| n.into()).collect());
                }
                let source = source.map_or(function, |source| source as u32);
                graph.links.push(Link { source, strength: (strength + hop % 2) as u32, winding: windings[&winding] });
            }
            graph.row_ends.push(graph.links.len());
        }
        graph
    }

    /// Grows the tree, and returns the row of each function.
    fn span(&mut self, neighbours: &Neighbours) -> Vec<usize> {
        const UNREACHED: usize = usize::MAX;
        let (mut rows, mut root) = (vec![UNREACHED; neighbours.len()], 0);
        for row in 0..neighbours.len() {
            if row == self.functions.len() {
                root += rows[root..].iter().take_while(|&&row| row != UNREACHED).count();
                rows[root] = row;
                self.functions.push(root);
                self.parents.push(None);
            }
            for &(function, hop, _) in &neighbours[self.functions[row]] {
                if let Some(own @ &mut UNREACHED) = rows.get_mut(function as usize) {
                    *own = self.functions.len();
                    self.functions.push(function as usize);
                    self.parents.push(Some((row, hop as usize)));
                }
            }
        }
        rows
    }

    pub fn rows(&self) -> impl Iterator<Item = &[Link]> {
        let starts = [0].into_iter().chain(self.row_ends.iter().copied());
        starts.zip(&self.row_ends).map(|(start, &end)| &self.links[start..end])
    }

    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// Fills `factors` with e^{−iθ·n_a} for each row.
    pub fn gauge(&self, problem: &Problem, theta: &[f64], factors: &mut Vec<c64>) {
        let is_flat = self.parents.iter().all(Option::is_none);
        let steps: Vec<c64> =
            problem.lattice.outer_iter().take_while(|_| !is_flat).map(|n| c64::cis(-dot(n, theta))).collect();
        let step = |hop: DirectedHop| if hop.is_multiple_of(2) { steps[hop / 2] } else { steps[hop / 2].conj() };
        factors.clear();
        for parent in &self.parents {
            factors.push(parent.map_or(c64::ONE, |(parent, hop)| factors[parent] * step(hop)));
        }
    }
}

/// Lists the links of each basis function: what it reads, through which directed hop, and the entry of M_z.
fn neighbours(basis: &Basis, active: &[usize]) -> Neighbours {
    let size = basis.wave.len();
    let mut neighbours = vec![Vec::new(); size];
    for (place, &hop) in active.iter().enumerate() {
        let (forward, backward) = (2 * hop as u32, 2 * hop as u32 + 1);
        match &basis.shifts {
            Shifts::Sparse(matrices) => {
                for &(a, b, value) in &matrices[hop] {
                    neighbours[a as usize].push((b, forward, value));
                    neighbours[b as usize].push((a, backward, value));
                }
            }
            Shifts::Dense(_) | Shifts::Blocks(_) => {
                for (a, own) in neighbours.iter_mut().enumerate() {
                    let product = |direction: usize| ((1 + 2 * place + direction) * size + a) as u32;
                    own.extend([(product(0), forward, 1.0), (product(1), backward, 1.0)]);
                }
            }
        }
    }
    neighbours
}
