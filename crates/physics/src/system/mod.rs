//! A system is a model on a structure, divided into sectors that are solved apart.
//!
//! Each kind of structure has a file here, which says what its sectors are. What lies above sees only sectors.

mod finite;
mod orbitals;
mod sectors;
mod sheets;

pub use sectors::{Sector, Sectors};

use crate::discretisation::{BasisSpec, Sizes};
use crate::model::ModelSpec;
use crate::model::moire::Hopping;
use crate::numerics::{Numerics, Workload};
use crate::operator::Problem;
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

    pub fn build(&self, model: &ModelSpec, basis: &BasisSpec, uses_symmetry: bool) -> Result<System> {
        match &self.structure {
            Structure::Tiling(tiling) => orbitals::system(self, tiling, model, basis, uses_symmetry),
            Structure::Moire(stack) => sheets::system(stack, model, uses_symmetry),
            Structure::Finite(graph) => finite::system(graph, model),
        }
    }
}
