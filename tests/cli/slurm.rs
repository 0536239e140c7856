//! Moments computed by a stand-in for Slurm, and by a real one.

use crate::scheduler::local_results;
use crate::support::*;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;

#[test]
fn slurm_computes_every_level() {
    let open = ["mesh={ kind = 'torus' }", "accuracy.tolerance=0.05", "observables.dos.width=0.2"];
    let (folder, mut make) = stand_in("sh \"$@\"");
    let run = Run(make.args(open.iter().flat_map(|setting| ["--set", setting])).output().unwrap()).ok();
    for stage in ["moments", "moment_sums", "correlation_sums"] {
        let reasons = run.reasons(stage);
        assert!(!reasons.is_empty() && reasons.iter().all(|reason| reason.contains("cluster")), "{stage}: {reasons:?}");
    }
    assert!(log(&folder).matches("--array").count() > 1 && folder.results() == local_results(&open));
}

#[test]
fn slurm_computes_moire_layers() {
    let layers = [
        "geometry={ tiling = 'twisted-graphene', twist = 12 }",
        "model={ kind = 'slater-koster' }",
        "sweep={}",
        "basis={ kind = 'channels', shells = 1 }",
        "mesh={ kind = 'torus', divisions = 6 }",
        "observables={ dos = { kind = 'dos', width = 1 }, hall = { kind = 'hall', kt = 1, damping = 1, by = 'sheet' } }",
    ];
    let (folder, mut make) = stand_in("sh \"$@\"");
    let run = Run(make.args(layers.iter().flat_map(|setting| ["--set", setting])).output().unwrap()).ok();
    for stage in ["moments", "correlation_moments"] {
        let reasons = run.reasons(stage);
        assert!(!reasons.is_empty() && reasons.iter().all(|reason| reason.contains("cluster")), "{stage}: {reasons:?}");
    }
    assert!(folder.results() == local_results(&layers));
}

#[test]
fn slurm_shares_the_vectors_of_an_approximant() {
    let sampled = [
        "model={ kind = 'vertex', flux = 0.1, disorder = 1 }",
        "sweep={}",
        "basis={ kind = 'approximant', sites = 300 }",
        "observables={ dos = { kind = 'dos', width = 0.5 }, hall = { kind = 'hall', kt = 1, damping = 1 } }",
    ];
    let (folder, mut make) = stand_in("sh \"$@\"");
    let run = Run(make.args(sampled.iter().flat_map(|setting| ["--set", setting])).output().unwrap()).ok();
    for stage in ["sample_moments", "sample_correlations"] {
        let reasons = run.reasons(stage);
        assert!(!reasons.is_empty() && reasons.iter().all(|reason| reason.contains("cluster")), "{stage}: {reasons:?}");
    }
    assert!(log(&folder).contains("--array=0-2") && folder.results() == local_results(&sampled));
}

#[test]
#[ignore = "slow, for CI"]
fn slurm_builds_a_large_basis_before_it_chooses_the_order() {
    let large = [
        "model={ kind = 'vertex' }",
        "sweep={}",
        "basis={ kind = 'channels', r_parallel = 15, r_internal = 75 }",
        "mesh={ kind = 'points', k = [[0.7, 0.2]] }",
        "moments={ shard_points = 8 }",
        "observables={ spectrum = { kind = 'spectral', width = 1 } }",
    ];
    let (_folder, mut make) = stand_in("sh \"$@\"");
    let run = Run(make.args(large.iter().flat_map(|setting| ["--set", setting])).output().unwrap()).ok();
    for stage in ["basis_modes", "basis_blocks"] {
        let reasons = run.reasons(stage);
        assert!(reasons.len() == 1 && reasons[0].contains("cluster"), "{stage}: {reasons:?}");
    }
}

fn install(folder: &Folder, name: &str, body: &str) {
    folder.write(&format!("bin/{name}"), format!("#!/bin/sh\n{body}\n"));
    std::fs::set_permissions(folder.path(&format!("bin/{name}")), std::fs::Permissions::from_mode(0o755)).unwrap();
}

/// Lets `first` run before the stand-in's own sbatch.
fn before_sbatch(folder: &Folder, first: &str) {
    install(folder, "sbatch", &format!("{first}\n{}", std::fs::read_to_string(folder.path("bin/sbatch")).unwrap()));
}

fn stand_in(each_task: &str) -> (Folder, Command) {
    stand_in_for(&[BINARY], each_task)
}

