//! Moments computed by other processes: by hand, by a stand-in for Slurm, and by a real one.

use crate::accuracy::CHAIN;
use crate::support::*;
use std::os::unix::fs::PermissionsExt;

fn local_results(settings: &[&str]) -> Vec<Vec<u8>> {
    let folder = Folder::with(SMALL);
    folder.make(settings);
    folder.results()
}

#[test]
fn any_scheduler_can_call_the_worker() {
    let folder = Folder::with(SMALL);
    let plan = folder.run(&["shards", "p.toml", "--max-tasks", "3"]).ok().json();
    assert_eq!(plan["tasks"], 3);
    for (task, code) in [("2", 0), ("0", 0), ("1", 0), ("1", 0), ("3", 2)] {
        folder.run(&["worker", plan["plan"].as_str().unwrap(), task]).exits(code, &[]);
    }
    folder.make(&[]).kept(&["moments", "correlation_moments"]);
    assert!(folder.results() == local_results(&[]));
}

/// Once the scan's moments are there, only `make` may go on to the bisection.
#[test]
fn dividing_the_moments_evaluates_nothing() {
    let folder = Folder::with("");
    let edges = "observables={ edges = { kind = 'transitions', parameter = 'model.parameters.m', from = 1, to = 2, steps = 1, min_gap = 1, tolerance = 0.3 } }";
    let shards =
        || folder.run(&["shards", "qwz", "--max-tasks", "1", "--set", "mesh.divisions=8", "--set", edges]).ok().json();
    folder.run(&["worker", shards()["plan"].as_str().unwrap(), "0"]).ok();
    assert_eq!(shards()["tasks"], 0);
    assert!(folder.files("cache/observable").is_empty());
}

#[test]
fn workers_climb_the_ladder_a_rung_at_a_time() {
    let (folder, local, mut rounds) = (Folder::with(CHAIN), Folder::with(CHAIN), 0);
    loop {
        let plan = folder.run(&["shards", "p.toml", "--max-tasks", "1"]).ok().json();
        if plan["tasks"] == 0 {
            break;
        }
        folder.run(&["worker", plan["plan"].as_str().unwrap(), "0"]).ok();
        rounds += 1;
    }
    folder.make(&[]).kept(&["numerics", "moments", "moment_sums"]);
    local.make(&[]);
    assert!(rounds > 1 && folder.results() == local.results());
}

#[test]
fn slurm_computes_every_rung() {
    let open = ["mesh={ kind = 'torus' }", "accuracy.tolerance=0.05", "observables.dos.width=0.2"];
    let (folder, mut make) = stand_in("sh \"$@\"");
    let run = Run(make.args(open.iter().flat_map(|setting| ["--set", setting])).output().unwrap()).ok();
    for stage in ["moments", "moment_sums", "correlation_sums"] {
        let reasons = run.reasons(stage);
        assert!(!reasons.is_empty() && reasons.iter().all(|reason| reason.contains("cluster")), "{stage}: {reasons:?}");
    }
    assert!(log(&folder).matches("--array").count() > 1 && folder.results() == local_results(&open));
}

