//! This module reads `[observables]` as a whole: their names, their sweeps, and their references to one another.

use super::path::{self, SECTIONS};
use super::points::Reader;
use super::section::Section;
use super::sweep::{self, Axis};
use super::{Body, Document, Setup, Study, rule, value};
use qcpipe_base::error::suggest;
use qcpipe_base::{Error, Result};
use qcpipe_physics::observables::Derived;
use qcpipe_physics::observables::layout::{Layout, View};
use qcpipe_physics::solver::Components;
use std::collections::HashSet;

const MAX_OBSERVABLES: usize = 1000;

pub fn read(document: &Document) -> Result<Vec<Study>> {
    let root = document.root();
    let axes = sweep::axes(&root)?;
    let observables = root.child("observables")?.filter(|section| !section.table.is_empty());
    let names: Vec<&String> = observables.iter().flat_map(|section| section.table.keys()).collect();
    if names.len() > MAX_OBSERVABLES {
        return Err(Error::at("observables", format!("there are more than the limit of {MAX_OBSERVABLES}")));
    }
    axes.iter().try_for_each(|axis| check_axis(axis, &names))?;
    // The pipeline's own sections are checked even where every observable replaces them.
    let shared: Vec<Axis> = axes.iter().filter(|axis| !axis.key.starts_with("observables.")).cloned().collect();
    let reader = Reader::new(document, None, shared)?;
    reader.systems().and(reader.interactions())?;
    let observables = observables.ok_or_else(|| {
        Error::at("observables", "the pipeline has none").hint("add one, such as [observables.dos] with kind = \"dos\"")
    })?;
    let (mut studies, mut derived) = (Vec::new(), Vec::new());
    for name in &names {
        check_name(name, &names)?;
        let Some(section) = observables.child(name)? else { continue };
        let kind = value::kind(rule::of_key(&section.name, None)?, &section.name, section.table)?;
        if kind.properties.contains_key("sweep") {
            studies.push(study(&section, direct(document, &section, &axes, &names)?, &names)?);
        } else {
            derived.push(section);
        }
    }
    share_tensors(&mut studies);
    let direct = studies.len();
    for section in derived {
        let body = made_of(&section, &axes, &studies[..direct], &names)?;
        studies.push(study(&section, body, &names)?);
    }
    Ok(studies)
}

/// Lets the responses read the whole tensor μ_pq wherever the pipeline stores one of a given order. If the order is
/// left out they keep their own components, since they could drive up that of a far costlier set.
fn share_tensors(studies: &mut [Study]) {
    let sections = |own: &Setup| {
        [&own.geometry.id, &own.model.id, &own.basis.id, &own.mesh.id, &own.moments.id].map(String::clone)
    };
    let stores = |own: &&Setup| {
        let needs = own.needs();
        let is_whole = needs.components == Some(Components::Tensor) && !needs.local && needs.operator.is_none();
        is_whole && own.moments.table.contains_key("correlation_order")
    };
    let stored: HashSet<_> = studies.iter().flat_map(Study::setups).filter(stores).map(sections).collect();
    for study in studies.iter_mut().filter(|_| !stored.is_empty()) {
        let Body::Direct(sweep) = &mut study.body else { continue };
        sweep
            .setups
            .iter_mut()
            .for_each(|own| own.reads_tensor = own.needs().takes_tensor && stored.contains(&sections(own)));
    }
}

