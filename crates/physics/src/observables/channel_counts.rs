//! Counts the channels N_G and the retained modes N_τ at each cutoff, as the paper's table does.
//! The table is in Appendix D.1 of Yang et al.

use super::prelude::*;
use crate::discretisation::basis::channels::count::Count;

use qcpipe_expr::keys::{between, tau};
use qcpipe_geometry::Cutoff;
use serde_json::json;

const MAX_COUNTED: f64 = 1e7;

/// How many channels each cutoff has, and how many modes are left of them.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct ChannelCounts {
    /// The cutoffs.
    #[schemars(transform = between(0, 30).several().or(json!({"from": 1, "to": 15, "step": 1})))]
    l1_radius: Vec<usize>,
    /// Modes of the overlap matrix below this are dropped.
    #[schemars(transform = tau())]
    tau: f64,
    /// The largest cutoff whose modes are counted.
    #[schemars(transform = between(0, 30).or(6))]
    retained_up_to: usize,
}

impl ChannelCounts {
    /// Returns how the modes of a cutoff are counted, if they are.
    fn count<'a>(&self, tiling: &'a Tiling, l1_radius: usize) -> Option<Count<'a>> {
        (l1_radius <= self.retained_up_to).then(|| Count::new(tiling, Cutoff::Index { l1_radius }, self.tau))
    }
}

impl Kind for ChannelCounts {
    fn layout(&self) -> Layout {
        let count = |name| Heading::new(Role::Detail, name, "Channels");
        let cutoff = Heading::new(Role::Place, "l1_radius", "Index cutoff R_high");
        Layout::new(View::ChannelCounts, [cutoff, count("channels"), count("retained")])
    }

    fn needs(&self) -> Needs {
        Needs { memory_key: Some("retained_up_to"), ..Needs::default() }
    }

    fn effort(&self, structure: &Structure) -> Effort {
        let mut effort = Effort::default();
        let Ok(tiling) = structure.tiling() else { return effort };
        for count in self.l1_radius.iter().filter_map(|&l1_radius| self.count(tiling, l1_radius)) {
            effort.seconds += count.seconds / rayon::current_num_threads() as f64;
            effort.memory = effort.memory.max(count.memory);
        }
        effort
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        let tiling = structure.tiling()?;
        let largest = Cutoff::Index { l1_radius: self.l1_radius.iter().copied().max().unwrap_or(0) };
        match largest.count(&tiling.scheme) {
            ..=MAX_COUNTED => Ok(()),
            count => {
                Err(Error::at("l1_radius", format!("that makes {count:.1e} channels; the limit is {MAX_COUNTED:e}")))
            }
        }
    }
}

impl OfTiling for ChannelCounts {
    fn evaluate(&self, tiling: &Tiling) -> Result<Table> {
        let (mut channels, mut retained) = (Vec::new(), Vec::new());
        for &l1_radius in &self.l1_radius {
            let cutoff = Cutoff::Index { l1_radius };
            channels.push(cutoff.waves(&tiling.scheme).len());
            retained.push(self.count(tiling, l1_radius).map(|own| own.modes()).transpose()?.map(|modes| modes as f64));
        }
        let table = Table::default().index("l1_radius", self.l1_radius.clone());
        Ok(table.index("channels", channels).nullable("retained", retained))
    }
}
