//! `[observables]` as a whole: their names, their sweeps, and their references to one another.

use super::points::Reader;
use super::section::Section;
use super::sweep::{self, Axis};
use super::{Document, kinds, observable};
use crate::error::{Error, Result, suggest};
use crate::observables::compare;
use crate::pipeline::study::{Body, Derived, SECTIONS, Study};

const MAX_OBSERVABLES: usize = 1000;

pub fn read(document: &Document) -> Result<Vec<Study>> {
    let root = document.root();
    let axes = sweep::axes(&root)?;
    let observables = root.table("observables")?.filter(|section| !section.table.is_empty());
    let names: Vec<&String> = observables.iter().flat_map(|section| section.table.keys()).collect();
    if names.len() > MAX_OBSERVABLES {
        return Err(Error::at("observables", format!("there are more than the limit of {MAX_OBSERVABLES}")));
    }
    axes.iter().try_for_each(|axis| check_axis(axis, &names))?;
    // The pipeline's own sections are checked even where every observable replaces them.
    let shared: Vec<Axis> = axes.iter().filter(|axis| !axis.key.starts_with("observables.")).cloned().collect();
    Reader::new(document, None, shared)?.systems()?;
    let observables = observables.ok_or_else(|| {
        Error::at("observables", "the pipeline has none").hint("add one, such as [observables.dos] with kind = \"dos\"")
    })?;
    let one = |name: &&String| {
        check_name(name, &names)?;
        study(document, &observables.required(name, observables.table(name)?)?, name, &axes, &names)
    };
    let mut studies: Vec<Study> = names.iter().map(one).collect::<Result<_>>()?;
    studies.iter().try_for_each(|study| check_references(study, &studies).map_err(|error| study.qualify(error)))?;
    studies.sort_by_key(|study| matches!(study.body, Body::Derived(_)));
    Ok(studies)
}

/// A name becomes a file name and a table name in SQL.
fn check_name(name: &str, all: &[&String]) -> Result<()> {
    let error = |message: &str| Err(Error::at(format!("observables.{name}"), message));
    if name.len() > 100
        || !name.starts_with(|c: char| c.is_alphanumeric() || c == '_')
        || !name.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-')
    {
        return error(
            "an observable's name becomes a file name, so it may hold only letters, digits, _ and -, up to 100",
        );
    }
    if all.iter().filter(|other| other.to_lowercase() == name.to_lowercase()).count() > 1 {
        return error(
            "two observables have this name but for its letter case, and would share one file on some systems",
        );
    }
    Ok(())
}

fn check_axis(axis: &Axis, observables: &[&String]) -> Result<()> {
    let error = |message: &str| Error::at(&axis.key, message);
    match axis.key.split('.').collect::<Vec<_>>()[..] {
        [section, _, ..] if SECTIONS.contains(&section) => Ok(()),
        ["observables", _, "kind" | "with" | "sweep" | "of" | "reference" | "against" | "local", ..] => {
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

fn study(document: &Document, section: &Section<'_>, name: &str, shared: &[Axis], names: &[&String]) -> Result<Study> {
    let (kind, with) = (observable::kind(section)?, section.names("with")?);
    let replaced: Vec<&str> = kinds::REPLACEABLE.into_iter().filter(|own| section.get(own).is_some()).collect();
    let own_prefix = format!("{}.", section.name);
    if let "compare" | "error" = kind {
        section.allow(&["kind", "of", "reference", "against", "with"])?;
        if let Some(axis) = shared.iter().find(|axis| axis.key.starts_with(&own_prefix)) {
            return Err(Error::at(&axis.key, format!("a `{kind}` has nothing to sweep")));
        }
        let reference = (kind == "error")
            .then(|| section.required("reference", section.text("reference")?.map(String::from)))
            .transpose()?;
        let of = section.required("of", Some(section.names("of")?).filter(|of| !of.is_empty()))?;
        let against = section.choice("against", &["value", "radius", "basis_size", "points"])?;
        return Ok(Study {
            name: name.into(),
            kind,
            with,
            body: Body::Derived(Derived { of, reference, against }),
            replaced,
        });
    }
    let own = sweep::axes(section)?;
    own.iter().try_for_each(|axis| check_axis(axis, names))?;
    let is_own = |axis: &Axis| axis.key.starts_with(&own_prefix);
    if let Some(axis) = own.iter().find(|axis| axis.key.starts_with("observables.") && !is_own(axis)) {
        return Err(Error::at(&axis.key, "an observable's own sweep cannot vary another observable"));
    }
    let applies = |axis: &&Axis| {
        let section = kinds::split(&axis.key).0;
        (is_own(axis) || (SECTIONS.contains(&section) && !replaced.contains(&section)))
            && own.iter().all(|other| other.key != axis.key)
    };
    let axes = shared.iter().filter(applies).chain(&own).cloned().collect();
    let body = Body::Direct(Reader::new(document, Some(section), axes)?.sweep()?);
    Ok(Study { name: name.into(), kind, with, body, replaced })
}

fn check_references(study: &Study, all: &[Study]) -> Result<()> {
    let find = |key: &str, name: &String| {
        let names: Vec<&str> = all.iter().map(|other| other.name.as_str()).collect();
        all.iter()
            .find(|other| other.name == *name)
            .ok_or_else(|| Error::at(key, format!("there is no observable `{name}`")).hint(suggest(name, &names)))
    };
    study.with.iter().try_for_each(|name| find("with", name).map(drop))?;
    let Body::Derived(derived) = &study.body else { return Ok(()) };
    derived.reference.iter().try_for_each(|name| find("reference", name).map(drop))?;
    let kinds: Vec<&str> = derived.sources().map(|name| Ok(find("of", name)?.kind)).collect::<Result<_>>()?;
    if kinds.iter().any(|kind| *kind != kinds[0] || compare::roles(kind).is_none()) {
        return Err(Error::at("of", format!("these kinds cannot be compared: {}", kinds.join(", ")))
            .hint("all must be of one kind: dos, spectral, trace, correlation, optical, hall, electrons or chemical_potential"));
    }
    Ok(())
}
