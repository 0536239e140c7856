//! The current-current tensor 𝒞_ij = Σ_pq c_pq μ^ij_pq for a typed kernel K(E1, E2).

use super::kernel::{Slice, readable};
use super::{Advice, Source, dot, momentum_columns};
use crate::error::Result;
use crate::expr::Expr;
use crate::kpm::Bounds;
use crate::kpm::average::{add_mapped, image_map};
use crate::kpm::chebyshev::{jackson_pairs, node_count, node_energies, pair_coefficients};
use crate::kpm::correlation::Components;
use crate::kpm::resolution::PAIR_TOLERANCE;
use crate::table::Table;
use rayon::prelude::*;
use serde::Serialize;
use std::cell::RefCell;

/// Lines in each direction along which the kernel's resolution is examined, beside those through its peak.
const SLICES: usize = 6;

#[derive(Debug, Clone, Serialize)]
pub struct Correlation {
    pub kernel: Expr,
    pub local: bool,
    /// Smooths the kernel to the stored order with Jackson's factors.
    pub jackson: bool,
}

impl Correlation {
    pub fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let outputs = Components::Tensor.outputs(source.tiling().scheme.dimension);
        let mut sums = Vec::new();
        for (sector, view) in source.sectors().iter().enumerate() {
            let series = self.series(source.bounds(sector)?.shifted(view.shift), source.orders().1, advice)?;
            let contract =
                |moments: &[f64]| moments.chunks(series.len()).map(|output| dot(&series, output)).collect::<Vec<_>>();
            let values = if self.local {
                let (computed, images) = (source.map_points(sector, &contract)?, source.images(sector)?);
                let mut values = vec![0.0; images.len() * outputs.len()];
                for (image, target) in images.iter().zip(values.chunks_mut(outputs.len())) {
                    add_mapped(target, &image_map(Components::Tensor, image), &computed[image.source]);
                }
                values
            } else {
                contract(&source.pairs(sector)?.moments)
            };
            sums.resize(values.len(), 0.0);
            for ((sum, value), (_, imaginary)) in sums.iter_mut().zip(values).zip(outputs.iter().cycle()) {
                *sum += if *imaginary && view.conjugate { -value } else { value };
            }
        }
        let table = if self.local { momentum_columns(&source.images(0)?, outputs.len() / 2) } else { Table::default() };
        let names = outputs.iter().step_by(2).map(|(name, _)| name.as_str()).cycle().take(sums.len() / 2);
        let part = |first: usize| sums.iter().skip(first).step_by(2).copied();
        Ok(table.text("component", names).float("re", part(0)).float("im", part(1)))
    }

    fn series(&self, bounds: Bounds, order: usize, advice: &mut Advice) -> Result<Vec<f64>> {
        let count = node_count(order);
        let energies = node_energies(bounds, count);
        let rows: Vec<Result<Vec<f64>>> =
            energies.par_iter().map(|&fixed| self.along(bounds, fixed, false, |slice| slice.values(count))).collect();
        let values = rows.into_iter().collect::<Result<Vec<_>>>()?.concat();
        let top = (0..values.len()).max_by(|&a, &b| values[a].abs().total_cmp(&values[b].abs())).unwrap_or_default();
        let evenly = (0..SLICES)
            .map(|i| bounds.energy((2 * i + 1) as f64 / SLICES as f64 - 1.0))
            .flat_map(|e| [(e, false), (e, true)]);
        for (fixed, swapped) in
            [(energies[top / count], false), (energies[top % count], true)].into_iter().chain(evenly)
        {
            let needed = self.along(bounds, fixed, swapped, |slice| {
                slice.needed_order(order, PAIR_TOLERANCE, values[top].abs(), advice)
            })?;
            if !self.jackson {
                advice.correlation_order(order, needed);
            }
        }
        let series = pair_coefficients(&values, order, count);
        Ok(if self.jackson { jackson_pairs(&series, order) } else { series })
    }

    /// Hands `examine` the kernel as a function of E2 at a fixed E1, or the other way round.
    fn along<T>(&self, bounds: Bounds, fixed: f64, swapped: bool, examine: impl FnOnce(&Slice<'_>) -> T) -> T {
        let stack = RefCell::new(Vec::new());
        let pair = |free: f64| if swapped { [free, fixed] } else { [fixed, free] };
        examine(&Slice {
            bounds,
            kernel: &|free| self.kernel.evaluate(&pair(free), &mut stack.borrow_mut()),
            place: &|free| format!("E1 = {}, E2 = {}", readable(pair(free)[0]), readable(pair(free)[1])),
        })
    }
}
