//! Describes what an observable needs to have computed.

use crate::accuracy::Moment;
use crate::discretisation::By;
use crate::mean_field::Goal;
use crate::numerics::Route;
use crate::solver::Components;
use crate::solver::finite::Wanted;
use crate::system::Wishes;

#[derive(Debug, Clone, Default)]
pub struct Needs {
    /// This is true if it reads the moments μ_n.
    pub moments: bool,
    /// It reads these components of the moments μ_pq.
    pub components: Option<Components>,
    /// This is true if it can read those from the whole tensor as well.
    pub takes_tensor: bool,
    /// This is true if it reads each k-point, and false if the mesh average is enough.
    pub local: bool,
    /// This is true if it reads the local spectra of single sites.
    pub single_sites: bool,
    /// It reads these states of a finite structure, with true if it has a row for each of their sites.
    pub states: Option<(Wanted, bool)>,
    /// This is true if it reads all eigenstates of a finite structure.
    pub spectrum: bool,
    /// It reads the model's operator of this name, which weights any moments.
    pub operator: Option<String>,
    /// This is true if it reads no model, and has a meaning on a finite structure even so.
    pub suits_finite: bool,
    /// It reads the mean field itself, and no Hamiltonian.
    pub mean_field: Option<Goal>,
    pub charge: Charge,
    /// Its rows are split by this.
    pub by: Option<By>,
    /// This is true if, on a patch, the real-space Chern marker takes the place of μ_pq.
    pub marker: bool,
    /// This is true if it looks for gaps, and the next if that and a Chern number are all it wants of a crystal.
    pub gaps: bool,
    pub only_bands: bool,
    /// It can be had on this route alone.
    pub route: Option<Route>,
    /// Its own work can outgrow the memory, and this key then sets how far.
    pub memory_key: Option<&'static str>,
    /// Unless it has only a few rows for a sweep point, or for a k-point if it is local, this key sets about this many.
    pub rows: Option<(&'static str, usize)>,
    pub truncation: Truncation,
    /// These keys are widths in energy, which should suit the spectrum's.
    pub widths: Vec<(&'static str, f64)>,
}

impl Needs {
    pub fn moments() -> Self {
        Self { moments: true, ..Self::default() }
    }

    pub fn by(self, by: Option<impl Into<By>>) -> Self {
        Self { by: by.map(Into::into), ..self }
    }

    pub fn operator(self, name: &Option<String>) -> Self {
        Self { operator: name.clone(), ..self }
    }

    /// Returns what it asks of its system.
    pub fn wishes(&self, uses_symmetry: bool) -> Wishes {
        let operator = self.operator.clone().filter(|_| self.any_moments());
        let element = self.components.filter(|own| matches!(own, Components::Element(..)));
        Wishes {
            uses_symmetry,
            operator,
            element,
            is_by_sector: element.is_some() && self.by.is_some(),
            is_of_charge: self.charge == Charge::Carried,
        }
    }

    pub fn charge(self, charge: Charge) -> Self {
        Self { charge, ..self }
    }

    pub fn rows(self, key: &'static str, count: usize) -> Self {
        Self { rows: Some((key, count)), ..self }
    }

    pub fn width(mut self, key: &'static str, width: f64) -> Self {
        self.widths.push((key, width));
        self
    }

    /// A temperature of zero stands for the lowest that the order resolves.
    pub fn temperature(self, kt: f64) -> Self {
        Self { truncation: if kt > 0.0 { Truncation::Cuts } else { Truncation::Smooths }, ..self.width("kt", kt) }
    }

    /// Returns what μ_n must be split by. Sectors have their own in any case.
    pub fn split(&self) -> Option<By> {
        self.by.filter(|by| !by.is_of_sectors())
    }

    pub fn row_count(&self) -> (&'static str, usize) {
        self.rows.unwrap_or(("kind", 4))
    }

    pub fn pairs(components: Components) -> Self {
        Self { components: Some(components), ..Self::default() }
    }

    /// Says whether its values are made from μ_n or from μ_pq.
    pub fn moment(&self) -> Moment {
        if self.components.is_some() { Moment::Pair } else { Moment::Single }
    }

    pub fn any_moments(&self) -> bool {
        self.moments || self.components.is_some()
    }

    pub fn reads_hamiltonian(&self) -> bool {
        self.any_moments() || self.states.is_some() || self.spectrum
    }

    pub fn reads_model(&self) -> bool {
        self.reads_hamiltonian() || self.mean_field.is_some()
    }

    /// Says whether eigenvalues can serve it in place of moments.
    pub fn takes_levels(&self) -> bool {
        let is_of_sites = self.by.is_some_and(By::is_of_sites);
        self.route != Some(Route::Moments) && self.truncation != Truncation::Defines && !is_of_sites
    }
}

/// Says what an observable takes for granted of the charge, which matters where pairing mixes electrons with holes.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Charge {
    #[default]
    Ignored,
    /// Its currents carry charge.
    Carried,
    /// Each state holds one electron.
    Counted,
}

/// Says what a finite Chebyshev order does to a result.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Truncation {
    /// The order cuts off the kernel's series.
    #[default]
    Cuts,
    /// The order smooths a kernel that is meant to be sharp.
    Smooths,
    /// The order is part of the kernel's definition, so it causes no error.
    Defines,
}

/// Holds what an observable of the tiling alone costs at one sweep point.
#[derive(Debug, Clone, Copy, Default)]
pub struct Effort {
    pub seconds: f64,
    pub memory: f64,
    /// Its picture draws this many rows one by one.
    pub shapes: f64,
}
