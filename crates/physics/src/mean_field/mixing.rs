//! Finds a fixed point from the residuals r(x) of a few earlier trials, by the combination of them that is smallest.
//! The method is that of Anderson, J. ACM 12, 547 (1965), and of Pulay, Chem. Phys. Lett. 73, 393 (1980).

use faer::linalg::solvers::Solve;
use faer::{Mat, Side, c64};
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
        // Far from a fixed point the history can mislead, and a step against the residual shows that.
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
        let overlaps = overlaps.llt(Side::Lower).ok().filter(|_| count > 0)?;
        let shares = overlaps.solve(Mat::from_fn(count, 1, |i, _| differences[i][1].dot(residual)));
        let inverse_jacobian =
            overlaps.solve(Mat::from_fn(count, count, |i, j| differences[i][1].dot(&differences[j][0])));
        let shares = with_growing_modes_reversed(&inverse_jacobian, &shares)?;
        let parts =
            differences.iter().enumerate().map(|(i, [moved, change])| (moved + change * DAMPING) * shares[(i, 0)]);
        parts.reduce(|sum, part| sum + part)
    }
}

/// The plain method undoes a mode that grows like any other, and so ends on saddles. This doubles such a mode instead.
fn with_growing_modes_reversed(inverse_jacobian: &Mat<f64>, shares: &Mat<f64>) -> Option<Mat<f64>> {
    let (modes, count) = (Some(inverse_jacobian).filter(|own| own.is_all_finite())?.eigen().ok()?, shares.nrows());
    let parts = modes.U().partial_piv_lu().solve(Mat::from_fn(count, 1, |i, _| c64::from(shares[(i, 0)])));
    let signed = |mode: usize| if modes.S()[mode].re > 0.0 { -parts[(mode, 0)] } else { parts[(mode, 0)] };
    let reversed = modes.U() * Mat::from_fn(count, 1, |mode, _| signed(mode));
    Some(Mat::from_fn(count, 1, |i, _| reversed[(i, 0)].re)).filter(|own| own.is_all_finite())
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
    fn a_saddle_is_left_along_a_slow_mode_that_faster_ones_hide() {
        let residual = |x: &Array1<f64>| array![0.01 * x[0] * (1.0 - x[0] * x[0]), -x[1], -0.3 * x[2], -0.02 * x[3]];
        let found = fixed_point(residual, array![0.01, 1.0, 1.0, 1.0], 60);
        assert!((found[0].abs() - 1.0).abs() < 1e-6, "{found}");
    }

    #[test]
    fn an_unstable_fixed_point_is_left() {
        let found = fixed_point(|x| x.mapv(|x| 0.5 * x * (1.0 - x * x)), array![0.01], 40);
        assert!((found[0] - 1.0).abs() < 1e-9, "{found}");
    }
}
