//! Finds a fixed point from the residuals r(x) of a few earlier trials, by the combination of them that is smallest.
//! The method is that of Anderson, J. ACM 12, 547 (1965), and of Pulay, Chem. Phys. Lett. 73, 393 (1980).

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use ndarray::Array1;
use serde::{Deserialize, Serialize};

const MEMORY: usize = 10;
/// A plain step takes this share of the residual.
const DAMPING: f64 = 0.7;
/// This keeps differences that are nearly parallel from being blown up.
const RIDGE: f64 = 1e-7;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Mixer {
    /// Holds the latest trials, each with its residual.
    history: Vec<[Array1<f64>; 2]>,
}

impl Mixer {
    /// Returns the step from a trial with this residual.
    pub fn step(&mut self, trial: &Array1<f64>, residual: &Array1<f64>) -> Array1<f64> {
        let plain = residual * DAMPING;
        let step = self.extrapolated(trial, residual).map(|correction| &plain - &correction);
        self.history.drain(..(self.history.len() + 1).saturating_sub(MEMORY));
        self.history.push([trial.clone(), residual.clone()]);
        // A step against the residual heads for a fixed point that is unstable.
        step.filter(|own| own.dot(residual) > 0.0).unwrap_or(plain)
    }

    fn extrapolated(&self, trial: &Array1<f64>, residual: &Array1<f64>) -> Option<Array1<f64>> {
        let difference = |[earlier, of_earlier]: &[Array1<f64>; 2]| {
            let change = residual - of_earlier;
            let size = Some(change.dot(&change).sqrt()).filter(|size| size.is_normal())?;
            Some([(trial - earlier) / size, change / size])
        };
        let differences: Vec<_> = self.history.iter().filter_map(difference).collect();
        let count = differences.len();
        let overlaps =
            Mat::from_fn(count, count, |i, j| differences[i][1].dot(&differences[j][1]) + RIDGE * f64::from(i == j));
        let shares =
            overlaps.llt(Side::Lower).ok()?.solve(Mat::from_fn(count, 1, |i, _| differences[i][1].dot(residual)));
        let parts =
            differences.iter().enumerate().map(|(i, [moved, change])| (moved + change * DAMPING) * shares[(i, 0)]);
        parts.reduce(|sum, part| sum + part)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    fn fixed_point(residual: impl Fn(&Array1<f64>) -> Array1<f64>, start: Array1<f64>, steps: usize) -> Array1<f64> {
        let mut mixer = Mixer::default();
        (0..steps).fold(start, |trial, _| mixer.step(&trial, &residual(&trial)) + trial)
    }

    #[test]
    fn a_stiff_linear_problem_takes_a_few_steps() {
        let found = fixed_point(|x| array![9.0, 1.0, 0.02] * (array![1.0, 2.0, 3.0] - x), array![0.0, 0.0, 0.0], 9);
        assert!((found - array![1.0, 2.0, 3.0]).iter().all(|miss| miss.abs() < 1e-4));
    }

    #[test]
    fn an_unstable_fixed_point_is_left() {
        let found = fixed_point(|x| x.mapv(|x| 0.5 * x * (1.0 - x * x)), array![0.01], 40);
        assert!((found[0] - 1.0).abs() < 1e-9, "{found}");
    }
}
