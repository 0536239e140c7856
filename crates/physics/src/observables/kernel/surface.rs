//! Examines a kernel of two energies along the lines through its features, and expands it.

use super::supplied::Supplied;
use super::{Line, NODES_PER_PANEL, Slice, energy, not_finite, panels, quadrature, spots};
use crate::measure::PairExpansion;
use crate::measure::Peak;
use crate::measure::chebyshev::{node_count, node_energies, pair_coefficients};
use crate::measure::resolution::PAIR_TOLERANCE;
use crate::operator::Bounds;
use ndarray::Array2;
use qcpipe_base::Result;
use qcpipe_expr::{Continued, Scratch};
use rayon::prelude::*;
use std::f64::consts::PI;

/// The kernel is examined along this many evenly spread lines in each direction, besides those through its features.
const SLICES: usize = 6;
/// A line has at most this many panels, enough for a few spikes or jumps. Integration costs the square of it.
const MAX_PANELS: usize = 400;
/// A supplied function is searched for features on at least this many nodes in each direction.
const SEARCHED_NODES: usize = 640;
/// A kernel that this order resolves is sampled on more nodes, which is far quicker than integrating around its features.
const MOST_SAMPLED: usize = 1024;

type Spot = [f64; 2];

pub enum Function<'a> {
    Formula(Continued),
    Supplied(&'a Supplied),
}

/// Holds a kernel of two energies, with the spectral bounds of the sector on which it is expanded.
pub struct Surface<'a> {
    pub function: Function<'a>,
    pub bounds: Bounds,
}

