//! Killed runs, damaged files, full disks and shared caches.

use crate::support::*;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;

/// Long enough to be caught between two of its 41 shards.
const LONG: [&str; 3] = ["mesh.divisions=24", "basis.depth=4", "moments.correlation_order=16"];

fn start(folder: &Folder, out: &str) -> std::process::Child {
    let settings = LONG.iter().flat_map(|setting| ["--set", setting]);
    folder.interruptible(BINARY).args(["make", "p.toml", "--out", out]).args(settings).spawn().unwrap()
}

fn undisturbed() -> &'static [Vec<u8>] {
    static RESULTS: std::sync::OnceLock<Vec<Vec<u8>>> = std::sync::OnceLock::new();
    RESULTS.get_or_init(|| {
        let folder = Folder::with(SMALL);
        folder.make(&LONG);
        folder.results()
    })
}

#[test]
fn a_killed_run_resumes_to_identical_results() {
    let folder = Folder::with(SMALL);
    for files in [1, 4, 9, 20] {
        let mut child = start(&folder, "out");
        wait_until(|| folder.files("cache").len() >= files);
        child.kill().unwrap();
        child.wait().unwrap();
        folder.run(&["cache", "verify"]).ok();
    }
    let finished: Vec<_> =
        folder.files("cache/moments").into_iter().map(|path| (fs::metadata(&path).unwrap().ino(), path)).collect();
    assert!(!finished.is_empty());
    assert!(folder.make(&LONG).reasons("moments")[0].starts_with("resumed"));
    assert!(finished.iter().all(|(inode, path)| fs::metadata(path).unwrap().ino() == *inode));
    assert!(folder.results() == undisturbed());
}

#[test]
fn an_interrupt_exits_130_and_leaves_nothing_behind() {
    let folder = Folder::with(SMALL);
    let child = start(&folder, "out");
    wait_until(|| !folder.files("cache/moments").is_empty());
    signal("INT", &child);
    Run(child.wait_with_output().unwrap()).exits(130, &["interrupted"]);
    assert!(folder.files("cache/tmp").is_empty());
    folder.make(&LONG);
    assert!(folder.results() == undisturbed());
}

#[test]
fn two_runs_and_a_relentless_gc_share_one_cache() {
    let folder = Folder::with(SMALL);
    let mut children = [start(&folder, "out"), start(&folder, "out")];
    wait_until(|| {
        folder.run(&["cache", "gc", "--max-size", "0"]).ok();
        children.iter_mut().all(|child| child.try_wait().unwrap().is_some())
    });
    children.into_iter().for_each(|child| drop(Run(child.wait_with_output().unwrap()).ok()));
    assert!(folder.results() == undisturbed());
    folder.run(&["cache", "verify"]).ok();
}

#[test]
fn every_kind_of_damage_to_every_stage_is_reported_and_mended() {
    let folder = Folder::with(SMALL);
    let computed = folder.make(&[]).stages("computed");
    let sound = folder.results();
    type Damage = fn(&Path, Vec<u8>) -> std::io::Result<()>;
    let damages: [Damage; 4] = [
        |path, bytes| fs::write(path, &bytes[..bytes.len() / 2]),
        |path, _| fs::write(path, []),
        |path, mut bytes| {
            bytes[40] ^= 4;
            fs::write(path, bytes)
        },
        |path, _| fs::remove_file(path),
    ];
    let cached = folder.make(&[]).stages("cached");
    assert!(!cached.is_empty() && cached.len() == computed.len());
    let stages = cached.into_iter().map(|stage| stage["stage"].as_str().unwrap().to_owned());
    for (stage, damage) in stages.flat_map(|stage| damages.map(|damage| (stage.clone(), damage))) {
        let path = folder.files(&format!("cache/{stage}")).pop().unwrap();
        damage(&path, fs::read(&path).unwrap()).unwrap();
        let name = path.strip_prefix(folder.path("")).unwrap().to_str().unwrap();
        assert!(folder.run(&["cache", "verify"]).exits(1, &[]).text().contains(name));
        assert_eq!(folder.make(&[]).exits(0, &[name]).computed(), [stage].into());
        assert!(folder.results() == sound);
        folder.run(&["cache", "verify"]).ok();
    }
}

#[test]
fn a_full_disk_names_the_path_and_leaves_the_cache_whole() {
    let folder = Folder::with(SMALL);
    // A limit on file size makes a write fail midway, as a full disk does.
    let limited = folder
        .program("sh")
        .args(["-c", "trap '' XFSZ; ulimit -f 60; exec \"$0\" make p.toml", BINARY])
        .output()
        .unwrap();
    Run(limited).exits(1, &["cannot write cache/"]);
    assert!(folder.files("cache/tmp").is_empty());
    folder.run(&["cache", "verify"]).ok();
    folder.make(&[]).kept(&["geometry"]);
}

