//! The current-current tensor 𝒞_ij = Σ_pq c_pq μ^ij_pq for a typed kernel K(E1, E2).

use super::kernel::{Slice, readable};
use super::prelude::*;
use super::source::momentum_columns;
use crate::dense::dot;
use crate::expr::Expr;
use crate::keys::{Form, key};
use crate::kpm::Bounds;
use crate::kpm::average::{add_mapped, image_map};
use crate::kpm::chebyshev::{jackson_pairs, node_count, node_energies, pair_coefficients};
use crate::kpm::correlation::Components;
use crate::kpm::resolution::PAIR_TOLERANCE;
use ndarray::{Array1, Array2, ArrayView3, s};
use rayon::prelude::*;
use std::cell::RefCell;

/// Lines in each direction along which the kernel's resolution is examined, beside those through its peak.
const SLICES: usize = 6;

/// The current-current tensor for a function of two energies.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Correlation {
    /// A formula in E1 and E2.
    #[schemars(transform = key().written(Form::Formula(vec!["E1".into(), "E2".into()])))]
    kernel: Expr,
    /// Whether each momentum of the mesh gets its own rows.
    #[serde(default)]
    local: bool,
    /// Smooths the kernel to the stored order, for one with a step or a pole nearby.
    #[serde(default)]
    jackson: bool,
}

impl Kind for Correlation {
    fn layout(&self) -> Layout {
        let columns = [
            Heading::new(Role::Place, "component", "Component"),
            Heading::new(Role::Value, "re", "Re C per site"),
            Heading::new(Role::Value, "im", "Im C per site"),
        ];
        if self.local { Layout::local(columns) } else { Layout::new(View::Values, columns) }
    }

    fn needs(&self) -> Needs {
        Needs { local: self.local, ..Needs::pairs(Components::Tensor) }
    }

    fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let dimension = source.tiling().scheme.dimension;
        let (names, points) =
            (Components::Tensor.names(dimension), if self.local { source.images(0)?.len() } else { 1 });
        // A row per point, with Re and Im of each component.
        let mut sums = Array2::<f64>::zeros((points, 2 * names.len()));
        for (sector, view) in source.sectors().iter().enumerate() {
            let series = self.series(source.bounds(sector)?.shifted(view.shift), source.orders().1, advice)?;
            let contract = |moments: ArrayView3<'_, f64>| -> Array1<f64> {
                moments.outer_iter().map(|output| dot(&series, output)).collect()
            };
            let mut values = Array2::zeros(sums.dim());
            if self.local {
                let computed = source.map_pairs(sector, &contract)?;
                for (image, target) in source.images(sector)?.iter().zip(values.outer_iter_mut()) {
                    add_mapped(target, &image_map(Components::Tensor, image), computed[image.source].view());
                }
            } else {
                values.assign(&contract(source.pairs(sector)?.moments.view()));
            }
            if view.conjugate {
                values.slice_mut(s![.., 1..;2]).mapv_inplace(|im| -im);
            }
            sums += &values;
        }
        let table = if self.local { momentum_columns(&source.images(0)?, names.len()) } else { Table::default() };
        let names = names.iter().map(String::as_str).cycle().take(sums.len() / 2);
        let part = |first: usize| sums.slice(s![.., first..;2]).into_iter().copied();
        Ok(table.text("component", names).float("re", part(0)).float("im", part(1)))
    }
}

impl Correlation {
    fn series(&self, bounds: Bounds, order: usize, advice: &mut Advice) -> Result<Array2<f64>> {
        let count = node_count(order);
        let energies = node_energies(bounds, count);
        let rows: Vec<Result<Array1<f64>>> =
            energies.par_iter().map(|&fixed| self.along(bounds, fixed, false, |slice| slice.values(count))).collect();
        let rows = rows.into_iter().collect::<Result<Vec<_>>>()?;
        let values = Array2::from_shape_fn((count, count), |(j, k)| rows[j][k]);
        let sizes = values.indexed_iter().map(|(place, value)| (place, value.abs()));
        let ((row, column), peak) = sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let evenly = (0..SLICES)
            .map(|i| bounds.energy((2 * i + 1) as f64 / SLICES as f64 - 1.0))
            .flat_map(|e| [(e, false), (e, true)]);
        for (fixed, swapped) in [(energies[row], false), (energies[column], true)].into_iter().chain(evenly) {
            let needed =
                self.along(bounds, fixed, swapped, |slice| slice.needed_order(order, PAIR_TOLERANCE, peak, advice))?;
            if !self.jackson {
                advice.correlation_order(order, needed);
            }
        }
        let series = pair_coefficients(values.view(), order);
        Ok(if self.jackson { jackson_pairs(series.view()) } else { series })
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
