//! Runs the missing shards as a Slurm job array over the shared cache.
//!
//! A task counts as done when its shards are whole in the cache, whatever Slurm says of it. So it does not
//! matter why one ended, and no accounting database is needed.

use super::events::{Activity, Event, Listener, Notice};
use super::read::Settings;
use super::run::shards::{Assignment, Missing, absolute};
use crate::error::{Error, Result};
use crate::store::{Store, atomic};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const ATTEMPTS: usize = 3;
/// For this long the controller may be unreachable.
const CONTROLLER_PATIENCE: Duration = Duration::from_secs(600);
const LOG_LINES: usize = 30;

/// Paths arrive as arguments, so no text of the user's is ever shell code. The marker tells a task that
/// failed from one whose files are late.
const SCRIPT: &str = r#"#!/bin/sh
trap 'touch "failed-$SLURM_ARRAY_JOB_ID-$SLURM_ARRAY_TASK_ID"; exit 1' TERM
"$1" worker "$2" "$SLURM_ARRAY_TASK_ID" --cache "$3" --jobs "${SLURM_CPUS_PER_TASK:-1}" && exit
touch "failed-$SLURM_ARRAY_JOB_ID-$SLURM_ARRAY_TASK_ID"
exit 1
"#;

static SUBMITTED: Mutex<Vec<String>> = Mutex::new(Vec::new());

fn submitted() -> MutexGuard<'static, Vec<String>> {
    SUBMITTED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Cancels every array that this process submitted. None is submitted while the returned guard lives.
pub fn cancel() -> impl Sized {
    let mut jobs = submitted();
    if !jobs.is_empty() {
        drop(output(Command::new("scancel").args(jobs.drain(..))));
    }
    jobs
}

fn output(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    // In a group of its own, Ctrl-C cannot kill sbatch between submitting a job and naming it.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(command, 0);
    let done = command.stdin(Stdio::null()).output().map_err(|cause| {
        Error::failure(format!("cannot run {name}: {cause}"))
            .hint("run this on a host that has Slurm's commands, or use --executor local")
    })?;
    if done.status.success() {
        return Ok(String::from_utf8_lossy(&done.stdout).into_owned());
    }
    Err(Error::failure(format!("{name} failed: {}", String::from_utf8_lossy(&done.stderr).trim())))
}

fn array_limit() -> usize {
    let config = output(Command::new("scontrol").args(["show", "config"])).unwrap_or_default();
    let value_after = |name: &str| {
        let rest = config.split_once(name)?.1.trim_start_matches([' ', '=']);
        rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
    };
    value_after("MaxArraySize").unwrap_or(1001).min(value_after("max_array_tasks").unwrap_or(usize::MAX))
}

pub fn run(store: &Store, settings: &Settings, pending: Vec<Missing>, listener: Listener<'_>) -> Result<()> {
    if pending.is_empty() {
        return Ok(());
    }
    let plan = Assignment::new(pending, settings, array_limit());
    let path = plan.write(store)?;
    let array = Array { store, settings, plan, folder: path.with_file_name(""), path };
    atomic::write(&array.folder.join("task.sh"), SCRIPT.as_bytes(), &store.scratch(), true)?;
    let outcome = array.supervise(listener);
    if outcome.is_ok() {
        submitted().clear();
    }
    drop(cancel());
    // After a failure the logs stay for the user to read.
    if outcome.is_ok() || std::fs::read_dir(&array.folder).is_ok_and(|files| files.count() <= 2) {
        drop(std::fs::remove_dir_all(&array.folder));
    }
    outcome
}

struct Array<'a> {
    store: &'a Store,
    settings: &'a Settings,
    plan: Assignment,
    path: PathBuf,
    folder: PathBuf,
}

struct Attempt {
    job: String,
    number: usize,
    left_queue: Option<Instant>,
}

