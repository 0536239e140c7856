//! This module computes the missing shards in a Slurm job array over the shared cache.
//!
//! A task counts as done when its shards are intact in the cache, whatever Slurm says of it. So it does not
//! matter why one ended, and no accounting database is needed.

mod commands;

use super::assignment::{Assignment, Division, absolute};
use super::events::{Activity, Event, Listener, Notice};
use super::run::shards::Missing;
use crate::config::Settings;
use commands::{Capacity, JobId};
use qcpipe_base::{Error, Result};
use qcpipe_store::{Store, atomic};
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const ATTEMPTS: usize = 3;
/// The controller may be unreachable for this long before the run fails.
const CONTROLLER_PATIENCE: Duration = Duration::from_secs(600);
const LOG_LINES: usize = 30;
const SCRIPT_NAME: &str = "task.sh";

/// Each task runs this script. Paths arrive as arguments, so no text of the user's is ever shell code. So does the limit
/// on memory, since a task may inherit no variables. The marker file tells a task that failed from one whose files are late.
const SCRIPT: &str = r#"#!/bin/sh
fail() { : > "failed-$SLURM_ARRAY_JOB_ID-$SLURM_ARRAY_TASK_ID"; exit 1; }
trap fail TERM
[ -z "$4" ] || export QCPIPE_MEMORY="$4"
"$1" worker "$2" "$SLURM_ARRAY_TASK_ID" --cache "$3" --jobs "${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}" || fail
"#;

struct Submitted {
    jobs: Vec<JobId>,
    /// This names the folder of an sbatch call that failed, but may still have submitted its job.
    undecided: Option<String>,
}

static SUBMITTED: Mutex<Submitted> = Mutex::new(Submitted { jobs: Vec::new(), undecided: None });

fn submitted() -> MutexGuard<'static, Submitted> {
    SUBMITTED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Cancels every array that this process submitted. None is submitted while the returned guard lives.
pub fn cancel(warn: &dyn Fn(&str)) -> impl Sized + use<> {
    let mut submitted = submitted();
    let mut jobs = std::mem::take(&mut submitted.jobs);
    jobs.extend(submitted.undecided.take().into_iter().flat_map(|folder| commands::running_in(&folder)).flatten());
    commands::cancel(&jobs, warn);
    submitted
}

pub struct Slurm<'a> {
    store: &'a Store,
    settings: Settings,
    listener: Listener<'a>,
    /// This program's path is looked up once, since it is lost if the program is reinstalled while it runs.
    program: PathBuf,
    has_answered: Cell<bool>,
}

impl<'a> Slurm<'a> {
    pub fn new(store: &'a Store, settings: Settings, listener: Listener<'a>) -> Result<Self> {
        let program = std::env::current_exe()
            .map_err(|cause| Error::failure(format!("cannot find this program's path: {cause}")))?;
        Ok(Self { store, settings, listener, program, has_answered: Cell::new(false) })
    }

    pub fn run(&self, missing: Vec<Missing>) -> Result<()> {
        if missing.is_empty() {
            return Ok(());
        }
        if let Some(bytes) = self.settings.memory_bytes() {
            let of_each = |(job, _): &Missing| job.check_within(bytes, "--memory gives a task");
            missing.iter().try_for_each(of_each).map_err(|error| error.hint("raise --memory, or lower this key"))?;
        }
        let Capacity { tasks, processors } = Capacity::ask(&self.settings);
        let plan = Assignment::new(missing, &self.settings, Division::new(&self.settings, tasks, processors));
        let path = plan.write(self.store)?;
        let array = Array { slurm: self, plan, folder: path.with_file_name(""), path };
        atomic::write_together(&array.folder, &[(SCRIPT_NAME.into(), SCRIPT.into())])?;
        let outcome = array.supervise();
        if outcome.is_ok() {
            submitted().jobs.clear();
        }
        drop(cancel(&|text| self.warn(text.into())));
        // After a failure the logs stay for the user to read.
        if outcome.is_ok() || std::fs::read_dir(&array.folder).is_ok_and(|files| files.count() <= 2) {
            drop(std::fs::remove_dir_all(&array.folder));
        }
        outcome
    }

