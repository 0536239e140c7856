//! Refuses what cannot work or cannot fit, before anything is computed or allocated.

use super::Pipeline;
use super::engine::{Engine, Shape};
use super::progress::{self, size};
use super::study::{Setup, Study};
use crate::basis::{BasisSpec, channels};
use crate::cost;
use crate::error::{Error, Result};
use crate::geometry::module::Cutoff;
use crate::kpm::correlation::Components;
use crate::mesh::MeshSpec;
use crate::model::{ModelSpec, sectors};
use std::collections::{BTreeSet, HashMap, HashSet};

const MAX_MESH_POINTS: f64 = 5e6;
/// Building cells takes the cube of the depth.
const MAX_DEPTH_IN_TWO_DIMENSIONS: usize = 128;

/// `QCPIPE_MEMORY`, or else the smaller of the machine's memory and its container's.
fn available_memory() -> Result<f64> {
    if let Ok(text) = std::env::var("QCPIPE_MEMORY") {
        let invalid =
            |_| Error::input(format!("QCPIPE_MEMORY is `{text}`, which is not a size")).hint("write it like 12GB");
        return text.parse::<bytesize::ByteSize>().map(|size| size.as_u64() as f64).map_err(invalid);
    }
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let limits = [Some(system.total_memory()), system.cgroup_limits().map(|limits| limits.total_memory)];
    Ok(limits.into_iter().flatten().filter(|&bytes| bytes > 0).min().map_or(f64::INFINITY, |bytes| bytes as f64))
}

struct Check<'a> {
    engine: &'a Engine<'a>,
    memory: f64,
    /// The largest sector of each pair of a geometry and a model.
    orbitals: HashMap<(String, String), usize>,
    bases: HashSet<(String, String)>,
    /// A run holds every basis that it has used.
    basis_bytes: f64,
    warnings: BTreeSet<String>,
}

pub fn check(engine: &Engine<'_>, pipeline: &Pipeline, studies: &[&Study]) -> Result<()> {
    let (orbitals, bases, warnings) = Default::default();
    let mut check = Check { engine, memory: available_memory()?, orbitals, bases, basis_bytes: 0.0, warnings };
    studies.iter().try_for_each(|study| check.study(study).map_err(|error| pipeline.blame(study, error)))?;
    for (key, _) in &pipeline.document.overrides {
        let section = key.split('.').next().unwrap_or_default();
        let unreached: Vec<&str> =
            studies.iter().filter(|study| study.replaced.contains(&section)).map(|study| study.name.as_str()).collect();
        if !unreached.is_empty() {
            check.warnings.insert(format!(
                "--set {key} does not reach those with a {section} of their own: {}",
                unreached.join(", ")
            ));
        }
    }
    check.warnings.iter().for_each(|warning| progress::warn(warning));
    Ok(())
}

