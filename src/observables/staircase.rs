//! The integrated DOS, and its gaps: the intervals over which it stays within a tolerance of a plateau.

#[derive(Debug, Clone, Copy)]
pub struct Gap {
    pub lower: f64,
    pub upper: f64,
    /// States per site below it.
    pub states: f64,
}

impl Gap {
    pub fn centre(&self) -> f64 {
        (self.lower + self.upper) / 2.0
    }

    pub fn half_width(&self) -> f64 {
        (self.upper - self.lower) / 2.0
    }

    pub fn holds(&self, energy: f64) -> bool {
        (self.lower..=self.upper).contains(&energy)
    }
}

/// States per site below each energy; both ascend.
pub struct Staircase {
    pub energies: Vec<f64>,
    pub counts: Vec<f64>,
}

/// Linear between the points, and constant beyond them.
pub fn interpolate(xs: &[f64], ys: &[f64], x: f64) -> f64 {
    match xs.partition_point(|&known| known < x) {
        0 => ys[0],
        i if i == xs.len() => ys[i - 1],
        i => ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1]),
    }
}

impl Staircase {
    pub fn count(&self, energy: f64) -> f64 {
        interpolate(&self.energies, &self.counts, energy)
    }

    /// Whether that many states leave some of the spectrum on either side.
    pub fn is_inside(&self, states: f64, tolerance: f64) -> bool {
        states > tolerance && states < self.count(f64::INFINITY) - tolerance
    }

    /// The gaps between parts of the spectrum, lowest first.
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
                let gap = (0..3).fold(flat, |gap, _| self.plateau_around(gap.centre(), tolerance));
                if is_new(&gap) {
                    gaps.push(gap);
                }
            }
        }
        gaps.retain(|gap| gap.upper - gap.lower >= min_width && self.is_inside(gap.states, tolerance));
        gaps.sort_by(|a, b| a.lower.total_cmp(&b.lower));
        gaps
    }

    fn plateau_around(&self, energy: f64, tolerance: f64) -> Gap {
        let states = self.count(energy);
        let [lower, upper] =
            [states - tolerance, states + tolerance].map(|n| interpolate(&self.counts, &self.energies, n));
        Gap { lower, upper, states }
    }
}
