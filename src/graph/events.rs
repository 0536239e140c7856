//! This module defines the events that a run reports as it goes. The caller decides which are shown.

use super::{Step, reason::Fault};
use std::fmt;
use std::path::{Path, PathBuf};

pub type Listener<'a> = &'a (dyn Fn(Event<'_>) + Sync);

/// Reports a run's progress. `Begun` follows the planning. `Started` opens a piece of work with its expected seconds,
/// and the number of its parts if that is known. `Status` says how it stands, and `Ended` closes it. Pieces of work can be nested.
pub enum Event<'a> {
    Begun { origin: &'a str, description: &'a str },
    Started { label: &'a str, parts: Option<usize>, unit: &'a str, seconds: f64 },
    Advanced { parts: usize },
    Status(&'a str),
    Ended,
    Computed(&'a Step),
    Submitted { job: &'a str, shards: usize, tasks: usize },
    WillWrite { bytes: f64, cache: &'a Path },
    Notice(Notice),
}

/// Describes a warning for the user.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Notice {
    Unreached { key: String, section: String, observables: Vec<String> },
    UnusedHops,
    UnusedModulations,
    Rounded(String),
    Fault { path: PathBuf, fault: Fault },
    DamagedPack { path: PathBuf, cause: String },
    LostShard { path: PathBuf },
    Unreadable(String),
    Scheduler(String),
    Diagnostics { observable: String, text: String },
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreached { key, section, observables } => {
                write!(f, "--set {key} does not reach those with a {section} of their own: {}", observables.join(", "))
            }
            Self::UnusedHops => f.write_str(
                "the vertex model hops along tile edges only; a `blocks` model can use the further neighbours",
            ),
            Self::UnusedModulations => {
                f.write_str("geometry.modulations change nothing unless the model's formulas use phase1")
            }
            Self::Rounded(text) | Self::Scheduler(text) => f.write_str(text),
            Self::Fault { path, fault } => write!(f, "{} {fault}, and must be recomputed", path.display()),
            Self::DamagedPack { path, cause } => {
                write!(
                    f,
                    "{} is damaged ({cause}); its sound entries are kept, and the others recomputed",
                    path.display()
                )
            }
            Self::LostShard { path } => write!(f, "{} was lost during this run, and is recomputed", path.display()),
            Self::Unreadable(cause) => write!(f, "{cause}; anything needed from it is recomputed"),
            Self::Diagnostics { observable, text } => write!(f, "{observable}: {text}"),
        }
    }
}

/// Sends `Started` when it is created and `Ended` when it is dropped, however the work ends.
pub struct Activity<'a>(Listener<'a>);

impl<'a> Activity<'a> {
    pub fn start(listener: Listener<'a>, label: &str, shards: Option<usize>, seconds: f64) -> Self {
        listener(Event::Started { label, parts: shards, unit: "shards", seconds });
        Self(listener)
    }

    /// Starts work whose parts are too unequal to count, and which advances by hundredths.
    pub fn in_percent(listener: Listener<'a>, label: &str, seconds: f64) -> Self {
        listener(Event::Started { label, parts: Some(100), unit: "%", seconds });
        Self(listener)
    }

    /// Starts work on some parts whose time is not known. A single part is not worth counting, and shows nothing.
    pub fn counting(listener: Listener<'a>, label: &str, parts: usize, unit: &str) -> Self {
        let listener: Listener<'a> = if parts > 1 { listener } else { &|_| () };
        listener(Event::Started { label, parts: Some(parts), unit, seconds: 0.0 });
        Self(listener)
    }

    pub fn over_sweep(listener: Listener<'a>, label: &str, points: usize) -> Self {
        Self::counting(listener, label, points, "points")
    }

    pub fn advance(&self, parts: usize) {
        (self.0)(Event::Advanced { parts });
    }
}

impl Drop for Activity<'_> {
    fn drop(&mut self) {
        (self.0)(Event::Ended);
    }
}
