//! Gives the self-consistent fields, as means over all sites or over each class of them.

use super::OfMeanField;
use super::layout::{MOMENT, PAIRING, SZ};
use super::prelude::*;
use super::split::{AXES, PLACE, SHARE, place_names};
use crate::mean_field::{self, Goal, Place, Solution, State};
use std::collections::BTreeMap;

/// The pairing, the magnetic moment, the electrons and the free energy that [interaction] leads to.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Order {
    /// Splits the result by coordination, layer, cell or site, with values per site of each class.
    by: Option<By>,
    /// This says whether pairing and whether magnetism is looked for, and so shown in a picture.
    #[serde(skip_deserializing)]
    #[schemars(skip)]
    pub(super) sought: [bool; 2],
}

/// The spins of two sublattices may cancel to their round-off, which is at most this.
const ROUND_OFF: f64 = 1e-7;
const OTHERS: [&str; 4] = ["electrons", SZ, "fermi", "free_energy"];

/// A class has a label, and holds some places.
type Class = (i64, Vec<usize>);

impl Order {
    fn classes(&self, places: &[Place]) -> Vec<Class> {
        let mut classes: BTreeMap<i64, Vec<usize>> = BTreeMap::from_iter(self.by.is_none().then(Class::default));
        for (number, place) in places.iter().enumerate() {
            let label = match self.by {
                Some(By::Coordination) => place.coordination,
                Some(By::Layer) => place.layer,
                Some(By::Cell | By::Site) => number as i64,
                Some(By::Sector | By::Sheet | By::Orbital) | None => 0,
            };
            classes.entry(label).or_default().push(number);
        }
        classes.into_iter().collect()
    }

    /// Returns the columns that say which class a row is of.
    fn labels(&self, classes: &[Class], places: &[Place], structure: &Structure) -> Result<Table> {
        let Some(by) = self.by else { return Ok(Table::default()) };
        let share = |(_, members): &Class| members.iter().map(|&own| places[own].share).sum();
        let table =
            Table::default().int(by.into(), classes.iter().map(|own| own.0)).float(SHARE, classes.iter().map(share));
        let positions = places.iter().map(|own| own.position);
        Ok(match by {
            By::Cell => table
                .int(PLACE[0], places.iter().map(|own| own.copy))
                .points(place_names(structure.tiling()?), positions),
            By::Site => table.points(&AXES[..structure.dimension().max(2)], positions),
            By::Sector | By::Sheet | By::Orbital | By::Layer | By::Coordination => table,
        })
    }
}

impl Kind for Order {
    fn layout(&self) -> Layout {
        let role = |is_sought: bool| if is_sought { Role::Value } else { Role::Detail };
        let others = [
            Heading::new(Role::Value, OTHERS[0], "Electrons per site").unit(Unit::States),
            Heading::new(role(self.sought[1]), OTHERS[1], "Spin along z"),
            Heading::fermi(Role::Detail),
            Heading::new(role(self.by.is_none()), OTHERS[3], "Free energy").unit(Unit::EnergyPerSite),
        ];
        let margin = |own: &Heading| Heading {
            unit: own.unit,
            ..Heading::new(Role::Detail, &format!("{}_{UNCERTAINTY}", own.name), "Uncertainty")
        };
        let margins: Vec<_> = others.iter().map(margin).collect();
        let orders = [
            Heading::new(role(self.sought[0]), PAIRING, "Pairing").unit(Unit::Energy).symbol("Δ"),
            Heading::new(role(self.sought[1]), MOMENT, "Moment").symbol("m"),
        ];
        Layout::new(View::Values, orders.into_iter().chain(others).chain(margins))
    }

    fn needs(&self) -> Needs {
        Needs { mean_field: Some(Goal::Fields), ..Needs::default().by(self.by) }
    }

    fn check(&self) -> Result<()> {
        if matches!(self.by, Some(By::Sector | By::Sheet | By::Orbital)) {
            return Err(Error::at("by", "a mean field belongs to a whole site")
                .hint("split it by coordination, layer, cell or site"));
        }
        Ok(())
    }
}

impl OfMeanField for Order {
    fn evaluate(&self, solution: &Solution, structure: &Structure) -> Result<Table> {
        let (places, classes) = (&solution.places, self.classes(&solution.places));
        let estimate = |on_place: &dyn Fn(&State, usize) -> f64| {
            let mean = |state: &State, members: &[usize]| {
                let sum = |value: &dyn Fn(usize) -> f64| {
                    members.iter().map(|&own| places[own].share * value(own)).sum::<f64>()
                };
                sum(&|own| on_place(state, own)) / sum(&|_| 1.0) + 0.0
            };
            match solution.has_converged() {
                true => solution
                    .estimate(|state| classes.iter().map(|own| mean(state, &own.1)).collect())
                    .into_iter()
                    .map(Some)
                    .collect(),
                false => vec![None; classes.len()],
            }
        };
        let is_magnetic = solution.order == mean_field::Order::Magnetic;
        let per_field = if is_magnetic && solution.u > 0.0 { solution.u.recip() } else { 0.0 };
        let orders: [Vec<_>; 2] =
            [f64::from(!is_magnetic), per_field].map(|factor| estimate(&|state, own| factor * state.size[own]));
        let others = [
            estimate(&|state, own| state.electrons[own]),
            estimate(&|state, own| -per_field * state.order[own].re)
                .into_iter()
                .map(|own| own.map(|(value, error)| (value, error.max(ROUND_OFF))))
                .collect(),
            estimate(&|state, _| state.fermi),
            estimate(&|state, _| state.free_energy),
        ];
        let mut table = self.labels(&classes, places, structure)?;
        for (name, own) in [PAIRING, MOMENT].into_iter().chain(OTHERS).zip(orders.iter().chain(&others)) {
            table = table.nullable(name, own.iter().map(|own| own.map(|(value, _)| value)));
        }
        let names = OTHERS.map(|name| format!("{name}_{UNCERTAINTY}")).into_iter().chain([UNCERTAINTY.into()]);
        let margins = names.zip(others.iter().chain([&orders[usize::from(is_magnetic)]]));
        Ok(margins
            .fold(table, |table, (name, own)| table.nullable(&name, own.iter().map(|own| own.map(|(_, error)| error)))))
    }
}
