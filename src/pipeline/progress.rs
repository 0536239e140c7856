//! What a run says on standard error: bars on a terminal, plain lines anywhere else.

use indicatif::{ProgressBar, ProgressStyle};
use std::io::{IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const PLAIN_INTERVAL: Duration = Duration::from_secs(10);

/// A closed standard error is no reason to stop computing.
pub fn say(line: &str) {
    drop(writeln!(std::io::stderr(), "{}", printable(line)));
}

pub fn warn(text: &str) {
    say(&format!("warning: {text}"));
}

/// Users' text must not steer a terminal.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n' && c != '\t', "\u{fffd}")
}

pub fn duration(seconds: f64) -> String {
    match seconds {
        ..0.995 => format!("{seconds:.2} s"),
        ..99.5 => format!("{seconds:.1} s"),
        ..5400.0 => format!("{:.1} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

pub fn size(bytes: f64) -> String {
    bytesize::ByteSize(bytes as u64).display().si().to_string()
}

pub struct Bar {
    bar: ProgressBar,
    last_line: Mutex<Instant>,
}

impl Bar {
    /// Without a total it only shows that time passes. Work that is soon over shows nothing.
    pub fn new(label: String, total: Option<usize>, expected_seconds: f64) -> Self {
        let bar = ProgressBar::hidden().with_message(printable(&label));
        total.inspect(|&total| bar.set_length(total as u64));
        if std::io::stderr().is_terminal() && expected_seconds > 0.3 {
            let template = if total.is_some() {
                "{msg} {wide_bar:.cyan/blue} {pos}/{len} shards, {eta} left"
            } else {
                "{msg} {spinner} {elapsed}"
            };
            bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
            bar.set_draw_target(indicatif::ProgressDrawTarget::stderr());
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self { bar, last_line: Mutex::new(Instant::now()) }
    }

    pub fn advance(&self, steps: usize) {
        self.bar.inc(steps as u64);
        let mut last = self.last_line.lock().unwrap_or_else(PoisonError::into_inner);
        let (done, total) = (self.bar.position(), self.bar.length().unwrap_or(0));
        if self.bar.is_hidden() && last.elapsed() > PLAIN_INTERVAL && (1..total).contains(&done) {
            let left = self.bar.elapsed().as_secs_f64() * (total - done) as f64 / done as f64;
            say(&format!("  {}: {done} of {total} shards, about {} left", self.bar.message(), duration(left)));
            *last = Instant::now();
        }
    }

    pub fn warn(&self, text: &str) {
        self.bar.suspend(|| warn(text));
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