    fn warn(&self, text: String) {
        (self.listener)(Event::Notice(Notice::Scheduler(text)));
    }
}

struct Array<'a> {
    slurm: &'a Slurm<'a>,
    plan: Assignment,
    path: PathBuf,
    folder: PathBuf,
}

/// Tracks a task that is not done yet.
#[derive(Default)]
struct Open {
    /// The job is `None` while the task waits to be submitted.
    job: Option<JobId>,
    /// This is true if an sbatch that failed may have submitted the task all the same.
    is_undecided: bool,
    attempts: usize,
    left_queue: Option<Instant>,
}

impl Array<'_> {
    fn supervise(&self) -> Result<()> {
        let (slurm, shards) = (self.slurm, self.plan.tasks.iter().map(Vec::len).sum());
        let mut open: BTreeMap<usize, Open> = (0..self.plan.tasks.len()).map(|task| (task, Open::default())).collect();
        let (activity, started) =
            (Activity::start(slurm.listener, "slurm", Some(shards), f64::INFINITY), Instant::now());
        let (mut last_answer, mut refused_since, mut explained) = (started, None, BTreeSet::new());
        while !open.is_empty() {
            self.submit_waiting(&mut open, &mut refused_since)?;
            // A long job is polled less often, and so is a controller that refuses, to spare it.
            let pause = (started.elapsed() / 20).max(refused_since.map_or(Duration::ZERO, |since| since.elapsed() / 2));
            std::thread::sleep(pause.clamp(Duration::from_millis(500), Duration::from_secs(15)));
            let queued = match commands::queued(open.values().flat_map(|own| &own.job)) {
                Err(_) if last_answer.elapsed() < CONTROLLER_PATIENCE => continue,
                queued => queued?,
            };
            last_answer = Instant::now();
            for ((job, _), reason) in &queued {
                if let Some(remedy) = commands::remedy(reason).filter(|_| explained.insert(reason.clone())) {
                    slurm.warn(format!("slurm: job {} cannot start ({reason}), and waits: {remedy}", job.number));
                }
            }
            let mut done = Vec::new();
            for (&task, own) in &mut open {
                if own.job.clone().is_none_or(|job| !queued.contains_key(&(job, task))) && self.is_done(task, own)? {
                    activity.advance(self.plan.tasks[task].len());
                    done.push(task);
                }
            }
            open.retain(|task, _| !done.contains(task));
        }
        Ok(())
    }

    /// Says whether a task outside the queue is done. If its files do not appear, it is marked to be submitted again.
    fn is_done(&self, task: usize, own: &mut Open) -> Result<bool> {
        if self.plan.missing(self.slurm.store, task)?.is_empty() {
            return Ok(true);
        }
        let Some(JobId { number: job, .. }) = &own.job else { return Ok(false) };
        let waited = own.left_queue.get_or_insert_with(Instant::now).elapsed().as_secs_f64();
        if waited > self.plan.file_wait || self.folder.join(format!("failed-{job}-{task}")).exists() {
            if own.attempts == ATTEMPTS {
                return Err(self.gave_up(task, job));
            }
            self.slurm.warn(format!("slurm: task {task} of job {job} ended without its shards, and is retried"));
            (own.job, own.left_queue) = (None, None);
        }
        Ok(false)
    }

    /// Submits the waiting tasks. A firm refusal of the first array is an error; a retry never ends healthy tasks.
    fn submit_waiting(&self, open: &mut BTreeMap<usize, Open>, refused_since: &mut Option<Instant>) -> Result<()> {
        let Err(error) = self.adopt_stray(open).and_then(|()| self.submit(open)) else {
            *refused_since = None;
            return Ok(());
        };
        if self.is_first(open) && !commands::is_transient(&error, self.slurm.has_answered.get()) {
            return Err(error);
        }
        let since = refused_since.get_or_insert_with(|| {
            self.slurm.warn(format!("slurm: {error}; it is tried again"));
            Instant::now()
        });
        let is_idle = open.values().all(|own| own.job.is_none());
        if since.elapsed() > CONTROLLER_PATIENCE && is_idle { Err(error) } else { Ok(()) }
    }

    fn is_first(&self, open: &BTreeMap<usize, Open>) -> bool {
        open.len() == self.plan.tasks.len() && open.values().all(|own| own.attempts == 0)
    }

    /// Takes over the job that a failed sbatch has left, if any. Nothing is submitted until the queue has told.
    fn adopt_stray(&self, open: &mut BTreeMap<usize, Open>) -> Result<()> {
        let mut submitted = submitted();
        let is_undecided = open.values().any(|own| own.is_undecided);
        let Some(folder) = submitted.undecided.as_ref().filter(|_| is_undecided) else { return Ok(()) };
        let is_new = |stray: &JobId| submitted.jobs.iter().all(|job| job.number != stray.number);
        match commands::running_in(folder)?.into_iter().rfind(is_new) {
            Some(job) => self.assign(job, open, &mut submitted),
            None => open.values_mut().for_each(|own| own.is_undecided = false),
        }
        Ok(())
    }

    /// Records that this job holds the tasks of the last sbatch.
    fn assign(&self, job: JobId, open: &mut BTreeMap<usize, Open>, submitted: &mut Submitted) {
        self.slurm.has_answered.set(true);
        if self.is_first(open) {
            let shards = self.plan.tasks.iter().map(Vec::len).sum();
            (self.slurm.listener)(Event::Submitted { job: &job.number, shards, tasks: open.len() });
        }
        for own in open.values_mut().filter(|own| own.is_undecided) {
            *own = Open { job: Some(job.clone()), attempts: own.attempts + 1, ..Open::default() };
        }
        submitted.jobs.push(job);
    }

    fn submit(&self, open: &mut BTreeMap<usize, Open>) -> Result<()> {
        let mut waiting = Vec::new();
        for (task, own) in open.iter_mut().filter(|(_, own)| own.job.is_none()) {
            own.is_undecided = true;
            waiting.push(task.to_string());
        }
        if waiting.is_empty() {
            return Ok(());
        }
        let tasks = if self.is_first(open) { format!("0-{}", waiting.len() - 1) } else { waiting.join(",") };
        let Slurm { store, settings, program, .. } = self.slurm;
        let mut script =
            vec![SCRIPT_NAME.into(), program.into(), self.path.clone().into(), absolute(store.root())?.into()];
        // Not every cluster enforces it through a control group, where the worker would see it.
        script.extend(settings.memory_bytes().map(|bytes| format!("{bytes:.0}").into()));
        let mut submitted = submitted();
        let job = commands::submit(settings, &tasks, &self.folder, &script)
            .inspect_err(|_| submitted.undecided = self.folder.file_name().map(|name| name.to_string_lossy().into()))?;
        self.assign(job, open, &mut submitted);
        Ok(())
    }

    fn gave_up(&self, task: usize, job: &str) -> Error {
        let path = self.folder.join(format!("task-{job}-{task}.log"));
        let log = std::fs::read(&path)
            .map_or_else(|_| "(it wrote no log)".into(), |bytes| String::from_utf8_lossy(&bytes).into_owned());
        let lines: Vec<&str> = log.lines().collect();
        let tail = lines[lines.len().saturating_sub(LOG_LINES)..].join("\n");
        Error::failure(format!("Slurm task {task} failed {ATTEMPTS} times. The end of {}:\n{tail}", path.display()))
            .hint("finished shards are kept; mend the cause, or raise --time or --memory, and run again")
    }
}
