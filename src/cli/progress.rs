//! Shows a run's progress on standard error: as bars on a terminal, and as plain lines anywhere else.

use super::tally::Tallies;
use crate::graph::{Event, Notice, Step};
use crate::stages;
use indicatif::ProgressDrawTarget;
use indicatif::{ProgressBar, ProgressStyle};
use qcpipe_physics::cost::size;
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::sync::MutexGuard;
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Where there is no terminal, work gets a line after this much silence, and then at the longer interval.
const FIRST_SILENCE: Duration = Duration::from_secs(2);
const PLAIN_INTERVAL: Duration = Duration::from_secs(10);
/// On a terminal, a bar appears once its work has taken this long.
const TICK: Duration = Duration::from_millis(300);
const COUNTING: &str = "{msg} {wide_bar:.cyan/blue} {pos}/{len} {prefix}";
/// Comparison runs and levels of refinement are many, so their stages get a line only if they take this long.
const SHOWN_AUXILIARY_SECONDS: f64 = 0.5;

/// Writes a line to standard error. A failure is ignored, since a closed stream is no reason to stop computing.
pub fn say(line: &str) {
    drop(writeln!(std::io::stderr(), "{}", printable(line)));
}

pub fn warn(text: &str) {
    say(&format!("warning: {text}"));
}

/// Replaces control characters, so that a user's text cannot send commands to the terminal.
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

fn screen() -> MutexGuard<'static, Screen> {
    static SCREEN: LazyLock<Mutex<Screen>> = LazyLock::new(|| {
        // Work that reports nothing as it goes must show too. Without the thread, only that is lost.
        let tick = || loop {
            std::thread::sleep(TICK);
            screen().tick();
        };
        drop(std::thread::Builder::new().spawn(tick));
        Mutex::default()
    });
    SCREEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Shows an event on standard error. Every command passes this function as its listener.
pub fn show(event: Event<'_>) {
    let mut screen = screen();
    match event {
        Event::Begun { origin, description } => screen.say(&format!("{origin}: {description}")),
        Event::Started { label, parts, unit, .. } => screen.bars.push(Bar::new(label, parts, unit)),
        Event::Advanced { parts } => screen.bars.last_mut().into_iter().for_each(|bar| bar.advance(parts)),
        Event::Status(text) => screen.bars.last_mut().into_iter().for_each(|bar| bar.say(text)),
        Event::Ended => drop(screen.bars.pop()),
        Event::Computed(step) => screen.computed(step),
        Event::Submitted { job, shards, tasks } => screen.say(&submitted(job, shards, tasks)),
        Event::WillWrite { bytes, cache } => will_write(bytes, cache).iter().for_each(|line| screen.say(line)),
        Event::Notice(notice) => {
            // The results' own warnings come last, where they are seen.
            if matches!(notice, Notice::Diagnostics { .. }) {
                screen.list_stages();
            }
            screen.say(&format!("warning: {notice}"));
        }
    }
}

/// Lists the stages that have been computed and are not listed yet.
pub fn conclude() {
    screen().list_stages();
}

pub fn submitted(job: &str, shards: usize, tasks: usize) -> String {
    let tasks = if tasks == 1 { "1 task".into() } else { format!("{tasks} tasks") };
    format!("slurm: job {job} runs {shards} shards in {tasks}")
}

pub fn will_write(bytes: f64, cache: &Path) -> Vec<String> {
    let lacking = free_bytes(cache).filter(|&free| free < bytes);
    let lacking = lacking.map(|free| format!("warning: only {} are free there", size(free)));
    [format!("this run will write about {} to {}", size(bytes), cache.display())].into_iter().chain(lacking).collect()
}

#[cfg(unix)]
fn free_bytes(folder: &Path) -> Option<f64> {
    let disk = std::path::absolute(folder).ok()?.ancestors().find_map(|path| rustix::fs::statvfs(path).ok())?;
    Some(disk.f_bavail as f64 * disk.f_frsize as f64)
}

