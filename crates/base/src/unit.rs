//! This module lists the units of pipeline keys and of result columns.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Unit {
    Energy,
    EnergyPerSite,
    PerEnergy,
    Density,
    States,
    Length,
    Momentum,
    Conductance,
    /// This takes the place of `Conductance` in three dimensions.
    Conductivity,
    /// Moiré layers and Wannier90 models use this unit and the next two.
    Angstrom,
    PerAngstrom,
    ConductivityPerAngstrom,
    Angle,
}

impl Unit {
    pub fn in_angstroms(self) -> Self {
        match self {
            Self::Length => Self::Angstrom,
            Self::Momentum => Self::PerAngstrom,
            Self::Conductivity => Self::ConductivityPerAngstrom,
            other => other,
        }
    }

    /// Returns the spelling in a file's metadata. It enters a table's content hash, and so the cache keys downstream.
    pub fn name(self) -> &'static str {
        match self {
            Self::Energy => "eV",
            Self::EnergyPerSite => "eV per site",
            Self::PerEnergy => "1 / eV",
            Self::Density => "states per eV and site",
            Self::States => "states per site",
            Self::Length => "tile edges",
            Self::Momentum => "1 / tile edge",
            Self::Conductance => "e²/h",
            Self::Conductivity => "e²/h per tile edge",
            Self::ConductivityPerAngstrom => "e²/h per Å",
            Self::Angstrom => "Å",
            Self::PerAngstrom => "1 / Å",
            Self::Angle => "degrees",
        }
    }
}
