//! Finds where the order of a mean field sets in, by a scan and then by bisection.
//!
//! Near a transition the numerics cannot tell whether there is order. It is placed midway between the nearest values
//! at which they can, so that its uncertainty needs no slope and holds for a jump too.

use super::prelude::*;

pub const TEMPERATURE: &str = "interaction.kt";
/// A bisection ends when its bracket is this share of the stretch that is in doubt.
const OF_THE_DOUBT: f64 = 0.25;
/// So many brackets behind a continuous transition the margin is several times as large, and behind a jump it is not.
const BEHIND: f64 = 6.0;
const NEARLY_AS_LARGE: f64 = 0.7;

pub struct Onsets<'a> {
    pub parameter: &'a str,
    pub values: Vec<f64>,
    /// A bisection ends at a bracket this wide in any case.
    pub bracket: f64,
}

pub fn layout(parameter: &str) -> Layout {
    let value = match parameter {
        TEMPERATURE => Heading::new(Role::Value, "value", "Critical temperature").unit(Unit::Energy),
        _ => Heading::new(Role::Value, "value", "Transition"),
    };
    Layout::new(View::Values, [Heading::new(Role::Place, "ordered", "Ordered side"), value]).matched(Matching::Nearest)
}

impl Onsets<'_> {
    /// Returns the margin of the order at a value, if its sign is certain.
    fn margin(&self, system: &dyn Scannable, value: f64) -> Result<Option<f64>> {
        let solution = system.varied(self.parameter, value)?.mean_field()?;
        let margin = solution.has_converged().then(|| solution.estimate(|state| vec![state.margin])[0]);
        Ok(margin.filter(|(margin, error)| margin.abs() > *error).map(|(margin, _)| margin))
    }

    fn is_ordered(&self, system: &dyn Scannable, value: f64) -> Result<Option<bool>> {
        Ok(self.margin(system, value)?.map(|margin| margin > 0.0))
    }

    /// Says whether the order is nearly as large at the end of a bracket as some way behind it, but not beyond `last`.
    fn jumps(&self, system: &dyn Scannable, [ordered, other]: [f64; 2], last: f64) -> Result<bool> {
        let behind = ordered + BEHIND * (ordered - other);
        if (behind - ordered).abs() > (last - ordered).abs() {
            return Ok(false);
        }
        let margins = self.margin(system, ordered)?.zip(self.margin(system, behind)?);
        Ok(margins.is_some_and(|(near, far)| near > NEARLY_AS_LARGE * far))
    }

    /// Moves the ends of a stretch inward, each as far as its phase is certain.
    fn narrowed(&self, system: &dyn Scannable, mut ends: [f64; 2], below: bool) -> Result<[f64; 2]> {
        // Nothing is certain from the first of these to the second.
        let mut doubt: Option<[f64; 2]> = None;
        loop {
            let brackets = doubt.map_or([ends; 2], |doubt| [[ends[0], doubt[0]], [doubt[1], ends[1]]]);
            let [low, high] = if brackets[0][1] - brackets[0][0] >= brackets[1][1] - brackets[1][0] {
                brackets[0]
            } else {
                brackets[1]
            };
            let middle = low.midpoint(high);
            let least = doubt.map_or(self.bracket, |own| (OF_THE_DOUBT * (own[1] - own[0])).max(self.bracket / 2.0));
            if high - low <= least || middle == low || middle == high {
                return Ok(ends);
            }
            match self.is_ordered(system, middle)? {
                Some(phase) => ends[usize::from(phase != below)] = middle,
                None => doubt = Some(doubt.map_or([middle; 2], |own| [own[0].min(middle), own[1].max(middle)])),
            }
            doubt = doubt.filter(|own| ends[0] < own[0] && own[1] < ends[1]);
        }
    }

    /// Returns the highest temperature below which order was not looked for, over the scan and some further values.
    fn unresolved_below(&self, system: &dyn Scannable, further: impl Iterator<Item = f64>) -> Result<Option<f64>> {
        let mut temperatures = Vec::new();
        for value in self.values.iter().copied().chain(further) {
            temperatures.extend(system.varied(self.parameter, value)?.mean_field()?.unresolved_below());
        }
        Ok(temperatures.into_iter().reduce(f64::max))
    }

    pub fn evaluate(&self, system: &dyn Scannable, diagnostics: &mut Diagnostics) -> Result<Table> {
        let (mut certain, mut rows) = (Vec::new(), Vec::new());
        for &value in &self.values {
            certain.extend(self.is_ordered(system, value)?.map(|phase| (value, phase)));
        }
        let mut in_doubt = self.values.clone();
        in_doubt.retain(|value| certain.iter().all(|own| own.0 != *value));
        for pair in certain.windows(2).filter(|pair| pair[0].1 != pair[1].1) {
            in_doubt.retain(|value| !(pair[0].0..pair[1].0).contains(value));
            let (below, [low, high]) = (pair[0].1, self.narrowed(system, [pair[0].0, pair[1].0], pair[0].1)?);
            let (ends, last) =
                if below { ([low, high], self.values[0]) } else { ([high, low], self.values[self.values.len() - 1]) };
            if self.jumps(system, ends, last)? {
                diagnostics.note("the order jumps at a transition, so its value is only about where the ordered state ceases to be stable; compare `free_energy` with that of start = 0 to find where it ceases to be the lowest");
            }
            rows.push(([low, high], below));
        }
        if let [first, .., last] | [first @ last] = in_doubt[..] {
            let place = if first == last { format!("{first}") } else { format!("{first} … {last}") };
            diagnostics.note(format!(
                "at {} = {place} it is not certain whether there is order, so a transition there may be missing; the loop has not converged there, or is too near a transition",
                self.parameter
            ));
        }
        if let Some((_, is_ordered)) = certain.first().filter(|_| rows.is_empty() && in_doubt.is_empty()) {
            let phase = if *is_ordered { "order" } else { "no order" };
            diagnostics.note(format!("there is {phase} at every value of the scan; `from` and `to` set its range"));
        }
        if let Some(kt) = self.unresolved_below(system, rows.iter().flat_map(|own| own.0))? {
            diagnostics.note(format!("an order that sets in only below kt = {kt:.1e} counts as none, and how far that moves a transition is no part of its uncertainty; a lower accuracy.tolerance reaches further down"));
        }
        let allowed = system.accuracy().tolerance * (self.values[self.values.len() - 1] - self.values[0]);
        if rows.iter().any(|([low, high], _)| (high - low) / 2.0 > allowed.max(self.bracket)) {
            diagnostics.note("a transition is more uncertain than the tolerance's share of the scan; raise accuracy.budget, or lower accuracy.tolerance");
        }
        Ok(Table::default()
            .text("ordered", rows.iter().map(|own| if own.1 { "below" } else { "above" }))
            .float("value", rows.iter().map(|([low, high], _)| low.midpoint(*high)))
            .nullable(UNCERTAINTY, rows.iter().map(|([low, high], _)| Some((high - low) / 2.0)))
            .with_meta("parameter", self.parameter))
    }
}
