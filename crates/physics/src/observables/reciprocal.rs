//! Describes the tiling in reciprocal space: its Bragg peaks, its zones and its Fourier module.

use super::layout::{momentum_names, refuse_too_long};
use super::prelude::*;
use crate::cost;
use qcpipe_expr::keys::{between, epsilon, momentum};
use qcpipe_geometry::module::{likely_peaks, peaks, search_size};
use qcpipe_geometry::{Cutoff, Scheme, Vector, Zone, zone};

/// The Bragg peaks.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Diffraction {
    /// The largest |G|.
    #[schemars(transform = momentum().or(40).titled("Radius"))]
    radius: f64,
    /// The smallest |F|.
    #[schemars(transform = between(1e-4, 1).or(0.05))]
    min_amplitude: f64,
}

impl Kind for Diffraction {
    fn layout(&self) -> Layout {
        let [kx, ky] = Heading::momentum();
        Layout::new(View::Diffraction, [kx, ky, Heading::new(Role::Detail, "amplitude", "Structure factor |F(G)|")])
    }

    fn effort(&self, structure: &Structure) -> Effort {
        let Ok(tiling) = structure.tiling() else { return Effort::default() };
        let visited = search_size(tiling, self.radius, self.min_amplitude).unwrap_or_default();
        let shapes = likely_peaks(tiling, self.radius, self.min_amplitude);
        Effort { seconds: cost::SECONDS_PER_WAVE * visited, memory: cost::MEMORY_PER_WAVE * visited, shapes }
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        let refused = |error: Error| error.or_at("min_amplitude").hint("raise it, or lower radius");
        search_size(structure.tiling()?, self.radius, self.min_amplitude).map(drop).map_err(refused)
    }
}

impl OfTiling for Diffraction {
    fn evaluate(&self, tiling: &Tiling) -> Result<Table> {
        let waves = peaks(tiling, self.radius, self.min_amplitude)?;
        let table =
            Table::default().points(momentum_names(tiling.scheme.dimension), waves.iter().map(|wave| wave.physical));
        Ok(table.float("amplitude", waves.iter().map(|wave| tiling.structure_factor(wave).norm())))
    }
}

/// The corners of pseudo-Brillouin zones.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Zones {
    /// The thresholds of the zones.
    #[schemars(transform = epsilon().several())]
    epsilon: Vec<f64>,
}

impl Kind for Zones {
    fn layout(&self) -> Layout {
        let ([kx, ky], epsilon) =
            (Heading::momentum(), Heading::new(Role::Place, "epsilon", "Threshold ε").symbol("ε"));
        Layout::new(View::Zones, [epsilon, kx, ky, Heading::new(Role::Detail, "radius", "Radius").unit(Unit::Momentum)])
    }
}

impl OfTiling for Zones {
    fn evaluate(&self, tiling: &Tiling) -> Result<Table> {
        let mut rows = Vec::new();
        for &epsilon in &self.epsilon {
            let waves = zone::strong_waves(tiling, epsilon).map_err(|error| error.or_at("epsilon"))?;
            let zone = Zone::new(tiling.scheme.dimension, waves.iter().map(|wave| wave.physical));
            rows.extend(zone.corners.into_iter().map(|corner| (epsilon, corner)));
        }
        let (names, corners) = (momentum_names(tiling.scheme.dimension), rows.iter().map(|row| row.1));
        let table = Table::default().float("epsilon", rows.iter().map(|row| row.0));
        Ok(table.points(names, corners.clone()).float("radius", corners.map(Vector::length)))
    }
}

/// The waves G within an index cutoff.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Module {
    /// The cutoffs: the largest sum of the sizes of a wave's indices.
    #[schemars(transform = between(0, 30).several().or(3))]
    l1_radius: Vec<usize>,
}

impl Kind for Module {
    fn layout(&self) -> Layout {
        let [kx, ky] = Heading::momentum();
        Layout::new(View::Module, [Heading::new(Role::Place, "l1_radius", "Index cutoff R_high"), kx, ky])
    }

    fn effort(&self, structure: &Structure) -> Effort {
        Effort { shapes: self.count(structure.scheme()), ..Effort::default() }
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        refuse_too_long("l1_radius", self.count(&structure.tiling()?.scheme))
    }
}

impl Module {
    fn count(&self, scheme: &Scheme) -> f64 {
        self.l1_radius.iter().map(|&l1_radius| Cutoff::Index { l1_radius }.count(scheme)).sum()
    }
}

impl OfTiling for Module {
    fn evaluate(&self, tiling: &Tiling) -> Result<Table> {
        let mut rows = Vec::new();
        for &l1_radius in &self.l1_radius {
            let waves = Cutoff::Index { l1_radius }.waves(&tiling.scheme);
            rows.extend(waves.iter().map(|wave| (l1_radius, wave.physical)));
        }
        let table = Table::default().index("l1_radius", rows.iter().map(|row| row.0));
        Ok(table.points(momentum_names(tiling.scheme.dimension), rows.iter().map(|row| row.1)))
    }
}
