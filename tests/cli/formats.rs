//! The two promises about stored data. `tests/fixtures/format-1` is a cache as the first release wrote it,
//! and `format-1-kinds` holds its moments of further systems, with the stages that lead to them.

use crate::golden::{SYSTEM, SYSTEMS};
use crate::support::*;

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
    // A stage whose version has risen since may run again; the moments have not.
    folder.make(&[]).kept(&["basis", "mesh", "moments", "correlation_moments"]);
}

/// The key of a basis or a mesh is made from its struct, so a careless change there would orphan these.
#[test]
fn the_first_formats_moments_serve_for_every_kind_of_system() {
    let folder = Folder::with(SYSTEM);
    assert!(
        folder
            .program("cp")
            .arg("-R")
            .arg(in_tests("fixtures/format-1-kinds"))
            .arg("cache")
            .status()
            .unwrap()
            .success()
    );
    // Later kinds are added after these.
    for (_, setting) in &SYSTEMS[..17] {
        let pipeline = qcpipe::Pipeline::from_toml("p", SYSTEM);
        let (before, (key, value)) = (moments(&folder), setting.split_once('=').unwrap());
        pipeline.set(key, value).make(&folder.options()).unwrap();
        assert_eq!(moments(&folder), before, "{setting}");
    }
}

fn moments(folder: &Folder) -> Vec<std::path::PathBuf> {
    [folder.files("cache/moments"), folder.files("cache/correlation_moments"), folder.files("cache/marker")].concat()
}

/// The fixture's results are of an older version, so they no longer say which markers they use.
#[test]
fn gc_after_an_upgrade_keeps_what_an_outdated_result_will_ask_for() {
    let folder = with_fixture();
    folder.write("pipeline.toml", include_str!("../fixtures/pipeline.toml"));
    let before = moments(&folder);
    folder.run(&["cache", "gc", "--keep", "pipeline.toml"]).exits(0, &["`marker` awaits a make"]);
    assert_eq!(moments(&folder), before);
    folder.try_make("pipeline.toml", &[]).ok().kept(&["moments", "correlation_moments"]);
    assert!(folder.run(&["cache", "gc", "--keep", "pipeline.toml"]).ok().text().contains("observable"));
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
