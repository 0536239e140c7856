//! Computes the moments of an approximant's samples. Each sample alone is an unbiased estimate of their mean.

use super::batches::Batches;
use super::chain::Chain;
use super::{Chebyshev, Components, Request, Workspace, lanczos};
use crate::discretisation::basis::approximant::{GROUPS, VECTORS_PER_SAMPLE};
use crate::discretisation::mesh::Point;
use crate::discretisation::{By, Class, Starts};
use crate::operator::sample::Ensemble;
use crate::operator::{Batch, Bounds, Operator, Precision, Probe, Problem, Real, sample};
use ndarray::{Array2, Array3, Axis};
use qcpipe_base::{Error, Result};
use qcpipe_expr::{Luck, Property};
use qcpipe_geometry::Index;

/// The bounds leave this share of the half width for the patterns that one small sample lacks.
const UNSEEN_PATTERNS: f64 = 0.02;
/// Bounds that prove too tight even so are widened by this share.
const WIDENING: f64 = 0.2;

pub struct Samples<'a> {
    problem: &'a Problem,
    pub ensemble: Ensemble<'a>,
    twists: &'a [Point],
}

pub fn widened(old: Bounds) -> Bounds {
    lanczos::with_margin(old, WIDENING)
}

impl<'a> Samples<'a> {
    pub fn new(problem: &'a Problem, periods: &[Index], twists: &'a [Point]) -> Result<Self> {
        let Problem::Sample(own) = problem else {
            return Err(Error::failure("a stored basis belongs to another kind of system"));
        };
        Ok(Self { problem, ensemble: Ensemble::new(own, periods)?, twists })
    }

    /// Estimates the bounds from the first sample. Disorder reaches its extremes only in rare regions, so samples in
    /// which every draw is the lowest or the highest count too. A cell may hold only one phase of a slow modulation.
    pub fn bounds(&self) -> Result<Bounds> {
        let problem = self.ensemble.problem;
        let lucks = [None, Some(Luck::Lowest), Some(Luck::Highest)];
        let interval = |sample: &mut sample::Operator<'_>| {
            let own = lanczos::sampled(&Operator::of_sample(self.problem, sample), self.twists);
            Ok([-1.0, 1.0].map(|end| own.energy(end * (1.0 + UNSEEN_PATTERNS))))
        };
        let mut intervals = Vec::new();
        for number in 0..if problem.tiling.is_modulated() { GROUPS } else { 1 } {
            for &luck in &lucks[..if problem.is_random() { lucks.len() } else { 1 }] {
                let found = self.ensemble.in_each_field(self.ensemble.draw(number, luck)?, interval)?;
                intervals.extend(found.into_iter().map(|(_, own)| own));
            }
        }
        let found = lanczos::spanning(intervals);
        let reach = found.half_width + found.centre.abs();
        Ok(if self.ensemble.is_chiral { Bounds::between(-reach, reach) } else { found })
    }

    /// Returns the moments of one sample by part, p and q, where μ_n has a single p. A part is a combination of
    /// currents, a class, an orbital or a site, or else the whole.
    pub fn moments(
        &self,
        number: usize,
        request: Request,
        bounds: Bounds,
        classes: &[Class],
        workspace: &Workspace,
    ) -> Result<Array3<f64>> {
        let measure =
            |sample: &mut sample::Operator<'_>| self.in_one_field(sample, request, bounds, classes, workspace);
        let shares = self.ensemble.in_each_field(self.ensemble.draw(number, None)?, measure)?;
        let mut moments = shares.into_iter().map(|(share, own)| own * share).reduce(|a, b| a + b).unwrap_or_default();
        if self.ensemble.is_chiral && bounds.centre == 0.0 {
            // Disorder breaks the symmetry on a single site.
            let is_noise =
                |(part, p, q): (usize, usize, usize)| (p + q) % 2 == 1 && self.ensemble.problem.starts.is_trace(part);
            moments.indexed_iter_mut().filter(|(place, _)| is_noise(*place)).for_each(|(_, odd)| *odd = 0.0);
        }
        Ok(moments)
    }

    fn in_one_field(
        &self,
        sample: &mut sample::Operator<'_>,
        Request { components, order, precision, by }: Request,
        bounds: Bounds,
        classes: &[Class],
        workspace: &Workspace,
    ) -> Result<Array3<f64>> {
        let (operator, solver) = (
            &Operator::of_sample(self.problem, sample),
            Chebyshev { bounds, order, precision, workspace, resume_at: None },
        );
        let probes: &Vec<_> = &self.twists.iter().map(|point| Probe { point, seed: None }).collect();
        if let Some(components) = components {
            return pair_moments(operator, probes, &solver, components);
        }
        let trace = |own: &Operator<'_>| solver.moments(own).sum(probes).map(|sum| sum.insert_axis(Axis(0)));
        let by_part = match (by, self.ensemble.problem.starts) {
            (Some(by), _) => {
                let parts = self.parts(sample, by, classes);
                let moments = of_parts(operator, probes, &solver, &parts)?;
                // With an operator, μ_0 no longer tells how much of a class the sample holds.
                let needs_sizes = by.is_of_sites() && self.problem.weighting().is_some();
                if needs_sizes {
                    ndarray::concatenate![Axis(0), moments, parts.sizes(self.problem.orbitals(), order)]
                } else {
                    moments
                }
            }
            (None, Starts::Phases | Starts::Colours) => trace(operator)?,
            (None, Starts::Sites) => {
                let of_sites = solver.moments(operator).compute(probes)?;
                sample.starts = Starts::Phases;
                ndarray::concatenate![Axis(0), trace(&Operator::of_sample(self.problem, sample))?, of_sites]
            }
        };
        Ok(by_part.insert_axis(Axis(1)))
    }

    fn parts(&self, sample: &sample::Operator<'_>, by: By, classes: &[Class]) -> Parts {
        let orbitals = self.problem.orbitals();
        if !by.is_of_sites() {
            return Parts {
                of_rows: (0..sample.rows()).map(|row| row % orbitals).collect(),
                shares: vec![1.0; orbitals],
            };
        }
        let labels = self
            .ensemble
            .property(&sample.sample, if by == By::Layer { Property::Layer } else { Property::Coordination });
        let class = |label: f64| classes.iter().position(|own| own.label == label as i64).unwrap_or(classes.len());
        let of_rows = labels.into_iter().flat_map(|label| std::iter::repeat_n(class(label), orbitals)).collect();
        Parts { of_rows, shares: classes.iter().map(|class| class.share).collect() }
    }
}

