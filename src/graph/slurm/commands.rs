//! This module runs Slurm's commands and interprets their answers.

use crate::config::Settings;
use qcpipe_base::{Error, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

/// Commands run without these variables, which filter a listing, wait, divert errors or describe the submitting host.
const CLEARED_PREFIXES: [&str; 2] = ["SQUEUE_", "SCANCEL_"];
const CLEARED: [&str; 5] =
    ["SBATCH_WAIT", "SBATCH_ERROR", "SBATCH_ARRAY_INX", "SLURM_CPUS_PER_TASK", crate::memory::VARIABLE];

/// A partition with one of these gives each task a whole node. Slurm 26.05 prints the last two in place of the others.
const WHOLE_NODES: [&str; 4] = ["OverSubscribe=EXCLUSIVE", "ExclusiveTopo=YES", "Exclusive=NODE", "Exclusive=TOPO"];
/// These are parts of Slurm's messages for a controller that is busy, restarting or handing over to its backup.
const PASSING: [&str; 10] = [
    "timed out",
    "temporarily",
    "Zero Bytes",
    "missing socket",
    "standby mode",
    "Rate limit",
    "shutting down",
    "quiesce",
    "send failure",
    "receive failure",
];
/// These may also mean that there is no controller.
const UNREACHABLE: [&str; 2] = ["Unable to contact", "connection failure"];

/// Identifies a job array. Its number is unique only within its cluster.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct JobId {
    pub number: String,
    cluster: Option<String>,
}

fn command(program: &str, cluster: Option<&str>) -> Command {
    let mut command = Command::new(program);
    for name in std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
        if CLEARED.contains(&name.as_str()) || CLEARED_PREFIXES.iter().any(|prefix| name.starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    // In a group of its own, Ctrl-C cannot kill sbatch between submitting a job and naming it.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    command.stdin(Stdio::null()).args(cluster.map(|cluster| format!("--clusters={cluster}")));
    command
}

fn output(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let done = command.output().map_err(|cause| {
        Error::failure(format!("cannot run {name}: {cause}"))
            .hint("run this on a host that has Slurm's commands, or use --executor local")
    })?;
    if done.status.success() {
        return Ok(String::from_utf8_lossy(&done.stdout).into_owned());
    }
    Err(Error::failure(format!("{name} failed: {}", String::from_utf8_lossy(&done.stderr).trim())))
}

fn numbers_by_cluster<'a>(jobs: impl IntoIterator<Item = &'a JobId>) -> BTreeMap<Option<&'a str>, Vec<&'a str>> {
    let mut numbers: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for job in BTreeSet::from_iter(jobs) {
        numbers.entry(job.cluster.as_deref()).or_default().push(job.number.as_str());
    }
    numbers
}

/// Returns the clusters to which sbatch may send a job. `None` stands for the default cluster.
fn clusters() -> Vec<Option<String>> {
    match ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"].iter().find_map(|name| std::env::var(name).ok()) {
        Some(names) if !names.is_empty() => names.split(',').map(|name| Some(name.into())).collect(),
        Some(_) | None => vec![None],
    }
}

