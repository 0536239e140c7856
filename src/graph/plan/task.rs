//! This module defines tasks and the other parts of a plan.

use crate::config::{Interacting, Setup};
use crate::graph::step::Forecast;
use crate::stages::pieces::{self, Reader, Stored};
use crate::stages::{AUXILIARY, Job};
use qcpipe_base::{Error, Result, Table};
use qcpipe_geometry::Structure;
use qcpipe_geometry::Tiling;
use qcpipe_physics::accuracy::{Comparison, Moment};
use qcpipe_physics::discretisation::Estimate;
use qcpipe_physics::discretisation::Sampling;
use qcpipe_physics::discretisation::mesh::Point;
use qcpipe_physics::mean_field;
use qcpipe_physics::model::ModelSpec;
use qcpipe_physics::numerics::{Numerics, Workload};
use qcpipe_physics::observables::layout::Layout;
use qcpipe_physics::operator::{Operator, Problem};
use qcpipe_physics::solver::Request;
use qcpipe_physics::system::SectorOperator;
use qcpipe_physics::system::{Sector, System};
use qcpipe_store::{Entry, Recipe};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

/// Tasks are numbered as they are planned, so each comes after its inputs.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TaskId(pub(super) usize);

/// Names inputs by the numbers of their steps in a run, so that their tasks need not be kept.
pub type Earlier = BTreeMap<String, Vec<usize>>;

/// A task is one stage with its parameters. Its key is known only once the contents of its inputs are.
pub struct Task {
    pub id: TaskId,
    /// The label is the name of a tiling or of an observable.
    pub label: String,
    /// This recipe lacks the inputs, which the runner adds once it has resolved them.
    pub recipe: Recipe,
    /// Lists each input with the name that it has in the key. Several may share a name.
    pub inputs: Vec<(String, Rc<Task>)>,
    /// These further inputs were resolved before the task was planned, as those of a sweep are, point by point.
    pub earlier: Earlier,
    pub forecast: Forecast,
    /// This is true if even a preview computes the task, to learn what lies downstream.
    pub is_quick: bool,
    /// This is true if the task estimates bounds, which are widened if they prove too tight.
    pub may_widen: bool,
    /// Earlier releases planned this task in its place. If the cache holds that one, it serves, and so do its moments.
    pub former: Option<Rc<Task>>,
    pub work: Work,
}

