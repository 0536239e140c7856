//! What must hold for every kind and key that `qcpipe schema` lists.

use crate::support::*;
use qcpipe::Pipeline;
use serde_json::Value;
use std::collections::BTreeSet;

const SECTIONS: [&str; 10] =
    ["geometry", "sample", "model", "interaction", "basis", "mesh", "moments", "accuracy", "observables", "slurm"];

/// One kind of a section, or with an empty name the keys that all of its kinds have.
pub struct Kind {
    pub section: &'static str,
    pub name: String,
    schema: Value,
}

impl Kind {
    /// Without the key that names it, and those that it shares.
    fn keys(&self) -> impl Iterator<Item = (&String, &Value)> {
        let is_own = |(name, key): &(&String, &Value)| key.is_object() && !["kind", "tiling"].contains(&name.as_str());
        self.schema["properties"].as_object().into_iter().flatten().filter(is_own)
    }
}

fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn kinds() -> Vec<Kind> {
    let (schema, mut kinds) = (Folder::with("").run(&["schema"]).ok().json(), Vec::new());
    for section in SECTIONS {
        let own = &schema["properties"][section];
        let families: Vec<_> =
            if section == "observables" { each(&own["additionalProperties"]["anyOf"]).collect() } else { vec![own] };
        kinds.push(Kind { section, name: String::new(), schema: families[0].clone() });
        for kind in families.into_iter().flat_map(|family| each(&family["oneOf"]).chain(each(&family["anyOf"]))) {
            let tag = &kind["properties"][if section == "geometry" { "tiling" } else { "kind" }];
            let name = tag["const"].as_str().or(tag["enum"][0].as_str()).unwrap().into();
            kinds.push(Kind { section, name, schema: kind.clone() });
        }
    }
    kinds
}

/// A key that a stage reads but does not hash would make the warm run differ from the cold one.
#[test]
fn a_change_of_any_key_is_never_served_stale() {
    if has_passed_without_variables() {
        return;
    }
    let fixture: toml::Table = include_str!("../fixtures/changes.toml").parse().unwrap();
    let (mut changed, none) = (BTreeSet::new(), toml::Table::new());
    for case in fixture["case"].as_array().unwrap() {
        let (section, base) = (case["section"].as_str().unwrap(), &case["base"]);
        let listed = |key: &str| case.get(key).map_or(&none, |keys| keys.as_table().unwrap());
        let folder = Folder::with(
            &toml::to_string(&fixture[case.get("on").map_or("pipeline", |on| on.as_str().unwrap())]).unwrap(),
        )
        .and_structures();
        folder.write("kernel.csv", "-20,0\n0,1\n20,0\n");
        let pipeline = Pipeline::load(folder.path("p.toml").to_str().unwrap()).unwrap().set(section, base);
        let pipeline = listed("also").iter().fold(pipeline, |pipeline, (key, value)| pipeline.set(key, value));
        let tables = |pipeline: &Pipeline, folder: &Folder| {
            let results = pipeline.make(&folder.options()).unwrap();
            results.tables().map(|(_, table)| table.clone()).collect::<Vec<_>>()
        };
        let before = tables(&pipeline, &folder);
        for (key, value) in listed("changes").iter().chain(listed("inert")) {
            let pipeline = pipeline.clone().set(&format!("{section}.{key}"), value);
            let after = tables(&pipeline, &folder);
            assert_eq!(after, tables(&pipeline, &Folder::with("")), "{section}.{key} of {base} is stale");
            assert!(after != before || listed("inert").contains_key(key), "{section}.{key} of {base} changes nothing");
            let kind = base.get("kind").or(base.get("tiling")).map_or("", |kind| kind.as_str().unwrap());
            changed.extend([kind, ""].map(|kind| format!("{} {kind} {key}", section.split('.').next().unwrap())));
        }
    }
    for kind in kinds() {
        for (key, _) in kind.keys() {
            let key = format!("{} {} {key}", kind.section, kind.name);
            assert!(changed.contains(&key), "tests/fixtures/changes.toml has no change of: {key}");
        }
    }
}

