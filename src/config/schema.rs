//! Makes the JSON Schema for editors: that of the structs, plus every other accepted way to write a value.

use super::edit;
use super::file::File;
use super::path::SECTIONS;
use super::rule::{FILE, schema_of};
use super::value::Range;
use qcpipe_expr::keys::{LARGEST, TRAITS};
use qcpipe_expr::{Form, Traits};
use schemars::Schema;
use schemars::transform::transform_subschemas;
use serde_json::{Map, Value, json};
use std::collections::BTreeSet;

pub fn schema() -> String {
    let (mut schema, mut range) = (schema_of::<File>(), schema_of::<Range>());
    as_written(&mut schema);
    as_written(&mut range);
    range.remove("$schema");
    schema.insert("title".into(), "qcpipe pipeline".into());
    schema.insert("required".into(), json!(["observables"]));
    schema.insert("allOf".into(), json!([unless_implied()]));
    schema.insert("definitions".into(), json!({ "range": range, "sweep": sweep() }));
    format!("{:#}\n", schema.to_value())
}

/// Returns the schema of `[sweep]`. It lists each key of a system's sections, and admits any that the user names.
fn sweep() -> Value {
    let mut keys = Map::new();
    for (section, rule) in SECTIONS.map(|section| (section, &FILE.properties[section])) {
        keys.insert(section.into(), json!({ "type": "object", "additionalProperties": true }));
        for (key, rule) in std::iter::once(rule).chain(&rule.kinds).flat_map(|kind| &kind.properties) {
            let description = rule.description.as_deref().unwrap_or("The kinds to sweep over.");
            keys.entry(format!("{section}.{key}")).or_insert(json!({ "description": description, "anyOf": swept() }));
        }
    }
    let others = json!({ r"^(observables($|\.)|model\.(parameters|hopping|operators)\.|geometry\.parameters\.)": { "anyOf": swept() } });
    json!({ "type": "object", "properties": keys, "patternProperties": others, "additionalProperties": false })
}

/// Lists the ways to write a swept key: a range, a list, one value, or a table of further keys. A strict editor takes
/// a table for closed unless it is declared open.
fn swept() -> Value {
    let open = json!({ "type": "object", "additionalProperties": true });
    json!([{ "$ref": "#/definitions/range" }, { "type": ["array", "number", "string", "boolean"] }, open])
}

/// Returns each tiling that implies a kind for a section, with that section and that kind.
fn implied_kinds() -> Vec<(&'static str, &'static str, String)> {
    let tilings = FILE.properties["geometry"].kinds.iter().map(|kind| kind.tag().1);
    let implied = |(tiling, section)| Some((tiling, section, edit::implied_kind(section, Some(tiling))?));
    tilings.flat_map(|tiling| SECTIONS.map(|section| (tiling, section))).filter_map(implied).collect()
}

/// Says whether some tiling implies the kind that has these keys.
fn is_implied(keys: &Value) -> bool {
    implied_kinds().iter().any(|(.., kind)| keys["kind"]["const"] == **kind)
}

/// Requires a `kind` of those sections in which only some tilings may leave it out.
fn unless_implied() -> Value {
    let open = |properties: Value| json!({ "properties": properties, "additionalProperties": true });
    let (mut tilings, mut sections) = (BTreeSet::new(), Map::new());
    for (tiling, section, _) in implied_kinds() {
        tilings.insert(tiling);
        sections.insert(section.into(), json!({ "required": ["kind"], "additionalProperties": true }));
    }
    json!({ "if": open(json!({ "geometry": open(json!({ "tiling": { "enum": tilings } })) })), "else": open(sections.into()) })
}

