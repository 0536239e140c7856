//! Lists the gaps of all sectors together, or of each sector.

mod count;
mod exact;
mod labels;
pub mod plateau;
pub mod soft_edges;
pub mod step;
pub mod survey;
pub mod tracking;

use super::layout::LABEL;
use super::prelude::*;
use super::split::{self, BySector, Per};
use crate::measure::Gap;
use count::StateCount;
use labels::Labelling;
use survey::Criterion;

/// The intervals over which the integrated DOS stays on a plateau.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Gaps {
    #[serde(flatten)]
    criterion: Criterion,
    /// Gives each sector, such as each spin, or each sheet of moiré layers its own rows.
    by: Option<BySector>,
}

impl Kind for Gaps {
    fn layout(&self) -> Layout {
        let [lower, upper] = Heading::gap_edges(Role::Value);
        let label = Heading::new(Role::Detail, LABEL, "Gap label");
        Layout::new(View::Gaps, [lower, upper, Heading::filling(), label]).matched(Matching::Nearest)
    }

    fn needs(&self) -> Needs {
        Needs { only_bands: true, ..self.criterion.needs().by(self.by) }
    }
}

impl OfMeasures for Gaps {
    fn evaluate(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        split::by_sector(measures.sectors(), self.by, Per::Site, diagnostics, |sectors, diagnostics| {
            // Sheets mix, so they have their gaps in common, and only their fillings differ.
            let is_sheet = measures.sectors().mix_with_others(&sectors);
            let sheet = is_sheet.then(|| StateCount::of(measures, sectors.clone())).transpose()?;
            let surveyed = if is_sheet { measures.sectors().all() } else { sectors.clone() };
            let survey = self.criterion.survey_of(measures, surveyed, diagnostics)?;
            survey.report_order(diagnostics);
            survey.report_missing(|_| true, survey.slack, diagnostics);
            for plateau in survey.open() {
                survey.report_edges(plateau, diagnostics);
                survey.report_false(plateau, diagnostics);
            }
            if survey.open().next().is_none() {
                survey.report_none(|_| true, diagnostics);
            }
            let below = |gap: Gap| sheet.as_ref().map_or(gap.states, |own| own.total.count(gap.centre()));
            let labelling = Labelling::new(measures, sectors.clone(), self.criterion.gap_tolerance)?;
            let orbitals = measures.sectors().states(sectors);
            Ok(Table::default()
                .float("lower", survey.open().map(|plateau| plateau.gap.lower))
                .float("upper", survey.open().map(|plateau| plateau.gap.upper))
                .float("filling", survey.open().map(|plateau| below(plateau.gap) / orbitals))
                .nullable(LABEL, survey.open().map(|plateau| labelling.as_ref()?.label(plateau.gap)))
                .nullable(UNCERTAINTY, survey.open().map(|plateau| Some(plateau.edges.total()))))
        })
    }
}
