//! The current-current tensor 𝒞_ij = Σ_pq c_pq μ^ij_pq for a typed or supplied kernel K(E1, E2).
//! The tensor is defined in Secs. 2 and 3.3 of Yang et al.

use super::kernel::supplied::Supplied;
use super::kernel::surface::{Function, Surface};
use super::kernel::{continued, refuse_nowhere_finite};
use super::layout::momentum_columns;
use super::prelude::*;
use crate::measure::PairExpansion;
use crate::measure::PairIntegrand;
use crate::measure::chebyshev::jackson_pairs;
use crate::numerics::Route;
use crate::solver::Components;
use crate::solver::average::{add_mapped, image_map};
use ndarray::Array2;
use qcpipe_expr::keys::key;
use qcpipe_expr::{Expr, Form, Parameters, Scratch, parameters};

/// Errors are measured against at least this share of the kernel's peak times the mean square of the current.
const LEAST_SCALE: f64 = 1e-4;
const LEAST_IF_WEIGHTED: f64 = 1e-3;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged)]
enum Kernel {
    Formula(Expr),
    /// A kernel that another program computes takes whichever components were stored.
    #[serde(skip)]
    Supplied(Supplied, Components),
}

/// The current-current tensor for a function of two energies.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Correlation {
    /// A formula in E1 and E2.
    #[schemars(with = "Expr", transform = key().written(Form::Formula(vec!["E1".into(), "E2".into()])))]
    kernel: Kernel,
    /// Named numbers that the kernel may use, and a sweep may vary.
    #[serde(default)]
    parameters: Parameters,
    /// With true, each momentum of the mesh gets its own rows.
    #[serde(default)]
    local: bool,
    /// Smooths the kernel to the stored order, for one with a step or a pole nearby.
    #[serde(default)]
    jackson: bool,
    /// The name of a matrix O in [model.operators], or "sx", "sy" or "sz" on the `sp` model. The first current is then {O, J}/2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    operator: Option<String>,
}

impl Kind for Correlation {
    fn layout(&self) -> Layout {
        let (re, im) =
            (Heading::new(Role::Value, "re", "Re C per site"), Heading::new(Role::Value, "im", "Im C per site"));
        let parts = match self.components() {
            Components::Hall => vec![im],
            Components::Longitudinal => vec![re],
            Components::Element(i, j) if i == j => vec![re],
            Components::Tensor | Components::Element(..) => vec![re, im],
        };
        let columns = [Heading::new(Role::Place, "component", "Component")].into_iter().chain(parts);
        if self.local { Layout::local(columns) } else { Layout::new(View::Values, columns) }
    }

    fn needs(&self) -> Needs {
        let truncation = if self.jackson { Truncation::Defines } else { Truncation::Cuts };
        Needs {
            local: self.local,
            truncation,
            ..Needs::pairs(self.components()).charge(Charge::Carried).operator(&self.operator)
        }
    }

    fn check(&self) -> Result<()> {
        let Kernel::Formula(kernel) = &self.kernel else { return Ok(()) };
        parameters::check(&self.parameters, &["E1", "E2"], "kernel", |place| kernel.uses(2 + place), &|_| false)?;
        let formula = kernel.given(2, &self.parameters);
        refuse_nowhere_finite(&formula)?;
        refuse_pole_on_diagonal(&formula)
    }

    fn check_within(&self, bounds: Bounds) -> Result<()> {
        self.within(bounds).refuse_non_finite()
    }
}

impl OfMeasures<2> for Correlation {
    /// Keeps the scale above zero, since a symmetry can make every component vanish, and no relative error is then met.
    fn scale(&self, measures: PairMeasures<'_>, largest: f64) -> Result<f64> {
        // With an operator all moments may vanish, so a hop over the distance between sites stands for the current.
        if let Some(size) = measures.sectors().operator_size {
            let (span, spacing) = (measures.span()?, measures.structure().spacing());
            let current = size * (span.half_width * spacing).powi(2);
            return Ok(largest.max(LEAST_IF_WEIGHTED * self.within(span).height()? * current));
        }
        if self.local {
            return Ok(largest);
        }
        let [whole, most] = measures.mean(0)?.sizes();
        // The Hall part starts from zero.
        let current = if self.components() == Components::Hall { most } else { whole };
        Ok(largest.max(LEAST_SCALE * self.within(measures.span()?).height()? * current))
    }

