//! This module plans the stages of a basis: its functions, the matrices of a model's terms, and the classes of sites.

use super::Planner;
use super::frames::{SectorPlan, named, notes, of_tiling};
use super::task::Work;
use crate::graph::{Output, Task, step::Forecast};
use crate::stages::pieces::{self, Reader};
use crate::stages::structure_factors::{self, Selection};
use crate::stages::variance;
use crate::stages::{basis, classes, periods, shells, terms, transform};
use qcpipe_base::Result;
use qcpipe_geometry::StructureSpec;
use qcpipe_geometry::Weight;
use qcpipe_geometry::{Stack, Structure};
use qcpipe_physics::cost;
use qcpipe_physics::discretisation::basis::approximant;
use qcpipe_physics::discretisation::{BasisSpec, Shells};
use qcpipe_physics::model::moire::Hopping;
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::system::SectorOperator;
use qcpipe_store::Recipe;
use std::rc::Rc;
use std::sync::Arc;

impl Planner {
    /// Plans the stages `basis` and `terms`. If the sector has no terms, it returns the `basis` task twice.
    pub(super) fn bases(
        &mut self,
        sector: &SectorPlan<'_>,
        numerics: &Numerics,
        operator: &SectorOperator,
    ) -> Result<[Rc<Task>; 2]> {
        let (setup, spec) = (sector.setup, numerics.discretisation.basis);
        let functions = match (spec, &sector.workload.sizes.structure) {
            (BasisSpec::Shells(own), Structure::Moire(stack)) => {
                self.shells(sector, numerics, own, stack.clone(), &operator.hoppings)
            }
            (BasisSpec::Approximant(keys), Structure::Tiling(tiling)) => {
                let (tiling, own) = (tiling.clone(), sector.workload.sizes.periods(keys.sites));
                let compute =
                    move |_: &_| periods::compute(&tiling, &own, basis::encode(approximant::over_the_window()));
                self.add(
                    of_tiling(setup, named(basis::recipe(&spec, None), numerics), compute).after([sector.geometry]),
                )
            }
            (_, Structure::Finite(_)) => self.hamiltonian(setup, sector.workload, sector.geometry)?,
            (_, Structure::Tiling(_) | Structure::Moire(_)) => self.functions(sector, numerics)?,
        };
        let weights = operator.weights.clone();
        if weights.is_empty() {
            return Ok([functions.clone(), functions]);
        }
        let tiling = sector.workload.sizes.structure.tiling()?.clone();
        // A weight on a hop needs the functions at both of its ends.
        let share = |weight: &Weight| weight.hop_in(&tiling).map_or(1.0, |hop| 2.0 * tiling.frequency(hop));
        let windows: f64 = weights.iter().map(share).sum();
        let recipe = named(terms::recipe(&tiling, &weights).noting(&notes(setup)), numerics);
        let task =
            of_tiling(setup, recipe, move |inputs| terms::compute(&spec, &tiling, &weights, &inputs[0].table()?));
        let estimate = sector.workload.sizes.of(&spec);
        let forecast = estimate.blocks.map_or(functions.forecast, |own| Forecast {
            seconds: windows * own.seconds_per_weight / rayon::current_num_threads() as f64,
            memory_bytes: own.piece_memory,
            disk_bytes: cost::DISK_PER_ELEMENT * estimate.size.powi(2) * operator.weights.len() as f64,
        });
        let terms = self.add(Task { forecast, ..task.after([&functions, sector.geometry]) });
        Ok([functions, terms])
    }

    fn shells(
        &mut self,
        sector: &SectorPlan<'_>,
        numerics: &Numerics,
        own: Shells,
        stack: Arc<Stack>,
        hoppings: &[Hopping],
    ) -> Rc<Task> {
        let plan = |hopping: Hopping| {
            let recipe = transform::recipe(&hopping).noting(&sector.setup.model.fields);
            self.add(of_tiling(sector.setup, recipe, move |_| transform::compute(&hopping)))
        };
        let transforms: Vec<_> = hoppings.iter().cloned().map(plan).collect();
        let task =
            of_tiling(sector.setup, named(basis::recipe(&BasisSpec::Shells(own), None), numerics), move |inputs| {
                let transforms = inputs[1..].iter().map(|input| transform::decode(&input.table()?));
                Ok(shells::compute(own, &stack, &transforms.collect::<Result<Vec<_>>>()?))
            });
        self.add(task.after([sector.geometry]).after(&transforms))
    }

