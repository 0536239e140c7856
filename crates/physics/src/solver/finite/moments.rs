//! Computes the moments of a finite graph from random vectors. Each sample of 16 is an unbiased estimate of them.

use super::dense::parts;
use crate::discretisation::Class;
use crate::discretisation::basis::approximant::VECTORS_PER_SAMPLE;
use crate::discretisation::mesh::Point;
use crate::model::finite::Matrix;
use crate::operator::finite::{self, Probing};
use crate::operator::{Batch, Bounds, Operator, Precision, Probe, Problem, Real};
use crate::solver::batches::Batches;
use crate::solver::chain::Chain;
use crate::solver::samples::{Parts, of_parts, pair_moments};
use crate::solver::{Chebyshev, Request, Workspace, lanczos};
use ndarray::{Array2, Array3, Axis};
use qcpipe_base::{Error, Result};
use qcpipe_expr::draw::scrambled;

/// Holds one sector's matrix, with the colours of its rows.
pub struct Probed<'a> {
    problem: &'a Problem,
    own: &'a finite::Problem,
    matrix: Matrix,
    /// Each site of that matrix has this number in the graph.
    sites: Vec<usize>,
    colours: Vec<u32>,
}

/// Returns the one point that a finite structure has, with the weight of one of a sample's vectors.
pub(super) fn point() -> Point {
    Point { k: Vec::new(), theta: Vec::new(), weight: 1.0 / VECTORS_PER_SAMPLE as f64 }
}

/// Estimates the ends of a matrix's spectrum, without a margin.
pub(super) fn extremes(problem: &Problem, matrix: &Matrix) -> Bounds {
    let own = finite::Operator { matrix, probing: Probing::default() };
    lanczos::sampled(&Operator::of_graph(problem, &own), &[point()])
}

impl<'a> Probed<'a> {
    fn sector(problem: &'a Problem, whole: &Matrix) -> Result<(&'a finite::Problem, (Matrix, Vec<usize>))> {
        let Problem::Finite(own) = problem else {
            return Err(Error::failure("a stored basis belongs to another kind of system"));
        };
        Ok((own, own.part_of(whole).renumbered()))
    }

    pub fn new(problem: &'a Problem, whole: &Matrix) -> Result<Self> {
        let (own, (matrix, sites)) = Self::sector(problem, whole)?;
        Ok(Self {
            problem,
            own,
            colours: finite::colours(&matrix, own.colours.unwrap_or(VECTORS_PER_SAMPLE)),
            matrix,
            sites,
        })
    }

    pub fn bounds(problem: &'a Problem, whole: &Matrix) -> Result<Bounds> {
        Ok(extremes(problem, &Self::sector(problem, whole)?.1.0))
    }

    /// Returns the moments of one sample by part, p and q, as those of an approximant are.
    pub fn moments(
        &self,
        number: usize,
        request: Request,
        bounds: Bounds,
        classes: &[Class],
        workspace: &Workspace,
    ) -> Result<Array3<f64>> {
        let (Request { components, order, precision, by }, count) =
            (request, self.own.colours.unwrap_or(VECTORS_PER_SAMPLE));
        let key = scrambled(scrambled(u64::from(self.own.seed) << 32 | number as u64) ^ count as u64);
        let own = &finite::Operator { matrix: &self.matrix, probing: Probing { colours: &self.colours, key } };
        let (operator, point) = (&Operator::of_graph(self.problem, own), &point());
        let solver = &Chebyshev { bounds, order, precision, workspace, resume_at: None };
        let probes = &vec![Probe { point, seed: None }; count];
        let by_part = match (components, by) {
            (Some(components), _) => return pair_moments(operator, probes, solver, components),
            _ if self.own.colours.is_some() && precision == Precision::Single => {
                by_site::<f32>(own, &self.sites, operator, probes, solver)?
            }
            _ if self.own.colours.is_some() => by_site::<f64>(own, &self.sites, operator, probes, solver)?,
            (None, Some(by)) => {
                let (of_rows, sites) = parts(&self.matrix, by, classes);
                let size = self.matrix.orbitals;
                let of_rows = self.sites.iter().flat_map(|site| &of_rows[site * size..][..size]).copied().collect();
                let shares = sites.iter().map(|own| own / self.matrix.sites as f64).collect();
                of_parts(operator, probes, solver, &Parts { of_rows, shares })?
            }
            (None, None) => solver.moments(operator).sum(probes)?.insert_axis(Axis(0)),
        };
        Ok(by_part.insert_axis(Axis(1)))
    }
}

/// Returns Σ_α ⟨site, α|T_n|site, α⟩. A row reads its own entry from the vector of its colour.
fn by_site<T: Real>(
    own: &finite::Operator<'_>,
    sites: &[usize],
    operator: &Operator<'_>,
    probes: &[Probe<'_>],
    solver: &Chebyshev<'_>,
) -> Result<Array2<f64>> {
    let doubled = operator.doubled::<T>(solver.bounds);
    let of_batch = |batch: &Batch<'_>| {
        let with_factor = |(row, lane)| (row, lane, own.probing.phase(row).conj() / own.amplitude());
        let (rows, doubled): (Vec<_>, _) = (own.rows_of(batch).map(with_factor).collect(), &doubled.at(batch));
        let mut chain = Chain::new(doubled, solver.bounds, operator.start::<T>(batch));
        let mut moments = Array2::zeros((rows.len(), solver.order));
        for mut moments in moments.columns_mut() {
            let now = operator.weighted(chain.vector());
            moments
                .iter_mut()
                .zip(&rows)
                .for_each(|(moment, &(row, lane, factor))| *moment = (factor * now.get(lane, row)).re);
            chain.advance()?;
        }
        Ok((rows, moments))
    };
    let mut all = Array2::zeros((own.matrix.sites, solver.order));
    Batches::new(operator, probes, 1, solver.precision).each(&of_batch, |_, (rows, moments)| {
        rows.iter()
            .zip(moments.rows())
            .for_each(|(&(row, ..), moments)| all.row_mut(sites[row / own.matrix.orbitals]).scaled_add(1.0, &moments));
    })?;
    Ok(all)
}