    fn evaluate(&self, measures: PairMeasures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        let (components, dimension) = (self.components(), measures.structure().dimension());
        let (names, outputs) = (components.names(dimension), components.outputs(dimension));
        let points = if self.local { measures.images(0)?.len() } else { 1 };
        let mut sums = Array2::<f64>::zeros((points, outputs.len()));
        for (sector, view) in measures.sectors().iter().enumerate() {
            let kernel = self.diagnosed(measures, measures.bounds(sector)?, diagnostics)?;
            let mut values = Array2::zeros(sums.dim());
            if self.local {
                let computed = measures.integrate_by_point(sector, &kernel)?;
                for (image, target) in measures.images(sector)?.iter().zip(values.outer_iter_mut()) {
                    add_mapped(target, &image_map(components, image), computed[image.source].view());
                }
            } else {
                values.assign(&measures.mean(sector)?.integrate(&kernel)?);
            }
            for (mut part, &(_, is_imaginary)) in values.columns_mut().into_iter().zip(&outputs) {
                if view.conjugate && is_imaginary {
                    part.mapv_inplace(|im| -im);
                }
            }
            sums += &values;
        }
        let table = if self.local { momentum_columns(&measures.images(0)?, names.len()) } else { Table::default() };
        let mut table = table.text("component", names.iter().map(String::as_str).cycle().take(points * names.len()));
        let parts = outputs.len() / names.len();
        for (first, &(_, is_imaginary)) in outputs[..parts].iter().enumerate() {
            table =
                table.float(if is_imaginary { "im" } else { "re" }, sums.iter().copied().skip(first).step_by(parts));
        }
        Ok(table)
    }
}

impl Correlation {
    pub fn supplied(
        kernel: Supplied,
        components: Components,
        local: bool,
        jackson: bool,
        operator: Option<String>,
    ) -> Self {
        Self {
            kernel: Kernel::Supplied(kernel, components),
            parameters: Parameters::default(),
            local,
            jackson,
            operator,
        }
    }

    fn components(&self) -> Components {
        match self.kernel {
            Kernel::Formula(_) => Components::Tensor,
            Kernel::Supplied(_, components) => components,
        }
    }

    fn within(&self, bounds: Bounds) -> Surface<'_> {
        let function = match &self.kernel {
            Kernel::Formula(formula) => Function::Formula(continued(formula.given(2, &self.parameters), bounds)),
            Kernel::Supplied(kernel, _) => Function::Supplied(kernel),
        };
        Surface { function, bounds }
    }

    fn diagnosed(
        &self,
        measures: PairMeasures<'_>,
        bounds: Bounds,
        diagnostics: &mut Diagnostics,
    ) -> Result<PairIntegrand<'_>> {
        let (order, surface, has_order) = (measures.order(), self.within(bounds), measures.route() == Route::Moments);
        let expansion = measures.expansion(bounds, || {
            let plain = surface.expansion(measures.expanded_order(order), has_order)?;
            Ok(if self.jackson { PairExpansion { series: jackson_pairs(plain.series.view()), ..plain } } else { plain })
        })?;
        if has_order && (!self.jackson || expansion.is_aliased) {
            diagnostics.correlation_order(order, expansion.needed);
        }
        if has_order && !self.jackson {
            diagnostics.spike(Moment::Pair, expansion.needed, expansion.series.view().into_dyn());
        }
        let unseen = measures.unseen_of(expansion.needed, expansion.peak)?;
        if unseen > 0.0 {
            diagnostics.unseen(unseen * measures.mean(0)?.sizes()[1]);
        }
        Ok(PairIntegrand { expansion, at: Box::new(move |pairs| surface.values(pairs)), centre: bounds.centre })
    }
}

/// Refuses a kernel with a pole all along E1 = E2. Any bounds hold a part of that line, so none need be known.
fn refuse_pole_on_diagonal(formula: &Expr) -> Result<()> {
    let (mut scratch, mut poles) = (Scratch::default(), 0);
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