    fn functions(&mut self, sector: &SectorPlan<'_>, numerics: &Numerics) -> Result<Rc<Task>> {
        let (spec, tiling) = (numerics.discretisation.basis, sector.workload.sizes.structure.tiling()?.clone());
        let is_by_sites = numerics.request.by.is_some_and(|by| by.is_of_sites());
        let (estimate, seeds) =
            (sector.workload.sizes.of(&spec), spec.seeds(&tiling, &sector.workload.sizes.requirements, is_by_sites));
        let disk_bytes = cost::DISK_PER_ELEMENT * estimate.elements;
        let forecast = Forecast { seconds: estimate.seconds, memory_bytes: estimate.memory, disk_bytes };
        let factors = spec.cutoff(&tiling).map(|cutoff| self.structure_factors(sector, Selection::Differences(cutoff)));
        let recipe = named(basis::recipe(&spec, seeds.as_ref()), numerics);
        let with_modes = seeds.is_some();
        let compute = move |inputs: &[Output]| basis::compute(&spec, &tiling, seeds.as_ref(), || inputs[0].table());
        let task = of_tiling(sector.setup, recipe, compute);
        let whole = self.add(Task { forecast, ..task.after(&factors).after([sector.geometry]) });
        let (BasisSpec::Channels(keys), Some(blocks), StructureSpec::Tiling(definition)) =
            (spec, estimate.blocks, &sector.setup.geometry.value.structure)
        else {
            return Ok(whole);
        };
        let source = pieces::Source { definition: *definition.clone(), keys, channels: blocks.channels };
        let task = self.in_blocks(sector, source, whole.recipe.clone(), with_modes)?;
        let disk_bytes = if with_modes { blocks.of_modes } else { cost::STAGE_DISK };
        let seconds = cost::STAGE_SECONDS + cost::SECONDS_PER_STORED_ENTRY * disk_bytes / 4.0;
        let forecast = Forecast { seconds, memory_bytes: cost::TABLE_COPIES * disk_bytes, disk_bytes };
        Ok(self.add(Task { forecast, former: Some(whole), ..task }))
    }

    /// Plans the stages `basis_modes` and `basis_blocks`, and returns the task that makes one basis of them.
    fn in_blocks(
        &mut self,
        sector: &SectorPlan<'_>,
        source: pieces::Source,
        recipe: Recipe,
        with_modes: bool,
    ) -> Result<Task> {
        let (tiling, label) = (sector.workload.sizes.structure.tiling()?.clone(), &sector.geometry.label);
        let stage = |name| {
            let work = Work::Pieces(source.clone().into(), tiling.clone());
            Task::new(pieces::recipe(name, source.keys).noting(&recipe.notes), label, work).after([sector.geometry])
        };
        let modes = self.add(stage(pieces::MODES));
        let blocks = self.add(stage(pieces::BLOCKS).after([&modes]));
        let assemble = move |inputs: &[Output], read: Reader<'_>| {
            let stored = [&inputs[1].pieces()?[..], &inputs[2].pieces()?];
            basis::assemble(&source.on(&tiling), tiling.hops.len(), stored, with_modes, read)
        };
        Ok(Task::new(recipe, label, Work::OfPieces(Box::new(assemble))).after([sector.geometry, &modes, &blocks]))
    }

    /// Plans the stage `missed_variance`, or returns `None` if no cells average a weight.
    pub(super) fn variance(
        &mut self,
        sector: &SectorPlan<'_>,
        numerics: &Numerics,
        operator: &SectorOperator,
        basis: &Rc<Task>,
    ) -> Result<Option<Rc<Task>>> {
        let (spec, weights) = (numerics.discretisation.basis, operator.weights.clone());
        if !matches!(spec, BasisSpec::Cells(_)) || weights.iter().all(Weight::is_of_patterns) {
            return Ok(None);
        }
        let tiling = sector.workload.sizes.structure.tiling()?.clone();
        let recipe = named(variance::recipe(&tiling, &weights).noting(&notes(sector.setup)), numerics);
        let compute = move |inputs: &[Output]| variance::compute(&spec, &tiling, &weights, &inputs[0].table()?);
        Ok(Some(self.add(of_tiling(sector.setup, recipe, compute).after([basis, sector.geometry]))))
    }

    /// Plans the stage `classes`, or returns `None` if the moments are not split by sites.
    pub(super) fn classes(
        &mut self,
        sector: &SectorPlan<'_>,
        numerics: &Numerics,
        operator: &SectorOperator,
        basis: &Rc<Task>,
    ) -> Result<Option<Rc<Task>>> {
        let Some(by) = numerics.request.by.filter(|by| by.is_of_sites()) else { return Ok(None) };
        if let Some(graph) = sector.workload.structure().graph().cloned() {
            let task = of_tiling(sector.setup, classes::finite_recipe(by), move |_| Ok(classes::of_graph(by, &graph)));
            return Ok(Some(self.add(task.after([sector.geometry]))));
        }
        let (spec, symmetries) = (numerics.discretisation.basis, operator.symmetries.clone());
        let tiling = sector.workload.sizes.structure.tiling()?.clone();
        let recipe = named(classes::recipe(by, &tiling, &symmetries), numerics);
        let compute = move |inputs: &[Output]| classes::compute(by, &spec, &tiling, &symmetries, &inputs[0].table()?);
        Ok(Some(self.add(of_tiling(sector.setup, recipe, compute).after([basis, sector.geometry]))))
    }

    pub(super) fn structure_factors(&mut self, sector: &SectorPlan<'_>, selection: Selection) -> Rc<Task> {
        let (structure, recipe) = (sector.workload.sizes.structure.clone(), structure_factors::recipe(selection));
        let mut task =
            of_tiling(sector.setup, recipe, move |_| structure_factors::compute(structure.tiling()?, selection));
        if let Selection::Strong { epsilon } = selection {
            task.is_quick = true;
            task.forecast.seconds += cost::ZONE_SEARCH_SECONDS / epsilon;
        }
        self.add(task.after([sector.geometry]))
    }
}