type OfInputs = dyn Fn(&[Output]) -> Result<Table>;
type OfPieces = dyn Fn(&[Output], Reader<'_>) -> Result<Table>;
type OfOperator = dyn Fn(&Operator<'_>, &[Point], &[Output]) -> Result<Table>;

pub enum Work {
    /// Computes a table from the task's inputs, which it receives in order.
    Table(Box<OfInputs>),
    /// Computes a table from a sector's operator, the points of its mesh and the task's inputs.
    OnOperator(Rc<Frame>, Box<OfOperator>),
    /// Computes one stage of a basis, piece by piece.
    Pieces(Box<pieces::Source>, Arc<Tiling>),
    /// Computes a table from inputs that are in pieces.
    OfPieces(Box<OfPieces>),
    /// Computes a set of moments in shards. If `is_summed`, a shard holds only the sum over its points.
    Moments { frame: Rc<Frame>, bounds: Rc<Task>, request: Request, shard_points: Option<usize>, is_summed: bool },
    /// Averages a set of moments over the mesh, and cuts it down to the order of `request`.
    Average { frame: Rc<Frame>, moments: Rc<Task>, request: Request },
    /// Iterates a mean field, and keeps its progress meanwhile.
    MeanField(Box<Loop>),
    /// Searches for the numerics that a group leaves out.
    Choice(Group),
    /// Evaluates an observable over its sweep. It can ask for tasks beyond the steps `upstream`, as a bisection does.
    Evaluation { sweep: Table, layout: Layout, setups: Vec<Setup>, upstream: BTreeSet<usize> },
}

/// A group lists the sweep points that share a set whose numerics are left out, each with its observable's name.
pub struct Group {
    pub members: Vec<(String, Setup)>,
    pub moment: Moment,
}

impl Group {
    pub fn budget(&self) -> f64 {
        self.members.iter().map(|(_, setup)| setup.accuracy.value.budget).fold(0.0, f64::max)
    }
}

/// An output is what resolving a task gives.
#[derive(Clone)]
pub enum Output {
    Entry(Rc<Entry>),
    /// Holds a set of moments, perhaps of a higher order than was asked for, and the shards that it lacks.
    Shards(Rc<Job>, Vec<usize>),
    /// Holds one stage of a basis, and each of its pieces that is stored.
    Pieces(Rc<pieces::Job>, Vec<Option<Stored>>),
    NotComputed,
}

/// A frame is one sector's operator on a basis and a mesh.
pub struct Frame {
    /// Holds the part of the recipe that the frame's bounds, moments and markers share.
    pub recipe: Recipe,
    /// These names identify the basis and the mesh, so that a comparison run can tell which it can reuse.
    pub names: [String; 2],
    pub problem: Problem,
    pub estimate: Estimate,
    /// This is true if each point starts from its own random phases.
    pub stochastic: bool,
    /// This is set on an approximant.
    pub sampling: Option<Sampling>,
    pub geometry: Rc<Task>,
    /// This is the task of the stage `basis`.
    pub functions: Rc<Task>,
    /// This is the task of the stage `terms` if the sector has terms, and otherwise the same as `functions`.
    pub basis: Rc<Task>,
    /// The stage `missed_variance` is planned only if some weight varies within the cells.
    pub variance: Option<Rc<Task>>,
    /// The stage `classes` is planned only if the moments are split by sites.
    pub classes: Option<Rc<Task>>,
    pub mesh: Rc<Task>,
    pub images: Rc<Task>,
}

/// A set that is diagonalised has one task in all three places.
#[derive(Clone)]
pub struct Set {
    pub frame: Rc<Frame>,
    pub bounds: Rc<Task>,
    pub request: Request,
    pub moments: Rc<Task>,
    /// This task averages the moments over the mesh. For split moments and samples it is `moments` itself.
    pub average: Rc<Task>,
}

/// A family holds the sets of either μ_n or μ_pq for all sectors.
pub struct Family {
    pub numerics: Numerics,
    pub workload: Workload,
    /// Holds one set for each sector, or none on the route of bands. A marker takes those of μ_n.
    pub sets: Vec<Set>,
    pub comparisons: Vec<Comparison>,
    /// These are the sets of each comparison run.
    pub compared: Vec<Vec<Set>>,
}

/// Holds the tasks that one sweep point needs.
#[derive(Clone)]
pub struct SystemTasks {
    pub setup: Setup,
    pub structure: Structure,
    /// This is the task of the stage `sites` if the structure is finite.
    pub geometry: Rc<Task>,
    /// This is planned if the model has an interaction.
    pub mean_field: Option<Rc<Task>>,
    /// An observable that reads no Hamiltonian has no system.
    pub system: Option<Rc<System>>,
    /// The family of μ_n comes before that of μ_pq.
    pub families: Vec<Rc<Family>>,
    /// There is one for each sector, if the observable looks for the gaps of a crystal.
    pub crystals: Vec<CrystalTasks>,
    /// These are planned if the observable reads the eigenstates of a finite structure: all of them, or some.
    pub hamiltonian: Option<Rc<Task>>,
    pub states: Option<Rc<Task>>,
}

#[derive(Clone)]
pub struct CrystalTasks {
    pub operator: Rc<SectorOperator>,
    pub edges: Rc<Task>,
}

impl Frame {
    /// Creates a task that applies its operator, with its geometry, basis and mesh as inputs.
    pub fn task(&self, recipe: Recipe, work: Work) -> Task {
        Task::new(recipe, &self.geometry.label, work).after([&self.geometry, &self.basis, &self.mesh])
    }
}

impl Family {
    pub fn sets(&self, run: Option<usize>) -> &[Set] {
        run.map_or(&self.sets, |run| &self.compared[run])
    }
}

impl SystemTasks {
    pub fn sectors(&self) -> &[Sector] {
        self.system.as_ref().map_or(&[], |system| &system.sectors)
    }

    pub fn family(&self, moment: Moment) -> Option<&Family> {
        self.families.iter().map(Rc::as_ref).find(|family| family.numerics.moment() == moment)
    }

    /// Names the operators whose cells average a term away. Its size enters the uncertainty, but maybe no moment.
    pub fn rough_operators(&self) -> Vec<&String> {
        let sets = self.families.iter().flat_map(|family| &family.sets).filter(|set| set.frame.variance.is_some());
        sets.filter_map(|set| set.frame.recipe.parameters.get("operator")).collect()
    }

    /// Returns the tasks that an evaluation is known to read. `only` restricts them to those of μ_n or of μ_pq.
    pub fn inputs(&self, only: Option<Moment>) -> Vec<Rc<Task>> {
        let mut inputs = vec![&self.geometry];
        inputs.extend(self.mean_field.iter().chain(&self.hamiltonian).chain(&self.states));
        inputs.extend(self.crystals.iter().map(|crystal| &crystal.edges));
        for family in self.families.iter().filter(|family| only.is_none_or(|only| family.numerics.moment() == only)) {
            for set in family.sets.iter().chain(family.compared.iter().flatten()) {
                let by_momentum = [&set.moments, &set.frame.images];
                inputs.extend(if family.numerics.local { by_momentum.to_vec() } else { vec![&set.average] });
                inputs.extend(set.frame.classes.iter().chain(&set.frame.variance));
            }
            // The marker depends on all that the moments do, of which the average keeps only part.
            inputs.extend(family.sets.iter().map(|set| &set.moments).filter(|_| self.setup.uses_marker()));
        }
        inputs.into_iter().cloned().collect()
    }
}

impl Task {
    pub fn new(recipe: Recipe, label: &str, work: Work) -> Self {
        let (id, inputs, earlier, forecast) = Default::default();
        Self {
            id,
            label: label.into(),
            recipe,
            inputs,
            earlier,
            forecast,
            is_quick: false,
            may_widen: false,
            former: None,
            work,
        }
    }

    pub fn table(recipe: Recipe, label: &str, compute: impl Fn(&[Output]) -> Result<Table> + 'static) -> Self {
        Self::new(recipe, label, Work::Table(Box::new(compute)))
    }

    /// Returns the name that it has as an input. The prefix of a comparison run is dropped, so it changes no key.
    pub fn name(&self) -> String {
        self.recipe.stage.trim_start_matches(AUXILIARY).into()
    }

    pub fn after<'a>(mut self, inputs: impl IntoIterator<Item = &'a Rc<Task>>) -> Self {
        self.inputs.extend(inputs.into_iter().map(|input| (input.name(), input.clone())));
        self
    }
}

/// Returns the tasks and all that they depend on, in an order in which they can run. It neither returns nor looks
/// beyond a task that is `known`.
pub fn upstream(tasks: &[Rc<Task>], known: impl Fn(TaskId) -> bool) -> Vec<Rc<Task>> {
    let (mut found, mut open) = (BTreeMap::new(), tasks.iter().collect::<Vec<_>>());
    while let Some(task) = open.pop() {
        if !known(task.id) && found.insert(task.id, task.clone()).is_none() {
            open.extend(task.inputs.iter().map(|(_, input)| input));
        }
    }
    found.into_values().collect()
}

impl Output {
    pub fn is_computed(&self) -> bool {
        match self {
            Self::Entry(_) => true,
            Self::Shards(_, missing) => missing.is_empty(),
            Self::Pieces(_, stored) => stored.iter().all(Option::is_some),
            Self::NotComputed => false,
        }
    }

    /// Returns the bytes of the table that it holds.
    pub fn bytes(&self) -> usize {
        self.entry().map_or(0, |entry| entry.bytes.len())
    }

    pub fn entry(&self) -> Result<&Rc<Entry>> {
        if let Self::Entry(entry) = self { Ok(entry) } else { Err(not_computed()) }
    }

    pub fn table(&self) -> Result<Table> {
        self.entry()?.table()
    }

    pub fn job(&self) -> Result<&Job> {
        if let Self::Shards(job, _) = self { Ok(job) } else { Err(not_computed()) }
    }

    pub fn pieces(&self) -> Result<Vec<Stored>> {
        let all = if let Self::Pieces(_, stored) = self { stored.iter().cloned().collect() } else { None };
        all.ok_or_else(not_computed)
    }

    /// Returns the stage of a set, and what its rows have in their column `set` or `key`.
    pub fn set_name(&self) -> Result<[String; 2]> {
        Ok(match self.entry() {
            Ok(entry) => [entry.record.recipe.stage.clone(), entry.record.recipe.key().as_str().into()],
            Err(_) => [self.job()?.family.stage.clone(), self.job()?.set_name()],
        })
    }
}

pub fn not_computed() -> Error {
    Error::failure("a stage that this needs has not been computed").hint("run `qcpipe make` first")
}

/// Holds all that the loop of a mean field reads.
pub struct Loop {
    pub structure: Structure,
    pub model: ModelSpec,
    pub interacting: Interacting,
}

impl Loop {
    pub fn problem(&self) -> mean_field::Problem<'_> {
        let Interacting { keys, controls, .. } = &self.interacting;
        mean_field::Problem {
            structure: &self.structure,
            model: &self.model,
            interaction: &keys.value,
            controls: *controls,
        }
    }
}