/// `sbatch` logs its arguments, and then runs `each_task` with the script and its arguments in "$@". `program` starts
/// qcpipe, whose tasks are as small as they can be.
fn stand_in_for(program: &[&str], each_task: &str) -> (Folder, Command) {
    let folder = Folder::with(&format!("{SMALL}[slurm]\ntask_seconds = 0"));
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
        install(&folder, name, body);
    }
    let mut make = folder.interruptible(program[0]);
    make.args(&program[1..]).args(["make", "p.toml", "--executor", "slurm", "--json", "--out", "out"]);
    make.args(["--cache", "a $(cache) %j"]);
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
        .args([
            "--partition",
            "a; b",
            "--set",
            "slurm={ partition = \"c\", time = 10, memory = \"1G\", task_seconds = 0 }",
        ])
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
fn a_signal_cancels_the_array_on_its_own_cluster_unless_it_is_ignored() {
    let cases = [(&[BINARY][..], "INT", None), (&[BINARY], "TERM", Some(15)), (&[BINARY], "HUP", Some(1))];
    for (program, name, number) in cases {
        let (folder, mut make) = stand_in_for(program, "true");
        let child = make.spawn().unwrap();
        wait_until(|| log(&folder).contains("task.sh"));
        signal(name, &child);
        let status = child.wait_with_output().unwrap().status;
        assert_eq!((status.signal(), status.code()), (number, number.is_none().then_some(130)));
        assert!(log(&folder).contains("scancel --clusters=cluster "));
    }
    let (folder, mut make) = stand_in_for(&["nohup", BINARY], "kill -HUP $PPID; sh \"$@\"");
    Run(make.output().unwrap()).ok();
    assert!(!log(&folder).contains("scancel"));
}

#[test]
fn a_retry_outlasts_a_busy_controller_and_a_new_binary() {
    let elsewhere = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let program = elsewhere.path().join("qcpipe");
    std::fs::hard_link(BINARY, &program).unwrap();
    let reinstall = "rm \"$2\"; ln \"$BINARY\" \"$2\"; sh \"$1\" false";
    let each_task = format!("if [ $SLURM_ARRAY_TASK_ID = 1 ] && mkdir once; then {reinstall}; else sh \"$@\"; fi");
    let (folder, mut make) = stand_in_for(&[program.to_str().unwrap()], &each_task);
    before_sbatch(
        &folder,
        "[ -d once ] && mkdir busy && { echo 'Socket timed out on send/recv operation' >&2; exit 1; }",
    );
    Run(make.env("BINARY", BINARY).output().unwrap()).exits(0, &["timed out", "tried again"]);
    assert!(folder.results() == local_results(&[]));
}

#[test]
fn a_passing_error_of_sbatch_is_retried() {
    for error in [
        "Unexpected missing socket error",
        "Slurm backup controller in standby mode",
        "Rate limit exceeded, please retry momentarily",
    ] {
        let (folder, mut make) = stand_in("sh \"$@\"");
        before_sbatch(&folder, &format!("mkdir \"$LOG.once\" && {{ echo '{error}' >&2; exit 1; }}"));
        Run(make.output().unwrap()).exits(0, &[error, "tried again"]);
        assert_eq!(log(&folder).matches("--array").count(), 1);
    }
}

/// The controller takes the job but its answer is lost. It then answers nothing for a while, and lists the job as
/// waiting before that runs.
#[test]
fn a_job_whose_sbatch_failed_is_adopted_and_not_submitted_twice() {
    let waiting = "(until [ -d \"$LOG.go\" ]; do sleep 0.1; done; sh \"$@\") &";
    let (folder, mut make) = stand_in(waiting);
    let sbatch = std::fs::read_to_string(folder.path("bin/sbatch")).unwrap();
    install(&folder, "sbatch", &format!("{sbatch}\necho 'Unexpected missing socket error' >&2; exit 1"));
    let squeue = r#"case $* in
*%Z*) { mkdir "$LOG.1" || mkdir "$LOG.2"; } && { echo 'Slurm backup controller in standby mode' >&2; exit 1; }
  [ -d "$LOG.go" ] || echo "77 $(ls -d "$PWD"/a*/tmp/.qcpipe-*)"; echo '78 /other';;
*--jobs=77*) mkdir "$LOG.go" && printf '77 %s Priority\n' 0 1 2; exit 0;;
esac"#;
    install(&folder, "squeue", squeue);
    Run(make.output().unwrap()).exits(0, &["missing socket", "job 77 runs"]);
    assert!(log(&folder).matches("--array").count() == 1 && !log(&folder).contains("scancel"), "{}", log(&folder));
    assert!(folder.results() == local_results(&[]));
}

#[test]
fn a_job_on_a_lost_reservation_is_warned_of() {
    let (folder, mut make) = stand_in("sh \"$@\"");
    let reasons = "printf '1 %s\\n' '0 ReservationDeleted' '1 ReservationInvalid' '2 Reservation'";
    install(&folder, "squeue", &format!("mkdir once && {reasons}; exit 0"));
    let run =
        Run(make.output().unwrap()).exits(0, &["(ReservationDeleted)", "(ReservationInvalid)", "SBATCH_RESERVATION"]);
    assert_eq!(run.errors().matches("cannot start").count(), 2);
}

