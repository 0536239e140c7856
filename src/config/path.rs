//! Handles dotted keys such as `observables.dos.mesh.divisions`, and finds the sections that they lie in.

use qcpipe_base::{Error, Result};

/// These sections describe a system.
pub const SECTIONS: [&str; 8] = ["geometry", "sample", "model", "interaction", "basis", "mesh", "moments", "accuracy"];
/// An observable may have its own table for each of these sections, in place of the pipeline's.
pub const REPLACEABLE: [&str; 5] = ["sample", "basis", "mesh", "moments", "accuracy"];
/// In this section, an observable's own table replaces only the keys that it has, and inherits the rest.
pub const INHERITED: &str = "accuracy";
/// The children of these tables are the user's own names, which keep their case.
pub const NAMED_BY_USER: [&str; 3] = ["observables", "parameters", "operators"];

pub fn join(table: &str, key: &str) -> String {
    if table.is_empty() { key.into() } else { format!("{table}.{key}") }
}

pub fn last(key: &str) -> &str {
    key.rsplit('.').next().unwrap_or(key)
}

/// Converts a dotted key to lower case, except for the user's own names.
pub fn dotted(key: &str) -> String {
    let mut parts: Vec<String> = Vec::new();
    for part in key.split('.').map(str::trim) {
        let is_name = parts.last().is_some_and(|parent| NAMED_BY_USER.contains(&parent.as_str()));
        parts.push(if is_name { part.into() } else { part.to_lowercase() });
    }
    parts.join(".")
}

/// Splits a dotted key into its section (`mesh`, `observables.dos` or `observables.dos.mesh`) and the rest.
pub fn split(key: &str) -> (&str, &str) {
    let parts: Vec<&str> = key.split('.').collect();
    let depth = match parts[..] {
        ["observables", _, own, _, ..] if REPLACEABLE.contains(&own) => 3,
        ["observables", _, _, ..] => 2,
        [_, _, ..] => 1,
        _ => return ("", key),
    };
    let length = parts[..depth].join(".").len();
    (&key[..length], &key[length + 1..])
}

pub fn is_section(key: &str) -> bool {
    split(&format!("{key}.key")).1 == "key"
}

pub fn names_a_kind(key: &str) -> bool {
    matches!(split(key), ("geometry", "tiling") | (_, "kind"))
}

/// Returns a key of the model or its interaction. One that is written without a prefix gets `model.`.
pub fn model_key(key: &str) -> Result<String> {
    let key = if key.contains('.') { dotted(key) } else { join("model", &dotted(key)) };
    if !key.starts_with("model.") && !key.starts_with("interaction.") {
        return Err(Error::input("it must be a key of the model, such as \"model.zeeman\" or \"model.parameters.m\""));
    }
    Ok(key)
}
