//! This module implements `qcpipe converge`.

use super::{Target, emit, print, progress};
use crate::config::{Pipeline, Study};
use crate::graph::converge::{KNOBS, Knob, Movement, movement, refined};
use crate::graph::plan::limits;
use crate::graph::run::Chosen;
use crate::graph::{Goal, Reach, Runner};
use crate::make::Plan;
use crate::report::summary::aligned;
use qcpipe_base::{Error, Result};
use qcpipe_store::Store;
use serde::Serialize;

#[derive(clap::Args)]
pub struct Converge {
    #[command(flatten)]
    target: Target,
    /// Only these observables [default: all]
    #[arg(value_name = "OBSERVABLE")]
    observables: Vec<String>,
    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Refinement {
    refined: Knob,
    settings: String,
    #[serde(flatten)]
    movement: Movement,
}

#[derive(Serialize)]
struct Assessment {
    observable: String,
    refinements: Vec<Refinement>,
    limited_by: Option<Knob>,
}

impl Converge {
    pub fn run(self, store: &Store) -> Result<()> {
        let pipeline = self.target.load()?;
        let mut studies = pipeline.select(&self.observables)?;
        studies.retain(|study| study.setups().iter().any(|setup| setup.kind().needs().any_moments()));
        if studies.is_empty() {
            let has_loop = pipeline.studies.iter().flat_map(Study::setups).any(|own| own.interacting.is_some());
            let hint = has_loop.then_some("a mean field refines its own; run it again with a lower accuracy.tolerance");
            return Err(Error::input("no observable here depends on a basis, a mesh or an order that this can refine")
                .or_hint(hint));
        }
        let names: Vec<String> = studies.iter().map(|study| study.name.clone()).collect();
        let mut plan = Plan::new(&pipeline, &names, store, &progress::show)?;
        plan.preflight(true)?;
        let (assessments, _) =
            plan.with_runner(Reach::Everything, None, |runner, studies| compare(runner, &pipeline, studies))?;
        if self.json {
            emit(format!("{}\n", serde_json::json!({ "observables": assessments })).as_bytes())
        } else {
            print(assessments.iter().flat_map(describe))
        }
    }
}

/// Compares each study with its refinements.
fn compare(runner: &mut Runner<'_>, pipeline: &Pipeline, studies: &[&Study]) -> Result<Vec<Assessment>> {
    let chosen = runner.choose(pipeline, studies)?;
    let (mut knobs, mut finer) = (Vec::new(), Vec::new());
    for (study, knob) in chosen.studies.iter().flat_map(|study| KNOBS.map(|knob| (study, knob))) {
        if let Some((study, settings)) = refined(runner.planner, study, knob)? {
            knobs.push((knob, settings));
            finer.push(study);
        }
    }
    limits::check(runner.planner, pipeline, &finer.iter().collect::<Vec<_>>(), &progress::show)?;
    let finer = Chosen { studies: finer, awaited: chosen.awaited.clone() };
    let (goals, finer) = (runner.goals(pipeline, &chosen)?, runner.goals(pipeline, &finer)?);
    let table_of = |goal: &Goal<'_>| runner.output(&goal.result).table();
    let mut assessments = Vec::new();
    for goal in &goals {
        let (study, before, mut refinements) = (goal.study, table_of(goal)?, Vec::new());
        for ((knob, settings), finer) in knobs.iter().zip(&finer).filter(|(_, own)| own.study.name == study.name) {
            let movement = movement(&study.layout, &before, &table_of(finer)?);
            refinements.push(Refinement { refined: *knob, settings: settings.clone(), movement });
        }
        let worst = refinements.iter().max_by(|a, b| a.movement.weight().total_cmp(&b.movement.weight()));
        let limited_by = worst.filter(|worst| worst.movement.weight() > 0.0).map(|worst| worst.refined);
        assessments.push(Assessment { observable: study.name.clone(), refinements, limited_by });
    }
    Ok(assessments)
}

fn describe(assessment: &Assessment) -> Vec<String> {
    let name = |knob: Knob| format!("{knob:?}").to_lowercase();
    let row = |Refinement { refined, settings, movement }: &Refinement| {
        let change = movement.change.map(|change| format!("moves {} by {change:.1e}", movement.quantity));
        let change = change.unwrap_or_else(|| "nothing to compare".into());
        let unmatched = (movement.unmatched > 0).then(|| format!("and {} rows appear or vanish", movement.unmatched));
        [format!("  {}", name(*refined)), settings.clone(), change].into_iter().chain(unmatched).collect()
    };
    let conclusion = match assessment.limited_by {
        Some(Knob::Zone) => "the size of the mesh's zone limits its accuracy; the torus mesh has no such error".into(),
        Some(knob) => format!("the {} limits its accuracy", name(knob)),
        None if assessment.refinements.is_empty() => "it has no numerics to refine".into(),
        None if assessment.refinements.iter().all(|refinement| refinement.movement.change.is_none()) => {
            "it has no value to compare at any of these settings".into()
        }
        None => "no refinement moves it".into(),
    };
    let rows: Vec<_> = assessment.refinements.iter().map(row).collect();
    [vec![format!("\n{}: {conclusion}", assessment.observable)], aligned(&rows)].concat()
}
