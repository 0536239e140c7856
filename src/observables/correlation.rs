//! The current-current tensor 𝒞_ij = Σ_pq c_pq μ^ij_pq for a typed kernel K(E1, E2).

use super::doubt::Moment;
use super::kernel::{
    Line, NODES_PER_PANEL, Slice, continued, energy, panels, quadrature, refuse_nowhere_finite, spots,
};
use super::prelude::*;
use super::source::{Truncation, momentum_columns};
use crate::dense::dot;
use crate::expr::Expr;
use crate::expr::limit::{Continued, Scratch};
use crate::expr::parameters::{self, Parameters};
use crate::keys::{Form, key};
use crate::kpm::Bounds;
use crate::kpm::Components;
use crate::kpm::average::{add_mapped, image_map};
use crate::kpm::chebyshev::{jackson_pairs, node_count, node_energies, pair_coefficients};
use crate::kpm::resolution::PAIR_TOLERANCE;
use ndarray::{Array1, Array2, ArrayView3, s};
use rayon::prelude::*;
use std::f64::consts::PI;

/// Lines in each direction along which the kernel's resolution is examined, beside those through its peak.
const SLICES: usize = 6;
/// Along one line: enough for a few spikes or jumps. Integration costs the square of it.
const MAX_PANELS: usize = 400;
/// Of the kernel's peak times the mean square of the current.
const LEAST_SCALE: f64 = 1e-4;

/// The current-current tensor for a function of two energies.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Correlation {
    /// A formula in E1 and E2.
    #[schemars(transform = key().written(Form::Formula(vec!["E1".into(), "E2".into()])))]
    kernel: Expr,
    /// Named numbers that the kernel may use, and a sweep may vary.
    #[serde(default)]
    parameters: Parameters,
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

    fn check(&self) -> Result<()> {
        parameters::check(&self.parameters, &["E1", "E2"], "kernel", |place| self.kernel.uses(2 + place))?;
        refuse_nowhere_finite(&self.formula())?;
        self.refuse_pole_on_diagonal()
    }

    fn check_within(&self, bounds: Bounds) -> Result<()> {
        let (kernel, count) = (continued(self.formula(), bounds), node_count(1));
        let (top, _) = peak(&on_nodes(&kernel, bounds, count)?, bounds);
        let lines = through(spots::find(&kernel.formula, bounds, PI).into_iter().chain([top]).chain(evenly(bounds)));
        lines.into_iter().try_for_each(|line| Slice::of_formula(&kernel, bounds, line, MAX_PANELS).refuse_non_finite())
    }

    /// A symmetry can make every component zero, which no numerics would give to within a share of itself.
    fn scale(&self, source: &dyn Source, largest: f64) -> Result<f64> {
        if self.local {
            return Ok(largest);
        }
        let span = source.span()?;
        let (_, height) = peak(&on_nodes(&continued(self.formula(), span), span, node_count(1))?, span);
        Ok(largest.max(LEAST_SCALE * height * source.pairs(0)?.moments[(0, 0, 0)]))
    }

    fn truncation(&self) -> Truncation {
        if self.jackson { Truncation::Defines } else { Truncation::Cuts }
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
    fn formula(&self) -> Expr {
        self.kernel.given(2, &self.parameters)
    }

    /// Any bounds hold a part of the diagonal, so a pole all along it is known at once.
    fn refuse_pole_on_diagonal(&self) -> Result<()> {
        let (formula, mut scratch, mut poles) = (self.formula(), Scratch::default(), 0);
        for energy in (-8..=8).flat_map(|power| [-1.1, 1.1].map(|sign| sign * 3f64.powi(power))) {
            if formula.evaluate(&[energy; 2], &mut Vec::new()).is_finite() {
                return Ok(());
            }
            let kernel = continued(formula.clone(), Bounds { centre: 0.0, half_width: 2.0 * energy.abs() });
            if kernel.at([energy; 2], &mut scratch).is_finite() {
                return Ok(());
            }
            poles += usize::from(kernel.at([energy, 1.01 * energy], &mut scratch).is_finite());
        }
        if poles == 0 {
            return Ok(());
        }
        Err(Error::at("kernel", "the kernel is not finite at E1 = E2, and has no limit there")
            .hint("give the pole a width, as in (E1 - E2)/((E1 - E2)^2 + 0.01)"))
    }

    fn series(&self, bounds: Bounds, order: usize, advice: &mut Advice) -> Result<Array2<f64>> {
        let (kernel, count) = (continued(self.formula(), bounds), node_count(order));
        let values = on_nodes(&kernel, bounds, count)?;
        let (top, peak) = peak(&values, bounds);
        let spots = spots::find(&kernel.formula, bounds, 2.0 * NODES_PER_PANEL * PI / count as f64);
        // A line that only grazes a spike must not be held to its own small height.
        let heights = spots.iter().map(|&spot| kernel.at(spot, &mut Scratch::default()).abs());
        let peak = heights.filter(|height| height.is_finite()).fold(peak, f64::max);
        let (mut needed, mut can_integrate) = (0.0, !spots.is_empty());
        for line in through(spots.iter().copied().chain([top]).chain(evenly(bounds))) {
            let slice = Slice::of_formula(&kernel, bounds, line, MAX_PANELS);
            if needed < f64::INFINITY {
                needed = slice.needed_order(order, PAIR_TOLERANCE, peak)?.max(needed);
            } else {
                slice.refuse_non_finite()?;
            }
            can_integrate &= !slice.is_rough_throughout();
        }
        let falls_between_nodes = needed > count as f64;
        if !self.jackson || (falls_between_nodes && !can_integrate) {
            advice.correlation_order(order, needed);
        }
        let series = if falls_between_nodes && can_integrate {
            integrated(&kernel, bounds, order, &spots)?
        } else {
            pair_coefficients(values.view(), order)
        };
        if self.jackson {
            return Ok(jackson_pairs(series.view()));
        }
        advice.spike(Moment::Pair, needed, series.view().into_dyn());
        Ok(series)
    }
}

