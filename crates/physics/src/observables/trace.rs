//! The trace per site of a typed, tabulated or supplied function of H: Σ_n c_n μ_n.

use super::kernel::supplied::Supplied;
use super::kernel::{Line, Slice, continued, refuse_nowhere_finite};
use super::layout::momentum_columns;
use super::prelude::*;
use super::split::{self, Per};
use crate::measure::integrated_dos::interpolate;
use crate::measure::resolution::TOLERANCE;
use crate::measure::{Expansion, Measure};
use crate::measure::{Integrand, Values};
use crate::numerics::Route;
use ndarray::{array, s};
use qcpipe_expr::keys::key;
use qcpipe_expr::{Expr, Form, Parameters, parameters};

/// A table gets this loose tolerance, since linear interpolation has a kink at every row, which no order resolves.
const TABLE_TOLERANCE: f64 = 1e-2;
/// A table that ends below this fraction of its peak goes on as zero.
const NEGLIGIBLE_END: f64 = 1e-6;
/// This many panels are enough for a kernel with some hundred spikes.
const MAX_PANELS: usize = 20_000;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Kernel {
    Formula(Expr),
    /// The kernel is interpolated linearly between these rows, whose energies ascend.
    Table {
        energies: Vec<f64>,
        values: Vec<f64>,
    },
    #[serde(skip)]
    Supplied(Supplied),
}

/// The trace per site of a function of the energy.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Trace {
    /// A formula in E, or the name of a table. This or `table` is required.
    #[schemars(with = "Option<Expr>", transform = key().written(Form::FormulaOrTable(vec!["E".into()])))]
    kernel: Option<Kernel>,
    /// A file of energies and values, in place of `kernel`.
    #[schemars(with = "Option<String>", transform = key().written(Form::Table).excludes("kernel"))]
    table: Option<Kernel>,
    /// Named numbers that the kernel may use, and a sweep may vary.
    #[serde(default)]
    parameters: Parameters,
    /// With true, each momentum of the mesh gets its own row.
    #[serde(default)]
    local: bool,
    /// Splits the result, with values per site of each class.
    by: Option<By>,
    /// The name of a matrix O in [model.operators], or "sx", "sy" or "sz" on the `sp` model. Each state then counts with ⟨O⟩.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    operator: Option<String>,
}

impl Kind for Trace {
    fn layout(&self) -> Layout {
        let value = |title| [Heading::new(Role::Value, "value", title)];
        if self.local {
            Layout::local(value("Local trace"))
        } else {
            Layout::new(View::Values, value("Trace per site"))
        }
    }

    fn needs(&self) -> Needs {
        Needs { local: self.local, ..Needs::moments().by(self.by).operator(&self.operator) }
    }

    fn check(&self) -> Result<()> {
        if self.local && self.by.is_some_and(|by| !by.is_of_sectors()) {
            return Err(Error::at("by", "a trace by momentum cannot be split as well, but by sector or sheet")
                .hint("remove `local` or `by`"));
        }
        let formula = match self.kernel()? {
            Kernel::Formula(formula) => Some(formula),
            Kernel::Table { .. } | Kernel::Supplied(_) => None,
        };
        parameters::check(
            &self.parameters,
            &["E"],
            "kernel",
            |place| formula.is_some_and(|own| own.uses(1 + place)),
            &|_| false,
        )?;
        formula.map_or(Ok(()), |formula| refuse_nowhere_finite(&formula.given(1, &self.parameters)))
    }

    fn check_within(&self, bounds: Bounds) -> Result<()> {
        self.along(bounds, |slice, _| slice.refuse_non_finite())
    }
}

impl OfMeasures for Trace {
    fn scale(&self, measures: Measures<'_>, largest: f64) -> Result<f64> {
        // With an operator the states may cancel, so the kernel's mean size over the bounds stands in.
        if measures.sectors().operator_size.is_some() {
            let magnitude = self.integrand(measures, measures.span()?)?.expansion.magnitude[0];
            return Ok(largest.max(measures.sectors().weight() * magnitude));
        }
        if self.local { Ok(largest) } else { Ok(self.size(measures)?.max(largest)) }
    }

    fn evaluate(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        if self.local {
            return split::by_sector(measures.sectors(), self.by, Per::Site, diagnostics, |sectors, diagnostics| {
                let values = measures.sum_by_point(sectors, 1, |bounds| {
                    let expansion = self.diagnosed(measures, bounds, diagnostics)?;
                    Ok(move |point: &dyn Measure| Ok(array![point.integrate(&expansion)?]))
                })?;
                Ok(momentum_columns(&measures.images(0)?, 1).float("value", values))
            });
        }
        split::table(measures, self.by, |part| {
            let mut sum = 0.0;
            for (measure, shift) in part.measures {
                sum += measure.integrate(&self.diagnosed(measures, measure.bounds().shifted(shift), diagnostics)?)?;
            }
            Ok(Table::default().float("value", [sum]))
        })
    }
}

