//! Reads tight-binding models as a pipeline writes them, and builds their Hamiltonians.

mod ambient;
mod assembly;
mod block;
pub mod blocks;
pub mod coupling;
pub mod dressing;
pub(crate) mod field;
pub mod finite;
mod hamiltonian;
mod listed;
pub mod moire;
mod operators;
pub mod sectors;
pub mod sp;
pub mod symmetry;
pub mod term;
pub mod vertex;
pub mod wannier;

pub use ambient::Ambient;
pub use block::Block;
pub use hamiltonian::{Hamiltonian, charge};
pub use operators::Weighting;
use qcpipe_expr::parameters::Mentions;
use qcpipe_expr::{Expr, Property};

use crate::model::term::Term;
use qcpipe_base::{Error, Result, UnitNames};
use qcpipe_geometry::wannier::Embedding;
use qcpipe_geometry::{Sampler, Site, Stack, Structure, Tiling};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
pub struct ModelSpec {
    #[serde(flatten)]
    kind: Kind,
    #[serde(flatten)]
    pub ambient: Ambient,
    /// Hermitian matrices over a site's orbitals, each under a name of your own.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    operators: BTreeMap<String, operators::Written>,
    /// The names of its units, which label the results and change no number.
    #[serde(default, skip_serializing_if = "UnitNames::is_usual")]
    pub units: UnitNames,
    /// With [interaction], the model is in this mean field.
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    #[schemars(skip)]
    pub mean_field: Option<dressing::Dressing>,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Kind {
    Sp(sp::Sp),
    Vertex(vertex::Vertex),
    Blocks(blocks::Blocks),
    #[serde(rename = "slater-koster")]
    SlaterKoster(moire::keys::SlaterKoster),
    Distance(moire::keys::Distance),
    Wannier90(wannier::Wannier),
}

pub struct Model {
    pub hamiltonian: Hamiltonian,
    /// Each orbital has this energy added. It is kept apart from h₀ so that a sector which it merely shifts keeps its
    /// moments, to the last bit.
    pub shifts: Vec<f64>,
}

impl ModelSpec {
    pub fn checked(mut self, mentions: Mentions<'_>) -> Result<Self> {
        self.units.check()?;
        match &mut self.kind {
            Kind::Sp(model) => model.check(mentions),
            Kind::Vertex(model) => model.check(mentions),
            Kind::Blocks(model) => model.check(mentions),
            Kind::SlaterKoster(model) => model.check(mentions),
            Kind::Distance(model) => model.check(mentions),
            Kind::Wannier90(model) => model.check(mentions),
        }
        .map(|()| self)
    }

    /// Returns it with the elements of a Wannier90 file, if it is that file's model.
    pub fn of_file(&self, elements: Arc<wannier::Elements>, embedding: Embedding) -> Result<Self> {
        let mut filled = self.clone();
        let Kind::Wannier90(model) = &mut filled.kind else {
            return Err(Error::at("model.kind", "the model of tiling = \"wannier90\" is that of its file")
                .hint("leave `kind` and its keys out; [model] may still give a flux, disorder and operators"));
        };
        model.fill(elements, embedding);
        Ok(filled)
    }

    /// Returns it with whatever another model has read from a file.
    pub fn with_file_of(mut self, other: &Self) -> Self {
        if let (Kind::Wannier90(own), Kind::Wannier90(other)) = (&mut self.kind, &other.kind) {
            *own = other.with_parameters(std::mem::take(&mut own.parameters));
        }
        self
    }

    /// Returns what the Hamiltonian depends on.
    pub fn of_hamiltonian(&self) -> Self {
        Self { operators: BTreeMap::new(), units: UnitNames::default(), ..self.clone() }
    }

    fn parameter_values(&self) -> Vec<f64> {
        let parameters = match &self.kind {
            Kind::Sp(model) => &model.parameters,
            Kind::Vertex(model) => &model.parameters,
            Kind::Blocks(model) => &model.parameters,
            Kind::Wannier90(model) => &model.parameters,
            Kind::SlaterKoster(model) => &model.levels.parameters,
            Kind::Distance(model) => &model.levels.parameters,
        };
        parameters.values().copied().collect()
    }