/// A value as it is written in a pipeline.
fn written(value: &Value) -> String {
    match value {
        Value::Number(number) => match number.as_f64().unwrap() {
            x if x == 0.0 || (1e-3..1e6).contains(&x.abs()) => x.to_string(),
            x => format!("{x:e}"),
        },
        Value::Array(items) => format!("[{}]", items.iter().map(written).collect::<Vec<_>>().join(", ")),
        Value::Object(range) if !range.is_empty() => {
            format!(
                "{{ {} }}",
                ["from", "to", "step"].map(|key| format!("{key} = {}", written(&range[key]))).join(", ")
            )
        }
        other => other.to_string(),
    }
}

/// The shape of a key's value, with its choices or its range.
fn takes(key: &Value) -> String {
    let ways: Vec<&Value> = each(&key["anyOf"]).collect();
    let range = |low: &str, word: &str, high: &str| format!("{} {word} {}", written(&key[low]), written(&key[high]));
    match key["type"].as_str().or(key["type"][0].as_str()) {
        None if ways.iter().any(|way| way["$ref"] == "#/definitions/range") => format!("several: {}", takes(ways[0])),
        None if ways.len() == 2 => format!("{}, or {}", takes(ways[0]), takes(ways[1])),
        Some("string") if key["enum"].is_array() => {
            each(&key["enum"]).map(|choice| format!("`{}`", choice.as_str().unwrap())).collect::<Vec<_>>().join(", ")
        }
        Some("string") => "text".into(),
        Some("boolean") => "true or false".into(),
        Some("array") => format!("[{}, …]", takes(&key["items"])),
        Some("integer") if key["minimum"].is_null() => "whole number".into(),
        Some("integer") => format!("whole {}", range("minimum", "to", "maximum")),
        Some("number") if key["minimum"].is_null() => {
            format!("between {}", range("exclusiveMinimum", "and", "exclusiveMaximum"))
        }
        Some("number") if key["minimum"] == -1e9 => "number".into(),
        Some("number") => range("minimum", "to", "maximum"),
        Some(_) => "table".into(),
        None => String::new(),
    }
}

fn rows_of(kind: &Kind, prefix: &str) -> String {
    let mut rows = String::new();
    for (name, key) in kind.keys() {
        let is_required = each(&kind.schema["required"]).any(|required| required == name);
        let default = key.get("default").map(|value| format!("`{}`", written(value)));
        let default = default.unwrap_or(if is_required { "required" } else { "" }.into());
        let meaning = key["description"].as_str().unwrap_or_else(|| panic!("{name} has no description"));
        rows += &format!(
            "| `{prefix}{name}` | {default} | {} | {} |\n",
            takes(key),
            meaning.replace('|', "\\|").replace('\n', " ")
        );
        // The keys of the tables in a list.
        for schema in [key].into_iter().chain(each(&key["anyOf"])).filter_map(|way| way.get("items")) {
            if schema["properties"].is_object() {
                rows +=
                    &rows_of(&Kind { section: "", name: String::new(), schema: schema.clone() }, &format!("{name}[]."));
            }
        }
    }
    rows
}

/// Run with `BLESS=1` after a change of any key.
#[test]
fn the_manual_lists_every_key_as_the_schema_has_it() {
    let path = in_tests("../docs/keys.md");
    let manual = std::fs::read_to_string(&path).unwrap();
    let mut expected = manual.split("\n## ").next().unwrap().to_owned();
    for kind in kinds() {
        expected += &match (kind.name.as_str(), kind.section) {
            ("", "observables") => "\n## `[observables.NAME]`\n".into(),
            ("", section) => format!("\n## `[{section}]`\n"),
            (name, _) => format!("\n### `{name}`\n\n{}\n", kind.schema["description"].as_str().unwrap()),
        };
        if kind.keys().next().is_some() {
            expected += &format!("\n| Key | Default | Takes | Meaning |\n|---|---|---|---|\n{}", rows_of(&kind, ""));
        }
    }
    if std::env::var_os("BLESS").is_some() {
        std::fs::write(path, &expected).unwrap();
    } else {
        let difference = manual.lines().zip(expected.lines()).find(|(manual, expected)| manual != expected);
        assert!(manual == expected, "docs/keys.md differs from the schema: {difference:?}");
    }
}
