//! This module selects finite parts of the Fourier module: the channels within a cutoff, and diffraction peaks.
//! The two cutoffs are those of Appendix C of Yang et al.

use crate::Operation;
use crate::scheme::{Scheme, Wave, ball};
use crate::{Index, MAX_RANK, Piece, Tiling, fourier, unit};
use qcpipe_base::{Error, Result};
use rayon::prelude::*;
use serde::Serialize;

const MAX_SEARCH: f64 = 2e7;

#[derive(Debug, Clone, Copy, Serialize)]
#[serde(untagged)]
pub enum Cutoff {
    Index { l1_radius: usize },
    Mixed { r_parallel: f64, r_internal: f64 },
}

impl Cutoff {
    /// Returns a cutoff that holds every sum and difference of two waves of this one.
    pub fn doubled(self) -> Self {
        match self {
            Self::Index { l1_radius } => Self::Index { l1_radius: 2 * l1_radius },
            Self::Mixed { r_parallel, r_internal } => {
                Self::Mixed { r_parallel: 2.000_001 * r_parallel, r_internal: 2.000_001 * r_internal }
            }
        }
    }

    /// Says whether a symmetry of the tiling takes the waves inside to one another.
    pub fn is_kept_by(self, operation: &Operation) -> bool {
        match self {
            Self::Index { .. } => operation.lattice.iter().all(|image| image.iter().map(|x| x.abs()).sum::<i32>() == 1),
            Self::Mixed { .. } => operation.internal_isometry,
        }
    }

    /// Returns the waves inside the cutoff, once each, in the order of their indices.
    pub fn waves(self, scheme: &Scheme) -> Vec<Wave> {
        match self {
            Self::Mixed { r_parallel, r_internal } => scheme.waves(r_parallel, r_internal),
            Self::Index { l1_radius } => {
                let mut indices = Vec::new();
                l1_ball(scheme.rank(), l1_radius as i32, &mut [0; MAX_RANK], &mut |h| {
                    indices.push(scheme.layers.reduced(h))
                });
                indices.sort_unstable();
                indices.dedup();
                indices.into_iter().map(|index| scheme.wave(index)).collect()
            }
        }
    }

    /// Returns the number N_G of waves inside. It is exact where counting is quick, and else estimated from the volume.
    pub fn count(self, scheme: &Scheme) -> f64 {
        let quick = [20, 20, 20, 20, 20, 20, 9, 7, 6][scheme.rank()];
        match self {
            Self::Index { l1_radius } if l1_radius > quick => {
                let growth = (l1_radius as f64 + 0.5) / (quick as f64 + 0.5);
                let rank = (scheme.dimension + scheme.internal_dimension) as i32;
                Self::Index { l1_radius: quick }.count(scheme) * growth.powi(rank)
            }
            Self::Mixed { r_parallel, r_internal } if scheme.wave_count(r_parallel, r_internal) > 6e5 => {
                scheme.wave_count(r_parallel, r_internal)
            }
            _ => self.waves(scheme).len() as f64,
        }
    }

    /// Returns an upper bound on |G⊥| for the waves inside the cutoff.
    pub fn internal_radius(self, scheme: &Scheme) -> f64 {
        match self {
            Self::Mixed { r_internal, .. } => r_internal,
            Self::Index { l1_radius } => {
                (0..scheme.rank()).map(|j| scheme.wave(unit(j)).internal.length()).fold(0.0, f64::max)
                    * l1_radius as f64
            }
        }
    }
}

fn l1_ball(axes: usize, room: i32, index: &mut Index, visit: &mut dyn FnMut(Index)) {
    let Some(axis) = axes.checked_sub(1) else { return visit(*index) };
    for value in -room..=room {
        index[axis] = value;
        l1_ball(axis, room - value.abs(), index, visit);
    }
}

/// Returns the |G⊥| beyond which no wave reaches |F| = `amplitude`. Integrating along G⊥ first bounds a convex piece's
/// transform by twice the size of its projection along G⊥, divided by |G⊥|.
pub fn peak_reach(tiling: &Tiling, amplitude: f64) -> f64 {
    let shadow = |piece: &Piece| ball(if piece.region.is_solid() { 2 } else { 1 }, piece.region.radius());
    2.0 * tiling.window.iter().map(shadow).sum::<f64>() / (tiling.volume * amplitude)
}

/// Estimates how many peaks `peaks` finds. Over most directions in d internal dimensions, |F| falls like the power
/// −(d + 1)/2 of |G⊥|, and so faster than its bound does. It oscillates, and passes half of that reach on average.
pub fn likely_peaks(tiling: &Tiling, radius: f64, amplitude: f64) -> f64 {
    let power = 2.0 / (tiling.scheme.internal_dimension as f64 + 1.0);
    tiling.scheme.wave_count(radius, peak_reach(tiling, amplitude.powf(power)) / 2.0)
}

/// Returns the number of waves that `peaks` visits, and refuses too many.
pub fn search_size(tiling: &Tiling, radius: f64, amplitude: f64) -> Result<f64> {
    let count = tiling.scheme.wave_count(radius, peak_reach(tiling, amplitude));
    if count > MAX_SEARCH {
        let message = format!("the search for peaks would visit more than the limit of {MAX_SEARCH:e} waves");
        return Err(Error::input(message));
    }
    Ok(count)
}

/// Returns every wave with |G| ≤ `radius` and |F| ≥ `amplitude`.
pub fn peaks(tiling: &Tiling, radius: f64, amplitude: f64) -> Result<Vec<Wave>> {
    search_size(tiling, radius, amplitude)?;
    let reach = peak_reach(tiling, amplitude);
    let waves = tiling.scheme.indices(radius, reach).into_par_iter().with_min_len(256).map(|n| tiling.scheme.wave(n));
    let ceiling =
        |wave: &Wave| tiling.window.iter().map(|own| fourier::ceiling(&own.region, wave.internal)).sum::<f64>();
    let candidates = waves.filter(|wave| ceiling(wave) >= amplitude * tiling.volume);
    Ok(candidates.filter(|wave| tiling.structure_factor(wave).norm() >= amplitude).collect())
}
