//! Turns what the refinements changed into displaced copies of the last run, and holds those to the tolerance.

use super::iteration::{LEAST_SLOPE, Point, Run, amplitude};
use super::keys::Reservoir;
use super::medium::{Fields, Medium, lifted, norm};
use super::solution::{SOURCES, Source, State, changes};
use super::{Goal, Problem};
use faer::c64;
use ndarray::Array1;
use std::collections::BTreeMap;

/// The rest of the iteration is taken for this many times its next step.
const OF_THE_NEXT_STEP: f64 = 3.0;
/// An order that has not set in at kT is at most this many times kT at any lower temperature. BCS theory gives 1.76.
const LARGEST_RATIO: f64 = 2.0;
/// The tolerance allows that bound to be this share of the half width or of |U|, times itself. A search for
/// the phase, which makes many runs, takes the second.
const UNRESOLVED_SCALES: [f64; 2] = [0.5, 2.0];
/// The free energy is held to the tolerance times this share of the half width, since two orders differ by little.
const FREE_ENERGY_SCALE: f64 = 0.025;
/// μ is held to this share of it, since every spectrum is measured from there.
const FERMI_SCALE: f64 = 0.1;
/// Single cells may be so many times less certain than the means. More shows that two runs found different states.
const OF_SINGLE_CELLS: f64 = 10.0;
/// The electrons are held to a share of this many at least.
const LEAST_ELECTRONS: f64 = 0.05;

/// A change is what one refinement did. The error is taken for this factor times that.
pub struct Change<'a> {
    pub source: Source,
    pub factor: f64,
    pub before: &'a Run,
    pub after: &'a Run,
}

pub struct Errors<'a> {
    pub problem: &'a Problem<'a>,
    pub medium: &'a dyn Medium,
    pub run: &'a Run,
    pub changes: Vec<Change<'a>>,
    pub truncation: f64,
    pub half_width: f64,
}

