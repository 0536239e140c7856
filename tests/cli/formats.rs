//! The two promises about stored data. `tests/fixtures/format-1` is a cache as the first release wrote it.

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
    // A stage whose version has risen since may run again; the geometry and the moments have not.
    folder.make(&[]).kept(&["geometry", "basis", "mesh", "moments", "correlation_moments"]);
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
