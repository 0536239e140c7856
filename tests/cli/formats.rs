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

#[test]
fn rewriting_changes_the_files_but_no_value_key_or_date() {
    let folder = with_fixture();
    let files = || folder.files("cache").into_iter().filter(|path| path.extension().unwrap() == "parquet");
    let described = |path: std::path::PathBuf| {
        let mut footer = footer(&path);
        footer.remove("qcpipe.checksum");
        (rows(&path), footer, path.metadata().unwrap().modified().unwrap())
    };
    let before: Vec<_> = files().map(described).collect();
    folder.run(&["path", "p.toml", "mesh", "--observable", "chern"]).exits(0, &["qcpipe cache rewrite"]);
    assert!(!folder.run(&["cache", "rewrite"]).ok().text().contains("Rewrote 0"));
    assert!(files().map(described).collect::<Vec<_>>() == before);
    assert!(folder.run(&["cache", "rewrite"]).ok().text().contains("Rewrote 0"));
    assert_eq!(folder.run(&["path", "p.toml", "mesh", "--observable", "chern"]).ok().errors(), "");
    folder.run(&["cache", "verify"]).ok();
    folder.make(&[]).kept(&["basis", "mesh", "moments", "correlation_moments"]);
}

/// The key of a basis or a mesh is made from its struct, so a careless change there would orphan these.
#[test]
fn the_first_formats_moments_serve_for_every_kind_of_system() {
    if has_passed_without_variables() {
        return;
    }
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

#[track_caller]
fn moments(folder: &Folder) -> Vec<std::path::PathBuf> {
    assert!(!folder.files("cache/moments").is_empty());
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
    let run = folder.run(&["cache", "gc", "--keep", "pipeline.toml"]).ok();
    assert!(run.errors().is_empty() && run.text().contains("geometry"));
}

/// The shards of a set with a given size are renamed to those of the set with the automatic size, as if an earlier
/// cost model had chosen it.
#[test]
fn shards_serve_by_the_points_that_they_hold() {
    let text = SMALL.replace("shard_points = 8\n", "");
    let (folder, plain) = (Folder::with(&text), Folder::with(&text));
    plain.make(&[]);
    for (stage, result, column) in [("moments", "dos", "dos"), ("correlation_moments", "hall", "sigma_xy")] {
        let shards = |settings: &[&str]| {
            folder.make(settings);
            let settings = settings.iter().flat_map(|setting| ["--set", setting]);
            let listed = Run(folder.command(&["path", "p.toml", stage]).args(settings).output().unwrap()).ok().text();
            listed.lines().map(String::from).collect::<Vec<_>>()
        };
        let key = |path: &str| path.rsplit('/').nth(2).unwrap().to_owned();
        let own = key(&shards(&[])[0]);
        let adopt = |path: &String| {
            let (mut bytes, old) = (std::fs::read(path).unwrap(), key(path));
            let place = bytes.windows(old.len()).rposition(|window| window == old.as_bytes()).unwrap();
            bytes[place..place + old.len()].copy_from_slice(own.as_bytes());
            reseal(&mut bytes);
            std::fs::write(path.replace(&old, &own), bytes).unwrap();
        };
        let (twelves, eights) = (shards(&["moments.shard_points=12"]), shards(&["moments.shard_points=8"]));
        let check = |run: Run, computed: usize| {
            assert_eq!(run.reasons(stage).len(), computed);
            assert_eq!(numbers(&folder.result(result), column), numbers(&plain.result(result), column));
        };
        eights.iter().for_each(adopt);
        check(folder.make(&[]), 0);
        assert_eq!(shards(&[]).len(), 4);
        std::fs::remove_file(&shards(&[])[0]).unwrap();
        check(folder.make(&[]).exits(0, &["1 of 4 shards"]), 1);
        adopt(&twelves[2]);
        check(folder.make(&[]).exits(0, &["holds other points"]), 1);
    }
}

#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let folder = Folder::with(SMALL);
    folder.make(&[]);
    let path = folder.files("cache/basis").pop().unwrap();
    let mut bytes = std::fs::read(&path).unwrap();
    // In the footer a key is followed by a field tag, the value's length and the value.
    let key = b"qcpipe.format";
    let version = bytes.windows(key.len()).rposition(|window| window == key).unwrap() + key.len() + 2;
    bytes[version] = b'9';
    reseal(&mut bytes);
    std::fs::write(&path, &bytes).unwrap();
    folder.try_make("p.toml", &[]).exits(1, &["format 9", "upgrade qcpipe"]);
    folder.run(&["cache", "verify", "--remove"]).exits(1, &["format 9"]);
    assert_eq!(std::fs::read(&path).unwrap(), bytes);
}
