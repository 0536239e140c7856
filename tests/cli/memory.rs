//! What is refused for lack of memory, and what is announced for its size.

use crate::support::*;

fn with_memory(folder: &Folder, memory: &str, arguments: &[&str]) -> Run {
    Run(folder.command(arguments).env("QCPIPE_MEMORY", memory).output().unwrap())
}

#[test]
fn a_shard_that_cannot_be_held_is_refused() {
    let folder = Folder::with(SMALL);
    let dry = |size: &str| {
        let keys = ["--set", "mesh.divisions=200", "--set", "moments.correlation_order=200", "--set", size];
        with_memory(&folder, "2GB", &[&["make", "p.toml", "--dry-run", "--jobs", "2"], &keys[..]].concat())
    };
    dry("moments.shard_points=8").ok();
    dry("moments.shard_points=4000").exits(2, &["moments.shard_points", "of memory"]);
}

#[test]
fn a_small_host_reads_what_larger_ones_have_computed() {
    let folder = Folder::with(&SMALL.replace("correlation_order = 48", "correlation_order = 200"));
    let small = |arguments: &[&str]| with_memory(&folder, "8MB", arguments);
    small(&["make", "p.toml"]).exits(2, &["moments.correlation_order", "of memory"]);
    let plan = small(&["shards", "p.toml", "--max-tasks", "1"]).ok().json();
    let worker = ["worker", plan["plan"].as_str().unwrap(), "0", "--jobs", "64"];
    small(&worker).exits(2, &["on one thread"]);
    // Not all of its threads fit, so it takes fewer.
    with_memory(&folder, "100MB", &worker).ok();
    small(&["make", "p.toml", "--json"]).ok().kept(&["moments", "correlation_moments"]);
    small(&["query", "p.toml", "SELECT * FROM hall"]).ok();
}

#[test]
fn a_large_run_is_announced_before_it_writes() {
    let folder = Folder::with(SMALL);
    let shards = |order: &str| folder.run(&["shards", "p.toml", "--set", "mesh.divisions=60", "--set", order]).ok();
    assert!(!shards("moments.correlation_order=100").errors().contains("will write"));
    let said = shards("moments.correlation_order=500").errors();
    assert!(said.matches("will write about 2.0 GB to cache").count() == 1, "{said}");

    // Even its first file is too large, and it has spoken by then.
    let script = "trap '' XFSZ; ulimit -f 1; exec \"$0\" make p.toml --cache new \"$@\"";
    let large = ["--set", "mesh.divisions=60", "--set", "moments.correlation_order=500"];
    Run(folder.program("sh").args(["-c", script, BINARY]).args(large).output().unwrap())
        .exits(1, &["will write about"]);
}
