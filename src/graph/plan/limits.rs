//! This module refuses what cannot work or cannot fit, before anything is computed or allocated.

use super::Planner;
use super::families::scanned;
use crate::config::{Pipeline, Setup, Study};
use crate::graph::events::Activity;
use crate::graph::{Event, Listener, Notice};
use crate::memory;
use qcpipe_base::digest::digest;
use qcpipe_base::{Error, Result};
use qcpipe_geometry::graph::Cut;
use qcpipe_geometry::{Graph, Structure};
use qcpipe_physics::cost::{self};
use qcpipe_physics::discretisation::basis::channels;
use qcpipe_physics::discretisation::basis::sites::MAX_DIAGONALISED;
use qcpipe_physics::discretisation::mesh::MAX_POINTS;
use qcpipe_physics::discretisation::{Discretisation, MeshSpec, Sizes};
use qcpipe_physics::numerics::{Numerics, Route, Workload, comparisons};
use qcpipe_physics::observables::layout::View;
use qcpipe_physics::solver::Components;
use qcpipe_physics::solver::finite::Wanted;
use std::collections::{BTreeSet, HashSet};

/// A geometry brings about this many steps for its bases and meshes, and a set with its comparison runs this many more.
const STEPS_PER_GEOMETRY: f64 = 7.0;
const STEPS_PER_SET: f64 = 9.0;
/// A search for numerics goes through about this many levels.
const USUAL_LEVELS: f64 = 4.0;
/// A basis is large from this share of the memory.
const LARGE_SHARE: f64 = 0.02;

/// Holds what a run needs if nothing is cached. A shortage is no error yet: the moments may be cached or run elsewhere.
#[derive(Default)]
pub struct Demand {
    /// Holds the error for the first set of moments that does not fit into this host's memory.
    pub shortage: Option<Error>,
    pub disk_bytes: f64,
    /// The points and the steps of all sweeps take this much memory, and the largest result this much.
    pub sweep_bytes: f64,
    pub result_bytes: f64,
}

struct Check<'a> {
    planner: &'a mut Planner,
    demand: Demand,
    /// This much of the demand is for packs, which all sweeps share.
    packs: f64,
    sets: HashSet<String>,
    geometries: HashSet<String>,
    bases: HashSet<(String, String)>,
    listener: Listener<'a>,
    notices: BTreeSet<Notice>,
}