impl Errors<'_> {
    fn has_field(&self) -> bool {
        norm(&self.run.shape) > 0.5
    }

    /// Returns the last run's point, moved by a multiple of the difference of two points of any runs.
    fn displaced(&self, factor: f64, ends: [(&Run, &Point); 2]) -> Point {
        let mut moved = self.run.point.clone();
        for ((run, point), factor) in ends.into_iter().zip([factor, -factor]) {
            let sources = self.medium.sources(run.setting.depth, &run.wave);
            moved.fields.level.scaled_add(factor, &lifted(&point.fields.level, &sources));
            moved.fields.order.scaled_add(factor.into(), &lifted(&point.fields.order, &sources));
            moved.electrons.scaled_add(factor, &lifted(&point.electrons, &sources));
            moved.fermi += factor * point.fermi;
            moved.free_energy += factor * point.free_energy;
            // Margins of two temperatures are not comparable.
            moved.margin += if ends[0].0.setting.kt == ends[1].0.setting.kt { factor * point.margin } else { 0.0 };
        }
        moved
    }

    /// Returns the last run's point with the field of another margin. Near a transition that is the larger error.
    fn with_margin(&self, change: f64) -> Point {
        let (point, kt) = (&self.run.point, self.run.setting.kt);
        let shift = |margin: &f64| (amplitude(*margin, kt) - amplitude(point.margin, kt)).abs();
        let margin = [point.margin - change.abs(), point.margin + change.abs()]
            .into_iter()
            .max_by(|a, b| shift(a).total_cmp(&shift(b)))
            .unwrap_or_default();
        self.with_field(&self.run.shape * amplitude(margin, kt).min(self.problem.interaction.u.abs()), margin)
    }

    fn with_field(&self, order: Array1<c64>, margin: f64) -> Point {
        let point = &self.run.point;
        Point { fields: Fields { order, level: point.fields.level.clone() }, margin, ..point.clone() }
    }

    /// Returns how large an order may be that sets in only below the temperature of the last run.
    fn unresolved(&self) -> Option<f64> {
        let is_above = self.run.setting.kt > self.problem.interaction.kt;
        (is_above && self.has_field() && self.run.point.margin <= 0.0)
            .then_some((LARGEST_RATIO * self.run.setting.kt).min(self.problem.interaction.u.abs() / 2.0))
    }

    fn points(&self) -> Vec<(Source, Point)> {
        let (run, own) = (self.run, &self.run.point);
        let mut moved = vec![(Source::Iteration, self.displaced(OF_THE_NEXT_STEP, [(run, &run.ahead), (run, own)]))];
        for &Change { source, factor, before, after } in &self.changes {
            moved.push((source, self.displaced(factor, [(before, &before.point), (after, &after.point)])));
        }
        let by_margin = moved.iter().map(|(source, point)| (*source, self.with_margin(point.margin - own.margin)));
        let by_margin: Vec<_> =
            by_margin.filter(|(source, _)| self.has_field() && *source != Source::Temperature).collect();

        // The truncation of the Fermi function moves the gain, and each count by less than that. So may a residual in a
        // slow mode, which the next step does not foresee.
        let missed = self.truncation.max(run.residual);
        let mut truncated = self.with_margin(missed / LEAST_SLOPE);
        truncated.electrons.scaled_add(missed / 4.0, self.medium.wave());
        if matches!(self.problem.interaction.reservoir(), Reservoir::Electrons(_)) {
            truncated.fermi += missed * self.half_width / 4.0;
        }
        truncated.free_energy += self.truncation * run.setting.kt + 1e-12 * self.half_width;
        let unresolved = self
            .unresolved()
            .map(|size| self.with_field(self.medium.wave().mapv(|own| (own * size).into()), own.margin));
        let rest = [(Source::Iteration, truncated)].into_iter().chain(unresolved.map(|own| (Source::Temperature, own)));
        let apart: Vec<_> = moved.into_iter().chain(by_margin).chain(rest).collect();
        [(Source::None, own.clone()), (Source::All, self.joined(&apart))].into_iter().chain(apart).collect()
    }

    /// Adds up the largest displacement of the fields from each source, so that one run can show what they all do.
    fn joined(&self, apart: &[(Source, Point)]) -> Point {
        let own = &self.run.point;
        let change = |point: &Point| Fields {
            level: &point.fields.level - &own.fields.level,
            order: &point.fields.order - &own.fields.order,
        };
        let overlap = |a: &Fields, b: &Fields| {
            a.level.dot(&b.level) + a.order.iter().zip(&b.order).map(|(a, b)| (a.conj() * b).re).sum::<f64>()
        };
        let mut sum = own.clone();
        for source in SOURCES {
            let changes = apart.iter().filter(|own| own.0 == source).map(|own| change(&own.1));
            let Some(largest) = changes.max_by(|a, b| overlap(a, a).total_cmp(&overlap(b, b))) else { continue };
            let sign = overlap(&change(&sum), &largest).signum();
            sum.fields.level.scaled_add(sign, &largest.level);
            sum.fields.order.scaled_add(sign.into(), &largest.order);
        }
        sum
    }

    fn means(&self, function: &Array1<f64>) -> Vec<f64> {
        self.medium.means(&function.mapv(c64::from)).into_iter().map(|own| own.re).collect()
    }

    /// Returns the result, and then its displaced copies.
    pub fn states(&self) -> Vec<State> {
        let is_modulated = self.problem.structure.tiling().is_ok_and(|own| own.is_modulated());
        let state =
            |(source, Point { fields: Fields { level, order }, electrons, fermi, free_energy, margin })| State {
                source,
                level: self.means(&level),
                order: self.medium.means(&order),
                size: self.medium.sizes(&order),
                electrons: self.means(&electrons),
                harmonics: is_modulated.then(|| [level, order.mapv(|z| z.re), order.mapv(|z| z.im)]),
                fermi,
                free_energy,
                margin,
            };
        self.points().into_iter().map(state).collect()
    }

    /// Returns the mean of some values on the sites of each coordination, and then on all.
    fn by_coordination(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut sums: BTreeMap<i64, [f64; 2]> = BTreeMap::new();
        for ((place, _), value) in self.medium.places().iter().zip(values) {
            for class in [place.coordination, i64::MAX] {
                let [sum, share] = sums.entry(class).or_default();
                (*sum, *share) = (*sum + place.share * value, *share + place.share);
            }
        }
        sums.into_values().map(|[sum, share]| sum / share).collect()
    }

    /// Returns the root mean square of the difference of two states' fields, but for that of μ.
    fn distance(&self, own: &State, other: &State) -> f64 {
        let square = |a: usize| {
            (own.level[a] + own.fermi - other.level[a] - other.fermi).powi(2)
                + (own.order[a] - other.order[a]).norm_sqr()
        };
        self.medium.places().iter().enumerate().map(|(a, (place, _))| place.share * square(a)).sum::<f64>().sqrt()
    }

    /// Returns each source's error over what the tolerance allows. The field and the electrons are held on the sites of
    /// each coordination. Near a transition no field is known to a share of itself, so there its margin is held.
    pub fn excesses(&self, states: &[State]) -> [f64; 4] {
        let (controls, result) = (self.problem.controls, &states[0]);
        let tolerance = controls.accuracy.tolerance;
        let field = |state: &State| self.by_coordination(state.size.iter().copied());
        let electrons = |state: &State| self.by_coordination(state.electrons.iter().copied());
        let [size, count] = [field(result), electrons(result)].map(|own| own[own.len() - 1]);
        let (is_phase, thermal) = (controls.goal == Goal::Phase, (2.0 * self.run.setting.kt).powi(2));
        let of_margin =
            (2.0 * tolerance).max(if is_phase || result.margin < 0.0 { result.margin.abs() / 2.0 } else { 0.0 });
        let of_field = tolerance * (size * size + thermal) / size.max(f64::MIN_POSITIVE);
        SOURCES.map(|source| {
            let most = |quantities: &dyn Fn(&State) -> Vec<f64>| {
                changes(states, source, &quantities(result), quantities).into_iter().fold(0.0, f64::max)
            };
            let of_order = match self.unresolved().filter(|_| source == Source::Temperature) {
                Some(size) => {
                    size / (tolerance
                        * UNRESOLVED_SCALES[usize::from(is_phase)]
                        * self.half_width.min(self.problem.interaction.u.abs()))
                }
                None => most(&|state| vec![state.margin]) / of_margin,
            };
            let of_values = (most(&field) / of_field)
                .max(most(&electrons) / (tolerance * count.min(2.0 - count).max(LEAST_ELECTRONS)));
            let of_energy = most(&|state| vec![state.free_energy]) / (tolerance * FREE_ENERGY_SCALE * self.half_width);
            let of_fermi = most(&|state| vec![state.fermi]) / (tolerance * FERMI_SCALE * self.half_width);
            let of_cells = most(&|state| vec![self.distance(state, result)])
                / (OF_SINGLE_CELLS
                    * tolerance
                    * (size + self.problem.interaction.u.abs() / 4.0).max(FREE_ENERGY_SCALE * self.half_width));
            if is_phase {
                of_order
            } else {
                [of_values, of_energy, of_fermi, of_cells].into_iter().fold(of_order, f64::max)
            }
        })
    }
}