fn on_nodes(kernel: &Continued, bounds: Bounds, count: usize) -> Result<Array2<f64>> {
    let row = |&first: &f64| Slice::of_formula(kernel, bounds, Line::Second(first), 1).values(count);
    let rows: Vec<_> = node_energies(bounds, count).par_iter().map(row).collect();
    let rows = rows.into_iter().collect::<Result<Vec<_>>>()?;
    Ok(Array2::from_shape_fn((count, count), |(j, k)| rows[j][k]))
}

/// The energies and the size of the largest value on the nodes.
fn peak(values: &Array2<f64>, bounds: Bounds) -> ([f64; 2], f64) {
    let sizes = values.indexed_iter().map(|(place, value)| (place, value.abs()));
    let ((row, column), size) = sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
    let energies = node_energies(bounds, values.nrows());
    ([energies[row], energies[column]], size)
}

fn evenly(bounds: Bounds) -> impl Iterator<Item = [f64; 2]> {
    (0..SLICES).map(move |i| [bounds.energy((2 * i + 1) as f64 / SLICES as f64 - 1.0); 2])
}

fn through(points: impl Iterator<Item = [f64; 2]>) -> Vec<Line> {
    points.flat_map(|[first, second]| [Line::Second(first), Line::First(second)]).collect()
}

/// The true c_pq of a kernel with narrow features at `spots`: along E2 for each E1, and then along E1.
fn integrated(kernel: &Continued, bounds: Bounds, order: usize, spots: &[[f64; 2]]) -> Result<Array2<f64>> {
    let along = |line| Slice::of_formula(kernel, bounds, line, MAX_PANELS);
    let cuts = spots.iter().flat_map(|spot| along(Line::First(spot[1])).panels);
    let outer = panels::starting_at(cuts.map(|panel| panel.start));
    let angles: Vec<f64> = quadrature::points(&outer, order).map(|(angle, _)| angle).collect();
    let row = |&angle: &f64| along(Line::Second(energy(bounds, angle))).integrated(order, |value| value);
    let rows = angles.par_iter().map(row).collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
    let column = |q: usize| {
        let mut values = rows.iter().map(|row| row[q]);
        quadrature::series(&outer, order, |_| Ok(values.next().unwrap_or_default()))
    };
    let columns = (0..order).into_par_iter().map(column).collect::<Result<Vec<_>>>()?;
    Ok(Array2::from_shape_fn((order, order), |(p, q)| columns[q][p]))
}
