//! `qcpipe converge`.

use super::{Target, emit, print, start};
use crate::error::{Error, Result};
use crate::pipeline::converge::{KNOBS, Knob, Movement, movement, refined};
use crate::pipeline::engine::Mode;
use crate::pipeline::study::Study;
use crate::pipeline::{limits, results};
use crate::report::summary::aligned;
use crate::store::Store;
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
struct Verdict<'a> {
    observable: &'a str,
    refinements: Vec<Refinement>,
    limited_by: Option<Knob>,
}

impl Converge {
    pub fn run(self, store: &Store) -> Result<()> {
        let pipeline = self.target.load()?;
        let mut studies = pipeline.select(&self.observables)?;
        studies.retain(|study| study.setups().iter().any(|setup| !setup.requests().is_empty()));
        if studies.is_empty() {
            return Err(Error::input("no observable here depends on a basis, a mesh or an order"));
        }
        let engine = start(store, &pipeline, &studies, Mode::Run)?;
        let variants_of = |study: &&Study| {
            let variant = |knob| Ok(refined(&engine, study, knob)?.map(|(finer, settings)| (knob, finer, settings)));
            KNOBS.into_iter().filter_map(|knob| variant(knob).transpose()).collect::<Result<Vec<_>>>()
        };
        let variants = studies.iter().map(variants_of).collect::<Result<Vec<_>>>()?;
        limits::check(&engine, &pipeline, &variants.iter().flatten().map(|variant| &variant.1).collect::<Vec<_>>())?;
        let table_of = |study: &Study| results::resolve(&engine, &pipeline, &[study])?[0].node.table();
        let mut verdicts = Vec::new();
        for (study, variants) in studies.iter().zip(variants) {
            let before = table_of(study)?;
            let measure = |(refined, finer, settings)| {
                Ok(Refinement { refined, settings, movement: movement(&study.layout, &before, &table_of(&finer)?) })
            };
            let refinements: Vec<Refinement> = variants.into_iter().map(measure).collect::<Result<_>>()?;
            let worst = refinements.iter().max_by(|a, b| a.movement.weight().total_cmp(&b.movement.weight()));
            let limited_by = worst.filter(|worst| worst.movement.weight() > 0.0).map(|worst| worst.refined);
            verdicts.push(Verdict { observable: &study.name, refinements, limited_by });
        }
        engine.finish([])?;
        if self.json {
            emit(format!("{}\n", serde_json::json!({ "observables": verdicts })).as_bytes())
        } else {
            print(verdicts.iter().flat_map(describe))
        }
    }
}

fn describe(verdict: &Verdict<'_>) -> Vec<String> {
    let name = |knob: Knob| format!("{knob:?}").to_lowercase();
    let row = |Refinement { refined, settings, movement }: &Refinement| {
        let change = movement.change.map_or_else(
            || "nothing to compare".into(),
            |change| format!("moves {} by {change:.1e}", movement.quantity),
        );
        let unmatched = (movement.unmatched > 0).then(|| format!("and {} rows appear or vanish", movement.unmatched));
        [format!("  {}", name(*refined)), settings.clone(), change].into_iter().chain(unmatched).collect()
    };
    let conclusion = match verdict.limited_by {
        Some(Knob::Zone) => "the size of the mesh's zone limits its accuracy; the torus mesh has no such error".into(),
        Some(knob) => format!("the {} limits its accuracy", name(knob)),
        None if verdict.refinements.iter().all(|refinement| refinement.movement.change.is_none()) => {
            "it has no value to compare at any of these settings".into()
        }
        None => "no refinement moves it".into(),
    };
    [
        vec![format!("\n{}: {conclusion}", verdict.observable)],
        aligned(&verdict.refinements.iter().map(row).collect::<Vec<_>>()),
    ]
    .concat()
}