pub fn check(planner: &mut Planner, pipeline: &Pipeline, studies: &[&Study], listener: Listener<'_>) -> Result<Demand> {
    let (demand, packs, sets, geometries, bases, notices) = Default::default();
    let mut check = Check { planner, demand, packs, sets, geometries, bases, listener, notices };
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
    /// Counts memory that the run holds to its end, for a sweep's points or for their steps.
    fn hold(&mut self, bytes: f64) -> Result<()> {
        self.demand.sweep_bytes += bytes;
        let limit = memory::available()?;
        if self.demand.sweep_bytes <= limit {
            return Ok(());
        }
        let message =
            format!("this sweep would need more than the {} of memory that is left to this process", cost::size(limit));
        Err(Error::at("sweep", message).hint("make it in several parts"))
    }

    /// Counts what a sweep holds in any case, so that one that is far too long is refused before it is looked through.
    fn sweep(&mut self, study: &Study) -> Result<()> {
        let geometries: HashSet<&String> = study.setups().iter().map(|setup| &setup.geometry.id).collect();
        let new = geometries.iter().filter(|&&id| self.geometries.insert(id.clone())).count();
        let steps = STEPS_PER_GEOMETRY * new as f64;
        let points = cost::MEMORY_PER_SWEEP_POINT * study.setups().len() as f64
            + cost::MEMORY_PER_SECTION * geometries.len() as f64;
        let packs = (cost::PACKED_PER_SWEEP_POINT * study.setups().len() as f64).min(cost::MEMORY_OF_PACKS);
        let more = (packs - self.packs).max(0.0);
        self.packs += more;
        self.hold(points + more + cost::MEMORY_PER_STEP * steps)
    }

    fn study(&mut self, study: &Study) -> Result<()> {
        let (mut rows, mut tilings) = (0.0, HashSet::new());
        self.sweep(study)?;
        let activity = Activity::over_sweep(self.listener, &format!("checking {}", study.name), study.setups().len());
        for setup in study.setups() {
            activity.advance(1);
            let structure = self.planner.structure(setup)?;
            let needs = setup.kind().needs();
            let (key, own_rows) = needs.row_count();
            if !(needs.reads_model() || (needs.suits_finite && structure.graph().is_some())) {
                structure.tiling()?;
            }
            needs.by.into_iter().try_for_each(|by| by.check_on(&structure))?;
            setup.kind().check_on(&structure)?;
            if tilings.insert(&setup.geometry.id) {
                self.notices.extend(structure.warnings().into_iter().map(Notice::Rounded));
            }
            if let Some(key) = needs.memory_key {
                memory::check(key, "this result", setup.kind().effort(&structure).memory)
                    .map_err(|error| error.hint("lower it"))?;
            }
            if setup.interacting.is_some() {
                scanned(setup)?.iter().try_for_each(|own| self.mean_field(own, &structure))?;
            }
            if let Some(graph) = structure.graph().filter(|_| needs.reads_hamiltonian()) {
                rows += self.finite(setup, graph)?;
                memory::check(key, &format!("a result of more than {rows:.1e} rows"), rows * cost::MEMORY_PER_ROW)
                    .map_err(|error| error.hint("take fewer states, Fermi levels or sweep points"))?;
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
                self.compared_bases(setup, &numerics, &system.workload)?;
                memory::check("basis.vectors", "the typical DOS", system.workload.memory_of_single_sites(&numerics))
                    .map_err(|error| error.hint("take fewer vectors, or a greater width"))?;
                let classes = needs.split().map_or(Ok(1.0), |by| numerics.discretisation.classes(by, sizes))?;
                if numerics.moment() == needs.moment() {
                    rows += own_rows as f64 * if needs.local { points } else { classes };
                }
                memory::check(key, &format!("a result of more than {rows:.1e} rows"), rows * cost::MEMORY_PER_ROW)
                    .map_err(|error| error.hint("take fewer energies, momenta or sweep points"))?;
                if !(setup.uses_marker() && numerics.request.components.is_some()) {
                    scanned.iter().try_for_each(|setup| self.moments(setup, &numerics))?;
                }
            }
        }
        self.demand.disk_bytes += rows * cost::DISK_PER_ROW;
        self.demand.result_bytes = self.demand.result_bytes.max(rows * cost::MEMORY_PER_ROW);
        Ok(())
    }

    fn mean_field(&mut self, setup: &Setup, structure: &Structure) -> Result<()> {
        let Some(task) = self.planner.mean_field(setup)? else { return Ok(()) };
        let warnings = match structure.graph() {
            Some(graph) => setup.model.value.outline(graph)?.warnings,
            None => setup.model.value.warnings(structure.tiling()?),
        };
        self.notices.extend(warnings.into_iter().map(Notice::Rounded));
        memory::check("interaction", "this mean field", task.forecast.memory_bytes)
            .map_err(|error| error.hint("take a smaller sample, depth or mesh"))
    }

    /// Checks what a finite structure needs beside moments, and counts the rows of a result that reads its eigenstates.
    fn finite(&mut self, setup: &Setup, graph: &Graph) -> Result<f64> {
        let (system, needs) = (self.planner.system(setup)?, setup.kind().needs());
        self.notices.extend(system.warnings.iter().cloned().map(Notice::Rounded));
        let key = setup.geometry.value.structure.sample().map_or("geometry.file", Cut::size_key);
        let (orbitals, smaller) =
            (system.sectors.orbitals() as usize, |error: Error| error.hint("take a smaller sample"));
        let elements = graph.sites() as f64 * system.workload.entries_per_site * system.sectors.len() as f64;
        memory::check(key, "this Hamiltonian", cost::MEMORY_PER_GRAPH_ELEMENT * elements).map_err(smaller)?;
        needs.operator.iter().try_for_each(|name| setup.model.value.operator(name, orbitals).map(drop))?;
        let (rows, all) = (graph.sites() * orbitals, Wanted { near: None, count: None });
        let (wanted, key, size, hint) = match needs.states {
            Some((wanted, _)) if wanted.is_diagonalised(rows) => {
                (wanted, "count", rows, "give `near` and a smaller `count`")
            }
            Some((wanted, _)) => (wanted, "count", 0, "lower it"),
            None if needs.spectrum => {
                (all, key, rows, "take a smaller sample, or `hall` on a periodic one, which uses moments")
            }
            None if setup.numerics(&system.workload).iter().all(|own| own.route == Route::Moments) => return Ok(0.0),
            None => {
                (all, "basis.diagonalise", graph.sites() * system.workload.orbitals, "leave it out, to use moments")
            }
        };
        if size > MAX_DIAGONALISED {
            let message =
                format!("this needs all eigenstates of a matrix with {size} rows; the limit is {MAX_DIAGONALISED}");
            return Err(Error::at(key, message).hint(hint));
        }
        memory::check(key, "these eigenstates", wanted.memory(if size > 0 { size } else { rows }))
            .map_err(|error| error.hint(hint))?;
        Ok(match needs.states {
            Some((wanted, is_by_site)) => {
                wanted.count(rows) as f64 * if is_by_site { graph.sites() as f64 } else { 1.0 }
            }
            None if setup.kind().layout().view == View::Sites => (needs.row_count().1 * graph.sites()) as f64,
            None => 0.0,
        })
    }

    fn mesh(&self, setup: &Setup, spec: &MeshSpec, structure: &Structure) -> Result<f64> {
        let needs = setup.kind().needs();
        needs.check_with(&setup.discretisation())?;
        if needs.components == Some(Components::Hall) {
            structure.check_hall_response()?;
        }
        spec.check(structure)?;
        let points = spec.count(structure);
        if points > MAX_POINTS {
            let message = format!("the mesh would have {points:.1e} points; the limit is {MAX_POINTS:e}");
            return Err(Error::at("mesh.divisions", message));
        }
        memory::check("mesh.divisions", "the mesh", points * cost::MEMORY_PER_MESH_POINT).map(|()| points)
    }

    fn basis(&mut self, setup: &Setup, discretisation: &Discretisation, sizes: &Sizes) -> Result<()> {
        let basis = discretisation.basis;
        if !self.bases.insert((setup.geometry.id.clone(), format!("{basis:?} {:?}", sizes.requirements))) {
            return Ok(());
        }
        let key = discretisation.size_key(sizes)?;
        let estimate = sizes.of(&basis).actual();
        if let Some(cutoff) = sizes.cutoff(&basis) {
            let tiling = sizes.structure.tiling()?;
            self.demand.disk_bytes += estimate.blocks.map_or(0.0, |own| own.held(estimate.size));
            let count = estimate.blocks.map_or_else(|| cutoff.count(&tiling.scheme), |own| own.channels);
            return memory::check(key, &format!("this cutoff's {count:.0} channels"), estimate.memory).map_err(
                |error| {
                    let depth = channels::equivalent_depth(tiling, cutoff);
                    error.hint(format!("kind = \"cells\" with depth = {depth} is as accurate, and takes seconds"))
                },
            );
        }
        memory::check(key, &format!("a basis of about {:.0} functions", estimate.size), estimate.memory)
    }

    /// A comparison run can be deeper than the run itself, which matters only for a basis that is large already.
    fn compared_bases(&mut self, setup: &Setup, numerics: &Numerics, workload: &Workload) -> Result<()> {
        let is_large = workload.sizes.of(&numerics.discretisation.basis).memory > LARGE_SHARE * memory::available()?;
        if !is_large || !(setup.accuracy.value.check || numerics.open.any()) {
            return Ok(());
        }
        let runs = comparisons::of(numerics, workload, workload.seconds(numerics));
        runs.iter().try_for_each(|run| self.basis(setup, &run.numerics.discretisation, &workload.sizes)).map_err(
            |error| {
                error
                    .hint("a comparison run needs it; take fewer hops, or give the numerics and accuracy.check = false")
            },
        )
    }

    fn moments(&mut self, setup: &Setup, numerics: &Numerics) -> Result<()> {
        let system = self.planner.system(setup)?;
        self.notices.extend(system.warnings.iter().cloned().map(Notice::Rounded));
        self.notices.extend(system.has_unused_hops.then_some(Notice::UnusedHops));
        self.notices.extend(system.has_unused_modulations.then_some(Notice::UnusedModulations));
        if !self.sets.insert(digest(format!("{} {}", system.name, setup.name_of(numerics)))) {
            return Ok(());
        }
        let levels = if numerics.open.any() { USUAL_LEVELS } else { 1.0 };
        self.hold(cost::MEMORY_PER_STEP * STEPS_PER_SET * levels)?;
        let (workload, threads) = (&system.workload, rayon::current_num_threads());
        self.demand.disk_bytes += system.sectors.len() as f64 * workload.disk(numerics);
        let (cost, given) = (workload.per_point(numerics), setup.moments.value.shard_points);
        let held = if numerics.is_summed() { 0 } else { given.unwrap_or(cost.shard_points()) };
        let [least, bytes] = [0, held].map(|held| cost.memory_on(threads, held, workload.points(numerics)));
        if numerics.route != Route::Moments {
            let error =
                memory::check("mesh.divisions", "the levels of this mesh", cost.held * workload.mesh_points(numerics));
            return error.map_err(|error| {
                error.hint(format!("take fewer, or give {} for moments", numerics.request.order_key()))
            });
        }
        let key = if numerics.sampling().is_some_and(|own| !own.is_finite) {
            "basis.sites"
        } else if given.is_some() && least <= memory::available()? {
            "moments.shard_points"
        } else {
            numerics.request.order_key()
        };
        if let Err(error) = memory::check(key, &format!("these moments on {threads} threads"), bytes) {
            self.demand.shortage.get_or_insert(error.hint("lower it, shrink the basis, or pass a smaller --jobs"));
        }
        Ok(())
    }
}