impl Array<'_> {
    fn submit(&self, tasks: &str) -> Result<String> {
        let mut command = Command::new("sbatch");
        command
            .args(["--parsable", "--job-name=qcpipe", "--ntasks=1", "--output=task-%A-%a.log"])
            .arg(format!("--array={tasks}"));
        let Settings { partition, account, time, memory, cpus_per_task, .. } = self.settings;
        let cpus = cpus_per_task.map(|cpus| cpus.to_string());
        for (flag, value) in
            [("partition", partition), ("account", account), ("time", time), ("mem", memory), ("cpus-per-task", &cpus)]
        {
            command.args(value.iter().map(|value| format!("--{flag}={value}")));
        }
        let program = std::env::current_exe()
            .map_err(|cause| Error::failure(format!("cannot find this program's path: {cause}")))?;
        command.current_dir(&self.folder).arg("task.sh").arg(program).arg(&self.path).arg(absolute(self.store.root())?);
        let mut jobs = submitted();
        let answer = output(&mut command)?;
        let job = answer.lines().last().and_then(|line| line.split(';').next()).unwrap_or_default().trim().to_owned();
        jobs.push(job.clone());
        Ok(job)
    }

    /// Each (job, task) that is still waiting or running.
    fn queued(jobs: BTreeSet<&str>) -> Result<BTreeSet<(String, usize)>> {
        let jobs = format!("--jobs={}", jobs.into_iter().collect::<Vec<_>>().join(","));
        let listing = match output(Command::new("squeue").args(["--noheader", "--array", "--format=%F %K", &jobs])) {
            Err(error) if error.message.contains("Invalid job id") => String::new(),
            listing => listing?,
        };
        Ok(listing
            .lines()
            .filter_map(|line| line.trim().split_once(' '))
            .filter_map(|(job, task)| Some((job.into(), task.parse().ok()?)))
            .collect())
    }

    fn supervise(&self, listener: Listener<'_>) -> Result<()> {
        let (count, shards) = (self.plan.tasks.len(), self.plan.tasks.iter().map(Vec::len).sum());
        let job = self.submit(&format!("0-{}", count - 1))?;
        listener(Event::Submitted { job: &job, shards, tasks: count });
        let mut open: BTreeMap<usize, Attempt> =
            (0..count).map(|task| (task, Attempt { job: job.clone(), number: 1, left_queue: None })).collect();
        let (activity, started, mut last_answer) =
            (Activity::start(listener, "slurm", Some(shards), f64::INFINITY), Instant::now(), Instant::now());
        while !open.is_empty() {
            // A long job is polled less often, to spare the controller.
            std::thread::sleep((started.elapsed() / 20).clamp(Duration::from_millis(500), Duration::from_secs(15)));
            let queued = match Self::queued(open.values().map(|attempt| attempt.job.as_str()).collect()) {
                Err(_) if last_answer.elapsed() < CONTROLLER_PATIENCE => continue,
                queued => queued?,
            };
            last_answer = Instant::now();
            let (mut done, mut failed) = (Vec::new(), Vec::new());
            for (&task, attempt) in
                open.iter_mut().filter(|(task, attempt)| !queued.contains(&(attempt.job.clone(), **task)))
            {
                let waited = attempt.left_queue.get_or_insert_with(Instant::now).elapsed().as_secs_f64();
                if self.plan.missing(self.store, task)?.is_empty() {
                    done.push(task);
                } else if waited > self.plan.file_wait
                    || self.folder.join(format!("failed-{}-{task}", attempt.job)).exists()
                {
                    if attempt.number == ATTEMPTS {
                        return Err(self.gave_up(task, attempt));
                    }
                    listener(Event::Notice(Notice::Retried { job: attempt.job.clone(), task }));
                    failed.push((task, attempt));
                }
            }
            if !failed.is_empty() {
                let job =
                    self.submit(&failed.iter().map(|(task, _)| task.to_string()).collect::<Vec<_>>().join(","))?;
                failed.into_iter().for_each(|(_, attempt)| {
                    *attempt = Attempt { job: job.clone(), number: attempt.number + 1, left_queue: None }
                });
            }
            for task in done {
                open.remove(&task);
                activity.advance(self.plan.tasks[task].len());
            }
        }
        Ok(())
    }

    fn gave_up(&self, task: usize, attempt: &Attempt) -> Error {
        let path = self.folder.join(format!("task-{}-{task}.log", attempt.job));
        let log = std::fs::read(&path)
            .map_or_else(|_| "(it wrote no log)".into(), |bytes| String::from_utf8_lossy(&bytes).into_owned());
        let lines: Vec<&str> = log.lines().collect();
        let tail = lines[lines.len().saturating_sub(LOG_LINES)..].join("\n");
        Error::failure(format!("Slurm task {task} failed {ATTEMPTS} times. The end of {}:\n{tail}", path.display()))
            .hint("finished shards are kept; mend the cause, or raise --time or --memory, and run again")
    }
}