impl Surface<'_> {
    pub fn refuse_non_finite(&self) -> Result<()> {
        let values = self.on_nodes(node_count(1))?;
        let spots = [self.spots(PI, &values)?, vec![self.peak(&values).0]].concat();
        self.lines(&spots).into_iter().try_for_each(|line| self.along(line, &spots)?.refuse_non_finite())
    }

    /// Estimates the kernel's largest absolute value.
    pub fn height(&self) -> Result<f64> {
        Ok(self.peak(&self.on_nodes(node_count(1))?).1)
    }

    /// Evaluates the kernel, which must be finite at each pair of energies.
    pub fn values(&self, pairs: &[Spot]) -> Result<Vec<f64>> {
        let values = self.at(pairs)?;
        let Some(place) = values.iter().position(|value| !value.is_finite()) else { return Ok(values) };
        Err(not_finite(self.bounds, Line::Second(pairs[place][0]), pairs[place][1]))
    }

    /// Examines the kernel and expands it. Unless `is_read`, only its sharpness is wanted, and its series stays rough.
    pub fn expansion(&self, order: usize, is_read: bool) -> Result<PairExpansion> {
        let count = node_count(order);
        let values = self.on_nodes(count)?;
        let (top, peak) = self.peak(&values);
        let mut spots = self.spots(2.0 * NODES_PER_PANEL * PI / count as f64, &values)?;
        // A line that only grazes a spike must not be held to its own small height.
        let peak = Peak::highest(spots.iter().copied().zip(self.at(&spots)?).chain([(top, peak)]));
        let crossed = [&spots[..], &[top]].concat();
        // The search can miss what the nodes have hit.
        if matches!(self.function, Function::Supplied(_)) {
            spots.push(top);
        }
        let (mut needed, mut can_integrate) = (0.0, !spots.is_empty());
        for line in self.lines(&crossed) {
            let slice = self.along(line, &crossed)?;
            if needed < f64::INFINITY {
                needed = slice.needed_order(order, PAIR_TOLERANCE, peak.height)?.max(needed);
            } else {
                slice.refuse_non_finite()?;
            }
            can_integrate &= !slice.is_rough_throughout();
        }
        let falls_between_nodes = needed > count.max(MOST_SAMPLED) as f64;
        let series = if !is_read || needed <= count as f64 || (falls_between_nodes && !can_integrate) {
            pair_coefficients(values.view(), order)
        } else if falls_between_nodes {
            self.integrated(order, &spots)?
        } else {
            pair_coefficients(self.on_nodes(node_count(needed as usize))?.view(), order)
        };
        Ok(PairExpansion { needed, peak, series, is_aliased: falls_between_nodes && !can_integrate })
    }

    fn at(&self, spots: &[Spot]) -> Result<Vec<f64>> {
        match &self.function {
            Function::Formula(own) => Ok(spots
                .par_iter()
                .with_min_len(512)
                .map_init(Scratch::default, |scratch, &spot| own.at(spot, scratch))
                .collect()),
            Function::Supplied(kernel) => kernel.at(spots, self.bounds),
        }
    }

    fn on_nodes(&self, count: usize) -> Result<Array2<f64>> {
        let (bounds, energies) = (self.bounds, node_energies(self.bounds, count));
        match &self.function {
            Function::Formula(kernel) => {
                let row = |&first: &f64| Slice::of_formula(kernel, bounds, Line::Second(first), 1).values(count);
                let rows = energies.par_iter().map(row).collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
                Ok(Array2::from_shape_fn((count, count), |(j, k)| rows[j][k]))
            }
            Function::Supplied(kernel) => {
                let values = kernel.on_grid(&energies, bounds)?;
                let Some(place) = values.iter().position(|value| !value.is_finite()) else { return Ok(values) };
                Err(not_finite(bounds, Line::Second(energies[place / count]), energies[place % count]))
            }
        }
    }

    /// Locates the features, at least those on angular scales below `spacing`. It may reuse the `values` on some nodes.
    fn spots(&self, spacing: f64, values: &Array2<f64>) -> Result<Vec<Spot>> {
        let on_grid = |values: &Array2<f64>| spots::on_grid(values, &node_energies(self.bounds, values.nrows()));
        Ok(match &self.function {
            Function::Formula(kernel) => spots::find(&kernel.formula, self.bounds, spacing),
            Function::Supplied(_) if values.nrows() >= SEARCHED_NODES => on_grid(values),
            Function::Supplied(_) => on_grid(&self.on_nodes(SEARCHED_NODES)?),
        })
    }

    fn along(&self, line: Line, spots: &[Spot]) -> Result<Slice<'_>> {
        match &self.function {
            Function::Formula(kernel) => Ok(Slice::of_formula(kernel, self.bounds, line, MAX_PANELS)),
            Function::Supplied(kernel) => {
                // The nodes have a point on the diagonal in every row, so a ridge there counts however narrow it is.
                let suspects: Vec<f64> = match line {
                    Line::First(second) => spots.iter().map(|spot| spot[0]).chain([second]).collect(),
                    Line::Second(first) => spots.iter().map(|spot| spot[1]).chain([first]).collect(),
                    Line::Only => Vec::new(),
                };
                Slice::of_supplied(kernel, self.bounds, line, MAX_PANELS, &suspects)
            }
        }
    }

    /// Returns the two energies of the node with the largest absolute value, and that value.
    fn peak(&self, values: &Array2<f64>) -> (Spot, f64) {
        let sizes = values.indexed_iter().map(|(place, value)| (place, value.abs()));
        let ((row, column), size) = sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let energies = node_energies(self.bounds, values.nrows());
        ([energies[row], energies[column]], size)
    }

    /// Returns lines in both directions through the `spots`, and through points spread evenly along the diagonal.
    fn lines(&self, spots: &[Spot]) -> Vec<Line> {
        let evenly = (0..SLICES).map(|i| [self.bounds.energy((2 * i + 1) as f64 / SLICES as f64 - 1.0); 2]);
        let points = spots.iter().copied().chain(evenly);
        points.flat_map(|[first, second]| [Line::Second(first), Line::First(second)]).collect()
    }

    /// Computes c_pq for narrow features at `spots` by integrating along E2 for each E1, and then along E1.
    fn integrated(&self, order: usize, spots: &[Spot]) -> Result<Array2<f64>> {
        let cuts = spots.iter().map(|spot| Ok(self.along(Line::First(spot[1]), spots)?.panels));
        let outer = panels::starting_at(cuts.collect::<Result<Vec<_>>>()?.concat().iter().map(|panel| panel.start));
        let angles: Vec<f64> = quadrature::points(&outer, order).map(|(angle, _)| angle).collect();
        let row = |&angle: &f64| {
            self.along(Line::Second(energy(self.bounds, angle)), spots)?.integrated(order, |value| value)
        };
        let rows = angles.par_iter().map(row).collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
        let column = |q: usize| quadrature::series(&outer, order, rows.iter().map(|row| row[q]));
        let columns: Vec<_> = (0..order).into_par_iter().map(column).collect();
        Ok(Array2::from_shape_fn((order, order), |(p, q)| columns[q][p]))
    }
}
