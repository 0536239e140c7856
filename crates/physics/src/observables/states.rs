//! Lists the eigenstates of a finite sample, each with its inverse participation ratio Σ_i w_i² over the sites.

use super::prelude::*;
use super::split::{AXES, SITE};
use crate::solver::finite::{States as Found, Wanted};
use qcpipe_expr::keys::{between, energy};
use qcpipe_geometry::{Graph, Vector};

pub const MEANS: [&str; 3] = ["mean_x", "mean_y", "mean_z"];
pub const NEAR: &str = "near";

/// The levels of a finite sample near an energy, and where their states lie.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct States {
    /// The states nearest to this energy are listed. If both this and `count` are left out, all are.
    #[schemars(transform = energy())]
    near: Option<f64>,
    /// How many states. If left out, there are 20 and the rest of the last level.
    #[schemars(transform = between(1, 100_000))]
    count: Option<usize>,
    /// With "site", each state has a row for every site.
    by: Option<BySite>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum BySite {
    Site,
}

impl Kind for States {
    fn layout(&self) -> Layout {
        let (place, detail) = (
            |name, title| Heading::new(Role::Place, name, title),
            |name, title| Heading::new(Role::Detail, name, title),
        );
        let energy = Heading::energy(if self.by.is_some() { Role::Detail } else { Role::Value });
        let mut columns = vec![
            place("state", "State"),
            energy,
            detail("ipr", "Inverse participation ratio"),
            detail("degeneracy", "Degeneracy"),
        ];
        match self.by {
            None => columns
                .extend([detail(MEANS[0], "Mean x"), detail(MEANS[1], "Mean y")].map(|own| own.unit(Unit::Length))),
            Some(BySite::Site) => columns.extend(super::split::site_headings().into_iter().chain([Heading::new(
                Role::Value,
                "weight",
                "Weight",
            )])),
        }
        Layout::new(View::States, columns)
    }

    fn needs(&self) -> Needs {
        Needs { states: Some((Wanted { near: self.near, count: self.count }, self.by.is_some())), ..Needs::default() }
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        structure.finite("kind").map(drop)
    }
}

impl OfSample for States {
    fn evaluate(&self, graph: &Graph, sample: &dyn Sample, diagnostics: &mut Diagnostics) -> Result<Table> {
        let Found { energies, errors, degeneracies, separations, weights } = &*sample.states()?;
        self.note_cut_level(energies, degeneracies, separations, diagnostics);
        let each = if self.by.is_some() { graph.sites() } else { 1 };
        let states = || (0..energies.len()).flat_map(|state| std::iter::repeat_n(state, each));
        let ratios: Vec<f64> = weights.rows().into_iter().map(|own| own.dot(&own)).collect();
        let table = Table::default()
            .index("state", states())
            .float("energy", states().map(|state| energies[state]))
            .float("ipr", states().map(|state| ratios[state]))
            .nullable("degeneracy", states().map(|state| degeneracies[state].map(|own| own as f64)))
            .with_meta(NEAR, self.near.unwrap_or(0.0));
        let axes = ..graph.dimension.max(2);
        if self.by.is_none() {
            let mean = |state: usize| {
                weights.row(state).iter().zip(&graph.positions).map(|(&weight, &at)| weight * at).sum::<Vector>()
            };
            let means: Vec<Vector> = states().map(mean).collect();
            return Ok(table
                .points(&MEANS[axes], means.iter().copied())
                .nullable(UNCERTAINTY, errors.iter().copied().map(Some)));
        }
        // By the sin θ theorem of Davis and Kahan, a state has turned by at most its residual over the distance to the next level.
        let turned = states().map(|state| Some((2.0 * errors[state] / separations[state]).min(1.0)));
        let sites = (0..graph.sites()).cycle().take(weights.len());
        let table = table.index(SITE, sites.clone()).points(&AXES[axes], sites.map(|site| graph.positions[site]));
        Ok(table.float("weight", weights.iter().copied()).nullable(UNCERTAINTY, turned))
    }
}

impl States {
    fn note_cut_level(
        &self,
        energies: &[f64],
        degeneracies: &[Option<usize>],
        separations: &[f64],
        diagnostics: &mut Diagnostics,
    ) {
        for state in [0, energies.len() - 1] {
            let listed =
                energies.iter().filter(|own| (*own - energies[state]).abs() < separations[state] / 2.0).count();
            // A pair that is cut in two is usual, and its `degeneracy` says so.
            if degeneracies[state].is_none_or(|all| all > listed + 1) {
                let advice = if self.count.is_some() {
                    "leave `count` out or raise it"
                } else {
                    "give a `count` that holds them all"
                };
                let has = if degeneracies[state].is_some() { "has" } else { "may have" };
                let energy = (energies[state] * 1e4).round() / 1e4 + 0.0;
                diagnostics.note(format!("the level at {energy} {has} more members than are listed; {advice}"));
            }
        }
    }
}