#[cfg(not(unix))]
fn free_bytes(_: &Path) -> Option<f64> {
    None
}

#[derive(Default)]
struct Screen {
    /// These are the bars of the nested work in progress, with the innermost last.
    bars: Vec<Bar>,
    /// These stages were computed since the last result.
    computed: Tallies,
    /// The next line of progress is due at this time.
    due: Option<Instant>,
}

impl Screen {
    fn say(&mut self, line: &str) {
        match self.bars.iter().find(|own| !own.bar.is_hidden()) {
            Some(bar) => bar.bar.suspend(|| say(line)),
            None => say(line),
        }
        self.due = Some(Instant::now() + FIRST_SILENCE);
    }

    /// Shows the innermost work that has lasted: on a terminal as a bar, and elsewhere as a line if one is due.
    fn tick(&mut self) {
        let Some(shown) = self.bars.iter().rposition(|own| own.bar.elapsed() > TICK) else { return };
        if std::io::stderr().is_terminal() {
            self.bars.iter().enumerate().for_each(|(place, bar)| bar.draw(place == shown));
        } else if *self.due.get_or_insert(Instant::now() + FIRST_SILENCE) <= Instant::now() {
            say(&self.bars[shown].line());
            self.due = Some(Instant::now() + PLAIN_INTERVAL);
        }
    }

    fn computed(&mut self, step: &Step) {
        self.computed.add(step);
        if step.stage == stages::observable::NAME {
            self.list_stages();
        }
    }

    fn list_stages(&mut self) {
        for own in std::mem::take(&mut self.computed).0 {
            if !stages::is_auxiliary(&own.stage) || own.cost.seconds >= SHOWN_AUXILIARY_SECONDS {
                let reason = own.reason().map(|reason| format!(": {reason}")).unwrap_or_default();
                self.say(&format!("{:<19} {:>8}  {}{reason}", own.stage, duration(own.cost.seconds), own.label()));
            }
        }
    }
}

struct Bar {
    label: String,
    bar: ProgressBar,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

impl Bar {
    /// Creates a bar, or a spinner if there are no parts to count. Neither shows until the work has lasted.
    fn new(label: &str, parts: Option<usize>, unit: &str) -> Self {
        let bar = ProgressBar::hidden().with_message(printable(label)).with_prefix(unit.to_owned());
        bar.set_length(parts.unwrap_or(0) as u64);
        bar.set_style(style(if parts.is_some() { COUNTING } else { "{msg} {spinner} {elapsed}" }));
        Self { label: printable(label), bar }
    }

    fn say(&self, status: &str) {
        self.bar.set_message(format!("{}, {status}", self.label));
    }

    fn draw(&self, is_shown: bool) {
        if is_shown == self.bar.is_hidden() {
            if !is_shown {
                // It gives its line to another.
                drop(write!(std::io::stderr(), "\r\x1b[2K"));
            }
            self.bar.set_draw_target(if is_shown {
                ProgressDrawTarget::stderr()
            } else {
                ProgressDrawTarget::hidden()
            });
        }
        self.bar.tick();
    }

    fn advance(&mut self, parts: usize) {
        // Until a part is done there is no telling how long the rest will take.
        if self.bar.position() == 0 {
            self.bar.set_style(style(&format!("{COUNTING}, {{eta}} left")));
        }
        self.bar.inc(parts as u64);
    }

    fn line(&self) -> String {
        let (done, total, seconds) =
            (self.bar.position(), self.bar.length().unwrap_or(0), self.bar.elapsed().as_secs_f64());
        if !(1..total).contains(&done) {
            return format!("  {}: working for {}", self.bar.message(), duration(seconds));
        }
        let left = duration(seconds * (total - done) as f64 / done as f64);
        let unit = self.bar.prefix();
        let share = if unit == "%" { format!("{done}%") } else { format!("{done} of {total} {unit}") };
        format!("  {}: {share}, about {left} left", self.bar.message())
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
