//! Holds the integrated DOS and finds its gaps: the intervals over which it stays within a tolerance of a plateau.

/// A tolerance this many times looser doubles the plateau of a Dirac cone, and hardly widens that of a gap.
pub const LOOSER: f64 = 4.0;
/// A plateau is kept if `LOOSER` widens it by less than the first factor, and fully extrapolated from the second on.
const SOFT: [f64; 2] = [1.15, 1.3];
/// A plateau that keeps this much of its width at a stricter tolerance widens only by taking in a thin band.
const FIRM: f64 = 0.92;
/// No cone is perfect, so a gap below this share of its plateau is none. `CONE_ERROR` is the extrapolation's error.
const LEAST_OF_A_CONE: f64 = 0.25;
const CONE_ERROR: f64 = 0.015;

#[derive(Debug, Clone, Copy)]
pub struct Gap {
    pub lower: f64,
    pub upper: f64,
    /// This many states per site lie below the gap.
    pub states: f64,
}

impl Gap {
    pub fn centre(&self) -> f64 {
        (self.lower + self.upper) / 2.0
    }

    pub fn half_width(&self) -> f64 {
        (self.upper - self.lower) / 2.0
    }

    pub fn width(&self) -> f64 {
        self.upper - self.lower
    }

    pub fn shifted(self, by: f64) -> Self {
        Self { lower: self.lower + by, upper: self.upper + by, ..self }
    }

    pub fn holds(&self, energy: f64) -> bool {
        (self.lower..=self.upper).contains(&energy)
    }
}

/// Holds the number of states per site below each energy. Both lists ascend.
pub struct IntegratedDos {
    pub energies: Vec<f64>,
    pub counts: Vec<f64>,
}

/// Interpolates linearly between the points, and continues as a constant beyond them.
pub fn interpolate(xs: &[f64], ys: &[f64], x: f64) -> f64 {
    between(xs, ys, x, xs.partition_point(|&known| known < x))
}

/// Interpolates at x, given that `below` of the points lie below it.
fn between(xs: &[f64], ys: &[f64], x: f64, below: usize) -> f64 {
    match below {
        0 => ys[0],
        i if i == xs.len() => ys[i - 1],
        i => ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1]),
    }
}

impl IntegratedDos {
    /// Adds several integrated DOS, each shifted by the energy that comes with it.
    pub fn sum(parts: &[(&Self, f64)]) -> Self {
        let mut energies: Vec<f64> =
            parts.iter().flat_map(|(part, shift)| part.energies.iter().map(move |e| e + shift)).collect();
        energies.sort_by(f64::total_cmp);
        energies.dedup();
        let mut counts = vec![0.0; energies.len()];
        for (part, shift) in parts {
            let mut below = 0;
            for (count, energy) in counts.iter_mut().zip(&energies) {
                below += part.energies[below..].iter().take_while(|&&known| known < energy - shift).count();
                *count += between(&part.energies, &part.counts, energy - shift, below);
            }
        }
        Self { counts, energies }
    }

    pub fn count(&self, energy: f64) -> f64 {
        interpolate(&self.energies, &self.counts, energy)
    }

    /// Says whether filling this many states per site leaves some of the spectrum on either side.
    pub fn is_inside(&self, states: f64, tolerance: f64) -> bool {
        states > tolerance && states < self.count(f64::INFINITY) - tolerance
    }

    /// Returns the gaps between parts of the spectrum, lowest first.
    pub fn gaps(&self, tolerance: f64, min_width: f64) -> Vec<Gap> {
        let (mut flats, mut end) = (Vec::new(), 0);
        for (start, &count) in self.counts.iter().enumerate() {
            end += self.counts[end..].iter().take_while(|&&next| next <= count + 2.0 * tolerance).count();
            let (lower, upper) = (self.energies[start], self.energies[end.min(self.counts.len() - 1)]);
            if upper - lower >= min_width {
                flats.push(Gap { lower, upper, states: count });
            }
        }
        flats.sort_by(|a, b| b.half_width().total_cmp(&a.half_width()));
        let mut gaps: Vec<Gap> = Vec::new();
        for flat in flats {
            let is_new = |gap: &Gap| gaps.iter().all(|known| gap.upper < known.lower || gap.lower > known.upper);
            if gaps.iter().all(|known| !known.holds(flat.centre())) {
                let gap = self.centred_plateau(flat.centre(), tolerance);
                if is_new(&gap) {
                    gaps.push(gap);
                }
            }
        }
        gaps.retain(|gap| gap.upper - gap.lower >= min_width && self.is_inside(gap.states, tolerance));
        gaps.sort_by(|a, b| a.lower.total_cmp(&b.lower));
        gaps
    }

    /// Returns the gap behind a plateau, and how far each of its edges may still overshoot the true band edge.
    ///
    /// Near a cone of any mass the square of the width is linear in the tolerance, so it extrapolates to zero.
    pub fn gap_within(&self, plateau: Gap, tolerance: f64) -> (Gap, f64) {
        let (width, centre) = (plateau.width(), plateau.centre());
        let [strict, loose] =
            [1.0 / LOOSER, LOOSER].map(|factor| self.plateau_around(centre, factor * tolerance).width());
        let bare = ((LOOSER * width * width - loose * loose) / (LOOSER - 1.0)).max(0.0).sqrt();
        let bare = if bare < LEAST_OF_A_CONE * width { 0.0 } else { bare };
        if width <= 0.0 || strict >= FIRM * width {
            return (plateau, (width - bare).min(2.0 * (width - strict)).max(0.0) / 2.0);
        }
        let softness = ((loose / width - SOFT[0]) / (SOFT[1] - SOFT[0])).clamp(0.0, 1.0);
        let excess = (width - bare).max(0.0) / 2.0;
        let gap = Gap { lower: plateau.lower + softness * excess, upper: plateau.upper - softness * excess, ..plateau };
        (gap, excess * (1.0 - softness + CONE_ERROR * softness))
    }

    /// Estimates the lowest and highest energy of the spectrum, from how its ends move at a stricter tolerance.
    pub fn ends(&self, tolerance: f64) -> [f64; 2] {
        let (all, level) = (self.count(f64::INFINITY), |states| interpolate(&self.counts, &self.energies, states));
        [[tolerance, tolerance / LOOSER], [all - tolerance, all - tolerance / LOOSER]]
            .map(|[usual, strict]| 2.0 * level(strict) - level(usual))
    }

    /// Returns the plateau around this energy, after centring it on its own middle.
    pub fn centred_plateau(&self, energy: f64, tolerance: f64) -> Gap {
        (0..2).fold(self.plateau_around(energy, tolerance), |gap, _| self.plateau_around(gap.centre(), tolerance))
    }

    pub fn plateau_around(&self, energy: f64, tolerance: f64) -> Gap {
        let states = self.count(energy);
        let [lower, upper] =
            [states - tolerance, states + tolerance].map(|n| interpolate(&self.counts, &self.energies, n));
        Gap { lower, upper, states }
    }
}