fn number_after(text: &str, name: &str) -> Option<usize> {
    let rest = text.split_once(name)?.1.trim_start_matches([' ', '=']);
    rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

/// Holds the most tasks that a cluster allows in an array, and the processors that it gives each task.
pub struct Capacity {
    pub tasks: usize,
    pub processors: usize,
}

impl Capacity {
    pub fn ask(settings: &Settings) -> Self {
        let all: Vec<Self> = clusters().iter().map(|cluster| Self::of(cluster.as_deref(), settings)).collect();
        let processors = settings.cpus_per_task.or(all.iter().map(|own| own.processors).min()).unwrap_or(1);
        Self { tasks: all.iter().map(|own| own.tasks).min().unwrap_or(1), processors }
    }

    fn of(cluster: Option<&str>, settings: &Settings) -> Self {
        let show = |what| output(command("scontrol", cluster).args(["--oneliner", "show", what])).unwrap_or_default();
        let (config, partitions) = (show("config"), show("partition"));
        let largest = number_after(&config, "MaxArraySize").unwrap_or(1001);
        let tasks = largest.min(number_after(&config, "max_array_tasks").unwrap_or(usize::MAX));

        let named = settings.partition.clone().or_else(|| std::env::var("SBATCH_PARTITION").ok());
        let mark = named.map_or("Default=YES".into(), |name| format!("PartitionName={name}"));
        let partition = partitions.lines().find(|line| line.split(' ').any(|word| word == mark)).unwrap_or_default();
        let gives_whole_nodes = partition.split(' ').any(|word| WHOLE_NODES.contains(&word))
            || config.contains("select/linear")
            || std::env::var_os("SBATCH_EXCLUSIVE").is_some();
        let of_a_node = || number_after(partition, "TotalCPUs")?.checked_div(number_after(partition, "TotalNodes")?);
        Self { tasks, processors: of_a_node().filter(|_| gives_whole_nodes).unwrap_or(1) }
    }
}

/// Submits a job array whose tasks run in `folder`. `script` holds the script's name and then its arguments.
pub fn submit(settings: &Settings, tasks: &str, folder: &Path, script: &[OsString]) -> Result<JobId> {
    let mut command = command("sbatch", None);
    command.args(["--parsable", "--job-name=qcpipe", "--ntasks=1"]);
    // Slurm would expand a % in the folder's name too.
    command.arg(format!("--output={}/task-%A-%a.log", folder.to_string_lossy().replace('%', "%%")));
    let Settings { partition, account, time, memory, cpus_per_task, .. } = settings;
    let cpus = cpus_per_task.map(|cpus| cpus.to_string());
    for (flag, value) in
        [("partition", partition), ("account", account), ("time", time), ("mem", memory), ("cpus-per-task", &cpus)]
    {
        command.args(value.iter().map(|value| format!("--{flag}={value}")));
    }

    let answer = output(command.arg(format!("--array={tasks}")).current_dir(folder).args(script)).map_err(|error| {
        let signs = ["MaxSubmit", "GrpSubmit", "submit limit", "Invalid job array"];
        let is_limit = signs.iter().any(|sign| error.message.contains(sign));
        error
            .or_hint(is_limit.then_some("if the cluster limits how many jobs you may submit, pass a lower --max-tasks"))
    })?;
    let job = |line: &str| {
        let mut parts = line.trim().split(';');
        let number = parts.next().filter(|number| number.parse::<u64>().is_ok())?;
        Some(JobId { number: number.into(), cluster: parts.next().filter(|name| !name.is_empty()).map(String::from) })
    };
    let unnamed = || Error::failure(format!("sbatch named no job; it said: {}", answer.trim()));
    answer.lines().rev().find_map(job).ok_or_else(unnamed)
}

/// Says whether the controller was only too busy to answer, or is restarting. One that never answered may not exist.
pub fn is_transient(error: &Error, has_answered: bool) -> bool {
    let says = |signs: &[&str]| signs.iter().any(|sign| error.message.contains(sign));
    says(&PASSING) || (has_answered && says(&UNREACHABLE))
}

/// Returns each (job, task) that is still waiting or running, with the reason why it waits.
pub fn queued<'a>(jobs: impl IntoIterator<Item = &'a JobId>) -> Result<BTreeMap<(JobId, usize), String>> {
    let mut queued = BTreeMap::new();
    for (cluster, numbers) in numbers_by_cluster(jobs) {
        let jobs = format!("--jobs={}", numbers.join(","));
        let arguments = ["--noheader", "--array", "--format=%F %K %r", &jobs];
        let listing = match output(command("squeue", cluster).args(arguments)) {
            Err(error) if error.message.contains("Invalid job id") => String::new(),
            listing => listing?,
        };
        queued.extend(listing.lines().filter_map(|line| {
            let mut words = line.trim().splitn(3, ' ');
            let job = JobId { number: words.next()?.into(), cluster: cluster.map(String::from) };
            Some(((job, words.next()?.parse().ok()?), words.next().unwrap_or_default().into()))
        }));
    }
    Ok(queued)
}

/// Returns the queued jobs whose working folder has this name. An sbatch that failed may have left one.
pub fn running_in(folder: &str) -> Result<BTreeSet<JobId>> {
    let mut jobs = BTreeSet::new();
    for cluster in clusters() {
        let listing =
            output(command("squeue", cluster.as_deref()).args(["--noheader", "--name=qcpipe", "--format=%F %Z"]))?;
        jobs.extend(listing.lines().filter_map(|line| {
            let (number, _) = line.trim().split_once(' ').filter(|(_, own)| Path::new(own).ends_with(folder))?;
            Some(JobId { number: number.into(), cluster: cluster.clone() })
        }));
    }
    Ok(jobs)
}

pub fn cancel(jobs: &[JobId], warn: &dyn Fn(&str)) {
    for (cluster, numbers) in numbers_by_cluster(jobs) {
        if let Err(error) = output(command("scancel", cluster).args(&numbers)) {
            warn(&format!("slurm: job {} may still be running, since {error}", numbers.join(" and ")));
        }
    }
}

/// Returns advice if a job waits for a reason that no amount of time removes.
pub fn remedy(reason: &str) -> Option<&'static str> {
    let says = |signs: &[&str]| signs.iter().any(|sign| reason.contains(sign));
    let limits =
        ["PartitionNodeLimit", "PartitionConfig", "BadConstraints", "PerJob", "PerNode", "MaxMemPer", "QOSMin"];
    Some(if says(&["PartitionTimeLimit", "MaxWallDurationPerJob"]) {
        "pass a shorter --time, or another --partition"
    } else if says(&["PartitionDown", "PartitionInactive", "ReqNodeNotAvail", "DOWN"]) {
        "its nodes are out of service or reserved; pass another --partition, or a shorter --time"
    } else if says(&limits) {
        "pass a --time, --cpus-per-task, --memory or --partition that the cluster allows"
    } else if says(&["InvalidAccount", "InvalidQOS", "NotAllowed"]) {
        "pass an --account and a --partition that you may use"
    } else if reason.starts_with("Reservation") && says(&["Deleted", "deleted", "Invalid"]) {
        "its reservation is gone or does not admit it; give it another with `scontrol update`, or unset SBATCH_RESERVATION and start again"
    } else if says(&["Held", "held", "NeverSatisfied"]) {
        "it is held; see `scontrol show job` and `scontrol release`"
    } else {
        return None;
    })
}