/// `sbatch` logs its arguments, and then runs `each_task` with the script and its arguments in "$@".
fn stand_in(each_task: &str) -> (Folder, std::process::Command) {
    let folder = Folder::with(SMALL);
    let sbatch = format!(
        r#"printf '%s\n' "$@" >> "$LOG"
for word; do case $word in --array=*) tasks=${{word#*=}}; shift;; --*) shift;; esac; done
case $tasks in *-*) tasks=$(seq 0 "${{tasks#*-}}");; *) tasks=$(echo "$tasks" | tr , ' ');; esac
export SLURM_ARRAY_JOB_ID=$$
for SLURM_ARRAY_TASK_ID in $tasks; do export SLURM_ARRAY_TASK_ID; ({each_task}) > "task-$$-$SLURM_ARRAY_TASK_ID.log" 2>&1; done
echo "$$;cluster""#
    );
    for (name, body) in [
        ("sbatch", sbatch.as_str()),
        ("squeue", ""),
        ("scontrol", "echo 'MaxArraySize   = 3'"),
        ("scancel", "echo \"scancel $*\" >> \"$LOG\""),
    ] {
        folder.write(&format!("bin/{name}"), format!("#!/bin/sh\n{body}\n"));
        std::fs::set_permissions(folder.path(&format!("bin/{name}")), std::fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut make = folder.command(&[
        "make",
        "p.toml",
        "--executor",
        "slurm",
        "--json",
        "--out",
        "out",
        "--cache",
        "a $(cache) %j",
    ]);
    make.env("PATH", format!("{}:{}", folder.path("bin").display(), std::env::var("PATH").unwrap()))
        .env("LOG", folder.path("log"));
    (folder, make)
}

fn log(folder: &Folder) -> String {
    std::fs::read_to_string(folder.path("log")).unwrap_or_default()
}

#[test]
fn the_array_fits_the_limit_takes_its_settings_and_waits_for_late_files() {
    let (folder, mut make) = stand_in("(sleep 2; sh \"$@\") &");
    let run = Run(make
        .args(["--partition", "a; b", "--set", "slurm={ partition = \"c\", time = 10, memory = \"1G\" }"])
        .output()
        .unwrap())
    .ok();
    assert!(run.reasons("moments")[0].contains("cluster") && folder.results() == local_results(&[]));
    assert!(
        ["--array=0-2\n", "--partition=a; b\n", "--time=10\n", "--mem=1G\n"]
            .iter()
            .all(|flag| log(&folder).matches(flag).count() == 1)
    );
    assert!(!log(&folder).contains("scancel") && folder.files("a $(cache) %j/tmp").is_empty());
}

#[test]
fn a_task_that_vanishes_is_retried_and_one_that_keeps_failing_shows_its_log() {
    let (folder, mut make) = stand_in("[ $SLURM_ARRAY_TASK_ID = 1 ] && mkdir once || sh \"$@\"");
    Run(make.args(["--file-wait", "1"]).output().unwrap()).exits(0, &["task 1", "retried"]);
    assert!(log(&folder).contains("--array=1\n") && folder.results() == local_results(&[]));

    let (folder, mut make) = stand_in("echo 'out of memory'; sh \"$1\" false");
    Run(make.output().unwrap()).exits(1, &["failed 3 times", "out of memory"]);
    assert!(log(&folder).contains("scancel"));
}

#[test]
fn an_interrupt_cancels_the_array() {
    let (folder, mut make) = stand_in("true");
    let child = make.spawn().unwrap();
    wait_until(|| log(&folder).contains("task.sh"));
    signal("INT", &child);
    Run(child.wait_with_output().unwrap()).exits(130, &[]);
    assert!(log(&folder).contains("scancel"));
}

#[test]
#[ignore = "needs a running Slurm; .ci/with-slurm starts one"]
fn a_real_slurm_gives_identical_results_even_after_a_kill_and_cancels_on_an_interrupt() {
    let settings = ["basis.depth=8", "mesh.divisions=16", "moments.order=2048"];
    let (expected, folder) = (local_results(&settings), Folder::with(SMALL));
    let start = |cache: &str| {
        let mut make = folder.command(&[
            "make",
            "p.toml",
            "--executor",
            "slurm",
            "--out",
            "out",
            "--max-tasks",
            "4",
            "--time",
            "10",
            "--cache",
            cache,
        ]);
        make.args(settings.iter().flat_map(|setting| ["--set", setting])).args(["--file-wait", "3"]).spawn().unwrap()
    };
    let queue = |state: &str| {
        Run(folder.program("squeue").args(["--noheader", "--array", "--format=%i", state]).output().unwrap())
            .ok()
            .text()
    };

    Run(start("undisturbed").wait_with_output().unwrap()).exits(0, &["in 4 tasks"]);
    assert!(folder.results() == expected);

    std::fs::remove_dir_all(folder.path("out")).unwrap();
    let child = start("killed");
    wait_until(|| {
        queue("--states=RUNNING").lines().next().is_some_and(|task| {
            folder.program("scancel").args(["--signal=KILL", "--full", task]).status().unwrap().success()
        })
    });
    Run(child.wait_with_output().unwrap()).exits(0, &["retried"]);
    assert!(folder.results() == expected);

    let child = start("interrupted");
    wait_until(|| !queue("--states=PENDING").is_empty());
    signal("INT", &child);
    Run(child.wait_with_output().unwrap()).exits(130, &[]);
    assert_eq!(queue("--states=PENDING,RUNNING"), "");
}