#[test]
fn a_failed_write_leaves_all_the_old_results() {
    let folder = Folder::with(SMALL);
    let other = "sweep.model.zeeman=[0.1,0.7]";
    folder.make(&[other]);
    let blocks = fs::metadata(folder.path("out/dos.png")).unwrap().len() * 9 / 10 / 512;
    folder.make(&[]);
    let contents =
        || folder.files("out").iter().map(|path| (path.clone(), fs::read(path).unwrap())).collect::<Vec<_>>();
    let before = contents();
    // The tables fit under this limit, in blocks of 512 bytes, and a picture does not.
    let script = format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" make p.toml --out out --set '{other}'");
    Run(folder.program("sh").args(["-c", &script, BINARY]).output().unwrap()).exits(1, &["cannot write out/dos.png"]);
    assert!(contents() == before);

    fs::remove_file(folder.path("out/dos.svg")).unwrap();
    fs::remove_file(folder.path("out/hall.png")).unwrap();
    folder.write("out/hall.png/mine", "mine");
    let before = contents();
    folder.try_make("p.toml", &[other]).exits(1, &["cannot write out/hall.png"]);
    assert!(contents() == before);
}

#[test]
fn a_read_only_cache_serves_what_it_has_and_names_what_it_cannot_store() {
    let folder = Folder::with(SMALL);
    folder.make(&[]);
    let chmod = |mode, path| assert!(folder.program("chmod").args(["-R", mode, path]).status().unwrap().success());
    // Permissions do not bind root, who therefore runs a copy of the binary as nobody.
    let is_root = fs::metadata(folder.path("p.toml")).unwrap().uid() == 0;
    fs::hard_link(BINARY, folder.path("qcpipe"))
        .or_else(|_| fs::copy(BINARY, folder.path("qcpipe")).map(drop))
        .unwrap();
    fs::set_permissions(folder.path(""), fs::Permissions::from_mode(0o777)).unwrap();
    chmod("a-w,a+rX", "cache");
    let make = |arguments: &[&str]| {
        let mut command = folder.program(folder.path("qcpipe"));
        if is_root {
            command.uid(65534).gid(65534);
        }
        Run(command.args(["make", "p.toml", "--json"]).args(arguments).output().unwrap())
    };
    assert!(make(&[]).ok().computed().is_empty());
    make(&["--set", "basis.depth=3"]).exits(1, &["cannot write cache/basis/"]);
    make(&["--out", "cache/results"]).exits(1, &["cannot write cache/results/"]);
    chmod("u+w", "cache");
    folder.run(&["cache", "verify"]).ok();
}

#[test]
fn a_moved_cache_hits_and_an_edited_result_harms_nothing() {
    let (first, second) = (Folder::with(SMALL), Folder::with(SMALL));
    first.make(&[]);
    assert!(first.program("cp").arg("-R").arg("cache").arg(second.path("elsewhere")).status().unwrap().success());
    second.write("out/dos.parquet", "edited");
    let run = Run(second
        .command(&["make", "p.toml", "--json", "--out", "out"])
        .env("QCPIPE_CACHE", "elsewhere")
        .output()
        .unwrap());
    assert!(run.ok().computed().is_empty() && first.results() == second.results());
}

#[test]
fn an_uncertainty_by_momentum_does_not_depend_on_the_shards() {
    let pipeline = r#"
geometry.tiling = "ammann-beenker"
model.kind = "vertex"
basis = { kind = "cells", depth = 24 }
mesh = { kind = "path", divisions = 8 }
moments.order = 256
observables.spectral = { kind = "spectral", energy = { from = -4, to = 4, step = 0.5 } }
"#;
    let [one, three, many] = [1, 3, 100].map(|points| {
        let folder = Folder::with(pipeline);
        folder.make(&[&format!("moments.shard_points={points}")]);
        numbers(&folder.result("spectral"), "uncertainty")
    });
    assert!(largest(many.iter().copied()) > 1e-5 && one == many && three == many);
}

#[test]
fn results_do_not_depend_on_threads_or_shards() {
    for basis in ["basis.depth=2", "basis={ kind = \"channels\", l1_radius = 6 }"] {
        let results = [("1", "8"), ("3", "8"), ("2", "5")].map(|(jobs, shard)| {
            let (folder, shard) = (
                Folder::with(SMALL),
                format!("moments={{ order = 32, correlation_order = 8, shard_points = {shard} }}"),
            );
            folder
                .run(&[
                    "make",
                    "p.toml",
                    "--out",
                    "out",
                    "--jobs",
                    jobs,
                    "--set",
                    basis,
                    "--set",
                    &shard,
                    "--set",
                    "mesh.divisions=3",
                ])
                .ok();
            [folder.result("dos"), folder.result("hall")]
        });
        assert!(results[0] == results[1] && results[0] == results[2]);
    }
}

