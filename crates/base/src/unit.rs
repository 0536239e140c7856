//! This module lists the units of pipeline keys and of result columns.

use crate::{Error, Result};
use serde::{Deserialize, Serialize};

const LONGEST_NAME: usize = 24;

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
    Area,
    SquareAngstrom,
    Thermopower,
    ThermalConductance,
    ThermalConductivity,
    ThermalConductivityPerAngstrom,
}

/// The names of the model's units, which label its results and change no number.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct UnitNames {
    /// Takes the place of eV, as "meV" or "t" does. With "", energies have no unit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    energy: Option<String>,
    /// Takes the place of tile edges or of ångströms, as "nm" does. With "", lengths have no unit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    length: Option<String>,
}

impl UnitNames {
    /// Refuses a name that could not stand on one line.
    pub fn check(&self) -> Result<()> {
        match [("energy", &self.energy), ("length", &self.length)].into_iter().find(|(_, name)| {
            name.as_ref().is_some_and(|name| name.chars().count() > LONGEST_NAME || name.contains(char::is_control))
        }) {
            Some((key, _)) => Err(Error::at(
                format!("units.{key}"),
                format!("a unit's name is one line of up to {LONGEST_NAME} characters"),
            )),
            None => Ok(()),
        }
    }

    pub fn is_usual(&self) -> bool {
        *self == Self::default()
    }

    /// Spells a unit in these names, or returns `None` if nothing is left of it.
    pub fn of(&self, unit: Unit) -> Option<String> {
        Some(self.reworded(unit.name())).filter(|own| !own.is_empty())
    }

    /// Puts these names into the spelling of a unit.
    pub fn reworded(&self, usual: &str) -> String {
        let words =
            [("eV", &self.energy), ("tile edges", &self.length), ("tile edge", &self.length), ("Å", &self.length)];
        let found = words.into_iter().find_map(|(word, name)| Some((usual.split_once(word)?, name.as_deref()?)));
        match found {
            None => usual.into(),
            // Of "e²/h per tile edge" the first part stays.
            Some(((before, ""), "")) => before.strip_suffix(" per ").unwrap_or_default().into(),
            Some((_, "")) => String::new(),
            Some(((before, after), name)) => format!("{before}{name}{after}"),
        }
    }

    /// Puts the name of the energy after the numbers of a message.
    pub fn in_message(&self, message: &str) -> String {
        self.energy
            .as_ref()
            .map_or_else(|| message.into(), |name| message.replace(" eV", format!(" {name}").trim_end()))
    }
}

impl Unit {
    pub fn in_angstroms(self) -> Self {
        match self {
            Self::Length => Self::Angstrom,
            Self::Momentum => Self::PerAngstrom,
            Self::Conductivity => Self::ConductivityPerAngstrom,
            Self::Area => Self::SquareAngstrom,
            Self::ThermalConductivity => Self::ThermalConductivityPerAngstrom,
            other => other,
        }
    }

    /// Returns what takes its place in three dimensions.
    pub fn in_a_solid(self) -> Self {
        match self {
            Self::Conductance => Self::Conductivity,
            Self::ThermalConductance => Self::ThermalConductivity,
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
            Self::Area => "tile edges²",
            Self::SquareAngstrom => "Å²",
            Self::Thermopower => "k_B/e",
            Self::ThermalConductance => "k_B²T/h",
            Self::ThermalConductivity => "k_B²T/h per tile edge",
            Self::ThermalConductivityPerAngstrom => "k_B²T/h per Å",
        }
    }
}