/// Checks that an observable's name can serve as a file name and as a table name in SQL.
fn check_name(name: &str, all: &[&String]) -> Result<()> {
    let is_word = name.starts_with(|c: char| c.is_alphanumeric() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-');
    let message = if name.len() > 100 || !is_word {
        "an observable's name becomes a file name, so it may hold only letters, digits, _ and -, up to 100"
    } else if all.iter().filter(|other| other.to_lowercase() == name.to_lowercase()).count() > 1 {
        "two observables have this name but for its letter case, and would share one file on some systems"
    } else {
        return Ok(());
    };
    Err(Error::at(format!("observables.{name}"), message))
}

fn check_axis(axis: &Axis, observables: &[&String]) -> Result<()> {
    let error = |message: &str| Error::at(&axis.key, message);
    match axis.key.split('.').collect::<Vec<_>>()[..] {
        [section, _, ..] if SECTIONS.contains(&section) => Ok(()),
        ["observables", _, "kind" | "with" | "sweep" | "of" | "reference" | "against" | "local" | "by", ..] => {
            Err(error("this key shapes the result's table, so it cannot be swept")
                .hint("add a second observable instead"))
        }
        ["observables", name, _, ..] if observables.iter().any(|own| *own == name) => Ok(()),
        ["observables", name, _, ..] => Err(error("no observable has this name").hint(suggest(name, observables))),
        _ => Err(error("unknown key in the sweep").hint(format!(
            "write it in full, like \"model.zeeman\"; for its section, {}",
            suggest(axis.key.split('.').next().unwrap_or_default(), &[&SECTIONS[..], &["observables"]].concat())
        ))),
    }
}

fn check_reference(section: &Section<'_>, key: &str, name: &str, names: &[&String]) -> Result<()> {
    if names.iter().any(|own| *own == name) {
        return Ok(());
    }
    Err(Error::at(key, format!("there is no observable `{name}`")).hint(suggest(name, names)).inside(&section.name))
}

fn replaced(section: &Section<'_>) -> Vec<&'static str> {
    path::REPLACEABLE.into_iter().filter(|own| section.table.contains_key(*own)).collect()
}

fn study(section: &Section<'_>, (body, layout): (Body, Layout), names: &[&String]) -> Result<Study> {
    let with = section.table.get("with").map_or(Ok(Vec::new()), value::names);
    let with = with.map_err(|error| error.or_at(path::join(&section.name, "with")))?;
    with.iter().try_for_each(|name| check_reference(section, "with", name, names))?;
    let (name, with) = (path::split(&section.name).1.into(), with.into_iter().map(String::from).collect());
    Ok(Study { name, with, body, layout, replaced: replaced(section) })
}

fn direct(document: &Document, section: &Section<'_>, shared: &[Axis], names: &[&String]) -> Result<(Body, Layout)> {
    let own: Vec<Axis> = sweep::axes(section)?.into_iter().map(|axis| Axis { is_own: true, ..axis }).collect();
    own.iter().try_for_each(|axis| check_axis(axis, names))?;
    let is_own = |axis: &Axis| axis.key.starts_with(&format!("{}.", section.name));
    if let Some(axis) = own.iter().find(|axis| axis.key.starts_with("observables.") && !is_own(axis)) {
        return Err(Error::at(&axis.key, "an observable's own sweep cannot vary another observable"));
    }
    let applies = |axis: &&Axis| {
        let varied = path::split(&axis.key).0;
        let is_shared = SECTIONS.contains(&varied) && !replaced(section).contains(&varied);
        (is_own(axis) || is_shared) && own.iter().all(|other| other.key != axis.key)
    };
    let axes = shared.iter().filter(applies).chain(&own).cloned().collect();
    let sweep = Reader::new(document, Some(section), axes)?.sweep()?;

    let (first, kind) = (&sweep.setups[0], sweep.setups[0].kind());
    let layout = sweep.layout(kind).map_err(|error| error.or_at(&section.name))?;
    let mut layout = Layout { arrangement: first.mesh.value.spec.arrangement(), ..layout };
    let (points, mut settings) = sweep.beside(&layout.own());
    for (name, column) in points.columns.iter().filter(|own| own.1.is_numeric() && layout.view == View::Gaps) {
        let firsts = points.groups(&[name], 0..points.rows()).into_iter().map(|rows| rows[0]);
        layout.swept.push((name.clone(), firsts.filter_map(|row| column.number(row)).collect()));
    }
    // A key that cannot be scanned is refused when the scan is planned.
    if let Some((key, _)) = kind.scan()
        && let Ok(rule) = rule::of_key(key, None)
    {
        settings.push(rule.heading(path::last(key)));
    }
    layout.columns.splice(..0, settings);
    layout.columns.iter_mut().for_each(|heading| heading.unit = heading.unit.map(|unit| sweep.unit(unit)));
    Ok((Body::Direct(sweep), layout))
}

fn made_of(section: &Section<'_>, axes: &[Axis], studies: &[Study], names: &[&String]) -> Result<(Body, Layout)> {
    let derived: Derived = value::section(&section.name, section.table, None)?;
    if let Some(axis) = axes.iter().find(|axis| axis.key.starts_with(&format!("{}.", section.name))) {
        return Err(Error::at(&axis.key, format!("a `{}` has nothing to sweep", <&str>::from(&derived))));
    }
    let mut parts = Vec::new();
    for (key, name) in derived.parts() {
        check_reference(section, key, name, names)?;
        let error = || Error::at(key, format!("`{name}` cannot be compared, since it is made of others itself"));
        parts.push(studies.iter().find(|study| study.name == *name).ok_or_else(|| error().inside(&section.name))?);
    }
    let layouts: Vec<&Layout> = parts.iter().map(|part| &part.layout).collect();
    let Some(layout) = derived.layout(&layouts) else {
        let kinds: Vec<&str> = parts.iter().map(|part| part.kind()).collect();
        let error =
            Error::at("of", format!("these kinds cannot be compared: {}", kinds.join(", "))).inside(&section.name);
        return Err(error.hint(
            "all need the same columns and units, and values at given places, as `dos` or `trace` has unless it is split by cell",
        ));
    };
    Ok((Body::Derived(derived), layout))
}