pub(super) struct Parts {
    /// Each row belongs to this part. One beyond the last holds the patterns that only the approximant has.
    pub of_rows: Vec<usize>,
    /// A part lies on this share of the tiling's sites.
    pub shares: Vec<f64>,
}

impl Parts {
    /// Returns a row for each part that is filled with its plain μ_0.
    fn sizes(&self, orbitals: usize, order: usize) -> Array2<f64> {
        let mut rows = vec![0.0; self.shares.len() + 1];
        self.of_rows.iter().for_each(|&part| rows[part] += orbitals as f64 / self.of_rows.len() as f64);
        Array2::from_shape_fn((self.shares.len(), order), |(part, _)| rows[part] / self.shares[part])
    }
}

/// Returns μ_pq by combination of currents, p and q.
pub(super) fn pair_moments(
    operator: &Operator<'_>,
    probes: &[Probe<'_>],
    solver: &Chebyshev<'_>,
    components: Components,
) -> Result<Array3<f64>> {
    let outputs = components.output_count(operator.problem.dimension());
    let maps: Vec<_> = probes.iter().map(|probe| Array2::eye(outputs) * probe.point.weight).collect();
    solver.correlation(operator, components).sum(probes, &maps)
}

/// Returns Re⟨x|O P T_n|x⟩ for the projector P on each part, per site of that part. O weights the moments, or is one.
pub(super) fn of_parts(
    operator: &Operator<'_>,
    probes: &[Probe<'_>],
    solver: &Chebyshev<'_>,
    parts: &Parts,
) -> Result<Array2<f64>> {
    match solver.precision {
        Precision::Single => by_part::<f32>(operator, probes, solver, parts),
        Precision::Double => by_part::<f64>(operator, probes, solver, parts),
    }
}

fn by_part<T: Real>(
    operator: &Operator<'_>,
    probes: &[Probe<'_>],
    solver: &Chebyshev<'_>,
    parts: &Parts,
) -> Result<Array2<f64>> {
    let (doubled, shape) = (operator.doubled::<T>(solver.bounds), (parts.shares.len(), solver.order));
    let of_batch = |batch: &Batch<'_>| {
        let (doubled, start) = (&doubled.at(batch), operator.start::<T>(batch));
        let (mut chain, mut moments) = (Chain::new(doubled, solver.bounds, start.clone()), Array2::zeros(shape));
        let reader = operator.weighted(&start);
        for mut moments in moments.columns_mut() {
            let mut sums = vec![[0.0; VECTORS_PER_SAMPLE]; parts.shares.len() + 1];
            let [start, now] = [&*reader, chain.vector()]
                .map(|own| own.values().as_chunks::<VECTORS_PER_SAMPLE>().0.as_chunks::<2>().0);
            batch.instructions.run(
                #[inline(always)]
                || {
                    for ((a, b), &part) in start.iter().zip(now).zip(&parts.of_rows) {
                        for (lane, sum) in sums[part].iter_mut().enumerate() {
                            *sum += (a[0][lane] * b[0][lane] + a[1][lane] * b[1][lane]).into();
                        }
                    }
                },
            );
            for ((moment, sums), share) in moments.iter_mut().zip(sums).zip(&parts.shares) {
                *moment = sums.iter().sum::<f64>() / VECTORS_PER_SAMPLE as f64 / share;
            }
            chain.advance()?;
        }
        Ok(moments)
    };
    let mut total = Array2::zeros(shape);
    Batches::new(operator, probes, 1, solver.precision).each(&of_batch, |_, own| total += &own)?;
    Ok(total)
}
