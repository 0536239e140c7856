//! The two promises about stored data. `tests/fixtures/format-1` is a cache as the first release wrote it.

use crate::support::*;
use parquet::file::reader::{FileReader, SerializedFileReader};
use serde_json::Value;
use std::path::Path;

fn with_fixture() -> Folder {
    let folder = Folder::with(include_str!("../fixtures/pipeline.toml"));
    assert!(folder.program("cp").arg("-R").arg(in_tests("fixtures/format-1")).arg("cache").status().unwrap().success());
    folder
}

#[test]
fn the_first_format_opens_whole() {
    let folder = with_fixture();
    assert!(
        folder.run(&["cache", "verify"]).ok().text().contains(&format!("All {} files", folder.files("cache").len()))
    );
    // A stage whose version has risen since may run again; the geometry and the moments have not.
    folder.make(&[]).kept(&["geometry", "basis", "mesh", "moments", "correlation_moments"]);
}

fn record(path: &Path) -> Value {
    let reader = SerializedFileReader::new(std::fs::File::open(path).unwrap()).unwrap();
    let footer = reader.metadata().file_metadata().key_value_metadata().unwrap();
    serde_json::from_str(footer.iter().find(|pair| pair.key == "qcpipe.record").unwrap().value.as_ref().unwrap())
        .unwrap()
}

/// A stage's version, columns and row count, and sums that change with any value or order.
fn fingerprint(paths: &[std::path::PathBuf]) -> Value {
    fn flatten(value: &Value, numbers: &mut Vec<f64>) {
        match value {
            Value::Array(items) => items.iter().for_each(|item| flatten(item, numbers)),
            other => numbers.extend(other.as_f64()),
        }
    }
    let mut sums = std::collections::BTreeMap::<String, f64>::new();
    for table in paths.iter().map(|path| rows(path)) {
        for column in table.first().into_iter().flat_map(Row::keys) {
            let mut numbers = Vec::new();
            table.iter().for_each(|row| flatten(&row[column], &mut numbers));
            let weighted = numbers.iter().enumerate().map(|(i, x)| x * (1.5 + (i as f64).sin()));
            *sums.entry(column.clone()).or_default() += weighted.sum::<f64>() + table.len() as f64;
        }
    }
    serde_json::json!({ "version": record(&paths[0])["version"], "sums": sums })
}

/// If this fails, a stage's output has changed: raise its `VERSION`, and run again with `BLESS=1`.
#[test]
fn no_stage_changes_its_output_and_keeps_its_version() {
    let (folder, path) = (Folder::with(include_str!("../fixtures/pipeline.toml")), in_tests("fixtures/golden.json"));
    let stages = folder.make(&[]).computed();
    assert_eq!(stages.len(), 14, "the fixture's pipeline must use every stage");
    let fresh: Value =
        stages.iter().map(|stage| (stage.clone(), fingerprint(&folder.files(&format!("cache/{stage}"))))).collect();
    let known: Value = std::fs::read(&path).map_or(Value::Null, |bytes| serde_json::from_slice(&bytes).unwrap());
    let is_blessed = std::env::var_os("BLESS").is_some();
    for stage in stages.iter().filter(|stage| !is_blessed || known[stage]["version"] == fresh[stage]["version"]) {
        let (known, fresh) = (&known[stage], &fresh[stage]);
        let columns = |print: &Value| print["sums"].as_object().unwrap().keys().cloned().collect::<Vec<_>>();
        assert_eq!((&known["version"], columns(known)), (&fresh["version"], columns(fresh)), "{stage}");
        for column in columns(known) {
            let [known, fresh] = [known, fresh].map(|print| print["sums"][&column].as_f64().unwrap());
            // Processors differ in the last bits of single-precision products.
            let tolerance = if stage.starts_with("correlation") || stage == "observable" { 1e-5 } else { 1e-9 };
            assert!((known - fresh).abs() <= tolerance * known.abs().max(1.0), "{stage}.{column}: {known} → {fresh}");
        }
    }
    if is_blessed {
        std::fs::write(path, serde_json::to_string_pretty(&fresh).unwrap() + "\n").unwrap();
    }
}

#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let folder = Folder::with(SMALL);
    folder.make(&[]);
    let path = folder.files("cache/basis").pop().unwrap();
    let mut bytes = std::fs::read(&path).unwrap();
    let after = |bytes: &[u8], marker: &[u8]| {
        bytes.windows(marker.len()).rposition(|window| window == marker).unwrap() + marker.len()
    };
    // In the footer a key is followed by a field tag, the value's length and the value.
    let (version, seal) = (after(&bytes, b"qcpipe.format") + 2, after(&bytes, b"qcpipe-blake3:"));
    bytes[version] = b'9';
    let checksum = blake3::Hasher::new().update(&bytes[..seal]).update(&bytes[seal + 64..]).finalize().to_hex();
    bytes[seal..seal + 64].copy_from_slice(checksum.as_bytes());
    std::fs::write(&path, &bytes).unwrap();
    folder.try_make("p.toml", &[]).exits(1, &["format 9", "upgrade qcpipe"]);
    folder.run(&["cache", "verify", "--remove"]).exits(1, &["format 9"]);
    assert_eq!(std::fs::read(&path).unwrap(), bytes);
}