    /// Says whether a formula asks such a thing about a site of a tiling.
    fn asks(&self, is_such: fn(Property) -> bool) -> bool {
        let asks = |formula: &Expr| formula.questions().any(|own| is_such(own.property));
        match &self.kind {
            Kind::Vertex(model) => model.formulas().iter().any(asks),
            Kind::Blocks(model) => model.matrices().flatten().flatten().any(asks),
            Kind::Sp(_) | Kind::SlaterKoster(_) | Kind::Distance(_) | Kind::Wannier90(_) => false,
        }
    }

    pub fn asks_for_sublattices(&self) -> bool {
        self.asks(|own| own == Property::Sublattice)
    }

    /// Names what it has that only a basis of sites can hold, with its key.
    pub fn needing_sites(&self, dimension: usize) -> Option<(&'static str, &'static str)> {
        let all = [
            (self.ambient.flux_in(dimension) != 0.0, ("model.flux", "a magnetic field")),
            (self.ambient.disorder > 0.0, ("model.disorder", "disorder")),
            (self.asks(|own| matches!(own, Property::Draw(_))), ("model", "a formula with random numbers")),
        ];
        all.into_iter().find_map(|(has, term)| has.then_some(term))
    }

    /// Says whether a formula varies within the cells of any depth.
    pub fn varies_over_the_window(&self) -> bool {
        self.asks(|own| matches!(own, Property::Internal(_)))
    }

    pub fn build(&self, tiling: &Tiling) -> Result<Model> {
        let mut model = self.without_disorder(tiling)?;
        self.ambient.add_disorder(&mut model.hamiltonian);
        let Some(dressing) = &self.mean_field else { return Ok(model) };
        Ok(Model { hamiltonian: dressing.on_tiling(&model.hamiltonian, tiling)?, shifts: vec![0.0; 2] })
    }

    pub fn in_mean_field(&self, mean_field: Option<dressing::Dressing>) -> Self {
        Self { mean_field, ..self.clone() }
    }

    /// Says whether every second orbital is a hole, whose charge is opposite.
    pub fn has_holes(&self) -> bool {
        self.mean_field.as_ref().is_some_and(|own| own.order == dressing::Order::Pairing)
    }

    fn without_disorder(&self, tiling: &Tiling) -> Result<Model> {
        let unshifted = |hamiltonian: Hamiltonian| Model { shifts: vec![0.0; hamiltonian.orbitals()], hamiltonian };
        match &self.kind {
            Kind::Sp(_) if tiling.scheme.dimension == 3 => {
                let message = "`sp`, which is also the default, is a model of the plane without a p_z orbital";
                Err(Error::at("model.kind", format!("{message}, and this tiling has three dimensions"))
                    .hint("give [model] with kind = \"vertex\", or kind = \"blocks\" for your own matrices"))
            }
            Kind::Sp(model) => Ok(model.build(tiling)),
            Kind::Vertex(model) => model.build(tiling).map(unshifted),
            Kind::Blocks(model) => model.build(tiling).map(unshifted),
            Kind::Wannier90(model) => model.build(tiling).map(unshifted),
            Kind::SlaterKoster(_) | Kind::Distance(_) => {
                Err(Error::at("model.kind", "this is a model of moiré layers, and the geometry is a tiling")
                    .hint("take geometry.tiling = \"twisted-graphene\" or \"moire\", or a `vertex` or `blocks` model"))
            }
        }
    }

    pub fn build_on_stack(&self, stack: &Stack) -> Result<moire::Model> {
        self.ambient.check_on_layers()?;
        match &self.kind {
            Kind::SlaterKoster(model) => model.build(stack),
            Kind::Distance(model) => model.build(stack),
            Kind::Sp(_) | Kind::Vertex(_) | Kind::Blocks(_) | Kind::Wannier90(_) => {
                Err(Error::at("model.kind", "this is a model of a tiling, and the geometry is one of moiré layers")
                    .hint("take kind = \"slater-koster\" for carbon, or \"distance\" for a formula of your own"))
            }
        }
    }

