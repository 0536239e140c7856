//! This module refuses what cannot work or cannot fit, before anything is computed or allocated.

use super::Planner;
use super::families::scanned;
use crate::config::{Pipeline, Setup, Study};
use crate::graph::{Event, Listener, Notice};
use crate::memory;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::{Cutoff, Structure, Tiling};
use qcpipe_physics::cost::{self, size};
use qcpipe_physics::discretisation::basis::channels;
use qcpipe_physics::discretisation::mesh::MAX_POINTS;
use qcpipe_physics::discretisation::{Discretisation, MeshSpec, Sizes};
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::numerics::Route;
use qcpipe_physics::solver::Components;
use std::collections::{BTreeSet, HashSet};

/// Holds what a run needs if nothing is cached. A shortage is no error yet: the moments may be cached or run elsewhere.
#[derive(Default)]
pub struct Demand {
    /// Holds the error for the first set of moments that does not fit into this host's memory.
    pub shortage: Option<Error>,
    pub disk_bytes: f64,
}

struct Check<'a> {
    planner: &'a mut Planner,
    memory: f64,
    demand: Demand,
    sets: HashSet<String>,
    bases: HashSet<(String, String)>,
    /// Adds up the memory of all bases, since a run holds every basis that it has used.
    basis_bytes: f64,
    notices: BTreeSet<Notice>,
}

pub fn check(planner: &mut Planner, pipeline: &Pipeline, studies: &[&Study], listener: Listener<'_>) -> Result<Demand> {
    let (demand, sets, bases, notices) = Default::default();
    let mut check = Check { planner, memory: memory::available()?, demand, sets, bases, basis_bytes: 0.0, notices };
    let mut shortage = None;
    for study in studies {
        check.study(study).map_err(|error| pipeline.blame(study, error))?;
        shortage = shortage.or(check.demand.shortage.take().map(|error| pipeline.blame(study, error)));
    }
    for (key, _) in &pipeline.document.overrides {
        let section = key.split('.').next().unwrap_or_default();
        let is_inherited = |study: &Study| pipeline.document.inherits(&study.name, key);
        let unreached = studies.iter().filter(|study| study.replaced.contains(&section) && !is_inherited(study));
        let observables: Vec<String> = unreached.map(|study| study.name.clone()).collect();
        if !observables.is_empty() {
            check.notices.insert(Notice::Unreached { key: key.clone(), section: section.into(), observables });
        }
    }
    check.notices.into_iter().for_each(|notice| listener(Event::Notice(notice)));
    Ok(Demand { shortage, ..check.demand })
}