impl Check<'_> {
    fn fits(&self, key: &str, what: &str, bytes: f64) -> Result<()> {
        if bytes <= self.memory {
            return Ok(());
        }
        Err(Error::at(
            key,
            format!("{what} would need about {} of memory, and this machine has {}", size(bytes), size(self.memory)),
        ))
    }

    fn study(&mut self, study: &Study) -> Result<()> {
        let mut rows = 0.0;
        for setup in study.setups() {
            let shape = self.engine.shape(setup)?;
            let (needs, (own_rows, key)) = (setup.kind().needs(), setup.kind().rows());
            setup.kind().check_on(&shape.tiling)?;
            if let Some((cutoff, key)) = needs.channels {
                self.channels(key, &shape, cutoff)?;
            }
            if !needs.any_moments() {
                continue;
            }
            let points = self.mesh(setup, &shape)?;
            rows += own_rows as f64 * if needs.local { points } else { 1.0 };
            self.fits(key, &format!("a result of more than {rows:.1e} rows"), rows * cost::MEMORY_PER_ROW)
                .map_err(|error| error.hint("take fewer energies, momenta or sweep points"))?;
            self.basis(setup, &shape)?;
            setup.systems()?.iter().try_for_each(|setup| self.moments(setup, &shape))?;
        }
        Ok(())
    }

    fn mesh(&self, setup: &Setup, shape: &Shape) -> Result<f64> {
        let (spec, needs) = (setup.mesh_in_use(), setup.kind().needs());
        if needs.local && matches!(spec, MeshSpec::Torus { .. }) {
            return Err(Error::at("mesh.kind", "the torus has no momenta to list a local result by")
                .hint("give this observable a `points`, `path`, `grid` or `pbz` mesh"));
        }
        if needs.components == Some(Components::Hall) && shape.tiling.scheme.dimension < 2 {
            return Err(Error::at(
                "kind",
                "a Chern number or a Hall conductivity needs two dimensions, and this tiling has one",
            ));
        }
        let points = spec.count(&shape.tiling);
        if points > MAX_MESH_POINTS {
            return Err(Error::at(
                "mesh.divisions",
                format!("the mesh would have {points:.1e} points; the limit is {MAX_MESH_POINTS:e}"),
            ));
        }
        self.fits("mesh.divisions", "the mesh", points * cost::MEMORY_PER_MESH_POINT).map(|()| points)
    }

    fn channels(&self, key: &str, shape: &Shape, cutoff: Cutoff) -> Result<()> {
        let (tiling, count) = (&shape.tiling, cutoff.count(&shape.tiling.scheme));
        self.fits(key, &format!("this cutoff's {count:.0} channels"), channels::estimate(tiling, cutoff).memory)
            .map_err(|error| {
                error.hint(format!(
                    "kind = \"cells\" with depth = {} is as accurate, and takes seconds",
                    channels::equivalent_depth(tiling, cutoff)
                ))
            })
    }

    fn basis(&mut self, setup: &Setup, shape: &Shape) -> Result<()> {
        if !self.bases.insert((setup.geometry.id.clone(), setup.basis.id.clone())) {
            return Ok(());
        }
        let key = match setup.basis.value {
            BasisSpec::Channels(keys) => {
                let cutoff = keys.cutoff();
                let key = if matches!(cutoff, Cutoff::Index { .. }) { "basis.l1_radius" } else { "basis.r_internal" };
                self.channels(key, shape, cutoff).map(|()| key)?
            }
            BasisSpec::Cells(crate::basis::cells::Cells { depth })
                if depth > MAX_DEPTH_IN_TWO_DIMENSIONS && shape.tiling.scheme.internal_dimension == 2 =>
            {
                return Err(Error::at(
                    "basis.depth",
                    format!(
                        "it is {depth}, and the limit with two internal dimensions is {MAX_DEPTH_IN_TWO_DIMENSIONS}"
                    ),
                ));
            }
            BasisSpec::Cells { .. } => "basis.depth",
            _ => "basis.sites",
        };
        let estimate = shape.estimate(setup)?;
        self.fits(key, &format!("a basis of about {:.0} functions", estimate.size), estimate.memory)?;
        self.basis_bytes += cost::HELD_PER_ELEMENT * estimate.elements;
        self.fits(key, "the bases of this sweep together", self.basis_bytes)
    }

    fn moments(&mut self, setup: &Setup, shape: &Shape) -> Result<()> {
        let pair = (setup.geometry.id.clone(), setup.model.id.clone());
        if !self.orbitals.contains_key(&pair) {
            let sectors = sectors::split(&setup.model.value.build(&shape.tiling)?);
            self.orbitals
                .insert(pair.clone(), sectors.iter().map(|sector| sector.hamiltonian.orbitals()).max().unwrap_or(1));
            if matches!(setup.model.value, ModelSpec::Vertex(_))
                && setup.geometry.value.definition.hop_distance.is_some()
                && shape.tiling.hops.iter().any(|hop| !hop.is_edge)
            {
                self.warnings.insert(
                    "the vertex model hops along tile edges only; a `blocks` model can use the further neighbours"
                        .into(),
                );
            }
        }
        let (estimate, threads) = (shape.estimate(setup)?, rayon::current_num_threads());
        for request in setup.requests() {
            let cost = request.cost(&estimate, self.orbitals[&pair], shape.tiling.scheme.dimension);
            let bytes = cost.memory * threads as f64 + cost::OPERATOR_PER_ELEMENT * estimate.elements;
            self.fits(request.order_key(), &format!("these moments on {threads} threads"), bytes)
                .map_err(|error| error.hint("lower it, shrink the basis, or pass a smaller --jobs"))?;
        }
        Ok(())
    }
}
