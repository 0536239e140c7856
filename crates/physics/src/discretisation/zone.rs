//! Enlarges the zone that a mesh covers, and keeps the spacing of its points.

use super::Step;
use super::mesh::{MeshSpec, Pbz, Polygon};
use qcpipe_base::{Error, Result};
use qcpipe_geometry::{Structure, zone};

impl MeshSpec {
    pub fn on_larger_zone(&self, structure: &Structure) -> Result<Option<Self>> {
        Ok(match *self {
            Self::Polygon(Polygon { sides, radius, divisions }) => {
                Some(Self::Polygon(Polygon { sides, radius: 1.5 * radius, divisions: Step::half_again(divisions) }))
            }
            Self::Pbz(Pbz { epsilon, divisions }) => next_zone(structure, epsilon)?.map(|(epsilon, growth)| {
                Self::Pbz(Pbz { epsilon, divisions: (divisions as f64 * growth).round() as usize })
            }),
            Self::Torus(_) | Self::Path(_) | Self::Grid(_) | Self::Points(_) => None,
            Self::Disc { .. } | Self::Random { .. } | Self::Samples { .. } => None,
        })
    }
}

/// Finds the first halving of ε that selects a larger zone, and how much larger that is.
fn next_zone(structure: &Structure, epsilon: f64) -> Result<Option<(f64, f64)>> {
    let reach = |epsilon| {
        let vectors = zone::strong_waves(structure.tiling()?, epsilon)?.into_iter().map(|wave| wave.physical);
        // A stack's zone keeps its height.
        Ok::<_, Error>(match structure.dimension() {
            3 => zone::Zone::new(3, vectors).radius(),
            _ => vectors.map(|vector| vector.length()).fold(f64::MAX, f64::min),
        })
    };
    let own = reach(epsilon)?;
    for smaller in (1..=4).map(|halvings| epsilon / f64::from(1 << halvings)).filter(|&smaller| smaller >= 1e-6) {
        let growth = reach(smaller)? / own;
        if growth > 1.001 {
            return Ok(Some((smaller, growth)));
        }
    }
    Ok(None)
}