impl Check<'_> {
    fn fits(&self, key: &str, what: &str, bytes: f64) -> Result<()> {
        if bytes <= self.memory {
            return Ok(());
        }
        let (needed, limit) = (size(bytes), size(self.memory));
        Err(Error::at(key, format!("{what} would need about {needed} of memory, and this process may use {limit}")))
    }

    fn study(&mut self, study: &Study) -> Result<()> {
        let (mut rows, mut tilings) = (0.0, HashSet::new());
        for setup in study.setups() {
            let structure = self.planner.structure(setup)?;
            let needs = setup.kind().needs();
            let (key, own_rows) = needs.row_count();
            if !needs.any_moments() {
                structure.tiling()?;
            }
            needs.by.into_iter().try_for_each(|by| by.check_on(&structure))?;
            setup.kind().check_on(&structure)?;
            if tilings.insert(&setup.geometry.id) {
                self.notices.extend(structure.warnings().into_iter().map(Notice::Rounded));
            }
            if let Some((cutoff, key)) = needs.channels {
                self.channels(key, structure.tiling()?, cutoff)?;
            }
            if !needs.any_moments() {
                continue;
            }
            let scanned = scanned(setup)?;
            let system = self.planner.system(&scanned[0])?;
            let sizes = &system.workload.sizes;
            for numerics in setup.numerics(&system.workload) {
                let points = self.mesh(setup, &numerics.discretisation.mesh, &structure)?;
                self.basis(setup, &numerics.discretisation, sizes)?;
                let classes = needs.split().map_or(Ok(1.0), |by| numerics.discretisation.classes(by, sizes))?;
                if numerics.moment() == needs.moment() {
                    rows += own_rows as f64 * if needs.local { points } else { classes };
                }
                self.fits(key, &format!("a result of more than {rows:.1e} rows"), rows * cost::MEMORY_PER_ROW)
                    .map_err(|error| error.hint("take fewer energies, momenta or sweep points"))?;
                if !(setup.uses_marker() && numerics.request.components.is_some()) {
                    scanned.iter().try_for_each(|setup| self.moments(setup, &numerics))?;
                }
            }
        }
        self.demand.disk_bytes += rows * cost::DISK_PER_ROW;
        Ok(())
    }

    fn mesh(&self, setup: &Setup, spec: &MeshSpec, structure: &Structure) -> Result<f64> {
        let needs = setup.kind().needs();
        if needs.local && setup.discretisation().torus().is_some() {
            return Err(Error::at("mesh.kind", "the torus has no momenta to list a local result by")
                .hint("give this observable a `points`, `path`, `grid` or `pbz` mesh"));
        }
        if needs.components == Some(Components::Hall) {
            structure.check_hall_response()?;
        }
        spec.check(structure)?;
        let points = spec.count(structure);
        if points > MAX_POINTS {
            let message = format!("the mesh would have {points:.1e} points; the limit is {MAX_POINTS:e}");
            return Err(Error::at("mesh.divisions", message));
        }
        self.fits("mesh.divisions", "the mesh", points * cost::MEMORY_PER_MESH_POINT).map(|()| points)
    }

    fn channels(&self, key: &str, tiling: &Tiling, cutoff: Cutoff) -> Result<()> {
        let what = format!("this cutoff's {:.0} channels", cutoff.count(&tiling.scheme));
        self.fits(key, &what, channels::estimate(tiling, cutoff).memory).map_err(|error| {
            let depth = channels::equivalent_depth(tiling, cutoff);
            error.hint(format!("kind = \"cells\" with depth = {depth} is as accurate, and takes seconds"))
        })
    }

    fn basis(&mut self, setup: &Setup, discretisation: &Discretisation, sizes: &Sizes) -> Result<()> {
        let basis = discretisation.basis;
        if !self.bases.insert((setup.geometry.id.clone(), format!("{basis:?} {:?}", sizes.requirements))) {
            return Ok(());
        }
        let key = discretisation.size_key(sizes)?;
        if let Some(cutoff) = sizes.cutoff(&basis) {
            self.channels(key, sizes.structure.tiling()?, cutoff)?;
        }
        let estimate = sizes.of(&basis);
        self.fits(key, &format!("a basis of about {:.0} functions", estimate.size), estimate.memory)?;
        self.basis_bytes += cost::HELD_PER_ELEMENT * estimate.elements;
        self.fits(key, "the bases of this sweep together", self.basis_bytes)
    }

    fn moments(&mut self, setup: &Setup, numerics: &Numerics) -> Result<()> {
        let system = self.planner.system(setup)?;
        self.notices.extend(system.warnings.iter().cloned().map(Notice::Rounded));
        self.notices.extend(system.has_unused_hops.then_some(Notice::UnusedHops));
        self.notices.extend(system.has_unused_modulations.then_some(Notice::UnusedModulations));
        if !self.sets.insert(format!("{} {}", system.name, setup.name_of(numerics))) {
            return Ok(());
        }
        let (workload, threads) = (&system.workload, rayon::current_num_threads());
        self.demand.disk_bytes += system.sectors.len() as f64 * workload.disk(numerics);
        let (cost, given) = (workload.per_point(numerics), setup.moments.value.shard_points);
        let held = if numerics.is_summed() { 0 } else { given.unwrap_or(cost.shard_points()) };
        let [least, bytes] = [0, held].map(|held| cost.memory_on(threads, held, workload.points(numerics)));
        if numerics.route != Route::Moments {
            let error =
                self.fits("mesh.divisions", "the levels of this mesh", cost.held * workload.mesh_points(numerics));
            return error.map_err(|error| {
                error.hint(format!("take fewer, or give {} for moments", numerics.request.order_key()))
            });
        }
        let key =
            if given.is_some() && least <= self.memory { "moments.shard_points" } else { numerics.request.order_key() };
        if let Err(error) = self.fits(key, &format!("these moments on {threads} threads"), bytes) {
            self.demand.shortage.get_or_insert(error.hint("lower it, shrink the basis, or pass a smaller --jobs"));
        }
        Ok(())
    }
}
