//! The gaps of all sectors together.

use super::prelude::*;
use super::source::orbitals;
use super::survey::Criterion;

/// The intervals over which the integrated DOS stays on a plateau.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Gaps(Criterion);

impl Kind for Gaps {
    fn layout(&self) -> Layout {
        let [lower, upper] = Heading::gap_edges(Role::Value);
        Layout::new(View::Gaps, [lower, upper, Heading::filling()]).matched(Matching::Nearest)
    }

    fn needs(&self) -> Needs {
        Needs::moments()
    }

    fn widths(&self) -> Vec<(&'static str, f64)> {
        vec![("min_gap", self.0.min_gap)]
    }

    fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let survey = self.0.survey(source, advice)?;
        survey.report_order(advice);
        survey.report_missing(|_| true, survey.slack, advice);
        for plateau in survey.open() {
            survey.report_edges(plateau, advice);
            survey.report_false(plateau, advice);
        }
        let orbitals = orbitals(source);
        Ok(Table::default()
            .float("lower", survey.open().map(|plateau| plateau.gap.lower))
            .float("upper", survey.open().map(|plateau| plateau.gap.upper))
            .float("filling", survey.open().map(|plateau| plateau.gap.states / orbitals))
            .nullable(UNCERTAINTY, survey.open().map(|plateau| Some(plateau.edges.total()))))
    }
}
