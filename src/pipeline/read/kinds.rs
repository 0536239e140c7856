//! Which keys each kind of each section has, and what setting one key does to the others.

use super::document::child;
use super::text::folded;
use crate::error::Result;
use toml::{Table, Value};

/// Each kind's name and keys.
pub type Kinds = &'static [(&'static str, &'static [&'static str])];

const BUILT_IN_TILING: &[&str] = &["phason", "shift", "hops", "hop_distance"];
pub const GEOMETRY: Kinds = &[
    ("penrose", BUILT_IN_TILING),
    ("ammann-beenker", BUILT_IN_TILING),
    ("fibonacci", BUILT_IN_TILING),
    ("square", BUILT_IN_TILING),
    ("custom", &["parallel", "internal", "layers", "window", "hops", "hop_distance", "edges", "phason", "shift"]),
];

pub const MODEL: Kinds = &[
    (
        "sp",
        &[
            "e_s",
            "e_p",
            "v_ss_sigma",
            "v_sp_sigma",
            "v_pp_sigma",
            "v_pp_pi",
            "spin_orbit",
            "zeeman",
            "zeeman_direction",
        ],
    ),
    ("vertex", &["onsite", "hopping"]),
    ("blocks", &["parameters", "onsite", "hops"]),
];

pub const BASIS: Kinds = &[
    ("cells", &["depth"]),
    ("channels", &["l1_radius", "r_parallel", "r_internal", "tau"]),
    ("kp", &["rings"]),
    ("patch", &["sites", "interior", "vectors"]),
];

pub const MESH: Kinds = &[
    ("pbz", &["epsilon", "divisions", "symmetry"]),
    ("torus", &["divisions", "symmetry"]),
    ("polygon", &["sides", "radius", "divisions", "symmetry"]),
    ("path", &["epsilon", "divisions", "symmetry"]),
    ("grid", &["epsilon", "extent", "divisions", "symmetry"]),
    ("points", &["k", "symmetry"]),
];

pub const OBSERVABLE: Kinds = &[
    ("dos", &["energy", "width", "kernel"]),
    ("spectral", &["energy", "width", "kernel"]),
    ("gaps", &["min_gap", "gap_tolerance"]),
    ("pseudogaps", &["width", "max_ratio", "min_gap", "gap_tolerance"]),
    ("chern", &["fillings", "fermi", "min_gap", "gap_tolerance", "kernel"]),
    (
        "transitions",
        &["fillings", "min_gap", "gap_tolerance", "kernel", "parameter", "from", "to", "steps", "tolerance"],
    ),
    ("trace", &["kernel", "table", "local"]),
    ("correlation", &["kernel", "local", "jackson"]),
    ("optical", &["omega", "fermi", "kt", "width"]),
    ("hall", &["fermi", "kt", "damping"]),
    ("electrons", &["fermi", "kt"]),
    ("chemical_potential", &["fillings", "kt"]),
    ("tiling", &["radius", "overlay"]),
    ("diffraction", &["radius", "min_amplitude"]),
    ("zones", &["epsilon"]),
    ("module", &["l1_radius"]),
    ("channel_counts", &["l1_radius", "tau", "retained_up_to"]),
    ("compare", &["of"]),
    ("error", &["of", "reference", "against"]),
];

/// The sections that an observable may carry in place of the pipeline's.
pub const REPLACEABLE: [&str; 3] = ["basis", "mesh", "moments"];

/// Two ways to say one thing: setting a key of either drops the other's.
const ALTERNATIVES: &[[&[&str]; 2]] = &[
    [&["l1_radius"], &["r_parallel", "r_internal"]],
    [&["fillings"], &["fermi"]],
    [&["kernel"], &["table"]],
    [&["extent"], &["epsilon"]],
    [&["bounds"], &["margin"]],
];

/// A dotted key's section (`mesh`, `observables.dos` or `observables.dos.mesh`), and the rest of it.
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

fn kinds_of(section: &str) -> Kinds {
    match section.split('.').collect::<Vec<_>>()[..] {
        ["geometry"] => GEOMETRY,
        ["model"] => MODEL,
        ["basis"] | ["observables", _, "basis"] => BASIS,
        ["mesh"] | ["observables", _, "mesh"] => MESH,
        ["observables", _] => OBSERVABLE,
        _ => &[],
    }
}

/// Whether the key names a whole section.
pub fn is_section(key: &str) -> bool {
    split(&format!("{key}.key")).1 == "key"
}

pub fn names_a_kind(key: &str) -> bool {
    matches!(split(key), ("geometry", "tiling") | (_, "kind"))
}

/// The kind with this name, however it is spelled.
pub fn find(kinds: Kinds, name: &str) -> Option<(&'static str, &'static [&'static str])> {
    let name = folded(name);
    kinds.iter().copied().find(|(own, _)| folded(own) == name || (name == "ab" && *own == "ammann-beenker"))
}

/// Sets `key` in a section's table, and returns the keys that this makes obsolete. `rivals` are the other
/// kinds in a sweep over kinds, whose keys the section may hold too.
pub fn assign(
    table: &mut Table,
    section: &str,
    key: &str,
    value: Value,
    rivals: &[Value],
) -> Result<Vec<&'static str>> {
    let keys_of = |kind: &Value| kind.as_str().and_then(|name| find(kinds_of(section), name)).map(|(_, keys)| keys);
    let mut obsolete: Vec<&'static str> = Vec::new();
    if let Some(new) = keys_of(&value).filter(|_| names_a_kind(&format!("{section}.{key}"))) {
        obsolete.extend(
            table.get(key).into_iter().chain(rivals).filter_map(keys_of).flatten().filter(|old| !new.contains(old)),
        );
    }
    let is_known = |key: &str| table.get("kind").and_then(keys_of).is_none_or(|keys| keys.contains(&key));
    for [first, second] in ALTERNATIVES.iter().filter(|_| is_known(key)) {
        obsolete.extend(
            [(first, second), (second, first)]
                .into_iter()
                .filter(|(own, _)| own.contains(&key))
                .flat_map(|(_, other)| *other),
        );
    }
    obsolete.iter().for_each(|key| drop(table.remove(*key)));
    let (parents, last) = key.rsplit_once('.').unwrap_or(("", key));
    let whole = format!("{section}.{key}");
    let parent =
        parents.split('.').filter(|part| !part.is_empty()).try_fold(table, |table, part| child(table, part, &whole))?;
    parent.insert(last.into(), value);
    Ok(obsolete)
}
