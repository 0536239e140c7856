//! Finds the gaps and the Chern numbers of a crystal from its Bloch bands, with no mesh to choose and no smoothing.

mod chern;
mod edges;
mod simplex;

pub use chern::Flux;
pub use edges::{Bands, Group};
use rustc_hash::FxHashMap;

use crate::discretisation::basis::cells::Cells;
use crate::discretisation::{BasisSpec, Requirements};
use crate::operator::Problem;
use crate::operator::dense::Bloch;
use qcpipe_base::dense::padded;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::weight::Weight;
use qcpipe_geometry::{Matrix, Structure, Vector, padding};

/// Adding up this many links takes as long as diagonalising two bands, and the second number as one phase.
const LINKS_PER_SOLVE: f64 = 400.0;
const LINKS_PER_PHASE: f64 = 4.0;

/// Holds H(x) = Σ_n t_n e^{−ix·n} over the cells n of a lattice. Each component of x has the period 2π.
pub struct Crystal {
    bloch: Bloch,
    dimension: usize,
    /// A full band holds this many states per site.
    states_per_band: f64,
    /// This is −1 if the axes of the lattice are left-handed.
    handedness: f64,
}

impl Crystal {
    /// Builds the crystal of one sector. `weights` are those of its terms, which can depend on a site's layer.
    pub fn new(structure: &Structure, problem: &Problem, weights: &[Weight]) -> Result<Self> {
        let (bloch, axes, states_per_band) = match problem {
            Problem::Sample(_) | Problem::Finite(_) => {
                return Err(Error::failure("sites in real space are not searched for bands"));
            }
            Problem::Tiling(problem) => {
                let (tiling, cells) = (structure.tiling()?, BasisSpec::Cells(Cells { depth: 0 }));
                let seeds = cells.seeds(tiling, &Requirements::default(), true);
                let (basis, functions) =
                    cells.build(tiling, seeds.as_ref(), || Err(Error::failure("cells need none")))?;
                let basis = functions.with_terms(tiling, basis, weights)?;
                let states = 1.0 / basis.wave.len() as f64;
                (Bloch::of_tiling(problem, &basis, &problem.steps), tiling.scheme.translations(), states)
            }
            Problem::Moire(problem) => {
                let axes = problem.layered.layers[0].lattice().axes.into();
                (Bloch::of_layers(&problem.layered, &[vec![Vector::ZERO]]), axes, problem.amplitude.powi(2))
            }
        };
        let [x, y, z] = std::array::from_fn(|axis| axes.get(axis).copied().unwrap_or(Vector::AXES[axis]));
        let lattice = Matrix::from_cols(x, y, z);
        let (dimension, handedness) = (axes.len(), lattice.determinant().signum());
        Ok(Self { bloch: on_cells(bloch, lattice.inverse()), dimension, states_per_band, handedness })
    }

    /// Bounds the norm of a derivative of H along each axis, by its largest sum along a row.
    fn derivative_bounds(&self, order: i32) -> Vector {
        let along = |axis: usize| {
            let mut rows = vec![0.0; self.bloch.size];
            for link in &self.bloch.links {
                rows[link.row] += link.value.norm() * self.bloch.shifts[link.shift][axis].abs().powi(order);
            }
            rows.into_iter().fold(0.0, f64::max)
        };
        (0..self.dimension).map(|axis| Vector::AXES[axis] * along(axis)).sum()
    }

    /// Returns how many matrices of this size take as long to diagonalise as `count` of the smallest.
    fn affordable(&self, count: f64) -> f64 {
        let solving = 1.0 + (self.bloch.size as f64 / 4.0).powi(2) + (self.bloch.size as f64 / 12.0).powi(3);
        let summing = self.bloch.links.len() as f64 + LINKS_PER_PHASE * self.bloch.shifts.len() as f64;
        count / solving.max(summing / LINKS_PER_SOLVE)
    }
}

/// Moves each state to where a tree of links first reaches it. Every link then spans whole cells, and H is periodic.
fn on_cells(mut bloch: Bloch, to_cells: Matrix) -> Bloch {
    let steps: Vec<Vector> = bloch.shifts.iter().map(|shift| padding::vector(&shift[..3])).collect();
    let mut places: Vec<Option<Vector>> = vec![None; bloch.size];
    bloch.links.sort_by(|a, b| steps[a.shift].length().total_cmp(&steps[b.shift].length()));
    for _ in 0..bloch.size {
        let reach = bloch.links.iter().find_map(|link| match (places[link.row], places[link.column]) {
            (Some(start), None) => Some((link.column, start + steps[link.shift])),
            _ => None,
        });
        let root = || places.iter().position(Option::is_none).map(|state| (state, Vector::ZERO));
        reach.or_else(root).into_iter().for_each(|(state, place)| places[state] = Some(place));
    }
    bloch.shifts.clear();
    let mut numbers = FxHashMap::default();
    for link in &mut bloch.links {
        let [start, end] = [link.row, link.column].map(|state| places[state].unwrap_or_default());
        let cell = padded(&(to_cells * (start + steps[link.shift] - end)).round().to_array());
        link.shift = *numbers.entry(cell.map(|along| along as i32)).or_insert(bloch.shifts.len());
        bloch.shifts.extend((link.shift == bloch.shifts.len()).then_some(cell));
    }
    bloch
}
