//! Resolves observables: gathers the inputs of every sweep point into one key, and evaluates on a miss.

use super::Pipeline;
use super::engine::system::System;
use super::engine::{Engine, Node, Task};
use super::study::{Body, Setup, Study, Sweep};
use crate::cost;
use crate::error::Result;
use crate::observables::compare::{Derived, Extent, Part};
use crate::observables::{Advice, Source};
use crate::stages::observable::{self, Gathered};
use crate::stages::sectors;
use crate::store::key::{Fields, fields};
use crate::table::Table;
use std::collections::BTreeSet;
use std::rc::Rc;

pub struct Outcome<'a> {
    pub study: &'a Study,
    pub node: Rc<Node>,
}

impl Outcome<'_> {
    /// What its stored metadata lists under `key`.
    pub fn listed(&self, key: &str) -> Vec<String> {
        self.node
            .entry
            .iter()
            .filter_map(|entry| entry.meta.get(key))
            .flat_map(|text| text.lines().map(String::from))
            .collect()
    }
}

/// The entries that only an evaluation finds, such as those of a bisection.
pub fn indirect_entries(outcomes: &[Outcome<'_>]) -> Vec<String> {
    outcomes.iter().flat_map(|outcome| outcome.listed("uses")).collect()
}

/// `studies` must hold the sources of each derived one before it.
pub fn resolve<'a>(engine: &Engine<'_>, pipeline: &Pipeline, studies: &[&'a Study]) -> Result<Vec<Outcome<'a>>> {
    let mut outcomes = Vec::new();
    for &study in studies {
        let node = match &study.body {
            Body::Direct(sweep) => direct(engine, study, sweep),
            Body::Derived(derived) => self::derived(engine, study, derived, &outcomes),
        };
        outcomes.push(Outcome { study, node: node.map_err(|error| pipeline.blame(study, error))? });
    }
    Ok(outcomes)
}

fn named(study: &Study) -> Gathered {
    let mut notes = Gathered::default();
    notes.add(0, "name", &study.name);
    notes
}

fn direct(engine: &Engine<'_>, study: &Study, sweep: &Sweep) -> Result<Rc<Node>> {
    let (mut parameters, mut inputs, mut notes) = (Gathered::default(), Gathered::default(), named(study));
    let mut contents = BTreeSet::new();
    engine.take_touched();
    for (point, setup) in sweep.setups.iter().enumerate() {
        parameters.add_all(point, &setup.observable.fields);
        parameters.add_all(point, &own_fields(setup));
        notes.add_all(point, &setup.model.fields);
        notes.add_all(point, &setup.notes());
        for setup in setup.systems()? {
            let system = System::new(engine, setup)?;
            for (stage, content) in system.inputs()? {
                inputs.add(point, stage, &content);
                contents.insert(content);
            }
            system.sectors().iter().for_each(|view| {
                parameters.add(point, "sectors", &format!("{} {:?} {} #", view.orbitals, view.shift, view.conjugate))
            });
        }
    }
    let gathered = engine.take_touched();
    let recipe = observable::recipe(
        &sweep.beside(&[]).0.with_meta("layout", serde_json::json!(study.layout.columns)),
        parameters,
        inputs,
        notes,
    );
    let mut task = Task { inputs: contents.into_iter().collect(), ..Task::new(recipe, &study.name) };
    task.forecast.seconds += cost::SECONDS_PER_SWEEP_POINT * sweep.setups.len() as f64;
    task.forecast.disk_bytes +=
        sweep.setups.iter().map(|setup| cost::DISK_PER_ROW * setup.kind().rows().0 as f64).sum::<f64>();
    engine.stage(task, || {
        engine.take_touched();
        let table = evaluate(engine, study, sweep)?.with_meta("kind", study.kind());
        let uses: Vec<String> = engine.take_touched().difference(&gathered).cloned().collect();
        Ok(if uses.is_empty() { table } else { table.with_meta("uses", uses.join("\n")) })
    })
}

/// What an evaluation reads beside its inputs.
fn own_fields(setup: &Setup) -> Fields {
    let mut own = Fields::new();
    for request in setup.requests() {
        own.insert(request.order_key().into(), request.order.to_string());
        own.insert("mesh.kind".into(), setup.mesh_in_use().kind().into());
    }
    if let Some((parameter, _)) = setup.kind().scan() {
        // A bisection builds the model between the scanned values.
        own.extend(
            setup.model.fields.iter().filter(|(key, _)| **key != parameter).map(|(k, v)| (k.clone(), v.clone())),
        );
    }
    own
}

fn evaluate(engine: &Engine<'_>, study: &Study, sweep: &Sweep) -> Result<Table> {
    let (mut results, mut rows, mut advice) = (Table::default(), Vec::new(), Advice::default());
    for setup in &sweep.setups {
        let table = setup.kind().evaluate(&System::new(engine, setup.systems()?.remove(0))?, &mut advice)?;
        if !setup.requests().is_empty() && !setup.kind().needs().local && !setup.mesh_in_use().is_quadrature() {
            advice.note(format!(
                "this is the mean over a `{}` mesh, not a bulk value; `torus` and `pbz` give those",
                setup.mesh_in_use().kind()
            ));
        }
        rows.push(table.rows());
        results.append(table)?;
    }
    observable::refuse_non_finite(&results)?;
    let table = study
        .layout
        .label(observable::with_sweep(&sweep.beside(&study.layout.own()).0, &rows, results))?
        .with_meta("warnings", advice.warnings().join("\n"));
    Ok(sweep
        .setups
        .iter()
        .take(1)
        .filter(|setup| !setup.requests().is_empty())
        .fold(table, |table, setup| table.with_meta("mesh", setup.mesh_in_use().kind())))
}

fn derived(engine: &Engine<'_>, study: &Study, derived: &Derived, earlier: &[Outcome<'_>]) -> Result<Rc<Node>> {
    let sources: Vec<&Outcome<'_>> = derived
        .parts()
        .into_iter()
        .filter_map(|(_, name)| earlier.iter().find(|outcome| outcome.study.name == *name))
        .collect();
    let extent = |setup: &Setup| System::new(engine, setup.clone())?.extent();
    let extents: Vec<Vec<Extent>> =
        sources.iter().map(|source| source.study.setups().iter().map(extent).collect()).collect::<Result<_>>()?;
    let (mut parameters, mut inputs) = (Gathered::default(), Gathered::default());
    parameters.add_all(0, &fields("observable", &serde_json::json!({"keys": derived, "extents": extents})));
    sources.iter().enumerate().for_each(|(place, source)| inputs.add(place, &source.study.name, &source.node.content));
    engine.stage(
        Task::new(observable::recipe(&Table::default(), parameters, inputs, named(study)), &study.name),
        || {
            let mut parts = Vec::new();
            for (source, extents) in sources.iter().zip(extents) {
                parts.push(Part {
                    name: &source.study.name,
                    layout: &source.study.layout,
                    table: source.node.table()?,
                    extents,
                });
            }
            study.layout.label(derived.evaluate(&parts)?)
        },
    )
}

/// The `sectors` table of each study that has moments. `transitions` has no sweep point to join on.
pub fn sectors(engine: &Engine<'_>, studies: &[&Study]) -> Result<()> {
    for study in studies {
        let Body::Direct(sweep) = &study.body else { continue };
        if sweep.setups[0].kind().scan().is_some() || sweep.setups[0].requests().is_empty() {
            continue;
        }
        let (mut table, mut rows) = (Table::default(), Vec::new());
        for setup in &sweep.setups {
            let sets = System::new(engine, setup.clone())?.sets()?;
            rows.push(sets.len());
            table.append(sectors::rows(&study.name, &sets))?;
        }
        let (columns, headings) = sweep.beside(&table.names());
        let table = observable::with_sweep(&columns, &rows, table)
            .with_units(headings.into_iter().filter_map(|own| Some((own.name, own.unit?))));
        let recipe = sectors::recipe(&table).noting(&Fields::from([("name".into(), study.name.clone())]));
        engine.stage(Task { inputs: Vec::new(), ..Task::new(recipe, &study.name) }, || Ok(table))?;
    }
    Ok(())
}
