//! The quantum metric of a gap: Tr P X Q X P per site, averaged over the axes.
//!
//! It is 𝒞_ii with K = (f − f′)²/2(E − E′)². On the spectrum that is f(1 − f′)/(E − E′)² made symmetric, and it has no pole.

use super::gaps::step::{self, smooth_step};
use super::gaps::survey::Criterion;
use super::gaps::tracking::{Estimate, Tracking};
use super::prelude::*;
use crate::measure::Gap;
use crate::solver::Components;
use std::f64::consts::PI;

/// Errors are measured against at least this share of the squared distance between sites, since the metric of bands that do not mix is zero.
const LEAST_SCALE: f64 = 1e-3;

/// The quantum metric of the states below a gap.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Metric {
    #[serde(flatten)]
    tracking: Tracking,
    #[serde(flatten)]
    criterion: Criterion,
}

impl Kind for Metric {
    fn layout(&self) -> Layout {
        Tracking::layout(View::InGap, Heading::new(Role::Value, "metric", "Quantum metric").unit(Unit::Area))
    }

    fn needs(&self) -> Needs {
        let needs = Needs { components: Some(Components::Longitudinal), takes_tensor: true, ..self.criterion.needs() };
        needs.rows("fermi", self.tracking.levels().len())
    }
}

impl OfBothMeasures for Metric {
    fn assess(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<()> {
        self.tracking.assess(&self.criterion, measures, diagnostics)
    }

    fn evaluate(
        &self,
        measures: Measures<'_>,
        pairs: PairMeasures<'_>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Table> {
        if measures.structure().has_open_ends() {
            diagnostics
                .note("with open ends the metric includes any edge states; for the bulk's, take a periodic sample");
        }
        self.tracking.find(&self.criterion, measures, diagnostics)?.table("metric", |gap| {
            let own = self.in_gap(measures, pairs, gap, diagnostics)?;
            let scale = own.value.max(LEAST_SCALE * measures.structure().spacing().powi(2));
            let altered =
                |pairs: PairMeasures<'_>| Ok(self.in_gap(measures, pairs, gap, &mut Diagnostics::default())?.value);
            let metric = own.compared(pairs, scale, altered)?;
            diagnostics.estimate(Moment::Pair, metric.error, measures.accuracy().tolerance * scale);
            Ok(metric)
        })
    }
}

impl Metric {
    /// Returns the metric with the error that no comparison run shows.
    fn in_gap(
        &self,
        measures: Measures<'_>,
        pairs: PairMeasures<'_>,
        common: Gap,
        diagnostics: &mut Diagnostics,
    ) -> Result<Estimate> {
        let (mut value, mut leak) = (0.0, 0.0);
        for (sector, view) in measures.sectors().iter().enumerate() {
            let Some(gap) = self.criterion.own_gap(measures, sector, common.shifted(-view.shift))? else { continue };
            let (measure, [factors, _]) = (pairs.mean(sector)?, pairs.factors(sector, None));
            let (width, mut sum) = (step::width(&*measure, gap, diagnostics), 0.0);
            measure.each_block(&factors, false, &mut |energies, weights| {
                let f: Vec<f64> = energies.iter().map(|&energy| smooth_step(energy, gap.centre(), width)).collect();
                for ((j, k), weight) in weights.indexed_iter() {
                    let slope = match energies[j] - energies[k] {
                        0.0 => (-((energies[j] - gap.centre()) / width).powi(2)).exp() / (width * PI.sqrt()),
                        apart => (f[j] - f[k]) / apart,
                    };
                    sum += weight * slope * slope / 2.0;
                }
            });
            value += sum;
            leak += sum.abs() * step::leak(measure.order() as f64 * gap.half_width() / measure.bounds().half_width);
        }
        Ok(Estimate { value, error: ErrorEstimate::of(Cause::Order, leak) })
    }
}
