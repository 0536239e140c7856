//! This module copies the results and their pictures to a folder, with a report.

use super::{Made, Outcome};
use crate::config::{Pipeline, Study};
use crate::graph::Step;
use crate::report::Picture;
use crate::report::html::{Page, Section};
use crate::stages::PICTURE;
use qcpipe_base::{Error, Result};
use qcpipe_store::{Entry, atomic};
use std::collections::BTreeMap;
use std::path::Path;

pub const REPORT: &str = "report.html";
const MOST_STAGES_LISTED: usize = 500;
const MOST_VALUES_LISTED: usize = 6;
const CHOSEN: [&str; 5] =
    ["basis.depth", "basis.sites", "mesh.divisions", "moments.order", "moments.correlation_order"];

fn listed(entry: &Entry, key: &str) -> Vec<String> {
    entry.head().meta_lines(key).into_iter().map(String::from).collect()
}

pub fn warnings(table: &Entry) -> Vec<String> {
    listed(table, "warnings")
}

/// Returns the lines of a result's summary, followed by those on the numerics that were chosen.
pub fn key_numbers(Outcome { table, picture, .. }: &Outcome) -> Vec<String> {
    let chosen = table.iter().flat_map(|table| listed(table, "chosen"));
    picture.iter().flat_map(|picture| listed(picture, "summary")).chain(chosen).collect()
}

pub fn write(pipeline: &Pipeline, made: &Made, folder: &Path) -> Result<()> {
    let (mut files, mut sections) = (Vec::new(), Vec::new());
    for outcome @ Outcome { name, table, picture, .. } in &made.outcomes {
        let study = pipeline.studies.iter().find(|study| study.name == *name);
        let (Some(study), Some(table), Some(drawn)) = (study, table, picture) else { continue };
        let images = drawn.table()?;
        let picture = Picture { svg: images.bytes("svg")?.concat(), png: images.bytes("png")?.concat() };
        files.push((format!("{name}.parquet"), table.bytes.to_vec()));
        files.push((format!("{name}.svg"), picture.svg.clone()));
        files.push((format!("{name}.png"), picture.png.clone()));
        let (numbers, warnings) = (key_numbers(outcome), [warnings(table), warnings(drawn)].concat());
        let (kind, parameters) = (study.kind().into(), parameters(study));
        sections.push(Section { name: name.clone(), kind, picture, numbers, warnings, parameters });
    }
    let row = |step: &Step| {
        let content = step.content.as_ref().map(ToString::to_string).unwrap_or_default();
        vec![step.stage.clone(), step.label.clone(), step.key.to_string(), content]
    };
    let page = Page {
        name: pipeline.name().into(),
        description: pipeline.description.clone(),
        sections,
        pipeline: pipeline.document.source.text.clone(),
        overrides: pipeline.document.overrides.iter().map(|(_, typed)| typed.clone()).collect(),
        stages: made.steps.iter().filter(|step| step.stage != PICTURE).take(MOST_STAGES_LISTED).map(row).collect(),
    };
    files.push((REPORT.into(), page.render().into()));
    atomic::write_together(folder, &files)
}

/// Writes the tables alone. Pictures and a report from an earlier run would no longer show them.
pub fn write_tables(made: &Made, folder: &Path) -> Result<()> {
    let tables = made.outcomes.iter().filter_map(|own| Some((&own.name, own.table.as_ref()?)));
    let files: Vec<_> = tables.clone().map(|(name, table)| (format!("{name}.parquet"), table.bytes.to_vec())).collect();
    atomic::write_together(folder, &files)?;
    let pictures = tables.flat_map(|(name, _)| ["svg", "png"].map(|ending| format!("{name}.{ending}")));
    for path in pictures.chain([REPORT.into()]).map(|name| folder.join(name)).filter(|path| path.is_file()) {
        std::fs::remove_file(&path).map_err(|error| Error::io("remove", &path, &error))?;
    }
    Ok(())
}

/// Returns a row for each key, with the first few values that it takes over the sweep and whether it was given.
fn parameters(study: &Study) -> Vec<Vec<String>> {
    let mut keys: BTreeMap<&str, (Vec<&str>, bool)> = BTreeMap::new();
    for setup in study.setups() {
        let mut sections = vec![setup.geometry.settings(), setup.observable.settings()];
        sections.extend(setup.kind().needs().reads_model().then(|| setup.model.settings()));
        sections.extend(setup.interacting.iter().map(|own| own.keys.settings()));
        sections.extend(setup.kind().needs().mean_field.map(|_| setup.accuracy.settings()));
        if setup.kind().needs().any_moments() {
            let may_be_sampled = setup.written().iter().any(|own| own.open.basis || own.sampling().is_some());
            match may_be_sampled && setup.basis.table.is_empty() {
                true => sections.push(vec![("basis.kind", "as the model and the cost decide", false)]),
                false => sections.extend([setup.basis.settings(), setup.mesh.settings()]),
            }
            sections.extend([setup.moments.settings(), setup.accuracy.settings()]);
        }
        for (key, value, is_given) in sections.concat().into_iter().filter(|own| !own.0.starts_with("model.mean_field"))
        {
            let is_chosen = !is_given && value == "0" && CHOSEN.contains(&key);
            let shown = if is_chosen { "as the tolerance needs" } else { value.split(" #").next().unwrap_or(value) };
            let (values, was_given) = keys.entry(key).or_default();
            *was_given |= is_given;
            if values.len() <= MOST_VALUES_LISTED && !values.contains(&shown) {
                values.push(if values.len() < MOST_VALUES_LISTED { shown } else { "…" });
            }
        }
    }
    let row = |(key, (values, is_given)): (&str, (Vec<&str>, bool))| {
        vec![key.into(), values.join("; "), if is_given { "given" } else { "default" }.into()]
    };
    keys.into_iter().map(row).collect()
}