#[test]
fn a_task_that_inherits_no_variables_still_knows_its_memory() {
    let bare = "env -i SLURM_ARRAY_JOB_ID=$$ SLURM_ARRAY_TASK_ID=$SLURM_ARRAY_TASK_ID /bin/sh \"$1\" \"$LOG.sh\" \"$3\" \"$4\" \"$5\"";
    let (folder, mut make) = stand_in(bare);
    let log_path = folder.path("log").display().to_string();
    install(&folder, "../log.sh", &format!("echo \"memory $QCPIPE_MEMORY\" >> '{log_path}'; exec '{BINARY}' \"$@\""));
    Run(make.args(["--memory", "1G"]).output().unwrap()).ok();
    assert!(log(&folder).matches("memory 1073741824\n").count() == 3 && folder.results() == local_results(&[]));
}

#[test]
fn a_controller_that_is_down_is_awaited_only_if_it_has_answered() {
    let down = "{ echo 'Unable to contact slurm controller (connect failure)' >&2; exit 1; }";
    let (folder, mut make) = stand_in("sh \"$@\"");
    before_sbatch(&folder, down);
    Run(make.output().unwrap()).exits(1, &["Unable to contact"]);

    let (folder, mut make) = stand_in("sh \"$@\"");
    before_sbatch(&folder, &format!("[ -f \"$LOG\" ] && mkdir \"$LOG.down\" && {down}"));
    make.args(["--set", "mesh={ kind = 'torus' }", "--set", "accuracy.tolerance=0.05"]);
    Run(make.args(["--set", "observables.dos.width=0.2"]).output().unwrap())
        .exits(0, &["Unable to contact", "tried again"]);
}

#[test]
fn slurms_flags_without_slurm_are_warned_of() {
    Folder::with(SMALL).run(&["make", "p.toml", "--dry-run", "--partition", "short"]).exits(0, &["--executor slurm"]);
}

#[test]
fn the_users_variables_and_the_hosts_memory_do_not_reach_slurm() {
    let (folder, mut make) = stand_in("sh \"$@\"");
    let leaks = "env | grep -E '^(SQUEUE_|SCANCEL_|SBATCH_|QCPIPE_MEM)' >> \"$LOG\"";
    before_sbatch(&folder, leaks);
    install(&folder, "squeue", &format!("echo \"squeue $*\" >> \"$LOG\"; {leaks}"));
    let cleared =
        [("SQUEUE_STATES", "PD"), ("SCANCEL_INTERACTIVE", "1"), ("SBATCH_WAIT", "1"), ("QCPIPE_MEMORY", "8MB")];
    make.envs(cleared).env("SBATCH_QOS", "mine").args(["--set", "moments.correlation_order=200"]);
    Run(make.output().unwrap()).ok();
    assert!(cleared.iter().all(|(name, _)| !log(&folder).contains(name)), "{}", log(&folder));
    assert!(log(&folder).contains("SBATCH_QOS=mine") && log(&folder).contains("squeue --clusters=cluster "));

    make.args(["--set", "basis.depth=1", "--memory", "4M"]);
    Run(make.output().unwrap()).exits(2, &["--memory gives a task", "raise --memory"]);
}