impl Trace {
    pub fn supplied(kernel: Supplied, local: bool, by: Option<By>, operator: Option<String>) -> Self {
        Self {
            kernel: Some(Kernel::Supplied(kernel)),
            table: None,
            parameters: Parameters::default(),
            local,
            by,
            operator,
        }
    }

    fn kernel(&self) -> Result<&Kernel> {
        let given = self.kernel.as_ref().or(self.table.as_ref());
        given.ok_or_else(|| Error::at("kernel", "it is missing, and has no default"))
    }

    /// Returns the trace of |kernel| over the mesh average.
    fn size(&self, measures: Measures<'_>) -> Result<f64> {
        let mut sum = 0.0;
        measures.each_portion(self.by, |part| {
            for (measure, shift) in part.measures {
                sum += part.share
                    * measure.integrate_magnitude(&self.integrand(measures, measure.bounds().shifted(shift))?)?;
            }
            Ok(())
        })?;
        Ok(sum)
    }

    fn diagnosed(
        &self,
        measures: Measures<'_>,
        bounds: Bounds,
        diagnostics: &mut Diagnostics,
    ) -> Result<Integrand<'_>> {
        let (integrand, order) = (self.integrand(measures, bounds)?, measures.order());
        let Expansion { needed, peak, ref series, .. } = *integrand.expansion;
        diagnostics.unseen(measures.unseen_of(needed, peak)? * measures.sectors().weight());
        if measures.route() == Route::Moments {
            diagnostics.order(order, needed);
            diagnostics.spike(Moment::Single, needed, series.slice(s![..order]).into_dyn());
        }
        Ok(integrand)
    }

    fn integrand(&self, measures: Measures<'_>, bounds: Bounds) -> Result<Integrand<'_>> {
        let expansion = measures.expansion(bounds, |stored, extended| {
            self.along(bounds, |slice, tolerance| slice.expansion(stored, extended, tolerance))
        })?;
        let at: Values<'_, f64> = match self.kernel()? {
            Kernel::Formula(formula) => {
                let kernel = continued(formula.given(1, &self.parameters), bounds);
                Box::new(move |energies| Slice::of_formula(&kernel, bounds, Line::Only, 1).at(energies.into()))
            }
            Kernel::Supplied(kernel) => {
                Box::new(move |energies| Slice::unexamined(kernel, bounds, Line::Only).at(energies.into()))
            }
            Kernel::Table { energies, values } => {
                Box::new(|at| Ok(at.iter().map(|&own| interpolate(energies, values, own)).collect()))
            }
        };
        Ok(Integrand { expansion, at, centre: bounds.centre })
    }

    /// Hands `examine` the kernel, and the tolerance at which it counts as resolved.
    fn along<T>(&self, bounds: Bounds, examine: impl FnOnce(&Slice<'_>, f64) -> Result<T>) -> Result<T> {
        match self.kernel()? {
            Kernel::Formula(formula) => {
                let kernel = continued(formula.given(1, &self.parameters), bounds);
                examine(&Slice::of_formula(&kernel, bounds, Line::Only, MAX_PANELS), TOLERANCE)
            }
            Kernel::Supplied(kernel) => {
                examine(&Slice::of_supplied(kernel, bounds, Line::Only, MAX_PANELS, &[])?, TOLERANCE)
            }
            Kernel::Table { energies, values } => {
                refuse_short_table(energies, values, bounds)?;
                let kernel = |energy| interpolate(energies, values, energy);
                examine(&Slice::with_kinks(kernel, bounds, energies), TABLE_TOLERANCE)
            }
        }
    }
}

fn refuse_short_table(energies: &[f64], values: &[f64], bounds: Bounds) -> Result<()> {
    let matters =
        |row: usize| values[row].abs() > NEGLIGIBLE_END * values.iter().fold(0.0, |peak, v| v.abs().max(peak));
    let (low, high, last) = (bounds.energy(-1.0), bounds.energy(1.0), energies.len() - 1);
    if (energies[0] > low && matters(0)) || (energies[last] < high && matters(last)) {
        let covered = format!("the table covers {} … {} eV", energies[0], energies[last]);
        let message = format!("{covered}, but the spectrum's bounds are {low:.3} … {high:.3} eV");
        let hint = "extend the table, or end it on zero if the kernel vanishes beyond it";
        return Err(Error::at("kernel", message).hint(hint));
    }
    Ok(())
}
