//! `[model]`.

use super::kinds;
use super::section::{ANY, POSITIVE, Section, array, integers, list, number};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::kpm::MAX_ORBITALS;
use crate::model::ModelSpec;
use crate::model::blocks::{Blocks, Formulas, HOP_VARIABLES, Selector, Term};
use crate::model::sp::Sp;
use crate::model::vertex::Vertex;
use std::collections::BTreeMap;
use toml::Value;

pub fn read(section: &Section<'_>) -> Result<ModelSpec> {
    Ok(match section.kind("kind", kinds::MODEL, &[])? {
        "sp" => ModelSpec::Sp(sp(section)?),
        "vertex" => ModelSpec::Vertex(Vertex {
            onsite: section.number_or("onsite", 0.0, ANY)?,
            hopping: section.numbers("hopping", ANY)?.unwrap_or(vec![1.0]),
        }),
        _ => ModelSpec::Blocks(blocks(section)?),
    })
}

fn sp(section: &Section<'_>) -> Result<Sp> {
    let paper = Sp::default();
    let direction = section.read("zeeman_direction", array::<3>)?.unwrap_or(paper.zeeman_direction);
    let length = direction[0].hypot(direction[1]).hypot(direction[2]);
    if length == 0.0 {
        return Err(section
            .error("zeeman_direction", "it is zero, so it points nowhere")
            .hint("for no field, set `zeeman = 0`"));
    }
    Ok(Sp {
        e_s: section.number_or("e_s", paper.e_s, ANY)?,
        e_p: section.number_or("e_p", paper.e_p, ANY)?,
        v_ss_sigma: section.number_or("v_ss_sigma", paper.v_ss_sigma, ANY)?,
        v_sp_sigma: section.number_or("v_sp_sigma", paper.v_sp_sigma, ANY)?,
        v_pp_sigma: section.number_or("v_pp_sigma", paper.v_pp_sigma, ANY)?,
        v_pp_pi: section.number_or("v_pp_pi", paper.v_pp_pi, ANY)?,
        spin_orbit: section.number_or("spin_orbit", paper.spin_orbit, ANY)?,
        zeeman: section.number_or("zeeman", paper.zeeman, ANY)?,
        zeeman_direction: direction.map(|component| component / length),
    })
}

fn blocks(section: &Section<'_>) -> Result<Blocks> {
    let parameters = section.table("parameters")?.map(|table| parameters(&table)).transpose()?.unwrap_or_default();
    let mut variables: Vec<&str> = parameters.keys().map(String::as_str).collect();
    let onsite = section.read("onsite", |value| formulas(value, &variables))?;
    variables.extend(HOP_VARIABLES);
    let mut count = 0;
    let term = |value: &Value| {
        count += 1;
        let table = value.as_table().ok_or_else(|| Error::input("expected [[model.hops]] tables"))?;
        let term = Section::new(&section.path(&format!("hops.{count}")), table);
        term.allow(&["hop", "length", "matrix"])?;
        term.at_most_one("hop", "length")?;
        let selector =
            term.read("hop", integers)?.map(Selector::Hop).or(term.number("length", POSITIVE)?.map(Selector::Length));
        let selector =
            selector.ok_or_else(|| term.error("hop", "give a lattice vector as `hop`, or a distance as `length`"))?;
        Ok(Term {
            selector,
            matrix: term.required("matrix", term.read("matrix", |value| formulas(value, &variables))?)?,
        })
    };
    let hops = section.read("hops", |value| list(value, term))?.unwrap_or_default();
    // A parameter that nothing uses is most likely a misspelling in a sweep or a --set.
    let entries = || onsite.iter().chain(hops.iter().map(|term| &term.matrix)).flatten().flatten();
    if let Some((_, name)) = parameters.keys().enumerate().find(|(index, _)| !entries().any(|entry| entry.uses(*index)))
    {
        let others: Vec<&String> = parameters.keys().filter(|other| *other != name).collect();
        return Err(section
            .error(&format!("parameters.{name}"), "no matrix uses this parameter")
            .hint(crate::error::suggest(name, &others)));
    }
    Ok(Blocks { parameters, onsite, hops })
}

fn parameters(section: &Section<'_>) -> Result<BTreeMap<String, f64>> {
    let parameter = |name: &String| {
        let is_word = name.starts_with(char::is_alphabetic) && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        if !is_word || HOP_VARIABLES.contains(&name.as_str()) || ["i", "pi", "golden"].contains(&name.as_str()) {
            return Err(section.error(name, "this cannot name a parameter").hint(
                "start with a letter, go on with letters, digits and _, and avoid i, pi, golden, dx, dy, r and phi",
            ));
        }
        Ok((name.clone(), section.number_or(name, 0.0, ANY)?))
    };
    section.table.keys().map(parameter).collect()
}

/// A list of rows, or one entry for a single orbital.
fn formulas(value: &Value, variables: &[&str]) -> Result<Formulas> {
    let entry = |value: &Value| match value {
        Value::String(formula) => Expr::complex(formula, variables),
        Value::Array(_) => {
            Err(Error::input("expected a number or a formula").hint("write a complex entry like \"1 - 0.5i\""))
        }
        _ => number(value).map(Expr::number),
    };
    let rows = if value.is_array() { list(value, |row| list(row, entry))? } else { vec![vec![entry(value)?]] };
    if !(1..=MAX_ORBITALS).contains(&rows.len()) {
        return Err(Error::input(format!("it needs between 1 and {MAX_ORBITALS} rows, one per orbital")));
    }
    Ok(rows)
}
