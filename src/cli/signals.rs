//! Ends the process on a signal. Every write is atomic, so it can end wherever it is.

use super::progress;
use crate::graph::slurm;
use qcpipe_store::atomic;

pub fn install() {
    drop(ctrlc::set_handler(|| end("interrupted", || std::process::exit(130))));
    #[cfg(unix)]
    on_termination();
}

/// Ends the process, as an interrupt would, when the program that called it has gone.
pub fn abandon() {
    end("abandoned", || std::process::exit(130));
}

fn end(what: &str, exit: impl FnOnce()) {
    let _no_more_jobs = slurm::cancel(&progress::warn);
    progress::say(&format!("\n{what}; finished shards are kept"));
    let _no_more_files = atomic::abandon();
    exit();
}

#[cfg(unix)]
fn on_termination() {
    use signal_hook::consts::{SIGHUP, SIGTERM};
    let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGTERM]) else { return };
    std::thread::spawn(move || {
        if !ignores_hangups() {
            drop(signals.add_signal(SIGHUP));
        }
        for signal in signals.forever() {
            end("terminated", || {
                drop(signal_hook::low_level::emulate_default_handler(signal));
                std::process::exit(128 + signal)
            });
        }
    });
}

/// Says whether this process was started with SIGHUP ignored, as under `nohup`. A child inherits that, and asking one
/// works on every Unix. Where it cannot be told, the signal is left alone.
#[cfg(unix)]
fn ignores_hangups() -> bool {
    let probe = std::process::Command::new("/bin/sh").args(["-c", "kill -HUP $$"]).env_clear().output();
    probe.map_or(true, |own| own.status.code().is_some())
}