#[test]
fn tasks_are_sized_to_their_processors_and_to_a_minute() {
    // The stand-in refuses each array, so nothing of these minutes of work is done.
    let tasks = |partition: &str, flags: &[&str]| {
        let (folder, mut make) = stand_in("true");
        install(&folder, "sbatch", "echo \"$*\" >> \"$LOG\"; echo 'error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1");
        install(
            &folder,
            "scontrol",
            &format!("echo 'PartitionName=a Default=YES {partition} TotalCPUs=80 TotalNodes=10'"),
        );
        let large = ["basis.depth=20", "mesh.divisions=80", "moments.order=8192", "slurm={}"];
        make.args(large.iter().flat_map(|setting| ["--set", setting])).args(flags);
        Run(make.output().unwrap()).exits(1, &["QOSMaxSubmit", "--max-tasks"]);
        log(&folder).split_once("--array=0-").unwrap().1.split(' ').next().unwrap().parse::<usize>().unwrap() + 1
    };
    let folder = Folder::with(SMALL);
    let keys = ["--set", "basis.depth=20", "--set", "mesh.divisions=80", "--set", "moments.order=8192"];
    // With the basis built, the estimate is that of the tasks.
    folder.run(&[&["shards", "p.toml"], &keys[..]].concat()).ok();
    let dry = folder.command(&["make", "p.toml", "--dry-run", "--json", "--jobs", "1"]).args(keys).output().unwrap();
    let planned = Run(dry).ok().stages("planned");
    let minutes = planned.iter().map(|stage| stage["estimate"]["seconds"].as_f64().unwrap()).sum::<f64>() / 60.0;
    let (single, eight) = (tasks("OverSubscribe=NO", &[]), tasks("OverSubscribe=NO", &["--cpus-per-task", "8"]));
    assert_close(single as f64 / minutes, 0.9, 0.1);
    assert!(eight > 1 && eight <= single / 8 + 1, "{eight} of {single}");
    for whole_nodes in ["OverSubscribe=EXCLUSIVE", "OverSubscribe=NO Exclusive=NODE"] {
        assert_eq!(tasks(whole_nodes, &[]), eight);
    }
    assert_eq!(tasks("Exclusive=USER", &[]), single);

    let (folder, mut make) = stand_in("SLURM_CPUS_ON_NODE=3 sh -x \"$@\" 2>> \"$LOG\"");
    Run(make.args(["--set", "slurm={}"]).env("SLURM_CPUS_PER_TASK", "1").output().unwrap()).exits(0, &["in 1 task"]);
    assert!(log(&folder).contains("--jobs 3"));
}

/// The tasks that work below this folder, since other tests use the cluster at the same time.
fn queue(folder: &Folder, flags: &[&str]) -> Vec<String> {
    let mut squeue = folder.program("squeue");
    let listed =
        Run(squeue.args(["--noheader", "--array", "--format=%i %Z"]).args(flags).output().unwrap()).ok().text();
    let own = folder.path("").canonicalize().unwrap();
    let tasks = listed.lines().map(|line| line.split_once(' ').unwrap());
    tasks.filter(|(_, place)| Path::new(place).starts_with(&own)).map(|(task, _)| task.into()).collect()
}

#[test]
#[ignore = "needs a running Slurm; .ci/with-slurm starts one"]
fn a_real_slurm_says_why_a_job_cannot_start_and_is_cancelled_whatever_the_variables() {
    let folder = Folder::with(SMALL);
    let mut make = folder.interruptible(BINARY);
    make.args(["make", "p.toml", "--executor", "slurm", "--time", "100", "--file-wait", "0"]);
    make.envs([("SQUEUE_STATES", "RUNNING"), ("SCANCEL_INTERACTIVE", "true"), ("SBATCH_WAIT", "1")]);
    let child = make.stderr(std::fs::File::create(folder.path("log")).unwrap()).spawn().unwrap();
    wait_until(|| log(&folder).contains("PartitionTimeLimit"));
    assert!(!queue(&folder, &[]).is_empty());
    signal("TERM", &child);
    assert_eq!(child.wait_with_output().unwrap().status.signal(), Some(15));
    assert!(log(&folder).contains("shorter --time") && !log(&folder).contains("retried"));
    assert_eq!(queue(&folder, &[]), [""; 0]);
}

#[test]
#[ignore = "needs a running Slurm; .ci/with-slurm starts one"]
fn a_real_slurm_gives_identical_results_even_after_a_kill_and_cancels_on_an_interrupt() {
    let settings = ["basis.depth=8", "mesh.divisions=16", "moments.order=2048"];
    let (expected, folder) = (local_results(&settings), Folder::with(SMALL));
    let start = |cache: &str| {
        let mut make = folder.interruptible(BINARY);
        make.args(["make", "p.toml", "--executor", "slurm", "--out", "out", "--cache", cache]);
        make.args(settings.iter().flat_map(|setting| ["--set", setting]))
            .args(["--max-tasks", "4", "--time", "10", "--file-wait", "3", "--task-seconds", "0"])
            .spawn()
            .unwrap()
    };

    Run(start("undisturbed %j").wait_with_output().unwrap()).exits(0, &["in 4 tasks"]);
    assert!(folder.results() == expected);

    std::fs::remove_dir_all(folder.path("out")).unwrap();
    let child = start("killed");
    wait_until(|| {
        queue(&folder, &["--states=RUNNING"]).first().is_some_and(|task| {
            folder.program("scancel").args(["--signal=KILL", "--full", task]).status().unwrap().success()
        })
    });
    Run(child.wait_with_output().unwrap()).exits(0, &["retried"]);
    assert!(folder.results() == expected);

    let child = start("interrupted");
    wait_until(|| !queue(&folder, &["--states=PENDING"]).is_empty());
    signal("INT", &child);
    Run(child.wait_with_output().unwrap()).exits(130, &[]);
    assert_eq!(queue(&folder, &["--states=PENDING,RUNNING"]), [""; 0]);
}
