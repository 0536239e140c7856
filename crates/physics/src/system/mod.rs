//! A system is a model on a structure, divided into sectors that are solved apart.
//!
//! Each kind of structure has a file here, which says what its sectors are. What lies above sees only sectors.

mod finite;
mod orbitals;
mod sectors;
mod sheets;

pub use sectors::{Sector, Sectors};

use crate::discretisation::{BasisSpec, Sizes};
use crate::model::moire::Hopping;
use crate::model::{Block, ModelSpec};
use crate::numerics::{Numerics, Workload};
use crate::operator::Problem;
use crate::solver::Components;
use qcpipe_base::{Fields, Result};
use qcpipe_geometry::{Structure, Symmetry, Weight};
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

pub struct System {
    /// All models on one structure that share their moments have the same name.
    pub name: String,
    pub sectors: Sectors,
    /// There is a part for each sector.
    pub parts: Vec<Box<dyn Part>>,
    pub workload: Workload,
    /// These are signs that the model is not quite the one that was meant.
    pub warnings: Vec<String>,
    pub has_unused_hops: bool,
    pub has_unused_modulations: bool,
}

/// Holds what an observable and its mesh ask of a system.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Wishes {
    pub uses_symmetry: bool,
    /// The model's operator of this name weights the moments.
    pub operator: Option<String>,
    /// This element of μ_pq is wanted, unless the symmetries give it from other components.
    pub element: Option<Components>,
    /// This is true if it is wanted of each sector, and not only of their sum.
    pub is_by_sector: bool,
    /// This is true if the currents are those of charge, and false if they are velocities.
    pub is_of_charge: bool,
}

impl Wishes {
    fn operator(&self, model: &ModelSpec, orbitals: usize) -> Result<Option<Block>> {
        self.operator.as_ref().map(|name| model.operator(name, orbitals)).transpose()
    }

    /// Returns the components that give the wanted element in all sectors, which have these symmetries.
    fn stand_in(&self, symmetries: &[Rc<[Symmetry]>], dimension: usize) -> Option<Components> {
        let mut each = symmetries.iter().map(|own| self.element?.implied_by(own, dimension));
        each.next().flatten().filter(|_| each.all(|own| own.is_some()))
    }
}

/// A part gives the operator of one sector.
pub trait Part {
    fn operator(&self, numerics: &Numerics) -> Result<SectorOperator>;
    /// Returns the earlier sector whose moments it takes.
    fn partner(&self, numerics: &Numerics) -> Option<usize>;
}

/// Holds H(k) of one sector, with what its basis and its mesh must know of it.
#[derive(Clone)]
pub struct SectorOperator {
    pub problem: Problem,
    /// The digest names it in the keys of stored moments.
    pub digest: String,
    /// These may reduce the mesh.
    pub symmetries: Rc<[Symmetry]>,
    /// The symmetries are written on the axes of this layer, if there are several.
    pub layer: Option<usize>,
    /// The basis needs a matrix for each weight, and the Fourier transform of each hopping between layers.
    pub weights: Vec<Weight>,
    pub hoppings: Vec<Hopping>,
}

/// Builds the systems of one structure, and remembers what the models of a sweep share.
pub struct SystemBuilder {
    pub structure: Structure,
    /// The sizes go by the weights of the model.
    sizes: RefCell<HashMap<Fields, Rc<Sizes>>>,
    symmetries: Rc<orbitals::KnownSymmetries>,
}

impl SystemBuilder {
    pub fn new(structure: Structure) -> Self {
        Self { structure, sizes: RefCell::default(), symmetries: Rc::default() }
    }

    pub fn build(&self, model: &ModelSpec, basis: &BasisSpec, wishes: &Wishes) -> Result<System> {
        match &self.structure {
            Structure::Tiling(tiling) => orbitals::system(self, tiling, model, basis, wishes),
            Structure::Moire(stack) => sheets::system(stack, model, wishes),
            Structure::Finite(graph) => finite::system(graph, model, wishes),
        }
    }
}
