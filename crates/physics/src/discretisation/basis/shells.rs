//! Builds the channels of moiré layers. At the momentum k, each layer has plane waves at k + G for the short reciprocal
//! vectors G of the other. They are orthonormal.
//! The channels follow the momentum-space scheme of Massatt et al., arXiv:1708.02320 (2017).

use super::Estimate;
use crate::cost;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::{Stack, Transform, Vector};
use serde::Serialize;
use std::f64::consts::PI;

pub const MAX_SHELLS: usize = 40;
pub const MAX_CHANNELS: f64 = 5e4;
/// Most of a transform lies within this multiple of its rms momentum: for a Gaussian, nine tenths of its square.
const MOST_OF_A_TRANSFORM: f64 = 1.5;

/// This is what `kind = "channels"` means for moiré layers.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Shells {
    pub shells: usize,
}

pub struct Channels {
    /// This lists the vectors G of each layer. The first is zero.
    pub vectors: Vec<Vec<Vector>>,
    /// This holds the Fourier transform of each hopping between the layers.
    pub transforms: Vec<Transform>,
}

/// Estimates how many channels a layer has within this radius.
fn within(stack: &Stack, layer: usize, radius: f64) -> f64 {
    stack.layers.get(1 - layer).map_or(1.0, |other| 1.0 + PI * radius * radius / other.reciprocal().area())
}

impl Shells {
    /// Returns the fewest shells that hold most of a transform of this rms `momentum`. With fewer, one more does
    /// little.
    pub fn least(stack: &Stack, momentum: f64) -> Result<usize> {
        let least = (MOST_OF_A_TRANSFORM * momentum / Self { shells: 1 }.radius(stack)).ceil();
        if least > MAX_SHELLS as f64 {
            let message = format!("it is so short beside a cell that it needs over the limit of {MAX_SHELLS} shells");
            let hint = "check that the lattices and the formula share a unit";
            return Err(Error::at("model.hopping", message).hint(hint));
        }
        Ok(least as usize)
    }

    /// Estimates the number of channels of both layers together.
    pub fn channels(self, stack: &Stack) -> f64 {
        (0..stack.layers.len()).map(|layer| within(stack, layer, self.radius(stack))).sum()
    }

    /// Returns the cutoff on |G| of both layers. The longer axis sets it, so that each shell adds to every direction.
    fn radius(self, stack: &Stack) -> f64 {
        let longer = stack.layers.iter().map(|layer| layer.reciprocal().reduced().axes[1].length());
        self.shells as f64 * longer.fold(0.0, f64::max)
    }

    pub fn vectors(self, stack: &Stack) -> Vec<Vec<Vector>> {
        let of_layer = |layer: usize| {
            let Some(other) = stack.layers.get(1 - layer) else { return vec![Vector::ZERO] };
            let mut vectors = other.reciprocal().within(Vector::ZERO, self.radius(stack));
            vectors.sort_by_key(|vector| *vector != Vector::ZERO);
            vectors
        };
        (0..stack.layers.len()).map(of_layer).collect()
    }

    /// Estimates the cost as that of a sparse basis, for the sheet with the most sites, whose recurrence takes as long.
    pub fn estimate(self, stack: &Stack) -> Estimate {
        let counts = [0, 1].map(|layer| within(stack, layer, self.radius(stack)));
        let (mut states, mut flops) = (0.0, 0.0);
        for (layer, count) in counts.iter().enumerate() {
            let sites = stack.sheets_on(layer).map(|(_, sheet)| sheet.sites.len() as f64).sum::<f64>();
            states += count * sites;
            flops += 4.0 * cost::LINKS_PER_CHANNEL * count * sites * sites;
        }
        for (one, other) in stack.sheets_on(0).flat_map(|own| stack.sheets_on(1).map(move |other| (own.1, other.1))) {
            let partners = cost::PARTNERS_IN_SHELLS
                * within(stack, 1, cost::TRANSFORM_REACH / (one.height - other.height).abs()).min(counts[1]);
            flops += 8.0 * counts[0] * partners * (one.sites.len() * other.sites.len()) as f64;
        }
        let n = stack.sheets.iter().map(|sheet| sheet.sites.len()).max().unwrap_or(1) as f64;
        let memory = cost::MEMORY_PER_FUNCTION * states + flops;
        Estimate {
            size: states / n,
            elements: flops / super::flops_per_element(n),
            dense: false,
            memory,
            seconds: 0.0,
            ..Estimate::default()
        }
    }
}