    /// Returns a bound on how far any energy level moves from this model to another.
    pub fn distance(&self, other: &Self, structure: &Structure) -> Result<f64> {
        match structure {
            // The phase of a hop far from the origin changes by any amount.
            _ if self.ambient.flux != other.ambient.flux || self.ambient.seed != other.ambient.seed => {
                Ok(f64::INFINITY)
            }
            Structure::Finite(_) => Ok(f64::INFINITY),
            Structure::Moire(stack) => self.build_on_stack(stack)?.distance(&other.build_on_stack(stack)?),
            Structure::Tiling(tiling) => self.build(tiling)?.distance(&other.build(tiling)?, tiling),
        }
    }

    /// Warns of hops that the model narrowly misses on this tiling.
    pub fn warnings(&self, tiling: &Tiling) -> Vec<String> {
        match &self.kind {
            Kind::Blocks(model) => model.warnings(tiling),
            Kind::Wannier90(model) => model.warnings(),
            Kind::Sp(_) | Kind::Vertex(_) | Kind::SlaterKoster(_) | Kind::Distance(_) => Vec::new(),
        }
    }

    /// Says whether the model can use a hop that is no tile edge.
    pub fn reaches_beyond_edges(&self) -> bool {
        match &self.kind {
            Kind::Sp(_) | Kind::Blocks(_) | Kind::SlaterKoster(_) | Kind::Distance(_) | Kind::Wannier90(_) => true,
            Kind::Vertex(_) => false,
        }
    }

    /// Lists the keys that only shift whole sectors, and so enter no moments.
    pub fn shifting_keys(&self) -> &'static [&'static str] {
        match &self.kind {
            Kind::Sp(model) if model.conserves_spin() => &["model.zeeman"],
            Kind::Sp(_)
            | Kind::Vertex(_)
            | Kind::Blocks(_)
            | Kind::SlaterKoster(_)
            | Kind::Distance(_)
            | Kind::Wannier90(_) => &[],
        }
    }
}

impl Model {
    /// Bounds the norm of the difference of two Hamiltonians by its largest sum of absolute values along a row.
    pub fn distance(&self, other: &Self, tiling: &Tiling) -> Result<f64> {
        let (own, others, orbitals) = (&self.hamiltonian, &other.hamiltonian, self.hamiltonian.orbitals());
        let formulas = [own.formulas(), others.formulas()].concat();
        let sampler = (!formulas.is_empty()).then(|| Sampler::new(tiling, &formulas, &[])).transpose()?;
        let differences = |(a, b): (&Term, &Term)| -> (bool, Vec<Block>) {
            let sites = sampler.as_ref().map_or_else(|| vec![Site::default()], |sampler| sampler.sites(a.hop()));
            let at = |site| a.coupling().at(tiling, site).combined(1.0, &b.coupling().at(tiling, site), -1.0);
            (a.hop().is_some(), sites.into_iter().map(at).collect())
        };
        let terms = own.terms.iter().zip(&others.terms).map(differences);
        let (hops, onsite): (Vec<_>, Vec<_>) = terms.partition(|(is_hop, _)| *is_hop);
        let row = |i: usize| {
            let along = |blocks: &[Block], is_reverse: bool| {
                let entry = |block: &Block, j| if is_reverse { block.at(j, i) } else { block.at(i, j) }.norm();
                blocks.iter().map(|block| (0..orbitals).map(|j| entry(block, j)).sum()).fold(0.0, f64::max)
            };
            let hops = hops.iter().map(|(_, blocks)| along(blocks, false) + along(blocks, true));
            onsite.iter().map(|(_, blocks)| along(blocks, false)).sum::<f64>()
                + hops.sum::<f64>()
                + (self.shifts[i] - other.shifts[i]).abs()
        };
        Ok((0..orbitals).map(row).fold(0.0, f64::max))
    }
}
