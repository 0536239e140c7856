//! A discretisation turns a model on an infinite structure into finite matrices H(k) with weights: a basis and a mesh.

pub mod basis;
mod limits;
pub mod mesh;
mod refine;
mod remedy;
mod sizes;
mod zone;

pub use basis::approximant::{Sampling, Starts};
pub use basis::cells::Missed;
pub use basis::classes::{By, Chart, Class, Classes};
pub use basis::shells::Shells;
pub use basis::{Basis, BasisSpec, Built, Estimate, Requirements, Shifts};
pub use mesh::{Arrangement, Image, Mesh, MeshChoice, MeshSpec, Torus};
use qcpipe_geometry::Structure;
pub use refine::{Knob, Step};
pub use remedy::{Remedy, round_up};
pub use sizes::{Pace, Sizes};

use basis::approximant::ApproximantKeys;
use basis::cells::Cells;
use basis::sites::SiteKeys;

#[derive(Debug, Clone)]
pub struct Discretisation {
    pub basis: BasisSpec,
    pub mesh: MeshSpec,
}

impl Discretisation {
    /// Builds one for a bulk result, to which the k·p model and the bases of sites have their own way.
    pub fn bulk(basis: BasisSpec, mesh: &MeshSpec) -> Self {
        let mesh = match basis {
            BasisSpec::Kp(kp) => MeshSpec::Disc { rings: kp.rings },
            BasisSpec::Patch(patch) => MeshSpec::Random { vectors: patch.vectors },
            BasisSpec::Approximant(keys) => MeshSpec::Samples { vectors: keys.vectors, starts: Starts::Phases },
            BasisSpec::Sites(keys) => MeshSpec::Samples { vectors: keys.vectors, starts: Starts::Phases },
            BasisSpec::Cells(_) | BasisSpec::Channels(_) | BasisSpec::Shells(_) => mesh.clone(),
        };
        Self { basis, mesh }
    }

    pub fn sampled(Sampling { sites, vectors, starts, is_finite }: Sampling) -> Self {
        let basis = match is_finite {
            true => BasisSpec::Sites(SiteKeys { diagonalise: Some(false), vectors, sites }),
            false => BasisSpec::Approximant(ApproximantKeys { sites, vectors }),
        };
        Self { basis, mesh: MeshSpec::Samples { vectors, starts } }
    }

    /// Returns its numerics, if it takes a stochastic trace in real space.
    pub fn sampling(&self) -> Option<Sampling> {
        let &MeshSpec::Samples { vectors, starts } = &self.mesh else { return None };
        match self.basis {
            BasisSpec::Approximant(keys) => Some(Sampling { sites: keys.sites, vectors, starts, is_finite: false }),
            BasisSpec::Sites(SiteKeys { diagonalise: Some(true), sites: 1.., .. }) => None,
            BasisSpec::Sites(keys) => Some(Sampling { sites: keys.sites, vectors, starts, is_finite: true }),
            BasisSpec::Cells(_)
            | BasisSpec::Channels(_)
            | BasisSpec::Kp(_)
            | BasisSpec::Patch(_)
            | BasisSpec::Shells(_) => None,
        }
    }

    /// Says whether its basis is the sites of a finite structure.
    pub fn is_finite(&self) -> bool {
        matches!(self.basis, BasisSpec::Sites(_))
    }

    /// Says whether it gives a measure on each site of a finite structure.
    pub fn is_by_site(&self) -> bool {
        matches!(self.mesh, MeshSpec::Samples { starts: Starts::Colours, .. })
    }

    /// Says whether its basis brings its own mesh, so that their errors cannot be told apart.
    pub fn has_own_mesh(&self) -> bool {
        matches!(self.mesh, MeshSpec::Disc { .. } | MeshSpec::Random { .. })
    }

    /// Says whether each point starts from its own random phases.
    pub fn is_stochastic(&self) -> bool {
        matches!(self.mesh, MeshSpec::Random { .. })
    }

    /// Returns the depth of cells, or the number of shells.
    pub fn depth(&self) -> Option<usize> {
        self.basis.depth().map(|(_, depth)| depth)
    }

    pub fn torus(&self) -> Option<Torus> {
        if let MeshSpec::Torus(torus) = self.mesh { Some(torus) } else { None }
    }

    /// Takes this many shells, or cells of this depth in place of any other basis.
    pub fn at_depth(&self, depth: usize) -> Self {
        let cells = BasisSpec::Cells(Cells { depth });
        let basis = match self.basis {
            BasisSpec::Shells(_) => BasisSpec::Shells(Shells { shells: depth }),
            BasisSpec::Cells(_)
            | BasisSpec::Channels(_)
            | BasisSpec::Kp(_)
            | BasisSpec::Patch(_)
            | BasisSpec::Approximant(_)
            | BasisSpec::Sites(_) => cells,
        };
        Self { basis, mesh: self.mesh.clone() }
    }

    pub fn on_torus(&self, divisions: usize) -> Self {
        let period_factor = self.torus().and_then(|torus| torus.period_factor);
        Self { basis: self.basis, mesh: MeshSpec::Torus(Torus { divisions, period_factor, copy: None }) }
    }

    /// Lists copies of its torus that are moved off every symmetric point. They are independent samples of its error.
    pub fn copies(&self) -> impl Iterator<Item = Self> {
        let moved =
            |torus, copy| Self { basis: self.basis, mesh: MeshSpec::Torus(Torus { copy: Some(copy), ..torus }) };
        (0..mesh::torus::SHIFTS.len()).filter_map(move |copy| Some(moved(self.torus()?, copy)))
    }

    /// Says whether its mesh stands for the whole Brillouin zone of a crystal.
    pub fn covers_the_zone(&self) -> bool {
        matches!(self.mesh, MeshSpec::Torus(_) | MeshSpec::Pbz(_))
    }

    /// Says whether it stands for all the Bloch bands of a crystal, so that their gaps are its own.
    pub fn has_bands_on(&self, structure: &Structure) -> bool {
        structure.hidden_dimension() == 0 && self.covers_the_zone()
    }

    /// Returns another whose spectrum the bounds must hold. At a small twist each shell widens the spectrum, and the
    /// comparison run must fit the same order.
    pub fn widest(&self, sizes: &Sizes) -> Option<Self> {
        matches!(self.basis, BasisSpec::Shells(_)).then(|| self.at_depth(self.deeper(Step::Comparison, sizes)))
    }
}
