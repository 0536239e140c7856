//! Turns resolved observables into pictures, copies in the results folder, a report and a summary.

use crate::cost;
use crate::error::Result;
use crate::pipeline::engine::{Engine, Node, Task};
use crate::pipeline::results::Outcome;
use crate::pipeline::study::Study;
use crate::pipeline::{Pipeline, progress};
use crate::report::html::{Page, Section};
use crate::report::{self, Picture, Shown, summary};
use crate::stages::PICTURE;
use crate::store::atomic;
use crate::store::key::{Fields, Recipe};
use crate::table::{Column, Table};
use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;

pub const REPORT: &str = "report.html";
const MOST_STAGES_LISTED: usize = 500;
const MOST_VALUES_LISTED: usize = 6;

/// The picture and the key numbers of each outcome, cached like any other stage.
pub fn pictures(engine: &Engine<'_>, outcomes: &[Outcome<'_>]) -> Result<Vec<Rc<Node>>> {
    let picture = |outcome: &Outcome<'_>| {
        let name = &outcome.study.name;
        let companions: Vec<&Outcome<'_>> =
            outcomes.iter().filter(|other| outcome.study.with.contains(&other.study.name)).collect();
        let recipe = Recipe::new(PICTURE, report::VERSION)
            .with("layout", &outcome.study.layout)
            .input("the table", &outcome.node.content)
            .noting(&Fields::from([("name".into(), name.clone())]));
        let recipe =
            companions.iter().fold(recipe, |recipe, other| recipe.input(&other.study.name, &other.node.content));
        let mut task = Task::new(recipe, name);
        (task.forecast.seconds, task.forecast.disk_bytes) = (cost::PICTURE_SECONDS, cost::PICTURE_DISK);
        engine.stage(task, || {
            let table = Shown { table: outcome.node.table()?, layout: &outcome.study.layout };
            let companions = companions
                .iter()
                .map(|other| Ok(Shown { table: other.node.table()?, layout: &other.study.layout }))
                .collect::<Result<Vec<_>>>()?;
            let Picture { svg, png } = report::draw(&table, &companions)?;
            let files = Table::default().with("svg", Column::Bytes(vec![svg])).with("png", Column::Bytes(vec![png]));
            Ok(files.with_meta("summary", summary::lines(&table).join("\n")))
        })
    };
    outcomes.iter().map(picture).collect()
}

/// Returns the summary.
pub fn write(
    engine: &Engine<'_>,
    pipeline: &Pipeline,
    outcomes: &[Outcome<'_>],
    pictures: &[Rc<Node>],
    folder: &Path,
) -> Result<Vec<String>> {
    let save = |file: &str, bytes: &[u8]| {
        let path = folder.join(file);
        if std::fs::read(&path).is_ok_and(|old| old == bytes) {
            Ok(())
        } else {
            atomic::write(&path, bytes, folder, false)
        }
    };
    let (mut sections, mut summary) = (Vec::new(), Vec::new());
    for (outcome, picture) in outcomes.iter().zip(pictures) {
        let (name, files, warnings) = (&outcome.study.name, picture.table()?, outcome.listed("warnings"));
        let picture = Picture { svg: files.bytes("svg")?.concat(), png: files.bytes("png")?.concat() };
        save(&format!("{name}.parquet"), &outcome.node.entry()?.bytes)?;
        save(&format!("{name}.svg"), &picture.svg)?;
        save(&format!("{name}.png"), &picture.png)?;
        warnings.iter().for_each(|warning| progress::warn(&format!("{name}: {warning}")));
        let numbers: Vec<String> = files.meta_lines("summary").into_iter().map(String::from).collect();
        summary.push(format!("\n{name}"));
        summary.extend(numbers.iter().map(|line| format!("  {line}")));
        sections.push(Section {
            name: name.clone(),
            kind: outcome.study.kind().into(),
            picture,
            numbers,
            warnings,
            parameters: parameters(outcome.study),
        });
    }
    let (document, steps) = (&pipeline.document, engine.steps());
    let listed = steps.iter().filter(|step| step.stage != PICTURE);
    let page = Page {
        name: pipeline.name().into(),
        description: pipeline.description.clone(),
        sections,
        pipeline: document.source.text.clone(),
        overrides: document.overrides.iter().map(|(_, typed)| typed.clone()).collect(),
        stages: listed
            .take(MOST_STAGES_LISTED)
            .map(|step| [&step.stage, &step.label, &step.key, &step.content].map(String::clone).to_vec())
            .collect(),
    };
    save(REPORT, page.render().as_bytes())?;
    Ok(summary)
}

/// Every value that each key takes over the sweep, defaults included.
fn parameters(study: &Study) -> Vec<Vec<String>> {
    let mut values: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for setup in study.setups() {
        let has_moments = !setup.requests().is_empty();
        let numerics = [&setup.model.fields, &setup.basis.fields, &setup.mesh.fields, &setup.moments.fields]
            .into_iter()
            .filter(|_| has_moments);
        for (key, value) in numerics.chain([&setup.geometry.fields, &setup.observable.fields]).flatten() {
            let known = values.entry(key.clone()).or_default();
            let shown = value.split(" #").next().unwrap_or_default().to_owned();
            if known.len() <= MOST_VALUES_LISTED && !known.contains(&shown) {
                known.push(if known.len() < MOST_VALUES_LISTED { shown } else { "…".into() });
            }
        }
    }
    values.into_iter().map(|(key, values)| vec![key, values.join("; ")]).collect()
}