#[test]
fn gc_needs_a_scope_keeps_what_it_is_told_and_spares_foreign_files() {
    let folder = Folder::with(SMALL);
    folder.make(&[]);
    folder.make(&["basis.depth=1"]);
    let foreign = [
        "cache/notes.txt",
        "cache/mesh/mine.parquet",
        "cache/tmp/mine.tmp",
        "cache/basis/0123456789abcdef0123456789abcdef.parquet",
    ];
    foreign.iter().for_each(|name| folder.write(name, "mine"));
    let before = folder.files("cache");
    let gc = |arguments: &[&str]| folder.run(&[&["cache", "gc"], arguments].concat());
    gc(&[]).exits(2, &["--older-than"]);
    assert!(gc(&["--max-size", "0", "--dry-run"]).ok().text().contains("Would remove"));
    assert!(gc(&["--older-than", "1h"]).ok().text().contains("Removed 0 files"));
    assert_eq!(folder.files("cache"), before);
    assert!(
        folder
            .run(&["cache", "ls"])
            .ok()
            .text()
            .lines()
            .any(|line| line.starts_with("moments") && line.contains("kB") && line.ends_with(" p"))
    );
    assert!(gc(&["--keep", "p.toml"]).ok().text().contains("correlation_moments"));
    assert!(folder.make(&[]).computed().is_empty());
    assert!(folder.make(&["basis.depth=1"]).computed().contains("moments"));
    gc(&["--older-than", "0s"]).ok();
    assert_eq!(folder.files("cache").len(), foreign.len());
}

#[test]
fn a_long_sweep_leaves_few_files_and_all_of_it_is_cached() {
    assert_packed(250);
}

#[test]
#[ignore = "a full-size run, for CI"]
fn so_does_a_sweep_over_ten_thousand_models() {
    assert_packed(10_000);
}

fn assert_packed(models: i32) {
    let step = 10.0 / f64::from(models);
    let folder = Folder::with(&format!(
        "[geometry]\ntiling = \"square\"\n[model]\nkind = \"vertex\"\n[moments]\norder = 8\n[observables.t]\nkind = \"trace\"\nkernel = \"E^2\"\n\
         [sweep]\n\"model.hopping\" = {{ from = {step}, to = 10, step = {step} }}\n",
    ));
    folder.make(&[]);
    assert!(folder.files("cache").len() < 500, "{}", folder.files("cache").len());
    let rows = folder.result("t");
    assert_all_close(
        &numbers(&rows, "value"),
        &(1..=models).map(|i| 4.0 * (step * f64::from(i)).powi(2)).collect::<Vec<_>>(),
        1e-9,
    );
    folder.make(&["observables.t.kernel=E^4"]).kept(&["moments", "bounds", "average"]);
    let path = folder.run(&["path", "p.toml", "moments", "--set", "model.hopping=7.6"]).ok().text();
    assert_eq!(numbers(&crate::support::rows(Path::new(path.trim()))[..1], "n"), [0.0]);
    let flip = || {
        let pack = folder.files("cache/packs").into_iter().max_by_key(|pack| pack.metadata().unwrap().len()).unwrap();
        let mut bytes = fs::read(&pack).unwrap();
        let middle = bytes.len() / 2;
        bytes[middle] ^= 0xff;
        fs::write(pack, bytes).unwrap();
    };
    flip();
    assert!(folder.make(&[]).exits(0, &["is damaged"]).stages("computed").len() <= 1);
    folder.run(&["cache", "verify"]).ok();
    flip();
    folder.run(&["cache", "verify", "--remove"]).exits(1, &["1 damaged"]);
    assert!(folder.make(&[]).stages("computed").len() <= 1);
    folder.files("cache/packs").iter().for_each(|pack| fs::write(pack, "").unwrap());
    folder.make(&[]).exits(0, &["is damaged"]);
    assert_eq!(folder.result("t"), rows);
    folder.run(&["cache", "verify"]).ok();
}

/// A warm run does not read a large shard again unless its file has changed.
#[test]
fn damage_to_a_large_shard_is_found_although_its_size_and_date_are_kept() {
    let (folder, large) = (Folder::with(SMALL), ["moments.correlation_order=128", "accuracy.check=false"]);
    folder.make(&large);
    let (results, path) = (folder.results(), folder.files("cache/correlation_moments").remove(0));
    assert!(footer(&folder.files("cache/usage")[0])["checked"].contains("correlation_moments"));
    assert!(folder.make(&large).computed().is_empty());
    let (mut bytes, modified) = (fs::read(&path).unwrap(), fs::metadata(&path).unwrap().modified().unwrap());
    bytes[100_000] ^= 1;
    fs::write(&path, bytes).unwrap();
    fs::File::options().write(true).open(&path).unwrap().set_modified(modified).unwrap();
    assert_eq!(folder.make(&large).exits(0, &["checksum is wrong"]).reasons("correlation_moments").len(), 1);
    assert!(folder.results() == results);
}
