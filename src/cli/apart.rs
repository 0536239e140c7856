//! Runs a query in a process of its own. Polars can neither be held to a limit on memory nor recover from the end of its
//! stack, and it takes the number of its threads from the environment alone.

use super::progress;
use crate::memory;
use qcpipe_base::{Error, Result};
use qcpipe_physics::cost::size;
use std::io::{Read, Write};
use std::process::{Child, Command, ExitCode, ExitStatus, Stdio};
use std::time::Duration;
use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

/// This variable marks the process that runs the query.
const MARK: &str = "QCPIPE_QUERY_PROCESS";
const WATCH_INTERVAL: Duration = Duration::from_millis(10);
/// A query may take this share of the memory, so that it is stopped before the system does so.
const SHARE: f64 = 0.9;
/// It may take this many bytes under any limit, since the program itself needs some.
const LEAST_BYTES: f64 = 2e8;
/// Each of Polars' threads gets a stack of this many bytes. Only the part that is used takes memory.
const STACK: usize = 16 << 20;

pub const ELSEWHERE: &str = "open the files from `qcpipe path` in Polars or DuckDB";

pub fn is_inside() -> bool {
    std::env::var_os(MARK).is_some()
}

/// Ends this process when the one that started it has gone.
pub fn end_with_parent() {
    drop(std::thread::Builder::new().spawn(|| {
        drop(std::io::stdin().read(&mut [0]));
        std::process::exit(130)
    }));
}

pub fn memory_limit() -> Result<f64> {
    Ok((SHARE * memory::available()?).max(LEAST_BYTES))
}

pub fn too_large(what: &str, limit: f64) -> Error {
    Error::input(format!("{what} needs more than the {} of memory that a query may use", size(limit)))
        .hint(format!("narrow it with WHERE or join on more columns, or {ELSEWHERE}"))
}

/// Waits for the process, or kills it and returns `None` once it holds more than `limit` bytes.
fn watch(child: &mut Child, limit: f64) -> std::io::Result<Option<ExitStatus>> {
    let (mut system, id) = (System::new(), Pid::from_u32(child.id()));
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        system.refresh_processes_specifics(
            ProcessesToUpdate::Some(&[id]),
            false,
            ProcessRefreshKind::nothing().with_memory(),
        );
        if system.process(id).is_some_and(|own| own.memory() as f64 > limit) {
            return child.kill().and_then(|()| child.wait()).map(|_| None);
        }
        std::thread::sleep(WATCH_INTERVAL);
    }
}

/// Repeats this program's command line in a process of its own, and returns its exit code.
pub fn run(jobs: usize) -> Result<ExitCode> {
    let failed = |cause| Error::failure(format!("cannot start a process for the query: {cause}"));
    let (limit, mut command) = (memory_limit()?, Command::new(std::env::current_exe().map_err(failed)?));
    command.args(std::env::args_os().skip(1)).stdin(Stdio::piped()).stderr(Stdio::piped());
    command.env(MARK, "1").env("RUST_MIN_STACK", STACK.to_string()).env("RUST_BACKTRACE", "0");
    command.envs((jobs > 0).then(|| ("POLARS_MAX_THREADS", jobs.to_string())));
    let mut child = command.spawn().map_err(failed)?;
    let (_lifeline, errors, mut said) = (child.stdin.take(), child.stderr.take(), Vec::new());
    let status = std::thread::scope(|scope| {
        scope.spawn(|| errors.map(|mut errors| errors.read_to_end(&mut said)));
        watch(&mut child, limit)
    });
    let text = String::from_utf8_lossy(&said);
    match status.map_err(failed)?.map(|status| (status, status.code().and_then(|code| u8::try_from(code).ok()))) {
        Some((_, Some(code))) => {
            drop(std::io::stderr().write_all(&said));
            Ok(code.into())
        }
        Some(_) if text.contains("overflowed its stack") => {
            Err(Error::input("the query is nested too deeply for Polars")
                .hint("group a long chain with parentheses, or use IN in place of many ORs"))
        }
        Some((status, None)) if !text.contains("memory allocation") => {
            progress::say(text.trim());
            Err(Error::failure(format!("the query ended with {status}"))
                .hint(format!("it may be too large; {ELSEWHERE}")))
        }
        Some(_) | None => Err(too_large("this query", limit)),
    }
}