fn as_written(schema: &mut Schema) {
    transform_subschemas(&mut as_written, schema);
    let Some(own) = schema.as_object_mut() else { return };
    if own.get("type").is_some_and(|r#type| r#type == "number" || r#type == "integer") {
        // Any number may be a formula.
        own["type"] = json!([own["type"], "string"]);
        if !own.contains_key("minimum") && !own.contains_key("exclusiveMinimum") {
            own.extend([("minimum".into(), json!(-LARGEST)), ("maximum".into(), json!(LARGEST))]);
        }
    }
    if own.contains_key("properties") {
        close(own);
    }
    if let Some(each) = own.get_mut("additionalProperties").and_then(Value::as_object_mut) {
        traits(each).form.into_iter().for_each(|form| widen(each, &form));
    }
}

/// Takes the traits out of a key's schema.
fn traits(key: &mut Map<String, Value>) -> Traits {
    key.remove(TRAITS).and_then(|own| serde_json::from_value(own).ok()).unwrap_or_default()
}

/// Makes a table's schema refuse unknown keys, and turns the traits of its keys into standard keywords.
fn close(table: &mut Map<String, Value>) {
    let (mut keys, mut exclusions) = (table["properties"].take(), Map::new());
    for (name, key) in keys.as_object_mut().into_iter().flatten() {
        let Some(key) = key.as_object_mut() else { continue };
        let traits = traits(key);
        if let (Some(unit), Some(Value::String(description))) = (traits.unit, key.get_mut("description")) {
            *description += &format!(" Unit: {}.", unit.name());
        }
        let rivals: Vec<_> = traits.excludes.iter().map(|excluded| json!({ "required": [excluded] })).collect();
        exclusions.extend((!rivals.is_empty()).then(|| (name.clone(), json!({ "not": { "anyOf": rivals } }))));
        if let Some(alias) = key.contains_key("const").then(|| table.remove("x-alias")).flatten() {
            let name = key.remove("const");
            key.insert("enum".into(), json!([name, alias]));
        }
        if name == "sweep" {
            key.retain(|keyword, _| keyword == "description");
            key.insert("allOf".into(), json!([{ "$ref": "#/definitions/sweep" }]));
        }
        traits.form.into_iter().for_each(|form| widen(key, &form));
    }
    if let Some(Value::Array(required)) = table.get_mut("required") {
        let is_needed = |name: &str| keys[name].get("default").is_none() && !(name == "kind" && is_implied(&keys));
        required.retain(|name| name.as_str().is_some_and(is_needed));
    }
    if !exclusions.is_empty() {
        table.insert("dependencies".into(), exclusions.into());
    }
    match table.get_mut("oneOf").and_then(Value::as_array_mut) {
        // Each kind is closed already, so it has to let in the keys that they all share.
        Some(kinds) => {
            for name in keys.as_object().into_iter().flat_map(Map::keys) {
                kinds.iter_mut().for_each(|kind| kind["properties"][name] = true.into());
            }
        }
        None => _ = table.insert("additionalProperties".into(), false.into()),
    }
    // A table without a `kind` may suit several of those that a tiling implies.
    let kinds = table.get("oneOf").and_then(Value::as_array).into_iter().flatten();
    if kinds.filter(|kind| is_implied(&kind["properties"])).count() > 1 {
        let kinds = table.remove("oneOf");
        table.insert("anyOf".into(), kinds.into());
    }
    table["properties"] = keys;
}

fn widen(key: &mut Map<String, Value>, form: &Form) {
    let (item, least) = (json!(key.get("items")), u8::from(![Form::Names, Form::Vector].contains(form)));
    let list = json!({ "type": "array", "items": item, "minItems": least });
    let ways = match form {
        Form::Several | Form::Fillings | Form::Amplitudes(..) => json!([item, list, { "$ref": "#/definitions/range" }]),
        Form::Names | Form::Vector => json!([item, list]),
        Form::Matrix(..) => json!([item["items"], list]),
        Form::Word => json!([{ "type": "string" }, { "type": "integer" }]),
        Form::Formula(_)
        | Form::FormulaOrTable(_)
        | Form::Amplitude(..)
        | Form::Table
        | Form::ModelKey
        | Form::Apart => return,
    };
    key.retain(|keyword, _| keyword != "type" && keyword != "items");
    key.insert("anyOf".into(), ways);
}
